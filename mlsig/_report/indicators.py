"""The Yes/No rows of a table: absorbed effects, and terms that are left out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from . import cells
from .cells import yes_or_no
from .column import Column
from .factors import CONSTANTS, split, term_of, variables_of
from .grid import Row
from .names import Names


def absorbed_rows(columns: Sequence[Column]) -> list[Row]:
    """For programs: which fit absorbs which effect."""
    return [
        [f"Absorbed: {effect}", *(yes_or_no(_absorbs(column, effect)) for column in columns)]
        for effect in _effects(columns)
    ]


def effect_rows(columns: Sequence[Column], names: Names) -> list[Row]:
    """Yes where a fit has an effect that some fit absorbs, be it as dummies."""
    rows: list[Row] = []
    for effect in _effects(columns):
        has = [
            _absorbs(column, effect) or any(_is_dummy_of(name, effect) for name in column.names)
            for column in columns
        ]
        rows.append([(names(effect), " fixed effects"), *map(yes_or_no, has)])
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
        rows.append([label, *map(yes_or_no, has)])
    for title, members in groups.items():
        wanted = {_term_key(name) for name in members if name in estimated}
        row: Row = [cells.given(title)]
        for column in columns:
            own = {_term_key(name) for name in members if name in column.names}
            absorbed = (n for n in members if any(_is_dummy_of(n, e) for e in column.effects))
            own |= set(map(_term_key, absorbed)) & wanted
            row.append("Some" if own and own != wanted else yes_or_no(bool(own)))
        rows.append(row)
    return rows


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
