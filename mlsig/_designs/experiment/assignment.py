"""How units were assigned to arms within blocks, and what that implies for the variance.

A *unit* is a row, or a whole cluster if clusters were assigned. A *cell* is the units of one block
that are in one arm. An experiment without blocks counts as one block.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core.arrays import Array, scale_rows
from ..._core.groups import Groups, Scores

_LARGEST_POOLED_BLOCK = 10  # the most units whose scores `centred` may sum into one


@dataclass(frozen=True)
class Assignment:
    """Each unit's arm and block, both numbered from 0."""

    arms: Array  # (units,)
    blocks: Array  # (units,)

    @cached_property
    def counts(self) -> Array:
        """The number of units in each cell, with shape (blocks, arms)."""
        n_arms = int(self.arms.max()) + 1
        n_cells = (self.blocks.max() + 1) * n_arms
        return np.bincount(self.blocks * n_arms + self.arms, minlength=n_cells).reshape(-1, n_arms)

    @property
    def cells(self) -> Array:
        """The number of each unit's cell, which is its position in ``counts.ravel()``."""
        return self.blocks * self.counts.shape[1] + self.arms

    @property
    def shares(self) -> Array:
        """Each arm's fraction of the units in each block, with shape (blocks, arms)."""
        return self.counts / self.counts.sum(axis=1, keepdims=True)

    @property
    def has_small_blocks(self) -> bool:
        """Whether the blocks are too small for dummies, as matched pairs are, or too many.

        A dummy's coefficient is noisy out of fold: in blocks of 10 units it widens standard errors
        by a tenth.
        """
        n_blocks = len(self.counts)
        return n_blocks > 100 or (n_blocks >= 10 and len(self.arms) < 30 * n_blocks)

    @property
    def df(self) -> int:
        """The degrees of freedom that `centred` leaves: units - cells + blocks - 1."""
        return max(1, len(self.arms) - self.counts.size + len(self.counts) - 1)

    @property
    def effective_df(self) -> float:
        """Welch's degrees of freedom for the arms' means under equal variances, `df` at most."""
        sizes = self.counts.sum(axis=0)
        return min(self.df, float((1 / sizes).sum() ** 2 / (1 / sizes**2 / (sizes - 1)).sum()))

    def centred(self, scores: Scores) -> Scores:
        """Remove from the scores the variation that blocking rules out.

        Each block has a set number of units in each arm, so the differences between its cells'
        mean scores add nothing to the variance. In a cell of m units within a block of n, the
        score s of a unit becomes::

            (s - cell mean) √((1 - 1/n) / (1 - 1/m)) + block mean

        The factor makes the variance unbiased. A cell of one unit has no spread to measure. The
        scores of its block are then summed into one, as for a matched pair, or are left as they
        are if the block is large. Both choices are conservative.

        Parameters
        ----------
        scores : Scores
            One score for each unit, with values of shape (units, d). The result has that shape too.
        """
        values = scores.values
        block_sums = Groups(np.arange(len(self.counts)), self.blocks).sum(values).values
        cell_sums = Groups(np.arange(self.counts.size), self.cells).sum(values).values

        # Each of these has an entry for every unit.
        block_sum, cell_sum = block_sums[self.blocks], cell_sums[self.cells]
        n = self.counts.sum(axis=1)[self.blocks]
        m = self.counts.ravel()[self.cells]
        factor = np.sqrt((1 - 1 / n) / (1 - 1 / np.maximum(m, 2)))
        within_cell = values - scale_rows(cell_sum, 1 / m)
        centred = scale_rows(within_cell, factor) + scale_rows(block_sum, 1 / n)

        # To pool a block, its first unit takes the sum, and the others get 0.
        is_first_in_block = ~pd.Index(self.blocks).duplicated()
        pooled = scale_rows(block_sum, is_first_in_block)
        fallback = np.where((n <= _LARGEST_POOLED_BLOCK)[:, None], pooled, values)
        needs_fallback = (self.counts.min(axis=1) < 2)[self.blocks]
        centred[needs_fallback] = fallback[needs_fallback]
        return Scores(centred, scores.keys)

    def within_blocks(self, values: Array) -> Array:
        """Return each unit's values less their means in its block."""
        return values - Groups(np.arange(len(self.counts)), self.blocks).mean(values)[self.blocks]

    def balance_pvalues(self, columns: Array) -> Array:
        """Test whether each column differs between the arms more than random assignment allows.

        A column gives two statistics, both centred within blocks: its ranks, for location, and
        their distances from the middle, for spread. If g is the absolute sum of one over an arm,
        V the variance of that sum, and c the most that one unit can move it, then Bernstein's
        inequality bounds the chance of so large a sum by::

            2 exp(-g² / (2 (V + c g / 3)))

        The normal law would not do, since its tail is far too thin for a rare category in a small
        arm.

        Parameters
        ----------
        columns : ndarray of shape (units, k)

        Returns
        -------
        ndarray of shape (k,)
            Each column's smallest bound, with a Bonferroni adjustment for all tests of all columns.
        """
        n_columns = columns.shape[1]
        ranks = pd.DataFrame(columns).rank().to_numpy() / (len(columns) + 1)
        statistics = self.within_blocks(np.hstack([ranks, np.abs(ranks - 0.5)]))
        is_tested = np.abs(statistics).max(axis=0) > 1e-9
        # With only two values, a test of spread would repeat the test of location.
        has_middle_values = ((ranks > ranks.min(axis=0)) & (ranks < ranks.max(axis=0))).any(axis=0)
        is_tested[n_columns:] &= has_middle_values
        tested = statistics[:, is_tested]

        n_arms = self.counts.shape[1]
        n_tested_arms = n_arms if n_arms > 2 else 1  # the second of two arms mirrors the first
        block_sizes = self.counts.sum(axis=1)
        finite_population_factor = (block_sizes / (block_sizes - 1))[self.blocks]
        pvalues = np.ones(len(is_tested))
        for arm in range(n_tested_arms):
            share = self.shares[self.blocks, arm]
            gap = np.abs(tested[self.arms == arm].sum(axis=0))
            variance = (share * (1 - share) * finite_population_factor) @ tested**2
            largest_move = np.abs(scale_rows(tested, np.maximum(share, 1 - share))).max(axis=0)
            bound = 2 * np.exp(-(gap**2) / 2 / (variance + largest_move * gap / 3))
            adjusted = bound * n_tested_arms * is_tested.sum()
            pvalues[is_tested] = np.minimum(pvalues[is_tested], adjusted)
        return pvalues.reshape(2, -1).min(axis=0)
