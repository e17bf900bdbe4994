"""The estimator for unlabeled rows that lack regressors. `docs/method.md` derives it.

L is the labeled rows, and T is all rows. On L, a row z = (x, e) has the d regressors, in the
coordinates where their weighted Gram matrix on L is the identity, and then the residual of the
labeled fit. Its recalibrated stand-in ẑ = (x̂, ê) is known on all of T.

A fit on ẑ adds back the cross-products that ẑ misses on L. So the fit of ẑ on L equals the labeled
fit, and the full-sample fit, on T, has full rank however poor the stand-ins are.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, root_of, scale_rows
from ..._core.blocks import Pool, RowBlock, add
from ..._core.groups import Ids, Scores
from ..._core.labeled import Estimate, LeastSquares
from ..._core.projection import Moments, Projection
from ..._core.ranges import PulledIn
from ..._core.rule import Rule, Size
from ..._core.sandwich import Covariance, effective_df, repair_covariance
from ..._core.second_pass import BlockSums, SecondPass
from .recalibration import Recalibration

# Takes a block of rows, and returns their known columns and the columns made from their stand-ins.
Rebuild = Callable[[RowBlock], tuple[Array, Array]]


class CrossProducts(NamedTuple):
    """Sums over some rows of ẑ = (x̂, ê), with row weights ω."""

    n_rows: int
    total_weight: float  # Σ ω
    gram: Array  # Σ ω ẑ ẑ', with shape (d + 1, d + 1)
    score_squares: float  # Σ ω |x̂ ê|²
    pulled_in: PulledIn | None = None  # the stand-ins that were moved to the labeled range

    @classmethod
    def of(cls, z: Array, weights: Array | None) -> CrossProducts:
        """Sum over the rows of `z`, which has shape (n, d + 1)."""
        total_weight = len(z) if weights is None else weights.sum()
        weighted = scale_rows(z, weights)
        score_squares = np.einsum("ij,ij,i->", z[:, :-1], weighted[:, :-1], z[:, -1] ** 2)
        return cls(len(z), total_weight, weighted.T @ z, score_squares)

    def mean_square(self, centre: Array) -> float:
        """Return the weighted mean of ``|x̂ ê - centre|²``."""
        cross_term = 2 * centre @ self.gram[:-1, -1]
        return float((self.score_squares - cross_term) / self.total_weight + centre @ centre)


@dataclass(frozen=True)
class Recalibrated:
    """Computes the recalibrated stand-ins ẑ, with shape (n, d + 1), for any block of rows."""

    rebuild: Rebuild
    recalibration: Recalibration
    # For logit and Poisson, this turns the recalibrated regressors and outcome into working rows.
    to_working_rows: Callable[[Array, RowBlock], Array] | None = None

    @classmethod
    def fit(
        cls,
        projection: Projection,
        exog: Array,
        outcome: Array,
        labeled: RowBlock,
        rebuild: Rebuild,
    ) -> Recalibrated:
        """Regress the true `exog` and `outcome` of the labeled rows on their stand-ins."""
        truth = np.column_stack([exog @ projection.basis, outcome])
        weights = np.ones(len(exog)) if projection.root is None else projection.root**2
        known, stand_ins = rebuild(labeled)
        return cls(rebuild, Recalibration.fit(truth, known, stand_ins, weights))

    def __call__(self, block: RowBlock) -> Array:
        return self._with_moves(block)[0]

    def _with_moves(self, block: RowBlock) -> tuple[Array, Array]:
        """Return ẑ, and how far each row's stand-ins were pulled in."""
        z, moves = self.recalibration(*self.rebuild(block))
        if self.to_working_rows is not None:
            z = self.to_working_rows(z, block)
        return z, moves

    def cross_products(self, block: RowBlock) -> CrossProducts:
        """Return what a block adds in the first pass over the unlabeled rows."""
        z, moves = self._with_moves(block)
        pulled_in = PulledIn.of(moves[:, None], block.weights)
        return CrossProducts.of(z, block.weights)._replace(pulled_in=pulled_in)


def estimate_with_stand_ins(
    labeled_fit: LeastSquares,
    recalibrated: Recalibrated,
    labeled: RowBlock,
    pool: Pool | None,
    pool_sums: CrossProducts | None,
    *,
    fixed_weight: float | None,
    population: bool,
    keep_scores: bool,
) -> Estimate:
    """Move the labeled fit toward the full-sample fit of the stand-ins.

    With weighted means, the shift δ from the one fit to the other solves the normal equations of
    the matrix M, and a single weight λ says how far to move::

        M = mean_T(ẑ ẑ') + mean_L(z z' - ẑ ẑ')
        estimate = labeled coefficients + λ δ
        scores = a - λ (b - c)

    The scores a are those of the labeled fit. Those of the stand-ins' fit are b on L and c on T,
    each less its mean.

    Parameters
    ----------
    labeled_fit : LeastSquares
        The fit of the true outcome on the d true regressors, on L.
    recalibrated : Recalibrated
        Gives ẑ for the `labeled` rows, and for each block of the `pool` of unlabeled rows.
    pool_sums : CrossProducts or None
        The first pass over the `pool`. It is None if no unlabeled row is usable.
    fixed_weight : float or None
        The weight λ, or None to tune it.
    population : bool
        Whether the target is the population. If not, c is left out, and the pool is not read again.
    keep_scores : bool
        Whether to keep the unlabeled rows' scores, and not only their sums of squares.
    """
    projection, rule = labeled_fit.projection, labeled_fit.rule
    basis = projection.basis
    d = len(basis)
    fit_weights = None if projection.root is None else projection.root**2
    z = recalibrated(labeled)

    # The fit of the stand-ins on L, whose coefficients are those of the labeled fit.
    sums_on_labeled = CrossProducts.of(z, fit_weights)
    mean_on_labeled = sums_on_labeled.gram[:d, d] / sums_on_labeled.total_weight
    fit_on_labeled = _StandInFit(rule, labeled_fit.size, np.eye(d), np.zeros(d), mean_on_labeled)
    # In T the labeled rows have their sampling weights alone, without labeling probabilities.
    sums_on_all = sums_on_labeled
    if pool_sums is not None:
        sums_on_all = add(CrossProducts.of(z, labeled.weights), pool_sums)

    # The weight λ, from a and b by row and without small-sample factors.
    a = projection.products(labeled_fit.resid)
    b = scale_rows(z[:, :d] * z[:, d:] - mean_on_labeled, fit_weights)
    if fixed_weight is None:
        mean_squares = [
            sums.mean_square(mean_on_labeled) for sums in (sums_on_labeled, sums_on_all)
        ]
        weight = _tune_weight(labeled_fit, a, b, *mean_squares)
    else:
        weight = fixed_weight
    stand_in_scores = fit_on_labeled.scores(fit_on_labeled.sums(z, fit_weights, labeled_fit.ids))
    noise_scores = labeled_fit.scores + stand_in_scores.scaled(-weight)  # a - λ b

    # The full-sample fit. Without unlabeled rows, c equals b and nothing moves.
    shift = np.zeros(d)
    scores = labeled_fit.scores if population else noise_scores
    n_unlabeled = 0
    unlabeled_meat = None
    if pool is not None and pool_sums is not None:
        n_unlabeled = pool_sums.n_rows
        full_sample_fit = _fit_all_rows(rule, sums_on_labeled, sums_on_all)
        shift = full_sample_fit.shift
        if population:
            second_pass = _StandInPass(
                rule,
                full_sample_fit.size,
                basis,
                weight * full_sample_fit.step,
                keep_scores,
                recalibrated,
                full_sample_fit,
            )
            labeled_sums = BlockSums(full_sample_fit.sums(z, labeled.weights, labeled.ids))
            full_sample_scores, unlabeled_meat, _ = second_pass.run(labeled_sums, pool)  # λ c
            scores = noise_scores + full_sample_scores

    meat = labeled_fit.meat(scores, labeled_fit.rms_residual(labeled_fit.resid), unlabeled_meat)
    return Estimate(
        params=labeled_fit.params + weight * basis @ shift,
        params_learner=labeled_fit.params + basis @ shift,
        learner_weights=np.array([weight]),
        cov=Covariance.of(repair_covariance(meat.outer, meat.cross)[0], basis),
        cov_e=labeled_fit.covariance(noise_scores, labeled_fit.resid),
        df_effective=effective_df(meat, basis),
        unlabeled=n_unlabeled,
        scores=scores,
        meat=meat,
        basis=basis,
        noise_products=lambda: a - weight * b,
    )


def _fit_all_rows(rule: Rule, on_labeled: CrossProducts, on_all: CrossProducts) -> _StandInFit:
    """Solve the normal equations of ẑ on T, with the cross-products that it misses on L added."""
    d = len(on_all.gram) - 1
    true_products = np.eye(d, d + 1)  # Σ ω x z' on L, where x is orthonormal and orthogonal to e
    missed = (true_products - on_labeled.gram[:d]) * on_all.total_weight / on_labeled.total_weight
    corrected = on_all.gram[:d] + missed
    step, shift = Moments(on_all.n_rows, corrected[:, :d], corrected[:, d]).solve()
    mean_score = (on_all.gram[:d, d] - on_all.gram[:d, :d] @ shift) / on_all.total_weight
    return _StandInFit(rule, Size(on_all.n_rows, d), step, shift, mean_score)


def _tune_weight(
    labeled_fit: LeastSquares, a: Array, b: Array, on_labeled: float, on_all: float
) -> float:
    """Return the weight λ, from 0 to 1, that makes the scores ``a - λ b`` smallest.

    No small-sample factor enters, so the choice of one cannot move the estimate. If b has a greater
    mean square on T than on L, the labeled rows miss a tail. The excess counts as noise, in the
    share that b is noise on L. With the slope and R² of a on b::

        λ = slope / (1 + (on_all / on_labeled - 1) (1 - R²))

    Parameters
    ----------
    a, b : ndarray of shape (n, d)
        Each labeled row's score in the labeled fit, and in the fit of the stand-ins.
    on_labeled, on_all : float
        The mean square of the stand-ins' scores on L and on T.
    """
    rule, ids = labeled_fit.rule, labeled_fit.ids
    a = rule.scores_to_square(rule.collect(a, ids)).ravel()
    b = rule.scores_to_square(rule.collect(b, ids)).ravel()
    if not (a @ b > 0 and b @ b > 1e-18 * (a @ a) and on_labeled > 0):
        return 0.0
    slope = a @ b / (b @ b)
    r_squared = slope * (a @ b) / (a @ a)
    excess = max(on_all / on_labeled - 1, 0) * (1 - r_squared)
    return float(min(slope / (1 + excess), 1))


class _ScoreSums(NamedTuple):
    """What a block of rows adds to the scores of a `_StandInFit`."""

    products: Any  # from `Rule.sums`
    weights: Scores  # the total row weight behind each score, which is needed to centre it


@dataclass(frozen=True)
class _StandInFit:
    """A fit of ê on x̂, which gives its scores in its own orthonormal coordinates."""

    rule: Rule
    size: Size
    step: Array  # (d, d): takes x̂ from the labeled fit's coordinates to this fit's
    shift: Array  # (d,): its coefficients less those of the labeled fit
    # (d,): the mean of x̂ times the residual. It is not 0, since the added cross-products offset it.
    mean_score: Array

    def sums(self, z: Array, weights: Array | None, ids: Ids) -> _ScoreSums:
        """Return what these rows of ẑ add to the scores."""
        root, exog = root_of(weights), z[:, :-1]
        projection = Projection(self.step, scale_rows(exog @ self.step, root), root)
        row_weights = scale_rows(np.ones((len(z), 1)), weights)
        resid = z[:, -1] - exog @ self.shift
        products = self.rule.sums(projection, resid, ids)
        return _ScoreSums(products, self.rule.collect(row_weights, ids))

    def scores(self, sums: _ScoreSums) -> Scores:
        """Turn the sums into scores, and subtract their mean."""
        scores = self.rule.scores(sums.products, self.size)
        centred = scores.values - sums.weights.values * (self.mean_score @ self.step)
        return Scores(centred, scores.keys)


@dataclass(frozen=True)
class _StandInPass(SecondPass):
    """Sums the scores of the full-sample fit. Its `step` includes the weight λ."""

    recalibrated: Recalibrated
    fit: _StandInFit

    def sums(self, block: RowBlock) -> BlockSums:
        return BlockSums(self.fit.sums(self.recalibrated(block), block.weights, block.ids))

    def scores(self, sums: _ScoreSums) -> Scores:
        return self.fit.scores(sums)
