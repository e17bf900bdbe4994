"""A test of whether labeled and unlabeled rows come from one population.

L is the labeled rows, U the unlabeled rows, and T all rows. The k columns that are compared are
the regressors, features and given predictions. With z for a row's columns, standardised by their
mean and standard deviation in L, each row has the vector v = (1, z, |z|) of length 1 + 2k. A shift
in a column's mean shows in z, and a shift in its spread shows in |z|. w is a row's sampling weight.
"""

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

# 2^64 over the golden ratio. Its multiples modulo 2^64 spread evenly, so the rows that they select
# are a fair sample even if the data have a periodic order.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class ShiftSums(NamedTuple):
    """The sums over unlabeled rows that the test needs."""

    moments: Array  # (4, 1 + 2k): the sums of w v, w v^2, w^2 v and w^2 v^2
    group_scores: Scores | None  # sums of w v by cluster or period; None if rows are independent

    def constant_columns(self) -> Array:
        """Return a (k,) mask of the columns that have one value in all these rows."""
        k = self.moments.shape[1] // 2
        mean, mean_square = self.moments[:2, 1 : 1 + k] / self.moments[0, 0]
        return mean_square - mean**2 <= 1e-10 * mean_square


@dataclass(frozen=True)
class ShiftTest:
    """Compares the mean and spread of each column in L, under L's weights, with those in T."""

    center: Array  # (k,)
    scale: Array  # (k,)
    share: float  # the share of the unlabeled rows that are read; a large pool is thinned
    rule: Rule  # says which rows depend on each other

    @classmethod
    def standardised_by(cls, labeled: RowBlock, pool_size: int, rule: Rule) -> ShiftTest:
        """Return a test that standardises the columns by their mean and spread in L."""
        columns = _compared_columns(labeled)
        center, scale = columns.mean(axis=0), columns.std(axis=0)
        varies = scale > 1e-12 * np.abs(center)
        scale = np.where(varies, scale, np.abs(center) + 1)
        return cls(center, scale, share_to_read(len(labeled), pool_size), rule)

    def __call__(self, block: RowBlock) -> ShiftSums | None:
        """Return the sums over a block of unlabeled rows, or None if thinning leaves no row."""
        if self.share < 1:
            hashed = block.positions.astype(np.uint64) * _GOLDEN
            block = block.take(np.flatnonzero(hashed < np.uint64(self.share * 2.0**64)))
        if not len(block):
            return None
        values = self._values(block)
        weights = _weights(block) / self.share  # the rows that are read stand for all the others
        group_sums = None
        if not self.rule.independent:
            group_sums = self.rule.collect(scale_rows(values, weights), block.ids)
        return ShiftSums(_moments(values, weights), group_sums)

    def _values(self, block: RowBlock) -> Array:
        """Return v = (1, z, |z|) for each row, as a (rows, 1 + 2k) array."""
        z = (_compared_columns(block) - self.center) / self.scale
        np.clip(z, -1e100, 1e100, out=z)  # so that the squares of failure codes stay finite
        return np.column_stack([np.ones(len(z)), z, np.abs(z)])

    def pvalues(self, labeled: RowBlock, fit_weights: Array | None, unlabeled: ShiftSums) -> Array:
        """Test each column for a shift in its mean or its spread.

        Let W = Σ_T w, let m = Σ_T w v / W, and let a be the fit's weights, scaled to sum to 1 over
        L. The difference between the means of v in L and in T is a sum of one score per row,

            Σ_L a v - m  =  Σ_L (a - w / W) (v - m)  -  Σ_U (w / W) (v - m).

        Each element is divided by its standard error, which `rule` gives from those scores, and is
        compared with Student's t.

        Parameters
        ----------
        labeled : RowBlock
            The n labeled rows.
        fit_weights : (n,) array or None
            The weights of the labeled fit. None stands for the sampling weights.
        unlabeled : ShiftSums
            The total of this test's sums over all blocks of U.

        Returns
        -------
        (k,) array
            For each column, the smaller of its two p-values, times 2k (Bonferroni), and at most 1.
        """
        values = self._values(labeled)
        weights = _weights(labeled)
        sum_wv, sum_wv2, *_ = _moments(values, weights) + unlabeled.moments
        total_weight = sum_wv[0]  # since v starts with 1
        mean = sum_wv / total_weight
        if fit_weights is None:
            fit_weights = weights
        contrast = fit_weights / fit_weights.sum() - weights / total_weight
        scores = scale_rows(values - mean, contrast)
        unlabeled_wv = unlabeled.moments[0]
        difference = scores.sum(axis=0) - (unlabeled_wv - mean * unlabeled_wv[0]) / total_weight

        # The sums over U of (w / W)^2 v and of (w / W)^2 v^2.
        w2v, w2v2 = unlabeled.moments[2:] / total_weight**2
        rule = self.rule
        df = rule.df(labeled.ids, len(values) - 1)
        if unlabeled.group_scores is None:
            variance = (scores**2).sum(axis=0) + w2v2 - 2 * mean * w2v + mean**2 * w2v[0]
        else:
            group_sums = unlabeled.group_scores.values
            unlabeled_scores = Scores(
                (group_sums[:, :1] * mean - group_sums) / total_weight, unlabeled.group_scores.keys
            )
            all_scores = rule.collect(scores, labeled.ids) + unlabeled_scores
            to_square = rule.scores_to_square(all_scores)
            variance = np.diag(to_square.T @ to_square + rule.cross(all_scores))
        # Labeled rows that miss a column's long tail understate its variance. So the variance is
        # at least what it would be if every row had the variance of v in T.
        pooled_variance = (sum_wv2 / total_weight - mean**2) * (contrast @ contrast + w2v[0])
        std_err = np.sqrt(np.maximum(np.maximum(variance, pooled_variance), 1e-18))
        pvalues = 2 * special.stdtr(df, -np.abs(difference / std_err)[1:])
        return np.minimum(1, pvalues.reshape(2, -1).min(axis=0) * len(pvalues))


def _compared_columns(block: RowBlock) -> Array:
    """Return the regressors, named columns, features and predictions as a (rows, k) array."""
    columns = [block.exog.T, *block.named.values(), block.features.T, block.predictions.T]
    return np.vstack(columns).T


def _weights(block: RowBlock) -> Array:
    return np.ones(len(block)) if block.weights is None else block.weights


def _moments(values: Array, weights: Array) -> Array:
    """Return the sums of w v, w v^2, w^2 v and w^2 v^2, as the four rows of an array."""
    squares = values * values
    squared_weights = weights * weights
    return np.array(
        [weights @ values, weights @ squares, squared_weights @ values, squared_weights @ squares]
    )
