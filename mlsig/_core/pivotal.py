"""Coefficients that are no longer identified when one cluster, or one period, is left out.

Such a group is pivotal. The fit matches it exactly in some direction, so its score is 0 there, and
no sandwich covariance can see the noise that it adds. The test asks only what the regressors span,
so it does not depend on how they are coded.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .arrays import Array, scale_rows
from .effects import Effects
from .groups import Groups
from .projection import Projection

# A group is pivotal if leaving it out multiplies a classical variance by more than this. A finite
# limit also catches a column that varies elsewhere only by its rounding.
_MAX_INFLATION = 100
_PIVOTAL_SHARE = 1 - 1 / _MAX_INFLATION
# Taking out effects that span groups spreads a pivotal group's direction over other groups. It
# keeps at least the share of those effects' weight that lies outside it. We look at directions with
# half of that share, within these limits.
_SCREENED_SHARES = 0.005, 0.1
_MAX_STEPS = 6


class PivotalGroups(NamedTuple):
    """The groups of one grouping that are pivotal, and the coefficients that rest on each."""

    n_groups: int  # pivotal or not
    unidentified: Array  # (pivotal groups, d): a mask of the coefficients that rest on each
    # If nine groups in ten are pivotal in m directions or more, the model gives each group m
    # effects of its own, such as a dummy and a trend. This marks the groups that have no more.
    has_own_effects_alone: Array

    @property
    def own_effects(self) -> Array:
        """A (d,) mask of the coefficients that rest on such groups."""
        return self.unidentified[self.has_own_effects_alone].sum(axis=0) > 0


def pivotal_groups(projection: Projection, groups: Groups) -> PivotalGroups:
    """Find the groups without which some coefficient's classical variance would explode."""
    loadings = scale_rows(projection.basis, 1 / np.linalg.norm(projection.basis, axis=1))
    # A group's leverages sum to its shares in all directions, so most groups need no closer look.
    leverages = np.bincount(groups.codes, projection.leverage)
    least_shares = np.full(len(groups), _PIVOTAL_SHARE)
    if projection.effects is not None and leverages.max() > _SCREENED_SHARES[0]:
        least_shares = np.clip(_weight_outside(projection.effects, groups) / 2, *_SCREENED_SHARES)
    candidates = np.flatnonzero(leverages > least_shares)
    n_directions = np.zeros(len(groups), dtype=int)
    inflation = np.zeros((len(candidates), len(loadings)))
    for i, group in enumerate(candidates):
        rows = np.flatnonzero(groups.codes == group)
        shares, directions = _shares(projection, rows, least_shares[group])
        is_pivotal = shares > _PIVOTAL_SHARE
        n_directions[group] = is_pivotal.sum()
        remaining = np.maximum(1 - shares[is_pivotal], 1e-10)
        inflation[i] = (loadings @ directions[:, is_pivotal]) ** 2 @ (1 / remaining)
    usual = np.quantile(n_directions, 0.1, method="lower") if len(groups) > 2 else 0
    counts = n_directions[candidates]
    unidentified = inflation[counts > 0] > _MAX_INFLATION
    return PivotalGroups(len(groups), unidentified, counts[counts > 0] <= usual)


def _weight_outside(effects: Effects, groups: Groups) -> Array:
    """Return for each group the least share that others have of any level which it shares."""
    outside = np.ones(len(groups))
    for effect in effects.groups:
        if effect.is_constant_within(groups.codes):
            continue
        cells = Groups.of(effect.codes.astype(np.int64) * len(groups) + groups.codes)
        level, group = np.divmod(cells.keys, len(groups))
        inside = np.bincount(cells.codes, effects.weights)
        shares = 1 - inside / np.bincount(level, inside)[level]
        np.minimum.at(outside, group[shares > 0], shares[shares > 0])
    return outside


def _shares(projection: Projection, rows: Array, least_share: float) -> tuple[Array, Array]:
    """Return the shares of the information on the coefficients that go with a group's rows.

    Let Q be those rows of `projection.q`, and M their block of the matrix that takes out any
    effects. Without the rows, the Gram matrix falls from I to I - Q'M⁺Q. The shares are the
    eigenvalues of Q'M⁺Q.

    M is too large to form. But for any columns U on the rows, Q'U (U'MU)⁺ U'Q is a lower bound. It
    is tight once U spans the patterns that the model fits exactly, which the eigenvectors of QQ'
    nearly are. Each step adds to U what the model misses of its latest columns.

    Returns
    -------
    shares : ndarray of shape (k,)
        Directions with less than `least_share` in Q'Q are left out.
    directions : ndarray of shape (d, k)
        Orthonormal columns, in the coordinates of `projection.basis`.
    """
    q, effects = projection.q[rows], projection.effects
    shares, directions = _principal(q, least_share)
    if effects is None or not len(shares):
        return shares, directions
    root = np.ones(len(projection.q)) if projection.root is None else projection.root
    latest = q @ directions / np.sqrt(shares)
    patterns = demeaned = np.empty((len(rows), 0))  # U and MU
    for _ in range(_MAX_STEPS):
        on_all_rows = np.zeros((len(root), latest.shape[1]))
        on_all_rows[rows] = scale_rows(latest, 1 / root[rows])
        latest_demeaned = scale_rows(effects.demean(on_all_rows)[rows], root[rows])
        patterns, demeaned = np.hstack([patterns, latest]), np.hstack([demeaned, latest_demeaned])
        values, vectors = linalg.eigh(patterns.T @ demeaned)
        whitening = vectors[:, values > 1e-6] / np.sqrt(values[values > 1e-6])
        shares, directions = _principal(whitening.T @ (patterns.T @ q), 0.5)
        missed = latest_demeaned - q @ (q.T @ latest)
        sizes, latest = _principal((missed - patterns @ (patterns.T @ missed)).T, 1e-12)
        if not len(shares) or not len(sizes):
            break
    return shares, directions


def _principal(matrix: Array, least: float) -> tuple[Array, Array]:
    """Return the eigenvalues of matrix' matrix above `least`, and their vectors as columns."""
    if len(matrix) > matrix.shape[1]:
        values, vectors = np.linalg.eigh(matrix.T @ matrix)
    else:
        _, singular_values, transposed = np.linalg.svd(matrix, full_matrices=False)
        values, vectors = singular_values**2, transposed.T
    return values[values > least], vectors[:, values > least]
