"""One pass over a table of unlabeled rows, in chunks of bounded size."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.blocks import RowBlock, add
from .._data.problems import RowProblem
from .._learning.learner import Inputs
from .._learning.training import Predictor
from .._parallel import with_progress_bar
from ..exceptions import DataError
from .changes import checksum
from .reader import Reader

_CHUNK_NUMBERS = 1 << 20  # read at once: enough to hide the cost per call of pandas and learners

# Learners' predictions by chunk, each with a checksum of the rows that they belong to.
Memo = dict[int, tuple[int | None, Array]]


@dataclass(frozen=True)
class Scanner:
    """Reads chunks and predicts them."""

    reader: Reader
    predictor: Predictor | None
    intercept: int | None
    by_name: bool
    width: int  # numbers per row
    keeps_raw: bool = False

    def blocks(
        self, table: Any, rank: int, memo: Memo, progress: bool | str = False, moves: bool = False
    ) -> Iterator[RowBlock | RowProblem]:
        """Each chunk with its predictions, which go into `memo` for the next pass.

        `rank` is the number of usable rows that come before this table. `moves` says that its
        rows can come back in another order, as those of a Dask partition do after a shuffle.
        """
        for part in self._read(table, rank, progress):
            if not isinstance(part, RowProblem):
                part = self._predicted(part[0], part[1], memo, moves)
            yield part

    def count(self, table: Any) -> int | RowProblem:
        """The number of usable rows."""
        parts = self._read(table, 0, False)
        return merge(part if isinstance(part, RowProblem) else len(part[0]) for part in parts) or 0

    def _read(self, table: Any, rank: int, progress: bool | str) -> Iterator[Any]:
        step, rows = max(1024, _CHUNK_NUMBERS // self.width), getattr(table, "iloc", table)
        starts = range(0, len(table), step)
        for start in with_progress_bar(starts, len(starts), progress, "Reading unlabeled rows"):
            try:
                block, raw = self.reader(rows[start : start + step], start, rank)
            except DataError as error:
                if not isinstance(error.args[0], RowProblem):
                    raise
                yield error.args[0]
                continue
            rank += len(block)
            if len(block):
                yield block, raw

    def _predicted(
        self, block: RowBlock, raw: Callable[[], Any], memo: Memo, moves: bool
    ) -> RowBlock:
        if self.predictor is None:
            return replace(block, raw=raw) if self.keeps_raw else block
        key = int(block.positions[0])
        frame = raw() if self.by_name else None
        check = checksum(block, frame) if moves else len(block)
        if check is None or key not in memo or memo[key][0] != check:
            inputs = Inputs.of(block.exog, block.features, self.intercept, frame, block.named)
            memo[key] = check, self.predictor(inputs, block.positions, block.ids)
        return replace(block, predictions=np.hstack([block.predictions, memo[key][1]]))


def total_of(blocks: Iterable[RowBlock | RowProblem], summarise: Callable[[RowBlock], Any]) -> Any:
    """The sum over blocks, or a `RowProblem` that counts all bad rows."""
    return merge(block if isinstance(block, RowProblem) else summarise(block) for block in blocks)


def merge(parts: Iterable[Any]) -> Any:
    """Add partial sums in pairs, which bounds rounding error and the work of joining clusters."""
    stack: list[tuple[int, Any]] = []
    for part in parts:
        level = 0
        while stack and stack[-1][0] == level:
            part, level = _join(stack.pop()[1], part), level + 1
        stack.append((level, part))
    total = None
    for _, part in reversed(stack):
        total = _join(part, total)
    return total


def _join(left: Any, right: Any) -> Any:
    if isinstance(left, RowProblem):
        return left + right
    return right if isinstance(right, RowProblem) else add(left, right)


def checked(total: Any) -> Any:
    """Raise the problem that a pass found, if any."""
    if isinstance(total, RowProblem):
        raise DataError(str(total))
    return total


class LocalPool:
    """Unlabeled rows in memory."""

    def __init__(self, table: Any, scanner: Scanner, progress: bool | str) -> None:
        self.table, self.scanner, self.progress = table, scanner, progress
        self.size = len(table)
        self.memo: Memo = {}
        self.kept: list[RowBlock | RowProblem] | None = None

    def total(self, summarise: Callable[[RowBlock], Any]) -> Any:
        """See `Pool`."""
        return checked(total_of(self.kept or self._blocks(), summarise))

    def _blocks(self) -> Iterator[RowBlock | RowProblem]:
        """Read, and keep the blocks if there is only one, or all are views of the user's array."""
        source, seen, count = getattr(self.table, "exog", None), list[RowBlock | RowProblem](), 0
        for block in self.scanner.blocks(self.table, 0, self.memo, self.progress):
            count += 1
            if count == 1 or _is_view(block, source):
                seen.append(block)
            yield block
        self.kept = seen if len(seen) == count else None


def _is_view(block: RowBlock | RowProblem, source: Any) -> bool:
    if isinstance(block, RowProblem) or not isinstance(source, np.ndarray):
        return False
    if block.features.size or block.named:
        return False
    return np.may_share_memory(block.exog, source)
