"""How many labels a target needs, as a table and a plot."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import cycle, product
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._messages import check_count, check_probability, listing
from ..._record.record import Record
from ..._report.axes import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    ZERO_LINE,
    add_legend,
    panels,
    set_titles,
    space_ticks,
)
from ..._report.cells import Cell, Latex, Number, count, number
from ..._report.column import Column, from_record
from ..._report.document import Summary
from ..._report.grid import Grid, Row
from ..._report.shown_terms import estimated, lines, make_names
from ...exceptions import OptionError, UnavailableError
from .forecast import MAX_ROWS, Forecast, planning_section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLORS = (BLUE, ORANGE, GREEN, "#CC79A7", "#56B4E9")


class _Precision(NamedTuple):
    """A projected standard error and power, each a number or an array over sample sizes."""

    std_err: Any
    power: Any


@dataclass(frozen=True)
class _Question:
    """The target that was set for one coefficient, and the forecasts that answer it.

    In the methods, `labeled` is a number of labeled rows or an array of them. `unlabeled` is the
    number of rows that stay unlabeled, or None for whatever is left of `total_rows`.
    """

    corrected_forecast: Forecast
    labeled_forecast: Forecast  # of the fit on the labeled rows alone
    effect: float  # the true coefficient at which power is computed
    alpha: float
    # Exactly one of these two is given.
    target_power: float | None
    target_std_err: float | None
    total_rows: int | None  # the fit's rows in all, if further labels come from its unlabeled rows

    def unlabeled_rows(self, labeled: Any, unlabeled: int | None) -> Any:
        """Return the number of unlabeled rows that go with this many labeled ones."""
        if unlabeled is not None:
            return unlabeled
        return np.maximum((self.total_rows or 0) - labeled, 0)

    def precision(self, labeled: Any, unlabeled: int | None, corrected: bool = True) -> _Precision:
        """Return the standard error and power of the corrected fit, or else of the labeled fit."""
        forecast = self.corrected_forecast if corrected else self.labeled_forecast
        n_unlabeled = self.unlabeled_rows(labeled, unlabeled)
        return _Precision(
            forecast.std_err(labeled, n_unlabeled),
            forecast.power(labeled, n_unlabeled, self.effect, self.alpha),
        )

    def target_quantity(self, labeled: Any, unlabeled: int | None, corrected: bool = True) -> Any:
        """Return the projected power or standard error, whichever the target is set for."""
        precision = self.precision(labeled, unlabeled, corrected)
        return precision.power if self.target_std_err is None else precision.std_err

    def labels_needed(self, unlabeled: int | None) -> float:
        """Return the least number of labeled rows that reaches the target, or else infinity."""
        suffices = partial(self._reaches_target, unlabeled=unlabeled)
        return self.corrected_forecast.labels_needed(suffices, self.total_rows)

    def _reaches_target(self, labeled: int, unlabeled: int | None) -> bool:
        """Return whether the corrected fit reaches the target with these numbers of rows."""
        precision = self.precision(float(labeled), unlabeled)
        if self.target_std_err is None:
            return bool(precision.power >= self.target_power)
        return bool(precision.std_err <= self.target_std_err * (1 + 1e-12))  # allows for rounding


class Plan:
    """Standard errors and power at other sample sizes. ``result.plan()`` returns one; print it.

    Attributes
    ----------
    table : DataFrame
        By ``term``, ``labeled`` and ``unlabeled``: the projected ``std_err`` and ``power``, and
        ``ols_std_err``, that of robust OLS on the labeled rows alone. The last is NaN under an
        estimated ``label_prob``, where OLS may be biased. Logit and Poisson have ``glm_std_err``.
    needed : Series
        By term, the labeled rows that reach the target, those at hand included; infinite if no
        number does. It is never below ten per coefficient, or the labels at hand if those are
        fewer. With several counts of unlabeled rows, it is by term and count.

    Examples
    --------
    >>> import numpy as np
    >>> from mlsig import MLAdjOLS
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 400))
    >>> result = MLAdjOLS.from_formula("y ~ x", {"x": x, "y": x + noise}, "linear").fit()
    >>> result.plan([400, 1600]).table["std_err"].round(3).tolist()
    [0.047, 0.023]
    """

    def __init__(
        self,
        record: Record,
        questions: dict[str, _Question],
        labeled: list[int],
        unlabeled: list[Any],
        notes: list[str],
    ) -> None:
        self._column = from_record(record, "ours", 0.05)
        self._questions = questions
        self._current_labels = record.model.nobs
        self._labeled_fit_name = record.labeled_fit_name
        self._labeled = labeled
        self._unlabeled = unlabeled
        self._notes = notes

        rows = []
        for (term, question), n_unlabeled, n_labeled in product(
            questions.items(), unlabeled, labeled
        ):
            sizes = (n_labeled, int(question.unlabeled_rows(n_labeled, n_unlabeled)))
            corrected = question.precision(n_labeled, n_unlabeled)
            labeled_only = question.precision(n_labeled, n_unlabeled, corrected=False)
            rows.append((term, *sizes, corrected.std_err, corrected.power, labeled_only.std_err))
        keys = ["term", "labeled", "unlabeled"]
        columns = [*keys, "std_err", "power", f"{record.twin}_std_err"]
        self.table = pd.DataFrame(rows, columns=columns).set_index(keys)

        needed = [
            question.labels_needed(n_unlabeled)
            for question, n_unlabeled in product(questions.values(), unlabeled)
        ]
        index = pd.MultiIndex.from_product(
            [list(questions), unlabeled], names=["term", "unlabeled"]
        )
        if len(unlabeled) == 1:
            index = index.droplevel(1)
        self.needed = pd.Series(needed, index, name="needed")

    def __repr__(self) -> str:
        grids = [self._precision_grid(), self._labels_needed_grid()]
        notes: list[Cell] = list(self._notes)
        total_rows = next(iter(self._questions.values())).total_rows
        if total_rows and np.isinf(self.needed).any():
            notes.insert(
                0,
                f"Where none is enough, labeling all {total_rows:,} rows would miss the target. To "
                "plan for new rows, give unlabeled=.",
            )
        return str(Summary(grids, notes))

    def _precision_grid(self) -> Grid:
        """Return `table` laid out for printing, with a section for each term."""
        labeled_fit_heading = f"{self._labeled_fit_name} std err"
        header: Row = ["", "labeled", "unlabeled", "std err", "power", labeled_fit_heading]
        sections: dict[str, list[Row]] = {term: [] for term in self._questions}
        for row in self.table.reset_index().itertuples(index=False):
            term, n_labeled, n_unlabeled, std_err, power, labeled_fit_std_err = row
            cells: Row = [
                "" if sections[term] else term,  # only a section's first row names its term
                count(n_labeled),
                count(n_unlabeled),
                number(std_err),
                Number(f"{power:.0%}"),
                number(labeled_fit_std_err),
            ]
            sections[term].append(cells)
        return Grid(list(sections.values()), "lrrdrd", [header], title="Projected precision")

    def _labels_needed_grid(self) -> Grid:
        """Return each term's target and the numbers of rows that reach it, for printing."""
        header: Row = ["", "effect", "target", "labeled", "unlabeled"]
        rows: list[Row] = []
        for (term, question), n_unlabeled in product(self._questions.items(), self._unlabeled):
            if question.target_std_err is None:
                target = f"{question.target_power:.0%} power"
            else:
                target = f"std err {question.target_std_err:g}"
            needed = question.labels_needed(n_unlabeled)
            sizes: Row = ["none is enough", ""]
            if np.isfinite(needed):
                left_unlabeled = question.unlabeled_rows(needed, n_unlabeled)
                sizes = [count(int(needed)), count(int(left_unlabeled))]
            rows.append([term, number(question.effect), target, *sizes])
        return Grid([rows], "ldrrr", [header], title="Labels needed")

    def plot(self, ax: Any = None, *, rename: Mapping[str, str | Latex] | None = None) -> Figure:
        """Plot power or standard error against the number of labels, in a panel per coefficient.

        Parameters
        ----------
        ax : matplotlib Axes, or one per coefficient, optional
            Where to draw. A single Axes is divided into panels.
        rename : dict, optional
            New names, as in `table`.

        Returns
        -------
        matplotlib Figure
        """
        column = self._column
        shown = lines(list(self._questions), [column], make_names([column], rename))
        panels_per_row = 2 if len(shown) == 4 else 3
        figure, axes = panels(ax, len(shown), panels_per_row, (2.8, 2.2))
        for panel, question in zip(axes, self._questions.values(), strict=True):
            self._draw(panel, question)
        set_titles(axes, [line.label for line in shown])
        add_legend(figure, axes, ax)
        return figure

    def _draw(self, ax: Any, question: _Question) -> None:
        """Draw one coefficient's panel, with a curve for each number of unlabeled rows."""
        current, sizes = self._current_labels, self._labeled
        needed = [question.labels_needed(n_unlabeled) for n_unlabeled in self._unlabeled]
        # An answer far beyond the sizes that were asked for would squeeze them out of view.
        in_view = [n_needed for n_needed in needed if n_needed < 3 * max(*sizes, current)]
        labeled: Array = np.linspace(
            min(*sizes, *in_view, current / 2), max(*sizes, *in_view, current), 200
        )
        for n_unlabeled, n_needed, color in zip(self._unlabeled, needed, cycle(_COLORS)):
            name = "mlsig" if n_unlabeled is None else f"mlsig, {n_unlabeled:,} unlabeled"
            curve = question.target_quantity(labeled, n_unlabeled)
            ax.plot(labeled, curve, color=color, linewidth=1.8, label=name)
            if n_needed in in_view:
                reached = question.target_quantity(n_needed, n_unlabeled)
                ax.plot(n_needed, reached, "o", color=color, markersize=4)
        if np.isfinite(question.labeled_forecast.labeled_variance):
            name = f"Robust {self._labeled_fit_name}"
            curve = question.target_quantity(labeled, self._unlabeled[0], corrected=False)
            ax.plot(labeled, curve, color=GREY, linewidth=1.2, label=name)

        if question.target_std_err is None:
            target, y_max, y_label = question.target_power, 1.03, f"Power at {question.effect:.3g}"
        else:
            target, y_max, y_label = question.target_std_err, None, "Standard error"
        ax.axhline(target, label="Target", **ZERO_LINE)
        ax.axvline(current, color=GREY, linewidth=0.7, linestyle=":", label="Now")
        ax.set_ylim(0, y_max)
        ax.set_xlabel("Labeled rows", fontsize=9)
        ax.set_ylabel(y_label, fontsize=9)
        ax.xaxis.set_major_formatter("{x:,.0f}")
        space_ticks(ax)


def make_plan(
    record: Record,
    labeled: Any,
    unlabeled: Any,
    terms: Any,
    effect: Any,
    power: Any,
    std_err: Any,
    alpha: float,
) -> Plan:
    """Check the arguments of `plan`, fill in their defaults, and return the plan."""
    if record.settings.method == "split" or record.settings.tail_guard:
        raise UnavailableError(
            "plan cannot project the covariance of method='split' or tail_guard=True. Fit again "
            "without that."
        )
    if power is not None and std_err is not None:
        raise OptionError("The target is either power or std_err. Give one of them.")
    record.design.check_plan(unlabeled)
    if std_err is None:
        power = check_probability("power", 0.8 if power is None else power, 0.8)
    alpha = check_probability("alpha", alpha)
    model = record.model
    names = _choose_terms(record, from_record(record, "ours", alpha), terms, [effect, std_err])
    effects = _read_by_term("effect", effect, names)
    target_std_errs = _read_by_term("std_err", std_err, names)
    if any(target <= 0 for target in target_std_errs.values()):
        raise OptionError(f"std_err must be above 0; got {std_err!r}.")

    total_rows = None
    if record.unlabeled and unlabeled is None:  # further labels come from the fit's unlabeled rows
        total_rows = model.nobs + record.unlabeled
    questions = {}
    for name in names:
        j = model.names.index(name)
        questions[name] = _Question(
            corrected_forecast=Forecast.of(record, j),
            labeled_forecast=Forecast.of(record, j, corrected=False),
            effect=effects.get(name, record.ours.params[j]),
            alpha=alpha,
            target_power=power,
            target_std_err=target_std_errs.get(name),
            total_rows=total_rows,
        )

    if labeled is None:
        labeled = [multiple * model.nobs for multiple in (1, 2, 4)]
        if total_rows is not None:
            labeled = [min(size, total_rows) for size in labeled]
    unlabeled_counts = [None] if unlabeled is None else _read_counts("unlabeled", unlabeled, 0)
    labeled_counts = _read_counts("labeled", labeled, len(model.names) + 1)
    notes = _assumptions(record, total_rows, power_at_estimates=effect is None)
    return Plan(record, questions, labeled_counts, unlabeled_counts, notes)


def _choose_terms(record: Record, column: Column, terms: Any, by_term: list[Any]) -> list[str]:
    """Return the names of the coefficients to plan for.

    They are `terms` if that was given, or else the keys of the first dict or Series among the
    arguments `by_term`, or else the slopes. A model with no slopes has its intercept.
    """
    if terms is not None:
        return estimated(terms, [column])
    for spec in by_term:
        if isinstance(spec, Mapping | pd.Series):
            return estimated(list(spec.keys()), [column])
    names = record.model.names
    slopes = [name for j, name in enumerate(names) if j != record.model.intercept]
    return slopes or names


def _read_by_term(argument: str, spec: Any, names: list[str]) -> dict[str, float]:
    """Read one number, or a dict of them, as a number for each term. None gives an empty dict."""
    if spec is None:
        return {}
    if isinstance(spec, Mapping | pd.Series):
        values = dict(spec.items())
    else:
        values = dict.fromkeys(names, spec)
    all_finite = all(
        isinstance(value, Real) and np.isfinite(float(value)) for value in values.values()
    )
    if set(values) != set(names) or not all_finite:
        raise OptionError(
            f"{argument} must be one number, or a dict with one for each of "
            f"{listing(map(repr, names), 12)}; got {spec!r}."
        )
    return {name: float(value) for name, value in values.items()}


def _read_counts(argument: str, spec: Any, minimum: int) -> list[int]:
    """Read one number of rows, or several, as a sorted list of distinct counts."""
    values = [spec] if np.ndim(spec) == 0 else list(spec)
    if not values:
        values = [spec]  # so that `check_count` refuses the empty list, and shows it
    counts = set()
    for value in values:
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        counts.add(check_count(argument, value, minimum))
    if max(counts) > MAX_ROWS:
        raise OptionError(f"{argument} must be at most {MAX_ROWS:.0e}; got {max(counts)}.")
    return sorted(counts)


def _assumptions(record: Record, total_rows: int | None, power_at_estimates: bool) -> list[str]:
    """Return the notes that say what the plan assumes."""
    if total_rows:
        source = f"Labels up to {total_rows:,} are drawn from the rows at hand"
    else:
        source = "Further rows are new ones"
    if record.labeled_at_random:
        source += ", at random"
    else:
        source += ". They favour the rows that were favoured so far"
    notes = [f"{source}. The predictions are taken to stay as good as now, and no better."]
    if planning_section(record).clusters_partly_labeled:
        notes.append(
            "Labels count as single rows within the clusters or periods. Noise that those share "
            "falls only with new ones."
        )
    elif record.settings.cov_details or record.model.kind.absorbed_df:
        notes.append(
            "Rows count as coming in further clusters, units or periods, like those at hand. More "
            "labels within the same ones gain less than is shown."
        )
    if power_at_estimates:
        notes.append(
            "Power is at the estimates, which are noisy. Give the least effect that would matter "
            "as effect=."
        )
    return notes
