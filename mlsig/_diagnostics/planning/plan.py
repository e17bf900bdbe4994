"""How many labels a target needs, as a table and a plot."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, Any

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
from .forecast import MOST, Forecast, planning_section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLORS = (BLUE, ORANGE, GREEN, "#CC79A7", "#56B4E9")


@dataclass(frozen=True)
class _Question:
    """What was asked of one coefficient."""

    forecast: Forecast
    ols: Forecast
    effect: float
    alpha: float
    power: float | None  # one of these two is the target
    std_err: float | None
    total: int | None  # all rows, if labels come out of the unlabeled ones

    def beside(self, labeled: Any, unlabeled: int | None) -> Any:
        """The unlabeled rows that go with so many labeled ones."""
        return np.maximum((self.total or 0) - labeled, 0) if unlabeled is None else unlabeled

    def at(self, labeled: Any, unlabeled: int | None, ours: bool = True) -> tuple[Any, Any]:
        """The standard error, and the power."""
        fit, rows = self.forecast if ours else self.ols, (labeled, self.beside(labeled, unlabeled))
        return fit.std_err(*rows), fit.power(*rows, self.effect, self.alpha)

    def needed(self, unlabeled: int | None) -> float:
        return self.forecast.needed(partial(self._suffices, unlabeled=unlabeled), self.total)

    def _suffices(self, labeled: int, unlabeled: int | None) -> bool:
        error, power = self.at(float(labeled), unlabeled)
        return bool(error <= self.std_err * (1 + 1e-12) if self.std_err else power >= self.power)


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
        self._column, self._questions = from_record(record, "ours", 0.05), questions
        self._now, self._plain = record.model.nobs, record.labeled_fit_name
        self._labeled, self._unlabeled, self._notes = labeled, unlabeled, notes
        rows = [
            (term, n, int(one.beside(n, m)), *one.at(n, m), one.at(n, m, ours=False)[0])
            for (term, one), m, n in product(questions.items(), unlabeled, labeled)
        ]
        columns = ["term", "labeled", "unlabeled", "std_err", "power", f"{record.twin}_std_err"]
        self.table = pd.DataFrame(rows, columns=columns).set_index(columns[:3])
        index = pd.MultiIndex.from_product([list(questions), unlabeled], names=columns[:3:2])
        needed = [one.needed(m) for one, m in product(questions.values(), unlabeled)]
        self.needed = pd.Series(
            needed, index if unlabeled[1:] else index.droplevel(1), name="needed"
        )

    def __repr__(self) -> str:
        header: Row = ["", "labeled", "unlabeled", "std err", "power", f"{self._plain} std err"]
        sections: dict[str, list[Row]] = {term: [] for term in self._questions}
        for term, n, m, error, power, ols in self.table.reset_index().itertuples(index=False):
            cells: Row = [count(n), count(m), number(error), Number(f"{power:.0%}"), number(ols)]
            sections[term].append(["" if sections[term] else term, *cells])
        rows: list[Row] = []
        for (term, one), m in product(self._questions.items(), self._unlabeled):
            found = one.needed(m)
            target = f"std err {one.std_err:g}" if one.std_err else f"{one.power:.0%} power"
            sizes: Row = ["none is enough", ""]
            if np.isfinite(found):
                sizes = [count(int(found)), count(int(one.beside(found, m)))]
            rows.append([term, number(one.effect), target, *sizes])
        grids = [
            Grid(list(sections.values()), "lrrdrd", [header], title="Projected precision"),
            Grid([rows], "ldrrr", [["", "effect", "target", *header[1:3]]], title="Labels needed"),
        ]
        notes: list[Cell] = list(self._notes)
        total = next(iter(self._questions.values())).total
        if total and np.isinf(self.needed).any():
            notes.insert(
                0,
                f"Where none is enough, labeling all {total:,} rows would miss the target. To plan "
                "for new rows, give unlabeled=.",
            )
        return str(Summary(grids, notes))

    def plot(self, ax: Any = None, *, rename: Mapping[str, str | Latex] | None = None) -> Figure:
        """Plot the target's quantity against the labeled rows, a panel per coefficient.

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
        figure, axes = panels(ax, len(shown), 2 if len(shown) == 4 else 3, (2.8, 2.2))
        for one, question in zip(axes, self._questions.values(), strict=True):
            self._draw(one, question)
        set_titles(axes, [line.label for line in shown])
        add_legend(figure, axes, ax)
        return figure

    def _draw(self, ax: Any, one: _Question) -> None:
        needed, which = [one.needed(m) for m in self._unlabeled], int(one.std_err is None)
        now, sizes = self._now, self._labeled
        near = [n for n in needed if n < 3 * max(*sizes, now)]
        n: Array = np.linspace(min(*sizes, *near, now / 2), max(*sizes, *near, now), 200)
        for m, found, color in zip(self._unlabeled, needed, _COLORS * len(needed), strict=False):
            name = "mlsig" if m is None else f"mlsig, {m:,} unlabeled"
            ax.plot(n, one.at(n, m)[which], color=color, linewidth=1.8, label=name)
            if found in near:
                ax.plot(found, one.at(found, m)[which], "o", color=color, markersize=4)
        if np.isfinite(one.ols.noise):
            curve = one.at(n, self._unlabeled[0], ours=False)[which]
            ax.plot(n, curve, color=GREY, linewidth=1.2, label=f"Robust {self._plain}")
        ax.axhline(one.std_err or one.power, label="Target", **ZERO_LINE)
        ax.axvline(now, color=GREY, linewidth=0.7, linestyle=":", label="Now")
        ax.set_ylim(0, 1.03 if which else None)
        ax.set_xlabel("Labeled rows", fontsize=9)
        ax.set_ylabel(f"Power at {one.effect:.3g}" if which else "Standard error", fontsize=9)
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
    """Check the arguments of `plan`, and fill in their defaults."""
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
    alpha, model = check_probability("alpha", alpha), record.model
    names = _terms(record, from_record(record, "ours", alpha), terms, [effect, std_err])
    effects, errors = _by_term("effect", effect, names), _by_term("std_err", std_err, names)
    if any(error <= 0 for error in errors.values()):
        raise OptionError(f"std_err must be above 0; got {std_err!r}.")
    n, rows = model.nobs, model.nobs + record.unlabeled
    total = rows if record.unlabeled and unlabeled is None else None
    questions = {}
    for name in names:
        j = model.names.index(name)
        own = effects.get(name, record.ours.params[j])
        questions[name] = _Question(
            Forecast.of(record, j),
            Forecast.of(record, j, ours=False),
            own,
            alpha,
            power,
            errors.get(name),
            total,
        )
    sizes = [min(k * n, total or 4 * n) for k in (1, 2, 4)] if labeled is None else labeled
    others = [None] if unlabeled is None else _counts("unlabeled", unlabeled, 0)
    notes = _assumptions(record, total, effect is None)
    return Plan(record, questions, _counts("labeled", sizes, len(model.names) + 1), others, notes)


def _terms(record: Record, column: Column, terms: Any, by_term: list[Any]) -> list[str]:
    """Those that were named, or else those of a dict, or else the slopes."""
    keyed = [list(spec.keys()) for spec in by_term if isinstance(spec, Mapping | pd.Series)]
    if terms is not None or keyed:
        return estimated(keyed[0] if terms is None else terms, [column])
    names = record.model.names
    return [name for j, name in enumerate(names) if j != record.model.intercept] or names


def _by_term(argument: str, spec: Any, names: list[str]) -> dict[str, float]:
    if spec is None:
        return {}
    found = (
        dict(spec.items()) if isinstance(spec, Mapping | pd.Series) else dict.fromkeys(names, spec)
    )
    numbers = all(isinstance(v, Real) and np.isfinite(float(v)) for v in found.values())
    if set(found) != set(names) or not numbers:
        raise OptionError(
            f"{argument} must be one number, or a dict with one for each of "
            f"{listing(map(repr, names), 12)}; got {spec!r}."
        )
    return {name: float(value) for name, value in found.items()}


def _counts(argument: str, spec: Any, least: int) -> list[int]:
    values = [spec] if np.ndim(spec) == 0 else list(spec)
    whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in values or [spec])
    counts = sorted({check_count(argument, value, least) for value in whole})
    if counts[-1] > MOST:
        raise OptionError(f"{argument} must be at most {MOST:.0e}; got {counts[-1]}.")
    return counts


def _assumptions(record: Record, total: int | None, post_hoc: bool) -> list[str]:
    source = "Further rows are new ones"
    if total:
        source = f"Labels up to {total:,} are drawn from the rows at hand"
    unequal = not record.labeled_at_random
    source += ". They favour the rows that were favoured so far" if unequal else ", at random"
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
    if post_hoc:
        notes.append(
            "Power is at the estimates, which are noisy. Give the least effect that would matter "
            "as effect=."
        )
    return notes
