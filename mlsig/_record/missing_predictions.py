"""Warning of rows that a result cannot predict."""

from __future__ import annotations

from .._core.arrays import Array
from .._messages import counted, warn
from ..exceptions import DataWarning


def warn_of_nan(rows: Array, reason: str) -> None:
    """Warn that the prediction is NaN in a mask of rows, if it has any."""
    if rows.any():
        warn(f"The prediction is NaN in {counted(int(rows.sum()), 'row')}. {reason}", DataWarning)
