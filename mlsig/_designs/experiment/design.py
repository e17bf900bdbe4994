"""The steps of a randomized experiment's fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.arrays import Array
from ..._core.crossfit import crossfit, shrunk_weights, usable_curves
from ..._core.folds import RandomFolds
from ..._core.full_sample import FullSampleFit
from ..._core.groups import Scores
from ..._core.labeled import Estimate, LeastSquares
from ..._fit.found import Found
from ..._fit.options import Options
from ..._fit.out_of_fold import OutOfFold, cross_fit
from ..._learning.learner import Inputs, Learner
from ..._learning.targets import Observed
from ..._learning.training import Training
from ..._record.inference import Inference
from ..._sample.sample import Sample
from .checks import balance_notes, check_weights, design_notes, refuse_folds_by_arm
from .learning import LineByArm, TrialFolds
from .linear_adjustment import linear_adjustment
from .section import ExperimentFacts
from .trial import Trial


def fit_experiment(
    sample: Sample,
    labeled_fit: LeastSquares,
    learners: list[Learner],
    intercept: int | None,
    options: Options,
) -> Found:
    """Predict every row in every arm, and correct least squares by the luck of the assignment."""
    trial, population = Trial.of(sample, labeled_fit), options.target == "population"
    notes = check_weights(sample, trial.units, trial.assignment)
    # The user's line, or the one added last. Found first: `is_line` fails on its replacement.
    line = [*(learner.is_line for learner in learners), True].index(True)
    added = line == len(learners)
    learners = _with_line(learners, sample, intercept)
    names = [learner.name for learner in learners]
    lam, first = options.fixed_weights(names, last_is_ours=added), trial.first

    held, copied = _predict(sample, trial, learners, intercept, options)
    full_sample_fit, spent = trial.copies.fit(copied), 0
    if lam is None:
        lam = _tuned(trial, held.predictions, full_sample_fit, population, line)
        spent = int(np.count_nonzero(lam))

    def finish(scores: Scores) -> Scores:
        # The weights were chosen to make these very terms small, which matters in a small arm.
        left = max(trial.df_of(scores), spent + 1)
        return trial.centred(scores).scaled(np.sqrt(left / (left - spent)))

    estimate = crossfit(
        first,
        held.predictions,
        full_sample_fit,
        fixed_weights=lam,
        debias=options.debias,
        population=population,
        tail_guard=False,
        finish=finish,
    )
    df = min(first.df, trial.assignment.df) if trial.centres else first.df
    facts = _facts(sample, trial, estimate, df, options)
    notes += [*balance_notes(sample, trial, copied), *design_notes(sample, trial)]
    return Found(held, names, first, estimate, df, notes, experiment=facts)


def _with_line(learners: list[Learner], sample: Sample, intercept: int | None) -> list[Learner]:
    """The blend always has a line for each arm, so that it can match linear adjustment."""
    assert sample.experiment is not None
    copies = sample.experiment.copies
    of_arm = sample.experiment.moving & (copies == copies[:, :1]).all(axis=(0, 1))
    of_arm = of_arm if intercept is None else np.delete(of_arm, intercept)
    line = LineByArm(np.flatnonzero(of_arm), len(of_arm) + np.arange(sample.features.shape[1]))
    if not any(learner.is_line for learner in learners):
        taken = any(learner.name == "linear" for learner in learners)
        learners = [*learners, Learner("linear" + " by arm" * taken, "linear")]
    return [replace(one, template=line) if one.is_line else one for one in learners]


def _predict(
    sample: Sample, trial: Trial, learners: list[Learner], intercept: int | None, options: Options
) -> tuple[OutOfFold, Array]:
    """Held-out predictions for the rows as they are, and as (arms, n, learners) for the copies."""
    experiment, first, n = trial.experiment, trial.first, len(sample.endog)
    features = np.hstack([sample.features, trial.block_inputs(sample.features)])
    frame = sample.raw() if any(learner.by_name for learner in learners) else None
    training = Training(
        learners,
        Inputs.of(sample.exog, features, intercept, frame),
        Observed(sample.endog),
        _folds(trial),
        sample.selection.weights,
        options.n_jobs,
        options.progress,
    )
    held = cross_fit(sample, training, options)
    assert held.predictor is not None
    if not isinstance(options.folds, int):
        refuse_folds_by_arm(trial, held)
    copied = np.array([held.predictions] * len(experiment.arms))
    for arm, exog in enumerate(experiment.copies):
        moved = None if frame is None else experiment.in_arm(frame, arm)
        rows = np.arange(n)[experiment.arms.codes != arm]
        inputs = Inputs.of(exog, features, intercept, moved).take(rows)
        copied[arm, rows] = held.predictor(inputs, rows, first.ids)
    return held, copied


def _folds(trial: Trial) -> TrialFolds:
    first, blocks, assignment = trial.first, trial.experiment.blocks, trial.assignment
    plain = RandomFolds(len(first.resid), first.ids, *first.rule.cluster_roles)
    if plain.role is not None and trial.units is None:
        return TrialFolds(plain, None, None)
    cells = assignment.cells if trial.units is None else assignment.cells[trial.units.codes]
    return TrialFolds(
        plain, cells, blocks.codes if blocks and assignment.has_small_blocks else None
    )


def _tuned(
    trial: Trial, predictions: Array, full_sample_fit: FullSampleFit, population: bool, line: int
) -> Array:
    """The weights that make the terms a + c smallest, shrunk toward the learner at `line`.

    c is as large as a here, so weights that were tuned on a alone could lose to no adjustment.
    """
    first = trial.first
    g = first.projection.regress(predictions)[1]
    usable, columns = usable_curves(first, g, predictions), []
    for j in np.flatnonzero(usable):
        scores = first.scores_of(g[:, j])
        if population:
            scores += full_sample_fit.curvature(-np.eye(len(usable))[j]).scores
        columns.append(scores)
    own = trial.centred(first.scores)
    vectors = [*(trial.centred(scores).values.ravel() for scores in columns), own.values.ravel()]
    return shrunk_weights(vectors, usable, line, trial.df_of(own))


def _facts(
    sample: Sample, trial: Trial, estimate: Estimate, df: int, options: Options
) -> ExperimentFacts:
    experiment, first = trial.experiment, trial.first
    rival = linear_adjustment(sample, trial, options.target == "population")
    sizes = np.bincount(trial.assignment.arms).tolist()
    return ExperimentFacts(
        name=experiment.arms.name,
        arms=dict(zip(experiment.arms.labels, sizes, strict=True)),
        unit="row" if trial.units is None else "cluster",
        blocks=None if experiment.blocks is None else experiment.blocks.name,
        block_count=len(trial.assignment.counts),
        has_features=bool(sample.feature_names),
        moving=experiment.moving,
        unadjusted=first.covariance(trial.centred(first.scores), first.resid),
        linear=None if rival is None else Inference(*rival, df, options.use_t),
    )
