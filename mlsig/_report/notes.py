"""The notes below a regression table. Each public function returns a list of sentences."""

from __future__ import annotations

from collections.abc import Sequence

from . import cells
from .cells import Cell, P, Symbol
from .column import Column
from .factors import split
from .footer import describe_covariance
from .names import Names

# The name of mlsig's linear estimator, by the `variant` of its column.
_LINEAR_METHODS = {"": "OLS", "weighted": "WLS"}
_MAX_COLLINEAR_NAMES = 5  # any further collinear columns are only counted
_MAX_CONTROL_NAMES = 20  # and so are any further flexible controls
_UNBREAKABLE_SPACE = Symbol(" ", "~", "&nbsp;")
_LESS_THAN = Symbol("<", "~$<$~", "&nbsp;&lt;&nbsp;")


def reading_notes(
    columns: list[Column], below: str, alpha: float, star_levels: list[float]
) -> list[Cell]:
    """Say what the estimates are, what stands below them, and what the stars mean."""
    notes: list[Cell] = []
    if len({column.heading for column in columns}) == 1:  # otherwise the header names them
        is_adjusted = all(column.learner_matters for column in columns)
        is_adjusted |= any(column.flexible_controls for column in columns)
        name = ("ML-adjusted " if is_adjusted else "") + _method_name(columns[0])
        notes.append(f"{name[:1].upper()}{name[1:]} estimates.")
    notes += _method_notes(columns)
    if any(column.quantity for column in columns):
        quantities = [f"{column.quantity or 'coefficient'}s" for column in columns]
        ending = "."
        if any(column.eform for column in columns):
            ending += " Tests of a ratio are against 1."
        notes.append(("Shown are ", _list_by_column(quantities), ending))
    letters = map(cells.letter, sorted({"t" if column.use_t else "z" for column in columns}))
    below_notes: dict[str, Cell] = {
        "se": "Standard errors in parentheses.",
        "ci": f"{100 * (1 - alpha):g}% confidence intervals in brackets.",
        "t": (cells.join(letters, " or "), " statistics in parentheses."),
        "p": (P, "-values in parentheses."),
    }
    notes.append(below_notes[below])
    for n_stars, level in enumerate(star_levels, 1):
        ending = "." if n_stars == len(star_levels) else ","
        notes.append(
            (cells.stars(n_stars), _UNBREAKABLE_SPACE, P, _LESS_THAN, f"{level:g}{ending}")
        )
    if any(column.small_sample for column in columns):
        notes.append("Small-sample tests use t and F with adjusted degrees of freedom.")
    return notes


def _method_name(column: Column) -> str:
    """Return the name of a fit's estimator, such as "WLS"."""
    if column.estimator != "mlsig":
        return column.heading
    # Unlike the heading, this name leaves out "dy/dx": the next note says what is shown.
    return _LINEAR_METHODS.get(column.variant, column.variant)


def _method_notes(columns: list[Column]) -> list[Cell]:
    """Say what the learners did, naming the columns unless it holds for all."""
    numbers_by_note: dict[str, list[str]] = {}
    for number, column in enumerate(columns, 1):
        if column.method_note:
            numbers_by_note.setdefault(column.method_note, []).append(f"({number})")
    return [
        note if len(numbers) == len(columns) else f"{', '.join(numbers)}: {note}"
        for note, numbers in numbers_by_note.items()
    ]


def flexible_control_notes(columns: list[Column], names: Names) -> list[Cell]:
    """Name the controls whose shape was learned, since they have no rows."""
    lists = []
    for column in columns:
        controls = [names(control) for control in column.flexible_controls[:_MAX_CONTROL_NAMES]]
        n_more = len(column.flexible_controls) - len(controls)
        lists.append((cells.join(controls, ", "), f" and {n_more} more" if n_more else ""))
    in_column = [bool(column.flexible_controls) for column in columns]
    if not any(in_column):
        return []
    return [("Flexible controls: ", _list_by_column(lists, not all(in_column)), ".")]


def covariance_notes(columns: list[Column], names: Names) -> list[Cell]:
    """Name the type of standard errors, for a table whose footer does not."""
    descriptions = [describe_covariance(column, names) for column in columns]
    is_known = [bool(cells.as_text(description)) for description in descriptions]
    if not any(is_known):
        return []
    return [("Standard errors: ", _list_by_column(descriptions, not all(is_known)), ".")]


def _list_by_column(values: Sequence[Cell], always_number: bool = False) -> Cell:
    """Return the columns' values in prose: "a" if all agree, or else "a in (1), (3); b in (2)".

    Empty values are skipped. With `always_number`, the columns are named even if all agree.
    """
    columns_by_text: dict[str, list[int]] = {}
    for i, value in enumerate(values):
        if text := cells.as_text(value):
            columns_by_text.setdefault(text, []).append(i)
    phrases = []
    for indices in columns_by_text.values():
        phrase = values[indices[0]]
        if always_number or len(columns_by_text) > 1:
            phrase = (phrase, " in " + ", ".join(f"({i + 1})" for i in indices))
        phrases.append(phrase)
    return cells.join(phrases, "; ")


def base_level_notes(columns: list[Column], shown: list[str], names: Names) -> list[Cell]:
    """Name the base levels that the dummies in the table are compared with."""
    # For each variable and each fit, a dict from the base levels to their names.
    bases: dict[str, list[dict[str, Cell]]] = {}
    partly_unknown = set()  # the variables whose base is unknown in some fit
    for i, column in enumerate(columns):
        for name in shown:
            if name not in column.names:
                continue
            for factor in split(name):
                if (base := column.base(name, factor)) is not None:
                    by_fit = bases.setdefault(factor.variable, [{} for _ in columns])
                    by_fit[i][base] = names.base_level_name(factor, base)
                elif factor.has_base_level:
                    partly_unknown.add(factor.variable)
    if not bases:
        return []
    phrases = []
    for variable, by_fit in bases.items():
        values = [cells.join(fit_bases.values(), " and ") for fit_bases in by_fit]
        phrases.append(_list_by_column(values, always_number=variable in partly_unknown))
    opening = "Base levels: " if len(phrases) > 1 else "Base level: "
    return [(opening, cells.join(phrases, "; "), ".")]


def collinearity_notes(columns: list[Column], shown: list[str], names: Names) -> list[Cell]:
    """Name the coefficients that have no estimate because a fit dropped them as collinear."""
    numbers_by_dropped: dict[tuple[str, ...], list[str]] = {}
    for number, column in enumerate(columns, 1):
        if dropped := tuple(name for name in shown if name in column.dropped):
            numbers_by_dropped.setdefault(dropped, []).append(f"({number})")
    notes: list[Cell] = []
    for dropped, numbers in numbers_by_dropped.items():
        listed = cells.join(map(names, dropped[:_MAX_COLLINEAR_NAMES]), ", ")
        n_unlisted = len(dropped) - _MAX_COLLINEAR_NAMES
        ending = f" and {n_unlisted:,} more." if n_unlisted > 0 else "."
        notes.append((f"Dropped from {', '.join(numbers)} as collinear: ", listed, ending))
    return notes
