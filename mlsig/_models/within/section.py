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

    terms: dict[str, list[Hashable]]  # the data columns that define each effect
    levels: list[pd.Index]  # each effect's levels, in the order of their codes
    df: int  # the number of independent dummies
    singletons: int  # the number of rows that are alone in a level
    absorbed: list[str]  # the regressors that the effects explain exactly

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
        """Add the number of singletons, if there are any."""
        if self.singletons:
            header.groups.append(["Singletons", count(self.singletons)])

    def grids(self, record: Record) -> list[Grid]:
        """Return the table of the effects and their numbers of levels."""
        rows: list[Row] = [
            [name, count(len(levels))] for name, levels in zip(self.terms, self.levels, strict=True)
        ]
        totals: list[Row] = [["Degrees of freedom absorbed", count(self.df)]]
        if self.absorbed:
            totals.append(["Regressors absorbed", listing(self.absorbed, 3)])
        heading = "labeled levels" if record.has_unlabeled_rows else "levels"
        return [Grid([rows, totals], "lr", [["", heading]], title="Absorbed effects")]

    def codes_in(self, table: Any, source: str) -> tuple[Array, Array]:
        """Look up the levels of the effects in a new table, which errors call `source`.

        Returns
        -------
        codes : ndarray of shape (rows, effects)
            Each level's position in `levels`, or -1 if it is missing or no labeled row has it.
        has_gaps : ndarray of shape (rows,)
            A mask of the rows that lack a value in some column of the effects.
        """
        frame = as_table(table, source)
        needed = list(dict.fromkeys(self.other_columns))
        require_columns(frame, needed, source, "It needs the effects' columns too.")
        values = {column: clean(frame[column]) for column in needed}
        present = np.all([series.notna() for series in values.values()], axis=0)
        codes = np.full((len(frame), len(self.terms)), -1)
        for j, (columns, levels) in enumerate(zip(self.terms.values(), self.levels, strict=True)):
            labeled_keys, new_keys = [], []
            for i, column in enumerate(columns):
                id_input = IdInput(None, "absorb", f"{column} id", effect=True)
                keys, kind = read_ids(levels.get_level_values(i), id_input, "data")
                labeled_keys.append(keys)
                new_keys.append(read_matching_ids(values[column][present], id_input, kind, source))
            codes[present, j] = pd.Index(combined(labeled_keys)).get_indexer(combined(new_keys))
        return codes, ~present


@dataclass(frozen=True)
class EffectEstimates(Section, tag="effect estimates"):
    """The estimated effects, and checks of whether a new row's sum of them is identified."""

    values: list[Array]  # for each effect, the estimate of each level
    # For each effect, an array of shape (levels, k), to be summed over a row's levels. The first
    # sums are the amounts by which each dropped regressor must exceed its linear relation to the
    # kept ones. If there is one more sum, it must be 0, or the row's levels are not connected.
    checks: list[Array]
    tolerances: Array  # (k,): the error that each check allows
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
        """Return each row's sum of effects from (rows, effects) codes, or NaN for a code of -1."""
        total = sum(values[levels] for values, levels in zip(self.values, codes.T, strict=True))
        return np.where((codes >= 0).all(axis=1), total, np.nan)

    def unidentified(self, codes: Array, excess: Array) -> Array:
        """Return a mask of the rows whose prediction would rest on an arbitrary choice.

        `excess` has a column for each dropped regressor: its value less its linear relation to the
        kept ones.
        """
        gaps: Any = sum(checks[levels] for checks, levels in zip(self.checks, codes.T, strict=True))
        gaps[:, : excess.shape[1]] -= excess
        return (np.abs(gaps) > self.tolerances).any(axis=1) & (codes >= 0).all(axis=1)

    def by_level(self, within: WithinSection) -> dict[str, pd.Series]:
        """Return each effect's estimates, sorted by level.

        The first effect holds the constant, and each of the others is 0 at its first level.
        """
        estimates = {}
        for name, values, levels in zip(within.terms, self.values, within.levels, strict=True):
            estimates[name] = pd.Series(values, levels.copy(), name=name, copy=True)
            with suppress(TypeError):  # levels of mixed types cannot be sorted
                estimates[name] = estimates[name].sort_index()
        first, *others = estimates
        for name in others:
            estimates[first] += estimates[name].iloc[0]
            estimates[name] -= estimates[name].iloc[0]
        return estimates
