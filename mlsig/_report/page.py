"""Fitting a grid to a page, for LaTeX and Word. Widths are in ems, and estimated from above.

Sizes assume a letter or A4 page with one-inch margins, unless the width of the text is given.
"""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass, replace
from itertools import pairwise

from . import cells
from .cells import Cell, Latex, Number
from .grid import Grid, digits_of

PADDING, TIGHT = 0.6, 0.2  # on each side of a column: usually, and at least
TEXT_WIDTH = 6.5  # inches
_ROOM = {10: 47.0, 9: 50.5, 8: 53.3}  # that width, by the type's size in points
_NARROW = 42  # a text width that should not yet need smaller type
_WORD, _CELL = 6.0, 9.5  # longer words break at their joints, and longer cells wrap
_NAMES = (8.5, 13.0)  # the least width for names, and that below which smaller type is better
_EXACT = 18.0  # half of a long exact name
_JOINTS = re.compile(r"(?<=[_,:=/])(?![\d_,:=/])|(?<=\w\w\.)(?=\D)|(?=[(\[])")

# Computer Modern's, with a little to spare for wider fonts.
_WIDTHS = {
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
    """On one line."""
    return sum(map(_width, _printed(cell)))


def pieces(word: str, room: float) -> list[str]:
    """The parts between which a word may break: none, its punctuation, or if need be anywhere."""
    if width(word) <= room:
        return [word]
    chopped = ([p] if width(p) <= room else re.findall(".{1,4}", p) for p in _JOINTS.split(word))
    return [piece for some in chopped for piece in some if piece]


def _width(character: str) -> float:
    if unicodedata.east_asian_width(character) in "WF":
        return 1
    return _WIDTHS.get(character, 0.8 if character.isupper() else 0.57)


def _printed(cell: Cell) -> str:
    """Text about as wide as what is printed."""

    def one(part: Cell) -> str:
        if isinstance(part, Latex):  # a command prints about a letter, or its argument
            return re.sub(r"[${}^_]", "", re.sub(r"\\[A-Za-z]+ ?", "w", part.source))
        text = "".join(run for run, _ in cells.as_runs(part))
        if isinstance(part, Number):  # an exponent's digits are as small as stars
            return re.sub(r"e[-+]0*(\d+)", lambda e: f"\u00d7100{'*' * len(e[1])}i", text)
        return text

    return "".join(map(one, cells.atoms(cell)))


def _least(cell: Cell) -> float:
    """The width below which it cannot wrap, or would have to cut an ordinary word."""
    if isinstance(cell, Number):
        return width(cell)
    words = _printed(cell).split(" ")
    widest = max(map(width, words))
    if not any(isinstance(part, Latex) for part in cells.atoms(cell)):
        uncut = max(width(part) for word in words for part in _JOINTS.split(word))
        widest = min(widest, max(_WORD, min(uncut, _CELL)))
    return 1.05 * widest


@dataclass(frozen=True)
class Point:
    """The room that a column's numbers take on each side of their digits, and with them."""

    lead: float
    whole: float
    fraction: float
    tail: float

    @classmethod
    def of(cls, grid: Grid, j: int) -> Point:
        """Measure a column."""
        numbers, longest = grid.digits(j), grid.longest(j)
        if longest is None:
            return cls(0, 0, 0, 0)
        beside_stars = "-" * (grid.align[j] == "c")
        lead = max(width(Number(n.lead or beside_stars)) for n in numbers)
        tail = max(width(Number(n.tail + n.stars)) for n in numbers)
        return cls(lead, width(longest.whole), width(longest.fraction), tail)

    @property
    def shift(self) -> float:
        """Digits are centred, unless an exponent hangs far to their right."""
        return self.tail - self.lead if self.tail - self.lead > 1 else 0

    def room(self, is_last: bool) -> float:
        """Stars may reach into the gap before the next column's minus sign."""
        hang = self.tail - self.shift if is_last else (self.lead + self.tail - self.shift) / 2
        return self.whole + self.fraction + self.shift + 2 * max(self.lead, hang)


@dataclass(frozen=True)
class Layout:
    """A grid with the widths of its columns. That of the names depends on the room there is."""

    grid: Grid
    widths: list[float]  # the first is that of the longest name
    least: float  # for the names
    points: list[Point]
    scale: float  # the width of the text over the usual

    @classmethod
    def of(cls, grid: Grid, scale: float = 1) -> Layout:
        """Give each column what it needs, and wrap its text as little as a narrow page allows."""
        points = [Point.of(grid, j) for j in range(len(grid.align))]
        least, most = [], []
        for j, (align, point) in enumerate(zip(grid.align, points, strict=True)):
            texts = [cell for cell in grid.cells(j) if not digits_of(cell, align)]
            room = point.room(j == len(points) - 1) + 0.4 * (align == "d")  # it has no stars' room
            least.append(max([room, *map(_least, texts)]))
            limit = _CELL if align in "cd" else math.inf
            most.append(max([least[j], *(min(1.05 * width(cell), limit) for cell in texts)]))
        for label, span in grid.spans():
            for sizes, wanted in ((least, _least(label)), (most, min(1.05 * width(label), _CELL))):
                lacking = max(0, wanted - sum(sizes[j] for j in span)) / len(span)
                for j in span:
                    sizes[j] += lacking
        room = scale * (_NARROW if grid.paired else _ROOM[9]) - 2 * PADDING * (len(least) - 1)
        spare = room - sum(least[1:]) - min(most[0], _NAMES[1])
        names = min(most[0], max(least[0] + 1, _NAMES[0], min(_NAMES[1], _NAMES[1] + spare)))
        widths = [most[0], *_filled(least[1:], most[1:], spare)]
        return cls(
            grid,
            [math.ceil(10 * w) / 10 for w in widths],
            math.ceil(10 * names) / 10,
            points,
            scale,
        )

    def total(self, names: float, padding: float) -> float:
        """The width of the table."""
        return names + sum(self.widths[1:]) + 2 * padding * (len(self.widths) - 1)

    @property
    def natural(self) -> float:
        """Its width if no name wraps."""
        return self.total(self.widths[0], PADDING)

    @property
    def needed(self) -> float:
        """The narrowest text that it fits."""
        return self.total(self.least, TIGHT)

    @property
    def fair(self) -> float:
        """A width for the names at which few wrap, and beyond which padding matters more."""
        return max(self.least, min(self.widths[0], _NAMES[1] if self.grid.paired else _EXACT))

    @property
    def comfortable(self) -> float:
        """The narrowest text that it fits without crowding."""
        return self.total(max(self.least, min(self.fair, _NAMES[1])), TIGHT)

    @property
    def bearable(self) -> float:
        """The width below which 8-point type is better. Long exact names want it early."""
        return self.needed if self.grid.paired else self.comfortable

    @property
    def size(self) -> int:
        """The size of its type on the assumed page."""
        return (
            10 if self.comfortable <= self.room(10) else 9 if self.bearable <= self.room(9) else 8
        )

    def room(self, size: int | None = None) -> float:
        """The width of the text, in type of this size or of its own."""
        return self.scale * _ROOM[size or self.size]

    def names_in(self, room: float) -> float:
        """The width of the names in a text of this width."""
        tight, padded = (room - self.total(0, padding) for padding in (TIGHT, PADDING))
        return max(self.least, min(self.fair, tight), min(self.widths[0], padded))

    def lines(self) -> int:
        """About how many lines high it is on the assumed page."""
        return sum(self._heights())

    def pages(self, most: int) -> list[Layout]:
        """Its rows in even parts of about `most` lines at most, each with the header."""
        head, *heights = self._heights()
        parts = math.ceil(sum(heights) / max(most - head, 2))
        cuts, used = [0], 0
        for i, height in enumerate(heights):
            is_free = i % 2 == 0 if i < self.grid.pairs else not self.grid.paired
            if is_free and used >= len(cuts) * sum(heights) / parts:
                cuts.append(i)
            used += height
        chosen = (range(*ends) for ends in pairwise([*cuts, len(heights)]))
        return [replace(self, grid=self.grid.with_rows(rows)) for rows in chosen]

    def _heights(self) -> list[int]:
        """That of the header with all rules, and then that of each row."""
        grid, widths = self.grid, [self.names_in(self.room()), *self.widths[1:]]
        heights = [list(map(lines_of, row, widths)) for row in (*grid.header, *grid.body)]
        for i in range(len(grid.header), len(grid.header) + grid.pairs, 2):
            heights[i][0], heights[i + 1][0] = 1, heights[i][0] - 1
        above = (lines_of(label, sum(widths[j] for j in span)) for label, span in grid.spans())
        rules = 1 + len(list(filter(None, (grid.groups, *grid.sections)))) // 2
        rows, first = list(map(max, heights)), len(grid.header)
        return [sum(rows[:first]) + max(above, default=0) + rules, *rows[first:]]


def lines_of(cell: Cell, room: float) -> int:
    """The lines that text takes when it wraps."""
    size = width(cell)
    return 1 if size <= room or isinstance(cell, Number) else math.ceil(size / max(room - 1.5, 3))


def _filled(least: list[float], most: list[float], spare: float) -> list[float]:
    """Share out spare room, the narrowest columns first."""
    level = max(most, default=0)
    while True:
        widths = [max(low, min(high, level)) for low, high in zip(least, most, strict=True)]
        if level <= 0 or sum(widths) - sum(least) <= spare:
            return widths
        level -= 0.1 if level < 50 else level / 2


def panels(grid: Grid, text_width: float = TEXT_WIDTH) -> list[Layout]:
    """The grid, or if no legible type fits it, its columns in parts. Groups stay whole."""
    whole = Layout.of(grid, text_width / TEXT_WIDTH)
    if whole.needed <= whole.room(8) or len(grid.align) < 3:
        return [whole]
    count = len(grid.align) - 1
    starts = grid.starts or [span.start for _, span in grid.spans()]
    for parts in range(2, count + 1):
        even = [1 + math.ceil(i * count / parts) for i in range(parts + 1)]
        near = [min(starts or [cut], key=lambda start: abs(start - cut)) for cut in even[1:-1]]
        for cuts in ([1, *near, count + 1], even):
            chosen = [range(a, b) for a, b in pairwise(cuts)]
            if all(chosen):
                found = [Layout.of(grid.with_columns(own), whole.scale) for own in chosen]
                if all(layout.needed <= whole.room(8) for layout in found):
                    return found
    return found
