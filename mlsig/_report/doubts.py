"""How tables and plots pass on a fit's warnings that some of its tests cannot be trusted."""

from __future__ import annotations

from collections.abc import Sequence

from .._messages import Note, listing
from . import cells
from .cells import Cell
from .column import Column
from .grid import Row
from .names import Names

_MAX_NAMES = 4  # any further coefficients are only counted
_UNRECORDED_REASON = "the fit gave a warning, which its summary repeats"


def reasons(notes: Sequence[Note], names: Sequence[str]) -> dict[str, list[str]]:
    """Return each reason to doubt a test, with the coefficients among `names` that it concerns."""
    by_reason: dict[str, list[str]] = {}
    for note in notes:
        if doubted := [name for name in names if note.doubts(name)]:
            known = by_reason.setdefault(note.reason or _UNRECORDED_REASON, [])
            known += [name for name in doubted if name not in known]
    return by_reason


def table_notes(
    columns: list[Column], shown: list[str], names: Names, withheld: Sequence[str]
) -> list[Cell]:
    """Say which of the tests that a table shows are unreliable, and why.

    `withheld` names what the table would otherwise print for them, such as "stars".
    """
    # The key holds the doubted coefficients, or () if all are doubted, and the reasons.
    numbers_by_doubt: dict[tuple[tuple[str, ...], str], list[str]] = {}
    for number, column in enumerate(columns, 1):
        present = [name for name in shown if name in column.names]
        by_coefficients: dict[tuple[str, ...], list[str]] = {}
        for reason, doubted in reasons(column.doubts, present).items():
            is_all = len(doubted) == len(present) > 1
            by_coefficients.setdefault(() if is_all else tuple(doubted), []).append(reason)
        for coefficients, its_reasons in by_coefficients.items():
            doubt = coefficients, _because(its_reasons)
            numbers_by_doubt.setdefault(doubt, []).append(f"({number})")
    notes: list[Cell] = []
    for (coefficients, because), numbers in numbers_by_doubt.items():
        subject: Cell = "The test" if len(coefficients) == 1 else "The tests"
        if coefficients:
            subject = (subject, " of ", cells.join(map(names, coefficients[:_MAX_NAMES]), ", "))
        if len(coefficients) > _MAX_NAMES:
            subject = (subject, f" and {len(coefficients) - _MAX_NAMES:,} more")
        if len(columns) > 1:
            subject = (subject, f" in {', '.join(numbers)}")
        verb = "is" if len(coefficients) == 1 else "are"
        notes.append((subject, f" {verb} not reliable, {because}."))
    if notes and withheld:
        notes.append(f"Unreliable tests get no {' or '.join(withheld)}.")
    return notes


def frame_rows(columns: list[Column], shown: list[str]) -> list[Row]:
    """Return a row that names any unreliable tests, for `Table.as_frame`, which has no note."""
    row: Row = ["Unreliable tests"]
    for column in columns:
        present = [name for name in shown if name in column.names]
        doubted = [name for name in present if column.is_doubted(column.names.index(name))]
        row.append("all" if len(doubted) == len(present) > 1 else listing(doubted, _MAX_NAMES))
    return [row] if any(row[1:]) else []


def legend_text(all_reasons: Sequence[str]) -> str:
    """Return what a plot's legend says of its dotted intervals."""
    return f"Dotted intervals are not reliable, {_because(all_reasons)}"


def _because(all_reasons: Sequence[str]) -> str:
    return ", and ".join(f"because {reason}" for reason in dict.fromkeys(all_reasons))
