"""The right-hand side of a formula, learned once on the labeled rows and applied to any rows."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.dtypes import examples, time_remedy
from .._data.frames import Columns, Table, as_table, require_columns, select
from .._data.problems import refuse_infinite, refuse_rows
from .._messages import NEW_DATA, Note, counted, listing
from ..exceptions import DataError, FormulaError
from .contrasts import contrast_for_used_levels
from .ends import with_fixed_extremes
from .expressions import Expression
from .levels import (
    all_levels,
    encode,
    level_notes,
    refuse_dates_and_numeric_text,
    used_levels,
    value_label_notes,
)
from .patsy_ import Layout, Terms, categorical
from .probes import check_probe, columns_filled_from_other_rows, is_contextual, set_probe
from .values import MarkedCategorical, Value, is_numeric, missing_in, unmarked

_WORKING_COPIES = 4  # A fit holds this many copies of the design matrix at once.
_MAX_NAMED_COLUMNS = 3  # Messages name up to this many columns of a term, and otherwise count them.


def columns_of(expressions: Iterable[Expression]) -> list[Hashable]:
    """Return the data columns that the factors read, in order and without repeats."""
    columns = (column for expression in expressions for column in expression.columns)
    return list(dict.fromkeys(columns))


@dataclass(frozen=True)
class DesignSpec:
    """A recipe for the design matrix, whose columns and transform state are the same on any rows.

    Attributes
    ----------
    expressions : dict of Expression
        The code of each factor, by name.
    layout : Layout
        The columns of the matrix, and how they are made from the factors.
    contextual : tuple of str
        The factors whose value in one row depends on the other rows, such as `I(x - x.mean())`.
        A design that has any cannot be applied to new rows.
    """

    expressions: dict[str, Expression]
    layout: Layout
    contextual: tuple[str, ...]

    @classmethod
    def learn(
        cls,
        terms: Terms,
        expressions: dict[str, Expression],
        values: Mapping[str, Value],
        data: Columns,
        rows: Array,
    ) -> tuple[DesignSpec, list[Note]]:
        """Determine the levels, contrasts and columns of the design from the labeled rows.

        Parameters
        ----------
        terms : list of tuple of str
            Each term, as the names of its factors.
        expressions : dict of Expression
            The code of each factor, by name.
        values : mapping
            The value of each factor in all n rows of `data`, by name.
        data : Columns
            The columns that the factors read.
        rows : ndarray of bool, shape (n,)
            A mask of the labeled rows that the fit uses.

        Returns
        -------
        design : Design
        notes : list of Note
            Warnings about levels and contrasts.
        """
        factors: dict[str, Any] = {}  # This becomes `Layout.factors`.
        contrasts = {}
        notes = []
        for name, value in values.items():
            if is_numeric(value):
                factors[name] = int(np.prod(np.shape(unmarked(value))[1:]))
                continue
            series = select(unmarked(value), rows)
            if not isinstance(value, MarkedCategorical):
                refuse_dates_and_numeric_text(name, series)
                notes += value_label_notes(name, series)
                value = MarkedCategorical(value)
            possible_levels = all_levels(value.data, value.levels)
            levels = used_levels(series, possible_levels)
            if not levels:
                raise DataError(f"{name} has none of its levels in data: {examples(series)}.")
            factors[name] = levels
            contrasts[name], contrast_notes = contrast_for_used_levels(
                name, value.contrast, possible_levels, levels
            )
            notes += contrast_notes
            notes += level_notes(name, levels)
        _refuse_oversized(terms, factors, int(rows.sum()))
        _refuse_level_per_row(factors, int(rows.sum()))

        expressions = {
            name: with_fixed_extremes(expression, values[name], data)
            for name, expression in expressions.items()
        }
        contextual = [
            name
            for name, expression in expressions.items()
            if is_contextual(expression, values[name], data, rows)
        ]
        for name, expression in expressions.items():
            if name not in contextual:
                set_probe(expression, data)
                expression.fills = columns_filled_from_other_rows(expression, data, rows)
        # Contextual factors are never evaluated again, so their outside variables are dropped:
        # those may be whole columns of data.
        for name in contextual:
            expressions[name] = replace(expressions[name], namespace={})
        layout = Layout.plan(terms, factors, contrasts)
        return cls(expressions, layout, tuple(contextual)), notes

    @property
    def columns(self) -> list[Hashable]:
        """The data columns that the design reads."""
        return columns_of(self.expressions.values())

    def refuse_contextual(self, source: str) -> None:
        """Raise a FormulaError if any factor would change its meaning on the rows of `source`."""
        if self.contextual:
            raise FormulaError(
                f"{listing(self.contextual)} depends on other rows or on a variable outside the "
                f"frame, so it would mean something else in {source}. Use center() or "
                "standardize(), which remember their state, or compute it as a column first."
            )

    def evaluate(self, data: Columns, source: str) -> tuple[dict[str, Value], Array]:
        """Return each factor's value on new rows, and a mask of the rows where none is missing."""
        values = {
            name: _evaluate_on_new_rows(expression, data, source)
            for name, expression in self.expressions.items()
        }
        complete = np.ones(len(data), dtype=bool)
        for value in values.values():
            complete &= ~missing_in(value)
        return values, complete

    def numbers(self, name: str, value: Value, rows: Array, source: str) -> Array:
        """Return a numeric factor as floats in the mask `rows`, refusing text and infinities."""
        value = select(unmarked(value), rows)
        if not is_numeric(value) and value.dtype not in (bool, "boolean"):
            remedy = time_remedy(value) or "Convert it with pd.to_numeric."
            raise DataError(
                f"{name} is numeric in data, but in {source} it holds {examples(value)}. {remedy}"
            )
        if isinstance(value, pd.Series) and value.dtype == "boolean":
            value = value.to_numpy(float, na_value=np.nan)
        numbers = np.asarray(value, dtype=float)
        refuse_infinite(numbers, name, source)
        return numbers

    def codes(self, name: str, value: Value, rows: Array, source: str) -> Array:
        """Return a categorical factor's level codes in the mask `rows`, refusing new levels."""
        series = select(unmarked(value), rows)
        levels = self.layout.factors[name]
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
        """Return the design matrix of the rows in the mask `rows`, which must be complete."""
        size = int(rows.sum())
        if not size:
            return np.empty((0, len(self.layout.names)))
        coded = {name: self.coded(name, value, rows, source) for name, value in values.items()}
        return self.layout.fill(coded, size)

    def cells(self, values: Mapping[str, Value], rows: Array) -> dict[tuple[str, ...], list[Array]]:
        """Return the level codes, in the mask `rows`, of each interaction of categorical factors.

        A key holds the names of the categorical factors of one term, and its value their codes.
        """
        factors = self.layout.factors
        interactions = []
        for term, _ in self.layout.terms:
            categoricals = tuple(name for name in term if not isinstance(factors[name], int))
            if len(categoricals) > 1:
                interactions.append(categoricals)
        names = set().union(*interactions)
        codes = {name: self.codes(name, values[name], rows, "data") for name in names}
        return {term: [codes[name] for name in term] for term in interactions}

    def coded(self, name: str, value: Value, rows: Array, source: str) -> Array:
        """Return the `numbers` of a numeric factor, or the `codes` of a categorical one."""
        if isinstance(self.layout.factors[name], int):
            return self.numbers(name, value, rows, source)
        return self.codes(name, value, rows, source)

    def read(self, data: Any, source: str) -> tuple[Array, pd.Index]:
        """Return the design matrix of a new table, with NaN in incomplete rows, and its index."""
        frame = self._checked_table(data, source)
        values, complete = self.evaluate(Columns.of(frame, self.columns), source)
        matrix = np.full((len(frame), len(self.layout.names)), np.nan)
        matrix[complete] = self.matrix(values, complete, source)
        return matrix, frame.index

    def _checked_table(self, data: Any, source: str) -> Table:
        """Return new data as a table, after checking that the design can be applied to it."""
        self.refuse_contextual(source)
        for expression in self.expressions.values():
            check_probe(expression)
        frame = as_table(data, source)
        require_columns(frame, self.columns, source, "It needs every regressor of the formula.")
        return frame

    def factor_from(self, name: str, data: Any) -> Any:
        """Evaluate one factor on a new table, and return it in the form that patsy expects."""
        source = NEW_DATA
        expression = self.expressions[name]
        frame = self._checked_table(data, source)
        width_or_levels = self.layout.factors[name]
        value = _evaluate_on_new_rows(expression, Columns.of(frame, expression.columns), source)
        coded = self.coded(name, value, np.ones(len(frame), dtype=bool), source)
        if isinstance(width_or_levels, int):
            return coded
        return categorical(coded, width_or_levels)


def _evaluate_on_new_rows(expression: Expression, data: Columns, source: str) -> Value:
    """Evaluate a factor on new rows, unless it would fill their missing values from each other."""
    refuse_rows(
        data.only(expression.fills).gaps() > 0,
        f"{expression.name} would fill gaps from the other rows of {source}, not as in data,",
        "Fill them first, or write the value as a number in the formula.",
    )
    return expression.evaluate(data, source)


def _refuse_level_per_row(factors: Mapping[str, Any], n_rows: int) -> None:
    """Raise a DataError if nearly every row has a level of its own, before any dummy is built.

    Small designs are left to the later checks, which know their rank.
    """
    for name, levels in factors.items():
        n_levels = 0 if isinstance(levels, int) else len(levels)
        if n_levels == n_rows >= 100 or n_levels > max(5000, 0.9 * n_rows):
            raise DataError(
                f"{n_levels:,} coefficients cannot be estimated and tested with {n_rows:,} labeled "
                f"rows: {name} has a different level in all or nearly all of them. Enter a number "
                "without C(), or cut it into bins with pd.qcut. Drop an id."
            )


def _refuse_oversized(terms: Terms, factors: Mapping[str, Any], n_rows: int) -> None:
    """Raise a DataError if a fit with this design would need more than the machine's memory."""
    factor_widths = {
        name: width_or_levels if isinstance(width_or_levels, int) else len(width_or_levels)
        for name, width_or_levels in factors.items()
    }
    term_widths = {
        ":".join(term): math.prod(factor_widths[name] for name in term) for term in terms
    }
    n_columns = sum(term_widths.values())
    n_bytes = 8 * n_columns * max(n_rows, n_columns)  # The Gram matrix may be the larger one.
    if n_bytes * _WORKING_COPIES > _physical_memory():
        widest = max(term_widths, key=lambda name: term_widths[name])
        raise DataError(
            f"The design would have {n_rows:,} rows and about {n_columns:,} columns, "
            f"{n_bytes / 1e9:,.1f} GB, and a fit needs several copies. {widest} alone makes "
            f"{term_widths[widest]:,} columns: drop it or merge its levels. MLAdjOLS can "
            "absorb ids without dummies: 'y ~ x | id'. Enter a number without C()."
        )


def _physical_memory() -> int:
    """Return the machine's memory in bytes, or 64 GiB if it cannot be determined."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows has no sysconf.
        return 64 * 2**30


def by_term(columns: Iterable[str], design: DesignSpec | None) -> str:
    """List design columns for a message, replacing many columns of one term by their count."""
    term_of = {} if design is None else design.layout.term_of()
    columns_by_term: dict[str, list[str]] = {}
    for column in columns:
        columns_by_term.setdefault(term_of.get(column, column), []).append(column)
    items = []
    for term, members in columns_by_term.items():
        if len(members) <= _MAX_NAMED_COLUMNS:
            items += members
            continue
        count = counted(len(members), "column")
        if len(members) == list(term_of.values()).count(term):
            count = f"all {count}"
        items.append(f"{term} ({count})")
    return listing(items, 12)
