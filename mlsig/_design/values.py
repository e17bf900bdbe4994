"""The values that a factor takes: a column, a matrix, or marked categories."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._core.rows import Array
from .expressions import Marked
from .frames import is_number
from .problems import any_by_row

Value: TypeAlias = pd.Series | np.ndarray | Marked


def unmarked(value: Value) -> Any:
    """The column or matrix inside a factor's value."""
    return value.data if isinstance(value, Marked) else value


def is_numeric(value: Value) -> bool:
    """Whether a factor enters the design as numbers."""
    return isinstance(value, np.ndarray) or (isinstance(value, pd.Series) and is_number(value))


def missing_in(value: Value) -> Array:
    """A mask of the rows in which a factor has no value."""
    return any_by_row(lambda values: np.asarray(pd.isna(values)), unmarked(value))


def select(values: Any, rows: Array) -> Any:
    """The rows in a mask, without a copy if that is all of them."""
    return values if rows.all() else values[rows]
