"""Contrasts that keep their meaning when levels without rows get no column.

patsy reads a contrast against all of the user's levels, by label or by position.
"""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._messages import Note, counted, listing
from ..exceptions import DataError, DataWarning, FormulaError
from .patsy_ import CONTRASTS


def for_levels(
    name: str, contrast: Any, everyone: Sequence[Any], used: Sequence[Any]
) -> tuple[Any, list[Note]]:
    """The contrast that codes the `used` levels as the user's codes them among `everyone`."""
    contrast = contrast() if callable(contrast) else contrast
    if contrast is None:
        return None, []
    present = set(used)
    kept = [i for i, level in enumerate(everyone) if level in present]
    for kind, role in (("Treatment", "reference"), ("Sum", "omit")):
        if type(contrast) is CONTRASTS[kind] and getattr(contrast, role) is not None:
            base, notes = _base(name, getattr(contrast, role), everyone, used)
            return CONTRASTS[kind](base), notes
    if type(contrast) is CONTRASTS["Poly"]:
        scores = np.arange(len(everyone)) if contrast.scores is None else contrast.scores
        return CONTRASTS["Poly"](_rows(name, "scores", scores, everyone, kept)), []
    if isinstance(contrast, CONTRASTS["ContrastMatrix"]):
        matrix = _rows(name, "rows", contrast.matrix, everyone, kept)
        return CONTRASTS["ContrastMatrix"](matrix, contrast.column_suffixes), []
    if not hasattr(contrast, "code_without_intercept"):
        if np.ndim(contrast) != 2 or np.asarray(contrast).dtype.kind not in "iuf":
            raise FormulaError(
                f"The second argument of {name} must be a contrast or a matrix; got {contrast!r}. "
                "Choose a base level with Treatment(level)."
            )
        return _rows(name, "rows", contrast, everyone, kept), []
    skipped = [level for level in everyone[kept[0] : kept[-1]] if level not in present]
    if not skipped or type(contrast) in (CONTRASTS["Treatment"], CONTRASTS["Sum"]):
        return contrast, []
    text = (
        f"{name} has no labeled row at {listing(map(repr, skipped))}, so its contrasts treat the "
        "levels on either side as neighbours."
    )
    return contrast, [Note(text, DataWarning)]


def _base(
    name: str, choice: Any, everyone: Sequence[Any], used: Sequence[Any]
) -> tuple[Any, list[Note]]:
    notes, levels = [], listing(map(repr, used), 12)
    if choice in everyone:
        base = everyone[everyone.index(choice)]
    elif isinstance(choice, Integral) and -len(everyone) <= int(choice) < len(everyone):
        base = everyone[int(choice)]
        if any(isinstance(level, Real) for level in everyone) or str(choice) in everyone:
            text = (
                f"{name}: no row has the level {choice}, so that number is read as a position, "
                f"and the base is {base!r}. If that is not meant, name one of {levels}."
            )
            notes.append(Note(text, DataWarning))
    else:
        raise FormulaError(f"{name} has no level {choice!r} to be its base. It has {levels}.")
    if base not in used:
        raise DataError(
            f"The base level {base!r} of {name} has no complete labeled row, so nothing can be "
            f"compared with it. Choose one of {levels}, or fill the gaps in its rows."
        )
    return base, notes


def _rows(name: str, noun: str, values: Any, everyone: Sequence[Any], kept: list[int]) -> Any:
    """A copy, which patsy may change, with a row for each level that is used."""
    values = np.array(values, dtype=float)
    if len(values) == len(everyone):
        return values[kept]
    if len(values) != len(kept):
        levels = f"{counted(len(everyone), 'level')} ({listing(map(repr, everyone), 12)})"
        raise FormulaError(
            f"The contrast of {name} has {len(values)} {noun} for {levels}. Give one for each."
        )
    return values
