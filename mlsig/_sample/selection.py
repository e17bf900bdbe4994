"""Sorting rows into labeled, unlabeled and dropped, and reading their per-row arguments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.alignment import ColumnName, RowMap
from .._data.per_row import read_label_prob, read_predictions, read_weights
from .._messages import Note, counted, listing
from .._unlabeled.reader import Covariates, Reader, Unlabeled
from ..exceptions import DataError, OptionWarning
from .arguments import Arguments
from .missing_pattern import MissingPattern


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
    unlabeled_weights: ColumnName | pd.Series | None
    unlabeled_given: dict[str, Any]

    @classmethod
    def make(
        cls,
        row_map: RowMap,
        gaps: dict[str, Array],
        unknown: Array,
        arguments: Arguments,
        predictions: dict[str, Any],
        missing_pattern: MissingPattern | None,
        sparse: Array,
    ) -> Selection:
        """Sort the chosen rows.

        `gaps` has a mask of missing values for the outcome and then for each regressor, and
        `unknown` marks the rows whose outcome was never observed, `sparse` those in which a
        regressor was not. `missing_pattern` overrules them on which rows are unlabeled.
        """
        outcome, *others = gaps.values()
        complete = ~np.any(others, axis=0) if others else np.ones(len(outcome), dtype=bool)
        labeled, unlabeled_rows = complete & ~outcome, complete & unknown
        unlabeled_rows = (
            unlabeled_rows if missing_pattern is None else missing_pattern.rows
        ) & arguments.in_data
        lost = ~labeled & ~unlabeled_rows
        if lost.any() and (arguments.missing != "drop" or not labeled.any()):
            counts = [
                f"{name} ({int((g & lost).sum()):,})" for name, g in gaps.items() if g[lost].any()
            ]
            remedy = "Use missing='drop', or fill them." if labeled.any() else "No row is complete."
            raise DataError(f"Values are missing in {listing(counts)}. {remedy}")
        if not labeled.any():
            what = "an outcome" if missing_pattern is None else "every true value"
            raise DataError(f"No row has {what}. Check the data, and subset if it is given.")
        row_map = replace(
            row_map,
            labeled=np.flatnonzero(labeled),
            unlabeled_rows=np.flatnonzero(unlabeled_rows) if arguments.in_data else None,
        )
        notes = [] if missing_pattern is None else list(missing_pattern.notes)
        if arguments.randomized is None and not arguments.uses_incomplete:
            usable = complete if missing_pattern is None else ~sparse
            notes += _unused_notes(
                lost & usable & unknown & (not arguments.uses_missing),
                lost & ~complete & sparse & (row_map.table is None or missing_pattern is not None),
                row_map.table is not None,
                bool(unlabeled_rows.any()),
            )

        weights = label_prob = other_weights = None
        if arguments.weights is not None:
            values, other_weights = row_map.on_all_rows(arguments.weights, "weights")
            weights = read_weights(values, "data")
        labeling_model = arguments.labeling_model(row_map.frame)
        if arguments.label_prob is not None and labeling_model is None:
            spec = arguments.label_prob
            if spec is True:
                text = (
                    "label_prob=True is read as a probability of 1 for every row, which corrects "
                    "nothing. To estimate the probabilities, pass label_prob='estimate'."
                )
                notes.append(Note(text, OptionWarning))
            spec = np.full(row_map.size, spec) if isinstance(spec, float | int) else spec
            label_prob = row_map.on_labeled(spec, "label_prob")
        given = {
            name: row_map.on_all_rows(spec, "predictions") for name, spec in predictions.items()
        }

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
        outcome_stand_in_only: bool = False,
    ) -> Unlabeled:
        """Join the unlabeled table to its per-row arguments."""
        reader = Reader(
            covariates,
            self.unlabeled_given,
            self.unlabeled_weights,
            outcome_stand_in_only=outcome_stand_in_only,
        )
        return Unlabeled(table, reader, columns)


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
            "they are a random draw of all; if not, add label_prob='estimate'."
        )
        if has_hidden:
            text += " No unlabeled row could then use what they lack, which can cost more."
        notes += [Note(text)] * bool(rows.any())
    return notes
