"""What the learners of an experiment need: folds that keep its design, and a line for each arm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.folds import Folds, RandomFolds, Route, random_folds, require_enough
from ..._core.groups import Ids
from ..._learning.linear import Linear


class TrialFolds(RandomFolds):
    """Each cell of block and arm is spread evenly over the folds, or small blocks stay whole.

    Either way, given the folds, a row's arm says nothing of the arms that its model trained on.
    """

    def __init__(self, plain: RandomFolds, cells: Array | None, whole: Array | None) -> None:
        super().__init__(plain.n, plain.ids, plain.role)
        self.cells, self.whole = cells, whole  # by row; neither if clusters mix the arms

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
