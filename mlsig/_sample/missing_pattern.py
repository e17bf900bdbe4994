"""Which columns the unlabeled rows lack, when that may be more than the outcome."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array
from .._messages import Note, counted, listing

# Rows with rare gaps are dropped, up to these shares of all rows and of the incomplete ones.
_RARE, _RARE_AMONG_INCOMPLETE = 0.05, 0.1


@dataclass(frozen=True)
class MissingPattern:
    """The columns that count as unknown outside the labeled rows."""

    mapped: dict[Hashable, Hashable]  # those that another column stands in for
    learned: list[Hashable]  # the others
    rows: Array  # a mask of the rows that lack some of these, and nothing else
    notes: list[Note]
    present: dict[Hashable, float]  # for each learned column, the share of those rows that have it

    @classmethod
    def find(
        cls,
        gaps: Mapping[str, Array],
        reads: Mapping[str, list[Hashable]],
        absent: Mapping[Hashable, Array],
        mapped: dict[Hashable, Hashable],
        candidates: Iterable[Hashable],
    ) -> MissingPattern:
        """Choose among the `candidates` for learning.

        `gaps` has a mask for each factor, `reads` its columns, and `absent` a mask per column.
        A column that is learned is unknown in every unlabeled row, even those that have it. So
        where few rows lack one, it is better to lose those rows than the column.
        """
        none = np.zeros_like(next(iter(gaps.values())))

        def either(masks: Iterable[Array]) -> Array:
            return np.any([none, *masks], axis=0)

        lacks = {
            column: absent[column] & either(gaps[f] for f in reads if column in reads[f])
            for column in [*mapped, *candidates]
        }
        own = [column for column in lacks if column not in mapped and lacks[column].any()]
        limit = min(_RARE * len(none), _RARE_AMONG_INCOMPLETE * either(lacks.values()).sum())
        rare: list[Hashable] = []
        for column in sorted(own, key=lambda column: lacks[column].sum()):
            if either(lacks[c] for c in [*rare, column]).sum() <= limit:
                rare.append(column)
        learned = [column for column in own if column not in rare]

        # The log of a negative number is undefined, and not unobserved.
        unexplained = either(
            gap & ~either(absent[c] for c in reads.get(factor, []) if c in {*mapped, *learned})
            for factor, gap in gaps.items()
        )
        lost = either(lacks[column] for column in rare)
        text = (
            f"Dropped {counted(int(lost.sum()), 'row')} lacking {listing(rare)}. To use them, no "
            f"other unlabeled row could use its {listing(rare)}, which would cost more."
        )
        rows = either(gaps.values()) & ~unexplained & ~lost
        present = {c: float((rows & ~absent[c]).sum() / max(rows.sum(), 1)) for c in learned}
        return cls(mapped, learned, rows, [Note(text)] if rare else [], present)

    @property
    def columns(self) -> list[Hashable]:
        """All that are unknown."""
        return [*self.mapped, *self.learned]

    def touches(self, columns: Iterable[Hashable]) -> bool:
        """Whether any of these is unknown."""
        return not set(self.columns).isdisjoint(columns)
