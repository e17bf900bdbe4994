"""The rows below a table's estimates."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._messages import check_choice, counted
from ..exceptions import OptionError
from . import cells
from .cells import CHI2, R2, Cell, Latex, Number, P
from .column import Column
from .factors import CONSTANTS, split, term_of, variables_of
from .grid import Row
from .names import Names
from .selection import as_list


def _count(value: int | None) -> Cell:
    return "" if value is None else cells.count(value)


def _decimal(value: float, decimals: int = 3) -> Cell:
    return "" if np.isnan(value) else cells.statistic(value, decimals)


def _clusters(column: Column) -> Cell:
    return cells.joined(map(cells.count, column.clusters), " and ")


def _pvalue(value: float) -> Cell:
    return "" if np.isnan(value) else Number(cells.short_pvalue(value))


# By the name that `stats` takes: the label in print, that in `as_frame`, and the cell.
_STATS: dict[str, tuple[Cell, str, Callable[[Column], Cell]]] = {
    "nobs": ("Observations", "Labeled N", lambda c: _count(c.nobs)),
    "nobs_unlabeled": ("Unlabeled rows", "Unlabeled N", lambda c: _count(c.unlabeled)),
    "clusters": ("Clusters", "Clusters", _clusters),
    "learner": ("Learner", "Learner", lambda c: c.learner),
    "cov_type": ("Standard errors", "Covariance", lambda c: c.covariance),
    "rsquared": (R2, "R-squared", lambda c: _decimal(c.rsquared)),
    "chi2": (("Wald ", CHI2), "Wald chi2", lambda c: _decimal(c.wald[0], 1)),
    "chi2_pvalue": (("Wald ", P), "Wald p", lambda c: _pvalue(c.wald[1])),
    "rsquared_adj": (("Adjusted ", R2), "Adjusted R-squared", lambda c: _decimal(c.rsquared_adj)),
    "rsquared_within": (("Within ", R2), "Within R-squared", lambda c: _decimal(c.rsquared_within)),
}


def chosen_stats(stats: Any) -> list[str] | None:
    """The checked names."""
    chosen = None if stats is None else as_list(stats)
    for name in chosen or ():
        check_choice("Each of stats", name, tuple(_STATS))
    return chosen


def stat_rows(columns: Sequence[Column], stats: list[str] | None, names: Names) -> list[Row]:
    """The chosen statistics, or those that a referee expects of these fits."""

    def rows_of(stat: str) -> list[Row]:
        if stat == "cov_type":
            return _error_rows(columns, names)
        label, _, cell = _STATS[stat]
        idle = stat == "learner" and stats is None
        return [[label, *("" if idle and not c.learner_matters else cell(c) for c in columns)]]

    pooled = ["nobs_unlabeled"] * any(column.unlabeled for column in columns)
    usual = ["nobs", *pooled, "rsquared", "rsquared_within", "learner", "cov_type", "clusters"]
    rows = [row for stat in (usual if stats is None else stats) for row in rows_of(stat)]
    return [row for row in rows if stats is not None or any(row[1:])]


def frame_rows(columns: Sequence[Column], stats: list[str] | None) -> list[Row]:
    """For programs: labels that never change, and by default all statistics that there are."""
    rows: list[Row] = [
        [f"Absorbed: {effect}", *(_yes(_absorbs(column, effect)) for column in columns)]
        for effect in _effects(columns)
    ]
    for stat in _STATS if stats is None else stats:
        row = [_STATS[stat][1], *map(_STATS[stat][2], columns)]
        rows += [row] if stats is not None or any(row[1:]) else []
    return rows


def errors(column: Column, names: Names) -> Cell:
    """The kind of standard errors and what they are clustered on, in a reader's words."""
    by = _clustered_by(column, names)
    return (_kind(column), (" by ", by) if by else "")


def _error_rows(columns: Sequence[Column], names: Names) -> list[Row]:
    kinds, by = list(map(_kind, columns)), [_clustered_by(column, names) for column in columns]
    implied = all(by) and set(kinds) <= {"clustered", "two-way clustered"}
    rows: list[Row] = [] if implied else [["Standard errors", *kinds]]
    return [*rows, ["Clustered by", *by]] if any(by) else rows


def _kind(column: Column) -> str:
    label = re.sub(r", sample$", ", sample target", column.covariance)
    label = re.sub(r"^(two-way )?cluster\b", r"\1clustered", label)
    label = re.sub(r"^HC\d", r"robust (\g<0>)", label)
    return re.sub(r"^split", "sample split", re.sub(r"^CR\d", r"clustered (\g<0>)", label))


def _clustered_by(column: Column, names: Names) -> Cell:
    known = all(column.clustered_by)
    return cells.joined((names(str(n)) for n in column.clustered_by), " and ") if known else ""


def effect_rows(columns: Sequence[Column], names: Names) -> list[Row]:
    """Yes where a fit has an effect that some fit absorbs, be it as dummies."""
    rows: list[Row] = []
    for effect in _effects(columns):
        has = [
            _absorbs(column, effect) or any(_is_dummy_of(name, effect) for name in column.names)
            for column in columns
        ]
        rows.append([(names(effect), " fixed effects"), *map(_yes, has)])
    return rows


def left_out_rows(
    columns: Sequence[Column],
    hidden: Sequence[str],
    groups: Mapping[Any, list[str]],
    names: Names,
) -> list[Row]:
    """Yes where a fit has a term that is not shown. `groups` have a row each, under their key."""
    estimated = list(dict.fromkeys(name for column in columns for name in column.names))
    grouped = {name for members in groups.values() for name in members}
    effects = _effects(columns)
    terms: dict[Any, list[str]] = {}
    for name in hidden:
        said = name in grouped or any(_is_dummy_of(name, effect) for effect in effects)
        if name in estimated and not said:
            terms.setdefault(_term_key(name), []).append(name)

    rows: list[Row] = []
    for key, members in terms.items():
        has = [any(name in column.names for name in members) for column in columns]
        if key == "Intercept":  # worth a row only where some fit is forced through the origin
            has = [own or bool(column.effects) for own, column in zip(has, columns, strict=True)]
            if all(has):
                continue
        label = names(term_of(members[0]))
        alike = (n for n in estimated if variables_of(n) == variables_of(members[0]))
        dummies = all(factor.level is not None for factor in split(members[0]))
        if dummies and set(map(_term_key, alike)) != {key}:
            label = (label, " dummies")  # some fit has its trend
        if any(_term_key(name) == key for name in estimated if name not in members):
            label = names(members[0]) if len(members) == 1 else (label, " (other levels)")
        rows.append([label, *map(_yes, has)])
    for title, members in groups.items():
        wanted = {_term_key(name) for name in members if name in estimated}
        row: Row = [cells.given(title)]
        for column in columns:
            own = {_term_key(name) for name in members if name in column.names}
            absorbed = (n for n in members if any(_is_dummy_of(n, e) for e in column.effects))
            own |= set(map(_term_key, absorbed)) & wanted
            row.append("Some" if own and own != wanted else _yes(bool(own)))
        rows.append(row)
    return rows


def added_rows(add_rows: Any, columns: int, digits: int) -> list[Row]:
    """The user's rows."""
    if not isinstance(add_rows, Mapping | None):
        raise OptionError(
            "add_rows must be a dict such as {'Sample': ['All', 'Men']}; got "
            f"{type(add_rows).__name__}."
        )
    rows: list[Row] = []
    for label, given in (add_rows or {}).items():
        if isinstance(given, Mapping | set):
            raise OptionError(f"add_rows[{label!r}] must be a list, in the order of the columns.")
        several = isinstance(given, Iterable) and not isinstance(given, str)
        values = list(given) if several else [given] * columns
        if len(values) != columns:
            raise OptionError(
                f"add_rows[{label!r}] has {counted(len(values), 'value')} for "
                f"{counted(columns, 'column')}. Give one each, OLS twins included, or one for all."
            )
        # 1980 may be a year, so only a row with a larger number gets separators.
        counts = any(isinstance(value, Integral) and abs(int(value)) > 9999 for value in values)
        rows.append([cells.given(label), *(_added(value, digits, counts) for value in values)])
    return rows


def _added(value: Any, digits: int, counts: bool) -> Cell:
    if isinstance(value, str | Latex):
        return value
    if isinstance(value, bool | np.bool_):
        return _yes(bool(value))
    if pd.isna(value) is True:
        return ""
    if isinstance(value, Integral):
        return cells.count(int(value)) if counts else Number(str(value), False)
    if isinstance(value, Real):
        shown = cells.rounded(float(value), digits)
        return Number(f"{value:.2g}" if value and not float(shown) else shown)
    return str(value)


def _yes(flag: bool) -> Cell:
    return "Yes" if flag else "No"


def _effects(columns: Sequence[Column]) -> list[str]:
    return list({_parts(e): e for column in columns for e in column.effects}.values())


def _parts(effect: str) -> frozenset[str]:
    return frozenset(effect.split(":"))


def _absorbs(column: Column, effect: str) -> bool:
    return _parts(effect) in map(_parts, column.effects)


def _is_dummy_of(name: str, effect: str) -> bool:
    return variables_of(name) == _parts(effect) and all(f.level is not None for f in split(name))


def _term_key(name: str) -> Any:
    """The same for a term however it is spelled, but not for a trend and its dummies."""
    parts = frozenset((f.variable, f.level is None or f.is_flag) for f in split(name))
    return "Intercept" if name in CONSTANTS else parts
