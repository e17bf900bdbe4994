"""Rendering a grid as HTML that keeps its look when it is pasted into Word."""

from __future__ import annotations

import html

from . import cells
from .cells import Cell, Number, NumberParts
from .grid import Grid, aligned_parts
from .text import column_gaps

_ALIGN = {"l": "left", "c": "center", "r": "right", "d": "center"}
_THICK, _THIN = "1.5pt solid", "0.75pt solid"
_LONG_NAME = 30  # characters; a longer name spans both rows of its pair


def as_html(grid: Grid, note: Cell = "", wide: bool = False) -> str:
    """Return an HTML table. Its styles are inline, because Word drops style sheets."""
    table_style = "border-collapse:collapse;margin-bottom:1em"
    if wide:
        table_style += ";width:100%"
    lines = [f'<table style="{table_style}">']
    if grid.title:
        style = "caption-side:top;text-align:left;font-weight:bold;padding:4pt 0"
        lines.append(f'<caption style="{style}">{cells.as_html(grid.title)}</caption>')
    header_rows, body_rows = _rows(grid)
    if header_rows:
        lines += ["<thead>", *header_rows, "</thead>"]
    lines += ["<tbody>", *body_rows, "</tbody>"]
    if note:
        text = cells.as_html(note)
        style = "text-align:left;font-size:85%;padding:4pt 8pt;max-width:0"
        lines.append(
            f'<tfoot><tr><td colspan="{len(grid.align)}" style="{style}">{text}</td></tr></tfoot>'
        )
    return "\n".join([*lines, "</table>"])


def _rows(grid: Grid) -> tuple[list[str], list[str]]:
    """Return the `<tr>` elements of the header, and those of the body."""
    gutters = ["padding-left:18pt;" if gap > 2 else "" for gap in column_gaps(grid)]
    longest_parts = [grid.longest_parts(j) for j in range(len(grid.align))]
    header_rows: list[str] = []
    body_rows: list[str] = []
    top_rule = f"border-top:{_THICK};"  # emptied once the first row has it
    if grid.groups:
        elements = []
        for label, n_columns in grid.groups:
            underline = f"border-bottom:{_THIN};" if label else ""
            elements.append(_cell("th", label, "c", top_rule + underline, n_columns))
        header_rows.append(f"<tr>{''.join(elements)}</tr>")
        top_rule = ""
    blocks = grid.blocks
    for block in blocks:
        tag, html_rows = ("th", header_rows) if block is grid.header else ("td", body_rows)
        bottom_rule = f"border-bottom:{_THICK if block is blocks[-1] else _THIN};"
        is_paired = grid.paired and block is grid.sections[0]
        for i, row in enumerate(block):
            style = top_rule + bottom_rule if i == len(block) - 1 else top_rule
            columns = zip(row, grid.align, gutters, longest_parts, strict=True)
            elements = [
                _cell(tag, cell, align, style + gutter, 1, longest)
                for cell, align, gutter, longest in columns
            ]
            name = block[i - i % 2][0]
            if is_paired and len(cells.as_text(name)) > _LONG_NAME:
                if i % 2 == 0:
                    # The name runs on beside the second row, so it needs that row's rule.
                    name_style = bottom_rule if i == len(block) - 2 else ""
                    elements[0] = _cell(tag, name, "l", name_style).replace(" ", ' rowspan="2" ', 1)
                else:
                    elements[0] = ""
            html_rows.append(f"<tr>{''.join(elements)}</tr>")
            top_rule = ""
    return header_rows, body_rows


def _cell(
    tag: str, cell: Cell, align: str, style: str, span: int = 1, longest: NumberParts | None = None
) -> str:
    """Return a `<th>` or `<td>` element. A number is padded to the `longest` of its column."""
    style = f"padding:1.5pt 8pt;{style}text-align:{_ALIGN[align]};font-weight:normal"
    if tag == "td":
        style += ";vertical-align:baseline"
    text = cells.as_html(cell)
    if isinstance(cell, Number):
        style += ";white-space:nowrap;font-variant-numeric:tabular-nums"
    if longest and (parts := aligned_parts(cell, align)):
        text = _aligned_number(parts, longest, align)
    if cells.as_spreadsheet(cell).startswith("'"):
        style += r";mso-number-format:'\@'"  # tells Excel that the cell is text
    colspan = f' colspan="{span}"' if span > 1 else ""
    return f'<{tag}{colspan} style="{style}">{text}</{tag}>'


def _aligned_number(parts: NumberParts, longest: NumberParts, align: str) -> str:
    """Return a number as two boxes that meet at the decimal point.

    The boxes have the same widths throughout a column. Padding with hidden characters would align
    the numbers too, but those characters would be pasted along with them.
    """
    left = html.escape(parts.prefix) + parts.integer
    right = parts.fraction + parts.suffix
    if align == "c":  # a summary's "d" columns keep hyphens, so that pandas.read_html finds numbers
        left = left.replace("-", "&minus;")
    if parts.stars:
        right += cells.stars(len(parts.stars)).html
    left_width = len(longest.integer) + 1.2 * len(longest.prefix)
    right_width = len(longest.fraction) + max(len(longest.suffix), len(longest.stars))
    box = '<span style="display:inline-block;min-width:{:g}ch;text-align:{}">{}</span>'
    return box.format(left_width, "right", left) + box.format(right_width, "left", right)
