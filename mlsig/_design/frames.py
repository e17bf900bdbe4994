"""The one normalising step between the user's tables and everything else."""

from __future__ import annotations

import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.rows import Array
from .._messages import listing, suggestion
from ..exceptions import DataError

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def is_dask(data: Any) -> bool:
    """Whether this is a Dask collection, without importing Dask."""
    return hasattr(data, "__dask_graph__")


def as_frame(data: Any, name: str) -> pd.DataFrame:
    """A pandas view of any table. The caller must not write to it."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_dask(data):
        raise DataError(f"{name} must be in memory. Call .compute() on it first.")
    if hasattr(data, "collect") and hasattr(data, "collect_schema"):  # a lazy Polars frame
        data = data.collect()
    try:
        if hasattr(data, "to_pandas"):
            return pd.DataFrame(data.to_pandas())
        if isinstance(data, Mapping):
            scalars = all(np.ndim(value) == 0 for value in data.values())
            return pd.DataFrame(dict(data), index=[0] if scalars else None)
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


def snapshot(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy that the caller's later changes cannot reach. pandas 3 copies on write."""
    return frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)


def identifiers(columns: Iterable[Hashable]) -> dict[str, Hashable]:
    """Column labels by the name that Python's parser makes of them (it folds µ into μ)."""
    texts = [column for column in columns if isinstance(column, str)]
    return {unicodedata.normalize("NFKC", text): text for text in texts} | {t: t for t in texts}


def require_columns(frame: Any, columns: Iterable[Hashable], name: str, remedy: str) -> None:
    """Refuse a frame in which a needed column is absent or is there twice."""
    known = list(frame.columns)
    absent = [column for column in columns if column not in known]
    if absent:
        raise DataError(
            f"{name} has no column {listing(map(repr, absent))}."
            f"{suggestion(absent[0], known)} {remedy}"
        )
    repeated = [column for column in columns if known.count(column) > 1]
    if repeated:
        raise DataError(
            f"{name} has more than one column named {listing(map(repr, repeated))}. "
            "Drop or rename the copies."
        )


def clean_columns(frame: pd.DataFrame, columns: Iterable[Hashable]) -> dict[Hashable, pd.Series]:
    """Normalise the named columns, and index them by position."""
    return {column: clean(frame[column]) for column in columns}


def clean(values: Any) -> pd.Series:
    """A column as int64, float64, bool, boolean, category, dates or text, indexed by position.

    Narrow integers are widened because Stata's int8 overflows in `I(age ** 2)`.
    """
    if isinstance(values, pd.Series):
        series = values.set_axis(pd.RangeIndex(len(values)))
    else:
        series = pd.Series(values)
    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    if isinstance(series.dtype, pd.ArrowDtype):
        series = _from_arrow(series)
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return series
    if types.is_object_dtype(dtype):
        kind = types.infer_dtype(series, skipna=True)
        if kind in ("mixed", "mixed-integer", "unknown-array") or series.hasnans:
            series = series.mask(series.isna(), np.nan)
            kind = types.infer_dtype(series, skipna=True)
        if kind == "boolean":
            return clean(series.astype("boolean"))
        if kind not in _NUMBERS:
            return series
        whole = kind == "integer" and not series.hasnans and series.abs().max() < 2**63
        return series.astype(np.int64 if whole else float)
    if types.is_bool_dtype(dtype):
        return series.astype("boolean" if series.hasnans else bool)
    if types.is_integer_dtype(dtype) and not series.hasnans:
        return series if dtype == np.uint64 else series.astype(np.int64)
    if types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype):
        return series if dtype == np.float64 else pd.Series(series.to_numpy(float, na_value=np.nan))
    if isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA:
        return pd.Series(series.to_numpy(object, na_value=np.nan), dtype=object)
    return series


def _from_arrow(series: pd.Series) -> pd.Series:
    import pyarrow as pa

    return pa.array(series.array).to_pandas()


def is_number(series: pd.Series) -> bool:
    """Whether a cleaned column holds real numbers, which True and False are not."""
    return isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf"


def as_numbers(values: Any, what: str) -> Array:
    """A column as float64 with NaN for missing values; True and False count as 1 and 0."""
    if isinstance(values, pd.Series) and values.dtype == np.float64:
        return values.to_numpy()
    series = clean(values)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = clean(series.astype(object))
    if not (is_number(series) or types.is_bool_dtype(series.dtype)):
        raise DataError(
            f"{what} must be numeric, but holds {examples(series)}. Convert it with "
            "pd.to_numeric, or recode it as 0 and 1."
        )
    return series.to_numpy(float, na_value=np.nan) if series.dtype != float else series.to_numpy()


def examples(series: pd.Series) -> str:
    """A few distinct values for a message, those that are not plain numbers first."""
    distinct = pd.Series(series.dropna().astype(object).unique()[:10_000], dtype=object).map(str)
    odd = pd.to_numeric(distinct, errors="coerce").isna() | (distinct != distinct.str.strip())
    return listing(map(repr, [*distinct[odd][:3], *distinct[~odd][:2]]))
