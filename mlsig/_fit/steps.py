"""One fit, from the checked rows to its record."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._core.all_rows import AllRows, Streamed
from .._core.arrays import Array
from .._core.blocks import Block, Pool
from .._core.crossfit import crossfit
from .._core.first_pass import FirstSums
from .._core.labeled import Estimate, LeastSquares
from .._core.projection import FarRowsError, Projection
from .._core.split import SplitFacts, split
from .._learning.heldout import Training
from .._learning.learner import Inputs, Learner
from .._learning.targets import Observed, Target
from .._messages import Note, counted
from .._record.record import Description, Record
from .._sample.sample import Sample
from ..exceptions import DataError, LearnerError, OptionWarning
from . import checks
from .cluster_checks import cluster_effects, cluster_notes
from .combinations import features_of, refuse_combinations
from .economy import predict_cheaply
from .experiment import fit_experiment
from .found import Found
from .holdout import HeldOut, split_predict
from .identify import identified
from .linearity import find_linearity
from .options import Options
from .panel import Panel
from .pooling import distinct_keys, first_pass, open_pool
from .recording import describe, make_record
from .small_sample import wants_freedom, with_freedom


@dataclass(frozen=True)
class Prepared:
    """A model that is ready to fit."""

    sample: Sample
    model: Description
    projection: Projection
    learners: list[Learner]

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
        return cls(sample, describe(sample, projection), projection, learners)

    @property
    def notes(self) -> list[Note]:
        """What is known before any fit."""
        return [*self.sample.notes, *(note for one in self.learners for note in one.notes)]

    def fit(self, keywords: Mapping[str, Any]) -> Record:
        """Least squares, held-out predictions, sums over the unlabeled rows, and the estimate."""
        options = Options.read(keywords, self.sample.selection.row_map.table is not None)
        refuse_combinations(features_of(self.sample) | options.features)
        sample = self.sample.with_ids(options.ids)

        ols, panel, notes = self._least_squares(sample, options)
        own, confined = cluster_effects(ols, sample.exog)
        notes += cluster_notes(self.model, ols, own, confined, options)
        notes += checks.design_notes(ols, sample.endog, sample.names)
        if options.sets_folds and not self.learners:
            text = "folds and n_repeats have no effect: with predictions alone, nothing is trained."
            notes.append(Note(text, OptionWarning))

        if sample.experiment is None:
            found = self._fit_with_pool(sample, ols, panel, options)
        else:
            found = fit_experiment(sample, ols, self.learners, self.model.intercept, options)
        record = make_record(self.model, sample, ols, found, options)
        if wants_freedom(ols, found.estimate.unlabeled + found.unlabeled_dropped, options):
            record = with_freedom(record, found)
        notes += [*found.held.notes, *found.notes, *checks.shift_notes(found.shift)]
        notes += checks.repair_notes(found.first, found.estimate, self.model)
        notes += [*checks.variance_notes(record, own), *checks.tail_notes(record, ols, own)]
        linearity = find_linearity(self.model, sample, ols, found.held)
        return replace(record, notes=[*self.notes, *notes], linearity=linearity)

    def _fit_with_pool(
        self, sample: Sample, ols: LeastSquares, panel: Panel | None, options: Options
    ) -> Found:
        """T is the labeled rows and any unlabeled ones."""
        columns = _distinct([*sample.selection.given_names, *(m.name for m in self.learners)])
        fixed_weights = options.fixed_weights(columns)
        held, pool = self._predict(sample, ols, panel, options)
        positions, weights = np.arange(len(sample.endog)), sample.selection.weights
        labeled = Block(sample.exog, held.predictions, sample.features, positions, weights, ols.ids)
        sums, shift = self._first_pass(ols, labeled, pool, options)
        adjusts = wants_freedom(ols, 0 if pool is None else pool.size, options)
        estimate, facts = _estimate(
            ols, labeled, sample.endog, held, pool, sums, fixed_weights, options, adjusts
        )
        notes, lost = [], 0 if pool is None else pool.size - estimate.unlabeled
        if lost:
            reason = "a missing regressor" + " or effect" * (panel is not None)
            reason += " or a weight of 0" * (weights is not None)
            notes.append(Note(f"Dropped {counted(lost, 'unlabeled row')} with {reason}."))
        df = ols.df if facts is None else facts.validation_rows - len(self.model.names)
        return Found(held, columns, ols, estimate, df, notes, shift, lost, facts)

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
        self, ols: LeastSquares, labeled: Block, pool: Pool | None, options: Options
    ) -> tuple[FirstSums | None, dict[str, float]]:
        """Sums over the unlabeled rows, and by column the p-value that they look like the rest."""
        if pool is None:
            return None, {}
        sample, basis, splits = self.sample, ols.projection.basis, options.method == "split"
        rule = pool.shift_rule(ols.rule) if isinstance(pool, Panel) else ols.rule
        sums, pvalues = first_pass(sample, pool, labeled, rule, basis, splits)
        if pvalues is None:
            return sums, {}
        names = _distinct([*sample.names, *sample.feature_names, *sample.selection.given_names])
        return sums, {
            n: float(pvalues[j]) for j, n in enumerate(names) if j != self.model.intercept
        }


def _estimate(
    ols: LeastSquares,
    labeled: Block,
    endog: Array,
    held: HeldOut,
    pool: Pool | None,
    sums: FirstSums | None,
    fixed_weights: Array | None,
    options: Options,
    keep_terms: bool,
) -> tuple[Estimate, SplitFacts | None]:
    population = options.target == "population"
    pool, moments = (None, None) if sums is None else (pool, sums.moments)
    try:
        if held.blend is not None:
            norm, validation = 0.0 if sums is None else sums.norm.value, held.assignments[0] == 0
            rest = pool, moments, norm
            return split(
                ols, labeled, endog, validation, *rest, blend=held.blend, population=population
            )
        everyone: AllRows | None = None
        if isinstance(pool, Panel):
            everyone = pool.third_fit(ols, held.predictions)
        elif pool is not None:
            everyone = Streamed(ols, labeled, pool, moments, keep_terms)
    except FarRowsError:
        raise DataError(
            "Some unlabeled rows lie vastly outside the range of the labeled ones. Check both "
            "for other units, and for codes such as 999999999 that stand for missing values."
        ) from None
    estimate = crossfit(
        ols,
        held.predictions,
        everyone,
        fixed_weights=fixed_weights,
        debias=options.debias,
        population=population,
        tail_guard=options.tail_guard,
    )
    return estimate, None


def _distinct(names: list[str]) -> list[str]:
    seen: list[str] = []
    for name in names:
        seen.append(f"{name} ({len(seen) + 1})" if name in seen else name)
    return seen
