"""Features: inputs that go to the learner but are not regressors.

Features never change which rows are used, so their missing values are imputed and flagged.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.dtypes import examples, factorize
from .._data.frames import Columns, Table, require_columns, select
from .._messages import Note, listing
from ..exceptions import DataError, DataWarning, FormulaError, OptionError
from .design import DesignSpec
from .expressions import Expression
from .levels import encode, refuse_dates_and_numeric_text
from .mistakes import bitwise_notes
from .patsy_ import Terms, parse
from .scope import resolve
from .values import MarkedCategorical, Value, is_numeric, missing_in, unmarked

_MANY_LEVELS = 1000  # More dummies than this make the learners slow.
_MANY_BYTES = 1e9  # of one feature's dummies, of which a fit holds several copies


@dataclass(frozen=True)
class MedianImputer:
    """Imputes missing features by the labeled rows' medians, and adds missingness indicators.

    Attributes
    ----------
    medians : ndarray, shape (k,)
        The median of each feature, or 0 if it is missing in every labeled row.
    flagged : ndarray of int, shape (m,)
        The positions of the features that get an indicator. Only features that are missing in some
        labeled row get one.
    names : list of str
        The names of the k features and then of the m indicators.
    """

    medians: Array
    flagged: Array
    names: list[str]

    @classmethod
    def learn(cls, matrix: Array, names: list[str]) -> MedianImputer:
        """Compute the medians and choose the indicators from the labeled rows' features."""
        missing = np.isnan(matrix)
        medians = [
            0.0 if is_missing.all() else np.median(column[~is_missing])
            for column, is_missing in zip(matrix.T, missing.T, strict=True)
        ]
        # The dummies of one categorical are missing in the same rows, and need only one indicator.
        first_with_pattern: dict[bytes, int] = {}
        for j in np.flatnonzero(missing.any(axis=0)):
            first_with_pattern.setdefault(missing[:, j].tobytes(), int(j))
        flagged = np.array(list(first_with_pattern.values()), dtype=int)
        return cls(np.array(medians), flagged, names + [f"{names[j]} is missing" for j in flagged])

    def __call__(self, matrix: Array) -> Array:
        """Return the (n, k) matrix with its NaN imputed and the m indicators appended."""
        if not matrix.shape[1]:
            return matrix
        missing = np.isnan(matrix)
        return np.column_stack([np.where(missing, self.medians, matrix), missing[:, self.flagged]])


def parse_features(
    spec: Any, frame: Table, scope: Mapping[str, Any]
) -> tuple[Terms, dict[str, Expression]]:
    """Return the terms and factors of `features`, given as column names or a right-hand side."""
    if isinstance(spec, str) and spec not in frame.columns:
        left, terms, places = parse(spec, frame.columns)
        if left:
            raise FormulaError(f"features={spec!r} has an outcome. Give a right-hand side only.")
        return terms, {name: resolve(name, place, frame, scope) for name, place in places.items()}
    if not isinstance(spec, str | list | tuple | pd.Index):
        raise OptionError(
            "features must be column names or a right-hand-side formula; got "
            f"{type(spec).__name__}. Put the values in the frame and name them."
        )
    columns = [spec] if isinstance(spec, str) else list(dict.fromkeys(spec))
    require_columns(frame, columns, "data", "features must name its columns.")
    expressions = {str(column): Expression(str(column), "_col0", [column]) for column in columns}
    terms = [(name,) for name in expressions]
    return [(), *terms], expressions  # The empty term is the intercept.


@dataclass(frozen=True)
class Features:
    """The design of a formula model's `features`, with the rule for imputing them."""

    design: DesignSpec
    imputer: MedianImputer
    raw_only: list[str]  # for each factor that gets no dummies, a clause that names it and says why

    @classmethod
    def learn(
        cls, terms: Terms, expressions: dict[str, Expression], data: Columns, rows: Array
    ) -> tuple[Features, Array, list[Note]]:
        """Learn the features from the labeled rows, which the mask `rows` selects.

        Return the learned features, the imputed matrix of those rows, and any notes. A term is
        dropped if one of its factors is missing in every labeled row, or gets no dummies.
        """
        data = replace(data, used=rows)
        notes: list[Note] = []
        values = {
            name: expression.evaluate(data, "data", learn=True, notes=notes)
            for name, expression in expressions.items()
        }
        for expression in expressions.values():
            notes += bitwise_notes(expression, data)

        all_missing = [name for name, value in values.items() if missing_in(value)[rows].all()]
        reasons = {name: _why_no_dummies(name, value, rows) for name, value in values.items()}
        raw_only = {name: f"{name} {reason}" for name, reason in reasons.items() if reason}
        left_out = {*all_missing, *raw_only}
        terms = [(), *(term for term in terms if term and left_out.isdisjoint(term))]
        kept_factors = {name for term in terms for name in term}
        values = {name: value for name, value in values.items() if name in kept_factors}
        expressions = {name: expressions[name] for name in values}
        design, design_notes = DesignSpec.learn(terms, expressions, values, data, rows)
        notes += design_notes
        for name in all_missing:
            notes.append(Note(f"The feature {name} is missing in every labeled row."))
        for name, levels in design.layout.factors.items():
            if not isinstance(levels, int) and len(levels) > _MANY_LEVELS:
                text = (
                    f"The feature {name} gets a dummy for each of its {len(levels):,} levels, so "
                    "the fit will be slow. Merge its rare levels, or leave it out."
                )
                notes.append(Note(text, DataWarning))

        matrix = _matrix_with_nan(design, values, rows, "data")
        imputer = MedianImputer.learn(matrix, design.layout.names[1:])
        return cls(design, imputer, list(raw_only.values())), imputer(matrix), notes

    def read(self, data: Columns, rows: Array, source: str) -> Array:
        """Return the imputed features of new rows. A level that no labeled row has is missing."""
        values, _ = self.design.evaluate(data, source)
        return self.imputer(_matrix_with_nan(self.design, values, rows, source))


def _why_no_dummies(name: str, value: Value, rows: Array) -> str:
    """Return why a categorical factor gets no dummies, or "" if it gets them or is numeric."""
    if is_numeric(value):
        return ""
    series = select(unmarked(value), rows).dropna()
    n_levels = len(pd.unique(factorize(series)[0]))
    n_bytes = 8 * n_levels * int(rows.sum())
    if n_levels >= max(50, 0.9 * len(series)):
        reason = "has too few labeled rows per value to learn from, as ids and raw text do"
    elif n_bytes > _MANY_BYTES and n_levels > max(_MANY_LEVELS, len(series) / 4):
        # Levels with more rows are worth whatever memory the machine has.
        reason = f"has {n_levels:,} levels, whose dummies would take {n_bytes / 1e9:,.1f} GB"
    else:
        return ""
    if not isinstance(value, MarkedCategorical):
        refuse_dates_and_numeric_text(name, series)
    return reason


def raw_only_notes(clauses: list[str]) -> list[Note]:
    """Warn of `Features.raw_only`, for a model none of whose learners reads the raw variables."""
    texts = (
        f"The feature {clause}, so it is not used. Leave it out, turn it into numbers, or use a "
        "pipeline whose ColumnTransformer selects it by name."
        for clause in clauses
    )
    return [Note(text, DataWarning) for text in texts]


def _matrix_with_nan(
    design: DesignSpec, values: Mapping[str, Value], rows: Array, source: str
) -> Array:
    """Return the design matrix of the mask `rows` without its intercept, and NaN where missing."""
    coded = {}
    level_missing = {}
    for name, width_or_levels in design.layout.factors.items():
        if isinstance(width_or_levels, int):
            numbers = design.numbers(name, values[name], rows, source)
            # A transform whose rows are all missing cannot know its width, and returns one column.
            shape = (len(numbers), width_or_levels)
            coded[name] = np.broadcast_to(numbers.reshape(len(numbers), -1), shape)
        else:
            series = select(unmarked(values[name]), rows)
            coded[name], unknown = encode(series, width_or_levels)
            _refuse_other_type(name, series[unknown], width_or_levels, source)
            level_missing[name] = coded[name] < 0
    matrix = design.layout.fill(coded, int(rows.sum()))
    start = 0
    for _, subterms in design.layout.terms:
        for _, contrasts, width in subterms:
            for name in contrasts:
                matrix[level_missing[name], start : start + width] = np.nan
            start += width
    return matrix[:, 1:]


def _refuse_other_type(name: str, unknown: pd.Series, levels: Any, source: str) -> None:
    """Raise a DataError if new rows hold text where the levels are numbers, or the reverse.

    Treating such values as new levels would make the feature missing in every row.
    """
    level_is_text = {isinstance(level, str) for level in levels}
    if any(isinstance(value, str) not in level_is_text for value in unknown.unique()):
        new_type = "not text" if any(level_is_text) else "text"
        raise DataError(
            f"The feature {name} has the levels {listing(map(repr, levels))} in data, but in "
            f"{source} it is {new_type} ({examples(unknown)}). Give both columns one type."
        )
