"""The contents and structure of a table, independent of any output format."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count, groupby

from .cells import Cell, Number, NumberParts

Row = list[Cell]


@dataclass(frozen=True)
class Grid:
    """A table whose rows are in sections. The first column holds the names of the rows.

    Attributes
    ----------
    sections : list of list of Row
        The body of the table. Horizontal rules divide the sections.
    align : str
        A letter for each column: "l" (left), "r" (right), "c" (centred, with numbers aligned on
        the decimal point), or "d" (like "c" in typeset formats, and like "r" in plain text).
    header : list of Row
        The rows of column headings.
    groups : list of (Cell, int)
        The headings above `header`, each with the number of columns that it spans.
    title : Cell
        The title or caption.
    paired : bool
        Whether the first section has two rows for each name, such as an estimate and its standard
        error.
    starts : sequence of int
        The columns before which a table that is too wide is best split.
    """

    sections: list[list[Row]]
    align: str
    header: list[Row] = field(default_factory=list)
    groups: list[tuple[Cell, int]] = field(default_factory=list)
    title: Cell = ""
    paired: bool = False
    starts: Sequence[int] = ()

    @property
    def body(self) -> list[Row]:
        """All rows below the header."""
        return [row for section in self.sections for row in section]

    @property
    def blocks(self) -> list[list[Row]]:
        """The header and the sections, without any that are empty. A rule follows each block."""
        return [block for block in (self.header, *self.sections) if block]

    @property
    def n_paired_rows(self) -> int:
        """The number of rows at the top of the body that come in pairs."""
        return len(self.sections[0]) if self.paired else 0

    def part_title(self, part_index: int) -> Cell:
        """Return the title for one part of a split table. Later parts say "(continued)"."""
        if part_index == 0:
            return self.title
        return (self.title, " " if self.title else "", "(continued)")

    def column(self, j: int) -> Row:
        """Return the cells of column `j`, including those in the header."""
        return [row[j] for row in (*self.header, *self.body)]

    def aligned_numbers(self, j: int) -> list[NumberParts]:
        """Return the numbers in column `j` that are aligned on the decimal point."""
        candidates = (aligned_parts(row[j], self.align[j]) for row in self.body)
        return [parts for parts in candidates if parts]

    def longest_parts(self, j: int) -> NumberParts | None:
        """Return the longest prefix, integer and so on among the aligned numbers of column `j`."""
        longest = [max(texts, key=len) for texts in zip(*self.aligned_numbers(j), strict=True)]
        return NumberParts(*longest) if longest else None

    def spans(self) -> list[tuple[Cell, range]]:
        """Return the heading of each group with the range of columns that it spans."""
        spans = []
        start = 0
        for label, n_columns in self.groups:
            spans.append((label, range(start, start + n_columns)))
            start += n_columns
        return spans

    def group_row(self) -> Row:
        """Return a row that repeats each group's heading in all of its columns."""
        return [label for label, n_columns in self.groups for _ in range(n_columns)]

    def header_with_groups(self) -> list[Row]:
        """Return the header, preceded by the row of group headings if there are groups."""
        return [self.group_row(), *self.header] if self.groups else [*self.header]

    def with_columns(self, chosen: Sequence[int]) -> Grid:
        """Return a grid with only the names and the chosen columns.

        A paired grid also loses the rows that are empty in these columns.
        """
        kept = [0, *chosen]
        groups = []
        if group_of := [i for i, (_, size) in enumerate(self.groups) for _ in range(size)]:
            runs = groupby(group_of[j] for j in kept)
            groups = [(self.groups[i][0], len(list(run))) for i, run in runs]
        first, *others = ([[row[j] for j in kept] for row in rows] for rows in self.sections)
        if self.paired:
            # Both rows of a pair stay if the upper one has a value.
            first = [row for i, row in enumerate(first) if any(first[i - i % 2][1:])]
            others = [[row for row in rows if any(row[1:])] for rows in others]
        return replace(
            self,
            sections=[first, *others],
            align="".join(self.align[j] for j in kept),
            header=[[row[j] for j in kept] for row in self.header],
            groups=groups,
        )

    def with_rows(self, chosen: range) -> Grid:
        """Return a grid with the header and only the rows at these positions of the body."""
        positions = count()
        kept = [[row for row in rows if next(positions) in chosen] for rows in self.sections]
        return replace(self, sections=kept)


def aligned_parts(cell: Cell, align: str) -> NumberParts | None:
    """Return the parts of a cell if it is a number to align on the decimal point, or else None."""
    return cell.parts if isinstance(cell, Number) and align in "cd" else None
