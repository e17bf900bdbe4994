"""A randomized experiment: learners predict each row's outcome in every arm.

The usual estimate compares the arms as they were assigned. Under another assignment it would
differ, and the predictions show by how much. So the design regresses the predictions twice: on L,
the rows as they were assigned, and on T, a copy of every row in every arm, where the arms are
perfectly balanced. It subtracts the difference from the usual estimate::

    estimate = coef_L(y) - (coef_L(f) - coef_T(f)) λ

Here y is the outcome, f has a column of out-of-fold predictions for each learner, and λ is the
learner weights. For ``y ~ treat`` that is the augmented inverse-probability-weighted estimator. A
small debias term is added by default; see `FitOnCopies.curvature`.

The covariance is Σ s_i s_i' over the rows. With p = (X'ΩX)⁻¹ x ω and the leverage h, each taken in
its own set of rows, the score under HC3 has three parts::

    s_i = p_i res_L(y - fλ)_i / (1 - h_i)        the noise that the predictions leave
        + Σ p res_T(fλ) / (1 - Σ h)              with both sums over the copies of row i
        + the row's effect on the arms' shares   see `ArmShares.scores`

The last two say how the target would move in another sample, so `target="sample"` leaves them out.
Other covariances rescale the first two, or sum all three by cluster. If the formula lacks the
blocks, the scores are then centred within them (`Assignment.centred`), unless clusters mix the
arms. Last, they are inflated by a degree of freedom for each tuned weight.

`_core/crossfit.py` does the arithmetic, with the copies in the place of unlabeled rows. The parts
that differ for an experiment come from its `full_sample_fit` and `adjust_scores` arguments.

A fit takes these steps:

1. When the model is built, `reading.py` leaves out the blocks that lack an arm, and evaluates the
   formula with every row moved to each arm. The result is an `Experiment`.
2. `ExperimentDesign.predict` builds a `Trial` (`trial.py`). That finds whether rows or clusters
   were assigned (`assignment.py`), reweights the rows if the blocks' unequal shares call for it,
   and stacks the copies (`all_arms.py`).
3. It then cross-fits the learners, with a linear one always among them (`learning.py`), and
   predicts every row in every arm.
4. `ExperimentDesign.correct` regresses those predictions on the copies, tunes λ, and computes the
   estimate and its covariance.
5. `checks.py` warns of imbalance. `linear_adjustment.py` fits Lin's regression and `controls.py`
   the usual one with controls, which the summary (`section.py`) shows for comparison.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ... import _support as support
from ..._core.arrays import Array
from ..._core.crossfit import crossfit, differs_from_regressors, shrunk_weights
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
from .controls import fit_with_controls
from .learning import TrialFolds, may_select, with_linear_learner
from .linear_adjustment import linear_adjustment
from .reading import Experiment
from .section import ExperimentSection
from .trial import Trial


@dataclass(frozen=True, kw_only=True)
class ArmPredictions(OutOfFold):
    """Out-of-fold predictions in every arm, besides the inherited ones in the assigned arm."""

    in_each_arm: Array  # (arms, n, learners)
    trial: Trial
    linear_learner: int  # the position of the `LinearByArm` learner
    fixed_weights: Array | None  # the user's learner weights, or None if they are to be tuned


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
        learners, linear_learner = with_linear_learner(context, self.experiment)
        fixed_weights = options.fixed_weights(
            [learner.name for learner in learners],
            last_was_added=len(learners) > len(context.learners),
        )

        features = np.hstack([sample.features, trial.block_controls(sample.features)])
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
        """Return (arms, n, learners) predictions, each from the model that held out its row."""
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
            df = max(trial.effective_df(scores), n_tuned + 1)
            return trial.centred(scores).scaled(np.sqrt(df / (df - n_tuned)))

        estimate = crossfit(
            trial.unadjusted_fit,
            out_of_fold.predictions,
            fit_on_copies,
            fixed_weights=learner_weights,  # any tuning was done above
            debias=options.debias,
            population=options.population,
            tail_guard=False,
            adjust_scores=adjust_scores,
        )
        notes = [
            *balance_notes(sample, trial, out_of_fold.in_each_arm),
            *design_notes(sample, trial),
        ]
        section = _section(context, trial, learner_weights)
        return Correction(estimate, trial.unadjusted_fit, trial.df, section, notes=notes)


def _tune_weights(
    out_of_fold: ArmPredictions, fit_on_copies: FullSampleFit, population: bool
) -> Array:
    """Return the learner weights λ that make the estimate's scores smallest.

    Those scores are ``s_L(y) - Σ λ_j (s_L(f_j) - s_T(f_j))``, where s_L and s_T give the scores of
    a regression on the rows as assigned and on the copies. With unlabeled rows s_T is small, and
    tuning leaves it out. Here it is as large as the others, and weights tuned without it could do
    worse than no adjustment. The result is shrunk toward the linear learner alone.

    The sum of squares runs over all coefficients, and not just the arms', in the coordinates where
    X'ΩX is the identity. So one λ serves every test, whatever the units and coding of the columns.
    It takes the scores of the chosen covariance, so here the choice among HC0 to HC3 can move the
    estimate slightly. That is not so in `crossfit.tune_weights`, which this replaces.
    """
    trial, predictions = out_of_fold.trial, out_of_fold.predictions
    fit = trial.unadjusted_fit
    _, prediction_resid = fit.projection.regress(predictions)
    usable = differs_from_regressors(fit, prediction_resid, predictions)
    score_vectors = []  # one for each usable learner, and last the outcome's
    for j in np.flatnonzero(usable):
        scores = fit.scores_of(prediction_resid[:, j])
        if population:
            minus_learner_j = -np.eye(len(usable))[j]
            scores += fit_on_copies.curvature(minus_learner_j).scores  # which is -s_T(f_j)
        score_vectors.append(trial.centred(scores).values.ravel())
    outcome_scores = trial.centred(fit.scores)
    score_vectors.append(outcome_scores.values.ravel())
    df = trial.effective_df(outcome_scores)
    return shrunk_weights(score_vectors, usable, out_of_fold.linear_learner, df)


def _section(context: FitContext, trial: Trial, learner_weights: Array) -> ExperimentSection:
    """Describe the experiment, and fit the two other adjustments that the summary shows."""
    experiment, options = trial.experiment, context.options
    lin_fit = linear_adjustment(context.sample, trial, options.population)
    with_controls, controls_cov_name = fit_with_controls(context, trial)
    # The learners see the formula's variables too. A feature with no values was dropped.
    variables = context.sample.raw().dropna(axis=1, how="all").columns
    # Any further weight is that of the added linear learner, which reads no raw column.
    weighted = [each for each, w in zip(context.learners, learner_weights, strict=False) if w]
    unread = [
        column
        for column in experiment.raw_only_columns
        if not any(may_select(learner, column) for learner in weighted)
    ]
    covariates = [str(name) for name in variables if name not in [*experiment.columns, *unread]]
    blocks = None if experiment.blocks is None else experiment.blocks.name
    labels = context.sample.variable_labels
    sizes = np.bincount(trial.assignment.arms).tolist()
    return ExperimentSection(
        name=experiment.arms.name,
        arms=dict(zip(experiment.arms.labels, sizes, strict=True)),
        unit="row" if trial.units is None else "cluster",
        blocks=blocks,
        block_count=len(trial.assignment.counts),
        has_features=bool(context.sample.features.shape[1]),
        depends_on_arm=experiment.depends_on_arm,
        linear=None if lin_fit is None else Inference(*lin_fit, trial.df, options.use_t),
        with_controls=with_controls,
        controls_cov_name=controls_cov_name,
        covariates=[labels.get(name, name) for name in covariates],
        blocks_label=labels.get(blocks or "", ""),
        blocks_left_out=experiment.blocks_left_out,
        reweighted=bool(trial.confounded.any()),
    )
