"""The plots of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.arrays import Array, uniform
from .._core.crossfit import shares
from .._core.projection import Projection
from .._formula.spelling import is_spelling
from .._messages import listing, suggestion
from .._record.record import Description, Record
from ..exceptions import OptionError
from .axes import BLUE, GREY, ORANGE, add_legend, literal, panels

_MAX_POINTS = 2000


def plot_compare(record: Record, ax: Any, terms: Sequence[str] | None, alpha: float) -> Any:
    """Three intervals per coefficient, each coefficient on its own axis."""
    names, ols = record.model.names, record.ols_name
    shown = range(len(names)) if terms is None else _positions(terms, record.model)
    robust = record.settings.cov_label + ", unadjusted" * record.settings.small_sample
    fits = [
        (record.ours, "mlsig", BLUE, "o"),
        (record.robust, f"Robust {ols} ({robust})", GREY, "s"),
        (record.classical, f"Classical {ols}", ORANGE, "^"),
    ]
    intervals = [fit.conf_int(alpha) for fit, *_ in fits]
    figure, axes = panels(ax, len(shown), 2 if len(shown) < 9 else 3, (3.1, 1.2))
    for one, j in zip(axes, shown, strict=True):
        for row, (fit, label, color, marker) in enumerate(fits):
            one.plot(intervals[row][j], [-row, -row], color=color, linewidth=1.6)
            one.plot(fit.params[j], -row, marker, color=color, markersize=5, label=label)
        low, high = one.get_xlim()
        if low - (high - low) / 2 < 0 < high + (high - low) / 2:  # zero is near enough to matter
            one.axvline(0, color="black", linewidth=0.7, linestyle="--", zorder=0)
        one.set(ylim=(-2.6, 0.6), yticks=[])
        one.spines["left"].set_visible(False)
        one.locator_params(axis="x", nbins=5)
        one.set_title(literal(names[j]), fontsize=9, loc="left", pad=3)
    if ax is None:
        figure.suptitle(f"Estimates and {100 * (1 - alpha):g}% confidence intervals", fontsize=10)
    add_legend(figure, axes, ax)
    return figure


def plot_curvature(record: Record, ax: Any, terms: Sequence[str] | None) -> Any:
    """Against each regressor, the learner's and the outcome's departures from the line."""
    names, data = record.model.names, record.model.require_data("plot_curvature")
    assert record.fit_data is not None
    if terms is None:
        distinct = [len(np.unique(column)) for column in data.exog.T]
        shown = [j for j, k in enumerate(distinct) if k > 2] or [
            j for j, k in enumerate(distinct) if k > 1
        ]
        if not shown:
            raise OptionError("The model has no regressor to plot against.")
    else:
        shown = _positions(terms, record.model)
    blend = record.fit_data.predictions @ shares(record.learner_weights)
    held = ~np.isnan(blend)
    exog, weights = data.exog[held], data.fit_weights
    effects = data.effects()
    projection = Projection.fit(exog if effects is None else effects.demean(exog), weights, effects)
    curve, resid = (projection.regress(values[held])[1] for values in (blend, data.endog))
    weights = np.ones(len(exog)) if weights is None else weights
    few = uniform(np.arange(len(exog)), 0) < _MAX_POINTS / len(exog)

    figure, axes = panels(ax, len(shown), 2 if len(shown) == 4 else 3, (2.6, 2.2))
    for one, j in zip(axes, shown, strict=True):
        x, bins = exog[:, j], _bins(exog[:, j])
        at, learned, seen = (_means(values, bins, weights) for values in (x, curve, resid))
        one.axhline(0, color="black", linewidth=0.7, linestyle="--")
        one.plot(x[few], curve[few], ".", color=BLUE, alpha=0.2, markersize=3, markeredgewidth=0)
        one.plot(at, learned, color=BLUE, linewidth=1.8, label="Learner (rows and binned means)")
        one.plot(at, seen, "o", color=ORANGE, markersize=3.5, label="Outcome (binned means)")
        # A few wild rows must not flatten the picture.
        inside = np.r_[np.quantile(curve, [0.01, 0.99]), learned, seen, 0]
        margin = 0.08 * np.ptp(inside) or 1
        one.set_ylim(inside.min() - margin, inside.max() + margin)
        low, high = np.quantile(x, [0.005, 0.995])
        if np.ptp(x) > 1.5 * (high - low) > 0:
            one.set_xlim(low - (high - low) / 10, high + (high - low) / 10)
        one.set_xlabel(literal(names[j]), fontsize=9)
    label = literal(f"{record.model.endog_name} less the {'fit' if effects else 'line'}")
    if ax is None:
        figure.supylabel(label, fontsize=9)
    else:
        axes[0].set_ylabel(label, fontsize=8)
    add_legend(figure, axes, ax)
    return figure


def _positions(terms: Sequence[str], model: Description) -> list[int]:
    names, wanted = model.names, [terms] if isinstance(terms, str) else list(terms)
    wanted = [next((name for name in names if is_spelling(t, name)), t) for t in wanted]
    for term in wanted or [""]:
        if term in model.dropped_columns:
            raise OptionError(f"{term} was dropped as collinear. Leave it out of terms.")
        if term not in names:
            advice = suggestion(term, names) or f" They are {listing(map(repr, names), 12)}."
            raise OptionError(f"terms must name coefficients; got {term!r}.{advice}")
    return [names.index(term) for term in wanted]


def _bins(x: Array) -> Array:
    """Bins of about equal count that keep tied values together."""
    count = int(np.clip(np.sqrt(len(x)) / 2, 4, 20))
    edges = np.unique(np.quantile(x, np.arange(1, count) / count, method="nearest"))
    sides = np.searchsorted(edges, x, side="left" if edges[-1] < x.max() else "right")
    return np.unique(sides, return_inverse=True)[1]


def _means(values: Array, bins: Array, weights: Array) -> Array:
    return np.bincount(bins, values * weights) / np.bincount(bins, weights)
