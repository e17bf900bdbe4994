"""The checked rows of a model, whether they came from a formula or from arrays."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.dependence import Dependence
from .._core.groups import Ids
from .._core.rule import IdInput
from .._data.ids import read_ids
from .._designs.experiment.reading import Experiment
from .._designs.stand_ins.factors import ImputedDesign
from .._formula.design import Design
from .._messages import Note
from .._models.glm.families import Family
from .._models.glm.likelihood import GLM
from .._models.within.reading import Absorbed
from .._unlabeled.reader import IdReader, Unlabeled
from ..exceptions import DataWarning, OptionError
from .missing_pattern import MissingPattern
from .selection import Selection


@dataclass(frozen=True)
class Sample:
    """The labeled rows as arrays, and the way to the unlabeled ones."""

    endog: Array
    exog: Array
    features: Array
    endog_name: str
    names: list[str]
    feature_names: list[str]
    selection: Selection
    notes: list[Note]
    raw: Callable[[], pd.DataFrame]  # what a learner that selects by name gets
    unlabeled: Unlabeled | None
    formula: str | None = None
    design: Design | None = None
    variables: pd.DataFrame | None = None  # the formula's columns, outcome included
    # For each interaction of categories, the level codes of its factors.
    cells: dict[tuple[str, ...], list[Array]] = field(default_factory=dict)
    dependence: Dependence | None = None  # if columns were dropped
    absorbed: Absorbed | None = None
    ids: Ids = field(default_factory=Ids)
    variable_labels: dict[str, str] = field(default_factory=dict)  # of all the table's columns
    experiment: Experiment | None = None
    missing_pattern: MissingPattern | None = (
        None  # if variables are mapped to stand-ins, or regressors missing
    )
    imputed: ImputedDesign | None = None  # if regressors are among those
    family: Family | None = None  # None for least squares
    offsets: dict[str, str | None] = field(default_factory=dict)  # by keyword, any column's name

    @property
    def offset(self) -> Array | None:
        """What they add to the line."""
        return self.features[:, 0] if self.offsets else None

    @property
    def own_features(self) -> list[str]:
        """The names of the features, without the offset."""
        return self.feature_names[bool(self.offsets) :]

    @property
    def glm(self) -> GLM | None:
        """The labeled rows of a logit or Poisson model."""
        if self.family is None:
            return None
        return GLM(self.family, self.endog, self.exog, self.offset, self.selection.fit_weights)

    @property
    def always_observed(self) -> Array:
        """What the unlabeled rows have in place of `exog`, on the labeled rows."""
        return self.exog if self.imputed is None else self.imputed.always_observed

    @property
    def compared_names(self) -> list[str]:
        """Those of `always_observed`, of the features, and of given predictions that are not features."""
        factors = None if self.imputed is None else self.imputed.factors
        names = self.names if factors is None else factors.names(factors.always_observed)
        return [*names, *self.feature_names, *self.selection.unlabeled_given]

    @property
    def asks_more(self) -> bool:
        """Whether the folds' models must predict rows besides the labeled ones."""
        return self.unlabeled is not None or self.experiment is not None

    def with_ids(self, columns: Mapping[str, IdInput]) -> Sample:
        """Read further ids, by role, for the labeled rows and with the unlabeled ones."""
        keys, readers, unlabeled, notes = {}, {}, self.unlabeled, list(self.notes)
        for role, column in columns.items():
            if column.spec is None:
                if unlabeled is not None:
                    raise OptionError(
                        f"With unlabeled rows, the order of the rows does not give their "
                        f"{column.noun}. Name its column: cov_kwds={{{column.argument!r}: ...}}."
                    )
                keys[role] = np.arange(len(self.endog), dtype=np.uint64)
                notes.append(_order_note(self.selection.row_map.labels(), column))
                continue
            values, others = self.selection.row_map.on_both(column.spec, column.argument)
            keys[role], kind = read_ids(values, column, "data")
            if others is not None:  # the spec stays behind: readers travel to Dask's workers
                readers[role] = IdReader(others, replace(column, spec=None), kind)
        if unlabeled is not None:
            reader = replace(unlabeled.reader, ids=unlabeled.reader.ids | readers)
            unlabeled = replace(unlabeled, reader=reader)
        return replace(self, ids=self.ids.joined(keys), unlabeled=unlabeled, notes=notes)

    def absorbing(self, terms: dict[str, list[Hashable]], specs: Mapping[Hashable, Any]) -> Sample:
        """With these effects, if any. `specs` has the values of each of their columns."""
        absorbed = Absorbed(terms, specs, self.exog)
        return replace(self, absorbed=absorbed).with_ids(absorbed.inputs) if terms else self


def _order_note(index: pd.Index | None, column: IdInput) -> Note:
    text = f"The order of the rows is taken as their {column.noun}."
    remedy = f"give cov_kwds={{{column.argument!r}: ...}}."
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if (
        index is not None
        and dated
        and not (index.is_monotonic_increasing or index.is_monotonic_decreasing)
    ):
        return Note(f"{text} Their dates are out of order: sort them, or {remedy}", DataWarning)
    return Note(f"{text} If they are not one sorted series, {remedy}")
