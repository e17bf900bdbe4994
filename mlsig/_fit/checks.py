"""What can make a fit impossible, or its p-values doubtful."""

from __future__ import annotations

import re

import numpy as np

from .._core.arrays import Array, times
from .._core.labeled import Estimate, LeastSquares
from .._core.projection import dependent_columns
from .._core.sandwich import repaired
from .._formula.design import by_term
from .._messages import Note, counted, listing
from .._record.record import Description, Record
from .._sample.sample import Sample
from ..exceptions import DataError, DataWarning, InferenceWarning, ShiftWarning

SHIFT_LEVEL = 0.001
_CENTRES = re.compile(r"\b(center|standardize|scale)\(")


def require_variation(sample: Sample, labeled_fit: LeastSquares | None = None) -> None:
    """Refuse an outcome in which there is nothing to explain, or in which `labeled_fit` found nothing."""
    endog = sample.endog
    if np.ptp(endog) == 0:
        raise DataError(
            f"The outcome {sample.endog_name} is {endog[0]:g} in all {len(endog):,} labeled rows, "
            "so there is nothing to explain. Check its coding, and subset if it is given."
        )
    if labeled_fit is not None and not (labeled_fit.params.any() or labeled_fit.resid.any()):
        raise DataError(
            f"The effects explain the outcome {sample.endog_name} exactly, so nothing is left for "
            "the regressors. Absorb fewer effects."
        )


def repair_notes(labeled_fit: LeastSquares, estimate: Estimate, model: Description) -> list[Note]:
    """Warn of a covariance that had negative eigenvalues, and name what its repair moved."""
    meat, basis = estimate.meat, labeled_fit.projection.basis
    if not repaired(meat.outer, meat.cross)[1]:
        return []
    before = np.einsum("ij,ij->i", basis @ (meat.outer + meat.cross), basis)
    moved = np.flatnonzero(estimate.cov.variances > 1.1**2 * before)
    names = by_term((model.names[j] for j in moved), model.design)
    advice = (
        "Cluster on one dimension" if labeled_fit.rule.cluster_roles else "Use the Bartlett kernel"
    )
    text = (
        f"The covariance ({labeled_fit.rule.label}) had negative eigenvalues, and was repaired with a "
        "cautious variance in those directions. "
    )
    if names:
        text += f"That raised the standard error of {names} by over 10%. {advice}, and compare."
    else:
        text += "No standard error rose by over 10%."
    return [Note(text, InferenceWarning)]


def design_notes(labeled_fit: LeastSquares, endog: Array, names: list[str]) -> list[Note]:
    """Notes that follow from least squares alone."""
    notes = []
    if lone := len(labeled_fit.projection.lone):
        carried = listing(names[j] for j in labeled_fit.lone_coefficients())
        text = (
            f"{counted(lone, 'row')} with leverage 1 alone identif{'ies' if lone == 1 else 'y'} "
            f"{carried}. Such a row has no residual, so the others' mean square stands in. Do not "
            "rely on those p-values; merge rare levels."
        )
        notes.append(Note(text, InferenceWarning))
    if labeled_fit.is_exact(endog):
        text = (
            "The regressors fit the outcome exactly, so standard errors are rounding error. "
            "Check that the outcome was not computed from them."
        )
        notes.append(Note(text, InferenceWarning))
    if len(near := dependent_columns(np.linalg.inv(labeled_fit.projection.basis), 1e-7)):
        text = (
            f"{listing(names[j] for j in near)} are nearly collinear. Centre them if they are "
            "powers of one variable; otherwise one may be a rounded copy of the others."
        )
        notes.append(Note(text))
    return notes


def variance_notes(record: Record, excused: Array) -> list[Note]:
    """Warn of coefficients whose rows show no variation, unless a note already covers them."""
    flat = np.flatnonzero((record.ours.bse == 0) & ~excused)
    if not len(flat):
        return []
    names = by_term((record.model.names[j] for j in flat), record.model.design)
    cause = (
        "the rows behind it leave no residual, as when an outcome is constant in a group. Merge "
        "that group."
        if record.clusters is None
        else "the clusters behind it leave no residual, as when a group is a single cluster or "
        "its outcome is constant. Cluster at a finer level, or use fewer terms."
    )
    text = f"The standard error of {names} is 0, so there is no test: {cause}"
    return [Note(text, InferenceWarning)]


def tail_notes(record: Record, labeled_fit: LeastSquares, excused: Array) -> list[Note]:
    """Say where a few rows or clusters carry a coefficient's variance."""
    df, names = record.df_effective, record.model.names
    unit, count = labeled_fit.rule.noun, record.clusters or len(labeled_fit.scores.values)
    count = record.split.validation_rows if record.split else count
    candidates = (record.ours.bse > 0) & ~excused  # the others have notes of their own
    candidates[labeled_fit.lone_coefficients()] = False
    few = candidates & (df < np.clip(count / 25, 4, 15))
    if not few.any():
        return []
    # A rare level or a mild curve lowers the figure too; those get a note and no warning.
    pulls = times(labeled_fit.projection.q, labeled_fit.projection.basis.T) ** 2
    pulls = labeled_fit.rule.own(labeled_fit.rule.collect(pulls, labeled_fit.ids))
    pulls /= pulls.sum(axis=0)
    share = count / len(pulls) if record.split else 1
    expected = share / (pulls**2).sum(axis=0)  # under normal errors
    heavy = few & (df < expected / 15)
    shown = listing(f"{names[j]} ({df[j]:.1f})" for j in np.flatnonzero(few))
    text = (
        f"A few {unit} carry the variance of {shown}; effective degrees of freedom are in "
        "brackets. "
    )
    if record.settings.small_sample:
        text += "If a few huge outcomes are the cause, these tests can still reject too often."
    else:
        text += f"These tests can reject too often, as do those of robust {record.plain_name}."
    if not heavy.any() or record.settings.tail_guard:
        return [Note(text)]
    if record.model.family is not None:
        return [
            Note(f"{text} Look for outliers, and for groups with few events.", InferenceWarning)
        ]
    refused = record.split or record.model.effects or record.experiment or record.lacks_regressors
    guard = ", or fit with tail_guard=True" * (labeled_fit.rule.independent and not refused)
    return [Note(f"{text} Look for outliers, transform the outcome{guard}.", InferenceWarning)]


def centring_notes(sample: Sample) -> list[Note]:
    """Under unequal labeling, the labeled rows' mean is not the population's."""
    selection, design = sample.selection, sample.design
    if design is None or selection.label_prob is None:
        return []
    names = [name for name in [sample.endog_name, *design.expressions] if _CENTRES.search(name)]
    text = (
        f"{listing(names)} takes its mean from the labeled rows, which are not a random draw. The "
        "intercept, and terms that interact with it, are at that mean. For the population's, "
        "centre the column on all rows first."
    )
    return [Note(text, None if selection.labeling_model is None else DataWarning)] if names else []


def shift_notes(pvalues: dict[str, float], sample: Sample) -> list[Note]:
    """Warn where labeled and unlabeled rows differ."""
    shifted = sorted((p, name) for name, p in pvalues.items() if p < SHIFT_LEVEL)
    if not shifted:
        return []
    advice = "if rows were labeled with known unequal probabilities, pass label_prob."
    if sample.selection.labeling_model is not None:
        advice = "the estimated probabilities do not even that out. Look for poor overlap, or try "
        advice += "another classifier."
    elif sample.absorbed is None:
        advice += " If those are unknown and depend only on these data, pass label_prob='estimate'."
    text = (
        f"Labeled and unlabeled rows differ in {listing(name for _, name in shifted)} "
        f"(p < {SHIFT_LEVEL}). The estimates assume one population. Check that both are coded "
        f"alike; {advice}"
    )
    return [Note(text, ShiftWarning)]
