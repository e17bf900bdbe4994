"""Reading the absorbed effects of a sample."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.effects import Effects
from ..._core.groups import Ids
from ..._core.rule import IdInput
from ..._data.alignment import RowMap, is_pair
from ..._sample.sample import Sample


@dataclass(frozen=True)
class Absorbed:
    """The absorbed effects, and the regressors before and after demeaning."""

    terms: dict[str, list[Hashable]]  # the data columns that define each effect
    specs: Mapping[Hashable, Any]  # each column, as the user gave it
    exog: Array  # the labeled rows' regressors, including any that are dropped later
    are_blocks: bool  # whether the one effect is the blocks of an experiment
    demeaned: Array | None = None  # the kept regressors less the effects, once computed

    @property
    def inputs(self) -> dict[str, IdInput]:
        """The columns to read as ids, each under its role, which is its key in `Ids`."""
        return {
            _role(column): IdInput(spec, "absorb", f"{column} id", effect=True)
            for column, spec in self.specs.items()
        }

    @property
    def roles(self) -> list[tuple[str, ...]]:
        """For each effect, the roles of the ids that define it."""
        return [tuple(map(_role, columns)) for columns in self.terms.values()]

    def effects(self, ids: Ids, weights: Array | None) -> Effects:
        """Return the effects of the rows with these ids, as something to demean with."""
        return Effects([ids.groups(*roles) for roles in self.roles], weights)

    def levels(self, row_map: RowMap, effects: Effects) -> list[pd.Index]:
        """Return the user's values for each effect's levels, in the order of their codes."""
        levels: list[pd.Index] = []
        for columns, groups in zip(self.terms.values(), effects.groups, strict=True):
            example_rows = groups.per_group(np.arange(len(groups.codes)))
            values = [
                _labeled_values(row_map, self.specs[column]).iloc[example_rows].rename(column)
                for column in columns
            ]
            if len(values) > 1:
                levels.append(pd.MultiIndex.from_arrays(values))
            else:
                levels.append(pd.Index(values[0]))
        return levels


def with_effects(
    sample: Sample,
    terms: dict[str, list[Hashable]],
    specs: Mapping[Hashable, Any],
    are_blocks: bool = False,
) -> Sample:
    """Return the sample with these effects, if any. `specs` has the values of their columns."""
    if not terms:
        return sample
    absorbed = Absorbed(terms, specs, sample.exog, are_blocks)
    return replace(sample, absorbed=absorbed).with_ids(absorbed.inputs)


def missing_ids(row_map: RowMap, specs: Mapping[Hashable, Any]) -> dict[str, Array]:
    """Return, for each column of the effects, a mask of the rows that lack it."""
    return {
        f"the effect {column}": _labeled_values(row_map, spec).isna().to_numpy()
        for column, spec in specs.items()
    }


def _labeled_values(row_map: RowMap, spec: Any) -> pd.Series:
    """Return a column on the labeled rows. In a pair, the second is for the unlabeled rows."""
    return row_map.on_labeled(spec[0] if is_pair(spec) else spec, "absorb")


def _role(column: Hashable) -> str:
    return f"effect {column}"
