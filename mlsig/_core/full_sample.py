"""The full-sample fit: least squares of the predictions f on the regressors, over all rows.

L is the labeled rows, and T is all rows, labeled or not. `crossfit.py` defines p, h, proj_T and
res_T, and shows where this fit enters the estimator.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from .arrays import Array, root_of, scale_rows, times
from .blocks import Pool, RowBlock, add
from .groups import Ids, Scores
from .labeled import LeastSquares
from .projection import Moments, Projection, is_well_conditioned
from .rule import Size
from .sandwich import Meat
from .second_pass import BlockSums, SecondPass


class Curvature(NamedTuple):
    """What r = res_T(f) λ, the part of the blend that the regressors miss, adds to an estimate."""

    bias: Array  # (d,), the debias term Σ_T p_i h_i r_i, on the scale of the coefficients
    scores: Scores  # the scores c of r, in the coordinates of L's basis
    # The summed squares of any scores that are not in `scores`. Those can be squared at once,
    # because they share no row or cluster with a labeled row's score.
    rest: Meat | None
    # Positions in T, whose labeled rows come first, of rows with leverage 1 there.
    unit_leverage: Array


class FullSampleFit(Protocol):
    """A fit of the predictions on T."""

    coefficients: Array  # (d, k), proj_T(f), with a column per learner
    unlabeled: int  # the number of unlabeled rows that were used

    def curvature(self, lam: Array) -> Curvature:
        """Return the scores and debias term of res_T(f) λ, for (k,) learner weights `lam`."""


def curvature_bias(projection: Projection, resid: Array) -> Array:
    """Return the (d,) debias term Σ p_i h_i resid_i, in the coordinates of `projection.basis`."""
    return projection.q.T @ scale_rows(projection.leverage * resid, projection.root)


class InMemoryFit:
    """The full-sample fit, from rows that are all in memory.

    `projection` is that of T. It, the (rows of T, k) `predictions` and `ids` have the labeled rows
    first.
    """

    def __init__(
        self, labeled_fit: LeastSquares, projection: Projection, predictions: Array, ids: Ids
    ) -> None:
        self.rule = labeled_fit.rule
        self.projection = projection
        self.ids = ids
        # (d, d), from the coordinates of T's basis to those of L's.
        self.step = linalg.solve_triangular(labeled_fit.projection.basis, projection.basis)
        self.coefficients, self.resid = projection.regress(predictions)
        self.unlabeled = len(predictions) - len(labeled_fit.resid)

    def curvature(self, lam: Array) -> Curvature:
        """Return the scores and debias term of res_T(f) λ, for (k,) learner weights `lam`."""
        projection = self.projection
        resid = self.resid @ lam
        scores = self.rule.scores_of_block(
            projection, resid, self.ids, self.rule.size(projection, self.ids)
        )
        bias = projection.basis @ curvature_bias(projection, resid)
        return Curvature(bias, scores.mapped(self.step), None, projection.unit_leverage)


@dataclass(frozen=True)
class MomentsIn:
    """Computes a block's `Moments` in the coordinates of `basis`, after applying any `change`."""

    basis: Array
    change: Callable[[RowBlock], RowBlock] | None = None

    @cached_property
    def _is_well_conditioned(self) -> bool:
        return is_well_conditioned(self.basis)

    def __call__(self, block: RowBlock) -> Moments:
        return block.total(self._of_piece)

    def _of_piece(self, piece: RowBlock) -> Moments:
        piece = piece if self.change is None else self.change(piece)
        moments = Moments.direct if self._is_well_conditioned else Moments.of
        return moments(self.basis, piece.exog, piece.predictions, piece.weights)


class StreamedFit:
    """The full-sample fit, from two passes over unlabeled rows that need not fit in memory.

    The caller makes the first pass, whose result is `moments`, and that gives the coefficients.
    `curvature` makes the second, since the scores depend on those coefficients and on λ.
    """

    def __init__(
        self,
        labeled_fit: LeastSquares,
        labeled: RowBlock,
        pool: Pool | None,
        moments: Moments | None,
        keep_scores: bool = False,
    ) -> None:
        basis = self.basis = labeled_fit.projection.basis
        self.rule = labeled_fit.rule
        self.labeled = labeled
        self.pool = pool
        self.keep_scores = keep_scores
        labeled_moments = Moments.of(basis, labeled.exog, labeled.predictions, labeled.weights)
        all_moments = add(labeled_moments, moments)
        self.step, coordinates = all_moments.solve()
        self.coefficients = basis @ coordinates
        self.size = Size(all_moments.size, len(basis))
        self.unlabeled = all_moments.size - len(labeled)

    def curvature(self, lam: Array) -> Curvature:
        """Read the unlabeled rows again, and return the scores and debias term of res_T(f) λ.

        Of the rows with leverage 1 in T, only the labeled ones are reported.
        """
        second_pass = _CurvaturePass(
            self.rule,
            self.size,
            self.basis,
            self.step,
            self.keep_scores,
            lam,
            self.coefficients @ lam,
        )
        projection, resid = second_pass.evaluate(self.labeled)
        labeled_sums = second_pass.sums_of(projection, resid, self.labeled.ids)
        scores, rest, bias = second_pass.run(labeled_sums, self.pool)
        return Curvature(projection.basis @ bias, scores, rest, projection.unit_leverage)


@dataclass(frozen=True)
class _CurvaturePass(SecondPass):
    """Sums the scores and the debias term of the residuals res_T(f) λ."""

    learner_weights: Array  # (k,), λ
    coef: Array  # (d,), proj_T(f) λ

    @cached_property
    def _basis_and_coef(self) -> Array:
        """The basis of T beside the coefficients, so that one product reads the rows once."""
        return np.column_stack([self.basis @ self.step, self.coef])

    def evaluate(self, block: RowBlock) -> tuple[Projection, Array]:
        """Return the block's rows of the projection on T, and their (n,) residuals."""
        product = times(block.exog, self._basis_and_coef)
        whitened_exog, linear_predictor = product[:, :-1], product[:, -1]
        root = root_of(block.weights)
        projection = Projection(self._basis_and_coef[:, :-1], scale_rows(whitened_exog, root), root)
        return projection, block.predictions.dot(self.learner_weights) - linear_predictor

    def sums(self, block: RowBlock) -> BlockSums:
        """Return what a block adds to the scores and to the debias term."""
        return self.sums_of(*self.evaluate(block), block.ids)

    def sums_of(self, projection: Projection, resid: Array, ids: Ids) -> BlockSums:
        """Return those sums for a block that has already been through `evaluate`."""
        return BlockSums(self.rule.sums(projection, resid, ids), curvature_bias(projection, resid))
