"""The user's tables, and the cleaned columns that a formula reads from them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._messages import listing, suggestion
from ..exceptions import DataError
from .dtypes import clean, sort_categories, to_pandas

_LABEL_KEYS = ("column_names_to_labels", "variable_labels")  # read_spss's, and maketables'


@dataclass(frozen=True)
class Foreign:
    """A Polars or Arrow table that reads like a DataFrame, and converts only what is read."""

    table: Any
    columns: pd.Index
    index: pd.Index

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return Foreign(self.table[key], self.columns, self.index[key])
        if isinstance(key, list):
            return pd.DataFrame({column: self[column] for column in key}, index=self.index)
        try:
            return to_pandas(self.table[key]).set_axis(self.index).rename(key)
        except (ValueError, ImportError, NotImplementedError) as error:
            raise DataError(f"Column {key!r} cannot be converted to pandas: {error}") from error


Table: TypeAlias = pd.DataFrame | Foreign


@dataclass(frozen=True)
class Columns:
    """Cleaned columns, indexed by position, with the labels that the user gave their rows."""

    values: dict[Hashable, pd.Series]
    index: pd.Index
    used: Array | None = None  # a mask of the rows that transforms learn from, if not all

    @classmethod
    def of(cls, table: Table, columns: Iterable[Hashable]) -> Columns:
        """Read some columns of a table."""
        return cls({column: clean(table[column]) for column in columns}, table.index)

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, column: Hashable) -> pd.Series:
        return self.values[column]

    def only(self, columns: Iterable[Hashable]) -> Columns:
        """Select columns."""
        return replace(self, values={column: self[column] for column in columns})

    def take(self, rows: Array) -> Columns:
        """Select rows by position."""
        values = {c: series.iloc[rows].reset_index(drop=True) for c, series in self.values.items()}
        return Columns(values, self.index[rows], None if self.used is None else self.used[rows])

    def gaps(self) -> Array:
        """The number of missing values in each row."""
        masks = (series.isna().to_numpy() for series in self.values.values())
        return sum(masks, np.zeros(len(self), dtype=int))


def is_dask(data: Any) -> bool:
    """Whether this is a Dask collection, without importing Dask."""
    return hasattr(data, "__dask_graph__")


def as_table(data: Any, name: str) -> Table:
    """A view of any table. The caller must not write to it."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_dask(data):
        raise DataError(f"{name} must be in memory. Call .compute() on it first.")
    if hasattr(data, "collect_schema"):  # Polars
        data = data.collect() if hasattr(data, "collect") else data.clone()
        return Foreign(data, pd.Index(data.columns), pd.RangeIndex(len(data)))
    try:
        if hasattr(data, "schema") and hasattr(data.schema, "pandas_metadata"):
            return _from_arrow(data)
        if hasattr(data, "to_pandas"):
            return pd.DataFrame(to_pandas(data))
        if isinstance(data, Mapping):
            scalars = all(np.ndim(value) == 0 for value in data.values())
            columns = {column: to_pandas(values) for column, values in data.items()}
            return pd.DataFrame(columns, index=[0] if scalars else None)
        if isinstance(data, np.ndarray) and data.dtype.names:
            return pd.DataFrame(data)
        if isinstance(data, list) and data and isinstance(data[0], Mapping):
            return pd.DataFrame(data)
    except (ValueError, ImportError) as error:
        raise DataError(f"{name} cannot be read as a table: {error}") from error
    raise DataError(
        f"{name} must be a table with named columns (pandas, Polars, Arrow or a dict of columns); "
        f"got {type(data).__name__}."
    )


def _from_arrow(table: Any) -> Table:
    origin = table.schema.pandas_metadata
    if origin is None:
        return Foreign(table, pd.Index(table.schema.names), pd.RangeIndex(len(table)))
    # A table that came from pandas gets back its index, and the order of its categories.
    frame = table.to_pandas(integer_object_nulls=True)
    declared = {c["name"] for c in origin["columns"] if c["pandas_type"] == "categorical"}
    for column in frame.select_dtypes("category").columns.difference(list(declared)):
        frame[column] = sort_categories(frame[column])
    return frame


def as_frame(data: Any, name: str) -> pd.DataFrame:
    """All of a table in pandas."""
    table = as_table(data, name)
    return table[list(table.columns)] if isinstance(table, Foreign) else table


def snapshot(table: Table) -> Table:
    """A copy that the caller's later changes cannot reach. pandas 3 copies on write."""
    if isinstance(table, Foreign):
        return table
    return table.copy(deep=int(pd.__version__.split(".")[0]) < 3)


def variable_labels(*tables: Any) -> dict[str, str]:
    """The labels that pandas objects carry for their columns, from Stata or SPSS."""
    found: dict[str, str] = {}
    for table in tables:
        attrs = table.attrs if isinstance(table, pd.DataFrame | pd.Series) else {}
        for key in _LABEL_KEYS:
            if isinstance(labels := attrs.get(key), Mapping):
                texts = {str(c): text for c, text in labels.items() if isinstance(text, str)}
                found |= {column: text.strip() for column, text in texts.items() if text.strip()}
    return found


def require_columns(table: Any, columns: Iterable[Hashable], name: str, remedy: str) -> None:
    """Refuse a table in which a needed column is absent or is there twice."""
    known = list(table.columns)
    absent = [column for column in columns if column not in known]
    if absent:
        raise DataError(
            f"{name} has no column {listing(map(repr, absent))}."
            f"{whereabouts(absent[0], table)} {remedy}"
        )
    repeated = [column for column in columns if known.count(column) > 1]
    if repeated:
        raise DataError(
            f"{name} has more than one column named {listing(map(repr, repeated))}. "
            "Drop or rename the copies."
        )


def whereabouts(column: Any, table: Any) -> str:
    """A sentence on where a column that the table lacks may be, or nothing."""
    if column is not None and column in getattr(table.index, "names", ()):
        return " It is in the index; .reset_index() makes it a column."
    for label in table.columns:
        for separator in ";\t|, " if isinstance(label, str) else ():
            parts = [part.strip(" \"'") for part in label.split(separator)]
            if column in parts and len(parts) > len(table.columns):
                return f" The table has a column {label!r}: read the file with sep={separator!r}."
    return suggestion(column, table.columns)


def select(values: Any, rows: Array) -> Any:
    """The rows in a mask, without a copy if that is all of them."""
    return values if rows.all() else values[rows]
