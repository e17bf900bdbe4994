"""The second pass over the unlabeled rows, which sums the scores of a fit on all rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

from .arrays import Array
from .blocks import Pool, RowBlock, add
from .groups import Scores
from .rule import Rule, Size
from .sandwich import Meat


class BlockSums(NamedTuple):
    """What some rows add to a fit's covariance and to its debias term."""

    sums: Any  # in the form of `Rule.sums`, or a `Meat` once independent scores are squared
    bias: Array | None = None


@dataclass(frozen=True)
class SecondPass(ABC):
    """Sums the scores of a fit on all rows, T, once the first pass has found its coefficients.

    A subclass says how a block gives its residuals. This class decides what is kept in memory.
    """

    rule: Rule
    size: Size  # of T
    basis: Array  # (d, d), that of the labeled rows
    step: Array  # (d, d), from the coordinates of the scores to those of `basis`
    keep_scores: bool  # whether the longest scores are needed for degrees of freedom

    @abstractmethod
    def sums(self, block: RowBlock) -> BlockSums:
        """Return what a block of rows adds to the scores and to the debias term."""

    def scores(self, sums: Any) -> Scores:
        """Turn sums into scores, with the rule's small-sample adjustment for T."""
        return self.rule.scores(sums, self.size)

    def run(self, labeled: BlockSums, pool: Pool | None) -> tuple[Scores, Meat | None, Any]:
        """Add the unlabeled rows to the sums of the `labeled` ones.

        Returns
        -------
        scores : Scores
            In the coordinates of `basis`. If rows are independent, only the labeled rows' scores
            are here, since only those will be added to the scores of another fit.
        rest : Meat or None
            If rows are independent, the summed squares of the unlabeled rows' scores.
        bias : ndarray of shape (d,), or None
            The sum of `BlockSums.bias` over all rows.
        """
        sums, bias, rest = labeled.sums, labeled.bias, None
        unlabeled = None if pool is None else pool.total(self)
        if unlabeled is not None:
            bias = add(bias, unlabeled.bias)
            if self.rule.independent:
                rest = unlabeled.sums
            else:
                sums = add(sums, unlabeled.sums)
        return self.scores(sums).mapped(self.step), rest, bias

    def __call__(self, block: RowBlock) -> BlockSums:
        if self.rule.independent:
            return block.total(self._squared)
        # Cutting the block into pieces would not pay, since its clusters would have to be rejoined.
        return self.sums(block)

    def _squared(self, block: RowBlock) -> BlockSums:
        """Return a block's sums with its scores squared, so that they need not be kept."""
        sums, bias = self.sums(block)
        scores = self.scores(sums).values
        return BlockSums(Meat.of(scores, self.basis, self.step, self.keep_scores), bias)
