"""Matching a factor's values to the rows, when they come back under other labels.

A term sees the user's own index, and nearly always returns it. patsy refuses one that does not.
We run it again, shuffled or relabelled, to learn what it did: looked values up, regrouped the rows,
built a Series on fresh labels, or read an outside Series.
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

_BY_LABEL = (
    "has the data's row labels in another order, and was matched to the rows by label. Put it "
    "in the frame to be sure; .to_numpy() matches by position."
)
_BY_POSITION = (
    "does not line up with the data's row labels, and was matched to the rows by position. Check "
    "that the order is the same; put it in the frame, or write .to_numpy() to say so."
)


class Indexed(NamedTuple):
    """A factor's values in the order that they came in, and their index if they had one."""

    value: Value
    labels: pd.Index | None


Run = Callable[[Columns], Indexed | None]  # None if the term fails on those rows
Placed = tuple[Value, str | None]  # values in row order, and any warning


def place(
    data: Columns, own: Indexed | None, plain: Run, run: Run, outside: Sequence[Any]
) -> Placed | None:
    """The values in row order, or None if they cannot be matched.

    `own` is what the term gave on the user's frame, `plain` runs it on rows numbered from 0, and
    `run` is for trials.
    """
    if own is not None and (_is_lookup(own.labels, outside) or _follows_rows(own, run, data)):
        return own.value, None
    held = _indexes(outside)
    if (found := plain(_numbered(data))) is not None:
        fresh = _needs_numbering(run, data)
        if fresh and _follows_rows(found, lambda rows: run(_numbered(rows)), data):
            return found.value, None
        # Labels that repeat can break a term which does not read them.
        blind = same_values(own.value, found.value) if own else not data.index.is_unique
        if (fresh or blind) and not any(is_reordering(labels, data.index) for labels in held):
            return _by_position(data, own, found)
    order = None if own is None else _order(own.labels, data.index)
    if own is None or order is None:
        return None
    return take(own.value, order), _BY_LABEL if held else None


def _numbered(data: Columns, start: int = 0) -> Columns:
    """The rows with their positions as labels."""
    return replace(data, index=pd.RangeIndex(start, start + len(data)))


def _by_position(data: Columns, own: Indexed | None, plain: Indexed) -> Placed:
    order = _order(plain.labels, pd.RangeIndex(len(data)))
    if order is None:
        return plain.value, _BY_POSITION
    if own is not None and _innermost(own.labels, data.index)[order].equals(data.index):
        return take(plain.value, order), None  # our rows, regrouped
    return take(plain.value, order) if data.values else plain.value, _BY_POSITION


def _needs_numbering(run: Run, data: Columns) -> bool:
    """Whether the term fails to hand back labels that are no positions."""
    shifted = _numbered(data, len(data))
    found = run(shifted)
    return found is None or (
        found.labels is not None and _order(found.labels, shifted.index) is None
    )


def _follows_rows(found: Indexed, run: Run, data: Columns) -> bool:
    """Whether shuffling the rows shuffles the values alike, as it does those of `score[id]`."""
    if not data.values or missing_in(found.value).all():
        return False
    cycle, shuffle = np.random.default_rng(0).permutation(len(data)), np.arange(len(data))
    shuffle[cycle] = np.roll(cycle, 1)  # no row stays in its place
    again = run(data.take(shuffle))
    return again is not None and same_values(take(found.value, shuffle), again.value)


def label_order(data: Columns, outside: Sequence[Any], labels: pd.Index) -> Array | None:
    """For a part of a term, where each row's value is if it goes by label. None if by position."""
    if labels.equals(data.index) or _is_lookup(labels, [*outside, *data.values.values()]):
        return None
    fresh = labels.equals(pd.RangeIndex(len(data))) and not _indexes(outside)
    return None if fresh else _order(labels, data.index)


def _indexes(outside: Sequence[Any]) -> list[pd.Index]:
    return [item.index for item in outside if isinstance(item, pd.Series | pd.DataFrame)]


def _is_lookup(labels: pd.Index | None, variables: Sequence[Any]) -> bool:
    """Whether the labels are the values of a variable, as in `score[frame.id]`."""
    if any(index.equals(labels) for index in _indexes(variables)):
        return False  # they are that variable's own
    keys = [c for item in variables if isinstance(item, pd.DataFrame) for _, c in item.items()]
    keys += [item for item in variables if isinstance(item, np.ndarray | pd.Series)]
    return any(key.ndim == 1 and pd.Index(key).equals(labels) for key in keys)


def is_reordering(labels: pd.Index, index: pd.Index) -> bool:
    """Whether these are the same labels in another order."""
    if len(labels) != len(index) or labels.nlevels != index.nlevels or labels.equals(index):
        return False
    return bool(labels.isin(index).all() and index.isin(labels).all())


def _order(labels: pd.Index | None, index: pd.Index) -> Array | None:
    """Where each row's value is, if the labels say so beyond doubt."""
    if labels is None or len(labels) != len(index):
        return None
    labels = _innermost(labels, index)
    if labels.nlevels != index.nlevels or not (labels.is_unique and index.is_unique):
        return None
    order = labels.get_indexer(index)
    return order if (order >= 0).all() else None


def _innermost(labels: Any, index: pd.Index) -> pd.Index:
    """Without the group keys that `groupby(...).rolling` and `.apply` put in front."""
    return labels.droplevel(list(range(max(0, labels.nlevels - index.nlevels))))
