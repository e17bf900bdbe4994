"""Catching text values, such as levels and ids, that are probably mistakes in the data."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from .._messages import Note, listing
from ..exceptions import DataWarning


def text_notes(name: str, levels: Iterable[Any], may_be_missing: bool = True) -> list[Note]:
    """Warn of distinct values that are blank, or that differ only by case or outer spaces.

    `may_be_missing` says whether the column is allowed to hold NaN, which a cluster id is not.
    """
    spellings = defaultdict(list)
    for level in levels:
        if isinstance(level, str):
            spellings[level.strip().casefold()].append(level)
    has_blank = spellings.pop("", None) is not None
    similar = sorted(sorted(variants) for variants in spellings.values() if len(variants) > 1)
    texts = []
    if similar:
        shown = listing(" and ".join(map(repr, variants)) for variants in similar)
        texts.append(
            f"{name} has levels that differ only by case or outer spaces: {shown}. They count as "
            "different; merge them with .str.strip().str.lower() if they are not."
        )
    if has_blank:
        remedy = "replace it with NaN" if may_be_missing else "drop those rows"
        texts.append(
            f"{name} has a blank level, which counts as a category. If it means missing, as in "
            f"Stata, {remedy}."
        )
    return [Note(text, DataWarning) for text in texts]
