"""Marginal effects on the mean of a logit or Poisson model, and their gradients.

With coefficients w, mean μ(η) and v = dμ/dη, the effect of column j in one row is either the
*derivative* ``v w_j``, or for a dummy the *discrete change* in μ as it goes from 0 to 1. Effects
are averaged over the rows, and also taken at the mean row. All that is computed from sums, so that
the unlabeled rows can be read one block at a time.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, scale_rows
from ..._core.blocks import OFFSET_COLUMN, Pool, RowBlock, add
from ..._core.labeled import LeastSquares
from ..._core.sandwich import repair_covariance
from ..._fit.base_design import Correction
from ..._fit.context import FitContext
from ..._record.record import Description
from ..._sample.sample import Sample
from .derived import derived_columns
from .families import Family
from .section import MarginsSection

_FINITE_DIFFERENCE = 1e-6  # the fraction of its way to a row that the mean row is moved
# A few far rows can have any Poisson mean. So the unlabeled rows are left out of the average if
# they would multiply the labeled rows' mean of v by this much.
_OUTLYING = 2


class MarginSums(NamedTuple):
    """Weighted sums over some rows."""

    weight: float
    variance: float  # the sum of v
    row: Array  # (d + 1,): the sums of the regressors, and last that of the offset
    # (2, d, 1 + d): derivatives, and then the same with discrete changes for the dummies. Each has
    # a row for every column, with its effect and then the gradient of that in the coefficients.
    effects: Array


@dataclass(frozen=True)
class Margins:
    """Computes marginal effects at some coefficients. Called on a block, it returns its sums."""

    family: Family
    params: Array
    dummies: list[list[int]]  # sets of 0/1 columns, of which a row has at most one

    def __call__(self, block: RowBlock) -> MarginSums:
        return block.total(self._sum_block)

    def _sum_block(self, block: RowBlock) -> MarginSums:
        offset = block.named.get(OFFSET_COLUMN, np.zeros(len(block)))
        return self.sums(block.exog, offset, block.weights)

    def sums(self, exog: Array, offset: Array, weights: Array | None) -> MarginSums:
        """Sum the effects and their gradients over the rows of the (n, d) `exog`.

        The gradient of the derivative ``v w_j`` is ``v e_j + w_j (dv/dη) x``, for the unit vector
        e_j. That of a discrete change is the difference in ``v x`` between its two ends.
        """
        family, params = self.family, self.params
        weights = np.ones(len(exog)) if weights is None else weights
        linear_predictor = exog @ params + offset
        mean = family.mean(linear_predictor)
        variance = weights @ family.variance(mean)
        variance_gradient = (weights * family.variance_slope(mean)) @ exog
        gradients = variance * np.eye(len(params)) + np.outer(params, variance_gradient)
        derivatives = np.column_stack([variance * params, gradients])
        effects = np.array([derivatives, derivatives])
        for columns in self.dummies:
            at_reference = linear_predictor - exog[:, columns] @ params[columns]
            mean_at_0 = family.mean(at_reference)  # (n,)
            mean_at_1 = family.mean(at_reference + params[columns, None])  # (levels, n)
            variance_at_1 = family.variance(mean_at_1)
            gradients = ((variance_at_1 - family.variance(mean_at_0)) * weights) @ exog
            gradients[:, columns] = np.diag(variance_at_1 @ weights)
            effects[1, columns] = np.column_stack([(mean_at_1 - mean_at_0) @ weights, gradients])
        row = np.r_[weights @ exog, weights @ offset]
        return MarginSums(weights.sum(), float(variance), row, effects)

    def influences(self, exog: Array, offset: Array, sums: MarginSums) -> Iterator[Array]:
        """Yield the rows' (n, d) influence on each of the four kinds of effect in `averages`.

        On an average effect, it is the row's effect less that average. On an effect at the mean
        row, it is the derivative as the mean row moves toward the row.
        """
        yield from self._effects_by_row(exog, offset) - sums.effects[:, None, :, 0] / sums.weight
        mean_row = sums.row / sums.weight
        moved = mean_row + _FINITE_DIFFERENCE * (np.column_stack([exog, offset]) - mean_row)
        at_mean = self._effects_by_row(mean_row[None, :-1], mean_row[-1:])
        at_moved = self._effects_by_row(moved[:, :-1], moved[:, -1])
        yield from (at_moved - at_mean) / _FINITE_DIFFERENCE

    def _effects_by_row(self, exog: Array, offset: Array) -> Array:
        """Return each row's (2, n, d) effects: as derivatives, and with discrete changes."""
        family, params = self.family, self.params
        linear_predictor = exog @ params + offset
        derivatives = np.outer(family.variance(family.mean(linear_predictor)), params)
        effects = np.array([derivatives, derivatives])
        for columns in self.dummies:
            at_reference = (linear_predictor - exog[:, columns] @ params[columns])[:, None]
            mean_at_1 = family.mean(at_reference + params[columns])
            effects[1][:, columns] = mean_at_1 - family.mean(at_reference)
        return effects

    def averages(self, sums: MarginSums) -> Array:
        """Return the (2, 2, d, 1 + d) effects and gradients: on average, and at the mean row."""
        mean_row = sums.row / sums.weight
        at_mean = self.sums(mean_row[None, :-1], mean_row[-1:], None)
        return np.array([sums.effects / sums.weight, at_mean.effects])


def average_margins(
    context: FitContext, family: Family, correction: Correction, pool: Pool | None
) -> MarginsSection:
    """Average the marginal effects over all rows.

    The labeled rows alone are used if the others lack regressors, have outliers, or did not enter
    the estimate.
    """
    model, sample, estimate = context.description, context.sample, correction.estimate
    dummies = _dummy_sets(model, sample)
    dummy_columns = [j for columns in dummies for j in columns]
    derived = derived_columns(sample.exog, model.terms)
    margins = Margins(family, estimate.params, dummies)
    offset = sample.named_values.get(OFFSET_COLUMN, np.zeros(model.nobs))
    n_total = model.nobs + estimate.unlabeled
    weights = sample.selection.fit_weights
    on_labeled = margins.sums(sample.exog, offset, weights)

    has_regressors = sample.always_observed is None
    if pool is not None and estimate.unlabeled and has_regressors and not correction.fell_back:
        # Among all rows, the labeled ones have their sampling weights alone.
        labeled_part = margins.sums(sample.exog, offset, sample.selection.weights)
        on_all = add(labeled_part, pool.total(margins))
        if on_all.variance / on_all.weight < _OUTLYING * on_labeled.variance / on_labeled.weight:
            return MarginsSection(margins.averages(on_all), None, n_total, dummy_columns, derived)

    noise = None
    if n_total > model.nobs:  # the coefficients may be far more precise than this average
        shares = (np.ones(model.nobs) if weights is None else weights) / on_labeled.weight
        noise = np.array(
            [
                _covariance_of_sum(scale_rows(influence, shares), correction.base_fit)
                for influence in margins.influences(sample.exog, offset, on_labeled)
            ]
        )
        noise = noise.reshape(2, 2, *noise.shape[1:]) * (1 - model.nobs / n_total)
    return MarginsSection(margins.averages(on_labeled), noise, model.nobs, dummy_columns, derived)


def _covariance_of_sum(rows: Array, fit: LeastSquares) -> Array:
    """Return the covariance of the sum of centred (n, d) `rows`, under the rule of `fit`."""
    scores = fit.rule.collect(rows, fit.ids)
    to_square = fit.rule.scores_to_square(scores)
    return repair_covariance(to_square.T @ to_square, fit.rule.cross(scores))[0]


def _dummy_sets(model: Description, sample: Sample) -> list[list[int]]:
    """Return the positions of the 0/1 columns, with the levels of one category together."""
    by_term: dict[str, list[int]] = {}
    for j, (term, column) in enumerate(zip(model.terms, sample.exog.T, strict=True)):
        if j != model.intercept and ((column == 0) | (column == 1)).all():
            by_term.setdefault(term, []).append(j)
    return [
        columns for columns in by_term.values() if sample.exog[:, columns].sum(axis=1).max() <= 1
    ]
