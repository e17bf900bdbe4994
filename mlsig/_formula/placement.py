"""Aligning a factor's values with the rows, when its code returns them with a different index.

The code sees the user's own index, and nearly always returns it. patsy refuses code that does not.
We run the code again on shuffled or relabelled rows to learn what it did: it may have looked values
up, regrouped the rows, built a Series with a new default index, or read an outside Series.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.frames import Columns
from .values import Value, missing_in, same_values, take

_BY_LABEL_WARNING = (
    "has the data's row labels in another order, and was matched to the rows by label. Put it "
    "in the frame to be sure; .to_numpy() matches by position."
)
_BY_POSITION_WARNING = (
    "does not line up with the data's row labels, and was matched to the rows by position. Check "
    "that the order is the same; put it in the frame, or write .to_numpy() to say so."
)


class Indexed(NamedTuple):
    """A factor's values in the order in which its code returned them, and their index, if any."""

    value: Value
    labels: pd.Index | None


# A function that runs a factor's code on some rows, and returns None if the code fails on them.
Run = Callable[[Columns], Indexed | None]
# A factor's values in row order, and the text of any warning about how they were aligned.
Aligned = tuple[Value, str | None]


def align_to_rows(
    data: Columns,
    original: Indexed | None,
    run_renumbered: Run,
    run_trial: Run,
    outside: Sequence[Any],
) -> Aligned | None:
    """Put a factor's values in row order, after its code failed or returned a different index.

    Parameters
    ----------
    data : Columns
        The rows, with the user's index.
    original : Indexed or None
        What the code returned on `data`, or None if it failed.
    run_renumbered : callable
        Runs the code on the same rows with the index 0, 1, ... Its result may become the factor's
        value, so transforms may learn from this run.
    run_trial : callable
        Runs the code on shuffled or relabelled rows, from which transforms never learn.
    outside : sequence
        The values of the code's variables that are not columns.

    Returns
    -------
    tuple or None
        The values in row order and any warning, or None if they cannot be aligned.
    """
    # Values that were looked up row by row are in row order already, whatever their index.
    if original is not None and (
        _is_lookup(original.labels, outside) or _follows_rows(original, run_trial, data)
    ):
        return original.value, None

    outside_indexes = _pandas_indexes(outside)
    renumbered = run_renumbered(_renumbered(data))
    if renumbered is not None:
        needs_default_index = _needs_default_index(run_trial, data)
        if needs_default_index and _follows_rows(
            renumbered, lambda rows: run_trial(_renumbered(rows)), data
        ):
            return renumbered.value, None
        if original is not None:
            ignores_labels = same_values(original.value, renumbered.value)
        else:
            # Repeated labels can make code fail even though it does not read them.
            ignores_labels = not data.index.is_unique
        if (needs_default_index or ignores_labels) and not any(
            is_reordering(labels, data.index) for labels in outside_indexes
        ):
            return _align_by_position(data, original, renumbered)

    if original is None:
        return None
    order = _positions_by_label(original.labels, data.index)
    if order is None:
        return None
    warning = _BY_LABEL_WARNING if outside_indexes else None
    return take(original.value, order), warning


def _renumbered(data: Columns, start: int = 0) -> Columns:
    """Return the rows with the index start, start + 1, ..."""
    return replace(data, index=pd.RangeIndex(start, start + len(data)))


def _align_by_position(data: Columns, original: Indexed | None, renumbered: Indexed) -> Aligned:
    """Align the values that the code returned for rows with the index 0, 1, ..."""
    order = _positions_by_label(renumbered.labels, pd.RangeIndex(len(data)))
    if order is None:
        return renumbered.value, _BY_POSITION_WARNING
    if original is not None:
        labels = _without_group_keys(original.labels, data.index)
        if labels[order].equals(data.index):  # The code only regrouped the data's own rows.
            return take(renumbered.value, order), None
    if not data.values:  # The code reads no column, so its labels are not our row numbers.
        return renumbered.value, _BY_POSITION_WARNING
    return take(renumbered.value, order), _BY_POSITION_WARNING


def _needs_default_index(run: Run, data: Columns) -> bool:
    """Return whether the code fails, or loses the index, if the index is not 0, 1, ..."""
    shifted = _renumbered(data, start=len(data))
    result = run(shifted)
    if result is None:
        return True
    return result.labels is not None and _positions_by_label(result.labels, shifted.index) is None


def _follows_rows(result: Indexed, run: Run, data: Columns) -> bool:
    """Return whether shuffling the rows shuffles the result in the same way, as for `score[id]`."""
    if not data.values or missing_in(result.value).all():
        return False
    # The shuffle is a single random cycle, so that no row stays in its place.
    cycle = np.random.default_rng(0).permutation(len(data))
    shuffle = np.arange(len(data))
    shuffle[cycle] = np.roll(cycle, 1)
    shuffled = run(data.take(shuffle))
    return shuffled is not None and same_values(take(result.value, shuffle), shuffled.value)


def label_order(data: Columns, outside: Sequence[Any], labels: pd.Index) -> Array | None:
    """Return the position of each row's value in a subexpression whose index is `labels`.

    Return None if the subexpression should be matched to the rows by position and not by label.
    """
    if labels.equals(data.index) or _is_lookup(labels, [*outside, *data.values.values()]):
        return None
    has_new_default_index = labels.equals(pd.RangeIndex(len(data))) and not _pandas_indexes(outside)
    if has_new_default_index:
        return None
    return _positions_by_label(labels, data.index)


def _pandas_indexes(outside: Sequence[Any]) -> list[pd.Index]:
    return [item.index for item in outside if isinstance(item, pd.Series | pd.DataFrame)]


def _is_lookup(labels: pd.Index | None, variables: Sequence[Any]) -> bool:
    """Return whether the labels are the values of some variable, as for `score[frame.id]`."""
    if any(index.equals(labels) for index in _pandas_indexes(variables)):
        return False  # The labels are a variable's own index, so nothing was looked up.
    keys = []
    for variable in variables:
        if isinstance(variable, pd.DataFrame):
            keys += [column for _, column in variable.items()]
    keys += [variable for variable in variables if isinstance(variable, np.ndarray | pd.Series)]
    return any(key.ndim == 1 and pd.Index(key).equals(labels) for key in keys)


def is_reordering(labels: pd.Index, index: pd.Index) -> bool:
    """Return whether `labels` holds the same labels as `index`, but in a different order."""
    if len(labels) != len(index) or labels.nlevels != index.nlevels or labels.equals(index):
        return False
    return bool(labels.isin(index).all() and index.isin(labels).all())


def _positions_by_label(labels: pd.Index | None, index: pd.Index) -> Array | None:
    """Return the position in `labels` of each label of `index`, or None unless they match 1:1."""
    if labels is None or len(labels) != len(index):
        return None
    labels = _without_group_keys(labels, index)
    if labels.nlevels != index.nlevels or not (labels.is_unique and index.is_unique):
        return None
    order = labels.get_indexer(index)
    return order if (order >= 0).all() else None


def _without_group_keys(labels: Any, index: pd.Index) -> pd.Index:
    """Drop the index levels that `groupby(...).rolling` and `.apply` put before the row labels."""
    n_group_keys = max(0, labels.nlevels - index.nlevels)
    return labels.droplevel(list(range(n_group_keys)))
