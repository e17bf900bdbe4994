"""Converting the columns of new rows to the types that they had in the labeled rows.

A factor's value depends on the types of its columns: the order of categories matters, 10 differs
from 10.0, and True differs from 1. The *kind* of a column records its type in the labeled rows. It
is "integer", "float", "bool", "text", a CategoricalDtype, or None for any other type.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._data.dtypes import as_floats, clean, is_number

_BOOLEANS = {"True": True, "False": False, True: True, False: False}


def kind_of(series: pd.Series) -> Any:
    """Return the kind of a cleaned column."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.dtype
    if types.is_bool_dtype(series.dtype):
        return "bool"
    if is_number(series):
        return "float" if series.dtype == float else "integer"
    return "text" if types.is_string_dtype(series.dtype) else None


def conform(series: pd.Series, kind: Any) -> pd.Series:
    """Convert a cleaned column to the given kind, unless that would lose information.

    If the kind is categorical, values that are not among its categories are added after them.
    """
    current_kind = kind_of(series)
    if isinstance(kind, pd.CategoricalDtype):
        return series if current_kind is kind else _with_categories(series, kind)
    if kind is None or (isinstance(current_kind, str) and current_kind == kind):
        return series
    if isinstance(current_kind, pd.CategoricalDtype):
        return conform(clean(series.astype(object)), kind)
    if kind == "text":
        return series.astype(object) if series.isna().all() else series
    if kind == "bool":
        # Dask turns booleans with missing values into text. The lookup also converts 1 and 0,
        # which equal True and False.
        booleans = series.map(_BOOLEANS.get, na_action="ignore")
        if booleans.count() != series.count():
            return series
        return clean(booleans.astype("boolean"))

    # The remaining kinds are "integer" and "float".
    if current_kind == "text":
        numbers = pd.to_numeric(series, errors="coerce")
        if numbers.count() != series.count():
            return series
        return conform(clean(numbers), kind)
    if current_kind is None:
        return series
    floats = as_floats(series)
    present = floats.dropna()
    if kind == "integer" and ((present == np.rint(present)) & (present.abs() < 2**63)).all():
        return clean(floats.astype("Int64"))
    return floats


def _with_categories(series: pd.Series, dtype: pd.CategoricalDtype) -> pd.Series:
    """Return the column as a Categorical with the categories of `dtype`, then any new values."""
    codes, values = pd.factorize(series)
    known = dtype.categories.tolist()
    position = {level: i for i, level in enumerate(known)}
    new_codes = [position.setdefault(value, len(position)) for value in values.tolist()]
    if len(position) > len(known):
        dtype = pd.CategoricalDtype(pd.Index(list(position), tupleize_cols=False), dtype.ordered)
    # A missing value has the code -1, which selects the -1 that is appended here.
    recoded = np.array([*new_codes, -1]).take(codes)
    return pd.Series(pd.Categorical.from_codes(recoded, dtype=dtype))


def new_categories(series: pd.Series, kind: Any) -> list[Any]:
    """Return the categories that `conform` added to those of the kind."""
    if not isinstance(kind, pd.CategoricalDtype):
        return []
    return series.cat.categories[len(kind.categories) :].tolist()
