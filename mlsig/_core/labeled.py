"""Least squares on the labeled rows: the start of both estimators, and their yardstick."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .blocks import Array, add
from .clusters import Clusters
from .projection import Projection, scale_rows
from .sandwich import Covariance, Meat, whole_terms


@dataclass(frozen=True)
class Estimate:
    """What an estimator returns."""

    params: Array
    params_learner: Array
    learner_weights: Array
    cov: Covariance
    cov_e: Covariance
    df_effective: Array
    unlabeled: int  # rows used


@dataclass(frozen=True)
class LeastSquares:
    """OLS, or WLS, of the outcome on the design."""

    projection: Projection
    params: Array
    resid: Array
    cov_type: str
    clusters: Clusters | None
    terms: Array  # of the robust covariance

    @classmethod
    def fit(
        cls, projection: Projection, endog: Array, cov_type: str, clusters: Clusters | None
    ) -> LeastSquares:
        """Regress."""
        params, resid = projection.regress(endog)
        (terms,) = whole_terms(projection, [resid], cov_type, clusters)
        return cls(projection, params, resid, cov_type, clusters, terms)

    def classical(self) -> Covariance:
        """The covariance under a linear truth with constant variance."""
        n, d = self.projection.q.shape
        weighted = scale_rows(self.resid, self.projection.root)
        return Covariance(self.projection.basis * np.sqrt(weighted @ weighted / (n - d)))

    @cached_property
    def robust(self) -> Covariance:
        """The sandwich covariance."""
        return self.covariance(self.terms, self.resid)

    def covariance(self, terms: Array, resid: Array) -> Covariance:
        """The covariance from the terms of `resid`."""
        lone = self.lone_terms(self.typical(resid))
        return Covariance.of(terms.T @ terms + lone.T @ lone, self.projection.basis)

    def meat(self, terms: Array, stand_in: Array | float) -> Meat:
        """Sum terms, with `stand_in` as the residual of the rows that have none."""
        basis = self.projection.basis
        lone = Meat.of(self.lone_terms(stand_in), basis)._replace(terms=0)
        return add(Meat.of(terms, basis), lone)

    def typical(self, resid: Array) -> float:
        """The root mean square over the rows that have a residual."""
        return float(np.sqrt(resid @ resid / (len(resid) - len(self.projection.lone))))

    def lone_terms(self, stand_in: Array | float) -> Array:
        """Independent terms for the rows with leverage 1."""
        lone, root = self.projection.lone, self.projection.root
        factors = np.ones(len(lone)) if root is None else root[lone]
        return scale_rows(self.projection.q[lone], stand_in * factors)

    def lone_coefficients(self) -> Array:
        """The coefficients that cannot be estimated without some row of leverage 1."""
        pull = self.projection.q[self.projection.lone] @ self.projection.basis.T
        reach = np.linalg.norm(self.projection.basis, axis=1)
        return np.flatnonzero((np.abs(pull) > 1e-6 * reach).any(axis=0))
