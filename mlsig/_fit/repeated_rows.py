"""Noticing that the unlabeled rows include the labeled ones, from their values alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._core.arrays import Array, scramble
from .._core.blocks import RowBlock

_PROBES = 200  # the number of labeled rows that are looked for
_SLOT_BITS = 16  # the leading bits of a hash, by which most rows are ruled out at once
# However common a row's values are, independent rows repeat them exactly once with a probability
# of about 1/e at most. So discrete data, which match all the time, raise no alarm.
_ONCE_BY_CHANCE = 0.4
_LEVEL = 1e-6


@dataclass(frozen=True)
class RowSearch:
    """Counts how often each of some labeled rows occurs in a block."""

    order: Array  # the positions of the columns, with the most varied first
    slots: list[Array]  # after each column, the leading bits of the probes' hashes so far
    keys: Array  # the probes' sorted, distinct hashes of all columns

    @classmethod
    def among(cls, labeled: RowBlock) -> RowSearch:
        """Choose probes that are spread evenly over the labeled rows."""
        probes = labeled.take(slice(None, None, -(-len(labeled) // _PROBES)))
        columns = _columns(probes)
        order = np.argsort([-len(np.unique(column)) for column in columns], kind="stable")
        hashes, slots = np.zeros(len(probes), dtype=np.uint64), []
        for j in order:
            hashes = _extended(hashes, columns[j])
            slots.append(_slot(hashes))
        return cls(order, slots, np.unique(hashes))

    def __call__(self, block: RowBlock) -> Array:
        columns = _columns(block)
        rows: Array | slice = slice(None)
        hashes = np.zeros(len(block), dtype=np.uint64)
        for j, slots in zip(self.order, self.slots, strict=True):
            hashes = _extended(hashes, columns[j][rows])
            is_taken = np.zeros(1 << _SLOT_BITS, dtype=bool)
            is_taken[slots] = True
            kept = np.flatnonzero(is_taken[_slot(hashes)])
            hashes, rows = hashes[kept], kept if isinstance(rows, slice) else rows[kept]
        found = np.searchsorted(self.keys[:-1], hashes)
        return np.bincount(found[self.keys[found] == hashes], minlength=len(self.keys))

    def are_repeated(self, labeled: RowBlock, unlabeled_counts: Array) -> bool:
        """Return whether too many rows that occur once among the labeled occur once more."""
        counts = unlabeled_counts[self(labeled) == 1]
        once = int((counts == 1).sum())
        return bool(once and special.bdtrc(once - 1, len(counts), _ONCE_BY_CHANCE) < _LEVEL)


def _columns(block: RowBlock) -> list[Array]:
    numbers = [*block.exog.T, *block.features.T, *block.predictions.T, *block.named.values()]
    return [*numbers, *block.ids.keys.values()]


def _extended(hashes: Array, column: Array) -> Array:
    """Hash one more column. Numbers count to single precision, since a file may round them."""
    if column.dtype.kind == "f":
        with np.errstate(over="ignore"):
            column = (column.astype(np.float32) + np.float32(0)).view(np.uint32)  # -0 becomes 0
    return scramble(hashes ^ column)


def _slot(hashes: Array) -> Array:
    return (hashes >> np.uint64(64 - _SLOT_BITS)).view(np.int64)
