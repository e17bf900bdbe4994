"""The Yes/No rows of a table, for fixed effects and for terms whose estimates are not shown."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from . import cells
from .cells import Cell, yes_or_no
from .column import Column
from .factors import INTERCEPT_NAMES, split, term_of, variables_of
from .grid import Row
from .names import Names

_INTERCEPT_KEY = "Intercept"


def absorbed_rows(columns: Sequence[Column]) -> list[Row]:
    """Return the rows of `Table.as_frame` that say which fits absorb each fixed effect."""
    return [
        [f"Absorbed: {effect}", *(yes_or_no(_absorbs(column, effect)) for column in columns)]
        for effect in _absorbed_effects(columns)
    ]


def fixed_effect_rows(columns: Sequence[Column], names: Names) -> list[Row]:
    """Return a row for each effect that some fit absorbs. A fit with its dummies gets Yes too."""
    rows: list[Row] = []
    for effect in _absorbed_effects(columns):
        included = [
            _absorbs(column, effect)
            or any(_is_dummy_of(name, effect) for name in (*column.names, *column.controls))
            for column in columns
        ]
        rows.append([(names(effect), " fixed effects"), *map(yes_or_no, included)])
    return rows


def flexible_control_rows(columns: Sequence[Column]) -> list[Row]:
    """Return a row that says which fits learned the shape of their controls, if any did."""
    answers = [bool(column.flexible_controls) for column in columns]
    return [["Flexible controls", *map(yes_or_no, answers)]] if any(answers) else []


def hidden_term_rows(
    columns: Sequence[Column],
    hidden: Sequence[str],
    groups: Mapping[Any, list[str]],
    names: Names,
) -> list[Row]:
    """Return rows that say which fits include the terms whose estimates are not shown.

    Parameters
    ----------
    columns : sequence of Column
        The fits.
    hidden : sequence of str
        The exact names of the coefficients that are not shown.
    groups : dict
        The coefficients under each title that the user gave in `drop`. They share one row.
    names : Names
        The source of the labels.

    Returns
    -------
    list of Row
        A row for each hidden term that no other row covers, and then a row for each group.
    """
    estimated = list(dict.fromkeys(name for column in columns for name in column.names))
    grouped = {name for members in groups.values() for name in members}
    effects = _absorbed_effects(columns)
    members_by_term: dict[Hashable, list[str]] = {}
    for name in hidden:
        has_other_row = name in grouped or any(_is_dummy_of(name, effect) for effect in effects)
        if name in estimated and not has_other_row:
            members_by_term.setdefault(_term_key(name), []).append(name)

    rows: list[Row] = []
    for key, members in members_by_term.items():
        included = [any(map(column.includes, members)) for column in columns]
        if key == _INTERCEPT_KEY:
            # Absorbed effects include an intercept. It is worth a row only if some fit is forced
            # through the origin.
            included = [
                has_intercept or bool(column.effects)
                for has_intercept, column in zip(included, columns, strict=True)
            ]
            if all(included):
                continue
        rows.append([_hidden_term_label(members, estimated, names), *map(yes_or_no, included)])
    for title, members in groups.items():
        fitted = (name for name in members if any(column.includes(name) for column in columns))
        group_terms = set(map(_term_key, fitted))
        answers = (_group_answer(column, members, group_terms) for column in columns)
        rows.append([cells.given(title), *answers])
    return rows


def _hidden_term_label(members: list[str], estimated: list[str], names: Names) -> Cell:
    """Return the label for `members`, the hidden coefficients of one term."""
    example = members[0]
    key = _term_key(example)
    label = names(term_of(example))
    if all(factor.level is not None for factor in split(example)):
        same_variables = (name for name in estimated if variables_of(name) == variables_of(example))
        if set(map(_term_key, same_variables)) != {key}:
            label = (label, " dummies")  # some fit has the same variable as a numeric trend
    is_partly_shown = any(_term_key(name) == key for name in estimated if name not in members)
    if is_partly_shown:
        return names(example) if len(members) == 1 else (label, " (other levels)")
    return label


def _group_answer(column: Column, members: list[str], group_terms: set[Hashable]) -> Cell:
    """Return Yes, Some or No, for a fit that estimates or absorbs all, some or none of a group."""
    estimated_terms = {_term_key(name) for name in members if column.includes(name)}
    absorbed_terms = {
        _term_key(name)
        for name in members
        if any(_is_dummy_of(name, effect) for effect in column.effects)
    }
    included = estimated_terms | (absorbed_terms & group_terms)
    if included and included != group_terms:
        return "Some"
    return yes_or_no(bool(included))


def _absorbed_effects(columns: Sequence[Column]) -> list[str]:
    """Return the effects that any fit absorbs, counting "a:b" and "b:a" as one."""
    effects = (effect for column in columns for effect in column.effects)
    return list({_effect_variables(effect): effect for effect in effects}.values())


def _effect_variables(effect: str) -> frozenset[str]:
    return frozenset(effect.split(":"))


def _absorbs(column: Column, effect: str) -> bool:
    return _effect_variables(effect) in map(_effect_variables, column.effects)


def _is_dummy_of(name: str, effect: str) -> bool:
    """Return whether a coefficient belongs to one level of this fixed effect."""
    if variables_of(name) != _effect_variables(effect):
        return False
    return all(factor.level is not None for factor in split(name))


def _term_key(name: str) -> Hashable:
    """Return a key that identifies a coefficient's term, however it is spelled.

    A numeric trend and the dummies of the same variable have different keys.
    """
    if name in INTERCEPT_NAMES:
        return _INTERCEPT_KEY
    return frozenset(
        (factor.variable, factor.level is None or factor.is_boolean) for factor in split(name)
    )
