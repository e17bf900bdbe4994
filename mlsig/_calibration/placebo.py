"""Placebo experiments: the user's rows, with the treatment arms assigned again at random."""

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
from .._designs.experiment.trial import find_units
from .._fit.base_model import Model
from .._messages import listing
from .._record.record import Description
from ..exceptions import DataError, FormulaError, OptionError
from .worlds import Draw, population


@dataclass(frozen=True)
class Placebo:
    """A world whose draws shuffle the arms of an experiment.

    The outcomes stay as they are, so no arm has an effect. No row is drawn twice.
    """

    frame: pd.DataFrame
    columns: list[Hashable]  # the columns that were randomized
    units: Groups  # the units of assignment, which are single rows or clusters
    assignment: Assignment
    clusters: Groups | None  # the clusters of the covariance; if there are any, `n` counts them
    null_names: list[str]  # the coefficients that depend on the arm, and so are 0
    n: int

    @classmethod
    def of(
        cls, model: Model, experiment: Experiment, frame: pd.DataFrame, groups: Any, n: int | None
    ) -> Placebo:
        """Build the world from a model of the whole table. Draws keep its blocks and arm shares."""
        frame, keys = population(model.sample, frame, groups)
        clusters = None if keys is None else Groups.of(keys)
        units, assignment = find_units(experiment, clusters)
        # The weights are checked here, because shuffling the arms would hide a fault in them.
        check_weights(experiment, model.sample, units, assignment)
        if units is None:
            units = Groups.of(np.arange(len(frame)))
        null_names = _null_coefficients(model, experiment)
        size = len(frame if clusters is None else clusters)
        world = cls(frame, experiment.columns, units, assignment, clusters, null_names, n or size)
        if world.n > size:
            raise OptionError(
                f"A placebo draws none of its {world.unit} twice, so n can be at most {size:,}."
            )
        if world._takes_whole_blocks and 2 * assignment.counts.sum(axis=1).max() > world.n:
            n_needed = -(-size // assignment.counts.min())  # rounded up
            raise OptionError(
                f"With n={n}, some block would lack an arm. Raise n to {n_needed:,}, or merge the "
                "smallest blocks."
            )
        return world

    @property
    def unit(self) -> str:
        """The word for what `n` counts."""
        return "rows" if self.clusters is None else "clusters"

    @property
    def _assigned_within_clusters(self) -> bool:
        """Whether arms were assigned to the rows inside clusters, and not to whole clusters."""
        return self.clusters is not None and len(self.clusters) != len(self.units)

    @property
    def _takes_whole_blocks(self) -> bool:
        """Whether draws keep whole blocks, since a proportional sample could leave a cell empty."""
        if self._assigned_within_clusters:
            return False
        return self.assignment.counts.min() * self.n < len(self.units)

    def draw(self, rng: np.random.Generator) -> Draw:
        """Shuffle the arms within blocks, and keep n rows or clusters."""
        # Each unit takes the arm of its donor, which is a random unit of the same block.
        blocks = self.assignment.blocks
        donors = np.empty(len(self.units), dtype=int)
        donors[np.argsort(blocks, kind="stable")] = _shuffled_within(blocks, rng)
        rows = np.flatnonzero(self._sample_rows(self.assignment.cells[donors], rng))
        row_of_unit = self.units.per_group(np.arange(len(self.frame)))
        donor_rows = row_of_unit[donors][self.units.codes[rows]]
        frame = self.frame.iloc[rows].reset_index(drop=True)
        for column in self.columns:
            frame[column] = self.frame[column].iloc[donor_rows].reset_index(drop=True)
        return frame, None

    def _sample_rows(self, cells: Array, rng: np.random.Generator) -> Array:
        """Return a mask of the rows to keep. `cells` has each unit's block and arm, as one number.

        Where it can, the sample takes units from each cell in proportion to the cell's size.
        """
        if self.clusters is not None and self._assigned_within_clusters:
            return (rng.permutation(len(self.clusters)) < self.n)[self.clusters.codes]
        if self._takes_whole_blocks:
            order = rng.permutation(len(self.assignment.counts))
            kept_blocks = order[self.assignment.counts.sum(axis=1)[order].cumsum() <= self.n]
            return np.isin(self.assignment.blocks, kept_blocks)[self.units.codes]
        # Systematic sampling: n evenly spaced units in the order of cells, from a random start.
        n_units = len(self.units)
        positions = (np.arange(self.n) * n_units + rng.integers(n_units)) // self.n
        return np.isin(self.units.codes, _shuffled_within(cells, rng)[positions])

    def coefficients(self, model: Description) -> pd.Series:
        """Return 0 for the coefficients that depend on the arm, and NaN (untested) for the rest."""
        if not set(self.null_names) <= set(model.names):
            raise DataError(
                "The draw lacks a level of a category, or has other collinear columns. Raise n, or "
                "merge rare levels."
            )
        return pd.Series(0.0, self.null_names).reindex(model.names)


def _shuffled_within(groups: Array, rng: np.random.Generator) -> Array:
    """Return the positions in `groups`, sorted by group and in random order within each group."""
    return np.lexsort([rng.permutation(len(groups)), groups])


def _null_coefficients(model: Model, experiment: Experiment) -> list[str]:
    """Return the names of the regressors that depend on the arm, whose coefficients should be 0.

    Those coefficients are 0 under a placebo only if, with all rows moved to any one arm, the other
    regressors and any absorbed effects span these regressors. Otherwise an error is raised.
    """
    effects = model.projection.effects
    depends_on_arm = experiment.depends_on_arm
    names = np.array(model.sample.names)
    for exog in experiment.exog_by_arm:
        within = exog if effects is None else effects.demean(exog)
        basis = np.linalg.qr(within[:, ~depends_on_arm])[0]
        resid_norms = np.linalg.norm(within - basis @ (basis.T @ within), axis=0)
        not_spanned = resid_norms > 1e-7 * np.linalg.norm(exog, axis=0)
        if not_spanned.any():
            raise FormulaError(
                f"{listing(names[not_spanned])} would not be 0 under a placebo. Keep the "
                "intercept, and write interactions with their main effects, as in "
                f"{experiment.arms.name} * x."
            )
    return names[depends_on_arm].tolist()
