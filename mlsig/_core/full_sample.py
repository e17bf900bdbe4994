"""The third fit: least squares of the predictions on T, the labeled and unlabeled rows together."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg

from .arrays import Array, root_of, scale_rows, times
from .blocks import Block, Pool, add
from .groups import Ids, Scores
from .labeled import LeastSquares
from .projection import Moments, Projection, is_well_conditioned
from .rule import Rule, Size
from .sandwich import Meat


class Curvature(NamedTuple):
    """What T says of the part of the blended predictions that its line misses."""

    bias: Array  # the debias term
    scores: Scores  # c, in the coordinates of L's basis
    rest: Meat | None  # the sums of further terms, which share nothing with a labeled row
    lone: Array  # positions of the rows with leverage 1 in T, where the labeled ones come first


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
        return Curvature(bias, scores.mapped(self.step), None, projection.lone)


@dataclass(frozen=True)
class MomentsIn:
    """Sums a block's moments alone, after any `change`."""

    basis: Array
    change: Callable[[Block], Block] | None = None

    @cached_property
    def _direct(self) -> bool:
        return is_well_conditioned(self.basis)

    def __call__(self, block: Block) -> Moments:
        return block.total(self._of_piece)

    def _of_piece(self, piece: Block) -> Moments:
        piece = piece if self.change is None else self.change(piece)
        moments = Moments.direct if self._direct else Moments.of
        return moments(self.basis, piece.exog, piece.predictions, piece.weights)


class StreamedFit:
    """The fit from two passes over the unlabeled rows, of which `moments` is the first."""

    def __init__(
        self,
        labeled_fit: LeastSquares,
        labeled: Block,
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
        rule, labeled = self.rule, self.labeled
        line = self.coefficients @ lam
        read = _SecondPass(rule, self.size, self.basis, self.step, lam, line, self.keep_scores)
        projection, resid = read.evaluate(labeled)
        bias, sums = curvature_bias(projection, resid), rule.sums(projection, resid, labeled.ids)
        rest = None
        if self.pool is not None and (found := self.pool.total(read)) is not None:
            bias = bias + found.bias
            sums, rest = (sums, found.sums) if rule.independent else (sums + found.sums, None)
        scores = rule.scores(sums, self.size).mapped(self.step)
        return Curvature(projection.basis @ bias, scores, rest, projection.lone)


class _SecondSums(NamedTuple):
    bias: Array
    sums: Any  # the rule's, or a `Meat` if its terms are independent


@dataclass(frozen=True)
class _SecondPass:
    rule: Rule
    size: Size
    basis: Array  # of L
    step: Array  # from that basis to T's
    lam: Array
    line: Array  # proj_T(f) @ lam
    keep_scores: bool

    @cached_property
    def _maps(self) -> Array:
        """T's basis beside the line, so that the rows are read once."""
        return np.column_stack([self.basis @ self.step, self.line])

    def evaluate(self, block: Block) -> tuple[Projection, Array]:
        """The block as a part of T, and its residuals from the line."""
        both, root = times(block.exog, self._maps), root_of(block.weights)
        projection = Projection(self._maps[:, :-1], scale_rows(both[:, :-1], root), root)
        return projection, block.predictions.dot(self.lam) - both[:, -1]

    def __call__(self, block: Block) -> _SecondSums:
        """Sum over a block. Joining groups across pieces would cost more than it saves."""
        return block.total(self._sum) if self.rule.independent else self._sum(block)

    def _sum(self, block: Block) -> _SecondSums:
        projection, resid = self.evaluate(block)
        sums = self.rule.sums(projection, resid, block.ids)
        if self.rule.independent:
            scores = self.rule.scores(sums, self.size).values
            sums = Meat.of(scores, self.basis, self.step, self.keep_scores)
        return _SecondSums(curvature_bias(projection, resid), sums)
