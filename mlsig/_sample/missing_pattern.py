"""Which columns the unlabeled rows lack, when that may be more than the outcome."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array
from .._messages import Note, counted, listing
from ..exceptions import DataWarning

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
    ignored: dict[Hashable, Array]  # for each unknown column, a mask of those rows that have it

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
        ignored = {column: rows & ~absent[column] for column in [*mapped, *learned]}
        present = {c: float(ignored[c].sum() / max(rows.sum(), 1)) for c in learned}
        return cls(mapped, learned, rows, [Note(text)] if rare else [], present, ignored)

    def ignored_value_notes(self, n_labeled: int) -> list[Note]:
        """Say how many unlabeled rows have some true values, which the fit cannot use.

        It is a warning if two variables with stand-ins were mostly coded on different rows. Gaps
        in learned columns are seldom of the user's choosing.
        """
        ignored = {column: rows for column, rows in self.ignored.items() if rows.any()}
        if not ignored:
            return []
        n_partly = int(np.any(list(ignored.values()), axis=0).sum())
        counts = [f"{column} in {int(rows.sum()):,}" for column, rows in ignored.items()]
        text = (
            f"A row is labeled only if it has all of {listing(self.columns)}, as {n_labeled:,} do. "
            f"The true values in {counted(n_partly, 'partly labeled row')} were ignored "
            f"({listing(counts)}), and those rows count as unlabeled."
        )
        coded = {column: rows for column, rows in ignored.items() if column in self.mapped}
        if complete := [column for column, rows in coded.items() if (rows == self.rows).all()]:
            text += f" Leave {listing(complete)} out of predictions: no unlabeled row lacks it."
            return [Note(text, DataWarning if len(self.mapped) > 1 else None)]
        if len(self.mapped) < 2 or np.any(list(coded.values()), axis=0).sum() <= n_labeled:
            return [Note(text)]
        return [Note(f"{text} Code the other variables in those rows too.", DataWarning)]

    @property
    def columns(self) -> list[Hashable]:
        """All unknown columns: those with a given stand-in, and then the learned ones."""
        return [*self.mapped, *self.learned]

    def includes_any(self, columns: Iterable[Hashable]) -> bool:
        """Return whether any of the given columns is unknown."""
        return not set(self.columns).isdisjoint(columns)
