"""Adjusting one focus for its controls.

The model is y = θ'd + g(w) + e, for the focus d and the controls w. With logit and Poisson, y is
the working outcome and all steps have the working weights. `docs/method.md` gives the reasons.

1. Choose terms in w for each column of d, and then for y, and add them to the formula's regression.
2. Cross-fit the learners on w, for each column of d, and for y - θ'd at that regression's θ.
3. Blend what the learners find beyond the regression, into one curve for each of those targets.
4. Add the curves to the regression.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, scale_rows
from ..._core.crossfit import best_weights
from ..._core.projection import Projection
from ..._fit.context import FitContext
from ...exceptions import DataError
from .reading import Focus
from .regression import Regression, independent_columns
from .terms import TermSearch

# Takes (n, m) inputs, (n, t) targets and any (n,) weights, and returns the out-of-fold predictions
# of shape (n, t, learners). The last learner is the linear one.
CrossFit = Callable[[Array, Array, Array | None], Array]


@dataclass(frozen=True)
class Adjustment:
    """One focus, before and after its controls were made flexible."""

    focus: Focus
    positions: list[int]  # of its p columns among the model's
    as_written: Regression
    flexible: Regression
    targets: Array  # (n, p + 1): what the learners learned, with the outcome last
    predictions: Array  # (n, p + 1, learners)
    weights: Array  # (p + 1, learners), of the learners in each curve


def adjust(context: FitContext, focus: Focus, cross_fit: CrossFit) -> Adjustment:
    """Take the four steps above. With only linear learners, they add nothing to the formula."""
    model, sample = context.model, context.sample
    is_focus = np.isin(sample.names, focus.names)
    controls, columns = sample.exog[:, ~is_focus], sample.exog[:, is_focus]
    as_written = Regression.of(model, context.labeled_fit.rule, controls, columns)
    inputs = focus.inputs(len(sample.endog))
    linear_terms = np.column_stack([np.ones(len(inputs)), inputs])
    _require_own_variation(as_written, linear_terms, focus)

    regression = as_written
    if not all(learner.is_linear for learner in context.learners):
        regression = _with_terms(regression.with_controls(linear_terms), inputs)
    targets = np.column_stack([regression.focus_less_effects(), regression.outcome_less_focus()])
    projection = regression.on_controls
    predictions = cross_fit(
        inputs, targets, None if projection.root is None else projection.root**2
    )
    by_target = zip(predictions.transpose(1, 0, 2), targets.T, strict=True)
    weights, curves = zip(*(_blend(projection, *pair) for pair in by_target), strict=True)
    flexible = regression.with_controls(np.column_stack(curves))
    positions = np.flatnonzero(is_focus).tolist()
    return Adjustment(
        focus, positions, as_written, flexible, targets, predictions, np.array(weights)
    )


def _require_own_variation(regression: Regression, linear_terms: Array, focus: Focus) -> None:
    """Refuse a focus that is a linear function of its controls, which the formula may hide."""
    adding = linear_terms[:, independent_columns(regression.on_controls, linear_terms)]
    if len(independent_columns(regression.working[0], adding)) < adding.shape[1]:
        raise DataError(
            f"The terms of {focus.label} are collinear with a constant and the controls, so their "
            "coefficients cannot be told from the controls' shape. Drop a control that repeats "
            "them. Keep the intercept, and write an interaction with its main effects, as in a * b."
        )


def _with_terms(regression: Regression, inputs: Array) -> Regression:
    search = TermSearch(inputs, regression.fit)
    for j in range(regression.focus.shape[1]):
        projection, target = regression.on_controls, regression.focus_less_effects()[:, j]
        terms = search.choose(projection, target, projection.regress(target)[1])
        regression = regression.with_controls(terms)
    projection, resid = regression.working
    return regression.with_controls(
        search.choose(projection, regression.outcome_less_focus(), resid)
    )


def _blend(projection: Projection, predictions: Array, target: Array) -> tuple[Array, Array]:
    """Return the learners' nonnegative weights, and their (n,) curve that best fits a target.

    The fit is of what `projection` leaves of the target and of the (n, learners) `predictions`, so
    a learner gets no credit for the terms.
    """
    resid = projection.regress(np.column_stack([predictions, target]))[1]
    weighted = scale_rows(resid, projection.root)
    rounding = 1e-7 * np.linalg.norm(scale_rows(target - target.mean(), projection.root))
    # Each fold has other slopes, whose differences reflect the held-out rows' own noise. They are
    # all that is left of the linear learner, and each learner has some multiple of them.
    fold_noise = weighted[:, -2]
    if np.linalg.norm(fold_noise) > rounding:
        multiples = fold_noise @ weighted[:, :-1] / (fold_noise @ fold_noise)
        resid[:, :-1] -= np.outer(resid[:, -2], multiples)
    *candidates, left = scale_rows(resid, projection.root).T
    usable = (np.linalg.norm(candidates, axis=1) > rounding) & (np.linalg.norm(left) > rounding)
    weights = best_weights([*np.array(candidates)[usable], left], usable)
    return weights, resid[:, :-1] @ weights
