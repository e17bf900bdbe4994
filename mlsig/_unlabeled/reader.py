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

SOURCE = "unlabeled"  # what messages call the unlabeled table


class Covariates(NamedTuple):
    """The regressors and features of a chunk's usable rows."""

    rows: Array  # a mask of those rows, over the chunk
    exog: Array
    features: Array
    raw: Callable[[], pd.DataFrame]  # the variables as they stand, built on demand


@dataclass(frozen=True)
class IdReader:
    """Says where to find one id of the unlabeled rows, such as their cluster."""

    values: ColumnName | pd.Series
    column: IdInput
    kind: str  # the type of the labeled rows' ids, which these must match


@dataclass(frozen=True)
class ColumnReader:
    """Reads one of `RowBlock.named` from the unlabeled rows."""

    sources: dict[str, ColumnName | pd.Series]  # by the keyword that gave each
    # Checks the sources' values and combines them. Its second argument names the table in errors.
    combine: Callable[[dict[str, pd.Series], str], Array]


@dataclass(frozen=True)
class Reader:
    """Turns a chunk of the unlabeled table into a `RowBlock`.

    Each per-row argument has a source, which is either a column of the table or a separate Series
    with a value for each of the table's rows.
    """

    covariates: Callable[[Any, Array], Covariates]  # takes a chunk and a mask of the rows to read
    given: dict[str, ColumnName | pd.Series] = field(default_factory=dict)  # predictions, by name
    weights: ColumnName | pd.Series | None = None
    ids: dict[str, IdReader] = field(default_factory=dict)  # by role
    outcome_stand_in_only: bool = False  # whether the last feature is the given prediction too
    named: dict[str, ColumnReader] = field(default_factory=dict)

    def argument_columns(self) -> list[Any]:
        """Return the table's columns that hold per-row arguments, such as weights and ids."""
        sources = [*self.given.values(), self.weights]
        sources += [id_reader.values for id_reader in self.ids.values()]
        for reader in self.named.values():
            sources += reader.sources.values()
        return [source.column for source in sources if isinstance(source, ColumnName)]

    def __call__(
        self, chunk: Any, start: int, first_position: int
    ) -> tuple[RowBlock, Callable[[], pd.DataFrame]]:
        """Return a chunk's usable rows, and a function that builds their raw variables.

        The chunk begins at row `start` of its table, and `first_position` usable rows come before
        it. A row is not usable if its weight is 0, or if it lacks a fixed effect or a regressor
        that every row must have.
        """

        def in_chunk(source: ColumnName | pd.Series) -> pd.Series:
            if isinstance(source, ColumnName):
                return chunk[source.column]
            return source.iloc[start : start + len(chunk)]

        weights = None
        if self.weights is not None:
            weights = as_numbers(in_chunk(self.weights), "weights")
        wanted = np.ones(len(chunk), dtype=bool) if weights is None else weights != 0
        for id_reader in self.ids.values():
            if id_reader.column.effect:
                wanted &= clean(in_chunk(id_reader.values)).notna().to_numpy()
        rows, exog, features, raw = self.covariates(chunk, wanted)

        if weights is not None:
            weights = read_weights(select(weights, rows), SOURCE)
        given = np.empty((len(self.given), len(exog)))
        for j, (name, source) in enumerate(self.given.items()):
            given[j] = read_predictions(select(in_chunk(source), rows), name, SOURCE)
        if self.outcome_stand_in_only:
            given = features.T[-1:]
        named = {}
        for name, reader in self.named.items():
            values = {key: select(in_chunk(source), rows) for key, source in reader.sources.items()}
            named[name] = reader.combine(values, SOURCE)
        ids = {}
        for role, id_reader in self.ids.items():
            id_values = select(in_chunk(id_reader.values), rows)
            ids[role] = read_matching_ids(id_values, id_reader.column, id_reader.kind, SOURCE)
        positions = np.arange(first_position, first_position + len(exog))
        return RowBlock(exog, given.T, features, positions, weights, Ids(ids), named), raw


@dataclass(frozen=True)
class Unlabeled:
    """The unlabeled table, which is never copied, and how to read it."""

    table: Any  # a pandas or Dask frame, or arrays that slice together
    reader: Reader
    columns: list[Any]  # the table's columns that the regressors and features read
