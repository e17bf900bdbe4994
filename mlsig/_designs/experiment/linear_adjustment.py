"""Lin's (2013) regression adjustment, which an experiment's summary shows for comparison."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..._core.arrays import Array
from ..._core.dependence import Dependence
from ..._core.labeled import LeastSquares
from ..._core.projection import CollinearError, Projection
from ..._core.sandwich import Covariance
from ..._sample.sample import Sample
from .trial import Trial


def linear_adjustment(
    sample: Sample, trial: Trial, population: bool
) -> tuple[Array, Covariance] | None:
    """Estimate the formula's coefficients by linear adjustment.

    The outcome is regressed on the extended regressors W of `_extended_exog`, which gives b. The
    fitted values in every arm are then regressed on the formula's own regressors, over the copies
    of every row in every arm::

        estimate = coef_copies(W b) = coef_copies(W) b

    The covariance comes from the scores of b. If the target is the `population`, those of the
    regression on the copies are added. It gives credit for blocking, as our own estimator's does.

    Returns
    -------
    tuple or None
        The (d,) estimate and its covariance, or None if W has too many columns for the rows.
    """
    unadjusted_fit, arms = trial.unadjusted_fit, trial.experiment.arms.codes
    basis, effects = unadjusted_fit.projection.basis, unadjusted_fit.projection.effects
    extended_by_arm = _extended_exog(sample, trial)
    as_assigned = extended_by_arm[arms, np.arange(len(arms))]
    if effects is not None:
        as_assigned = effects.demean(as_assigned)
    kept = Dependence.find(as_assigned, trial.row_weights, [""] * as_assigned.shape[1]).kept
    try:
        projection = Projection.fit(as_assigned[:, kept], trial.row_weights, effects)
    except CollinearError:
        return None
    if projection.df_resid < 1:
        return None
    extended_fit = LeastSquares.fit(
        projection, sample.endog, unadjusted_fit.rule, unadjusted_fit.ids
    )
    fit_on_copies = trial.copies.fit(extended_by_arm[:, :, kept])
    params = fit_on_copies.coefficients @ extended_fit.params

    # The derivative of the estimate in b, with each in the coordinates of its own fit's basis.
    jacobian = linalg.solve_triangular(basis, fit_on_copies.coefficients @ projection.basis)
    scores = extended_fit.scores.mapped(jacobian)
    if population:
        scores = scores + fit_on_copies.curvature(extended_fit.params).scores
    # A row with leverage 1 has no residual, so a typical one stands in for it.
    typical_resid = extended_fit.rms_residual(extended_fit.resid)
    unit_leverage_scores = extended_fit.unit_leverage_scores(typical_resid) @ jacobian.T
    all_scores = np.vstack([trial.centred(scores).values, unit_leverage_scores])
    return params, Covariance.of(all_scores.T @ all_scores, basis)


def _extended_exog(sample: Sample, trial: Trial) -> Array:
    """Return the regressors of Lin's regression in every arm, with shape (arms, n, columns).

    They are the formula's regressors, a dummy for each arm, the controls for the blocks, the
    centred features, and their products with each arm but the first. Some will be collinear.
    """
    features = sample.features - sample.features.mean(axis=0)
    block_controls = trial.block_controls(features)
    indicators = np.eye(len(trial.experiment.arms))
    by_arm = []
    for exog, indicator in zip(trial.experiment.exog_by_arm, indicators, strict=True):
        arm_dummies = np.tile(indicator, (len(exog), 1))
        interactions = np.kron(indicator[1:], features)
        by_arm.append(np.hstack([exog, arm_dummies, block_controls, features, interactions]))
    return np.array(by_arm)
