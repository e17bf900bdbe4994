"""Dealing labeled rows into folds, and sending unlabeled rows to a fold's models.

An assignment gives each row the number of the fold that holds it out, or -1 if it only trains.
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

Route = Callable[[Array, Ids], Array]  # from unlabeled rows' positions and ids to their folds


@dataclass
class Folds:
    """An assignment per repeat, and the rows that a fold leaves out of training besides its own."""

    assignments: list[Array] = field(default_factory=list)
    buffers: dict[tuple[int, int], Array] = field(default_factory=dict)  # by repeat and fold
    count: int = 0  # per repeat, if the last folds may hold no labeled row
    notes: list[Note] = field(default_factory=list)


class FoldScheme(Protocol):
    """Folds in which no row depends on those that its models were trained on."""

    @property
    def units(self) -> Array | None:
        """Each row's number among the sets that stay whole, for splitters that take groups."""

    def draw(self, count: int, repeats: int, rng: np.random.Generator) -> Folds:
        """Deal the rows."""

    def check(self, folds: Folds) -> None:
        """Refuse the user's folds, or add notes to them, if outcomes could leak."""

    def route(self, assignment: Array, seed: int) -> Route:
        """The rule that treats unlabeled rows as this assignment did the labeled ones."""


class RandomFolds:
    """Rows, or whole clusters, at random."""

    def __init__(self, n: int, ids: Ids, role: str | None = None) -> None:
        self.n, self.ids, self.role = n, ids, role
        # Numbered by first appearance, so that renaming the clusters changes nothing.
        self.units = None if role is None else pd.factorize(ids[role])[0]

    def draw(self, count: int, repeats: int, rng: np.random.Generator) -> Folds:
        """See `FoldScheme`."""
        return Folds([random_folds(self.n, count, self.units, rng) for _ in range(repeats)])

    def check(self, folds: Folds) -> None:
        """See `FoldScheme`."""
        if self.role is not None:
            require_whole(folds, self.ids.groups(self.role), "cluster")

    def route(self, assignment: Array, seed: int) -> Route:
        """By position; a row whose cluster has labeled rows joins that cluster."""
        sizes = np.bincount(assignment[assignment >= 0])
        spread = _Spread(sizes.cumsum() / sizes.sum(), seed)
        if self.role is None:
            return spread
        clusters = self.ids.groups(self.role)
        return _Joining(spread, self.role, clusters.keys, clusters.per_group(assignment))


@dataclass(frozen=True)
class _Spread:
    edges: Array  # cumulative shares of the folds
    seed: int

    def __call__(self, positions: Array, ids: Ids) -> Array:
        return np.searchsorted(self.edges[:-1], uniform(positions, self.seed), side="right")


@dataclass(frozen=True)
class _Joining:
    otherwise: Route
    role: str
    keys: Array  # sorted
    folds: Array

    def __call__(self, positions: Array, ids: Ids) -> Array:
        at = np.searchsorted(self.keys, ids[self.role]).clip(max=len(self.keys) - 1)
        known = self.keys[at] == ids[self.role]
        return np.where(known, self.folds[at], self.otherwise(positions, ids))


def random_folds(n: int, folds: int, units: Array | None, rng: np.random.Generator) -> Array:
    """Deal rows, or whole clusters numbered by `units`, into folds of equal count."""
    count, noun = (n, "labeled row") if units is None else (int(units.max()) + 1, "cluster")
    require_enough(count, folds, noun)
    assignment = rng.permutation(count) % folds
    return assignment if units is None else assignment[units]


def require_enough(count: int, folds: int, noun: str) -> None:
    """Refuse more folds than there are things to put in them."""
    if count < folds:
        raise DataError(
            f"{counted(count, noun)} cannot fill {folds} folds. Use folds={count} or fewer, "
            f"or more {noun}s."
        )


def require_whole(folds: Folds, groups: Groups, noun: str) -> None:
    """Refuse folds that divide a group."""
    for assignment in folds.assignments:
        apart = groups.per_group(assignment)[groups.codes] != assignment
        if divided := len(np.unique(groups.codes[apart])):
            raise OptionError(
                f"folds divides {counted(divided, noun)} among folds, so outcomes would leak "
                f"into their own {noun}'s predictions. Keep {noun}s whole (GroupKFold), or give "
                "folds as a count."
            )
