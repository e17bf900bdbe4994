"""The offset and exposure of a Poisson model, which are kept together as one named column."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.blocks import OFFSET_COLUMN
from ..._data.alignment import RowMap
from ..._data.frames import as_table
from ..._data.per_row import read_offset
from ..._learning.targets import TrainingSet
from ..._messages import NEW_DATA
from ..._record.record import Description
from ..._sample.sample import Sample
from ...exceptions import OptionError
from .section import glm_section


def with_offset(sample: Sample, offset: Any, exposure: Any) -> Sample:
    """Return the sample with the sum of the offset and the log exposure, if either is given."""
    given = {"offset": offset, "exposure": exposure}
    specs = {keyword: spec for keyword, spec in given.items() if spec is not None}
    if not specs:
        return sample
    labels = []
    for keyword, spec in specs.items():
        name = sample.selection.row_map.column_name(spec) or keyword
        labels.append(f"log({name})" if keyword == "exposure" else name)
    return sample.with_column(OFFSET_COLUMN, " + ".join(labels), specs, read_offset)


@dataclass(frozen=True)
class Rate:
    """A `Target`: the count per unit of exposure, which a learner could hardly find by itself."""

    counts: Array
    offset: Array

    def training_set(self, rows: Array) -> TrainingSet:
        """Return the rates of these rows."""
        return TrainingSet(rows, self.counts[rows] / np.exp(self.offset[rows]), is_rate=True)


def new_offset(
    model: Description, exog: Any, size: int, index: pd.Index | None, given: Mapping[str, Any]
) -> Array | float:
    """Return the offset plus the log exposure, for the `size` rows that are to be predicted.

    Each comes from its keyword in `given`, or else from the column of `exog` that the fit used. If
    `exog` is None and nothing is given, the result is that of the labeled rows.
    """
    offsets = glm_section(model).offsets
    specs = {kind: spec for kind, spec in given.items() if spec is not None}
    if not_in_model := [kind for kind in specs if kind not in offsets]:
        raise OptionError(f"The model was fitted without {not_in_model[0]}. Leave it out.")
    if exog is None and not specs:
        offset = model.require_data("Prediction without new data").offset
        return 0.0 if offset is None else offset
    table = exog.to_frame().T if isinstance(exog, pd.Series) and size == 1 else exog
    frame = None
    if hasattr(table, "columns") or type(table) is dict:
        frame = as_table(table, NEW_DATA)
    row_map = RowMap(size, index, frame, np.arange(size), np.arange(size))
    values = {}
    for kind, column in offsets.items():
        if kind not in specs and (frame is None or column not in list(frame.columns)):
            where = ""
            if column is not None and frame is not None:
                where = f", or add the column {column!r}"
            neutral_value = 1 if kind == "exposure" else 0
            raise OptionError(
                f"The model has an {kind}, and these rows need theirs. Pass {kind}={where}. For "
                f"rates, pass {kind}={neutral_value}."
            )
        spec = specs.get(kind, column)
        if isinstance(spec, Real):
            spec = np.full(size, spec)
        values[kind] = row_map.on_labeled(spec, kind)
    return read_offset(values, NEW_DATA)
