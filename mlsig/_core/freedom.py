"""Degrees of freedom for any constraints, from how much their estimated covariance would vary.

The estimated covariance of q constraints is treated as Wishart, and matched in its total variance.
That is the sum of the variances of its elements, once its mean has been made the identity::

    df = q (q + 1) / total variance

For q = 1 this is Satterthwaite's. There are two sources of the total variance: `ScoreSpread`
estimates it from the scores, and `DesignSpread` derives it from the design matrix.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from .arrays import Array
from .groups import GroupRoots, Groups
from .projection import Projection
from .reduction import adjust_clusters, hat_factors, middle_matrix

_WORK = 4e9  # pairs of different clusters are left out if they need more multiplications than this
_ROUNDING = 1e-14  # a smaller share of a sum of squares is rounding error
_SLOWDOWN = 30  # the time of an elementwise product, over that of one within a matrix product
_STRIP = 256  # the number of rows of an (n, n) matrix that are held at once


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

    def variance_of_each(self, directions: Array) -> Array:
        """Return the `variance` of each of (d, k) unit columns, taken as a single constraint."""
        squares = np.einsum("ij,ij->j", directions, self.outer @ directions)
        whiten = _single_whiteners(squares, np.trace(self.outer))
        u = (self.scores @ (directions * whiten)) ** 2
        return np.einsum("ij,ij->j", u, u) - (whiten > 0) / self.count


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

    def variance_of_each(self, directions: Array) -> Array:
        """Return the `variance` of each of (d, k) unit columns, taken as a single constraint.

        Each P_gh is then a number, so the total variance is 2 Σ P_gh².
        """
        variances = self._sum_by_cluster((self.retained_influence @ directions) ** 2)  # P_gg
        scale = np.einsum("ij,ij", self.retained_influence, self.retained_influence)
        whiten = _single_whiteners(variances.sum(axis=0), scale)
        within = np.einsum("gk,gk->k", variances, variances) * whiten**4
        if self._pairs_take_too_long(1):
            return 2 * within
        adjusted = self.adjusted_influence @ (directions * whiten)
        n, width = self.factors.shape
        k = directions.shape[1]
        # The three ways give one sum. The first two share F J F' among the constraints, which is
        # faster unless there are very many rows.
        if n == self._n_clusters and n * (width + k) < k * width**2:
            between = self._between_rows(adjusted)
        elif _SLOWDOWN * n < width * min(self._n_clusters, width):
            between = self._between_clusters(adjusted)
        else:
            between = np.array([self._between_along(column) for column in adjusted.T])
        return 2 * (within + np.maximum(between, 0))

    def _between_rows(self, adjusted: Array) -> Array:
        """Return Σ P_gh² over g ≠ h for each column t of `adjusted`, if every cluster is one row.

        P_gh² is then t_g² (F J F')_gh² t_h², and the factor in the middle is the same for every t.
        """
        squares = adjusted**2
        times_middle = self._times_middle(self.factors)
        total = np.zeros(adjusted.shape[1])
        for start in range(0, len(squares), _STRIP):
            rows, earlier = slice(start, start + _STRIP), slice(start + _STRIP)
            strip = times_middle[rows] @ self.factors[earlier].T
            strip[:, rows] = np.tril(strip[:, rows], -1)  # each pair once
            total += np.einsum(
                "gk,gk->k", squares[rows], np.square(strip, strip) @ squares[earlier]
            )
        return 2 * total

    def _between_clusters(self, adjusted: Array) -> Array:
        """Return Σ P_gh² over g ≠ h for each column t of `adjusted`, from t_g' (F J F')_gh t_h."""
        times_middle = self._times_middle(self.factors)
        total = np.zeros(adjusted.shape[1])
        # A cluster's rows are consecutive, so the rows before them are those of whole clusters.
        for start, stop in pairwise([*np.flatnonzero(np.diff(self.codes)) + 1, len(adjusted)]):
            products = self.factors[:start] @ times_middle[start:stop].T @ adjusted[start:stop]
            products *= adjusted[:start]
            pairs = self._sum_by_cluster(products)
            total += np.einsum("hk,hk->k", pairs, pairs)
        return 2 * total

    def _between_along(self, adjusted: Array) -> float:
        """Return Σ P_gh² over g ≠ h, from the (n,) influences along one constraint."""
        loadings = self._sum_by_cluster(self.factors, adjusted)
        n_clusters, width = loadings.shape
        times_middle = self._times_middle(loadings)
        if n_clusters < width:
            product = loadings @ times_middle.T
        else:
            product = self._times_middle(loadings.T @ loadings)  # with the same tr(product²)
        diagonal = np.einsum("ga,ga->g", loadings, times_middle)
        return float(np.einsum("ab,ba", product, product) - diagonal @ diagonal)

    def _times_middle(self, matrix: Array) -> Array:
        """Return matrix @ J, without a multiplication if J is -I."""
        weighted = self.middle[-1, -1] == 0  # see `middle_matrix`
        return matrix @ self.middle if weighted else -matrix

    @property
    def _n_clusters(self) -> int:
        return int(self.codes.max()) + 1

    def _sum_by_cluster(self, values: Array, weights: Array | None = None) -> Array:
        """Sum `values`, times any `weights`, by cluster. They may stop short of the last rows."""
        n = len(values)
        entries = np.ones(n) if weights is None else weights
        return sparse.csc_array((entries, self.codes[:n], np.arange(n + 1))) @ values

    def _pairs_take_too_long(self, q: int) -> bool:
        width = self.factors.shape[1]
        return self._n_clusters * width * q * q * min(self._n_clusters, width) > _WORK

    def _sum_over_pairs(self, retained: Array, adjusted: Array) -> float:
        """Return Σ tr(P_gh)² + tr(P_gh²), from the two (n, q) influences along the constraints.

        If that would take too long, only the pairs with g = h are summed.
        """
        q = retained.shape[1]
        if self._pairs_take_too_long(q):
            total = 0.0
            for _, rows in Groups(np.arange(self._n_clusters), self.codes).batches(q):
                stack = retained[rows]
                transposed = stack.transpose(0, 2, 1)
                # Both products have the same traces, so take the smaller.
                gram = stack @ transposed if rows.shape[1] < q else transposed @ stack
                total += _sum_of_traces(gram)
            return total

        def cluster_products(left: Array, right: Array) -> Array:
            """Return left_g' right_g for every cluster g, with the shape (q, clusters, columns)."""
            return np.array([self._sum_by_cluster(right, column) for column in left.T])

        loadings = cluster_products(adjusted, self.factors)
        times_middle = self._times_middle(loadings)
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
    kept = values > _ROUNDING * scale
    return vectors[:, kept] / np.sqrt(values[kept])


def _single_whiteners(squares: Array, scale: float) -> Array:
    """Return the `_whitener` of each of these (1, 1) matrices, or 0 where that is empty."""
    return 1 / np.sqrt(np.where(squares > _ROUNDING * scale, squares, np.inf))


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
        return self._joint_df(constraints)

    def _joint_df(self, constraints: Array) -> float:
        assert self.sources is not None
        mapped = constraints @ self.basis
        norms = np.linalg.norm(mapped, axis=1)
        if not norms.any():
            return self.most
        directions = linalg.orth((mapped[norms > 0] / norms[norms > 0, None]).T, rcond=1e-13)
        variance = max(source.variance(directions) for source in self.sources)
        return self._df_from(variance, directions.shape[1])

    def _df_of_each(self) -> Array:
        assert self.sources is not None
        norms = np.linalg.norm(self.basis, axis=1)
        directions = self.basis.T / np.where(norms > 0, norms, 1)
        variances = np.max([source.variance_of_each(directions) for source in self.sources], axis=0)
        return np.array([self._df_from(variance, 1) for variance in variances])

    def _df_from(self, variance: float, q: int) -> float:
        """Return the degrees of freedom of q constraints with this total variance."""
        inverse_df = max(variance / (q * (q + 1)), 0) + self.penalty
        return min(1 / inverse_df if inverse_df else np.inf, self.most)

    def with_stored_df(self, constraints: list[Array]) -> Freedom:
        """Return a copy that stores the df of each coefficient and of these constraints.

        Stored values remain available after the rows have been dropped.
        """
        freedom = replace(self, coefficients=self._df_of_each())
        for matrix in constraints:
            if (df := freedom.df(matrix)) is not None:
                freedom = replace(freedom, known=(*freedom.known, (matrix, float(df))))
        return freedom

    def without_rows(self) -> Freedom:
        """Return a copy without the sources, which keeps only the stored degrees of freedom."""
        return replace(self, sources=None)


@dataclass(frozen=True)
class JointFreedom(Freedom):
    """The degrees of freedom of coefficients that come from several regressions.

    Constraints on more than one of them get the least that any gives to its own part.
    """

    parts: tuple[tuple[Array, Freedom], ...] = ()  # each with the positions of its coefficients

    def _joint_df(self, constraints: Array) -> float:
        involved = [part for part in self.parts if constraints[:, part[0]].any()] or self.parts
        return min(freedom._joint_df(constraints[:, positions]) for positions, freedom in involved)

    def _df_of_each(self) -> Array:
        dfs = np.empty(len(self.basis))
        for positions, freedom in self.parts:
            dfs[positions] = freedom._df_of_each()
        return dfs

    def without_rows(self) -> Freedom:
        """Return a copy that keeps only the stored degrees of freedom."""
        return replace(self, sources=None, parts=())
