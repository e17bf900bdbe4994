"""Noticing labels that a term such as `I(s == 'pos')` misreads, as it does "Pos" and "pos.".

A plain category needs none of this, since a stand-in's unknown levels are refused.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._data.dtypes import clean, is_number
from ..._data.frames import Columns, is_dask
from ..._formula.expressions import Expression
from ..._formula.kinds import conform, kind_of
from ..._formula.values import Value, same_values, take
from ..._messages import Note, counted, listing
from ...exceptions import DataWarning, MLSigError

_PROBED_ROWS = 500
_MAX_LEVELS = 100  # a column with more values is no set of labels
_MANY_FOREIGN = 0.1  # the share of a stand-in's rows that may hold values which no label has
_PUNCTUATION = " \t\r\n\u00a0.,;:!\"'`*"


def spelling_notes(
    expressions: list[Expression],
    mapped: Mapping[Hashable, Hashable],
    data: Columns,
    labeled: Array,
    table: Any,
) -> list[Note]:
    """Warn of true labels with two spellings, and of stand-ins that are coded unlike the labels.

    `labeled` is a mask over `data`, and `table` holds any separate unlabeled rows. A Dask table is
    not read for this.
    """
    notes, rows = [], np.flatnonzero(labeled)
    for variable, column in mapped.items():
        terms = [term for term in expressions if variable in term.columns and not term.is_plain]
        if not terms:
            continue
        probe = _Probe(terms, variable, data.take(rows[:_PROBED_ROWS]))
        truth, parts = data[variable][labeled], [data[column]]
        if table is not None and not is_dask(table):
            parts.append(clean(table[column]))
        parts = [conform(part, kind_of(truth)) for part in parts]
        levels = [] if truth.nunique() > _MAX_LEVELS else _counts([truth]).index.tolist()
        notes += _true_label_notes(probe, levels)
        # Numbers may be on any scale, so they are amiss only if a term can no longer read them.
        are_labels = bool(levels) and not all(map(_is_numeric, [truth, *parts]))
        if are_labels or probe.is_flattened(data[column].iloc[rows[:_PROBED_ROWS]], len(levels)):
            notes += _stand_in_notes(probe, levels, column, _counts(parts))
    return notes


@dataclass(frozen=True)
class _Probe:
    """Evaluates the terms that read a variable on some labeled rows, with other values for it."""

    terms: list[Expression]
    variable: Hashable
    rows: Columns

    def _evaluate(self, values: Any) -> list[Value]:
        swapped = replace(self.rows, values=self.rows.values | {self.variable: clean(values)})
        return [term.evaluate(swapped, "data") for term in self.terms]

    def tells_apart(self, first: str, second: str) -> bool:
        """Return whether some term reads two labels differently."""
        try:
            values = (self._evaluate([label] * len(self.rows)) for label in (first, second))
            return not all(map(same_values, *values))
        except MLSigError:
            return True

    def is_flattened(self, stand_in: pd.Series, n_levels: int) -> bool:
        """Return whether a stand-in for a few numeric codes varies, and no term does with it."""
        if not n_levels or stand_in.nunique() < 2:
            return False
        first_row = np.zeros(len(self.rows), dtype=int)
        return all(same_values(value, take(value, first_row)) for value in self._evaluate(stand_in))


def _is_numeric(column: pd.Series) -> bool:
    return is_number(column) or column.dtype.kind == "b"


def _counts(parts: list[pd.Series]) -> pd.Series:
    """Return how often each value occurs in some columns, with the most frequent first."""
    counts = pd.concat([part.value_counts() for part in parts])
    counts = counts.groupby(counts.index.to_numpy(object), sort=False).sum()
    return counts[counts > 0].sort_values(ascending=False, kind="stable")


def _bare(label: str) -> str:
    """Return a label without its case, and without the spaces and punctuation around it."""
    return label.strip(_PUNCTUATION).casefold()


def _usual_spellings(levels: list[Any]) -> dict[str, str]:
    """Return, by its bare form, the first spelling of each level that is text."""
    return {_bare(level): level for level in reversed(levels) if isinstance(level, str)}


def _true_label_notes(probe: _Probe, levels: list[Any]) -> list[Note]:
    """Warn of a true label that has several spellings, if a term reads them differently."""
    usual = _usual_spellings(levels)
    pairs = [(level, usual[_bare(level)]) for level in levels if isinstance(level, str)]
    misread = [f"{a!r} beside {b!r}" for a, b in pairs if a != b and probe.tells_apart(a, b)]
    if not misread:
        return []
    text = (
        f"{probe.variable} has {listing(misread)}, which {probe.terms[0].name} takes as different. "
        "If they are one label, the estimates are wrong: give it one spelling."
    )
    return [Note(text, DataWarning)]


def _stand_in_notes(
    probe: _Probe, levels: list[Any], column: Hashable, counts: pd.Series
) -> list[Note]:
    """Warn if a stand-in misspells a label, or often has values that are no label at all."""
    usual, foreign = _usual_spellings(levels), counts[~counts.index.isin(levels)]
    meant = [usual.get(_bare(value)) if isinstance(value, str) else None for value in foreign.index]
    is_unknown = np.array([label is None for label in meant], dtype=bool)
    misspelled = np.flatnonzero(~is_unknown)[:_MAX_LEVELS]
    is_misread = any(probe.tells_apart(foreign.index[j], str(meant[j])) for j in misspelled)
    is_often_unknown = foreign[is_unknown].sum() > _MANY_FOREIGN * counts.sum()
    named = foreign[np.where(is_unknown, is_often_unknown, is_misread)]
    if named.empty:
        return []
    text = (
        f"The stand-in {column!r} is {listing(map(repr, named.index.tolist()))} in "
        f"{counted(int(named.sum()), 'row')}, but the true values of {probe.variable} are "
        f"{listing(map(repr, levels))}. So {probe.terms[0].name} gains little from those rows, "
        "which costs precision. Code the stand-in as the true column is coded."
    )
    return [Note(text, DataWarning)]
