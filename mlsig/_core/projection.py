"""Weighted least squares in an orthonormal basis."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .arrays import Array, root_of, scale_rows, times
from .effects import Effects
from .groups import Groups

# Of the smallest singular value with columns of unit length. Exact collinearity leaves about
# 1e-15 and a cubic in the calendar year about 1e-9.
RANK_TOLERANCE = 1e-12
LEVERAGE_TOLERANCE = 1e-9
_SLIGHT = 0.01  # a row with less leverage carries no coefficient, whatever the effects add to it


class CollinearError(Exception):
    """Some columns are linearly dependent."""

    def __init__(self, columns: Array) -> None:
        self.columns = columns


class FarRowsError(Exception):
    """Unlabeled rows lie so far from the labeled ones that their sums lose all precision."""


@dataclass(frozen=True)
class Projection:
    """Rows of a set S in coordinates where the weighted Gram matrix of S is the identity.

    In the notation of the method, p_i = basis @ q_i * root_i and h_i = |q_i|^2. With
    absorbed effects, `exog` is the design without them, and `regress` takes them out of its values.
    """

    basis: Array  # (d, d), upper triangular
    q: Array  # (n, d): root * exog @ basis
    root: Array | None  # square roots of the weights
    effects: Effects | None = None

    @classmethod
    def fit(
        cls, exog: Array, weights: Array | None = None, effects: Effects | None = None
    ) -> Projection:
        """Decompose rows that are the whole of S."""
        root = root_of(weights)
        work = np.array(scale_rows(exog, root), order="F")
        q, r = linalg.qr(work, mode="economic", overwrite_a=True, check_finite=False)
        dependent = dependent_columns(r, RANK_TOLERANCE)
        if len(dependent):
            raise CollinearError(dependent)
        return cls(_inverse(r), q, root, effects)

    @classmethod
    def part_of(cls, basis: Array, exog: Array, weights: Array | None) -> Projection:
        """Express rows that are a part of S, whose basis is known."""
        root = root_of(weights)
        return cls(basis, scale_rows(times(exog, basis), root), root)

    @cached_property
    def leverage(self) -> Array:
        """h_i."""
        return np.einsum("ij,ij->i", self.q, self.q)

    @cached_property
    def _hat(self) -> Array:
        """The leverage in the regression that has the effects' dummies too."""
        return self.leverage if self.effects is None else self.leverage + self.effects.leverage

    @cached_property
    def unit_leverage(self) -> Array:
        """Positions of the rows with leverage 1, which have no residual. Singletons are not."""
        if self.leverage.max() < _SLIGHT:
            return np.empty(0, dtype=int)
        full = self._hat > 1 - LEVERAGE_TOLERANCE
        return np.flatnonzero(full & (self.leverage > LEVERAGE_TOLERANCE))

    @cached_property
    def inflation(self) -> Array:
        """1 / (1 - h_i), and 0 where there is no residual to inflate."""
        slack = 1 - self._hat
        if slack.min() >= LEVERAGE_TOLERANCE:
            return 1 / slack
        return np.where(slack < LEVERAGE_TOLERANCE, 0, 1 / np.maximum(slack, LEVERAGE_TOLERANCE))

    @property
    def df_resid(self) -> int:
        """Rows less parameters, the effects' included."""
        return len(self.q) - len(self.basis) - (0 if self.effects is None else self.effects.rank)

    def beside_effects(self, clusters: Groups, even: bool = False) -> Array | None:
        """q, then the columns of `Effects.across`; None if there is no room for those."""
        if self.effects is None:
            return self.q
        across = self.effects.across(clusters, even)
        return None if across is None else np.hstack([self.q, across])

    def products(self, resid: Array) -> Array:
        """p_i r_i, in the coordinates of `basis`."""
        return scale_rows(self.q, scale_rows(resid, self.root))

    def regress(self, values: Array) -> tuple[Array, Array]:
        """proj_S and res_S of a vector, or of each column of a matrix."""
        values = values if self.effects is None else self.effects.demean(values)
        weighted = scale_rows(values, self.root)
        coordinates = self.q.T @ weighted
        resid = weighted - times(self.q, coordinates)
        return self.basis @ coordinates, scale_rows(
            resid, None if self.root is None else 1 / self.root
        )

    def held_out_resid(self, resid: Array, folds: Array | None) -> Array:
        """Residuals from the fit without each row's fold; without folds, without the row."""
        if folds is None:
            return resid * self.inflation
        weighted, result = scale_rows(resid, self.root), np.empty_like(resid)
        for fold in range(folds.max() + 1):
            rows = np.flatnonzero(folds == fold)
            q = self.q.T.take(rows, axis=1).T
            rest = linalg.pinvh(np.eye(q.shape[1]) - q.T @ q, atol=LEVERAGE_TOLERANCE)
            result[rows] = weighted[rows] + q @ (rest @ (q.T @ weighted[rows]))
        return result if self.root is None else result / self.root


def dependent_columns(r: Array, tolerance: float) -> Array:
    """The columns of a triangular factor that take part in a linear dependence."""
    norms = np.linalg.norm(r, axis=0)
    scaled = r / np.where(norms > 0, norms, 1)
    if len(r) == r.shape[1] and linalg.svdvals(scaled)[-1] > tolerance:
        return np.empty(0, dtype=int)
    null = linalg.null_space(scaled, rcond=tolerance)
    return np.flatnonzero(np.linalg.norm(null, axis=1) > 1e-6)


def is_well_conditioned(basis: Array) -> bool:
    """Whether plain sums of cross-products keep about 13 digits."""
    r = _inverse(basis)
    return bool(np.linalg.cond(r / np.linalg.norm(r, axis=0)) < 30)


def _inverse(triangle: Array) -> Array:
    return linalg.solve_triangular(triangle, np.eye(len(triangle)), check_finite=False)


class Moments(NamedTuple):
    """Sums over rows from which predictions are projected on the design.

    Normal equations square the condition number, so the design is first put in the orthonormal
    basis of the labeled rows. Rows of the same population are well conditioned there, and the
    result is as accurate as a QR factorisation of all the rows.
    """

    size: int
    gram: Array  # (d, d)
    cross: Array  # (d, k)

    @classmethod
    def of(cls, basis: Array, exog: Array, values: Array, weights: Array | None) -> Moments:
        """Sum over some rows."""
        part = Projection.part_of(basis, exog, weights)
        return cls(len(exog), part.q.T @ part.q, part.q.T @ scale_rows(values, part.root))

    @classmethod
    def direct(cls, basis: Array, exog: Array, values: Array, weights: Array | None) -> Moments:
        """The same at half the cost, for a basis that `is_well_conditioned`."""
        weighted = scale_rows(exog, weights)
        return cls(
            len(exog), basis.T @ (weighted.T @ exog) @ basis, basis.T @ (weighted.T @ values)
        )

    def solve(self) -> tuple[Array, Array]:
        """The step from the labeled basis to this set's own, and the projections in the first."""
        spectrum = linalg.eigvalsh(self.gram) if np.isfinite(self.gram).all() else None
        if spectrum is None or spectrum[0] < 1e-11 * spectrum[-1]:
            raise FarRowsError
        step = _inverse(linalg.cholesky(self.gram))
        return step, step @ (step.T @ self.cross)
