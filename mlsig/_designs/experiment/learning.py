"""What the learners of an experiment need: folds that keep its design, and a line for each arm."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.folds import Folds, RandomFolds, Route, random_folds, require_enough
from ..._core.groups import Ids
from ..._fit.context import FitContext
from ..._learning.learner import Learner
from ..._learning.linear import Linear
from .reading import Experiment
from .trial import Trial


class TrialFolds(RandomFolds):
    """Each cell of block and arm is spread evenly over the folds, or small blocks stay whole.

    Either way, given the folds, a row's arm says nothing of the arms that its model trained on.
    """

    def __init__(self, plain: RandomFolds, cells: Array | None, whole: Array | None) -> None:
        super().__init__(plain.n, plain.ids, plain.role)
        self.cells, self.whole = cells, whole  # by row; neither if clusters mix the arms

    @classmethod
    def of(cls, trial: Trial) -> TrialFolds:
        """Choose the kind of folds from how the arms were assigned."""
        fit, blocks, assignment = trial.unadjusted_fit, trial.experiment.blocks, trial.assignment
        plain = RandomFolds(len(fit.resid), fit.ids, *fit.rule.cluster_roles)
        if plain.role is not None and trial.units is None:  # clusters mix the arms
            return cls(plain, None, None)
        cells = assignment.cells if trial.units is None else assignment.cells[trial.units.codes]
        if blocks is not None and assignment.has_small_blocks:
            return cls(plain, cells, blocks.codes)
        return cls(plain, cells, None)

    def draw(self, count: int, repeats: int, rng: np.random.Generator) -> Folds:
        """See `FoldScheme`."""
        if self.whole is not None and self.whole.max() + 1 >= count:
            return Folds([random_folds(self.n, count, self.whole, rng) for _ in range(repeats)])
        if self.cells is None:
            return super().draw(count, repeats, rng)
        units = np.arange(self.n) if self.units is None else self.units
        cells = self.cells[~pd.Index(units).duplicated()]
        require_enough(len(cells), count, "labeled row" if self.units is None else "cluster")
        orders = (np.lexsort([rng.permutation(len(cells)), cells]) for _ in range(repeats))
        return Folds([(np.argsort(order) % count)[units] for order in orders])

    def route(self, assignment: Array, seed: int) -> Route:
        """A copy goes to the fold that held out its row."""
        return _Own(assignment)


@dataclass(frozen=True)
class _Own:
    assignment: Array

    def __call__(self, positions: Array, ids: Ids) -> Array:
        return self.assignment[positions]


def with_line_by_arm(context: FitContext, experiment: Experiment) -> tuple[list[Learner], int]:
    """Return the learners with a `LineByArm` among them, and its position.

    With it, the blend can always match linear adjustment. It takes the place of the user's
    "linear" learner, or else is added last.
    """
    by_arm = experiment.exog_by_arm
    is_arm_dummy = experiment.depends_on_arm & (by_arm == by_arm[:, :1]).all(axis=(0, 1))
    if context.intercept is not None:  # learners do not see it
        is_arm_dummy = np.delete(is_arm_dummy, context.intercept)
    features = len(is_arm_dummy) + np.arange(context.sample.features.shape[1])
    template = LineByArm(np.flatnonzero(is_arm_dummy), features)

    learners = list(context.learners)
    if not any(learner.is_linear for learner in learners):
        name_is_taken = any(learner.name == "linear" for learner in learners)
        learners.append(Learner("linear by arm" if name_is_taken else "linear", "linear"))
    positions = [j for j, learner in enumerate(learners) if learner.is_linear]
    for j in positions:
        learners[j] = replace(learners[j], template=template)
    return learners, positions[0]


class LineByArm:
    """Least squares in which each feature has a slope of its own in each arm."""

    def __init__(self, arms: Array, features: Array) -> None:
        self.arms, self.features = arms, features  # positions among the inputs

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> LineByArm:
        """Fit."""
        self.center = X.mean(axis=0)
        self.line = Linear().fit(self._terms(X), y, sample_weight)
        return self

    def _terms(self, X: Array) -> Array:
        Z = X - self.center
        return np.hstack([Z, *(Z[:, [j]] * Z[:, self.features] for j in self.arms)])

    def predict(self, X: Array) -> Array:
        """Predict."""
        return self.line.predict(self._terms(X))
