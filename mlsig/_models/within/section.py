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
from ..._messages import listing
from ..._record.record import Description, Record
from ..._record.section import Header, ModelSection, Section
from ..._report.cells import R2, count, statistic
from ..._report.grid import Grid, Row


@dataclass(frozen=True)
class WithinSection(ModelSection, tag="effect facts"):
    """The effects of a model, on its labeled rows."""

    terms: dict[str, list[Hashable]]  # the columns of each
    levels: list[pd.Index]  # of each, in the order of their codes
    df: int  # the number of independent dummies
    singletons: int
    absorbed: list[str]  # the regressors that they explain

    absorbs_constant = True
    qualifier = "within "
    fit_noun = "fit"
    variance_name = "outcome's within variance"

    @property
    def absorbed_df(self) -> int:
        """The number of independent dummies that the effects stand for."""
        return self.df

    @property
    def other_columns(self) -> list[Hashable]:
        """The columns of the effects."""
        return [column for columns in self.terms.values() for column in columns]

    @property
    def left_out_of_predictions(self) -> str:
        """What the regressors and their coefficients do not account for."""
        return "absorbed effects"

    def fit_statistics(self, model: Description, rsquared: float) -> dict[str, Any]:
        """Add the effects' names to the usual statistics."""
        return super().fit_statistics(model, rsquared) | {"effects": list(self.terms)}

    def add_to_header(self, record: Record, header: Header) -> None:
        """Add the number of singletons."""
        header.groups.append(["Singletons", count(self.singletons)])

    def grids(self, record: Record) -> list[Grid]:
        """Return the table of the effects and their numbers of levels."""
        rows: list[Row] = [
            [name, count(len(levels))] for name, levels in zip(self.terms, self.levels, strict=True)
        ]
        totals: list[Row] = [["Degrees of freedom absorbed", count(self.df)]]
        if self.absorbed:
            totals.append(["Regressors absorbed", listing(self.absorbed, 3)])
        return [Grid([rows, totals], "lr", [["", "labeled levels"]], title="Absorbed effects")]

    def codes_in(self, table: Any, source: str) -> tuple[Array, Array]:
        """(rows, effects) codes in a new table, -1 where there is none, and the rows with gaps."""
        frame = as_table(table, source)
        needed = list(dict.fromkeys(self.other_columns))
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
class EffectEstimates(Section, tag="effect estimates"):
    """Per effect, a number for each level; and the means to tell where their sum is identified."""

    values: list[Array]
    # Per effect, (levels, k). Summed over the effects, the first columns give what each dropped
    # regressor must exceed its relation to the kept ones by. Any last one must give 0.
    checks: list[Array]
    tolerances: Array  # (k,)
    within_rsquared: float

    def add_to_header(self, record: Record, header: Header) -> None:
        """Add the within R-squared."""
        header.fit.append([("Within ", R2), statistic(self.within_rsquared)])

    def table_fields(self, record: Record, kind: str) -> dict[str, Any]:
        """Return the within R-squared of our fit, or of the within regression."""
        within = self.within_rsquared
        if kind != "ours" and record.rsquared < 1:
            # The two fits' residuals are shares of the same two totals.
            within = 1 - (1 - within) * (1 - record.labeled_rsquared) / (1 - record.rsquared)
        return {"rsquared_within": within}

    def at(self, codes: Array) -> Array:
        """The sum of the effects in each row; NaN where a level is unknown."""
        total = sum(values[own] for values, own in zip(self.values, codes.T, strict=True))
        return np.where((codes >= 0).all(axis=1), total, np.nan)

    def unidentified(self, codes: Array, excess: Array) -> Array:
        """A mask of the rows whose prediction would rest on an arbitrary choice."""
        gaps: Any = sum(checks[own] for checks, own in zip(self.checks, codes.T, strict=True))
        gaps[:, : excess.shape[1]] -= excess
        return (np.abs(gaps) > self.tolerances).any(axis=1) & (codes >= 0).all(axis=1)

    def by_level(self, facts: WithinSection) -> dict[str, pd.Series]:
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
