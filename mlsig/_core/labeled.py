"""Least squares on the labeled rows, L, which every estimator starts from and is compared with.

`crossfit.py` defines the notation.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array, scale_rows
from .blocks import add
from .groups import Ids, Scores
from .pivotal import PivotalGroups, pivotal_groups
from .projection import Projection
from .rule import Rule, Size
from .sandwich import Covariance, Meat, repair_covariance


@dataclass(frozen=True)
class Estimate:
    """The coefficients and covariances that an estimator returns, and the scores behind them."""

    params: Array  # (d,)
    params_learner: Array  # (d,), the coefficients that the predictions give on all rows
    learner_weights: Array  # (k,), λ
    cov: Covariance  # of `params`
    cov_e: Covariance  # from the labeled rows' noise alone, which is the scores a
    df_effective: Array  # (d,), see `effective_df`
    unlabeled: int  # the number of unlabeled rows that were used
    scores: Scores  # those behind `cov`, except any that were squared into `meat` and not kept
    meat: Meat  # the sums over all scores behind `cov`
    basis: Array  # (d, d), in whose coordinates the scores and `meat` are
    # Returns the (n, d) products behind `cov_e`, before the rule scales them or sums them by group.
    noise_products: Callable[[], Array] | None = None


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A model's fit on the labeled rows, in the form of weighted least squares.

    The bread of its sandwich covariance is `projection.basis @ projection.basis.T`. The scores are
    the rows of the projection times `resid`, added up as the covariance rule says.
    """

    projection: Projection
    params: Array  # (d,)
    resid: Array  # (n,), not multiplied by the weights
    rule: Rule
    ids: Ids
    size: Size
    scores: Scores  # of the robust covariance

    @classmethod
    def fit(cls, projection: Projection, endog: Array, rule: Rule, ids: Ids) -> LeastSquares:
        """Regress the (n,) outcome on L, and compute the scores of its residuals."""
        return cls.of(projection, *projection.regress(endog), rule, ids)

    @classmethod
    def of(
        cls, projection: Projection, params: Array, resid: Array, rule: Rule, ids: Ids
    ) -> LeastSquares:
        """Compute the scores of given residuals, which need not be those of `projection`."""
        size = rule.size(projection, ids)
        scores = rule.scores_of_block(projection, resid, ids, size)
        return cls(projection, params, resid, rule, ids, size, scores)

    @property
    def counted_ids(self) -> Ids:
        """The ids of the rows that count, which are all but the singletons of fixed effects."""
        return self.size.ids or self.ids

    @property
    def df(self) -> int:
        """The degrees of freedom of t and F under the rule."""
        return self.rule.df(self.counted_ids, self.projection.df_resid)

    @property
    def fewest_groups(self) -> int:
        """The number of clusters in the dimension with fewest, or of periods, or else of rows."""
        counts = (len(self.ids.groups(role)) for role in self.rule.group_roles)
        return min(counts, default=len(self.resid))

    @cached_property
    def pivotal(self) -> list[PivotalGroups]:
        """For each dimension of clusters, or for the periods, those that a coefficient rests on."""
        groupings = map(self.ids.groups, self.rule.group_roles)
        # Groups of one row each are judged by their leverage.
        n = len(self.resid)
        return [pivotal_groups(self.projection, groups) for groups in groupings if len(groups) < n]

    def is_exact(self, endog: Array) -> bool:
        """Return whether the residuals are only the outcome's rounding error."""
        return bool(np.linalg.norm(self.resid) <= 1e-11 * np.linalg.norm(endog))

    def scores_of(self, resid: Array) -> Scores:
        """Return the scores that other (n,) residuals have on these rows, under the same rule."""
        return self.rule.scores_of_block(self.projection, resid, self.ids, self.size)

    def classical(self) -> Covariance:
        """Return the covariance that holds if the model is linear and has constant variance.

        It is s² (X'ΩX)⁻¹, where s² is Σ ω_i resid_i² over the residual degrees of freedom.
        """
        weighted = scale_rows(self.resid, self.projection.root)
        return Covariance(
            self.projection.basis * np.sqrt(weighted @ weighted / self.projection.df_resid)
        )

    @cached_property
    def robust(self) -> Covariance:
        """The sandwich covariance."""
        return self.covariance(self.scores, self.resid)

    def covariance(self, scores: Scores, resid: Array) -> Covariance:
        """Return the sandwich covariance of `scores`, which are those of the (n,) `resid`.

        The root mean square of `resid` stands in for the residual of each row with leverage 1.
        """
        values = self.rule.scores_to_square(scores)
        stand_ins = self.unit_leverage_scores(self.rms_residual(resid))
        outer = values.T @ values + stand_ins.T @ stand_ins
        total, _ = repair_covariance(outer, self._cross(scores, outer))
        return Covariance.of(total, self.projection.basis)

    def meat(self, scores: Scores, stand_in: Array | float, rest: Meat | None = None) -> Meat:
        """Return the sums over scores from which a covariance and its diagnostics are made.

        Parameters
        ----------
        scores : Scores
            In the coordinates of `projection.basis`.
        stand_in : float, or ndarray with an entry per row of leverage 1
            The residual to use for those rows, which have none.
        rest : Meat, optional
            The sums over further scores, which are independent of these.
        """
        basis = self.projection.basis
        from_scores = Meat.of(self.rule.scores_to_square(scores), basis)
        from_stand_ins = Meat.of(self.unit_leverage_scores(stand_in), basis, keep=True)
        # The rows with leverage 1 are already counted among `scores`.
        from_stand_ins = from_stand_ins._replace(n_scores=0)
        meat: Meat = add(add(from_scores, from_stand_ins), rest)
        return meat._replace(cross=self._cross(scores, meat.outer))

    def _cross(self, scores: Scores, outer: Array) -> Array | float:
        """Return the (d, d) matrix that the rule adds to the `outer` products of the scores.

        The dummies of two-way clusters always give negative eigenvalues, whose repair would spread
        to the sound coefficients. So the groups' own effects, which have no test, are set apart:
        they keep `outer` alone, and their covariance with the others' directions is 0.
        """
        cross = self.rule.cross(scores)
        if not repair_covariance(outer, cross)[1]:
            return cross
        with_own = [groups.unidentified for groups in self.pivotal if groups.own_effects.any()]
        if not with_own:
            return cross
        sound, _ = np.linalg.qr(self.projection.basis[~np.vstack(with_own).any(axis=0)].T)
        onto_sound = sound @ sound.T
        between = onto_sound @ outer @ (np.eye(len(outer)) - onto_sound)
        return onto_sound @ cross @ onto_sound - between - between.T

    def rms_residual(self, resid: Array) -> float:
        """Return the unweighted root mean square of `resid`, over the rows that have a residual."""
        return float(np.sqrt(resid @ resid / (self.size.rows - len(self.projection.unit_leverage))))

    def unit_leverage_scores(self, stand_in: Array | float) -> Array:
        """Return an independent score p_i * stand_in for each row with leverage 1, as (m, d)."""
        unit_leverage, root = self.projection.unit_leverage, self.projection.root
        factors = np.ones(len(unit_leverage)) if root is None else root[unit_leverage]
        return scale_rows(self.projection.q[unit_leverage], stand_in * factors)

    def unit_leverage_coefficients(self) -> Array:
        """Return the positions of the coefficients that depend on some row with leverage 1."""
        influence = self.projection.q[self.projection.unit_leverage] @ self.projection.basis.T
        total_influence = np.linalg.norm(self.projection.basis, axis=1)
        return np.flatnonzero((np.abs(influence) > 1e-6 * total_influence).any(axis=0))
