"""Unlabeled rows in a Dask frame. Predictions stay on the workers, which return summaries."""

from __future__ import annotations

from collections.abc import Callable
from itertools import accumulate
from typing import Any, NamedTuple

import dask

from .._core.blocks import RowBlock
from .._parallel import with_sklearn_config
from .changes import Contents
from .scan import Memo, Scanner, checked, merge, total_of

_FAN_IN = 8


class DaskPool:
    """Scans each partition, under whichever scheduler is active."""

    def __init__(self, table: Any, columns: list[Any], scanner: Scanner) -> None:
        columns = list(dict.fromkeys([*columns, *scanner.reader.argument_columns()]))
        self.parts = table[columns or list(table.columns[:1])].to_delayed()
        self.scanner = _opaque(scanner)
        # A row's fold follows from its place among the usable rows, as in the whole frame.
        counted = dask.compute(*(dask.delayed(_count)(self.scanner, part) for part in self.parts))
        sizes, usable = zip(*counted, strict=True)
        self.seen = Contents(sum(sizes), checked(merge(usable)))
        self.size, self.starts = sum(sizes), list(accumulate(usable[:-1], initial=0))
        self.memos: list[Any] = [{} for _ in self.parts]

    def total(self, summarise: Callable[[RowBlock], Any]) -> Any:
        """See `Pool`."""
        task, scan_part = _opaque(summarise), dask.delayed(with_sklearn_config(_scan))
        scans = dask.persist(
            *(
                scan_part(self.scanner, part, start, task, memo)
                for part, start, memo in zip(self.parts, self.starts, self.memos, strict=True)
            )
        )
        self.memos = [scan[1] for scan in scans]
        sums = [scan[0] for scan in scans]
        while len(sums) > 1:
            groups = (sums[i : i + _FAN_IN] for i in range(0, len(sums), _FAN_IN))
            sums = [dask.delayed(merge)(group) for group in groups]
        found = checked(sums[0].compute())
        found.contents.refuse_change(self.seen)
        self.seen = found.contents
        return found.sums


class _Found(NamedTuple):
    sums: Any
    contents: Contents


class _Box:
    """Keeps Dask from taking a dataclass apart in search of collections."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _opaque(content: Any) -> Any:
    return dask.delayed(_Box(content), traverse=False)


def _count(scanner: _Box, part: Any) -> tuple[int, Any]:
    return len(part), scanner.content.count(part)


def _scan(scanner: _Box, part: Any, start: int, summarise: _Box, memo: Memo) -> tuple[Any, Memo]:
    def read(block: RowBlock) -> _Found:
        given = len(scanner.content.reader.given)
        return _Found(summarise.content(block), Contents.of(block, given))

    memo = dict(memo)  # a task must not change its inputs
    found = total_of(scanner.content.blocks(part, start, memo, moves=True), read)
    return merge([found, _Found(None, Contents(rows=len(part)))]), memo
