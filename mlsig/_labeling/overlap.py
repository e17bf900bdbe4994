"""Finding a kind of row that is never labeled, which no weighting can make up for.

A kind is a set of rows: those with one level of a variable, those in a range of its values, or
those in which it is missing or present.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.dtypes import is_number
from .._messages import counted, listing
from ..exceptions import DataError

_FAMILYWISE_LEVEL = 1e-4  # the chance that any of the kinds that are tried lacks labels by luck
_NEIGHBOURS = 20  # the number of labeled rows that give the labeling rate next to a range
# Labels stop abruptly at a range if their rate next to it is at least this share of the overall
# rate. Otherwise they only thin out, which gets a warning and no error.
_ABRUPT_SHARE = 1 / 3
_MAX_SHARE = 1 / 3  # a range without labels that holds more of the rows need not begin abruptly


def refuse_unlabeled_kinds(
    frame: pd.DataFrame, probabilities: Array, n: int, units: Array | None, share: float
) -> None:
    """Raise a DataError if some kind of row has no labels, and chance cannot explain that.

    Each variable is searched first. If that finds nothing, the rows with the lowest fitted
    probabilities are tested, which can reveal a combination of variables.

    Parameters
    ----------
    frame : DataFrame
        The variables in the n labeled rows, and then in the unlabeled rows that were read.
    probabilities : ndarray
        The fitted probability of being labeled, for each row of `frame`.
    units : ndarray of int, or None
        Each row's cluster or period. If given, the tests count these and not rows.
    share : float
        The share of the unlabeled rows that were read.
    """
    level = _FAMILYWISE_LEVEL / (frame.shape[1] + 1)
    search = _KindSearch(np.arange(len(frame)) < n, units, level, share)
    kinds: list[tuple[str, Array]] = []
    for name, values in frame.items():
        kinds += search.unlabeled_kinds(str(name), values)
    lowest = probabilities < probabilities[:n].min()
    if not kinds and search.is_gap(probabilities, lowest, 1):
        kinds = [("some combination of the variables", lowest)]
    if kinds:
        present = frame.notna().to_numpy()
        absent = frame.columns[present[:n].any(axis=0) & ~present[n:].any(axis=0)]
        if len(absent):
            raise absent_feature_error(list(map(str, absent)))
        what, mask = max(kinds, key=lambda kind: kind[1].sum())
        count = counted(round(mask.sum() / share), "row")
        if share < 1:
            count = f"about {count}"
        raise DataError(
            f"None of the {count} with {what} is labeled, so no weight can make the labeled rows "
            "stand for them. Label some of them, or leave them out and report on the rest. If that "
            "is a feature which only records who was labeled, remove it."
        )


def absent_feature_error(names: list[str]) -> DataError:
    """Return the error for features that labeled rows have, and no unlabeled row."""
    return DataError(
        f"The feature {listing(names)} is missing in every unlabeled row, so what the labeled rows "
        "teach about it does not carry over, and the estimates would be biased. Remove it from "
        "features, or give the unlabeled rows its true values."
    )


@dataclass(frozen=True)
class _KindSearch:
    """Tests whether kinds of rows lack labels by more than chance. Each kind is a mask of rows."""

    labeled: Array  # a mask
    units: Array | None  # clusters or periods, which may have been labeled whole
    level: float  # of the tests on one variable, taken together
    share: float  # of the unlabeled rows that were read

    def count(self, rows: Array) -> int:
        """Return the number of rows in a mask, or of their units if there are any."""
        return int(rows.sum()) if self.units is None else len(np.unique(self.units[rows]))

    def is_unlikely(self, kind: Array, others: Array, n_tests: int) -> bool:
        """Return whether the labels among `others` are unlikely to have all missed `kind`.

        If labels fell at random, that has the probability

            (n_others / (n_others + n_kind)) ** n_labels

        which is compared with the Bonferroni level, `level / n_tests`.
        """
        n_kind, n_others = self.count(kind), self.count(others)
        n_labels = self.count(others & self.labeled)
        if not n_kind:
            return False
        return n_labels * np.log1p(n_kind / n_others) > np.log(n_tests / self.level)

    def is_gap(self, values: Array, kind: Array, n_tests: int) -> bool:
        """Return whether a range of `values` without labels, given as `kind`, is beyond chance.

        The range must also hold much of the sample, or labels must stop abruptly at it.
        """
        if not kind.any():
            return False
        distance = np.maximum(values[kind].min() - values, values - values[kind].max())
        nearest = np.sort(distance[self.labeled & ~np.isnan(values)])[:_NEIGHBOURS]
        near = ~kind & (distance <= nearest[-1])
        # The number of rows if the labeled ones were thinned as the unlabeled ones were.
        n_thinned = len(kind) + self.labeled.sum() * (self.share - 1)
        if kind.sum() > _MAX_SHARE * n_thinned:
            return self.is_unlikely(kind, ~kind, n_tests)
        is_abrupt = self.labeled[near].mean() >= _ABRUPT_SHARE * self.labeled.mean()
        return bool(is_abrupt) and self.is_unlikely(kind, near, n_tests)

    def unlabeled_kinds(self, name: str, values: pd.Series) -> Iterator[tuple[str, Array]]:
        """Yield a description and a mask for each kind without labels that one variable shows."""
        absent = values.isna().to_numpy()
        if not (absent & self.labeled).any() and self.is_unlikely(absent, ~absent, 1):
            yield f"{name} missing", absent
        if not (self.labeled & ~absent).any():
            if self.is_unlikely(~absent, absent, 1):
                yield f"a value of {name}", ~absent
        elif is_number(values):
            yield from self._ranges(name, values.to_numpy(float, na_value=np.nan))
        else:
            yield from self._levels(name, values)

    def _ranges(self, name: str, values: Array) -> Iterator[tuple[str, Array]]:
        """Yield the ranges of a numeric variable that lack labels by more than chance.

        The labeled values cut the axis into intervals. Three are tested: the one below the least
        value, the one above the greatest, and the one that holds the most rows.
        """
        edges = np.unique(values[self.labeled & ~np.isnan(values)])
        between = ~np.isnan(values) & ~np.isin(values, edges)
        intervals = np.searchsorted(edges, values)
        sizes = np.bincount(intervals[between], minlength=len(edges) + 1)
        for interval in sorted({0, len(edges), int(sizes.argmax())}):
            kind = between & (intervals == interval)
            # An inner interval was picked as the fullest of all, so each counts as a test.
            n_tests = 3 * len(edges) if 0 < interval < len(edges) else 3
            if self.is_gap(values, kind, n_tests):
                low, high = values[kind].min(), values[kind].max()
                if low < high:
                    yield f"{name} from {low:g} to {high:g}", kind
                else:
                    yield f"{name} = {low:g}", kind

    def _levels(self, name: str, values: pd.Series) -> Iterator[tuple[str, Array]]:
        """Yield the most common level without labels, if it lacks them by more than chance."""
        try:
            codes, levels = pd.factorize(values)
        except TypeError:  # cells such as lists
            return
        bins = codes + 1  # missing values have the code -1, and so fall in bin 0
        sizes = np.bincount(bins, minlength=len(levels) + 1)
        sizes[0] = 0
        sizes[bins[self.labeled]] = 0
        largest = sizes.argmax()
        kind = bins == largest
        if sizes.any() and self.is_unlikely(kind, ~kind, len(levels)):
            yield f"{name} = {levels.tolist()[largest - 1]!r}", kind
