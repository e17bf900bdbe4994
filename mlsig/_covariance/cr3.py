"""The jackknife over clusters."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, scale_rows
from .._core.groups import GroupRoots, Groups, Ids, Scores
from .._core.projection import LEVERAGE_TOLERANCE, Projection
from .._core.rule import Size
from .cluster import ROLE, Cluster


class CR3(Cluster):
    """s_g = (I - Q_g'Q_g)⁺ Q_g' r_g: how far the estimate moves without cluster g."""

    name, reduces_bias = "CR3", True

    def sums(self, projection: Projection, resid: Array, ids: Ids) -> GroupRoots:
        """The jackknife reads only each cluster's cross-products."""
        both = np.column_stack([projection.q, scale_rows(resid, projection.root)])
        return GroupRoots.of(ids.groups(ROLE), both)

    def scores(self, sums: GroupRoots, size: Size) -> Scores:
        """See `Rule`."""
        return _jackknife(Groups.of(sums.keys), sums.matrix[:, :-1], sums.matrix[:, -1])

    def whole(self, projection: Projection, resid: Array, ids: Ids, size: Size) -> Scores:
        """See `Rule`."""
        q, weighted = self.hat_columns(projection, ids), scale_rows(resid, projection.root)
        scores = _jackknife(ids.groups(ROLE), q, weighted)
        return Scores(scores.values[:, : len(projection.basis)], scores.keys)


def _jackknife(clusters: Groups, q: Array, resid: Array) -> Scores:
    d = q.shape[1]
    q, scores = np.ascontiguousarray(q), np.empty((len(clusters), d, 1))
    for batch, rows in clusters.batches(d):
        part, r = q[rows], resid[rows, None]
        flipped = part.transpose(0, 2, 1)
        # The two forms are equal; take the one with the smaller matrix to invert.
        if rows.shape[1] < d:
            scores[batch] = flipped @ _solve_complement(part @ flipped, r)
        else:
            scores[batch] = _solve_complement(flipped @ part, flipped @ r)
    return Scores(scores[:, :, 0], clusters.keys)


def _solve_complement(hat: Array, right: Array) -> Array:
    """(I - hat)⁺ right, for a stack of matrices with eigenvalues in [0, 1]."""
    rest = np.eye(hat.shape[1]) - hat
    regular = np.trace(hat, axis1=1, axis2=2) < 0.999  # the trace bounds every eigenvalue
    if regular.all():
        return np.linalg.solve(rest, right)
    values, vectors = np.linalg.eigh(rest)
    inverse = np.divide(1, values, out=np.zeros_like(values), where=values > LEVERAGE_TOLERANCE)
    return vectors @ (inverse[:, :, None] * (vectors.transpose(0, 2, 1) @ right))
