"""patsy's stateful transforms (center, bs, ...), taught to step over missing rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.rows import Array
from .problems import any_by_row, refuse_infinite, refuse_rows
from .references import resolved


@dataclass
class Transform:
    """One call of a stateful transform in a formula, and the state that it learned."""

    factory: Any
    state: dict[str, Any] | None = None  # patsy's objects refuse to pickle; their attributes do not

    def bind(self, term: str, source: str, size: int, rows: Array | None, learn: bool) -> Any:
        """The function to call in the formula. Rows outside the mask `rows` come out as NaN."""

        def call(*args: Any, **kwargs: Any) -> Any:
            # Data come first; a later argument of the same length, such as knots, is a list.
            data = {
                i: np.asarray(arg, dtype=float)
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

        return call


def _check_bounds(engine: Any, values: Array, term: str, source: str) -> None:
    if type(engine).__name__ == "BS":
        low, high = engine._all_knots.min(), engine._all_knots.max()
        refuse_rows(
            (values < low) | (values > high),
            f"{term} is defined from {low:.6g} to {high:.6g}, and {source} lies outside that range",
            "Widen it with bs(..., lower_bound=, upper_bound=), or use cr(), which extends "
            "linearly.",
        )
