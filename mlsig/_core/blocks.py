"""Blocks of rows, and sums over them, so that the unlabeled rows need not fit in memory."""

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
    positions: Array  # (n,), each row's position among the usable rows of its table
    weights: Array | None  # (n,), the sampling weights
    ids: Ids
    # Per-row inputs that a model reads by name, such as the offset. Each has shape (n,).
    named: Mapping[str, Array] = field(default_factory=dict)
    # Returns the rows' variables as a table. It is set only in the one pass that asks for them.
    raw: Callable[[], Any] | None = None

    def __len__(self) -> int:
        return len(self.exog)

    def take(self, rows: Array | slice) -> RowBlock:
        """Return a block of the selected rows, without `raw`."""
        return RowBlock(
            exog=self.exog[rows],
            predictions=self.predictions[rows],
            features=self.features[rows],
            positions=self.positions[rows],
            weights=None if self.weights is None else self.weights[rows],
            ids=self.ids.take(rows),
            named={name: values[rows] for name, values in self.named.items()},
        )

    def total(self, summarise: Callable[[RowBlock], Sums]) -> Sums:
        """Apply `summarise` to pieces that fit in the processor's cache, and `add` the results."""
        step = piece_rows(self.exog.shape[1])
        pieces = (self.take(slice(i, i + step)) for i in range(0, len(self), step))
        return reduce(add, map(summarise, pieces))


class Pool(Protocol):
    """Unlabeled rows, which can only be summed over, a block at a time."""

    @property
    def size(self) -> int:
        """The number of rows before any are dropped."""

    def total(self, summarise: Callable[[RowBlock], Sums]) -> Sums | None:
        """Apply `summarise` to each block and `add` the results, or return None without rows."""


@dataclass(frozen=True)
class MappedPool:
    """A pool whose blocks are changed as they are read."""

    pool: Pool
    change: Callable[[RowBlock], RowBlock]

    @property
    def size(self) -> int:
        """The number of rows before any are dropped."""
        return self.pool.size

    def total(self, summarise: Callable[[RowBlock], Sums]) -> Sums | None:
        """Apply `change` and then `summarise` to each block, and `add` the results."""
        return self.pool.total(_Composed(self.change, summarise))


@dataclass(frozen=True)
class _Composed:
    """Applies `change` and then `summarise`. Unlike a closure, it can be pickled."""

    change: Callable[[RowBlock], RowBlock]
    summarise: Callable[[RowBlock], Any]

    def __call__(self, block: RowBlock) -> Any:
        return self.summarise(self.change(block))


def add(left: Any, right: Any) -> Any:
    """Add two partial sums. Named tuples are added field by field, and None counts as zero."""
    if left is None:
        return right
    if right is None:
        return left
    if isinstance(left, tuple):
        return type(left)(*map(add, left, right))
    return left + right
