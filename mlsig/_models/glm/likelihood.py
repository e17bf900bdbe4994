"""A logit or Poisson fit: near any coefficients, it is least squares on working rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._core.arrays import Array, scale_rows
from ..._core.blocks import OFFSET_COLUMN, RowBlock
from ..._core.groups import Ids
from ..._core.labeled import LeastSquares
from ..._core.projection import Projection
from ..._core.rule import Rule
from .families import Family

_STEPS, _HALVINGS = 200, 60
_SETTLED = 1e-7  # of the line; the next Newton step would move it by the square of this
# Shares of the variance at the mean outcome: the least for a row, and for a direction.
_FLOOR, _FLAT = 1e-16, 1e-11


class DivergenceError(Exception):
    """The likelihood has no maximum, or none was found."""

    def __init__(self, direction: Array, params: Array, separated: bool) -> None:
        self.direction, self.params, self.separated = direction, params, separated


@dataclass(frozen=True)
class WorkingTransform:
    """Rows scaled so that their least squares is a Newton step from `params`.

    x becomes √v x, and an outcome or prediction y becomes √v x'params + (y - μ) / √v.
    """

    family: Family
    params: Array
    floor: float

    def moments(self, linear_predictor: Array, offset: Array | None) -> tuple[Array, Array]:
        """μ and √v, from a line that lacks the offset."""
        mean = self.family.mean(linear_predictor if offset is None else linear_predictor + offset)
        return mean, np.sqrt(np.maximum(self.family.variance(mean), self.floor))

    def rows(self, exog: Array, values: Array, offset: Array | None) -> tuple[Array, Array]:
        """The working design, and the working form of a vector or of each column of a matrix."""
        linear_predictor = exog @ self.params
        mean, root = self.moments(linear_predictor, offset)
        return scale_rows(exog, root), (
            root * linear_predictor + (self.family.clip(values).T - mean) / root
        ).T

    def __call__(self, block: RowBlock) -> RowBlock:
        exog, predictions = self.rows(block.exog, block.predictions, block.named.get(OFFSET_COLUMN))
        return replace(block, exog=exog, predictions=predictions)


@dataclass(frozen=True)
class Likelihood:
    """The labeled rows."""

    family: Family
    endog: Array
    exog: Array
    offset: Array | None
    weights: Array | None

    @cached_property
    def _offset_or_zero(self) -> Array:
        return np.zeros(len(self.endog)) if self.offset is None else self.offset

    @cached_property
    def _level(self) -> Array:
        return np.average(self.endog, weights=self.weights)

    @cached_property
    def null_linear_predictor(self) -> Array:
        """η of the model with only a constant. No family but Poisson has an offset."""
        offset = self._offset_or_zero
        exposure = np.average(np.exp(offset), weights=self.weights)
        return self.family.link(self._level / exposure) + offset

    def linear_predictor(self, params: Array) -> Array:
        """η."""
        return self.exog @ params + self._offset_or_zero

    def solve(self, projection: Projection) -> Array:
        """Maximise the likelihood by Newton's method, in the basis of the plain `projection`."""
        family, endog, offset = self.family, self.endog, self._offset_or_zero
        q, root, basis = projection.q, projection.root, projection.basis
        rows = q if root is None else scale_rows(q, 1 / root)
        at = q.T @ scale_rows(self.null_linear_predictor - offset, root)
        at = max(at, 0 * at, key=lambda start: self._height(rows @ start + offset))
        linear_predictor, step = rows @ at + offset, at
        for _ in range(_STEPS):
            mean = family.mean(linear_predictor)
            values, vectors = linalg.eigh(scale_rows(q, family.variance(mean)).T @ q)
            # Separated rows lose their variance, and with it some direction its curvature.
            if values[0] < _FLAT * family.variance(self._level):
                raise DivergenceError(basis @ step, basis @ at, True)
            step = vectors @ (vectors.T @ (q.T @ scale_rows(endog - mean, root)) / values)
            move, height = rows @ step, self._height(linear_predictor)
            if (np.abs(move) < _SETTLED * (1 + np.abs(linear_predictor))).all():
                return basis @ (at + step)
            for _ in range(_HALVINGS):
                if self._height(linear_predictor + move) >= height - 1e-12 * abs(height):
                    break
                step, move = step / 2, move / 2
            at, linear_predictor = at + step, linear_predictor + move
        raise DivergenceError(basis @ step, basis @ at, False)

    def _height(self, linear_predictor: Array) -> float:
        return float(
            np.average(self.family.loglike(self.endog, linear_predictor), weights=self.weights)
        )

    def working(self, params: Array) -> WorkingTransform:
        """The map to working rows."""
        floor = float(_FLOOR * self.family.variance(self._level))
        return WorkingTransform(self.family, params, floor)

    def least_squares(self, params: Array, rule: Rule, ids: Ids) -> LeastSquares:
        """Of the working rows. Its residuals are Pearson's, if `params` is the maximum."""
        exog, endog = self.working(params).rows(self.exog, self.endog, self.offset)
        return LeastSquares.fit(Projection.fit(exog, self.weights), endog, rule, ids)

    def root(self, params: Array) -> Array:
        """√v."""
        return self.working(params).moments(self.exog @ params, self.offset)[1]

    def unscaled(self, fit: LeastSquares) -> tuple[Projection, Array]:
        """The working fit at the maximum, as weighted least squares on the design as it is."""
        root = self.root(fit.params)
        projection = replace(fit.projection, root=scale_rows(root, fit.projection.root))
        return projection, fit.resid / root

    def pseudo_r_squared(self, params: Array) -> float:
        """McFadden's: one less the log-likelihood over that of a constant."""
        rest = np.average(self.family.remainder(self.endog) + 0 * self.endog, weights=self.weights)
        own, null = (
            self._height(linear_predictor) + rest
            for linear_predictor in (self.linear_predictor(params), self.null_linear_predictor)
        )
        return float(1 - own / null)
