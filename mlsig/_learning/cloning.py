"""Copies of the user's learner: their parts, their seeds, and any training that they keep."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .._messages import Note
from ..exceptions import InferenceWarning

_FLAGS = ("fitted", "is_fitted")


def parts(model: Any, attributes: bool = True) -> list[Any]:
    """The model and every object among its parameters, search grids included, outermost first.

    With `attributes`, those of a learner without `get_params` count as its parameters.
    """
    found, queue = {}, [model]
    for item in queue:
        if id(item) in found or np.isscalar(item) or inspect.isclass(item):
            continue
        found[id(item)] = item
        if isinstance(item, dict | list | tuple):
            queue.extend(item.values() if isinstance(item, dict) else item)
        if hasattr(type(item), "fit") or hasattr(item, "get_params"):
            plain = attributes and not hasattr(item, "get_params")
            queue.extend((getattr(item, "__dict__", {}) if plain else _parameters(item)).values())
    return list(found.values())


def _parameters(part: Any) -> Mapping[str, Any]:
    with suppress(AttributeError, TypeError):  # no `get_params`, or not scikit-learn's
        return dict(part.get_params(deep=True))
    return {}


def seeded_clone(template: Any, seed: int) -> Any:
    """A fresh copy, in which every part that has no seed gets this one."""
    from sklearn.base import clone

    model = clone(template, safe=False)
    originals = {id(part): part for part in parts(template)}
    for part in parts(model):
        if id(part) in originals:  # `clone` did not copy it, so it is still the user's
            continue
        parameters = _parameters(part)
        keys = ((key, *key.rpartition("__")) for key, value in parameters.items() if value is None)
        unset = [
            key
            for key, owner, _, last in keys
            if last == "random_state" and owner not in parameters
        ]
        if unset and hasattr(part, "set_params"):
            part.set_params(**dict.fromkeys(unset, seed))
        # Plain objects and splitters keep their seed as an attribute.
        if getattr(part, "random_state", 0) is None and getattr(part, "shuffle", True):
            with suppress(AttributeError):  # a read-only view of an inner model's seed
                part.random_state = seed
    return model


def is_frozen(part: Any) -> bool:
    """Whether it is its own clone, as a `FrozenEstimator` is."""
    return _has_own_clone(part) and part.__sklearn_clone__() is part


def _has_own_clone(part: Any) -> bool:
    from sklearn.base import BaseEstimator

    usual = BaseEstimator.__sklearn_clone__
    return getattr(type(part), "__sklearn_clone__", usual) is not usual


def leak_notes(name: str, template: Any) -> tuple[Note, ...]:
    """Warn of training that survived the copy, and so reaches every fold."""
    models = [part for part in parts(template) if hasattr(type(part), "fit")]
    causes = [f"{type(m).__name__} is never refitted. If it was" for m in models if is_frozen(m)]
    causes = causes or [
        f"{type(model).__name__} is already fitted (it has {min(state)}), and each fold starts "
        "from a copy of it. If its fit keeps any of that, and it was"
        for model in models
        if (state := _kept_state(model))
    ]
    if not causes:
        return ()
    text = (
        f"In the learner {name!r}, {causes[0]} fitted on the labeled rows, their outcomes leak "
        "into their own predictions and standard errors are too small: pass an unfitted learner. "
        "A model fitted on other rows is valid, and predictions= takes its output."
    )
    return (Note(text, InferenceWarning),)


def _kept_state(part: Any) -> set[str]:
    from sklearn.base import clone

    state = _fitted_state(part)
    if state and hasattr(part, "get_params") and not _has_own_clone(part):
        with suppress(Exception):  # what a new instance has too came from the constructor
            state -= _fitted_state(clone(part))
    return state


def _fitted_state(part: Any) -> set[str]:
    """The signs of a fit that follow scikit-learn's conventions, such as `coef_`."""
    arguments = inspect.signature(type(part).__init__).parameters  # `lambda_` is a setting
    state = {
        name
        for name, value in getattr(part, "__dict__", {}).items()
        if (name.endswith("_") or name.lstrip("_") in _FLAGS)
        and not name.startswith("__")
        and not (name in arguments or name.rstrip("_") in arguments)
        and _holds_data(value)
    }
    with suppress(Exception):
        if not state and part.__sklearn_is_fitted__():
            return {"a true __sklearn_is_fitted__"}
    return state


def _holds_data(value: Any) -> bool:
    """Whether it is more than a placeholder, such as None, zeros or an empty list."""
    if isinstance(value, dict | list | tuple):
        return any(map(_holds_data, value.values() if isinstance(value, dict) else value))
    if isinstance(value, int | float) or hasattr(value, "shape"):
        with suppress(Exception):  # not every tensor converts
            numbers = np.asarray(value, dtype=float)
            return bool((np.isfinite(numbers) & (numbers != 0)).any())
        return True
    return False
