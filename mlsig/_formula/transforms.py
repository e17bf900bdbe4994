"""patsy's stateful transforms, such as center and bs, adapted to skip rows with missing values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.frames import Columns
from .._data.problems import any_by_row, refuse_infinite, refuse_rows
from .references import resolved


@dataclass
class Transform:
    """One call of a stateful transform in a formula, and the state that it learned.

    Attributes
    ----------
    factory : callable or Reference
        Makes patsy's object for the transform.
    state : dict or None
        That object's attributes after learning. They can be pickled, whereas the object cannot.
    """

    factory: Any
    state: dict[str, Any] | None = None

    def bind(
        self,
        term: str,
        source: str,
        data: Columns,
        order_of: Callable[[pd.Index], Array | None],
        learn: bool,
        as_arrays: bool,
    ) -> Any:
        """Return the function that the factor's code calls for this transform.

        Parameters
        ----------
        term, source : str
            The names of the factor and of the table, for messages.
        data : Columns
            The rows on which the factor is being evaluated.
        order_of : callable
            Takes the index of an argument, and returns the position of each row's value in it, or
            None if the argument is matched to the rows by position.
        learn : bool
            Whether to learn the state from the rows in `data.used`, or to apply the stored state.
        as_arrays : bool
            Whether to return arrays, unless the index is needed to put the rows back in order.
            By default, as in patsy, a pandas argument gives a pandas result.
        """

        def call(*args: Any, **kwargs: Any) -> Any:
            indexes = [arg.index for arg in args if isinstance(arg, pd.Series | pd.DataFrame)]
            labels = indexes[0] if indexes else None
            order = None if labels is None else order_of(labels)
            rows = data.used
            if rows is not None and order is not None:
                rows = rows[np.argsort(order)]  # The mask must be in the argument's order.
            result = self._apply(term, source, len(data), rows, learn, args, kwargs)
            if labels is None or len(labels) != len(result) or (as_arrays and order is None):
                return result
            if result.ndim == 1:
                return pd.Series(result, labels, copy=False)
            return pd.DataFrame(result, labels, copy=False)

        return call

    def _apply(
        self,
        term: str,
        source: str,
        size: int,
        rows: Array | None,
        learn: bool,
        args: tuple[Any, ...],
        kwargs: dict[str, Any],
    ) -> Array:
        """Apply the transform to the rows whose inputs are finite, after learning if asked to.

        Parameters
        ----------
        term, source : str
            The names of the factor and of the table, for messages.
        size : int
            The number of rows.
        rows : ndarray of bool, shape (size,), or None
            A mask of the rows that the fit uses. None means all rows.
        learn : bool
            Whether to learn the state from those rows, or to apply the stored state.
        args, kwargs
            The arguments of the call in the formula.

        Returns
        -------
        ndarray, shape (size,) or (size, k)
            The result, with NaN where an input is missing and infinity where one is infinite.
        """
        # An argument with one value per row is data. The exception is a list or tuple after the
        # first argument, which is a setting, such as knots, that happens to have that length.
        data_args = {}
        for i, arg in enumerate(args):
            is_setting = i > 0 and isinstance(arg, list | tuple)
            if np.shape(arg)[:1] == (size,) and not is_setting:
                numbers = arg.astype(float) if isinstance(arg, pd.Series) else arg
                data_args[i] = np.asarray(numbers, dtype=float)

        valid = np.ones(size, dtype=bool)
        infinite = np.zeros(size, dtype=bool)
        for values in data_args.values():
            valid &= ~any_by_row(np.isnan, values)
        for values in data_args.values():
            if rows is not None:
                refuse_infinite(values[valid & rows], term, source)
            infinite |= valid & any_by_row(np.isinf, values)
        valid &= ~infinite
        used = valid if rows is None else valid & rows
        if not used.any():
            return np.where(infinite, np.inf, np.nan)

        def args_in(mask: Array) -> list[Any]:
            return [data_args[i][mask] if i in data_args else arg for i, arg in enumerate(args)]

        patsy_transform = resolved(term, self.factory)()
        if learn:
            patsy_transform.memorize_chunk(*args_in(used), **kwargs)
            patsy_transform.memorize_finish()
            self.state = vars(patsy_transform)
        else:
            vars(patsy_transform).update(self.state or {})
        if type(patsy_transform).__name__ == "BS" and 0 in data_args:
            valid &= _within_knots(patsy_transform, data_args[0].ravel(), used, term, source)
        # Rows that the fit drops get values too, since a later lag or group mean reads them.
        transformed = np.asarray(patsy_transform.transform(*args_in(valid), **kwargs))
        if valid.all():
            return transformed
        result = np.full((size, *transformed.shape[1:]), np.nan)
        result[valid] = transformed
        result[infinite] = np.inf
        return result


def _within_knots(spline: Any, values: Array, used: Array, term: str, source: str) -> Array:
    """Return a mask of the values within a B-spline's range, refusing `used` rows outside it."""
    low, high = spline._all_knots.min(), spline._all_knots.max()
    outside = (values < low) | (values > high)
    refuse_rows(
        outside & used,
        f"{term} is defined from {low:.6g} to {high:.6g}, and {source} lies outside that range",
        "Widen it with bs(..., lower_bound=, upper_bound=), or use cr(), which extends linearly.",
    )
    return ~outside
