"""One estimate from the regressions of all foci, with the covariance between them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..._core.arrays import Array
from ..._core.crossfit import uncorrected
from ..._core.freedom import Freedom, JointFreedom
from ..._core.groups import Scores
from ..._core.labeled import Estimate
from ..._core.sandwich import Covariance, Meat, effective_df, repair_covariance
from .adjustment import Adjustment


def order_of(adjustments: list[Adjustment]) -> Array:
    """Return the permutation that puts the foci's coefficients in the order of the formula."""
    return np.argsort([j for adjustment in adjustments for j in adjustment.positions])


def joint_estimate(adjustments: list[Adjustment]) -> Estimate:
    """Set the scores of each regression's focus side by side, and make one sandwich of them.

    The focus comes last in its regression, whose basis is triangular. So its coefficients depend
    only on the last p coordinates of the scores, through the last (p, p) block of the basis.
    """
    params, bases, scores, stand_ins = [], [], [], []
    fits = [adjustment.flexible.fit for adjustment in adjustments]
    without_resid = np.unique(np.concatenate([fit.projection.unit_leverage for fit in fits]))
    for adjustment, fit in zip(adjustments, fits, strict=True):
        last = slice(adjustment.flexible.k, None)
        params.append(fit.params[last])
        bases.append(fit.projection.basis[last, last])
        scores.append(fit.scores.values[:, last])
        stand_ins.append(np.zeros((len(without_resid), len(params[-1]))))
        rows = np.searchsorted(without_resid, fit.projection.unit_leverage)
        stand_ins[-1][rows] = fit.unit_leverage_scores(fit.rms_residual(fit.resid))[:, last]

    order, rule = order_of(adjustments), fits[0].rule
    estimates, basis = np.concatenate(params)[order], linalg.block_diag(*bases)[order]
    joint = Scores(np.hstack(scores), fits[0].scores.keys)
    to_square = rule.scores_to_square(joint)
    meat = Meat.of(np.vstack([to_square, np.hstack(stand_ins)]), basis)
    meat = meat._replace(n_scores=len(to_square), cross=rule.cross(joint))
    cov = Covariance.of(repair_covariance(meat.outer, meat.cross)[0], basis)
    return Estimate(
        params=estimates,
        params_learner=estimates,
        learner_weights=np.concatenate([adjustment.weights.ravel() for adjustment in adjustments]),
        cov=cov,
        cov_e=cov,  # the learners have left nothing but noise
        df_effective=effective_df(meat, basis),
        unlabeled=0,
        scores=joint,
        meat=meat,
        basis=basis,
    )


def joint_freedom(adjustments: list[Adjustment]) -> Freedom:
    """Return the degrees of freedom for `small_sample`, which each focus has from its own fit."""
    reported = sorted(j for adjustment in adjustments for j in adjustment.positions)
    parts = []
    for adjustment in adjustments:
        fit = adjustment.flexible.fit
        freedom = fit.rule.freedom(fit, uncorrected(fit, 1))
        of_focus = replace(freedom, basis=freedom.basis[adjustment.flexible.k :])
        parts.append((np.searchsorted(reported, adjustment.positions), of_focus))
    return JointFreedom(np.eye(len(reported)), [], parts=tuple(parts))
