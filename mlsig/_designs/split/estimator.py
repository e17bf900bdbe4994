"""The estimator of Teng and Yuan (2020). Step numbers are those of `docs/method.md`."""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.optimize import nnls

from ..._core.arrays import Array, scale_rows
from ..._core.blocks import Pool, RowBlock, add
from ..._core.full_sample import StreamedFit
from ..._core.groups import Scores
from ..._core.labeled import Estimate, LeastSquares
from ..._core.projection import Moments
from ..._core.sandwich import Covariance, Meat, effective_df
from .section import SplitSection


def split(
    labeled_fit: LeastSquares,
    labeled: RowBlock,
    endog: Array,
    validation: Array,
    pool: Pool | None,
    pool_moments: Moments | None,
    pool_norm: float,
    *,
    blend: Array,
    population: bool,
) -> tuple[Estimate, SplitSection]:
    """Project the predictions on the regressors, and correct that on the validation rows.

    V is the validation rows, of which there are N₂, and P is V with the unlabeled rows. With f the
    blended predictions, and A the inverse of the mean of x x' over all rows::

        z_i = x_i (y_i - f_i) on V
        estimate = coef_P(f) + A mean(z)
        a_i = A (z_i - mean(z)) / √(N₂ (N₂ - d))

    The paper's covariance is ``Σ a_i a_i'``. For the `population`, the scores of ``coef_P(f)`` are
    added to a first.

    Parameters
    ----------
    labeled : RowBlock
        The n labeled rows, with (n, d) regressors and (n, k) predictions.
    endog, validation : ndarray of shape (n,)
        The outcome, and a mask of V.
    pool, pool_moments, pool_norm
        Any unlabeled rows, their sums in the labeled fit's basis, and the greatest length of their
        x.
    blend : ndarray of shape (k,)
        The weights of the columns of predictions.

    Returns
    -------
    Estimate
    SplitSection
        The sample quantities that the finite-sample bounds need.
    """
    basis = labeled_fit.projection.basis
    n, d = labeled.exog.shape
    validation_rows = labeled.take(validation)
    n_validation = int(validation.sum())

    # Step 2: regress the predictions on the regressors, over P.
    prediction_fit = StreamedFit(labeled_fit, validation_rows, pool, pool_moments)
    learner_coef = prediction_fit.coefficients @ blend

    # Step 3: find A z for each row, in the basis where the labeled Gram matrix is the identity.
    n_total = n + prediction_fit.unlabeled
    gram = (np.eye(d) + (0 if pool_moments is None else pool_moments.gram)) / n_total
    blended = validation_rows.predictions @ blend
    error = endog[validation] - blended
    z_in_basis = scale_rows(labeled_fit.projection.q[validation], error)
    corrections = linalg.solve(gram, z_in_basis.T, assume_a="pos").T

    # Steps 4 and 5: their mean corrects the estimate, and their spread gives its scores.
    mean_correction = corrections.mean(axis=0)
    noise_scores = (corrections - mean_correction) / np.sqrt(n_validation * (n_validation - d))

    # Step 6: for the population, add the scores of step 2.
    scores, unlabeled_meat = Scores(noise_scores), None
    if population:
        curvature = prediction_fit.curvature(blend)
        scores, unlabeled_meat = scores + curvature.scores, curvature.rest
    meat = add(Meat.of(scores.values, basis), unlabeled_meat)

    estimate = Estimate(
        params=learner_coef + basis @ mean_correction,
        params_learner=learner_coef,
        learner_weights=blend,
        cov=Covariance.of(meat.outer, basis),
        cov_e=Covariance.of(noise_scores.T @ noise_scores, basis),
        df_effective=effective_df(meat, basis),
        unlabeled=n_total - n,
        scores=scores,
        meat=meat,
        basis=basis,
    )

    # The bounds are stated in the regressors' own units. The eigenvalues of A are the inverse
    # squares of the singular values of a root of the mean of x x'.
    z = scale_rows(validation_rows.exog, error)
    moment_root = linalg.cholesky(gram) @ linalg.solve_triangular(basis, np.eye(d))
    singular_values = np.maximum(linalg.svdvals(moment_root), 1e-150)
    nonlinearity = np.linalg.norm(blended - validation_rows.exog @ learner_coef)
    section = SplitSection(
        linear=bool(nonlinearity <= 1e-9 * np.linalg.norm(blended)),
        validation_rows=n_validation,
        total_rows=n_total,
        mean_loss=float(np.mean(error**2)),
        loss_range=float(np.ptp(error**2)),
        term_ranges=np.ptp(corrections @ basis.T, axis=0),
        mean_z_norm=float(np.linalg.norm(z.mean(axis=0))),
        max_z_norm=largest_norm(z),
        min_eigenvalue=float(singular_values[0] ** -2),
        max_eigenvalue=float(singular_values[-1] ** -2),
        spread=max(pool_norm, largest_norm(labeled.exog)) / float(np.linalg.norm(singular_values)),
    )
    return estimate, section


def largest_norm(rows: Array) -> float:
    """Return the Euclidean length of the longest row."""
    return float(np.sqrt(np.einsum("ij,ij->i", rows, rows).max()))


def stack_weights(predictions: Array, endog: Array) -> Array:
    """Return the convex combination of the (n, k) predictions that has the least squared error."""
    errors = predictions - endog[:, None]
    scale = np.linalg.norm(errors) or 1
    # Penalising a sum other than 1 changes the solution's length and not its direction.
    system = np.vstack([errors / scale, np.ones(errors.shape[1])])
    weights = nnls(system, np.r_[np.zeros(len(endog)), 1])[0]
    return weights / weights.sum()
