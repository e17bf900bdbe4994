"""The tail guard: a floor under the sandwich, from a smooth model of the residual variance.

With heavy tails, the samples that miss the huge outcomes get both a wrong estimate and a small
sandwich. A variance model lets each large residual in the sample raise the variance of similar
rows.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize

from .arrays import Array, scale_rows
from .projection import Projection


def variance_shortfall(projection: Projection, resid: Array, outer: Array) -> Array:
    """Return what a sandwich lacks, direction by direction, of a modelled covariance.

    The squared leave-one-out residuals (r_i / (1 - h_i))² are smoothed into variances v_i, which
    give the modelled covariance M = Σ p_i p_i' v_i. See `Projection` for p and h. In coordinates
    where M is the identity and `outer` is diagonal, the shortfall is max(0, 1 - outer).

    Parameters
    ----------
    resid : ndarray of shape (n,)
        The residuals r.
    outer : ndarray of shape (d, d)
        The sum of outer products of their scores, in the coordinates of `projection.basis`.

    Returns
    -------
    ndarray of shape (d, d)
        Added to `outer`, it gives a matrix that is at least as large as both `outer` and M, in any
        parametrisation.
    """
    squares = (resid * projection.inflation) ** 2
    if not squares.any():
        return np.zeros_like(outer)
    squares[projection.unit_leverage] = squares.mean()
    whitened_exog = projection.q
    if projection.root is not None:
        whitened_exog = scale_rows(projection.q, 1 / projection.root)
    scores = scale_rows(projection.q, np.sqrt(log_linear_mean(whitened_exog, squares)))
    scores = scale_rows(scores, projection.root)
    modelled = scores.T @ scores
    ratios, vectors = linalg.eigh(outer, modelled)
    directions = modelled @ vectors
    return (directions * np.maximum(1 - ratios, 0)) @ directions.T


def log_linear_mean(exog: Array, values: Array) -> Array:
    """Return the fitted values of a gamma regression with a log link and a ridge worth one row.

    The (n, d) `exog` is centred, whitened and given an intercept, which makes z. With t the (n,)
    `values` over their mean, the coefficients b minimise::

        Σ (t_i exp(-z_i'b) + z_i'b) + |slopes of b|² / 2
    """
    n = len(values)
    left_vectors, singular, _ = np.linalg.svd(exog - exog.mean(axis=0), full_matrices=False)
    kept = singular > 1e-9 * np.linalg.norm(exog)
    regressors = np.column_stack([np.ones(n), left_vectors[:, kept] * np.sqrt(n)])
    penalty = np.r_[0, np.ones(kept.sum())]
    target = values / values.mean()

    def ratios(coef: Array) -> Array:
        return target * np.exp(np.minimum(-(regressors @ coef), 300))

    def loss(coef: Array) -> tuple[float, Array]:
        ratio = ratios(coef)
        value = ratio.sum() + (regressors @ coef).sum() + penalty @ coef**2 / 2
        return value / n, (regressors.T @ (1 - ratio) + penalty * coef) / n

    def hessian(coef: Array) -> Array:
        return (regressors.T @ scale_rows(regressors, ratios(coef)) + np.diag(penalty)) / n

    start = np.zeros(regressors.shape[1])
    solution = optimize.minimize(
        loss, start, jac=True, hess=hessian, method="trust-exact", tol=1e-9
    )
    # The floor keeps the modelled matrix invertible where a group has no variation at all.
    return values.mean() * np.maximum(np.exp(regressors @ solution.x), 1e-10)
