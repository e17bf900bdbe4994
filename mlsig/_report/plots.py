"""The plots of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array, uniform
from .._core.crossfit import shares
from .._formula.design import columns_of
from .._messages import check_flag
from .._record.record import Description, LabeledData, Record
from ..exceptions import OptionError, UnavailableError
from .axes import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    ZERO_LINE,
    add_legend,
    inches,
    label,
    panels,
    set_ratio_axis,
    set_titles,
    space_ticks,
)
from .column import Column, from_record
from .factors import level_text, split
from .shown_terms import as_list, estimated, lines, make_names, require_ratios

_MAX_POINTS, _MAX_TICKS = 2000, 9


def plot_compare(
    record: Record, ax: Any, terms: Any, alpha: float, rename: Any, eform: bool
) -> Any:
    """Our interval and its rivals' per coefficient, each coefficient on its own axis."""
    column, ols = from_record(record, "ours", alpha), record.plain_name
    if check_flag("eform", eform):
        require_ratios([column])
    scale: Any = np.exp if eform else np.asarray
    shown = lines(estimated(terms, [column]), [column], make_names([column], rename))
    robust = record.settings.cov_label + ", unadjusted" * record.settings.small_sample
    fits = [
        (record.ours, "mlsig", BLUE, "o"),
        (record.robust, f"Robust {ols} ({robust})", GREY, "s"),
        (record.classical, f"Classical {ols}", ORANGE, "^"),
    ]
    for comparator in record.comparators:
        if comparator.fit is not None:
            position = 1 if comparator.is_valid else len(fits)
            fits.insert(position, (comparator.fit, comparator.label, GREEN, "D"))
    intervals = [fit.conf_int(alpha) for fit, *_ in fits]
    figure, axes = panels(ax, len(shown), 2 if len(shown) < 9 else 3, (3.1, 1.2))
    for one, line in zip(axes, shown, strict=True):
        j = line.positions[0]
        for row, (fit, name, color, marker) in enumerate(fits):
            one.plot(scale(intervals[row][j]), [-row, -row], color=color, linewidth=1.6)
            one.plot(scale(fit.params[j]), -row, marker, color=color, markersize=5, label=name)
        if eform:
            one.set_xscale("log")
        low, high = np.log(one.get_xlim()) if eform else one.get_xlim()
        if low - (high - low) / 2 < 0 < high + (high - low) / 2:  # zero is near enough to matter
            one.axvline(int(eform), zorder=0, **ZERO_LINE)
        one.set(ylim=(0.4 - len(fits), 0.6), yticks=[])
        one.spines["left"].set_visible(False)
        (set_ratio_axis if eform else space_ticks)(one)
    set_titles(axes, [line.label for line in shown])
    if ax is None:
        what = f"{column.ratio.capitalize()}s" if eform else "Estimates"
        figure.suptitle(f"{what} and {100 * (1 - alpha):g}% confidence intervals", fontsize=10)
    add_legend(figure, axes, ax)
    return figure


def plot_curvature(record: Record, ax: Any, terms: Any, rename: Any) -> Any:
    """Against each variable, the learner's and the outcome's departures from the line."""
    if not record.design.predicts_outcome:
        raise UnavailableError(
            "plot_curvature needs a learner of the outcome that saw the true regressors, and here "
            "some are predicted or missing. Fit the complete rows alone, and plot that."
        )
    data, column = record.model.require_data("plot_curvature"), from_record(record, "ours", 0.05)
    assert record.fit_data is not None
    names = make_names([column], rename)
    if terms is None:
        every = _variables(record.model, data, record.model.names)
        # A category's dummies leave nothing to see, nor does a line through two values.
        numeric = _variables(record.model, data, [n for n in column.names if _is_numeric(n)])
        distinct = {name: values.nunique() for name, values in every.items()}
        shown = {name: values for name, values in numeric.items() if distinct[name] > 2}
        shown = shown or {name: values for name, values in every.items() if distinct[name] > 1}
        if not shown:
            raise OptionError("The model has no regressor to plot against.")
    else:
        shown = _asked(record.model, data, terms, column)
    blend = record.fit_data.predictions @ shares(record.learner_weights)
    held = ~np.isnan(blend)
    exog, weights = data.exog[held], data.fit_weights
    curve, resid = record.model.kind.departures(record, blend, held)
    weights = np.ones(len(exog)) if weights is None else weights
    few = uniform(np.arange(len(exog)), 0) < _MAX_POINTS / len(exog)

    # A script may pass an Axes for each column of the design.
    if terms is None and ax is not None and np.size(ax) > len(shown):
        ax, spare = np.split(np.ravel(ax), [len(shown)])
        for one in spare:
            one.set_axis_off()
    figure, axes = panels(ax, len(shown), 2 if len(shown) == 4 else 3, (2.6, 2.2))
    for one, (name, values) in zip(axes, shown.items(), strict=True):
        x, ticks = _numbers(values[held])
        known = np.isfinite(x)  # a term may have filled its variable's gaps
        bins = _bins(x[known]) if ticks is None else np.unique(x[known], return_inverse=True)[1]
        at, learned, seen = (_means(v[known], bins, weights[known]) for v in (x, curve, resid))
        one.axhline(0, **ZERO_LINE)
        one.plot(x[few], curve[few], ".", color=BLUE, alpha=0.2, markersize=3, markeredgewidth=0)
        one.plot(at, learned, color=BLUE, linewidth=1.8, label="Learner (rows and binned means)")
        one.plot(at, seen, "o", color=ORANGE, markersize=3.5, label="Outcome (binned means)")
        # A few wild rows must not flatten the picture.
        inside = np.r_[np.quantile(curve, [0.01, 0.99]), learned, seen, 0]
        margin = 0.08 * np.ptp(inside) or 1
        one.set_ylim(inside.min() - margin, inside.max() + margin)
        low, high = np.quantile(x[known], [0.005, 0.995])
        if ticks is not None:
            some = range(0, len(ticks), -(-len(ticks) // _MAX_TICKS))
            one.set_xticks(some, [label(ticks[i], 1.3, 7) for i in some], rotation=90, size=7)
        else:
            space_ticks(one)
            if np.ptp(x[known]) > 1.5 * (high - low) > 0:
                one.set_xlim(low - (high - low) / 10, high + (high - low) / 10)
        one.set_xlabel(label(names(name), inches(one)[0]), fontsize=9)
    less = (names(record.model.endog_name), f" less the {record.model.kind.fit_noun}")
    if ax is None:
        figure.supylabel(label(less, figure.get_figheight() - 0.3), fontsize=9)
    else:
        axes[0].set_ylabel(label(less, inches(axes[0])[1], 8), fontsize=8)
    add_legend(figure, axes, ax)
    return figure


def _is_numeric(name: str) -> bool:
    return any(factor.level is None for factor in split(name))


def _variables(model: Description, data: LabeledData, names: Sequence[str]) -> dict[str, pd.Series]:
    """The variables behind some columns of the design; or a column itself, if it reads none."""
    found: dict[str, pd.Series] = {}
    terms = {} if model.design_spec is None else model.design_spec.layout.factors_of()
    for name in names:
        columns = []
        if model.design_spec is not None and data.variables is not None:
            numeric = [
                f for f in terms[name] if isinstance(model.design_spec.layout.factors[f], int)
            ]
            columns = columns_of(model.design_spec.expressions[f] for f in numeric or terms[name])
            found |= {str(column): data.variables[column] for column in columns}
        if not columns:
            found[name] = pd.Series(data.exog[:, model.names.index(name)])
    return found


def _asked(
    model: Description, data: LabeledData, terms: Any, column: Column
) -> dict[str, pd.Series]:
    """A variable as it is, a single column of the design as it is, and a term by its variables."""
    found = {}
    regressors = [] if model.design_spec is None else model.design_spec.columns
    for term in as_list(terms) or [""]:
        if term in regressors and data.variables is not None:
            found[term] = data.variables[term]
        elif len(hits := estimated(term, [column])) == 1:
            found[hits[0]] = pd.Series(data.exog[:, model.names.index(hits[0])])
        else:
            found |= _variables(model, data, hits)
    return found


def _numbers(values: pd.Series) -> tuple[Array, list[str] | None]:
    """Positions along an axis, NaN for gaps, and their labels if they are no numbers."""
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy(float, na_value=np.nan), None
    levels = pd.Categorical(values).remove_unused_categories()
    codes = np.where(levels.codes < 0, np.nan, levels.codes)
    return codes, [level_text(str(level)) for level in levels.categories]


def _bins(x: Array) -> Array:
    """Bins of about equal count that keep tied values together."""
    count = int(np.clip(np.sqrt(len(x)) / 2, 4, 20))
    edges = np.unique(np.quantile(x, np.arange(1, count) / count, method="nearest"))
    sides = np.searchsorted(edges, x, side="left" if edges[-1] < x.max() else "right")
    return np.unique(sides, return_inverse=True)[1]


def _means(values: Array, bins: Array, weights: Array) -> Array:
    return np.bincount(bins, values * weights) / np.bincount(bins, weights)
