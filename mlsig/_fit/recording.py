"""Writing a model and its estimate down as plain data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.arrays import Array, scale_rows
from .._core.blocks import OFFSET_COLUMN
from .._core.fit_quality import find_constant, r_squared
from .._record.inference import Inference
from .._record.record import Description, FitData, LabeledData, Record, Settings
from .base_design import Correction
from .base_model import Model
from .context import FitContext
from .out_of_fold import OutOfFold
from .unlabeled_rows import CheckedPool


def describe(model: Model) -> Description:
    """Return what a result needs to know of its model, apart from any fit."""
    sample, selection = model.sample, model.sample.selection
    constant = intercept = effect_codes = None
    if (effects := model.projection.effects) is None:
        constant, intercept = find_constant(sample.exog, model.projection)
    else:
        effect_codes = np.array([groups.codes for groups in effects.groups], dtype=np.int32).T
    weights = {"weights": selection.weights, "label_prob": selection.label_prob}
    index = selection.row_map.labels()
    return Description(
        kind=model.section(),
        endog_name=sample.endog_name,
        names=sample.names,
        formula=sample.formula,
        design_spec=sample.design_spec,
        indexed=index is not None,
        constant=constant,
        intercept=intercept,
        weighted_by=[keyword for keyword, values in weights.items() if values is not None],
        nobs=len(sample.endog),
        dropped=selection.dropped,
        data=LabeledData(
            endog=sample.endog,
            exog=sample.exog,
            fit_weights=selection.fit_weights,
            index=index,
            variables=sample.variables,
            effect_codes=effect_codes,
            offset=sample.named_values.get(OFFSET_COLUMN),
        ),
        dependence=sample.dependence,
        variable_labels=sample.variable_labels,
        mean_weight=None if selection.fit_weights is None else float(selection.fit_weights.mean()),
    )


def make_record(
    complete_cases: FitContext,
    context: FitContext,
    out_of_fold: OutOfFold,
    correction: Correction,
    pool: CheckedPool | None,
) -> Record:
    """Return the record of a fit, as yet without its notes and its diagnostic sections.

    `complete_cases` is `context` before any estimated labeling probabilities were applied. The
    classical and robust fits that we report are those of the complete cases.
    """
    model, labeled_fit = complete_cases.model, complete_cases.labeled_fit
    description, options, estimate = context.description, context.options, correction.estimate
    goodness = model.goodness_of_fit(complete_cases, estimate.params)
    mean_square = np.average(goodness.resid**2, weights=model.sample.selection.fit_weights)
    settings = _settings(context, out_of_fold)
    cluster_codes = [labeled_fit.ids.groups(role).codes for role in labeled_fit.rule.cluster_roles]
    heldout_r2, rescaled_r2 = _heldout_r2(complete_cases, context, out_of_fold)
    return Record(
        model=_with_used_labels(description, settings.cov_details.get("groups", [])),
        settings=settings,
        ours=Inference(estimate.params, estimate.cov, correction.df, options.use_t),
        classical=model.classical_inference(labeled_fit, description.df_resid),
        robust=Inference(labeled_fit.params, labeled_fit.robust, labeled_fit.df, options.use_t),
        cov_e=estimate.cov_e,
        params_learner=estimate.params_learner,
        learners=out_of_fold.names,
        learner_weights=estimate.learner_weights,
        df_effective=estimate.df_effective,
        rsquared=goodness.rsquared,
        labeled_rsquared=goodness.labeled_rsquared,
        scale=float(mean_square * description.nobs / description.df_resid),
        heldout_r2=heldout_r2,
        rescaled_r2=rescaled_r2,
        shift_pvalues={} if pool is None else pool.shift_pvalues,
        unlabeled=estimate.unlabeled,
        unlabeled_dropped=0 if pool is None else pool.size - estimate.unlabeled,
        clusters=labeled_fit.rule.clusters(labeled_fit.counted_ids),
        notes=[],
        fit_data=FitData(
            predictions=out_of_fold.predictions,
            clusters=np.column_stack(cluster_codes).squeeze() if cluster_codes else None,
        ),
        design=correction.design_section,
        sections=list(goodness.sections),
        fell_back=correction.fell_back,
    )


def _settings(context: FitContext, out_of_fold: OutOfFold) -> Settings:
    options, rule = context.options, context.labeled_fit.rule
    return Settings(
        method=options.method,
        target=options.target,
        cov_type=rule.name,
        cov_label=rule.label,
        cov_details=rule.details | _cluster_details(context),
        small_sample=options.small_sample,
        folds=out_of_fold.n_folds,
        n_repeats=max(1, len(out_of_fold.assignments)),
        debias=options.debias,
        tail_guard=options.tail_guard,
        tuned=options.learner_weight is None,
        seed=options.seed,
        estimates_label_prob=context.sample.selection.estimates_label_prob,
    )


def _cluster_details(context: FitContext) -> dict[str, Any]:
    """Return, for each dimension of clusters, the name of any column and the number of clusters."""
    labeled_fit = context.labeled_fit
    roles = labeled_fit.rule.cluster_roles
    if not roles:
        return {}
    specs = (context.options.ids[role].spec for role in roles)
    names = [spec if isinstance(spec, str) else getattr(spec, "name", None) for spec in specs]
    return {
        "groups": [name if isinstance(name, str) else None for name in names],
        "clusters": [len(labeled_fit.counted_ids.groups(role)) for role in roles],
    }


def _with_used_labels(model: Description, cluster_columns: list[str | None]) -> Description:
    """Keep only the labels of the model's own variables, since a survey can have thousands."""
    variables = model.require_data("fit").variables
    columns = [*model.names, *model.dropped_columns] if variables is None else variables.columns
    used = {model.endog_name, *columns, *cluster_columns, *model.kind.other_columns}
    labels = {column: text for column, text in model.variable_labels.items() if column in used}
    return replace(model, variable_labels=labels)


def _heldout_r2(
    complete_cases: FitContext, context: FitContext, out_of_fold: OutOfFold
) -> tuple[Array, Array]:
    """Return `Record.heldout_r2` and `Record.rescaled_r2`.

    The estimators rescale a prediction, so its raw R-squared can be negative though it is of use,
    as that of a 0/1 label often is.
    """
    model, labeled_fit = complete_cases.model, complete_cases.labeled_fit
    outcome, weights = model.outcome_to_explain(labeled_fit), model.sample.selection.fit_weights
    rows = slice(None) if out_of_fold.held_out is None else out_of_fold.held_out
    model_resid = _heldout_residuals(complete_cases, out_of_fold.assignments)
    predictions = out_of_fold.predictions
    if out_of_fold.truth is None:
        if (effects := model.projection.effects) is not None:
            predictions = effects.demean(predictions)
        scores = [
            r_squared(outcome[rows], (outcome - column)[rows], weights) for column in predictions.T
        ]
        rescaled = list(scores)
        if out_of_fold.held_out is None:  # a split takes the predictions as they are
            fitted = outcome - model.response_residuals(labeled_fit, labeled_fit.resid)
            for j in range(len(model.sample.selection.given_names)):
                added = model.projection.regress(predictions[:, j] - fitted)[1]
                rescaled[j] = r_squared(outcome, _unexplained(model_resid, added, weights), weights)
    else:
        pairs = list(zip(out_of_fold.truth.T, predictions.T, strict=True))
        fit_weights = context.sample.selection.fit_weights
        scores = [r_squared(truth, truth - column, fit_weights) for truth, column in pairs]
        rescaled = []
        for pair in pairs:
            truth, column = (values - np.average(values, weights=fit_weights) for values in pair)
            rescaled.append(r_squared(truth, _unexplained(truth, column, fit_weights), fit_weights))
    model_score = r_squared(outcome[rows], model_resid[rows], weights)
    return np.array([*scores, model_score]), np.array(rescaled)


def _unexplained(values: Array, column: Array, weights: Array | None) -> Array:
    """Return the values less their best nonnegative multiple of a column."""
    weighted = scale_rows(column, weights)
    squares = weighted @ column
    return values - max(weighted @ values / squares, 0) * column if squares > 0 else values


def _heldout_residuals(context: FitContext, assignments: Sequence[Array]) -> Array:
    """Return the model's residuals on the learners' folds, or else with one row left out."""
    labeled_fit = context.labeled_fit
    # A split marks its training rows with -1, and here they count as a fold.
    folds = [assignment - assignment.min() for assignment in assignments] or [None]
    by_repeat = [labeled_fit.projection.held_out_resid(labeled_fit.resid, codes) for codes in folds]
    return context.model.response_residuals(labeled_fit, np.mean(by_repeat, axis=0))
