"""Which fits and which coefficients a table or a plot shows, and under what names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._formula.spelling import is_spelling
from .._messages import check_choice, counted
from .._record.record import Record
from ..exceptions import OptionError
from . import cells
from .cells import Cell
from .column import Column, from_record
from .factors import CONSTANTS, Factor, bare, split, term_of, variables_of
from .names import Names, plain, unknown
from .neighbours import from_neighbour

Group = tuple[Cell, list[Column]]  # a result's heading, and its columns


def read_results(results: Any, names: Any, ols: Any, alpha: float) -> list[Group]:
    """Each result as a column, with the twins that `ols` asks for."""
    check_choice("ols", ols, (False, True, "classical", "robust", "both"))
    if isinstance(results, Mapping):
        names, results = list(results) if names is None else names, results.values()
    fits = list(results) if isinstance(results, Iterable) else [results]
    if not fits:
        raise OptionError("Give at least one result.")
    names = [""] * len(fits) if names is None else as_list(names)
    if len(names) != len(fits):
        raise OptionError(
            f"names has {counted(len(names), 'name')} for {counted(len(fits), 'result')}. "
            "Give one each."
        )
    twins = {False: [], True: ["classical"], "both": ["classical", "robust"]}.get(ols, [ols])

    def read(fit: Any) -> list[Column]:
        record = getattr(fit, "_record", None)
        if isinstance(record, Record):
            return [from_record(record, kind, alpha) for kind in ("ours", *twins)]
        return from_neighbour(fit, alpha)

    groups = [read(fit) for fit in fits]
    return list(zip(names, _sharing_levels(groups), strict=True))


def _sharing_levels(groups: list[list[Column]]) -> list[list[Column]]:
    """A fit that kept no frame learns a category's levels, and so its base, from the others."""
    known = {bare(code): own for g in groups for c in g for code, own in c.categories.items()}

    def completed(column: Column) -> Column:
        dummies = (f for name in column.names for f in split(name) if f.variable in known)
        return replace(
            column, categories={**{f.code: known[f.variable] for f in dummies}, **column.categories}
        )

    return [list(map(completed, group)) for group in groups]


def as_list(items: Any) -> list[Any]:
    """One text or several, as a list."""
    single = isinstance(items, str) or not isinstance(items, Iterable)
    return [cells.given(item) for item in ([items] if single else items)]


def all_names(columns: Sequence[Column]) -> list[str]:
    """The coefficients in the order in which they first appear, and then the collinear columns."""
    estimated = [name for column in columns for name in column.names]
    return list(dict.fromkeys([*estimated, *(name for c in columns for name in c.dropped)]))


def naming(columns: Sequence[Column], rename: Any) -> Names:
    """The names for these fits, once `rename` is known to match something."""
    names = Names(rename, (column.labels for column in columns))
    others = [n for c in columns for n in (c.outcome, *c.effects, *c.clustered_by) if n]
    names.check([*all_names(columns), *others])
    return names


def matches(wanted: Any, known: Sequence[str], argument: str) -> list[str]:
    """The coefficients that some names stand for: their own, exact or readable, or their term's."""
    found = []
    for name in map(str, as_list(wanted)):
        hits = [t for t in known if name in (t, term_of(t), re.sub(r"\[[^][]*\]", "", t))]
        hits += [t for t in known if is_spelling(name, t)]
        hits = hits or [t for t in known if t.startswith(f"{name}[") and t.endswith("]")]
        # Where `year` is both a trend and a category, `year` is the first and `C(year)` the second.
        if not hits or all(map(_has_levels, hits)):
            alike = [t for t in known if _is_alike(name, t)]
            if hits or "C(" in name:
                alike = [t for t in alike if _has_levels(t)]
            hits += alike
        if not hits:
            raise unknown(argument, name, known)
        found += hits
    return list(dict.fromkeys(found))


def estimated(terms: Any, columns: Sequence[Column]) -> list[str]:
    """The coefficients that a plot's `terms` stand for; all if it is None."""
    known = all_names(columns)
    having = {name for column in columns for name in column.names}
    if terms is None:
        return [name for name in known if name in having]
    found = []
    for term in as_list(terms) or [""]:
        if not (hits := [name for name in matches(term, known, "terms") if name in having]):
            raise OptionError(f"{term} was dropped as collinear. Leave it out of terms.")
        found += hits
    return list(dict.fromkeys(found))


def _has_levels(name: str) -> bool:
    return any(factor.level is not None for factor in split(name))


def _is_alike(wanted: str, name: str) -> bool:
    if wanted in (plain(name), plain(term_of(name))):
        return True
    if variables_of(wanted) != variables_of(name):
        return False
    asked, own = ({(f.variable, f.suffix) for f in split(n)} for n in (wanted, name))
    return wanted == term_of(wanted) or asked == own


@dataclass(frozen=True)
class Line:
    """A coefficient across the fits, which may spell it differently."""

    label: Cell
    names: list[str]

    def position(self, column: Column) -> int | None:
        """Where a fit has it."""
        return next((column.names.index(n) for n in self.names if n in column.names), None)


def lines(shown: Sequence[str], columns: Sequence[Column], names: Names) -> list[Line]:
    """Join the coefficients that mean the same, and tell apart those that would only look so."""
    owners = {n: {i for i, c in enumerate(columns) if n in c.names} for n in shown}
    groups: list[list[str]] = []
    by_meaning: dict[Hashable, list[str]] = {}
    bases: dict[str, set[str | None]] = {}
    for name in filter(owners.get, shown):
        meanings = frozenset(_meaning(name, columns[i]) for i in owners[name])
        bases[name] = {columns[i].base(name, f) for i in owners[name] for f in split(name)} - {None}
        key = meanings if (new := names.exact(name)) is None else new
        group = by_meaning.get(key)
        if group is None or any(owners[name] & owners[other] for other in group):
            groups.append(by_meaning.setdefault(key, []) if group is None else [])
            group = groups[-1]
        group.append(name)

    labels = [names(group[0]) for group in groups]
    for by_base in (True, False):
        counts = Counter(map(cells.as_text, labels))
        for i, (name, *_) in enumerate(groups):
            if counts[cells.as_text(labels[i])] > 1 and names.exact(name) is None:
                against = ", ".join(sorted(map(str, bases[name])))
                labels[i] = (labels[i], f" (vs. {against})" * bool(against)) if by_base else name
    return [Line(label, group) for label, group in zip(labels, groups, strict=True)]


def _meaning(name: str, column: Column) -> Hashable:
    def of(factor: Factor) -> Hashable:
        if factor.is_flag or not factor.suffix:
            return factor.variable
        base = column.base(name, factor)
        if factor.is_dummy and (base is not None or not factor.against_base):
            return factor.variable, factor.level, base
        return factor

    return "Intercept" if name in CONSTANTS else frozenset(map(of, split(name)))
