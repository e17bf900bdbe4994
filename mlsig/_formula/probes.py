"""Trial evaluations that check whether a factor will mean the same on new rows, or later on."""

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
from .values import Value, as_strings, is_numeric, missing_in, same_values, take, unmarked

_PROBE_ROWS = 7


def is_contextual(expression: Expression, value: Value, data: Columns, rows: Array) -> bool:
    """Return whether a factor's value in one row depends on other rows, as in `I(x - x.mean())`.

    The factor is evaluated again on a few small subsets of the mask `rows`, and the results are
    compared with `value`, its value on all of `data`.
    """
    if expression.is_plain:
        return False
    data = replace(data.only(expression.columns), used=None)
    usable = np.flatnonzero(rows & ~missing_in(value))
    positions = np.linspace(0, len(usable) - 1, min(24, len(usable))).astype(int)
    evenly_spaced = usable[np.unique(positions)]
    subsets = (
        evenly_spaced[:0:-1],  # These are in reverse order, and leave out the first row.
        evenly_spaced[1::4],
        evenly_spaced[-2:],
        *_extreme_rows(value, usable),
    )
    for subset in subsets:
        if not len(subset):
            continue
        try:
            subset_value = expression.evaluate(data.take(subset), "data")
        except MLSigError:
            return True
        if not same_values(take(value, subset), subset_value):
            return True
    return False


def _extreme_rows(value: Value, rows: Array) -> list[Array]:
    """Return the two of `rows` with the smallest values, and the two with the largest.

    These pairs reveal a dependence on the minimum or maximum, which other subsets often contain.
    """
    if len(rows) < 3:
        return []
    if len(rows) < len(unmarked(value)):
        value = take(value, rows)
    column = unmarked(value)
    if isinstance(column, np.ndarray):
        column = column.sum(axis=1)
    numbers = np.asarray(column) if column.dtype.kind in "iuf" else factorize(column)[0]
    ranked = np.argpartition(numbers, [1, -2])
    return [rows[ranked[:2]], rows[ranked[-2:]]]


def columns_filled_from_other_rows(
    expression: Expression, data: Columns, rows: Array
) -> list[Hashable]:
    """Return the columns whose missing values are filled from other rows: `fillna(x.mean())`."""
    if expression.is_plain or not expression.columns:
        return []
    sample = replace(data.only(expression.columns), used=None).take(np.flatnonzero(rows)[:1000])
    codes = np.array([pd.factorize(series.astype(str))[0] for series in sample.values.values()])
    # The trials use the first row, and the row that differs from it in the most columns.
    most_different = int((codes != codes[:, :1]).sum(axis=0).argmax())
    return [
        column
        for column in expression.columns
        if _fill_depends_on_neighbours(expression, sample, column, 0, most_different)
        or _fill_depends_on_neighbours(expression, sample, column, most_different, 0)
    ]


def _fill_depends_on_neighbours(
    expression: Expression, data: Columns, column: Hashable, row: int, other_row: int
) -> bool:
    """Return whether the factor's value in a row that lacks `column` depends on the other rows.

    The row, with `column` set to missing, is evaluated once between two complete copies of itself
    and once between two copies of `other_row`.
    """
    middle_values = []
    for positions in ([row, row, row], [other_row, row, other_row]):
        trial = data.take(np.array(positions))
        series = trial[column]
        if series.dtype == bool:
            series = series.astype("boolean")
        trial.values[column] = clean(series.mask(np.arange(3) == 1))
        try:
            middle_values.append(take(expression.evaluate(trial, "data"), np.array([1])))
        except MLSigError:
            return False
    return not same_values(*middle_values)


def set_probe(expression: Expression, data: Columns) -> None:
    """Record the value on synthetic rows of a factor that calls the user's own functions.

    `check_probe` later repeats the evaluation. The rows are synthetic so that none of the data's
    rows is stored.
    """
    if not expression.columns or not any(map(is_users_code, expression.namespace.values())):
        return
    inputs = {}
    for shift, column in enumerate(expression.columns):
        series = clean(data[column].dropna())
        if is_number(series):
            series = series[np.isfinite(series)]
            synthetic = series.mean() + series.std(ddof=0) * np.linspace(-1.3, 1.7, _PROBE_ROWS)
            if series.dtype != float:
                synthetic = synthetic.round().astype(np.int64)
        else:
            most_common = series.value_counts().index[:_PROBE_ROWS].to_numpy(object)
            synthetic = np.resize(most_common, _PROBE_ROWS)
        inputs[column] = np.roll(synthetic, shift).tolist()
    try:
        expression.probe = inputs, _evaluate_probe(expression, inputs)
    except MLSigError:  # The function accepts only values from the real data, so it goes unchecked.
        expression.probe = None


def check_probe(expression: Expression) -> None:
    """Raise an UnavailableError if a function in the factor has been redefined since the fit."""
    if expression.probe is not None:
        inputs, value_at_fit = expression.probe
        if not same_values(value_at_fit, _evaluate_probe(expression, inputs)):
            raise UnavailableError(
                f"{expression.name} no longer computes what it did in the fit: a function in it, "
                "or a variable that the function reads, has changed. Restore it, or fit again."
            )


def _evaluate_probe(expression: Expression, inputs: dict[Any, list[Any]]) -> Any:
    """Return the factor's value on synthetic rows, as an array of floats or a list of strings."""
    columns = {column: clean(values) for column, values in inputs.items()}
    value = unmarked(expression.evaluate(Columns(columns, pd.RangeIndex(_PROBE_ROWS)), "data"))
    if is_numeric(value):
        return np.asarray(value.astype(float))
    return as_strings(value)
