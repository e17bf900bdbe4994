"""From a formula and a table to a `Sample`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.rows import Array
from .._messages import Note, listing
from ..exceptions import DataError, DataWarning, FormulaError, OptionError
from .alignment import RowMap, choose_rows
from .expressions import Columns, Expression, Marked
from .features import Features, parse_features
from .formula import Design, columns_of, evaluation_notes
from .frames import as_frame, as_numbers, clean_columns, is_dask, require_columns, snapshot
from .patsy_ import Terms, parse
from .problems import refuse_infinite
from .sample import Arguments, Sample, Selection
from .unlabeled import SOURCE, Covariates, Unlabeled
from .values import Value, missing_in, select


def read_formula(formula: str, data: Any, scope: Mapping[str, Any], arguments: Arguments) -> Sample:
    """Build the design on the labeled rows, with one row mask for everything."""
    frame = snapshot(as_frame(data, "data"))
    outcome, terms, regressors = _parse_sides(formula, frame, scope)
    feature_terms: Terms = []
    extra: dict[str, Expression] = {}
    if arguments.features is not None:
        feature_terms, extra = parse_features(arguments.features, frame, scope)
    predictions = _prediction_columns(arguments.predictions)
    _refuse_leaks(outcome, regressors, extra, list(predictions))

    inputs = columns_of([*regressors.values(), *extra.values()])
    needed = list(dict.fromkeys([*outcome.columns, *inputs]))
    require_columns(frame, needed, "data", "")
    chosen = choose_rows(arguments.subset, len(frame), frame.index)
    picked = frame if arguments.subset is None else frame[needed].iloc[chosen]
    columns, size = clean_columns(picked, needed), len(chosen)
    if not size:
        raise DataError("data has no rows" + ("." if arguments.subset is None else " in subset."))

    endog = _outcome(outcome, outcome.evaluate(columns, size, "data", learn=True))
    values = {n: e.evaluate(columns, size, "data", learn=True) for n, e in regressors.items()}
    gaps = {outcome.name: np.isnan(endog)} | {n: missing_in(v) for n, v in values.items()}
    notes = [
        note
        for expression in (outcome, *regressors.values())
        for note in evaluation_notes(expression, gaps[expression.name], columns)
    ]
    unknown = gaps[outcome.name]
    if outcome.columns:  # the log of a negative wage is no unobserved outcome
        unknown = unknown & np.any([columns[c].isna() for c in outcome.columns], axis=0)

    table = _separate_table(arguments)
    everything = RowMap(len(frame), frame.index, frame, chosen, chosen, table=table)
    selection = Selection.make(everything, gaps, unknown, arguments, predictions)
    mask = selection.mask
    if not mask.all():  # transforms learn from the rows that are used, as on a clean frame
        for name, expression in regressors.items():
            if expression.transforms:
                values[name] = expression.evaluate(columns, size, "data", mask, learn=True)
        if outcome.transforms:
            endog = _outcome(outcome, outcome.evaluate(columns, size, "data", mask, learn=True))
    endog = endog[mask]
    refuse_infinite(endog, outcome.name, "data")
    design, design_notes = Design.learn(terms, regressors, values, columns, mask)
    features, matrix, feature_notes = None, np.empty((len(endog), 0)), list[Note]()
    if extra:
        features, matrix, feature_notes = Features.learn(feature_terms, extra, columns, mask)
    variables = _raw_frame(columns, needed, mask)

    hidden = selection.rows.hidden
    if hidden is not None and len(hidden):
        table = picked[inputs].iloc[hidden]
    elif table is not None:
        notes += _overlap_notes(table, variables, selection.rows.labels())
    return Sample(
        endog=endog,
        exog=design.matrix(values, mask, "data"),
        features=matrix,
        endog_name=outcome.name,
        names=design.layout.names,
        feature_names=[] if features is None else features.filler.names,
        selection=selection,
        notes=[*notes, *selection.notes, *design_notes, *feature_notes],
        raw=partial(variables.reindex, columns=inputs),
        unlabeled=_unlabeled(table, selection, _FormulaCovariates(design, features, inputs)),
        formula=formula,
        design=design,
        variables=variables,
    )


def _parse_sides(
    formula: str, frame: pd.DataFrame, scope: Mapping[str, Any]
) -> tuple[Expression, Terms, dict[str, Expression]]:
    if not isinstance(formula, str):
        raise FormulaError(f"formula must be text such as 'y ~ x'; got {type(formula).__name__}.")
    left, right, places = parse(formula)
    if len(left) != 1 or len(left[0]) != 1:
        raise FormulaError(
            f"{formula!r} must have one outcome on the left, as in 'y ~ x'. Write arithmetic on "
            "it inside I(), as in I(a - b)."
        )
    if not right:
        raise FormulaError(f"{formula!r} has no regressors. For the mean alone, write '~ 1'.")

    def parsed(name: str) -> Expression:
        return Expression.parse(name, places[name], frame.columns, scope)

    names = dict.fromkeys(name for term in right for name in term)
    return parsed(left[0][0]), right, {name: parsed(name) for name in names}


def _outcome(outcome: Expression, value: Value) -> Array:
    if isinstance(value, Marked) or np.shape(value)[1:] not in ((), (1,)):
        raise DataError(f"The outcome {outcome.name} must be one column of numbers.")
    column = value.ravel() if isinstance(value, np.ndarray) else value
    return as_numbers(column, f"The outcome {outcome.name}")


def _prediction_columns(spec: Any) -> dict[str, Any]:
    if spec is None:
        return {}
    if isinstance(spec, pd.DataFrame):
        return {str(name): column for name, column in spec.items()}
    names = [spec] if isinstance(spec, str) else spec
    if isinstance(names, list | tuple | pd.Index) and all(isinstance(n, str) for n in names):
        if not len(names):
            raise OptionError("predictions is empty. Name a column, or leave it out.")
        return {name: name for name in names}
    if isinstance(spec, pd.Series) and isinstance(spec.name, str):
        return {spec.name: spec}
    return {"predictions": spec}


def _refuse_leaks(
    outcome: Expression,
    regressors: dict[str, Expression],
    features: dict[str, Expression],
    predictions: list[str],
) -> None:
    if outcome.name in regressors:
        raise FormulaError(
            f"The outcome {outcome.name} is a regressor too. Remove it on the right."
        )
    # A baseline inside a change score, I(post - pre), is a fair input; all of the outcome is not.
    own = set(outcome.columns) - set(columns_of(regressors.values()))
    if own and own <= {*columns_of(features.values()), *predictions}:
        names = listing(sorted(map(repr, own)))
        raise OptionError(
            f"The outcome's column {names} is among the features or predictions, which hands the "
            "learner the answer. Remove it there."
        )


def _separate_table(arguments: Arguments) -> Any:
    table = arguments.unlabeled
    if table is None or arguments.uses_missing:
        return None
    if is_dask(table) and hasattr(table, "columns"):
        return table
    table = as_frame(table, SOURCE)
    return table.copy(deep=False) if len(table) else None


def _overlap_notes(table: Any, variables: pd.DataFrame, labels: pd.Index | None) -> list[Note]:
    """Catch `unlabeled=everything`, which would count the labeled rows twice."""
    if is_dask(table) or not (
        table.columns.is_unique and variables.columns.isin(table.columns).all()
    ):
        return []
    if labels is None or not table.index.is_unique or table.index.nlevels != labels.nlevels:
        return []
    positions = table.index.get_indexer(labels)
    if (positions < 0).any():
        return []
    twins = clean_columns(table.iloc[positions], variables.columns)
    if not all(twin.equals(variables[column]) for column, twin in twins.items()):
        return []
    text = (
        "unlabeled holds the labeled rows too, so they count twice and standard errors can be "
        "too small. Pass unlabeled.drop(data.index), or one frame with unlabeled='missing'."
    )
    return [Note(text, DataWarning)]


def _unlabeled(table: Any, selection: Selection, read: _FormulaCovariates) -> Unlabeled | None:
    if table is None:
        return None
    read.design.refuse_contextual(SOURCE)
    if read.features is not None:
        read.features.design.refuse_contextual(SOURCE)
    require_columns(table, read.columns, SOURCE, "It needs every regressor and feature.")
    return selection.unlabeled(table, read, read.columns)


@dataclass(frozen=True)
class _FormulaCovariates:
    design: Design
    features: Features | None
    columns: list[Hashable]

    def __call__(self, chunk: pd.DataFrame, rows: Array) -> Covariates:
        data = clean_columns(chunk, self.columns)
        values, complete = self.design.evaluate(data, len(chunk), SOURCE)
        rows = rows & complete
        exog = self.design.matrix(values, rows, SOURCE)
        features = np.empty((len(exog), 0))
        if self.features is not None and len(exog):
            features = self.features.read(data, rows, SOURCE)
        return Covariates(rows, exog, features, partial(_raw_frame, data, self.columns, rows))


def _raw_frame(data: Columns, columns: list[Hashable], rows: Array) -> pd.DataFrame:
    index = pd.RangeIndex(int(rows.sum()))
    parts = {column: select(data[column], rows).set_axis(index) for column in columns}
    return pd.DataFrame(parts, index=index, copy=False)
