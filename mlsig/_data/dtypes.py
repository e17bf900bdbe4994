"""Converting a column of any type to one of the few dtypes that the rest of the code handles."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.arrays import Array
from .._messages import listing
from ..exceptions import DataError

# These are results of pandas' `infer_dtype`.
_NUMERIC_TYPES = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_MIXED_TYPES = ("mixed", "mixed-integer", "unknown-array")
_DURATION_TYPES = ("timedelta64", "timedelta")
TIME_TYPES = ("datetime64", "datetime", "date", "time", "period", *_DURATION_TYPES)


def clean(values: Any) -> pd.Series:
    """Return a column as int64, float64, bool, category, dates or text, indexed by position.

    Integers and booleans with missing values become pandas' nullable Int64 and boolean, so that ids
    stay exact. Narrow integers are widened because Stata's int8 overflows in `I(age ** 2)`.
    """
    values = to_pandas(values)
    if isinstance(values, pd.Series):
        series = values.set_axis(pd.RangeIndex(len(values)))
    elif isinstance(values, pd.MultiIndex):
        series = pd.Series(values.to_flat_index())
    else:
        series = pd.Series(values)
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
        exceeds_int64 = dtype.kind == "u" and bool((series >= 2**63).any())
        nullable_dtype = "UInt64" if exceeds_int64 else "Int64"
        return series.astype(nullable_dtype if series.hasnans else nullable_dtype.lower())
    if types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype):
        return series if dtype == np.float64 else as_floats(series)
    if isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA:
        return pd.Series(series.to_numpy(object, na_value=np.nan), dtype=object, name=series.name)
    return series


def _from_objects(series: pd.Series) -> pd.Series:
    """Convert an object column to booleans, integers or floats, if that is what it holds."""
    inferred_type = types.infer_dtype(series, skipna=True)
    if inferred_type in _MIXED_TYPES or series.hasnans:
        missing = series.isna()
        if inferred_type in _MIXED_TYPES:
            stata_missing = [type(item).__name__ == "StataMissingValue" for item in series]
            missing |= np.array(stata_missing, bool)
        series = series.mask(missing, np.nan)
        inferred_type = types.infer_dtype(series, skipna=True)
    if inferred_type == "boolean":
        return clean(series.astype("boolean"))
    if inferred_type not in _NUMERIC_TYPES:
        return series

    floats = series.astype(float)
    present = series.notna().to_numpy()
    floats_merge_values = floats.abs().max() >= 2**53 and floats.nunique() < series.nunique()
    if not present.any() or not (inferred_type == "integer" or floats_merge_values):
        return floats
    if floats.abs().max() >= 2**63:
        # Ids that are too long for any numeric dtype stay objects.
        return series if floats_merge_values else floats
    integers = np.zeros(len(series), dtype=np.int64)
    integers[present] = series[present].to_numpy()
    return clean(pd.Series(pd.arrays.IntegerArray(integers, ~present), name=series.name))


def to_pandas(values: Any) -> Any:
    """Convert a Polars or Arrow column to a Series without losing any digit of its integers.

    An object that has no `to_pandas` method is returned unchanged.
    """
    if not hasattr(values, "to_pandas"):
        return values
    is_arrow_column = hasattr(values, "null_count") and hasattr(values, "type")
    if is_arrow_column:
        import pyarrow as pa

        nullable_dtypes = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
        if pa.types.is_integer(values.type) and values.null_count:
            if values.type not in nullable_dtypes:
                values = values.cast(pa.int64())
            return values.to_pandas(types_mapper=nullable_dtypes.get)
        return sort_categories(values.to_pandas())
    is_polars_column = hasattr(values, "to_arrow") and hasattr(values, "dtype")
    if not is_polars_column:
        return values.to_pandas()
    dtype_name = str(values.dtype)
    if dtype_name.endswith("Int128"):
        return pd.Series(values.to_list(), dtype=object, name=values.name)
    if values.dtype.is_integer() and values.null_count():
        return to_pandas(values.to_arrow()).rename(values.name)
    series = values.to_pandas()
    if dtype_name.startswith("Enum"):
        return series.cat.as_ordered()
    return sort_categories(series)


def sort_categories(series: pd.Series) -> pd.Series:
    """Sort the categories of an unordered Categorical, and drop those that are unused.

    Arrow and Polars list categories in order of first appearance, whereas pandas would sort them.
    """
    if not isinstance(series.dtype, pd.CategoricalDtype) or series.dtype.ordered:
        return series
    series = series.cat.remove_unused_categories()
    return series.cat.reorder_categories(series.cat.categories.sort_values())


def is_number(series: pd.Series) -> bool:
    """Return whether a cleaned column holds real numbers. Booleans do not count as numbers."""
    return series.dtype.kind in "iuf"


def has_integer_gaps(series: pd.Series) -> bool:
    """Return whether a cleaned column holds integers together with missing values."""
    return series.dtype.kind in "iu" and not isinstance(series.dtype, np.dtype)


def as_floats(series: pd.Series) -> pd.Series:
    """Return a numeric or boolean Series as float64, with NaN for missing values."""
    return pd.Series(series.to_numpy(float, na_value=np.nan), series.index, name=series.name)


def as_numbers(values: Any, what: str) -> Array:
    """Return a column as a float64 array, with NaN for missing values and booleans as 0 and 1.

    Any other type raises a DataError, whose message calls the column `what`.
    """
    if isinstance(values, pd.Series) and values.dtype == np.float64:
        return values.to_numpy()
    series = clean(values)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = clean(series.astype(object))
    if not (is_number(series) or types.is_bool_dtype(series.dtype)):
        remedy = time_remedy(series) or "Convert it with pd.to_numeric, or recode it as 0 and 1."
        raise DataError(f"{what} must be numeric, but holds {examples(series)}. {remedy}")
    if series.dtype == float:
        return series.to_numpy()
    return series.to_numpy(float, na_value=np.nan)


def time_remedy(series: pd.Series) -> str:
    """Return advice on making numbers of dates or durations, or "" for any other column.

    pd.to_numeric would count them in a unit that the user never chose, such as nanoseconds.
    """
    inferred_type = types.infer_dtype(series.dropna().iloc[:1000])
    if inferred_type in _DURATION_TYPES:
        return "Divide it by a unit, such as pd.Timedelta(days=1), or take .dt.days for whole days."
    if inferred_type in TIME_TYPES:
        return "Turn it into a number, such as days since a start."
    return ""


def examples(series: pd.Series) -> str:
    """List a few distinct values for a message, starting with those that are not plain numbers."""
    distinct = pd.Series(series.dropna().astype(object).unique()[:10_000], dtype=object).map(str)
    unusual = pd.to_numeric(distinct, errors="coerce").isna() | (distinct != distinct.str.strip())
    return listing(map(repr, [*distinct[unusual][:3], *distinct[~unusual][:2]]))


def factorize(series: pd.Series) -> tuple[Array, list[Any]]:
    """Return an integer code per row, -1 where missing, and the values that the codes stand for."""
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
