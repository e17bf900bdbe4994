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

# Columns of unit length are collinear if their smallest singular value is below this. Exact
# collinearity leaves about 1e-15, and a cubic in the calendar year about 1e-9.
RANK_TOLERANCE = 1e-12
LEVERAGE_TOLERANCE = 1e-9  # a leverage this close to 1 counts as 1
# A row with less leverage than this determines no coefficient, whatever fixed effects add to it.
_LOW_LEVERAGE = 0.01


class CollinearError(Exception):
    """Some columns are linearly dependent."""

    def __init__(self, columns: Array) -> None:
        self.columns = columns


class FarRowsError(Exception):
    """Unlabeled rows lie so far from the labeled ones that their sums lose all precision."""


@dataclass(frozen=True)
class Projection:
    """The regressors of a set of rows S, in coordinates where their Gram matrix is the identity.

    Let X be the design matrix, Ω the diagonal matrix of weights ω, and √Ω X = QR. Then `q` is Q and
    `basis` is R⁻¹, so that::

        (X'ΩX)⁻¹ = basis basis'
        p_i = (X'ΩX)⁻¹ x_i ω_i = basis q_i √ω_i     row i's influence on the coefficients
        h_i = p_i' x_i = |q_i|²                     its leverage

    A vector v "in the coordinates of `basis`" is ``basis @ v`` on the scale of the coefficients.

    With absorbed fixed effects, `exog` must already have had them taken out, and `regress` takes
    them out of the values that it is given.
    """

    basis: Array  # (d, d), upper triangular
    q: Array  # (n, d): root * exog @ basis
    root: Array | None  # (n,), the square roots of the weights
    effects: Effects | None = None

    @classmethod
    def fit(
        cls, exog: Array, weights: Array | None = None, effects: Effects | None = None
    ) -> Projection:
        """Decompose the (n, d) regressors of all of S. Raise `CollinearError` if they lack rank."""
        root = root_of(weights)
        work = np.array(scale_rows(exog, root), order="F")
        q, r = linalg.qr(work, mode="economic", overwrite_a=True, check_finite=False)
        dependent = dependent_columns(r, RANK_TOLERANCE)
        if len(dependent):
            raise CollinearError(dependent)
        return cls(_inverse(r), q, root, effects)

    @classmethod
    def part_of(cls, basis: Array, exog: Array, weights: Array | None) -> Projection:
        """Return some rows of the projection on S, whose basis is already known."""
        root = root_of(weights)
        return cls(basis, scale_rows(times(exog, basis), root), root)

    def first(self, k: int) -> Projection:
        """Return the projection on the first k regressors alone."""
        return Projection(self.basis[:k, :k], self.q[:, :k], self.root, self.effects)

    def on_rows(self, rows: Array) -> Projection:
        """Return the projection on the same regressors in some of the rows, for its residuals.

        Those rows may lack a rare level, so `q` can have fewer columns, and `basis` means nothing.
        """
        root = None if self.root is None else self.root[rows]
        effects = None if self.effects is None else self.effects.take(rows)
        q = self.q[rows]
        if effects is not None:
            unweighted = scale_rows(q, None if root is None else 1 / root)
            q = scale_rows(effects.demean(unweighted), root)
        q = linalg.orth(q, rcond=1e-9)
        return Projection(np.eye(q.shape[1]), q, root, effects)

    @cached_property
    def leverage(self) -> Array:
        """The (n,) leverages h_i, without what any fixed effects add to them."""
        return np.einsum("ij,ij->i", self.q, self.q)

    @cached_property
    def leverage_with_effects(self) -> Array:
        """The (n,) leverages in the regression that also has the dummies of any fixed effects.

        `unit_leverage` and `inflation` read this, so a subclass can override it to change both.
        """
        return self.leverage if self.effects is None else self.leverage + self.effects.leverage

    @cached_property
    def unit_leverage(self) -> Array:
        """The positions of the rows with leverage 1, which have no residual.

        Singletons of fixed effects are not among them, since they affect no coefficient.
        """
        if self.leverage.max() < _LOW_LEVERAGE:
            return np.empty(0, dtype=int)
        fitted_exactly = self.leverage_with_effects > 1 - LEVERAGE_TOLERANCE
        return np.flatnonzero(fitted_exactly & (self.leverage > LEVERAGE_TOLERANCE))

    @cached_property
    def inflation(self) -> Array:
        """The (n,) factors 1 / (1 - h_i), with the effects in h. They are 0 where h_i is 1."""
        complement = 1 - self.leverage_with_effects
        if complement.min() >= LEVERAGE_TOLERANCE:
            return 1 / complement
        return np.where(
            complement < LEVERAGE_TOLERANCE, 0, 1 / np.maximum(complement, LEVERAGE_TOLERANCE)
        )

    @property
    def df_resid(self) -> int:
        """The number of rows less that of the parameters, including any fixed effects."""
        absorbed = 0 if self.effects is None else self.effects.rank
        return len(self.q) - len(self.basis) - absorbed

    def q_with_effects(self, clusters: Groups, even: bool = False) -> Array | None:
        """Return `q`, followed by columns for the fixed effects that are not nested in clusters.

        Return None if those would be too large. `Effects.spanning_columns` explains `even`.
        """
        if self.effects is None:
            return self.q
        columns = self.effects.spanning_columns(clusters, even)
        return None if columns is None else np.hstack([self.q, columns])

    def products(self, resid: Array) -> Array:
        """Return the (n, d) products p_i resid_i, in the coordinates of `basis`."""
        return scale_rows(self.q, scale_rows(resid, self.root))

    def regress(self, values: Array) -> tuple[Array, Array]:
        """Regress a vector, or each column of a matrix, on the regressors.

        Parameters
        ----------
        values : ndarray of shape (n,) or (n, k)

        Returns
        -------
        coef : ndarray of shape (d,) or (d, k)
            proj_S(values) = Σ p_i values_i.
        resid : ndarray of the shape of `values`
            res_S(values) = values - X coef, net of any fixed effects, and not multiplied by
            weights.
        """
        values = values if self.effects is None else self.effects.demean(values)
        weighted = scale_rows(values, self.root)
        coordinates = self.q.T @ weighted
        resid = weighted - times(self.q, coordinates)
        if self.root is not None:
            resid = scale_rows(resid, 1 / self.root)
        return self.basis @ coordinates, resid

    def held_out_resid(self, resid: Array, folds: Array | None) -> Array:
        """Return the (n,) residuals that each row would have if its fold were left out of the fit.

        No refit is needed. If a fold has the rows Q of `q` and the weighted residuals r, its
        held-out ones are r + Q (I - Q'Q)⁺ Q'r. If `folds` is None, each row is left out alone,
        which gives r_i / (1 - h_i).
        """
        if folds is None:
            return resid * self.inflation
        weighted = scale_rows(resid, self.root)
        held_out = np.empty_like(resid)
        for fold in range(folds.max() + 1):
            rows = np.flatnonzero(folds == fold)
            q = self.q.T.take(rows, axis=1).T
            inverse_gram = linalg.pinvh(np.eye(q.shape[1]) - q.T @ q, atol=LEVERAGE_TOLERANCE)
            held_out[rows] = weighted[rows] + q @ (inverse_gram @ (q.T @ weighted[rows]))
        return held_out if self.root is None else held_out / self.root


def dependent_columns(r: Array, tolerance: float) -> Array:
    """Return the positions of the columns of a QR factor that are in some linear dependence."""
    norms = np.linalg.norm(r, axis=0)
    scaled = r / np.where(norms > 0, norms, 1)
    if len(r) == r.shape[1] and linalg.svdvals(scaled)[-1] > tolerance:
        return np.empty(0, dtype=int)
    null = linalg.null_space(scaled, rcond=tolerance)
    return np.flatnonzero(np.linalg.norm(null, axis=1) > 1e-6)


def is_well_conditioned(basis: Array) -> bool:
    """Return whether cross-products of the regressors, as they stand, keep about 13 digits."""
    r = _inverse(basis)
    return bool(np.linalg.cond(r / np.linalg.norm(r, axis=0)) < 30)


def _inverse(triangle: Array) -> Array:
    """Return the inverse of an upper triangular matrix."""
    return linalg.solve_triangular(triangle, np.eye(len(triangle)), check_finite=False)


class Moments(NamedTuple):
    """The sums over rows that are needed to regress k columns of values V on the regressors X.

    Normal equations square the condition number, so X is first put in the orthonormal basis B of
    the labeled rows. Rows of the same population are well conditioned there, and the result is as
    accurate as a QR factorisation of all the rows.
    """

    size: int  # the number of rows
    gram: Array  # (d, d), (XB)' Ω (XB)
    cross: Array  # (d, k), (XB)' Ω V

    @classmethod
    def of(cls, basis: Array, exog: Array, values: Array, weights: Array | None) -> Moments:
        """Sum over rows with (n, d) regressors and (n, k) values, changing the basis first."""
        rows = Projection.part_of(basis, exog, weights)
        return cls(len(exog), rows.q.T @ rows.q, rows.q.T @ scale_rows(values, rows.root))

    @classmethod
    def direct(cls, basis: Array, exog: Array, values: Array, weights: Array | None) -> Moments:
        """Sum first and change the basis after, at half the cost, if it `is_well_conditioned`."""
        weighted = scale_rows(exog, weights)
        return cls(
            len(exog), basis.T @ (weighted.T @ exog) @ basis, basis.T @ (weighted.T @ values)
        )

    def solve(self) -> tuple[Array, Array]:
        """Solve the normal equations, or raise `FarRowsError` if they have lost their precision.

        Returns
        -------
        step : ndarray of shape (d, d)
            The matrix for which ``B @ step`` is the orthonormal basis of the rows that were summed.
        coordinates : ndarray of shape (d, k)
            gram⁻¹ cross. The coefficients are ``B @ coordinates``.
        """
        if not np.isfinite(self.gram).all():
            raise FarRowsError
        eigenvalues = linalg.eigvalsh(self.gram)
        if eigenvalues[0] < 1e-11 * eigenvalues[-1]:
            raise FarRowsError
        step = _inverse(linalg.cholesky(self.gram))
        return step, step @ (step.T @ self.cross)
