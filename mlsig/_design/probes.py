"""Trial evaluations that tell whether a factor will mean the same on other rows, or later."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.rows import Array
from ..exceptions import MLSigError, UnavailableError
from .expressions import Columns, Expression
from .frames import clean, is_number
from .references import is_users_code
from .values import Value, is_numeric, missing_in, unmarked


def is_contextual(expression: Expression, value: Value, data: Columns, rows: Array) -> bool:
    """Whether a factor, such as `I(x - x.mean())`, changes when only some rows are present."""
    if expression.is_plain:
        return False
    usable = np.flatnonzero(rows & ~missing_in(value))
    spread = usable[np.unique(np.linspace(0, len(usable) - 1, min(24, len(usable))).astype(int))]
    for part in (spread[:0:-1], spread[1::4], spread[-2:]):
        if not len(part):
            continue
        few = {c: data[c].iloc[part].reset_index(drop=True) for c in expression.columns}
        try:
            again = expression.evaluate(few, len(part), "data")
        except MLSigError:
            return True
        whole = unmarked(value)
        before = whole.iloc[part] if isinstance(whole, pd.Series) else whole[part]
        if not same_values(before, unmarked(again)):
            return True
    return False


def same_values(left: Any, right: Any) -> bool:
    """Whether two evaluations of a factor agree, numbers up to rounding."""
    if np.shape(left) != np.shape(right):
        return False
    if is_numeric(left) and is_numeric(right):
        size = np.nanmax(np.abs(np.nan_to_num(np.asarray(left, float), posinf=0, neginf=0)))
        return bool(np.allclose(left, right, rtol=0, atol=1e-9 * size, equal_nan=True))
    return [str(item) for item in left] == [str(item) for item in right]


def set_probe(expression: Expression, data: Columns) -> None:
    """Record what the user's functions make of some made-up rows, which hold none of the data."""
    if not expression.columns or not any(map(is_users_code, expression.namespace.values())):
        return
    inputs = {}
    for shift, column in enumerate(expression.columns):
        series = data[column].dropna()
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
    data = {column: clean(values) for column, values in inputs.items()}
    value = unmarked(expression.evaluate(data, 7, "data"))
    return np.asarray(value, dtype=float) if is_numeric(value) else [str(item) for item in value]
