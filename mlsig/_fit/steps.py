"""One fit, from the checked rows to its record."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from .._core.all_rows import AllRows, Streamed
from .._core.blocks import Block, Pool
from .._core.crossfit import crossfit
from .._core.first_pass import FirstSums
from .._core.labeled import LeastSquares
from .._core.projection import Projection
from .._core.split import split
from .._learning.heldout import Training
from .._learning.learner import Inputs, Learner, labeling_learners
from .._learning.targets import Observed, Target
from .._messages import Note, distinct
from .._record.record import Description, Record
from .._sample.sample import Sample
from ..exceptions import LearnerError, OptionWarning
from . import checks
from .cluster_checks import cluster_effects, cluster_notes
from .combinations import features_of, refuse_combinations
from .economy import predict_cheaply
from .experiment import fit_experiment
from .found import Found
from .holdout import HeldOut, split_predict
from .identify import identified
from .labeling import Labeling, estimate_labeling
from .linearity import find_linearity
from .naive import naive_fit
from .options import Options
from .panel import Panel
from .pooling import (
    distinct_keys,
    first_pass,
    labeled_block,
    labeled_singly,
    lost_notes,
    open_pool,
    refusing_far_rows,
    shift_by_name,
)
from .recording import describe, make_record, with_missing
from .regressors import fit_with_stand_ins, rare_error_notes
from .small_sample import wants_freedom, with_freedom


@dataclass(frozen=True)
class Prepared:
    """A model that is ready to fit."""

    sample: Sample
    model: Description
    projection: Projection
    learners: list[Learner]
    labelers: list[Learner]  # the models of being labeled, if that is estimated

    @classmethod
    def of(cls, sample: Sample, learners: list[Learner], collinear: str) -> Prepared:
        """Decompose the design, and refuse rows that no fit could use."""
        refuse_combinations(features_of(sample))
        sample, projection = identified(sample, collinear)
        checks.require_variation(sample)
        if sample.experiment is not None:
            sample = replace(sample, experiment=sample.experiment.reduced(sample.dependence))
        if sample.absorbed and (names := [one.name for one in learners if one.classifies]):
            raise LearnerError(
                f"The learner {names[0]} is a classifier, but with absorbed effects learners "
                "predict what those leave of the outcome, which is not 0 or 1. Use a regressor."
            )
        labelers = labeling_learners(sample.selection.labeling_model)
        return cls(sample, describe(sample, projection), projection, learners, labelers)

    @property
    def notes(self) -> list[Note]:
        """What is known before any fit."""
        return [*self.sample.notes, *(note for one in self.learners for note in one.notes)]

    def fit(self, keywords: Mapping[str, Any]) -> Record:
        """Least squares, held-out predictions, sums over the unlabeled rows, and the estimate."""
        paired = self.sample.selection.row_map.table is not None
        options = Options.read(keywords, paired, self.sample.unknowns is None)
        refuse_combinations(features_of(self.sample) | options.features)
        sample = self.sample.with_ids(options.ids)

        ols, panel, notes = self._least_squares(sample, options)
        own, confined = cluster_effects(ols, sample.exog)
        notes += cluster_notes(self.model, ols, own, confined, options)
        notes += checks.design_notes(ols, sample.endog, sample.names)
        trains = self.learners or (self.labelers and isinstance(options.folds, int))
        if options.sets_folds and not trains:
            text = "folds and n_repeats have no effect: with predictions alone, nothing is trained."
            notes.append(Note(text, OptionWarning))

        extra = set(sample.feature_names) - set(sample.selection.given_names)
        if extra and not (self.learners or self.labelers):
            text = (
                "features have no effect on the estimates without a learner. Name one, as in "
                "learner='auto'."
            )
            notes.append(Note(text, OptionWarning))

        complete_cases, labeling = ols, None
        if self.labelers:
            sample, ols, labeling = self._weighted(sample, ols, options)
            notes += labeling.notes
        if sample.experiment is not None:
            found = fit_experiment(sample, ols, self.learners, self.model.intercept, options)
        elif sample.unknowns is not None:
            found = fit_with_stand_ins(sample, ols, self.learners, options)
        else:
            found = self._fit_with_pool(sample, ols, panel, options)
        record = make_record(self.model, self.sample, complete_cases, found, options)
        record = with_missing(record, sample, self.learners, found, labeling)
        if wants_freedom(ols, found.estimate.unlabeled + found.unlabeled_dropped, options):
            record = with_freedom(record, found)
        notes += [*found.held.notes, *found.notes, *checks.shift_notes(found.shift, sample)]
        notes += checks.centring_notes(sample)
        notes += checks.repair_notes(found.first, found.estimate, self.model)
        notes += [*checks.variance_notes(record, own), *checks.tail_notes(record, ols, own)]
        linearity = find_linearity(self.model, sample, ols, found.held)
        return replace(record, notes=[*self.notes, *notes], linearity=linearity)

    def _weighted(
        self, sample: Sample, ols: LeastSquares, options: Options
    ) -> tuple[Sample, LeastSquares, Labeling]:
        """The rows with estimated labeling probabilities, and the first fit under those."""
        intercept = self.model.intercept if sample.unknowns is None else None
        labeling = estimate_labeling(sample, self.labelers, ols.rule, intercept, options)
        selection = replace(sample.selection, label_prob=labeling.probabilities)
        projection = Projection.fit(sample.exog, selection.fit_weights)
        first = LeastSquares.fit(projection, sample.endog, ols.rule, ols.ids)
        return replace(sample, selection=selection), first, labeling

    def _fit_with_pool(
        self, sample: Sample, ols: LeastSquares, panel: Panel | None, options: Options
    ) -> Found:
        """T is the labeled rows and any unlabeled ones, which lack only the outcome."""
        columns = distinct([*sample.selection.given_names, *(m.name for m in self.learners)])
        fixed_weights = options.fixed_weights(columns)
        held, pool = self._predict(sample, ols, panel, options)
        labeled = labeled_block(sample, held.predictions)
        sums, shift = self._first_pass(sample, ols, labeled, pool, options)
        size, facts, everyone = 0 if pool is None else pool.size, None, None
        pool, population = None if sums is None else pool, options.target == "population"
        with refusing_far_rows():
            if held.blend is not None:
                rest = (None, None, 0.0) if sums is None else (pool, sums.moments, sums.norm.value)
                rows = labeled, sample.endog, held.assignments[0] == 0
                estimate, facts = split(ols, *rows, *rest, blend=held.blend, population=population)
            else:
                everyone = _third_fit(ols, labeled, pool, sums, wants_freedom(ols, size, options))
                estimate = crossfit(
                    ols,
                    held.predictions,
                    everyone,
                    fixed_weights=fixed_weights,
                    debias=options.debias,
                    population=population,
                    tail_guard=options.tail_guard,
                    trusts=bool(self.labelers and self.learners),  # for double robustness
                )
        lost, naive = size - estimate.unlabeled, None
        notes = lost_notes(sample, lost)
        if sample.lacking is not None and everyone is not None:
            naive = naive_fit(ols, everyone, options.use_t)
            notes += rare_error_notes(sample, estimate.unlabeled)
        df = ols.df if facts is None else facts.validation_rows - len(self.model.names)
        found = Found(held, columns, ols, estimate, df, notes, shift, lost, facts)
        return replace(found, singly=labeled_singly(ols, sums.shift if sums else None), naive=naive)

    def _least_squares(
        self, sample: Sample, options: Options
    ) -> tuple[LeastSquares, Panel | None, list[Note]]:
        """The first fit, under the rule that these rows allow; and T, if there are effects."""
        rule, panel = options.rule.bound(partial(distinct_keys, sample)), None
        notes = sample.notes[len(self.sample.notes) :]  # those on the rule's ids
        if self.projection.effects is not None and sample.experiment is None:
            panel = Panel.of(sample, self.projection.effects)
            rule, found = panel.settle(rule, options.sets_rule)
            notes += found
        ols = LeastSquares.fit(self.projection, sample.endog, rule, sample.ids)
        checks.require_variation(sample, ols)
        return ols, panel, [*notes, *rule.notes(ols.counted_ids)]

    def _predict(
        self, sample: Sample, ols: LeastSquares, panel: Panel | None, options: Options
    ) -> tuple[HeldOut, Pool | None]:
        """Predictions for the labeled rows, and the unlabeled rows with theirs."""
        n, intercept = len(sample.endog), self.model.intercept
        by_name, training, inputs = any(one.by_name for one in self.learners), None, None
        if self.learners:
            frame = sample.raw() if by_name else None
            target: Target
            if panel is None:
                inputs = Inputs.of(sample.exog, sample.features, intercept, frame)
                target = Observed(sample.endog)
            else:
                inputs, target = panel.inputs(frame), panel.target(options.target == "sample")
            training = Training(
                self.learners,
                inputs.head(n),
                target,
                ols.rule.folds(n, ols.ids),
                sample.selection.fit_weights,
                options.n_jobs,
                options.progress,
            )
        if options.method == "split":
            held = split_predict(sample, training, options)
        else:
            held = predict_cheaply(sample, training, ols, options)
        if panel is not None:
            return held, panel.predicted(held.predictor, inputs)
        return held, open_pool(sample, held.predictor, intercept, by_name, options.progress)

    def _first_pass(
        self, sample: Sample, ols: LeastSquares, labeled: Block, pool: Pool | None, options: Options
    ) -> tuple[FirstSums | None, dict[str, float]]:
        """Sums over the unlabeled rows, and by column the p-value that they look like the rest."""
        if pool is None:
            return None, {}
        basis, splits = ols.projection.basis, options.method == "split"
        rule = pool.shift_rule(ols.rule) if isinstance(pool, Panel) else ols.rule
        sums, pvalues = first_pass(sample, pool, labeled, rule, basis, splits)
        return sums, {} if pvalues is None else shift_by_name(sample, pvalues, self.model.intercept)


def _third_fit(
    ols: LeastSquares, labeled: Block, pool: Pool | None, sums: FirstSums | None, keep_terms: bool
) -> AllRows | None:
    if isinstance(pool, Panel):
        return pool.third_fit(ols, labeled.predictions)
    return None if sums is None else Streamed(ols, labeled, pool, sums.moments, keep_terms)
