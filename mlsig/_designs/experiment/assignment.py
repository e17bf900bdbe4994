"""How units, which are rows or whole clusters, were dealt into arms within blocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core.arrays import Array, scale_rows
from ..._core.groups import Groups, Scores

_LUMPED = 10  # units of a block, at most, that may become one term


@dataclass(frozen=True)
class Assignment:
    """Each unit's arm and block, both numbered from 0."""

    arms: Array
    blocks: Array

    @cached_property
    def counts(self) -> Array:
        """(blocks, arms)."""
        width = int(self.arms.max()) + 1
        cells = np.bincount(self.blocks * width + self.arms, None, (self.blocks.max() + 1) * width)
        return cells.reshape(-1, width)

    @property
    def cells(self) -> Array:
        """Each unit's combination of block and arm."""
        return self.blocks * self.counts.shape[1] + self.arms

    @property
    def shares(self) -> Array:
        """(blocks, arms)."""
        return self.counts / self.counts.sum(axis=1, keepdims=True)

    @property
    def has_small_blocks(self) -> bool:
        """Whether blocks are too small for dummies, as matched pairs are, or too many.

        A held-out dummy is noisy: in blocks of 10 units it widens standard errors by a tenth.
        """
        blocks = len(self.counts)
        return blocks > 100 or (blocks >= 10 and len(self.arms) < 30 * blocks)

    @property
    def df(self) -> int:
        """The independent terms that `centred` leaves, less 1."""
        return max(1, len(self.arms) - self.counts.size + len(self.counts) - 1)

    @property
    def effective_df(self) -> float:
        """Welch's for the arms' means under equal variances: few, if some arm is small."""
        sizes = self.counts.sum(axis=0)
        return min(self.df, float((1 / sizes).sum() ** 2 / (1 / sizes**2 / (sizes - 1)).sum()))

    def centred(self, scores: Scores) -> Scores:
        """Terms, one per unit, without what the blocks' fixed numbers in each arm rule out.

        Each is moved by its block's mean less its cell's, and the spread within a cell of m units
        in a block of n is scaled by √((1 - 1/n) / (1 - 1/m)), which makes the variance unbiased. A
        cell of one unit has no spread. Its block then becomes one term, as a matched pair does, or
        if large stays as it is. Both err on the wide side.
        """
        values, sizes = scores.values, self.counts.sum(axis=1)
        totals = Groups(np.arange(len(sizes)), self.blocks).sum(values).values[self.blocks]
        sums = Groups(np.arange(self.counts.size), self.cells).sum(values).values[self.cells]
        n, m = sizes[self.blocks], self.counts.ravel()[self.cells]
        factor = np.sqrt((1 - 1 / n) / (1 - 1 / np.maximum(m, 2)))
        moved = scale_rows(values - scale_rows(sums, 1 / m), factor) + scale_rows(totals, 1 / n)
        thin = (self.counts.min(axis=1) < 2)[self.blocks]
        first = ~pd.Index(self.blocks).duplicated()
        moved[thin] = np.where((n <= _LUMPED)[:, None], scale_rows(totals, first), values)[thin]
        return Scores(moved, scores.keys)

    def within_blocks(self, values: Array) -> Array:
        """Each unit's values less their means in its block."""
        return values - Groups(np.arange(len(self.counts)), self.blocks).mean(values)[self.blocks]

    def imbalance(self, columns: Array) -> Array:
        """For each column, a bound on the chance of so uneven a deal, adjusted for their number.

        It compares the arms' ranks, and the ranks' distances from the middle, within blocks.
        Bernstein's inequality stands in for the normal law, whose tail is far too thin for a rare
        category in a small arm.
        """
        ranks = pd.DataFrame(columns).rank().to_numpy() / (len(columns) + 1)
        values, sizes = np.hstack([ranks, np.abs(ranks - 0.5)]), self.counts.sum(axis=1)
        values = self.within_blocks(values)
        varies = np.abs(values).max(axis=0) > 1e-9
        varies[len(ranks.T) :] &= ((ranks > ranks.min(axis=0)) & (ranks < ranks.max(axis=0))).any(0)
        arms = range(self.counts.shape[1] if self.counts.shape[1] > 2 else 1)
        bounds = np.ones(len(varies))
        for arm in arms:
            share, own = self.shares[self.blocks, arm], values[:, varies]
            gap = np.abs(own[self.arms == arm].sum(axis=0))
            variance = (share * (1 - share) * (sizes / (sizes - 1))[self.blocks]) @ own**2
            largest = np.abs(scale_rows(own, np.maximum(share, 1 - share))).max(axis=0)
            bound = 2 * np.exp(-(gap**2) / 2 / (variance + largest * gap / 3))
            bounds[varies] = np.minimum(bounds[varies], bound * len(arms) * varies.sum())
        return bounds.reshape(2, -1).min(axis=0)
