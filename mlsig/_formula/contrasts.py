"""Adapting contrasts so that they keep their meaning when levels without rows get no column.

As in patsy, the user's contrast refers to all levels of the factor, by label or by position.
"""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._messages import Note, counted, listing
from ..exceptions import DataError, DataWarning, FormulaError
from .patsy_ import CONTRASTS


def contrast_for_used_levels(
    name: str, contrast: Any, all_levels: Sequence[Any], used_levels: Sequence[Any]
) -> tuple[Any, list[Note]]:
    """Restrict the user's contrast to the levels that occur in the labeled rows.

    Parameters
    ----------
    name : str
        The name of the factor, for messages.
    contrast : patsy contrast, its class, matrix or None
        The second argument of `C(...)`.
    all_levels : sequence
        Every level of the factor, which is what `contrast` refers to.
    used_levels : sequence
        The levels that occur in the labeled rows, in the same order.

    Returns
    -------
    contrast : patsy contrast, matrix or None
        A contrast that codes `used_levels` as the user's contrast codes them among `all_levels`.
    notes : list of Note
        Warnings where the result may not be what the user meant.
    """
    if callable(contrast):
        contrast = contrast()
    if contrast is None:
        return None, []
    present = set(used_levels)
    used_positions = [i for i, level in enumerate(all_levels) if level in present]
    for kind, base_attribute in (("Treatment", "reference"), ("Sum", "omit")):
        if type(contrast) is CONTRASTS[kind] and getattr(contrast, base_attribute) is not None:
            choice = getattr(contrast, base_attribute)
            base, notes = _base_level(name, choice, all_levels, used_levels)
            return CONTRASTS[kind](base), notes
    if type(contrast) is CONTRASTS["Poly"]:
        scores = np.arange(len(all_levels)) if contrast.scores is None else contrast.scores
        scores = _used_rows(name, "scores", scores, all_levels, used_positions)
        return CONTRASTS["Poly"](scores), []
    if isinstance(contrast, CONTRASTS["ContrastMatrix"]):
        matrix = _used_rows(name, "rows", contrast.matrix, all_levels, used_positions)
        return CONTRASTS["ContrastMatrix"](matrix, contrast.column_suffixes), []
    if not hasattr(contrast, "code_without_intercept"):
        if np.ndim(contrast) != 2 or np.asarray(contrast).dtype.kind not in "iuf":
            raise FormulaError(
                f"The second argument of {name} must be a contrast or a matrix; got {contrast!r}. "
                "Choose a base level with Treatment(level)."
            )
        return _used_rows(name, "rows", contrast, all_levels, used_positions), []

    # Other contrasts, such as Diff and Helmert, depend on which levels are adjacent.
    spanned = all_levels[used_positions[0] : used_positions[-1]]
    skipped = [level for level in spanned if level not in present]
    if not skipped or type(contrast) in (CONTRASTS["Treatment"], CONTRASTS["Sum"]):
        return contrast, []
    text = (
        f"{name} has no labeled row at {listing(map(repr, skipped))}, so its contrasts treat the "
        "levels on either side as neighbours."
    )
    return contrast, [Note(text, DataWarning)]


def _base_level(
    name: str, choice: Any, all_levels: Sequence[Any], used_levels: Sequence[Any]
) -> tuple[Any, list[Note]]:
    """Return the base level that `choice` gives by label or else by position, and any warning."""
    notes = []
    options = listing(map(repr, used_levels), 12)
    if choice in all_levels:
        base = all_levels[all_levels.index(choice)]
    elif isinstance(choice, Integral) and -len(all_levels) <= int(choice) < len(all_levels):
        base = all_levels[int(choice)]
        if any(isinstance(level, Real) for level in all_levels) or str(choice) in all_levels:
            text = (
                f"{name}: no row has the level {choice}, so that number is read as a position, "
                f"and the base is {base!r}. If that is not meant, name one of {options}."
            )
            notes.append(Note(text, DataWarning))
    else:
        raise FormulaError(f"{name} has no level {choice!r} to be its base. It has {options}.")
    if base not in used_levels:
        raise DataError(
            f"The base level {base!r} of {name} has no complete labeled row, so nothing can be "
            f"compared with it. Choose one of {options}, or fill the gaps in its rows."
        )
    return base, notes


def _used_rows(
    name: str, noun: str, values: Any, all_levels: Sequence[Any], used_positions: list[int]
) -> Any:
    """Return the rows of a contrast matrix, or the scores, that belong to the used levels.

    `values` may have a row for every level or only for the used ones. The result is always a copy,
    because patsy may change it.
    """
    values = np.array(values, dtype=float)
    if len(values) == len(all_levels):
        return values[used_positions]
    if len(values) != len(used_positions):
        levels = f"{counted(len(all_levels), 'level')} ({listing(map(repr, all_levels), 12)})"
        raise FormulaError(
            f"The contrast of {name} has {len(values)} {noun} for {levels}. Give one for each."
        )
    return values
