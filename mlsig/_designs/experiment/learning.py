"""What an experiment adds to cross-fitting: folds that respect it, and a linear learner."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.folds import Folds, RandomFolds, Route, random_folds, require_enough
from ..._core.groups import Ids
from ..._fit.context import FitContext
from ..._learning.cloning import components
from ..._learning.learner import Learner
from ..._learning.linear import Linear
from .reading import Experiment
from .trial import Trial


class TrialFolds(RandomFolds):
    """Folds that spread each arm of each block evenly, or that keep small blocks whole.

    Either way, given the folds, a row's arm says nothing of the arms that its model trained on.

    Parameters
    ----------
    plain : RandomFolds
        The folds that the covariance would use outside an experiment.
    cells : ndarray of shape (n,), or None
        Each row's combination of block and arm. None if clusters mix the arms, and then the folds
        are the plain ones.
    whole_blocks : ndarray of shape (n,), or None
        Each row's block, if the blocks are to stay whole.
    """

    def __init__(self, plain: RandomFolds, cells: Array | None, whole_blocks: Array | None) -> None:
        super().__init__(plain.n, plain.ids, plain.role)
        self.cells = cells
        self.whole_blocks = whole_blocks

    @classmethod
    def of(cls, trial: Trial) -> TrialFolds:
        """Choose the kind of folds from how the arms were assigned."""
        fit, blocks, assignment = trial.unadjusted_fit, trial.experiment.blocks, trial.assignment
        plain = RandomFolds(len(fit.resid), fit.ids, *fit.rule.cluster_roles)
        clusters_mix_arms = plain.role is not None and trial.units is None
        if clusters_mix_arms:
            return cls(plain, cells=None, whole_blocks=None)
        cells = assignment.cells if trial.units is None else assignment.cells[trial.units.codes]
        if blocks is not None and assignment.has_small_blocks:
            return cls(plain, cells, whole_blocks=blocks.codes)
        return cls(plain, cells, whole_blocks=None)

    def draw(self, count: int, repeats: int, rng: np.random.Generator) -> Folds:
        """Return `repeats` random divisions of the rows into `count` folds."""
        blocks = self.whole_blocks
        if blocks is not None and blocks.max() + 1 >= count:
            return Folds([random_folds(self.n, count, blocks, rng) for _ in range(repeats)])
        if self.cells is None:
            return super().draw(count, repeats, rng)
        unit_of_row = np.arange(self.n) if self.units is None else self.units
        cell_of_unit = self.cells[~pd.Index(unit_of_row).duplicated()]
        n_units = len(cell_of_unit)
        require_enough(n_units, count, "labeled row" if self.units is None else "cluster")
        assignments = []
        for _ in range(repeats):
            # Sort the units by cell, in random order within each, and deal them out in turn.
            order = np.lexsort([rng.permutation(n_units), cell_of_unit])
            fold_of_unit = np.argsort(order) % count
            assignments.append(fold_of_unit[unit_of_row])
        return Folds(assignments)

    def route(self, assignment: Array, seed: int) -> Route:
        """Return the rule that sends a row's copies to the model that held out that row."""
        return _SameFoldAsRow(assignment)


@dataclass(frozen=True)
class _SameFoldAsRow:
    """A `Route` that gives each copy the fold of the row from which it was made."""

    fold_of_row: Array

    def __call__(self, positions: Array, ids: Ids) -> Array:
        return self.fold_of_row[positions]


def with_linear_learner(context: FitContext, experiment: Experiment) -> tuple[list[Learner], int]:
    """Return the learners with a `LinearByArm` among them, and its position.

    With it, the blend can always match linear adjustment. It takes the place of the user's
    "linear" learner, or else is added last.
    """
    exog_by_arm = experiment.exog_by_arm
    is_constant_within_arms = (exog_by_arm == exog_by_arm[:, :1]).all(axis=(0, 1))
    is_arm_dummy = experiment.depends_on_arm & is_constant_within_arms
    # The learners' inputs are the regressors without the intercept, and then the features.
    if context.intercept is not None:
        is_arm_dummy = np.delete(is_arm_dummy, context.intercept)
    feature_columns = len(is_arm_dummy) + np.arange(context.sample.features.shape[1])
    template = LinearByArm(np.flatnonzero(is_arm_dummy), feature_columns)

    learners = list(context.learners)
    if not any(learner.is_linear for learner in learners):
        name_is_taken = any(learner.name == "linear" for learner in learners)
        learners.append(Learner("linear by arm" if name_is_taken else "linear", "linear"))
    positions = [j for j, learner in enumerate(learners) if learner.is_linear]
    for j in positions:
        learners[j] = replace(learners[j], template=template)
    return learners, positions[0]


def may_select(learner: Learner, column: Hashable) -> bool:
    """Return whether a learner selects a raw column by name, or may do so by some rule."""
    if not learner.by_name:
        return False
    for part in components(learner.template, attributes=False):
        steps = getattr(part, "transformers", ())
        uses = [step for _, step, selected in steps if column in np.ravel(selected).tolist()]
        if not all(isinstance(name, str) for *_, selected in steps for name in np.ravel(selected)):
            return True
        if any(step != "drop" for step in uses or [getattr(part, "remainder", "drop")]):
            return True
    return False


class LinearByArm:
    """A least-squares learner in which each feature has a separate slope in each arm."""

    def __init__(self, arm_columns: Array, feature_columns: Array) -> None:
        # Both are positions among the learner's inputs.
        self.arm_columns = arm_columns
        self.feature_columns = feature_columns

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> LinearByArm:
        """Regress `y` on the inputs and on the products of the arms with the features."""
        self.means = X.mean(axis=0)
        self.regression = Linear().fit(self._with_interactions(X), y, sample_weight)
        return self

    def _with_interactions(self, X: Array) -> Array:
        centred = X - self.means
        features = centred[:, self.feature_columns]
        return np.hstack([centred, *(centred[:, [j]] * features for j in self.arm_columns)])

    def predict(self, X: Array) -> Array:
        """Return the fitted regression's values for these rows."""
        return self.regression.predict(self._with_interactions(X))
