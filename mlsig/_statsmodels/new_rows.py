"""Reading the rows that a result is asked to predict."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._formula.design import by_term
from .._messages import NEW_DATA
from .._models.within.prediction import predict_with_effects
from .._models.within.section import WithinSection
from .._reading.from_arrays import read_new_rows
from .._record.missing_predictions import warn_of_nan
from .._record.record import Description, Record


def predict(record: Record, exog: Any, transform: bool) -> tuple[Array, pd.Index | None]:
    """Return ``exog @ params`` plus any absorbed effects, and the rows' index if they have one.

    If some coefficients are not reported, only the fit's own rows have values: their fitted means.
    """
    model = record.model
    if exog is None and model.unreported:
        index = model.require_data("Prediction without new data").index
        assert record.fit_data is not None and record.fit_data.fitted is not None
        return record.fit_data.fitted.copy(), index
    model.require_all_coefficients("Prediction")
    if isinstance(model.kind, WithinSection):
        return predict_with_effects(record, model.kind, exog, transform)
    matrix, index = new_rows(model, exog, transform)
    return matrix @ record.ours.params, index


def new_rows(model: Description, exog: Any, transform: bool) -> tuple[Array, pd.Index | None]:
    """Return the design matrix of the rows to predict, and their index if they have one.

    The matrix has a column for each coefficient, so none that the fit dropped as collinear. A row
    that breaks the linear dependence behind such a drop becomes NaN, with a warning.
    """
    model.require_all_coefficients("Prediction")
    if exog is None:
        data = model.require_data("Prediction without new data")
        return data.exog, data.index
    dependence = model.dependence
    if model.design_spec is not None and transform:
        if isinstance(exog, pd.Series):
            is_column = [exog.name] == model.design_spec.columns
            exog = exog.to_frame() if is_column else exog.to_frame().T
        matrix, index = model.design_spec.read(exog, NEW_DATA)
    elif dependence is None or _has_only_kept_columns(model, exog):
        return read_new_rows(exog, model.names, model.indexed)
    else:
        matrix, index = read_new_rows(exog, dependence.names, model.indexed)
    if dependence is None:
        return matrix, index
    reduced, breaks_dependence = dependence.reduce(matrix)
    dropped = by_term(model.dropped_columns, model.design_spec)
    warn_of_nan(
        breaks_dependence,
        f"The fit dropped {dropped} as collinear, and such rows break that dependence, so their "
        "value would rest on which column went.",
    )
    reduced[breaks_dependence | np.isnan(matrix).any(axis=1)] = np.nan
    return reduced, index


def _has_only_kept_columns(model: Description, exog: Any) -> bool:
    """Return whether a design matrix lacks the dropped columns, as `model.exog` does."""
    if isinstance(exog, pd.DataFrame) and {*model.names} <= {*map(str, exog.columns)}:
        return not {*model.dropped_columns} <= {*map(str, exog.columns)}
    return np.shape(exog)[-1:] == (len(model.names),)
