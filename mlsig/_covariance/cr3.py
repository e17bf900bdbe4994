"""The jackknife over clusters."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, scale_rows
from .._core.groups import GroupRoots, Groups, Ids, Scores
from .._core.projection import LEVERAGE_TOLERANCE, Projection
from .._core.rule import Size
from .cluster import ROLE, Cluster


class CR3(Cluster):
    """A cluster's score is how far the estimate moves when that cluster is left out.

    It is (I - Q_g'Q_g)⁺ Q_g' r_g, where Q_g is cluster g's rows of `Projection.q`, and r_g is its
    residuals times the square roots of their weights.
    """

    name = "CR3"
    reduces_bias = True

    def sums(self, projection: Projection, resid: Array, ids: Ids) -> GroupRoots:
        """Return each cluster's cross-products, which are all that the jackknife needs."""
        q_and_resid = np.column_stack([projection.q, scale_rows(resid, projection.root)])
        return GroupRoots.of(ids.groups(ROLE), q_and_resid)

    def scores(self, sums: GroupRoots, size: Size) -> Scores:
        """Return the (G, d) jackknife scores, which need no small-sample factor."""
        return _jackknife(Groups.of(sums.keys), sums.matrix[:, :-1], sums.matrix[:, -1])

    def scores_of_block(self, projection: Projection, resid: Array, ids: Ids, size: Size) -> Scores:
        """Return the scores of a single block, with any fixed effects in the hat matrix."""
        q = self.hat_columns(projection, ids)
        scores = _jackknife(ids.groups(ROLE), q, scale_rows(resid, projection.root))
        return Scores(scores.values[:, : len(projection.basis)], scores.keys)


def _jackknife(clusters: Groups, q: Array, resid: Array) -> Scores:
    """Return (I - Q_g'Q_g)⁺ Q_g' r_g by cluster, from (n, d) `q` and (n,) weighted residuals."""
    d = q.shape[1]
    q = np.ascontiguousarray(q)
    scores = np.empty((len(clusters), d, 1))
    for batch, rows in clusters.batches(d):
        q_stack, resid_stack = q[rows], resid[rows, None]
        transposed = q_stack.transpose(0, 2, 1)
        # The two forms are equal; take the one with the smaller matrix to invert.
        if rows.shape[1] < d:
            scores[batch] = transposed @ _solve_complement(q_stack @ transposed, resid_stack)
        else:
            scores[batch] = _solve_complement(transposed @ q_stack, transposed @ resid_stack)
    return Scores(scores[:, :, 0], clusters.keys)


def _solve_complement(hat: Array, right: Array) -> Array:
    """Return (I - hat)⁺ right, for a stack of symmetric matrices with eigenvalues in [0, 1]."""
    complement = np.eye(hat.shape[1]) - hat
    invertible = np.trace(hat, axis1=1, axis2=2) < 0.999  # the trace bounds every eigenvalue
    if invertible.all():
        return np.linalg.solve(complement, right)
    values, vectors = np.linalg.eigh(complement)
    inverse = np.divide(1, values, out=np.zeros_like(values), where=values > LEVERAGE_TOLERANCE)
    return vectors @ (inverse[:, :, None] * (vectors.transpose(0, 2, 1) @ right))
