"""Rendering grids as LaTeX that needs only booktabs, and longtable if a table must break.

We do not know the document that the table will go into. TeX itself therefore chooses the font size
and the width of the names, from the widths that `page.py` gives in ems.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

from . import cells, latex_letters, page
from .cells import Cell, Number, NumberParts
from .grid import Grid, Row, aligned_parts
from .page import MIN_PADDING, PADDING, Layout

# The number of lines in a text that is 9 inches high.
_PAGE_LINES_8PT, _PAGE_LINES_10PT = 64, 54
# A narrower table is widened to this many ems.
_MIN_WIDTH, _MIN_WIDTH_WITH_LONG_NOTE = 24, 32
_MAX_UNBROKEN_FOOTER = 20  # rows
_PROSE_WORD_WIDTH = 20  # ems; a longer word in a title or a note may break
_COLUMN_TYPES = {"l": "l", "r": "r", "c": "c", "d": "c"}
_JUSTIFICATION = {"l": r"\raggedright", "r": r"\raggedleft", "c": r"\centering"}
_SMALL_FONT = r"\linespread{1}\small"
_LONGTABLE_COMMENT = r"""% This table breaks across pages. It needs \usepackage{booktabs,longtable}.
% With two columns or endfloat, make it with longtable=False."""
# A longtable would overtake the floats that are still waiting to be placed.
_FLUSH_FLOATS = r"\par\expandafter\ifx\csname @deferlist\endcsname\empty\else\clearpage\fi"
# These macros let a long name run on beside the second row of its pair. The first row stores the
# name and the second prints it, because any shading of the second row would otherwise cover it.
# They have no parameter #1, which the frames of beamer would refuse.
_LONG_NAME_MACROS = [
    r"\def\mlsigname{\gdef\mlsigtext}",
    r"\def\mlsigrest{\raisebox{\arraystretch\normalbaselineskip}[0pt]{%",
    r"  \parbox[t]{\mlsignames}{\raggedright\hangindent1em\strut\mlsigtext\strut}}}",
]
# A page may break after booktabs' own rules, which would separate the footer from the estimates.
_UNBREAKABLE_RULE_MACRO = [
    r"\def\mlsigrule{\nobreak\vskip\aboverulesep\nointerlineskip",
    r"  \hbox to\linewidth{\hss\vrule width\mlsigwidth height\lightrulewidth\hss}%",
    r"  \nobreak\vskip\belowrulesep}",
]
# longtable would set its caption in the small font of the table.
_NORMAL_SIZE_CAPTION = (
    r"\LTcapwidth=\linewidth\let\mlsigtable\tablename\def\tablename{\normalsize\mlsigtable}"
)


def table(grid: Grid, note: Cell, label: str | None, long: bool | None, text_width: float) -> str:
    """Return a regression table as a float or a longtable, or as several if it must be split.

    Parameters
    ----------
    grid : Grid
        The table. Its title becomes the caption.
    note : Cell
        The paragraph below the table.
    label : str or None
        The LaTeX label.
    long : bool or None
        Whether to use longtable. With None, it is used if the table is taller than a page.
    text_width : float
        The width of the document's text, in inches.

    Returns
    -------
    str
    """
    has_caption = bool(grid.title or label)
    has_long_note = page.count_lines(note, _MIN_WIDTH) > 5
    min_width = _MIN_WIDTH_WITH_LONG_NOTE if has_long_note else _MIN_WIDTH

    def wanted_width(layout: Layout) -> float:
        return max(min_width, layout.natural_width)

    def caption_and_note_height(layout: Layout) -> int:
        height = page.count_lines(note, 1.15 * min(wanted_width(layout), layout.text_width()))
        if has_caption:
            height += 1 + page.count_lines(grid.title, layout.text_width(10) / 1.2)
        return height

    def full_height(layout: Layout) -> int:
        return layout.height() + caption_and_note_height(layout)

    layouts = page.split_columns(grid, text_width)
    too_tall = any(full_height(layout) > _PAGE_LINES_8PT for layout in layouts)
    if long is None:
        long = too_tall
    if too_tall and not long:
        layouts = [
            piece
            for layout in layouts
            for piece in layout.split_rows(_PAGE_LINES_10PT - caption_and_note_height(layout))
        ]

    caption = ""
    continued = "(continued)"
    if has_caption:
        caption = rf"\caption{{{_breakable(grid.title)}}}"
        continued = r"\tablename~\thetable{} (continued)"
    if label:
        caption += f"\n\\label{{{label}}}"
    notes = rf"\ifdim1em>9.5pt \footnotesize\fi\raggedright {_breakable(note)}"

    lines = [_LONGTABLE_COMMENT] if long else []
    for i, layout in enumerate(layouts):
        widths = _width_commands(layout, wanted_width(layout))
        if long:
            lines += [_FLUSH_FLOATS, r"\begingroup", _SMALL_FONT, *_font_steps(layout), *widths]
            lines += _longtable(layout, caption if i == 0 else None, continued, notes)
            lines.append(r"\endgroup")
        else:
            lines += [r"\begin{table}[htbp]", r"\centering"]
            if i > 0:
                lines.append(continued + r"\par\smallskip")
            elif has_caption:
                lines += [caption, r"\smallskip"]
            lines += [_SMALL_FONT, *_font_steps(layout, full_height(layout)), *widths]
            lines += [r"\begin{minipage}{\mlsigwidth}", *_tabular(layout), r"\par\smallskip"]
            lines += [notes, r"\end{minipage}", r"\end{table}"]
    return latex_letters.with_font_comment("\n".join(lines))


def summary(grids: Sequence[Grid], notes: Sequence[Cell]) -> str:
    """Return a summary for the body of a document: full-width tables, then numbered notes."""
    lines = [r"\begin{flushleft}", r"\linespread{1}\footnotesize"]
    for grid in grids:
        layouts = (
            piece
            for layout in page.split_columns(grid)
            for piece in layout.split_rows(_PAGE_LINES_10PT)
        )
        for i, layout in enumerate(layouts):
            # The font is \footnotesize already, so the first step down is skipped.
            font_steps = _font_steps(layout, layout.height() + 2)[1:]
            lines += [r"\begingroup", *font_steps, *_width_commands(layout)]
            lines += _tabular(layout, grid.part_title(i))
            lines.append(r"\par\endgroup\bigskip")
    lines += [rf"{{[{i}]}} {_breakable(note)}\par" for i, note in enumerate(notes, 1)]
    return latex_letters.with_font_comment("\n".join([*lines, r"\end{flushleft}"]))


def standalone_tabular(grid: Grid, center: bool) -> str:
    """Return one table of a summary as a box, which can go inside a float or a paragraph."""
    layout = Layout.of(grid)
    widths = _width_commands(layout, max(_MIN_WIDTH, layout.natural_width))
    lines = [_SMALL_FONT, *_font_steps(layout), *widths, *_tabular(layout, grid.title)]
    box = "\n".join([r"\begingroup", *(f"{line}%" for line in lines), r"\endgroup"])
    if center:
        box = f"\\begin{{center}}\n{box}\n\\end{{center}}"
    return latex_letters.with_font_comment(box)


def _font_steps(layout: Layout, height: int = 0) -> list[str]:
    """Return a line for each smaller font, which switches to it if the table does not yet fit.

    TeX always tests the width. It tests the height too if `height`, in lines, is given.
    """
    # A short table may be on a slide, whose title takes some of the height.
    slide_title = 4 if height < 30 else 0
    if_too_tall = (
        rf"\ifdim\textheight<{height + slide_title}\dimexpr\arraystretch\baselineskip\relax"
    )
    thresholds = {
        "footnotesize": layout.comfortable_width,
        "scriptsize": layout.tolerable_width,
        "tiny": layout.min_width,
    }
    lines = []
    for font, width in thresholds.items():
        line = rf"\ifdim\linewidth<{width:.1f}em \{font}\fi"
        if height:
            line += rf"{if_too_tall}\{font}\fi"
        lines.append(line)
    return lines


def _width_commands(layout: Layout, wanted: float | None = None) -> list[str]:
    r"""Return the commands that set the widths of a table.

    They define `\mlsigwidth`, the width of the table, which is `wanted` ems if that is given and
    fits, and otherwise the width of the line. They then set the padding `\tabcolsep`, and define
    `\mlsignames`, the width that is left for the names.
    """
    n_pads = max(1, 2 * (len(layout.widths) - 1))
    values_width = layout.table_width(0, 0)  # of all columns but the names, without padding
    width = r"\linewidth"
    if wanted is not None:
        width = rf"\dimexpr\ifdim\linewidth<{wanted:.1f}em \linewidth\else{wanted:.1f}em\fi\relax"
    spare = (wanted or layout.text_width(9)) - values_width - layout.widths[0]
    padding_limit = 2 * PADDING if layout.grid.paired else math.inf
    max_padding = min(max(PADDING, spare / n_pads), padding_limit)
    unpadded_width = values_width + layout.preferred_name_width
    lines = [
        rf"\edef\mlsigwidth{{\the{width}}}",
        rf"\tabcolsep=\dimexpr(\mlsigwidth-{unpadded_width:.1f}em)/{n_pads}\relax",
        rf"\ifdim\tabcolsep<{MIN_PADDING}em \tabcolsep={MIN_PADDING}em\fi"
        rf"\ifdim\tabcolsep>{max_padding:.2f}em \tabcolsep={max_padding:.2f}em\fi",
        rf"\edef\mlsignames{{\the\dimexpr\mlsigwidth-{values_width:.1f}em"
        rf"-{n_pads}\tabcolsep-0.01pt\relax}}",
    ]
    if layout.grid.paired and layout.widths[0] > layout.min_name_width:
        lines += _LONG_NAME_MACROS
    return lines


def _column_spec(grid: Grid) -> str:
    return f"@{{}}{''.join(_COLUMN_TYPES[align] for align in grid.align)}@{{}}"


def _tabular(layout: Layout, title: Cell = "") -> list[str]:
    """Return the lines of a tabular environment, with any title as its first row."""
    lines = [rf"\begin{{tabular}}{{{_column_spec(layout.grid)}}}"]
    if cells.as_text(title):
        lines.append(_full_width_row(layout, rf"\raggedright\bfseries {_breakable(title)}"))
    lines += _header(layout)
    lines += _body(layout, in_longtable=False)
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def _longtable(layout: Layout, caption: str | None, continued: str, notes: str) -> list[str]:
    """Return the lines of a longtable environment.

    Parameters
    ----------
    layout : Layout
        The table, or one part of it.
    caption : str or None
        The caption command, which is empty if the table has no caption. None means that this part
        continues an earlier one, so that it starts with `continued`.
    continued : str
        The LaTeX above the header on every page but the table's first.
    notes : str
        The LaTeX below the table.

    Returns
    -------
    list of str
    """
    header = _header(layout)
    continued_row = _full_width_row(layout, continued, "c")
    n_columns = len(layout.widths)
    lines = [
        *_UNBREAKABLE_RULE_MACRO,
        # longtable takes a table number even if it has no caption, so that is given back.
        _NORMAL_SIZE_CAPTION if caption else r"\addtocounter{table}{-1}",
        rf"\begin{{longtable}}{{{_column_spec(layout.grid)}}}",
    ]
    if caption is None:
        lines.append(continued_row)
    elif caption:
        lines.append(rf"{caption}\\")
    lines += [*header, r"\endfirsthead"]
    lines += [continued_row, *header, r"\endhead"]
    return [
        *lines,
        r"\midrule",
        rf"\multicolumn{{{n_columns}}}{{@{{}}r@{{}}}}{{\emph{{Continued on the next page}}}}\\",
        r"\noalign{\kern6pt}",  # longtable overlooks the depth of the last row
        r"\endfoot",
        r"\endlastfoot",
        *_body(layout, in_longtable=True),
        r"\noalign{\let\lightrulewidth\heavyrulewidth\mlsigrule}",
        _full_width_row(layout, notes),
        r"\end{longtable}",
    ]


def _full_width_row(layout: Layout, text: str, column_type: str = "l") -> str:
    """Return a row whose only cell spans all columns."""
    if column_type == "l":
        text = rf"\parbox[t]{{\dimexpr\mlsigwidth-0.1pt}}{{{text}\strut}}"
    return rf"\multicolumn{{{len(layout.widths)}}}{{@{{}}{column_type}@{{}}}}{{{text}}}\\"


def _header(layout: Layout) -> list[str]:
    """Return the lines of the top rule, the group headings and the header rows."""
    grid = layout.grid
    group_cells: list[str] = []
    group_rules = ""
    for label, span in grid.spans():
        if not label:
            group_cells += [""] * len(span)
            continue
        span_width = sum(layout.widths[j] for j in span)
        box_width = rf"\dimexpr{span_width:.1f}em+{2 * (len(span) - 1)}\tabcolsep"
        text = _wrap_if_needed(label, span_width, box_width, "c", "b")
        # The last column has no padding on its right, so its rule is not trimmed there.
        is_last = span.stop == len(grid.align)
        column_spec = "c@{}" if is_last else "c"
        trim = "l" if is_last else "lr"
        group_cells.append(rf"\multicolumn{{{len(span)}}}{{{column_spec}}}{{{text}}}")
        group_rules += rf"\cmidrule({trim}){{{span.start + 1}-{span.stop}}}"
    lines = [r"\toprule"]
    if group_rules:
        lines += [" & ".join(group_cells) + r" \\", group_rules]
    for i, row in enumerate(grid.header):
        lines.append(_row(layout, row, "b", sets_widths=i == 0) + r" \\")
    if grid.header:
        lines.append(r"\midrule")
    return lines


def _body(layout: Layout, in_longtable: bool) -> list[str]:
    """Return the lines of the body. In a longtable, no page breaks inside a pair or the footer."""
    grid = layout.grid
    n_paired_rows = grid.n_paired_rows
    has_short_footer = grid.paired and len(grid.body) - n_paired_rows <= _MAX_UNBROKEN_FOOTER
    longest_parts = [grid.longest_parts(j) for j in range(len(grid.align))]
    lines: list[str] = []
    i = 0  # the position of the row in the body
    name_is_stored = False  # whether the previous row left its long name for this row to print
    for section in filter(None, grid.sections):
        if lines:
            lines.append(r"\noalign{\mlsigrule}" if in_longtable else r"\midrule")
        for row in section:
            starts_pair = i < n_paired_rows and i % 2 == 0
            has_long_name = starts_pair and 1.05 * page.width(row[0]) > layout.min_name_width
            name = None
            if has_long_name:
                name = rf"\mlsigname{{{_breakable(row[0], layout.min_name_width - 1)}}}"
            elif name_is_stored:
                name = r"\mlsigrest"
            name_is_stored = has_long_name
            keep_with_next = starts_pair or (has_short_footer and i >= n_paired_rows - 1)
            row_end = r" \\*" if in_longtable and keep_with_next else r" \\"
            sets_widths = i == 0 and not grid.header
            lines.append(_row(layout, row, "t", sets_widths, name, longest_parts) + row_end)
            i += 1
    return lines


def _row(
    layout: Layout,
    row: Row,
    baseline: str,
    sets_widths: bool,
    name: str | None = None,
    longest_parts: Sequence[NumberParts | None] = (),
) -> str:
    """Return the cells of a row, joined by ampersands.

    Parameters
    ----------
    layout : Layout
        The table that the row belongs to.
    row : Row
        The cells.
    baseline : {"t", "b"}
        Whether the top or the bottom line of a wrapped cell is level with the other cells.
    sets_widths : bool
        Whether each cell goes in a box as wide as its column. The table's first row does this.
    name : str, optional
        LaTeX to use in place of the first cell.
    longest_parts : sequence of NumberParts or None, optional
        For each column, the parts to which its numbers are padded. By default none are padded.

    Returns
    -------
    str
    """
    texts = []
    for j, (cell, align) in enumerate(zip(row, layout.grid.align, strict=True)):
        column_type = _COLUMN_TYPES[align]
        max_width = layout.min_name_width if j == 0 else layout.widths[j]
        box_width = r"\mlsignames" if j == 0 else f"{max_width:.1f}em"
        longest = longest_parts[j] if longest_parts else None
        if longest and (parts := aligned_parts(cell, align)):
            text = _aligned_number(parts, longest, layout.number_widths[j].shift)
        elif name and j == 0:
            text = name
        else:
            text = _wrap_if_needed(cell, max_width, box_width, column_type, baseline)
        texts.append(rf"\makebox[{box_width}][{column_type}]{{{text}}}" if sets_widths else text)
    return " & ".join(texts)


def _wrap_if_needed(
    cell: Cell, max_width: float, box_width: str, column_type: str, baseline: str
) -> str:
    """Return a cell as LaTeX, in a parbox if it is wider than `max_width` ems or has a line break.

    `box_width` is the width of that parbox, as a TeX length.
    """
    has_line_break = any(
        isinstance(piece, cells.Latex) and "\\\\" in piece.source for piece in cells.flatten(cell)
    )
    if isinstance(cell, Number) or (1.05 * page.width(cell) <= max_width and not has_line_break):
        return latex_letters.as_latex(cell)
    style = _JUSTIFICATION[column_type]
    if column_type == "l":
        style += r"\hangindent1em"
        max_width -= 1
    text = _breakable(cell, max_width)
    return rf"\parbox[{baseline}]{{{box_width}}}{{{style}\strut {text}\strut}}"


def _breakable(cell: Cell, max_width: float = _PROSE_WORD_WIDTH) -> str:
    """Return a cell as LaTeX in which a word that is wider than `max_width` ems can break."""

    def breakable_word(word: str) -> str:
        first, *others = page.split_word(word, max_width / 1.05)
        text = latex_letters.as_latex(first)
        for before, after in pairwise([first, *others]):
            between_letters = (before[-1] + after[0]).isalpha()
            text += r"\-" if between_letters else r"\allowbreak{}"
            text += latex_letters.as_latex(after)
        return text

    texts = []
    for piece in cells.flatten(cell):
        if isinstance(piece, str):
            words = latex_letters.visible(piece).split(" ")
            texts.append(" ".join(map(breakable_word, words)))
        else:
            texts.append(cells.as_latex(piece))
    return "".join(texts)


def _aligned_number(parts: NumberParts, longest: NumberParts, shift: float) -> str:
    """Return a number as LaTeX that aligns on the decimal point in a centred column.

    Signs and stars take no width, and invisible zeros pad the digits to those of `longest`.
    `shift` ems of space follow the number.
    """

    def command(name: str, text: str) -> str:
        return rf"\{name}{{{cells.as_latex(Number(text))}}}" if text else ""

    number = parts.integer + parts.fraction
    suffix = parts.suffix + parts.stars
    if (parts.prefix, suffix) == ("(", ")"):
        number = f"({number})"
    else:
        number = command("llap", parts.prefix) + number + command("rlap", suffix)
    left_padding = "0" * (len(longest.integer) - len(parts.integer))
    right_padding = f".{'0' * len(longest.fraction)}"[len(parts.fraction) : len(longest.fraction)]
    space = rf"\hspace*{{{shift:.1f}em}}" if shift else ""
    return command("hphantom", left_padding) + number + command("hphantom", right_padding) + space
