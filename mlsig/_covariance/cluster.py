"""One-way clusters, with statsmodels' and Stata's small-sample factor."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from .._core.arrays import Array
from .._core.groups import Ids, Terms
from .._core.projection import Projection
from .._core.rule import IdInput, Rule, Size
from .._messages import Note
from ..exceptions import DataError, OptionError

ROLE = "cluster"


class Cluster(Rule):
    """s_g = Σ p_i r_i over cluster g, times √(G / (G - 1) · (n - 1) / (n - d))."""

    name, kind, keywords = "cluster", "clusters", ("groups",)
    cluster_roles: ClassVar[tuple[str, ...]] = (ROLE,)

    @classmethod
    def read(cls, cov_kwds: Mapping[str, Any], paired: bool) -> tuple[Rule, dict[str, IdInput]]:
        """See `Rule`."""
        if "groups" not in cov_kwds:
            raise OptionError(f"cov_type={cls.name!r} needs cov_kwds={{'groups': 'column name'}}.")
        groups = cov_kwds["groups"]
        if isinstance(groups, list | tuple) and len(groups) == 1:
            groups = groups[0]
        several = (
            isinstance(groups, list | tuple) and len(groups) == 2 and isinstance(groups[0], str)
        )
        if several or getattr(groups, "shape", ())[1:] > (1,):
            raise OptionError(
                "groups has several columns. mlsig clusters on one: choose the coarser."
            )
        return cls(), {ROLE: IdInput(groups, "groups", "cluster id")}

    def collect(self, values: Array, ids: Ids) -> Terms:
        """See `Rule`."""
        return ids.groups(ROLE).sum(values)

    def terms(self, sums: Any, size: Size) -> Terms:
        """See `Rule`."""
        return sums.scaled(cluster_factor(len(sums.values), size))

    def tuning(self, projection: Projection, resid: Array, ids: Ids) -> Array:
        """Plain sums, so that the choice among the one-way types moves no estimate."""
        return self.own(self.collect(projection.products(resid), ids)).ravel()

    def notes(self, ids: Ids) -> list[Note]:
        """See `Rule`."""
        if self.clusters(ids) == 1:
            raise DataError(
                "All labeled rows are in 1 cluster, which cannot give a covariance. Check groups, "
                "and cluster at a finer level."
            )
        return []


def cluster_factor(clusters: int, size: Size) -> float:
    """The square root of the small-sample factor."""
    n = size.rows
    return float(np.sqrt(clusters / (clusters - 1) * (n - 1) / (n - size.parameters)))
