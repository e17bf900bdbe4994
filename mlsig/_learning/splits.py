"""Reading the user's own training and test sets, from a splitter or from pairs."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.folds import Folds
from .._data.alignment import RowMap
from .._messages import Note, counted
from ..exceptions import InferenceWarning, OptionError, OptionWarning

Pair = tuple[Array, Array]


def holds_pairs(folds: Any) -> bool:
    """Whether a collection holds (train, test) pairs, and not a fold id per row."""
    if not isinstance(folds, Iterable) or getattr(folds, "ndim", 1) == 0:
        return False
    first = next(iter(folds), None)
    if not (isinstance(first, tuple | list | np.ndarray) and np.iterable(first)):
        return False
    return any(np.iterable(part) and not isinstance(part, str | bytes) for part in first)


def from_pairs(pairs: Iterable[Any], row_map: RowMap) -> Folds:
    """Read pairs of positions or masks, over the rows as given or as used."""
    found = Folds()
    splits = _as_arrays(pairs, len(row_map.labeled))
    reading, *others = _readings(splits, row_map)
    if others:
        raise OptionError(
            "subset reorders the rows, so the positions in folds could count them in either "
            "order. Take the subset of the data first, or give a column of fold ids."
        )
    _assign(found, splits, *reading, "the pairs in folds")
    return found


def from_splitter(
    splitter: Any,
    X: Array,
    y: Array,
    units: Array | None,
    row_map: RowMap,
    repeats: int,
    rng: np.random.Generator,
) -> Folds:
    """Read a scikit-learn splitter, whose test sets must cover every row once per repeat."""
    shuffles = getattr(splitter, "random_state", 0) is None and getattr(splitter, "shuffle", True)
    if repeats > 1 and not shuffles:
        raise OptionError(
            "n_repeats would repeat the very same folds. Give folds as a count, or use a "
            "repeated splitter such as RepeatedKFold."
        )
    found, n, pairs = Folds(), len(y), list[Any]()
    for _ in range(repeats):
        own = copy.deepcopy(splitter)
        if shuffles:
            own.random_state = int(rng.integers(2**31))
        try:
            pairs += own.split(X, y) if units is None else own.split(X, y, units)
        except (ValueError, TypeError, IndexError, AttributeError) as error:
            raise OptionError(f"The splitter in folds failed: {error}") from error
    splits, reading = _as_arrays(pairs, n), (n, np.arange(n))
    # A splitter is shown the rows that are used, but one with fixed positions does not look.
    if _extent(splits) > n or hasattr(splitter, "test_fold"):
        reading, *others = _readings(splits, row_map)
        if others:
            text = (
                "subset reorders the rows, and the positions in folds are read in the order of "
                "subset. If they follow the data's order, give a column of fold ids."
            )
            found.notes.append(Note(text, OptionWarning))
    _assign(found, splits, *reading, type(splitter).__name__)
    return found


def _as_arrays(pairs: Iterable[Any], n: int) -> list[Pair]:
    def read(part: Any) -> Array:
        if isinstance(part, slice):
            return np.arange(n)[part]
        values = np.asarray(() if part is None else list(part) if isinstance(part, set) else part)
        if values.size and values.dtype.kind not in "biu":
            raise TypeError(f"got values of type {values.dtype}")
        return values.ravel() if values.size else np.empty(0, dtype=int)

    try:
        return [(read(train), read(test)) for train, test in pairs]
    except (TypeError, ValueError) as error:
        raise OptionError(
            f"Each split in folds must be a pair, (train, test), of row positions or masks: "
            f"{error}."
        ) from None


def _extent(splits: list[Pair]) -> int:
    """The number of rows that the splits count."""
    sets = (part for pair in splits for part in pair)
    return max((len(p) if p.dtype == bool else int(p.max(initial=0)) + 1 for p in sets), default=0)


def _readings(splits: list[Pair], row_map: RowMap) -> list[tuple[int, Array]]:
    """Each set of rows that the splits could count: its size, and the used rows' places in it."""
    extent, n = _extent(splits), len(row_map.labeled)
    readings = [
        (n, np.arange(n)),
        (len(row_map.chosen), row_map.labeled),
        (row_map.size, row_map.chosen[row_map.labeled]),
    ]
    fitting = [(size, places) for size, places in readings if size == extent]
    # Splits over all rows need not mention the dropped ones at the end.
    fitting = fitting or [(extent, at) for size, at in readings if at.max() < extent < size]
    if not fitting:
        raise OptionError(
            f"The splits in folds count {counted(extent, 'row')}, but the data have "
            f"{row_map.size:,}, of which {n:,} are used. Give positions, not index labels, over "
            "all the rows or over those used."
        )
    return list({places.tobytes(): (size, places) for size, places in fitting}.values())


def _assign(found: Folds, splits: list[Pair], size: int, places: Array, name: str) -> None:
    def mask(part: Array) -> Array:
        marked = np.zeros(size, dtype=bool)
        try:
            marked[part] = True
        except IndexError as error:
            raise OptionError(f"A split in folds does not fit the rows: {error}.") from None
        return marked[places]

    assignment, notes = np.full(len(places), -1), list[Note]()
    for train, test in ((mask(train), mask(test)) for train, test in splits):
        if not test.any():  # all its rows were dropped
            continue
        if (assignment[test] >= 0).any():
            raise _not_a_partition(name)
        assignment[test] = fold = int(assignment.max()) + 1
        if (train & test).any():
            text = f"Some training sets of {name} hold their own test rows, which were left out."
            notes.append(Note(text, OptionWarning))
        if (train & ~test).any():
            found.buffers[len(found.assignments), fold] = np.flatnonzero(~train & ~test)
        elif not test.all():
            text = (
                f"Some training sets of {name} are empty, so those folds trained on all other "
                "rows, with no buffer. If a buffer was meant, narrow it or use more folds."
            )
            notes.append(Note(text, InferenceWarning))
        if assignment.min() >= 0:
            found.assignments.append(assignment)
            assignment = np.full(len(places), -1)
    if assignment.max() >= 0 or not found.assignments:
        raise _not_a_partition(name)
    found.notes += dict.fromkeys(notes)


def _not_a_partition(name: str) -> OptionError:
    return OptionError(
        f"The test sets of {name} do not hold out each labeled row exactly once. Use a splitter "
        "such as KFold or GroupKFold, or give folds as a count."
    )
