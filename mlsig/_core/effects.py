"""Absorbing fixed effects, without forming their matrix of dummies.

An effect is a grouping of the rows, and its groups are its levels. The effect with most levels is
called the largest, and the others are the minor effects.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsmr

from ..exceptions import DataError
from .arrays import Array, root_of, scale_rows
from .groups import Groups

MAX_DUMMY_LEVELS = (
    500  # dummies are formed only for effects that have at most this many levels in all
)
# The solver's tolerance, relative to a column's length once the largest effect is out of it. What
# is left of a column that the effects explain is then under a hundredth of `ROUNDING`, even if the
# levels are weakly connected.
_TOLERANCE = 1e-13
ROUNDING = 1e-11  # a column is absorbed if no more than this share of its original length is left
_ITERATIONS = 10_000
_DENSE_NUMBERS = 2e8  # the most entries that a dense matrix of dummies may have

# within-py's threads do not survive a fork, and a child that gave them work would wait for ever.
_threads_are_lost = False


def _after_fork() -> None:
    global _threads_are_lost
    _threads_are_lost = "within" in sys.modules


if hasattr(os, "register_at_fork"):  # Windows has no fork
    os.register_at_fork(after_in_child=_after_fork)


@dataclass(frozen=True)
class Effects:
    """The weighted projection on the dummies of several groupings."""

    groups: Sequence[Groups]
    weights: Array | None

    def __getstate__(self) -> dict[str, Any]:
        return {"groups": self.groups, "weights": self.weights}  # the solver cannot be pickled

    def take(self, rows: Array) -> Effects:
        """Return the same effects on the selected rows."""
        weights = None if self.weights is None else self.weights[rows]
        return Effects([Groups.of(effect.codes[rows]) for effect in self.groups], weights)

    @cached_property
    def largest(self) -> Groups:
        """The effect with most levels."""
        return max(self.groups, key=len)

    @property
    def minor_levels(self) -> int:
        """The total number of levels of all effects but the largest."""
        return sum(map(len, self.groups)) - len(self.largest)

    @property
    def exact(self) -> bool:
        """Whether the minor effects are small enough for `leverage` to include them."""
        return self.minor_levels <= MAX_DUMMY_LEVELS

    @cached_property
    def _scaled_weights(self) -> Array:
        """The (n,) weights, scaled to a mean of 1."""
        rows = len(self.largest.codes)
        return np.ones(rows) if self.weights is None else self.weights / self.weights.mean()

    @cached_property
    def _level_weights(self) -> Array:
        """The sum of the scaled weights in each level of the largest effect."""
        return np.bincount(self.largest.codes, self._scaled_weights)

    @cached_property
    def _solver(self) -> Any:
        import within

        codes = np.array([effect.codes for effect in self.groups], dtype=np.uint32).T
        return within.Solver(codes, None if self.weights is None else self._scaled_weights)

    def demean(self, values: Array) -> Array:
        """Return a vector or matrix less its effects. A column that they explain becomes 0."""
        return self.solve(values.reshape(len(values), -1))[0].reshape(values.shape)

    def solve(self, values: Array) -> tuple[Array, list[Array]]:
        """Regress each column of an (n, k) matrix on the dummies of all effects.

        Returns
        -------
        resid : ndarray of shape (n, k)
            It is exactly 0 in singleton rows, and in columns that the effects explain.
        coefficients : list of ndarray of shape (levels, k)
            One array for each effect.
        """
        resid = np.array(values, dtype=float, order="F")
        original_lengths = _lengths(resid)
        coefficients = [np.zeros((len(effect), resid.shape[1])) for effect in self.groups]

        # The largest effect goes first, exactly, so that the tolerance applies to what it leaves.
        codes = self.largest.codes
        largest = next(j for j, effect in enumerate(self.groups) if effect is self.largest)
        for j, column in enumerate(resid.T):
            weighted = column if self.weights is None else column * self._scaled_weights
            means = np.bincount(codes, weighted) / self._level_weights
            coefficients[largest][:, j] = means
            column -= means.take(codes)

        if len(self.groups) > 1 and resid.size:
            iterate = self._iterate_without_threads if _threads_are_lost else self._iterate
            resid, increments = iterate(resid)
            for coef, increment in zip(coefficients, increments, strict=True):
                coef += increment
        resid[:, _lengths(resid) <= ROUNDING * original_lengths] = 0
        resid[self.singletons] = 0
        return resid, coefficients

    def _iterate(self, values: Array) -> tuple[Array, list[Array]]:
        """Solve for all effects with LSMR, and return residuals and coefficients like `solve`."""
        import within

        options = within.LsmrOptions(tol=_TOLERANCE, maxiter=_ITERATIONS)
        solved = self._solver.solve_batch(values, options)
        if not all(solved.converged):
            raise DataError(
                f"Taking out the effects did not converge in {_ITERATIONS:,} iterations, so there "
                "is no estimate. Their levels are too weakly connected, or the weights too "
                "unequal. Keep the well-connected part of the data, or absorb fewer effects."
            )
        stacked = solved.x
        coefficients = []
        for j, effect in enumerate(self.groups):
            start = solved.layout.index(j, 0, 0)
            coefficients.append(stacked[start : start + len(effect)])
        return np.require(solved.demeaned, requirements=["F", "W"]), coefficients

    def _iterate_without_threads(self, values: Array) -> tuple[Array, list[Array]]:
        """Do the same with SciPy's LSMR, which is slower where levels are weakly connected."""
        dummies, root = _dummies(self.groups), np.sqrt(self._scaled_weights)
        scales = (dummies.T @ self._scaled_weights) ** -0.5
        scaled = sparse.csr_array(dummies * root[:, None] * scales)
        stacked = np.empty((len(scales), values.shape[1]))
        for j, column in enumerate(values.T):
            # SciPy multiplies the tolerance by norms that grow with the number of iterations.
            solution, stop, *_ = lsmr(
                scaled, root * column, 0, _TOLERANCE / 100, _TOLERANCE / 100, 0, _ITERATIONS
            )
            if stop > 5:  # the codes up to 5 say that it converged
                raise DataError(
                    f"Taking out the effects did not converge in {_ITERATIONS:,} iterations. This "
                    "process was forked, so it cannot use the faster solver. Start it with "
                    "multiprocessing.get_context('spawn'), or fit in the main process."
                )
            stacked[:, j] = scales * solution
        ends = np.cumsum([len(effect) for effect in self.groups])
        return np.asfortranarray(values - dummies @ stacked), np.split(stacked, ends[:-1])

    @cached_property
    def singletons(self) -> Array:
        """The positions of rows that are alone in a level, or become so as others are removed."""
        removed = np.zeros(len(self.largest.codes), dtype=bool)
        counts = [np.bincount(effect.codes) for effect in self.groups]
        while any((count == 1).any() for count in counts):
            alone = [
                (count == 1)[effect.codes]
                for count, effect in zip(counts, self.groups, strict=True)
            ]
            rows = np.flatnonzero(np.any(alone, axis=0) & ~removed)
            removed[rows] = True
            for count, effect in zip(counts, self.groups, strict=True):
                np.subtract.at(count, effect.codes[rows], 1)
        return np.flatnonzero(removed)

    @cached_property
    def informative(self) -> Array:
        """The positions of the rows that are not singletons."""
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
        redundant = (
            max(_components(effect, other) for other in ordered[:j])
            for j, effect in enumerate(ordered[1:], 1)
        )
        return sum(map(len, ordered)) - sum(redundant)

    def counted(self, clusters: Sequence[Groups]) -> int:
        """Return how many parameters the effects add to a small-sample factor, as in fixest.

        reghdfe counts them in the same way. A singleton's parameter is left out, as its row is.
        Effects that are nested in clusters count as one constant, since the clusters already allow
        for them.
        """
        rank = self.rank - len(self.singletons)
        if not clusters:
            return rank
        rows: Array | slice = slice(None)
        effects = self.groups
        if len(self.singletons):
            rows = self.informative
            effects = self.take(self.informative).groups
        nested = [
            effect
            for effect in effects
            if any(effect.is_constant_within(grouping.codes[rows]) for grouping in clusters)
        ]
        if not nested:
            return rank
        return max(1, rank - Effects(nested, None).rank + 1)

    @cached_property
    def _minor(self) -> tuple[Any, Any]:
        """The minor effects' dummies, and their weighted means in each level of the largest effect.

        Both are sparse. Their shapes are (n, minor levels) and (levels of the largest, minor
        levels).
        """
        dummies = _dummies([effect for effect in self.groups if effect is not self.largest])
        codes = self.largest.codes
        shares = self._scaled_weights / self._level_weights[codes]
        averaging = sparse.csc_array((shares, codes, np.arange(len(codes) + 1)))
        return dummies, (averaging @ dummies.tocsc()).tocsr()

    @cached_property
    def _minor_root(self) -> Array:
        """The (minor levels, rank) matrix that makes the demeaned minor dummies orthonormal."""
        dummies, means = self._minor
        total = (dummies.T @ (dummies * self._scaled_weights[:, None])).toarray()
        between = (means.T @ (means * self._level_weights[:, None])).toarray()
        return _inverse_root(total - between, np.diag(total))

    @cached_property
    def leverage(self) -> Array:
        """The (n,) leverages of the dummies. If not `exact`, those of the largest effect alone."""
        codes = self.largest.codes
        total = 1 / self._level_weights[codes]
        if self.exact and len(self.groups) > 1:
            (dummies, means), root = self._minor, self._minor_root
            step = max(1, 2**22 // len(codes))
            for columns in (root[:, j : j + step] for j in range(0, root.shape[1], step)):
                centred = dummies @ columns - (means @ columns)[codes]
                total += np.einsum("ij,ij->i", centred, centred)
        return total * self._scaled_weights

    def spanning_columns(self, clusters: Groups, even: bool = False) -> Array | None:
        """Return orthonormal columns for the effects that are not nested in the clusters.

        The nested effects are taken out of these columns, and need none themselves.

        Parameters
        ----------
        even : bool
            Whether a nested effect also needs equal weights within each level to go without
            columns. This is waived if the columns would then be too large.

        Returns
        -------
        ndarray of shape (n, rank), or None
            The columns, weighted like `Projection.q`, or None if they would be too large.
        """
        nested = [effect for effect in self.groups if effect.is_constant_within(clusters.codes)]
        attempts = [nested]
        if even:
            attempts.insert(
                0, [effect for effect in nested if effect.is_constant_within(self._scaled_weights)]
            )
        for swept_out in attempts:
            remaining = [
                effect for effect in self.groups if not any(effect is other for other in swept_out)
            ]
            if not remaining:
                return np.empty((len(self._scaled_weights), 0))
            levels = sum(map(len, remaining))
            if levels <= MAX_DUMMY_LEVELS and levels * len(self._scaled_weights) <= _DENSE_NUMBERS:
                dummies = _dummies(remaining).toarray()
                totals = self._scaled_weights @ dummies
                if swept_out:
                    dummies = Effects(swept_out, self.weights).demean(dummies)
                dummies = scale_rows(dummies, root_of(self._scaled_weights))
                return dummies @ _inverse_root(dummies.T @ dummies, totals)
        return None


def _lengths(values: Array) -> Array:
    """Return the Euclidean length of each column."""
    return np.sqrt(np.einsum("ij,ij->j", values, values))


def _dummies(groups: Sequence[Groups]) -> Any:
    """Return the sparse (n, total levels) dummies of these effects, side by side."""
    starts = np.cumsum([0, *map(len, groups)])
    columns = np.column_stack(
        [effect.codes + start for effect, start in zip(groups, starts, strict=False)]
    )
    row_starts = np.arange(0, columns.size + 1, len(groups))
    return sparse.csr_array((np.ones(columns.size), columns.ravel(), row_starts))


def _inverse_root(gram: Array, totals: Array) -> Array:
    """Return the (m, rank) R with R' gram R = I. `totals` are the columns' squared scales."""
    scale = np.sqrt(totals)
    values, vectors = linalg.eigh(gram / np.outer(scale, scale))
    kept = values > 1e-10
    return vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]


def _components(left: Groups, right: Groups) -> int:
    """Count the connected components of the graph in which each row links its two levels."""
    size = len(left) + len(right)
    edges = (np.ones(len(left.codes), dtype=bool), (left.codes, right.codes + len(left)))
    return int(connected_components(sparse.coo_array(edges, (size, size)), directed=False)[0])
