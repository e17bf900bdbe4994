"""Predictions from models that did not see the row."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.blocks import Array, uniform
from .._parallel import run_tasks
from .folds import fold_of_units
from .learner import Fitted, Inputs, Learner


@dataclass(frozen=True)
class FoldModels:
    """The models of one assignment, and the rule that sends an unlabeled row to one of them."""

    models: list[list[Fitted]]  # by fold, then by learner
    edges: Array  # cumulative shares of the folds
    seed: int
    cluster_keys: Array | None  # sorted
    cluster_folds: Array | None

    def folds_of(self, positions: Array, clusters: Array | None) -> Array:
        """Deal by position; a row whose cluster has labeled rows joins that cluster."""
        folds = np.searchsorted(self.edges[:-1], uniform(positions, self.seed), side="right")
        if clusters is None or self.cluster_keys is None or self.cluster_folds is None:
            return folds
        at = np.searchsorted(self.cluster_keys, clusters).clip(max=len(self.cluster_keys) - 1)
        return np.where(self.cluster_keys[at] == clusters, self.cluster_folds[at], folds)


@dataclass(frozen=True)
class Predictor:
    """Predicts unlabeled rows as the labeled ones were: once per assignment, then averaged."""

    assignments: list[FoldModels]

    def __call__(self, inputs: Inputs, positions: Array, clusters: Array | None) -> Array:
        """A column per learner."""
        total = np.zeros((len(positions), len(self.assignments[0].models[0])))
        for assignment in self.assignments:
            folds = assignment.folds_of(positions, clusters)
            for fold, models in enumerate(assignment.models):
                rows = np.flatnonzero(folds == fold)
                for j, model in enumerate(models if len(rows) else []):
                    total[rows, j] += model.predict(inputs.take(rows))
        return total / len(self.assignments)


@dataclass(frozen=True)
class Training:
    """The labeled rows as learners see them, and how to run the fits."""

    learners: list[Learner]
    inputs: Inputs
    endog: Array
    fit_weights: Array | None = None
    clusters: Array | None = None
    n_jobs: int | None = None
    progress: Any = False

    def run(
        self,
        assignments: list[Array],
        rng: np.random.Generator,
        keep_models: bool,
        buffers: Mapping[tuple[int, int], Array] | None = None,
    ) -> tuple[Array, Predictor | None]:
        """Held-out predictions, NaN on rows that only train, and a predictor for other rows.

        `buffers` has, by assignment and fold, further rows that the fold must not train on.
        """
        tasks, slots = [], []
        for repeat, assignment in enumerate(assignments):
            for fold in range(assignment.max() + 1):
                where = "the training split" if assignment.min() < 0 else f"fold {fold + 1}"
                where += f" of repeat {repeat + 1}" if len(assignments) > 1 else ""
                seed, held = int(rng.integers(2**31)), assignment == fold
                train = ~held
                if buffers and (repeat, fold) in buffers:
                    train[buffers[repeat, fold]] = False
                for j, learner in enumerate(self.learners):
                    data = (self.inputs, self.endog, self.fit_weights, self.clusters)
                    tasks.append((learner, *data, train, held, seed, where, keep_models))
                    slots.append((held, j))
        results = run_tasks(_fit_fold, tasks, self.n_jobs, self.progress, "Fitting learners")

        total = np.zeros((len(self.learners), len(self.endog)))
        for (held, j), (_, values) in zip(slots, results, strict=True):
            total[j, np.flatnonzero(held)] += values
        total[:, assignments[0] < 0] = np.nan
        seeds = rng.integers(2**63, size=len(assignments))
        if not keep_models:
            return total.T / len(assignments), None
        models = iter(model for model, _ in results)
        return total.T / len(assignments), Predictor(
            [
                self._fold_models(assignment, models, int(seed))
                for assignment, seed in zip(assignments, seeds, strict=True)
            ]
        )

    def _fold_models(self, assignment: Array, models: Any, seed: int) -> FoldModels:
        sizes = np.bincount(assignment[assignment >= 0])
        keys = folds = None
        if self.clusters is not None:
            keys, units = np.unique(self.clusters, return_inverse=True)
            folds = fold_of_units(assignment, units)
        grouped = [[next(models) for _ in self.learners] for _ in sizes]
        return FoldModels(grouped, sizes.cumsum() / sizes.sum(), seed, keys, folds)


def _fit_fold(
    learner: Learner,
    inputs: Inputs,
    endog: Array,
    weights: Array | None,
    clusters: Array | None,
    train: Array,
    held: Array,
    seed: int,
    where: str,
    keep_model: bool,
) -> tuple[Fitted | None, Array]:
    rows = np.flatnonzero(train)
    weights, clusters = (None if a is None else a[rows] for a in (weights, clusters))
    model = learner.fit(inputs.take(rows), endog[rows], weights, clusters, seed, where)
    return (model if keep_model else None), model.predict(inputs.take(np.flatnonzero(held)))
