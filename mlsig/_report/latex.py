"""Grids as LaTeX that needs only booktabs, and longtable where it must break.

We do not know the document, so TeX itself chooses the size of the type and the width of the names,
from the widths that `page.py` gives in ems.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

from . import cells, page
from .cells import Cell, Digits, Number
from .grid import Grid, Row, digits_of
from .page import PADDING, TIGHT, Layout

_PAGE, _PART = 64, 54  # lines in a text that is 9 inches high: of 8-point type, and of 10-point
_LEAST_WIDTH, _NOTE_WIDTH = 24, 32  # ems to which a table is widened, and if its note is long
_KEPT_TOGETHER = 20  # rows of a footer
_PLACES = {"l": "l", "r": "r", "c": "c", "d": "c"}
_RAGGED = {"l": r"\raggedright", "r": r"\raggedleft", "c": r"\centering"}
_NEEDS = r"""% This table breaks across pages. It needs \usepackage{booktabs,longtable}.
% With two columns or endfloat, make it with longtable=False."""
# A longtable would overtake the floats that are still waiting.
_IN_ORDER = r"\par\expandafter\ifx\csname @deferlist\endcsname\empty\else\clearpage\fi"
# A long name runs on beside the second row. That row sets it, or its shading would cover it. There
# is no #1, which the frames of beamer would refuse.
_PAIRED = [
    r"\def\mlsigname{\gdef\mlsigtext}",
    r"\def\mlsigrest{\raisebox{\arraystretch\normalbaselineskip}[0pt]{%",
    r"  \parbox[t]{\mlsignames}{\raggedright\hangindent1em\strut\mlsigtext\strut}}}",
]
# After booktabs' own rules a page may break, which would part the footer from the estimates.
_RULE = [
    r"\def\mlsigrule{\nobreak\vskip\aboverulesep\nointerlineskip",
    r"  \hbox to\linewidth{\hss\vrule width\mlsigwidth height\lightrulewidth\hss}%",
    r"  \nobreak\vskip\belowrulesep}",
]
_CAPTION_SIZE = (
    r"\LTcapwidth=\linewidth\let\mlsigtable\tablename\def\tablename{\normalsize\mlsigtable}"
)


def table(grid: Grid, note: Cell, label: str | None, long: bool | None, text_width: float) -> str:
    """A float or a longtable; or several, if it goes in parts."""
    titled = bool(grid.title or label)
    least = _NOTE_WIDTH if page.lines_of(note, _LEAST_WIDTH) > 5 else _LEAST_WIDTH

    def width(layout: Layout) -> float:
        return max(least, layout.natural)

    def around(layout: Layout) -> int:
        lines = page.lines_of(note, 1.15 * min(width(layout), layout.room()))
        return lines + titled * (1 + page.lines_of(grid.title, layout.room(10) / 1.2))

    layouts = page.panels(grid, text_width)
    too_long = any(layout.lines() + around(layout) > _PAGE for layout in layouts)
    long = too_long if long is None else long
    if too_long and not long:
        layouts = [part for one in layouts for part in one.pages(_PART - around(one))]
    caption = rf"\caption{{{_text(grid.title, 20)}}}" * titled
    caption += f"\n\\label{{{label}}}" * bool(label)
    again = r"\tablename~\thetable{} " * titled + "(continued)"
    notes = rf"\ifdim1em>9.5pt \footnotesize\fi\raggedright {_text(note, 20)}"
    lines = [_NEEDS] * long
    for i, layout in enumerate(layouts):
        widths = _widths(layout, width(layout))
        if long:
            lines += [_IN_ORDER, r"\begingroup", *_sizes(layout), *widths]
            lines += [*_longtable(layout, None if i else caption, again, notes), r"\endgroup"]
        else:
            lines += [r"\begin{table}[htbp]", r"\centering"]
            lines += [again + r"\par\smallskip"] if i else [caption, r"\smallskip"] * titled
            lines += [*_sizes(layout, layout.lines() + around(layout)), *widths]
            lines += [r"\begin{minipage}{\mlsigwidth}", *_tabular(layout), r"\par\smallskip"]
            lines += [notes, r"\end{minipage}", r"\end{table}"]
    return "\n".join(lines)


def report(grids: Sequence[Grid], notes: Sequence[Cell]) -> str:
    """Titled grids that fill the line, and numbered notes, for the body of a document."""
    lines = [r"\begin{flushleft}", r"\linespread{1}\footnotesize"]
    for grid in grids:
        parts = (part for layout in page.panels(grid) for part in layout.pages(_PART))
        for i, layout in enumerate(parts):
            lines += [r"\begingroup", *_sizes(layout, layout.lines() + 2)[2:], *_widths(layout)]
            lines += _tabular(layout, grid.heading(i))
            lines.append(r"\par\endgroup\bigskip")
    lines += [rf"{{[{i}]}} {_text(note, 20)}\par" for i, note in enumerate(notes, 1)]
    return "\n".join([*lines, r"\end{flushleft}"])


def alone(grid: Grid, center: bool) -> str:
    """One part of a summary as a box, which goes inside a float or a paragraph."""
    layout = Layout.of(grid)
    widths = _widths(layout, max(_LEAST_WIDTH, layout.natural))
    lines = [*_sizes(layout), *widths, *_tabular(layout, grid.title)]
    box = "\n".join([r"\begingroup", *(f"{line}%" for line in lines), r"\endgroup"])
    return f"\\begin{{center}}\n{box}\n\\end{{center}}" if center else box


def _sizes(layout: Layout, height: int = 0) -> list[str]:
    """Small type, and then a line for each step down that the width or the height may call for."""
    lines = [r"\linespread{1}\small"]
    slide = 4 * (height < 30)  # what a title takes from the height of one
    tall = rf"\ifdim\textheight<{height + slide}\dimexpr\arraystretch\baselineskip\relax"
    steps = {
        "footnotesize": layout.comfortable,
        "scriptsize": layout.bearable,
        "tiny": layout.needed,
    }
    for size, width in steps.items():
        wide = rf"\ifdim\linewidth<{width:.1f}em \{size}\fi"
        lines.append(wide + rf"{tall}\{size}\fi" * bool(height))
    return lines


def _widths(layout: Layout, wanted: float | None = None) -> list[str]:
    """Set the table's width, by default the line's; its padding; and what is left for names."""
    gaps, others = max(1, 2 * (len(layout.widths) - 1)), layout.total(0, 0)
    width = r"\linewidth"
    if wanted is not None:
        width = rf"\dimexpr\ifdim\linewidth<{wanted:.1f}em \linewidth\else{wanted:.1f}em\fi\relax"
    spare = (wanted or layout.room(9)) - others - layout.widths[0]
    most = min(max(PADDING, spare / gaps), 2 * PADDING if layout.grid.paired else math.inf)
    paired = layout.grid.paired and layout.widths[0] > layout.least
    return [
        rf"\edef\mlsigwidth{{\the{width}}}",
        rf"\tabcolsep=\dimexpr(\mlsigwidth-{others + layout.fair:.1f}em)/{gaps}\relax",
        rf"\ifdim\tabcolsep<{TIGHT}em \tabcolsep={TIGHT}em\fi"
        rf"\ifdim\tabcolsep>{most:.2f}em \tabcolsep={most:.2f}em\fi",
        rf"\edef\mlsignames{{\the\dimexpr\mlsigwidth-{others:.1f}em-{gaps}\tabcolsep-0.01pt\relax}}",
        *(_PAIRED if paired else []),
    ]


def _columns(grid: Grid) -> str:
    return f"@{{}}{''.join(_PLACES[align] for align in grid.align)}@{{}}"


def _tabular(layout: Layout, title: Cell = "") -> list[str]:
    lines = [rf"\begin{{tabular}}{{{_columns(layout.grid)}}}"]
    if cells.as_text(title):
        lines.append(_across(layout, rf"\raggedright\bfseries {_text(title, 20)}"))
    return [*lines, *_head(layout), *_body(layout, False), r"\bottomrule", r"\end{tabular}"]


def _longtable(layout: Layout, caption: str | None, again: str, notes: str) -> list[str]:
    """Without a `caption`, not even an empty one, it continues another."""
    head, size = _head(layout), len(layout.widths)
    continued = _across(layout, again, "c")
    return [
        *_RULE,
        # longtable takes a number even without a caption, and would set that in the table's type.
        _CAPTION_SIZE if caption else r"\addtocounter{table}{-1}",
        rf"\begin{{longtable}}{{{_columns(layout.grid)}}}",
        *([continued] if caption is None else [rf"{caption}\\"] * bool(caption)),
        *[*head, r"\endfirsthead", continued, *head, r"\endhead", r"\midrule"],
        rf"\multicolumn{{{size}}}{{@{{}}r@{{}}}}{{\emph{{Continued on the next page}}}}\\",
        r"\noalign{\kern6pt}",  # longtable overlooks the depth of the last row
        *[r"\endfoot", r"\endlastfoot", *_body(layout, True)],
        r"\noalign{\let\lightrulewidth\heavyrulewidth\mlsigrule}",
        _across(layout, notes),
        r"\end{longtable}",
    ]


def _across(layout: Layout, text: str, place: str = "l") -> str:
    """A row of one cell."""
    if place == "l":
        text = rf"\parbox[t]{{\dimexpr\mlsigwidth-0.1pt}}{{{text}\strut}}"
    return rf"\multicolumn{{{len(layout.widths)}}}{{@{{}}{place}@{{}}}}{{{text}}}\\"


def _head(layout: Layout) -> list[str]:
    grid, lines = layout.grid, [r"\toprule"]
    labels, rules = [], ""
    for label, span in grid.spans():
        room, end = sum(layout.widths[j] for j in span), span.stop == len(grid.align)
        width = rf"\dimexpr{room:.1f}em+{2 * (len(span) - 1)}\tabcolsep"
        text = _fitted(label, room, width, "c", "b")
        labels.append(label and rf"\multicolumn{{{len(span)}}}{{c{'@{}' * end}}}{{{text}}}")
        labels += [""] * (0 if label else len(span) - 1)
        rules += rf"\cmidrule(l{'r' * (not end)}){{{span.start + 1}-{span.stop}}}" * bool(label)
    lines += [" & ".join(map(str, labels)) + r" \\", rules] if rules else []
    lines += [_row(layout, row, "b", sized=not i) + r" \\" for i, row in enumerate(grid.header)]
    return lines + [r"\midrule"] * bool(grid.header)


def _body(layout: Layout, breaks: bool) -> list[str]:
    """Where pages break, they do so neither inside a pair nor inside a footer."""
    grid, lines, i, runs_on = layout.grid, list[str](), 0, False
    footer = grid.paired and len(grid.body) - grid.pairs <= _KEPT_TOGETHER
    pads = [grid.longest(j) for j in range(len(grid.align))]
    for section in filter(None, grid.sections):
        lines += [r"\noalign{\mlsigrule}" if breaks else r"\midrule"] * bool(lines)
        for row in section:
            name, opens = r"\mlsigrest" if runs_on else None, i < grid.pairs and i % 2 == 0
            runs_on = opens and 1.05 * page.width(row[0]) > layout.least
            name = rf"\mlsigname{{{_text(row[0], layout.least - 1)}}}" if runs_on else name
            held = opens or (footer and i >= grid.pairs - 1)
            end = r" \\*" if breaks and held else r" \\"
            lines.append(_row(layout, row, "t", not i and not grid.header, name, pads) + end)
            i += 1
    return lines


def _row(
    layout: Layout,
    row: Row,
    edge: str,
    sized: bool,
    name: str | None = None,
    pads: Sequence[Digits | None] = (),
) -> str:
    """The first row is `sized`: it gives each column its width."""
    parts = []
    for j, (cell, align) in enumerate(zip(row, layout.grid.align, strict=True)):
        room, place = layout.widths[j] if j else layout.least, _PLACES[align]
        width = f"{room:.1f}em" if j else r"\mlsignames"
        if pads and (digits := digits_of(cell, align)) and (pad := pads[j]):
            text = _aligned(digits, pad, layout.points[j].shift)
        else:
            text = name if name and not j else _fitted(cell, room, width, place, edge)
        parts.append(rf"\makebox[{width}][{place}]{{{text}}}" if sized else text)
    return " & ".join(parts)


def _fitted(cell: Cell, room: float, width: str, place: str, edge: str) -> str:
    """Text that wraps if it has to."""
    breaks = any(isinstance(p, cells.Latex) and "\\\\" in p.source for p in cells.atoms(cell))
    if isinstance(cell, Number) or (1.05 * page.width(cell) <= room and not breaks):
        return cells.as_latex(cell)
    hangs = place == "l"
    style, text = _RAGGED[place] + r"\hangindent1em" * hangs, _text(cell, room - hangs)
    return rf"\parbox[{edge}]{{{width}}}{{{style}\strut {text}\strut}}"


def _text(cell: Cell, room: float) -> str:
    """Text in which a word that is wider than `room` can break."""

    def word(text: str) -> str:
        first, *others = parts = page.pieces(text, room / 1.05)
        breaks = (
            r"\-" if (a[-1] + b[0]).isalpha() else r"\allowbreak{}" for a, b in pairwise(parts)
        )
        rest = (mark + cells.as_latex(part) for mark, part in zip(breaks, others, strict=True))
        return cells.as_latex(first) + "".join(rest)

    return "".join(
        " ".join(map(word, part.split(" "))) if isinstance(part, str) else cells.as_latex(part)
        for part in cells.atoms(cell)
    )


def _aligned(digits: Digits, pad: Digits, shift: float) -> str:
    """Signs and stars take no width, and blanks make all digits as wide as the longest."""

    def boxed(command: str, text: str) -> str:
        return rf"\{command}{{{cells.as_latex(Number(text))}}}" if text else ""

    number, tail = digits.whole + digits.fraction, digits.tail + digits.stars
    if (digits.lead, tail) == ("(", ")"):
        number = f"({number})"
    else:
        number = boxed("llap", digits.lead) + number + boxed("rlap", tail)
    before = "0" * (len(pad.whole) - len(digits.whole))
    after = f".{'0' * len(pad.fraction)}"[len(digits.fraction) : len(pad.fraction)]
    shifted = rf"\hspace*{{{shift:.1f}em}}" if shift else ""
    return boxed("hphantom", before) + number + boxed("hphantom", after) + shifted
