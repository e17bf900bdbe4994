"""Grids as tables of a Word document, through python-docx."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

from .._messages import optional
from . import cells, page
from .cells import Cell
from .grid import Grid, digits_of
from .page import TIGHT, Layout

_TEXT, _MARGIN = 450, 72  # points; the text fits an A4 page too
_ALIGN = {"l": 0, "c": 1, "d": 1, "r": 2}  # python-docx's WD_ALIGN_PARAGRAPH
_DECIMAL_TAB = 3  # and its WD_TAB_ALIGNMENT
_THICK, _THIN = 8, 4  # eighths of a point
_KEPT_TOGETHER = 20  # rows
_NAMESPACE = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'


def document(grids: Sequence[Grid], notes: Sequence[Cell]) -> bytes:
    """A .docx file."""
    made = optional("docx", "Word files", "python-docx").Document()
    made.core_properties.author = made.core_properties.comments = ""
    section = made.sections[0]
    section.left_margin = section.right_margin = _points(_MARGIN)
    for name in ("Normal", "Caption"):
        font = made.styles[name].font
        font.name, font.size, font.color.rgb = "Times New Roman", _points(11), None
    parts = [(layout, i) for grid in grids for i, layout in enumerate(page.panels(grid))]
    size = min((layout.size for layout, _ in parts), default=10)
    # In a style and not on each cell, so that the user can change all at once.
    style = made.styles.add_style("Table Text", 1)
    style.base_style, style.font.size = made.styles["Normal"], _points(size)
    style.paragraph_format.space_after, style.paragraph_format.line_spacing = 0, 1
    for layout, i in parts:
        if title := layout.grid.heading(i):
            caption = _write(made.add_paragraph(style="Caption"), title).paragraph_format
            caption.keep_with_next, caption.space_before = True, _points(12)
            caption.space_after = _points(4)
        elif made.tables:
            made.add_paragraph()  # or Word would join the tables
        _table(made, layout, size, style)
    for note in notes:
        _write(made.add_paragraph(style=style), note).paragraph_format.space_before = _points(4)
    buffer = io.BytesIO()
    made.save(buffer)
    return buffer.getvalue()


def _table(made: Any, layout: Layout, size: int, style: Any) -> None:
    grid, room = layout.grid, _TEXT / size
    names = layout.names_in(room)
    padding = max(TIGHT, (room - layout.total(names, 0)) / (2 * len(grid.align)))
    widths = [size * (width + 2 * padding) for width in (names, *layout.widths[1:])]
    widths = [width * _TEXT / sum(widths) for width in widths]
    table = made.add_table(0, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = _points(width)
    margins = "".join(f'<w:{side} w:w="20" w:type="dxa"/>' for side in ("left", "right"))
    table._tbl.tblPr.insert_element_before(_xml("tblCellMar", margins), "w:tblLook")

    head = [grid.group_row()] * bool(grid.groups) + grid.header
    blocks = [block for block in (head, *grid.sections) if block]
    rows = [(row, row is block[-1]) for block in blocks for row in block]
    for i, (row, is_ruled) in enumerate(rows):
        added, at, is_last = table.add_row(), i - len(head), i == len(rows) - 1
        added._tr.get_or_add_trPr().extend(map(_xml, ["cantSplit", *["tblHeader"] * (at < 0)]))
        spans = {s.start: s for _, s in grid.spans()} if grid.groups and not i else {}
        targets = added.cells
        for j in spans or range(len(row)):
            target = targets[j].merge(targets[spans[j][-1]]) if spans else targets[j]
            paragraph = target.paragraphs[0]
            paragraph.style = style
            _align(_write(paragraph, row[j]), layout, j, row[j], size, widths[j])
            if 0 <= at < grid.pairs and not j:  # a long name runs on beside the next row
                target._tc.vMerge = "continue" if at % 2 else "restart"
            paragraph.paragraph_format.keep_with_next = not _may_break(grid, at)
            below = _THICK if is_last else _THIN * (is_ruled or bool(spans and row[j]))
            _rule(target, top=0 if i else _THICK, bottom=below)
            if at < 0:
                target.vertical_alignment = 3  # bottom


def _may_break(grid: Grid, at: int) -> bool:
    """Whether a page may end after this row of the body."""
    if grid.paired:
        return 0 <= at < grid.pairs - 1 and at % 2 == 1
    return at == len(grid.body) - 1 or (at >= 0 and len(grid.body) > _KEPT_TOGETHER)


def _align(paragraph: Any, layout: Layout, j: int, cell: Cell, size: int, width: float) -> None:
    """In a cell, Word aligns a number on a decimal tab stop without a tab character."""
    form, align, point = paragraph.paragraph_format, layout.grid.align[j], layout.points[j]
    if digits_of(cell, align):
        offset = (point.whole - point.fraction - point.shift) / 2
        form.tab_stops.add_tab_stop(_points(width / 2 + size * offset), _DECIMAL_TAB)
        return
    form.alignment = _ALIGN[align]
    if align == "l":
        form.left_indent, form.first_line_indent = _points(size * (2 if j else 1)), -_points(size)


def _write(paragraph: Any, cell: Cell) -> Any:
    for text, style in cells.as_runs(cell):
        if text:
            run = paragraph.add_run(text)
            if style:
                flag = {"i": "italic", "sup": "superscript", "sub": "subscript"}[style]
                setattr(run.font, flag, True)
    return paragraph


def _rule(cell: Any, **sides: int) -> None:
    """python-docx has no interface for borders."""
    rules = (f'<w:{side} w:val="single" w:sz="{size}"/>' for side, size in sides.items() if size)
    if inner := "".join(rules):
        cell._tc.get_or_add_tcPr().append(_xml("tcBorders", inner))


def _xml(tag: str, inner: str = "") -> Any:
    from docx.oxml import parse_xml

    return parse_xml(f"<w:{tag} {_NAMESPACE}>{inner}</w:{tag}>")


def _points(size: float) -> Any:
    from docx.shared import Pt

    return Pt(size)
