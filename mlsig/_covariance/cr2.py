"""Bell and McCaffrey's bias-reduced covariance for clusters, as clubSandwich computes it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import Array, scale_rows
from .._core.freedom import DesignSpread, Freedom
from .._core.groups import GroupRoots, Groups, Ids, Scores
from .._core.labeled import Estimate, LeastSquares
from .._core.projection import Projection
from .._core.reduction import adjusted, hat_factors
from .._core.rule import Size
from .cluster import ROLE, Cluster


@dataclass(frozen=True)
class _Sums:
    roots: GroupRoots  # of the hat matrix's factors, and last the residuals
    d: int
    weighted: bool

    def __add__(self, other: _Sums) -> _Sums:
        return replace(self, roots=self.roots + other.roots)


class CR2(Cluster):
    """s_g = V_g' B_g^(-1/2) r_g, which is unbiased if errors are independent and alike."""

    name, reduces_bias = "CR2", True

    def sums(self, projection: Projection, resid: Array, ids: Ids) -> _Sums:
        """The adjustment reads only each cluster's cross-products."""
        factors = hat_factors(self.hat_columns(projection, ids, even=True), projection.root)
        roots = GroupRoots.of(ids.groups(ROLE), np.column_stack([factors, resid]))
        return _Sums(roots, projection.q.shape[1], projection.root is not None)

    def scores(self, sums: _Sums, size: Size) -> Scores:
        """See `Rule`."""
        clusters, matrix = Groups.of(sums.roots.keys), sums.roots.matrix
        pulls = adjusted(clusters, matrix[:, :-1], sums.weighted, sums.d).pulls
        return clusters.sum(scale_rows(pulls, matrix[:, -1]))

    def freedom(self, labeled_fit: LeastSquares, estimate: Estimate) -> Freedom:
        """Satterthwaite's and HTZ's, from the labeled design alone."""
        source = DesignSpread.of(labeled_fit.projection, labeled_fit.ids.groups(ROLE), reduced=True)
        return Freedom(labeled_fit.projection.basis, [source])
