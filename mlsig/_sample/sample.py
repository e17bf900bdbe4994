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
from .._data.alignment import Named, RowMap
from .._data.frames import Table
from .._data.ids import read_ids
from .._data.per_row import read_label_prob, read_predictions, read_weights
from .._formula.design import Design
from .._messages import Note, check_choice, counted, listing
from .._unlabeled.reader import Covariates, IdReader, Reader, Unlabeled
from ..exceptions import DataError, DataWarning, OptionError
from .absorbed import Absorbed
from .arms import Experiment
from .lacking import Lacking
from .unknowns import Unknowns

ESTIMATE = "estimate"


@dataclass(frozen=True)
class Arguments:
    """What both constructors take besides the data and the learner."""

    unlabeled: Any
    features: Any
    predictions: Any
    weights: Any
    label_prob: Any
    subset: Any
    missing: str
    collinear: str
    absorb: Any
    randomized: Any = None
    blocks: Any = None

    def __post_init__(self) -> None:
        check_choice("collinear", self.collinear, ("drop", "raise"))
        check_choice("missing", self.missing, ("drop", "raise", "none"))
        if self.blocks is not None and self.randomized is None:
            raise OptionError(
                "blocks are the strata of an experiment. Name what was assigned within them, as "
                "in randomized='treat', or leave blocks out."
            )
        if isinstance(self.unlabeled, str) and self.unlabeled not in ("missing", "incomplete"):
            raise OptionError(
                "unlabeled must be a table of covariates, 'missing' or 'incomplete'; got "
                f"{self.unlabeled!r}."
            )

    @property
    def uses_missing(self) -> bool:
        """Whether rows without an outcome are the unlabeled ones."""
        return isinstance(self.unlabeled, str)

    @property
    def uses_incomplete(self) -> bool:
        """Whether those without a regressor are too."""
        return self.uses_missing and self.unlabeled == "incomplete"

    @property
    def in_data(self) -> bool:
        """Whether the unlabeled rows are among the data's own."""
        maps = self.unlabeled is None and isinstance(self.predictions, Mapping)
        return self.uses_missing or maps

    def labeling_model(self, frame: Table | None) -> Any:
        """`label_prob`, if it is "estimate" and no column's name, or a classifier; else None."""
        spec = self.label_prob
        if isinstance(spec, str):
            named = frame is not None and spec in list(frame.columns)
            found = spec == ESTIMATE and not named
        else:
            found = hasattr(type(spec), "fit") or callable(getattr(spec, "fit", None))
        if found and self.unlabeled is None and not self.in_data:
            raise OptionError(
                "Estimating label_prob needs the rows that were not labeled. Pass them too: "
                "unlabeled='missing', 'incomplete' or a table."
            )
        return spec if found else None


@dataclass(frozen=True)
class Selection:
    """The rows that are used, and the per-row arguments on them."""

    row_map: RowMap
    weights: Array | None
    label_prob: Array | None
    labeling_model: Any  # what is to estimate `label_prob`, if anything
    given: Array  # (n, k)
    given_names: list[str]
    dropped: int
    notes: list[Note]
    unlabeled_weights: Named | pd.Series | None
    unlabeled_given: dict[str, Any]

    @classmethod
    def make(
        cls,
        row_map: RowMap,
        gaps: dict[str, Array],
        unknown: Array,
        arguments: Arguments,
        predictions: dict[str, Any],
        lacking: Lacking | None,
        sparse: Array,
    ) -> Selection:
        """Sort the chosen rows.

        `gaps` has a mask of missing values for the outcome and then for each regressor, and
        `unknown` marks the rows whose outcome was never observed, `sparse` those in which a
        regressor was not. `lacking` overrules them on which rows are unlabeled.
        """
        outcome, *others = gaps.values()
        complete = ~np.any(others, axis=0) if others else np.ones(len(outcome), dtype=bool)
        labeled, hidden = complete & ~outcome, complete & unknown
        hidden = (hidden if lacking is None else lacking.rows) & arguments.in_data
        lost = ~labeled & ~hidden
        if lost.any() and (arguments.missing != "drop" or not labeled.any()):
            counts = [
                f"{name} ({int((g & lost).sum()):,})" for name, g in gaps.items() if g[lost].any()
            ]
            remedy = "Use missing='drop', or fill them." if labeled.any() else "No row is complete."
            raise DataError(f"Values are missing in {listing(counts)}. {remedy}")
        if not labeled.any():
            what = "an outcome" if lacking is None else "every true value"
            raise DataError(f"No row has {what}. Check the data, and subset if it is given.")
        row_map = replace(
            row_map,
            labeled=np.flatnonzero(labeled),
            hidden=np.flatnonzero(hidden) if arguments.in_data else None,
        )
        notes = [] if lacking is None else list(lacking.notes)
        if arguments.randomized is None and not arguments.uses_incomplete:
            usable = complete if lacking is None else ~sparse
            notes += _unused_notes(
                lost & usable & unknown & (not arguments.uses_missing),
                lost & ~complete & sparse & (row_map.table is None or lacking is not None),
                row_map.table is not None,
                bool(hidden.any()),
            )

        weights = label_prob = other_weights = None
        if arguments.weights is not None:
            values, other_weights = row_map.on_both(arguments.weights, "weights")
            weights = read_weights(values, "data")
        labeling_model = arguments.labeling_model(row_map.frame)
        if arguments.label_prob is not None and labeling_model is None:
            spec = arguments.label_prob
            spec = np.full(row_map.size, spec) if isinstance(spec, float | int) else spec
            label_prob = row_map.on_labeled(spec, "label_prob")
        given = {name: row_map.on_both(spec, "predictions") for name, spec in predictions.items()}

        kept = np.ones(len(row_map.labeled), dtype=bool) if weights is None else weights > 0
        if not kept.any():
            raise DataError("Every labeled row has a weight of 0. Give some a positive weight.")
        if not kept.all():
            row_map = replace(row_map, labeled=row_map.labeled[kept])
            notes.append(Note(f"Dropped {counted(int((~kept).sum()), 'row')} with a weight of 0."))
        matrix = np.empty((len(given), len(row_map.labeled)))
        for j, (name, (values, _)) in enumerate(given.items()):
            matrix[j] = read_predictions(values[kept], name, "data")
        return cls(
            row_map=row_map,
            weights=None if weights is None else weights[kept],
            label_prob=None if label_prob is None else read_label_prob(label_prob[kept]),
            labeling_model=labeling_model,
            given=matrix.T,
            given_names=list(given),
            dropped=int(lost.sum() + (~kept).sum()),
            notes=notes,
            unlabeled_weights=other_weights,
            unlabeled_given={name: other for name, (_, other) in given.items()},
        )

    @property
    def mask(self) -> Array:
        """The labeled rows among the chosen ones."""
        mask = np.zeros(len(self.row_map.chosen), dtype=bool)
        mask[self.row_map.labeled] = True
        return mask

    @property
    def fit_weights(self) -> Array | None:
        """The weights of least squares on the labeled rows."""
        if self.label_prob is None:
            return self.weights
        return (1 if self.weights is None else self.weights) / self.label_prob

    def unlabeled(
        self,
        table: Any,
        covariates: Callable[[Any, Array], Covariates],
        columns: list[Any],
        echoes: bool = False,
    ) -> Unlabeled:
        """Join the unlabeled table to its per-row arguments."""
        reader = Reader(covariates, self.unlabeled_given, self.unlabeled_weights, echoes=echoes)
        return Unlabeled(table, reader, columns)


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
    lacking: Lacking | None = None  # if variables are mapped to stand-ins, or regressors missing
    unknowns: Unknowns | None = None  # if regressors are among those

    @property
    def shared(self) -> Array:
        """What the unlabeled rows have in place of `exog`, on the labeled rows."""
        return self.exog if self.unknowns is None else self.unknowns.shared

    @property
    def compared_names(self) -> list[str]:
        """Those of `shared`, of the features, and of given predictions that are not features."""
        factors = None if self.unknowns is None else self.unknowns.factors
        names = self.names if factors is None else factors.names(factors.shared)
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


def _unused_notes(
    no_outcome: Array, no_regressor: Array, has_table: bool, has_hidden: bool
) -> list[Note]:
    """Say how dropped rows could be used. `has_hidden`: other rows of the data are unlabeled."""
    notes = []
    kinds = (no_outcome, "only the outcome", "missing"), (no_regressor, "a regressor", "incomplete")
    for rows, what, word in kinds:
        advice = "Add them to unlabeled to put" if has_table else f"unlabeled={word!r} puts"
        text = (
            f"Dropped {counted(int(rows.sum()), 'row')} lacking {what}. {advice} them to use, if "
            "they are missing at random."
        )
        if has_hidden:
            text += " No unlabeled row could then use what they lack, which can cost more."
        notes += [Note(text)] * bool(rows.any())
    return notes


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
