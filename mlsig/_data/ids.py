"""Converting ids and times to uint64 keys, which match across tables and across their chunks."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.arrays import Array
from .._core.rule import IdInput
from .._messages import Note, listing
from ..exceptions import DataError, DataWarning
from .alignment import RowMap
from .dtypes import clean, examples, factorize, is_number
from .problems import refuse_rows
from .text import text_notes

_DATE_TYPES = ("datetime64", "datetime", "date", "period")
_KEEP_DIGITS = "Read them as text, or as pandas' Int64."
_DAY = r"(0[1-9]|[12]\d|3[01])"
_MONTH = r"(0[1-9]|1[0-2])"
# A year, quarter, month, day, time or week, as pandas writes it.
_DATE_TEXT = re.compile(
    rf"\d{{4}}(Q[1-4]|-{_MONTH}(-{_DAY}([ T]\d\d:\d\d(:\d\d)?|/\d{{4}}-{_MONTH}-{_DAY})?)?)?"
)
# Large floats that are typically fewer than this many floats apart were numbered in some order, and
# so may have differed in the lost digits alone. Hashes lie much farther apart.
_CROWDED = 2**20


class _Kind(str):
    """The type of some ids, such as "text", with the form that another table needs to match them.

    The form is the frequency of periods, the `_layout` of dates that are written as text, or the
    type of numbers that are too large for floats to keep every digit. Otherwise it is empty.
    """

    form: str

    def __new__(cls, name: str, form: str = "") -> _Kind:
        kind = super().__new__(cls, name)
        kind.form = form
        return kind


def read_ids(values: Any, column: IdInput, source: str) -> tuple[Array, str]:
    """Convert a column of ids to uint64 keys that do not depend on the other rows.

    The ids 7 and 7.0 get the same key, because a column with missing values is read as floats.
    Dates get the same key if they are the same instant, whatever their type.

    Parameters
    ----------
    values : array_like, shape (n,)
        The ids. None may be missing.
    column : IdInput
        What the ids are used for, and what messages call them.
    source : str
        The name of the table, for messages.

    Returns
    -------
    keys : ndarray of uint64, shape (n,)
        If `column.ordered`, the keys sort in the same order as the ids.
    kind : str
        The type of the ids, such as "numbers" or "text". Keys of different kinds do not match.
    """
    series = clean(values)
    name = getattr(values, "name", None)
    in_column = "" if name is None else f" in column {name!r}"
    refuse_rows(
        series.isna().to_numpy(),
        f"The {column.noun} is missing in {source},",
        f"Drop those rows, or fill in their own {column.noun}s{in_column}.",
    )
    if column.ordered:
        category_keys = _ordered_category_keys(series)
        if category_keys is not None:
            return category_keys
        return _time_keys(series, column.argument)
    values = series.cat.categories if isinstance(series.dtype, pd.CategoricalDtype) else series
    if column.effect and values.dtype == float and _is_large(values).any():
        raise DataError(
            f"The {column.noun}s in {source} are floats too large to keep every digit, so "
            f"different ones may have merged. {_KEEP_DIGITS}"
        )
    if types.infer_dtype(values) in _DATE_TYPES:
        with suppress(pd.errors.OutOfBoundsDatetime):  # pandas 2 has only the years 1677 to 2262.
            return _time_keys(series, column.noun)

    codes = None
    if not is_number(series):  # Only the distinct values need converting.
        codes, distinct = factorize(series)
        series = clean(pd.Series(distinct, dtype=object))
    numeric = is_number(series) or types.is_bool_dtype(series.dtype)
    if not numeric:
        texts = [str(item) for item in series]
        keys = pd.util.hash_array(np.array(texts, dtype=object))
    elif series.dtype == float:
        # A whole number gets the key of that integer, and any other float is keyed by its bits.
        ids = series.to_numpy()
        whole = (ids == np.rint(ids)) & (np.abs(ids) < 2.0**63)
        keys = np.where(whole, np.where(whole, ids, 0).astype(np.int64), ids.view(np.int64))
    else:
        keys = series.to_numpy()
    keys = keys.astype(np.uint64)
    if codes is not None:
        keys = keys[codes]
    if not numeric:
        layouts = set(map(_layout, texts)) if all(map(_DATE_TEXT.fullmatch, texts)) else set()
        return keys, _Kind("text", layouts.pop() if len(layouts) == 1 else "")
    if _is_large(series).any():
        return keys, _Kind("numbers", "floats" if series.dtype == float else "integers")
    return keys, "numbers"


def read_matching_ids(values: Any, column: IdInput, kind: str, source: str) -> Array:
    """Return the keys of new rows, whose ids must be of the same `kind` as the labeled rows'."""
    if not len(values):
        return np.empty(0, dtype=np.uint64)
    form = getattr(kind, "form", "")
    # Files and Dask turn dates into text. Dask never holds the rows of absorbed effects.
    if not column.effect and (kind.startswith("dates") or (kind == "text" and form)):
        with suppress(ValueError):
            values = _retyped_dates(values, kind, form)
    keys, new_kind = read_ids(values, column, source)
    if new_kind != kind:
        raise DataError(
            f"The {column.noun}s are {kind} in data and {new_kind} in {source}, so they would not "
            "match. Give both columns one type."
        )
    new_form = getattr(new_kind, "form", "")
    if {form, new_form} == {"floats", "integers"}:
        raise DataError(
            f"The {column.noun}s are {form} in data and {new_form} in {source}, and the floats are "
            f"too large to keep every digit, so they would not match. {_KEEP_DIGITS}"
        )
    return keys


def _retyped_dates(values: Any, kind: str, form: str) -> Any:
    """Turn dates into text, or text into dates, if the labeled rows' `kind` is the other one.

    Raise a ValueError if they cannot be converted without loss.
    """
    series = clean(values)
    if series.hasnans or (kind != "text" and series.dtype.kind == "M"):
        return values
    codes, distinct = pd.factorize(series)
    items = list(distinct)
    new_type = types.infer_dtype(items)
    if kind == "text" and new_type in _DATE_TYPES:
        return pd.Series([_date_as_text(item, form) for item in items]).take(codes)
    if kind == "text" or new_type != "string":
        return values
    if form:
        # A week is written as its first and last days.
        periods = [pd.Period(text.split("/")[0], form) for text in items]
        if list(map(str, periods)) == items:
            return pd.Series(periods).take(codes)
    have_zones = all(re.search(r":\d\d(\.\d+)?(Z|[+-][\d:]+)$", text) for text in items)
    return pd.Series(pd.to_datetime(items, format="ISO8601", utc=have_zones)).take(codes)


def _date_as_text(date: Any, layout: str) -> str:
    """Write a date or period in the `layout`, adding or removing only a time of midnight."""
    text = str(date)
    if _layout(text) == "0000-00-00":
        text += " 00:00:00"
    if "T" in layout:
        text = text.replace(" ", "T")
    kept, rest = text[: len(layout)], text[len(layout) :]
    if _layout(kept) != layout or rest.strip("0: "):
        raise ValueError(f"{date} cannot be written as {layout}.")
    return kept


def _layout(text: str) -> str:
    return re.sub(r"\d", "0", text)


def _is_large(numbers: Any) -> Array:
    """Return a mask of the finite numbers that are too large for floats to keep every digit."""
    sizes = np.abs(np.asarray(numbers, dtype=float))
    return np.isfinite(sizes) & (sizes >= 2**53)


def id_notes(column: IdInput, *parts: pd.Series) -> list[Note]:
    """Warn of ids that probably split one group, or pool several.

    `parts` are the cleaned ids of the labeled rows, and then those of any others.
    """
    name = parts[0].name if isinstance(parts[0].name, str) else column.argument
    distinct: set[Any] = set()
    for series in parts:
        if isinstance(series.dtype, pd.CategoricalDtype) and series.cat.categories.dtype == float:
            series = series.astype(float)
        if is_number(series) and _may_have_merged(series, column.ordered):
            remedy = "Count them from the first, as integers." if column.ordered else _KEEP_DIGITS
            text = (
                f"{name} has values too large for floats to keep every digit, so different ones "
                f"may have merged. {remedy}"
            )
            return [Note(text, DataWarning)]
        if series.dtype.kind == "O":
            codes, values = factorize(series)
            distinct.update(values[code] for code in pd.unique(codes[codes >= 0]))
    return text_notes(name, distinct, may_be_missing=column.effect)


def block_notes(blocks: Any, row_map: RowMap) -> list[Note]:
    """Return the `id_notes` of an experiment's `blocks`, which may list several columns."""
    if blocks is None:
        return []
    is_list = isinstance(blocks, list | tuple | pd.Index)
    specs = blocks if is_list and all(isinstance(item, str) for item in blocks) else [blocks]
    column = IdInput(None, "blocks", "block")
    series = (row_map.on_labeled(spec, "blocks") for spec in specs)
    return [note for values in series for note in id_notes(column, values)]


def _may_have_merged(series: pd.Series, ordered: bool) -> bool:
    """Return whether two ids are neighbouring floats, with whole numbers between them.

    Ordered integers count too, since their keys are floats. So do floats that were once of single
    precision, Stata's default, which holds only seven digits. Past 2**53, it is enough that the
    ids are crowded.
    """
    if not (series.dtype == float or ordered) or not (series.abs() >= 2**24).any():
        return False
    values = np.unique(series.dropna().to_numpy(float))
    if ordered and len(values) < series.nunique():
        return True
    large = values[_is_large(values)]
    floats_apart = np.diff(large) / np.spacing(np.abs(large[1:]))
    if not ordered and len(floats_apart) and np.median(floats_apart) < _CROWDED:
        return True
    with np.errstate(all="ignore"):
        if series.dtype == float and (values.astype(np.float32) == values).all():
            values = values.astype(np.float32)
        gaps = np.diff(values)
        return bool(((gaps > 1) & (np.nextafter(values[:-1], values[1:]) == values[1:])).any())


def _ordered_category_keys(series: pd.Series) -> tuple[Array, str] | None:
    """Return the codes of an ordered Categorical as keys, with their kind.

    Return None for any other column, and for categories that are numbers or dates in increasing
    order, whose values already sort correctly.
    """
    if not (isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.ordered):
        return None
    levels = series.cat.categories
    sortable = levels.dtype.kind in "iuf" or types.infer_dtype(levels) in _DATE_TYPES
    if sortable and levels.is_monotonic_increasing:
        return None
    kind = f"{len(levels):,} categories in the order {listing(levels, 12)}"
    return series.cat.codes.to_numpy().astype(np.uint64), kind


def _time_keys(series: pd.Series, name: str) -> tuple[Array, str]:
    """Return keys that sort in the same order as the numbers, dates or durations, and the kind."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = clean(series.astype(object))
    if series.dtype.kind == "m":
        signed_keys = series.dt.as_unit("us").to_numpy().view(np.int64)
        kind = "durations"
    elif is_number(series):
        # A float's bits are a sign and a magnitude, which sort like the float once they are
        # combined into a signed integer. Adding 0.0 turns -0.0 into 0.0.
        bits = (series.to_numpy(float) + 0.0).view(np.int64)
        signed_keys = np.where(bits < 0, -(bits & (2**63 - 1)), bits)
        kind = "numbers"
    else:
        inferred_type = types.infer_dtype(series)
        if inferred_type not in _DATE_TYPES:
            raise DataError(
                f"{name} must hold numbers or dates, or be an ordered Categorical, but holds "
                f"{examples(series)}. Convert it with pd.to_datetime or pd.to_numeric."
            )
        dates = pd.PeriodIndex(series).to_timestamp() if inferred_type == "period" else series
        dates = pd.DatetimeIndex(pd.to_datetime(dates, utc=True)).tz_localize(None)
        signed_keys = dates.as_unit("us").to_numpy().view(np.int64)
        time_zone = getattr(series.iloc[0], "tzinfo", None)
        kind = "dates with a time zone" if time_zone else "dates"
        if inferred_type == "period":
            kind = _Kind(kind, series.iloc[0].freqstr)
    # Flipping the sign bit maps int64 to uint64 without changing the order.
    return signed_keys.view(np.uint64) ^ np.uint64(2**63), kind
