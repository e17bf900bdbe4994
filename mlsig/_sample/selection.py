"""Sorting rows into labeled, unlabeled and dropped, and reading their per-row arguments."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.alignment import ColumnName, RowMap, is_pair
from .._data.dtypes import as_numbers
from .._data.per_row import read_label_prob, read_predictions, read_weights
from .._messages import Note, counted, listing
from .._unlabeled.reader import Covariates, Reader, Unlabeled
from ..exceptions import DataError, OptionError, OptionWarning
from .arguments import Arguments
from .missing_pattern import MissingPattern


@dataclass(frozen=True)
class Selection:
    """Which rows are used, and the per-row arguments of the n labeled and the unlabeled rows."""

    row_map: RowMap
    weights: Array | None  # (n,), the sampling weights
    label_prob: Array | None  # (n,), each row's probability of being labeled
    labeling_model: Any  # "estimate" or a classifier, if `label_prob` is to be estimated
    given: Array  # (n, k), the predictions that the user gave
    given_names: list[str]
    dropped: int  # the number of rows dropped for missing values or a weight of 0
    notes: list[Note]
    unlabeled_weights: ColumnName | pd.Series | None
    unlabeled_given: dict[str, Any]  # by name, the given predictions of the unlabeled rows
    unlabeled_label_prob: ColumnName | pd.Series | None  # if given; it is only checked

    @classmethod
    def make(
        cls,
        row_map: RowMap,
        gaps: dict[str, Array],
        outcome_unobserved: Array,
        arguments: Arguments,
        predictions: dict[str, Any],
        missing_pattern: MissingPattern | None,
        regressor_unobserved: Array,
        has_effects: bool,
    ) -> Selection:
        """Sort the rows that `subset` chooses, and read their per-row arguments.

        Parameters
        ----------
        row_map : RowMap
            Gives the chosen rows. Every mask is over those.
        gaps : dict of ndarray
            Masks of missing values: first the outcome's, then each regressor's and fixed effect's.
        outcome_unobserved : ndarray of bool
            The rows whose outcome was never observed, as opposed to being undefined.
        predictions : dict
            By name, each given prediction as a per-row argument.
        missing_pattern : MissingPattern or None
            If given, it decides which rows are unlabeled, in place of `outcome_unobserved`.
        regressor_unobserved : ndarray of bool
            The rows in which a regressor was never observed. It serves only for advice.
        has_effects : bool
            Whether effects are absorbed, so that `label_prob` cannot be estimated. For advice too.
        """
        unobserved = outcome_unobserved, regressor_unobserved
        row_map, n_incomplete, notes = _sort_rows(
            row_map, gaps, *unobserved, missing_pattern, arguments, has_effects
        )

        weights = label_prob = unlabeled_weights = unlabeled_label_prob = None
        if arguments.weights is not None:
            values, unlabeled_weights = row_map.on_all_rows(arguments.weights, "weights")
            in_data = _in_data(values, unlabeled_weights, row_map)
            weights = read_weights(in_data, "data")[: len(values)]
        labeling_model = arguments.labeling_model(row_map.frame)
        if arguments.label_prob is not None and labeling_model is None:
            spec = arguments.label_prob
            if spec is True:
                text = (
                    "label_prob=True is read as a probability of 1 for every row, which corrects "
                    "nothing. Give each row's probability, or leave it out."
                )
                if arguments.expects_unlabeled and not has_effects:
                    text += " To estimate the probabilities, pass label_prob='estimate'."
                notes.append(Note(text, OptionWarning))
            if isinstance(spec, float | int):
                label_prob = row_map.on_labeled(np.full(row_map.size, spec), "label_prob")
            else:
                label_prob, unlabeled_label_prob = _label_prob_on_all_rows(spec, row_map)
        labeled_given: dict[str, Any] = {}
        unlabeled_given: dict[str, Any] = {}
        for name, spec in predictions.items():
            labeled_given[name], unlabeled_given[name] = row_map.on_all_rows(spec, "predictions")

        # Rows with a weight of 0 are dropped before their other arguments are checked.
        kept = np.ones(len(row_map.labeled), dtype=bool) if weights is None else weights > 0
        if not kept.any():
            raise DataError("Every labeled row has a weight of 0. Give some a positive weight.")
        n_zero_weight = int((~kept).sum())
        if n_zero_weight:
            row_map = replace(row_map, labeled=row_map.labeled[kept])
            notes.append(Note(f"Dropped {counted(n_zero_weight, 'row')} with a weight of 0."))
        given = np.empty((len(labeled_given), len(row_map.labeled)))
        for j, (name, values) in enumerate(labeled_given.items()):
            in_data = _in_data(values[kept], unlabeled_given[name], row_map, unlabeled_weights)
            given[j] = read_predictions(in_data, name, "data")[: len(row_map.labeled)]
        return cls(
            row_map=row_map,
            weights=None if weights is None else weights[kept],
            label_prob=None if label_prob is None else read_label_prob(label_prob[kept]),
            labeling_model=labeling_model,
            given=given.T,
            given_names=list(labeled_given),
            dropped=n_incomplete + n_zero_weight,
            notes=notes,
            unlabeled_weights=unlabeled_weights,
            unlabeled_given=unlabeled_given,
            unlabeled_label_prob=unlabeled_label_prob,
        )

    @property
    def mask(self) -> Array:
        """A mask of the labeled rows, over the rows that `subset` chooses."""
        mask = np.zeros(len(self.row_map.chosen), dtype=bool)
        mask[self.row_map.labeled] = True
        return mask

    @property
    def used_mask(self) -> Array:
        """Like `mask`, but with the unlabeled rows that are in the data and have a weight."""
        mask, rows = self.mask, self.row_map.unlabeled_rows
        if rows is not None and len(rows):
            mask[rows] = _has_weight(self.unlabeled_weights, len(rows))
        return mask

    @property
    def estimates_label_prob(self) -> bool:
        """Whether the probabilities of being labeled are to be estimated."""
        return self.labeling_model is not None

    @property
    def fit_weights(self) -> Array | None:
        """The weights of the labeled fit: sampling weights divided by labeling probabilities."""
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


def _has_weight(weights: Any, size: int) -> Array:
    """Return a mask of the rows whose weight is not 0, given their checked weights or None."""
    return np.ones(size, dtype=bool) if weights is None else as_numbers(weights, "weights") > 0


def _in_data(labeled: pd.Series, unlabeled: Any, row_map: RowMap, weights: Any = None) -> pd.Series:
    """Return an argument's labeled values, and then any unlabeled ones that are in the data too.

    Those are checked together, so that an error counts all the rows of the data that need mending.
    `weights` are those of the unlabeled rows.
    """
    if unlabeled is None or row_map.table is not None:
        return labeled
    return pd.concat([labeled, unlabeled[_has_weight(weights, len(unlabeled))]])


def _label_prob_on_all_rows(
    spec: Any, row_map: RowMap
) -> tuple[pd.Series, ColumnName | pd.Series | None]:
    """Return `label_prob` in the labeled rows, and in the unlabeled ones if it covers them."""
    if is_pair(spec):
        return row_map.on_all_rows(spec, "label_prob")
    labeled = row_map.on_labeled(spec, "label_prob")
    if _covers_both_tables(spec, row_map):
        spec = spec, spec
    with suppress(DataError, OptionError):  # the unlabeled rows need no probabilities
        return row_map.on_all_rows(spec, "label_prob")
    return labeled, None


def _covers_both_tables(spec: Any, row_map: RowMap) -> bool:
    """Return whether an argument is a column of a frame that was split into data and unlabeled."""
    index = getattr(row_map.table, "index", None)
    if not (isinstance(spec, pd.Series) and isinstance(index, pd.Index)) or row_map.index is None:
        return False
    if len(spec) < row_map.size + len(index):
        return False
    return bool(index.isin(spec.index).all() and not index.isin(row_map.index).any())


def _sort_rows(
    row_map: RowMap,
    gaps: dict[str, Array],
    outcome_unobserved: Array,
    regressor_unobserved: Array,
    missing_pattern: MissingPattern | None,
    arguments: Arguments,
    has_effects: bool,
) -> tuple[RowMap, int, list[Note]]:
    """Return the map of labeled and unlabeled rows, the number of dropped rows, and notes.

    The parameters are those of `Selection.make`.
    """
    outcome_gaps, *regressor_gaps = gaps.values()
    if regressor_gaps:
        has_regressors = ~np.any(regressor_gaps, axis=0)
    else:
        has_regressors = np.ones(len(outcome_gaps), dtype=bool)
    labeled = has_regressors & ~outcome_gaps
    if not arguments.unlabeled_in_data:
        unlabeled = np.zeros_like(labeled)
    elif missing_pattern is None:
        unlabeled = has_regressors & outcome_unobserved
    else:
        unlabeled = missing_pattern.rows
    dropped = ~labeled & ~unlabeled

    if dropped.any() and (arguments.missing != "drop" or not labeled.any()):
        counts = [
            f"{name} ({int((gap & dropped).sum()):,})"
            for name, gap in gaps.items()
            if gap[dropped].any()
        ]
        remedy = "Use missing='drop', or fill them." if labeled.any() else "No row is complete."
        raise DataError(f"Values are missing in {listing(counts)}. {remedy}")
    if not labeled.any():
        what = "an outcome" if missing_pattern is None else "every true value"
        raise DataError(f"No row has {what}. Check the data, and subset if it is given.")
    row_map = replace(
        row_map,
        labeled=np.flatnonzero(labeled),
        unlabeled_rows=np.flatnonzero(unlabeled) if arguments.unlabeled_in_data else None,
    )

    notes = [] if missing_pattern is None else list(missing_pattern.notes)
    if missing_pattern is not None and arguments.unlabeled_in_data:
        notes += missing_pattern.ignored_value_notes(int(labeled.sum()))
    if arguments.randomized is None and not arguments.uses_incomplete:
        usable = has_regressors if missing_pattern is None else ~regressor_unobserved
        lack_outcome = dropped & usable & outcome_unobserved
        lack_regressor = dropped & ~has_regressors & regressor_unobserved
        has_table = row_map.table is not None
        if has_table:  # its rows may lack only what is predicted or learned
            lack_regressor &= missing_pattern is not None and missing_pattern.rows
            if missing_pattern is not None and not missing_pattern.learned:
                lack_outcome &= missing_pattern.rows
        context = has_table, bool(unlabeled.any()), has_effects
        if not arguments.uses_missing:
            notes += _dropped_notes(lack_outcome, "only the outcome", "missing", *context)
        notes += _dropped_notes(lack_regressor, "a regressor", "incomplete", *context)
    return row_map, int(dropped.sum()), notes


def _dropped_notes(
    rows: Array, lacking: str, option: str, has_table: bool, has_unlabeled: bool, has_effects: bool
) -> list[Note]:
    """Return a note on how the dropped rows in a mask could be used, if there are any.

    `option` is the value of `unlabeled` that would use them. `has_table` says whether there is a
    separate unlabeled table, and `has_unlabeled` whether other rows of the data are unlabeled.
    """
    if not rows.any():
        return []
    advice = "Add them to unlabeled to put" if has_table else f"unlabeled={option!r} puts"
    text = (
        f"Dropped {counted(int(rows.sum()), 'row')} lacking {lacking}. {advice} them to use, if "
        "they are a random draw of all"
    )
    if has_effects:
        text += "; if not, give the known probabilities as label_prob."
    else:
        text += "; if not, add label_prob='estimate'."
    if has_unlabeled:
        text += " No unlabeled row could then use what they lack, which can cost more."
    return [Note(text)]
