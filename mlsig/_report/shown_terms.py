"""Choosing the fits and the coefficients that a table or a plot shows, and matching them up."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._formula.spelling import is_spelling
from .._messages import check_choice, check_flag, counted
from .._record.record import Record
from ..exceptions import OptionError
from . import cells
from .cells import Cell
from .column import Column, Tabulated, from_record
from .factors import INTERCEPT_NAMES, Factor, split, term_of, variables_of
from .names import Names, plain, unknown_name_error
from .other_packages import from_other_package

# The user's heading for one result, and the columns that show this result.
Group = tuple[Cell, list[Column]]

# The comparison fits that a value of `ols` asks for. Any other value names a single one.
_COMPARISONS = {False: [], True: ["classical"], "both": ["classical", "robust"]}


def read_results(results: Any, names: Any, ols: Any, alpha: float, eform: bool) -> list[Group]:
    """Return the heading and the columns of each result, given the arguments of `table`.

    An mlsig fit gets a further column for each comparison fit that `ols` asks for.
    """
    check_choice("ols", ols, (False, True, "classical", "robust", "both"))
    if isinstance(results, Mapping):
        if names is None:
            names = list(results)
        results = results.values()
    fits = list(results) if isinstance(results, Iterable) else [results]
    if not fits:
        raise OptionError("Give at least one result.")
    names = [""] * len(fits) if names is None else as_list(names)
    if len(names) != len(fits):
        raise OptionError(
            f"names has {counted(len(names), 'name')} for {counted(len(fits), 'result')}. "
            "Give one each."
        )
    comparisons = _COMPARISONS.get(ols, [ols])

    def columns_of(fit: Any) -> list[Column]:
        record = getattr(fit, "_record", None)
        if isinstance(record, Record):
            return [from_record(record, kind, alpha) for kind in ("ours", *comparisons)]
        if isinstance(fit, Tabulated):
            return [fit._column(alpha)]
        return from_other_package(fit, alpha)

    groups = [columns_of(fit) for fit in fits]
    if check_flag("eform", eform):
        require_ratios([column for group in groups for column in group])
        groups = [[column.exponentiated() for column in group] for group in groups]
    return list(zip(names, groups, strict=True))


def require_ratios(columns: Sequence[Column]) -> None:
    """Raise an error if no fit has odds or rate ratios, so that `eform` would change nothing."""
    if not any(column.ratio for column in columns):
        raise OptionError(
            "eform shows the odds or rate ratios of logit and Poisson fits, and "
            f"the fit of {columns[0].outcome} has none. Leave it out."
        )


def as_list(items: Any) -> list[Any]:
    """Return an argument that may be one text or several as a list of cells."""
    if isinstance(items, str) or not isinstance(items, Iterable):
        items = [items]
    return [cells.given(item) for item in items]


def all_names(columns: Sequence[Column]) -> list[str]:
    """Return the coefficients in order of first appearance, then those dropped as collinear."""
    estimated_names = [name for column in columns for name in column.names]
    dropped_names = [name for column in columns for name in column.dropped]
    return list(dict.fromkeys([*estimated_names, *dropped_names]))


def make_names(columns: Sequence[Column], rename: Any) -> Names:
    """Return the `Names` for these fits, after checking that `rename` matches something."""
    names = Names(rename, (column.labels for column in columns))
    other_names = [
        name
        for column in columns
        for name in (
            column.outcome,
            *column.effects,
            *column.clustered_by,
            *column.flexible_controls,
        )
        if name
    ]
    names.check_rename([*all_names(columns), *other_names])
    return names


def match_names(requested: Any, exact_names: Sequence[str], argument: str) -> list[str]:
    """Return the coefficients that the user's names stand for, in the order requested.

    Parameters
    ----------
    requested : str or list of str
        The exact or readable names of coefficients, or of whole terms.
    exact_names : sequence of str
        The coefficients to choose from.
    argument : str
        The name of the user's argument, for the error about a name that matches nothing.

    Returns
    -------
    list of str
    """
    matched = []
    for name in map(str, as_list(requested)):
        matches = [
            exact
            for exact in exact_names
            if name in (exact, term_of(exact), re.sub(r"\[[^][]*\]", "", exact))
        ]
        matches += [exact for exact in exact_names if is_spelling(name, exact)]
        if not matches:
            matches = [
                exact
                for exact in exact_names
                if exact.startswith(f"{name}[") and exact.endswith("]")
            ]
        # If `year` is both a numeric trend and a category, `year` means the trend and `C(year)`
        # means the dummies.
        if not matches or all(map(_has_levels, matches)):
            loose_matches = [exact for exact in exact_names if _matches_loosely(name, exact)]
            if matches or "C(" in name:
                loose_matches = [exact for exact in loose_matches if _has_levels(exact)]
            matches += loose_matches
        if not matches:
            raise unknown_name_error(argument, name, exact_names)
        matched += matches
    return list(dict.fromkeys(matched))


def estimated(terms: Any, columns: Sequence[Column]) -> list[str]:
    """Return the estimated coefficients that a plot's `terms` stand for, or all if it is None."""
    exact_names = all_names(columns)
    with_estimate = {name for column in columns for name in column.names}
    if terms is None:
        return [name for name in exact_names if name in with_estimate]
    selected = []
    for term in as_list(terms) or [""]:  # an empty list raises the error for an unknown name
        matches = [
            name for name in match_names(term, exact_names, "terms") if name in with_estimate
        ]
        if not matches:
            raise OptionError(f"{term} was dropped as collinear. Leave it out of terms.")
        selected += matches
    return list(dict.fromkeys(selected))


def _has_levels(name: str) -> bool:
    return any(factor.level is not None for factor in split(name))


def _matches_loosely(requested: str, name: str) -> bool:
    """Return whether `requested` is a coefficient or its term, but readable or coded otherwise."""
    if requested in (plain(name), plain(term_of(name))):
        return True
    if variables_of(requested) != variables_of(name):
        return False
    if requested == term_of(requested):
        return True
    requested_factors = {(factor.variable, factor.suffix) for factor in split(requested)}
    return requested_factors == {(factor.variable, factor.suffix) for factor in split(name)}


@dataclass(frozen=True)
class CoefficientRow:
    """One coefficient across all fits, which may spell its name differently."""

    label: Cell
    positions: list[int | None]  # its index in each fit's `params`, or None if the fit lacks it


class _UnlabeledRow(NamedTuple):
    """A `CoefficientRow` in the making, with the name and the fit that first needed it."""

    name: str
    column: Column
    positions: list[int | None]


def lines(shown: Sequence[str], columns: Sequence[Column], names: Names) -> list[CoefficientRow]:
    """Match the coefficients of several fits, and return a labeled row for each match.

    Coefficients share a row if they measure the same thing, or if `rename` gives them the same new
    name. Rows that measure different things get different labels, even if their names look alike.

    Parameters
    ----------
    shown : sequence of str
        The exact names of the coefficients, in order.
    columns : sequence of Column
        The fits.
    names : Names
        The source of the labels.

    Returns
    -------
    list of CoefficientRow
    """
    estimands = _estimands(columns)
    rows: list[_UnlabeledRow] = []
    positions_by_key: dict[Hashable, list[list[int | None]]] = {}
    for name in shown:
        by_fit = {i: of_fit[name] for i, of_fit in enumerate(estimands) if name in of_fit}
        new_name = names.exact_rename(name) if len(set(by_fit.values())) == 1 else None
        for estimand in dict.fromkeys(by_fit.values()):
            fits = [i for i in by_fit if by_fit[i] == estimand]
            candidates = positions_by_key.setdefault(estimand if new_name is None else new_name, [])
            # A row holds only one coefficient of each fit, so it must still be empty for these.
            positions = next((row for row in candidates if all(row[i] is None for i in fits)), None)
            if positions is None:
                positions = [None for _ in columns]
                candidates.append(positions)
                rows.append(_UnlabeledRow(name, columns[fits[0]], positions))
            for i in fits:
                positions[i] = columns[i].names.index(name)
    labels = _distinct_labels(rows, names)
    return [CoefficientRow(label, row.positions) for label, row in zip(labels, rows, strict=True)]


def _distinct_labels(rows: list[_UnlabeledRow], names: Names) -> list[Cell]:
    """Return a label for each row.

    Labels that would be equal get their base levels added. Those that are still equal are replaced
    with the exact names, unless the user chose them.
    """
    labels = [names(row.name) for row in rows]
    for k in _repeated(labels):
        name, column, _ = rows[k]
        if bases := ", ".join(filter(None, (column.base(name, factor) for factor in split(name)))):
            labels[k] = (labels[k], f" (vs. {bases})")
    for k in _repeated(labels):
        if names.exact_rename(rows[k].name) is None:
            labels[k] = rows[k].name
    return labels


def _repeated(labels: list[Cell]) -> list[int]:
    """Return the positions of the labels whose text occurs more than once."""
    texts = [cells.as_text(label) for label in labels]
    counts = Counter(texts)
    return [k for k, text in enumerate(texts) if counts[text] > 1]


def _estimands(columns: Sequence[Column]) -> list[dict[str, Hashable]]:
    """Return, for each fit and coefficient, a key that identifies what the coefficient measures.

    The key of a dummy includes its base level. A fit whose base is unknown is taken to have the
    base of another fit with dummies for the same levels.
    """
    known_bases = {
        (factor.variable, column.contrasted(name, factor)): base
        for column in columns
        for name in column.names
        for factor in split(name)
        if factor.has_base_level and (base := column.base(name, factor))
    }

    def factor_key(factor: Factor, name: str, column: Column) -> Hashable:
        if factor.is_boolean or not factor.suffix:
            return factor.variable
        if not factor.is_dummy:
            return factor
        if not factor.has_base_level:
            return factor.variable, factor.level, None
        levels = column.contrasted(name, factor)
        base = column.base(name, factor) or known_bases.get((factor.variable, levels))
        # If no fit knows the base, the set of levels that have a dummy stands for it.
        return factor.variable, factor.level, base or levels

    def coefficient_key(name: str, column: Column) -> Hashable:
        if name in INTERCEPT_NAMES:
            return 1  # as in a formula; no new name from `rename` can equal it
        return frozenset(factor_key(factor, name, column) for factor in split(name))

    return [{name: coefficient_key(name, column) for name in column.names} for column in columns]
