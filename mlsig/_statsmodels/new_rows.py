"""Reading the rows that a result is asked to predict."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.alignment import RowMap
from .._data.frames import as_table
from .._data.per_row import read_offset
from .._formula.design import by_term
from .._messages import counted, warn
from .._reading.from_arrays import read_new_rows
from .._record.record import Description, Record
from ..exceptions import DataWarning, OptionError, UnavailableError

_SOURCE = "the new data"


def predict(record: Record, exog: Any, transform: bool) -> tuple[Array, pd.Index | None]:
    """The corrected line with any effects, and the rows' index if they have one."""
    model, params = record.model, record.ours.params
    if exog is None:
        member = "Prediction without new data"
        return record.fitted(member), model.require_data(member).index
    if model.effects is None or record.effects is None:
        matrix, index = new_rows(model, exog, transform)
        return matrix @ params, index
    if model.design is None or not transform:
        raise UnavailableError(
            "A design matrix does not say which levels of the absorbed effects its rows have. Pass "
            "a table to a formula model, or add fixed_effects to exog @ params yourself."
        )
    table = exog.to_frame().T if isinstance(exog, pd.Series) else exog
    matrix, index = model.design.read(table, _SOURCE)
    codes, gaps = model.effects.codes_in(table, _SOURCE)
    gaps |= np.isnan(matrix).any(axis=1)
    excess = np.empty((len(matrix), 0))
    if (dependence := model.dependence) is not None:
        dropped, matrix = matrix[:, dependence.dropped], matrix[:, dependence.kept]
        excess = dropped - matrix @ dependence.relation
    unknown = (codes < 0).any(axis=1) & ~gaps
    arbitrary = record.effects.unidentified(codes, excess) & ~gaps
    _warn_of_nan(unknown, "No labeled row has their level of some effect, so it has no estimate.")
    _warn_of_nan(
        arbitrary,
        "They change a regressor that the effects absorbed, or join levels that the labeled rows "
        "do not connect, so their value would be arbitrary.",
    )
    return np.where(arbitrary | gaps, np.nan, matrix @ params + record.effects.at(codes)), index


def _warn_of_nan(rows: Array, reason: str) -> None:
    if rows.any():
        warn(f"The prediction is NaN in {counted(int(rows.sum()), 'row')}. {reason}", DataWarning)


def new_rows(model: Description, exog: Any, transform: bool) -> tuple[Array, pd.Index | None]:
    """The design matrix of the rows to predict, and their index if they have one."""
    if exog is None:
        data = model.require_data("Prediction without new data")
        return data.exog, data.index
    dependence = model.dependence
    if model.design is not None and transform:
        if isinstance(exog, pd.Series):  # one column, or else one row
            exog = exog.to_frame() if [exog.name] == model.design.columns else exog.to_frame().T
        matrix, index = model.design.read(exog, _SOURCE)
    elif dependence is None or _lacks_dropped(model, exog):
        return read_new_rows(exog, model.names, model.indexed)
    else:
        matrix, index = read_new_rows(exog, dependence.names, model.indexed)
    if dependence is None:
        return matrix, index
    kept, broken = dependence.reduce(matrix)
    _warn_of_nan(
        broken,
        f"The fit dropped {by_term(model.dropped_columns, model.design)} as collinear, and such "
        "rows break that dependence, so their value would rest on which column went.",
    )
    kept[broken | np.isnan(matrix).any(axis=1)] = np.nan
    return kept, index


def new_offset(
    model: Description, exog: Any, size: int, index: pd.Index | None, given: Mapping[str, Any]
) -> Array | float:
    """The offset of the rows to predict, from what is `given` by keyword or from their columns."""
    specs = {kind: spec for kind, spec in given.items() if spec is not None}
    if foreign := [kind for kind in specs if kind not in model.offsets]:
        raise OptionError(f"The model was fitted without {foreign[0]}. Leave it out.")
    if exog is None and not specs:
        offset = model.require_data("Prediction without new data").offset
        return 0.0 if offset is None else offset
    table = exog.to_frame().T if isinstance(exog, pd.Series) and size == 1 else exog
    frame = as_table(table, _SOURCE) if hasattr(table, "columns") or type(table) is dict else None
    rows, parts = RowMap(size, index, frame, np.arange(size), np.arange(size)), {}
    for kind, column in model.offsets.items():
        if kind not in specs and (frame is None or column not in list(frame.columns)):
            where = f", or add the column {column!r}" * (column is not None and frame is not None)
            raise OptionError(
                f"The model has an {kind}, and these rows need theirs. Pass {kind}={where}. For "
                f"rates, pass {kind}={int(kind == 'exposure')}."
            )
        spec = specs.get(kind, column)
        parts[kind] = rows.on_labeled(np.full(size, spec) if isinstance(spec, Real) else spec, kind)
    return read_offset(parts, _SOURCE)


def _lacks_dropped(model: Description, exog: Any) -> bool:
    """Whether a design matrix has only the kept columns, as `model.exog` does."""
    if isinstance(exog, pd.DataFrame) and {*model.names} <= {*map(str, exog.columns)}:
        return not {*model.dropped_columns} <= {*map(str, exog.columns)}
    return np.shape(exog)[-1:] == (len(model.names),)
