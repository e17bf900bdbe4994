"""The effects of a sample, and the regressors that they absorb."""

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
    """What a model with effects knows beyond its design."""

    terms: dict[str, list[Hashable]]  # the columns of each effect
    specs: Mapping[Hashable, Any]  # each column, as the user gave it
    exog: Array  # on the labeled rows, with the columns that are dropped later
    are_blocks: bool  # whether the one effect is the blocks of an experiment
    demeaned: Array | None = None  # the kept columns without the effects, once those are known

    @property
    def inputs(self) -> dict[str, IdInput]:
        """The ids to read, by role."""
        return {
            _role(column): IdInput(spec, "absorb", f"{column} id", effect=True)
            for column, spec in self.specs.items()
        }

    @property
    def roles(self) -> list[tuple[str, ...]]:
        """Those of each effect."""
        return [tuple(map(_role, columns)) for columns in self.terms.values()]

    def effects(self, ids: Ids, weights: Array | None) -> Effects:
        """The effects of the rows with these ids."""
        return Effects([ids.groups(*roles) for roles in self.roles], weights)

    def levels(self, row_map: RowMap, effects: Effects) -> list[pd.Index]:
        """The user's values for each effect's levels, in the order of their codes."""
        found: list[pd.Index] = []
        for columns, groups in zip(self.terms.values(), effects.groups, strict=True):
            rows = groups.per_group(np.arange(len(groups.codes)))
            parts = [_own(row_map, self.specs[c]).iloc[rows].rename(c) for c in columns]
            found.append(pd.MultiIndex.from_arrays(parts) if len(parts) > 1 else pd.Index(parts[0]))
        return found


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
    """For each column of the effects, a mask of the rows that lack it."""
    return {f"the effect {c}": _own(row_map, spec).isna().to_numpy() for c, spec in specs.items()}


def _own(row_map: RowMap, spec: Any) -> pd.Series:
    return row_map.on_labeled(spec[0] if is_pair(spec) else spec, "absorb")


def _role(column: Hashable) -> str:
    return f"effect {column}"
