"""Marginal effects on the mean of a logit or Poisson model, and their Jacobian, as sums."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, scale_rows
from ..._core.blocks import OFFSET_COLUMN, Pool, RowBlock, add
from ..._core.labeled import LeastSquares
from ..._core.sandwich import repaired
from ..._fit.base_design import Correction
from ..._fit.context import FitContext
from ..._record.record import Description
from ..._sample.sample import Sample
from .families import Family
from .section import MarginsSection

_NUDGE = 1e-6
_OUTLYING = 2  # times the labeled rows' mean slope: a few far rows can have any Poisson mean


class MarginSums(NamedTuple):
    """Weighted sums over rows."""

    weight: float
    slope: float  # of the mean
    row: Array  # of the design, and last the offset
    # Slopes, then changes from 0 to 1. In each, a row per column: its effect, then its gradient.
    effects: Array  # (2, d, 1 + d)


@dataclass(frozen=True)
class Margins:
    """Sums a block."""

    family: Family
    params: Array
    dummies: list[list[int]]  # sets of 0/1 columns, of which a row has at most one

    def __call__(self, block: RowBlock) -> MarginSums:
        return block.total(self._of_block)

    def _of_block(self, block: RowBlock) -> MarginSums:
        offset = block.named.get(OFFSET_COLUMN, np.zeros(len(block)))
        return self.of(block.exog, offset, block.weights)

    def of(self, exog: Array, offset: Array, weights: Array | None) -> MarginSums:
        """Sum over some rows."""
        family, params = self.family, self.params
        weights = np.ones(len(exog)) if weights is None else weights
        linear_predictor = exog @ params + offset
        mean = family.mean(linear_predictor)
        slope, bend = weights @ family.variance(mean), (weights * family.bend(mean)) @ exog
        gradients = slope * np.eye(len(params)) + np.outer(params, bend)
        effects = np.array([np.column_stack([slope * params, gradients])] * 2)
        for columns in self.dummies:
            base = linear_predictor - exog[:, columns] @ params[columns]
            low, high = family.mean(base), family.mean(base + params[columns, None])
            slopes = family.variance(high)
            gradients = ((slopes - family.variance(low)) * weights) @ exog
            gradients[:, columns] = np.diag(slopes @ weights)
            effects[1, columns] = np.column_stack([(high - low) @ weights, gradients])
        row = np.r_[weights @ exog, weights @ offset]
        return MarginSums(weights.sum(), float(slope), row, effects)

    def spreads(self, exog: Array, offset: Array, sums: MarginSums) -> Iterator[Array]:
        """For each of the four kinds that `finish` returns, the rows' pulls on its effects."""
        row = sums.row / sums.weight
        yield from self._by_row(exog, offset) - sums.effects[:, None, :, 0] / sums.weight
        nudged = row + _NUDGE * (np.column_stack([exog, offset]) - row)
        centre = self._by_row(row[None, :-1], row[-1:])
        yield from (self._by_row(nudged[:, :-1], nudged[:, -1]) - centre) / _NUDGE

    def _by_row(self, exog: Array, offset: Array) -> Array:
        """(2, n, d): each row's own effects."""
        family, params = self.family, self.params
        linear_predictor = exog @ params + offset
        effects = np.array([np.outer(family.variance(family.mean(linear_predictor)), params)] * 2)
        for columns in self.dummies:
            base = (linear_predictor - exog[:, columns] @ params[columns])[:, None]
            effects[1][:, columns] = family.mean(base + params[columns]) - family.mean(base)
        return effects

    def finish(self, sums: MarginSums) -> Array:
        """`effects` on average, and at the mean row."""
        row = sums.row / sums.weight
        at_mean = self.of(row[None, :-1], row[-1:], None)
        return np.array([sums.effects / sums.weight, at_mean.effects])


def average_margins(
    context: FitContext, family: Family, correction: Correction, pool: Pool | None
) -> MarginsSection:
    """Average the marginal effects over all rows.

    The labeled rows alone are used if the others lack regressors, have outliers, or did not enter
    the estimate.
    """
    model, sample, estimate = context.description, context.sample, correction.estimate
    dummies = _dummies(model, sample)
    margins = Margins(family, estimate.params, dummies)
    offset = sample.named_values.get(OFFSET_COLUMN, np.zeros(model.nobs))
    columns, size = [j for part in dummies for j in part], model.nobs + estimate.unlabeled
    weights = sample.selection.fit_weights
    sums = margins.of(sample.exog, offset, weights)
    has_regressors = sample.always_observed is None
    if pool is not None and estimate.unlabeled and has_regressors and not correction.fell_back:
        own = margins.of(sample.exog, offset, sample.selection.weights)
        every = add(own, pool.total(margins))
        if every.slope / every.weight < _OUTLYING * sums.slope / sums.weight:
            return MarginsSection(margins.finish(every), None, size, columns)
    noise = None
    if size > model.nobs:  # the coefficients may be far more precise than this average
        shares = (np.ones(model.nobs) if weights is None else weights) / sums.weight
        pulls = (scale_rows(rows, shares) for rows in margins.spreads(sample.exog, offset, sums))
        noise = np.array([_covariance(rows, correction.base_fit) for rows in pulls])
        noise = noise.reshape(2, 2, *noise.shape[1:]) * (1 - model.nobs / size)
    return MarginsSection(margins.finish(sums), noise, model.nobs, columns)


def _covariance(rows: Array, first: LeastSquares) -> Array:
    scores = first.rule.collect(rows, first.ids)
    own = first.rule.scores_to_square(scores)
    return repaired(own.T @ own, first.rule.cross(scores))[0]


def _dummies(model: Description, sample: Sample) -> list[list[int]]:
    """The 0/1 columns, with the levels of one category together."""
    scores = {} if model.design_spec is None else model.design_spec.layout.term_of()
    by_term: dict[str, list[int]] = {}
    for j, (name, column) in enumerate(zip(model.names, sample.exog.T, strict=True)):
        if j != model.intercept and ((column == 0) | (column == 1)).all():
            by_term.setdefault(scores.get(name, name), []).append(j)
    return [part for part in by_term.values() if sample.exog[:, part].sum(axis=1).max() <= 1]
