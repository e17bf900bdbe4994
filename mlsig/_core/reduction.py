"""Bell and McCaffrey's bias reduction, which CR2 and `DesignSpread` both use.

As in clubSandwich, the working model is independent errors of equal variance, whatever the
weights. Write the hat matrix as H = U V', where U is the regressors in orthonormal coordinates, and
V is U times the weights. Row i of V is then that row's influence p_i on the coefficients, in those
coordinates. Cluster g's residuals have the covariance::

    B_g = I - U_g V_g' - V_g U_g' + U_g (V'V) U_g'

which is I - U_g U_g' without weights, where V = U. Only each cluster's cross-products matter, so
its rows may be those of a `GroupRoots`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import Array, scale_rows
from .groups import Groups
from .projection import LEVERAGE_TOLERANCE


class Adjusted(NamedTuple):
    """The influence V of the rows, after each cluster's adjustment."""

    adjusted_influence: Array  # (n, d), B_g^(-1/2) V_g, with a pseudo-inverse if B_g is singular
    retained_influence: Array  # (n, d), the projection of V_g on the range of B_g
    unadjusted_mean: Array  # (d, d), Σ V_g' B_g V_g, the mean of the unadjusted covariance


def hat_factors(q: Array, root: Array | None) -> Array:
    """Return [U, V] from the `q` and `root` of a projection, or U alone if it has no weights."""
    return q if root is None else np.hstack([scale_rows(q, 1 / root), scale_rows(q, root)])


def middle_matrix(factors: Array, weighted: bool) -> Array:
    """Return the J for which (I - H)(I - H)' = I + F J F', where F is the `hat_factors`."""
    if not weighted:
        return -np.eye(factors.shape[1])
    influence = factors[:, factors.shape[1] // 2 :]
    minus_identity = -np.eye(influence.shape[1])
    return np.block(
        [[influence.T @ influence, minus_identity], [minus_identity, 0 * minus_identity]]
    )


def adjust_clusters(clusters: Groups, factors: Array, weighted: bool, d: int) -> Adjusted:
    """Compute B_g^(-1/2) V_g for every cluster, from the eigendecomposition of B_g.

    Parameters
    ----------
    clusters : Groups
        The cluster of each row of `factors`.
    factors : ndarray of shape (n, width)
        The `hat_factors`: [U, V] if `weighted`, and otherwise U.
    d : int
        The number of regressors. Only V's first d columns are adjusted, since any others belong
        to fixed effects.
    """
    start = factors.shape[1] // 2 if weighted else 0  # V's first column
    middle = middle_matrix(factors, weighted)
    adjusted, retained = np.empty((2, len(factors), d))
    unadjusted_mean = np.zeros((d, d))
    for _, rows in clusters.batches(factors.shape[1]):
        size = rows.shape[1]
        stack = factors[rows]  # (clusters, size, width)
        times_middle = stack @ middle if weighted else -stack
        resid_cov = np.eye(size) + times_middle @ stack.transpose(0, 2, 1)  # B_g
        if size == 1:
            values, vectors = resid_cov[:, 0], np.ones_like(resid_cov)
        else:
            values, vectors = np.linalg.eigh(resid_cov)
        nonzero = (values > LEVERAGE_TOLERANCE)[:, :, None]
        # V_g in the coordinates of the eigenvectors, without those whose eigenvalue is 0.
        rotated = nonzero * (vectors.transpose(0, 2, 1) @ stack[:, :, start : start + d])
        retained[rows] = vectors @ rotated
        adjusted[rows] = vectors @ (rotated / np.sqrt(np.where(nonzero, values[:, :, None], 1)))
        shrunk = (rotated * np.sqrt(np.abs(values))[:, :, None]).reshape(-1, d)
        unadjusted_mean += shrunk.T @ shrunk
    return Adjusted(adjusted, retained, unadjusted_mean)
