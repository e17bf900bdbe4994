"""The one path that every fit takes, from checked rows to a record.

The driver is given a `Model` and a `Design`, and never asks which ones they are. The model says how
labeled rows become an estimate. The design says what the learners predict, and how their
predictions correct that estimate. A check that is made here guards every model and every design.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from .. import _support as support
from .._core.blocks import Pool
from .._core.labeled import LeastSquares
from .._diagnostics.linearity.run import run_linearity_test
from .._diagnostics.planning.label_variance import prepare_planning
from .._formula.features import raw_only_notes
from .._labeling.probabilities import estimate_labeling
from .._learning.learner import Learner, labeling_learners
from .._learning.training import Training
from .._messages import Note
from .._record.record import Description, Record
from .._sample.pool import distinct_keys
from .._sample.sample import Sample
from . import checks
from .base_design import Design
from .base_model import Model
from .cluster_checks import check_clusters
from .combinations import Declaration, options_of, refuse_undeclared
from .context import FitContext
from .options import Options
from .out_of_fold import OutOfFold
from .prediction_checks import check_predictions, check_unlabeled_rows
from .recording import describe, make_record
from .reported import record_of_reported, with_notes
from .small_sample import with_degrees_of_freedom
from .unlabeled_rows import CheckedPool, refusing_far_rows


@dataclass(frozen=True)
class PreparedModel:
    """What a constructor has read and checked. It can be fitted any number of times."""

    model: Model
    design: Design[Any]
    description: Description
    learners: list[Learner]
    labeling_learners: list[Learner]  # which estimate the probability of being labeled, if asked
    # Simulations skip the test of linearity and unrequested degrees of freedom, to save time.
    skips_extras: bool = False

    @property
    def notes(self) -> list[Note]:
        """The notes and warnings that are known before any fit."""
        learner_notes = [note for learner in self.learners for note in learner.notes]
        if not any(learner.by_name for learner in self.learners):
            learner_notes += raw_only_notes(self.model.sample.raw_only_features)
        return [*self.model.sample.notes, *learner_notes]


def prepare(
    sample: Sample,
    model_class: type[Model],
    design: Design[Any],
    learners: list[Learner],
    collinear: str,
) -> PreparedModel:
    """Refuse rows and options that no fit could use, and decompose the regressors."""
    refuse_undeclared(options_of(sample), Declaration.of(model_class), Declaration.of(design))
    checks.require_usable_magnitudes(sample)
    model = model_class.of(sample, collinear)
    checks.require_variation(model.sample)
    if model.sample.dependence is not None:
        design = design.without_columns(model.sample.dependence)
    checks.refuse_classifiers(model, design, learners)
    labeling = labeling_learners(sample.selection.labeling_model)
    return PreparedModel(model, design, describe(model), learners, labeling)


def run_fit(prepared: PreparedModel, keywords: Mapping[str, Any]) -> Record:
    """Fit a model with the `keywords` of its `fit` method, and return all that was found."""
    # 1. Read the options, and refuse those that were not declared.
    options, design, supported = _read_options(prepared, keywords)

    # 2. Fit the model on the labeled rows alone. This usual fit is reported beside ours.
    model, labeled_fit, notes = _fit_labeled_rows(prepared.model, options)
    options = options.for_groups(labeled_fit.fewest_groups)
    context = FitContext(
        prepared.description, model, labeled_fit, prepared.learners, options, supported
    )
    untestable, cluster_notes = check_clusters(context)
    notes += [*cluster_notes, *checks.labeled_fit_notes(context)]
    notes += checks.idle_argument_notes(context)

    # 3. If labeling probabilities are to be estimated, do that, and fit again with their weights.
    complete_cases, labeling_sections = context, []
    if prepared.labeling_learners:
        labeling = estimate_labeling(context, prepared.labeling_learners)
        context = context.with_label_prob(labeling.probabilities)
        labeling_sections.append(labeling.section)
        notes += labeling.notes

    # 4. Predict each labeled row from learners that did not train on it, and check the predictions.
    as_made, unlabeled = _predict(context, design)
    out_of_fold, prediction_notes = check_predictions(context, as_made)
    notes += [*prediction_notes, *context.model.notes(), *out_of_fold.notes]

    # 5. Correct the labeled fit. The first pass over any unlabeled rows also compares them with
    # the labeled ones.
    stand_ins = design.given_stand_ins(context.sample)
    pool = None if unlabeled is None else CheckedPool(unlabeled, context, as_made, stand_ins)
    with refusing_far_rows():
        correction = design.correct(context, out_of_fold, pool)
    notes += correction.fallback_notes
    if pool is not None:
        notes += check_unlabeled_rows(context, out_of_fold, correction, pool)
    notes += correction.notes

    # 6. Record the fit, with the design's own section as `Record.design`. Then add the sections of
    # the diagnostics and of any other features.
    if correction.reported is None:
        record = make_record(complete_cases, context, out_of_fold, correction, pool)
        sections = [*record.sections, *context.model.sections(context, correction, pool)]
        if not prepared.skips_extras:
            sections.append(run_linearity_test(context, out_of_fold))
    else:
        record = record_of_reported(context, out_of_fold, correction, correction.reported)
        sections = list(record.sections)
    sections += [
        *correction.other_sections,
        *labeling_sections,
        prepare_planning(context, correction, pool),
    ]
    if options.small_sample or (not prepared.skips_extras and context.keeps_scores(pool)):
        record = with_degrees_of_freedom(record, correction)
    notes += checks.estimate_notes(context, record, out_of_fold, correction, untestable)
    return with_notes(replace(record, sections=sections), prepared.notes, notes)


def _read_options(
    prepared: PreparedModel, keywords: Mapping[str, Any]
) -> tuple[Options, Design[Any], frozenset[str]]:
    """Return the options, the design that they choose, and all options that this fit could take."""
    model, sample = prepared.model, prepared.model.sample
    lacking_debias = [
        part.name for part in (model, prepared.design) if support.DEBIAS not in part.supports
    ]
    has_unlabeled_table = sample.selection.row_map.table is not None
    options = Options.read(keywords, has_unlabeled_table, lacking_debias)
    design = prepared.design.for_options(options)
    covariance = Declaration(options.rule.kind, options.rule.supports)
    used = options_of(sample) | options.used
    refuse_undeclared(used, Declaration.of(model), Declaration.of(design), covariance)
    supported = model.supports & design.supports & covariance.supports
    if support.DEBIAS not in supported:
        options = replace(options, debias=False)
    return options, design, supported


def _fit_labeled_rows(model: Model, options: Options) -> tuple[Model, LeastSquares, list[Note]]:
    """Read the ids that the covariance needs, and fit. The model that is returned has those ids."""
    sample = model.sample.with_ids(options.ids)
    id_notes = sample.notes[len(model.sample.notes) :]
    model = replace(model, sample=sample)
    rule = options.rule.for_data(partial(distinct_keys, sample))
    rule, model_notes = model.covariance_rule(rule, options.cov_type_given)
    labeled_fit = model.fit(rule)
    return model, labeled_fit, [*id_notes, *model_notes, *rule.notes(labeled_fit.counted_ids)]


def _predict(context: FitContext, design: Design[Any]) -> tuple[OutOfFold, Pool | None]:
    """Return the labeled rows' predictions, and the unlabeled rows, which get theirs when read."""
    model, sample, options = context.model, context.sample, context.options
    inputs, training = None, None
    if context.learners:
        n = len(sample.endog)
        inputs = model.learner_inputs(context)
        training = Training(
            learners=context.learners,
            inputs=inputs.head(n),
            targets=design.targets(context),
            scheme=context.labeled_fit.rule.folds(n, sample.ids),
            fit_weights=sample.selection.fit_weights,
            n_jobs=options.n_jobs,
            progress=options.progress,
            keep_models=sample.unlabeled is not None,
        )
    out_of_fold = design.predict(context, training)
    pool = model.unlabeled_pool(context, out_of_fold.predictor, inputs)
    if pool is None or not pool.size:
        return out_of_fold, None
    return out_of_fold, pool
