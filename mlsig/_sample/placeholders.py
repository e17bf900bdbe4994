"""Noticing unknown true values that were saved as "", "N/A" or -99, and so count as labels."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.dtypes import factorize, is_number
from .._messages import Note, counted, listing
from ..exceptions import DataWarning

_TEXTS = {
    "", ".", "?", "n/a", "n.a.", "#n/a", "na", "<na>", "nan", "null", "unlabeled", "unlabelled",
    "uncoded", "not coded", "tbd", "todo",
}  # fmt: skip
_AMBIGUOUS_TEXTS = {"-", "none", "missing", "unknown"}  # which are often real categories
_CODES = (-9999, -999, -99, -9, -1, 99, 999, 9999)
_BINARY_CODES = {*_CODES, 9}  # beside 0 and 1 alone
_REGIONS = {"EU", "EMEA", "APAC", "LATAM"}  # beside which "NA" is North America


def placeholder_notes(
    labels: Mapping[Hashable, pd.Series], stand_ins: Mapping[Hashable, pd.Series], found: bool
) -> list[Note]:
    """Warn if the model should have unlabeled rows and has none, or if labels look unknown.

    Parameters
    ----------
    labels : mapping
        The labeled rows' values of each column that an unlabeled row may lack.
    stand_ins : mapping
        The stand-in of each such column that has one.
    found : bool
        Whether any row is unlabeled.
    """
    suspects, notes = [], []
    for name, column in labels.items():
        if is_number(column):
            values = _binary_codes(column) or _extreme_codes(column, must_stand_apart=found)
            if found and values == [-1] and set(column.dropna().unique()) == {-1, 0, 1}:
                is_code = _minus_one_is_code(column, stand_ins.get(name))
                values = values if is_code else []
                if is_code is None:
                    text = (
                        f"{name} is -1, 0 or 1, and all three count as true values. If -1 means "
                        "unknown, the estimates are wrong."
                    )
                    notes.append(Note(text))
        else:
            values = _unknown_texts(column, stand_ins.get(name), found)
        for value in values:
            suspects.append(
                f"{name} is {value!r} in {counted(int((column == value).sum()), 'row')}"
            )
    if found and not suspects:
        return notes
    text = "" if found else "No row is unlabeled, so the fit uses the labeled rows alone. "
    if suspects:
        text += (
            f"{listing(suspects)}, and those count as true values. If they mean unknown, the "
            "estimates are wrong: replace them with NaN."
        )
    else:
        text += (
            "If unknown values were filled in, as with 0 or a prediction, the estimates are wrong: "
            "make them NaN. If all are known, leave out unlabeled and any dict of predictions."
        )
    return [Note(text, DataWarning), *notes]


def _binary_codes(column: pd.Series) -> list[int]:
    """Return the usual codes for an unknown value in a column that is otherwise 0 and 1."""
    values = set(column.dropna().unique())
    is_binary = values - _BINARY_CODES == {0, 1}
    return [code for code in sorted(_BINARY_CODES) if is_binary and code in values]


def _minus_one_is_code(column: pd.Series, stand_in: pd.Series | None) -> bool | None:
    """Return whether -1 beside 0 and 1 means unknown and is no end of a scale, or None if unclear.

    On a scale, the stand-in puts the rows of -1 beyond those of 0. Unknown rows are a mix of 0 and
    1, so it puts them between the two. Without such evidence, only a rare -1 is taken for a code.
    """
    if stand_in is not None and (is_number(stand_in) or stand_in.dtype == bool):
        by_label = stand_in[column.index].astype(float).groupby(column)
        means, variances = by_label.mean(), by_label.var() / by_label.count()
        toward_one = (means.loc[-1] - means.loc[0]) * np.sign(means.loc[1] - means.loc[0])
        if abs(toward_one) > 2 * np.sqrt(variances.loc[-1] + variances.loc[0]):
            return bool(toward_one > 0)
        if set(stand_in.dropna().unique()) == {0, 1}:
            return True
    counts = column.value_counts()
    return True if 1 < counts.loc[-1] < min(counts.loc[0], counts.loc[1]) / 4 else None


def _extreme_codes(column: pd.Series, must_stand_apart: bool) -> list[int]:
    """Return the usual codes for an unknown number that repeat at either end of a column.

    A code stands apart if it is farther from the other values than those are from each other.
    """
    values = column.dropna().to_numpy(float)
    ends = (values.min(), values.max()) if len(values) else ()
    codes = []
    for code in (code for code in _CODES if code in ends):
        others = values[values != code]
        if len(others) and len(values) - len(others) > 1:
            stands_apart = np.abs(others - code).min() > np.ptp(others) > 0
            if stands_apart or not must_stand_apart:
                codes.append(code)
    return codes


def _unknown_texts(column: pd.Series, stand_in: pd.Series | None, found: bool) -> list[Any]:
    """Return the values of a column that read as "unknown".

    A word such as "none" counts only with a further sign: that no row was found to be unlabeled,
    or that the stand-in never has it. What a model predicts too is a category, unless it is blank.
    """
    words = _TEXTS if found and stand_in is None else _TEXTS | _AMBIGUOUS_TEXTS
    texts = [value for value in factorize(column)[1] if isinstance(value, str)]
    suspects = [text for text in texts if text.strip().casefold() in words]
    if found and stand_in is None and "NA" in suspects and _are_place_codes(set(texts) - {"NA"}):
        suspects.remove("NA")
    if found and stand_in is not None:
        suspects = [text for text in suspects if not (text.strip() and (stand_in == text).any())]
    return [text for text in suspects if (column == text).any()]  # a category may be unused


def _are_place_codes(texts: set[str]) -> bool:
    """Return whether "NA" would be one more of these, as North America or Namibia."""
    have_two_capitals = len(texts) > 1 and all(re.fullmatch("[A-Z]{2}", text) for text in texts)
    return have_two_capitals or not _REGIONS.isdisjoint(texts)
