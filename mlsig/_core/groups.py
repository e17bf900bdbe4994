"""Rows grouped by their ids, and sums by group."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .arrays import Array, scale_rows, scramble

_BATCH = 1 << 20  # about how many numbers a batch of equally sized groups holds


@dataclass(frozen=True)
class Scores:
    """The contribution of each row, or each group of rows, to the error of an estimate.

    Adding two sets of scores sums those that have the same key. Without keys the scores are per
    row, and the shorter set belongs to the first rows of the longer.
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
        """Multiply the scores by a number, or each by its entry in an (m, 1) column."""
        return self if np.all(factor == 1) else Scores(self.values * factor, self.keys)

    def mapped(self, matrix: Array) -> Scores:
        """Return ``matrix @ s`` for each score s, as in a change of coordinates."""
        return Scores((matrix @ self.values.T).T, self.keys)


@dataclass(frozen=True)
class Groups:
    """A partition of n rows into G groups."""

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
        """Sum an (n, d) matrix over the rows of each group, which gives G scores."""
        sums = [np.bincount(self.codes, column, len(self)) for column in values.T]
        return Scores(np.array(sums).reshape(-1, len(self)).T, self.keys)

    def mean(self, values: Array) -> Array:
        """Average a vector, or the rows of a matrix, over each group."""
        sums = np.bincount(self.codes, values) if values.ndim == 1 else self.sum(values).values
        return scale_rows(sums, 1 / np.bincount(self.codes))

    def per_group(self, values: Array) -> Array:
        """Return a value for each group, taken from one of its rows."""
        group_values = np.empty(len(self), dtype=values.dtype)
        group_values[self.codes] = values
        return group_values

    def is_constant_within(self, values: Array) -> bool:
        """Return whether the values are constant within every group."""
        return bool((self.per_group(values)[self.codes] == values).all())

    def batches(self, width: int) -> Iterator[tuple[Array, Array]]:
        """Yield batches of groups of equal size, so that linear algebra can run on a stack of them.

        Parameters
        ----------
        width : int
            How many numbers the caller holds per row, which sets the size of a batch.

        Yields
        ------
        groups : ndarray of shape (b,)
            The positions of the groups in `keys`.
        rows : ndarray of shape (b, size)
            The positions of each group's rows.
        """
        order = np.argsort(self.codes, kind="stable")
        sizes = np.bincount(self.codes)
        starts = np.cumsum(sizes) - sizes
        for size in np.unique(sizes):
            same_size = np.flatnonzero(sizes == size)
            step = max(1, _BATCH // (size * width))
            for first in range(0, len(same_size), step):
                batch = same_size[first : first + step]
                yield batch, order[starts[batch, None] + np.arange(size)]


@dataclass(frozen=True)
class GroupRoots:
    """A matrix whose rows are compressed so that only each group's cross-products are kept.

    A group with more rows than columns is replaced by its triangular QR factor. So it takes no more
    room than either its rows or its Gram matrix would.
    """

    keys: Array  # (m,), the group of each row of `matrix`
    matrix: Array  # (m, width)

    @classmethod
    def of(cls, groups: Groups, matrix: Array) -> GroupRoots:
        """Compress an (n, width) matrix, group by group."""
        width = matrix.shape[1]
        keys, compressed = [], []
        for batch, members in groups.batches(width):
            stack = matrix[members]
            if stack.shape[1] > width:
                stack = np.asarray(np.linalg.qr(stack, mode="r"))
            keys.append(np.repeat(groups.keys[batch], stack.shape[1]))
            compressed.append(stack.reshape(-1, width))
        return cls(np.concatenate(keys), np.vstack(compressed))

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
        """Return the groups of rows that agree in all of these ids."""
        if roles not in self._grouped:
            self._grouped[roles] = Groups.of(combined([self[role] for role in roles]))
        return self._grouped[roles]

    def joined(self, keys: dict[str, Array]) -> Ids:
        """Return these ids together with those of further roles."""
        return Ids(self.keys | keys, dict(self._grouped))

    def take(self, rows: Array | slice) -> Ids:
        """Return the ids of the selected rows."""
        return Ids({role: keys[rows] for role, keys in self.keys.items()})


def combined(keys: Sequence[Array]) -> Array:
    """Hash several keys per row into one key for their combination."""
    joint = keys[0]
    for other in keys[1:]:
        joint = scramble(joint) + other
    return joint
