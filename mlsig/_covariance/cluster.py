"""One-way clusters, with statsmodels' and Stata's small-sample factor."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import zip_longest
from typing import Any, ClassVar

import numpy as np

from .. import _support as support
from .._core.arrays import Array
from .._core.effects import SMALL
from .._core.groups import Ids, Scores
from .._core.projection import Projection
from .._core.rule import TESTED_OPTIONS, IdInput, Rule, Size
from ..exceptions import DataError, OptionError

ROLE = "cluster"


class Cluster(Rule):
    """s_g = Σ p_i r_i over cluster g, times √(G / (G - 1) · (n - 1) / (n - d))."""

    name = "cluster"
    kind = support.CLUSTERS
    supports = TESTED_OPTIONS
    noun = "clusters"
    keywords = ("groups",)
    cluster_roles: ClassVar[tuple[str, ...]] = (ROLE,)

    @classmethod
    def read(cls, cov_kwds: Mapping[str, Any], paired: bool) -> tuple[Rule, dict[str, IdInput]]:
        """See `Rule`."""
        if "groups" not in cov_kwds:
            raise OptionError(f"cov_type={cls.name!r} needs cov_kwds={{'groups': 'column name'}}.")
        found = dimensions(cov_kwds["groups"], paired)
        if len(found) != len(cls.cluster_roles):
            raise OptionError(
                f"groups has {len(found)} columns. cov_type='cluster' takes one or two, and 'CR2' "
                "and 'CR3' one. Of two that are nested, choose the coarser."
            )
        inputs = (IdInput(spec, "groups", "cluster id") for spec in found)
        return cls(), dict(zip(cls.cluster_roles, inputs, strict=True))

    def collect(self, values: Array, ids: Ids) -> Scores:
        """See `Rule`."""
        return ids.groups(ROLE).sum(values)

    def scores(self, sums: Any, size: Size) -> Scores:
        """See `Rule`."""
        return sums.scaled(cluster_factor(len(sums.values), (ROLE,), size))

    def size(self, projection: Projection, ids: Ids) -> Size:
        """See `Rule`."""
        size = super().size(projection, ids)
        if self.clusters(size.ids or ids) == 1:
            raise DataError(
                "All labeled rows are in 1 cluster, which cannot give a covariance. Check groups, "
                "and cluster at a finer level."
            )
        return size

    def hat_columns(self, projection: Projection, ids: Ids, even: bool = False) -> Array:
        """For the rules that adjust each cluster by its own part of the hat matrix."""
        columns = projection.beside_effects(ids.groups(ROLE), even)
        if columns is None:
            raise OptionError(
                f"cov_type={self.name!r} needs the dummies of the effects that are not nested in "
                f"the clusters, and these are too large: the limit is {SMALL} levels, and fewer on "
                "many rows. Use cov_type='cluster', with small_sample=True if need be."
            )
        return columns


def cluster_factor(found: int, roles: tuple[str, ...], size: Size) -> float:
    """The square root of the small-sample factor, for `found` clusters, singletons' included."""
    count = found if size.ids is None else len(size.ids.groups(*roles))
    return float(np.sqrt(count / (count - 1) * (size.rows - 1) / size.df))


def dimensions(groups: Any, paired: bool) -> list[Any]:
    """`groups` as a per-row argument for each dimension of clustering.

    With unlabeled rows (`paired`), a tuple of two arrays is (labeled, unlabeled).
    """
    if not isinstance(groups, list | tuple):
        shape: Any = getattr(groups, "shape", ())
        if len(shape) != 2 or shape[1] == 1:
            return [groups]
        if hasattr(groups, "column_names"):  # Arrow
            return list(groups.columns)
        return [getattr(groups, "iloc", groups)[:, j] for j in range(shape[1])]
    if len(groups) == 1:
        return dimensions(groups[0], paired)
    if len(groups) > 3 or not len(groups):  # an id, or a row of them, for each row
        rows = len(groups) and isinstance(groups[0], list | tuple)
        return dimensions(np.array(groups, dtype=object), paired) if rows else [groups]
    halves = isinstance(groups, tuple) and len(groups) == 2 and not isinstance(groups[0], str)
    if halves and (paired or groups[1] is None):
        first, second = (dimensions(half, False) for half in groups)
        if groups[1] is not None and len(first) != len(second):
            raise OptionError(
                "groups has other columns for the unlabeled rows. Give both the same."
            )
        return list(zip_longest(first, second))
    return list(groups) if all(map(np.iterable, groups)) else [groups]
