"""Converting pandas objects to builtins and NumPy arrays, and back.

A saved file then names no pandas class, and so does not depend on the version of pandas.
"""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._formula.references import zone_named

Parts = tuple[str, list[Any]]  # a tag, and the arguments of that tag's builder


def take_apart(value: Any) -> Parts | None:
    """Return the tag and the arguments from which `BUILDERS` rebuilds a pandas object.

    The arguments may hold further pandas objects. The result is None for a value that needs no
    conversion.
    """
    if isinstance(value, pd.DataFrame):
        return "table", [value.index, value.columns, [_array(c) for _, c in value.items()]]
    if isinstance(value, pd.Series):
        return "series", [_array(value), value.index, value.name]
    if isinstance(value, pd.RangeIndex):
        return "range", [value.start, value.stop, value.step, value.name]
    if isinstance(value, pd.MultiIndex):
        return "levels", [[value.get_level_values(i) for i in range(value.nlevels)]]
    if isinstance(value, pd.Index):
        return "labels", [_array(value), value.name]
    if isinstance(value, pd.CategoricalDtype):
        return "categories", [value.categories, bool(value.ordered)]
    if isinstance(value, pd.Categorical):
        return "categorical", [value.codes, value.dtype]
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return _extension(value)
    if isinstance(value, np.ndarray) and value.dtype == object:
        if types.infer_dtype(value.ravel(), skipna=False) in ("string", "integer", "floating"):
            return None
        # Any other array may hold pandas scalars, so it becomes a list whose items are converted.
        return "objects", [value.ravel().tolist(), value.shape]
    return _scalar(value)


def _array(column: pd.Series | pd.Index) -> Any:
    """Return the values as a NumPy array, or as a pandas array if their dtype is not NumPy's."""
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _extension(values: Any) -> Parts:
    """Take apart one of pandas' own array types, other than a categorical."""
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        return "times", [values.tz_convert(None).to_numpy(), _zone(values.tz)]
    if isinstance(values.dtype, pd.PeriodDtype):
        return "periods", [values.to_timestamp().to_numpy(), values.freq.n, _frequency(values)]
    # Nullable numbers keep their type. pandas infers the rest, which differ between its versions.
    name = values.dtype.name if re.fullmatch(r"(U?Int|Float)\d+", values.dtype.name) else None
    return "extension", [np.asarray(values, dtype=object), name]


def _scalar(value: Any) -> Parts | None:
    """Take apart a pandas scalar or a datetime with a time zone. Return None for anything else."""
    if value is pd.NA or value is pd.NaT:
        return "missing", [value is pd.NA]
    if isinstance(value, pd.Interval):
        return "interval", [value.left, value.right, value.closed]
    if isinstance(value, pd.Timedelta):
        return "duration", [value.to_numpy()]
    if isinstance(value, pd.Period):
        return "period", [value.start_time.to_numpy(), value.freq.n, _frequency(value)]
    if isinstance(value, pd.Timestamp) or (isinstance(value, dt.datetime) and value.tzinfo):
        return "time", [pd.Timestamp(value).to_numpy(), _zone(value.tzinfo)]
    return None


def _zone(zone: Any) -> Any:
    """Return a time zone as a name such as "Europe/Paris", or a fixed offset, or else unchanged."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo, pytz
    if zone is None or name:
        return name
    offset = zone.utcoffset(None)
    return zone if offset is None else dt.timezone(offset)


def _frequency(periods: Any) -> tuple[str, dict[str, Any]]:
    """Return the frequency of periods as the class name and the keywords of its offset.

    The usual letters, such as "M", will not do, since they change between versions of pandas.
    """
    return type(periods.freq).__name__, dict(periods.freq.kwds)


def _times(values: Any, zone: Any) -> Any:
    """Convert times that were saved in UTC back to their time zone, if they had one."""
    if zone is None:
        return values
    return values.tz_localize("UTC").tz_convert(zone_named(zone) if isinstance(zone, str) else zone)


def _periods(starts: Any, count: int, frequency: tuple[str, dict[str, Any]]) -> Any:
    """Rebuild periods from their start times, each `count` times the `frequency` long."""
    offset_name, keywords = frequency
    return starts.to_period(getattr(pd.offsets, offset_name)(count, **keywords))


def _objects(items: list[Any], shape: tuple[int, ...]) -> Any:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _table(index: pd.Index, labels: pd.Index, columns: list[Any]) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(columns)), index).set_axis(labels, axis=1)


# For each tag, the function that rebuilds the object. The tags are stored in saved files.
BUILDERS: dict[str, Callable[..., Any]] = {
    "table": _table,
    "series": lambda values, index, name: pd.Series(values, index, name=name),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": pd.MultiIndex.from_arrays,
    "labels": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "categories": pd.CategoricalDtype,
    "categorical": lambda codes, dtype: pd.Categorical.from_codes(codes, dtype=dtype),
    "times": lambda values, zone: _times(pd.array(values), zone),
    "periods": lambda starts, *frequency: _periods(pd.array(starts), *frequency),
    "extension": lambda values, dtype: values if dtype is None else pd.array(values, dtype),
    "objects": _objects,
    "missing": lambda is_na: pd.NA if is_na else pd.NaT,
    "interval": pd.Interval,
    "duration": pd.Timedelta,
    "period": lambda start, *frequency: _periods(pd.Timestamp(start), *frequency),
    "time": lambda value, zone: _times(pd.Timestamp(value), zone),
}
