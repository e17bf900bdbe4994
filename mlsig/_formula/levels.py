"""Categories: finding their levels, and catching text that was not meant as one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.arrays import Array
from .._data.dtypes import examples, factorize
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
    """The levels as patsy finds them: in their declared order, or sorted."""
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
    """Those that occur. True and False both stay, so that the column keeps its name."""
    if series.dtype in (bool, "boolean"):
        return levels
    codes, values = factorize(series)
    present = {values[i] for i in np.flatnonzero(np.bincount(codes[codes >= 0], minlength=1))}
    return tuple(level for level in levels if level in present)


def encode(series: pd.Series, levels: Sequence[Any]) -> tuple[Array, Array]:
    """Positions in `levels`, -1 where missing or unknown, and a mask of the unknown rows."""
    codes, values = factorize(series)
    position = {level: i for i, level in enumerate(levels)}
    found = np.array([position.get(value, -1) for value in values] + [-1]).take(codes)
    return found, (found < 0) & (codes >= 0)


def refuse_disguised(name: str, series: pd.Series) -> None:
    """Refuse a bare term whose values are dates, or numbers read as text."""
    if isinstance(series.dtype, pd.CategoricalDtype) or types.is_bool_dtype(series.dtype):
        return
    dated = types.infer_dtype(series.iloc[:1000]) in (
        *("datetime64", "datetime", "date", "timedelta64", "timedelta", "time", "period"),
    )
    counts = series.value_counts()
    texts = pd.Series(counts.index.astype(object), dtype=object).map(str)

    def mostly(pattern: str) -> bool:
        matches = texts.str.fullmatch(pattern, case=False).to_numpy(bool)
        return len(texts) > 0 and max(matches.mean(), np.average(matches, weights=counts)) > 0.5

    if dated or mostly(_DATE):
        raise DataError(
            f"{name} holds dates or times ({examples(series)}), and would get a dummy for each of "
            f"its {len(counts):,} values. Turn it into a number, such as days since a start, or "
            f"write C({name}) if dummies are meant."
        )
    if mostly(_NUMBER):
        raise DataError(
            f"{name} is text, but looks numeric ({examples(series)}). Convert it with "
            "pd.to_numeric, or read the file with decimal=, thousands= or na_values=. Write "
            f"C({name}) if its {len(counts):,} values are meant as categories."
        )


def value_label_notes(name: str, series: pd.Series) -> list[Note]:
    """Warn of a bare Categorical of numbers and words, which is how Stata's labels are read."""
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
    """Warnings about levels that are probably slips."""
    spellings = defaultdict(list)
    for level in levels:
        if isinstance(level, str):
            spellings[level.strip().casefold()].append(repr(level))
    texts = []
    if twins := [" and ".join(alike) for alike in spellings.values() if len(alike) > 1]:
        texts.append(
            f"{name} has levels that differ only by case or outer spaces: {listing(twins)}. They "
            "count as different; merge them with .str.strip().str.lower() if they are not."
        )
    if "" in spellings:
        texts.append(
            f"{name} has a blank level, which counts as a category. If it means missing, as in "
            "Stata, replace it with NaN."
        )
    if len(levels) == 1:
        texts.append(f"{name} has the single level {levels[0]!r}, so nothing is compared with it.")
    return [Note(text, DataWarning) for text in texts]
