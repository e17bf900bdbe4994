"""A test that the outcome's mean is linear, by whether the residuals follow any curve.

Everything here is on the n labeled rows, which have the (n, d) design matrix X, weights ω,
least-squares residuals e and leverages h. Ω is the diagonal matrix of the weights.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ..._core.arrays import Array, scale_rows, times
from ..._core.groups import Ids
from ..._core.projection import LEVERAGE_TOLERANCE, Projection
from ..._core.rule import Rule
from ..._core.sandwich import repair_covariance

# A column's residual on X is only rounding error if it has at most this share of its length.
_ROUNDING = 1e-8
_LEVELING_OFF = 2.0  # the number of standard deviations past which fitted values level off


@dataclass(frozen=True)
class ScoreTests:
    """Score tests of adding columns to a fitted regression, under a covariance rule."""

    projection: Projection  # of X, with its weights and any fixed effects
    resid: Array  # (n,), e
    rule: Rule
    ids: Ids

    def weighted_resid(self) -> Array:
        """Return the (n,) products ω_i e_i."""
        root = self.projection.root
        return self.resid if root is None else self.resid * root**2

    def total_score(self, columns: Array) -> tuple[Array, Array]:
        """Return the total score of some added columns, and its robust covariance.

        Parameters
        ----------
        columns : ndarray of shape (n, k)
            The added columns, with rows g_i. They must be orthogonal to X under the weights.

        Returns
        -------
        total : ndarray of shape (k,)
            Σ ω_i e_i g_i.
        cov : ndarray of shape (k, k)
            The sum of the outer products of the scores ω_i e_i g_i / √(1 - h_i), which the rule
            first adds up by cluster or period, plus any cross-products that the rule has.
        """
        weighted_resid = self.weighted_resid()
        row_scores = scale_rows(columns, weighted_resid * np.sqrt(self.projection.inflation))
        collected = self.rule.collect(row_scores, self.ids)
        scores = self.rule.scores_to_square(collected)
        cov, _ = repair_covariance(scores.T @ scores, self.rule.cross(collected))
        return weighted_resid @ columns, cov

    def z(self, columns: Array) -> float:
        """Return the chi-square test of added columns, as the z with the same one-sided p-value.

        With the total score s and its covariance V, the statistic is::

            χ² = min(s' V⁺ s, s's / σ²)     σ² = Σ ω_i e_i² / df_resid

        on rank(V) degrees of freedom. The classical statistic caps the robust one, because skewed
        errors leave the sandwich too small in the very samples that miss the long tail.

        Parameters
        ----------
        columns : ndarray of shape (n, k)
            Orthonormal columns from `residual_basis`.

        Returns
        -------
        float
            NaN if there are no columns, or if V is 0.
        """
        if not columns.shape[1]:
            return np.nan
        total, cov = self.total_score(columns)
        inverse, df = linalg.pinvh(cov, rtol=1e-10, return_rank=True)
        if not df:
            return np.nan
        scaled_resid = scale_rows(self.resid, self.projection.root)
        classical = total @ total * self.projection.df_resid / (scaled_resid @ scaled_resid)
        robust = total @ inverse @ total
        return _chi2_as_z(float(min(robust, classical)), df)

    def residual_basis(self, columns: Array) -> Array:
        """Return an orthonormal basis of what some columns add to the regressors.

        Parameters
        ----------
        columns : ndarray of shape (n, k)

        Returns
        -------
        ndarray of shape (n, r)
            A matrix G that spans the residuals of `columns` on X and any fixed effects, with
            G'ΩG = I and X'ΩG = 0. Directions that are only rounding error are left out, so r ≤ k.
        """
        if not columns.shape[1]:
            return columns
        root = self.projection.root
        lengths = np.linalg.norm(scale_rows(columns, root), axis=0)
        residuals = self.projection.regress(columns)[1] / np.where(lengths > 0, lengths, 1)
        weighted = scale_rows(residuals, root)
        eigenvalues, eigenvectors = linalg.eigh(weighted.T @ weighted)
        kept = eigenvalues > max(_ROUNDING**2, 1e-12 * eigenvalues[-1])
        return times(residuals, eigenvectors[:, kept] / np.sqrt(eigenvalues[kept]))


def _chi2_as_z(chi2: float, df: int) -> float:
    """Return the z that has the same upper tail probability as a chi-square statistic."""
    tail = special.chdtrc(df, chi2)
    if tail > 1e-300:
        return float(-special.ndtri(min(tail, 1 - 1e-16)))
    return float(np.sqrt(chi2))  # an approximation, since the tail probability underflows


def linearity_statistic(
    tests: ScoreTests, linear_predictor: Array, repeats: Sequence[tuple[Array, Array]]
) -> float:
    """Return the larger z of two tests: of out-of-fold predictions, and of powers of the fit.

    Parameters
    ----------
    tests : ScoreTests
        Those of the labeled fit.
    linear_predictor : ndarray of shape (n,)
        X times the labeled fit's coefficients.
    repeats : sequence of (ndarray of shape (n, k), ndarray of shape (n,))
        For each repeat of cross-fitting, the predictions of k learners, and the fold that held out
        each row, or -1 if none did.

    Returns
    -------
    float
        NaN if neither test has a column that adds to the regressors, as in a saturated model.
    """
    learner_z = _learner_z(tests, repeats)
    powers_z = tests.z(tests.residual_basis(_bounded_powers(linear_predictor)))
    return float(np.fmax(learner_z, powers_z))


def linearity_pvalue(statistic: float) -> float:
    """Return 1 - Φ(statistic)², the chance that the larger of two independent z exceeds it."""
    tail = float(special.ndtr(-statistic))
    return tail * (2 - tail)


def _bounded_powers(linear_predictor: Array) -> Array:
    """Return the (n, 2) square and cube of tanh(u / 2), for the standardised linear predictor u.

    Unbounded powers would leave the test to a few extreme rows.
    """
    scale = _LEVELING_OFF * linear_predictor.std()
    if scale == 0:
        scale = 1
    bounded = np.tanh((linear_predictor - linear_predictor.mean()) / scale)
    square = bounded * bounded
    return np.array([square, square * bounded]).T


def _learner_z(tests: ScoreTests, repeats: Sequence[tuple[Array, Array]]) -> float:
    """Return the one-sided z for whether the residuals follow the learners' predictions.

    Let g be the (n,) sum of `_nonlinear_part` over the repeats, and V the variance of its total
    score. Then z = Σ ω_i e_i g_i / √(c V), where c is 2 if there are several folds and otherwise 1.
    It is NaN if there are no repeats, or if V is 0.
    """
    if not repeats:
        return np.nan
    curve = sum(_nonlinear_part(tests.projection, *repeat) for repeat in repeats)
    totals, cov = tests.total_score(np.reshape(curve, (-1, 1)))
    total, variance = float(totals.item()), float(cov.item())
    _, folds = repeats[0]
    if folds.max() > 0:
        # A fold's outcomes train the other folds' models too, which at most doubles the variance.
        variance *= 2
    return total / np.sqrt(variance) if variance > 0 else np.nan


def _nonlinear_part(projection: Projection, predictions: Array, folds: Array) -> Array:
    """Return the part of the predictions that is not linear in X, summed over the learners.

    Let r_j be the residuals of learner j's predictions on X, from a regression on the m rows of one
    fold alone. On that fold the result is::

        g = Σ_j r_j / √(r_j'Ω r_j / m)

    so that every learner is on the same scale. Each fold has its own regression because the linear
    parts of the folds' predictions differ by noise that runs against their own outcomes, and would
    drown the curve. Folds with too few rows for a regression of their own share one.

    Parameters
    ----------
    projection : Projection
        That of X. Any fixed effects are taken out of the predictions first, and g is then replaced
        by its residual on X and the effects.
    predictions : ndarray of shape (n, k)
    folds : ndarray of shape (n,)
        The fold that held out each row, or -1 if none did.

    Returns
    -------
    ndarray of shape (n,)
        g. A learner that is linear in X on a fold adds nothing there.
    """
    fold_sizes = np.bincount(folds[folds >= 0])
    n_coefficients = len(projection.basis)
    if fold_sizes.sum() < 2 * n_coefficients * np.count_nonzero(fold_sizes):
        folds = np.minimum(folds, 0)
    if projection.effects is not None:
        predictions = projection.effects.demean(predictions)
    weighted = scale_rows(predictions, projection.root).T  # (k, n)
    curve = np.zeros(len(folds))
    for fold in range(folds.max() + 1):
        rows = np.flatnonzero(folds == fold)
        regressors = projection.q.T.take(rows, axis=1)  # (d, m)
        fold_predictions = weighted.take(rows, axis=1)  # (k, m)
        inverse_gram = linalg.pinvh(regressors @ regressors.T, atol=LEVERAGE_TOLERANCE)
        residuals = fold_predictions - (fold_predictions @ regressors.T) @ inverse_gram @ regressors
        lengths = np.linalg.norm(residuals, axis=1)
        is_nonlinear = lengths > _ROUNDING * np.linalg.norm(fold_predictions, axis=1)
        curve[rows] = np.sqrt(len(rows)) / lengths[is_nonlinear] @ residuals[is_nonlinear]
    if projection.root is not None:
        curve = curve / projection.root
    if projection.effects is not None:
        curve = projection.regress(curve)[1]
    return curve
