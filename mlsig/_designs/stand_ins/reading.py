"""Reading which variables of a formula are predicted or missing, and what stands in for them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._data.dtypes import as_numbers
from ..._data.frames import Columns, Table, is_dask, require_columns, select
from ..._data.problems import any_by_row, refuse_infinite, refuse_rows
from ..._formula.design import DesignSpec, columns_of
from ..._formula.expressions import Expression
from ..._formula.levels import encode
from ..._formula.probes import is_contextual
from ..._formula.values import Value, is_numeric, missing_in, unmarked
from ..._messages import listing, suggestion
from ..._sample.arguments import Arguments
from ..._sample.missing_pattern import MissingPattern
from ..._sample.selection import Selection
from ..._unlabeled.reader import SOURCE
from ...exceptions import DataError, OptionError
from .factors import Factors, ImputedDesign

_AS_FEATURE = (
    "Or move the column from predictions to features=, with all rows in data and "
    "unlabeled='incomplete'."
)


def read_mapping(spec: Any, frame: Table, variables: list[Hashable]) -> dict[Hashable, Hashable]:
    """Check a `predictions` argument that maps `variables` to columns. Any other gives {}."""
    if not isinstance(spec, Mapping):
        return {}
    if not spec:
        raise OptionError("predictions is empty. Map a variable to a column, or leave it out.")
    for variable, column in spec.items():
        if not isinstance(column, str):
            raise OptionError(
                f"predictions must map {variable!r} to the name of one column; got "
                f"{type(column).__name__}. Put the values in the frame, and further ones in "
                "features."
            )
        if variable not in variables:
            if column in variables:
                advice = " The true variable comes first, as in {'x': 'x_predicted'}."
            else:
                advice = suggestion(variable, variables)
            raise OptionError(
                f"predictions maps {variable!r}, which is no variable of the formula. Those are "
                f"{listing(map(repr, variables), 12)}.{advice}"
            )
        if column in spec:
            raise OptionError(
                f"predictions has {column!r} stand in for {variable!r}, but {column!r} is itself "
                "a true value. Name the column that holds the predictions."
            )
    require_columns(frame, spec.values(), "data", "Every row needs its stand-ins.")
    return dict(spec)


def find_missing_pattern(
    expressions: Mapping[str, Expression],
    gaps: dict[str, Array],
    made_up: Mapping[str, Array],
    data: Columns,
    mapped: dict[Hashable, Hashable],
    arguments: Arguments,
    table: Any,
) -> tuple[MissingPattern, dict[str, Array]]:
    """Find which variables are predicted or missing, and in which rows.

    Parameters
    ----------
    expressions : mapping
        The factors of the formula by name, with the outcome first.
    gaps : dict
        For each factor, a mask of the rows in which its value is missing.
    made_up : mapping
        For each factor, a mask of the rows in which it has a value although an input is missing.
    mapped : dict
        The column that stands in for each variable with given predictions.
    table : table or None
        The unlabeled rows, if they came in a separate table.

    Returns
    -------
    MissingPattern
    dict
        A copy of `gaps` that also marks the rows which lack a true value.
    """
    columns_read = {name: expression.columns for name, expression in expressions.items()}
    outcome, *regressors = expressions.values()
    outcome_only = [column for column in outcome.columns if column not in columns_of(regressors)]
    may_be_learned: list[Hashable] = []
    if arguments.uses_incomplete:
        may_be_learned = columns_of(expressions.values())
    elif arguments.uses_missing:
        may_be_learned = outcome_only
    absent = {column: data[column].isna().to_numpy() for column in [*mapped, *may_be_learned]}
    gaps = dict(gaps)
    for name, columns in columns_read.items():
        masks = [gaps[name]]
        masks += [made_up[name] & absent[column] for column in columns if column in absent]
        masks += [absent[column] for column in columns if column in mapped]
        gaps[name] = np.any(masks, axis=0)
    missing_pattern = MissingPattern.find(gaps, columns_read, absent, mapped, may_be_learned)
    if table is not None:
        learned = [c for c in outcome_only if c not in mapped and not _has_values(table, c)]
        missing_pattern = replace(missing_pattern, learned=learned)
    return missing_pattern, gaps


def _has_values(table: Any, column: Hashable) -> bool:
    """Return whether a table has any value in a column. A Dask table is not read to find out."""
    present = column in list(table.columns)
    return present and (is_dask(table) or bool(np.any(table[column].notna())))


def refuse_true_inputs(missing_pattern: MissingPattern, inputs: list[Hashable]) -> None:
    """Refuse features and stand-ins that are themselves predicted or missing."""
    learners_see = [*inputs, *missing_pattern.mapped.values()]
    if leaked := [column for column in learners_see if column in missing_pattern.columns]:
        raise OptionError(
            f"{listing(map(repr, leaked))} is predicted or missing, and is among the features or "
            "predictions too, which hands the learner the answer. Remove it there."
        )


@dataclass(frozen=True)
class ObservedReader:
    """Evaluates the always observed factors, with each stand-in in place of its variable."""

    factors: Factors
    design_spec: DesignSpec  # of those factors alone
    mapped: dict[Hashable, Hashable]  # the column that stands in for each variable

    @property
    def columns(self) -> list[Hashable]:
        """The data columns that it reads."""
        unmapped = [column for column in self.design_spec.columns if column not in self.mapped]
        return [*unmapped, *self.mapped.values()]

    def __call__(self, data: Columns, rows: Array, source: str) -> tuple[Array, Array]:
        """Return a mask of the usable `rows`, and their always observed factors, coded.

        A row of the unlabeled table is dropped if it lacks a variable that has no stand-in. Any
        other gap is an error, which calls the table `source`.
        """
        swapped = {variable: data[column] for variable, column in self.mapped.items()}
        data = replace(data, values=data.values | swapped)
        values, _ = self.design_spec.evaluate(data, source)
        if source == SOURCE:
            for name, expression in self.design_spec.expressions.items():
                is_dropped = missing_in(values[name])
                if name in self.factors.unknown:
                    unmapped = [c for c in expression.columns if c not in self.mapped]
                    is_dropped = is_dropped & (data.only(unmapped).gaps() > 0)
                rows = rows & ~is_dropped
        for variable, column in self.mapped.items():
            refuse_rows(
                rows & data[variable].isna().to_numpy(),
                f"The prediction {column!r} is missing in {source},",
                f"Every row needs one: fill the gaps with a typical value. {_AS_FEATURE}",
            )
        coded = {}
        for name, expression in self.design_spec.expressions.items():
            columns = [repr(self.mapped[c]) for c in expression.columns if c in self.mapped]
            where = f"its stand-in {listing(columns)}" if columns else source
            if columns:
                self._refuse_unusable(name, values[name], rows, f"{where} in {source}")
            coded[name] = self.coded(name, values[name], rows, where)
        return rows, self.factors.code(coded, int(rows.sum()))

    def _refuse_unusable(self, name: str, value: Value, rows: Array, where: str) -> None:
        """Refuse stand-ins on which a factor is undefined, or is none of its levels."""
        column, levels = unmarked(value), self.factors.layout.factors[name]
        undefined = missing_in(value)
        if is_numeric(value):
            undefined = undefined | any_by_row(np.isinf, np.asarray(column.astype(float)))
        refuse_rows(
            rows & undefined,
            f"{name} is undefined on {where},",
            "Clip the predictions to values that the term allows.",
        )
        if isinstance(levels, int):
            return
        if len(levels) == 2 and column.dtype == float:
            refuse_rows(
                rows & (column.between(0, 1, "neither") & ~column.isin(levels)).to_numpy(),
                f"{name} is a category, but {where} holds probabilities,",
                "Make the true column the numbers 0 and 1, and enter it without C().",
            )
        unknown = rows & encode(column, levels)[1]
        refuse_rows(
            unknown,
            f"{name} has levels that no labeled row has, on {where},",
            f"Its levels are {listing(map(repr, levels))}. Replace the others with these. "
            f"{_AS_FEATURE}",
            column[unknown].drop_duplicates().tolist(),
        )

    def coded(self, name: str, value: Value, rows: Array, source: str) -> Array:
        """Return a factor's numbers or level codes. The outcome must be numbers."""
        if name != self.factors.layout.names[-1]:
            return self.design_spec.coded(name, value, rows, source)
        column = select(unmarked(value), rows)
        column = column.ravel() if isinstance(column, np.ndarray) else column
        numbers = as_numbers(column, f"The outcome {name}, in {source},")
        refuse_infinite(numbers, name, source)
        return numbers


def read_always_observed(
    design_spec: DesignSpec,
    outcome: Expression,
    missing_pattern: MissingPattern,
    outcome_alone: bool,
    values: Mapping[str, Value],
    data: Columns,
    selection: Selection,
) -> tuple[ObservedReader, ImputedDesign]:
    """Make the reader of the always observed factors, and code the labeled rows with it.

    Parameters
    ----------
    outcome_alone : bool
        Whether only the outcome is unknown. Every row then has the regressors, which are read as
        usual and not by this reader.
    values : mapping
        The true value of each factor, on all rows of `data`.
    """
    rows = selection.mask
    expressions = {} if outcome_alone else dict(design_spec.expressions)
    expressions[outcome.name] = outcome
    unknown = [name for name, e in expressions.items() if missing_pattern.includes_any(e.columns)]
    always_observed = {
        name: expression
        for name, expression in expressions.items()
        if set(missing_pattern.learned).isdisjoint(expression.columns)
    }
    contextual = [name for name in design_spec.contextual if name in always_observed]
    if outcome.name in always_observed and is_contextual(outcome, values[outcome.name], data, rows):
        contextual.append(outcome.name)
    factors = Factors.of(design_spec.layout, outcome.name, list(always_observed), unknown)
    reader = ObservedReader(
        factors,
        DesignSpec(always_observed, factors.layout, tuple(contextual)),
        missing_pattern.mapped,
    )
    reader.design_spec.refuse_contextual("the rows without true values")
    truth = {name: reader.coded(name, values[name], rows, "data") for name in unknown}
    try:
        _, observed = reader(data, rows, "data")
    except DataError:
        reader(data, selection.used_mask, "data")  # so that the error counts unlabeled rows too
        raise
    return reader, ImputedDesign(factors, observed, factors.code(truth, int(rows.sum())))
