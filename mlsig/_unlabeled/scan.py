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

# How many numbers are read at once. It is enough to hide what each call of pandas or of a learner
# costs.
_CHUNK_NUMBERS = 1 << 20

# By the position of a block's first row: a checksum of its rows, and the learners' predictions.
PredictionCache = dict[int, tuple[int | None, Array]]


@dataclass(frozen=True)
class Scanner:
    """Reads a table one chunk at a time, and adds the learners' predictions to each block.

    A chunk with invalid rows gives a `RowProblem` in place of a block. The pass then goes on, so
    that the error can count the invalid rows of the whole table.
    """

    reader: Reader
    predictor: Predictor | None
    intercept: int | None  # the column of `RowBlock.exog` that learners do not see
    by_name: bool  # whether some learner reads the raw variables
    width: int  # numbers per row, which sets the size of a chunk
    keeps_raw: bool = False  # whether blocks keep their raw variables, if there is no predictor

    def blocks(
        self,
        table: Any,
        first_position: int,
        cache: PredictionCache,
        progress: bool | str = False,
        may_reorder: bool = False,
    ) -> Iterator[RowBlock | RowProblem]:
        """Yield each chunk's usable rows, with their predictions.

        Parameters
        ----------
        first_position : int
            The number of usable rows that come before this table.
        cache : dict
            Predictions from an earlier pass. New ones are added to it for the next pass.
        may_reorder : bool
            Whether the rows can come back in another order, as those of a Dask partition do after
            a shuffle. Cached predictions are then used only if a checksum matches.
        """
        for result in self._read(table, first_position, progress):
            if isinstance(result, RowProblem):
                yield result
            else:
                block, raw = result
                yield self._with_predictions(block, raw, cache, may_reorder)

    def count(self, table: Any) -> int | RowProblem:
        """Return the number of usable rows, or the problem with any invalid ones."""
        results = self._read(table, 0, False)
        counts = (item if isinstance(item, RowProblem) else len(item[0]) for item in results)
        return merge(counts) or 0

    def _read(self, table: Any, first_position: int, progress: bool | str) -> Iterator[Any]:
        """Yield what the reader returns for each chunk with usable rows, or a `RowProblem`."""
        step = max(1024, _CHUNK_NUMBERS // self.width)
        rows = getattr(table, "iloc", table)
        starts = range(0, len(table), step)
        for start in with_progress_bar(starts, len(starts), progress, "Reading unlabeled rows"):
            try:
                block, raw = self.reader(rows[start : start + step], start, first_position)
            except DataError as error:
                if not isinstance(error.args[0], RowProblem):
                    raise
                yield error.args[0]
                continue
            first_position += len(block)
            if len(block):
                yield block, raw

    def _with_predictions(
        self, block: RowBlock, raw: Callable[[], Any], cache: PredictionCache, may_reorder: bool
    ) -> RowBlock:
        """Return the block with the learners' predictions after the given ones."""
        if self.predictor is None:
            return replace(block, raw=raw) if self.keeps_raw else block
        key = int(block.positions[0])
        frame = raw() if self.by_name else None
        fingerprint = checksum(block, frame) if may_reorder else len(block)
        if fingerprint is None or key not in cache or cache[key][0] != fingerprint:
            inputs = Inputs.of(block.exog, block.features, self.intercept, frame, block.named)
            cache[key] = fingerprint, self.predictor(inputs, block.positions, block.ids)
        return replace(block, predictions=np.hstack([block.predictions, cache[key][1]]))


def total_of(blocks: Iterable[RowBlock | RowProblem], summarise: Callable[[RowBlock], Any]) -> Any:
    """Return the sum of `summarise` over blocks, or a `RowProblem` that counts all invalid rows."""
    return merge(block if isinstance(block, RowProblem) else summarise(block) for block in blocks)


def merge(partial_sums: Iterable[Any]) -> Any:
    """Add partial sums in pairs, which bounds rounding error and the work of joining clusters."""
    stack: list[tuple[int, Any]] = []  # an entry at some level is the sum of 2**level inputs
    for subtotal in partial_sums:
        level = 0
        while stack and stack[-1][0] == level:
            subtotal = _join(stack.pop()[1], subtotal)
            level += 1
        stack.append((level, subtotal))
    total = None
    for _, subtotal in reversed(stack):
        total = _join(subtotal, total)
    return total


def _join(left: Any, right: Any) -> Any:
    """Add two partial sums. If either is a `RowProblem`, so is the result."""
    if isinstance(left, RowProblem):
        return left + right
    return right if isinstance(right, RowProblem) else add(left, right)


def checked(total: Any) -> Any:
    """Return the total of a pass, or raise a DataError if it is a `RowProblem`."""
    if isinstance(total, RowProblem):
        raise DataError(str(total))
    return total


class LocalPool:
    """A `Pool` of unlabeled rows that are in memory."""

    def __init__(self, table: Any, scanner: Scanner, progress: bool | str) -> None:
        self.table = table
        self.scanner = scanner
        self.progress = progress
        self.size = len(table)
        self.cache: PredictionCache = {}
        self.kept_blocks: list[RowBlock | RowProblem] | None = None

    def total(self, summarise: Callable[[RowBlock], Any]) -> Any:
        """Return the sum of `summarise` over all blocks, or None if no row is usable."""
        return checked(total_of(self.kept_blocks or self._blocks(), summarise))

    def _blocks(self) -> Iterator[RowBlock | RowProblem]:
        """Yield the blocks, and keep them for the next pass if that takes little memory.

        It does if there is only one block, or if the later ones are views of the user's array.
        """
        user_array = getattr(self.table, "exog", None)
        kept: list[RowBlock | RowProblem] = []
        n_blocks = 0
        for block in self.scanner.blocks(self.table, 0, self.cache, self.progress):
            n_blocks += 1
            if n_blocks == 1 or _is_view(block, user_array):
                kept.append(block)
            yield block
        self.kept_blocks = kept if len(kept) == n_blocks else None


def _is_view(block: RowBlock | RowProblem, source: Any) -> bool:
    """Return whether a block's only covariates are a view of the array `source`."""
    if isinstance(block, RowProblem) or not isinstance(source, np.ndarray):
        return False
    if block.features.size or block.named:
        return False
    return np.may_share_memory(block.exog, source)
