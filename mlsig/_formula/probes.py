"""Trial evaluations that tell whether a factor will mean the same on other rows, or later."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.dtypes import clean, factorize, is_number
from .._data.frames import Columns
from ..exceptions import MLSigError, UnavailableError
from .expressions import Expression
from .references import is_users_code
from .values import Value, is_numeric, missing_in, same_values, spelled, take, unmarked


def is_contextual(expression: Expression, value: Value, data: Columns, rows: Array) -> bool:
    """Whether a factor, such as `I(x - x.mean())`, changes when only some rows are present."""
    if expression.is_plain:
        return False
    data = replace(data.only(expression.columns), used=None)
    usable = np.flatnonzero(rows & ~missing_in(value))
    spread = usable[np.unique(np.linspace(0, len(usable) - 1, min(24, len(usable))).astype(int))]
    for part in (spread[:0:-1], spread[1::4], spread[-2:], *_extremes(value, usable)):
        if not len(part):
            continue
        try:
            again = expression.evaluate(data.take(part), "data")
        except MLSigError:
            return True
        if not same_values(take(value, part), again):
            return True
    return False


def _extremes(value: Value, rows: Array) -> list[Array]:
    """The two rows of least value, and of greatest: other samples often hold the min and max."""
    if len(rows) < 3:
        return []
    column = unmarked(take(value, rows) if len(rows) < len(unmarked(value)) else value)
    if isinstance(column, np.ndarray):
        column = column.sum(axis=1)
    numbers = np.asarray(column) if column.dtype.kind in "iuf" else factorize(column)[0]
    ranked = np.argpartition(numbers, [1, -2])
    return [rows[ranked[:2]], rows[ranked[-2:]]]


def filled_from_others(expression: Expression, data: Columns, rows: Array) -> list[Hashable]:
    """The columns in which a gap would get its value from other rows, as by `fillna(x.mean())`."""
    if expression.is_plain or not expression.columns:
        return []
    few = replace(data.only(expression.columns), used=None).take(np.flatnonzero(rows)[:1000])
    codes = np.array([pd.factorize(series.astype(str))[0] for series in few.values.values()])
    other = int((codes != codes[:, :1]).sum(axis=0).argmax())  # the row least like the first
    return [
        column
        for column in expression.columns
        if any(_borrows(expression, few, column, *pair) for pair in ((0, other), (other, 0)))
    ]


def _borrows(expression: Expression, data: Columns, column: Hashable, row: int, other: int) -> bool:
    """Whether a gap's value differs between copies of its own row, and beside another row."""
    found = []
    for company in ([row, row, row], [other, row, other]):
        trial = data.take(np.array(company))
        series = trial[column].astype("boolean") if trial[column].dtype == bool else trial[column]
        trial.values[column] = clean(series.mask(np.arange(3) == 1))
        try:
            found.append(take(expression.evaluate(trial, "data"), np.array([1])))
        except MLSigError:
            return False
    return not same_values(*found)


def set_probe(expression: Expression, data: Columns) -> None:
    """Record what the user's functions make of some made-up rows, which hold none of the data."""
    if not expression.columns or not any(map(is_users_code, expression.namespace.values())):
        return
    inputs = {}
    for shift, column in enumerate(expression.columns):
        series = clean(data[column].dropna())
        if is_number(series):
            series = series[np.isfinite(series)]
            made = series.mean() + series.std(ddof=0) * np.linspace(-1.3, 1.7, 7)
            made = made if series.dtype == float else made.round().astype(np.int64)
        else:
            made = np.resize(series.value_counts().index[:7].to_numpy(object), 7)
        inputs[column] = np.roll(made, shift).tolist()
    try:
        expression.probe = inputs, _run(expression, inputs)
    except MLSigError:  # the function accepts only real values, so it goes unchecked
        expression.probe = None


def check_probe(expression: Expression) -> None:
    """Refuse a factor whose function has been redefined since the fit."""
    if expression.probe is not None:
        inputs, before = expression.probe
        if not same_values(before, _run(expression, inputs)):
            raise UnavailableError(
                f"{expression.name} no longer computes what it did in the fit: a function in it, "
                "or a variable that the function reads, has changed. Restore it, or fit again."
            )


def _run(expression: Expression, inputs: dict[Any, list[Any]]) -> Any:
    data = Columns({column: clean(values) for column, values in inputs.items()}, pd.RangeIndex(7))
    value = unmarked(expression.evaluate(data, "data"))
    return np.asarray(value.astype(float)) if is_numeric(value) else spelled(value)
