"""Errors about invalid rows, whose text does not depend on how the rows were split into chunks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._messages import counted, listing
from ..exceptions import DataError

_MAX_EXAMPLES = 5


@dataclass(frozen=True)
class RowProblem:
    """A description of invalid rows. Adding the problems of two chunks combines their counts.

    The message is "<what> in <rows> rows (<values>). <remedy>", where `values` are examples.
    """

    what: str
    remedy: str
    rows: int
    values: tuple[str, ...] = ()

    def __add__(self, other: Any) -> RowProblem:
        if not isinstance(other, RowProblem) or other.what != self.what:
            return self
        values = tuple(sorted({*self.values, *other.values})[:_MAX_EXAMPLES])
        return replace(self, rows=self.rows + other.rows, values=values)

    def __str__(self) -> str:
        shown = f" ({listing(self.values)})" if self.values else ""
        return f"{self.what} in {counted(self.rows, 'row')}{shown}. {self.remedy}"


def refuse_rows(bad: Array, what: str, remedy: str, values: Iterable[Any] = ()) -> None:
    """Raise a DataError that carries a `RowProblem` if any row of the mask `bad` is True."""
    if bad.any():
        shown = tuple(sorted(set(map(repr, values)))[:_MAX_EXAMPLES])
        raise DataError(RowProblem(what, remedy, int(bad.sum()), shown))


def any_by_row(test: Any, values: Array) -> Array:
    """Return a mask of the rows of a vector or matrix in which an elementwise test ever holds."""
    holds = test(values)
    return holds if holds.ndim == 1 else holds.any(axis=1)


def refuse_infinite(values: Array, term: str, source: str) -> None:
    """Raise a DataError if a term has infinite values."""
    refuse_rows(
        any_by_row(np.isinf, values),
        f"{term} is infinite in {source},",
        "Drop those rows or change the term; the log of 0 and division by 0 are the usual causes.",
    )
