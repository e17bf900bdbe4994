"""A grid as booktabs LaTeX, and as HTML that keeps its look when pasted into Word."""

from __future__ import annotations

from collections.abc import Sequence

from . import cells
from .cells import Cell, Number
from .grid import Grid, Row

_ALIGN = {"l": "left", "c": "center", "r": "right"}
_THICK, _THIN = "1.5pt solid", "0.75pt solid"


def as_tabular(grid: Grid, titled: bool = True, wide: bool = False) -> str:
    """A tabular environment; a wide one fills the line."""

    def line(row: Row) -> str:
        return " & ".join(map(cells.as_latex, row)) + r" \\"

    columns = grid.align.replace("rlr", r"r@{\qquad}lr")
    columns += r"@{\hspace{1em}}" * columns.endswith("c")  # room for hanging stars
    name, size = ("tabular*", r"{\linewidth}") if wide else ("tabular", "")
    fill = r"@{\extracolsep{\fill}}" * wide
    lines = [rf"\begin{{{name}}}{size}{{{fill}{columns}}}"]
    if titled and grid.title:
        title = rf"\textbf{{{cells.as_latex(grid.title)}}}"
        lines.append(rf"\multicolumn{{{len(grid.align)}}}{{@{{}}l}}{{{title}}} \\")
    lines.append(r"\toprule")
    if grid.groups:
        first, labels, rules = 1, [], ""
        for label, span in grid.groups:
            labels.append(rf"\multicolumn{{{span}}}{{c}}{{{cells.as_latex(label)}}}")
            rules += rf"\cmidrule(lr){{{first}-{first + span - 1}}}" if label else ""
            first += span
        lines += [" & ".join(labels) + r" \\", rules]
    for block in filter(None, (grid.header, *grid.sections)):
        lines += [*map(line, block), r"\midrule"]
    return "\n".join([*lines[:-1], r"\bottomrule", rf"\end{{{name}}}"])


def as_html(grid: Grid, notes: Sequence[Cell] = (), wide: bool = False) -> str:
    """A table whose styles are inline, because Word drops style sheets."""
    lines = [f'<table style="border-collapse:collapse;margin-bottom:1em{";width:100%" * wide}">']
    gutters = ["padding-left:18pt;" * (gap > 2) for gap in grid.gaps()]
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
    blocks = [block for block in (grid.header, *grid.sections) if block]
    for block in blocks:
        tag, rows = ("th", head) if block is grid.header else ("td", body)
        for i, row in enumerate(block, 1):
            rule = _THICK if block is blocks[-1] else _THIN
            style = top + f"border-bottom:{rule};" * (i == len(block))
            columns = zip(row, grid.align, gutters, strict=True)
            parts = (_cell(tag, cell, how, style + gutter) for cell, how, gutter in columns)
            rows.append(f"<tr>{''.join(parts)}</tr>")
            top = ""
    lines += ["<thead>", *head, "</thead>"] if head else []
    lines += ["<tbody>", *body, "</tbody>"]
    if notes:
        text = " ".join(map(cells.as_html, notes))
        style = "text-align:left;font-size:85%;padding:4pt 8pt;max-width:0"
        lines.append(
            f'<tfoot><tr><td colspan="{len(grid.align)}" style="{style}">{text}</td></tr></tfoot>'
        )
    return "\n".join([*lines, "</table>"])


def _cell(tag: str, cell: Cell, align: str, style: str, span: int = 1) -> str:
    sides = 12 if align == "c" else 8  # room for hanging stars
    style = f"padding:1.5pt {sides}pt;{style}text-align:{_ALIGN[align]};font-weight:normal"
    if isinstance(cell, Number | tuple):
        style += ";white-space:nowrap"
    if cells.as_spreadsheet(cell).startswith("'"):
        style += r";mso-number-format:'\@'"  # Excel's mark for text
    spanned = f' colspan="{span}"' if span > 1 else ""
    return f'<{tag}{spanned} style="{style}">{cells.as_html(cell)}</{tag}>'
