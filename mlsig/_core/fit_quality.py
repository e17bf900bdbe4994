"""How much of the outcome a fit explains."""

from __future__ import annotations

import numpy as np

from .arrays import Array, scale_rows
from .projection import Projection


def r_squared(endog: Array, resid: Array, weights: Array | None, centred: bool = True) -> float:
    """One less the weighted share of variation that is left in the residuals."""
    spread = endog - np.average(endog, weights=weights) if centred else endog
    total = np.average(spread**2, weights=weights)
    return float(1 - np.average(resid**2, weights=weights) / total) if total else np.nan


def effective_count(rows: Array, weights: Array | None) -> float:
    """The number of rows in a mask, with those lighter than the population's typical one in part.

    Rows that were oversampled say little of how often a thing happens among the rest.
    """
    if weights is None:
        return float(rows.sum())
    return float(np.minimum(weights[rows] * weights.sum() / (weights @ weights), 1).sum())


def find_constant(exog: Array, projection: Projection) -> tuple[Array | None, int | None]:
    """Coefficients that make a column of ones, if any do, and the constant column, if any."""
    for j in np.flatnonzero(exog[0] == exog[-1]):
        if (exog[:, j] == exog[0, j]).all():
            return np.eye(exog.shape[1])[j] / exog[0, j], int(j)
    coefficients, resid = projection.regress(np.ones(len(exog)))
    if np.abs(resid).max() > 1e-9:
        return None, None
    coefficients[np.abs(coefficients) * np.abs(exog).max(axis=0) < 1e-7] = 0
    return coefficients, None


def squared_deviations(values: Array, weights: Array | None) -> Array:
    """Return each row's weighted squared distance from the weighted mean."""
    return scale_rows((values - np.average(values, weights=weights)) ** 2, weights)
