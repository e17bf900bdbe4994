"""Grids and notes behind statsmodels' `Summary` and `SimpleTable`, with every format escaped."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from statsmodels.iolib.summary import Summary as BaseSummary
from statsmodels.iolib.table import SimpleTable

from .._messages import listing
from .._record.files import write_whole
from ..exceptions import OptionError
from . import cells, typeset
from . import grid as plain
from .cells import Cell
from .grid import WIDTH, Grid

_FORMATS = {".txt": "text", ".tex": "latex", ".html": "html", ".md": "markdown", ".csv": "csv"}


class Saveable:
    """Writes itself in the format that a file name asks for."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a UTF-8 file.

        Parameters
        ----------
        path : str or path
            Ends in ``.txt``, ``.tex``, ``.html``, ``.md`` or ``.csv``, which sets the format.
        """
        kind = _FORMATS.get(Path(path).suffix.lower())
        if kind is None:
            raise OptionError(f"The file name must end in {listing(_FORMATS)}; got {str(path)!r}.")
        text = getattr(self, f"as_{kind}")().rstrip("\n") + "\n"
        if kind == "html":
            text = f'<!DOCTYPE html>\n<meta charset="utf-8">\n<title>Results</title>\n{text}'
        # Excel reads a CSV file as UTF-8 only if it starts with a byte order mark.
        write_whole(path, text.encode("utf-8-sig" if kind == "csv" else "utf-8"))


class GridTable(SimpleTable):
    """A `SimpleTable` whose output comes from a grid."""

    def __init__(self, grid: Grid) -> None:
        rows = [[cells.as_text(cell) for cell in row] for row in (*grid.header, *grid.body)]
        super().__init__(rows, title=cells.as_text(grid.title))
        self.grid = grid

    def as_text(self, **_: Any) -> str:
        """Plain text."""
        return plain.as_text(self.grid)

    def as_csv(self, **_: Any) -> str:
        """CSV without the title, ready for `pandas.read_csv`."""
        return plain.csv_rows([*self.grid.header, *self.grid.body])

    def as_html(self, **_: Any) -> str:
        """HTML."""
        return typeset.as_html(self.grid)

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        """LaTeX."""
        tabular = typeset.as_tabular(self.grid)
        return f"\\begin{{center}}\n{tabular}\n\\end{{center}}" if center else tabular


class Summary(BaseSummary, Saveable):
    """The report of a fit: a statsmodels ``Summary``. ``result.summary()`` returns one.

    Attributes
    ----------
    tables : list of SimpleTable
        The header, the estimates, the comparison with OLS and the correction's covariance.
    extra_txt : str
        The notes.
    """

    def __init__(self, grids: list[Grid], notes: list[Cell]) -> None:
        super().__init__()
        self.tables = [GridTable(grid) for grid in grids]
        self._notes = notes

    @property
    def extra_txt(self) -> str:
        """The notes, one to a line."""
        return "\n".join(map(cells.as_text, self._notes))

    @extra_txt.setter
    def extra_txt(self, text: str | None) -> None:
        self._notes = [*(text or "").splitlines()]

    def add_extra_txt(self, etext: list[str]) -> None:
        """Add notes of your own below the fit's."""
        self._notes += etext

    @property
    def _grids(self) -> list[Grid]:
        def grid(table: SimpleTable) -> Grid:  # the user may have added plain tables
            rows: list[list[Cell]] = [[str(cell) for cell in row] for row in table.data]
            return Grid([rows], "l" + "r" * (len(rows[0]) - 1), title=table.title or "")

        return [t.grid if isinstance(t, GridTable) else grid(t) for t in self.tables]

    def as_text(self) -> str:
        """Return plain text, at most 100 columns wide for ordinary names."""
        width = min(WIDTH, max(78, *(grid.width for grid in self._grids)))
        notes = [
            line
            for i, note in enumerate(self._notes, 1)
            for line in plain.wrap((f"[{i}] ", note), width, "    ")
        ]
        parts = [plain.as_text(grid, width) for grid in self._grids]
        return "\n\n".join(parts + ["\n".join(["Notes:", *notes])] * bool(notes))

    def as_latex(self) -> str:
        """Return LaTeX for the body of a document that loads ``booktabs``."""
        lines = [r"\begin{flushleft}", r"\footnotesize\setlength{\tabcolsep}{4pt}"]
        lines += [typeset.as_tabular(grid, wide=True) + "\n\\par\\bigskip" for grid in self._grids]
        lines += [rf"{{[{i}]}} {cells.as_latex(note)}\par" for i, note in enumerate(self._notes, 1)]
        return "\n".join([*lines, r"\end{flushleft}"])

    def as_html(self) -> str:
        """Return HTML."""
        notes = "".join(f"<li>{cells.as_html(note)}</li>\n" for note in self._notes)
        parts = [typeset.as_html(grid, wide=True) for grid in self._grids]
        parts += [f"<ol>\n{notes}</ol>"] * bool(notes)
        return "\n".join(['<div style="max-width:54em">', *parts, "</div>"])

    def as_markdown(self) -> str:
        """Return Markdown with pipe tables."""
        notes = "\n".join(f"{i}. {cells.as_markdown(n)}" for i, n in enumerate(self._notes, 1))
        return "\n\n".join([*map(plain.as_markdown, self._grids), notes]).rstrip()

    def as_csv(self) -> str:
        """Return CSV, in which a spreadsheet reads no name as a formula."""
        notes = plain.csv_rows([[note] for note in self._notes])
        return "\n".join([*map(plain.as_csv, self._grids), notes])

    def __repr__(self) -> str:
        return self.as_text()
