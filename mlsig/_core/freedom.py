"""Degrees of freedom for any set of constraints, from how unsteady the covariance is along them.

Each source treats the covariance of q constraints as Wishart, and matches its total variance:
with its mean made the identity, df = q (q + 1) / Σ var(element). For q = 1 that is Satterthwaite's.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg, sparse

from .arrays import Array
from .groups import GroupRoots, Groups
from .projection import Projection
from .reduction import adjusted, hat_factors, middle

_WORK = 4e9  # multiplications; past this, pairs of different clusters are left out


@dataclass(frozen=True)
class ScoreSpread:
    """From the terms themselves: df = q (q + 1) / (Σ u² - q / m), with u = s' V⁻¹ s."""

    # All m of them, or all but some that are too small to matter.
    scores: Array = field(metadata={"saved_as": "terms"})
    outer: Array  # of all
    count: int

    @classmethod
    def of(cls, terms: Array) -> ScoreSpread:
        """When all are at hand."""
        return cls(terms, terms.T @ terms, len(terms))

    def variance(self, directions: Array) -> float:
        """The total variance along orthonormal columns."""
        whiten = _whitener(directions.T @ self.outer @ directions, np.trace(self.outer))
        whitened = self.scores @ (directions @ whiten)
        u = np.einsum("ij,ij->i", whitened, whitened)
        return float(u @ u - whiten.shape[1] / self.count)


@dataclass(frozen=True)
class DesignSpread:
    """From the design alone, for CR2 or HC2 under normal errors: clubSandwich's HTZ.

    With t_g the rows of `pulls` in cluster g, and L_g = factors_g' t_g, the terms of clusters g
    and h have the covariance P = L_g' J L_h, plus t_g' t_g if g = h. The total variance is the sum
    of tr(P)² + tr(P²) over all pairs.
    """

    codes: Array  # the cluster of each row below
    pulls: Array
    kept: Array  # P for g = h is the Gram matrix of these
    factors: Array
    middle: Array
    expected: Array | None  # the mean of a covariance that is not bias-reduced

    @classmethod
    def of(cls, projection: Projection, clusters: Groups | None, reduced: bool) -> DesignSpread:
        """Without clusters, each row is one. `reduced`: the covariance is bias-reduced."""
        n, d = projection.q.shape
        weighted, wide = projection.root is not None, None
        if clusters is not None:
            wide = projection.beside_effects(clusters, even=True)
        factors = hat_factors(projection.q if wide is None else wide, projection.root)
        if clusters is None:
            clusters = Groups(np.arange(n), np.arange(n))
        else:
            roots = GroupRoots.of(clusters, factors)
            clusters, factors = Groups.of(roots.keys), roots.matrix
        pulls, kept, plain = adjusted(clusters, factors, weighted, d)
        expected = None if reduced else plain * len(clusters) / (len(clusters) - 1)
        return cls(clusters.codes, pulls, kept, factors, middle(factors, weighted), expected)

    def variance(self, directions: Array) -> float:
        """The total variance along orthonormal columns."""
        kept = self.kept @ directions
        whiten = _whitener(kept.T @ kept, np.einsum("ij,ij", self.kept, self.kept))
        if not (q := whiten.shape[1]):
            return 0.0
        directions = directions @ whiten
        total = self._total(kept @ whiten, self.pulls @ directions)
        if self.expected is None or q == 1:
            return total
        # A covariance that runs low inflates a joint test by more than these degrees of freedom
        # allow for. They are scaled by the least share of a variance that it finds, down to q.
        share = np.clip(linalg.eigvalsh(directions.T @ self.expected @ directions)[0], 1e-9, 1)
        return float(np.clip(q + 1, total, total / share))

    def _total(self, kept: Array, pulls: Array) -> float:
        count, width, q = int(self.codes.max()) + 1, self.factors.shape[1], kept.shape[1]
        if count * width * q * q * min(count, width) > _WORK:
            total = 0.0
            for _, rows in Groups(np.arange(count), self.codes).batches(q):
                part = kept[rows]
                flipped = part.transpose(0, 2, 1)
                total += _moments(part @ flipped if rows.shape[1] < q else flipped @ part)
            return total

        def crossed(left: Array, right: Array) -> Array:
            """(q, G, columns): each column of `left` times `right`, summed by cluster."""
            at = np.arange(len(right) + 1)
            return np.array([sparse.csc_array((t, self.codes, at)) @ right for t in left.T])

        loads = crossed(pulls, self.factors)
        mixed = loads @ self.middle
        pairs = _all_pairs(loads, mixed) - _moments(np.einsum("sga,tga->gst", loads, mixed))
        return _moments(crossed(kept, kept).transpose(1, 0, 2)) + max(pairs, 0.0)


def _moments(stack: Array) -> float:
    """Σ tr(P)² + tr(P²) over symmetric matrices."""
    return float((np.einsum("gss->g", stack) ** 2).sum() + np.einsum("gst,gst", stack, stack))


def _all_pairs(loads: Array, mixed: Array) -> float:
    """The same over all P[g, h][s, t] = loads[s, g] · mixed[t, h], by the cheaper of two orders."""
    q, count, width = loads.shape
    if count < width:
        traces = sum(left @ right.T for left, right in zip(loads, mixed, strict=True))
        rows = (loads[s] @ mixed.transpose(0, 2, 1) for s in range(q))
        return float(np.sum(traces**2) + sum(np.einsum("tgh,thg", row, row) for row in rows))
    total = 0.0
    for s in range(q):
        left, right = loads[s].T @ loads, mixed[s].T @ mixed
        total += np.einsum("tab,tab", left, right) + np.einsum("tab,tba", left, right)
    return float(total)


def _whitener(outer: Array, scale: float) -> Array:
    """W with W' outer W = I, without the directions that hold only rounding error."""
    values, vectors = linalg.eigh(outer)
    kept = values > 1e-14 * scale
    return vectors[:, kept] / np.sqrt(values[kept])


@dataclass(frozen=True)
class Freedom:
    """The least degrees of freedom that any of some sources gives."""

    basis: Array  # of the coordinates that the sources use
    sources: list[ScoreSpread | DesignSpread] | None  # None once the rows are dropped
    most: float = np.inf
    penalty: float = 0.0  # added to 1 / df
    coefficients: Array | None = None  # the df of each, once worked out
    known: tuple[tuple[Array, float], ...] = ()  # further constraints, and theirs

    def df(self, constraints: Array) -> float | None:
        """For the rows of a matrix, jointly. None if that needs rows which were dropped."""
        involved = np.flatnonzero(constraints.any(axis=0))
        if len(involved) == 1 and self.coefficients is not None:
            return float(self.coefficients[involved[0]])
        for matrix, df in self.known:
            if np.array_equal(matrix, constraints):
                return df
        if self.sources is None:
            return None
        mapped = constraints @ self.basis
        norms = np.linalg.norm(mapped, axis=1)
        if not norms.any():
            return self.most
        directions = linalg.orth((mapped[norms > 0] / norms[norms > 0, None]).T, rcond=1e-13)
        q, variance = directions.shape[1], max(one.variance(directions) for one in self.sources)
        inverse = max(variance / (q * (q + 1)), 0) + self.penalty
        return min(1 / inverse if inverse else np.inf, self.most)

    def knowing(self, constraints: list[Array]) -> Freedom:
        """Work out each coefficient's, and these, so that they outlive the rows."""
        found = replace(
            self, coefficients=np.array([self.df(r[None]) for r in np.eye(len(self.basis))])
        )
        for matrix in constraints:
            if (df := found.df(matrix)) is not None:
                found = replace(found, known=(*found.known, (matrix, float(df))))
        return found

    def without_rows(self) -> Freedom:
        """Keep only what was worked out."""
        return replace(self, sources=None)
