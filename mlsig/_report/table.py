"""A journal-style table with a column per model."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from itertools import accumulate, groupby
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._messages import check_choice, check_count, check_probability
from ..exceptions import OptionError
from . import cells, doubts, footer, indicators
from .cells import Cell, Latex, Number
from .column import Column
from .document import Table
from .grid import Grid, Row
from .names import Names
from .notes import (
    base_level_notes,
    collinearity_notes,
    covariance_notes,
    flexible_control_notes,
    reading_notes,
)
from .shown_terms import (
    CoefficientRow,
    Group,
    all_names,
    as_list,
    lines,
    make_names,
    match_names,
    read_results,
)


def table(
    results: Any,
    *,
    ols: bool | Literal["classical", "robust", "both"] = False,
    names: Sequence[str | Latex] | None = None,
    below: Literal["se", "ci", "t", "p"] = "se",
    eform: bool = False,
    alpha: float = 0.05,
    stars: Sequence[float] | bool = (0.1, 0.05, 0.01),
    rename: Mapping[str, str | Latex] | None = None,
    order: Sequence[str] = (),
    keep: Sequence[str] | None = None,
    drop: Sequence[str] | Mapping[str | Latex, Sequence[str]] = (),
    stats: Sequence[str] | None = None,
    add_rows: Mapping[str | Latex, Any] | None = None,
    digits: int = 3,
    caption: str | Latex | None = None,
    label: str | None = None,
    notes: str | Latex | Sequence[str | Latex] = (),
    longtable: bool | Literal["auto"] = "auto",
    text_width: float = 6.5,
) -> Table:
    """Make a journal-style table with a column per fit.

    Parameters
    ----------
    results : result, list or dict
        Results of mlsig, statsmodels, pyfixest and linearmodels, and mlsig's marginal effects, in
        any mix. A dict's keys name the columns.
    ols : bool or {"classical", "robust", "both"}, default False
        Put least squares on the same rows beside each mlsig fit, or the usual logit or Poisson.
        True means ``"classical"``.
    names : list of str, optional
        A heading for each result.
    below : {"se", "ci", "t", "p"}, default "se"
        Standard errors, confidence intervals, t or z statistics, or p-values under the estimates.
    eform : bool, default False
        Show odds ratios for logit fits and rate ratios for Poisson ones, with the delta method's
        standard errors. Intervals and tests are those of the coefficients. Other fits stay as they
        are.
    alpha : float, default 0.05
        One less the level of the intervals.
    stars : list of float or bool, default (0.1, 0.05, 0.01)
        An estimate gets a star for each level that its p-value is below. False for none. If an
        mlsig fit warned that a test cannot be trusted, it gets no star and no p-value, and the note
        says why.
    rename : dict, optional
        New names for variables, terms, levels, coefficients and outcomes. A variable's new name
        reaches its levels, transforms and interactions, and overrides its label in the frame.
    order : list of str, optional
        Coefficients to show first.
    keep, drop : list of str, optional
        Show only these, in this order, or all but these. Each term that is left out gets a Yes/No
        row, and ``drop={"Controls": ["age", "region"]}`` gives several terms one. Here and in
        `order`, a term such as ``"region"`` or ``"C(region):educ"`` stands for all its levels.
        Names may be exact or readable, and are those before `rename`.
    stats : list of str, optional
        The statistics to show, in order, from ``"nobs"``, ``"nobs_unlabeled"``, ``"rsquared"``,
        ``"rsquared_adj"``, ``"rsquared_within"``, ``"prsquared"``, ``"cov_type"``,
        ``"clusters"``, ``"learner"``, ``"chi2"`` and ``"chi2_pvalue"``. Without ``"cov_type"``, the
        note names the errors.
    add_rows : dict, optional
        Rows of your own: for each label, a list with a value per column, or one value for all.
    digits : int, default 3
        Decimals. More are shown where a standard error would round to zero.
    caption, label : str, optional
        The title, and the LaTeX label.
    notes : str or list of str, optional
        Sentences to add below the table.
    longtable : bool or "auto", default "auto"
        Whether the LaTeX is a ``longtable``, which needs that package. By default it is if it would
        not fit on a page with one-inch margins. With False, such a table is several floats.
    text_width : float, default 6.5
        The width of the LaTeX document's text in inches, such as 9 for a landscape page. Columns
        that would not fit it in 8-point type go into a further part of the table.

    Returns
    -------
    Table

    Notes
    -----
    Any name, heading, cell or note may be a `Latex`, which is not escaped.

    Examples
    --------
    >>> import numpy as np
    >>> import mlsig
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 500))
    >>> result = mlsig.MLAdjOLS.from_formula("y ~ x", {"x": x, "y": x + x**2 + noise}).fit()
    >>> mlsig.table(result, ols=True).as_frame().iloc[2:4]
      (1) mlsig y (2) OLS y
    x    0.783***  0.788***
          (0.203)   (0.082)
    """
    check_choice("below", below, ("se", "ci", "t", "p"))
    check_choice("longtable", longtable, ("auto", True, False))
    if not isinstance(text_width, Real) or not 2 <= text_width <= 100:
        raise OptionError(f"text_width is in inches, from 2 to 100, such as 9; got {text_width!r}.")
    alpha = check_probability("alpha", alpha)
    digits = check_count("digits", digits, 0)
    if label is not None and not re.fullmatch(r"[\w:./+ -]+", str(label), re.ASCII):
        raise OptionError(f"label may hold letters, digits and : . / + _ - only; got {label!r}.")
    star_levels = _check_stars(stars)
    statistics = footer.check_stats(stats)

    groups = read_results(results, names, ols, alpha, eform)
    columns = [column for _, group in groups for column in group]
    exact_names = all_names(columns)
    controls = [
        name for column in columns for name in (*column.controls, *column.flexible_controls)
    ]
    shown, drop_groups = _select(exact_names, controls, order, keep, drop)
    readable = make_names(columns, rename)
    coefficients = lines(shown, columns, readable)
    if not coefficients:
        raise OptionError("keep and drop leave no coefficient to show.")

    def estimate_rows(coefficient_rows: list[CoefficientRow]) -> list[Row]:
        rows: list[Row] = []
        for coefficient in coefficient_rows:
            pairs = [
                _estimate_cells(column, j, below, star_levels, digits)
                for column, j in zip(columns, coefficient.positions, strict=True)
            ]
            rows.append([coefficient.label, *(upper for upper, _ in pairs)])
            rows.append(["", *(lower for _, lower in pairs)])
        return rows

    hidden = [name for name in exact_names if name not in shown]
    hidden_rows = indicators.hidden_term_rows(columns, hidden, drop_groups, readable)
    added_rows = footer.added_rows(add_rows, len(columns), digits)
    numbers: Row = ["", *(Number(f"({i + 1})", aligned=False) for i in range(len(columns)))]

    # The printed table has readable names, and matches coefficients by what they measure.
    outcomes = [readable(column.outcome) for column in columns]
    spans, outcome_rows = _group_headings(groups, outcomes)
    sentences: list[Cell] = []
    if outcome_rows and len(set(map(cells.as_text, outcomes))) == 1:
        # An outcome that all fits share is named once, in the note.
        sentences.append(("Outcome: ", outcomes[0], "."))
        outcome_rows = []
    header = [numbers]
    if len({column.heading for column in columns}) > 1:
        header.append(["", *(column.heading for column in columns)])
    effect_rows = indicators.fixed_effect_rows(columns, readable)
    flexible_rows = indicators.flexible_control_rows(columns)
    grid = Grid(
        sections=[
            estimate_rows(coefficients),
            [*outcome_rows, *hidden_rows, *flexible_rows, *effect_rows, *added_rows],
            footer.statistic_rows(columns, statistics, readable),
        ],
        align="l" + "c" * len(columns),
        header=header,
        groups=spans,
        title=cells.given(caption or ""),
        paired=True,
        starts=list(accumulate((len(group) for _, group in groups[:-1]), initial=1)),
    )

    # The data frame has exact names, and matches coefficients by those names.
    frame_outcomes = [_frame_name(column.outcome, readable) for column in columns]
    frame_spans, frame_outcome_rows = _group_headings(groups, frame_outcomes)
    frame_rows = [
        *estimate_rows(_frame_coefficients(shown, columns, readable)),
        *frame_outcome_rows,
        *indicators.absorbed_rows(columns),
        *footer.frame_rows(columns, statistics),
        *hidden_rows,
        *added_rows,
        *doubts.frame_rows(columns, shown),
        *flexible_rows,
    ]
    estimators: Row = ["", *(column.estimator for column in columns)]
    frame = _make_frame(frame_rows, [numbers, estimators], frame_spans)

    sentences += reading_notes(columns, below, alpha, star_levels)
    if statistics is not None and "cov_type" not in statistics:
        sentences += covariance_notes(columns, readable)
    withheld = ["stars"] if star_levels else []
    if below == "p":
        withheld.append("p-values")
    sentences += doubts.table_notes(columns, shown, readable, withheld)
    sentences += flexible_control_notes(columns, readable)
    sentences += base_level_notes(columns, shown, readable)
    sentences += collinearity_notes(columns, shown, readable)
    sentences += as_list(notes)
    long = None if longtable == "auto" else bool(longtable)
    return Table(grid, frame, sentences, label, long, text_width)


def _check_stars(stars: Sequence[float] | bool | None) -> list[float]:
    """Check the `stars` argument, and return its significance levels from largest to smallest."""
    if stars is None or stars is False:
        return []
    if stars is True:
        return [0.1, 0.05, 0.01]
    levels = {check_probability("stars", level) for level in np.ravel(stars).tolist()}
    return sorted(levels, reverse=True)


def _select(
    exact_names: list[str], controls: list[str], order: Any, keep: Any, drop: Any
) -> tuple[list[str], dict[Any, list[str]]]:
    """Return the coefficients to show in order, and those under each title that `drop` gives.

    `drop` may also name the `controls` of a focus, which are never shown.
    """
    drop_groups, fitted = {}, [*exact_names, *controls]
    # A dict whose keys are all coefficients is read as a list of them, and not as titled groups.
    if isinstance(drop, Mapping) and not set(drop) <= set(fitted):
        drop_groups = {
            title: match_names(members, fitted, "drop") for title, members in drop.items()
        }
        drop = [name for members in drop_groups.values() for name in members]
    kept = exact_names if keep is None else match_names(keep, exact_names, "keep")
    dropped = match_names(drop, fitted, "drop")
    ordered = dict.fromkeys([*match_names(order, exact_names, "order"), *kept])
    return [name for name in ordered if name in kept and name not in dropped], drop_groups


def _group_headings(
    groups: list[Group], outcomes: list[Cell]
) -> tuple[list[tuple[Cell, int]], list[Row]]:
    """Return the headings that span the columns, and a list with any row of outcomes.

    The headings are the outcomes, unless the user named the results. Then those names are the
    headings, and the outcomes get a row in the body.
    """
    if any(name for name, _ in groups):
        headings = [(name, len(group)) for name, group in groups]
        return [("", 1), *headings], [["Outcome", *outcomes]]
    runs = (list(run) for _, run in groupby(outcomes, cells.as_text))
    return [("", 1), *((run[0], len(run)) for run in runs)], []


def _estimate_cells(
    column: Column, j: int | None, below: str, star_levels: list[float], digits: int
) -> tuple[Cell, Cell]:
    """Return a fit's estimate `j` with its stars, and the cell below it. None gives empty cells."""
    if j is None:
        return "", ""
    std_err = column.bse[j]
    pvalue = np.nan if column.is_doubted(j) else column.pvalues[j]
    decimals = digits
    if 0 < std_err < 0.5 * 10.0**-digits:
        # The standard error would round to zero, so it gets two significant digits.
        decimals = 1 - math.floor(math.log10(std_err))
    if below == "ci":
        lower = f"[{', '.join(cells.rounded(limit, decimals) for limit in column.intervals[j])}]"
    elif below == "p" and column.is_doubted(j):
        lower = "(withheld)"
    elif below == "p":
        lower = f"({cells.short_pvalue(pvalue, max(digits, 3))})"
    elif below == "t":
        lower = f"({cells.rounded(column.statistic(j), 2)})"
    else:
        lower = f"({cells.rounded(std_err, decimals)})"
    n_stars = sum(pvalue < level for level in star_levels)
    return Number(cells.rounded(column.params[j], decimals) + "*" * n_stars), Number(lower)


def _frame_name(name: str, readable: Names) -> Cell:
    """Return the label in the data frame: the exact name, unless `rename` has it as a key."""
    new = readable.exact_rename(name)
    return name if new is None else new


def _frame_coefficients(
    shown: list[str], columns: list[Column], readable: Names
) -> list[CoefficientRow]:
    """Return a row for each exact name that has an estimate in some fit."""
    rows = []
    for name in shown:
        positions = [column.position(name) for column in columns]
        if any(j is not None for j in positions):
            rows.append(CoefficientRow(_frame_name(name, readable), positions))
    return rows


def _make_frame(rows: list[Row], header: list[Row], spans: list[tuple[Cell, int]]) -> pd.DataFrame:
    """Return the rows as a data frame of text, joining each column's headings into its label."""

    def safe_text(cell: Cell) -> str:
        text = cells.as_text(cell)
        # The frame may be exported to a spreadsheet, which must not evaluate a name.
        looks_like_formula = not isinstance(cell, Number) and cells.is_formula(text)
        return f"'{text}" if looks_like_formula else text

    group_row = [label for label, n_columns in spans for _ in range(n_columns)]
    column_labels = [
        " ".join(filter(None, map(safe_text, headings)))
        for headings in zip(*header, group_row, strict=True)
    ]
    body = [list(map(safe_text, row)) for row in rows]
    return pd.DataFrame(
        [row[1:] for row in body], index=[row[0] for row in body], columns=column_labels[1:]
    )
