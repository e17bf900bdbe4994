"""The checked rows of a model, whether they came from a formula or from arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.blocks import RowBlock
from .._core.dependence import Dependence
from .._core.groups import Ids
from .._core.rule import IdInput
from .._data.ids import id_notes, read_ids
from .._formula.design import DesignSpec
from .._messages import Note
from .._unlabeled.reader import ColumnReader, IdReader, Unlabeled
from ..exceptions import DataWarning, OptionError
from .missing_pattern import MissingPattern
from .selection import Selection

if TYPE_CHECKING:
    from .._models.within.reading import Absorbed


@dataclass(frozen=True)
class NamedColumn:
    """A per-row input that a model reads by name, such as an offset. Learners see it too."""

    values: Array  # (n,), on the labeled rows
    label: str  # what messages call it
    sources: dict[str, str | None]  # for each keyword that gave it, the name of any column


@dataclass(frozen=True)
class AlwaysObserved:
    """The columns that every row has, when the unlabeled rows lack some regressors."""

    values: Array  # (n, k), on the labeled rows
    names: list[str]
    has_outcome: bool  # whether the outcome is among them
    # Takes a linear dependence among the regressors. Returns a function that takes the always
    # observed columns, and returns a mask of the rows that break the dependence.
    dependence_check: Callable[[Dependence], Callable[[Array], Array]]


@dataclass(frozen=True)
class Sample:
    """The n labeled rows as arrays, and the means to read the unlabeled rows."""

    endog: Array  # (n,), the outcome
    exog: Array  # (n, d), the design matrix
    features: Array  # (n, m), further inputs for the learners
    endog_name: str
    names: list[str]  # of the columns of `exog`
    feature_names: list[str]
    selection: Selection
    notes: list[Note]
    raw: Callable[[], pd.DataFrame]  # builds the frame for learners that select columns by name
    unlabeled: Unlabeled | None
    formula: str | None = None
    design_spec: DesignSpec | None = None  # how a formula makes `exog` from a table
    variables: pd.DataFrame | None = None  # the formula's columns, outcome included
    # For each interaction of categories, the level codes of its factors.
    cells: dict[tuple[str, ...], list[Array]] = field(default_factory=dict)
    dependence: Dependence | None = None  # among the regressors, if collinear ones were dropped
    absorbed: Absorbed | None = None  # the fixed effects that the user asked for
    is_randomized: bool = False  # whether the user named columns that were assigned at random
    ids: Ids = field(default_factory=Ids)
    variable_labels: dict[str, str] = field(default_factory=dict)  # of all the table's columns
    # Which variables the unlabeled rows lack, if some have stand-ins or regressors are missing.
    missing_pattern: MissingPattern | None = None
    always_observed: AlwaysObserved | None = None  # None if every row has the whole of `exog`
    named: dict[str, NamedColumn] = field(default_factory=dict)  # by their keys in `RowBlock.named`
    # For each feature that is in `raw` but not in `features`, such as text for the user's pipeline,
    # a clause that names it and says why.
    raw_only_features: list[str] = field(default_factory=list)

    @property
    def named_values(self) -> dict[str, Array]:
        """The values of the named columns, as a `RowBlock` holds them."""
        return {name: column.values for name, column in self.named.items()}

    @property
    def named_labels(self) -> list[str]:
        """What messages call the named columns."""
        return [column.label for column in self.named.values()]

    @property
    def has_features(self) -> bool:
        """Whether the user gave features, not counting the outcome's stand-in."""
        return bool({*self.feature_names, *self.raw_only_features} - {*self.selection.given_names})

    @property
    def observed_exog(self) -> Array:
        """On the labeled rows, the columns that unlabeled rows have as their `RowBlock.exog`."""
        return self.exog if self.always_observed is None else self.always_observed.values

    @property
    def observed_names(self) -> list[str]:
        """The names of the columns of `observed_exog`."""
        return self.names if self.always_observed is None else self.always_observed.names

    def labeled_block(self, predictions: Array) -> RowBlock:
        """Return the labeled rows in the form in which a pool gives the unlabeled ones."""
        positions = np.arange(len(self.endog))
        return RowBlock(
            self.observed_exog,
            predictions,
            self.features,
            positions,
            self.selection.weights,
            self.ids,
            self.named_values,
        )

    def with_exog(self, exog: Array) -> Sample:
        """Return the same rows with other regressors, which no formula describes."""
        names = [f"column {j + 1}" for j in range(exog.shape[1])]
        return replace(self, exog=exog, names=names, design_spec=None, dependence=None)

    def with_column(
        self,
        name: str,
        label: str,
        specs: Mapping[str, Any],
        combine: Callable[[dict[str, pd.Series], str], Array],
    ) -> Sample:
        """Return the sample with one more named column, such as an offset.

        The labeled rows' values are read at once, and the unlabeled rows' in each pass over them.

        Parameters
        ----------
        name : str
            Its key in `named`.
        label : str
            What messages call it.
        specs : dict
            By keyword, what the user gave: a column's name, values, or a pair of values.
        combine : callable
            Takes the values by keyword and the name of their table, and returns the checked column.
        """
        row_map = self.selection.row_map
        labeled_values: dict[str, Any] = {}
        unlabeled_values: dict[str, Any] = {}
        for keyword, spec in specs.items():
            labeled_values[keyword], unlabeled_values[keyword] = row_map.on_all_rows(spec, keyword)
        sources = {keyword: row_map.column_name(spec) for keyword, spec in specs.items()}
        column = NamedColumn(combine(labeled_values, "data"), label, sources)
        unlabeled = self.unlabeled
        if unlabeled is not None:
            readers = unlabeled.reader.named | {name: ColumnReader(unlabeled_values, combine)}
            unlabeled = replace(unlabeled, reader=replace(unlabeled.reader, named=readers))
        return replace(self, named=self.named | {name: column}, unlabeled=unlabeled)

    def with_ids(self, columns: Mapping[str, IdInput]) -> Sample:
        """Return the sample with further ids, such as clusters, which `columns` gives by role.

        The labeled rows' ids are read at once, and the unlabeled rows' in each pass over them.
        """
        keys, readers = {}, {}
        unlabeled = self.unlabeled
        notes = list(self.notes)
        row_map = self.selection.row_map
        for role, column in columns.items():
            if column.spec is None:
                if unlabeled is not None:
                    raise OptionError(
                        f"With unlabeled rows, the order of the rows does not give their "
                        f"{column.noun}. Name its column: cov_kwds={{{column.argument!r}: ...}}."
                    )
                keys[role] = np.arange(len(self.endog), dtype=np.uint64)
                notes.append(_order_note(row_map.labels(), column))
                continue
            labeled_values, unlabeled_values = row_map.on_all_rows(column.spec, column.argument)
            keys[role], kind = read_ids(labeled_values, column, "data")
            parts = [labeled_values]
            if unlabeled_values is not None:
                # Readers are sent to Dask's workers, so they must not carry the user's values.
                readers[role] = IdReader(unlabeled_values, replace(column, spec=None), kind)
                if kind == "text":
                    parts.append(row_map.unlabeled_values(unlabeled_values))
            notes += [note for note in id_notes(column, *parts) if note not in notes]
        if unlabeled is not None:
            reader = replace(unlabeled.reader, ids=unlabeled.reader.ids | readers)
            unlabeled = replace(unlabeled, reader=reader)
        return replace(self, ids=self.ids.joined(keys), unlabeled=unlabeled, notes=notes)


def _order_note(index: pd.Index | None, column: IdInput) -> Note:
    """Say that the rows' order stands in for an id, and warn if their dates are not in order."""
    text = f"The order of the rows is taken as their {column.noun}."
    remedy = f"give cov_kwds={{{column.argument!r}: ...}}."
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not (
        index.is_monotonic_increasing or index.is_monotonic_decreasing
    ):
        return Note(f"{text} Their dates are out of order: sort them, or {remedy}", DataWarning)
    return Note(f"{text} If they are not one sorted series, {remedy}")
