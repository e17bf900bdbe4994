"""Finding the levels of categorical factors, and catching columns not meant as categorical."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.arrays import Array
from .._data.dtypes import TIME_TYPES, examples, factorize
from .._data.text import text_notes
from .._messages import Note, listing
from ..exceptions import DataError, DataWarning
from .patsy_ import sort_key

_NUMBER = r"[\s$€£(]*[-+\u2212]?[\s$€£]*[.,]?\d[\d.,' \u00a0\u202f]*(?:[eE][-+]?\d+)?[\s%$€£)]*"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = (
    rf"\s*(?:\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d{{1,4}}|\d{{1,2}}[- ]?{_MONTH}[- ]?\d{{2,4}}"
    rf"|{_MONTH} \d{{1,2}},? \d{{4}})(?:[ T]\d.*)?\s*"
)


def all_levels(series: pd.Series, declared: Sequence[Any] | None) -> tuple[Any, ...]:
    """Return every level of a factor as patsy would: in the declared order, or else sorted."""
    if declared is not None:
        return tuple(declared)
    if types.is_bool_dtype(series.dtype) and not isinstance(series.dtype, pd.CategoricalDtype):
        return (False, True)
    values = factorize(series)[1]
    if isinstance(series.dtype, pd.CategoricalDtype):
        return tuple(values)
    try:
        return tuple(sorted(values))
    except TypeError:
        return tuple(sorted(values, key=sort_key))


def used_levels(series: pd.Series, levels: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the levels that occur in the series.

    A boolean keeps both True and False, so that its column in the design keeps its name.
    """
    if series.dtype in (bool, "boolean"):
        return levels
    codes, values = factorize(series)
    counts = np.bincount(codes[codes >= 0], minlength=1)
    present = {values[i] for i in np.flatnonzero(counts)}
    return tuple(level for level in levels if level in present)


def encode(series: pd.Series, levels: Sequence[Any]) -> tuple[Array, Array]:
    """Return each row's position in `levels`, and a mask of the rows with an unknown level.

    The position is -1 if the value is missing or is not among the levels.
    """
    codes, values = factorize(series)
    position = {level: i for i, level in enumerate(levels)}
    # A missing value has the code -1, which selects the -1 that is appended here.
    level_codes = np.array([position.get(value, -1) for value in values] + [-1]).take(codes)
    unknown = (level_codes < 0) & (codes >= 0)
    return level_codes, unknown


def refuse_dates_and_numeric_text(name: str, series: pd.Series) -> None:
    """Raise a DataError if a factor without C() holds dates, or numbers stored as text."""
    if isinstance(series.dtype, pd.CategoricalDtype) or types.is_bool_dtype(series.dtype):
        return
    has_time_type = types.infer_dtype(series.iloc[:1000]) in TIME_TYPES
    counts = series.value_counts()
    texts = pd.Series(counts.index.astype(object), dtype=object).map(str)

    def mostly_matches(pattern: str) -> bool:
        """Return whether most of the distinct values, or most of the rows, match the pattern."""
        matches = texts.str.fullmatch(pattern, case=False).to_numpy(bool)
        return len(texts) > 0 and max(matches.mean(), np.average(matches, weights=counts)) > 0.5

    if has_time_type or mostly_matches(_DATE):
        raise DataError(
            f"{name} holds dates or times ({examples(series)}), and would get a dummy for each of "
            f"its {len(counts):,} values. Turn it into a number, such as days since a start, or "
            f"write C({name}) if dummies are meant."
        )
    if mostly_matches(_NUMBER):
        raise DataError(
            f"{name} is text, but looks numeric ({examples(series)}). Convert it with "
            "pd.to_numeric, or read the file with decimal=, thousands= or na_values=. Write "
            f"C({name}) if its {len(counts):,} values are meant as categories."
        )


def value_label_notes(name: str, series: pd.Series) -> list[Note]:
    """Return a warning if a factor without C() is a Categorical of both numbers and words.

    This is how pandas reads a numeric Stata variable of which only some values have labels.
    """
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return []
    levels = series.cat.categories.tolist()
    words = [level for level in levels if isinstance(level, str)]
    if not words or not any(isinstance(level, Real) for level in levels):
        return []
    text = (
        f"{name} mixes numbers with labelled codes ({listing(map(repr, words))}), so each of its "
        f"{len(levels):,} values gets a dummy. For a slope, convert it with pd.to_numeric("
        f"{name}.astype(object), errors='coerce'), which makes the codes missing. Write C({name}) "
        "if dummies are meant."
    )
    return [Note(text, DataWarning)]


def level_notes(name: str, levels: Sequence[Any]) -> list[Note]:
    """Return warnings about levels that are probably mistakes in the data."""
    notes = text_notes(name, levels)
    if len(levels) == 1:
        text = f"{name} has the single level {levels[0]!r}, so nothing is compared with it."
        notes.append(Note(text, DataWarning))
    return notes
