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

# These are the keys of `attrs` under which pd.read_spss and maketables keep variable labels.
_LABEL_KEYS = ("column_names_to_labels", "variable_labels")


@dataclass(frozen=True)
class ForeignTable:
    """A Polars or Arrow table with a DataFrame's interface, converting only the columns read."""

    table: Any
    columns: pd.Index
    index: pd.Index

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return ForeignTable(self.table[key], self.columns, self.index[key])
        if isinstance(key, list):
            return pd.DataFrame({column: self[column] for column in key}, index=self.index)
        try:
            return to_pandas(self.table[key]).set_axis(self.index).rename(key)
        except (ValueError, ImportError, NotImplementedError) as error:
            raise DataError(f"Column {key!r} cannot be converted to pandas: {error}") from error


Table: TypeAlias = pd.DataFrame | ForeignTable


@dataclass(frozen=True)
class Columns:
    """Some columns of a table, after `clean`, together with the table's original index.

    Attributes
    ----------
    values : dict of Series
        The columns by name. Each is indexed by position.
    index : Index
        The row labels of the user's table.
    used : ndarray of bool, or None
        A mask of the rows from which stateful transforms learn. None means all rows.
    """

    values: dict[Hashable, pd.Series]
    index: pd.Index
    used: Array | None = None

    @classmethod
    def of(cls, table: Table, columns: Iterable[Hashable]) -> Columns:
        """Read and clean the given columns of a table."""
        return cls({column: clean(table[column]) for column in columns}, table.index)

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, column: Hashable) -> pd.Series:
        return self.values[column]

    def only(self, columns: Iterable[Hashable]) -> Columns:
        """Return the same rows with only the given columns."""
        return replace(self, values={column: self[column] for column in columns})

    def take(self, rows: Array) -> Columns:
        """Return the rows at the given positions."""
        values = {
            column: series.iloc[rows].reset_index(drop=True)
            for column, series in self.values.items()
        }
        used = None if self.used is None else self.used[rows]
        return Columns(values, self.index[rows], used)

    def gaps(self) -> Array:
        """Return the number of missing values in each row."""
        masks = (series.isna().to_numpy() for series in self.values.values())
        return sum(masks, np.zeros(len(self), dtype=int))


def is_dask(data: Any) -> bool:
    """Return whether `data` is a Dask collection, without importing Dask."""
    return hasattr(data, "__dask_graph__")


def as_table(data: Any, name: str) -> Table:
    """Return any supported table as a DataFrame or a `ForeignTable` table.

    The result may share memory with the user's data, so the caller must not write to it.
    """
    if isinstance(data, pd.DataFrame):
        return data
    if is_dask(data):
        raise DataError(f"{name} must be in memory. Call .compute() on it first.")
    if hasattr(data, "collect_schema"):  # This is a Polars DataFrame or LazyFrame.
        data = data.collect() if hasattr(data, "collect") else data.clone()
        return ForeignTable(data, pd.Index(data.columns), pd.RangeIndex(len(data)))
    try:
        if hasattr(data, "schema") and hasattr(data.schema, "pandas_metadata"):
            return _from_arrow(data)
        if hasattr(data, "to_pandas"):
            return pd.DataFrame(to_pandas(data))
        if isinstance(data, Mapping):
            all_scalars = all(np.ndim(value) == 0 for value in data.values())
            columns = {column: to_pandas(values) for column, values in data.items()}
            return pd.DataFrame(columns, index=[0] if all_scalars else None)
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
    """Wrap an Arrow table, or convert it back to a DataFrame if it was made from one."""
    pandas_metadata = table.schema.pandas_metadata
    if pandas_metadata is None:
        return ForeignTable(table, pd.Index(table.schema.names), pd.RangeIndex(len(table)))
    # A table that came from pandas gets back its index, and the order of its categories.
    frame = table.to_pandas(integer_object_nulls=True)
    categorical_in_pandas = {
        column["name"]
        for column in pandas_metadata["columns"]
        if column["pandas_type"] == "categorical"
    }
    for column in frame.select_dtypes("category").columns.difference(list(categorical_in_pandas)):
        frame[column] = sort_categories(frame[column])
    return frame


def as_frame(data: Any, name: str) -> pd.DataFrame:
    """Return any supported table as a DataFrame, with all of its columns converted."""
    table = as_table(data, name)
    return table[list(table.columns)] if isinstance(table, ForeignTable) else table


def snapshot(table: Table) -> Table:
    """Return a copy of a table that the user's later changes to the original cannot affect."""
    if isinstance(table, ForeignTable):
        return table
    copies_on_write = int(pd.__version__.split(".")[0]) >= 3
    return table.copy(deep=not copies_on_write)


def variable_labels(*tables: Any) -> dict[str, str]:
    """Return the Stata or SPSS variable labels that pandas objects carry, by column name."""
    by_column: dict[str, str] = {}
    for table in tables:
        if not isinstance(table, pd.DataFrame | pd.Series):
            continue
        for key in _LABEL_KEYS:
            labels = table.attrs.get(key)
            if not isinstance(labels, Mapping):
                continue
            texts = {str(column): text for column, text in labels.items() if isinstance(text, str)}
            by_column |= {column: text.strip() for column, text in texts.items() if text.strip()}
    return by_column


def require_columns(table: Any, columns: Iterable[Hashable], name: str, remedy: str) -> None:
    """Raise a DataError if one of the columns is absent from the table or appears in it twice."""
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
    """Return a sentence that guesses where an absent column is, or "" if there is no guess."""
    if column is not None and column in getattr(table.index, "names", ()):
        return " It is in the index; .reset_index() makes it a column."
    # A file that was read with the wrong separator has several names in one column label.
    for label in table.columns:
        if not isinstance(label, str):
            continue
        for separator in ";\t|, ":
            names = [name.strip(" \"'") for name in label.split(separator)]
            if column in names and len(names) > len(table.columns):
                return f" The table has a column {label!r}: read the file with sep={separator!r}."
    return suggestion(column, table.columns)


def select(values: Any, rows: Array) -> Any:
    """Return the values in the mask `rows`, without a copy if the mask selects every row."""
    return values if rows.all() else values[rows]
