"""Grids on a sheet of an Excel workbook, through openpyxl."""

from __future__ import annotations

import io
import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

from .._messages import optional
from . import cells
from .cells import Cell, Digits, Number
from .grid import Grid, digits_of

_ALIGN = {"l": "left", "c": "center", "d": "center", "r": "right"}
_WIDEST = (48, 24)  # characters for the names, and for other columns; longer text wraps
_LINE = 15  # points
_RAISED = {"sup": str.maketrans("23", "\u00b2\u00b3"), "sub": str.maketrans("e", "\u2091")}


def workbook(grids: Sequence[Grid], notes: Sequence[Cell]) -> bytes:
    """An .xlsx file. A bare number is a number, and all else is text that is never calculated."""
    book = optional("openpyxl", "Excel files", "openpyxl").Workbook()
    book.properties.creator = None
    sheet = book.active
    sheet.title, sheet.sheet_view.showGridLines = "Results", False
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    widths = []
    for j in range(max((len(grid.align) for grid in grids), default=1)):
        texts = [_text(cell) for grid in grids if j < len(grid.align) for cell in grid.cells(j)]
        widths.append(min(max([10, *map(len, texts)]) + 3, _WIDEST[j > 0]))
        sheet.column_dimensions[sheet.cell(1, j + 1).column_letter].width = widths[j]
    row = 1
    for grid in grids:
        row = _grid(sheet, grid, row, widths) + (grid is not grids[-1])
    for i, note in enumerate(notes):
        _across(sheet, row + i, range(len(widths)), note, "l", widths)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _grid(sheet: Any, grid: Grid, row: int, widths: list[int]) -> int:
    """Write from this row on, and return the next."""
    from openpyxl.styles import Border, Font, Side

    def rule(at: int, columns: range, side: str, style: str) -> None:
        for j in columns:
            sheet.cell(at, j + 1).border += Border(**{side: Side(style)})

    everything = range(len(grid.align))
    if grid.title:
        _across(sheet, row, range(len(widths)), grid.title, "l", widths).font = Font(
            "Calibri", 11, True
        )
        row += 1
    first = row
    for label, span in grid.spans():
        _across(sheet, row, span, label, "c", widths)
        rule(row, span if label else range(0), "bottom", "thin")
    row += bool(grid.groups)
    blocks = grid.blocks
    sides = [_union(grid.digits(j)) for j in everything]
    for block in blocks:
        for i, values in enumerate(block):
            # A name that wraps shares its two rows, or the second would drift from the first.
            name = block[i - i % 2][0] if grid.paired and block is grid.sections[0] else ""
            shared = _lines(name, widths[0]) > 1
            for j, (cell, align) in enumerate(zip(values, grid.align, strict=True)):
                _write(sheet.cell(row, j + 1), cell, align, sides[j])
                _make_room(sheet, row, 1 if shared and not j else _lines(cell, widths[j]))
            if shared and i % 2:
                sheet.merge_cells(None, row - 1, 1, row, 1)
                _make_room(sheet, row, _lines(name, widths[0]) - 1)
            row += 1
        if grid.paired and block is grid.header:
            sheet.print_title_rows = f"{first}:{row - 1}"
        rule(row - 1, everything, "bottom", "medium" if block is blocks[-1] else "thin")
    rule(first, everything, "top", "medium")
    return row


def _across(sheet: Any, row: int, span: range, cell: Cell, align: str, widths: list[int]) -> Any:
    target = sheet.cell(row, span.start + 1)
    _write(target, cell, align, _union([]))
    if len(span) > 1:
        sheet.merge_cells(None, row, span.start + 1, row, span.stop)
    _make_room(sheet, row, _lines(cell, sum(widths[j] for j in span)))
    return target


def _lines(cell: Cell, width: int) -> int:
    return len(textwrap.wrap(_text(cell), width - 2))


def _make_room(sheet: Any, row: int, lines: int) -> None:
    """Excel does not fit the height of a merged cell to its text, and other readers of none."""
    height = sheet.row_dimensions[row].height or _LINE
    sheet.row_dimensions[row].height = min(409, max(height, _LINE * lines))


def _write(target: Any, cell: Cell, align: str, sides: tuple[Counter[str], ...]) -> None:
    from openpyxl.styles import Alignment

    form = "@"
    if (number := cells.bare_number(cell)) is not None:
        text = cells.as_text(cell)
        target.value = float(number.rstrip("%")) / (100 if "%" in text else 1)
        decimals = len(number.partition(".")[2].partition("e")[0].rstrip("%"))
        form = "#,##" * ("," in text) + "0" + f".{'0' * decimals}" * bool(decimals)
        form += "E+00" * ("e" in text) + "%" * ("%" in text)
    elif text := _text(cell):
        target.value = text
        target.data_type, target.quotePrefix = "s", True  # also once the user edits the cell
    if digits := digits_of(cell, align):
        # In a format, _x is a blank as wide as x. With the same blanks, centred cells align.
        missing = (every - own for every, own in zip(sides, _union([digits]), strict=True))
        before, after = ("".join(f"_{c}" for c in own.elements()) for own in missing)
        # With one section, Excel would put the minus sign before the blanks.
        form = f"{before}{form}{after}" + f";{before}-{form}{after}" * (number is not None)
    target.number_format = form
    target.alignment = Alignment(
        _ALIGN[align], "top", wrap_text=not isinstance(cell, Number), indent=int(align == "r")
    )


def _union(numbers: Sequence[Digits]) -> tuple[Counter[str], ...]:
    """The characters that any of these has before the point and from it on, with digits as 0."""
    sides: tuple[Counter[str], ...] = (Counter(), Counter())
    for digits in numbers:
        for side, text in zip(sides, digits.sides, strict=True):
            side |= Counter("0" if character.isdigit() else character for character in text)
    return sides


def _text(cell: Cell) -> str:
    def one(part: Cell) -> str:
        if isinstance(part, Number) or cells.as_text(part).startswith("^"):
            return cells.as_text(part)
        return "".join(run.translate(_RAISED.get(style, {})) for run, style in cells.as_runs(part))

    return "".join(map(one, cells.atoms(cell)))
