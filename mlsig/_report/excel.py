"""Writing grids to one sheet of an Excel workbook, through openpyxl.

Rows of the sheet are numbered from 1, as in openpyxl. Columns are numbered from 0, as in a grid.
"""

from __future__ import annotations

import io
import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

from .._messages import optional
from . import cells
from .cells import Cell, Number, NumberParts
from .grid import Grid, aligned_parts

_ALIGN = {"l": "left", "c": "center", "d": "center", "r": "right"}
_MAX_NAME_WIDTH, _MAX_COLUMN_WIDTH = 48, 24  # characters; longer text wraps
_LINE_HEIGHT, _MAX_ROW_HEIGHT = 15, 409  # points
_UNICODE_SCRIPTS = {"sup": str.maketrans("23", "\u00b2\u00b3"), "sub": str.maketrans("e", "\u2091")}
# Spreadsheets read _x2010_ as the character U+2010, and LibreOffice also reads shorter codes.
_INSIDE_CHARACTER_CODE = re.compile(r"(?<=_)(?=x[0-9a-f]{1,4}_)", re.IGNORECASE)

# How often each character occurs before the decimal point, and how often from the point on.
_SideCounts = tuple[Counter[str], Counter[str]]


def workbook(grids: Sequence[Grid], notes: Sequence[Cell]) -> bytes:
    """Return the contents of an .xlsx file.

    A number without brackets or stars is stored as a number. Everything else is stored as text,
    which Excel never evaluates.
    """
    book = optional("openpyxl", "Excel files", "openpyxl").Workbook()
    book.properties.creator = None
    sheet = book.active
    sheet.title = "Results"
    sheet.sheet_view.showGridLines = False
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup.fitToHeight = 0
    widths = []
    for j in range(max((len(grid.align) for grid in grids), default=1)):
        texts = [_text(cell) for grid in grids if j < len(grid.align) for cell in grid.column(j)]
        max_width = _MAX_NAME_WIDTH if j == 0 else _MAX_COLUMN_WIDTH
        widths.append(min(max([10, *map(len, texts)]) + 3, max_width))
        sheet.column_dimensions[sheet.cell(1, j + 1).column_letter].width = widths[j]
    row = 1
    for grid in grids:
        row = _write_grid(sheet, grid, row, widths)
        if grid is not grids[-1]:
            row += 1
    for i, note in enumerate(notes):
        _write_merged(sheet, row + i, range(len(widths)), note, "l", widths)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _write_grid(sheet: Any, grid: Grid, row: int, widths: list[int]) -> int:
    """Write a grid from `row` on, and return the first row below it."""
    from openpyxl.styles import Border, Font, Side

    def add_rule(ruled_row: int, columns: range, side: str, style: str) -> None:
        for j in columns:
            sheet.cell(ruled_row, j + 1).border += Border(**{side: Side(style)})

    all_columns = range(len(grid.align))
    if grid.title:
        title_cell = _write_merged(sheet, row, range(len(widths)), grid.title, "l", widths)
        title_cell.font = Font("Calibri", 11, True)
        row += 1
    top_row = row
    if grid.groups:
        for label, span in grid.spans():
            _write_merged(sheet, row, span, label, "c", widths)
            if label:
                add_rule(row, span, "bottom", "thin")
        row += 1
    blocks = grid.blocks
    column_counts = [_side_counts(grid.aligned_numbers(j)) for j in all_columns]
    for block in blocks:
        is_paired = grid.paired and block is grid.sections[0]
        for i, values in enumerate(block):
            # A name that wraps is merged over both rows of its pair. Otherwise it would make the
            # first row taller, and push the second row away from the estimate.
            name = block[i - i % 2][0] if is_paired else ""
            name_lines = _count_lines(name, widths[0])
            for j, (cell, align) in enumerate(zip(values, grid.align, strict=True)):
                _write_cell(sheet.cell(row, j + 1), cell, align, column_counts[j])
                is_merged = j == 0 and name_lines > 1
                _ensure_height(sheet, row, 1 if is_merged else _count_lines(cell, widths[j]))
            if name_lines > 1 and i % 2 == 1:
                sheet.merge_cells(None, row - 1, 1, row, 1)
                _ensure_height(sheet, row, name_lines - 1)
            row += 1
        if grid.paired and block is grid.header:
            sheet.print_title_rows = f"{top_row}:{row - 1}"
        add_rule(row - 1, all_columns, "bottom", "medium" if block is blocks[-1] else "thin")
    add_rule(top_row, all_columns, "top", "medium")
    return row


def _write_merged(
    sheet: Any, row: int, span: range, cell: Cell, align: str, widths: list[int]
) -> Any:
    """Write one cell across the columns in `span`, and return the sheet's cell."""
    sheet_cell = sheet.cell(row, span.start + 1)
    _write_cell(sheet_cell, cell, align, _side_counts([]))
    if len(span) > 1:
        sheet.merge_cells(None, row, span.start + 1, row, span.stop)
    _ensure_height(sheet, row, _count_lines(cell, sum(widths[j] for j in span)))
    return sheet_cell


def _count_lines(cell: Cell, width: int) -> int:
    return len(textwrap.wrap(_text(cell), width - 2))


def _ensure_height(sheet: Any, row: int, n_lines: int) -> None:
    """Make a row tall enough for this many lines of text.

    Excel does not fit the height of a merged cell to its text, and other programs fit no cell's.
    """
    height = sheet.row_dimensions[row].height or _LINE_HEIGHT
    sheet.row_dimensions[row].height = min(_MAX_ROW_HEIGHT, max(height, _LINE_HEIGHT * n_lines))


def _write_cell(sheet_cell: Any, cell: Cell, align: str, column_counts: _SideCounts) -> None:
    """Set a cell's value, format and alignment. A number is padded to `column_counts`."""
    from openpyxl.styles import Alignment

    number_format = "@"  # text
    if (number := cells.bare_number(cell)) is not None:
        text = cells.as_text(cell)
        sheet_cell.value = float(number.rstrip("%")) / (100 if "%" in text else 1)
        number_format = _number_format(text)
    elif text := _text(cell):
        sheet_cell.value = _literal(text)
        sheet_cell.data_type = "s"
        sheet_cell.quotePrefix = True  # keeps it text even after the user edits the cell
    if parts := aligned_parts(cell, align):
        # In a format, _x is a blank as wide as the character x. Each number gets a blank for every
        # character that it lacks, so that centred cells align on the decimal point.
        pairs = zip(column_counts, _side_counts([parts]), strict=True)
        lacking = (in_column - in_cell for in_column, in_cell in pairs)
        before, after = ("".join(f"_{c}" for c in counts.elements()) for counts in lacking)
        padded_format = f"{before}{number_format}{after}"
        if number is not None:
            # Without a section for negative numbers, Excel puts the minus sign before the blanks.
            padded_format += f";{before}-{number_format}{after}"
        number_format = padded_format
    sheet_cell.number_format = number_format
    sheet_cell.alignment = Alignment(
        _ALIGN[align], "top", wrap_text=not isinstance(cell, Number), indent=int(align == "r")
    )


def _literal(text: str) -> Any:
    """Return text as a cell's value, cut into runs so that none holds the code of a character.

    The format's own escape, _x005F_, would show in openpyxl and pandas, which do not undo it.
    """
    from openpyxl.cell.rich_text import CellRichText

    runs = _INSIDE_CHARACTER_CODE.split(text)
    return CellRichText(runs) if len(runs) > 1 else text


def _number_format(text: str) -> str:
    """Return the Excel format that displays a number the way `text` does."""
    number_format = "#,##0" if "," in text else "0"
    decimals = len(text.partition(".")[2].partition("e")[0].rstrip("%"))
    if decimals:
        number_format += "." + "0" * decimals
    if "e" in text:
        number_format += "E+00"
    if "%" in text:
        number_format += "%"
    return number_format


def _side_counts(numbers: Sequence[NumberParts]) -> _SideCounts:
    """Return each character's largest count in any number, on each side of the decimal point.

    All digits are equally wide, so they are all counted as "0".
    """
    sides: _SideCounts = (Counter(), Counter())
    for parts in numbers:
        for counts, text in zip(sides, parts.sides, strict=True):
            counts |= Counter("0" if character.isdigit() else character for character in text)
    return sides


def _text(cell: Cell) -> str:
    """Return a cell as unstyled text, with Unicode superscripts and subscripts where they exist."""

    def piece_text(piece: Cell) -> str:
        if isinstance(piece, Number) or cells.as_text(piece).startswith("^"):
            return cells.as_text(piece)
        runs = cells.as_runs(piece)
        return "".join(run.translate(_UNICODE_SCRIPTS.get(style, {})) for run, style in runs)

    return "".join(map(piece_text, cells.flatten(cell)))
