"""Writing grids as tables of a Word document, through python-docx."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

from .._messages import optional
from . import cells, page
from .cells import Cell
from .grid import Grid, aligned_parts
from .page import MIN_PADDING, Layout

_TEXT_WIDTH, _MARGIN = 450, 72  # points; the text fits an A4 page too
_THICK, _THIN = 8, 4  # eighths of a point
_MAX_UNBROKEN_ROWS = 20  # a longer table of a summary may break across pages
_NAMESPACE = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'

# These are values of python-docx's enumerations.
_ALIGN = {"l": 0, "c": 1, "d": 1, "r": 2}  # WD_ALIGN_PARAGRAPH
_DECIMAL_TAB = 3  # WD_TAB_ALIGNMENT
_ALIGN_BOTTOM = 3  # WD_CELL_VERTICAL_ALIGNMENT
_PARAGRAPH_STYLE = 1  # WD_STYLE_TYPE


def document(grids: Sequence[Grid], notes: Sequence[Cell]) -> bytes:
    """Return the contents of a .docx file."""
    doc = optional("docx", "Word files", "python-docx").Document()
    doc.core_properties.author = doc.core_properties.comments = ""
    section = doc.sections[0]
    section.left_margin = section.right_margin = _points(_MARGIN)
    for style_name in ("Normal", "Caption"):
        font = doc.styles[style_name].font
        font.name = "Times New Roman"
        font.size = _points(11)
        font.color.rgb = None
    layouts = [(i, layout) for grid in grids for i, layout in enumerate(page.split_columns(grid))]
    font_size = min((layout.font_size for _, layout in layouts), default=10)
    # The font is set in a style and not on each cell, so that the user can change all at once.
    style = doc.styles.add_style("Table Text", _PARAGRAPH_STYLE)
    style.base_style = doc.styles["Normal"]
    style.font.size = _points(font_size)
    style.paragraph_format.space_after = 0
    style.paragraph_format.line_spacing = 1
    for part_index, layout in layouts:
        if title := layout.grid.part_title(part_index):
            caption_format = _write(doc.add_paragraph(style="Caption"), title).paragraph_format
            caption_format.keep_with_next = True
            caption_format.space_before = _points(12)
            caption_format.space_after = _points(4)
        elif doc.tables:
            doc.add_paragraph()  # Word joins tables that have no paragraph between them
        _add_table(doc, layout, font_size, style)
    for note in notes:
        _write(doc.add_paragraph(style=style), note).paragraph_format.space_before = _points(4)
    buffer = io.BytesIO()
    doc.save(buffer)
    return buffer.getvalue()


def _column_widths(layout: Layout, font_size: int) -> list[float]:
    """Return column widths, in points, that add up to the width of the text."""
    text_width = _TEXT_WIDTH / font_size  # ems
    name_width = layout.name_width(text_width)
    spare = text_width - layout.table_width(name_width, 0)
    padding = max(MIN_PADDING, spare / (2 * len(layout.grid.align)))
    widths = [font_size * (width + 2 * padding) for width in (name_width, *layout.widths[1:])]
    return [width * _TEXT_WIDTH / sum(widths) for width in widths]


def _add_table(doc: Any, layout: Layout, font_size: int, style: Any) -> None:
    """Append a table to the document, with its cells in the paragraph style `style`."""
    grid = layout.grid
    widths = _column_widths(layout, font_size)
    table = doc.add_table(0, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = _points(width)
    margins = "".join(f'<w:{side} w:w="20" w:type="dxa"/>' for side in ("left", "right"))
    table._tbl.tblPr.insert_element_before(_xml("tblCellMar", margins), "w:tblLook")

    header = grid.header_with_groups()
    blocks = [block for block in (header, *grid.sections) if block]
    rows = [(row, row is block[-1]) for block in blocks for row in block]
    for i, (row, ends_block) in enumerate(rows):
        body_index = i - len(header)
        in_header = body_index < 0
        word_row = table.add_row()
        row_properties = word_row._tr.get_or_add_trPr()
        row_properties.append(_xml("cantSplit"))
        if in_header:
            row_properties.append(_xml("tblHeader"))
        is_group_row = i == 0 and bool(grid.groups)
        spans = {span.start: span for _, span in grid.spans()} if is_group_row else {}
        word_cells = word_row.cells
        for j in spans or range(len(row)):
            word_cell = word_cells[j]
            if is_group_row:
                word_cell = word_cell.merge(word_cells[spans[j][-1]])
            paragraph = word_cell.paragraphs[0]
            paragraph.style = style
            _write(paragraph, row[j])
            _align(paragraph, layout, j, row[j], font_size, widths[j])
            if j == 0 and 0 <= body_index < grid.n_paired_rows:
                # Merging the two cells lets a long name run on beside the second row of its pair.
                word_cell._tc.vMerge = "continue" if body_index % 2 else "restart"
            paragraph.paragraph_format.keep_with_next = not _may_break_after(grid, body_index)
            if i == len(rows) - 1:
                bottom_rule = _THICK
            elif ends_block or (is_group_row and row[j]):
                bottom_rule = _THIN
            else:
                bottom_rule = 0
            _add_borders(word_cell, top=_THICK if i == 0 else 0, bottom=bottom_rule)
            if in_header:
                word_cell.vertical_alignment = _ALIGN_BOTTOM


def _may_break_after(grid: Grid, body_index: int) -> bool:
    """Return whether a page may end after this row. Header rows have a negative index."""
    if grid.paired:
        return 0 <= body_index < grid.n_paired_rows - 1 and body_index % 2 == 1
    n_rows = len(grid.body)
    return body_index == n_rows - 1 or (body_index >= 0 and n_rows > _MAX_UNBROKEN_ROWS)


def _align(
    paragraph: Any, layout: Layout, j: int, cell: Cell, font_size: int, column_width: float
) -> None:
    """Align the paragraph that holds a cell of column `j`. `column_width` is in points."""
    paragraph_format = paragraph.paragraph_format
    align = layout.grid.align[j]
    if aligned_parts(cell, align):
        # In a table cell, Word aligns a number on a decimal tab stop without a tab character.
        numbers = layout.number_widths[j]
        offset = (numbers.integer - numbers.fraction - numbers.shift) / 2
        position = _points(column_width / 2 + font_size * offset)
        paragraph_format.tab_stops.add_tab_stop(position, _DECIMAL_TAB)
        return
    paragraph_format.alignment = _ALIGN[align]
    if align == "l":
        paragraph_format.left_indent = _points(font_size if j == 0 else 2 * font_size)
        paragraph_format.first_line_indent = -_points(font_size)


def _write(paragraph: Any, cell: Cell) -> Any:
    """Add the styled text of a cell to a paragraph, and return the paragraph."""
    for text, style in cells.as_runs(cell):
        if text:
            run = paragraph.add_run(text)
            if style:
                attribute = {"i": "italic", "sup": "superscript", "sub": "subscript"}[style]
                setattr(run.font, attribute, True)
    return paragraph


def _add_borders(word_cell: Any, **sizes: int) -> None:
    """Give a cell a border on each side whose size is not zero."""
    # python-docx has no interface for borders, so they are written as XML.
    borders = (f'<w:{side} w:val="single" w:sz="{size}"/>' for side, size in sizes.items() if size)
    if inner := "".join(borders):
        word_cell._tc.get_or_add_tcPr().append(_xml("tcBorders", inner))


def _xml(tag: str, inner: str = "") -> Any:
    from docx.oxml import parse_xml

    return parse_xml(f"<w:{tag} {_NAMESPACE}>{inner}</w:{tag}>")


def _points(size: float) -> Any:
    from docx.shared import Pt

    return Pt(size)
