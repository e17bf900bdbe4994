"""Fitting a grid to a page, for LaTeX and Word.

Widths are in ems, and are estimates that err on the wide side. Font sizes assume a letter or A4
page with one-inch margins, unless the width of the text is given.
"""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass, replace
from itertools import pairwise

from . import cells
from .cells import Cell, Latex, Number
from .grid import Grid, aligned_parts

PADDING, MIN_PADDING = 0.6, 0.2  # on each side of a column
TEXT_WIDTH = 6.5  # inches
_TEXT_WIDTH_EMS = {10: 47.0, 9: 50.5, 8: 53.3}  # TEXT_WIDTH in ems, by font size in points
_NARROW_TEXT_WIDTH = 42  # a text width that should not yet need a smaller font
_MAX_WORD_WIDTH = 6.0  # a longer word may break at its punctuation
_MAX_CELL_WIDTH = 9.5  # a longer cell wraps
_MIN_NAME_WIDTH = 8.5
_COMFORTABLE_NAME_WIDTH = 13.0  # a smaller font is better than less width than this for the names
_SUMMARY_NAME_WIDTH = 18.0  # half of a long exact name, as a summary prints it
_BREAK_POINTS = re.compile(r"(?<=[_,:=/])(?![\d_,:=/])|(?<=\w\w\.)(?=\D)|(?=[(\[])")
_FOUR_LETTERS = re.compile(r"(?s:.[\u0300-\u036f]*){1,4}")  # each with its combining accents

# These are the widths in Computer Modern, with a little to spare for wider fonts.
_CHARACTER_WIDTHS = {
    **dict.fromkeys("il.,:;!'|[]j", 0.3),
    **dict.fromkeys(" \u00a0f-", 0.35),
    **dict.fromkeys("()trI", 0.4),
    **dict.fromkeys("0123456789cesz", 0.5),
    "*": 0.45,
    **dict.fromkeys("w+=<>\u2212\u00d7&#", 0.8),
    **dict.fromkeys("m%", 0.88),
    **dict.fromkeys("MW@\u2014", 1.05),
}


def width(cell: Cell) -> float:
    """Return the width of a cell that is set on one line."""
    return sum(map(_character_width, _text_to_measure(cell)))


def split_word(word: str, max_width: float) -> list[str]:
    """Return the pieces between which a word may break.

    A word that fits stays whole. A longer one breaks at its punctuation, and a piece that is still
    too long breaks after every four characters.
    """
    if width(word) <= max_width:
        return [word]
    pieces: list[str] = []
    for piece in _BREAK_POINTS.split(word):
        pieces += [piece] if width(piece) <= max_width else _FOUR_LETTERS.findall(piece)
    return [piece for piece in pieces if piece]


def _character_width(character: str) -> float:
    if unicodedata.east_asian_width(character) in "WF":
        return 1
    return _CHARACTER_WIDTHS.get(character, 0.8 if character.isupper() else 0.57)


def _text_to_measure(cell: Cell) -> str:
    """Return plain text that is about as wide as the typeset cell."""

    def piece_text(piece: Cell) -> str:
        if isinstance(piece, Latex):  # a command prints about one letter, or its argument
            return re.sub(r"[${}^_]", "", re.sub(r"\\[A-Za-z]+ ?", "w", piece.source))
        text = "".join(run for run, _ in cells.as_runs(piece))
        if isinstance(piece, Number):  # the digits of an exponent are as small as stars
            return re.sub(r"e[-+]0*(\d+)", lambda match: f"\u00d7100{'*' * len(match[1])}i", text)
        return text

    return "".join(map(piece_text, cells.flatten(cell)))


def _min_width(cell: Cell) -> float:
    """Return the smallest width to which a cell can wrap without cutting an ordinary word."""
    if isinstance(cell, Number):
        return width(cell)
    words = _text_to_measure(cell).split(" ")
    widest = max(map(width, words))
    if not any(isinstance(piece, Latex) for piece in cells.flatten(cell)):
        widest_piece = max(width(piece) for word in words for piece in _BREAK_POINTS.split(word))
        widest = min(widest, max(_MAX_WORD_WIDTH, min(widest_piece, _MAX_CELL_WIDTH)))
    return 1.05 * widest


@dataclass(frozen=True)
class NumberWidths:
    """The largest width of each part of the numbers in a column. See `NumberParts`."""

    prefix: float
    integer: float
    fraction: float
    suffix: float  # includes the stars

    @classmethod
    def of(cls, grid: Grid, j: int) -> NumberWidths:
        """Measure the aligned numbers in column `j`."""
        longest = grid.longest_parts(j)
        if longest is None:
            return cls(0, 0, 0, 0)
        numbers = grid.aligned_numbers(j)
        # A "c" column stands beside stars, so it always gets space for a minus sign.
        default_prefix = "-" if grid.align[j] == "c" else ""
        prefix = max(width(Number(parts.prefix or default_prefix)) for parts in numbers)
        suffix = max(width(Number(parts.suffix + parts.stars)) for parts in numbers)
        return cls(prefix, width(longest.integer), width(longest.fraction), suffix)

    @property
    def shift(self) -> float:
        """The space added after the digits, which are centred unless an exponent follows them."""
        imbalance = self.suffix - self.prefix
        return imbalance if imbalance > 1 else 0

    def column_width(self, is_last: bool) -> float:
        """Return the width that the column needs for its numbers."""
        if is_last:
            overhang = self.suffix - self.shift
        else:  # stars may reach into the gap before the minus sign of the next column
            overhang = (self.prefix + self.suffix - self.shift) / 2
        return self.integer + self.fraction + self.shift + 2 * max(self.prefix, overhang)


@dataclass(frozen=True)
class Layout:
    """A grid with the widths of its columns.

    The width of the first column, which holds the names, is not fixed here. It depends on the width
    of the text in the document: see `name_width`.

    Attributes
    ----------
    grid : Grid
        The table.
    widths : list of float
        The width of each column. The first entry is the width of the longest name.
    min_name_width : float
        The smallest width that the column of names may get.
    number_widths : list of NumberWidths
        The measurements of each column's numbers.
    scale : float
        The width of the document's text divided by `TEXT_WIDTH`.
    """

    grid: Grid
    widths: list[float]
    min_name_width: float
    number_widths: list[NumberWidths]
    scale: float

    @classmethod
    def of(cls, grid: Grid, scale: float = 1) -> Layout:
        """Give each column what it needs, and wrap its text as little as a narrow page allows."""
        number_widths = [NumberWidths.of(grid, j) for j in range(len(grid.align))]
        minimums, maximums = _width_limits(grid, number_widths)
        text_width = scale * (_NARROW_TEXT_WIDTH if grid.paired else _TEXT_WIDTH_EMS[9])
        available = text_width - 2 * PADDING * (len(minimums) - 1)
        spare = available - sum(minimums[1:]) - min(maximums[0], _COMFORTABLE_NAME_WIDTH)
        # If the table is too wide, so that `spare` is negative, the names give up the difference.
        left_for_names = min(_COMFORTABLE_NAME_WIDTH, _COMFORTABLE_NAME_WIDTH + spare)
        min_name_width = min(maximums[0], max(minimums[0] + 1, _MIN_NAME_WIDTH, left_for_names))
        widths = [maximums[0], *_share_spare_width(minimums[1:], maximums[1:], spare)]
        return cls(
            grid, list(map(_round_up, widths)), _round_up(min_name_width), number_widths, scale
        )

    def table_width(self, name_width: float, padding: float) -> float:
        """Return the width of the table, given that of the names and the padding of each column."""
        return name_width + sum(self.widths[1:]) + 2 * padding * (len(self.widths) - 1)

    @property
    def natural_width(self) -> float:
        """The width of the table if no name wraps."""
        return self.table_width(self.widths[0], PADDING)

    @property
    def min_width(self) -> float:
        """The smallest text width that the table fits."""
        return self.table_width(self.min_name_width, MIN_PADDING)

    @property
    def preferred_name_width(self) -> float:
        """A width at which few names wrap. Any further space is better spent on padding."""
        limit = _COMFORTABLE_NAME_WIDTH if self.grid.paired else _SUMMARY_NAME_WIDTH
        return max(self.min_name_width, min(self.widths[0], limit))

    @property
    def comfortable_width(self) -> float:
        """The smallest text width that the table fits without crowding."""
        name_width = min(self.preferred_name_width, _COMFORTABLE_NAME_WIDTH)
        return self.table_width(max(self.min_name_width, name_width), MIN_PADDING)

    @property
    def tolerable_width(self) -> float:
        """The text width below which an 8-point font is better.

        A summary switches sooner than a regression table does, because its exact names are long.
        """
        return self.min_width if self.grid.paired else self.comfortable_width

    @property
    def font_size(self) -> int:
        """The font size of the table on the assumed page, in points."""
        if self.comfortable_width <= self.text_width(10):
            return 10
        if self.tolerable_width <= self.text_width(9):
            return 9
        return 8

    def text_width(self, font_size: int | None = None) -> float:
        """Return the width of the document's text at a font size, by default the table's own."""
        return self.scale * _TEXT_WIDTH_EMS[font_size or self.font_size]

    def name_width(self, text_width: float) -> float:
        """Return the width of the column of names, in a document with this text width."""
        if_tight = text_width - self.table_width(0, MIN_PADDING)
        if_padded = text_width - self.table_width(0, PADDING)
        return max(
            self.min_name_width,
            min(self.preferred_name_width, if_tight),
            min(self.widths[0], if_padded),
        )

    def height(self) -> int:
        """Return the approximate height of the table on the assumed page, in lines."""
        return sum(self._heights())

    def split_rows(self, max_lines: int) -> list[Layout]:
        """Split the rows into even parts of about `max_lines` at most, each with the header."""
        header_height, *heights = self._heights()
        n_parts = math.ceil(sum(heights) / max(max_lines - header_height, 2))
        cuts = [0]
        lines_used = 0
        for i, height in enumerate(heights):
            # A paired grid is cut only before a pair, so its footer stays with the last estimates.
            starts_pair = i < self.grid.n_paired_rows and i % 2 == 0
            may_cut = starts_pair or not self.grid.paired
            if may_cut and lines_used >= len(cuts) * sum(heights) / n_parts:
                cuts.append(i)
            lines_used += height
        row_ranges = (range(start, stop) for start, stop in pairwise([*cuts, len(heights)]))
        return [replace(self, grid=self.grid.with_rows(rows)) for rows in row_ranges]

    def _heights(self) -> list[int]:
        """Return the height of the header plus all rules, and then the height of each body row."""
        grid = self.grid
        n_header_rows = len(grid.header)
        widths = [self.name_width(self.text_width()), *self.widths[1:]]
        cell_heights = [list(map(count_lines, row, widths)) for row in (*grid.header, *grid.body)]
        for i in range(n_header_rows, n_header_rows + grid.n_paired_rows, 2):
            # All but the first line of a name run on beside the second row of its pair.
            cell_heights[i + 1][0] = cell_heights[i][0] - 1
            cell_heights[i][0] = 1
        row_heights = list(map(max, cell_heights))
        group_height = max(
            (count_lines(label, sum(widths[j] for j in span)) for label, span in grid.spans()),
            default=0,
        )
        rule_height = 1 + len(list(filter(None, (grid.groups, *grid.sections)))) // 2
        header_height = sum(row_heights[:n_header_rows]) + group_height + rule_height
        return [header_height, *row_heights[n_header_rows:]]


def count_lines(cell: Cell, max_width: float) -> int:
    """Estimate the number of lines that a cell takes when it wraps to `max_width`."""
    cell_width = width(cell)
    if cell_width <= max_width or isinstance(cell, Number):
        return 1
    return math.ceil(cell_width / max(max_width - 1.5, 3))


def _round_up(ems: float) -> float:
    """Round up to one decimal."""
    return math.ceil(10 * ems) / 10


def _width_limits(grid: Grid, number_widths: list[NumberWidths]) -> tuple[list[float], list[float]]:
    """Return the smallest width that each column needs, and the largest that it has a use for."""
    minimums, maximums = [], []
    for j, (align, numbers) in enumerate(zip(grid.align, number_widths, strict=True)):
        texts = [cell for cell in grid.column(j) if not aligned_parts(cell, align)]
        for_numbers = numbers.column_width(is_last=j == len(number_widths) - 1)
        if align == "d":
            for_numbers += 0.4  # no space for stars separates this column from the next
        minimums.append(max([for_numbers, *map(_min_width, texts)]))
        limit = _MAX_CELL_WIDTH if align in "cd" else math.inf
        maximums.append(max([minimums[j], *(min(1.05 * width(cell), limit) for cell in texts)]))
    for label, span in grid.spans():
        _widen_span(minimums, span, _min_width(label))
        _widen_span(maximums, span, min(1.05 * width(label), _MAX_CELL_WIDTH))
    return minimums, maximums


def _widen_span(widths: list[float], span: range, wanted: float) -> None:
    """Widen the columns in `span` equally and in place, until they add up to at least `wanted`."""
    increase = max(0, wanted - sum(widths[j] for j in span)) / len(span)
    for j in span:
        widths[j] += increase


def _share_spare_width(minimums: list[float], maximums: list[float], spare: float) -> list[float]:
    """Return widths within the limits that exceed the minimums by at most `spare` in total.

    The narrowest columns are served first: a cap on all widths is lowered until they fit.
    """
    cap = max(maximums, default=0)
    while True:
        widths = [max(low, min(high, cap)) for low, high in zip(minimums, maximums, strict=True)]
        if cap <= 0 or sum(widths) - sum(minimums) <= spare:
            return widths
        cap -= 0.1 if cap < 50 else cap / 2


def split_columns(grid: Grid, text_width: float = TEXT_WIDTH) -> list[Layout]:
    """Lay out a grid, and split its columns into several parts if no legible font fits it.

    The fewest parts that fit are used, and groups of columns stay together where they can.
    `text_width` is in inches.
    """
    unsplit = Layout.of(grid, text_width / TEXT_WIDTH)
    available = unsplit.text_width(8)
    if unsplit.min_width <= available or len(grid.align) < 3:
        return [unsplit]
    n_columns = len(grid.align) - 1  # without the names, which every part repeats
    group_starts = grid.starts or [span.start for _, span in grid.spans()]
    for n_parts in range(2, n_columns + 1):
        even_cuts = [1 + math.ceil(i * n_columns / n_parts) for i in range(n_parts + 1)]
        nearest_starts = [
            min(group_starts or [cut], key=lambda start: abs(start - cut))
            for cut in even_cuts[1:-1]
        ]
        for cuts in ([1, *nearest_starts, n_columns + 1], even_cuts):
            column_ranges = [range(start, stop) for start, stop in pairwise(cuts)]
            if all(column_ranges):
                layouts = [
                    Layout.of(grid.with_columns(columns), unsplit.scale)
                    for columns in column_ranges
                ]
                if all(layout.min_width <= available for layout in layouts):
                    return layouts
    return layouts  # nothing fits, and each part has a single column
