"""Sums and jackknife terms by cluster."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .blocks import Array
from .projection import LEVERAGE_TOLERANCE

_BATCH = 1 << 20  # numbers per batch of equally sized clusters


@dataclass(frozen=True)
class ClusterSums:
    """A row of sums per cluster. Adding two joins the clusters that they share."""

    keys: Array  # (G,), sorted
    values: Array  # (G, m)

    @classmethod
    def of(cls, keys: Array, values: Array) -> ClusterSums:
        """Sum rows by key."""
        return Clusters.of(keys).sum(values)

    def __add__(self, other: ClusterSums) -> ClusterSums:
        return self.of(np.r_[self.keys, other.keys], np.vstack([self.values, other.values]))


@dataclass(frozen=True)
class Clusters:
    """The cluster of each row."""

    keys: Array  # (G,), sorted
    codes: Array  # (n,), positions in `keys`

    @classmethod
    def of(cls, keys: Array) -> Clusters:
        """Group rows by key."""
        return cls(*np.unique(keys, return_inverse=True))

    def sum(self, values: Array) -> ClusterSums:
        """Sum the rows of each cluster."""
        sums = [np.bincount(self.codes, column, len(self.keys)) for column in values.T]
        return ClusterSums(self.keys, np.array(sums).T)

    def batches(self, width: int) -> Iterator[tuple[Array, Array]]:
        """Yield (clusters, their rows) for clusters of one size, for stacked linear algebra."""
        order = np.argsort(self.codes, kind="stable")
        sizes = np.bincount(self.codes)
        starts = np.cumsum(sizes) - sizes
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            step = max(1, _BATCH // (size * width))
            for first in range(0, len(alike), step):
                batch = alike[first : first + step]
                yield batch, order[starts[batch, None] + np.arange(size)]

    def jackknife(self, q: Array, resid: Array) -> list[ClusterSums]:
        """(I - Q_g'Q_g)^+ Q_g' r_g per cluster, for each column r of weighted residuals."""
        d = q.shape[1]
        q, terms = np.ascontiguousarray(q), np.empty((len(self.keys), d, resid.shape[1]))
        for batch, rows in self.batches(d):
            part, r = q[rows], resid[rows]
            flipped = part.transpose(0, 2, 1)
            # The two forms are equal; take the one with the smaller matrix to invert.
            if rows.shape[1] < d:
                terms[batch] = flipped @ _solve_complement(part @ flipped, r)
            else:
                terms[batch] = _solve_complement(flipped @ part, flipped @ r)
        return [ClusterSums(self.keys, terms[:, :, j]) for j in range(resid.shape[1])]


def _solve_complement(hat: Array, right: Array) -> Array:
    """(I - hat)^+ right, for a stack of matrices with eigenvalues in [0, 1]."""
    rest = np.eye(hat.shape[1]) - hat
    regular = np.trace(hat, axis1=1, axis2=2) < 0.999  # the trace bounds every eigenvalue
    if regular.all():
        return np.linalg.solve(rest, right)
    values, vectors = np.linalg.eigh(rest)
    inverse = np.divide(1, values, out=np.zeros_like(values), where=values > LEVERAGE_TOLERANCE)
    return vectors @ (inverse[:, :, None] * (vectors.transpose(0, 2, 1) @ right))


@dataclass(frozen=True)
class ClusterRoots:
    """Rows [q, r] by cluster, a long cluster replaced by its triangular QR factor.

    That keeps the cross-products, which are all that the jackknife reads, in no more room than
    either the rows or a Gram matrix per cluster would take.
    """

    keys: Array  # (n,)
    rows: Array  # (n, d + 1)

    @classmethod
    def of(cls, keys: Array, rows: Array) -> ClusterRoots:
        """Compress rows."""
        clusters, width = Clusters.of(keys), rows.shape[1]
        kept_keys, kept_rows = [], []
        for batch, members in clusters.batches(width):
            part = rows[members]
            if part.shape[1] > width:
                part = np.asarray(np.linalg.qr(part, mode="r"))
            kept_keys.append(np.repeat(clusters.keys[batch], part.shape[1]))
            kept_rows.append(part.reshape(-1, width))
        return cls(np.concatenate(kept_keys), np.vstack(kept_rows))

    def __add__(self, other: ClusterRoots) -> ClusterRoots:
        return self.of(np.r_[self.keys, other.keys], np.vstack([self.rows, other.rows]))

    def jackknife(self) -> ClusterSums:
        """The CR3 term of each cluster."""
        return Clusters.of(self.keys).jackknife(self.rows[:, :-1], self.rows[:, -1:])[0]
