"""The third fit of an experiment, where T is a copy of every row in each arm."""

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
class _Together(Projection):
    """A row's copies come and go together, so each has the leverage of them all."""

    arms: int = 1

    @cached_property
    def _hat(self) -> Array:
        each = self.leverage if self.effects is None else self.leverage + self.effects.leverage
        return np.tile(each.reshape(self.arms, -1).sum(axis=0), self.arms)


@dataclass(frozen=True)
class Shares:
    """The arms' shares of the units in each stratum, which are the weights of a row's copies."""

    arms: Array  # each row's own
    strata: Array
    parts: Array  # each row's part of its unit

    @cached_property
    def _cells(self) -> Array:
        """(strata, arms), in units."""
        cells = np.zeros((self.strata.max() + 1, self.arms.max() + 1))
        np.add.at(cells, (self.strata, self.arms), self.parts)
        return cells

    @property
    def of_rows(self) -> Array:
        """(arms, n)."""
        return (self._cells.T / self._cells.sum(axis=1))[:, self.strata]

    def scores(self, products: Array) -> Array:
        """What each row adds by moving the shares, from the products of all copies.

        It is 0 if the design has a term for every arm. A slope across doses, say, depends on their
        shares, and those are random if each unit's arm was drawn by itself.
        """
        strata, cells = Groups(np.arange(len(self._cells)), self.strata), self._cells
        sums = np.array([strata.sum(one).values for one in np.split(products, cells.shape[1])])
        moves = sums / cells.T[:, :, None] - sums.sum(axis=0) / cells.sum(axis=1)[:, None]
        return scale_rows(moves[self.arms, self.strata], self.parts)


@dataclass(frozen=True)
class Copies:
    """T, arm after arm."""

    labeled_fit: LeastSquares  # the first fit
    projection: _Together
    ids: Ids
    shares: Shares

    @classmethod
    def of(
        cls, labeled_fit: LeastSquares, exog: Array, shares: Shares, sampling: Array | None
    ) -> Copies:
        """From the (arms, n, d) design, and any sampling weights."""
        arms, effects = len(exog), labeled_fit.projection.effects
        weights = scale_rows(shares.of_rows.T, sampling).T.ravel()
        stacked = exog.reshape(len(weights), -1)
        if effects is not None:
            tiled = [Groups(one.keys, np.tile(one.codes, arms)) for one in effects.groups]
            effects = Effects(tiled, weights)
            stacked = effects.demean(stacked)
        found = Projection.fit(stacked, weights, effects)
        ids = Ids({role: np.tile(keys, arms) for role, keys in labeled_fit.ids.keys.items()})
        return cls(
            labeled_fit, _Together(found.basis, found.q, found.root, effects, arms), ids, shares
        )

    def fit(self, predictions: Array) -> OnCopies:
        """Least squares of (arms, n, k) predictions."""
        return OnCopies(self, *self.projection.regress(np.vstack(list(predictions))))

    def by_row(self, values: Array) -> Array:
        """Sum over each row's copies."""
        return np.sum(np.split(values, self.projection.arms), axis=0)


@dataclass
class OnCopies:
    """An `FullSampleFit`."""

    copies: Copies
    coefficients: Array
    resid: Array
    unlabeled: int = 0

    def curvature(self, lam: Array) -> Curvature:
        """See `FullSampleFit`. A row's copies share one term."""
        copies, resid = self.copies, self.resid @ lam
        labeled_fit, projection = copies.labeled_fit, copies.projection
        scores = labeled_fit.rule.whole(projection, resid, copies.ids, labeled_fit.size)
        scores = Scores(copies.by_row(scores.values)) if labeled_fit.rule.independent else scores
        products = projection.products(resid)
        scores += labeled_fit.rule.collect(copies.shares.scores(products), labeled_fit.ids)
        # The debias term Σ p h r, in which p x' and p r are each summed over a row's copies.
        sums = np.tile(copies.by_row(products), (projection.arms, 1))
        bias = scale_rows(projection.q, np.einsum("ij,ij->i", projection.q, sums)).sum(axis=0)
        step = linalg.solve_triangular(labeled_fit.projection.basis, projection.basis)
        return Curvature(
            projection.basis @ bias, scores.mapped(step), None, projection.unit_leverage
        )
