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
# The rows are grouped in three layers: by the first dimension, by the second, and by their cells.
_LAYERS = (_ROLES[:1], _ROLES[1:], _ROLES)
_SHIFT = np.uint64(62)  # a key's two highest bits say to which layer it belongs


class TwoWay(Cluster):
    """V₁ + V₂ - V₁₂: the one-way covariance of each dimension, less that of their cells.

    One `Scores` holds the scores of all three layers, in that order, so that they can be added over
    blocks like those of any other rule.
    """

    kind = support.TWO_WAY
    cluster_roles = _ROLES

    @classmethod
    def accepts(cls, cov_kwds: Mapping[str, Any], paired: bool) -> bool:
        """Return whether `groups` has two dimensions."""
        return len(dimensions(cov_kwds.get("groups"), paired)) == 2

    @property
    def label(self) -> str:
        """The covariance in a few words."""
        return "two-way cluster"

    def folds(self, n: int, ids: Ids) -> CrossedFolds:
        """Return folds that share no cluster of either dimension with their training rows."""
        return CrossedFolds([RandomFolds(n, ids, role) for role in _ROLES])

    def collect(self, values: Array, ids: Ids) -> Scores:
        """Sum (n, d) values over the groups of each layer, and stack the three layers."""
        groupings = [ids.groups(*roles) for roles in _LAYERS]
        sums = np.vstack([groups.sum(values).values for groups in groupings])
        keys = np.concatenate(
            [_tagged(groups.keys, layer) for layer, groups in enumerate(groupings)]
        )
        order = np.argsort(keys)
        return Scores(sums[order], keys[order])

    def scores(self, sums: Any, size: Size) -> Scores:
        """Give each layer the small-sample factor for its own G, as statsmodels does."""
        counts = [len(layer) for layer in _layers(sums)]
        factors = [cluster_factor(n, roles, size) for n, roles in zip(counts, _LAYERS, strict=True)]
        return sums.scaled(np.repeat(factors, counts)[:, None])

    def scores_to_square(self, scores: Scores) -> Array:
        """Return the scores of both dimensions, whose outer products make V₁ + V₂."""
        return np.vstack(_layers(scores)[:2])

    def score_spreads(self, estimate: Estimate) -> list[ScoreSpread]:
        """Return a source of degrees of freedom for each of the two dimensions."""
        return [ScoreSpread.of(layer) for layer in _layers(estimate.scores)[:2]]

    def cross(self, scores: Scores) -> Array:
        """Return -V₁₂, since V₁ + V₂ counts the products within a cell twice."""
        cells = _layers(scores)[2]
        return -cells.T @ cells


def _tagged(keys: Array, layer: int) -> Array:
    """Hash keys to 62 bits, and put the layer's number above those so that keys sort by layer."""
    return scramble(keys) >> np.uint64(2) | np.uint64(layer) << _SHIFT


def _layers(scores: Scores) -> list[Array]:
    """Split stacked scores into those of the first dimension, the second, and the cells."""
    assert scores.keys is not None
    return np.split(scores.values, np.searchsorted(scores.keys >> _SHIFT, [1, 2]))


@dataclass
class CrossedFolds:
    """Folds for two-way clusters, where each dimension is dealt into K parts.

    A fold is a pair of parts, one from each dimension. It trains only on rows that share neither
    part, so no cluster is both trained on and predicted.
    """

    sides: list[RandomFolds]  # one for each dimension
    count: int = 0  # K, once drawn

    @property
    def units(self) -> Array | None:
        """The number of each row's cluster in the first dimension."""
        return self.sides[0].units

    def draw(self, count: int, repeats: int, rng: np.random.Generator) -> Folds:
        """Deal each dimension into `count` parts, and return the folds that their pairs make."""
        self.count = count
        folds = Folds(count=count**2)
        for repeat in range(repeats):
            first, second = (side.draw(count, 1, rng).assignments[0] for side in self.sides)
            folds.assignments.append(first * count + second)
            for fold in range(count**2):
                shares_a_part = (first == fold // count) | (second == fold % count)
                if shares_a_part.all():
                    raise self._nothing_to_train_on()
                folds.buffers[repeat, fold] = shares_a_part
        return folds

    def _nothing_to_train_on(self) -> DataError:
        advice = "Cluster on one dimension."
        if all(len(self.sides[0].ids.groups(role)) > self.count for role in _ROLES):
            advice = "Use more folds, or cluster on one dimension."
        return DataError(
            "With clusters in two dimensions, some fold has no rows to train on that share no "
            f"cluster with it. {advice}"
        )

    def check(self, folds: Folds) -> None:
        """Refuse any folds that the user gave."""
        raise OptionError(
            "Folds of your own cannot keep the clusters of two dimensions apart. Give folds as a "
            "count, which each dimension is dealt into."
        )

    def route(self, assignment: Array, seed: int) -> Route:
        """Send each unlabeled row to a part in each dimension, and so to the fold of that pair."""
        first, second = np.divmod(assignment, self.count)
        return _CrossedRoute(
            self.sides[0].route(first, seed), self.sides[1].route(second, seed // 2), self.count
        )


@dataclass(frozen=True)
class _CrossedRoute:
    """Combines a route in each dimension, of `count` parts, into the number of a fold."""

    first: Route
    second: Route
    count: int

    def __call__(self, positions: Array, ids: Ids) -> Array:
        return self.first(positions, ids) * self.count + self.second(positions, ids)
