"""Least squares with the features as controls, which is how most experiments are analysed."""

from __future__ import annotations

import numpy as np

from ..._core.dependence import Dependence
from ..._core.effects import Effects
from ..._core.groups import Ids
from ..._core.labeled import LeastSquares
from ..._core.projection import CollinearError, Projection
from ..._core.rule import Rule
from ..._core.sandwich import Covariance
from ..._covariance.cluster import ROLE, Cluster
from ..._covariance.hc import HC2
from ..._fit.context import FitContext
from ..._record.inference import Inference
from ...exceptions import OptionError
from .trial import Trial


def fit_with_controls(context: FitContext, trial: Trial) -> tuple[Inference | None, str]:
    """Add the features and an effect for each block to the formula, and fit by least squares.

    The rows have only their sampling weights, so statsmodels gives the same numbers.

    Returns
    -------
    fit : Inference or None
        Of the coefficients that depend on the arm. None if there is nothing to add, or if the
        additions leave no estimate or no covariance.
    cov_name : str
    """
    sample, labeled_fit, experiment = context.sample, context.labeled_fit, trial.experiment
    weights = sample.selection.weights
    rule, ids, cov_name = _covariance(labeled_fit, trial)
    exog = sample.exog
    if sample.features.shape[1]:  # raw text is a feature without a column
        # Centring keeps the meaning of coefficients that are the arms' means.
        means = np.average(sample.features, axis=0, weights=weights)
        exog = np.hstack([exog, sample.features - means])
    effects = labeled_fit.projection.effects
    if experiment.blocks is not None and trial.lacks_blocks:
        effects = Effects([experiment.blocks.groups], weights)
    if effects is not None:
        exog = effects.demean(exog)

    # If the effects and the other regressors explain one of the arms' columns, the rest change
    # their meaning. This order shows that, and lets a collinear feature give way.
    arm_columns = np.flatnonzero(experiment.depends_on_arm)
    d = len(experiment.depends_on_arm)
    order = np.r_[np.flatnonzero(~experiment.depends_on_arm), arm_columns, d : exog.shape[1]]
    kept = order[Dependence.find(exog[:, order], weights, [""] * len(order)).kept]
    is_arm_column = np.isin(kept, arm_columns)
    adds_nothing = not trial.lacks_blocks and len(kept) <= d
    if adds_nothing or is_arm_column.sum() < len(arm_columns):
        return None, cov_name
    try:
        projection = Projection.fit(exog[:, kept], weights, effects)
        if projection.df_resid < 1:
            return None, cov_name
        fit = LeastSquares.fit(projection, sample.endog, rule, ids)
    except (CollinearError, OptionError):  # the second if CR2 or CR3 would need too many dummies
        return None, cov_name
    cov = Covariance(fit.robust.root[is_arm_column])
    return Inference(fit.params[is_arm_column], cov, fit.df, context.options.use_t), cov_name


def _covariance(fit: LeastSquares, trial: Trial) -> tuple[Rule, Ids, str]:
    """Return the rule, ids and name of the fit's covariance, or of another if the blocks are small.

    With an effect for each pair, HC3 and CR3 double the variance, and HC0 and the plain cluster
    rule halve it. That would show a gain or a loss where there is none.
    """
    blocks = trial.experiment.blocks
    if blocks is None or not (trial.centres_scores and trial.assignment.has_small_blocks):
        return fit.rule, fit.ids, fit.rule.name
    if trial.units is None:
        return HC2(), fit.ids, HC2.name
    # CR2 would do as well, but it needs a dense dummy for each block.
    return Cluster(), Ids({ROLE: blocks.codes.astype(np.uint64)}), "cluster, by block"
