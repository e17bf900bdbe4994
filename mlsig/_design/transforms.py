"""patsy's stateful transforms (center, bs, ...), taught to step over missing rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.rows import Array
from .frames import Columns
from .placement import is_reordering
from .problems import any_by_row, refuse_infinite, refuse_rows
from .references import resolved


@dataclass
class Transform:
    """One call of a stateful transform in a formula, and the state that it learned."""

    factory: Any
    state: dict[str, Any] | None = None  # patsy's objects refuse to pickle; their attributes do not

    def bind(self, term: str, source: str, data: Columns, learn: bool, arrays: bool) -> Any:
        """The function to call in the formula. Rows that `data` does not use come out as NaN.

        As in patsy, it returns pandas objects for pandas objects, unless `arrays` is set.
        """

        def call(*args: Any, **kwargs: Any) -> Any:
            labels = next((a.index for a in args if isinstance(a, pd.Series | pd.DataFrame)), None)
            # The mask is in the rows' order, and says nothing about values in another.
            rows = None if labels is not None and is_reordering(labels, data.index) else data.used
            found = self._apply(term, source, len(data), rows, learn, args, kwargs)
            if arrays or labels is None or len(labels) != len(found):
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
        usable = np.ones(size, dtype=bool) if rows is None else rows.copy()
        for values in data.values():
            usable &= ~any_by_row(np.isnan, values)
        infinite = np.zeros(size, dtype=bool)
        for values in data.values():
            if rows is not None:
                refuse_infinite(values[usable], term, source)
            infinite |= usable & any_by_row(np.isinf, values)
        usable &= ~infinite
        if not usable.any():
            return np.where(infinite, np.inf, np.nan)
        parts = [data[i][usable] if i in data else arg for i, arg in enumerate(args)]
        engine = resolved(term, self.factory)()
        if learn:
            engine.memorize_chunk(*parts, **kwargs)
            engine.memorize_finish()
            self.state = vars(engine)
        else:
            vars(engine).update(self.state or {})
            _check_bounds(engine, parts[0], term, source)
        found = np.asarray(engine.transform(*parts, **kwargs))
        if usable.all():
            return found
        result = np.full((size, *found.shape[1:]), np.nan)
        result[usable], result[infinite] = found, np.inf
        return result


def _check_bounds(engine: Any, values: Array, term: str, source: str) -> None:
    if type(engine).__name__ == "BS":
        low, high = engine._all_knots.min(), engine._all_knots.max()
        refuse_rows(
            (values < low) | (values > high),
            f"{term} is defined from {low:.6g} to {high:.6g}, and {source} lies outside that range",
            "Widen it with bs(..., lower_bound=, upper_bound=), or use cr(), which extends "
            "linearly.",
        )
