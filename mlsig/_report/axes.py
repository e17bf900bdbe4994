"""Helpers for matplotlib panels, axes and labels. matplotlib is imported only to draw."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._messages import counted, optional
from ..exceptions import OptionError
from . import cells, page
from .cells import Cell, Latex, Symbol

# Colour-blind readers can tell these apart too.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#666666"
ZERO_LINE: dict[str, Any] = {"color": "black", "linewidth": 0.7, "linestyle": "--"}
UNLIMITED_HEIGHT = 100  # inches; more than any name needs
# When one Axes is divided into insets, each fills this fraction of its share of the height.
_INSET_HEIGHT = 0.55


def panels(ax: Any, count: int, columns: int, size: tuple[float, float]) -> tuple[Any, list[Any]]:
    """Return a figure and the Axes to draw in.

    Parameters
    ----------
    ax : None, Axes or array of Axes
        The user's argument. With None, a new figure is made. A single Axes is divided into insets
        if several panels are needed.
    count : int
        The number of panels.
    columns : int
        The largest number of panels side by side.
    size : (float, float)
        The width and height of each panel of a new figure, in inches.

    Returns
    -------
    figure : Figure
    axes : list of Axes
    """
    plt = optional("matplotlib.pyplot", "Plots", "matplotlib")
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    if ax is None:
        figure_size = (max(size[0] * columns, 4.8), size[1] * rows + 0.5)
        figure: Any = plt.figure(figsize=figure_size, layout="constrained")
        figure.get_layout_engine().set(wspace=0.07)
        axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    else:
        axes = list(np.ravel(ax))
        if not all(isinstance(panel, plt.Axes) for panel in axes) or len(axes) not in (1, count):
            raise OptionError(
                f"ax must be one matplotlib Axes, or one for each of {counted(count, 'panel')}."
            )
        figure = axes[0].figure.figure  # the top-level figure, even if the Axes is in a subfigure
        if len(axes) < count:
            axes = _divide_into_insets(axes[0], count, rows, columns)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=8)
    return figure, axes


def _divide_into_insets(parent: Any, count: int, rows: int, columns: int) -> list[Any]:
    """Hide an Axes, and return `count` insets that fill it row by row."""
    parent.set_axis_off()
    insets = []
    for i in range(count):
        row, column = divmod(i, columns)
        left = (column + 0.15) / columns
        bottom = (rows - row - 0.7) / rows
        insets.append(parent.inset_axes((left, bottom, 0.8 / columns, _INSET_HEIGHT / rows)))
    return insets


def add_legend(figure: Any, axes: list[Any], ax: Any) -> None:
    """Add one legend for all panels: below a new figure, or within the user's `ax`."""
    handles, labels = axes[0].get_legend_handles_labels()
    style = {"frameon": False, "fontsize": 8.5, "ncols": len(labels), "columnspacing": 1.2}
    if ax is None:
        figure.legend(handles, labels, loc="outside lower center", **style)
    elif np.size(ax) < len(axes):
        np.ravel(ax)[0].legend(
            handles, labels, loc="upper center", bbox_to_anchor=(0.5, 0), **style
        )
    else:
        axes[0].legend(fontsize=7)


def _escape_dollars(name: str) -> str:
    """Escape dollar signs, at which matplotlib would start a formula."""
    return name.replace("$", r"\$")


def inches(ax: Any) -> tuple[float, float]:
    """Return the width and height of an Axes in inches, before any layout engine widens it."""
    locator = ax.get_axes_locator()  # an inset has a locator, and no position until it is drawn
    box = ax.get_position() if locator is None else locator(ax, None)
    width, height = ax.figure.bbox.size / ax.figure.dpi
    return box.width * width, box.height * height


def set_ratio_axis(ax: Any, which: str = "x") -> None:
    """Give the x or y axis a log scale, with as many plainly written numbers as fit."""
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    width, height = inches(ax)
    length = height if which == "y" else width
    n_ticks = int(np.clip(length / 0.55, 3, 7))
    low, high = axis.get_view_interval()
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(min(high, 1e300)) + 1)
    ticker = optional("matplotlib.ticker", "Plots", "matplotlib")
    # Evenly spaced ticks suit a narrow range. A wide one gets multiples of the powers of ten.
    ticks = ticker.MaxNLocator(n_ticks + 1, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    if high > 3 * low:
        for multiples in ([1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3], [1]):
            ticks = np.outer(powers, multiples).ravel()
            if ((ticks >= low) & (ticks <= high)).sum() <= n_ticks:
                break
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    ticks = ticks[:: 1 + len(ticks) // (n_ticks + 3)]
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)


def space_ticks(ax: Any) -> None:
    """Limit the ticks on the x axis to as many as fit."""
    ax.locator_params(axis="x", nbins=int(np.clip(inches(ax)[0] / 0.45, 2, 6)))


def label(cell: Cell, width: float, font_size: float = 9) -> str:
    """Return a name as text for matplotlib, wrapped to `width` inches."""
    # matplotlib's font is about 15% wider than the one that `page.width` assumes.
    max_ems = max(width * 72 / font_size / 1.15, 5)
    text = ""
    line_ems = 0.0
    for piece, ems in _unbreakable_pieces(cell, max_ems):
        may_break = line_ems > 0 and ems > 0 and piece != " "
        if may_break and line_ems + ems > max_ems:
            text = text.rstrip() + "\n"
            line_ems = 0
        text += piece
        line_ems += ems
    return text


def fit_labels(names: Sequence[Cell], width: float, height: float) -> tuple[list[str], float]:
    """Wrap names in the largest font at which each fits a box of this size, in inches.

    Return the texts and the font size. If even the smallest font is too large, lines are left out.
    """
    for font_size in (9, 8, 7, 6, 5):
        wrapped = [label(name, width, font_size).split("\n") for name in names]
        if height * 72 >= 1.2 * font_size * max(map(len, wrapped)):
            break
    max_lines = max(1, int(height * 72 / font_size / 1.2))
    texts = []
    for lines in wrapped:
        if len(lines) > max_lines:
            # The last line stays, because it holds the level that tells a name from the next.
            lines = [*lines[: max_lines - 1], f"\u2026 {lines[-1]}"]
        texts.append("\n".join(lines))
    return texts, font_size


def set_titles(axes: Sequence[Any], names: Sequence[Cell]) -> None:
    """Put a name above each panel."""
    width, height = inches(axes[0])
    title_height: float = UNLIMITED_HEIGHT
    if axes[0].get_axes_locator() is not None and len(axes) > 2:
        # No layout engine makes space above an inset, so a title must fit the gap that there is.
        title_height = height * (1 / _INSET_HEIGHT - 1) - 0.25
    texts, font_size = fit_labels(names, width, title_height)
    for panel, text in zip(axes, texts, strict=True):
        panel.set_title(text, fontsize=font_size, loc="left", pad=3)


def _unbreakable_pieces(cell: Cell, max_ems: float) -> Iterator[tuple[str, float]]:
    """Yield the pieces between which a line may break, each with its width in ems.

    A piece that must not start a line, such as an exponent or a colon, is given the width zero.
    """
    for element in cells.flatten(cell):
        if isinstance(element, Latex) and _matplotlib_can_draw(element.source):
            for piece in re.findall(r"\$[^$]*\$| |[^ $]+", element.source):
                yield piece, page.width(Latex(piece))
        elif isinstance(element, Symbol) and element.latex.startswith("$^"):
            yield element.latex if element.text.startswith("^") else element.text, 0
        else:
            for word in re.split("( )", cells.as_text(element)):
                for piece in page.split_word(word, max_ems):
                    ems = 0 if piece.startswith((":", ")")) else page.width(piece)
                    yield _escape_dollars(piece), ems


def _matplotlib_can_draw(source: str) -> bool:
    """Return whether this LaTeX holds only plain text and math that matplotlib knows."""
    from matplotlib.mathtext import MathTextParser

    outside_math = re.sub(r"\$[^$]+\$", "", source)
    if re.search(r"[\\{}~$]", outside_math):
        return False
    try:
        MathTextParser("path").parse(source)
    except ValueError:
        return False
    return True
