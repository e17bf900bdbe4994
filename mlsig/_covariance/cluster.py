"""One-way clusters, with statsmodels' and Stata's small-sample factor."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import zip_longest
from typing import Any, ClassVar

import numpy as np

from .. import _support as support
from .._core.arrays import Array
from .._core.effects import MAX_DUMMY_LEVELS
from .._core.groups import Ids, Scores
from .._core.projection import Projection
from .._core.rule import TESTED_OPTIONS, IdInput, Rule, Size
from ..exceptions import DataError, OptionError

ROLE = "cluster"


class Cluster(Rule):
    """Cluster g has the score Σ p_i r_i over its rows, times √(G / (G - 1) · (n - 1) / (n - d))."""

    name = "cluster"
    kind = support.CLUSTERS
    supports = TESTED_OPTIONS
    noun = "clusters"
    keywords = ("groups",)
    cluster_roles: ClassVar[tuple[str, ...]] = (ROLE,)

    @classmethod
    def read(cls, cov_kwds: Mapping[str, Any], paired: bool) -> tuple[Rule, dict[str, IdInput]]:
        """Return the rule, and an id from `groups` for each dimension of clustering."""
        if "groups" not in cov_kwds:
            raise OptionError(f"cov_type={cls.name!r} needs cov_kwds={{'groups': 'column name'}}.")
        specs = dimensions(cov_kwds["groups"], paired)
        if len(specs) != len(cls.cluster_roles):
            raise OptionError(
                f"groups has {len(specs)} columns. cov_type='cluster' takes one or two, and 'CR2' "
                "and 'CR3' one. Of two that are nested, choose the coarser."
            )
        inputs = (IdInput(spec, "groups", "cluster id") for spec in specs)
        return cls(), dict(zip(cls.cluster_roles, inputs, strict=True))

    def collect(self, values: Array, ids: Ids) -> Scores:
        """Sum (n, d) values over the rows of each cluster."""
        return ids.groups(ROLE).sum(values)

    def scores(self, sums: Any, size: Size) -> Scores:
        """Multiply the clusters' sums by the square root of the small-sample factor."""
        return sums.scaled(cluster_factor(len(sums.values), (ROLE,), size))

    def size(self, projection: Projection, ids: Ids) -> Size:
        """Count the rows and parameters, and refuse rows that are all in one cluster."""
        size = super().size(projection, ids)
        if self.clusters(size.ids or ids) == 1:
            raise DataError(
                "All labeled rows are in 1 cluster, which cannot give a covariance. Check groups, "
                "and cluster at a finer level."
            )
        return size

    def hat_columns(self, projection: Projection, ids: Ids, even: bool = False) -> Array:
        """Return orthonormal columns for the regressors and for the effects that span clusters.

        CR2 and CR3 need them to adjust each cluster by its block of the hat matrix.
        `Effects.spanning_columns` explains `even`.
        """
        columns = projection.q_with_effects(ids.groups(ROLE), even)
        if columns is None:
            raise OptionError(
                f"cov_type={self.name!r} needs the dummies of the effects that are not nested in "
                f"the clusters, and these are too large: the limit is {MAX_DUMMY_LEVELS} levels, "
                "and fewer on many rows. Use cov_type='cluster', with small_sample=True if need be."
            )
        return columns


def cluster_factor(n_clusters: int, roles: tuple[str, ...], size: Size) -> float:
    """Return √(G / (G - 1) · (n - 1) / (n - d)), the square root of the small-sample factor.

    G is `n_clusters`, less any clusters that hold only singletons of fixed effects.
    """
    count = n_clusters if size.ids is None else len(size.ids.groups(*roles))
    return float(np.sqrt(count / (count - 1) * (size.rows - 1) / size.df))


def dimensions(groups: Any, paired: bool) -> list[Any]:
    """Split the user's `groups` into one per-row argument for each dimension of clustering.

    With unlabeled rows (`paired`), a tuple of two arrays is (labeled, unlabeled).
    """
    # A column name, an array or a table.
    if not isinstance(groups, list | tuple):
        shape: Any = getattr(groups, "shape", ())
        if len(shape) != 2 or shape[1] == 1:
            return [groups]
        if hasattr(groups, "column_names"):  # Arrow
            return list(groups.columns)
        return [getattr(groups, "iloc", groups)[:, j] for j in range(shape[1])]

    if len(groups) == 0:
        return [groups]
    if len(groups) == 1:
        return dimensions(groups[0], paired)

    # A longer sequence has an id, or a row of ids, for each row of the data.
    if len(groups) > 3:
        if isinstance(groups[0], list | tuple):
            return dimensions(np.array(groups, dtype=object), paired)
        return [groups]

    is_pair = isinstance(groups, tuple) and len(groups) == 2 and not isinstance(groups[0], str)
    if is_pair and (paired or groups[1] is None):
        labeled, unlabeled = (dimensions(half, False) for half in groups)
        if groups[1] is not None and len(labeled) != len(unlabeled):
            raise OptionError(
                "groups has other columns for the unlabeled rows. Give both the same."
            )
        return list(zip_longest(labeled, unlabeled))

    # Two or three names or arrays are a dimension each. Scalars are the ids of so many rows.
    return list(groups) if all(map(np.iterable, groups)) else [groups]
