"""Degrees of freedom for any constraints, from how much their estimated covariance would vary.

The estimated covariance of q constraints is treated as Wishart, and matched in its total variance.
That is the sum of the variances of its elements, once its mean has been made the identity::

    df = q (q + 1) / total variance

For q = 1 this is Satterthwaite's. There are two sources of the total variance: `ScoreSpread`
estimates it from the scores, and `DesignSpread` derives it from the design matrix.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg, sparse

from .arrays import Array
from .groups import GroupRoots, Groups
from .projection import Projection
from .reduction import adjust_clusters, hat_factors, middle_matrix

_WORK = 4e9  # pairs of different clusters are left out if they need more multiplications than this


@dataclass(frozen=True)
class ScoreSpread:
    """Estimates the total variance from m independent scores s of the q constraints.

    It is Σ u² - q / m, where u = s' V⁻¹ s and V = Σ s s'.
    """

    # A row for each score, except perhaps some that are too small to matter.
    scores: Array = field(metadata={"saved_as": "terms"})
    outer: Array  # (d, d), Σ s s' over all scores
    count: int  # m

    @classmethod
    def of(cls, scores: Array) -> ScoreSpread:
        """Build the source from an (m, d) matrix of all the scores."""
        return cls(scores, scores.T @ scores, len(scores))

    def variance(self, directions: Array) -> float:
        """Return the total variance of the constraints with these (d, q) orthonormal columns."""
        whiten = _whitener(directions.T @ self.outer @ directions, np.trace(self.outer))
        whitened = self.scores @ (directions @ whiten)
        u = np.einsum("ij,ij->i", whitened, whitened)
        return float(u @ u - whiten.shape[1] / self.count)


@dataclass(frozen=True)
class DesignSpread:
    """Derives the total variance of CR2 or HC2 under normal errors, as clubSandwich's HTZ does.

    It needs only the design matrix; `reduction.py` has the notation. Let t_g be cluster g's rows of
    `adjusted_influence` along the constraints, F_g its rows of `factors`, and J `middle`. The
    scores of clusters g and h have the (q, q) covariance::

        P_gh = (F_g' t_g)' J (F_h' t_h),  plus t_g' t_g if g = h

    The total variance is the sum of tr(P_gh)² + tr(P_gh²) over all pairs of clusters.
    """

    codes: Array  # (n,), the cluster of each row of the arrays below
    adjusted_influence: Array = field(metadata={"saved_as": "pulls"})  # (n, d)
    # (n, d). P_gg is the Gram matrix of cluster g's rows, along the constraints.
    retained_influence: Array = field(metadata={"saved_as": "kept"})
    factors: Array  # (n, width), from `hat_factors`
    middle: Array  # (width, width), from `middle_matrix`
    expected: Array | None  # (d, d), the mean of the covariance, if that is not bias-reduced

    @classmethod
    def of(cls, projection: Projection, clusters: Groups | None, reduced: bool) -> DesignSpread:
        """Build the source for a projection's rows. Without `clusters`, each row is a cluster.

        `reduced` says whether the covariance that will be tested with is bias-reduced.
        """
        n, d = projection.q.shape
        weighted = projection.root is not None
        if clusters is None:
            clusters = Groups(np.arange(n), np.arange(n))
            factors = hat_factors(projection.q, projection.root)
        else:
            columns = projection.q_with_effects(clusters, even=True)
            if columns is None:
                columns = projection.q
            roots = GroupRoots.of(clusters, hat_factors(columns, projection.root))
            clusters = Groups.of(roots.keys)
            factors = roots.matrix
        adjusted, retained, unadjusted_mean = adjust_clusters(clusters, factors, weighted, d)
        expected = None if reduced else unadjusted_mean * len(clusters) / (len(clusters) - 1)
        middle = middle_matrix(factors, weighted)
        return cls(clusters.codes, adjusted, retained, factors, middle, expected)

    def variance(self, directions: Array) -> float:
        """Return the total variance of the constraints with these (d, q) orthonormal columns."""
        retained = self.retained_influence @ directions
        scale = np.einsum("ij,ij", self.retained_influence, self.retained_influence)
        whiten = _whitener(retained.T @ retained, scale)
        q = whiten.shape[1]
        if q == 0:
            return 0.0
        directions = directions @ whiten
        total = self._sum_over_pairs(retained @ whiten, self.adjusted_influence @ directions)
        if self.expected is None or q == 1:
            return total
        # A covariance that is biased low inflates a joint test by more than these degrees of
        # freedom allow for. So they are multiplied by the least share of a true variance that it
        # finds on average, but not to below q, where the total variance is q + 1.
        share = np.clip(linalg.eigvalsh(directions.T @ self.expected @ directions)[0], 1e-9, 1)
        return float(np.clip(q + 1, total, total / share))

    def _sum_over_pairs(self, retained: Array, adjusted: Array) -> float:
        """Return Σ tr(P_gh)² + tr(P_gh²), from the two (n, q) influences along the constraints.

        If that would take too long, only the pairs with g = h are summed.
        """
        n_clusters = int(self.codes.max()) + 1
        width = self.factors.shape[1]
        q = retained.shape[1]
        if n_clusters * width * q * q * min(n_clusters, width) > _WORK:
            total = 0.0
            for _, rows in Groups(np.arange(n_clusters), self.codes).batches(q):
                stack = retained[rows]
                transposed = stack.transpose(0, 2, 1)
                # Both products have the same traces, so take the smaller.
                gram = stack @ transposed if rows.shape[1] < q else transposed @ stack
                total += _sum_of_traces(gram)
            return total

        def cluster_products(left: Array, right: Array) -> Array:
            """Return left_g' right_g for every cluster g, with the shape (q, clusters, columns)."""
            starts = np.arange(len(right) + 1)
            return np.array(
                [sparse.csc_array((column, self.codes, starts)) @ right for column in left.T]
            )

        loadings = cluster_products(adjusted, self.factors)
        times_middle = loadings @ self.middle
        # These products are P_gh only if g ≠ h, so those with g = h are taken out and done apart.
        diagonal = _sum_of_traces(np.einsum("sga,tga->gst", loadings, times_middle))
        between = _sum_of_traces_of_pairs(loadings, times_middle) - diagonal
        within = _sum_of_traces(cluster_products(retained, retained).transpose(1, 0, 2))
        return within + max(between, 0.0)


def _sum_of_traces(stack: Array) -> float:
    """Return Σ tr(P)² + tr(P²) over a (count, q, q) stack of symmetric matrices P."""
    return float((np.einsum("gss->g", stack) ** 2).sum() + np.einsum("gst,gst", stack, stack))


def _sum_of_traces_of_pairs(loadings: Array, times_middle: Array) -> float:
    """Return Σ tr(P_gh)² + tr(P_gh²) over all g and h, multiplying in the cheaper of two orders.

    Both arguments have the shape (q, clusters, width), and element (s, t) of P_gh is the inner
    product of ``loadings[s, g]`` and ``times_middle[t, h]``.
    """
    q, n_clusters, width = loadings.shape
    if n_clusters < width:
        traces = sum(left @ right.T for left, right in zip(loadings, times_middle, strict=True))
        rows = (loadings[s] @ times_middle.transpose(0, 2, 1) for s in range(q))
        return float(np.sum(traces**2) + sum(np.einsum("tgh,thg", row, row) for row in rows))
    total = 0.0
    for s in range(q):
        left, right = loadings[s].T @ loadings, times_middle[s].T @ times_middle
        total += np.einsum("tab,tab", left, right) + np.einsum("tab,tba", left, right)
    return float(total)


def _whitener(outer: Array, scale: float) -> Array:
    """Return W with W' outer W = I, without directions that are rounding error beside `scale`."""
    values, vectors = linalg.eigh(outer)
    kept = values > 1e-14 * scale
    return vectors[:, kept] / np.sqrt(values[kept])


@dataclass(frozen=True)
class Freedom:
    """Gives the degrees of freedom of any constraints, as the least that its sources give."""

    basis: Array  # (d, d), that of the coordinates which the sources use
    sources: list[ScoreSpread | DesignSpread] | None  # None once the rows are dropped
    most: float = np.inf  # an upper limit on the degrees of freedom
    penalty: float = 0.0  # added to 1 / df
    coefficients: Array | None = None  # (d,), the df of each coefficient, once computed
    known: tuple[tuple[Array, float], ...] = ()  # further constraints, each with its df

    def df(self, constraints: Array) -> float | None:
        """Return the degrees of freedom of a joint test of the (q, d) constraints.

        Return None if they were not computed before the rows that they need were dropped.
        """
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
        q = directions.shape[1]
        variance = max(source.variance(directions) for source in self.sources)
        inverse_df = max(variance / (q * (q + 1)), 0) + self.penalty
        return min(1 / inverse_df if inverse_df else np.inf, self.most)

    def with_stored_df(self, constraints: list[Array]) -> Freedom:
        """Return a copy that stores the df of each coefficient and of these constraints.

        Stored values remain available after the rows have been dropped.
        """
        per_coefficient = np.array([self.df(row[None]) for row in np.eye(len(self.basis))])
        freedom = replace(self, coefficients=per_coefficient)
        for matrix in constraints:
            if (df := freedom.df(matrix)) is not None:
                freedom = replace(freedom, known=(*freedom.known, (matrix, float(df))))
        return freedom

    def without_rows(self) -> Freedom:
        """Return a copy without the sources, which keeps only the stored degrees of freedom."""
        return replace(self, sources=None)
