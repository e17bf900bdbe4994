"""What goes where along the axis of a coefficient plot: coefficients, levels or periods."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

from .._messages import warn
from ..exceptions import DataWarning, OptionError
from . import cells
from .cells import Cell
from .column import Column
from .factors import CONSTANTS, Factor, split, term_of, variables_of
from .names import Names
from .selection import estimated, lines

_LEADING = re.compile(r"[(\[<>=\u2264\u2265 ]*([-+]?(?:\d+(?:\.\d+)?|inf\b))")


@dataclass(frozen=True)
class Place:
    """A place on the axis. For each fit: the coefficient there, and whether it is the base."""

    name: Cell
    coefficients: list[int | None]
    is_base: list[bool]
    period: float = math.nan

    @classmethod
    def empty(cls, name: Cell, fits: int, period: float) -> Place:
        """One to fill in."""
        return cls(name, [None] * fits, [False] * fits, period)


Axis = tuple[list[Place], Cell | None]  # and its title, if the places are periods


def arrange(columns: list[Column], names: Names, terms: Any, base: Any) -> Axis:
    """The places for these `terms`."""
    shown = estimated(terms, columns)
    if base is not None:
        held = [name for column in columns for name in column.held_at_zero]
        dated = [name for name in (*shown, *held) if not math.isnan(_number(names.exact(name)))]
        return _periods(dated if terms is None else shown + dated, columns, names, base), "Period"
    if terms is None:
        shown = [name for name in shown if name not in CONSTANTS] or shown
    if levels := _levels(shown, columns, names):
        return levels
    return [
        Place(line.label, line.positions, [False] * len(columns))
        for line in lines(shown, columns, names)
    ], None


def _number(cell: Cell | None) -> float:
    text = "" if cell is None else cells.as_text(cell)
    return float(text) if re.fullmatch(r"[-+]?\d+(\.\d+)?", text) else math.nan


def _periods(shown: list[str], columns: list[Column], names: Names, base: Any) -> list[Place]:
    """An event study of dummies that the user made."""
    periods = {name: _number(names.exact(name)) for name in shown}
    if not isinstance(base, Real) or not periods or math.isnan(sum(periods.values(), base)):
        raise OptionError(
            "base is a number for an event study of separate dummies, and rename must give each "
            "its period, as in rename={'lead2': -2, 'lag0': 0}, base=-1. A category such as "
            "C(period, Treatment(-1)) needs neither."
        )
    every = sorted({float(base), *periods.values()})
    places = {period: Place.empty(f"{period:g}", len(columns), period) for period in every}
    for i, column in enumerate(columns):
        for name in (name for name in periods if name in column.names):
            place, places[float(base)].is_base[i] = places[periods[name]], True
            if place.is_base[i] or place.coefficients[i] is not None:
                raise OptionError(
                    f"{name} has period {place.name}, as has the base or another dummy. Give each "
                    "its own."
                )
            place.coefficients[i] = column.names.index(name)
        for name in set(column.held_at_zero) & set(periods):
            places[periods[name]].is_base[i] = True
    return list(places.values())


def _levels(shown: list[str], columns: list[Column], names: Names) -> Axis | None:
    """Those of one term with its base, if that is what the coefficients are."""
    first = _varying(shown)
    if first is None:
        return None
    found: dict[str, list[tuple[int, int | None]]] = {}  # by level: fits, and their coefficient
    order: list[str] = []
    for i, column in enumerate(columns):
        own = [name for name in shown if name in column.names]
        if len({_factor(name, first).level for name in own}) < len(own):
            return None
        for name in own:
            factor = _factor(name, first)
            order = order or column.levels(factor)
            found.setdefault(str(factor.level), []).append((i, column.names.index(name)))
        for level in _bases(own, column, first):
            found.setdefault(level, []).append((i, None))

    ordered = [level for level in order if level in found] if set(found) <= set(order) else [*found]
    starts = {level: _LEADING.match(level) for level in found}
    values = {level: float(start[1]) for level, start in starts.items() if start}
    timed = len(values) == len(found)
    # As text, "-1" sorts before "-4" and "10+" before "2".
    by_value = ordered == sorted(ordered) or not any(math.isnan(_number(v)) for v in found)
    if timed and by_value and len(set(values.values())) == len(found):
        ordered.sort(key=lambda level: values[level])
    crossed = [names.factor(factor) for factor in split(shown[0]) if factor != first]
    places = []
    for level in ordered:
        exact = (names.exact(name) for name in shown if _factor(name, first).level == level)
        new = next(filter(None, exact), None) or names.of_level(first, level)
        new = new or (
            level if timed else cells.product([(names(first.code), f": {level}"), *crossed])
        )
        places.append(Place.empty(new, len(columns), _number(level)))
        for i, j in found[level]:
            places[-1].coefficients[i], places[-1].is_base[i] = j, j is None
    return places, cells.product([names(first.code), *crossed]) if timed else None


def _varying(shown: list[str]) -> Factor | None:
    """The one category in whose level alone these coefficients differ, as the first has it."""
    for first in (f for f in split(shown[0]) if f.is_dummy and not f.is_flag):
        if all(_is_sibling(name, shown[0], first) for name in shown):
            return first if len(shown) > 1 else None
    return None


def _is_sibling(name: str, other: str, category: Factor) -> bool:
    def rest(one: str) -> set[tuple[str, str | None]]:
        factors = (f for f in split(one) if f.variable != category.variable)
        return {(f.variable, None if f.is_flag else f.level or f.suffix or None) for f in factors}

    alike = variables_of(name) == variables_of(other) and rest(name) == rest(other)
    return alike and _factor(name, category).is_dummy


def _factor(name: str, category: Factor) -> Factor:
    return next(factor for factor in split(name) if factor.variable == category.variable)


def _bases(own: list[str], column: Column, category: Factor) -> list[str]:
    """The levels that a fit holds at zero: that without a column, and any dropped as collinear."""
    if not own:
        return []
    factor = _factor(own[0], category)
    siblings = (name for name in column.held_at_zero if term_of(name) == term_of(own[0]))
    held = [str(_factor(n, category).level) for n in siblings if _is_sibling(n, own[0], category)]
    if held and "Treatment(" in factor.code and not factor.against_base:
        warn(
            f"{factor.code} got a column for every level, so the base is {held[0]}, which was "
            "dropped as collinear. To choose the base, write the interaction with * in place of :.",
            DataWarning,
        )
    omitted = column.base(own[0], factor)
    return held if omitted is None else [omitted, *held]
