"""Matching a factor's values to the rows, when they come back under other labels.

A term sees the user's own index, and nearly always returns it. patsy refuses one that does not.
We work out what it did: looked values up, regrouped the rows, or read an outside Series.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.rows import Array
from ..exceptions import FormulaError
from .frames import Columns
from .values import Value, same_values, take

_BY_LABEL = (
    "has the data's row labels in another order, and was matched to the rows by label. Put it "
    "in the frame to be sure; .to_numpy() matches by position."
)
_BY_POSITION = (
    "does not line up with the data's row labels, and was matched to the rows by position. Check "
    "that the order is the same; put it in the frame, or write .to_numpy() to say so."
)


class Labelled(NamedTuple):
    """A factor's values in the order that they came in, and their index if they had one."""

    value: Value
    labels: pd.Index | None


Run = Callable[[Columns], Labelled]


def place(
    data: Columns,
    own: Labelled | None,
    again: Run,
    bare: Callable[..., Labelled],
    outside: list[Any],
) -> tuple[Value, str | None] | None:
    """The values in row order with any warning, or None if they cannot be matched.

    `own` is what the term gave on the user's frame, if anything, and `again` runs it on other
    rows. `bare` runs it on plain positions, with transforms that return arrays.
    """
    if own is not None and (_is_lookup(own.labels, outside) or _follows_rows(own, again, data)):
        return own.value, None
    held = [item.index for item in outside if isinstance(item, pd.Series | pd.DataFrame)]
    if not any(is_reordering(labels, data.index) for labels in held):
        found = _by_position(data, own, bare)
        if found is not None:
            return found
    order = None if own is None else _order(own.labels, data.index)
    if own is None or order is None:
        return None
    return take(own.value, order), _BY_LABEL if held else None


def _by_position(
    data: Columns, own: Labelled | None, bare: Callable[..., Labelled]
) -> tuple[Value, str | None] | None:
    numbered = replace(data, index=pd.RangeIndex(len(data)))
    try:
        found = bare(numbered, first=True)
    except FormulaError:
        return None
    if own is not None and not same_values(own.value, found.value):
        return None  # the term reads the labels
    if _follows_rows(found, bare, numbered):
        return found.value, None
    order = _order(found.labels, numbered.index)
    if order is not None and own is not None:
        came_as = _innermost(own.labels, data.index)
        if came_as[order].equals(data.index):  # our rows, regrouped
            return take(found.value, order), None
    elif order is not None and data.values:
        return take(found.value, order), _BY_POSITION
    return found.value, _BY_POSITION


def _follows_rows(found: Labelled, run: Run, data: Columns) -> bool:
    """Whether shuffling the rows shuffles the values alike, as it does those of `score[id]`."""
    if not data.values:
        return False
    cycle, shuffle = np.random.default_rng(0).permutation(len(data)), np.arange(len(data))
    shuffle[cycle] = np.roll(cycle, 1)  # no row stays in its place
    try:
        return same_values(take(found.value, shuffle), run(data.take(shuffle)).value)
    except FormulaError:
        return False


def _is_lookup(labels: pd.Index | None, outside: Sequence[Any]) -> bool:
    """Whether the labels are the values of an outside variable, as in `score[frame.id]`."""
    for item in outside:
        if isinstance(item, pd.Series | pd.DataFrame) and item.index.equals(labels):
            return False  # they are that variable's own
    keys = [c for item in outside if isinstance(item, pd.DataFrame) for _, c in item.items()]
    keys += [item for item in outside if isinstance(item, np.ndarray | pd.Series)]
    return any(key.ndim == 1 and pd.Index(key).equals(labels) for key in keys)


def is_reordering(labels: pd.Index, index: pd.Index) -> bool:
    """Whether these are the rows' labels in another order."""
    if len(labels) != len(index) or labels.nlevels != index.nlevels or labels.equals(index):
        return False
    return bool(labels.isin(index).all() and index.isin(labels).all())


def _order(labels: pd.Index | None, index: pd.Index) -> Array | None:
    """Where each row's value is, if the labels say so beyond doubt."""
    if labels is None:
        return None
    labels = _innermost(labels, index)
    if labels.nlevels != index.nlevels or not (labels.is_unique and index.is_unique):
        return None
    order = labels.get_indexer(index)
    return order if (order >= 0).all() else None


def _innermost(labels: Any, index: pd.Index) -> pd.Index:
    """Without the group keys that `groupby(...).rolling` and `.apply` put in front."""
    return labels.droplevel(list(range(max(0, labels.nlevels - index.nlevels))))
