"""A grid as fixed-width text, Markdown and CSV."""

from __future__ import annotations

import csv
import io
import textwrap
import unicodedata
from collections.abc import Callable
from itertools import zip_longest

from . import cells
from .cells import Cell, Number
from .grid import Grid, Row, digits_of

WIDTH = 100
_GAP = 2
_LEAST = (16, 12)  # characters for the names, and for other text
_NAMES = 36


def natural_width(grid: Grid) -> int:
    """The characters that a row needs if nothing wraps."""
    return sum(_widths(grid, _texts(grid))) + sum(gaps_of(grid))


def gaps_of(grid: Grid) -> list[int]:
    """The spaces before each column; more where a second list of labels starts."""
    wider = [grid.align[j - 1 : j + 2] == "rlr" for j in range(1, len(grid.align))]
    return [0, *(_GAP + 3 * wide for wide in wider)]


def as_text(grid: Grid, width: int = 0) -> str:
    """Fixed-width text, stretched to `width`, and narrowed to 100 columns if its numbers allow.

    A name that is too long stays whole on a line of its own, so that it can be copied.
    """
    rows, gaps = _texts(grid), gaps_of(grid)
    widths = _narrowed(grid, rows, WIDTH - sum(gaps))
    for i in range(width - sum(widths) - sum(gaps) if len(gaps) > 1 else 0):
        gaps[1 + i % (len(gaps) - 1)] += 1
    total = sum(widths) + sum(gaps)

    def lines_of(texts: list[str], aligns: str, sizes: list[int], before: list[int]) -> list[str]:
        wrapped = (_wrapped(text, size) for text, size in zip(texts, sizes, strict=True))
        padded = (map(_pad, parts, aligns, sizes) for parts in zip_longest(*wrapped, fillvalue=""))
        return ["".join(" " * g + p for g, p in zip(before, one, strict=True)) for one in padded]

    lines = [*wrap(grid.title, max(total, 60)), "=" * total]
    if spans := [span for _, span in grid.spans()]:
        labels = [cells.as_text(label) for label, _ in grid.groups]
        sizes = [sum(widths[j] + gaps[j] for j in span) - gaps[span.start] for span in spans]
        rules = ["-" * size * bool(label) for label, size in zip(labels, sizes, strict=True)]
        for texts in (labels, rules):
            lines += lines_of(texts, "c" * len(spans), sizes, [gaps[span.start] for span in spans])
    blocks, remaining = grid.blocks, iter(rows)
    for block in blocks:
        for _, (name, *others) in zip(block, remaining, strict=False):
            if _length(name) > widths[0]:
                lines, name = [*lines, *_wrapped(name, total)], ""
            lines += lines_of([name, *others], grid.align, widths, gaps)
        lines.append(("=" if block is blocks[-1] else "-") * total)
    return "\n".join(text.rstrip() for text in lines)


def _texts(grid: Grid) -> list[list[str]]:
    """Each cell, with the numbers in centred columns padded to align on the point."""
    columns = []
    for j, align in enumerate(grid.align):
        parts = [digits_of(cell, align) if align == "c" else None for cell in grid.cells(j)]
        left, right = (max((len(d.sides[i]) for d in parts if d), default=0) for i in (0, 1))
        columns.append(
            [
                d.sides[0].rjust(left) + d.sides[1].ljust(right) if d else cells.as_text(cell)
                for cell, d in zip(grid.cells(j), parts, strict=True)
            ]
        )
    return list(map(list, zip(*columns, strict=True)))


def _widths(grid: Grid, rows: list[list[str]]) -> list[int]:
    widths = [max(map(_length, column)) for column in zip(*rows, strict=True)]
    for label, span in grid.spans():
        room = sum(widths[j] + _GAP for j in span) - _GAP
        for i in range(_length(cells.as_text(label)) - room):
            widths[span[i % len(span)]] += 1
    return widths


def _narrowed(grid: Grid, rows: list[list[str]], room: int) -> list[int]:
    """Take from the column that has most to give. Numbers never wrap."""
    widths, least = _widths(grid, rows), []
    for j, column in enumerate(zip(*rows, strict=True)):
        pairs = zip(column, grid.cells(j), strict=True)
        numbers = [len(text) for text, cell in pairs if isinstance(cell, Number)]
        words = [len(word) for text in column for word in text.split() if word.isalpha()]
        least.append(max([_LEAST[j > 0], *numbers, min(max(words, default=0), _LEAST[0])]))
    for label, span in grid.spans():
        word = max(map(len, cells.as_text(label).split()), default=0)
        least[span.start] = max(least[span.start], min(word, _LEAST[0]) * (len(span) == 1))
    for floors in ([_NAMES, *least[1:]], least):  # names keep some room until the rest has none
        for _ in range(sum(widths) - room):
            spare = [width - floor for width, floor in zip(widths, floors, strict=True)]
            widths[spare.index(max(spare))] -= max(spare) > 0
    if "d" in grid.align and 0 < sum(widths) - room < widths[0]:  # a summary has to fit
        widths[0] -= sum(widths) - room
    return widths


def _wrapped(text: str, width: int) -> list[str]:
    if _length(text) <= width:
        return [text]
    return wrap(text, width if _length(text) <= len(text) else width // 2)


def wrap(text: Cell, width: int, indent: str = "") -> list[str]:
    """Lines of prose. Stars stay with their level."""
    glued = cells.as_text(text).replace("* p<", "*\0p<")
    lines = textwrap.wrap(glued, width, subsequent_indent=indent, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def as_markdown(grid: Grid) -> str:
    """A pipe table. It has one header row, so groups and header rows are joined."""
    above = [grid.group_row()] * bool(grid.groups) + grid.header
    spelled = [_spell(row, cells.as_markdown) for row in above]
    head = [" ".join(filter(None, (row[j] for row in spelled))) for j in range(len(grid.align))]
    rows = [head, *(_spell(row, cells.as_markdown) for row in grid.body)]
    widths = [max(3, *(_length(row[j]) for row in rows)) for j in range(len(head))]
    lines = [list(map(_pad, row, grid.align, widths)) for row in rows]
    ends = {"l": ":{}-", "c": ":{}:", "r": "-{}:", "d": "-{}:"}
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


def _length(text: str) -> int:
    """The columns that a terminal gives to some text."""
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(unicodedata.combining(character) > 0 for character in text)


def _pad(text: str, align: str, width: int) -> str:
    spare = width - _length(text)
    left = {"l": 0, "c": spare // 2}.get(align, spare)
    return " " * left + text + " " * (spare - left)
