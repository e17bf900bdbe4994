"""Inputs for the learner alone. They never change the sample, so gaps are filled and flagged."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.dtypes import examples
from .._data.frames import Columns, Table, require_columns, select
from .._messages import Note, listing
from ..exceptions import DataError, FormulaError, OptionError
from .design import Design
from .expressions import Expression
from .levels import encode
from .names import resolve
from .patsy_ import Terms, parse
from .slips import bitwise_notes
from .values import Value, missing_in, unmarked


@dataclass(frozen=True)
class Filler:
    """Replaces NaN by the labeled rows' median, and flags the columns in which they had any."""

    medians: Array
    flagged: Array  # column positions
    names: list[str]

    @classmethod
    def learn(cls, matrix: Array, names: list[str]) -> Filler:
        """Learn from the labeled rows."""
        gaps = np.isnan(matrix)
        medians = [
            np.median(c[~g]) if not g.all() else 0.0 for c, g in zip(matrix.T, gaps.T, strict=True)
        ]
        # The dummies of one category go missing together, and need one flag.
        first = {gaps[:, j].tobytes(): j for j in np.flatnonzero(gaps.any(axis=0))[::-1]}
        flagged = np.array(sorted(first.values()), dtype=int)
        return cls(np.array(medians), flagged, names + [f"{names[j]} is missing" for j in flagged])

    def __call__(self, matrix: Array) -> Array:
        """Fill."""
        if not matrix.shape[1]:
            return matrix
        gaps = np.isnan(matrix)
        return np.column_stack([np.where(gaps, self.medians, matrix), gaps[:, self.flagged]])


def parse_features(
    spec: Any, frame: Table, scope: Mapping[str, Any]
) -> tuple[Terms, dict[str, Expression]]:
    """Read column names, or a right-hand-side formula."""
    if isinstance(spec, str) and spec not in frame.columns:
        left, terms, places = parse(spec, frame.columns)
        if left:
            raise FormulaError(f"features={spec!r} has an outcome. Give a right-hand side only.")
        return terms, {n: resolve(n, place, frame, scope) for n, place in places.items()}
    if not isinstance(spec, str | list | tuple | pd.Index):
        raise OptionError(
            "features must be column names or a right-hand-side formula; got "
            f"{type(spec).__name__}. Put the values in the frame and name them."
        )
    columns = [spec] if isinstance(spec, str) else list(dict.fromkeys(spec))
    require_columns(frame, columns, "data", "features must name its columns.")
    plain = {str(column): Expression(str(column), "_col0", [column]) for column in columns}
    return [(), *((name,) for name in plain)], plain


@dataclass(frozen=True)
class Features:
    """The `features` of a formula model."""

    design: Design
    filler: Filler

    @classmethod
    def learn(
        cls, terms: Terms, expressions: dict[str, Expression], data: Columns, rows: Array
    ) -> tuple[Features, Array, list[Note]]:
        """Learn from the labeled rows in the mask `rows`, and return their matrix."""
        data, found = replace(data, used=rows), list[Note]()
        values = {n: e.evaluate(data, "data", True, found) for n, e in expressions.items()}
        found += [note for e in expressions.values() for note in bitwise_notes(e, data)]
        empty = {name for name, value in values.items() if missing_in(value)[rows].all()}
        values = {name: value for name, value in values.items() if name not in empty}
        terms = [(), *(term for term in terms if term and not empty.intersection(term))]
        used = {name for term in terms for name in term}
        values = {name: value for name, value in values.items() if name in used}
        kept = {name: expressions[name] for name in values}
        design, notes = Design.learn(terms, kept, values, data, rows)
        notes += [Note(f"The feature {name} is missing in every labeled row.") for name in empty]
        matrix = _with_gaps(design, values, rows, "data")
        filler = Filler.learn(matrix, design.layout.names[1:])
        return cls(design, filler), filler(matrix), [*found, *notes]

    def read(self, data: Columns, rows: Array, source: str) -> Array:
        """The matrix of other rows. A level that no labeled row has counts as missing."""
        values, _ = self.design.evaluate(data, source)
        return self.filler(_with_gaps(self.design, values, rows, source))


def _with_gaps(design: Design, values: Mapping[str, Value], rows: Array, source: str) -> Array:
    coded, gaps = {}, {}
    for name, kind in design.layout.factors.items():
        if isinstance(kind, int):
            numbers = design.numbers(name, values[name], rows, source)
            # A transform of nothing but missing rows cannot know its own width.
            coded[name] = np.broadcast_to(numbers.reshape(len(numbers), -1), (len(numbers), kind))
        else:
            series = select(unmarked(values[name]), rows)
            coded[name], unknown = encode(series, kind)
            _refuse_other_type(name, series[unknown], kind, source)
            gaps[name] = coded[name] < 0
    matrix, at = design.layout.fill(coded, int(rows.sum())), 0
    for _, subterms in design.layout.terms:
        for _, contrasts, width in subterms:
            for name in contrasts:
                matrix[gaps[name], at : at + width] = np.nan
            at += width
    return matrix[:, 1:]


def _refuse_other_type(name: str, unknown: pd.Series, levels: Any, source: str) -> None:
    """Text in place of numbers, or the reverse, is no new level: every row would be missing."""
    text = {isinstance(level, str) for level in levels}
    if any(isinstance(value, str) not in text for value in unknown.unique()):
        raise DataError(
            f"The feature {name} has the levels {listing(map(repr, levels))} in data, but in "
            f"{source} it is {'not ' * (True in text)}text ({examples(unknown)}). Give both "
            "columns one type."
        )
