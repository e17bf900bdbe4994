"""patsy's stateful transforms (center, bs, ...), taught to step over missing rows."""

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
    """One call of a stateful transform in a formula, and the state that it learned."""

    factory: Any
    state: dict[str, Any] | None = None  # patsy's objects refuse to pickle; their attributes do not

    def bind(
        self,
        term: str,
        source: str,
        data: Columns,
        order_of: Callable[[pd.Index], Array | None],
        learn: bool,
        arrays: bool,
    ) -> Any:
        """The function to call in the formula. It learns from the rows that `data` uses.

        As in patsy, it returns pandas objects for pandas objects, unless `arrays` is set.
        `order_of` says where each row's value is, for labels that put them in another order.
        """

        def call(*args: Any, **kwargs: Any) -> Any:
            labels = next((a.index for a in args if isinstance(a, pd.Series | pd.DataFrame)), None)
            order, rows = None if labels is None else order_of(labels), data.used
            if rows is not None and order is not None:
                rows = rows[np.argsort(order)]
            found = self._apply(term, source, len(data), rows, learn, args, kwargs)
            if labels is None or len(labels) != len(found) or (arrays and order is None):
                return found
            return (pd.Series if found.ndim == 1 else pd.DataFrame)(found, labels, copy=False)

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
        # Data come first; a later argument of the same length, such as knots, is a list.
        data = {
            i: np.asarray(arg.astype(float) if isinstance(arg, pd.Series) else arg, dtype=float)
            for i, arg in enumerate(args)
            if np.shape(arg)[:1] == (size,) and not (i and isinstance(arg, list | tuple))
        }
        present, infinite = np.ones(size, dtype=bool), np.zeros(size, dtype=bool)
        for values in data.values():
            present &= ~any_by_row(np.isnan, values)
        for values in data.values():
            if rows is not None:
                refuse_infinite(values[present & rows], term, source)
            infinite |= present & any_by_row(np.isinf, values)
        present &= ~infinite
        used = present if rows is None else present & rows
        if not used.any():
            return np.where(infinite, np.inf, np.nan)

        def parts(mask: Array) -> list[Any]:
            return [data[i][mask] if i in data else arg for i, arg in enumerate(args)]

        engine = resolved(term, self.factory)()
        if learn:
            engine.memorize_chunk(*parts(used), **kwargs)
            engine.memorize_finish()
            self.state = vars(engine)
        else:
            vars(engine).update(self.state or {})
        if type(engine).__name__ == "BS" and 0 in data:
            present &= _within_knots(engine, data[0].ravel(), used, term, source)
        # Rows that the fit drops get values too, since a later lag or group mean reads them.
        found = np.asarray(engine.transform(*parts(present), **kwargs))
        if present.all():
            return found
        result = np.full((size, *found.shape[1:]), np.nan)
        result[present], result[infinite] = found, np.inf
        return result


def _within_knots(engine: Any, values: Array, used: Array, term: str, source: str) -> Array:
    low, high = engine._all_knots.min(), engine._all_knots.max()
    outside = (values < low) | (values > high)
    refuse_rows(
        outside & used,
        f"{term} is defined from {low:.6g} to {high:.6g}, and {source} lies outside that range",
        "Widen it with bs(..., lower_bound=, upper_bound=), or use cr(), which extends linearly.",
    )
    return ~outside
