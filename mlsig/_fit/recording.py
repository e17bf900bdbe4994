"""Writing a model and its estimate down as plain data."""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array
from .._core.fit_quality import find_constant, r_squared
from .._core.labeled import Estimate, LeastSquares
from .._core.projection import Projection
from .._core.split import SplitFacts
from .._record.record import Description, FitData, Inference, LabeledData, Record, Settings
from .._sample.sample import Sample
from .holdout import HeldOut
from .options import Options


def describe(sample: Sample, projection: Projection) -> Description:
    """What a result needs to know of its model."""
    selection, weights = sample.selection, sample.selection.fit_weights
    constant, intercept = find_constant(sample.exog, projection)
    kinds = {"weights": selection.weights, "label_prob": selection.label_prob}
    index = selection.row_map.labels()
    return Description(
        endog_name=sample.endog_name,
        names=sample.names,
        formula=sample.formula,
        design=sample.design,
        indexed=index is not None,
        constant=constant,
        intercept=intercept,
        weighting=", ".join(name for name, given in kinds.items() if given is not None),
        nobs=len(sample.endog),
        dropped=selection.dropped,
        data=LabeledData(sample.endog, sample.exog, weights, index, sample.variables),
        dependence=sample.dependence,
    )


def make_record(
    model: Description,
    ols: LeastSquares,
    estimate: Estimate,
    held: HeldOut,
    facts: SplitFacts | None,
    options: Options,
    columns: list[str],
) -> Record:
    """The record of a fit, as yet without notes or the findings on unlabeled rows."""
    data, df_resid = model.require_data("fit"), model.df_resid
    clusters, df_robust = ols.rule.clusters(ols.ids), ols.rule.df(ols.ids, df_resid)
    roles = ols.rule.cluster_roles
    df = df_robust if facts is None else facts.validation_rows - len(model.names)
    weights, centred = data.fit_weights, model.constant is not None
    resid = data.endog - data.exog @ estimate.params
    folds = 0 if facts or not held.assignments else int(held.assignments[0].max()) + 1
    return Record(
        model=model,
        settings=Settings(
            method=options.method,
            target=options.target,
            cov_type=ols.rule.name,
            folds=folds,
            n_repeats=max(1, len(held.assignments)),
            debias=options.debias,
            tail_guard=options.tail_guard,
            tuned=options.learner_weight is None,
            seed=options.seed,
        ),
        ours=Inference(estimate.params, estimate.cov, df, options.use_t),
        classical=Inference(ols.params, ols.classical(), df_resid, True),
        robust=Inference(ols.params, ols.robust, df_robust, options.use_t),
        cov_e=estimate.cov_e,
        params_learner=estimate.params_learner,
        learners=columns,
        learner_weights=estimate.learner_weights,
        df_effective=estimate.df_effective,
        rsquared=r_squared(data.endog, resid, weights, centred),
        ols_rsquared=r_squared(data.endog, ols.resid, weights, centred),
        scale=float(np.average(resid**2, weights=weights) * len(resid) / df_resid),
        heldout_r2=_heldout_r2(ols, data.endog, weights, held),
        shift_pvalues={},
        unlabeled=estimate.unlabeled,
        unlabeled_dropped=0,
        clusters=clusters,
        split=facts,
        notes=[],
        fit_data=FitData(held.predictions, ols.ids.groups(*roles).codes if roles else None),
    )


def _heldout_r2(ols: LeastSquares, endog: Array, weights: Array | None, held: HeldOut) -> Array:
    """For each learner, and then for the linear model on the same folds."""
    assignments = [assignment - assignment.min() for assignment in held.assignments] or [None]
    linear = np.mean(
        [ols.projection.held_out_resid(ols.resid, assignment) for assignment in assignments], axis=0
    )
    resids = [*(endog - held.predictions.T), linear]
    rows = slice(None) if held.blend is None else held.assignments[0] == 0
    return np.array([r_squared(endog[rows], resid[rows], weights) for resid in resids])
