"""Rendering a grid as fixed-width text, Markdown and CSV."""

from __future__ import annotations

import csv
import io
import textwrap
import unicodedata
from collections.abc import Callable
from itertools import zip_longest

from . import cells
from .cells import Cell, Number, Symbol
from .grid import Grid, Row, aligned_parts

# All widths are in characters.
WIDTH = 100
_GAP = 2
_WIDE_GAP = 5
_MIN_NAME_WIDTH = 16
_MIN_TEXT_WIDTH = 12  # of the other columns
_PREFERRED_NAME_WIDTH = 36
_MAX_UNBROKEN_WORD = 16
_ASCII_SYMBOLS = {"\u00b2": "^2", "\u00b3": "^3", "\u00d7": "x"}


def natural_width(grid: Grid) -> int:
    """Return the number of characters that a row needs if nothing wraps."""
    return sum(_natural_widths(grid, _cell_texts(grid))) + sum(column_gaps(grid))


def column_gaps(grid: Grid) -> list[int]:
    """Return the number of spaces before each column.

    The gap is wider where a second list of labels and values starts, as in a summary's header.
    """
    gaps = [0]
    for j in range(1, len(grid.align)):
        starts_second_list = grid.align[j - 1 : j + 2] == "rlr"
        gaps.append(_WIDE_GAP if starts_second_list else _GAP)
    return gaps


def as_text(grid: Grid, width: int = 0) -> str:
    """Return fixed-width text, stretched to `width`, and at most 100 wide if its numbers allow.

    A name that is too long stays whole on a line of its own, so that it can be copied.
    """
    rows = _cell_texts(grid)
    gaps = column_gaps(grid)
    widths = _narrowed_widths(grid, rows, WIDTH - sum(gaps))
    if len(gaps) > 1:
        for i in range(width - sum(widths) - sum(gaps)):
            gaps[1 + i % (len(gaps) - 1)] += 1
    total_width = sum(widths) + sum(gaps)

    lines = [*wrap(grid.title, max(total_width, 60)), "=" * total_width]
    if grid.groups:
        lines += _group_lines(grid, widths, gaps)
    blocks = grid.blocks
    remaining_rows = iter(rows)
    for block in blocks:
        for _, (name, *values) in zip(block, remaining_rows, strict=False):
            if _display_width(name) > widths[0]:
                lines += _wrap_cell(name, total_width)
                name = ""
            lines += _row_lines([name, *values], grid.align, widths, gaps)
        rule = "=" if block is blocks[-1] else "-"
        lines.append(rule * total_width)
    return "\n".join(line.rstrip() for line in lines)


def _group_lines(grid: Grid, widths: list[int], gaps: list[int]) -> list[str]:
    """Return the lines of the group headings, and of the rules under them."""
    spans = [span for _, span in grid.spans()]
    labels = [_printable(label) for label, _ in grid.groups]
    span_widths = [sum(widths[j] + gaps[j] for j in span) - gaps[span.start] for span in spans]
    span_gaps = [gaps[span.start] for span in spans]
    rules = ["-" * width if label else "" for label, width in zip(labels, span_widths, strict=True)]
    align = "c" * len(spans)
    return [
        *_row_lines(labels, align, span_widths, span_gaps),
        *_row_lines(rules, align, span_widths, span_gaps),
    ]


def _row_lines(texts: list[str], align: str, widths: list[int], gaps: list[int]) -> list[str]:
    """Return the lines of one row. There are several if a cell wraps."""
    wrapped = (_wrap_cell(text, width) for text, width in zip(texts, widths, strict=True))
    lines = []
    for pieces in zip_longest(*wrapped, fillvalue=""):
        padded = map(_pad, pieces, align, widths)
        lines.append("".join(" " * gap + text for gap, text in zip(gaps, padded, strict=True)))
    return lines


def _cell_texts(grid: Grid) -> list[list[str]]:
    """Return the text of each cell by row, with numbers in "c" columns padded to align."""
    columns = []
    for j, align in enumerate(grid.align):
        column = grid.column(j)
        numbers = [aligned_parts(cell, align) if align == "c" else None for cell in column]
        left_width = max((len(parts.sides[0]) for parts in numbers if parts), default=0)
        right_width = max((len(parts.sides[1]) for parts in numbers if parts), default=0)
        texts = []
        for cell, parts in zip(column, numbers, strict=True):
            if parts:
                left, right = parts.sides
                texts.append(left.rjust(left_width) + right.ljust(right_width))
            else:
                texts.append(_printable(cell))
        columns.append(texts)
    return list(map(list, zip(*columns, strict=True)))


def _natural_widths(grid: Grid, rows: list[list[str]]) -> list[int]:
    """Return the column widths at which no cell and no group heading wraps."""
    widths = [max(map(_display_width, column)) for column in zip(*rows, strict=True)]
    for label, span in grid.spans():
        span_width = sum(widths[j] + _GAP for j in span) - _GAP
        for i in range(_display_width(_printable(label)) - span_width):
            widths[span[i % len(span)]] += 1
    return widths


def _minimum_widths(grid: Grid, rows: list[list[str]]) -> list[int]:
    """Return the column widths that keep every number and every ordinary word on one line."""
    minimums = []
    for j, column in enumerate(zip(*rows, strict=True)):
        pairs = zip(column, grid.column(j), strict=True)
        number_widths = [len(text) for text, cell in pairs if isinstance(cell, Number)]
        word_widths = [len(word) for text in column for word in text.split() if word.isalpha()]
        longest_word = min(max(word_widths, default=0), _MAX_UNBROKEN_WORD)
        floor = _MIN_NAME_WIDTH if j == 0 else _MIN_TEXT_WIDTH
        minimums.append(max([floor, *number_widths, longest_word]))
    for label, span in grid.spans():
        if len(span) == 1:
            longest_word = max(map(len, _printable(label).split()), default=0)
            minimums[span.start] = max(minimums[span.start], min(longest_word, _MAX_UNBROKEN_WORD))
    return minimums


def _narrowed_widths(grid: Grid, rows: list[list[str]], available: int) -> list[int]:
    """Return column widths whose sum is at most `available`, if no number has to wrap for that.

    One character at a time is taken from the column that is furthest above its minimum.
    """
    widths = _natural_widths(grid, rows)
    minimums = _minimum_widths(grid, rows)
    # The names keep their preferred width until the other columns have nothing left to give.
    for floors in ([_PREFERRED_NAME_WIDTH, *minimums[1:]], minimums):
        for _ in range(sum(widths) - available):
            slack = [width - floor for width, floor in zip(widths, floors, strict=True)]
            if max(slack) > 0:
                widths[slack.index(max(slack))] -= 1
    # A summary, which has "d" columns, must fit even if its names go below their minimum.
    excess = sum(widths) - available
    if "d" in grid.align and 0 < excess < widths[0]:
        widths[0] -= excess
    return widths


def _wrap_cell(text: str, width: int) -> list[str]:
    """Wrap the text of a cell to `width` terminal columns."""
    if _display_width(text) <= width:
        return [text]
    has_wide_characters = _display_width(text) > len(text)
    return wrap(text, width // 2 if has_wide_characters else width)


def wrap(text: Cell, width: int, indent: str = "") -> list[str]:
    """Wrap prose into lines, keeping significance stars on the same line as their level."""
    # textwrap does not break at a null character, so one stands in for the space.
    protected = _printable(text).replace("* p<", "*\0p<")
    lines = textwrap.wrap(protected, width, subsequent_indent=indent, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def as_markdown(grid: Grid) -> str:
    """Return a pipe table. It can have only one header row, so all headings are joined."""
    headings = [_format_row(row, cells.as_markdown) for row in grid.header_with_groups()]
    header = [" ".join(filter(None, (row[j] for row in headings))) for j in range(len(grid.align))]
    rows = [header, *(_format_row(row, cells.as_markdown) for row in grid.body)]
    widths = [max(3, *(_display_width(row[j]) for row in rows)) for j in range(len(header))]
    lines = [list(map(_pad, row, grid.align, widths)) for row in rows]
    templates = {"l": ":{}-", "c": ":{}:", "r": "-{}:", "d": "-{}:"}
    delimiters = [
        templates[align].format("-" * (width - 2))
        for align, width in zip(grid.align, widths, strict=True)
    ]
    lines.insert(1, delimiters)
    title = f"**{cells.as_markdown(grid.title).strip()}**\n\n" if grid.title else ""
    return title + "\n".join(f"| {' | '.join(line)} |" for line in lines)


def as_csv(grid: Grid) -> str:
    """Return the title, the headings and the body as comma-separated values."""
    title_rows = [[grid.title]] if grid.title else []
    return csv_rows([*title_rows, *grid.header_with_groups(), *grid.body])


def csv_rows(rows: list[Row]) -> str:
    """Return rows of cells as comma-separated values."""
    buffer = io.StringIO()
    # Every cell is quoted, because in some locales a semicolon would start a new cell.
    writer = csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerows(_format_row(row, cells.as_spreadsheet) for row in rows)
    return buffer.getvalue()


def _printable(cell: Cell) -> str:
    """Return a cell as text, with our own symbols in ASCII, which every code page can print."""
    texts = []
    for piece in cells.flatten(cell):
        text = cells.as_text(piece)
        texts.append(_ASCII_SYMBOLS.get(text, text) if isinstance(piece, Symbol) else text)
    return "".join(texts)


def _format_row(row: Row, format_cell: Callable[[Cell], str]) -> list[str]:
    return [format_cell(cell) for cell in row]


def _display_width(text: str) -> int:
    """Return the number of columns that the text takes in a terminal."""
    if text.isascii():
        return len(text)
    n_wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    n_combining = sum(unicodedata.combining(character) > 0 for character in text)
    return len(text) + n_wide - n_combining


def _pad(text: str, align: str, width: int) -> str:
    spare = width - _display_width(text)
    left = {"l": 0, "c": spare // 2}.get(align, spare)
    return " " * left + text + " " * (spare - left)
