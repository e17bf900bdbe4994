"""The rows that the estimators read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Sums = TypeVar("Sums")
_PIECE_NUMBERS = 100_000


@dataclass(frozen=True)
class Block:
    """Some rows, labeled or not, without their outcomes."""

    exog: Array  # (n, d)
    predictions: Array  # (n, k), a column per learner
    features: Array  # (n, m), read only to compare labeled with unlabeled rows
    positions: Array  # (n,), counting only the usable rows of their table
    weights: Array | None = None  # sampling weights
    clusters: Array | None = None  # uint64 keys

    def __len__(self) -> int:
        return len(self.exog)

    def take(self, rows: Array | slice) -> Block:
        """Select rows."""
        weights, clusters = (None if a is None else a[rows] for a in (self.weights, self.clusters))
        always = self.exog[rows], self.predictions[rows], self.features[rows], self.positions[rows]
        return Block(*always, weights, clusters)

    def total(self, summarise: Callable[[Block], Sums]) -> Sums:
        """`add` up `summarise` over pieces that are small enough for the processor's cache."""
        step = piece_rows(self.exog.shape[1])
        pieces = (self.take(slice(i, i + step)) for i in range(0, len(self), step))
        return reduce(add, map(summarise, pieces))


class Pool(Protocol):
    """Unlabeled rows, which can only be summed over, a block at a time."""

    @property
    def size(self) -> int:
        """The number of rows before any are dropped."""

    def total(self, summarise: Callable[[Block], Sums]) -> Sums | None:
        """`add` up `summarise` over all blocks; None if there are no rows."""


def piece_rows(columns: int) -> int:
    """As many rows as stay in the processor's cache."""
    return max(1024, _PIECE_NUMBERS // max(columns, 1))


def add(left: Any, right: Any) -> Any:
    """Combine two partial sums: named tuples by field, with None as zero."""
    if left is None or right is None:
        return right if left is None else left
    if isinstance(left, tuple):
        return type(left)(*map(add, left, right))
    return left + right


def uniform(positions: Array, seed: int) -> Array:
    """A number in [0, 1) per position, the same however the rows are cut into blocks.

    This is the output function of the SplitMix64 generator.
    """
    z = positions.astype(np.uint64)
    z *= np.uint64(0x9E3779B97F4A7C15)
    z += np.uint64(seed)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z ^= z >> np.uint64(shift)
        z *= np.uint64(factor)
    z ^= z >> np.uint64(31)
    return (z >> np.uint64(11)) * 2.0**-53
