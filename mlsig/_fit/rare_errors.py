"""Predictions that are so seldom wrong in the labeled rows that their errors cannot be measured.

A sample with few errors has a small standard error, and is also the one that most understates how
often they occur. Tests then reject too often.
"""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, times
from .._core.crossfit import shares
from .._core.fit_quality import effective_count
from .._formula.design import by_term
from .._messages import Note, counted
from ..exceptions import InferenceWarning
from .base_design import Correction
from .context import FitContext
from .out_of_fold import OutOfFold

# A test is at risk if its variance is less than what this many errors in the outcome would give.
_ERRORS_WORTH = 2
_HARDLY_ANY = 3  # with no more errors than this in all, or in a regressor, it needs `_FEW_ERRORS`
_FEW_ERRORS = 10
_RARE = 0.2  # errors in a greater share of the rows are not rare, however few the rows are
# Errors up to these shares of the true values' standard deviation are rounding. A file may have
# rounded given predictions, while a learner can truly come that close to a smooth outcome.
_ROUNDING_IF_GIVEN = 0.01
_ROUNDING_IF_LEARNED = 1e-6
_REASON = "too few labeled rows show the errors of the predictions"


def rare_error_notes(
    context: FitContext, out_of_fold: OutOfFold, correction: Correction
) -> list[Note]:
    """Warn where tests rest on errors that the labeled rows hardly show."""
    estimate, n = correction.estimate, len(context.sample.endog)
    if estimate.unlabeled <= n / 2 or not estimate.learner_weights.any():
        return []  # the predictions then carry little of the estimate
    if out_of_fold.truth is None:
        return _outcome_notes(context, out_of_fold, correction)
    notes: dict[str, list[Note]] = {}  # a variable can have both a given and a learned stand-in
    for name, stand_in, truth in out_of_fold.by_variable:
        notes[name] = notes.get(name) or _regressor_notes(context, name, stand_in, truth)
    return [note for of_variable in notes.values() for note in of_variable]


def _outcome_notes(
    context: FitContext, out_of_fold: OutOfFold, correction: Correction
) -> list[Note]:
    """Name the coefficients that one more error in the outcome's prediction would move far.

    An error of size s in row i moves a coefficient by s p_i. A typical one adds
    ``s² Σ |p|³ / Σ |p|`` to its variance, which allows for weights, leverage and small groups.
    """
    sample, labeled_fit, estimate = context.sample, context.labeled_fit, correction.estimate
    if labeled_fit.is_exact(sample.endog):
        return []  # which has a warning of its own
    rows = slice(None) if out_of_fold.held_out is None else out_of_fold.held_out
    blend = out_of_fold.predictions[rows] @ shares(estimate.learner_weights)
    if context.learners and (effects := labeled_fit.projection.effects) is not None:
        blend = sample.endog - effects.demean(sample.endog - blend)  # learners predict no effects
    wrong, size = _errors(context, blend, sample.endog[rows])
    if not wrong.any():
        return [_never_wrong_note(sample.endog_name, len(wrong))]
    if wrong.mean() > 1 - _RARE:
        return []

    projection, ones = labeled_fit.projection, np.ones(len(sample.endog))
    per_unit = projection.products(1 / context.model.response_residuals(labeled_fit, ones))
    influence = np.abs(times(per_unit[rows], projection.basis.T)) * (len(ones) / len(wrong))
    typical = np.sqrt((influence**3).sum(axis=0) / influence.sum(axis=0))
    weighs_most = influence > typical / 2
    n_rows, n_wrong = weighs_most.sum(axis=0), weighs_most[wrong].sum(axis=0)
    needed = (_ERRORS_WORTH if wrong.sum() > _HARDLY_ANY else _FEW_ERRORS) * (size * typical) ** 2
    at_risk = (estimate.cov.variances < needed) & (n_wrong < _RARE * n_rows) & (n_rows >= 1 / _RARE)
    if wrong.sum() > _HARDLY_ANY:
        # At the rate of all rows, those that weigh most would show this many more errors. That is
        # harmless if they would not move the estimate out of its 95% interval.
        unseen = n_rows * wrong.mean() - n_wrong
        at_risk &= unseen * size * typical > 1.96 * np.sqrt(estimate.cov.variances)
    if not at_risk.any():
        return []

    names = [sample.names[j] for j in np.flatnonzero(at_risk)]
    worst = int(np.argmin(np.where(at_risk, estimate.cov.variances / needed, np.inf)))
    text = _wrong_in(sample.endog_name, wrong)
    if n_wrong[worst] < wrong.sum():
        text += (
            f", and in {n_wrong[worst] or 'none'} of the {n_rows[worst]:,} that weigh most in "
            f"{sample.names[worst]}"
        )
    text += (
        ". Too few misses were labeled to measure how often they occur, so the standard error of "
        f"{by_term(names, sample.design_spec)} can be too small. {_more_labels(context)}"
    )
    ours_only = bool((labeled_fit.robust.variances >= needed)[at_risk].all())
    return [Note(text, InferenceWarning, _REASON, names, ours_only)]


def _errors(context: FitContext, predictions: Array, truth: Array) -> tuple[Array, float]:
    """Return a mask of the rows whose prediction is wrong, and the size of an error.

    If the truth has two values, a prediction is wrong when it points to the other one.
    """
    low, high = truth.min(), truth.max()
    if low < high and ((truth == low) | (truth == high)).all():
        # The second cut is for predictions on another scale.
        cuts = (low + high) / 2, (predictions.min() + predictions.max()) / 2
        return min(((predictions > cut) != (truth == high) for cut in cuts), key=np.sum), high - low
    tolerance = (_ROUNDING_IF_LEARNED if context.learners else _ROUNDING_IF_GIVEN) * truth.std()
    errors = min(
        (predictions - truth, _on_scale_of_truth(predictions, truth) - truth),
        key=lambda errors: np.sum(np.abs(errors) > tolerance),
    )
    wrong = np.abs(errors) > tolerance
    return wrong, float(np.linalg.norm(errors) / np.sqrt(max(wrong.sum(), 1)))


def _on_scale_of_truth(predictions: Array, truth: Array) -> Array:
    """Undo a change of origin and unit, by a line that is fitted without the rare errors."""
    kept = np.ones(len(truth), dtype=bool)
    for _ in range(4):
        centred = truth - truth[kept].mean()
        slope = centred[kept] @ predictions[kept] / (centred[kept] @ centred[kept] or np.inf)
        if slope == 0:
            return predictions
        errors = (predictions - predictions[kept].mean()) / slope - centred
        kept = np.abs(errors) <= np.quantile(np.abs(errors), 1 - _RARE)
    return truth + errors


def _regressor_notes(context: FitContext, name: str, stand_in: Array, truth: Array) -> list[Note]:
    """Warn if few rows of a typical weight show the errors in a variable's (n, k) coded columns.

    This only counts them. What one does depends on the coefficients, and the few that were labeled
    are no guide to that.
    """
    wrong = np.any(
        [_errors(context, *pair)[0] for pair in zip(stand_in.T, truth.T, strict=True)], axis=0
    )
    if 2 * wrong.sum() >= (truth != np.median(truth, axis=0)).any(axis=1).sum():
        return []  # a constant would be wrong about as seldom, so the stand-in counts for little
    if not wrong.any():
        return [_never_wrong_note(name, len(wrong))]
    weights = context.sample.selection.fit_weights
    n_effective = effective_count(np.ones_like(wrong), weights)
    errors = effective_count(wrong, weights)
    if errors >= min(_FEW_ERRORS, _RARE * n_effective):
        return []
    text = _wrong_in(name, wrong)
    if wrong.sum() >= _FEW_ERRORS and errors < wrong.sum():
        text += ", but mostly in rows of little weight"
    text += (
        ". Too few misses were labeled to measure how often they occur, so standard errors can be "
        f"too small. {_more_labels(context)}"
    )
    return [Note(text, InferenceWarning, _REASON, ours_only=True)]


def _never_wrong_note(name: str, n: int) -> Note:
    text = (
        f"{_wrong_in(name, np.zeros(n, dtype=bool))}, so standard errors take it to be perfect, "
        "and can be too small. Check that true values were not copied in, to the predictions or "
        "the features. If they were not, label more rows."
    )
    return Note(text, InferenceWarning, _REASON, ours_only=True)


def _wrong_in(name: str, wrong: Array) -> str:
    count = f"{wrong.sum():,}" if wrong.any() else "none"
    return (
        f"The stand-in for {name} is wrong in {count} of the {counted(len(wrong), 'labeled row')}"
    )


def _more_labels(context: FitContext) -> str:
    label_prob = context.sample.selection.label_prob
    if label_prob is not None and label_prob.max() > 2 * label_prob.min():
        return "Label more rows of the kind with a low label_prob, such as those not flagged."
    return "Label more rows."
