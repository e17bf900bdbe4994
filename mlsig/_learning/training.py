"""Predictions from models that did not see the row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from .._core.arrays import Array, scale_rows
from .._core.blocks import OFFSET_COLUMN
from .._core.folds import Folds, FoldScheme, Route
from .._core.groups import Ids
from .._parallel import run_tasks
from .learner import Fitted, Inputs, Learner
from .targets import Target, TrainingSet


@dataclass(frozen=True)
class Predictor:
    """Predicts unlabeled rows as the labeled ones were: once per repeat, then averaged."""

    routes: list[Route]  # by repeat
    models: dict[tuple[int, int, int], Fitted]  # by repeat, fold and learner
    learners: int

    def __call__(self, inputs: Inputs, positions: Array, ids: Ids) -> Array:
        """A column per learner."""
        total = np.zeros((len(positions), self.learners))
        folds = [route(positions, ids) for route in self.routes]
        for (repeat, fold, j), model in self.models.items():
            if len(rows := np.flatnonzero(folds[repeat] == fold)):
                total[rows, j] += model.predict(inputs.take(rows))
        return total / len(self.routes)


@dataclass(frozen=True)
class Training:
    """The labeled rows as learners see them, and how to run the fits."""

    learners: list[Learner]
    inputs: Inputs
    targets: Sequence[Target]  # every learner learns each of them, on the same folds
    scheme: FoldScheme
    fit_weights: Array | None = None
    n_jobs: int | None = None
    progress: Any = False
    keep_models: bool = False  # whether the folds' models will predict other rows too
    max_rows: int | None = None  # about as many rows as a fold trains on, at most

    def run(self, folds: Folds, rng: np.random.Generator) -> tuple[Array, Predictor | None]:
        """Held-out predictions as (repeats, n, learners), and a predictor for other rows.

        Rows that only train have NaN.
        """
        tasks, slots, repeats = [], [], len(folds.assignments)
        targets, keep_models = self.targets, self.keep_models
        width = len(targets) * len(self.learners)
        for repeat, assignment in enumerate(folds.assignments):
            for fold in range(folds.count or assignment.max() + 1):
                where = "the training split" if assignment.min() < 0 else f"fold {fold + 1}"
                where += f" of repeat {repeat + 1}" if repeats > 1 else ""
                seed, held = int(rng.integers(2**31)), assignment == fold
                if not (keep_models or held.any()):
                    continue
                train = ~held
                train[folds.buffers.get((repeat, fold), [])] = False
                training_sets = [target.training_set(np.flatnonzero(train)) for target in targets]
                if self.max_rows is not None:
                    training_sets = [
                        training_set.thinned(self.max_rows, seed) for training_set in training_sets
                    ]
                for j, (training_set, learner) in enumerate(product(training_sets, self.learners)):
                    data = (self.inputs, training_set, self.fit_weights, self.scheme.units)
                    tasks.append((learner, *data, held, seed, where, keep_models))
                    slots.append(((repeat, fold, j), held))
        results = run_tasks(_fit_fold, tasks, self.n_jobs, self.progress, "Fitting learners")

        found, models = np.full((repeats, width, len(self.inputs.matrix)), np.nan), {}
        for (slot, held), (model, values) in zip(slots, results, strict=True):
            found[slot[0], slot[2], np.flatnonzero(held)] = values
            if model is not None:
                models[slot] = model
        found, seeds = found.transpose(0, 2, 1), rng.integers(2**63, size=repeats).tolist()
        if not keep_models:
            return found, None
        routes = list(map(self.scheme.route, folds.assignments, seeds))
        return found, Predictor(routes, models, width)


def _fit_fold(
    learner: Learner,
    inputs: Inputs,
    training_set: TrainingSet,
    weights: Array | None,
    clusters: Array | None,
    held: Array,
    seed: int,
    where: str,
    keep_model: bool,
) -> tuple[Fitted | None, Array]:
    rows, tested = training_set.rows, np.flatnonzero(held)
    weights, clusters = (None if a is None else a[rows] for a in (weights, clusters))
    if training_set.is_rate:
        weights = scale_rows(np.exp(inputs.named[OFFSET_COLUMN][rows]), weights)
    model = learner.fit(inputs.take(rows), training_set.values, weights, clusters, seed, where)
    model = replace(model, coef=training_set.coef, is_rate=training_set.is_rate)
    values = model.predict(inputs.take(tested)) if len(tested) else np.empty(0)
    return (model if keep_model else None), values
