"""Arranging coefficients, levels or periods along the axis of a coefficient plot."""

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
from .factors import INTERCEPT_NAMES, Factor, split, term_of, variables_of
from .names import Names
from .shown_terms import estimated, lines

# The number with which a level starts, as in "3+", "<=-4" or "(0, 5]".
_LEADING_NUMBER = re.compile(r"[(\[<>=\u2264\u2265 ]*([-+]?(?:\d+(?:\.\d+)?|inf\b))")


@dataclass(frozen=True)
class Place:
    """A place on the axis, at which each fit may have an estimate.

    Attributes
    ----------
    name : Cell
        The tick label.
    coefficients : list of int or None
        For each fit, the index in its `params` of the coefficient here, or None if it has none.
    is_base : list of bool
        For each fit, whether this is a base level or period, which the fit holds at zero.
    period : float
        The period of an event study, or NaN if the place has no numeric value.
    """

    name: Cell
    coefficients: list[int | None]
    is_base: list[bool]
    period: float = math.nan

    @classmethod
    def empty(cls, name: Cell, n_fits: int, period: float) -> Place:
        """Return a place at which no fit has a coefficient or a base yet."""
        return cls(name, [None] * n_fits, [False] * n_fits, period)


# The places in order, and the title of the time axis. That is None unless the places are periods.
Axis = tuple[list[Place], Cell | None]


def arrange(columns: list[Column], names: Names, terms: Any, base: Any) -> Axis:
    """Return the axis for the `terms` and `base` that `plot_coefficients` was given."""
    shown = estimated(terms, columns)
    if base is not None:
        held_at_zero = [name for column in columns for name in column.held_at_zero]
        with_period = [
            name
            for name in (*shown, *held_at_zero)
            if not math.isnan(_as_number(names.exact_rename(name)))
        ]
        dummies = with_period if terms is None else shown + with_period
        return _period_places(dummies, columns, names, base), "Period"
    if terms is None:
        shown = [name for name in shown if name not in INTERCEPT_NAMES] or shown
    if axis := _level_axis(shown, columns, names):
        return axis
    rows = lines(shown, columns, names)
    return [Place(row.label, row.positions, [False] * len(columns)) for row in rows], None


def _as_number(cell: Cell | None) -> float:
    """Return the number that a cell's text is, or NaN if it is not one."""
    text = "" if cell is None else cells.as_text(cell)
    return float(text) if re.fullmatch(r"[-+]?\d+(\.\d+)?", text) else math.nan


def _period_places(
    dummies: list[str], columns: list[Column], names: Names, base: Any
) -> list[Place]:
    """Return the places of an event study whose dummies get their periods from `rename`."""
    periods = {name: _as_number(names.exact_rename(name)) for name in dummies}
    if not isinstance(base, Real) or not periods or math.isnan(sum(periods.values(), base)):
        raise OptionError(
            "base is a number for an event study of separate dummies, and rename must give each "
            "its period, as in rename={'lead2': -2, 'lag0': 0}, base=-1. A category such as "
            "C(period, Treatment(-1)) needs neither."
        )
    all_periods = sorted({float(base), *periods.values()})
    places = {period: Place.empty(f"{period:g}", len(columns), period) for period in all_periods}
    for i, column in enumerate(columns):
        for name, period in periods.items():
            if name not in column.names:
                continue
            places[float(base)].is_base[i] = True
            place = places[period]
            if place.is_base[i] or place.coefficients[i] is not None:
                raise OptionError(
                    f"{name} has period {place.name}, as has the base or another dummy. Give each "
                    "its own."
                )
            place.coefficients[i] = column.names.index(name)
        for name in set(column.held_at_zero) & set(periods):
            places[periods[name]].is_base[i] = True
    return list(places.values())


def _level_axis(shown: list[str], columns: list[Column], names: Names) -> Axis | None:
    """Return an axis with a place for each level of a category, including its base level.

    Return None unless the coefficients differ only in the level of that one category.
    """
    category = _varying_category(shown)
    if category is None:
        return None
    # For each level, pairs of a fit's index and its coefficient's index, which is None for a base.
    entries: dict[str, list[tuple[int, int | None]]] = {}
    declared_order: list[str] = []
    for i, column in enumerate(columns):
        in_fit = [name for name in shown if name in column.names]
        if len({_factor_of(name, category).level for name in in_fit}) < len(in_fit):
            return None
        for name in in_fit:
            factor = _factor_of(name, category)
            declared_order = declared_order or column.levels(factor)
            entries.setdefault(str(factor.level), []).append((i, column.names.index(name)))
        for level in _base_levels(in_fit, column, category):
            entries.setdefault(level, []).append((i, None))

    levels, are_periods = _order_levels(list(entries), declared_order)
    other_factors = [names.factor_name(factor) for factor in split(shown[0]) if factor != category]

    def tick_label(level: str) -> Cell:
        for name in shown:
            if _factor_of(name, category).level == level and (new := names.exact_rename(name)):
                return new
        if new := names.level_rename(category, level):
            return new
        if are_periods:
            return level
        return cells.product([(names(category.code), f": {level}"), *other_factors])

    places = []
    for level in levels:
        place = Place.empty(tick_label(level), len(columns), _as_number(level))
        for i, j in entries[level]:
            place.coefficients[i] = j
            place.is_base[i] = j is None
        places.append(place)
    title = cells.product([names(category.code), *other_factors]) if are_periods else None
    return places, title


def _order_levels(levels: list[str], declared_order: list[str]) -> tuple[list[str], bool]:
    """Return the levels in the order to plot them, and whether all start with a number."""
    if set(levels) <= set(declared_order):
        ordered = [level for level in declared_order if level in levels]
    else:
        ordered = list(levels)
    values = {level: float(match[1]) for level in levels if (match := _LEADING_NUMBER.match(level))}
    are_periods = len(values) == len(levels)
    # An alphabetical order is not a deliberate one: it puts "-1" before "-4" and "10+" before "2".
    is_alphabetical = ordered == sorted(ordered)
    all_numbers = not any(math.isnan(_as_number(level)) for level in levels)
    if (
        are_periods
        and (is_alphabetical or all_numbers)
        and len(set(values.values())) == len(levels)
    ):
        ordered.sort(key=lambda level: values[level])
    return ordered, are_periods


def _varying_category(shown: list[str]) -> Factor | None:
    """Return the factor of the first coefficient in whose level alone all differ, or None."""
    if len(shown) == 1:
        return None
    for factor in split(shown[0]):
        is_category = factor.is_dummy and not factor.is_boolean
        if is_category and all(_differs_only_in(factor, name, shown[0]) for name in shown):
            return factor
    return None


def _differs_only_in(category: Factor, name: str, other: str) -> bool:
    """Return whether `name` is a dummy of `category` that otherwise equals coefficient `other`."""

    def remaining_factors(coefficient: str) -> set[tuple[str, str | None]]:
        return {
            (factor.variable, None if factor.is_boolean else factor.level or factor.suffix or None)
            for factor in split(coefficient)
            if factor.variable != category.variable
        }

    return (
        variables_of(name) == variables_of(other)
        and remaining_factors(name) == remaining_factors(other)
        and _factor_of(name, category).is_dummy
    )


def _factor_of(name: str, category: Factor) -> Factor:
    """Return the factor of a coefficient that has the same variable as `category`."""
    return next(factor for factor in split(name) if factor.variable == category.variable)


def _base_levels(in_fit: list[str], column: Column, category: Factor) -> list[str]:
    """Return the levels that a fit holds at zero: the omitted one, and any dropped as collinear.

    `in_fit` lists those of the plotted coefficients that this fit has.
    """
    if not in_fit:
        return []
    example = in_fit[0]
    factor = _factor_of(example, category)
    dropped = [
        str(_factor_of(name, category).level)
        for name in column.held_at_zero
        if term_of(name) == term_of(example) and _differs_only_in(category, name, example)
    ]
    if dropped and "Treatment(" in factor.code and not factor.has_base_level:
        warn(
            f"{factor.code} got a column for every level, so the base is {dropped[0]}, which was "
            "dropped as collinear. To choose the base, write the interaction with * in place of :.",
            DataWarning,
        )
    omitted = column.base(example, factor)
    return dropped if omitted is None else [omitted, *dropped]
