"""Training learners fold by fold, so that no row is predicted by a model that trained on it."""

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
    """Predicts unlabeled rows as the labeled ones were: by one fold per repeat, then averaged."""

    routes: list[Route]  # for each repeat, the rule that sends an unlabeled row to a fold
    models: dict[tuple[int, int, int], Fitted]  # by repeat, fold and column
    n_columns: int  # one for each target and learner

    def __call__(self, inputs: Inputs, positions: Array, ids: Ids) -> Array:
        """Return the predictions of these rows, with shape (rows, `n_columns`)."""
        total = np.zeros((len(positions), self.n_columns))
        folds = [route(positions, ids) for route in self.routes]
        for (repeat, fold, column), model in self.models.items():
            rows = np.flatnonzero(folds[repeat] == fold)
            if len(rows):
                total[rows, column] += model.predict(inputs.take(rows))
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

    def run(self, folds: Folds, rng: np.random.Generator) -> tuple[Array, Predictor | None]:
        """Fit every learner to every target in every fold.

        Returns
        -------
        out_of_fold : ndarray, shape (repeats, n, targets * learners)
            The out-of-fold predictions of the n rows. The columns hold all learners of the first
            target, then all of the second, and so on. Rows that only train have NaN.
        predictor : Predictor or None
            What predicts other rows, if `keep_models` is true.
        """
        n_repeats = len(folds.assignments)
        n_columns = len(self.targets) * len(self.learners)
        tasks = []
        destinations = []  # for each task, its (repeat, fold, column) and the rows it predicts
        for repeat, assignment in enumerate(folds.assignments):
            for fold in range(folds.count or assignment.max() + 1):
                where = "the training split" if assignment.min() < 0 else f"fold {fold + 1}"
                if n_repeats > 1:
                    where += f" of repeat {repeat + 1}"
                seed = int(rng.integers(2**31))
                held_out = assignment == fold
                if not (self.keep_models or held_out.any()):
                    continue
                train = ~held_out
                train[folds.buffers.get((repeat, fold), [])] = False
                by_target = [target.training_set(np.flatnonzero(train)) for target in self.targets]
                for column, (training_set, learner) in enumerate(product(by_target, self.learners)):
                    if learner.max_rows is not None:
                        training_set = training_set.thinned(learner.max_rows, seed)
                    data = (self.inputs, training_set, self.fit_weights, self.scheme.units)
                    tasks.append((learner, *data, held_out, seed, where, self.keep_models))
                    destinations.append(((repeat, fold, column), held_out))
        results = run_tasks(_fit_fold, tasks, self.n_jobs, self.progress, "Fitting learners")

        out_of_fold = np.full((n_repeats, n_columns, len(self.inputs.matrix)), np.nan)
        models = {}
        for (key, held_out), (model, predictions) in zip(destinations, results, strict=True):
            repeat, _, column = key
            out_of_fold[repeat, column, np.flatnonzero(held_out)] = predictions
            if model is not None:
                models[key] = model
        out_of_fold = out_of_fold.transpose(0, 2, 1)
        route_seeds = rng.integers(2**63, size=n_repeats).tolist()
        if not self.keep_models:
            return out_of_fold, None
        routes = list(map(self.scheme.route, folds.assignments, route_seeds))
        return out_of_fold, Predictor(routes, models, n_columns)


def _fit_fold(
    learner: Learner,
    inputs: Inputs,
    training_set: TrainingSet,
    weights: Array | None,
    clusters: Array | None,
    held_out: Array,
    seed: int,
    where: str,
    keep_model: bool,
) -> tuple[Fitted | None, Array]:
    """Fit one learner, and return the model if it is kept, and its predictions of `held_out`.

    `inputs`, `weights`, `clusters` and the mask `held_out` cover all rows, not just this fold's.
    """
    train_rows, test_rows = training_set.rows, np.flatnonzero(held_out)
    if weights is not None:
        weights = weights[train_rows]
    if clusters is not None:
        clusters = clusters[train_rows]
    if training_set.is_rate:  # a rate is weighted by its exposure
        weights = scale_rows(np.exp(inputs.named[OFFSET_COLUMN][train_rows]), weights)
    model = learner.fit(
        inputs.take(train_rows), training_set.values, weights, clusters, seed, where
    )
    model = replace(model, coef=training_set.coef, is_rate=training_set.is_rate)
    predictions = model.predict(inputs.take(test_rows)) if len(test_rows) else np.empty(0)
    return (model if keep_model else None), predictions
