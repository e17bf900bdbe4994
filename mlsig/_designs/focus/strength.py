"""How much the controls explain, and how much an omitted confounder would have to."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.projection import Projection
from ..._fit.context import FitContext
from ..._formula.design import by_term
from ..._messages import Note
from ...exceptions import InferenceWarning
from .adjustment import Adjustment
from .regression import Regression

_NEARLY_DETERMINED = 0.1  # the least share of the focus's variance that the controls may leave


def strength_of(context: FitContext, adjustment: Adjustment) -> pd.DataFrame:
    """Return a row of `FocusSection.strength` for each coefficient of a focus."""
    focus_r2, outcome_r2 = _explained(context, adjustment.flexible)
    focus_r2[[*adjustment.flexible.determined]] = 1
    written_focus_r2, written_outcome_r2 = _explained(context, adjustment.as_written)
    columns = {
        "focus_r2": focus_r2,
        "outcome_r2": outcome_r2,
        "robustness_value": _robustness_values(context, adjustment.flexible),
        "focus_r2_as_written": written_focus_r2,
        "outcome_r2_as_written": written_outcome_r2,
    }
    return pd.DataFrame(columns, [context.sample.names[j] for j in adjustment.positions])


def _explained(context: FitContext, regression: Regression) -> tuple[Array, float]:
    """Return the adjusted R-squared of the (p,) focus and of the outcome on the controls alone.

    With absorbed effects, both are of the variation within them.
    """
    model, weights = regression.model, context.sample.selection.fit_weights
    on_controls = model.projection.first(regression.k)
    outcome_resid = on_controls.regress(context.sample.endog)[1]
    if regression.k and not context.description.kind.is_least_squares:
        without_focus = model.with_exog(regression.controls)
        fit = without_focus.fit(regression.fit.rule)
        outcome_resid = without_focus.response_residuals(fit, fit.resid)
    resid = np.column_stack([on_controls.regress(regression.focus)[1], outcome_resid])
    left = np.average(resid**2, axis=0, weights=weights) / on_controls.df_resid
    values = np.column_stack([regression.focus, context.sample.endog])
    shares = 1 - left / _total_variances(values, on_controls, weights)
    return shares[:-1], float(shares[-1])


def _total_variances(values: Array, projection: Projection, weights: Array | None) -> Array:
    """Return each column's mean square within any effects, over its degrees of freedom."""
    effects = projection.effects
    centred, df = values - np.average(values, axis=0, weights=weights), len(values) - 1
    if effects is not None:
        centred, df = effects.demean(values), len(values) - effects.rank
    return np.average(centred**2, axis=0, weights=weights) / df


def _robustness_values(context: FitContext, regression: Regression) -> Array:
    """Return Cinelli and Hazlett's (2020) value for each coefficient, if the fit is least squares.

    It is (√(f⁴ + 4f²) - f²) / 2 for f = |t| / √df. That t is the classical one, which here only
    measures a partial R-squared, and tests nothing.
    """
    fit, last = regression.fit, slice(regression.k, None)
    if not context.description.kind.is_least_squares:
        return np.full(len(fit.params[last]), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        f_squared = (fit.params**2 / fit.classical().variances)[last] / fit.projection.df_resid
        return 2 / (1 + np.sqrt(1 + 4 / f_squared))  # the same, and precise for large f


def determination_notes(
    context: FitContext, adjustment: Adjustment, strength: pd.DataFrame
) -> list[Note]:
    """Warn of columns of the focus that the controls leave almost no variation of their own."""
    left = 1 - strength["focus_r2"]
    # A control explains much of its own interaction with the focus, and that does no harm.
    is_interaction = strength.index.isin(adjustment.focus.interactions)
    left[is_interaction] /= 1 - strength["focus_r2_as_written"][is_interaction]
    if not (names := list(left.index[left < _NEARLY_DETERMINED])):
        return []
    text = (
        f"The controls nearly determine {by_term(names, context.description.design_spec)}: they "
        f"leave {left.min():.1%} of the variance. The estimate then rests on the learners' errors, "
        "and its test can reject too often. Drop a control that repeats the focus or follows from "
        "it. Write a column that was computed from another as a term of that one, as in "
        "I(age**2), and absorb unit and period effects, as in 'y ~ x | unit + year'."
    )
    reason = "the controls nearly determine the regressor"
    return [Note(text, InferenceWarning, reason, names, ours_only=True)]
