"""What the summary of a fit says."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._diagnostics.overview import gain_sentence, learner_sentence
from .._messages import check_probability, counted, listing
from .._models.within.section import EffectFacts
from .._record.inference import Inference, Wald, ratio
from .._record.record import Record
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

_MARK = Symbol("!", r"$\dagger$", "&dagger;")
_MEANING = (
    SIGMA,
    " is the covariance due to noise that no learner could explain.",
)


def summarise(
    record: Record,
    yname: str | Latex | None,
    xname: Sequence[str | Latex] | None,
    title: str | Latex | None,
    alpha: float,
    slim: bool,
) -> Summary:
    """Lay out the summary."""
    alpha = check_probability("alpha", alpha)
    names: Row = [given(name) for name in (record.model.names if xname is None else xname)]
    if len(names) != len(record.model.names) or isinstance(xname, str):
        raise OptionError(
            f"xname must be a list of {counted(len(record.model.names), 'name')}, one for each of "
            f"{', '.join(record.model.names)}; got {xname!r}."
        )
    title = f"ML-adjusted {record.plain_name} regression results" if title is None else title
    outcome = record.model.endog_name if yname is None else given(yname)
    grids = [
        _header(record, outcome, given(title)),
        estimates(record.ours, names, alpha, "Corrected estimates", "coef"),
    ]
    grids += [_effects(record.model.effects)] if record.model.effects else []
    notes: list[Cell] = []
    if not slim:
        grids += [_comparison(record, names, alpha), *_naive(record, names)]
        grids.append(_correction(record, names))
        if disagreements(record, alpha).any():
            text = f" marks where mlsig and classical {record.plain_name} disagree at the "
            notes.append((_MARK, f"{text}{100 * alpha:g}% level."))
        before, after = learner_sentence(record).split("R-squared", 1)
        notes += [(before, R2, after), gain_sentence(record)]
    if (family := record.model.family) is not None:
        notes.append(
            f"Slopes are logs of {family.ratio}s. They estimate those that this model would have "
            "in the whole population, and the tests do not assume that it is right."
        )
    if not slim or record.split is not None or record.settings.target == "sample":
        notes.append(_MEANING)
    if record.linearity is not None and record.linearity.pvalue < alpha:
        within, centred = record.effects is not None, record.model.centred
        notes.append(record.linearity.sentence(family, within, centred, not record.experiment))
    notes += [record.experiment.assumption] if record.experiment else []
    if record.stand_ins is not None and record.unlabeled:
        notes.append(record.stand_ins.sentence(record.labeled_at_random))
    notes += [record.labeling.sentence(record.plain_name)] if record.labeling else []
    notes += _reversals(record, names, alpha)
    notes += [f"Warning: {note.text}" for note in record.notes if note.category is not None]
    notes += [note.text for note in record.notes if note.category is None]
    return Summary(grids, notes)


def disagreements(record: Record, alpha: float) -> Array:
    """Where we and classical least squares reach different verdicts, the sign included."""
    ours, theirs = (
        np.sign(fit.params) * (fit.pvalues < alpha) for fit in (record.ours, record.classical)
    )
    return ours != theirs


def comparison_frame(record: Record, alpha: float) -> pd.DataFrame:
    """The numbers of the side-by-side table."""
    ours, classical, robust = record.ours, record.classical, record.robust
    twin = record.twin
    columns = {
        "coef": ours.params,
        "std_err": ours.bse,
        "pvalue": ours.pvalues,
        f"{twin}_coef": classical.params,
        f"{twin}_std_err": classical.bse,
        f"{twin}_pvalue": classical.pvalues,
        "robust_std_err": robust.bse,
        "robust_pvalue": robust.pvalues,
        "se_ratio": record.se_ratio,
        "disagree": disagreements(record, check_probability("alpha", alpha)),
    }
    rivals = {} if record.experiment is None else {"linear": record.experiment.linear}
    if record.stand_ins is not None and record.stand_ins.mapped:
        rivals["naive"] = record.stand_ins.naive
    for kind, fit in rivals.items():
        names = (f"{kind}_{name}" for name in ("coef", "std_err", "pvalue"))
        values = np.full((3, len(ours.params)), np.nan)
        columns |= zip(names, (fit.params, fit.bse, fit.pvalues) if fit else values, strict=True)
    return pd.DataFrame(columns, index=record.model.names)


def _method(record: Record) -> str:
    settings = record.settings
    if record.split is not None:
        return f"split, {record.split.validation_rows:,} to validate"
    if not settings.folds:
        return "crossfit, given predictions"
    repeats = f" x {settings.n_repeats}" if settings.n_repeats > 1 else ""
    return f"crossfit, {settings.folds} folds{repeats}"


def _covariance(record: Record) -> Cell:
    if record.split is not None:
        return (SIGMA, " + projection" if record.settings.target == "population" else "")
    return (
        (record.cov_label, ", ", SIGMA, " alone")
        if record.settings.target == "sample"
        else record.cov_label
    )


def _header(record: Record, outcome: Cell, title: Cell) -> Grid:
    model, pseudo = record.model, record.model.family is not None
    score = ("Pseudo ", R2) if pseudo else (R2, " (uncentred)" * (not model.centred))
    left: list[Row] = [
        ["Outcome", outcome],
        ["Method", _method(record)],
        ["Learner", learner_label(record)],
        ["Target", record.settings.target],
        ["Covariance", _covariance(record)],
    ]
    right: list[Row] = [
        ["Labeled rows", count(model.nobs)],
        ["Unlabeled rows", count(record.unlabeled)],
        ["Dropped rows", count(model.dropped + record.unlabeled_dropped)],
        [score, statistic(record.rsquared)],
        ["Seed", Number(str(record.settings.seed))],
    ]
    if (facts := record.experiment) is not None:
        left.append(["Randomized", f"{facts.name}, by {facts.unit}"])
        right[1] = ["Arms", count(len(facts.arms))]
        if facts.blocks is not None:
            left.append(["Within", facts.blocks])
            right.insert(2, ["Blocks", count(facts.block_count)])
    left += [[kind.capitalize(), column or "given"] for kind, column in model.offsets.items()]
    if model.weighting:
        left.append(["Weighted by", model.weighting])
    if record.labeling is not None:
        left.append(["Labeling", "estimated probabilities"])
        right.insert(1, ["Effective rows", count(round(record.labeling.effective))])
    if record.clusters:
        counts = (f"{n:,}" for n in record.settings.cov_details["clusters"])
        right.insert(3, ["Clusters", Number(" and ".join(counts))])
    if model.effects is not None and record.within_rsquared is not None:
        right.insert(3, ["Singletons", count(model.effects.singletons)])
        right.insert(-1, [("Within ", R2), statistic(record.within_rsquared)])
    size = max(len(left), len(right))
    left, right = (side + [["", ""]] * (size - len(side)) for side in (left, right))

    tests = []
    for label, constraints in _model_tests(record).items():
        name, value = _test(record.wald("ours", constraints), record.ours.use_t)
        ols_name, ols_value = _test(record.classical.wald(constraints), not pseudo)
        tests.append(
            [
                ("Wald ", name, f", {label}"),
                value,
                (f"Classical {record.plain_name} ", ols_name),
                ols_value,
            ]
        )
    tests += _linearity(record)
    rows = [a + b for a, b in zip(left, right, strict=True)]
    return Grid([rows, list[Row](tests)], "lrlr", title=title)


def _linearity(record: Record) -> list[Row]:
    if (test := record.linearity) is None:
        return []
    null = ["Null", f"linear; {test.extras} add nothing"] if test.extras else ["", ""]
    return [[("Linearity ", letter("z")), _verdict(test.statistic, test.pvalue), *null]]


def _model_tests(record: Record) -> dict[str, Array]:
    """The constraints of the joint tests, by their label."""
    model, tests = record.model, {}
    if model.centred and model.df_model:
        tests["slopes"] = model.model_constraints(False)
    return tests if model.effects else tests | {"all": model.model_constraints(True)}


def _reversals(record: Record, names: Row, alpha: float) -> list[Cell]:
    """Name the verdicts that small_sample=True would reverse, where that is known."""
    if record.unused_freedom is None:
        return []
    fit = record.ours
    other = replace(record, ours=replace(fit, use_t=True, freedom=record.unused_freedom))
    found = [
        f"{as_text(name)} (p={pvalue(after).text})"
        for name, before, after in zip(names, fit.pvalues, other.ours.pvalues, strict=True)
        if (before < alpha) != (after < alpha)
    ]
    for label, constraints in _model_tests(record).items():
        now, adjusted = (one.wald("ours", constraints) for one in (record, other))
        before, after = now.f_pvalue if fit.use_t else now.chi2_pvalue, adjusted.f_pvalue
        if len(constraints) > 1 and (before < alpha) != (after < alpha):
            shown = "not testable" if np.isnan(after) else f"p={pvalue(after).text}"
            found.insert(0, f"the Wald test of {label} ({shown})")
    text = f"small_sample=True would reverse the {100 * alpha:g}% verdict on {listing(found, 8)}."
    return [text] if found else []


def _effects(facts: EffectFacts) -> Grid:
    rows: list[Row] = [[name, count(levels)] for name, levels in facts.sizes.items()]
    total: list[Row] = [["Degrees of freedom absorbed", count(facts.df)]]
    total += [["Regressors absorbed", listing(facts.absorbed, 3)]] if facts.absorbed else []
    return Grid([rows, total], "lr", [["", "labeled levels"]], title="Absorbed effects")


def _df(df: float) -> str:
    return f"{max(df, 0):.0f}" if df == round(df) or not 0 < df < 100 else f"{df:.1f}"


def _test(wald: Wald, use_f: bool) -> tuple[Cell, Cell]:
    name: Cell = f"F({wald.df}, {_df(wald.df_denom)})" if use_f else (CHI2, f"({wald.df})")
    value, p = (wald.f, wald.f_pvalue) if use_f else (wald.chi2, wald.chi2_pvalue)
    return name, _verdict(value, p)


def _verdict(value: float, p: float) -> Cell:
    if np.isnan(value):
        return "not testable"
    shown = pvalue(p)
    return (statistic(value, 2), " (", P, "" if "<" in shown.text else "=", shown, ")")


def _test_columns(use_t: bool) -> tuple[Symbol, Symbol]:
    z = "t" if use_t else "z"
    return letter(z), Symbol(f"P>|{z}|", f"$P>|{z}|$", f"P&gt;|{z}|")


def estimates(fit: Inference, names: Row, alpha: float, title: str, heading: str) -> Grid:
    """Estimates with their tests and intervals."""
    limits = [Number(f"[{alpha / 2:g}"), Number(f"{1 - alpha / 2:g}]")]
    header: Row = ["", heading, "std err", *_test_columns(fit.use_t), *limits]
    columns = zip(
        names, fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.conf_int(alpha), strict=True
    )
    rows: list[Row] = [
        [name, number(b), number(se), statistic(z), pvalue(p), *map(number, interval)]
        for name, b, se, z, p, interval in columns
    ]
    if fit.freedom is not None:
        for row, cell in zip([header, *rows], ["df", *map(_df, fit.dfs)], strict=True):
            row.insert(4, cell if row is header else Number(cell))
    return Grid([rows], "l" + "d" * (len(header) - 1), [header], title=title)


def _comparison(record: Record, names: Row, alpha: float) -> Grid:
    frame, ols = comparison_frame(record, alpha), record.plain_name
    frame.columns = frame.columns.str.replace(record.twin, "ols")
    header: Row = ["", "coef", "std err", _test_columns(record.ours.use_t)[1]]
    header += ["coef", "std err", _test_columns(record.classical.use_t)[1], "std err", ""]
    rows: list[Row] = [
        [
            name,
            *(number(row.coef), number(row.std_err), pvalue(row.pvalue)),
            *(number(row.ols_coef), number(row.ols_std_err), pvalue(row.ols_pvalue)),
            number(row.robust_std_err),
            _MARK if row.disagree else "",
        ]
        for name, row in zip(names, frame.itertuples(), strict=True)
    ]
    groups: list[tuple[Cell, int]] = [
        ("", 1),
        ("mlsig", 3),
        (f"Classical {ols}", 3),
        ("Robust", 1),
        ("", 1),
    ]
    if record.experiment is not None and record.experiment.linear is not None:
        # Our p-values, which stand in the table above, make room.
        groups[1:2] = [("mlsig", 2), ("Linear adjustment", 2)]
        header[3:4] = ["coef", "std err"]
        for row, coef, error in zip(rows, frame.linear_coef, frame.linear_std_err, strict=True):
            row[3:4] = [number(coef), number(error)]
    within = "within " * (record.effects is not None)
    title = f"Beside {within}{ols} on the labeled rows (robust: {record.settings.cov_label})"
    return Grid([rows], f"l{'d' * (len(header) - 2)}l", [header], groups, title)


def _naive(record: Record, names: Row) -> list[Grid]:
    fit = record.stand_ins and record.stand_ins.naive
    if not fit:
        return []
    gaps = ratio(fit.params - record.ours.params, record.ours.bse)
    header: Row = ["", "coef", "std err", _test_columns(fit.use_t)[1], "off by, in our std err"]
    rows: list[Row] = [
        [name, number(b), number(se), pvalue(p), statistic(gap, 1)]
        for name, b, se, p, gap in zip(names, fit.params, fit.bse, fit.pvalues, gaps, strict=True)
    ]
    size = record.model.nobs + record.unlabeled
    title = f"Not valid: taking the predictions as true, on all {size:,} rows"
    return [Grid([rows], "ldddd", [header], title=title)]


def _correction(record: Record, names: Row) -> Grid:
    matrix = record.cov_e.matrix
    shares = [Number(f"{s:.0%}") for s in ratio(np.diag(matrix), record.ours.cov.variances)]
    numbered: Row = [f"({j})" for j in range(1, len(names) + 1)]
    title = (SIGMA, ": covariance of the correction, and its share of each variance")

    def grid(stubs: Row, columns: Row, values: Array) -> Grid:
        rows: list[Row] = [
            [stub, *(Number(f"{value:.3e}") for value in row), share]
            for stub, row, share in zip(stubs, values, shares, strict=True)
        ]
        return Grid([rows], "l" + "d" * (len(columns) + 1), [["", *columns, "share"]], title=title)

    stubs: Row = [(mark, " ", name) for mark, name in zip(numbered, names, strict=True)]
    for labels in ((names, names), (stubs, numbered)) if len(names) < 9 else ():
        if natural_width(whole := grid(*labels, matrix)) <= WIDTH:
            return whole
    return grid(names, ["diagonal"], np.diag(matrix)[:, None])
