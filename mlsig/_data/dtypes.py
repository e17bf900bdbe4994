"""One column in the few types that the rest of the code reads."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.arrays import Array
from .._messages import listing
from ..exceptions import DataError

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_MIXED = ("mixed", "mixed-integer", "unknown-array")


def clean(values: Any) -> pd.Series:
    """A column as int64, float64, bool, category, dates or text, indexed by position.

    Integers and True/False with gaps become Int64 and boolean, so that ids stay exact. Narrow
    integers are widened because Stata's int8 overflows in `I(age ** 2)`.
    """
    values = to_pandas(values)
    if isinstance(values, pd.Series):
        series = values.set_axis(pd.RangeIndex(len(values)))
    else:
        series = pd.Series(values.to_flat_index() if isinstance(values, pd.MultiIndex) else values)
    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    if isinstance(series.dtype, pd.ArrowDtype):
        import pyarrow as pa

        series = to_pandas(pa.array(series.array)).rename(series.name)
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return series
    if types.is_object_dtype(dtype):
        return _from_objects(series)
    if types.is_bool_dtype(dtype):
        return series.astype("boolean" if series.hasnans else bool)
    if types.is_integer_dtype(dtype):
        huge = dtype.kind == "u" and bool((series >= 2**63).any())
        name = "UInt64" if huge else "Int64"
        return series.astype(name if series.hasnans else name.lower())
    if types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype):
        return series if dtype == np.float64 else as_floats(series)
    if isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA:
        return pd.Series(series.to_numpy(object, na_value=np.nan), dtype=object, name=series.name)
    return series


def _from_objects(series: pd.Series) -> pd.Series:
    kind = types.infer_dtype(series, skipna=True)
    if kind in _MIXED or series.hasnans:
        gaps = series.isna()
        if kind in _MIXED:
            gaps |= np.array([type(item).__name__ == "StataMissingValue" for item in series], bool)
        series = series.mask(gaps, np.nan)
        kind = types.infer_dtype(series, skipna=True)
    if kind == "boolean":
        return clean(series.astype("boolean"))
    if kind not in _NUMBERS:
        return series
    floats, present = series.astype(float), series.notna().to_numpy()
    merged = floats.abs().max() >= 2**53 and floats.nunique() < series.nunique()
    if not present.any() or not (kind == "integer" or merged):
        return floats
    if floats.abs().max() >= 2**63:
        return series if merged else floats  # ids too long for any number type
    whole = np.zeros(len(series), dtype=np.int64)
    whole[present] = series[present].to_numpy()
    return clean(pd.Series(pd.arrays.IntegerArray(whole, ~present), name=series.name))


def to_pandas(values: Any) -> Any:
    """A Polars or Arrow column as a Series that has lost no digit. Anything else as it is."""
    if not hasattr(values, "to_pandas"):
        return values
    if hasattr(values, "null_count") and hasattr(values, "type"):  # Arrow
        import pyarrow as pa

        exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
        if pa.types.is_integer(values.type) and values.null_count:
            values = values if values.type in exact else values.cast(pa.int64())
            return values.to_pandas(types_mapper=exact.get)
        return sort_categories(values.to_pandas())
    if not hasattr(values, "to_arrow") or not hasattr(values, "dtype"):  # no Polars column
        return values.to_pandas()
    kind = str(values.dtype)
    if kind.endswith("Int128"):
        return pd.Series(values.to_list(), dtype=object, name=values.name)
    if values.dtype.is_integer() and values.null_count():
        return to_pandas(values.to_arrow()).rename(values.name)
    series = values.to_pandas()
    return series.cat.as_ordered() if kind.startswith("Enum") else sort_categories(series)


def sort_categories(series: pd.Series) -> pd.Series:
    """An unordered dictionary lists its values as they were met; pandas would sort them."""
    if not isinstance(series.dtype, pd.CategoricalDtype) or series.dtype.ordered:
        return series
    series = series.cat.remove_unused_categories()
    return series.cat.reorder_categories(series.cat.categories.sort_values())


def is_number(series: pd.Series) -> bool:
    """Whether a cleaned column holds real numbers, which True and False are not."""
    return series.dtype.kind in "iuf"


def has_integer_gaps(series: pd.Series) -> bool:
    """Whether a cleaned column holds integers and missing values."""
    return series.dtype.kind in "iu" and not isinstance(series.dtype, np.dtype)


def as_floats(series: pd.Series) -> pd.Series:
    """Numbers, or True and False, as float64 with NaN for missing values."""
    return pd.Series(series.to_numpy(float, na_value=np.nan), series.index, name=series.name)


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


def factorize(series: pd.Series) -> tuple[Array, list[Any]]:
    """A code per row, -1 where missing, and the values that the codes stand for."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.codes.to_numpy(), series.cat.categories.tolist()
    try:
        codes, values = pd.factorize(series)
    except TypeError as error:
        raise DataError(
            f"Column {series.name!r} holds lists or other containers, which cannot be "
            "categories. Turn it into numbers or text."
        ) from error
    return codes, values.tolist()
