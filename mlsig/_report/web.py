"""A grid as HTML that keeps its look when pasted into Word."""

from __future__ import annotations

import html

from . import cells
from .cells import Cell, Digits, Number
from .grid import Grid, digits_of
from .text import gaps_of

_ALIGN = {"l": "left", "c": "center", "r": "right", "d": "center"}
_THICK, _THIN = "1.5pt solid", "0.75pt solid"
_LONG = 30  # characters of a name


def as_html(grid: Grid, note: Cell = "", wide: bool = False) -> str:
    """A table whose styles are inline, because Word drops style sheets."""
    lines = [f'<table style="border-collapse:collapse;margin-bottom:1em{";width:100%" * wide}">']
    gutters = ["padding-left:18pt;" * (gap > 2) for gap in gaps_of(grid)]
    pads = [grid.longest(j) for j in range(len(grid.align))]
    if grid.title:
        style = "caption-side:top;text-align:left;font-weight:bold;padding:4pt 0"
        lines.append(f'<caption style="{style}">{cells.as_html(grid.title)}</caption>')
    top = f"border-top:{_THICK};"
    head = []
    if grid.groups:
        spans = [
            _cell("th", label, "c", top + f"border-bottom:{_THIN};" * bool(label), span)
            for label, span in grid.groups
        ]
        head, top = [f"<tr>{''.join(spans)}</tr>"], ""
    body: list[str] = []
    blocks = grid.blocks
    for block in blocks:
        tag, rows = ("th", head) if block is grid.header else ("td", body)
        for i, row in enumerate(block, 1):
            rule = _THICK if block is blocks[-1] else _THIN
            style = top + f"border-bottom:{rule};" * (i == len(block))
            columns = zip(row, grid.align, gutters, pads, strict=True)
            parts = [_cell(tag, c, how, style + gutter, 1, pad) for c, how, gutter, pad in columns]
            name = block[(i - 1) // 2 * 2][0]
            if grid.paired and block is grid.sections[0] and len(cells.as_text(name)) > _LONG:
                # It runs on beside the second row, whose rule it then needs.
                ruled = f"border-bottom:{rule};" * (i + 1 == len(block))
                parts[0] = _cell(tag, name, "l", ruled).replace(" ", ' rowspan="2" ', 1) * (i % 2)
            rows.append(f"<tr>{''.join(parts)}</tr>")
            top = ""
    lines += ["<thead>", *head, "</thead>"] if head else []
    lines += ["<tbody>", *body, "</tbody>"]
    if note:
        text = cells.as_html(note)
        style = "text-align:left;font-size:85%;padding:4pt 8pt;max-width:0"
        lines.append(
            f'<tfoot><tr><td colspan="{len(grid.align)}" style="{style}">{text}</td></tr></tfoot>'
        )
    return "\n".join([*lines, "</table>"])


def _cell(
    tag: str, cell: Cell, align: str, style: str, span: int = 1, pad: Digits | None = None
) -> str:
    style = f"padding:1.5pt 8pt;{style}text-align:{_ALIGN[align]};font-weight:normal"
    style += ";vertical-align:baseline" * (tag == "td")
    text = cells.as_html(cell)
    if isinstance(cell, Number):
        style += ";white-space:nowrap;font-variant-numeric:tabular-nums"
    if pad and (digits := digits_of(cell, align)):
        text = _aligned(digits, pad, align)
    if cells.as_spreadsheet(cell).startswith("'"):
        style += r";mso-number-format:'\@'"  # Excel's mark for text
    spanned = f' colspan="{span}"' if span > 1 else ""
    return f'<{tag}{spanned} style="{style}">{text}</{tag}>'


def _aligned(digits: Digits, pad: Digits, align: str) -> str:
    """Each side of the point is a box of one width for the column. Nothing hidden gets pasted."""
    left, right = html.escape(digits.lead) + digits.whole, digits.fraction + digits.tail
    if align == "c":  # a summary keeps its hyphens, so that pandas.read_html finds numbers
        left = left.replace("-", "&minus;")
    right += cells.stars(len(digits.stars)).html * bool(digits.stars)
    before = len(pad.whole) + 1.2 * len(pad.lead)
    after = len(pad.fraction) + max(len(pad.tail), len(pad.stars))
    box = '<span style="display:inline-block;min-width:{:g}ch;text-align:{}">{}</span>'
    return box.format(before, "right", left) + box.format(after, "left", right)
