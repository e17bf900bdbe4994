"""Checking the unlabeled table of a formula model, and applying the formula to it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.dtypes import as_floats, clean, has_integer_gaps
from .._data.frames import Columns, ForeignTable, Table, as_table, is_dask, require_columns, select
from .._designs.stand_ins.factors import ImputedDesign
from .._designs.stand_ins.reading import ObservedReader, read_always_observed
from .._fit.prediction_checks import COUNTED_TWICE
from .._formula.design import DesignSpec
from .._formula.expressions import Expression
from .._formula.features import Features
from .._formula.kinds import conform, kind_of
from .._formula.values import Value
from .._messages import Note
from .._sample.arguments import Arguments
from .._sample.missing_pattern import MissingPattern
from .._sample.sample import Sample
from .._sample.selection import Selection
from .._unlabeled.reader import SOURCE, Covariates, Unlabeled
from ..exceptions import DataError, DataWarning


def separate_table(arguments: Arguments) -> Any:
    """Return the table of unlabeled rows that was given apart from the data, or None."""
    table = arguments.unlabeled
    if table is None or arguments.unlabeled_in_data:
        return None
    if is_dask(table):
        if getattr(table, "ndim", None) != 2 or not hasattr(table, "columns"):
            raise DataError(
                f"unlabeled is a Dask {type(table).__name__}, and must be a Dask DataFrame. "
                "Make it one, as with .to_frame()."
            )
        return table
    table = as_table(table, SOURCE)
    if not len(table):
        return None
    return table if isinstance(table, ForeignTable) else table.copy(deep=False)


def overlap_notes(table: Any, variables: pd.DataFrame, labels: pd.Index | None) -> list[Note]:
    """Warn if the unlabeled table contains all the labeled rows, which would then count twice.

    `variables` holds the model's columns in the labeled rows, and `labels` is those rows' index.
    """
    if is_dask(table):
        return []
    if not (table.columns.is_unique and variables.columns.isin(table.columns).all()):
        return []
    if labels is None or not table.index.is_unique or table.index.nlevels != labels.nlevels:
        return []
    positions = table.index.get_indexer(labels)
    if (positions < 0).any():
        return []
    same_labels = Columns.of(table, variables.columns).take(positions)
    if not raw_frame(same_labels, dict.fromkeys(variables), positions >= 0).equals(variables):
        return []
    text = (
        "unlabeled holds the labeled rows too, so they count twice and standard errors can be "
        "too small. Pass unlabeled.drop(data.index), or one frame with unlabeled='missing'."
    )
    return [Note(text, DataWarning, COUNTED_TWICE, ours_only=True)]


def join_unlabeled(
    table: Any, selection: Selection, covariates: FormulaCovariates
) -> Unlabeled | None:
    """Check that the formula can be applied to the table, and attach the per-row arguments."""
    if table is None:
        return None
    covariates.design_spec.refuse_contextual(SOURCE)
    if covariates.features is not None:
        covariates.features.design.refuse_contextual(SOURCE)
    if covariates.always_observed is None:
        advice = "It needs every regressor and feature."
    else:
        advice = "It needs every regressor or its stand-in, and every feature."
    columns = list(covariates.kinds)
    require_columns(table, columns, SOURCE, advice)
    return selection.unlabeled(table, covariates, columns, covariates.outcome_stand_in_only)


@dataclass(frozen=True)
class FormulaCovariates:
    """Builds the regressors and the features for a chunk of the unlabeled table."""

    design_spec: DesignSpec
    features: Features | None
    kinds: dict[Hashable, Any]  # for each column that is read, its type in the labeled rows
    always_observed: ObservedReader | None = None  # if variables are predicted or missing
    # Whether `always_observed` reads only the outcome's stand-in, which becomes the last feature.
    outcome_stand_in_only: bool = False

    def __call__(self, chunk: Table, rows: Array) -> Covariates:
        """Return the covariates of the usable rows among those in the mask `rows`."""
        data = Columns.of(chunk, self.kinds)
        if self.always_observed is None or self.outcome_stand_in_only:
            values, complete = self.design_spec.evaluate(data, SOURCE)
            rows = rows & complete
            if self.always_observed is not None:
                rows, stand_in = self.always_observed(data, rows, SOURCE)
            exog = self.design_spec.matrix(values, rows, SOURCE)
        else:
            rows, exog = self.always_observed(data, rows, SOURCE)
        features = np.empty((len(exog), 0))
        if self.features is not None and len(exog):
            features = self.features.read(data, rows, SOURCE)
        if self.outcome_stand_in_only:
            features = np.hstack([features, stand_in])
        return Covariates(rows, exog, features, partial(raw_frame, data, self.kinds, rows))


def with_stand_ins(
    sample: Sample,
    covariates: FormulaCovariates,
    outcome: Expression,
    missing_pattern: MissingPattern,
    values: Mapping[str, Value],
    data: Columns,
) -> tuple[Sample, FormulaCovariates, ImputedDesign | None]:
    """Adapt a sample to unlabeled rows that lack the variables of `missing_pattern`.

    Parameters
    ----------
    values : dict
        The true values of the formula's factors in `data`, the outcome included.
    data : Columns
        The rows that `subset` chooses.

    Returns
    -------
    sample : Sample
        The sample, in which learners see only what the unlabeled rows have too.
    covariates : FormulaCovariates
        What reads the unlabeled rows, with each stand-in in place of its variable.
    imputed : ImputedDesign or None
        None if the unlabeled rows lack only the outcome, and it has a stand-in.
    """
    mask, design_spec = sample.selection.mask, covariates.design_spec
    outcome_stand_in_only = not (
        missing_pattern.learned or missing_pattern.includes_any(design_spec.columns)
    )
    always_observed, imputed = read_always_observed(
        design_spec, outcome, missing_pattern, outcome_stand_in_only, values, data, sample.selection
    )
    model_columns = list(covariates.kinds)
    if not outcome_stand_in_only:
        model_columns = [*outcome.columns, *model_columns]
    inputs = [column for column in model_columns if column not in missing_pattern.columns]
    inputs += always_observed.columns
    raw = raw_frame(data, dict.fromkeys(inputs), mask)
    covariates = replace(
        covariates,
        kinds={column: kind_of(raw[column]) for column in inputs},
        always_observed=always_observed,
        outcome_stand_in_only=outcome_stand_in_only,
    )
    sample = replace(sample, raw=raw.copy, missing_pattern=missing_pattern)
    if not outcome_stand_in_only:
        return replace(sample, always_observed=imputed.for_sample()), covariates, imputed

    # The outcome's stand-in is a given prediction, and the learners also see it as a feature.
    stand_in = imputed.always_observed
    name = " and ".join(map(str, missing_pattern.mapped.values()))
    sample = replace(
        sample,
        selection=replace(sample.selection, given=stand_in, given_names=[name]),
        features=np.hstack([sample.features, stand_in]),
        feature_names=[*sample.feature_names, name],
    )
    return sample, covariates, None


def raw_frame(data: Columns, kinds: dict[Hashable, Any], rows: Array) -> pd.DataFrame:
    """Return the columns in `kinds`, converted to those types, for the rows in a mask.

    The frame is for learners and other packages. They accept NaN but not pandas' NA, so integer
    columns with missing values become floats.
    """
    columns = {c: conform(clean(select(data[c], rows)), kind) for c, kind in kinds.items()}
    columns |= {c: as_floats(series) for c, series in columns.items() if has_integer_gaps(series)}
    return pd.DataFrame(columns, index=pd.RangeIndex(int(rows.sum())), copy=False)
