"""The one place where predictions, features and unlabeled rows are checked, for every fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .. import _support as support
from .._core.blocks import RowBlock
from .._core.ranges import PulledIn
from .._labeling.overlap import absent_feature_error
from .._messages import Note, counted, listing
from .._sample.pool import open_pool
from .._sample.sample import Sample
from ..exceptions import DataWarning, InferenceWarning, ShiftWarning
from .base_design import Correction
from .context import FitContext
from .out_of_fold import OutOfFold
from .rare_errors import rare_error_notes
from .unlabeled_rows import CheckedPool

SHIFT_LEVEL = 0.001
COUNTED_TWICE = "the labeled rows are counted again among the unlabeled ones"
_MANY_OUTSIDE = 0.1  # the share of labeled rows whose prediction may be clipped without a warning
_FEW_ROWS = 10  # fewer unlabeled rows may all lack a feature by chance
_SLIGHT_MOVE = 0.5  # in standard errors: pulling in predictions by less gets no warning
_TAIL_MOVE = 3.0  # in those of the labeled fit: the most that a real tail is taken to add
_FAR_VARIANCE = 1.0  # what far values may add to a regressor's variance, over that of the labeled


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


def check_unlabeled_rows(
    context: FitContext,
    out_of_fold: OutOfFold,
    correction: Correction,
    pool: CheckedPool,
) -> list[Note]:
    """Report whatever in the unlabeled rows the labeled ones cannot vouch for."""
    sample = context.sample
    _refuse_absent_features(context, pool)
    return [
        *_dropped_row_notes(sample, pool.size - pool.usable_rows),
        *_repeated_row_notes(context, pool),
        *rare_error_notes(context, out_of_fold, correction),
        *_far_prediction_notes(context, correction, pool),
        *_far_regressor_notes(sample, correction, pool),
        *_shift_notes(context, pool),
    ]


def _refuse_absent_features(context: FitContext, pool: CheckedPool) -> None:
    """Refuse a feature that the learners use, and that no unlabeled row has.

    Its gaps were filled, so it shows as a constant. Only if neither chance nor unequal labeling
    explains that are the rows read again, to tell gaps from true values.
    """
    sample, constant = context.sample, pool.constant_features
    is_shifted = any(pool.shift_pvalues[name] < SHIFT_LEVEL for name in constant)
    # The test of shift has no power with few clusters.
    is_plain = sample.selection.label_prob is None and pool.usable_rows >= _FEW_ROWS
    if not (constant and context.learners and (is_shifted or is_plain)):
        return
    with_variables = open_pool(sample, keeps_raw=True)
    assert with_variables is not None
    present = with_variables.total(_count_present)
    assert present is not None
    in_labeled_rows = sample.raw().notna()
    expected = in_labeled_rows.any() if is_shifted else in_labeled_rows.all()
    absent = {*present.index[present == 0]} & {*expected.index[expected]}
    if absent:
        raise absent_feature_error(sorted(map(str, absent)))


def _count_present(block: RowBlock) -> pd.Series:
    assert block.raw is not None
    return block.raw().notna().sum()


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


def _repeated_row_notes(context: FitContext, pool: CheckedPool) -> list[Note]:
    """Warn that the labeled rows count twice, unless their index has already shown that.

    Rows that agree may also be two members of a household. So the check is left out where the
    covariance allows for the dependence of like rows.
    """
    sample = context.sample
    if not context.labeled_fit.rule.independent:
        return []
    if any(note.reason == COUNTED_TWICE for note in sample.notes) or not pool.holds_labeled_rows:
        return []
    text = (
        "unlabeled holds the labeled rows too, to judge by their values, so they count twice and "
        "standard errors can be too small. Remove them from it, or pass one frame that has each "
        "row once, with unlabeled='missing'. If they are other members of the same units, such as "
        "households, cluster by those units."
    )
    return [Note(text, DataWarning, COUNTED_TWICE, ours_only=True)]


def _far_prediction_notes(
    context: FitContext, correction: Correction, pool: CheckedPool
) -> list[Note]:
    """Report far predictions, with a warning if they could matter to a test.

    Pulling them in matters if it moved a coefficient, or the predictions' mean, by more than
    `_SLIGHT_MOVE` standard errors. The mean's standard error is taken to shrink as much as that of
    any coefficient did. Far values of a given regressor have leverage too, and always matter.
    Predictions that were not pulled in matter if they add more than a long tail would.
    """
    pulled_in, left, cross_products = pool.far_predictions or (correction.pulled_in, None, None)
    estimate, usual = correction.estimate, context.labeled_fit.robust.variances
    weights = context.sample.selection.fit_weights
    n = len(context.sample.endog)
    n_effective = n if weights is None else weights.sum() ** 2 / (weights @ weights)  # Kish's

    def in_standard_errors(sums: PulledIn) -> float:
        distance = sums.distance @ estimate.learner_weights[: len(sums.distance)]
        return float(distance / pool.total_weight * np.sqrt(n_effective))

    fault = "the stand-ins lie far outside the range of the labeled rows'"
    if left is not None and in_standard_errors(left) > _TAIL_MOVE:
        text = (
            f"In {counted(left.rows, 'unlabeled row')} {fault}, and move the estimates. They were "
            "not pulled in, since the outcome has a long tail."
        )
    elif pulled_in is None or not pulled_in.rows:
        return []
    else:
        text = f"In {counted(pulled_in.rows, 'unlabeled row')} {fault}, and were pulled in."
        gain = np.sqrt(np.min(estimate.cov.variances[usual > 0] / usual[usual > 0], initial=1))
        matters = pool.has_stand_ins or in_standard_errors(pulled_in) > _SLIGHT_MOVE * gain
        if cross_products is not None:
            basis = context.labeled_fit.projection.basis
            labeled_share = (n if weights is None else weights.sum()) / pool.total_weight
            moves = labeled_share * basis @ (basis.T @ cross_products @ estimate.learner_weights)
            matters |= bool((moves**2 > _SLIGHT_MOVE**2 * estimate.cov.variances).any())
        if not matters:
            return [Note(text)]
    text += (
        " Look for failure codes such as -99 in the predictions and features, and replace them "
        "with a typical value. If the values are real, the labels miss a long tail and the "
        "estimates can be biased: transform that variable, or label more rows."
    )
    reason = "some predictions lie far outside the range of the labeled rows"
    return [Note(text, InferenceWarning, reason, ours_only=True)]


def _far_regressor_notes(sample: Sample, correction: Correction, pool: CheckedPool) -> list[Note]:
    """Warn of columns whose variance is mostly that of values which no labeled row comes near."""
    far = pool.far_regressors
    if far is None or not correction.estimate.learner_weights.any():
        return []
    columns = np.flatnonzero(far.squares > _FAR_VARIANCE * pool.total_weight)
    if not len(columns):
        return []
    shown = listing(f"{sample.observed_names[j]} ({counted(far.rows[j], 'row')})" for j in columns)
    text = (
        f"Unlabeled rows lie far outside the labeled range of {shown}. They carry most of its "
        "variance, so the estimates rest on rows unlike any that was labeled. Look for codes such "
        "as -99, and make them missing values. If the values are real, transform that variable, or "
        "label more rows."
    )
    reason = "some unlabeled rows lie far outside the range of the labeled ones"
    return [Note(text, InferenceWarning, reason, ours_only=True)]


def _shift_notes(context: FitContext, pool: CheckedPool) -> list[Note]:
    """Warn where labeled and unlabeled rows differ."""
    shifted = sorted((p, name) for name, p in pool.shift_pvalues.items() if p < SHIFT_LEVEL)
    if not shifted:
        return []
    text = (
        f"Labeled and unlabeled rows differ in {listing(name for _, name in shifted)} "
        f"(p < {SHIFT_LEVEL}). The estimates assume one population. Check that both are coded "
        "alike. "
    )
    reason = "the labeled and the unlabeled rows do not look like one population"
    return [Note(text + _labeling_advice(context), ShiftWarning, reason)]


def _labeling_advice(context: FitContext) -> str:
    """Say how to allow for unequal labeling, with only the options that this fit takes."""
    selection = context.sample.selection
    if selection.estimates_label_prob:
        return (
            "The estimated probabilities do not even that out. Put every column that drove the "
            "labeling in features, look for poor overlap, or try another classifier."
        )
    if support.KNOWN_LABEL_PROB not in context.supported:
        return (
            "This method cannot allow for unequal chances of being labeled. If they were unequal, "
            "use method='crossfit' with label_prob."
        )
    advice = "If rows were labeled with known unequal probabilities, pass label_prob."
    if selection.label_prob is not None:
        advice = "Check that label_prob is each row's chance of being labeled."
    if support.ESTIMATED_LABEL_PROB in context.supported:
        advice += (
            " If the probabilities are unknown, put every column that drove the labeling in "
            "features, and pass label_prob='estimate'. With one left out, that can end this "
            "warning and keep the bias."
        )
    return advice
