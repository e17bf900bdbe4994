"""Values of unlabeled rows that lie far outside the labeled range, so that no label vouches.

A few such values, which are often failure codes, can decide an estimate while its standard error
shows nothing. Predictions are pulled in. Regressors define the coefficients, so they are reported.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, scale_rows
from .._core.blocks import RowBlock
from .._core.ranges import PulledIn, Range
from .context import FitContext
from .out_of_fold import OutOfFold

# Hill's index of the upper tail is below this for a normal outcome, and about 0.5 for a lognormal.
# The reach of a tail, in widths of the labeled range, grows tenfold with each step beyond it.
_LIGHT_TAIL = 0.25
_TAIL_STEP = 1 / 6


class FarPredictions(NamedTuple):
    """Sums over the predictions that are far out, and that the regressors do not explain."""

    pulled_in: PulledIn
    left: PulledIn  # what pulling in would have done to those within the reach of a long tail
    # (d, k): Σ ω x times the move of each prediction that was pulled in, in the working rows
    cross_products: Array


@dataclass(frozen=True)
class PredictionLimits:
    """Pulls in each prediction of the outcome that is far out, unless it may well be right.

    A row with a large regressor or exposure rightly has a large prediction, and pulling that in
    would bend the fit. So a prediction moves only if its residual from the model is far out too,
    and only until it or that residual reaches the labeled range. No labeled row is changed, and
    nor is a column that is constant in those rows, which has no range to judge by.

    If the outcome itself has a long tail, far predictions are what corrects for the part of it that
    the labels miss, and pulling them in would add a bias. So those within its reach are left.
    """

    values: Range  # of the k columns of predictions, on the labeled rows
    residuals: Range
    reach: Range  # how far the outcome's tails could take the predictions
    coef: Array  # (d, k), of the predictions on the regressors, in the labeled working rows
    to_working_rows: Callable[[RowBlock], RowBlock] | None
    demeaned: Array | None  # `Model.demeaned_unlabeled`
    possible: Array  # the least and the greatest outcome that the model allows
    unit: float  # the labeled fit's root mean square residual

    @classmethod
    def of(cls, context: FitContext, out_of_fold: OutOfFold) -> PredictionLimits:
        """Find the limits from the labeled rows that have predictions."""
        sample, model, labeled_fit = context.sample, context.model, context.labeled_fit
        predictions = out_of_fold.predictions
        rows = slice(None) if out_of_fold.held_out is None else out_of_fold.held_out
        filled = np.where(np.isnan(predictions), sample.endog[:, None], predictions)
        working = context.start.of_block(sample.labeled_block(filled))
        coef, _ = labeled_fit.projection.regress(working.predictions)
        resid = model.response_residuals(labeled_fit, labeled_fit.resid)
        low, high = values = Range.of(predictions[rows])
        below, above = (_tail_reach(sign * sample.endog) * (high - low) for sign in (-1, 1))
        return cls(
            values=values,
            reach=Range(low - below, high + above),
            residuals=Range.of((working.predictions - working.exog @ coef)[rows]),
            coef=coef,
            to_working_rows=context.start.transform,
            demeaned=model.demeaned_unlabeled,
            possible=model.clip(np.array([-np.inf, np.inf])),
            unit=float(np.sqrt(np.average(resid**2, weights=sample.selection.fit_weights))) or 1,
        )

    def __call__(self, block: RowBlock) -> tuple[RowBlock, FarPredictions | None]:
        """Return the block with its predictions pulled in, and how far they moved."""
        rows = self.values.far_rows(block.predictions)
        if not len(rows):
            return block, None
        far = block.take(rows)
        start = np.clip(far.predictions, *self.possible)
        edge = np.clip(self.values.pull_in(far.predictions), *self.possible)
        at_start, at_edge = self._residuals(far, start), self._residuals(far, edge)
        # The residual is linear in the prediction, so this is the part of the way that is left.
        allowed, whole_way = self.residuals.pull_in(at_start), at_start - at_edge
        left = np.clip((allowed - at_edge) / np.where(whole_way == 0, 1, whole_way), 0, 1)
        pulled = np.where(allowed == at_start, start, edge + left * (start - edge))
        is_far = self.values.is_far(far.predictions) & (self.values.low < self.values.high)
        pulled = np.where(is_far, pulled, far.predictions)
        is_beyond = (far.predictions < self.reach.low) | (far.predictions > self.reach.high)
        predictions = block.predictions.copy()
        predictions[rows] = np.where(is_beyond, pulled, far.predictions)
        moves = (far.predictions - pulled) / self.unit
        moved, unmoved = (
            PulledIn.of(moves * mask, far.weights) for mask in (is_beyond, ~is_beyond)
        )
        working = far if self.to_working_rows is None else self.to_working_rows(far)
        used = np.clip(predictions[rows], *self.possible)
        working_moves = at_start - self._residuals(far, used)
        exog = working.exog if self.demeaned is None else self.demeaned[rows]
        cross_products = scale_rows(exog, working.weights).T @ working_moves
        return replace(block, predictions=predictions), FarPredictions(
            moved, unmoved, cross_products
        )

    def pull_in(self, block: RowBlock) -> RowBlock:
        """Return the block with its predictions pulled in."""
        return self(block)[0]

    def _residuals(self, block: RowBlock, predictions: Array) -> Array:
        block = replace(block, predictions=predictions)
        if self.to_working_rows is not None:
            block = self.to_working_rows(block)
        return block.predictions - block.exog @ self.coef


def _tail_reach(outcome: Array) -> float:
    """Return how many widths of its range the upper tail could go on for, which is at least 1."""
    excess = outcome - np.median(outcome)
    excess = excess[excess > 0]
    k = min(int(np.sqrt(len(outcome))), len(excess) // 2)
    if not k:
        return 1
    threshold, *largest = np.partition(excess, -k - 1)[-k - 1 :]
    hill_index = np.log(np.divide(largest, threshold)).mean()
    return float(10 ** (np.clip(hill_index - _LIGHT_TAIL, 0, 1) / _TAIL_STEP))


class FarSums(NamedTuple):
    """For each regressor, sums over the unlabeled rows in which it is far out."""

    rows: Array
    squares: Array  # Σ ω z², where z is standardised by the labeled rows


@dataclass(frozen=True)
class FarRegressors:
    """Sums how much far values add to the variance of each column of `RowBlock.exog`."""

    values: Range
    center: Array
    scale: Array

    @classmethod
    def of(cls, exog: Array, skipped: Array) -> FarRegressors:
        """Prepare for the labeled rows' columns, except constant ones and those in a mask."""
        low, high = Range.of(exog)
        skipped = skipped | (low == high)
        values = Range(np.where(skipped, -np.inf, low), np.where(skipped, np.inf, high))
        return cls(values, exog.mean(axis=0), np.where(skipped, 1, exog.std(axis=0)))

    def __call__(self, block: RowBlock) -> FarSums | None:
        rows = self.values.far_rows(block.exog)
        if not len(rows):
            return None
        far = block.take(rows)
        is_far = self.values.is_far(far.exog)
        z = np.where(is_far, (far.exog - self.center) / self.scale, 0)
        return FarSums(is_far.sum(axis=0), scale_rows(z**2, far.weights).sum(axis=0))
