"""Ids and times as uint64 keys, which match between tables and between their chunks."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.arrays import Array
from .._core.rule import IdInput
from .._messages import listing
from ..exceptions import DataError
from .dtypes import clean, examples, factorize, is_number
from .problems import refuse_rows

_DATES = ("datetime64", "datetime", "date", "period")


def read_ids(values: Any, column: IdInput, source: str) -> tuple[Array, str]:
    """A uint64 key per row that depends on the id alone, and what the ids are.

    The ids 7 and 7.0 get one key, because a column with gaps is read as floats.
    """
    series, name = clean(values), getattr(values, "name", None)
    place = "" if name is None else f" in column {name!r}"
    refuse_rows(
        series.isna().to_numpy(),
        f"The {column.noun} is missing in {source},",
        f"Drop those rows, or fill in their own {column.noun}s{place}.",
    )
    if column.ordered:
        return _declared_order(series) or _time_keys(series, column.argument)
    if column.effect and (found := _effect_keys(series, column.noun, source)):
        return found
    codes = None
    if not is_number(series):
        codes, distinct = factorize(series)
        series = clean(pd.Series(distinct, dtype=object))
    numeric = is_number(series) or types.is_bool_dtype(series.dtype)
    if not numeric:
        keys = pd.util.hash_array(np.array([str(item) for item in series], dtype=object))
    elif series.dtype == float:
        ids = series.to_numpy()
        whole = (ids == np.rint(ids)) & (np.abs(ids) < 2.0**63)
        keys = np.where(whole, np.where(whole, ids, 0).astype(np.int64), ids.view(np.int64))
    else:
        keys = series.to_numpy()
    keys = keys.astype(np.uint64)
    return (keys if codes is None else keys[codes]), "numbers" if numeric else "text"


def read_matching_ids(values: Any, column: IdInput, kind: str, source: str) -> Array:
    """The keys of other rows, whose ids must be of the labeled rows' `kind`."""
    if not len(values):
        return np.empty(0, dtype=np.uint64)
    keys, found = read_ids(values, column, source)
    if found != kind:
        raise DataError(
            f"The {column.noun}s are {kind} in data and {found} in {source}, so they would not "
            "match. Give both columns one type."
        )
    return keys


def _effect_keys(series: pd.Series, noun: str, source: str) -> tuple[Array, str] | None:
    """Dates match as instants, however they are typed. Ids that lost digits are refused."""
    values = series.cat.categories if isinstance(series.dtype, pd.CategoricalDtype) else series
    if values.dtype == float and (np.abs(values) >= 2**53).any():
        raise DataError(
            f"The {noun}s in {source} are floats too large to keep every digit, so different ones "
            "may have merged. Read them as text, or as pandas' Int64."
        )
    return _time_keys(series, noun) if types.infer_dtype(values) in _DATES else None


def _declared_order(series: pd.Series) -> tuple[Array, str] | None:
    """The codes of an ordered Categorical, unless its values give the same order."""
    if not (isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.ordered):
        return None
    levels = series.cat.categories
    sortable = levels.dtype.kind in "iuf" or types.infer_dtype(levels) in _DATES
    if sortable and levels.is_monotonic_increasing:
        return None
    kind = f"{len(levels):,} categories in the order {listing(levels, 12)}"
    return series.cat.codes.to_numpy().astype(np.uint64), kind


def _time_keys(series: pd.Series, name: str) -> tuple[Array, str]:
    """Keys that sort as the times do."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = clean(series.astype(object))
    if series.dtype.kind == "m":
        steps, kind = series.dt.as_unit("us").to_numpy().view(np.int64), "durations"
    elif is_number(series):
        bits = (series.to_numpy(float) + 0.0).view(np.int64)
        steps, kind = np.where(bits < 0, -(bits & (2**63 - 1)), bits), "numbers"
    else:
        held = types.infer_dtype(series)
        if held not in _DATES:
            raise DataError(
                f"{name} must hold numbers or dates, or be an ordered Categorical, but holds "
                f"{examples(series)}. Convert it with pd.to_datetime or pd.to_numeric."
            )
        dates = pd.PeriodIndex(series).to_timestamp() if held == "period" else series
        dates = pd.DatetimeIndex(pd.to_datetime(dates, utc=True)).tz_localize(None)
        steps = dates.as_unit("us").to_numpy().view(np.int64)
        kind = "dates" + " with a time zone" * bool(getattr(series.iloc[0], "tzinfo", None))
    return steps.view(np.uint64) ^ np.uint64(2**63), kind
