"""Clusters in two dimensions, after Cameron, Gelbach and Miller."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _support as support
from .._core.arrays import Array, scramble
from .._core.folds import Folds, RandomFolds, Route
from .._core.freedom import ScoreSpread
from .._core.groups import Ids, Scores
from .._core.labeled import Estimate
from .._core.rule import Size
from ..exceptions import DataError, OptionError
from .cluster import Cluster, cluster_factor, dimensions

_ROLES = ("first cluster", "second cluster")
_LAYERS = (_ROLES[:1], _ROLES[1:], _ROLES)
_SHIFT = np.uint64(62)  # the two bits above this say to which layer a key belongs


class TwoWay(Cluster):
    """V₁ + V₂ - V₁₂: the one-way covariance of each dimension, less that of their cells.

    The terms of all three layers travel together, in that order.
    """

    kind = support.TWO_WAY
    cluster_roles = _ROLES

    @classmethod
    def accepts(cls, cov_kwds: Mapping[str, Any], paired: bool) -> bool:
        """See `Rule`."""
        return len(dimensions(cov_kwds.get("groups"), paired)) == 2

    @property
    def label(self) -> str:
        """See `Rule`."""
        return "two-way cluster"

    def folds(self, n: int, ids: Ids) -> CrossedFolds:
        """See `Rule`."""
        return CrossedFolds([RandomFolds(n, ids, role) for role in _ROLES])

    def collect(self, values: Array, ids: Ids) -> Scores:
        """See `Rule`."""
        parts = [ids.groups(*roles).sum(values) for roles in _LAYERS]
        keys = np.concatenate([_tagged(ids.groups(*r).keys, j) for j, r in enumerate(_LAYERS)])
        order = np.argsort(keys)
        return Scores(np.vstack([part.values for part in parts])[order], keys[order])

    def scores(self, sums: Any, size: Size) -> Scores:
        """Each layer has its own small-sample factor, as in statsmodels."""
        counts = [len(layer) for layer in _layers(sums)]
        factors = [cluster_factor(n, roles, size) for n, roles in zip(counts, _LAYERS, strict=True)]
        return sums.scaled(np.repeat(factors, counts)[:, None])

    def scores_to_square(self, scores: Scores) -> Array:
        """See `Rule`."""
        return np.vstack(_layers(scores)[:2])

    def score_spreads(self, estimate: Estimate) -> list[ScoreSpread]:
        """See `Rule`."""
        return [ScoreSpread.of(layer) for layer in _layers(estimate.scores)[:2]]

    def cross(self, scores: Scores) -> Array:
        """See `Rule`."""
        cells = _layers(scores)[2]
        return -cells.T @ cells


def _tagged(keys: Array, layer: int) -> Array:
    return scramble(keys) >> np.uint64(2) | np.uint64(layer) << _SHIFT


def _layers(scores: Scores) -> list[Array]:
    assert scores.keys is not None
    return np.split(scores.values, np.searchsorted(scores.keys >> _SHIFT, [1, 2]))


@dataclass
class CrossedFolds:
    """Each dimension is dealt into K parts, and a fold is a pair of parts.

    It trains only on rows that share neither part, so no cluster is on both sides.
    """

    sides: list[RandomFolds]
    count: int = 0  # K, once drawn

    @property
    def units(self) -> Array | None:
        """See `FoldScheme`."""
        return self.sides[0].units

    def draw(self, count: int, repeats: int, rng: np.random.Generator) -> Folds:
        """See `FoldScheme`."""
        self.count, folds = count, Folds(count=count**2)
        for repeat in range(repeats):
            first, second = (side.draw(count, 1, rng).assignments[0] for side in self.sides)
            folds.assignments.append(first * count + second)
            for fold in range(count**2):
                shares = (first == fold // count) | (second == fold % count)
                if shares.all():
                    raise DataError(
                        "With clusters in two dimensions, some fold has no rows to train on that "
                        "share no cluster with it. Use more folds, or cluster on one dimension."
                    )
                folds.buffers[repeat, fold] = shares
        return folds

    def check(self, folds: Folds) -> None:
        """See `FoldScheme`."""
        raise OptionError(
            "Folds of your own cannot keep the clusters of two dimensions apart. Give folds as a "
            "count, which each dimension is dealt into."
        )

    def route(self, assignment: Array, seed: int) -> Route:
        """See `FoldScheme`."""
        first, second = np.divmod(assignment, self.count)
        return _Pair(
            self.sides[0].route(first, seed), self.sides[1].route(second, seed // 2), self.count
        )


@dataclass(frozen=True)
class _Pair:
    first: Route
    second: Route
    count: int

    def __call__(self, positions: Array, ids: Ids) -> Array:
        return self.first(positions, ids) * self.count + self.second(positions, ids)
