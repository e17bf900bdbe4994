"""Unlabeled rows in a Dask frame. Predictions stay on the workers, which return summaries."""

from __future__ import annotations

from collections.abc import Callable
from itertools import accumulate
from typing import Any, NamedTuple

import dask

from .._core.blocks import RowBlock
from .._parallel import with_sklearn_config
from .changes import Contents
from .scan import PredictionCache, Scanner, checked, merge, total_of

_FAN_IN = 8  # the number of partial sums that one task adds up


class DaskPool:
    """A `Pool` that scans each partition of a Dask frame, under whichever scheduler is active."""

    def __init__(self, table: Any, columns: list[Any], scanner: Scanner) -> None:
        columns = list(dict.fromkeys([*columns, *scanner.reader.argument_columns()]))
        self.partitions = table[columns or list(table.columns[:1])].to_delayed()
        self.scanner = _boxed(scanner)
        # A row's fold follows from its position among the usable rows of the whole frame, so each
        # partition has to know how many usable rows come before it.
        counts = dask.compute(
            *(dask.delayed(_count)(self.scanner, partition) for partition in self.partitions)
        )
        sizes, usable = zip(*counts, strict=True)
        self.size = sum(sizes)
        self.last_contents = Contents(self.size, checked(merge(usable)))
        self.first_positions = list(accumulate(usable[:-1], initial=0))
        self.caches: list[Any] = [{} for _ in self.partitions]

    def total(self, summarise: Callable[[RowBlock], Any]) -> Any:
        """Return the sum of `summarise` over all blocks, or None if no row is usable.

        Raise a DataError if the frame has changed since the last pass.
        """
        boxed_summarise = _boxed(summarise)
        scan_partition = dask.delayed(with_sklearn_config(_scan))
        partitions = zip(self.partitions, self.first_positions, self.caches, strict=True)
        scans = dask.persist(
            *(
                scan_partition(self.scanner, partition, first_position, boxed_summarise, cache)
                for partition, first_position, cache in partitions
            )
        )
        self.caches = [scan[1] for scan in scans]
        sums = [scan[0] for scan in scans]
        while len(sums) > 1:
            groups = (sums[i : i + _FAN_IN] for i in range(0, len(sums), _FAN_IN))
            sums = [dask.delayed(merge)(group) for group in groups]
        total = checked(sums[0].compute())
        total.contents.refuse_change(self.last_contents)
        self.last_contents = total.contents
        return total.sums


class _PassTotal(NamedTuple):
    """The sums that a pass was asked for, and a summary of the rows that it read."""

    sums: Any
    contents: Contents


class _Box:
    """Keeps Dask from taking a dataclass apart in search of collections."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _boxed(content: Any) -> Any:
    """Return a delayed `_Box`, which tasks receive with its content untouched."""
    return dask.delayed(_Box(content), traverse=False)


def _count(scanner: _Box, partition: Any) -> tuple[int, Any]:
    """Return a partition's number of rows, and its number of usable rows or a `RowProblem`."""
    return len(partition), scanner.content.count(partition)


def _scan(
    scanner: _Box, partition: Any, first_position: int, summarise: _Box, cache: PredictionCache
) -> tuple[Any, PredictionCache]:
    """Return a partition's `_PassTotal` or a `RowProblem`, and its predictions for later passes."""

    def summarise_block(block: RowBlock) -> _PassTotal:
        n_given = len(scanner.content.reader.given)
        return _PassTotal(summarise.content(block), Contents.of(block, n_given))

    cache = dict(cache)  # a task must not change its inputs
    blocks = scanner.content.blocks(partition, first_position, cache, may_reorder=True)
    total = total_of(blocks, summarise_block)
    return merge([total, _PassTotal(None, Contents(rows=len(partition)))]), cache
