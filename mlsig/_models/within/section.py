"""Absorbed effects as plain data: what they are, and what a fit estimated for them."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.groups import combined
from ..._core.rule import IdInput
from ..._data.dtypes import clean
from ..._data.frames import as_table, require_columns
from ..._data.ids import read_ids, read_matching_ids


@dataclass(frozen=True)
class EffectFacts:
    """The effects of a model, on its labeled rows."""

    terms: dict[str, list[Hashable]]  # the columns of each
    levels: list[pd.Index]  # of each, in the order of their codes
    df: int  # the number of independent dummies
    singletons: int
    absorbed: list[str]  # the regressors that they explain

    @property
    def sizes(self) -> dict[str, int]:
        """The number of levels of each."""
        return dict(zip(self.terms, map(len, self.levels), strict=True))

    def codes_in(self, table: Any, source: str) -> tuple[Array, Array]:
        """(rows, effects) codes in a new table, -1 where there is none, and the rows with gaps."""
        frame = as_table(table, source)
        needed = list(dict.fromkeys(c for columns in self.terms.values() for c in columns))
        require_columns(frame, needed, source, "It needs the effects' columns too.")
        values = {column: clean(frame[column]) for column in needed}
        present = np.all([series.notna() for series in values.values()], axis=0)
        codes = np.full((len(frame), len(self.terms)), -1)
        for j, (columns, levels) in enumerate(zip(self.terms.values(), self.levels, strict=True)):
            known, asked = [], []
            for i, column in enumerate(columns):
                about = IdInput(None, "absorb", f"{column} id", effect=True)
                keys, kind = read_ids(levels.get_level_values(i), about, "data")
                known.append(keys)
                asked.append(read_matching_ids(values[column][present], about, kind, source))
            codes[present, j] = pd.Index(combined(known)).get_indexer(combined(asked))
        return codes, ~present


@dataclass(frozen=True)
class EffectEstimates:
    """Per effect, a number for each level; and the means to tell where their sum is identified."""

    values: list[Array]
    # Per effect, (levels, k). Summed over the effects, the first columns give what each dropped
    # regressor must exceed its relation to the kept ones by. Any last one must give 0.
    checks: list[Array]
    tolerances: Array  # (k,)

    def at(self, codes: Array) -> Array:
        """The sum of the effects in each row; NaN where a level is unknown."""
        total = sum(values[own] for values, own in zip(self.values, codes.T, strict=True))
        return np.where((codes >= 0).all(axis=1), total, np.nan)

    def unidentified(self, codes: Array, excess: Array) -> Array:
        """A mask of the rows whose prediction would rest on an arbitrary choice."""
        gaps: Any = sum(checks[own] for checks, own in zip(self.checks, codes.T, strict=True))
        gaps[:, : excess.shape[1]] -= excess
        return (np.abs(gaps) > self.tolerances).any(axis=1) & (codes >= 0).all(axis=1)

    def by_level(self, facts: EffectFacts) -> dict[str, pd.Series]:
        """Sorted by level. The first effect holds the constant, and each other starts at 0."""
        found = {}
        for name, values, levels in zip(facts.terms, self.values, facts.levels, strict=True):
            found[name] = pd.Series(values, levels.copy(), name=name, copy=True)
            with suppress(TypeError):  # levels of mixed types
                found[name] = found[name].sort_index()
        first, *others = found
        for name in others:
            found[first] += found[name].iloc[0]
            found[name] -= found[name].iloc[0]
        return found
