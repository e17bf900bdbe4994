"""Which fits and which coefficients a table or a plot shows, and under what names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._formula.spelling import is_spelling
from .._messages import check_choice, check_flag, counted
from .._record.record import Record
from ..exceptions import OptionError
from . import cells
from .cells import Cell
from .column import Column, Tabulated, from_record
from .factors import CONSTANTS, Factor, split, term_of, variables_of
from .names import Names, plain, unknown
from .neighbours import from_neighbour

Group = tuple[Cell, list[Column]]  # a result's heading, and its columns


def read_results(results: Any, names: Any, ols: Any, alpha: float, eform: bool) -> list[Group]:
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
        if isinstance(fit, Tabulated):
            return [fit._column(alpha)]
        return from_neighbour(fit, alpha)

    groups = [read(fit) for fit in fits]
    if check_flag("eform", eform):
        require_ratios([column for group in groups for column in group])
        groups = [[column.exponentiated() for column in group] for group in groups]
    return list(zip(names, groups, strict=True))


def require_ratios(columns: Sequence[Column]) -> None:
    """Refuse an `eform` that would change nothing."""
    if not any(column.ratio for column in columns):
        raise OptionError(
            "eform shows the odds or rate ratios of logit and Poisson fits, and "
            f"the fit of {columns[0].outcome} has none. Leave it out."
        )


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
    positions: list[int | None]  # in each fit


def lines(shown: Sequence[str], columns: Sequence[Column], names: Names) -> list[Line]:
    """Join the coefficients that mean the same, and tell apart those that would only look so."""
    meanings = _meanings(columns)
    found: list[tuple[str, int, list[int | None]]] = []  # with the first name and fit of each
    by_key: dict[Hashable, list[list[int | None]]] = {}
    for name in shown:
        owners = {i: own[name] for i, own in enumerate(meanings) if name in own}
        new = names.exact(name) if len(set(owners.values())) == 1 else None
        for meaning in dict.fromkeys(owners.values()):
            fits = [i for i in owners if owners[i] == meaning]
            rows = by_key.setdefault(meaning if new is None else new, [])
            row = next((row for row in rows if all(row[i] is None for i in fits)), None)
            if row is None:
                row = [None for _ in columns]
                rows.append(row)
                found.append((name, fits[0], row))
            for i in fits:
                row[i] = columns[i].names.index(name)

    labels = [names(name) for name, *_ in found]
    for by_base in (True, False):
        counts = Counter(map(cells.as_text, labels))
        for k, (name, i, _) in enumerate(found):
            if counts[cells.as_text(labels[k])] < 2:
                continue
            bases = filter(None, (columns[i].base(name, factor) for factor in split(name)))
            if by_base and (against := ", ".join(bases)):
                labels[k] = (labels[k], f" (vs. {against})")
            elif not by_base and names.exact(name) is None:
                labels[k] = name
    return [Line(label, row) for label, (*_, row) in zip(labels, found, strict=True)]


def _meanings(columns: Sequence[Column]) -> list[dict[str, Hashable]]:
    """For each fit, what its coefficients measure.

    A fit that does not tell its base is taken to have that of another with the same levels.
    """
    coded = [(c, n, f) for c in columns for n in c.names for f in split(n) if f.against_base]
    bases = {(f.variable, c.contrasted(n, f)): b for c, n, f in coded if (b := c.base(n, f))}

    def of(factor: Factor, name: str, column: Column) -> Hashable:
        if factor.is_flag or not factor.suffix:
            return factor.variable
        if not factor.is_dummy:
            return factor
        levels = column.contrasted(name, factor) if factor.against_base else None
        base = column.base(name, factor) or (
            levels and bases.get((factor.variable, levels), levels)
        )
        return factor.variable, factor.level, base

    return [
        {n: 1 if n in CONSTANTS else frozenset(of(f, n, c) for f in split(n)) for n in c.names}
        for c in columns
    ]
