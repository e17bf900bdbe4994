"""A journal-style table with a column per model."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._formula.spelling import is_spelling
from .._messages import check_choice, check_count, check_probability, counted, listing, suggestion
from .._record.record import Record
from ..exceptions import OptionError
from . import cells, typeset
from . import grid as plain
from .cells import CHI2, R2, Cell, Number, P, Symbol
from .columns import Column, from_record, from_statsmodels
from .document import Saveable
from .grid import Grid, Row


class Table(Saveable):
    """A table of several fits, in any format. `table` returns one."""

    def __init__(self, grid: Grid, notes: list[Cell], label: str | None) -> None:
        self._grid, self._notes, self._label = grid, notes, label

    @property
    def _note(self) -> Cell:
        return tuple(part for note in self._notes for part in (" ", note))[1:]

    def as_text(self) -> str:
        """Return plain text."""
        notes = plain.wrap(self._note, max(self._grid.width, 50))
        return "\n".join([plain.as_text(self._grid), *notes])

    def as_latex(self) -> str:
        """Return a LaTeX ``table`` environment. The document must load ``booktabs``."""
        lines = [r"\begin{table}[htbp]", r"\centering\small"]
        if self._grid.title or self._label:
            lines.append(rf"\caption{{{cells.as_latex(self._grid.title)}}}")
            lines += [rf"\label{{{self._label}}}"] * bool(self._label) + [r"\smallskip"]
        # Measuring the table lets the notes take its width without another package.
        lines += [r"\sbox0{%", typeset.as_tabular(self._grid, titled=False) + "}%"]
        lines += [r"\makebox[\linewidth]{\begin{minipage}{\wd0}\usebox0\par\smallskip"]
        lines += [rf"\footnotesize\raggedright {cells.as_latex(self._note)}", r"\end{minipage}}"]
        return "\n".join([*lines, r"\end{table}"])

    def as_html(self) -> str:
        """Return HTML with inline styles, which keeps its look when pasted into Word."""
        return typeset.as_html(self._grid, self._notes)

    def as_markdown(self) -> str:
        """Return a Markdown pipe table."""
        return f"{plain.as_markdown(self._grid)}\n\n{cells.as_markdown(self._note)}"

    def as_csv(self) -> str:
        """Return CSV. An apostrophe precedes each cell that a spreadsheet would calculate."""
        return plain.as_csv(self._grid) + plain.csv_rows([[self._note]])

    def as_frame(self) -> pd.DataFrame:
        """Return the cells as text. An apostrophe precedes a name that looks like a formula."""

        def text(cell: Cell) -> str:
            spelled = cells.as_text(cell)
            return f"'{spelled}" if isinstance(cell, str) and cells.is_formula(spelled) else spelled

        above = zip(*self._grid.header, self._grid.group_row(), strict=True)
        head = [" ".join(filter(None, map(text, parts))) for parts in above]
        rows = [list(map(text, row)) for row in self._grid.body]
        return pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], head[1:])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()


def table(
    results: Any,
    *,
    ols: bool | Literal["classical", "robust", "both"] = False,
    names: Sequence[str] | None = None,
    below: Literal["se", "ci"] = "se",
    alpha: float = 0.05,
    stars: Sequence[float] | bool = (0.1, 0.05, 0.01),
    rename: Mapping[str, str] | None = None,
    order: Sequence[str] = (),
    keep: Sequence[str] | None = None,
    drop: Sequence[str] = (),
    digits: int = 3,
    caption: str | None = None,
    label: str | None = None,
    notes: str | Sequence[str] = (),
) -> Table:
    """Make a journal-style table with a column per fit.

    Parameters
    ----------
    results : result, list or dict
        mlsig and statsmodels results, in any mix. A dict's keys name the columns.
    ols : bool or {"classical", "robust", "both"}, default False
        Put least squares on the same rows beside each mlsig fit. True means ``"classical"``.
    names : list of str, optional
        A heading for each result.
    below : {"se", "ci"}, default "se"
        Standard errors or confidence intervals under the estimates.
    alpha : float, default 0.05
        One less the level of the intervals.
    stars : list of float or bool, default (0.1, 0.05, 0.01)
        An estimate gets a star for each level that its p-value is below. False for none.
    rename : dict, optional
        New names for coefficients and outcomes.
    order : list of str, optional
        Coefficients to show first.
    keep, drop : list of str, optional
        Show only these, in this order, or all but these. Here and in `order`, a category such as
        ``"C(region)"`` stands for all its levels, and names are those before `rename`.
    digits : int, default 3
        Decimals. More are shown where a standard error would round to zero.
    caption, label : str, optional
        The title, and the LaTeX label.
    notes : str or list of str, optional
        Sentences to add below the table.

    Returns
    -------
    Table
    """
    check_choice("ols", ols, (False, True, "classical", "robust", "both"))
    check_choice("below", below, ("se", "ci"))
    alpha, digits = check_probability("alpha", alpha), check_count("digits", digits, 0)
    if label is not None and not re.fullmatch(r"[\w:./+ -]+", label, re.ASCII):
        raise OptionError(f"label may hold letters, digits and : . / + _ - only; got {label!r}.")
    chosen = ((0.1, 0.05, 0.01) if stars else ()) if isinstance(stars, bool | None) else stars
    levels = sorted({check_probability("stars", level) for level in np.ravel(chosen).tolist()})[
        ::-1
    ]

    groups = _groups(results, names, ols, alpha)
    columns = [column for _, group in groups for column in group]
    terms = _terms(columns, order, keep, drop)
    renamed = _renamer(rename or {}, columns)

    estimates: list[Row] = []
    for term in (t for t in terms if any(t in column.names for column in columns)):
        pairs = [_estimate(column, term, below, levels, digits) for column in columns]
        estimates += [[renamed(term), *(top for top, _ in pairs)], ["", *(low for _, low in pairs)]]
    header: list[Row] = [
        ["", *(Number(f"({i})") for i in range(1, len(columns) + 1))],
        ["", *(column.estimator for column in columns)],
    ]
    outcomes = [renamed(column.outcome) for column in columns]
    footer = _footer(columns)
    spans: list[tuple[Cell, int]] = [(name, len(list(run))) for name, run in groupby(outcomes)]
    if any(name for name, _ in groups):
        spans = [(name, len(group)) for name, group in groups]
        footer.insert(0, ["Outcome", *outcomes])
    align = "l" + "c" * len(columns)
    grid = Grid([estimates, footer], align, header, [("", 1), *spans], caption or "")

    said: list[Cell] = ["Standard errors in parentheses."]
    if below == "ci":
        said = [f"{100 * (1 - alpha):g}% confidence intervals in brackets."]
    for count, level in enumerate(levels, 1):
        end = "." if count == len(levels) else ","
        said.append((cells.stars(count), " ", P, Symbol("<", "~$<$~", " &lt; "), f"{level:g}{end}"))
    if any(column.small_sample for column in columns):
        said.append("Small-sample tests, Wald's too, are t and F with adjusted df.")
    for number, column in enumerate(columns, 1):
        if gone := [renamed(term) for term in terms if term in column.dropped]:
            said.append(f"Dropped from ({number}) as collinear: {listing(gone)}.")
    return Table(grid, [*said, *_as_list(notes)], label)


def _groups(results: Any, names: Any, ols: Any, alpha: float) -> list[tuple[str, list[Column]]]:
    if isinstance(results, Mapping):
        names, results = list(results) if names is None else names, results.values()
    fits = list(results) if isinstance(results, Iterable) else [results]
    if not fits:
        raise OptionError("table needs at least one result.")
    names = [""] * len(fits) if names is None else _as_list(names)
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
        return [from_statsmodels(fit, alpha)]

    return [(name, read(fit)) for name, fit in zip(names, fits, strict=True)]


def _as_list(items: Any) -> list[str]:
    return [items] if isinstance(items, str) else [str(item) for item in items]


def _all_terms(columns: list[Column]) -> list[str]:
    estimated = [name for column in columns for name in column.names]
    return list(dict.fromkeys([*estimated, *(name for c in columns for name in c.dropped)]))


def _terms(columns: list[Column], order: Any, keep: Any, drop: Any) -> list[str]:
    known = _all_terms(columns)

    def matches(wanted: Any, argument: str) -> list[str]:
        found = []
        for name in _as_list(wanted):
            hits = [t for t in known if name in (t, re.sub(r"\[[^][]*\]", "", t))]
            hits += [t for t in known if is_spelling(name, t)]
            hits = hits or [t for t in known if t.startswith(f"{name}[") and t.endswith("]")]
            if not hits:
                raise _unknown(argument, name, known)
            found += hits
        return found

    kept = known if keep is None else matches(keep, "keep")
    dropped, first = matches(drop, "drop"), matches(order, "order")
    terms = [t for t in dict.fromkeys([*first, *kept]) if t in kept and t not in dropped]
    if not any(term in column.names for term in terms for column in columns):
        raise OptionError("keep and drop leave no coefficient to show.")
    return terms


def _renamer(rename: Mapping[str, str], columns: list[Column]) -> Any:
    known = [*_all_terms(columns), *(column.outcome for column in columns)]
    found = {name: new for old, new in rename.items() for name in known if is_spelling(old, name)}
    # One dict often serves all of a paper's tables, so only one that matches nothing is a slip.
    if rename and not found:
        raise _unknown("rename", next(iter(rename)), known)
    return lambda name: str(rename.get(name, found.get(name, name)))


def _unknown(argument: str, name: str, known: list[str]) -> OptionError:
    advice = suggestion(name, known) or f" They have {listing(map(repr, known), 12)}."
    return OptionError(f"{argument} names {name!r}, which none of the results has.{advice}")


def _estimate(
    column: Column, term: str, below: str, levels: list[float], digits: int
) -> tuple[Cell, Cell]:
    if term not in column.names:
        return "", ""
    j = column.names.index(term)
    error = column.bse[j]
    if 0 < error < 0.5 * 10.0**-digits:
        digits = 1 - math.floor(math.log10(error))

    def shown(value: float) -> str:
        if digits > 7 or abs(value) >= 1e10:
            return f"{value:.2e}"
        return f"{round(value, digits) + 0.0:.{digits}f}"  # adding 0.0 turns -0.0 into 0.0

    marks = cells.stars(sum(column.pvalues[j] < level for level in levels), hanging=True)
    low, high = column.intervals[j]
    under = f"({shown(error)})" if below == "se" else f"[{shown(low)}, {shown(high)}]"
    value = shown(column.params[j])
    sign = cells.HANGING_MINUS if value.startswith("-") else ""
    return (sign, Number(value.removeprefix("-")), marks), Number(under)


def _footer(columns: list[Column]) -> list[Row]:
    def counts(values: Iterable[int | None]) -> Row:
        return ["" if value is None else cells.count(value) for value in values]

    def numbers(values: Iterable[float], spell: Any) -> Row:
        return ["" if np.isnan(value) else spell(value) for value in values]

    def pvalue(value: float) -> Number:
        return Number("<0.001" if value < 0.001 else f"{value:.3f}")

    n = Symbol("N", "$N$", "<i>N</i>")
    absorbed = [{frozenset(name.split(":")): name for name in c.effects} for c in columns]
    rows: list[Row] = [
        [f"Absorbed: {name}", *("Yes" if parts in own else "No" for own in absorbed)]
        for parts, name in dict(item for own in absorbed for item in own.items()).items()
    ]
    rows += [
        [("Labeled ", n), *counts(c.labeled for c in columns)],
        [("Unlabeled ", n), *counts(c.unlabeled for c in columns)],
        [
            "Clusters",
            *(
                Number(" and ".join(f"{n:,}" for n in c.clusters)) if c.clusters else ""
                for c in columns
            ),
        ],
        ["Learner", *(c.learner for c in columns)],
        ["Covariance", *(c.covariance for c in columns)],
        [R2, *numbers((c.rsquared for c in columns), cells.statistic)],
        [("Wald ", CHI2), *numbers((c.wald[0] for c in columns), lambda v: cells.statistic(v, 1))],
        [("Wald ", P), *numbers((c.wald[1] for c in columns), pvalue)],
    ]
    return [row for row in rows if any(row[1:])]
