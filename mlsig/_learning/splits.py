"""Reading the user's own training and test sets, from a splitter or from pairs."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.folds import Folds
from .._data.alignment import RowMap
from .._messages import Note, counted
from ..exceptions import InferenceWarning, OptionError, OptionWarning

Pair = tuple[Array, Array]  # a training set and a test set, each as positions or as a mask


class _Numbering(NamedTuple):
    """A set of rows that the positions in a split could refer to."""

    size: int
    labeled: Array  # the positions of the labeled rows in that set


def holds_pairs(folds: Any) -> bool:
    """Return whether a collection holds (train, test) pairs, and not a fold id per row."""
    if not isinstance(folds, Iterable) or getattr(folds, "ndim", 1) == 0:
        return False
    first = next(iter(folds), None)
    if not (isinstance(first, tuple | list | np.ndarray) and np.iterable(first)):
        return False
    return any(np.iterable(item) and not isinstance(item, str | bytes) for item in first)


def from_pairs(pairs: Iterable[Any], row_map: RowMap) -> Folds:
    """Return the folds that (train, test) pairs define, over the rows as given or as used."""
    splits = _as_arrays(pairs, len(row_map.labeled))
    numbering, *alternatives = _possible_numberings(splits, row_map)
    if alternatives:
        raise OptionError(
            "subset reorders the rows, so the positions in folds could count them in either "
            "order. Take the subset of the data first, or give a column of fold ids."
        )
    folds = Folds()
    _add_splits(folds, splits, numbering, "the pairs in folds")
    return folds


def from_splitter(
    splitter: Any,
    X: Array,
    y: Array,
    units: Array | None,
    row_map: RowMap,
    repeats: int,
    rng: np.random.Generator,
) -> Folds:
    """Return the folds of a scikit-learn splitter, which is given any `units` as its groups.

    Its test sets must cover every labeled row once per repeat.
    """
    shuffles = getattr(splitter, "random_state", 0) is None and getattr(splitter, "shuffle", True)
    if repeats > 1 and not shuffles:
        raise OptionError(
            "n_repeats would repeat the very same folds. Give folds as a count, or leave "
            "n_repeats out and use a repeated splitter such as RepeatedKFold."
        )
    pairs: list[Any] = []
    for _ in range(repeats):
        seeded = copy.deepcopy(splitter)
        if shuffles:
            seeded.random_state = int(rng.integers(2**31))
        try:
            pairs += seeded.split(X, y) if units is None else seeded.split(X, y, units)
        except (ValueError, TypeError, IndexError, AttributeError) as error:
            raise OptionError(f"The splitter in folds failed: {error}") from error
    n = len(y)
    splits = _as_arrays(pairs, n)
    numbering = _Numbering(n, np.arange(n))
    folds = Folds()
    # A splitter is given only the labeled rows. But one with fixed positions, such as
    # `PredefinedSplit`, ignores them, and may count other rows too.
    if _rows_counted(splits) > n or hasattr(splitter, "test_fold"):
        numbering, *alternatives = _possible_numberings(splits, row_map)
        if alternatives:
            text = (
                "subset reorders the rows, and the positions in folds are read in the order of "
                "subset. If they follow the data's order, give a column of fold ids."
            )
            folds.notes.append(Note(text, OptionWarning))
    _add_splits(folds, splits, numbering, type(splitter).__name__)
    return folds


def _as_arrays(pairs: Iterable[Any], n: int) -> list[Pair]:
    """Return each training and test set as positions or a mask. A slice is taken of n rows."""

    def as_array(rows: Any) -> Array:
        if isinstance(rows, slice):
            return np.arange(n)[rows]
        if rows is None:
            rows = ()
        values = np.asarray(list(rows) if isinstance(rows, set) else rows)
        if values.size and values.dtype.kind not in "biu":
            raise TypeError(f"got values of type {values.dtype}")
        return values.ravel() if values.size else np.empty(0, dtype=int)

    try:
        return [(as_array(train), as_array(test)) for train, test in pairs]
    except (TypeError, ValueError) as error:
        raise OptionError(
            f"Each split in folds must be a pair, (train, test), of row positions or masks: "
            f"{error}."
        ) from None


def _rows_counted(splits: list[Pair]) -> int:
    """Return the number of rows that the splits refer to, from their masks and positions."""
    count = 0
    for pair in splits:
        for rows in pair:
            count = max(count, len(rows) if rows.dtype == bool else int(rows.max(initial=0)) + 1)
    return count


def _possible_numberings(splits: list[Pair], row_map: RowMap) -> list[_Numbering]:
    """Return the distinct numberings of the rows that agree with the number that the splits count.

    Positions could count the labeled rows, the rows that `subset` chooses, or all rows of the data.
    """
    count, n = _rows_counted(splits), len(row_map.labeled)
    candidates = [
        _Numbering(n, np.arange(n)),
        _Numbering(len(row_map.chosen), row_map.labeled),
        _Numbering(row_map.size, row_map.chosen[row_map.labeled]),
    ]
    possible = [numbering for numbering in candidates if numbering.size == count]
    if not possible:
        # Splits over all rows need not mention dropped rows at the end.
        possible = [
            _Numbering(count, labeled)
            for size, labeled in candidates
            if labeled.max() < count < size
        ]
    if not possible:
        raise OptionError(
            f"The splits in folds count {counted(count, 'row')}, but the data have "
            f"{row_map.size:,}, of which {n:,} are used. Give positions, not index labels, over "
            "all the rows or over those used."
        )
    return list({numbering.labeled.tobytes(): numbering for numbering in possible}.values())


def _add_splits(folds: Folds, splits: list[Pair], numbering: _Numbering, name: str) -> None:
    """Add the splits to `folds`. A repeat ends once its test sets have covered every labeled row.

    The rows that a split neither trains nor tests on become its buffer. `name` is what messages
    call the splits.
    """

    def labeled_mask(rows: Array) -> Array:
        mask = np.zeros(numbering.size, dtype=bool)
        try:
            mask[rows] = True
        except IndexError as error:
            raise OptionError(f"A split in folds does not fit the rows: {error}.") from None
        return mask[numbering.labeled]

    n = len(numbering.labeled)
    assignment = np.full(n, -1)
    notes: list[Note] = []
    for train_rows, test_rows in splits:
        train, test = labeled_mask(train_rows), labeled_mask(test_rows)
        if not test.any():  # all its rows were dropped
            continue
        if (assignment[test] >= 0).any():
            raise _not_a_partition(name)
        fold = int(assignment.max()) + 1
        assignment[test] = fold
        if (train & test).any():
            text = f"Some training sets of {name} hold their own test rows, which were left out."
            notes.append(Note(text, OptionWarning))
        if (train & ~test).any():
            folds.buffers[len(folds.assignments), fold] = np.flatnonzero(~train & ~test)
        elif not test.all():
            text = (
                f"Some training sets of {name} are empty, so those folds trained on all other "
                "rows, with no buffer. If a buffer was meant, narrow it or use more folds."
            )
            reason = "some folds trained on rows that may depend on those they predict"
            notes.append(Note(text, InferenceWarning, reason=reason, ours_only=True))
        if assignment.min() >= 0:
            folds.assignments.append(assignment)
            assignment = np.full(n, -1)
    if assignment.max() >= 0 or not folds.assignments:
        raise _not_a_partition(name)
    folds.notes += dict.fromkeys(notes)  # each distinct note once


def _not_a_partition(name: str) -> OptionError:
    return OptionError(
        f"The test sets of {name} do not hold out each labeled row exactly once. Use a splitter "
        "such as KFold, or GroupKFold if the fit is clustered, or give folds as a count."
    )
