import csv
import io

TIMES, SQUARED = "\u00d7", "\u00b2"


def rows(made):
    """The printed rows that have a name, and the note under "note"."""
    *found, (note,) = csv.reader(io.StringIO(made.as_csv()))
    named = [[cell.removeprefix("'") for cell in row] for row in found if row[0] and row[1:]]
    assert len({row[0] for row in named}) == len(named)
    return {name: cells for name, *cells in named} | {"note": note}


def names(made):
    found = list(rows(made))
    return found[: found.index("Observations")]
