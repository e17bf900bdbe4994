"""A test of whether labeled and unlabeled rows come from one population."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._core.arrays import Array, scale_rows
from .._core.blocks import RowBlock
from .._core.groups import Scores
from .._core.rule import Rule
from .._sample.pool import share_to_read

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # its multiples spread evenly over any periodic order


class ShiftSums(NamedTuple):
    """Weighted sums of v = (1, standardised columns, their absolute values)."""

    plain: Array  # rows: sums of w v, w v^2, w^2 v and w^2 v^2
    by_term: Scores | None  # of w v, unless rows are independent


@dataclass(frozen=True)
class ShiftTest:
    """Compares the mean and spread of each column in L, under L's weights, with those in T."""

    center: Array
    scale: Array
    share: float  # of the unlabeled rows that are read
    rule: Rule  # which rows depend on each other

    @classmethod
    def around(cls, labeled: RowBlock, pool_size: int, rule: Rule) -> ShiftTest:
        """Standardise by the labeled rows."""
        columns = _columns(labeled)
        center, scale = columns.mean(axis=0), columns.std(axis=0)
        varies = scale > 1e-12 * np.abs(center)
        scale = np.where(varies, scale, np.abs(center) + 1)
        return cls(center, scale, share_to_read(len(labeled), pool_size), rule)

    def __call__(self, block: RowBlock) -> ShiftSums | None:
        """Sum over a block of unlabeled rows."""
        if self.share < 1:
            spread = block.positions.astype(np.uint64) * _GOLDEN
            block = block.take(np.flatnonzero(spread < np.uint64(self.share * 2.0**64)))
        if not len(block):
            return None
        v, w = self._values(block), _weights(block) / self.share
        by_term = None if self.rule.independent else self.rule.collect(scale_rows(v, w), block.ids)
        return ShiftSums(_plain(v, w), by_term)

    def _values(self, block: RowBlock) -> Array:
        z = (_columns(block) - self.center) / self.scale
        return np.column_stack([np.ones(len(z)), z, np.abs(z)])

    def pvalues(self, labeled: RowBlock, fit_weights: Array | None, rest: ShiftSums) -> Array:
        """A p-value per column (design, features, predictions), adjusted for their number."""
        v, w = self._values(labeled), _weights(labeled)
        first, second, *_ = _plain(v, w) + rest.plain
        total, mean = first[0], first / first[0]
        own = w if fit_weights is None else fit_weights
        contrast = own / own.sum() - w / total
        scores = scale_rows(v - mean, contrast)
        gap = scores.sum(axis=0) - (rest.plain[0] - mean * rest.plain[0, 0]) / total

        cross, squares = rest.plain[2:] / total**2
        rule, df = self.rule, self.rule.df(labeled.ids, len(v) - 1)
        if rest.by_term is None:
            variance = (scores**2).sum(axis=0) + squares - 2 * mean * cross + mean**2 * cross[0]
        else:
            sums = rest.by_term.values
            outside = Scores((sums[:, :1] * mean - sums) / total, rest.by_term.keys)
            both = rule.collect(scores, labeled.ids) + outside
            own = rule.scores_to_square(both)
            variance = np.diag(own.T @ own + rule.cross(both))
        # Labeled rows that miss a column's long tail understate its variance; all rows do not.
        pooled = (second / total - mean**2) * (contrast @ contrast + cross[0])
        error = np.sqrt(np.maximum(np.maximum(variance, pooled), 1e-18))
        pvalues = 2 * special.stdtr(df, -np.abs(gap / error)[1:])
        return np.minimum(1, pvalues.reshape(2, -1).min(axis=0) * len(pvalues))


def _columns(block: RowBlock) -> Array:
    parts = [block.exog.T, *block.named.values(), block.features.T, block.predictions.T]
    return np.vstack(parts).T


def _weights(block: RowBlock) -> Array:
    return np.ones(len(block)) if block.weights is None else block.weights


def _plain(v: Array, w: Array) -> Array:
    powers = v, v * v
    return np.array([factor @ power for factor in (w, w * w) for power in powers])
