"""The full-sample fit of an experiment: least squares on a copy of every row in every arm.

Elsewhere T is the labeled rows L together with unlabeled ones. Here T is the copies, each weighted
by its arm's share, so that all arms have exactly the same covariates. They are stacked arm after
arm: the copy of row i in arm a is at position ``a * n + i``.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..._core.arrays import Array, scale_rows
from ..._core.effects import Effects
from ..._core.full_sample import Curvature
from ..._core.groups import Groups, Ids, Scores
from ..._core.labeled import LeastSquares
from ..._core.projection import Projection


@dataclass(frozen=True)
class _CopiesProjection(Projection):
    """A projection of the stacked copies, in which each has the total leverage of its row.

    That is because leaving out a row would leave out all its copies.
    """

    n_arms: int = 1

    @cached_property
    def leverage_with_effects(self) -> Array:
        by_copy = self.leverage if self.effects is None else self.leverage + self.effects.leverage
        return np.tile(by_copy.reshape(self.n_arms, -1).sum(axis=0), self.n_arms)


@dataclass(frozen=True)
class ArmShares:
    """The arms' shares of the units in each stratum, which are the weights of a row's copies."""

    arms: Array  # (n,): the arm to which each row was assigned
    # (n,): the groups within which shares are taken. They are the blocks, or else one group of all.
    strata: Array
    unit_fractions: Array  # (n,): 1 over the number of rows in each row's unit

    @cached_property
    def _counts(self) -> Array:
        """The number of units in each stratum and arm, with shape (strata, arms)."""
        counts = np.zeros((self.strata.max() + 1, self.arms.max() + 1))
        np.add.at(counts, (self.strata, self.arms), self.unit_fractions)
        return counts

    @property
    def by_row(self) -> Array:
        """Each arm's share of each row's stratum, with shape (arms, n)."""
        return (self._counts.T / self._counts.sum(axis=1))[:, self.strata]

    def scores(self, products: Array) -> Array:
        """Return each row's influence on the coefficients through its effect on the shares.

        The shares are read from the rows, and are random if each unit's arm was drawn by itself.
        A coefficient that is common to the arms depends on them, as does a slope across doses, or
        that of x in ``y ~ treat + x``. Let stratum s have N_s units, N_sa of them in arm a, and let
        S_sa be the sum of the products of its copies in arm a. A unit that was assigned to arm a
        then has the influence::

            S_sa / N_sa - Σ_b S_sb / N_s

        With one stratum, that is 0 if each arm has its own coefficients, as in ``y ~ treat * x``.
        If the strata are the blocks, it is constant in each cell and sums to 0 in each block. So
        it cancels wherever `Assignment.centred`, which takes the numbers as set in advance, centres
        or pools a block. It stays if the formula has the blocks, since nothing is centred then.

        Parameters
        ----------
        products : ndarray of shape (arms * n, d)
            Each copy's weighted regressors times its residual, from `Projection.products`.

        Returns
        -------
        ndarray of shape (n, d)
            Each unit's influence, divided equally among its rows.
        """
        counts = self._counts
        strata = Groups(np.arange(len(counts)), self.strata)
        products_by_arm = np.split(products, counts.shape[1])
        sums = np.array([strata.sum(in_arm).values for in_arm in products_by_arm])
        influence = sums / counts.T[:, :, None] - sums.sum(axis=0) / counts.sum(axis=1)[:, None]
        return scale_rows(influence[self.arms, self.strata], self.unit_fractions)


@dataclass(frozen=True)
class Copies:
    """The regressors of T, decomposed once so that any predictions can be regressed on them."""

    labeled_fit: LeastSquares  # of the outcome on L; it has the covariance rule
    projection: _CopiesProjection
    ids: Ids  # each copy has those of its row
    shares: ArmShares

    @classmethod
    def of(
        cls,
        labeled_fit: LeastSquares,
        exog_by_arm: Array,
        shares: ArmShares,
        sampling_weights: Array | None,
    ) -> Copies:
        """Stack the (arms, n, d) regressors, weight them, absorb any effects, and decompose."""
        n_arms = len(exog_by_arm)
        weights = scale_rows(shares.by_row.T, sampling_weights).T.ravel()
        stacked = exog_by_arm.reshape(len(weights), -1)
        effects = labeled_fit.projection.effects
        if effects is not None:
            tiled = [
                Groups(effect.keys, np.tile(effect.codes, n_arms)) for effect in effects.groups
            ]
            effects = Effects(tiled, weights)
            stacked = effects.demean(stacked)
        plain = Projection.fit(stacked, weights, effects)
        projection = _CopiesProjection(plain.basis, plain.q, plain.root, effects, n_arms)
        ids = Ids({role: np.tile(keys, n_arms) for role, keys in labeled_fit.ids.keys.items()})
        return cls(labeled_fit, projection, ids, shares)

    def fit(self, predictions: Array) -> FitOnCopies:
        """Regress each of the k columns of the (arms, n, k) `predictions` on the copies."""
        coefficients, resid = self.projection.regress(np.vstack(list(predictions)))
        return FitOnCopies(self, coefficients, resid)

    def sum_by_row(self, values: Array) -> Array:
        """Sum (arms * n, d) values over each row's copies, which gives shape (n, d)."""
        return np.sum(np.split(values, self.projection.n_arms), axis=0)


@dataclass
class FitOnCopies:
    """The regression of predictions on the copies. It is an experiment's `FullSampleFit`."""

    copies: Copies
    coefficients: Array  # (d, k), with a column for each learner
    resid: Array  # (arms * n, k)
    unlabeled: int = 0  # copies do not count as unlabeled rows

    def curvature(self, learner_weights: Array) -> Curvature:
        """Return the scores and the debias term of the predictions, blended with these weights.

        A row's copies are not independent, so they share one score. With weights ω, blended
        residuals r, and ``p = (X'ΩX)⁻¹ x ω`` for each copy, the debias term is the sum over rows
        of ``(Σ p x')(Σ p r)``, where both inner sums run over the row's copies.
        """
        copies = self.copies
        labeled_fit, projection = copies.labeled_fit, copies.projection
        rule = labeled_fit.rule
        resid = self.resid @ learner_weights
        scores = rule.scores_of_block(projection, resid, copies.ids, labeled_fit.size)
        if rule.independent:  # a cluster rule has summed the copies already, since they share ids
            scores = Scores(copies.sum_by_row(scores.values))
        products = projection.products(resid)
        scores += rule.collect(copies.shares.scores(products), labeled_fit.ids)

        row_sums = np.tile(copies.sum_by_row(products), (projection.n_arms, 1))
        bias = scale_rows(projection.q, np.einsum("ij,ij->i", projection.q, row_sums)).sum(axis=0)
        to_labeled_basis = linalg.solve_triangular(labeled_fit.projection.basis, projection.basis)
        return Curvature(
            projection.basis @ bias, scores.mapped(to_labeled_basis), None, projection.unit_leverage
        )
