"""Reading unlabeled rows a chunk at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.blocks import RowBlock
from .._core.groups import Ids
from .._core.rule import IdInput
from .._data.alignment import ColumnName
from .._data.dtypes import as_numbers, clean
from .._data.frames import select
from .._data.ids import read_matching_ids
from .._data.per_row import read_predictions, read_weights

SOURCE = "unlabeled"


class Covariates(NamedTuple):
    """The rows of a chunk that have every regressor."""

    rows: Array  # a mask over the chunk
    exog: Array
    features: Array
    raw: Callable[[], pd.DataFrame]  # the variables as they stand, built on demand


@dataclass(frozen=True)
class IdReader:
    """One id of the unlabeled rows."""

    values: ColumnName | pd.Series
    column: IdInput
    kind: str  # of the labeled rows' ids


@dataclass(frozen=True)
class ColumnReader:
    """Reads one of `RowBlock.named` from the unlabeled rows."""

    sources: dict[str, ColumnName | pd.Series]  # by the keyword that gave each
    # Checks the sources' values and combines them. Its second argument names the table in errors.
    combine: Callable[[dict[str, pd.Series], str], Array]


@dataclass(frozen=True)
class Reader:
    """Turns a chunk of the unlabeled table into arrays."""

    covariates: Callable[[Any, Array], Covariates]  # of a chunk's rows in a mask
    given: dict[str, ColumnName | pd.Series] = field(default_factory=dict)
    weights: ColumnName | pd.Series | None = None
    ids: dict[str, IdReader] = field(default_factory=dict)  # by role
    outcome_stand_in_only: bool = False  # whether the last feature is the given prediction too
    named: dict[str, ColumnReader] = field(default_factory=dict)

    def argument_columns(self) -> list[Any]:
        """The columns that it reads besides the covariates."""
        parts = [*self.given.values(), self.weights, *(i.values for i in self.ids.values())]
        for reader in self.named.values():
            parts += reader.sources.values()
        return [part.column for part in parts if isinstance(part, ColumnName)]

    def __call__(
        self, chunk: Any, start: int, rank: int
    ) -> tuple[RowBlock, Callable[[], pd.DataFrame]]:
        """Read the chunk that begins at row `start` of its table, after `rank` usable rows."""

        def column(part: ColumnName | pd.Series) -> pd.Series:
            if isinstance(part, ColumnName):
                return chunk[part.column]
            return part.iloc[start : start + len(chunk)]

        weights = None
        if self.weights is not None:
            weights = as_numbers(column(self.weights), "weights")
        wanted = np.ones(len(chunk), dtype=bool) if weights is None else weights != 0
        for one in self.ids.values():
            if one.column.effect:
                wanted &= clean(column(one.values)).notna().to_numpy()
        rows, exog, features, raw = self.covariates(chunk, wanted)
        if weights is not None:
            weights = read_weights(select(weights, rows), SOURCE)
        given = np.empty((len(self.given), len(exog)))
        for j, (name, part) in enumerate(self.given.items()):
            given[j] = read_predictions(select(column(part), rows), name, SOURCE)
        given = features.T[-1:] if self.outcome_stand_in_only else given
        named = {}
        for name, reader in self.named.items():
            values = {key: select(column(source), rows) for key, source in reader.sources.items()}
            named[name] = reader.combine(values, SOURCE)
        ids = {
            role: read_matching_ids(select(column(i.values), rows), i.column, i.kind, SOURCE)
            for role, i in self.ids.items()
        }
        positions = np.arange(rank, rank + len(exog))
        return RowBlock(exog, given.T, features, positions, weights, Ids(ids), named), raw


@dataclass(frozen=True)
class Unlabeled:
    """The unlabeled table, which is never copied, and how to read it."""

    table: Any  # a pandas or Dask frame, or arrays that slice together
    reader: Reader
    columns: list[Any]  # those that the covariates need
