"""How much of the outcome a fit explains."""

from __future__ import annotations

import numpy as np

from .arrays import Array, scale_rows
from .projection import Projection


def r_squared(endog: Array, resid: Array, weights: Array | None, centred: bool = True) -> float:
    """Return 1 - Σ ω resid² / Σ ω (y - ȳ)², with ȳ = 0 unless `centred`. It is NaN if y = ȳ."""
    deviations = endog - np.average(endog, weights=weights) if centred else endog
    total = np.average(deviations**2, weights=weights)
    return float(1 - np.average(resid**2, weights=weights) / total) if total else np.nan


def effective_count(rows: Array, weights: Array | None) -> float:
    """Count the rows in a mask, with those of low weight counting as less than one.

    Rows that were oversampled say little of how often a thing happens among the rest. So a row of
    weight ω counts as min(1, ω / ω̄), where ω̄ = Σ ω² / Σ ω is the population's typical weight.
    """
    if weights is None:
        return float(rows.sum())
    return float(np.minimum(weights[rows] * weights.sum() / (weights @ weights), 1).sum())


def find_constant(exog: Array, projection: Projection) -> tuple[Array | None, int | None]:
    """Find out whether the regressors include a constant, as one column or as a combination.

    Returns
    -------
    coefficients : ndarray of shape (d,), or None
        The coefficients for which ``exog @ coefficients`` is 1 in every row, if there are any.
    column : int or None
        The position of the constant column, if there is one.
    """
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
