"""Matching per-row arguments, such as weights and cluster ids, to the rows that are used."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.arrays import Array
from .._messages import counted, listing
from ..exceptions import DataError, OptionError
from .dtypes import clean, to_pandas
from .frames import Table, as_frame, is_dask, require_columns


@dataclass(frozen=True)
class ColumnName:
    """The name of a column of the unlabeled table, which is read later, one chunk at a time."""

    column: Hashable


@dataclass(frozen=True)
class RowMap:
    """The positions of a model's rows in the data that the user gave.

    The methods take a per-row argument as `spec`, which is a column name, a Series or an array, and
    its keyword as `name`, for messages.

    Attributes
    ----------
    size : int
        The number of rows in the user's data.
    index : Index or None
        The data's index, or None for plain arrays.
    frame : Table or None
        The data, or None for a model that was built from arrays.
    chosen : ndarray of int
        The positions of the rows that `subset` selects.
    labeled : ndarray of int
        The positions of the labeled rows within `chosen`.
    unlabeled_rows : ndarray of int, or None
        The positions of the unlabeled rows within `chosen`, if they are in the same data, as with
        unlabeled="missing".
    table : table or None
        The unlabeled rows, if they were given separately.
    """

    size: int
    index: pd.Index | None
    frame: Table | None
    chosen: Array
    labeled: Array
    unlabeled_rows: Array | None = None
    table: Any = None

    def labels(self) -> pd.Index | None:
        """Return the index of the labeled rows."""
        if self.index is None or self._all_rows_labeled():
            return self.index
        return self.index[self.chosen[self.labeled]]

    def _all_rows_labeled(self) -> bool:
        """Return whether the labeled rows are all rows of the data, in their original order."""
        return len(self.labeled) == self.size and bool((np.diff(self.chosen) == 1).all())

    def on_labeled(self, spec: Any, name: str) -> pd.Series:
        """Return a per-row argument as a cleaned Series with one value per labeled row."""
        return self._on_rows(spec, name, self.labeled)

    def on_all_rows(self, spec: Any, name: str) -> tuple[pd.Series, ColumnName | pd.Series | None]:
        """Return a per-row argument's values in the labeled rows and in the unlabeled rows.

        The second result is a `ColumnName` if the values are a column of the unlabeled table, and
        None if there are no unlabeled rows.
        """
        if is_pair(spec):
            return self.on_labeled(spec[0], name), self._on_unlabeled_table(spec[1], name)
        if self.table is not None and isinstance(spec, list) and is_pair(tuple(spec[:3])):
            raise OptionError(f"Give {name} for (labeled, unlabeled) rows as a tuple, not a list.")
        labeled = self.on_labeled(spec, name)
        if self.unlabeled_rows is not None and len(self.unlabeled_rows):
            return labeled, self._on_rows(spec, name, self.unlabeled_rows)
        if self.table is None:
            return labeled, None
        column = spec if isinstance(spec, str) else self._matching_column(spec)
        return labeled, self._on_unlabeled_table(column, name)

    def unlabeled_values(self, source: ColumnName | pd.Series) -> pd.Series:
        """Return the values that `on_all_rows` found for the unlabeled rows.

        A Dask column may not fit in memory, so only its distinct values are fetched.
        """
        if not isinstance(source, ColumnName):
            return source
        values = self.table[source.column]
        return clean(values.drop_duplicates(split_out=1).compute() if is_dask(values) else values)

    def column_name(self, spec: Any) -> str | None:
        """Return the name of the data's column that an argument stands for, or None."""
        named = ColumnName(spec) if isinstance(spec, str) else self._matching_column(spec)
        if named is not None and isinstance(named.column, str):
            return named.column
        return None

    def _matching_column(self, spec: Any) -> ColumnName | None:
        """Recognise a Series such as `data["state"]` as the data's column of that name."""
        if not isinstance(spec, pd.Series) or self.frame is None:
            return None
        if spec.name not in list(self.frame.columns):
            return None
        column = self.frame[spec.name]
        if isinstance(column, pd.Series) and column.equals(spec):
            return ColumnName(spec.name)
        return None

    def _on_unlabeled_table(self, spec: Any, name: str) -> ColumnName | pd.Series | None:
        """Return an argument's values in the separate unlabeled table, or the column with them.

        Here `spec` is what the user gave for the unlabeled rows, or None if they gave nothing.
        """
        if self.table is None and self.unlabeled_rows is None:
            if spec is None:
                return None
            raise OptionError(
                f"{name} is a pair, (labeled, unlabeled), but the model has no unlabeled rows. "
                "Give one value per labeled row, or pass unlabeled= too."
            )
        if self.table is None:
            raise OptionError(
                f"The unlabeled rows are in data, so give {name} for all rows at once, not as a "
                "pair."
            )
        if isinstance(spec, str | ColumnName) and self.frame is not None:
            column = spec.column if isinstance(spec, ColumnName) else spec
            require_columns(self.table, [column], "unlabeled", f"{name} needs it in both tables.")
            return ColumnName(column)
        if is_dask(self.table):
            raise OptionError(f"With a Dask frame, {name} must name a column of both tables.")
        if spec is None:
            alternative = "name a column of both tables, or " if self.frame is not None else ""
            raise OptionError(
                f"{name} covers only the labeled rows, and the unlabeled rows need it too: "
                f"{alternative}give a pair, (labeled, unlabeled)."
            )
        if isinstance(spec, np.ndarray) and spec.shape == (len(self.table),):
            return clean(pd.Series(spec, copy=False))
        all_positions = np.arange(len(self.table))
        index = getattr(self.table, "index", None)
        row_map = RowMap(len(all_positions), index, None, all_positions, all_positions)
        return row_map.on_labeled(spec, f"{name} of the unlabeled rows")

    def _on_rows(self, spec: Any, name: str, rows: Array) -> pd.Series:
        """Return an argument's cleaned values in `rows`, which are positions within `chosen`.

        A pandas object whose index differs from the data's is aligned by label. Anything else is
        aligned by position, and its length tells whether it covers all of the data, the subset, or
        only the labeled rows.
        """
        if isinstance(spec, str):
            if self.frame is None:
                raise OptionError(f"An array model has no named columns. Give {name} as an array.")
            require_columns(self.frame, [spec], "data", f"{name} must name one of its columns.")
            spec = self.frame[spec]
        values = _as_series(spec, name)
        positions = self.chosen[rows]
        index = self.index if isinstance(spec, pd.Series | pd.DataFrame) else None
        if index is not None and not values.index.equals(index):
            return clean(_align_by_label(values, index[positions], name))
        if len(values) == self.size:
            return clean(values if self._all_rows_labeled() else values.iloc[positions])
        if len(values) == len(self.chosen):
            return clean(values.iloc[rows])
        if len(values) == len(rows) and rows is self.labeled:
            return clean(values)
        used = f", of which {len(rows):,} are used" if rows is self.labeled else ""
        raise DataError(
            f"{name} has {counted(len(values), 'value')}, but the data have "
            f"{counted(self.size, 'row')}{used}. Give one value per row."
        )


def is_pair(spec: Any) -> bool:
    """Return whether a per-row argument is a tuple (labeled values, unlabeled values)."""
    return isinstance(spec, tuple) and len(spec) == 2 and bool(np.ndim(spec[0]))


def _as_series(spec: Any, name: str) -> pd.Series:
    """Convert a vector, or a table with a single column, to a Series."""
    if isinstance(spec, pd.MultiIndex):
        raise OptionError(
            f"{name} is a MultiIndex. Choose one level, as with data.index.get_level_values(0)."
        )
    if is_dask(spec):
        raise OptionError(f"{name} is a Dask collection. Give the name of a column instead.")
    is_table = hasattr(type(spec), "schema")  # Polars and Arrow tables have a schema.
    spec = as_frame(spec, name) if is_table else to_pandas(spec)
    expected = f"{name} must be a column name or hold one value per row"
    try:
        shape = np.shape(spec)
    except ValueError:
        raise OptionError(f"{expected}; got sequences of different lengths.") from None
    if len(shape) == 2 and shape[1] == 1:
        return pd.DataFrame(spec).iloc[:, 0]
    if len(shape) != 1:
        raise OptionError(f"{expected}; got shape {shape}.")
    return spec if isinstance(spec, pd.Series) else pd.Series(spec)


def _align_by_label(values: pd.Series, labels: pd.Index, name: str) -> pd.Series:
    """Return the values at the given index labels, or raise a DataError if they do not match."""
    if values.index.equals(labels):
        return values
    if not (values.index.is_unique and labels.is_unique):
        raise DataError(
            f"{name} has another index than the data, and labels repeat, so its rows cannot be "
            "matched. Put it in the frame, or pass .to_numpy() if it is in the same order."
        )
    positions = values.index.get_indexer(labels)
    if (positions < 0).any():
        raise DataError(
            f"The index of {name} lacks the data's labels {listing(labels[positions < 0])}. "
            "Give it the data's index, or pass .to_numpy() if it is in the same order."
        )
    return values.iloc[positions]


def choose_rows(subset: Any, size: int, index: pd.Index | None) -> Array:
    """Return the positions of the rows that `subset` selects.

    `subset` is a boolean mask, or index labels as in `data.loc[subset]`. None selects every row.
    """
    all_positions = np.arange(size)
    if subset is None:
        return all_positions
    if isinstance(subset, str):
        raise OptionError(
            "subset must be a mask or index labels. With a pandas frame, pass "
            f"data.eval({subset!r})."
        )
    if np.ndim(subset) == 1 and types.is_bool_dtype(clean(_as_series(subset, "subset"))):
        mask = RowMap(size, index, None, all_positions, all_positions).on_labeled(subset, "subset")
        return np.flatnonzero(mask.to_numpy(bool, na_value=False))
    if np.ndim(subset) == 1 and len(subset) == size > 2 and set(subset) <= {0, 1}:
        raise OptionError("subset holds only 0 and 1. If it is a mask, pass `subset == 1`.")
    try:
        return np.atleast_1d(pd.Series(all_positions, index=index).loc[subset])
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise OptionError(f"subset must be a mask or labels of the data's index: {error}") from None
