"""The tail guard: a floor under the sandwich, from a smooth model of the residual variance.

With heavy tails, the samples that miss the huge outcomes get both a wrong estimate and a small
sandwich. A variance model lets each large residual that was seen speak for all rows like it.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize

from .arrays import Array, scale_rows
from .projection import Projection


def shortfall(projection: Projection, resid: Array, outer: Array) -> Array:
    """What `outer` lacks, direction by direction, of the modelled sum of outer products.

    Adding it gives a matrix that is at least as large as both, in any parametrisation.
    """
    squares = (resid * projection.inflation) ** 2
    if not squares.any():
        return np.zeros_like(outer)
    squares[projection.unit_leverage] = squares.mean()
    unweighted = (
        projection.q if projection.root is None else scale_rows(projection.q, 1 / projection.root)
    )
    scores = scale_rows(projection.q, np.sqrt(log_linear_mean(unweighted, squares)))
    scores = scale_rows(scores, projection.root)
    modelled = scores.T @ scores
    shares, vectors = linalg.eigh(outer, modelled)
    directions = modelled @ vectors
    return (directions * np.maximum(1 - shares, 0)) @ directions.T


def log_linear_mean(exog: Array, values: Array) -> Array:
    """Fitted values of a gamma regression with a log link, and a ridge worth one row."""
    n = len(values)
    u, singular, _ = np.linalg.svd(exog - exog.mean(axis=0), full_matrices=False)
    kept = singular > 1e-9 * np.linalg.norm(exog)
    design = np.column_stack([np.ones(n), u[:, kept] * np.sqrt(n)])
    penalty, target = np.r_[0, np.ones(kept.sum())], values / values.mean()

    def ratios(coef: Array) -> Array:
        return target * np.exp(np.minimum(-(design @ coef), 300))

    def loss(coef: Array) -> tuple[float, Array]:
        ratio = ratios(coef)
        value = ratio.sum() + (design @ coef).sum() + penalty @ coef**2 / 2
        return value / n, (design.T @ (1 - ratio) + penalty * coef) / n

    def hessian(coef: Array) -> Array:
        return (design.T @ scale_rows(design, ratios(coef)) + np.diag(penalty)) / n

    start = np.zeros(design.shape[1])
    found = optimize.minimize(loss, start, jac=True, hess=hessian, method="trust-exact", tol=1e-9)
    # The floor keeps the modelled matrix invertible where a group has no variation at all.
    return values.mean() * np.maximum(np.exp(design @ found.x), 1e-10)
