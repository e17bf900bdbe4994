"""Reading a formula and a table into a `Sample`.

A factor is one expression of a formula, such as `x` or `np.log(x)`. The chosen rows are those that
`subset` selects, and every mask in this file is over them.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.alignment import RowMap, choose_rows
from .._data.dtypes import as_numbers
from .._data.frames import Columns, Table, as_table, require_columns, snapshot, variable_labels
from .._data.ids import block_notes
from .._data.problems import refuse_infinite, refuse_rows
from .._designs.experiment.reading import (
    attrition_notes,
    randomized_columns,
    read_experiment,
    without_incomplete_blocks,
)
from .._designs.focus.reading import read_focus
from .._designs.stand_ins.reading import find_missing_pattern, read_mapping, refuse_true_inputs
from .._designs.stand_ins.spelling import spelling_notes
from .._formula.advice import SHARES
from .._formula.design import DesignSpec, columns_of
from .._formula.expressions import Expression
from .._formula.features import Features, parse_features
from .._formula.fixed_effects import or_notes, split_effects, trend_notes
from .._formula.kinds import kind_of
from .._formula.missing import rests_on_missing, rests_on_missing_notes, undefined_notes
from .._formula.mistakes import arithmetic_notes, bitwise_notes, subscript_notes
from .._formula.patsy_ import Terms, parse
from .._formula.scope import resolve
from .._formula.values import MarkedCategorical, Value, missing_in
from .._messages import Note, listing
from .._models.within.reading import missing_ids, with_effects
from .._sample.arguments import Arguments
from .._sample.missing_pattern import MissingPattern
from .._sample.sample import Sample
from .._sample.selection import Selection
from ..exceptions import DataError, FormulaError, OptionError
from .formula_pool import (
    FormulaCovariates,
    join_unlabeled,
    overlap_notes,
    raw_frame,
    separate_table,
    with_stand_ins,
)
from .result import Reading, check_labeling, choose_design


@dataclass(frozen=True)
class _Specification:
    """The parsed formula, and the arguments that name further variables."""

    formula: str  # as the user wrote it
    formula_without_effects: str
    outcome: Expression
    terms: Terms  # of the right-hand side
    regressors: dict[str, Expression]  # the factors of `terms`, by name
    effects: dict[str, list[Hashable]]  # the columns of each fixed effect
    effect_specs: dict[Hashable, Any]  # each of those columns, as a per-row argument
    feature_terms: Terms
    features: dict[str, Expression]  # the factors of `feature_terms`, by name
    stand_ins: dict[Hashable, Hashable]  # for each predicted variable, the column in its place
    predictions: dict[str, Any]  # given predictions of the outcome, as per-row arguments
    randomized: list[Hashable]  # the columns that an experiment assigned at random

    @property
    def factors(self) -> dict[str, Expression]:
        """The outcome and then the regressors, by name."""
        return {self.outcome.name: self.outcome, **self.regressors}

    @property
    def input_columns(self) -> list[Hashable]:
        """The data columns that the regressors and the features read."""
        return columns_of([*self.regressors.values(), *self.features.values()])

    @property
    def model_columns(self) -> list[Hashable]:
        """The data columns that the outcome, the regressors and the features read."""
        return list(dict.fromkeys([*self.outcome.columns, *self.input_columns]))


@dataclass(frozen=True)
class _Evaluated:
    """The formula's factors on the chosen rows."""

    regressors: dict[str, Value]
    outcome: Value
    endog: Array  # the outcome as numbers, with NaN where it is missing
    outcome_unobserved: Array  # a mask of the rows whose outcome is missing, and not just undefined
    # By factor, a mask of the rows whose value rests on a missing input, as `a == "yes"` can.
    made_up: dict[str, Array]


def read_formula(
    formula: str, data: Any, scope: Mapping[str, Any], arguments: Arguments
) -> Reading:
    """Return the checked rows, and the study's design, for a formula and a table.

    One mask selects the labeled rows of the outcome, the regressors and every per-row argument, so
    that they stay aligned. `scope` holds the names, other than columns, that the formula can use.
    """
    # 1. Parse the formula, and read the columns that it needs in the rows that `subset` chooses.
    frame = snapshot(as_table(data, "data"))
    if not isinstance(formula, str):
        raise FormulaError(f"formula must be text such as 'y ~ x'; got {type(formula).__name__}.")
    chosen = choose_rows(arguments.subset, len(frame), frame.index)
    spec = _parse_specification(formula, frame, chosen, scope, arguments)
    chosen_frame, columns = _read_columns(spec, frame, chosen, arguments)

    # 2. Evaluate each factor. The steps that take `notes` append to it.
    without_effects = spec.formula_without_effects
    notes = [*arithmetic_notes(without_effects), *or_notes(without_effects, frame)]
    if spec.effects:
        notes += trend_notes(formula, arguments.absorb, frame)
    evaluated = _evaluate_factors(spec, columns, arguments, notes)

    # 3. Sort the rows into labeled, unlabeled and dropped ones.
    table = separate_table(arguments)
    row_map = RowMap(len(frame), frame.index, frame, chosen, chosen, table=table)
    selection, missing_pattern = _sort_rows(spec, evaluated, columns, row_map, arguments, notes)
    notes += block_notes(arguments.blocks, selection.row_map)
    blocks_left_out = 0
    if spec.randomized:
        selection, blocks_left_out = without_incomplete_blocks(
            selection, spec.randomized, arguments.blocks, spec.effects
        )
    mask = selection.mask
    if not mask.all():
        evaluated = _relearn_transforms(spec, evaluated, columns, mask)

    # 4. Choose the columns of the design matrix and of the features from the labeled rows.
    endog, values = evaluated.endog[mask], evaluated.regressors
    refuse_infinite(endog, spec.outcome.name, "data")
    design_spec, design_notes = DesignSpec.learn(spec.terms, spec.regressors, values, columns, mask)
    if spec.effects:
        design_spec = replace(design_spec, layout=design_spec.layout.without_intercept())
    features, feature_matrix, feature_notes = _learn_features(spec, columns, mask)
    variables = raw_frame(columns, dict.fromkeys(spec.model_columns), mask)

    # 5. Read the arms and blocks of an experiment.
    experiment = None
    if spec.randomized:
        labeled_rows = selection.row_map, design_spec, values, columns, mask, blocks_left_out
        experiment = read_experiment(spec.randomized, arguments.blocks, spec.effects, *labeled_rows)
        if features is not None:
            in_matrices = [*design_spec.columns, *features.design.columns]
            raw_only = frozenset(spec.input_columns).difference(in_matrices)
            experiment = replace(experiment, raw_only_columns=raw_only)
        notes += attrition_notes(frame, spec.randomized, chosen, evaluated.outcome_unobserved)

    # 6. Collect the labeled rows.
    if table is not None:
        notes += overlap_notes(table, variables, selection.row_map.labels())
    sample = Sample(
        endog=endog,
        exog=design_spec.matrix(values, mask, "data"),
        features=feature_matrix,
        endog_name=spec.outcome.name,
        names=design_spec.layout.names,
        is_randomized=experiment is not None,
        feature_names=[] if features is None else features.imputer.names,
        raw_only_features=[] if features is None else features.raw_only,
        selection=selection,
        notes=[*notes, *selection.notes, *design_notes, *feature_notes],
        raw=partial(variables.reindex, columns=spec.input_columns),
        unlabeled=None,
        formula=spec.formula,
        design_spec=design_spec,
        variables=variables,
        cells=design_spec.cells(values, mask),
        variable_labels=variable_labels(frame),
    )

    # 7. Add any stand-ins, the unlabeled rows and the fixed effects.
    kinds = {column: kind_of(variables[column]) for column in spec.input_columns}
    covariates = FormulaCovariates(design_spec, features, kinds)
    imputed = None
    if missing_pattern is not None and (
        spec.stand_ins or missing_pattern.includes_any(design_spec.columns)
    ):
        true_values = values | {spec.outcome.name: evaluated.outcome}
        sample, covariates, imputed = with_stand_ins(
            sample, covariates, spec.outcome, missing_pattern, true_values, columns
        )
    sample = _with_unlabeled_rows(sample, covariates, chosen_frame)
    absorbs_blocks = experiment is not None and experiment.absorbs_blocks
    sample = with_effects(sample, spec.effects, spec.effect_specs, absorbs_blocks)

    # 8. Check the true labels, their stand-ins and their probabilities.
    sample = _check_labels(sample, spec, columns, arguments)
    foci = read_focus(arguments.focus, sample, spec.regressors, spec.outcome, columns)
    return Reading(sample, choose_design(experiment, imputed, foci))


def _parse_specification(
    formula: str, frame: Table, chosen: Array, scope: Mapping[str, Any], arguments: Arguments
) -> _Specification:
    """Parse the formula and the arguments that name variables, and check that they agree."""
    subset_rows = None if arguments.subset is None else chosen
    without_effects, effects = split_effects(formula, arguments.absorb, frame, scope, subset_rows)
    outcome, terms, regressors = _parse_sides(without_effects, frame, scope, bool(effects))
    effect_columns = list(dict.fromkeys(c for columns in effects.values() for c in columns))
    require_columns(frame, effect_columns, "data", "Effects must be its columns.")
    # Only a string can name a column in a per-row argument, so other columns go by their values.
    effect_specs = {c: c if isinstance(c, str) else frame[c] for c in effect_columns}

    feature_terms: Terms = []
    features: dict[str, Expression] = {}
    if arguments.features is not None:
        feature_terms, features = parse_features(arguments.features, frame, scope)

    factors = {outcome.name: outcome, **regressors}
    stand_ins = read_mapping(arguments.predictions, frame, columns_of(factors.values()))
    predictions = {} if stand_ins else _prediction_columns(arguments.predictions)
    _refuse_leaks(outcome, regressors, features, list(predictions))
    return _Specification(
        formula=formula,
        formula_without_effects=without_effects,
        outcome=outcome,
        terms=terms,
        regressors=regressors,
        effects=effects,
        effect_specs=effect_specs,
        feature_terms=feature_terms,
        features=features,
        stand_ins=stand_ins,
        predictions=predictions,
        randomized=randomized_columns(arguments.randomized, frame, regressors, features),
    )


def _read_columns(
    spec: _Specification, frame: Table, chosen: Array, arguments: Arguments
) -> tuple[Table, Columns]:
    """Return the chosen rows, both as a table and as the cleaned columns that the model reads."""
    require_columns(frame, spec.model_columns, "data", "")
    names = list(dict.fromkeys([*spec.model_columns, *spec.stand_ins.values()]))
    chosen_frame = frame if arguments.subset is None else frame[names].iloc[chosen]
    columns = Columns.of(chosen_frame, names)
    if not len(chosen):
        raise DataError("data has no rows" + ("." if arguments.subset is None else " in subset."))
    return chosen_frame, columns


def _evaluate_factors(
    spec: _Specification, columns: Columns, arguments: Arguments, notes: list[Note]
) -> _Evaluated:
    """Evaluate the outcome and the regressors, and append any warnings about them to `notes`."""
    values, made_up = {}, {}
    for name, expression in spec.factors.items():
        value = expression.evaluate(columns, "data", learn=True, notes=notes)
        notes += bitwise_notes(expression, columns)
        notes += subscript_notes(expression, value, columns)
        notes += undefined_notes(expression, missing_in(value), columns)
        values[name] = value
        made_up[name] = rests_on_missing(expression, value, columns)

    outcome = spec.outcome
    outcome_value = values.pop(outcome.name)
    endog = _outcome_as_numbers(outcome, outcome_value)
    if arguments.uses_missing:
        endog = np.where(made_up[outcome.name], np.nan, endog)
    unobserved = np.isnan(endog)
    if outcome.columns:
        # An outcome such as the log of a negative wage is undefined, but it was observed.
        unobserved &= columns.only(outcome.columns).gaps() > 0
    return _Evaluated(values, outcome_value, endog, unobserved, made_up)


def _sort_rows(
    spec: _Specification,
    evaluated: _Evaluated,
    columns: Columns,
    row_map: RowMap,
    arguments: Arguments,
    notes: list[Note],
) -> tuple[Selection, MissingPattern | None]:
    """Decide which of the chosen rows are labeled, which are unlabeled and which are dropped.

    The second result says which variables the unlabeled rows lack. It is None unless there are
    stand-ins or `unlabeled="incomplete"`. Warnings about made-up values are appended to `notes`.
    """
    n_chosen = len(row_map.chosen)
    gaps = {spec.outcome.name: np.isnan(evaluated.endog)}
    gaps |= {name: missing_in(value) for name, value in evaluated.regressors.items()}
    gaps |= missing_ids(replace(row_map, labeled=np.arange(n_chosen)), spec.effect_specs)

    missing_pattern = None
    if spec.stand_ins or arguments.uses_incomplete:
        missing_pattern, gaps = find_missing_pattern(
            spec.factors, gaps, evaluated.made_up, columns, spec.stand_ins, arguments, row_map.table
        )
        learner_inputs = [*columns_of(spec.features.values()), *spec.predictions]
        refuse_true_inputs(missing_pattern, learner_inputs)
    for name, rows in evaluated.made_up.items():
        notes += rests_on_missing_notes(name, rows & ~gaps[name], name == spec.outcome.name)

    regressor_unobserved = np.zeros(n_chosen, dtype=bool)
    if not spec.effects and any(gaps[name].any() for name in spec.regressors):
        # Without a separate table, a gap in a predicted variable already makes its row unlabeled.
        ignored = spec.stand_ins if row_map.table is None else {}
        names = [column for column in columns_of(spec.regressors.values()) if column not in ignored]
        regressor_unobserved = columns.only(names).gaps() > 0
    selection = Selection.make(
        row_map,
        gaps,
        evaluated.outcome_unobserved,
        arguments,
        spec.predictions,
        missing_pattern,
        regressor_unobserved,
        bool(spec.effects),
    )
    return selection, missing_pattern


def _relearn_transforms(
    spec: _Specification, evaluated: _Evaluated, columns: Columns, mask: Array
) -> _Evaluated:
    """Evaluate stateful transforms again, so that they learn from the rows in `mask` alone.

    A transform such as `center(x)` then gives what it would on a table with only those rows.
    """
    columns = replace(columns, used=mask)
    values = dict(evaluated.regressors)
    for name, expression in spec.regressors.items():
        if expression.transforms:
            values[name] = expression.evaluate(columns, "data", learn=True)
            refuse_rows(
                missing_in(values[name]) & mask,
                f"{name} is undefined once it learns from the complete rows alone,",
                "Compute it as a column first.",
            )
    if not spec.outcome.transforms:
        return replace(evaluated, regressors=values)
    outcome_value = spec.outcome.evaluate(columns, "data", learn=True)
    endog = _outcome_as_numbers(spec.outcome, outcome_value)
    return replace(evaluated, regressors=values, outcome=outcome_value, endog=endog)


def _learn_features(
    spec: _Specification, columns: Columns, mask: Array
) -> tuple[Features | None, Array, list[Note]]:
    """Return what builds the features, their (n, m) matrix on the labeled rows, and any notes."""
    if not spec.features:
        return None, np.empty((int(mask.sum()), 0)), []
    return Features.learn(spec.feature_terms, spec.features, columns, mask)


def _with_unlabeled_rows(
    sample: Sample, covariates: FormulaCovariates, chosen_frame: Table
) -> Sample:
    """Return the sample with its unlabeled rows, from a separate table or from the data itself."""
    row_map = sample.selection.row_map
    table = row_map.table
    if row_map.unlabeled_rows is not None and len(row_map.unlabeled_rows):
        table = chosen_frame[list(covariates.kinds)].iloc[row_map.unlabeled_rows]
    return replace(sample, unlabeled=join_unlabeled(table, sample.selection, covariates))


def _check_labels(
    sample: Sample, spec: _Specification, columns: Columns, arguments: Arguments
) -> Sample:
    """Return the sample with any warnings about the columns that unlabeled rows may lack."""
    if not arguments.expects_unlabeled:
        return sample
    factors, mask = list(spec.factors.values()), sample.selection.mask
    may_lack = [*spec.outcome.columns, *spec.stand_ins]
    if arguments.uses_incomplete:
        may_lack = columns_of(factors)
    labels = {column: columns[column][mask] for column in may_lack}
    stand_ins = {variable: columns[column] for variable, column in spec.stand_ins.items()}
    sample = check_labeling(sample, labels, stand_ins)
    notes = spelling_notes(factors, spec.stand_ins, columns, mask, sample.selection.row_map.table)
    return replace(sample, notes=[*sample.notes, *notes])


def _parse_sides(
    formula: str, frame: Table, scope: Mapping[str, Any], has_effects: bool
) -> tuple[Expression, Terms, dict[str, Expression]]:
    """Return the outcome, the terms of the right-hand side, and their factors by name."""
    left, right, places = parse(formula, frame.columns)
    if len(left) != 1 or len(left[0]) != 1:
        raise FormulaError(
            f"{formula!r} must have one outcome on the left, as in 'y ~ x'. Write arithmetic on "
            f"it inside I(), as in I(a - b). {SHARES if len(left) == 2 else ''}".strip()
        )
    if has_effects:
        # Fixed effects always span a constant, so code the terms as if there were an intercept,
        # which is the empty term.
        right = [(), *(term for term in right if term)]
        if len(right) == 1:
            raise FormulaError(f"{formula!r} has no regressors besides its effects. Add one.")
    if not right:
        raise FormulaError(f"{formula!r} has no regressors. For the mean alone, write '~ 1'.")

    if () in right and ("Intercept",) in right:
        raise FormulaError(
            "The column 'Intercept' has the name of the formula's own constant. Leave it out, "
            "rename it, or write '0 + Intercept + ...'."
        )

    def expression_of(name: str) -> Expression:
        return resolve(name, places[name], frame, scope)

    names = dict.fromkeys(name for term in right for name in term)
    return expression_of(left[0][0]), right, {name: expression_of(name) for name in names}


def _outcome_as_numbers(outcome: Expression, value: Value) -> Array:
    """Return the outcome's value as a vector of floats. Refuse categories and matrices."""
    if isinstance(value, MarkedCategorical) or np.shape(value)[1:] not in ((), (1,)):
        shares = f" {SHARES}" if isinstance(value, np.ndarray) and value.shape[1] == 2 else ""
        raise DataError(f"The outcome {outcome.name} must be one column of numbers.{shares}")
    column = value.ravel() if isinstance(value, np.ndarray) else value
    return as_numbers(column, f"The outcome {outcome.name}")


def _prediction_columns(spec: Any) -> dict[str, Any]:
    """Return the `predictions` argument as one per-row argument for each column, by name."""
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
    """Refuse a model whose regressors, features or predictions contain the outcome itself."""
    if outcome.name in regressors:
        raise FormulaError(
            f"The outcome {outcome.name} is a regressor too. Remove it on the right."
        )
    # A learner may see some of the outcome's columns, such as the baseline of the change score
    # I(post - pre). It must not see all of them.
    outcome_only = set(outcome.columns) - set(columns_of(regressors.values()))
    if outcome_only and outcome_only <= {*columns_of(features.values()), *predictions}:
        names = listing(sorted(map(repr, outcome_only)))
        raise OptionError(
            f"The outcome's column {names} is among the features or predictions, which hands the "
            "learner the answer. Remove it there."
        )
