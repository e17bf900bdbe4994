"""Placebos for flexible controls: the user's rows, with the focus taken from rows like them."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.folds import random_folds
from .._core.groups import Groups
from .._data.frames import require_columns
from .._designs.focus.reading import Focus
from .._record.record import Description
from .._sample.sample import Sample
from ..exceptions import DataError, OptionError
from .worlds import Draw, population

_FOLDS = 5
_TREES = 100  # each gives every unit one donor
_LEAF = 10  # the fewest units in a leaf
_TRAINING_UNITS = 20_000
_BY_ROW = (
    "The focus is redrawn row by row. That does not check the standard errors of a focus that "
    "persists within units or clusters, as in difference in differences. For those, give data as a "
    "function."
)


@dataclass(frozen=True)
class RedrawnFocus:
    """A world in which each unit takes the focus of a donor, whose controls are like its own.

    So the focus follows the controls as the real one does, and has no effect on the real outcomes.
    The units are rows, or clusters if the focus is constant within them. No row is drawn twice.
    """

    frame: pd.DataFrame
    variables: list[Hashable]  # of the focus
    names: list[str]  # its coefficients, which are 0
    units: Groups
    donors: Array  # (units, `_TREES`), as positions in `frame`
    clusters: Groups | None  # those of the covariance; if there are any, `n` counts them
    n: int

    @classmethod
    def of(
        cls,
        sample: Sample,
        foci: list[Focus],
        frame: pd.DataFrame,
        groups: Any,
        n: int | None,
        seed: int,
    ) -> RedrawnFocus:
        """Build the world from the sample of the whole table."""
        focus = foci[0]
        if len(foci) > 1:
            raise OptionError(
                "A placebo redraws the focus and keeps its controls, so it cannot take 'each'. "
                f"Name one variable at a time, as in focus={focus.variables[0]!r}."
            )
        if focus.is_in_outcome:
            raise OptionError(
                f"The outcome {sample.endog_name} would change with the redrawn focus. Compute it "
                "as a column first."
            )
        frame, keys = population(sample, frame, groups)
        require_columns(frame, focus.variables, "data", "Compute the focus as a column first.")
        clusters = None if keys is None else Groups.of(keys)
        units, inputs = Groups.of(np.arange(len(frame))), focus.inputs(len(frame))
        values = pd.get_dummies(frame[focus.variables]).astype(float).fillna(0).to_numpy()
        if clusters is not None and all(map(clusters.is_constant_within, values.T)):
            # A cluster's mean of another control would be a confounder that no row has.
            units = clusters
            inputs = inputs[:, [clusters.is_constant_within(column) for column in inputs.T]]
        rows = units.per_group(np.arange(len(frame)))
        together = None if clusters is None else clusters.codes[rows]
        donors = rows[_donors(inputs[rows], values[rows], together, np.random.default_rng(seed))]
        size = len(frame if clusters is None else clusters)
        names = [name for name in sample.names if name in focus.names]
        world = cls(frame, focus.variables, names, units, donors, clusters, n or size)
        if world.n > size:
            raise OptionError(
                f"A placebo draws none of its {world.unit} twice, so n can be at most {size:,}."
            )
        return world

    @property
    def unit(self) -> str:
        """The word for what `n` counts."""
        return "rows" if self.clusters is None else "clusters"

    @property
    def notes(self) -> list[str]:
        """What the report should say that these placebos do not check."""
        return [] if self.units is self.clusters else [_BY_ROW]

    def draw(self, rng: np.random.Generator) -> Draw:
        """Give each unit the focus of one of its donors, and keep n rows or clusters."""
        sampled = self.units if self.clusters is None else self.clusters
        rows = np.flatnonzero((rng.permutation(len(sampled)) < self.n)[sampled.codes])
        choices = rng.integers(_TREES, size=len(self.units))
        donor_rows = self.donors[np.arange(len(self.units)), choices][self.units.codes[rows]]
        frame = self.frame.iloc[rows].reset_index(drop=True)
        for column in self.variables:
            frame[column] = self.frame[column].iloc[donor_rows].reset_index(drop=True)
        return frame, None

    def coefficients(self, model: Description) -> pd.Series:
        """Return 0 for each coefficient of the focus."""
        if model.names != self.names:
            raise DataError(
                "The draw lacks a level of a category, or has other collinear columns. Raise n, or "
                "merge rare levels."
            )
        return pd.Series(0.0, self.names)


def _donors(
    inputs: Array, values: Array, clusters: Array | None, rng: np.random.Generator
) -> Array:
    """Return for each unit and each tree of a forest a random other unit in the same leaf.

    The forest predicts the focus, and neither it nor the donors include the unit's own fold. Its
    real focus, which may well affect its outcome, would otherwise show through.

    Parameters
    ----------
    inputs, values : ndarray of shape (units, m) and (units, p)
        The controls, and the focus as numbers.
    clusters : ndarray of shape (units,), or None
        Numbers of the groups that the folds keep whole.
    """
    from sklearn.ensemble import RandomForestRegressor

    n = len(values)
    inputs = np.column_stack([inputs - inputs.mean(axis=0), np.zeros(n)])  # never without a column
    inputs /= np.abs(inputs).max(axis=0).clip(1e-300)
    values = (values - values.mean(axis=0)) / values.std(axis=0).clip(1e-300)
    n_folds = min(_FOLDS, n if clusters is None else int(clusters.max()) + 1)
    folds, donors = random_folds(n, n_folds, clusters, rng), np.empty((n, _TREES), dtype=np.int32)
    for fold in range(n_folds):
        held_out = np.flatnonzero(folds == fold)
        train = rng.permutation(np.flatnonzero(folds != fold))[:_TRAINING_UNITS]
        forest = RandomForestRegressor(
            _TREES, min_samples_leaf=_LEAF, max_features=0.6, random_state=rng.integers(2**31)
        )
        forest.fit(inputs[train], values[train] if values.shape[1] > 1 else values[train, 0])
        by_tree = zip(forest.apply(inputs[train]).T, forest.apply(inputs[held_out]).T, strict=True)
        for tree, (train_leaves, leaves) in enumerate(by_tree):
            order = np.argsort(train_leaves, kind="stable")
            first, last = np.searchsorted(train_leaves[order], [leaves, leaves + 1])
            donors[held_out, tree] = train[order[rng.integers(first, last)]]
    return donors
