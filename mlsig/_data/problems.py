"""Errors about rows that read the same however the rows were cut into chunks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._messages import counted, listing
from ..exceptions import DataError

_SHOWN = 5


@dataclass(frozen=True)
class Problem:
    """Some bad rows. The message is "<what> in <count> rows (<values>). <remedy>"."""

    what: str
    remedy: str
    rows: int
    values: tuple[str, ...] = ()

    def __add__(self, other: Any) -> Problem:
        if not isinstance(other, Problem) or other.what != self.what:
            return self
        values = tuple(sorted({*self.values, *other.values})[:_SHOWN])
        return replace(self, rows=self.rows + other.rows, values=values)

    def __str__(self) -> str:
        shown = f" ({listing(self.values)})" if self.values else ""
        return f"{self.what} in {counted(self.rows, 'row')}{shown}. {self.remedy}"


def refuse_rows(bad: Array, what: str, remedy: str, values: Iterable[Any] = ()) -> None:
    """Raise a DataError that carries a `Problem`, if any row is bad."""
    if bad.any():
        shown = tuple(sorted(set(map(repr, values)))[:_SHOWN])
        raise DataError(Problem(what, remedy, int(bad.sum()), shown))


def any_by_row(test: Any, values: Array) -> Array:
    """Apply an elementwise test to a vector or matrix, and say for each row if it ever holds."""
    found = test(values)
    return found if found.ndim == 1 else found.any(axis=1)


def refuse_infinite(values: Array, term: str, source: str) -> None:
    """Refuse infinities in a term."""
    refuse_rows(
        any_by_row(np.isinf, values),
        f"{term} is infinite in {source},",
        "Drop those rows or change the term; the log of 0 and division by 0 are the usual causes.",
    )
