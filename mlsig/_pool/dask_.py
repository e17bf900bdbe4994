"""Unlabeled rows in a Dask frame. Rows and predictions stay on the workers."""

from __future__ import annotations

from collections.abc import Callable
from itertools import accumulate
from typing import Any

import dask

from .._core.rows import Block
from .scan import Memo, Scanner, checked, merge, total_of

_FAN_IN = 8


class DaskPool:
    """Scans each partition, under whichever scheduler is active."""

    def __init__(self, table: Any, columns: list[Any], scanner: Scanner) -> None:
        columns = list(dict.fromkeys([*columns, *scanner.reader.named_columns()]))
        self.parts = table[columns or list(table.columns[:1])].to_delayed()
        self.scanner = _opaque(scanner)
        # A row's fold follows from its place among the usable rows, as in the whole frame.
        counted = dask.compute(*(dask.delayed(_count)(self.scanner, part) for part in self.parts))
        sizes, usable = zip(*counted, strict=True)
        checked(merge(usable))
        self.size, self.starts = sum(sizes), list(accumulate(usable[:-1], initial=0))
        self.memos: list[Any] = [{} for _ in self.parts]

    def total(self, summarise: Callable[[Block], Any]) -> Any:
        """See `Pool`."""
        task = _opaque(summarise)
        scans = dask.persist(
            *(
                dask.delayed(_scan)(self.scanner, part, start, task, memo)
                for part, start, memo in zip(self.parts, self.starts, self.memos, strict=True)
            )
        )
        self.memos = [scan[1] for scan in scans]
        sums = [scan[0] for scan in scans]
        while len(sums) > 1:
            groups = (sums[i : i + _FAN_IN] for i in range(0, len(sums), _FAN_IN))
            sums = [dask.delayed(merge)(group) for group in groups]
        return checked(sums[0].compute())


class _Box:
    """Keeps Dask from taking a dataclass apart in search of collections."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _opaque(content: Any) -> Any:
    return dask.delayed(_Box(content), traverse=False)


def _count(scanner: _Box, part: Any) -> tuple[int, Any]:
    return len(part), scanner.content.count(part)


def _scan(scanner: _Box, part: Any, start: int, summarise: _Box, memo: Memo) -> tuple[Any, Memo]:
    memo = dict(memo)  # a task must not change its inputs
    return total_of(scanner.content.blocks(part, start, memo), summarise.content), memo
