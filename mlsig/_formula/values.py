"""The value of a factor: a column, a matrix of numbers, or a column marked as categorical."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.dtypes import is_number
from .._data.problems import any_by_row


@dataclass(frozen=True)
class MarkedCategorical:
    """The result of `C(...)`: a column marked as categorical, with any contrast and levels."""

    data: Any
    contrast: Any = None
    levels: Any = None


Value: TypeAlias = pd.Series | np.ndarray | MarkedCategorical


def mark(data: Any, contrast: Any = None, levels: Any = None) -> MarkedCategorical:
    """Mark a column as categorical. A formula's `C(...)` calls this in place of patsy's."""
    if not isinstance(data, MarkedCategorical):
        return MarkedCategorical(data, contrast, levels)
    if contrast is None:
        contrast = data.contrast
    if levels is None:
        levels = data.levels
    return MarkedCategorical(data.data, contrast, levels)


def unmarked(value: Value) -> Any:
    """Return the column inside a `MarkedCategorical`, or any other value unchanged."""
    return value.data if isinstance(value, MarkedCategorical) else value


def is_numeric(value: Value) -> bool:
    """Return whether a factor enters the design as numbers, and not as categories."""
    return isinstance(value, np.ndarray) or (isinstance(value, pd.Series) and is_number(value))


def missing_in(value: Value) -> Array:
    """Return a mask of the rows in which a factor is missing."""
    return any_by_row(lambda values: np.asarray(pd.isna(values)), unmarked(value))


def take(value: Value, rows: Array) -> Value:
    """Return a factor's values at the given row positions."""
    if isinstance(value, MarkedCategorical):
        return replace(value, data=take(value.data, rows))
    if isinstance(value, pd.Series):
        return value.iloc[rows].reset_index(drop=True)
    return value[rows]


def same_values(left: Any, right: Any) -> bool:
    """Return whether two evaluations of a factor agree, allowing for rounding error in numbers."""
    left, right = unmarked(left), unmarked(right)
    if np.shape(left) != np.shape(right):
        return False
    if not (is_numeric(left) and is_numeric(right)):
        return as_strings(left) == as_strings(right)
    left, right = (np.asarray(side.astype(float)) for side in (left, right))
    largest_finite = np.abs(np.nan_to_num(left, posinf=0, neginf=0)).max(initial=0)
    return bool(np.allclose(left, right, rtol=0, atol=1e-9 * largest_finite, equal_nan=True))


def as_strings(values: Any) -> list[str]:
    """Return the values as text, as they would appear in the names of levels."""
    return [str(item) for item in values]
