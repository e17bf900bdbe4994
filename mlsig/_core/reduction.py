"""Bell and McCaffrey's bias reduction, on which CR2 and the design's degrees of freedom rest.

As in clubSandwich, the working model is independent errors of equal variance, whatever the
weights. With H = U V' the hat matrix, cluster g's residuals then have the covariance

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
    """V, cluster by cluster."""

    pulls: Array  # B_g^(-1/2) V_g
    kept: Array  # the part of V_g that B_g does not annul
    plain: Array  # Σ V_g' B_g V_g: the mean of the covariance that is not adjusted


def hat_factors(q: Array, root: Array | None) -> Array:
    """[U, V], or U alone without weights."""
    return q if root is None else np.hstack([scale_rows(q, 1 / root), scale_rows(q, root)])


def middle(factors: Array, weighted: bool) -> Array:
    """J such that (I - H)(I - H)' = I + factors J factors'."""
    if not weighted:
        return -np.eye(factors.shape[1])
    v = factors[:, factors.shape[1] // 2 :]
    minus = -np.eye(v.shape[1])
    return np.block([[v.T @ v, minus], [minus, 0 * minus]])


def adjusted(clusters: Groups, factors: Array, weighted: bool, d: int) -> Adjusted:
    """Adjust V's first d columns."""
    start = factors.shape[1] // 2 if weighted else 0
    pulls, kept = np.empty((2, len(factors), d))
    inner, plain = middle(factors, weighted), np.zeros((d, d))
    for _, rows in clusters.batches(factors.shape[1]):
        part = factors[rows]
        mixed = part @ inner if weighted else -part
        spread = np.eye(rows.shape[1]) + mixed @ part.transpose(0, 2, 1)
        single = rows.shape[1] == 1
        values, vectors = (spread[:, 0], np.ones_like(spread)) if single else np.linalg.eigh(spread)
        regular = (values > LEVERAGE_TOLERANCE)[:, :, None]
        along = regular * (vectors.transpose(0, 2, 1) @ part[:, :, start : start + d])
        kept[rows] = vectors @ along
        pulls[rows] = vectors @ (along / np.sqrt(np.where(regular, values[:, :, None], 1)))
        shrunk = (along * np.sqrt(np.abs(values))[:, :, None]).reshape(-1, d)
        plain += shrunk.T @ shrunk
    return Adjusted(pulls, kept, plain)
