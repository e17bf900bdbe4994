"""The tables and notes of `result.summary()`, and the frame of `result.compare()`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._messages import check_probability, counted, listing
from .._record.inference import Inference, Wald, ratio
from .._record.record import Record
from .._record.section import Header
from ..exceptions import OptionError
from .cells import (
    CHI2,
    R2,
    SIGMA,
    Cell,
    Latex,
    Number,
    P,
    Symbol,
    as_text,
    count,
    given,
    letter,
    number,
    pvalue,
    statistic,
)
from .column import learner_label
from .document import Summary
from .grid import Grid, Row
from .text import WIDTH, natural_width

_DISAGREE_MARK = Symbol("!", r"$\dagger$", "&dagger;")
_SIGMA_NOTE = (SIGMA, " is the covariance due to noise that no learner could explain.")


def summarise(
    record: Record,
    yname: str | Latex | None,
    xname: Sequence[str | Latex] | None,
    title: str | Latex | None,
    alpha: float,
    slim: bool,
) -> Summary:
    """Lay out the summary: what every fit has, and what each of the record's sections adds."""
    alpha = check_probability("alpha", alpha)
    names: Row = [given(name) for name in (record.model.names if xname is None else xname)]
    if len(names) != len(record.model.names) or isinstance(xname, str):
        raise OptionError(
            f"xname must be a list of {counted(len(record.model.names), 'name')}, one for each of "
            f"{', '.join(record.model.names)}; got {xname!r}."
        )
    if title is None:
        title = f"ML-adjusted {record.labeled_fit_name} regression results"
    outcome = record.model.endog_name if yname is None else given(yname)
    grids = [
        _header(record, outcome, given(title)),
        estimates(record.ours, names, alpha, "Corrected estimates", "coef"),
    ]
    for section in record.all_sections:
        grids += section.grids(record)
    if not slim:
        grids.append(_comparison(record, names, alpha))
        for section in record.all_sections:
            grids += section.comparison_grids(record, names)
        grids.append(_correction_covariance(record, names))
    return Summary(grids, _notes(record, names, alpha, slim))


def _notes(record: Record, names: Row, alpha: float, slim: bool) -> list[Cell]:
    """Return the notes below the tables, in their order."""
    notes: list[Cell] = [f"Warning: {note.text}" for note in record.notes if note.category]
    if not slim:
        if disagreements(record, alpha).any():
            text = f" marks where mlsig and classical {record.labeled_fit_name} disagree at the "
            notes.append((_DISAGREE_MARK, f"{text}{100 * alpha:g}% level."))
        if record.model.df_model or record.predictions_have_weight:
            before, after = record.design.heldout_scores(record)
            notes.append((before, R2, after))
        gains = [section.gain_sentence(record) for section in (record.design, *record.sections)]
        notes.append(" ".join(filter(None, gains)))
    notes += record.model.kind.notes(record, alpha)
    sigma_in_header = record.settings.method == "split" or record.settings.target == "sample"
    if not slim or sigma_in_header:
        notes.append(_SIGMA_NOTE)
    for section in (*record.sections, record.design):
        notes += section.notes(record, alpha)
    notes += _reversals(record, names, alpha)
    notes += [note.text for note in record.notes if note.category is None]
    return notes


def _header(record: Record, outcome: Cell, title: Cell) -> Grid:
    """Return the top table: settings on the left, counts on the right, and joint tests below."""
    model, settings = record.model, record.settings
    covariance: Cell = record.cov_label
    if settings.target == "sample":
        covariance = (record.cov_label, ", ", SIGMA, " alone")
    header = Header(
        settings={
            "Outcome": outcome,
            "Method": _method(record),
            "Learner" if record.trained_learners else "Predictions": learner_label(record),
            **({"Target": settings.target} if settings.target == "sample" else {}),
            "Covariance": covariance,
        },
        weighting={"Weighted by": ", ".join(model.weighted_by)} if model.weighted_by else {},
        labeled_counts=[["Observations", count(model.nobs)]],
        other_counts=[],
        groups=[],
        fit=[[(R2, "" if model.centred else " (uncentred)"), statistic(record.rsquared)]],
        tests=_joint_test_rows(record),
    )
    if record.has_unlabeled_rows:
        header.labeled_counts = [["Labeled rows", count(model.nobs)]]
        header.other_counts = [["Unlabeled rows", count(record.unlabeled)]]
    for section in record.all_sections:
        section.add_to_header(record, header)
    if record.clusters:
        sizes = (f"{size:,}" for size in settings.cov_details["clusters"])
        header.groups.append(["Clusters", Number(" and ".join(sizes))])

    left: list[Row] = [[*row] for row in (header.settings | header.weighting).items()]
    right: list[Row] = [*header.labeled_counts, *header.other_counts]
    if dropped := model.dropped + record.unlabeled_dropped:
        right.append(["Dropped rows", count(dropped)])
    right += header.groups
    if model.df_model:  # a mean explains nothing, whatever its R-squared comes to
        right += header.fit
    if record.trained_learners or settings.estimates_label_prob:
        right.append(["Seed", Number(str(settings.seed))])
    blank: Row = ["", ""]
    rows = [start + end for start, end in zip_longest(left, right, fillvalue=blank)]
    return Grid([rows, header.tests], "lrlr", title=title)


def _method(record: Record) -> str:
    """Return the header's default entry for the method. A design's section may replace it."""
    settings = record.settings
    if not settings.folds:
        return "given predictions"
    repeats = f" x {settings.n_repeats}" if settings.n_repeats > 1 else ""
    return f"crossfit, {settings.folds} folds{repeats}"


def _joint_test_rows(record: Record) -> list[Row]:
    """Return a row for each joint test, with our test beside the classical one."""
    rows: list[Row] = []
    for label, constraints in _model_tests(record).items():
        name, value = _joint_test_cells(record.wald("ours", constraints), record.ours.use_t)
        classical_name, classical_value = _joint_test_cells(
            record.classical.wald(constraints), record.classical.use_t
        )
        rows.append(
            [
                ("Wald ", name, f", {label}"),
                value,
                (f"Classical {record.labeled_fit_name} ", classical_name),
                classical_value,
            ]
        )
    return rows


def _reversals(record: Record, names: Row, alpha: float) -> list[Cell]:
    """Name the verdicts that small_sample=True would reverse, where that is known."""
    if record.unused_freedom is None:
        return []
    fit = record.ours
    adjusted = replace(record, ours=replace(fit, use_t=True, freedom=record.unused_freedom))
    reversed_tests = [
        f"{as_text(name)} (p={pvalue(after).text})"
        for name, before, after in zip(names, fit.pvalues, adjusted.ours.pvalues, strict=True)
        if (before < alpha) != (after < alpha)
    ]
    for label, constraints in _model_tests(record).items():
        wald = record.wald("ours", constraints)
        before = wald.f_pvalue if fit.use_t else wald.chi2_pvalue
        after = adjusted.wald("ours", constraints).f_pvalue
        if len(constraints) > 1 and (before < alpha) != (after < alpha):
            shown = "not testable" if np.isnan(after) else f"p={pvalue(after).text}"
            reversed_tests.insert(0, f"the Wald test of {label} ({shown})")
    if not reversed_tests:
        return []
    verdicts = listing(reversed_tests, 8)
    return [f"small_sample=True would reverse the {100 * alpha:g}% verdict on {verdicts}."]


def comparison_frame(record: Record, alpha: float) -> pd.DataFrame:
    """Return the numbers of the side-by-side table."""
    ours, classical, robust = record.ours, record.classical, record.robust
    columns = {
        "coef": ours.params,
        "std_err": ours.bse,
        "pvalue": ours.pvalues,
        f"{record.twin}_coef": classical.params,
        f"{record.twin}_std_err": classical.bse,
        f"{record.twin}_pvalue": classical.pvalues,
        "robust_std_err": robust.bse,
        "robust_pvalue": robust.pvalues,
        "se_ratio": record.se_ratio,
        "disagree": disagreements(record, check_probability("alpha", alpha)),
    }
    for comparator in record.comparators:
        names = [f"{comparator.prefix}_{name}" for name in ("coef", "std_err", "pvalue")]
        if (fit := comparator.fit) is None:
            columns |= dict.fromkeys(names, np.full(len(ours.params), np.nan))
        else:
            columns |= zip(names, (fit.params, fit.bse, fit.pvalues), strict=True)
    for section in record.all_sections:
        columns |= section.comparison_columns()
    return pd.DataFrame(columns, index=record.model.names)


def _comparison(record: Record, names: Row, alpha: float) -> Grid:
    """Return our estimates beside those of any valid comparator, and the labeled rows' fits."""

    def columns_of(fit: Inference, with_pvalues: bool) -> list[Row]:
        """Return the columns of one fit, each with its heading first."""
        columns: list[Row] = [
            ["coef", *map(number, fit.params)],
            ["std err", *map(number, fit.bse)],
        ]
        if with_pvalues:
            columns.append([test_headings(fit.use_t)[1], *map(pvalue, fit.pvalues)])
        return columns

    others = [
        (comparator.label, columns_of(comparator.fit, with_pvalues=False))
        for comparator in record.comparators
        if comparator.is_valid and comparator.fit is not None
    ]
    marks: Row = [_DISAGREE_MARK if disagrees else "" for disagrees in disagreements(record, alpha)]
    groups: list[tuple[str, list[Row]]] = [
        ("", [["", *names]]),
        # Our p-values are in the table above, so they can make room for a comparator.
        ("mlsig", columns_of(record.ours, with_pvalues=not others)),
        *others,
        (f"Classical {record.labeled_fit_name}", columns_of(record.classical, with_pvalues=True)),
        ("Robust", [["std err", *map(number, record.robust.bse)]]),
        ("", [["", *marks]]),
    ]
    columns = [column for _, group in groups for column in group]
    header, *rows = map(list, zip(*columns, strict=True))
    spans: list[tuple[Cell, int]] = [(label, len(group)) for label, group in groups]
    fit_name = record.model.kind.qualifier + record.labeled_fit_name
    if record.has_unlabeled_rows:
        fit_name += " on the labeled rows"
    title = f"Beside {fit_name} (robust: {record.settings.cov_label})"
    return Grid([rows], f"l{'d' * (len(header) - 2)}l", [header], spans, title)


def disagreements(record: Record, alpha: float) -> Array:
    """Return a mask of the coefficients on which our test and the classical one disagree.

    They also disagree if both are significant, but with opposite signs.
    """
    ours, classical = (
        np.sign(fit.params) * (fit.pvalues < alpha) for fit in (record.ours, record.classical)
    )
    return ours != classical


def _model_tests(record: Record) -> dict[str, Array]:
    """Return the constraint matrices of the header's joint tests, by their labels."""
    model = record.model
    tests = {}
    if model.centred and model.df_model:
        tests["slopes"] = model.model_constraints(False)
    if not (model.kind.absorbs_constant or model.unreported):
        tests["all"] = model.model_constraints(True)
    return tests


def _df(df: float) -> str:
    """Write degrees of freedom, with one decimal only if they are fractional and below 100."""
    if 0 < df < 100 and df != round(df):
        return f"{df:.1f}"
    return f"{max(df, 0):.0f}"


def _joint_test_cells(wald: Wald, use_f: bool) -> tuple[Cell, Cell]:
    """Return the name of a test's statistic, such as "F(2, 97)", and its value with the p-value."""
    if use_f:
        return f"F({wald.df}, {_df(wald.df_denom)})", verdict(wald.f, wald.f_pvalue)
    return (CHI2, f"({wald.df})"), verdict(wald.chi2, wald.chi2_pvalue)


def verdict(value: float, p: float) -> Cell:
    """Write a test statistic with its p-value."""
    if np.isnan(value):
        return "not testable"
    return (statistic(value, 2), " (", pvalue_clause(p), ")")


def pvalue_clause(p: float) -> Cell:
    """Write a p-value as "p=0.012" or "p<1e-300"."""
    shown = pvalue(p)
    return (P, "" if "<" in shown.text else "=", shown)


def test_headings(use_t: bool) -> tuple[Symbol, Symbol]:
    """Return the headings of the columns of z or t, and of their p-values."""
    z = "t" if use_t else "z"
    return letter(z), Symbol(f"P>|{z}|", f"$P>|{z}|$", f"P&gt;|{z}|")


def estimates(fit: Inference, names: Row, alpha: float, title: str, heading: str) -> Grid:
    """Return a table of estimates, tests and intervals. `heading` stands above the estimates."""
    limits = [Number(f"[{alpha / 2:g}"), Number(f"{1 - alpha / 2:g}]")]
    header: Row = ["", heading, "std err", *test_headings(fit.use_t), *limits]
    columns = zip(
        names, fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.conf_int(alpha), strict=True
    )
    rows: list[Row] = [
        [name, number(b), number(se), statistic(z), pvalue(p), *map(number, interval)]
        for name, b, se, z, p, interval in columns
    ]
    if fit.freedom is not None:
        # Each test has its own degrees of freedom, which go before the p-value.
        header.insert(4, "df")
        for row, df in zip(rows, fit.dfs, strict=True):
            row.insert(4, Number(_df(df)))
    return Grid([rows], "l" + "d" * (len(header) - 1), [header], title=title)


def _correction_covariance(record: Record, names: Row) -> Grid:
    """Return the table of `Record.cov_e`, or only its diagonal if it is too wide."""
    matrix = record.cov_e.matrix
    shares = [Number(f"{s:.0%}") for s in ratio(np.diag(matrix), record.ours.cov.variances)]
    numbered: Row = [f"({j})" for j in range(1, len(names) + 1)]
    title = (SIGMA, ": covariance of the correction, and its share of each variance")

    def grid(row_labels: Row, columns: Row, values: Array) -> Grid:
        rows: list[Row] = [
            [row_label, *(Number(f"{value:.3e}") for value in row), share]
            for row_label, row, share in zip(row_labels, values, shares, strict=True)
        ]
        return Grid([rows], "l" + "d" * (len(columns) + 1), [["", *columns, "share"]], title=title)

    if len(names) < 9:
        # Numbers make narrower column headings than names do.
        numbered_names: Row = [(j, " ", name) for j, name in zip(numbered, names, strict=True)]
        for row_labels, columns in ((names, names), (numbered_names, numbered)):
            full_table = grid(row_labels, columns, matrix)
            if natural_width(full_table) <= WIDTH:
                return full_table
    return grid(names, ["diagonal"], np.diag(matrix)[:, None])
