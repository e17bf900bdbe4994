"""Finding a kind of row that is never labeled, for which no weight can make up."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.dtypes import is_number
from .._messages import counted
from ..exceptions import DataError

_CHANCE = 1e-4  # that any of the kinds which are tried lacks labels by luck
_NEIGHBOURS = 20  # labeled rows, whose rate a gap between values is held to
_ABRUPT = 1 / 3  # of the overall rate; below it, labels thin out, which gets a warning
_MOST = 1 / 3  # of the rows; a greater share without labels is refused, abrupt or not


def refuse_unlabeled_kinds(
    frame: pd.DataFrame, probabilities: Array, n: int, units: Array | None, share: float
) -> None:
    """Search each variable, and then the fitted probabilities for combinations of them.

    The first n rows are labeled, and the rest are a `share` of the unlabeled ones.
    """
    rows = _Rows(np.arange(len(frame)) < n, units, _CHANCE / (frame.shape[1] + 1), share)
    kinds = [kind for name, values in frame.items() for kind in rows.of_variable(str(name), values)]
    lowest = probabilities < probabilities[:n].min()
    if not kinds and rows.is_gap(probabilities, lowest, 1):
        kinds = [("some combination of the variables", lowest)]
    if kinds:
        what, mask = max(kinds, key=lambda kind: kind[1].sum())
        count = "about " * (share < 1) + counted(round(mask.sum() / share), "row")
        raise DataError(
            f"None of the {count} with {what} is labeled, so no weight can make the labeled rows "
            "stand for them. Label some of them, or leave them out and report on the rest. If that "
            "is a feature which only records who was labeled, remove it."
        )


@dataclass(frozen=True)
class _Rows:
    labeled: Array
    units: Array | None  # clusters or periods, which may have been labeled whole
    level: float
    share: float

    def count(self, rows: Array) -> int:
        return int(rows.sum()) if self.units is None else len(np.unique(self.units[rows]))

    def is_unlikely(self, kind: Array, others: Array, tries: int) -> bool:
        """Whether the labels among `others` would hardly all have missed `kind`."""
        size, around = self.count(kind), self.count(others)
        labels = self.count(others & self.labeled)
        return bool(size) and labels * np.log1p(size / around) > np.log(tries / self.level)

    def is_gap(self, values: Array, kind: Array, tries: int) -> bool:
        """Whether labels stop abruptly at a range of values, or miss much of the sample."""
        if not kind.any():
            return False
        distance = np.maximum(values[kind].min() - values, values - values[kind].max())
        nearest = np.sort(distance[self.labeled & ~np.isnan(values)])[:_NEIGHBOURS]
        near = ~kind & (distance <= nearest[-1])
        if kind.sum() > _MOST * (len(kind) + self.labeled.sum() * (self.share - 1)):
            return self.is_unlikely(kind, ~kind, tries)
        abrupt = self.labeled[near].mean() >= _ABRUPT * self.labeled.mean()
        return bool(abrupt) and self.is_unlikely(kind, near, tries)

    def of_variable(self, name: str, values: pd.Series) -> Iterator[tuple[str, Array]]:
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
        """Below the least labeled value, above the greatest, and the fullest gap between two."""
        edges = np.unique(values[self.labeled & ~np.isnan(values)])
        between = ~np.isnan(values) & ~np.isin(values, edges)
        places = np.searchsorted(edges, values)
        sizes = np.bincount(places[between], minlength=len(edges) + 1)
        for place in sorted({0, len(edges), int(sizes.argmax())}):
            kind, inner = between & (places == place), 0 < place < len(edges)
            if self.is_gap(values, kind, 3 * (len(edges) if inner else 1)):
                low, high = values[kind].min(), values[kind].max()
                yield (
                    f"{name} " + (f"from {low:g} to {high:g}" if low < high else f"= {low:g}"),
                    kind,
                )

    def _levels(self, name: str, values: pd.Series) -> Iterator[tuple[str, Array]]:
        try:
            codes, levels = pd.factorize(values)
        except TypeError:  # cells such as lists
            return
        sizes = np.bincount(codes + 1, minlength=len(levels) + 1)
        sizes[0] = sizes[codes[self.labeled] + 1] = 0
        kind = codes + 1 == sizes.argmax()
        if sizes.any() and self.is_unlikely(kind, ~kind, len(levels)):
            yield f"{name} = {levels.tolist()[sizes.argmax() - 1]!r}", kind
