"""A right-hand side that is learned once on the labeled rows, and then applied to any rows."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.rows import Array
from .._messages import Note, counted, listing
from ..exceptions import DataError, DataWarning, FormulaError
from .expressions import Columns, Expression, Marked
from .frames import as_frame, clean_columns, examples, require_columns
from .levels import encode, find_levels, level_notes, refuse_disguised
from .patsy_ import Layout, Terms, categorical
from .probes import check_probe, is_contextual, set_probe
from .problems import refuse_infinite, refuse_rows
from .values import Value, is_numeric, missing_in, select, unmarked

_WORKING_COPIES = 4  # of the design matrix, held at once during a fit


def columns_of(expressions: Iterable[Expression]) -> list[Hashable]:
    """The data columns that some factors read, each once."""
    return list(dict.fromkeys(c for expression in expressions for c in expression.columns))


def evaluation_notes(expression: Expression, missing: Array, data: Columns) -> list[Note]:
    """Warn where a term loses rows that had values, or makes up values for rows without."""
    if expression.is_plain or not expression.columns:
        return []
    lacking = np.any([data[column].isna() for column in expression.columns], axis=0)
    if lost := int((missing & ~lacking).sum()):
        text = (
            f"{expression.name} is undefined in {counted(lost, 'row')} whose inputs are present, "
            "as for the log of a negative number. Those rows are dropped."
        )
    elif expression.compares and (invented := int((lacking & ~missing).sum())):
        text = (
            f"{expression.name} compares missing values in {counted(invented, 'row')}, and treats "
            "them as unequal to everything. Drop or fill those rows first."
        )
    else:
        return []
    return [Note(text, DataWarning)]


@dataclass(frozen=True)
class Design:
    """Turns rows of data into a matrix, always with the same columns and transform state."""

    expressions: dict[str, Expression]
    layout: Layout
    contextual: tuple[str, ...]  # factors whose value in a row depends on the other rows

    @classmethod
    def learn(
        cls,
        terms: Terms,
        expressions: dict[str, Expression],
        values: Mapping[str, Value],
        data: Columns,
        rows: Array,
    ) -> tuple[Design, list[Note]]:
        """Fix levels and columns from the factors' `values` in the mask `rows`."""
        kinds: dict[str, Any] = {}
        contrasts, notes = {}, []
        for name, value in values.items():
            if is_numeric(value):
                kinds[name] = int(np.prod(np.shape(unmarked(value))[1:]))
                continue
            series, declared = select(unmarked(value), rows), None
            if isinstance(value, Marked):
                contrasts[name], declared = value.contrast, value.levels
            else:
                refuse_disguised(name, series)
            kinds[name] = find_levels(series, declared)
            notes += level_notes(name, kinds[name])
        _refuse_oversized(terms, kinds, int(rows.sum()))
        for expression in expressions.values():
            set_probe(expression, data)
        contextual = [n for n, e in expressions.items() if is_contextual(e, values[n], data, rows)]
        # These never run again, and their outside variables may be whole columns of data.
        expressions = expressions | {n: replace(expressions[n], namespace={}) for n in contextual}
        return cls(expressions, Layout.plan(terms, kinds, contrasts), tuple(contextual)), notes

    @property
    def columns(self) -> list[Hashable]:
        """The data columns that it reads."""
        return columns_of(self.expressions.values())

    def refuse_contextual(self, source: str) -> None:
        """Refuse to apply to other rows a term that would mean something else there."""
        if self.contextual:
            raise FormulaError(
                f"{listing(self.contextual)} depends on other rows or on a variable outside the "
                f"frame, so it would mean something else in {source}. Use center() or "
                "standardize(), which remember their state, or compute it as a column first."
            )

    def evaluate(self, data: Columns, size: int, source: str) -> tuple[dict[str, Value], Array]:
        """Each factor's value on other rows, and a mask of the rows that have them all."""
        values = {name: e.evaluate(data, size, source) for name, e in self.expressions.items()}
        complete = np.ones(size, dtype=bool)
        for value in values.values():
            complete &= ~missing_in(value)
        return values, complete

    def numbers(self, name: str, value: Value, rows: Array, source: str) -> Array:
        """A numeric factor in the mask `rows`, checked."""
        value = select(unmarked(value), rows)
        if not is_numeric(value) and value.dtype not in (bool, "boolean"):
            raise DataError(
                f"{name} is numeric in data, but in {source} it holds {examples(value)}. "
                "Convert it with pd.to_numeric."
            )
        if isinstance(value, pd.Series) and value.dtype == "boolean":
            value = value.to_numpy(float, na_value=np.nan)
        numbers = np.asarray(value, dtype=float)
        refuse_infinite(numbers, name, source)
        return numbers

    def codes(self, name: str, value: Value, rows: Array, source: str) -> Array:
        """A category's level codes in the mask `rows`, checked."""
        series, levels = select(unmarked(value), rows), self.layout.factors[name]
        codes, unknown = encode(series, levels)
        refuse_rows(
            unknown,
            f"{name} has levels in {source} that no labeled row has,",
            f"Its levels are {listing(map(repr, levels))}. Merge the others into these, drop "
            "their rows, or label some of them.",
            series[unknown].drop_duplicates().tolist() if unknown.any() else (),
        )
        return codes

    def matrix(self, values: Mapping[str, Value], rows: Array, source: str) -> Array:
        """The design matrix of the complete rows in the mask `rows`."""
        size = int(rows.sum())
        if not size:
            return np.empty((0, len(self.layout.names)))
        coded = {name: self._coded(name, value, rows, source) for name, value in values.items()}
        return self.layout.fill(coded, size)

    def _coded(self, name: str, value: Value, rows: Array, source: str) -> Array:
        read = self.numbers if isinstance(self.layout.factors[name], int) else self.codes
        return read(name, value, rows, source)

    def read(self, data: Any, source: str) -> tuple[Array, pd.Index]:
        """The design matrix of a new table, with NaN in incomplete rows, and the table's index."""
        frame = self._checked(data, source)
        values, complete = self.evaluate(clean_columns(frame, self.columns), len(frame), source)
        matrix = np.full((len(frame), len(self.layout.names)), np.nan)
        matrix[complete] = self.matrix(values, complete, source)
        return matrix, frame.index

    def _checked(self, data: Any, source: str) -> pd.DataFrame:
        self.refuse_contextual(source)
        for expression in self.expressions.values():
            check_probe(expression)
        frame = as_frame(data, source)
        require_columns(frame, self.columns, source, "It needs every regressor of the formula.")
        return frame

    def factor_from(self, name: str, data: Any) -> Any:
        """One factor's value on a raw table, in the form that patsy expects."""
        source, expression = "the new data", self.expressions[name]
        frame, kind = self._checked(data, source), self.layout.factors[name]
        value = expression.evaluate(clean_columns(frame, expression.columns), len(frame), source)
        coded = self._coded(name, value, np.ones(len(frame), dtype=bool), source)
        return coded if isinstance(kind, int) else categorical(coded, kind)


def _refuse_oversized(terms: Terms, kinds: Mapping[str, Any], rows: int) -> None:
    sizes = {name: kind if isinstance(kind, int) else len(kind) for name, kind in kinds.items()}
    widths = {":".join(term): math.prod(sizes[name] for name in term) for term in terms}
    columns = sum(widths.values())
    size = 8 * columns * max(rows, columns)
    if size * _WORKING_COPIES > _memory():
        widest = max(widths, key=lambda name: widths[name])
        raise DataError(
            f"The design would have {rows:,} rows and about {columns:,} columns, "
            f"{size / 1e9:,.1f} GB, and a fit needs several copies. {widest} alone makes "
            f"{widths[widest]:,} columns: drop it or merge its levels. For ids, "
            "cov_type='cluster' needs no dummies."
        )


def _memory() -> int:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows has no sysconf
        return 64 * 2**30
