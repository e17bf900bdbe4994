"""The range of columns in the labeled rows, and the values of other rows that lie far outside."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import Array, scale_rows

_SIDE_BY_SIDE = 256  # rows, since NumPy is slow to reduce many short ones


class Range(NamedTuple):
    """Each column's least and greatest value. A value is *far* if over a width beyond those."""

    low: Array
    high: Array

    @classmethod
    def of(cls, columns: Array) -> Range:
        """Return the range of each of the (n, k) columns."""
        n, k = columns.shape
        whole = n - n % _SIDE_BY_SIDE
        if whole and k and not columns.flags.f_contiguous:
            wide = columns[:whole].reshape(-1, _SIDE_BY_SIDE * k)
            extremes = np.reshape([wide.min(axis=0), wide.max(axis=0)], (-1, k))
            columns = np.vstack([extremes, columns[whole:]])
        return cls(columns.min(axis=0), columns.max(axis=0))

    def is_far(self, values: Array) -> Array:
        """Return a mask of the (n, k) values that are far."""
        width = self.high - self.low
        return (values < self.low - width) | (values > self.high + width)

    def far_rows(self, values: Array) -> Array:
        """Return the positions of the rows with a far value. That is quick if there is none."""
        if not self.is_far(np.array(Range.of(values))).any():
            return np.empty(0, dtype=int)
        return np.flatnonzero(self.is_far(values).any(axis=1))

    def pull_in(self, values: Array) -> Array:
        """Move the far values to the edge of the range, and leave the others."""
        return np.where(self.is_far(values), np.clip(values, self.low, self.high), values)


class PulledIn(NamedTuple):
    """How many rows had predictions pulled in, and how far."""

    rows: int
    # For each learner weight, Σ ω |move|, in standard deviations of the labeled rows' residuals.
    distance: Array

    @classmethod
    def of(cls, moves: Array, weights: Array | None) -> PulledIn:
        """Sum the (n, k) moves of rows with these sampling weights."""
        return cls(int(moves.any(axis=1).sum()), scale_rows(np.abs(moves), weights).sum(axis=0))
