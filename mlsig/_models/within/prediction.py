"""Predicting from a fit with absorbed effects."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._messages import NEW_DATA
from ..._record.missing_predictions import warn_of_nan
from ..._record.record import Record
from ...exceptions import UnavailableError
from .section import EffectEstimates, WithinSection


def predict_with_effects(
    record: Record, within: WithinSection, exog: Any, transform: bool
) -> tuple[Array, pd.Index | None]:
    """Return the fitted values with their effects, and the rows' index if they have one.

    A row gets NaN if it has a missing value or a new level, or if its value is not identified.
    """
    model, params = record.model, record.ours.params
    estimates = record.section(EffectEstimates)
    assert estimates is not None
    if exog is None:
        data = model.require_data("Prediction without new data")
        return data.exog @ params + estimates.at(data.effect_codes), data.index
    if model.design_spec is None or not transform:
        raise UnavailableError(
            "A design matrix does not say which levels of the absorbed effects its rows have. Pass "
            "a table to a formula model, or add fixed_effects to exog @ params yourself."
        )
    table = exog.to_frame().T if isinstance(exog, pd.Series) else exog
    matrix, index = model.design_spec.read(table, NEW_DATA)
    codes, has_gaps = within.codes_in(table, NEW_DATA)
    has_gaps |= np.isnan(matrix).any(axis=1)
    # How far each dropped regressor is from its linear relation to the kept ones.
    excess = np.empty((len(matrix), 0))
    if (dependence := model.dependence) is not None:
        dropped, matrix = matrix[:, dependence.dropped], matrix[:, dependence.kept]
        excess = dropped - matrix @ dependence.relation
    has_new_level = (codes < 0).any(axis=1) & ~has_gaps
    arbitrary = estimates.unidentified(codes, excess) & ~has_gaps
    warn_of_nan(
        has_new_level, "No labeled row has their level of some effect, so it has no estimate."
    )
    warn_of_nan(
        arbitrary,
        "They change a regressor that the effects absorbed, or join levels that the labeled rows "
        "do not connect, so their value would be arbitrary.",
    )
    fitted = matrix @ params + estimates.at(codes)
    return np.where(arbitrary | has_gaps, np.nan, fitted), index
