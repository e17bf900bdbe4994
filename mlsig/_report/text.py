"""A table apart from its format, and its text, Markdown and CSV forms."""

from __future__ import annotations

import csv
import io
import textwrap
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field

from . import cells
from .cells import Cell

WIDTH = 100
_GAP = 2

Row = list[Cell]


@dataclass(frozen=True)
class Grid:
    """Rows in sections that rules divide."""

    sections: list[list[Row]]
    align: str  # l, c or r for each column
    header: list[Row] = field(default_factory=list)
    groups: list[tuple[Cell, int]] = field(default_factory=list)  # above the header, with spans
    title: Cell = ""

    @property
    def body(self) -> list[Row]:
        """All rows below the header."""
        return [row for section in self.sections for row in section]

    def group_row(self) -> Row:
        """Each column's group."""
        return [label for label, span in self.groups for _ in range(span)]

    def widths(self) -> list[int]:
        """The characters that each column needs as text."""
        rows = [*self.header, *self.body]
        widths = [
            max(_needed(cells.as_text(row[j]), how) for row in rows)
            for j, how in enumerate(self.align)
        ]
        first = 0
        for label, span in self.groups:
            lacking = _length(cells.as_text(label)) - _joined(widths[first : first + span])
            for i in range(lacking):
                widths[first + i % span] += 1
            first += span
        return widths

    @property
    def width(self) -> int:
        """The characters that a row needs as text."""
        return sum(self.widths()) + sum(self.gaps())

    def gaps(self) -> list[int]:
        """The spaces before each column; more where a second list of labels starts."""
        wider = [self.align[j - 1 : j + 2] == "rlr" for j in range(1, len(self.align))]
        return [0, *(_GAP + 3 * wide for wide in wider)]


def as_text(grid: Grid, width: int = 0) -> str:
    """Fixed-width text, stretched to `width`."""
    widths, gaps = grid.widths(), grid.gaps()
    for i in range(width - grid.width if len(gaps) > 1 else 0):
        gaps[1 + i % (len(gaps) - 1)] += 1
    total = sum(widths) + sum(gaps)

    def line(row: Row) -> str:
        parts = zip(row, grid.align, widths, gaps, strict=True)
        return "".join(" " * gap + _pad(cells.as_text(c), how, w) for c, how, w, gap in parts)

    lines = [*wrap(grid.title, max(total, 60)), "=" * total]
    if grid.groups:
        first, labels, rules = 0, "", ""
        for label, span in grid.groups:
            size = sum(widths[first : first + span]) + sum(gaps[first + 1 : first + span])
            labels += " " * gaps[first] + _pad(cells.as_text(label), "c", size)
            rules += " " * gaps[first] + ("-" if label else " ") * size
            first += span
        lines += [labels, rules]
    blocks = [block for block in (grid.header, *grid.sections) if block]
    for block in blocks:
        lines += [*map(line, block), ("=" if block is blocks[-1] else "-") * total]
    return "\n".join(text.rstrip() for text in lines)


def wrap(text: Cell, width: int, indent: str = "") -> list[str]:
    """Lines of prose."""
    return textwrap.wrap(
        cells.as_text(text), width, subsequent_indent=indent, break_on_hyphens=False
    )


def as_markdown(grid: Grid) -> str:
    """A pipe table. It has one header row, so groups and header rows are joined."""
    above = [grid.group_row()] * bool(grid.groups) + grid.header
    spelled = [_spell(row, cells.as_markdown) for row in above]
    head = [" ".join(filter(None, (row[j] for row in spelled))) for j in range(len(grid.align))]
    rows = [head, *(_spell(row, cells.as_markdown) for row in grid.body)]
    widths = [max(3, *(_length(row[j]) for row in rows)) for j in range(len(head))]
    lines = [[_pad(*part) for part in zip(row, grid.align, widths, strict=True)] for row in rows]
    ends = {"l": ":{}-", "c": ":{}:", "r": "-{}:"}
    lines.insert(
        1, [ends[a].format("-" * (w - 2)) for a, w in zip(grid.align, widths, strict=True)]
    )
    title = f"**{cells.as_markdown(grid.title).strip()}**\n\n" if grid.title else ""
    return title + "\n".join(f"| {' | '.join(line)} |" for line in lines)


def as_csv(grid: Grid) -> str:
    """Comma-separated values."""
    above = [[grid.title]] * bool(grid.title) + [grid.group_row()] * bool(grid.groups)
    return csv_rows([*above, *grid.header, *grid.body])


def csv_rows(rows: list[Row]) -> str:
    """Rows of cells as CSV. All are quoted, or a semicolon would start a cell in some locales."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerows(_spell(row, cells.as_spreadsheet) for row in rows)
    return buffer.getvalue()


def _spell(row: Row, spell: Callable[[Cell], str]) -> list[str]:
    return [spell(cell) for cell in row]


def _joined(widths: list[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _length(text: str) -> int:
    """The columns that a terminal gives to some text."""
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(unicodedata.combining(character) > 0 for character in text)


def _needed(text: str, align: str) -> int:
    hanging = len(text) - len(text.rstrip("*")) if align == "c" else 0
    return _length(text) + hanging


def _pad(text: str, align: str, width: int) -> str:
    spare = width - _length(text)
    left = {"l": 0, "c": spare // 2, "r": spare}[align]
    if align == "c":  # signs and stars hang, so that digits line up
        sign = text.startswith("-")
        left = min(spare, max(0, (width - _length(text.rstrip("*")) + sign) // 2 - sign))
    return " " * left + text + " " * (spare - left)
