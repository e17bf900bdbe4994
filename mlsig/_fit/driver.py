"""One fit, from the checked rows to its record."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from .._core.labeled import LeastSquares
from .._core.projection import Projection
from .._core.rule import Rule
from .._designs.experiment.design import fit_experiment
from .._designs.outcome.design import fit_with_pool
from .._designs.regressors.design import fit_with_stand_ins
from .._diagnostics.linearity.run import find_linearity
from .._labeling.probabilities import Labeling, estimate_labeling
from .._learning.learner import Learner, labeling_learners
from .._messages import Note
from .._models.glm.checks import glm_notes, maximum, require_range
from .._models.within.panel import Panel
from .._record.record import Description, Record
from .._sample.sample import Sample
from ..exceptions import LearnerError, OptionWarning
from . import checks
from .cluster_checks import cluster_effects, cluster_notes
from .combinations import LOGIT, POISSON, REGRESSORS, features_of, refuse_combinations
from .identify import identified
from .margins import find_margins
from .options import Options
from .recording import describe, make_record, with_missing
from .small_sample import wants_degrees_of_freedom, with_freedom
from .unlabeled_rows import distinct_keys


@dataclass(frozen=True)
class Prepared:
    """A model that is ready to fit."""

    sample: Sample
    model: Description
    projection: Projection
    learners: list[Learner]
    labelers: list[Learner]  # the models of being labeled, if that is estimated
    lean: bool = False  # whether to skip what only the summary shows, which is most of a small fit

    @classmethod
    def of(cls, sample: Sample, learners: list[Learner], collinear: str) -> Prepared:
        """Decompose the design, and refuse rows that no fit could use."""
        refuse_combinations(features_of(sample))
        sample, projection = identified(sample, collinear)
        require_range(sample)
        checks.require_variation(sample)
        if sample.experiment is not None:
            sample = replace(sample, experiment=sample.experiment.reduced(sample.dependence))
        _refuse_classifiers(sample, learners)
        labelers = labeling_learners(sample.selection.labeling_model)
        return cls(sample, describe(sample, projection), projection, learners, labelers)

    @property
    def notes(self) -> list[Note]:
        """What is known before any fit."""
        return [*self.sample.notes, *(note for one in self.learners for note in one.notes)]

    def fit(self, keywords: Mapping[str, Any]) -> Record:
        """Least squares, held-out predictions, sums over the unlabeled rows, and the estimate."""
        paired = self.sample.selection.row_map.table is not None
        used = features_of(self.sample)
        undebiased = next((name for name in (LOGIT, POISSON, REGRESSORS) if name in used), "")
        options = Options.read(keywords, paired, undebiased)
        refuse_combinations(used | options.features)
        sample = self.sample.with_ids(options.ids)

        labeled_fit, panel, notes = self._least_squares(sample, options)
        own, confined = cluster_effects(labeled_fit, self.projection, sample.exog)
        notes += cluster_notes(self.model, labeled_fit, own, confined, options)
        notes += checks.design_notes(labeled_fit, sample.endog, sample.names)
        notes += self._idle_notes(options)

        complete_cases, labeling = labeled_fit, None
        if self.labelers:
            sample, labeled_fit, labeling = self._weighted(sample, labeled_fit, options)
            notes += labeling.notes
        notes += glm_notes(sample)
        if sample.experiment is not None:
            found = fit_experiment(
                sample, labeled_fit, self.learners, self.model.intercept, options
            )
        elif sample.imputed is not None:
            found = fit_with_stand_ins(sample, labeled_fit, self.learners, options)
        else:
            found = fit_with_pool(
                sample, labeled_fit, self.learners, panel, self.model.intercept, options
            )
        record = make_record(self.model, self.sample, complete_cases, found, options)
        record = with_missing(record, sample, self.learners, labeled_fit, found, labeling)
        record = replace(record, margins=find_margins(self.model, sample, found))
        size = found.estimate.unlabeled + found.unlabeled_dropped
        if (
            options.small_sample
            if self.lean
            else wants_degrees_of_freedom(labeled_fit, size, options)
        ):
            record = with_freedom(record, found)
        notes += [*found.held.notes, *found.notes, *checks.shift_notes(found.shift, sample)]
        notes += checks.centring_notes(sample)
        notes += checks.repair_notes(found.first, found.estimate, self.model)
        notes += [*checks.variance_notes(record, own), *checks.tail_notes(record, labeled_fit, own)]
        linearity = (
            None if self.lean else find_linearity(self.model, sample, labeled_fit, found.held)
        )
        return replace(record, notes=[*self.notes, *notes], linearity=linearity)

    def _idle_notes(self, options: Options) -> list[Note]:
        """Warn of arguments that only a learner would read."""
        texts = []
        trains = self.learners or (self.labelers and isinstance(options.folds, int))
        if options.sets_folds and not trains:
            texts.append(
                "folds and n_repeats have no effect: with predictions alone, nothing is trained."
            )
        extra = set(self.sample.own_features) - set(self.sample.selection.given_names)
        if extra and not (self.learners or self.labelers):
            texts.append(
                "features have no effect on the estimates without a learner. Name one, as in "
                "learner='auto'."
            )
        return [Note(text, OptionWarning) for text in texts]

    def _weighted(
        self, sample: Sample, labeled_fit: LeastSquares, options: Options
    ) -> tuple[Sample, LeastSquares, Labeling]:
        """The rows with estimated labeling probabilities, and the first fit under those."""
        intercept = self.model.intercept if sample.imputed is None else None
        labeling = estimate_labeling(sample, self.labelers, labeled_fit.rule, intercept, options)
        selection = replace(sample.selection, label_prob=labeling.probabilities)
        projection = Projection.fit(sample.exog, selection.fit_weights)
        sample = replace(sample, selection=selection)
        return sample, _first_fit(sample, projection, labeled_fit.rule), labeling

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
        labeled_fit = _first_fit(sample, self.projection, rule)
        checks.require_variation(sample, labeled_fit)
        return labeled_fit, panel, [*notes, *rule.notes(labeled_fit.counted_ids)]


def _refuse_classifiers(sample: Sample, learners: list[Learner]) -> None:
    names = [one.name for one in learners if one.classifies]
    if names and (sample.absorbed or (sample.offsets and sample.imputed is None)):
        task = "an exposure learners predict a rate"
        if sample.absorbed:
            task = "absorbed effects learners predict what those leave of the outcome"
        raise LearnerError(
            f"The learner {names[0]} is a classifier, but with {task}, which is not 0 or 1. Use a "
            "regressor."
        )


def _first_fit(sample: Sample, projection: Projection, rule: Rule) -> LeastSquares:
    """Least squares on L; for logit and Poisson, on the working rows at the maximum."""
    if (glm := sample.glm) is None:
        return LeastSquares.fit(projection, sample.endog, rule, sample.ids)
    return glm.least_squares(maximum(sample, glm, projection), rule, sample.ids)
