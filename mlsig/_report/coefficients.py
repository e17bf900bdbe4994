"""Plots of the estimates and intervals of one or several fits, including event studies."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._core.arrays import Array
from .._messages import check_probability
from . import cells, doubts
from .axes import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    UNLIMITED_HEIGHT,
    ZERO_LINE,
    fit_labels,
    inches,
    label,
    panels,
    set_ratio_axis,
    space_ticks,
)
from .cells import Cell, Latex
from .column import Column
from .footer import describe_covariance
from .names import Names
from .places import Place, arrange
from .shown_terms import Group, make_names, read_results, require_ratios

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLORS = (BLUE, ORANGE, GREEN, GREY, "#CC79A7", "#56B4E9", "#E69F00")
_MARKERS = "os^Dv<>P"  # markers tell the fits apart in black and white
_NAMES_WIDTH = 2.4  # inches


def plot_coefficients(
    results: Any,
    ax: Any = None,
    *,
    terms: Sequence[str] | None = None,
    rename: Mapping[str, str | Latex | float] | None = None,
    base: float | None = None,
    ols: bool | Literal["classical", "robust", "both"] = False,
    names: Sequence[str | Latex] | None = None,
    alpha: float = 0.05,
    eform: bool = False,
) -> Figure:
    """Plot estimates and confidence intervals on one axis, or an event study.

    If the coefficients are the levels of one term, its base level is drawn too, as a hollow point
    at zero. Levels that are numbers or dates then run along the horizontal axis: an event study.
    Each interval holds by itself; they are no joint band. One that an mlsig fit warned of is
    dotted, and the legend says why.

    Parameters
    ----------
    results : result, list or dict
        As in `table`. A dict's keys go into the legend.
    ax : matplotlib Axes, optional
        Where to draw.
    terms : str or list of str, optional
        Coefficients or whole terms, in order. By default all but the intercept.
    rename : dict, optional
        New names, as in `table`.
    base : number, optional
        For an event study of separate dummies, the period that has none. `rename` must then give
        each dummy its period, as in ``{"lead2": -2, "lag0": 0}``, and `terms` defaults to those.
    ols, names
        As in `table`.
    alpha : float, default 0.05
        One less the confidence level.
    eform : bool, default False
        Show the odds or rate ratios of logit and Poisson fits, on a log axis.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> import numpy as np
    >>> import mlsig
    >>> a, b, noise = np.random.default_rng(0).normal(size=(3, 500))
    >>> data = {"a": a, "b": b, "y": a + noise > 0}
    >>> result = mlsig.MLAdjLogit.from_formula("y ~ a + b", data, "spline").fit()
    >>> mlsig.plot_coefficients(result, eform=True).axes[0].get_xlabel()
    'y: odds ratio and 95% CI'
    """
    alpha = check_probability("alpha", alpha)
    groups = read_results(results, names, ols, alpha, eform)
    columns = [column for _, group in groups for column in group]
    if eform:
        for column in columns:
            require_ratios([column])  # the fits share an axis, so every one must have ratios
    readable = make_names(columns, rename)
    places, time_title = arrange(columns, readable, terms, base)
    is_event_study = time_title is not None
    is_new_figure = ax is None

    height = 3.1 if is_event_study else _height_of_rows(places, len(columns))
    figure, (panel,) = panels(ax, 1, 1, (6.3, height))
    if time_title is None:
        positions = _set_name_axis(panel, places, is_new_figure)
    else:
        positions = _set_time_axis(panel, places, time_title)
    # The fits are drawn side by side, centred on each position.
    smallest_gap = np.diff(np.sort(positions)).min() if len(positions) > 1 else 1
    step = smallest_gap * min(0.2, 0.7 / len(columns))
    handles = []
    for i, column in enumerate(columns):
        offset = (i - (len(columns) - 1) / 2) * step
        handles.append(_draw_fit(panel, column, i, places, positions + offset, is_event_study))

    outcome_names = (readable(column.outcome) for column in columns)
    outcomes = list({cells.as_text(name): name for name in outcome_names}.values())
    _set_estimate_axis(panel, _estimate_title(columns, outcomes, alpha), eform, is_event_study)

    entries = []
    first_name, _ = groups[0]
    if len(columns) > 1 or first_name:
        labels = _legend_labels(groups, readable, outcomes_differ=len(outcomes) > 1)
        entries = list(zip(handles, labels, strict=True))
    if any(any(place.is_base) for place in places):
        entries.append(_base_legend_entry(panel, places, is_event_study))
    if reasons := _reasons_for_doubt(columns, places):
        (dotted,) = panel.plot([], [], ":", color="black", linewidth=1.4)
        entries.append((dotted, doubts.legend_text(reasons)))
    _add_legend(figure, panel, entries, is_new_figure)
    return figure


def _reasons_for_doubt(columns: list[Column], places: list[Place]) -> list[str]:
    """Return why any of the plotted intervals cannot be trusted."""
    reasons: list[str] = []
    for i, column in enumerate(columns):
        plotted = [column.names[j] for place in places if (j := place.coefficients[i]) is not None]
        reasons += doubts.reasons(column.doubts, plotted)
    return reasons


def _height_of_rows(places: list[Place], n_fits: int) -> float:
    """Return the height, in inches, of a panel with a row for each place."""
    name_lines = max(label(place.name, _NAMES_WIDTH).count("\n") + 1 for place in places)
    row_height = max(0.24, 0.1 * n_fits + 0.08, 0.16 * name_lines + 0.04)
    return max(1.4, len(places) * row_height + 0.4)


def _set_name_axis(ax: Any, places: list[Place], is_new_figure: bool) -> Array:
    """Name the places on the y axis from the top down, and return their positions."""
    names = [place.name for place in places]
    if is_new_figure:
        texts, font_size = fit_labels(names, _NAMES_WIDTH, UNLIMITED_HEIGHT)
    else:
        width, height = inches(ax)
        texts, font_size = fit_labels(names, width / 2, height / len(places))
    positions = np.arange(len(places), dtype=float)
    ax.set_yticks(positions, texts, fontsize=font_size)
    ax.set_ylim(len(places) - 0.4, -0.6)
    return positions


def _set_time_axis(ax: Any, places: list[Place], title: Cell) -> Array:
    """Put the periods on the x axis, and return their positions.

    Each period stands at its value. They are evenly spaced instead if one is not a number, or if a
    code such as -1000 would squeeze the rest together.
    """
    periods = np.array([place.period for place in places])
    gaps = np.diff(periods)
    evenly_spaced = np.isnan(periods).any() or (len(gaps) > 0 and gaps.max() > 12 * gaps.min())
    positions = np.arange(len(places), dtype=float) if evenly_spaced else periods
    texts = [re.sub(r"^-(?=\d)", "\u2212", label(place.name, np.inf)) for place in places]
    label_inches = 0.075 * max(map(len, texts)) + 0.06
    axis_range = np.ptp(positions) + 1 if evenly_spaced else np.ptp(positions)
    min_distance = label_inches / inches(ax)[0] * axis_range
    # Periods are labeled outwards from the base, skipping any whose label would overlap another.
    base = next((i for i, place in enumerate(places) if any(place.is_base)), 0)
    ticks: list[int] = []
    for i in sorted(range(len(positions)), key=lambda i: abs(positions[i] - positions[base])):
        if all(abs(positions[i] - positions[j]) >= min_distance for j in ticks):
            ticks.append(i)
    ticks.sort()
    ax.set_xticks(positions[ticks], [texts[i] for i in ticks])
    ax.set_xlabel(label(title, inches(ax)[0]), fontsize=9)
    return positions


def _estimate_title(columns: list[Column], outcomes: list[Cell], alpha: float) -> Cell:
    """Return the title of the axis of estimates. It names the outcome if there is only one."""
    quantities = " or ".join(dict.fromkeys(column.quantity or "estimate" for column in columns))
    interval = f" and {100 * (1 - alpha):g}% CI"
    if len(outcomes) == 1:
        return (outcomes[0], f": {quantities}", interval)
    return (quantities.capitalize(), interval)


def _set_estimate_axis(ax: Any, title: Cell, eform: bool, vertical: bool) -> None:
    """Give the axis of estimates its scale, its title, and a line at the value of no effect."""
    null_value = 1 if eform else 0
    if vertical:
        ax.axhline(null_value, zorder=0, **ZERO_LINE)
        if eform:
            set_ratio_axis(ax, "y")
        ax.set_ylabel(label(title, inches(ax)[1]), fontsize=9)
    else:
        ax.axvline(null_value, zorder=0, **ZERO_LINE)
        if eform:
            set_ratio_axis(ax)
        else:
            space_ticks(ax)
        ax.set_xlabel(label(title, min(inches(ax)[0], 3.6)), fontsize=9)


def _draw_fit(
    ax: Any, column: Column, i: int, places: list[Place], positions: Array, vertical: bool
) -> Any:
    """Draw the intervals, base levels and estimates of one fit.

    Parameters
    ----------
    ax : Axes
        Where to draw.
    column : Column
        The fit.
    i : int
        The index of the fit among all that are plotted.
    places : list of Place
        The places on the axis.
    positions : ndarray of shape (len(places),)
        The coordinate at which this fit is drawn for each place.
    vertical : bool
        Whether the estimates are on the y axis, as in an event study.

    Returns
    -------
    Line2D
        The markers of the estimates, for the legend.
    """
    color = _COLORS[i % len(_COLORS)]
    style = {"color": color, "marker": _MARKERS[i % len(_MARKERS)], "markersize": 5, "ls": ""}

    def plot(coordinates: Any, values: Any, **options: Any) -> Any:
        x, y = (coordinates, values) if vertical else (values, coordinates)
        return ax.plot(x, y, **options)[0]

    with_estimate = [k for k, place in enumerate(places) if place.coefficients[i] is not None]
    coefficients = np.array([places[k].coefficients[i] for k in with_estimate], dtype=int)
    for k, j in zip(with_estimate, coefficients, strict=True):
        line_style = ":" if column.is_doubted(j) else "-"
        plot([positions[k]] * 2, column.intervals[j], color=color, linewidth=1.4, ls=line_style)
    if bases := [k for k, place in enumerate(places) if place.is_base[i]]:
        null_value = 1.0 if column.eform else 0.0
        plot(positions[bases], np.full(len(bases), null_value), markerfacecolor="white", **style)
    return plot(positions[with_estimate], column.params[coefficients], **style)


def _legend_labels(groups: list[Group], names: Names, outcomes_differ: bool) -> list[Cell]:
    """Return a label for each column: its result's name or number, and what else sets it apart."""
    columns = [column for _, group in groups for column in group]
    estimators_differ = len({column.heading for column in columns}) > 1
    labels: list[Cell] = []
    for number, (name, group) in enumerate(groups, 1):
        shares_name = len(group) > 1
        needs_details = shares_name or not name
        for column in group:
            pieces: list[Cell] = []
            if name:
                pieces.append(name)
            elif len(groups) > 1:
                pieces.append(f"({number})")
            if needs_details and outcomes_differ:
                pieces.append(names(column.outcome))
            if needs_details and estimators_differ:
                pieces.append(column.heading)
            if shares_name and column.estimator != "mlsig":
                pieces.append(describe_covariance(column, names))
            labels.append(cells.join(filter(None, pieces), ", "))
    return labels


def _base_legend_entry(ax: Any, places: list[Place], is_event_study: bool) -> tuple[Any, Cell]:
    """Return the hollow marker for the legend, and the text that explains it."""
    (marker,) = ax.plot([], [], "o", color="black", markerfacecolor="white", markersize=5)
    text = "Base period" if is_event_study else "Base level"
    bases_per_fit = np.sum([place.is_base for place in places], axis=0)
    if bases_per_fit.max() > 1:
        text += ", or dropped as collinear"
    return marker, text


def _add_legend(figure: Any, ax: Any, entries: list[tuple[Any, Cell]], is_new_figure: bool) -> None:
    """Put the legend inside the user's Axes, or below a new figure, which grows to hold it."""
    if not entries:
        return
    handles = [handle for handle, _ in entries]
    texts = [label(name, 2.7) for _, name in entries]
    if not is_new_figure:
        ax.legend(handles, texts, fontsize=7)
        return
    longest_line = max(len(line) for text in texts for line in text.splitlines())
    n_columns = int(np.clip(6 / (0.07 * longest_line + 0.6), 1, len(texts)))
    n_rows = math.ceil(len(texts) / n_columns) + 0.7 * max(text.count("\n") for text in texts)
    figure.set_figheight(figure.get_figheight() + 0.2 * n_rows)
    figure.legend(
        handles, texts, loc="outside lower center", frameon=False, fontsize=8.5, ncols=n_columns
    )
