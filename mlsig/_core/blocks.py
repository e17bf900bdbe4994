"""Rows in blocks, and sums over them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Protocol, TypeVar

from .arrays import Array, piece_rows
from .groups import Ids

Sums = TypeVar("Sums")
OFFSET_COLUMN = "offset"  # the key of a Poisson model's offset in `RowBlock.named`


@dataclass(frozen=True)
class RowBlock:
    """Some rows, labeled or not, without their outcomes."""

    exog: Array  # (n, d)
    predictions: Array  # (n, k), a column per learner
    features: Array  # (n, m), read only to compare labeled with unlabeled rows
    positions: Array  # (n,), counting only the usable rows of their table
    weights: Array | None  # sampling weights
    ids: Ids
    # Per-row inputs that a model reads by name, such as the offset. Each has shape (n,).
    named: Mapping[str, Array] = field(default_factory=dict)
    raw: Callable[[], Any] | None = None  # their variables, for the one pass that asks

    def __len__(self) -> int:
        return len(self.exog)

    def take(self, rows: Array | slice) -> RowBlock:
        """Select rows."""
        weights = None if self.weights is None else self.weights[rows]
        always = self.exog[rows], self.predictions[rows], self.features[rows], self.positions[rows]
        named = {name: values[rows] for name, values in self.named.items()}
        return RowBlock(*always, weights, self.ids.take(rows), named)

    def total(self, summarise: Callable[[RowBlock], Sums]) -> Sums:
        """`add` up `summarise` over pieces that are small enough for the processor's cache."""
        step = piece_rows(self.exog.shape[1])
        pieces = (self.take(slice(i, i + step)) for i in range(0, len(self), step))
        return reduce(add, map(summarise, pieces))


class Pool(Protocol):
    """Unlabeled rows, which can only be summed over, a block at a time."""

    @property
    def size(self) -> int:
        """The number of rows before any are dropped."""

    def total(self, summarise: Callable[[RowBlock], Sums]) -> Sums | None:
        """`add` up `summarise` over all blocks; None if there are no rows."""


@dataclass(frozen=True)
class MappedPool:
    """A pool whose blocks are changed as they are read."""

    pool: Pool
    change: Callable[[RowBlock], RowBlock]

    @property
    def size(self) -> int:
        """See `Pool`."""
        return self.pool.size

    def total(self, summarise: Callable[[RowBlock], Sums]) -> Sums | None:
        """See `Pool`."""
        return self.pool.total(_Composed(self.change, summarise))


@dataclass(frozen=True)
class _Composed:
    change: Callable[[RowBlock], RowBlock]
    summarise: Callable[[RowBlock], Any]

    def __call__(self, block: RowBlock) -> Any:
        return self.summarise(self.change(block))


def add(left: Any, right: Any) -> Any:
    """Combine two partial sums: named tuples by field, with None as zero."""
    if left is None or right is None:
        return right if left is None else left
    if isinstance(left, tuple):
        return type(left)(*map(add, left, right))
    return left + right
