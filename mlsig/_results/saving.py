"""A record as versioned plain data, and writing files safely.

The state holds builtins and NumPy arrays, and no class of ours, so that the code can move.
To change it, raise `FORMAT`, add a step to `_MIGRATIONS`, and add a fixture in `tests/saved/`.
"""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from .. import exceptions
from .._core.sandwich import Covariance
from .._core.split import SplitFacts
from .._design.expressions import Expression
from .._design.formula import Design
from .._design.patsy_ import Layout
from .._design.references import Reference
from .._design.transforms import Transform
from .._messages import Note
from .record import Description, FitRows, Inference, Record, Rows, Settings

FORMAT = 1
State = dict[str, Any]
_MIGRATIONS: dict[int, Callable[[State], State]] = {}  # from each older version to the next

_TAG = "mlsig type"
_CLASSES: dict[str, Any] = {
    "covariance": Covariance,
    "description": Description,
    "design": Design,
    "expression": Expression,
    "fit rows": FitRows,
    "inference": Inference,
    "layout": Layout,
    "note": Note,
    "record": Record,
    "reference": Reference,
    "rows": Rows,
    "settings": Settings,
    "split facts": SplitFacts,
    "transform": Transform,
}
_TAGS = {cls: tag for tag, cls in _CLASSES.items()}


def to_state(record: Record) -> State:
    """Flatten a record."""
    return {"format": FORMAT, "record": _flatten(record)}


def from_state(state: State) -> Record:
    """Rebuild a record that this or any earlier release saved."""
    if state["format"] > FORMAT:
        raise exceptions.SavedResultError(
            f"This result has format {state['format']}, and this mlsig reads up to {FORMAT}. "
            "Upgrade mlsig."
        )
    for version in range(state["format"], FORMAT):
        state = _MIGRATIONS[version](state)
    return _rebuild(state["record"])


def _flatten(value: Any) -> Any:
    if type(value) in _TAGS:
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        if isinstance(value, Expression):
            parts["namespace"] = {name: Reference.to(v) for name, v in value.namespace.items()}
        if isinstance(value, Transform):
            parts["factory"] = Reference.to(value.factory)
        if isinstance(value, Note) and value.category is not None:
            parts["category"] = value.category.__name__
        return {_TAG: _TAGS[type(value)], **_flatten(parts)}
    if isinstance(value, pd.DataFrame):
        columns = [(name, _flatten_column(column)) for name, column in value.items()]
        return {_TAG: "frame", "columns": columns, "size": len(value)}
    if isinstance(value, pd.Index):
        levels = [_flatten_column(value.get_level_values(i)) for i in range(value.nlevels)]
        return {_TAG: "index", "levels": levels, "names": list(value.names)}
    return _mapped(_flatten, value)


def _rebuild(value: Any) -> Any:
    if not (isinstance(value, dict) and _TAG in value):
        return _mapped(_rebuild, value)
    tag = value[_TAG]
    if tag == "frame":
        columns = {name: _rebuild_column(*column) for name, column in value["columns"]}
        return pd.DataFrame(columns, index=range(value["size"]))
    if tag == "index":
        levels = [_rebuild_column(*level) for level in value["levels"]]
        if len(levels) > 1:
            return pd.MultiIndex.from_arrays(levels, names=value["names"])
        return pd.Index(levels[0], name=value["names"][0], tupleize_cols=False)
    parts = {name: _rebuild(part) for name, part in value.items() if name != _TAG}
    if tag == "note" and parts["category"] is not None:
        parts["category"] = getattr(exceptions, parts["category"])
    return _CLASSES[tag](**parts)


def _mapped(function: Callable[[Any], Any], value: Any) -> Any:
    if type(value) is dict:
        return {key: function(item) for key, item in value.items()}
    return type(value)(map(function, value)) if type(value) in (list, tuple) else value


def _flatten_column(column: Any) -> tuple[Any, Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.codes, (column.dtype.categories.to_numpy(), column.dtype.ordered)
    return column.to_numpy(), None


def _rebuild_column(values: Any, levels: Any) -> Any:
    return values if levels is None else pd.Categorical.from_codes(values, *levels)


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Write a file so that a failure leaves any earlier one as it was."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
