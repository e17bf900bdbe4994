"""The results of a calibration: the tests in each draw, and their summary over the draws."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from .._core.arrays import Array
from .._record.inference import Inference, Wald
from .._record.record import Record
from .._report import text as plain
from .._report.axes import BLUE, ORANGE, add_legend, inches, label, panels
from .._report.cells import Cell, Latex, Number
from .._report.grid import Grid, Row
from .._report.names import Names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

JOINT = "(joint)"  # stands in place of a coefficient's name for the Wald test of them all
_COLUMNS = ["estimate", "error", "std_err", "statistic", "pvalue", "quantile", "df"]
_RESAMPLES = 100  # bootstrap samples behind the standard error of the Kolmogorov-Smirnov distance


@dataclass(frozen=True)
class DrawResult:
    """One method's tests of the truth in one draw: a row per coefficient, then the joint test."""

    names: list[str]
    values: Array  # (names, `_COLUMNS`)
    warned: bool  # whether the fit raised a warning

    @classmethod
    def of_record(cls, record: Record, kind: str, truth: pd.Series) -> DrawResult:
        """Test the truth as the result would, with its "ours", "robust" or "classical" fit."""
        wald = record.wald(kind, *_constraints(truth))
        warned = kind == "ours" and any(note.category for note in record.notes)
        return cls.of(getattr(record, kind), truth, wald, warned)

    @classmethod
    def of(
        cls, fit: Inference, truth: pd.Series, wald: Wald | None = None, warned: bool = False
    ) -> DrawResult:
        """Test each coefficient whose truth is not NaN, and all of those jointly.

        `wald` is the joint test, if the caller has it already.
        """
        if wald is None:
            wald = fit.wald(*_constraints(truth))
        # A test that the error is 0 is a test that the coefficient has its true value.
        error = replace(fit, params=fit.params - truth.fillna(0).to_numpy())
        pvalues = error.pvalues
        quantiles = np.where(error.params < 0, pvalues / 2, 1 - pvalues / 2)
        coefficient_rows = np.column_stack(
            [fit.params, error.params, error.bse, error.tvalues, pvalues, quantiles, fit.dfs]
        )
        statistic = wald.chi2 * (wald.shrink or 1)
        joint_pvalue = wald.f_pvalue if fit.use_t else wald.chi2_pvalue
        joint_df = wald.df_denom if fit.use_t else np.inf
        joint_row = [np.nan, np.nan, np.nan, statistic, joint_pvalue, 1 - joint_pvalue, joint_df]
        is_tested = truth.notna()
        values = np.vstack([coefficient_rows[is_tested], joint_row])
        return cls([*truth.index[is_tested], JOINT], values, warned)


def _constraints(truth: pd.Series) -> tuple[Array, Array]:
    """Return R and r of the hypothesis R b = r that b equals `truth` wherever that is not NaN."""
    return np.eye(len(truth))[truth.notna()], truth.dropna().to_numpy()


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """How each method fared against the truth. `calibrate` returns one; print it.

    Attributes
    ----------
    table : DataFrame
        A row per ``(method, term)``; the term ``"(joint)"`` is the Wald test of them all.
        Columns: ``bias``, ``rmse``, ``rmse_ratio`` (to OLS), ``mean_se``, ``rejection`` and
        ``ks``, the Kolmogorov-Smirnov distance of z or chi-square from theory. Each has its Monte
        Carlo standard error beside it, in a column that ends in ``_mc``.
    draws : DataFrame
        A row per method, term and draw: ``estimate``, ``error``, ``std_err``, ``statistic``,
        ``pvalue``, the statistic's ``quantile`` in theory, that theory's ``df`` (infinite for z),
        and whether the fit ``warned``.
    alpha : float
        The level of the tests.
    title : str
        What was simulated.
    notes : tuple of str
        Failed draws, and other cautions.

    Examples
    --------
    The noise grows with x, so classical OLS's standard error is well below its real error. Rates
    of rejection need 500 draws or more.

    >>> import numpy as np
    >>> import mlsig
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 2000))
    >>> data = {"x": x, "y": x + x * noise}
    >>> check = mlsig.calibrate("y ~ x", data, n=200, draws=40, learner="linear")
    >>> check.table.xs("x", level="term")[["rmse", "mean_se"]].round(3)
             rmse  mean_se
    method
    OLS     0.146    0.071
    HC3     0.146    0.125
    mlsig   0.146    0.125
    """

    table: pd.DataFrame
    draws: pd.DataFrame
    alpha: float
    title: str
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        def cell(row: Any, name: str, form: str, factor: float = 1) -> Number:
            """Format a measure, with its Monte Carlo standard error in parentheses."""
            value, error = row[name] * factor, row[f"{name}_mc"] * factor
            if np.isnan(value):
                return Number("")
            error_form = ".1g" if form.endswith("g") else form
            return Number(f"{value:{form}} ({error:{error_form}})")

        sections = []
        for term, measures in self.table.groupby(level="term", sort=False):
            rows: list[Row] = [
                [
                    str(term) if i == 0 else "",
                    method,
                    cell(row, "bias", ".2g"),
                    cell(row, "rmse", ".3g"),
                    cell(row, "mean_se", ".3g"),
                    cell(row, "rejection", ".1f", 100),
                    cell(row, "ks", ".3f"),
                ]
                for i, ((method, _), row) in enumerate(measures.iterrows())
            ]
            sections.append(rows)
        header: Row = ["", "", "bias", "rmse", "mean std err", "rejects, %", "KS"]
        grid = Grid(sections, "llrrrrr", [header], title=self.title)
        expected_ks = stats.kstwobign.mean() / np.sqrt(self.draws["draw"].nunique())
        warned = self.draws.groupby("method", sort=False)["warned"].mean()
        notes = [
            "Monte Carlo standard errors in parentheses. A valid test rejects the truth in "
            f"{100 * self.alpha:g}% of draws, and with this many has KS near {expected_ks:.3f}.",
            *(f"{name} warned in {share:.1%} of draws." for name, share in warned.items() if share),
            *self.notes,
        ]
        width = min(plain.WIDTH, plain.natural_width(grid))
        lines = [line for note in notes for line in textwrap.wrap(note, width)]
        return "\n".join([plain.as_text(grid), *lines])

    def plot(self, ax: Any = None) -> Figure:
        """Plot each statistic against its theoretical density, a row of panels per method.

        Parameters
        ----------
        ax : matplotlib Axes, or one per panel, optional
            Where to draw. A single Axes is divided into panels.

        Returns
        -------
        matplotlib Figure
        """
        groups = self.draws.groupby(["method", "term"], sort=False)
        n_tested = self.draws["term"].nunique() - 1  # the coefficients, without the joint test
        figure, axes = panels(ax, len(groups), n_tested + 1, (2.4, 1.6))
        for panel, ((method, term), draws) in zip(axes, groups, strict=True):
            df = min(draws["df"].median(), 1e7)  # a finite stand-in for the infinite df of z
            name: Cell
            if term == JOINT:
                distribution = stats.f(n_tested, df, scale=n_tested)
                edges = np.linspace(0, stats.chi2.ppf(0.9995, n_tested), 37)
                name = Latex(r"$\chi^2$")
            else:
                distribution = stats.t(df)
                edges = np.linspace(-4.5, 4.5, 37)
                name = ("z of ", Names()(term))
            # The end bars hold everything beyond them, so that no tail is hidden.
            values = draws["statistic"].dropna().clip(edges[0], edges[-1])
            panel.hist(
                values,
                edges,
                density=True,
                color=BLUE,
                alpha=0.55,
                label="Simulated (tails in the end bars)",
            )
            x = np.linspace(edges[0], edges[-1], 200)[1:]
            panel.plot(x, distribution.pdf(x), color=ORANGE, linewidth=1.4, label="Theory")
            panel.set_title(label((f"{method}: ", name), inches(panel)[0]), fontsize=9, loc="left")
            rate = self.table["rejection"].loc[method, term]
            panel.text(
                1,
                0.97,
                f"rejects\n{rate:.1%}",
                transform=panel.transAxes,
                ha="right",
                va="top",
                fontsize=8,
            )
            panel.set_yticks([])
            panel.spines["left"].set_visible(False)
        add_legend(figure, axes, ax)
        return figure


def collect(
    results: dict[int, dict[str, DrawResult]], alpha: float, title: str, notes: list[str]
) -> Calibration:
    """Summarise the draws that every method could fit. `results` is keyed by draw, then method."""
    first_draw = next(iter(results.values()))
    frames = []
    measures = {}
    classical_errors: dict[str, Array] = {}  # by term, from the first method: the classical fit
    for method, first_result in first_draw.items():
        if not all(method in by_method for by_method in results.values()):
            continue  # linear adjustment is left out if some draw has too few rows for it
        values = np.array([by_method[method].values for by_method in results.values()])
        warned = [by_method[method].warned for by_method in results.values()]
        for j, term in enumerate(first_result.names):
            draws = pd.DataFrame(values[:, j], columns=_COLUMNS)
            labels = pd.DataFrame({"method": method, "term": term, "draw": list(results)})
            frames.append(labels.join(draws).assign(warned=warned))
            classical_error = classical_errors.setdefault(term, draws["error"].to_numpy())
            measures[method, term] = _measures(draws, classical_error, alpha)
    table = pd.DataFrame.from_dict(measures, orient="index").rename_axis(["method", "term"])
    return Calibration(table, pd.concat(frames, ignore_index=True), alpha, title, tuple(notes))


def _measures(draws: pd.DataFrame, classical_error: Array, alpha: float) -> dict[str, float]:
    """Return one row of `Calibration.table`: each measure, and its Monte Carlo standard error.

    The standard errors of the RMSE and of its ratio are the delta method's. With e for the method's
    errors and c for the classical fit's in the same draws, that of the ratio is

        ratio / 2 * (standard error of the mean of e^2 / mean(e^2) - c^2 / mean(c^2)).

    That of the Kolmogorov-Smirnov distance comes from a bootstrap of the draws.

    Parameters
    ----------
    draws : DataFrame
        The `_COLUMNS` of one method and term, with a row per draw.
    classical_error : (draws,) array
        The classical fit's estimates of that term, less the truth.
    alpha : float
        The level of the tests.
    """
    error = draws["error"].to_numpy()
    quantiles = draws["quantile"].to_numpy()
    mse, mse_mc = _mean_and_se(error**2)
    classical_mse = np.mean(classical_error**2)
    with np.errstate(divide="ignore", invalid="ignore"):  # an exact fit has no error
        rmse = np.sqrt(mse)
        rmse_mc = mse_mc / (2 * rmse)
        ratio = np.sqrt(mse / classical_mse)
        _, log_mse_ratio_mc = _mean_and_se(error**2 / mse - classical_error**2 / classical_mse)
    resampled = np.random.default_rng(0).choice(quantiles, (_RESAMPLES, len(quantiles)))
    rejects = np.where(draws["pvalue"].isna(), np.nan, draws["pvalue"] < alpha)
    measures = {
        "bias": _mean_and_se(error),
        "rmse": (rmse, rmse_mc),
        "rmse_ratio": (ratio, ratio * log_mse_ratio_mc / 2),
        "mean_se": _mean_and_se(draws["std_err"].to_numpy()),
        "rejection": _mean_and_se(rejects),
        "ks": (_ks(quantiles), np.std([_ks(sample) for sample in resampled], ddof=1)),
    }
    row = {}
    for name, (value, std_err) in measures.items():
        row[name] = float(value)
        row[f"{name}_mc"] = float(std_err)
    return row


def _mean_and_se(values: Any) -> tuple[float, float]:
    """Return the mean of independent values, and its standard error."""
    return float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values)))


def _ks(quantiles: Array) -> float:
    """Return the Kolmogorov-Smirnov distance of a sample from the uniform distribution."""
    gaps = np.arange(1, len(quantiles) + 1) / len(quantiles) - np.sort(quantiles)
    return float(np.maximum(gaps.max(), 1 / len(quantiles) - gaps.min()))
