"""From a formula and a table to a `Sample`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.alignment import RowMap, choose_rows
from .._data.dtypes import as_numbers
from .._data.frames import Columns, Table, as_table, require_columns, snapshot, variable_labels
from .._data.problems import refuse_infinite, refuse_rows
from .._designs.experiment.reading import attrition_notes, randomized_columns, read_experiment
from .._designs.stand_ins.reading import find_missing_pattern, read_mapping, refuse_true_inputs
from .._formula.design import DesignSpec, columns_of
from .._formula.expressions import Expression
from .._formula.features import Features, parse_features
from .._formula.fixed_effects import or_notes, split_effects
from .._formula.kinds import kind_of
from .._formula.missing import rests_on_missing, rests_on_missing_notes, undefined_notes
from .._formula.mistakes import arithmetic_notes, bitwise_notes, subscript_notes
from .._formula.patsy_ import Terms, parse
from .._formula.scope import resolve
from .._formula.values import MarkedCategorical, Value, missing_in
from .._messages import Note, listing
from .._models.within.reading import missing_ids, with_effects
from .._sample.arguments import Arguments
from .._sample.sample import Sample
from .._sample.selection import Selection
from ..exceptions import DataError, FormulaError, OptionError
from .formula_pool import (
    FormulaCovariates,
    join_unlabeled,
    overlap_notes,
    raw_frame,
    reading_stand_ins,
    separate_table,
)
from .result import Reading, choose_design


def read_formula(
    formula: str, data: Any, scope: Mapping[str, Any], arguments: Arguments
) -> Reading:
    """Build the design on the labeled rows, with one row mask for everything."""
    frame = snapshot(as_table(data, "data"))
    if not isinstance(formula, str):
        raise FormulaError(f"formula must be text such as 'y ~ x'; got {type(formula).__name__}.")
    chosen = choose_rows(arguments.subset, len(frame), frame.index)
    subset = None if arguments.subset is None else chosen
    linear, effects = split_effects(formula, arguments.absorb, frame, scope, subset)
    outcome, terms, regressors = _parse_sides(linear, frame, scope, bool(effects))
    ids = list(dict.fromkeys(c for columns in effects.values() for c in columns))
    require_columns(frame, ids, "data", "Effects must be its columns.")
    specs: dict[Hashable, Any] = {c: c if isinstance(c, str) else frame[c] for c in ids}
    feature_terms: Terms = []
    extra: dict[str, Expression] = {}
    if arguments.features is not None:
        feature_terms, extra = parse_features(arguments.features, frame, scope)
    expressions = {outcome.name: outcome, **regressors}
    mapped = read_mapping(arguments.predictions, frame, columns_of(expressions.values()))
    predictions = {} if mapped else _prediction_columns(arguments.predictions)
    _refuse_leaks(outcome, regressors, extra, list(predictions))
    randomized = randomized_columns(arguments.randomized, frame, regressors, extra)

    inputs = columns_of([*regressors.values(), *extra.values()])
    needed = list(dict.fromkeys([*outcome.columns, *inputs]))
    require_columns(frame, needed, "data", "")
    read = list(dict.fromkeys([*needed, *mapped.values()]))
    picked = frame if arguments.subset is None else frame[read].iloc[chosen]
    columns = Columns.of(picked, read)
    if not len(chosen):
        raise DataError("data has no rows" + ("." if arguments.subset is None else " in subset."))

    notes = [*arithmetic_notes(linear), *or_notes(linear, frame)]
    values, made_up = {}, {}
    for name, expression in expressions.items():
        values[name], made_up[name] = _read(expression, columns, notes)
    observed = values.pop(outcome.name)
    endog, unknown = _read_outcome(outcome, observed, made_up, columns, arguments.uses_missing)
    gaps = {outcome.name: np.isnan(endog)} | {name: missing_in(v) for name, v in values.items()}

    table, missing_pattern = separate_table(arguments), None
    everything = RowMap(len(frame), frame.index, frame, chosen, chosen, table=table)
    gaps |= missing_ids(replace(everything, labeled=np.arange(len(chosen))), specs)
    if mapped or arguments.uses_incomplete:
        missing_pattern, gaps = find_missing_pattern(
            expressions, gaps, made_up, columns, mapped, arguments, table
        )
        refuse_true_inputs(missing_pattern, [*columns_of(extra.values()), *predictions])
    for name, rows in made_up.items():
        notes += rests_on_missing_notes(name, rows & ~gaps[name], name == outcome.name)
    sparse = np.zeros(len(chosen), dtype=bool)
    if not effects and any(gaps[name].any() for name in regressors):
        used_up = mapped if table is None else {}  # those gaps make a row unlabeled already
        own = [column for column in columns_of(regressors.values()) if column not in used_up]
        sparse = columns.only(own).gaps() > 0
    selection = Selection.make(
        everything, gaps, unknown, arguments, predictions, missing_pattern, sparse
    )
    mask = selection.mask
    if not mask.all():  # transforms learn from the rows that are used, as on a clean frame
        used = replace(columns, used=mask)
        for name, expression in regressors.items():
            if expression.transforms:
                values[name] = expression.evaluate(used, "data", learn=True)
                refuse_rows(
                    missing_in(values[name]) & mask,
                    f"{name} is undefined once it learns from the complete rows alone,",
                    "Drop the incomplete rows first, or compute it as a column.",
                )
        if outcome.transforms:
            observed = outcome.evaluate(used, "data", learn=True)
            endog = _outcome(outcome, observed)
    endog = endog[mask]
    refuse_infinite(endog, outcome.name, "data")
    design, design_notes = DesignSpec.learn(terms, regressors, values, columns, mask)
    if effects:
        design = replace(design, layout=design.layout.without_intercept())
    features, matrix, feature_notes = None, np.empty((len(endog), 0)), list[Note]()
    if extra:
        features, matrix, feature_notes = Features.learn(feature_terms, extra, columns, mask)
    variables = raw_frame(columns, dict.fromkeys(needed), mask)

    experiment = None
    if randomized:
        where = selection.row_map, design, values, columns, mask
        experiment = read_experiment(randomized, arguments.blocks, effects, *where)
        notes += attrition_notes(frame, randomized, chosen, unknown)

    if table is not None:
        notes += overlap_notes(table, variables, selection.row_map.labels())
    sample = Sample(
        endog=endog,
        exog=design.matrix(values, mask, "data"),
        features=matrix,
        endog_name=outcome.name,
        names=design.layout.names,
        feature_names=[] if features is None else features.imputer.names,
        selection=selection,
        notes=[*notes, *selection.notes, *design_notes, *feature_notes],
        raw=partial(variables.reindex, columns=inputs),
        unlabeled=None,
        formula=formula,
        design_spec=design,
        variables=variables,
        cells=design.cells(values, mask),
        variable_labels=variable_labels(frame),
    )
    covariates = FormulaCovariates(design, features, {c: kind_of(variables[c]) for c in inputs})
    imputed = None
    if missing_pattern is not None and (mapped or missing_pattern.touches(design.columns)):
        values[outcome.name] = observed
        sample, covariates, imputed = reading_stand_ins(
            sample, covariates, outcome, missing_pattern, values, columns
        )
    unlabeled_rows = selection.row_map.unlabeled_rows
    if unlabeled_rows is not None and len(unlabeled_rows):
        table = picked[list(covariates.kinds)].iloc[unlabeled_rows]
    unlabeled = join_unlabeled(table, sample.selection, covariates)
    absorbs_blocks = experiment is not None and experiment.absorbs_blocks
    sample = with_effects(replace(sample, unlabeled=unlabeled), effects, specs, absorbs_blocks)
    return Reading(sample, choose_design(experiment, imputed))


def _parse_sides(
    formula: str, frame: Table, scope: Mapping[str, Any], absorbs: bool
) -> tuple[Expression, Terms, dict[str, Expression]]:
    left, right, places = parse(formula, frame.columns)
    if len(left) != 1 or len(left[0]) != 1:
        raise FormulaError(
            f"{formula!r} must have one outcome on the left, as in 'y ~ x'. Write arithmetic on "
            "it inside I(), as in I(a - b)."
        )
    if absorbs:
        right = [(), *(term for term in right if term)]  # the effects hold a constant, always
        if len(right) == 1:
            raise FormulaError(f"{formula!r} has no regressors besides its effects. Add one.")
    if not right:
        raise FormulaError(f"{formula!r} has no regressors. For the mean alone, write '~ 1'.")

    if () in right and ("Intercept",) in right:
        raise FormulaError(
            "The column 'Intercept' has the name of the formula's own constant. Leave it out, "
            "rename it, or write '0 + Intercept + ...'."
        )

    def parsed(name: str) -> Expression:
        return resolve(name, places[name], frame, scope)

    names = dict.fromkeys(name for term in right for name in term)
    return parsed(left[0][0]), right, {name: parsed(name) for name in names}


def _read(expression: Expression, data: Columns, notes: list[Note]) -> tuple[Value, Array]:
    """A factor's value and the rows in which it is made up. Its warnings go into `notes`."""
    value = expression.evaluate(data, "data", learn=True, notes=notes)
    notes += [
        *bitwise_notes(expression, data),
        *subscript_notes(expression, value, data),
    ]
    notes += undefined_notes(expression, missing_in(value), data)
    return value, rests_on_missing(expression, value, data)


def _read_outcome(
    outcome: Expression,
    value: Value,
    made_up: Mapping[str, Array],
    data: Columns,
    uses_missing: bool,
) -> tuple[Array, Array]:
    """The outcome, and a mask of the rows in which it was never observed."""
    endog = _outcome(outcome, value)
    if uses_missing:
        endog = np.where(made_up[outcome.name], np.nan, endog)
    unknown = np.isnan(endog)
    if outcome.columns:  # the log of a negative wage is no unobserved outcome
        unknown &= data.only(outcome.columns).gaps() > 0
    return endog, unknown


def _outcome(outcome: Expression, value: Value) -> Array:
    if isinstance(value, MarkedCategorical) or np.shape(value)[1:] not in ((), (1,)):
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
