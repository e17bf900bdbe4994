"""The public `Table` and `Summary`, which escape their text in every output format."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary as BaseSummary
from statsmodels.iolib.table import SimpleTable

from .._messages import listing
from .._record.files import write_whole
from ..exceptions import OptionError
from . import cells, excel, latex, web, word
from . import text as plain
from .cells import Cell, Latex
from .grid import Grid
from .text import WIDTH

_TEXT_FORMATS = {".txt": "text", ".tex": "latex", ".html": "html", ".md": "markdown", ".csv": "csv"}
_OFFICE_WRITERS = {".docx": word.document, ".xlsx": excel.workbook}


class Saveable:
    """A base class whose `save` chooses the output format from the suffix of the file name."""

    def _parts(self) -> tuple[list[Grid], list[Cell]]:
        """Return the grids, and the paragraphs that go below them."""
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file. Text is in UTF-8.

        Parameters
        ----------
        path : str or path
            Ends in ``.txt``, ``.tex``, ``.html``, ``.md``, ``.csv``, ``.docx`` or ``.xlsx``, which
            sets the format. The last two need python-docx and openpyxl.
        """
        suffix = Path(path).suffix.lower()
        if suffix in _OFFICE_WRITERS:
            write_whole(path, _OFFICE_WRITERS[suffix](*self._parts()))
            return
        if (file_format := _TEXT_FORMATS.get(suffix)) is None:
            suffixes = listing([*_TEXT_FORMATS, *_OFFICE_WRITERS], 10)
            raise OptionError(f"The file name must end in {suffixes}; got {str(path)!r}.")
        text = getattr(self, f"as_{file_format}")().rstrip("\n") + "\n"
        if file_format == "html":
            text = f'<!DOCTYPE html>\n<meta charset="utf-8">\n<title>Results</title>\n{text}'
        # Excel reads a CSV file as UTF-8 only if it starts with a byte order mark.
        write_whole(path, text.encode("utf-8-sig" if file_format == "csv" else "utf-8"))


class Table(Saveable):
    """A table of several fits, in any format. `table` returns one.

    Examples
    --------
    >>> import numpy as np
    >>> import mlsig
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> model = mlsig.MLAdjOLS.from_formula("y ~ x", {"x": x, "y": x + noise}, "spline")
    >>> table = mlsig.table(model.fit(), ols=True)
    >>> table.as_frame().head(4)
              (1) mlsig y (2) OLS y
    Intercept      -0.087    -0.087
                  (0.073)   (0.073)
    x            0.931***  0.931***
                  (0.077)   (0.076)
    >>> table.save("table.tex")
    """

    def __init__(
        self,
        grid: Grid,
        frame: pd.DataFrame,
        notes: list[Cell],
        label: str | None,
        long: bool | None,
        text_width: float,
    ) -> None:
        self._grid = grid
        self._frame = frame
        self._note = cells.join(notes, " ")
        self._label = label
        self._long = long  # whether the LaTeX is a longtable; None decides by the table's height
        self._text_width = text_width

    def _parts(self) -> tuple[list[Grid], list[Cell]]:
        return [self._grid], [self._note]

    def as_text(self) -> str:
        """Return plain text."""
        text = plain.as_text(self._grid)
        note_width = max(len(text.splitlines()[-1]), 50)
        return "\n".join([text, *plain.wrap(self._note, note_width)])

    def as_latex(self) -> str:
        """Return LaTeX for a document that loads ``booktabs``.

        A table that is longer than a page needs ``longtable`` too, and starts with a comment that
        says so.
        """
        return latex.table(self._grid, self._note, self._label, self._long, self._text_width)

    def as_html(self) -> str:
        """Return HTML with inline styles."""
        return web.as_html(self._grid, self._note)

    def as_markdown(self) -> str:
        """Return a Markdown pipe table."""
        return f"{plain.as_markdown(self._grid)}\n\n{cells.as_markdown(self._note)}"

    def as_csv(self) -> str:
        """Return CSV. An apostrophe precedes each cell that a spreadsheet would calculate."""
        return plain.as_csv(self._grid) + plain.csv_rows([[self._note]])

    def as_frame(self) -> pd.DataFrame:
        """Return the cells as text, for programs to read.

        Coefficients have their exact names, unless `rename` names just them. Statistics have fixed
        labels, and all are there unless `stats` chooses. An apostrophe precedes a name that looks
        like a formula.
        """
        return self._frame.copy()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()


class GridTable(SimpleTable):
    """A statsmodels `SimpleTable` that is rendered from a `Grid`."""

    def __init__(self, grid: Grid) -> None:
        rows = [[cells.as_text(cell) for cell in row] for row in (*grid.header, *grid.body)]
        super().__init__(rows, title=cells.as_text(grid.title))
        self.grid = grid

    def as_text(self, **_: Any) -> str:
        """Return plain text."""
        return plain.as_text(self.grid)

    def as_csv(self, **_: Any) -> str:
        """Return CSV without the title, ready for `pandas.read_csv`."""
        return plain.csv_rows([*self.grid.header, *self.grid.body])

    def as_html(self, **_: Any) -> str:
        """Return HTML."""
        return web.as_html(self.grid)

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        """Return a LaTeX tabular."""
        return latex.standalone_tabular(self.grid, center)


class Summary(BaseSummary, Saveable):
    """The report of a fit: a statsmodels ``Summary``. ``result.summary()`` returns one.

    Attributes
    ----------
    tables : list of SimpleTable
        The header, the estimates, the comparison with OLS and the correction's covariance.
    extra_txt : str
        The notes.

    Examples
    --------
    >>> import numpy as np
    >>> import mlsig
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> model = mlsig.MLAdjOLS.from_formula("y ~ x", {"x": x, "y": x + noise}, "spline")
    >>> summary = model.fit().summary(slim=True)
    >>> print(summary.tables[1])
    Corrected estimates
    =============================================================
                  coef  std err       z    P>|z|   [0.025  0.975]
    -------------------------------------------------------------
    Intercept  -0.0874   0.0730  -1.197    0.231  -0.2306  0.0557
    x           0.9308   0.0769  12.103  1.0e-33   0.7800  1.0815
    =============================================================
    >>> summary.add_extra_txt(["The data are simulated."])
    >>> summary.save("summary.html")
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

    def _parts(self) -> tuple[list[Grid], list[Cell]]:
        return self._grids, self._numbered_notes()

    def _numbered_notes(self) -> list[Cell]:
        return [(f"[{i}] ", note) for i, note in enumerate(self._notes, 1)]

    def add_extra_txt(self, etext: list[str | Latex]) -> None:
        """Add notes of your own below the fit's."""
        self._notes += etext

    @property
    def _grids(self) -> list[Grid]:
        def grid_of(table: SimpleTable) -> Grid:
            if isinstance(table, GridTable):
                return table.grid
            # The user may have appended ordinary statsmodels tables to `tables`.
            rows: list[list[Cell]] = [[str(cell) for cell in row] for row in table.data]
            return Grid([rows], "l" + "r" * (len(rows[0]) - 1), title=table.title or "")

        return [grid_of(table) for table in self.tables]

    def as_text(self) -> str:
        """Return plain text, at most 100 columns wide."""
        width = min(WIDTH, max(78, *map(plain.natural_width, self._grids)))
        notes = [
            line for note in self._numbered_notes() for line in plain.wrap(note, width, "    ")
        ]
        blocks = [plain.as_text(grid, width) for grid in self._grids]
        if notes:
            blocks.append("\n".join(["Notes:", *notes]))
        return "\n\n".join(blocks)

    def as_latex(self) -> str:
        """Return LaTeX for the body of a document that loads ``booktabs``."""
        return latex.summary(self._grids, self._notes)

    def as_html(self) -> str:
        """Return HTML."""
        notes = "".join(f"<li>{cells.as_html(note)}</li>\n" for note in self._notes)
        blocks = [web.as_html(grid, wide=True) for grid in self._grids]
        if notes:
            blocks.append(f"<ol>\n{notes}</ol>")
        return "\n".join(['<div style="max-width:54em">', *blocks, "</div>"])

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
