"""Which columns the unlabeled rows lack, when that may be more than the outcome."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array
from .._messages import Note, counted, listing

# Rows that lack a rarely missing column are dropped, so long as they stay within both limits.
_MAX_DROPPED_SHARE = 0.05  # of all rows
_MAX_DROPPED_SHARE_OF_INCOMPLETE = 0.1


@dataclass(frozen=True)
class MissingPattern:
    """The data columns that count as unknown in every unlabeled row."""

    mapped: dict[Hashable, Hashable]  # for each column that has a given stand-in, that stand-in
    learned: list[Hashable]  # the unknown columns without one, which learners predict
    rows: Array  # a mask of the rows that lack some of these columns, and nothing else
    notes: list[Note]
    present: dict[Hashable, float]  # for each learned column, the share of those rows that have it

    @classmethod
    def find(
        cls,
        gaps: Mapping[str, Array],
        factor_columns: Mapping[str, list[Hashable]],
        absent: Mapping[Hashable, Array],
        mapped: dict[Hashable, Hashable],
        candidates: Iterable[Hashable],
    ) -> MissingPattern:
        """Decide which columns are learned, and which rows are unlabeled.

        A learned column counts as unknown in every unlabeled row, even in those that have it. So
        if few rows lack a column, it is better to lose those rows than the column.

        Parameters
        ----------
        gaps : dict of ndarray
            For each factor of the model, a mask of the rows in which it has no value.
        factor_columns : dict of list
            For each factor, the data columns that it reads.
        absent : dict of ndarray
            For each column in `mapped` or `candidates`, a mask of its missing values.
        mapped : dict
            For each column that has a given stand-in, the name of that stand-in.
        candidates : iterable
            The columns that may be learned.
        """
        no_rows = np.zeros_like(next(iter(gaps.values())))

        def union(masks: Iterable[Array]) -> Array:
            return np.any([no_rows, *masks], axis=0)

        # A missing value matters only where it leaves some factor without a value.
        lacks = {}
        for column in [*mapped, *candidates]:
            factors = [factor for factor, columns in factor_columns.items() if column in columns]
            lacks[column] = absent[column] & union(gaps[factor] for factor in factors)
        incomplete = [column for column in lacks if column not in mapped and lacks[column].any()]
        max_dropped = min(
            _MAX_DROPPED_SHARE * len(no_rows),
            _MAX_DROPPED_SHARE_OF_INCOMPLETE * union(lacks.values()).sum(),
        )
        rare: list[Hashable] = []
        for column in sorted(incomplete, key=lambda column: lacks[column].sum()):
            if union(lacks[c] for c in [*rare, column]).sum() <= max_dropped:
                rare.append(column)
        learned = [column for column in incomplete if column not in rare]

        # A row is not unlabeled if it has a gap that no unknown column explains. For example, the
        # log of a negative number is undefined, and not unobserved.
        unknown = {*mapped, *learned}
        unexplained = union(
            gap & ~union(absent[c] for c in factor_columns.get(factor, []) if c in unknown)
            for factor, gap in gaps.items()
        )
        dropped = union(lacks[column] for column in rare)
        text = (
            f"Dropped {counted(int(dropped.sum()), 'row')} lacking {listing(rare)}. To use them, "
            f"no other unlabeled row could use its {listing(rare)}, which would cost more."
        )
        rows = union(gaps.values()) & ~unexplained & ~dropped
        present = {c: float((rows & ~absent[c]).sum() / max(rows.sum(), 1)) for c in learned}
        return cls(mapped, learned, rows, [Note(text)] if rare else [], present)

    @property
    def columns(self) -> list[Hashable]:
        """All unknown columns: those with a given stand-in, and then the learned ones."""
        return [*self.mapped, *self.learned]

    def includes_any(self, columns: Iterable[Hashable]) -> bool:
        """Return whether any of the given columns is unknown."""
        return not set(self.columns).isdisjoint(columns)
