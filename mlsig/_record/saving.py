"""Turning a record into plain data and back.

The state holds builtins and NumPy arrays, and no class of ours or of pandas, so that both can
change. Each of our dataclasses becomes a dict of its fields, with a tag that says which it was.

Saving is additive. A field that a file lacks gets its default, and a field that this release lacks
is ignored. So is a section, unless the file lists it as required. A field can be renamed if it
keeps its stored name: ``field(metadata={"saved_as": "old name"})``. `FORMAT` changes only when a
stored name or its meaning does, and that needs a step in `migrations.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import Field, fields
from typing import Any

import numpy as np

from .. import exceptions
from .._core.dependence import Dependence
from .._core.freedom import DesignSpread, Freedom, JointFreedom, ScoreSpread
from .._core.sandwich import Covariance
from .._formula.design import DesignSpec
from .._formula.expressions import Expression
from .._formula.patsy_ import Layout
from .._formula.references import Reference
from .._formula.transforms import Transform
from .._messages import Note, listing
from .inference import Inference
from .migrations import MIGRATIONS, TAG, State
from .plain import BUILDERS, take_apart
from .record import Description, FitData, LabeledData, Record, Settings
from .section import SECTIONS, Section

FORMAT = 8
_SCALARS = (str, float, int, bool, bytes, type(None))
# By tag, the dataclasses that are not sections. A section names its own tag.
_CLASSES: dict[str, Any] = {
    "covariance": Covariance,
    "dependence": Dependence,
    "description": Description,
    "design": DesignSpec,
    "design spread": DesignSpread,
    "expression": Expression,
    "fit data": FitData,
    "freedom": Freedom,
    "inference": Inference,
    "joint freedom": JointFreedom,
    "labeled data": LabeledData,
    "layout": Layout,
    "note": Note,
    "record": Record,
    "reference": Reference,
    "settings": Settings,
    "term spread": ScoreSpread,
    "transform": Transform,
}
_TAGS = {cls: tag for tag, cls in _CLASSES.items()}


def to_state(record: Record) -> State:
    """Return a record as plain data, with its format and the sections that a reader needs."""
    required = [section.tag for section in record.all_sections if section.required]
    return {"format": FORMAT, "requires": required, "record": _flatten(record)}


def from_state(state: State) -> Record:
    """Rebuild a record that this or any earlier release saved."""
    if state["format"] > FORMAT:
        raise exceptions.SavedResultError(
            f"This result has format {state['format']}, and this mlsig reads up to {FORMAT}. "
            "Upgrade mlsig."
        )
    for version, migrate in MIGRATIONS.items():
        if state["format"] <= version:
            state = migrate(state)
    if unknown := [tag for tag in state.get("requires", []) if tag not in SECTIONS]:
        raise exceptions.SavedResultError(
            f"This result uses {listing(map(repr, unknown))}, which this mlsig does not have. "
            "Upgrade mlsig."
        )
    record = state["record"]
    sections = [section for section in record["sections"] if section[TAG] in SECTIONS]
    return _rebuild(record | {"sections": sections})


def _stored_name(member: Field[Any]) -> str:
    return member.metadata.get("saved_as", member.name)


def _flatten(value: Any) -> Any:
    """Replace our dataclasses and pandas' objects, at any depth, with tagged dicts."""
    if type(value) in _SCALARS:
        return value
    tag = value.tag if isinstance(value, Section) else _TAGS.get(type(value))
    if tag is not None:
        return {TAG: tag, **_flatten(_stored_fields(value))}
    if type(value) is dict and not all(type(key) is str for key in value):
        return {TAG: "pairs", "parts": _flatten(list(value.items()))}
    if (pandas_parts := take_apart(value)) is not None:
        return {TAG: pandas_parts[0], "parts": _flatten(pandas_parts[1])}
    return _mapped(_flatten, value)


def _stored_fields(value: Any) -> dict[str, Any]:
    """Return a dataclass's fields by their stored names, with functions and classes as names."""
    stored = {_stored_name(member): getattr(value, member.name) for member in fields(value)}
    if isinstance(value, Expression):
        stored["namespace"] = {name: _referred(item) for name, item in value.namespace.items()}
    if isinstance(value, Transform):
        stored["factory"] = Reference.to(value.factory)
    if isinstance(value, Note) and value.category is not None:
        stored["category"] = value.category.__name__
    return stored


def _referred(value: Any) -> Any:
    """A formula's variable as it is if it is data, and otherwise in a pickle of its own."""
    return value if _is_data(value) else Reference.to(value)


def _is_data(value: Any) -> bool:
    if (pandas_parts := take_apart(value)) is not None:
        return _is_data(pandas_parts[1])
    if type(value) in (list, tuple, dict):
        return all(map(_is_data, value.items() if type(value) is dict else value))
    plain = type(value) is np.ndarray or isinstance(value, np.generic)
    return plain or type(value) in _SCALARS or type(value).__module__ == "datetime"


def _rebuild(value: Any) -> Any:
    """Reverse `_flatten`."""
    if not (isinstance(value, dict) and TAG in value):
        return _mapped(_rebuild, value)
    tag = value[TAG]
    if tag == "pairs":
        return dict(_rebuild(value["parts"]))
    if tag in BUILDERS:
        return BUILDERS[tag](*_rebuild(value["parts"]))
    cls: Any = SECTIONS[tag] if tag in SECTIONS else _CLASSES[tag]
    # Only known fields are rebuilt, since an unknown one may hold types that this release lacks.
    arguments = {
        member.name: _rebuild(value[_stored_name(member)])
        for member in fields(cls)
        if _stored_name(member) in value
    }
    if cls is Note and arguments["category"] is not None:
        # A warning of a class from a later release is still a warning.
        arguments["category"] = getattr(exceptions, arguments["category"], exceptions.MLSigWarning)
    return cls(**arguments)


def _mapped(function: Callable[[Any], Any], value: Any) -> Any:
    if type(value) is dict:
        return {key: function(item) for key, item in value.items()}
    return type(value)(map(function, value)) if type(value) in (list, tuple) else value
