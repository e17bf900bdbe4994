"""The third fit: least squares of the predictions on T, the labeled and unlabeled rows together."""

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
    """What T says of the part of the blended predictions that its line misses."""

    bias: Array  # the debias term
    scores: Scores  # c, in the coordinates of L's basis
    rest: Meat | None  # the sums of further terms, which share nothing with a labeled row
    unit_leverage: (
        Array  # positions of the rows with leverage 1 in T, where the labeled ones come first
    )


class FullSampleFit(Protocol):
    """A fit of the predictions on T."""

    coefficients: Array  # (d, k), a column per learner
    unlabeled: int

    def curvature(self, lam: Array) -> Curvature:
        """Blend the learners with these weights, and take out the line."""


def curvature_bias(projection: Projection, resid: Array) -> Array:
    """Σ p_i h_i r_i, in the coordinates of `projection.basis`."""
    return projection.q.T @ scale_rows(projection.leverage * resid, projection.root)


class InMemoryFit:
    """The fit from all rows at once. `predictions` and `ids` have the labeled rows first."""

    def __init__(
        self, labeled_fit: LeastSquares, projection: Projection, predictions: Array, ids: Ids
    ) -> None:
        self.rule, self.projection, self.ids = labeled_fit.rule, projection, ids
        self.step = linalg.solve_triangular(labeled_fit.projection.basis, projection.basis)
        self.coefficients, self.resid = projection.regress(predictions)
        self.unlabeled = len(predictions) - len(labeled_fit.resid)

    def curvature(self, lam: Array) -> Curvature:
        """See `FullSampleFit`."""
        projection, resid = self.projection, self.resid @ lam
        scores = self.rule.whole(projection, resid, self.ids, self.rule.size(projection, self.ids))
        bias = projection.basis @ curvature_bias(projection, resid)
        return Curvature(bias, scores.mapped(self.step), None, projection.unit_leverage)


@dataclass(frozen=True)
class MomentsIn:
    """Sums a block's moments alone, after any `change`."""

    basis: Array
    change: Callable[[RowBlock], RowBlock] | None = None

    @cached_property
    def _direct(self) -> bool:
        return is_well_conditioned(self.basis)

    def __call__(self, block: RowBlock) -> Moments:
        return block.total(self._of_piece)

    def _of_piece(self, piece: RowBlock) -> Moments:
        piece = piece if self.change is None else self.change(piece)
        moments = Moments.direct if self._direct else Moments.of
        return moments(self.basis, piece.exog, piece.predictions, piece.weights)


class StreamedFit:
    """The fit from two passes over the unlabeled rows, of which `moments` is the first."""

    def __init__(
        self,
        labeled_fit: LeastSquares,
        labeled: RowBlock,
        pool: Pool | None,
        moments: Moments | None,
        keep_scores: bool = False,
    ) -> None:
        basis = self.basis = labeled_fit.projection.basis
        self.rule, self.labeled, self.pool, self.keep_scores = (
            labeled_fit.rule,
            labeled,
            pool,
            keep_scores,
        )
        both = add(Moments.of(basis, labeled.exog, labeled.predictions, labeled.weights), moments)
        self.step, coordinates = both.solve()
        self.coefficients = basis @ coordinates
        self.size, self.unlabeled = Size(both.size, len(basis)), both.size - len(labeled)

    def curvature(self, lam: Array) -> Curvature:
        """See `FullSampleFit`."""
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
        labeled = second_pass.sums_of(projection, resid, self.labeled.ids)
        scores, rest, bias = second_pass.run(labeled, self.pool)
        return Curvature(projection.basis @ bias, scores, rest, projection.unit_leverage)


@dataclass(frozen=True)
class _CurvaturePass(SecondPass):
    """Sums the scores of what the linear fit on T leaves of the blended predictions."""

    lam: Array  # (k,), the learners' weights
    coef: Array  # (d,), proj_T(f) @ lam

    @cached_property
    def _maps(self) -> Array:
        """The basis of T beside the coefficients, so that one product reads the rows once."""
        return np.column_stack([self.basis @ self.step, self.coef])

    def evaluate(self, block: RowBlock) -> tuple[Projection, Array]:
        """Return the block as a part of T, and its residuals."""
        both, root = times(block.exog, self._maps), root_of(block.weights)
        projection = Projection(self._maps[:, :-1], scale_rows(both[:, :-1], root), root)
        return projection, block.predictions.dot(self.lam) - both[:, -1]

    def sums(self, block: RowBlock) -> BlockSums:
        return self.sums_of(*self.evaluate(block), block.ids)

    def sums_of(self, projection: Projection, resid: Array, ids: Ids) -> BlockSums:
        return BlockSums(self.rule.sums(projection, resid, ids), curvature_bias(projection, resid))
