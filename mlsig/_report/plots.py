"""The plots of one fit: `plot_compare` and `plot_curvature`."""

from __future__ import annotations

import math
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
from . import doubts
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

_MAX_POINTS = 2000  # about this many rows are drawn as points in a panel
_MAX_TICKS = 9  # on the axis of a categorical variable


def plot_compare(
    record: Record, ax: Any, terms: Any, alpha: float, rename: Any, eform: bool
) -> Any:
    """Plot our interval beside those of the other estimators, in a panel for each coefficient."""
    column = from_record(record, "ours", alpha)
    if check_flag("eform", eform):
        require_ratios([column])
    to_axis: Any = np.exp if eform else np.asarray
    coefficients = lines(estimated(terms, [column]), [column], make_names([column], rename))
    robust_label = record.settings.cov_label
    if record.settings.small_sample:
        robust_label += ", unadjusted"
    fits = [
        (record.ours, "mlsig", BLUE, "o"),
        (record.robust, f"Robust {record.labeled_fit_name} ({robust_label})", GREY, "s"),
        (record.classical, f"Classical {record.labeled_fit_name}", ORANGE, "^"),
    ]
    for comparator in record.comparators:
        if comparator.fit is not None:
            position = 1 if comparator.is_valid else len(fits)
            fits.insert(position, (comparator.fit, comparator.label, GREEN, "D"))
    intervals = [fit.conf_int(alpha) for fit, *_ in fits]
    figure, axes = panels(ax, len(coefficients), 2 if len(coefficients) < 9 else 3, (3.1, 1.2))
    reasons: list[str] = []
    for panel, coefficient in zip(axes, coefficients, strict=True):
        j = coefficient.positions[0]
        assert j is not None
        for row, (fit, name, color, marker) in enumerate(fits):
            notes = record.doubts("ours" if fit is record.ours else "robust")
            doubted = doubts.reasons(notes, [column.names[j]])
            reasons += doubted
            line = {"color": color, "linewidth": 1.6, "linestyle": ":" if doubted else "-"}
            panel.plot(to_axis(intervals[row][j]), [-row, -row], **line)
            panel.plot(to_axis(fit.params[j]), -row, marker, color=color, markersize=5, label=name)
        if eform:
            panel.set_xscale("log")
        low, high = np.log(panel.get_xlim()) if eform else panel.get_xlim()
        if low - (high - low) / 2 < 0 < high + (high - low) / 2:  # zero is near enough to matter
            panel.axvline(1 if eform else 0, zorder=0, **ZERO_LINE)
        panel.set(ylim=(0.4 - len(fits), 0.6), yticks=[])
        panel.spines["left"].set_visible(False)
        if eform:
            set_ratio_axis(panel)
        else:
            space_ticks(panel)
    set_titles(axes, [coefficient.label for coefficient in coefficients])
    if ax is None:
        quantity = f"{column.ratio.capitalize()}s" if eform else "Estimates"
        title = f"{quantity} and {100 * (1 - alpha):g}% confidence intervals"
        if reasons:
            title += "\n" + label(doubts.legend_text(reasons), figure.get_figwidth() - 0.3, 10)
            figure.set_figheight(figure.get_figheight() + 0.17 * title.count("\n"))
        figure.suptitle(title, fontsize=10)
    elif reasons:
        axes[-1].set_xlabel(label(doubts.legend_text(reasons), inches(axes[-1])[0], 7), fontsize=7)
    add_legend(figure, axes, ax)
    return figure


def plot_curvature(record: Record, ax: Any, terms: Any, rename: Any) -> Any:
    """Plot what the model misses of the learner's predictions and of the outcome, by variable."""
    if not record.design.predicts_outcome:
        raise UnavailableError(
            "plot_curvature needs a learner of the outcome that saw the true regressors, and here "
            "some are predicted or missing. Fit the complete rows alone, and plot that."
        )
    record.model.require_data("plot_curvature")
    assert record.fit_data is not None
    predictions = record.fit_data.fitted
    if predictions is None:
        predictions = record.fit_data.predictions @ shares(record.learner_weights)
    record = record.whole or record
    data = record.model.require_data("plot_curvature")
    column = from_record(record, "ours", 0.05)
    names = make_names([column], rename)
    if terms is None:
        variables = _default_variables(record.model, data)
    else:
        variables = _requested_variables(record.model, data, terms, column)
    held_out = ~np.isnan(predictions)  # the training rows of a split have no prediction
    n = int(held_out.sum())
    learner_resid, outcome_resid = record.model.kind.departures(record, predictions, held_out)
    weights = np.ones(n) if data.fit_weights is None else data.fit_weights[held_out]
    is_drawn = uniform(np.arange(n), 0) < _MAX_POINTS / n

    # A script may pass an Axes for each column of the design matrix, which is more than we need.
    if terms is None and ax is not None and np.size(ax) > len(variables):
        ax, spare = np.split(np.ravel(ax), [len(variables)])
        for panel in spare:
            panel.set_axis_off()
    figure, axes = panels(ax, len(variables), 2 if len(variables) == 4 else 3, (2.6, 2.2))
    for panel, (name, values) in zip(axes, variables.items(), strict=True):
        _draw_curvature(panel, values[held_out], learner_resid, outcome_resid, weights, is_drawn)
        panel.set_xlabel(label(names(name), inches(panel)[0]), fontsize=9)
    y_label = (names(record.model.endog_name), f" less the {record.model.kind.fit_noun}")
    if ax is None:
        figure.supylabel(label(y_label, figure.get_figheight() - 0.3), fontsize=9)
    else:
        axes[0].set_ylabel(label(y_label, inches(axes[0])[1], 8), fontsize=8)
    add_legend(figure, axes, ax)
    return figure


def _draw_curvature(
    panel: Any,
    variable: pd.Series,
    learner_resid: Array,
    outcome_resid: Array,
    weights: Array,
    is_drawn: Array,
) -> None:
    """Draw one panel of `plot_curvature`.

    Parameters
    ----------
    panel : matplotlib Axes
    variable : (n,) Series
        The variable on the horizontal axis, in the rows that have out-of-fold predictions.
    learner_resid, outcome_resid : (n,) array
        What the model misses of those predictions, and of the outcome.
    weights : (n,) array
        The weights of the binned means.
    is_drawn : (n,) bool array
        Which rows are also drawn as points.
    """
    x, level_labels = _axis_positions(variable)
    known = np.isfinite(x)  # a variable can have missing values, if its term fills them in
    if level_labels is None:
        bins = _quantile_bins(x[known])
    else:
        _, bins = np.unique(x[known], return_inverse=True)
    x_means, learner_means, outcome_means = (
        _bin_means(values[known], bins, weights[known])
        for values in (x, learner_resid, outcome_resid)
    )
    panel.axhline(0, **ZERO_LINE)
    points = x[is_drawn], learner_resid[is_drawn]
    panel.plot(*points, ".", color=BLUE, alpha=0.2, markersize=3, markeredgewidth=0)
    panel.plot(
        x_means, learner_means, color=BLUE, linewidth=1.8, label="Learner (rows and binned means)"
    )
    panel.plot(
        x_means, outcome_means, "o", color=ORANGE, markersize=3.5, label="Outcome (binned means)"
    )

    # The limits leave out extreme rows, so that a few of them cannot flatten the picture.
    visible = np.r_[np.quantile(learner_resid, [0.01, 0.99]), learner_means, outcome_means, 0]
    margin = 0.08 * np.ptp(visible) or 1
    panel.set_ylim(visible.min() - margin, visible.max() + margin)
    low, high = np.quantile(x[known], [0.005, 0.995])
    if level_labels is not None:
        ticks = range(0, len(level_labels), math.ceil(len(level_labels) / _MAX_TICKS))
        tick_labels = [label(level_labels[i], 1.3, 7) for i in ticks]
        panel.set_xticks(ticks, tick_labels, rotation=90, size=7)
    else:
        space_ticks(panel)
        if np.ptp(x[known]) > 1.5 * (high - low) > 0:
            panel.set_xlim(low - (high - low) / 10, high + (high - low) / 10)


def _default_variables(model: Description, data: LabeledData) -> dict[str, pd.Series]:
    """Return the numeric variables that have more than two values, or else all that vary.

    A category's dummies leave no curvature to see, and neither does a line through two values.
    """
    variables = _variables(model, data, model.names)
    numeric = _variables(model, data, [name for name in model.names if _has_numeric_factor(name)])
    n_values = {name: values.nunique() for name, values in variables.items()}
    chosen = {name: values for name, values in numeric.items() if n_values[name] > 2}
    if not chosen:
        chosen = {name: values for name, values in variables.items() if n_values[name] > 1}
    if not chosen:
        raise OptionError("The model has no regressor to plot against.")
    return chosen


def _has_numeric_factor(name: str) -> bool:
    return any(factor.level is None for factor in split(name))


def _variables(model: Description, data: LabeledData, names: Sequence[str]) -> dict[str, pd.Series]:
    """Return the variables from which the named columns of the design matrix were computed.

    Of a column with numeric factors, only those count. One without variables stands for itself.
    """
    variables: dict[str, pd.Series] = {}
    spec = model.design_spec
    factors_of = {} if spec is None else spec.layout.factors_of()
    for name in names:
        sources = []
        if spec is not None and data.variables is not None:
            factors = factors_of[name]
            numeric = [factor for factor in factors if isinstance(spec.layout.factors[factor], int)]
            sources = columns_of(spec.expressions[factor] for factor in numeric or factors)
            variables |= {str(source): data.variables[source] for source in sources}
        if not sources:
            variables[name] = pd.Series(data.exog[:, model.names.index(name)])
    return variables


def _requested_variables(
    model: Description, data: LabeledData, terms: Any, column: Column
) -> dict[str, pd.Series]:
    """Return what to plot against for the `terms` argument.

    A variable, or a single column of the design matrix, is plotted as it is. A term with several
    columns is replaced by its variables.
    """
    variables = {}
    formula_variables = [] if model.design_spec is None else model.design_spec.columns
    for term in as_list(terms) or [""]:
        if term in formula_variables and data.variables is not None:
            variables[term] = data.variables[term]
        elif len(matches := estimated(term, [column])) == 1:
            variables[matches[0]] = pd.Series(data.exog[:, model.names.index(matches[0])])
        else:
            variables |= _variables(model, data, matches)
    return variables


def _axis_positions(values: pd.Series) -> tuple[Array, list[str] | None]:
    """Return each value's position on an axis (NaN if missing), and for a category its labels."""
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy(float, na_value=np.nan), None
    levels = pd.Categorical(values).remove_unused_categories()
    codes = np.where(levels.codes < 0, np.nan, levels.codes)
    return codes, [level_text(str(level)) for level in levels.categories]


def _quantile_bins(x: Array) -> Array:
    """Return each value's bin, from 0. Bins hold about equally many, and keep ties together."""
    n_bins = int(np.clip(np.sqrt(len(x)) / 2, 4, 20))
    edges = np.unique(np.quantile(x, np.arange(1, n_bins) / n_bins, method="nearest"))
    bins = np.searchsorted(edges, x, side="left" if edges[-1] < x.max() else "right")
    return np.unique(bins, return_inverse=True)[1]


def _bin_means(values: Array, bins: Array, weights: Array) -> Array:
    return np.bincount(bins, values * weights) / np.bincount(bins, weights)
