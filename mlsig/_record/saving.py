"""A record as versioned plain data.

The state holds builtins and NumPy arrays, and no class of ours or of pandas, so that both can
change. To change it, raise `FORMAT`, add a step to `migrations.py`, and add fixtures in
`tests/saved/`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from .. import exceptions
from .._core.dependence import Dependence
from .._core.freedom import DesignSpread, Freedom, TermSpread
from .._core.sandwich import Covariance
from .._designs.experiment.section import ExperimentFacts
from .._designs.split.estimator import SplitFacts
from .._designs.stand_ins.section import StandInFacts
from .._diagnostics.linearity.section import Linearity
from .._formula.design import Design
from .._formula.expressions import Expression
from .._formula.patsy_ import Layout
from .._formula.references import Reference
from .._formula.transforms import Transform
from .._labeling.section import LabelingFacts
from .._messages import Note
from .._models.glm.section import MarginFacts
from .._models.within.section import EffectEstimates, EffectFacts
from .inference import Inference
from .migrations import MIGRATIONS, TAG, State
from .plain import BUILDERS, take_apart
from .record import Description, FitData, LabeledData, Record, Settings

FORMAT = 7
_SCALARS = (str, float, int, bool, bytes, type(None))
_CLASSES: dict[str, Any] = {
    "covariance": Covariance,
    "dependence": Dependence,
    "description": Description,
    "design": Design,
    "design spread": DesignSpread,
    "effect estimates": EffectEstimates,
    "effect facts": EffectFacts,
    "experiment facts": ExperimentFacts,
    "expression": Expression,
    "fit data": FitData,
    "freedom": Freedom,
    "inference": Inference,
    "labeling facts": LabelingFacts,
    "layout": Layout,
    "linearity": Linearity,
    "margin facts": MarginFacts,
    "note": Note,
    "record": Record,
    "reference": Reference,
    "labeled data": LabeledData,
    "settings": Settings,
    "split facts": SplitFacts,
    "stand-in facts": StandInFacts,
    "term spread": TermSpread,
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
        state = MIGRATIONS[version](state)
    return _rebuild(state["record"])


def _flatten(value: Any) -> Any:
    if type(value) in _SCALARS:
        return value
    if type(value) in _TAGS:
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        if isinstance(value, Expression):
            parts["namespace"] = {name: _referred(v) for name, v in value.namespace.items()}
        if isinstance(value, Transform):
            parts["factory"] = Reference.to(value.factory)
        if isinstance(value, Note) and value.category is not None:
            parts["category"] = value.category.__name__
        return {TAG: _TAGS[type(value)], **_flatten(parts)}
    if type(value) is dict and not all(type(key) is str for key in value):
        return {TAG: "pairs", "parts": _flatten(list(value.items()))}
    if (found := take_apart(value)) is not None:
        return {TAG: found[0], "parts": _flatten(found[1])}
    return _mapped(_flatten, value)


def _referred(value: Any) -> Any:
    """A formula's variable as it is if it is data, and otherwise in a pickle of its own."""
    return value if _is_data(value) else Reference.to(value)


def _is_data(value: Any) -> bool:
    if (found := take_apart(value)) is not None:
        return _is_data(found[1])
    if type(value) in (list, tuple, dict):
        return all(map(_is_data, value.items() if type(value) is dict else value))
    plain = type(value) is np.ndarray or isinstance(value, np.generic)
    return plain or type(value) in _SCALARS or type(value).__module__ == "datetime"


def _rebuild(value: Any) -> Any:
    if not (isinstance(value, dict) and TAG in value):
        return _mapped(_rebuild, value)
    tag, parts = value[TAG], {name: _rebuild(part) for name, part in value.items() if name != TAG}
    if tag == "pairs":
        return dict(parts["parts"])
    if tag in BUILDERS:
        return BUILDERS[tag](*parts["parts"])
    if tag == "note" and parts["category"] is not None:
        parts["category"] = getattr(exceptions, parts["category"])
    return _CLASSES[tag](**parts)


def _mapped(function: Callable[[Any], Any], value: Any) -> Any:
    if type(value) is dict:
        return {key: function(item) for key, item in value.items()}
    return type(value)(map(function, value)) if type(value) in (list, tuple) else value
