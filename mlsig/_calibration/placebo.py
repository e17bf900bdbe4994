"""Placebo experiments: the user's rows, dealt into arms anew."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.groups import Groups
from .._designs.experiment.assignment import Assignment
from .._designs.experiment.checks import check_weights
from .._designs.experiment.reading import Experiment
from .._designs.experiment.trial import assigned
from .._fit.base_model import Model
from .._messages import listing
from .._record.record import Description
from ..exceptions import DataError, FormulaError, OptionError
from .worlds import Draw, population


@dataclass(frozen=True)
class Placebo:
    """Outcomes stay as they are, so no arm has an effect. No row is drawn twice."""

    frame: pd.DataFrame
    columns: list[Hashable]  # the randomized ones
    units: Groups  # what was assigned
    assignment: Assignment
    clusters: Groups | None  # what n counts, if not rows
    terms: list[str]  # those that depend on the arm
    n: int

    @classmethod
    def of(
        cls, model: Model, experiment: Experiment, frame: pd.DataFrame, groups: Any, n: int | None
    ) -> Placebo:
        """From a model of the whole frame, whose blocks and shares the draws keep."""
        frame, keys = population(model.sample, frame, groups)
        clusters = None if keys is None else Groups.of(keys)
        units, assignment = assigned(experiment, clusters)
        check_weights(
            experiment, model.sample, units, assignment
        )  # shuffling the arms would hide the fault
        units = Groups.of(np.arange(len(frame))) if units is None else units
        terms = _null_terms(model, experiment)
        size = len(frame if clusters is None else clusters)
        world = cls(frame, experiment.columns, units, assignment, clusters, terms, n or size)
        if world.n > size:
            raise OptionError(
                f"A placebo draws none of its {world.unit} twice, so n can be at most {size:,}."
            )
        if world._takes_whole_blocks and 2 * assignment.counts.sum(axis=1).max() > world.n:
            raise OptionError(
                f"With n={n}, some block would lack an arm. Raise n to "
                f"{-(-size // assignment.counts.min()):,}, or merge the smallest blocks."
            )
        return world

    @property
    def unit(self) -> str:
        """What n counts."""
        return "rows" if self.clusters is None else "clusters"

    @property
    def _mixed(self) -> bool:
        """Whether rows were assigned inside the clusters."""
        return self.clusters is not None and len(self.clusters) != len(self.units)

    @property
    def _takes_whole_blocks(self) -> bool:
        return not self._mixed and self.assignment.counts.min() * self.n < len(self.units)

    def draw(self, rng: np.random.Generator) -> Draw:
        """Shuffle the arms within blocks, and keep n rows or clusters."""
        blocks, donors = self.assignment.blocks, np.empty(len(self.units), dtype=int)
        donors[np.argsort(blocks, kind="stable")] = _shuffled_within(blocks, rng)
        rows = np.flatnonzero(self._kept(self.assignment.cells[donors], rng))
        sources = self.units.per_group(np.arange(len(self.frame)))[donors][self.units.codes[rows]]
        frame = self.frame.iloc[rows].reset_index(drop=True)
        for column in self.columns:
            frame[column] = self.frame[column].iloc[sources].reset_index(drop=True)
        return frame, None

    def _kept(self, cells: Array, rng: np.random.Generator) -> Array:
        """A mask of rows, with each cell of block and arm in proportion."""
        size = len(self.units)
        if self.clusters is not None and self._mixed:
            return (rng.permutation(len(self.clusters)) < self.n)[self.clusters.codes]
        if self._takes_whole_blocks:
            order = rng.permutation(len(self.assignment.counts))
            taken = order[self.assignment.counts.sum(axis=1)[order].cumsum() <= self.n]
            return np.isin(self.assignment.blocks, taken)[self.units.codes]
        steps = (np.arange(self.n) * size + rng.integers(size)) // self.n
        return np.isin(self.units.codes, _shuffled_within(cells, rng)[steps])

    def coefficients(self, model: Description) -> pd.Series:
        """0 for the terms that depend on the arm. The others are not tested."""
        if not set(self.terms) <= set(model.names):
            raise DataError(
                "The draw lacks a level of a category, or has other collinear columns. Raise n, or "
                "merge rare levels."
            )
        return pd.Series(0.0, self.terms).reindex(model.names)


def _shuffled_within(groups: Array, rng: np.random.Generator) -> Array:
    """Positions, sorted by group and otherwise at random."""
    return np.lexsort([rng.permutation(len(groups)), groups])


def _null_terms(model: Model, experiment: Experiment) -> list[str]:
    """Those that depend on the arm. They are 0 only if the others hold them in every arm."""
    effects = model.projection.effects
    depends_on_arm, names = experiment.depends_on_arm, np.array(model.sample.names)
    for copy in experiment.exog_by_arm:
        within = copy if effects is None else effects.demean(copy)
        q = np.linalg.qr(within[:, ~depends_on_arm])[0]
        rest = np.linalg.norm(within - q @ (q.T @ within), axis=0)
        if (loose := rest > 1e-7 * np.linalg.norm(copy, axis=0)).any():
            raise FormulaError(
                f"{listing(names[loose])} would not be 0 under a placebo. Keep the intercept, and "
                f"write interactions with their main effects, as in {experiment.arms.name} * x."
            )
    return names[depends_on_arm].tolist()
