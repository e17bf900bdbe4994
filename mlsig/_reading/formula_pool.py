"""The unlabeled table of a formula model."""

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
    """The unlabeled rows that were given apart from the data, if any."""
    table = arguments.unlabeled
    if table is None or arguments.in_data:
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
    twins = Columns.of(table, variables.columns).take(positions)
    if not raw_frame(twins, dict.fromkeys(variables), positions >= 0).equals(variables):
        return []
    text = (
        "unlabeled holds the labeled rows too, so they count twice and standard errors can be "
        "too small. Pass unlabeled.drop(data.index), or one frame with unlabeled='missing'."
    )
    return [Note(text, DataWarning)]


def join_unlabeled(table: Any, selection: Selection, read: FormulaCovariates) -> Unlabeled | None:
    """Check that the formula can be applied to the table, and attach the per-row arguments."""
    if table is None:
        return None
    read.design.refuse_contextual(SOURCE)
    if read.features is not None:
        read.features.design.refuse_contextual(SOURCE)
    need = "and feature" if read.always_observed is None else "or its stand-in, and every feature"
    require_columns(table, list(read.kinds), SOURCE, f"It needs every regressor {need}.")
    return selection.unlabeled(table, read, list(read.kinds), read.outcome_stand_in_only)


@dataclass(frozen=True)
class FormulaCovariates:
    """Applies the design and the features to a chunk."""

    design: DesignSpec
    features: Features | None
    kinds: dict[Hashable, Any]  # of the columns that they read
    always_observed: ObservedReader | None = None
    outcome_stand_in_only: bool = (
        False  # whether `always_observed` reads only the outcome's stand-in, as a last feature
    )

    def __call__(self, chunk: Table, rows: Array) -> Covariates:
        data = Columns.of(chunk, self.kinds)
        if self.always_observed is None or self.outcome_stand_in_only:
            values, complete = self.design.evaluate(data, SOURCE)
            rows = rows & complete
            if self.always_observed is not None:
                rows, stand_in = self.always_observed(data, rows, SOURCE)
            exog = self.design.matrix(values, rows, SOURCE)
        else:
            rows, exog = self.always_observed(data, rows, SOURCE)
        features = np.empty((len(exog), 0))
        if self.features is not None and len(exog):
            features = self.features.read(data, rows, SOURCE)
        features = np.hstack([features, stand_in]) if self.outcome_stand_in_only else features
        return Covariates(rows, exog, features, partial(raw_frame, data, self.kinds, rows))


def reading_stand_ins(
    sample: Sample,
    read: FormulaCovariates,
    outcome: Expression,
    missing_pattern: MissingPattern,
    values: Mapping[str, Value],
    data: Columns,
) -> tuple[Sample, FormulaCovariates, ImputedDesign | None]:
    """Read stand-ins in place of what is `missing_pattern`. `values` are the true factors' in `data`."""
    rows = sample.selection.mask
    outcome_stand_in_only = not (
        missing_pattern.learned or missing_pattern.touches(read.design.columns)
    )
    always_observed, imputed = read_always_observed(
        read.design, outcome, missing_pattern, outcome_stand_in_only, values, data, rows
    )
    known = [*([] if outcome_stand_in_only else outcome.columns), *read.kinds]
    inputs = [
        *(column for column in known if column not in missing_pattern.columns),
        *always_observed.columns,
    ]
    raw = raw_frame(data, dict.fromkeys(inputs), rows)
    read = replace(
        read,
        kinds={c: kind_of(raw[c]) for c in inputs},
        always_observed=always_observed,
        outcome_stand_in_only=outcome_stand_in_only,
    )
    sample = replace(sample, raw=raw.copy, missing_pattern=missing_pattern)
    if not outcome_stand_in_only:
        return replace(sample, always_observed=imputed.for_sample()), read, imputed
    # The outcome alone has a stand-in: a given prediction, which the learners see too.
    given, name = imputed.always_observed, " and ".join(map(str, missing_pattern.mapped.values()))
    return (
        replace(
            sample,
            selection=replace(sample.selection, given=given, given_names=[name]),
            features=np.hstack([sample.features, given]),
            feature_names=[*sample.feature_names, name],
        ),
        read,
        None,
    )


def raw_frame(data: Columns, kinds: dict[Hashable, Any], rows: Array) -> pd.DataFrame:
    """Columns as the given kinds, for learners and other packages, which take NaN and not NA."""
    parts = {c: conform(clean(select(data[c], rows)), kind) for c, kind in kinds.items()}
    parts |= {c: as_floats(series) for c, series in parts.items() if has_integer_gaps(series)}
    return pd.DataFrame(parts, index=pd.RangeIndex(int(rows.sum())), copy=False)
