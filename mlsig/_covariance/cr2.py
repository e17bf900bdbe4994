"""Bell and McCaffrey's bias-reduced covariance for clusters, as clubSandwich computes it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import Array, scale_rows
from .._core.freedom import DesignSpread, Freedom
from .._core.groups import GroupRoots, Groups, Ids, Scores
from .._core.labeled import Estimate, LeastSquares
from .._core.projection import Projection
from .._core.reduction import adjust_clusters, hat_factors
from .._core.rule import Size
from .cluster import ROLE, Cluster


@dataclass(frozen=True)
class _Sums:
    """The cross-products of each cluster, which can be added over blocks of rows."""

    roots: GroupRoots  # of the `hat_factors`, with the residuals as a last column
    d: int  # the number of regressors
    weighted: bool

    def __add__(self, other: _Sums) -> _Sums:
        return replace(self, roots=self.roots + other.roots)


class CR2(Cluster):
    """Cluster g has the score V_g' B_g^(-1/2) r_g, in the notation of `_core/reduction.py`.

    The covariance is then unbiased if the errors are independent and have equal variance.
    """

    name = "CR2"
    reduces_bias = True

    def sums(self, projection: Projection, resid: Array, ids: Ids) -> _Sums:
        """Return each cluster's cross-products, which are all that the adjustment needs."""
        factors = hat_factors(self.hat_columns(projection, ids, even=True), projection.root)
        roots = GroupRoots.of(ids.groups(ROLE), np.column_stack([factors, resid]))
        return _Sums(roots, projection.q.shape[1], projection.root is not None)

    def scores(self, sums: _Sums, size: Size) -> Scores:
        """Return the (G, d) bias-reduced scores, which need no small-sample factor."""
        clusters = Groups.of(sums.roots.keys)
        factors, resid = sums.roots.matrix[:, :-1], sums.roots.matrix[:, -1]
        influence = adjust_clusters(clusters, factors, sums.weighted, sums.d).adjusted_influence
        return clusters.sum(scale_rows(influence, resid))

    def freedom(self, labeled_fit: LeastSquares, estimate: Estimate) -> Freedom:
        """Return Satterthwaite's and HTZ's degrees of freedom, from the labeled regressors."""
        source = DesignSpread.of(labeled_fit.projection, labeled_fit.ids.groups(ROLE), reduced=True)
        return Freedom(labeled_fit.projection.basis, [source])
