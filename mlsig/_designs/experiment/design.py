"""A randomized experiment: learners predict each row's outcome in every arm.

The usual estimate compares the arms as they fell. Had the rows fallen otherwise, it would differ,
and the predictions show by how much. So the design regresses the predictions twice: on the rows as
they were assigned, and on a copy of every row in every arm, where no arm is lucky. It subtracts the
difference from the usual estimate. That is the estimator of `_core/crossfit.py`, with the copies in
the place of unlabeled rows. `docs/method.md` has the formulas.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ... import _support as support
from ..._core.arrays import Array
from ..._core.crossfit import crossfit, shrunk_weights, usable_predictions
from ..._core.dependence import Dependence
from ..._core.full_sample import FullSampleFit
from ..._core.groups import Scores
from ..._fit.base_design import Correction, Design
from ..._fit.context import FitContext
from ..._fit.out_of_fold import OutOfFold, cross_fit
from ..._fit.unlabeled_rows import CheckedPool
from ..._learning.learner import Inputs
from ..._learning.training import Training
from ..._record.inference import Inference
from .checks import balance_notes, check_weights, design_notes, refuse_folds_by_arm
from .learning import TrialFolds, with_line_by_arm
from .linear_adjustment import linear_adjustment
from .reading import Experiment
from .section import ExperimentSection
from .trial import Trial


@dataclass(frozen=True, kw_only=True)
class ArmPredictions(OutOfFold):
    """Its `predictions` are for the rows as assigned, and this adds those in every arm."""

    in_each_arm: Array  # (arms, n, learners)
    trial: Trial
    linear_learner: int  # the position of the learner that fits a line in each arm
    fixed_weights: Array | None  # of the learners, unless they are to be tuned


@dataclass(frozen=True)
class ExperimentDesign(Design[ArmPredictions]):
    """Corrects least squares for the chance imbalance between the arms."""

    experiment: Experiment

    name = support.RANDOMIZED
    supports = support.COMMON_OPTIONS | {
        support.INDEPENDENT,
        support.CLUSTERS,
        support.BLOCK_EFFECTS,
        support.DEBIAS,
    }

    def without_columns(self, dependence: Dependence) -> ExperimentDesign:
        """Drop the collinear columns in every arm."""
        return ExperimentDesign(self.experiment.reduced(dependence))

    def predict(self, context: FitContext, training: Training | None) -> ArmPredictions:
        """Work out how the arms were assigned, cross-fit, and predict every row in every arm."""
        assert training is not None  # an experiment takes no given predictions
        sample, options = context.sample, context.options
        trial = Trial.of(self.experiment, sample, context.labeled_fit)
        weight_notes = check_weights(self.experiment, sample, trial.units, trial.assignment)
        learners, linear_learner = with_line_by_arm(context, self.experiment)
        fixed_weights = options.fixed_weights(
            [learner.name for learner in learners],
            last_was_added=len(learners) > len(context.learners),
        )

        features = np.hstack([sample.features, trial.block_inputs(sample.features)])
        frame = training.inputs.frame
        training = replace(
            training,
            learners=learners,
            inputs=Inputs.of(sample.exog, features, context.intercept, frame, sample.named_values),
            scheme=TrialFolds.of(trial),
            keep_models=True,
        )
        as_assigned = cross_fit(context, training)
        if not isinstance(options.folds, int):
            refuse_folds_by_arm(trial, as_assigned)
        return ArmPredictions.extending(
            as_assigned,
            in_each_arm=self._predict_each_arm(context, as_assigned, features, frame),
            trial=trial,
            linear_learner=linear_learner,
            fixed_weights=fixed_weights,
            other_variables=self._blocks_as_variables(),
            notes=[*as_assigned.notes, *weight_notes],
        )

    def _predict_each_arm(
        self,
        context: FitContext,
        as_assigned: OutOfFold,
        features: Array,
        frame: pd.DataFrame | None,
    ) -> Array:
        """Return predictions of shape (arms, n, learners), each by the fold that held out its row."""
        experiment, sample = self.experiment, context.sample
        assert as_assigned.predictor is not None
        predictions = np.array([as_assigned.predictions] * len(experiment.arms))
        for arm, exog in enumerate(experiment.exog_by_arm):
            moved_frame = None if frame is None else experiment.in_arm(frame, arm)
            rows = np.flatnonzero(experiment.arms.codes != arm)
            inputs = Inputs.of(exog, features, context.intercept, moved_frame, sample.named_values)
            predictions[arm, rows] = as_assigned.predictor(inputs.take(rows), rows, sample.ids)
        return predictions

    def _blocks_as_variables(self) -> dict[str, dict[str, pd.Series]]:
        """Return the blocks for the test of linearity, unless the model has absorbed them."""
        blocks = self.experiment.blocks
        if blocks is None or self.experiment.absorbs_blocks:
            return {}
        return {"blocks": {blocks.name: pd.Series(blocks.codes, dtype="category")}}

    def correct(
        self, context: FitContext, out_of_fold: ArmPredictions, pool: CheckedPool | None
    ) -> Correction:
        """Weight the learners, and apply the cross-fitted estimator with the copies as all rows."""
        sample, options, trial = context.sample, context.options, out_of_fold.trial
        fit_on_copies = trial.copies.fit(out_of_fold.in_each_arm)
        learner_weights, n_tuned = out_of_fold.fixed_weights, 0
        if learner_weights is None:
            learner_weights = _tune_weights(out_of_fold, fit_on_copies, options.population)
            n_tuned = int(np.count_nonzero(learner_weights))

        def adjust_scores(scores: Scores) -> Scores:
            # The weights were tuned to make these very scores small, which matters in a small arm.
            # So each tuned weight costs a degree of freedom.
            df = max(trial.df_of(scores), n_tuned + 1)
            return trial.centred(scores).scaled(np.sqrt(df / (df - n_tuned)))

        estimate = crossfit(
            trial.unadjusted_fit,
            out_of_fold.predictions,
            fit_on_copies,
            fixed_weights=learner_weights,
            debias=options.debias,
            population=options.population,
            tail_guard=False,
            adjust_scores=adjust_scores,
        )
        notes = [
            *balance_notes(sample, trial, out_of_fold.in_each_arm),
            *design_notes(sample, trial),
        ]
        return Correction(
            estimate, trial.unadjusted_fit, trial.df, _section(context, trial), notes=notes
        )


def _tune_weights(
    out_of_fold: ArmPredictions, fit_on_copies: FullSampleFit, population: bool
) -> Array:
    """Return the learner weights λ that make the estimate's scores smallest.

    Those scores are ``s(y) - Σ λ_j (s(f_j) - s_copies(f_j))``, where s gives the scores of a
    regression's residuals. With unlabeled rows the last part is small, and tuning leaves it out.
    Here it is as large as the others, and weights tuned without it could lose to no adjustment. The
    result is shrunk toward the line in each arm.
    """
    trial, predictions = out_of_fold.trial, out_of_fold.predictions
    fit = trial.unadjusted_fit
    _, prediction_resid = fit.projection.regress(predictions)
    usable = usable_predictions(fit, prediction_resid, predictions)
    vectors = []
    for j in np.flatnonzero(usable):
        scores = fit.scores_of(prediction_resid[:, j])
        if population:
            scores += fit_on_copies.curvature(-np.eye(len(usable))[j]).scores
        vectors.append(trial.centred(scores).values.ravel())
    outcome_scores = trial.centred(fit.scores)
    vectors.append(outcome_scores.values.ravel())
    return shrunk_weights(vectors, usable, out_of_fold.linear_learner, trial.df_of(outcome_scores))


def _section(context: FitContext, trial: Trial) -> ExperimentSection:
    """Describe the experiment, and fit the two estimators that the summary compares ours with."""
    experiment, fit, options = trial.experiment, trial.unadjusted_fit, context.options
    lin = linear_adjustment(context.sample, trial, options.population)
    sizes = np.bincount(trial.assignment.arms).tolist()
    return ExperimentSection(
        name=experiment.arms.name,
        arms=dict(zip(experiment.arms.labels, sizes, strict=True)),
        unit="row" if trial.units is None else "cluster",
        blocks=None if experiment.blocks is None else experiment.blocks.name,
        block_count=len(trial.assignment.counts),
        has_features=context.sample.has_features,
        depends_on_arm=experiment.depends_on_arm,
        unadjusted=fit.covariance(trial.centred(fit.scores), fit.resid),
        linear=None if lin is None else Inference(*lin, trial.df, options.use_t),
    )
