"""A table apart from its format."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count, groupby

from .cells import Cell, Digits, Number

Row = list[Cell]


@dataclass(frozen=True)
class Grid:
    """Rows in sections that rules divide. The first column holds their names."""

    sections: list[list[Row]]
    # l, c or r for each column. Numbers in c align on the point; d is c when typeset, and else r.
    align: str
    header: list[Row] = field(default_factory=list)
    groups: list[tuple[Cell, int]] = field(default_factory=list)  # above the header, with spans
    title: Cell = ""
    paired: bool = False  # whether the first section has two rows to a name
    starts: Sequence[int] = ()  # the columns before which a wide table is best cut

    @property
    def body(self) -> list[Row]:
        """All rows below the header."""
        return [row for section in self.sections for row in section]

    @property
    def blocks(self) -> list[list[Row]]:
        """The header and the sections that have rows. A rule follows each."""
        return [block for block in (self.header, *self.sections) if block]

    @property
    def pairs(self) -> int:
        """How many rows of the body come in pairs."""
        return len(self.sections[0]) if self.paired else 0

    def heading(self, part: int) -> Cell:
        """The title of one of the parts that it is set in."""
        return (self.title, " " * bool(self.title), "(continued)") if part else self.title

    def cells(self, j: int) -> Row:
        """A column with its header."""
        return [row[j] for row in (*self.header, *self.body)]

    def digits(self, j: int) -> list[Digits]:
        """The numbers of a column that align on the point."""
        found = (digits_of(row[j], self.align[j]) for row in self.body)
        return [digits for digits in found if digits]

    def longest(self, j: int) -> Digits | None:
        """The longest of each of their parts."""
        parts = [max(part, key=len) for part in zip(*self.digits(j), strict=True)]
        return Digits(*parts) if parts else None

    def spans(self) -> list[tuple[Cell, range]]:
        """Each group with its columns."""
        found, first = [], 0
        for label, span in self.groups:
            found.append((label, range(first, first + span)))
            first += span
        return found

    def group_row(self) -> Row:
        """Each column's group."""
        return [label for label, span in self.groups for _ in range(span)]

    def with_columns(self, chosen: Sequence[int]) -> Grid:
        """The names and some of the other columns, without the rows that these leave empty."""
        kept = [0, *chosen]
        owner = [i for i, (_, span) in enumerate(self.groups) for _ in range(span)]
        runs = groupby(owner[j] for j in kept) if owner else ()
        first, *others = ([[row[j] for j in kept] for row in rows] for rows in self.sections)
        if self.paired:
            first = [row for i, row in enumerate(first) if any(first[i - i % 2][1:])]
            others = [[row for row in rows if any(row[1:])] for rows in others]
        return replace(
            self,
            sections=[first, *others],
            align="".join(self.align[j] for j in kept),
            header=[[row[j] for j in kept] for row in self.header],
            groups=[(self.groups[i][0], len(list(run))) for i, run in runs],
        )

    def with_rows(self, chosen: range) -> Grid:
        """The header and some rows of the body."""
        places = count()
        kept = [[row for row in rows if next(places) in chosen] for rows in self.sections]
        return replace(self, sections=kept)


def digits_of(cell: Cell, align: str) -> Digits | None:
    """The parts of a cell that aligns on the point."""
    return cell.digits if isinstance(cell, Number) and align in "cd" else None
