"""The values that a factor takes: a column, a matrix, or marked categories."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.dtypes import is_number
from .._data.problems import any_by_row


@dataclass(frozen=True)
class Marked:
    """What `C(...)` returns: values that are meant as categories."""

    data: Any
    contrast: Any = None
    levels: Any = None


Value: TypeAlias = pd.Series | np.ndarray | Marked


def mark(data: Any, contrast: Any = None, levels: Any = None) -> Marked:
    """Our `C`."""
    if isinstance(data, Marked):
        contrast = data.contrast if contrast is None else contrast
        return Marked(data.data, contrast, data.levels if levels is None else levels)
    return Marked(data, contrast, levels)


def unmarked(value: Value) -> Any:
    """The column or matrix inside a factor's value."""
    return value.data if isinstance(value, Marked) else value


def is_numeric(value: Value) -> bool:
    """Whether a factor enters the design as numbers."""
    return isinstance(value, np.ndarray) or (isinstance(value, pd.Series) and is_number(value))


def missing_in(value: Value) -> Array:
    """A mask of the rows in which a factor has no value."""
    return any_by_row(lambda values: np.asarray(pd.isna(values)), unmarked(value))


def take(value: Value, rows: Array) -> Value:
    """The rows at some positions."""
    if isinstance(value, Marked):
        return replace(value, data=take(value.data, rows))
    return value.iloc[rows].reset_index(drop=True) if isinstance(value, pd.Series) else value[rows]


def same_values(left: Any, right: Any) -> bool:
    """Whether two evaluations of a factor agree, numbers up to rounding."""
    left, right = unmarked(left), unmarked(right)
    if np.shape(left) != np.shape(right):
        return False
    if not (is_numeric(left) and is_numeric(right)):
        return spelled(left) == spelled(right)
    left, right = (np.asarray(side.astype(float)) for side in (left, right))
    size = np.abs(np.nan_to_num(left, posinf=0, neginf=0)).max(initial=0)
    return bool(np.allclose(left, right, rtol=0, atol=1e-9 * size, equal_nan=True))


def spelled(values: Any) -> list[str]:
    """Values as the names of levels would show them."""
    return [str(item) for item in values]
