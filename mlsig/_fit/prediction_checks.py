"""The one place where predictions, features and unlabeled rows are checked, for every fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _support as support
from .._core.arrays import Array
from .._core.fit_quality import effective_count
from .._messages import Note, counted, effective_count_remark, listing
from .._sample.sample import Sample
from ..exceptions import DataWarning, InferenceWarning, ShiftWarning
from .base_design import Design
from .context import FitContext
from .out_of_fold import OutOfFold
from .unlabeled_rows import CheckedPool

SHIFT_LEVEL = 0.001
_MANY_OUTSIDE = 0.1  # the share of labeled rows whose prediction may be clipped without a warning
_FEW_ERRORS = 10  # of a stand-in, in the labeled rows


def check_predictions(context: FitContext, out_of_fold: OutOfFold) -> tuple[OutOfFold, list[Note]]:
    """Check the predictions on the labeled rows, before the correction uses them.

    Predictions of the outcome are returned within the range that the model allows.
    """
    model, selection, notes = context.model, context.sample.selection, []
    for name, given in zip(selection.given_names, selection.given.T, strict=True):
        share = np.mean(model.clip(given) != given)
        if share > _MANY_OUTSIDE:
            text = (
                f"The prediction {name!r} lies {model.outside_range} in {share:.0%} of the labeled "
                "rows, and was clipped, which costs precision. If it is on another scale than the "
                "outcome, pass it in features, with a learner."
            )
            notes.append(Note(text, DataWarning))
    if out_of_fold.truth is None:
        out_of_fold = replace(out_of_fold, predictions=model.clip(out_of_fold.predictions))
    return out_of_fold, notes


def unlabeled_row_notes(
    context: FitContext, design: Design[Any], pool: CheckedPool | None
) -> list[Note]:
    """Report dropped unlabeled rows, and stand-ins whose errors are too rare to measure."""
    if pool is None:
        return []
    sample = context.sample
    return [
        *_dropped_row_notes(sample, pool.size - pool.usable_rows),
        *_rare_error_notes(sample, design.given_stand_ins(sample), pool.usable_rows),
    ]


def _dropped_row_notes(sample: Sample, dropped: int) -> list[Note]:
    """Say why unlabeled rows were not used."""
    if not dropped:
        return []
    needs_outcome = sample.always_observed is not None and sample.always_observed.has_outcome
    reason = "a missing regressor"
    if sample.absorbed is not None:
        reason += " or effect"
    if needs_outcome:
        reason += " or outcome"
    if sample.selection.weights is not None:
        reason += " or a weight of 0"
    text = f"Dropped {counted(dropped, 'unlabeled row')} with {reason}."
    if needs_outcome:
        text += " To have the outcome learned, drop its column there."
    return [Note(text)]


def _rare_error_notes(
    sample: Sample, stand_ins: Mapping[str, tuple[Array, Array]], unlabeled: int
) -> list[Note]:
    """Warn where too few labeled rows show a stand-in's errors for their variance to be known."""
    notes, n, weights = [], len(sample.endog), sample.selection.fit_weights
    for name, (stand_in, truth) in stand_ins.items():
        wrong = (stand_in != truth).any(axis=1)
        errors, effective_errors = int(wrong.sum()), effective_count(wrong, weights)
        enough = min(_FEW_ERRORS, effective_count(np.ones(n, dtype=bool), weights) / 5)
        if effective_errors < enough and unlabeled > n / 2:
            text = (
                f"The stand-in for {name} is wrong in {errors or 'none'} of the "
                f"{counted(n, 'labeled row')}{effective_count_remark(errors, effective_errors)}. "
                "Errors that rare are hard to measure, so standard errors can be too small. "
            )
            text += "Label more rows." if errors else "Check that true values were not copied in."
            notes.append(Note(text, InferenceWarning))
    return notes


def shift_notes(context: FitContext, pool: CheckedPool | None) -> list[Note]:
    """Warn where labeled and unlabeled rows differ."""
    pvalues = {} if pool is None else pool.shift_pvalues
    shifted = sorted((p, name) for name, p in pvalues.items() if p < SHIFT_LEVEL)
    if not shifted:
        return []
    advice = "if rows were labeled with known unequal probabilities, pass label_prob."
    if context.sample.selection.estimates_label_prob:
        advice = "the estimated probabilities do not even that out. Look for poor overlap, or try "
        advice += "another classifier."
    elif support.ESTIMATED_LABEL_PROB in context.model.supports:
        advice += " If those are unknown and depend only on these data, pass label_prob='estimate'."
    text = (
        f"Labeled and unlabeled rows differ in {listing(name for _, name in shifted)} "
        f"(p < {SHIFT_LEVEL}). The estimates assume one population. Check that both are coded "
        f"alike; {advice}"
    )
    return [Note(text, ShiftWarning)]
