"""Lin's (2013) regression, the rival that an experiment's summary shows."""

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
    """Estimates of the formula's coefficients and their covariance; None if rows are too few.

    The outcome is regressed on the design, the blocks, and the features with a slope in each arm,
    and its fitted values are projected on the design over T. For the population, the covariance
    adds that projection's terms, and it credits the blocks, as ours does.
    """
    unadjusted_fit, codes = trial.unadjusted_fit, trial.experiment.arms.codes
    features = sample.features - sample.features.mean(axis=0)
    blocks, identity = trial.block_inputs(features), np.eye(len(trial.experiment.arms))
    wide = np.array(
        [
            np.hstack(
                [exog, np.tile(arm, (len(exog), 1)), blocks, features, np.kron(arm[1:], features)]
            )
            for exog, arm in zip(trial.experiment.exog_by_arm, identity, strict=True)
        ]
    )
    own, effects = wide[codes, np.arange(len(codes))], unadjusted_fit.projection.effects
    own = own if effects is None else effects.demean(own)
    kept = Dependence.find(own, trial.weights, [""] * own.shape[1]).kept
    try:
        projection = Projection.fit(own[:, kept], trial.weights, effects)
    except CollinearError:
        return None
    if projection.df_resid < 1:
        return None
    fit = LeastSquares.fit(projection, sample.endog, unadjusted_fit.rule, unadjusted_fit.ids)
    full_sample_fit = trial.copies.fit(wide[:, :, kept])
    step = linalg.solve_triangular(
        unadjusted_fit.projection.basis, full_sample_fit.coefficients @ projection.basis
    )
    scores = fit.scores.mapped(step)
    scores = scores + full_sample_fit.curvature(fit.params).scores if population else scores
    every = np.vstack(
        [
            trial.centred(scores).values,
            fit.unit_leverage_scores(fit.rms_residual(fit.resid)) @ step.T,
        ]
    )
    return full_sample_fit.coefficients @ fit.params, Covariance.of(
        every.T @ every, unadjusted_fit.projection.basis
    )
