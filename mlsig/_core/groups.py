"""Rows grouped by their ids, and sums by group."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .arrays import Array, scale_rows, scramble

_BATCH = 1 << 20  # numbers per batch of equally sized groups


@dataclass(frozen=True)
class Scores:
    """A vector per row or per group. Adding two joins the groups that they share.

    Without keys they are per row, and the shorter one covers the first rows of the longer.
    """

    values: Array  # (m, d)
    keys: Array | None = None  # (m,), sorted

    def __add__(self, other: Scores) -> Scores:
        if self.keys is not None and other.keys is not None:
            groups = Groups.of(np.r_[self.keys, other.keys])
            return groups.sum(np.vstack([self.values, other.values]))
        short, long = sorted((self.values, other.values), key=len)
        total = long.copy(order="K")
        total[: len(short)] += short
        return Scores(total)

    def scaled(self, factor: Array | float) -> Scores:
        """Multiply by a number, or by a column of them."""
        return self if np.all(factor == 1) else Scores(self.values * factor, self.keys)

    def mapped(self, matrix: Array) -> Scores:
        """Apply a matrix to each vector."""
        return Scores((matrix @ self.values.T).T, self.keys)


@dataclass(frozen=True)
class Groups:
    """The group of each row."""

    keys: Array  # (G,), sorted
    codes: Array  # (n,), positions in `keys`

    @classmethod
    def of(cls, keys: Array) -> Groups:
        """Group rows by key."""
        codes, distinct = pd.factorize(keys, sort=True)  # several times faster than np.unique
        return cls(distinct, codes)

    def __len__(self) -> int:
        return len(self.keys)

    def sum(self, values: Array) -> Scores:
        """Sum the rows of each group."""
        sums = [np.bincount(self.codes, column, len(self)) for column in values.T]
        return Scores(np.array(sums).reshape(-1, len(self)).T, self.keys)

    def mean(self, values: Array) -> Array:
        """Average a vector, or the rows of a matrix, over each group."""
        sums = np.bincount(self.codes, values) if values.ndim == 1 else self.sum(values).values
        return scale_rows(sums, 1 / np.bincount(self.codes))

    def per_group(self, values: Array) -> Array:
        """For each group, the value in one of its rows."""
        found = np.empty(len(self), dtype=values.dtype)
        found[self.codes] = values
        return found

    def hold_constant(self, values: Array) -> bool:
        """Whether the rows of each group share one value."""
        return bool((self.per_group(values)[self.codes] == values).all())

    def batches(self, width: int) -> Iterator[tuple[Array, Array]]:
        """Yield (groups, their rows) for groups of one size, for stacked linear algebra."""
        order = np.argsort(self.codes, kind="stable")
        sizes = np.bincount(self.codes)
        starts = np.cumsum(sizes) - sizes
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            step = max(1, _BATCH // (size * width))
            for first in range(0, len(alike), step):
                batch = alike[first : first + step]
                yield batch, order[starts[batch, None] + np.arange(size)]


@dataclass(frozen=True)
class GroupRoots:
    """A matrix by group, the rows of a long group replaced by their triangular QR factor.

    That keeps each group's cross-products in no more room than either its rows or its Gram
    matrix would take.
    """

    keys: Array  # (n,)
    matrix: Array  # (n, width)

    @classmethod
    def of(cls, groups: Groups, matrix: Array) -> GroupRoots:
        """Compress rows."""
        width, keys, parts = matrix.shape[1], [], []
        for batch, members in groups.batches(width):
            part = matrix[members]
            if part.shape[1] > width:
                part = np.asarray(np.linalg.qr(part, mode="r"))
            keys.append(np.repeat(groups.keys[batch], part.shape[1]))
            parts.append(part.reshape(-1, width))
        return cls(np.concatenate(keys), np.vstack(parts))

    def __add__(self, other: GroupRoots) -> GroupRoots:
        groups = Groups.of(np.r_[self.keys, other.keys])
        return self.of(groups, np.vstack([self.matrix, other.matrix]))


@dataclass(frozen=True)
class Ids:
    """The ids of some rows as uint64 keys, by their role: a cluster, a time, or an effect."""

    keys: dict[str, Array] = field(default_factory=dict)
    _grouped: dict[tuple[str, ...], Groups] = field(default_factory=dict, repr=False)

    def __getitem__(self, role: str) -> Array:
        return self.keys[role]

    def groups(self, *roles: str) -> Groups:
        """The rows that share all of these ids."""
        if roles not in self._grouped:
            self._grouped[roles] = Groups.of(combined([self[role] for role in roles]))
        return self._grouped[roles]

    def joined(self, keys: dict[str, Array]) -> Ids:
        """With further roles."""
        return Ids(self.keys | keys, dict(self._grouped))

    def take(self, rows: Array | slice) -> Ids:
        """Select rows."""
        return Ids({role: keys[rows] for role, keys in self.keys.items()})


def combined(keys: Sequence[Array]) -> Array:
    """One key for each combination of several."""
    joint = keys[0]
    for other in keys[1:]:
        joint = scramble(joint) + other
    return joint
