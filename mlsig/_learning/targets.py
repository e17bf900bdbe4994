"""What a fold's learners are trained to predict."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from .._core.arrays import Array, root_of, scale_rows, uniform
from .._core.effects import Effects

_ENOUGH_LEVELS = 50


class TrainingSet(NamedTuple):
    """The rows to train on, and their values."""

    rows: Array  # positions
    values: Array
    line: Array | None = None  # coefficients of the inputs, which are added to the predictions
    offset: int | None = None  # the input that is the log of an exposure, if the values are rates

    def thinned(self, limit: int, seed: int) -> TrainingSet:
        """About `limit` of its rows, at random."""
        kept = np.flatnonzero(uniform(self.rows, seed) < limit / len(self.rows))
        return self._replace(rows=self.rows[kept], values=self.values[kept])


class Target(Protocol):
    """A column to learn."""

    def training_set(self, rows: Array) -> TrainingSet:
        """For a fold that may train on these positions. No other row's outcome may enter."""


@dataclass(frozen=True)
class Observed:
    """A column as it stands."""

    values: Array

    def training_set(self, rows: Array) -> TrainingSet:
        """See `Target`."""
        return TrainingSet(rows, self.values[rows])


@dataclass(frozen=True)
class Rate:
    """A count per unit of exposure, which a learner could hardly multiply out by itself."""

    counts: Array
    offset: Array
    column: int  # of the offset, among the learners' inputs

    def training_set(self, rows: Array) -> TrainingSet:
        """See `Target`."""
        return TrainingSet(rows, self.counts[rows] / np.exp(self.offset[rows]), offset=self.column)


@dataclass(frozen=True)
class WithinResidual:
    """What a within regression on the training rows leaves of the outcome.

    So a held-out unit needs no effect of its own. The regression's line is put back, on the
    demeaned regressors that begin the second half of the learners' inputs.
    """

    endog: Array
    exog: Array
    effects: Effects
    inputs: int  # their number of columns
    limit: int | None  # about as many rows as a fold trains on, at most

    @cached_property
    def _units(self) -> Array:
        return pd.factorize(self.effects.largest.codes)[0]  # renaming levels changes nothing

    def training_set(self, rows: Array) -> TrainingSet:
        """See `Target`."""
        if self.limit is not None and (share := self.limit / len(rows)) < 1:
            whole = share * len(self.effects.largest) >= _ENOUGH_LEVELS
            chosen = rows[uniform(self._units[rows] if whole else rows, len(rows)) < share]
            rows = chosen if len(chosen) > self.limit / 10 else rows
        effects = self.effects.take(rows)
        both = effects.demean(np.column_stack([self.exog[rows], self.endog[rows]]))
        weighted = scale_rows(both, root_of(effects.weights))
        norms = np.linalg.norm(weighted[:, :-1], axis=0)
        norms[norms == 0] = 1
        slopes = np.linalg.lstsq(weighted[:, :-1] / norms, weighted[:, -1], rcond=1e-9)[0] / norms
        line = np.zeros(self.inputs)
        line[self.inputs // 2 :][: len(slopes)] = slopes
        # A singleton's residual is 0 whatever its outcome, and would teach only that.
        kept = effects.informative if len(effects.informative) else slice(None)
        return TrainingSet(rows[kept], (both[:, -1] - both[:, :-1] @ slopes)[kept], line)
