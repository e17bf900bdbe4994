"""Checks of the labeled rows and of the estimate, which every fit shares."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .. import _support as support
from .._core.arrays import Array, times
from .._core.labeled import LeastSquares
from .._core.projection import dependent_columns
from .._core.sandwich import repair_covariance
from .._formula.design import by_term
from .._learning.learner import Learner
from .._messages import Note, counted, listing
from .._record.record import Description, Record
from .._sample.sample import Sample
from ..exceptions import DataError, DataWarning, InferenceWarning, LearnerError, OptionWarning
from .base_design import Correction, Design
from .base_model import Model
from .context import FitContext
from .out_of_fold import OutOfFold

_CENTRES = re.compile(r"\b(center|standardize|scale)\(")


def require_variation(sample: Sample) -> None:
    """Refuse an outcome in which there is nothing to explain."""
    endog = sample.endog
    if np.ptp(endog) == 0:
        raise DataError(
            f"The outcome {sample.endog_name} is {endog[0]:g} in all {len(endog):,} labeled rows, "
            "so there is nothing to explain. Check its coding, and subset if it is given."
        )


def require_usable_magnitudes(sample: Sample) -> None:
    """Refuse a column whose squares would overflow, or would round to 0."""
    selection = sample.selection
    groups = [
        ([sample.endog_name], sample.endog[:, None]),
        (sample.names, sample.exog),
        (selection.given_names, selection.given),
    ]
    for names, columns in groups:
        with np.errstate(over="ignore"):
            squares = np.einsum("ij,ij->j", columns, columns)
        for j in np.flatnonzero((squares > 1e305) | (squares < 1e-305)):
            if largest := np.abs(columns[:, j]).max():
                raise DataError(
                    f"{names[j]} has values of size {largest:.0e}, whose squares cannot be "
                    "computed. Rescale it, or replace such values if they are failure codes."
                )


def refuse_classifiers(model: Model, design: Design[Any], learners: list[Learner]) -> None:
    """Refuse a classifier where learners have to predict something other than 0 or 1."""
    names = [learner.name for learner in learners if learner.classifies]
    learns_outcome = model.sample.always_observed is None
    reason = design.why_no_classifiers or (model.why_no_classifiers if learns_outcome else "")
    if names and reason:
        raise LearnerError(
            f"The learner {names[0]} is a classifier, but {reason}, "
            "which is not 0 or 1. Use a regressor."
        )


def idle_argument_notes(context: FitContext) -> list[Note]:
    """Warn of arguments that only a learner would read, if there is no learner."""
    if context.learners:
        return []
    options, notes = context.options, []
    estimates_label_prob = context.sample.selection.estimates_label_prob
    uses_folds = estimates_label_prob and isinstance(options.folds, int)
    if options.folds_given and not uses_folds:
        text = "folds and n_repeats have no effect: with predictions alone, nothing is trained."
        notes.append(Note(text, OptionWarning))
    if context.sample.has_features and not estimates_label_prob:
        text = (
            "features have no effect on the estimates without a learner. Name one, as in "
            "learner='auto'."
        )
        notes.append(Note(text, OptionWarning))
    return notes


def _features_notes(context: FitContext, record: Record) -> list[Note]:
    """Say that features are not controls, where they have no arms and few rows to predict."""
    sample, options = context.sample, context.options
    if not (sample.has_features and context.learners) or sample.is_randomized:
        return []
    if record.unlabeled >= record.model.nobs / 20 or record.settings.estimates_label_prob:
        return []
    text = (
        "features are not controls: the coefficients are not adjusted for them. To hold those "
        "columns fixed, add them to the formula, where focus= can have their shape learned. If the "
        "treatment was assigned at random, name it in randomized=."
    )
    # Under these options features do change the standard errors, so they may well be meant.
    changes_errors = options.target == "sample" or options.method == "split"
    return [Note(text, None if changes_errors else OptionWarning)]


def labeled_fit_notes(context: FitContext) -> list[Note]:
    """Warn of rows with leverage 1, of an exact fit, and of nearly collinear columns."""
    labeled_fit, names, notes = context.labeled_fit, context.sample.names, []
    if n_rows := len(labeled_fit.projection.unit_leverage):
        verb = "identifies" if n_rows == 1 else "identify"
        carried = [names[j] for j in labeled_fit.unit_leverage_coefficients()]
        text = (
            f"{counted(n_rows, 'row')} with leverage 1 alone {verb} "
            f"{listing(carried)}. Such a row has no residual, so the others' mean square stands "
            "in. Do not rely on those p-values; merge rare levels."
        )
        notes.append(Note(text, InferenceWarning, "the estimate rests on a single row", carried))
    if labeled_fit.is_exact(context.sample.endog):
        text = (
            "The regressors fit the outcome exactly, so standard errors are rounding error. "
            "Check that the outcome was not computed from them."
        )
        notes.append(Note(text, InferenceWarning, "the regressors fit the outcome exactly"))
    nearly_collinear = dependent_columns(np.linalg.inv(labeled_fit.projection.basis), 1e-7)
    if len(nearly_collinear):
        text = (
            f"{listing(names[j] for j in nearly_collinear)} are nearly collinear. Centre them "
            "if they are powers of one variable; otherwise one may be a rounded copy of the others."
        )
        notes.append(Note(text))
    return notes


def estimate_notes(
    context: FitContext,
    record: Record,
    out_of_fold: OutOfFold,
    correction: Correction,
    untestable: Array,
) -> list[Note]:
    """Return the notes on the corrected estimate and its covariance.

    `untestable` is a mask of the coefficients that rest on one cluster or period. Those have a
    note already.
    """
    # The labeled fit has every coefficient, and the record may have only some.
    reported = slice(None) if correction.reported is None else correction.reported.positions
    return [
        *_features_notes(context, record),
        *_centring_notes(context.sample),
        *_repair_notes(correction, record.model),
        *_zero_variance_notes(record, untestable[reported]),
        *_heavy_tail_notes(context, record, out_of_fold.held_out, untestable, reported),
    ]


def _centring_notes(sample: Sample) -> list[Note]:
    """Warn of terms centred at the labeled mean, if unequal labeling has biased that mean."""
    selection, spec = sample.selection, sample.design_spec
    if spec is None or selection.label_prob is None:
        return []
    names = [name for name in [sample.endog_name, *spec.expressions] if _CENTRES.search(name)]
    if not names:
        return []
    text = (
        f"{listing(names)} takes its mean from the labeled rows, which are not a random draw. The "
        "intercept, and terms that interact with it, are at that mean. For the population's, "
        "centre the column on all rows first."
    )
    return [Note(text, DataWarning if selection.estimates_label_prob else None)]


def _repair_notes(correction: Correction, model: Description) -> list[Note]:
    """Warn of a covariance that had negative eigenvalues, and name what its repair moved."""
    estimate, rule = correction.estimate, correction.base_fit.rule
    meat, basis = estimate.meat, estimate.basis
    _, was_repaired = repair_covariance(meat.outer, meat.cross)
    if not was_repaired:
        return []
    variances_before = np.einsum("ij,ij->i", basis @ (meat.outer + meat.cross), basis)
    moved = np.flatnonzero(estimate.cov.variances > 1.1**2 * variances_before)
    names = by_term((model.names[j] for j in moved), model.design_spec)
    advice = "Cluster on one dimension" if rule.cluster_roles else "Use the Bartlett kernel"
    text = (
        f"The covariance ({rule.label}) had negative eigenvalues, and was repaired with a "
        "cautious variance in those directions. "
    )
    if names:
        text += f"That raised the standard error of {names} by over 10%. {advice}, and compare."
    else:
        text += "No standard error rose by over 10%."
    return [Note(text, InferenceWarning, coefficients=[])]  # the repair errs on the safe side


def _zero_variance_notes(record: Record, excused: Array) -> list[Note]:
    """Warn of coefficients whose standard error is 0, except those in the mask `excused`."""
    zero = np.flatnonzero((record.ours.bse == 0) & ~excused)
    if not len(zero):
        return []
    names = by_term((record.model.names[j] for j in zero), record.model.design_spec)
    text = (
        f"The standard error of {names} is 0, so there is no test: the "
        f"{'clusters' if record.clusters else 'rows'} behind it leave no residual, as when the "
        "outcome is constant in a group. Merge that group."
    )
    coefficients = [record.model.names[j] for j in zero]
    return [Note(text, InferenceWarning, "the standard error is 0", coefficients)]


def _heavy_tail_notes(
    context: FitContext,
    record: Record,
    held_out: Array | None,
    excused: Array,
    reported: Array | slice,
) -> list[Note]:
    """Say where a few rows or clusters carry a coefficient's variance.

    `held_out` is a mask of the rows that the correction used, if it did not use all.
    """
    labeled_fit, df, names = context.labeled_fit, record.df_effective, record.model.names
    units = record.clusters or len(labeled_fit.scores.values)
    share_used = 1.0
    if held_out is not None:
        units, share_used = int(held_out.sum()), float(held_out.mean())
    excused = excused.copy()
    excused[labeled_fit.unit_leverage_coefficients()] = True
    candidates = (record.ours.bse > 0) & ~excused[reported]  # the others have notes of their own
    few = candidates & (df < np.clip(units / 25, 4, 15))
    if not few.any():
        return []
    # A rare level or a mild curve lowers the figure too. Those get a note, and no warning.
    heavy = few & (df < share_used * _df_under_normal_errors(labeled_fit)[reported] / 15)
    if record.settings.tail_guard:
        heavy[:] = False

    def opening(mask: Array) -> str:
        shown = listing(f"{names[j]} ({df[j]:.1f})" for j in np.flatnonzero(mask))
        return (
            f"A few {labeled_fit.rule.noun} carry the variance of {shown}; effective degrees of "
            "freedom are in brackets."
        )

    notes = []
    if heavy.any():
        text = f"{opening(heavy)} These tests can reject too often"
        if not record.settings.small_sample:
            text += f", as do those of robust {record.labeled_fit_name}"
        text += f". {context.model.heavy_tail_advice(context)}"
        reason = f"a few {labeled_fit.rule.noun} carry most of the variance"
        doubted = [names[j] for j in np.flatnonzero(heavy)]
        notes.append(Note(text, InferenceWarning, reason, doubted))
    allowed_for = record.settings.small_sample or record.settings.tail_guard
    if (few & ~heavy).any() and not allowed_for:
        text = f"{opening(few & ~heavy)} Their p-values are approximate."
        if support.SMALL_SAMPLE in context.supported:
            text += " Pass small_sample=True, which allows for that."
        notes.append(Note(text))
    return notes


def _df_under_normal_errors(labeled_fit: LeastSquares) -> Array:
    """Return 1 / Σ s² for each coefficient, where s is a row's or cluster's share of variance."""
    projection, rule = labeled_fit.projection, labeled_fit.rule
    squared_influence = times(projection.q, projection.basis.T) ** 2
    shares = rule.scores_to_square(rule.collect(squared_influence, labeled_fit.ids))
    shares /= shares.sum(axis=0)
    return 1 / (shares**2).sum(axis=0)
