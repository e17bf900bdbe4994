"""Marginal effects on the mean of a logit or Poisson model, and their Jacobian, as sums."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.blocks import Block
from .families import Family

_NUDGE = 1e-6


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
    has_offset: bool
    dummies: list[list[int]]  # sets of 0/1 columns, of which a row has at most one

    def __call__(self, block: Block) -> MarginSums:
        return block.total(self._of_block)

    def _of_block(self, block: Block) -> MarginSums:
        offset = block.features[:, 0] if self.has_offset else np.zeros(len(block))
        return self.of(block.exog, offset, block.weights)

    def of(self, exog: Array, offset: Array, weights: Array | None) -> MarginSums:
        """Sum over some rows."""
        family, params = self.family, self.params
        weights = np.ones(len(exog)) if weights is None else weights
        line = exog @ params + offset
        mean = family.mean(line)
        slope, bend = weights @ family.variance(mean), (weights * family.bend(mean)) @ exog
        gradients = slope * np.eye(len(params)) + np.outer(params, bend)
        effects = np.array([np.column_stack([slope * params, gradients])] * 2)
        for columns in self.dummies:
            base = line - exog[:, columns] @ params[columns]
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
        line = exog @ params + offset
        effects = np.array([np.outer(family.variance(family.mean(line)), params)] * 2)
        for columns in self.dummies:
            base = (line - exog[:, columns] @ params[columns])[:, None]
            effects[1][:, columns] = family.mean(base + params[columns]) - family.mean(base)
        return effects

    def finish(self, sums: MarginSums) -> Array:
        """`effects` on average, and at the mean row."""
        row = sums.row / sums.weight
        at_mean = self.of(row[None, :-1], row[-1:], None)
        return np.array([sums.effects / sums.weight, at_mean.effects])
