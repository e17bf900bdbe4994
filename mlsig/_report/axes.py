"""matplotlib, imported on demand, and panels to draw in."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._messages import counted
from ..exceptions import MissingDependencyError, OptionError

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"  # apart in colour-blind vision too


def panels(ax: Any, count: int, columns: int, size: tuple[float, float]) -> tuple[Any, list[Any]]:
    """A figure and `count` axes: new ones of `size` inches, the user's, or parts of the user's."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise MissingDependencyError(
            "Plots need matplotlib. Install it with: pip install matplotlib"
        ) from error
    columns = min(columns, count)
    rows = -(-count // columns)
    if ax is None:
        inches = (max(size[0] * columns, 4.8), size[1] * rows + 0.5)
        figure: Any = plt.figure(figsize=inches, layout="constrained")
        figure.get_layout_engine().set(wspace=0.07)
        axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    else:
        axes = list(np.ravel(ax))
        if not all(isinstance(one, plt.Axes) for one in axes) or len(axes) not in (1, count):
            raise OptionError(
                f"ax must be one matplotlib Axes, or one for each of {counted(count, 'panel')}."
            )
        whole, figure = axes[0], axes[0].figure.figure
        if len(axes) < count:
            whole.set_axis_off()
            cells = (divmod(i, columns) for i in range(count))
            axes = [
                whole.inset_axes(
                    ((j + 0.15) / columns, (rows - i - 0.7) / rows, 0.8 / columns, 0.55 / rows)
                )
                for i, j in cells
            ]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
        one.tick_params(labelsize=8)
    return figure, axes


def add_legend(figure: Any, axes: list[Any], ax: Any) -> None:
    """One legend: below our own figure, or within the space that the user gave."""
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


def literal(name: str) -> str:
    """A name in which dollar signs do not start a formula."""
    return name.replace("$", r"\$")
