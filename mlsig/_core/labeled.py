"""Least squares on the labeled rows: the start of both estimators, and their yardstick."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array, scale_rows
from .blocks import add
from .groups import Ids, Scores
from .projection import Projection
from .rule import Rule, Size
from .sandwich import Covariance, Meat, repaired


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
    scores: Scores  # a + c, but for those that only `meat` has
    meat: Meat
    noise_rows: Callable[[], Array] | None = None  # the rows' products behind `cov_e`


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A model's fit on the labeled rows, in the form of weighted least squares.

    The bread of its sandwich covariance is `projection.basis @ projection.basis.T`. The scores are
    the rows of the projection times `resid`, added up as the covariance rule says.
    """

    projection: Projection
    params: Array
    resid: Array
    rule: Rule
    ids: Ids
    size: Size
    scores: Scores  # of the robust covariance

    @classmethod
    def fit(cls, projection: Projection, endog: Array, rule: Rule, ids: Ids) -> LeastSquares:
        """Compute proj_L(y), res_L(y), and the terms of those residuals under the rule."""
        return cls.of(projection, *projection.regress(endog), rule, ids)

    @classmethod
    def of(
        cls, projection: Projection, params: Array, resid: Array, rule: Rule, ids: Ids
    ) -> LeastSquares:
        """Compute the scores of given residuals, which need not be those of `projection`."""
        size = rule.size(projection, ids)
        scores = rule.whole(projection, resid, ids, size)
        return cls(projection, params, resid, rule, ids, size, scores)

    @property
    def counted_ids(self) -> Ids:
        """The ids of the rows that are not singletons."""
        return self.size.ids or self.ids

    @property
    def df(self) -> int:
        """The degrees of freedom of t and F under the rule."""
        return self.rule.df(self.counted_ids, self.projection.df_resid)

    def is_exact(self, endog: Array) -> bool:
        """Whether the residuals are only the outcome's rounding error."""
        return bool(np.linalg.norm(self.resid) <= 1e-11 * np.linalg.norm(endog))

    def scores_of(self, resid: Array) -> Scores:
        """The terms of other residuals on these rows."""
        return self.rule.whole(self.projection, resid, self.ids, self.size)

    def classical(self) -> Covariance:
        """The covariance under a linear truth with constant variance."""
        weighted = scale_rows(self.resid, self.projection.root)
        return Covariance(
            self.projection.basis * np.sqrt(weighted @ weighted / self.projection.df_resid)
        )

    @cached_property
    def robust(self) -> Covariance:
        """The sandwich covariance."""
        return self.covariance(self.scores, self.resid)

    def covariance(self, scores: Scores, resid: Array) -> Covariance:
        """The covariance from the terms of `resid`."""
        own, unit_leverage = (
            self.rule.scores_to_square(scores),
            self.unit_leverage_scores(self.rms_residual(resid)),
        )
        total, _ = repaired(own.T @ own + unit_leverage.T @ unit_leverage, self.rule.cross(scores))
        return Covariance.of(total, self.projection.basis)

    def meat(self, scores: Scores, stand_in: Array | float, rest: Meat | None = None) -> Meat:
        """Sum terms, with `stand_in` as the residual of the rows that have none, and add `rest`."""
        basis = self.projection.basis
        own = Meat.of(self.rule.scores_to_square(scores), basis)._replace(
            cross=self.rule.cross(scores)
        )
        unit_leverage = Meat.of(self.unit_leverage_scores(stand_in), basis, keep=True)._replace(
            scores=0
        )
        return add(add(own, unit_leverage), rest)

    def rms_residual(self, resid: Array) -> float:
        """The root mean square over the rows that have a residual."""
        return float(np.sqrt(resid @ resid / (self.size.rows - len(self.projection.unit_leverage))))

    def unit_leverage_scores(self, stand_in: Array | float) -> Array:
        """Independent terms for the rows with leverage 1."""
        unit_leverage, root = self.projection.unit_leverage, self.projection.root
        factors = np.ones(len(unit_leverage)) if root is None else root[unit_leverage]
        return scale_rows(self.projection.q[unit_leverage], stand_in * factors)

    def unit_leverage_coefficients(self) -> Array:
        """The coefficients that cannot be estimated without some row of leverage 1."""
        pull = self.projection.q[self.projection.unit_leverage] @ self.projection.basis.T
        reach = np.linalg.norm(self.projection.basis, axis=1)
        return np.flatnonzero((np.abs(pull) > 1e-6 * reach).any(axis=0))
