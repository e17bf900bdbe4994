"""The design of `focus`: learners find the shape of the controls, and add it to the regression."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ... import _support as support
from ..._core.arrays import Array
from ..._core.dependence import Dependence
from ..._fit.base_design import Correction, Design, Reported
from ..._fit.context import FitContext
from ..._fit.out_of_fold import OutOfFold, make_folds
from ..._fit.unlabeled_rows import CheckedPool
from ..._learning.builtin import AUTO
from ..._learning.learner import Inputs, Learner
from ..._learning.targets import Observed
from ..._learning.training import Training
from ..._messages import distinct, listing
from ..._sample.sample import Sample
from ...exceptions import DataError, FormulaError
from .adjustment import Adjustment, adjust
from .joint import joint_estimate, joint_freedom, order_of
from .reading import Focus
from .section import FocusSection
from .strength import determination_notes, strength_of

# On many rows, the built-in learners together should take about as long as one boosted model. So
# boosting has fewer trees, and a fold trains on so many rows, or on this share if that is more.
_MANY_ROWS, _FEWER_TREES = 30_000, 100
_TRAINING_ROWS = {"boosting": (25_000, 1 / 4), "spline": (5000, 1 / 20)}


@dataclass(frozen=True, kw_only=True)
class _Adjusted(OutOfFold):
    adjustments: list[Adjustment]


@dataclass(frozen=True)
class FocusDesign(Design[_Adjusted]):
    """Fits a partially linear model for each focus, and reports the coefficients of the foci."""

    foci: list[Focus]  # several only under "each"

    name = support.FOCUS
    supports = support.COVARIANCES | {
        support.LINEAR,
        support.LOGIT,
        support.POISSON,
        support.WEIGHTS,
        support.EFFECTS,
        support.OFFSET,
        support.SMALL_SAMPLE,
    }
    auto_learners = (*AUTO, "kernel")
    why_no_classifiers = "with focus learners also predict what the focus leaves of the outcome"

    def learned_values(self, sample: Sample) -> Array:
        """Return values that any learner takes, since `why_no_classifiers` has a better message."""
        return np.zeros(1)

    def without_columns(self, dependence: Dependence) -> FocusDesign:
        """Leave out each focus that has lost all its columns, and refuse a model with none left."""
        foci = [focus for focus in self.foci if {*focus.names} & {*dependence.kept_names}]
        if not foci:
            raise DataError(
                f"The focus {self.foci[0].label} is collinear with the controls or the effects, so "
                "it has no coefficient. Drop the control or the effect that repeats it."
            )
        return replace(self, foci=foci)

    def predict(self, context: FitContext, training: Training | None) -> _Adjusted:
        """Adjust each focus for its controls, all on the same folds."""
        assert training is not None
        if not context.description.centred:
            raise FormulaError(
                "With focus the controls take any shape, and so any level. Keep the intercept."
            )
        rng = np.random.default_rng(context.options.seed)
        folds = make_folds(context.sample, training, context.options, rng)
        learners = _learners(context)
        variables = context.raw_variables()

        def cross_fit(focus: Focus, inputs: Array, targets: Array, weights: Array | None) -> Array:
            frame = None if variables is None else variables.filter(focus.controls)
            run = replace(
                training,
                learners=learners,
                inputs=Inputs(np.ascontiguousarray(inputs), frame),
                targets=[Observed(target) for target in targets.T],
                fit_weights=weights,
            )
            return run.run(folds, rng)[0].mean(axis=0).reshape(*targets.shape, len(learners))

        adjustments = [adjust(context, focus, partial(cross_fit, focus)) for focus in self.foci]
        targets = [name for adjustment in adjustments for name in _targets(context, adjustment)]
        notes = list(folds.notes)
        if adjustments[0].flexible.on_controls.root is not None:
            notes += [note for learner in learners for note in learner.weight_notes()]
        predictions = np.hstack([adjustment.predictions for adjustment in adjustments])
        truth = np.hstack([adjustment.targets for adjustment in adjustments])
        return _Adjusted(
            predictions=predictions.reshape(len(truth), -1),
            names=distinct([f"{name}: {learner.name}" for name in targets for learner in learners]),
            assignments=folds.assignments,
            n_folds=folds.per_repeat,
            truth=np.repeat(truth, len(learners), axis=1),
            notes=notes,
            adjustments=adjustments,
        )

    def correct(
        self, context: FitContext, out_of_fold: _Adjusted, pool: CheckedPool | None
    ) -> Correction:
        """Join the regressions of the foci into one estimate."""
        adjustments = out_of_fold.adjustments
        strengths = [strength_of(context, adjustment) for adjustment in adjustments]
        notes = [
            note
            for pair in zip(adjustments, strengths, strict=True)
            for note in determination_notes(context, *pair)
        ]
        strength = pd.concat(strengths).iloc[order_of(adjustments)]
        section = FocusSection(
            variables=[str(name) for focus in self.foci for name in focus.variables],
            controls=[] if len(self.foci) > 1 else [str(name) for name in self.foci[0].controls],
            learners=[learner.name for learner in context.learners],
            is_flexible=not all(learner.is_linear for learner in context.learners),
            added_columns=[found.flexible.k - found.as_written.k for found in adjustments],
            strength={name: column.to_numpy() for name, column in strength.items()},
        )
        # Under "each" there are several regressions, and the best speaks for the model's fit.
        regressions = [adjustment.flexible for adjustment in adjustments]
        best = max(regressions, key=lambda regression: regression.goodness(context).rsquared)
        positions = np.sort([j for adjustment in adjustments for j in adjustment.positions])
        columns = [name for focus in self.foci for name in focus.names]
        freedom = partial(joint_freedom, adjustments)
        return Correction(
            joint_estimate(adjustments),
            context.labeled_fit,
            min(regression.fit.df for regression in regressions),
            section,
            notes=notes,
            reported=Reported(
                positions, columns, best.goodness(context), best.fit.projection.df_resid, freedom
            ),
        )


def _learners(context: FitContext) -> list[Learner]:
    """Return the user's learners, and last the linear one, whose predictions are the baseline."""
    n, learners = len(context.sample.endog), []
    for learner in context.learners:
        if n > _MANY_ROWS and isinstance(learner.template, str):
            rows, share = _TRAINING_ROWS.get(learner.template, (n, 1))
            learner = replace(learner, max_trees=_FEWER_TREES, max_rows=max(rows, int(share * n)))
        if not learner.is_linear:
            learners.append(learner)
    return [*learners, Learner("linear", "linear")]


def _targets(context: FitContext, adjustment: Adjustment) -> list[str]:
    """Return the names of what the learners of a focus learned."""
    sample = context.sample
    outcome = f"{sample.endog_name} less {listing(adjustment.focus.variables, 2)}"
    return [*(sample.names[j] for j in adjustment.positions), outcome]
