"""A fit whose unlabeled rows, if there are any, lack only the outcome."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ..._core.blocks import Block, Pool
from ..._core.crossfit import crossfit
from ..._core.first_pass import FirstSums
from ..._core.full_sample import FullSampleFit, MomentsIn, StreamedFit
from ..._core.labeled import LeastSquares
from ..._fit.found import Found
from ..._fit.options import Options
from ..._fit.out_of_fold import OutOfFold, split_predict
from ..._fit.small_sample import wants_degrees_of_freedom
from ..._fit.unlabeled_rows import (
    first_pass,
    labeled_block,
    labeled_singly,
    lost_notes,
    open_pool,
    refusing_far_rows,
    shift_by_name,
)
from ..._learning.learner import Inputs, Learner
from ..._learning.targets import Observed, Rate, Target
from ..._learning.training import Training
from ..._messages import Note, distinct
from ..._models.glm.model import outcome_step, reweighted
from ..._models.within.panel import Panel
from ..._sample.sample import Sample
from ..regressors.design import rare_error_notes
from ..split.estimator import split
from ..stand_ins.naive import naive_fit, naive_on
from .economy import predict_cheaply


def fit_with_pool(
    sample: Sample,
    labeled_fit: LeastSquares,
    learners: list[Learner],
    panel: Panel | None,
    intercept: int | None,
    options: Options,
) -> Found:
    """Predict the outcome on all rows, and correct the first fit."""
    columns = distinct([*sample.selection.given_names, *(one.name for one in learners)])
    estimator = partial(
        crossfit,
        fixed_weights=options.fixed_weights(columns),
        debias=options.debias,
        tail_guard=options.tail_guard,
        # For double robustness.
        weights_sum_to_one=sample.selection.labeling_model is not None and bool(learners),
    )
    held, pool = _predict(sample, labeled_fit, learners, panel, intercept, options)
    if (glm := sample.glm) is not None:
        held = replace(held, predictions=glm.family.clip(held.predictions))
    labeled = labeled_block(sample, held.predictions)
    sums, shift = _first_pass(sample, labeled_fit, labeled, pool, intercept, options)
    size, facts, full_sample_fit = 0 if pool is None else pool.size, None, None
    pool, population = None if sums is None else pool, options.target == "population"
    fit, notes, keep_scores = (
        labeled_fit,
        list[Note](),
        wants_degrees_of_freedom(labeled_fit, size, options),
    )
    with refusing_far_rows():
        if held.blend is not None:
            rest = (None, None, 0.0) if sums is None else (pool, sums.moments, sums.norm.value)
            rows = labeled, sample.endog, held.assignments[0] == 0
            estimate, facts = split(
                labeled_fit, *rows, *rest, blend=held.blend, population=population
            )
        elif glm is not None:
            moments, unlabeled = (None, 0) if sums is None else (sums.moments, sums.moments.size)
            step = outcome_step(glm, estimator, labeled, pool, (labeled_fit, moments), keep_scores)
            fit, estimate, notes = reweighted(
                sample, labeled_fit, step, unlabeled, len(columns), options
            )
        else:
            full_sample_fit = _third_fit(labeled_fit, labeled, pool, sums, keep_scores)
            estimate = estimator(
                labeled_fit, held.predictions, full_sample_fit, population=population
            )
    lost, naive = size - estimate.unlabeled, None
    notes += lost_notes(sample, lost)
    if sample.missing_pattern is not None and full_sample_fit is not None:
        naive = naive_fit(labeled_fit, full_sample_fit, options.use_t)
        notes += rare_error_notes(sample, estimate.unlabeled)
    elif sample.missing_pattern is not None and glm is not None and pool is not None:
        naive, failed = naive_on(sample, labeled_fit, labeled, pool, options.use_t)
        notes += failed + rare_error_notes(sample, estimate.unlabeled)
    df = labeled_fit.df if facts is None else facts.validation_rows - len(sample.names)
    found = Found(held, columns, fit, estimate, df, notes, shift, lost, facts)
    singly = labeled_singly(labeled_fit, sums.shift if sums else None)
    return replace(found, singly=singly, naive=naive, pool=None if estimate.fell_back else pool)


def _predict(
    sample: Sample,
    labeled_fit: LeastSquares,
    learners: list[Learner],
    panel: Panel | None,
    intercept: int | None,
    options: Options,
) -> tuple[OutOfFold, Pool | None]:
    """Predictions for the labeled rows, and the unlabeled rows with theirs."""
    n, by_name = len(sample.endog), any(one.by_name for one in learners)
    training, inputs = None, None
    if learners:
        frame = sample.raw() if by_name else None
        target: Target = Observed(sample.endog)
        if panel is None:
            inputs = Inputs.of(sample.exog, sample.features, intercept, frame)
        else:
            inputs, target = panel.inputs(frame), panel.target(options.target == "sample")
        if sample.offset is not None:
            column = inputs.matrix.shape[1] - sample.features.shape[1]
            target = Rate(sample.endog, sample.offset, column)
        training = Training(
            learners,
            inputs.head(n),
            target,
            labeled_fit.rule.folds(n, labeled_fit.ids),
            sample.selection.fit_weights,
            options.n_jobs,
            options.progress,
        )
    if options.method == "split":
        held = split_predict(sample, training, options)
    else:
        held = predict_cheaply(sample, training, labeled_fit, options)
    if panel is not None:
        return held, panel.predicted(held.predictor, inputs)
    return held, open_pool(sample, held.predictor, intercept, by_name, options.progress)


def _first_pass(
    sample: Sample,
    labeled_fit: LeastSquares,
    labeled: Block,
    pool: Pool | None,
    intercept: int | None,
    options: Options,
) -> tuple[FirstSums | None, dict[str, float]]:
    """Sums over the unlabeled rows, and by column the p-value that they look like the rest."""
    if pool is None:
        return None, {}
    glm, splits = sample.glm, options.method == "split"
    moments = MomentsIn(
        labeled_fit.projection.basis, None if glm is None else glm.working(labeled_fit.params)
    )
    rule = pool.shift_rule(labeled_fit.rule) if isinstance(pool, Panel) else labeled_fit.rule
    sums, pvalues = first_pass(sample, pool, labeled, rule, moments, splits)
    return sums, {} if pvalues is None else shift_by_name(sample, pvalues, intercept)


def _third_fit(
    labeled_fit: LeastSquares,
    labeled: Block,
    pool: Pool | None,
    sums: FirstSums | None,
    keep_scores: bool,
) -> FullSampleFit | None:
    if isinstance(pool, Panel):
        return pool.third_fit(labeled_fit, labeled.predictions)
    return (
        None if sums is None else StreamedFit(labeled_fit, labeled, pool, sums.moments, keep_scores)
    )
