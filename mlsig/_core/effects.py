"""Fixed effects that are taken out of a set of rows without a dummy matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from ..exceptions import DataError
from .arrays import Array, root_of, scale_rows
from .groups import Groups

SMALL = 500  # levels, in all, of the effects whose dummies may be worked with
# Relative to a column's length once the largest effect is out of it. What is left of a column
# that the effects explain is then under a hundredth of `ROUNDING`, even on a weak network.
_TOLERANCE = 1e-13
ROUNDING = 1e-11  # of a column's length as it stands
_ITERATIONS = 10_000
_DENSE_NUMBERS = 2e8


@dataclass(frozen=True)
class Effects:
    """The weighted projection on the dummies of several groupings."""

    groups: Sequence[Groups]
    weights: Array | None

    def __getstate__(self) -> dict[str, Any]:
        return {"groups": self.groups, "weights": self.weights}  # the solver cannot be pickled

    def take(self, rows: Array) -> Effects:
        """The same effects on some of the rows."""
        weights = None if self.weights is None else self.weights[rows]
        return Effects([Groups.of(one.codes[rows]) for one in self.groups], weights)

    @cached_property
    def largest(self) -> Groups:
        """The effect with most levels."""
        return max(self.groups, key=len)

    @property
    def minor_levels(self) -> int:
        """The number of levels of the others."""
        return sum(map(len, self.groups)) - len(self.largest)

    @property
    def exact(self) -> bool:
        """Whether `leverage` is that of dummies."""
        return self.minor_levels <= SMALL

    @cached_property
    def _w(self) -> Array:
        rows = len(self.largest.codes)
        return np.ones(rows) if self.weights is None else self.weights / self.weights.mean()

    @cached_property
    def _totals(self) -> Array:
        return np.bincount(self.largest.codes, self._w)

    @cached_property
    def _solver(self) -> Any:
        import within

        codes = np.array([one.codes for one in self.groups], dtype=np.uint32).T
        return within.Solver(codes, None if self.weights is None else self._w)

    def demean(self, values: Array) -> Array:
        """The residuals of a vector or matrix. A column that the effects explain becomes 0."""
        return self.solve(values.reshape(len(values), -1))[0].reshape(values.shape)

    def solve(self, values: Array) -> tuple[Array, list[Array]]:
        """The residuals of (n, k) values, and for each effect its (levels, k) coefficients."""
        # The largest effect goes first, exactly, so that the tolerance applies to what it leaves.
        codes, rest = self.largest.codes, np.array(values, dtype=float, order="F")
        found = [np.zeros((len(one), rest.shape[1])) for one in self.groups]
        means = next(f for f, one in zip(found, self.groups, strict=True) if one is self.largest)
        lengths = _lengths(rest)
        for j, column in enumerate(rest.T):
            weighted = column if self.weights is None else column * self._w
            mean = means[:, j] = np.bincount(codes, weighted) / self._totals
            column -= mean.take(codes)
        if len(self.groups) > 1 and rest.size:
            rest, coefficients = self._iterate(rest)
            for total, part in zip(found, coefficients, strict=True):
                total += part
        rest[:, _lengths(rest) <= ROUNDING * lengths] = 0
        rest[self.singletons] = 0
        return rest, found

    def _iterate(self, values: Array) -> tuple[Array, list[Array]]:
        import within

        options = within.LsmrOptions(tol=_TOLERANCE, maxiter=_ITERATIONS)
        solved = self._solver.solve_batch(values, options)
        if not all(solved.converged):
            raise DataError(
                f"Taking out the effects did not converge in {_ITERATIONS:,} iterations, so there "
                "is no estimate. Their levels are too weakly connected, or the weights too "
                "unequal. Keep the well-connected part of the data, or absorb fewer effects."
            )
        x, starts = solved.x, (solved.layout.index(j, 0, 0) for j in range(len(self.groups)))
        parts = [x[at : at + len(one)] for at, one in zip(starts, self.groups, strict=True)]
        return np.require(solved.demeaned, requirements=["F", "W"]), parts

    @cached_property
    def singletons(self) -> Array:
        """Positions of the rows that are alone in a level, or become so without those others."""
        gone = np.zeros(len(self.largest.codes), dtype=bool)
        counts = [np.bincount(one.codes) for one in self.groups]
        while any((count == 1).any() for count in counts):
            alone = [(c == 1)[one.codes] for c, one in zip(counts, self.groups, strict=True)]
            rows = np.flatnonzero(np.any(alone, axis=0) & ~gone)
            gone[rows] = True
            for count, one in zip(counts, self.groups, strict=True):
                np.subtract.at(count, one.codes[rows], 1)
        return np.flatnonzero(gone)

    @cached_property
    def informative(self) -> Array:
        """Positions of the other rows."""
        return np.delete(np.arange(len(self.largest.codes)), self.singletons)

    @cached_property
    def rank(self) -> int:
        """The number of independent dummies.

        It is exact for two effects, and for more if they are `exact`. Otherwise only redundancy
        between pairs is found, as in reghdfe, and the figure can be too high.
        """
        if self.exact and len(self.groups) > 2:
            return len(self.largest) + self._minor_root.shape[1]
        ordered = sorted(self.groups, key=len, reverse=True)
        shared = (
            max(_components(one, other) for other in ordered[:j])
            for j, one in enumerate(ordered[1:], 1)
        )
        return sum(map(len, ordered)) - sum(shared)

    def counted(self, clusters: Sequence[Groups]) -> int:
        """The parameters that a small-sample factor counts, as in fixest and reghdfe.

        Those of singletons go with their rows. Effects that are nested in clusters count as one
        constant, since the clusters already allow for them.
        """
        rank = self.rank - len(self.singletons)
        if not clusters:
            return rank
        rows = self.informative if len(self.singletons) else slice(None)
        kept = self.take(self.informative) if len(self.singletons) else self
        nested = [g for g in kept.groups if any(g.hold_constant(c.codes[rows]) for c in clusters)]
        return max(1, rank - Effects(nested, None).rank + 1) if nested else rank

    @cached_property
    def _minor(self) -> tuple[Any, Any]:
        """The sparse dummies of all effects but the largest, and their means in its levels."""
        dummies = _dummies([one for one in self.groups if one is not self.largest])
        codes = self.largest.codes
        shares = self._w / self._totals[codes]
        averaging = sparse.csc_array((shares, codes, np.arange(len(codes) + 1)))
        return dummies, (averaging @ dummies.tocsc()).tocsr()

    @cached_property
    def _minor_root(self) -> Array:
        """R such that those dummies, less their means, times R are orthonormal."""
        dummies, means = self._minor
        plain = (dummies.T @ (dummies * self._w[:, None])).toarray()
        between = (means.T @ (means * self._totals[:, None])).toarray()
        return _inverse_root(plain - between, np.diag(plain))

    @cached_property
    def leverage(self) -> Array:
        """The diagonal of the projection; if not `exact`, that of the largest effect alone."""
        codes = self.largest.codes
        total = 1 / self._totals[codes]
        if self.exact and len(self.groups) > 1:
            (dummies, means), root = self._minor, self._minor_root
            step = max(1, 2**22 // len(codes))
            for part in (root[:, j : j + step] for j in range(0, root.shape[1], step)):
                centred = dummies @ part - (means @ part)[codes]
                total += np.einsum("ij,ij->i", centred, centred)
        return total * self._w

    def across(self, clusters: Groups, even: bool = False) -> Array | None:
        """Orthonormal columns, weighted as a `Projection`'s q, for the effects that span clusters.

        Those nested in clusters are taken out of them, and need no columns. With `even`, nested
        ones whose rows differ in weight get columns too, if there is room. None if there is not.
        """
        nested = [one for one in self.groups if one.hold_constant(clusters.codes)]
        options = [[one for one in nested if one.hold_constant(self._w)]] * even + [nested]
        for swept in options:
            rest = [one for one in self.groups if not any(one is other for other in swept)]
            levels = sum(map(len, rest))
            if not rest:
                return np.empty((len(self._w), 0))
            if levels <= SMALL and levels * len(self._w) <= _DENSE_NUMBERS:
                dummies = _dummies(rest).toarray()
                totals = self._w @ dummies
                dummies = Effects(swept, self.weights).demean(dummies) if swept else dummies
                dummies = scale_rows(dummies, root_of(self._w))
                return dummies @ _inverse_root(dummies.T @ dummies, totals)
        return None


def _lengths(values: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", values, values))


def _dummies(groups: Sequence[Groups]) -> Any:
    starts = np.cumsum([0, *map(len, groups)])
    columns = np.column_stack([one.codes + at for one, at in zip(groups, starts, strict=False)])
    rows = np.arange(0, columns.size + 1, len(groups))
    return sparse.csr_array((np.ones(columns.size), columns.ravel(), rows))


def _inverse_root(gram: Array, totals: Array) -> Array:
    """R with R' gram R = I, of the rank of `gram`. `totals` is the scale of each column."""
    scale = np.sqrt(totals)
    values, vectors = linalg.eigh(gram / np.outer(scale, scale))
    kept = values > 1e-10
    return vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]


def _components(left: Groups, right: Groups) -> int:
    """The number of sets of levels that no row connects."""
    size = len(left) + len(right)
    edges = (np.ones(len(left.codes), dtype=bool), (left.codes, right.codes + len(left)))
    return int(connected_components(sparse.coo_array(edges, (size, size)), directed=False)[0])
