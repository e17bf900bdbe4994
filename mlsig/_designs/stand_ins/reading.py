"""The variables of a formula that are predicted or missing, and the columns in their place."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._data.dtypes import as_numbers
from ..._data.frames import Columns, Table, is_dask, require_columns, select
from ..._data.problems import refuse_infinite, refuse_rows
from ..._formula.design import DesignSpec, columns_of
from ..._formula.expressions import Expression
from ..._formula.probes import is_contextual
from ..._formula.values import Value, missing_in, unmarked
from ..._messages import listing, suggestion
from ..._sample.arguments import Arguments
from ..._sample.missing_pattern import MissingPattern
from ..._unlabeled.reader import SOURCE
from ...exceptions import OptionError
from .factors import Factors, ImputedDesign


def read_mapping(spec: Any, frame: Table, variables: list[Hashable]) -> dict[Hashable, Hashable]:
    """`predictions`, if it maps the formula's `variables` to columns."""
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
            advice = " The true variable comes first, as in {'x': 'x_predicted'}."
            raise OptionError(
                f"predictions maps {variable!r}, which is no variable of the formula. Those are "
                f"{listing(map(repr, variables), 12)}."
                f"{advice if column in variables else suggestion(variable, variables)}"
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
    """What is unknown, and `gaps` with the rows that lack a true value. The outcome comes first."""
    reads = {name: expression.columns for name, expression in expressions.items()}
    outcome, *regressors = expressions.values()
    own = [column for column in outcome.columns if column not in columns_of(regressors)]
    candidates: list[Hashable] = own if arguments.uses_missing else []
    candidates = columns_of(expressions.values()) if arguments.uses_incomplete else candidates
    absent = {column: data[column].isna().to_numpy() for column in [*mapped, *candidates]}
    gaps = dict(gaps)
    for name, columns in reads.items():
        masks = [made_up[name] & absent[c] for c in columns if c in absent]
        gaps[name] = np.any([gaps[name], *masks, *(absent[c] for c in columns if c in mapped)], 0)
    missing_pattern = MissingPattern.find(gaps, reads, absent, mapped, candidates)
    if table is not None:
        gone = [column for column in own if column not in mapped and not _has(table, column)]
        missing_pattern = replace(missing_pattern, learned=gone)
    return missing_pattern, gaps


def _has(table: Any, column: Hashable) -> bool:
    present = column in list(table.columns)
    return present and (is_dask(table) or bool(np.any(table[column].notna())))


def refuse_true_inputs(missing_pattern: MissingPattern, inputs: list[Hashable]) -> None:
    """Features and stand-ins must be columns that every row has."""
    if leaked := [
        c for c in [*inputs, *missing_pattern.mapped.values()] if c in missing_pattern.columns
    ]:
        raise OptionError(
            f"{listing(map(repr, leaked))} is predicted or missing, and is among the features or "
            "predictions too, which hands the learner the answer. Remove it there."
        )


@dataclass(frozen=True)
class ObservedReader:
    """Evaluates the shared factors, with each stand-in in place of its variable."""

    factors: Factors
    design: DesignSpec  # of those factors alone
    mapped: dict[Hashable, Hashable]

    @property
    def columns(self) -> list[Hashable]:
        """The data columns that it reads."""
        return [*(c for c in self.design.columns if c not in self.mapped), *self.mapped.values()]

    def __call__(self, data: Columns, rows: Array, source: str) -> tuple[Array, Array]:
        """Those of the rows in a mask that have every known factor, and their shared factors."""
        swapped = {variable: data[column] for variable, column in self.mapped.items()}
        data = replace(data, values=data.values | swapped)
        values, _ = self.design.evaluate(data, source)
        for name, expression in self.design.expressions.items():
            own = [column for column in expression.columns if column not in self.mapped]
            lacks = name not in self.factors.unknown or data.only(own).gaps() > 0
            rows = rows & ~(missing_in(values[name]) & lacks & (source == SOURCE))
        for variable, column in self.mapped.items():
            refuse_rows(
                rows & data[variable].isna().to_numpy(),
                f"The prediction {column!r} is missing in {source},",
                "Every row needs one: fill the gaps with a typical value. Or pass the column in "
                "features=, with unlabeled='incomplete'.",
            )
        coded = {}
        for name, expression in self.design.expressions.items():
            columns = [repr(self.mapped[c]) for c in expression.columns if c in self.mapped]
            where = f"its stand-in {listing(columns)}" if columns else source
            refuse_rows(
                rows & missing_in(values[name]),
                f"{name} is undefined on {where},",
                "Clip the predictions to values that the term allows.",
            )
            self._refuse_probabilities(name, values[name], rows, where)
            coded[name] = self.coded(name, values[name], rows, where)
        return rows, self.factors.code(coded, int(rows.sum()))

    def _refuse_probabilities(self, name: str, value: Value, rows: Array, where: str) -> None:
        column, levels = unmarked(value), self.factors.layout.factors[name]
        if not isinstance(levels, int) and len(levels) == 2 and column.dtype == float:
            refuse_rows(
                rows & (column.between(0, 1, "neither") & ~column.isin(levels)).to_numpy(),
                f"{name} is a category, but {where} holds probabilities,",
                "Make the true column the numbers 0 and 1, and enter it without C().",
            )

    def coded(self, name: str, value: Value, rows: Array, source: str) -> Array:
        """A factor's numbers or level codes."""
        if name != self.factors.layout.names[-1]:
            return self.design.coded(name, value, rows, source)
        column = select(unmarked(value), rows)
        column = column.ravel() if isinstance(column, np.ndarray) else column
        numbers = as_numbers(column, f"The outcome {name}, in {source},")
        refuse_infinite(numbers, name, source)
        return numbers


def read_always_observed(
    design: DesignSpec,
    outcome: Expression,
    missing_pattern: MissingPattern,
    outcome_alone: bool,
    values: Mapping[str, Value],
    data: Columns,
    rows: Array,
) -> tuple[ObservedReader, ImputedDesign]:
    """The reader, and what it finds in the labeled `rows`, where the factors have these `values`.

    `outcome_alone`: every row has the regressors, which are read as usual.
    """
    expressions = ({} if outcome_alone else design.expressions) | {outcome.name: outcome}
    unknown = [name for name, e in expressions.items() if missing_pattern.touches(e.columns)]
    always_observed = {
        n: e for n, e in expressions.items() if set(missing_pattern.learned).isdisjoint(e.columns)
    }
    contextual = [name for name in design.contextual if name in always_observed]
    if outcome.name in always_observed and is_contextual(outcome, values[outcome.name], data, rows):
        contextual.append(outcome.name)
    factors = Factors.of(design.layout, outcome.name, list(always_observed), unknown)
    reader = ObservedReader(
        factors,
        DesignSpec(always_observed, factors.layout, tuple(contextual)),
        missing_pattern.mapped,
    )
    reader.design.refuse_contextual("the rows without true values")
    truth = {name: reader.coded(name, values[name], rows, "data") for name in unknown}
    return reader, ImputedDesign(
        factors, reader(data, rows, "data")[1], factors.code(truth, int(rows.sum()))
    )
