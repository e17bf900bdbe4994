"""What the learners of a fold are trained to predict."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from .._core.arrays import Array, uniform


class TrainingSet(NamedTuple):
    """The rows that one fold trains on, and the values to learn there."""

    rows: Array  # positions among the labeled rows
    values: Array
    coef: Array | None = None  # of the inputs, if a linear fit was taken out of the values
    is_rate: bool = False  # whether the values were divided by the exposure

    def thinned(self, max_rows: int, seed: int) -> TrainingSet:
        """Keep about `max_rows` of the rows, chosen at random."""
        kept = subsample(self.rows, max_rows, seed)
        return self._replace(rows=self.rows[kept], values=self.values[kept])


def subsample(keys: Array, size: int, seed: int) -> Array:
    """Return a random mask of about `size` rows. Rows with the same key stay together."""
    return uniform(keys, seed) < size / len(keys)


class Target(Protocol):
    """A column to learn."""

    def training_set(self, rows: Array) -> TrainingSet:
        """Return what a fold learns from these positions. No other row's outcome may enter."""


@dataclass(frozen=True)
class Observed:
    """A `Target` that is learned as it was observed."""

    values: Array

    def training_set(self, rows: Array) -> TrainingSet:
        """Return the values of these rows."""
        return TrainingSet(rows, self.values[rows])
