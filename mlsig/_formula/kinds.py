"""Reading other rows' columns as the labeled ones were read.

A term's value depends on its columns' types: on the order of categories, on 10 against 10.0, on
True against 1. A *kind* is what a labeled column was: "integer", "float", "bool", "text", its
CategoricalDtype, or None for anything else.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._data.dtypes import as_floats, clean, is_number

_TRUTHS = {"True": True, "False": False, True: True, False: False}


def kind_of(series: pd.Series) -> Any:
    """The kind of a cleaned column."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.dtype
    if types.is_bool_dtype(series.dtype):
        return "bool"
    if is_number(series):
        return "float" if series.dtype == float else "integer"
    return "text" if types.is_string_dtype(series.dtype) else None


def conform(series: pd.Series, kind: Any) -> pd.Series:
    """A cleaned column as the given kind, where that loses nothing; otherwise as it is.

    Values outside a kind's categories are put after them.
    """
    own = kind_of(series)
    if isinstance(kind, pd.CategoricalDtype):
        return series if own is kind else _with_categories(series, kind)
    if kind is None or (isinstance(own, str) and own == kind):
        return series
    if isinstance(own, pd.CategoricalDtype):
        return conform(clean(series.astype(object)), kind)
    if kind == "text":
        return series.astype(object) if series.isna().all() else series
    if kind == "bool":  # Dask turns True/False with gaps into text, and 1 equals True
        found = series.map(_TRUTHS.get, na_action="ignore")
        return clean(found.astype("boolean")) if found.count() == series.count() else series
    if own == "text":
        found = pd.to_numeric(series, errors="coerce")
        return conform(clean(found), kind) if found.count() == series.count() else series
    if own is None:
        return series
    floats = as_floats(series)
    present = floats.dropna()
    if kind == "integer" and ((present == np.rint(present)) & (present.abs() < 2**63)).all():
        return clean(floats.astype("Int64"))
    return floats


def _with_categories(series: pd.Series, dtype: pd.CategoricalDtype) -> pd.Series:
    codes, values = pd.factorize(series)
    known = dtype.categories.tolist()
    position = {level: i for i, level in enumerate(known)}
    found = [position.setdefault(value, len(position)) for value in values.tolist()]
    if len(position) > len(known):
        dtype = pd.CategoricalDtype(pd.Index(list(position), tupleize_cols=False), dtype.ordered)
    return pd.Series(pd.Categorical.from_codes(np.array([*found, -1]).take(codes), dtype=dtype))


def new_categories(series: pd.Series, kind: Any) -> list[Any]:
    """The values that `conform` had to add to a kind's categories."""
    if not isinstance(kind, pd.CategoricalDtype):
        return []
    return series.cat.categories[len(kind.categories) :].tolist()
