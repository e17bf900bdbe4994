"""Predicting from a fit with absorbed effects."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._record.missing_predictions import warn_of_nan
from ..._record.record import Record
from ...exceptions import UnavailableError
from .section import EffectEstimates, WithinSection


def predict_with_effects(
    record: Record, within: WithinSection, exog: Any, transform: bool
) -> tuple[Array, pd.Index | None]:
    """Return the fitted values with their effects, and the rows' index if they have one."""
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
    matrix, index = model.design_spec.read(table, "the new data")
    codes, gaps = within.codes_in(table, "the new data")
    gaps |= np.isnan(matrix).any(axis=1)
    excess = np.empty((len(matrix), 0))
    if (dependence := model.dependence) is not None:
        dropped, matrix = matrix[:, dependence.dropped], matrix[:, dependence.kept]
        excess = dropped - matrix @ dependence.relation
    unknown = (codes < 0).any(axis=1) & ~gaps
    arbitrary = estimates.unidentified(codes, excess) & ~gaps
    warn_of_nan(unknown, "No labeled row has their level of some effect, so it has no estimate.")
    warn_of_nan(
        arbitrary,
        "They change a regressor that the effects absorbed, or join levels that the labeled rows "
        "do not connect, so their value would be arbitrary.",
    )
    return np.where(arbitrary | gaps, np.nan, matrix @ params + estimates.at(codes)), index
