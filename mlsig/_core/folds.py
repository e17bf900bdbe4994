"""Dealing labeled rows into folds, and choosing the fold whose models predict each unlabeled row.

An assignment is an (n,) array that gives each labeled row the number of the fold that holds it out,
or -1 if the row is only trained on.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pandas as pd

from .._messages import Note, counted
from ..exceptions import DataError, OptionError
from .arrays import Array, uniform
from .groups import Groups, Ids

# Takes the positions and ids of unlabeled rows, and returns the fold of each.
Route = Callable[[Array, Ids], Array]


@dataclass
class Folds:
    """The folds of every repeat of cross-fitting."""

    assignments: list[Array] = field(default_factory=list)  # one per repeat
    # By repeat and fold, the rows that are left out of training besides the fold's own.
    buffers: dict[tuple[int, int], Array] = field(default_factory=dict)
    count: int = 0  # the number of folds per repeat, given if the last may hold no labeled row
    notes: list[Note] = field(default_factory=list)

    @property
    def per_repeat(self) -> int:
        """The number of folds in each repeat."""
        return self.count or int(self.assignments[0].max()) + 1


class FoldScheme(Protocol):
    """A way to make folds so that no row depends on the rows that its models were trained on."""

    @property
    def units(self) -> Array | None:
        """Each row's group number, if groups must stay whole. Splitters take it as groups."""

    def draw(self, count: int, repeats: int, rng: np.random.Generator) -> Folds:
        """Deal the labeled rows into `count` folds, `repeats` times."""

    def check(self, folds: Folds) -> None:
        """Refuse the user's folds, or add notes to them, if outcomes could leak."""

    def route(self, assignment: Array, seed: int) -> Route:
        """Return the function that gives unlabeled rows folds in keeping with this assignment."""


class RandomFolds:
    """Deals n rows into folds at random, or whole clusters if `role` names their id."""

    def __init__(self, n: int, ids: Ids, role: str | None = None) -> None:
        self.n = n
        self.ids = ids
        self.role = role
        # Numbered by first appearance, so that renaming the clusters changes nothing.
        self.units = None if role is None else pd.factorize(ids[role])[0]

    def draw(self, count: int, repeats: int, rng: np.random.Generator) -> Folds:
        """Deal the rows or clusters into `count` folds, afresh for each repeat."""
        return Folds([random_folds(self.n, count, self.units, rng) for _ in range(repeats)])

    def check(self, folds: Folds) -> None:
        """Refuse the user's folds if they divide a cluster."""
        if self.role is not None:
            advice = "Keep clusters whole (GroupKFold), or give folds as a count."
            require_whole(folds, self.ids.groups(self.role), "cluster", advice)

    def route(self, assignment: Array, seed: int) -> Route:
        """Send an unlabeled row to its cluster's fold if it has one, and otherwise at random."""
        sizes = np.bincount(assignment[assignment >= 0])
        at_random = _RandomRoute(sizes.cumsum() / sizes.sum(), seed)
        if self.role is None:
            return at_random
        clusters = self.ids.groups(self.role)
        return _ClusterRoute(at_random, self.role, clusters.keys, clusters.per_group(assignment))


@dataclass(frozen=True)
class _RandomRoute:
    """Draws each row's fold from its position, with chances in proportion to the folds' sizes."""

    edges: Array  # cumulative shares of the folds
    seed: int

    def __call__(self, positions: Array, ids: Ids) -> Array:
        return np.searchsorted(self.edges[:-1], uniform(positions, self.seed), side="right")


@dataclass(frozen=True)
class _ClusterRoute:
    """Sends each row to the fold that holds out the labeled rows of its cluster."""

    otherwise: Route  # for the rows of clusters that have no labeled row
    role: str
    keys: Array  # of the labeled clusters, sorted
    folds: Array  # the fold of each of those clusters

    def __call__(self, positions: Array, ids: Ids) -> Array:
        index = np.searchsorted(self.keys, ids[self.role]).clip(max=len(self.keys) - 1)
        has_labeled_rows = self.keys[index] == ids[self.role]
        return np.where(has_labeled_rows, self.folds[index], self.otherwise(positions, ids))


def random_folds(n: int, folds: int, units: Array | None, rng: np.random.Generator) -> Array:
    """Deal rows, or whole clusters numbered by `units`, into folds of equal count."""
    if units is None:
        count, noun = n, "labeled row"
    else:
        count, noun = int(units.max()) + 1, "cluster"
    require_enough(count, folds, noun)
    assignment = rng.permutation(count) % folds
    return assignment if units is None else assignment[units]


def require_enough(count: int, folds: int, noun: str) -> None:
    """Refuse more folds than there are things to put in them."""
    if count < folds:
        raise DataError(
            f"{counted(count, noun)} cannot fill {folds} folds. Use folds={count}, or more {noun}s."
        )


def require_whole(folds: Folds, groups: Groups, noun: str, advice: str) -> None:
    """Refuse folds that divide a group."""
    for assignment in folds.assignments:
        misplaced = groups.per_group(assignment)[groups.codes] != assignment
        if divided := len(np.unique(groups.codes[misplaced])):
            raise OptionError(
                f"folds divides {counted(divided, noun)} among folds, so outcomes would leak "
                f"into their own {noun}'s predictions. {advice}"
            )
