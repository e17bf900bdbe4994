"""Copying and seeding the user's learner, and finding any training that survives the copy."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .._messages import Note
from ..exceptions import InferenceWarning

_FITTED_FLAGS = ("fitted", "is_fitted")


def components(model: Any, attributes: bool = True) -> list[Any]:
    """Return the model and every object among its parameters, outermost first.

    That includes the objects in search grids. If `attributes` is true, the attributes of a learner
    without `get_params` count as its parameters.
    """
    by_id: dict[int, Any] = {}
    queue = [model]
    for item in queue:
        if id(item) in by_id or np.isscalar(item) or inspect.isclass(item):
            continue
        by_id[id(item)] = item
        if isinstance(item, dict | list | tuple):
            queue.extend(item.values() if isinstance(item, dict) else item)
        if hasattr(item, "get_params"):
            queue.extend(_parameters(item).values())
        elif attributes and hasattr(type(item), "fit"):
            queue.extend(getattr(item, "__dict__", {}).values())
    return list(by_id.values())


def _parameters(component: Any) -> Mapping[str, Any]:
    """Return an object's scikit-learn parameters, nested ones included, if it has any."""
    with suppress(AttributeError, TypeError):  # no `get_params`, or not scikit-learn's
        return dict(component.get_params(deep=True))
    return {}


def seeded_clone(template: Any, seed: int) -> Any:
    """Return a copy of a learner, in which every component without a seed gets this one."""
    from sklearn.base import clone

    model = clone(template, safe=False)
    originals = {id(component): component for component in components(template)}
    for component in components(model):
        if id(component) in originals:  # `clone` did not copy it, so it is still the user's
            continue
        unset = _unset_seeds(component)
        if unset and hasattr(component, "set_params"):
            component.set_params(**dict.fromkeys(unset, seed))
        # Plain objects and splitters keep their seed as an attribute.
        if getattr(component, "random_state", 0) is None and getattr(component, "shuffle", True):
            with suppress(AttributeError):  # a read-only view of an inner model's seed
                component.random_state = seed
    return model


def _unset_seeds(component: Any) -> list[str]:
    """Return the names of an object's `random_state` parameters that are None.

    Those of a nested object that is itself a parameter are left out, since it is seeded in turn.
    """
    parameters = _parameters(component)
    unset = []
    for key, value in parameters.items():
        if value is None:
            owner, _, name = key.rpartition("__")
            if name == "random_state" and owner not in parameters:
                unset.append(key)
    return unset


def is_frozen(model: Any) -> bool:
    """Return whether a model is its own clone, as a `FrozenEstimator` is."""
    return _has_own_clone(model) and model.__sklearn_clone__() is model


def _has_own_clone(model: Any) -> bool:
    """Return whether a model's class overrides the way in which scikit-learn clones it."""
    from sklearn.base import BaseEstimator

    usual = BaseEstimator.__sklearn_clone__
    return getattr(type(model), "__sklearn_clone__", usual) is not usual


def leak_notes(name: str, template: Any) -> tuple[Note, ...]:
    """Warn of training that survived the copy, and so reaches every fold."""
    models = [component for component in components(template) if hasattr(type(component), "fit")]
    causes = [f"{type(m).__name__} is never refitted. If it was" for m in models if is_frozen(m)]
    if not causes:
        causes = [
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
    reason = "the learner may have been trained on the rows that it predicts"
    return (Note(text, InferenceWarning, reason=reason, ours_only=True),)


def _kept_state(model: Any) -> set[str]:
    """Return the signs of a fit that a model has, other than those that its constructor sets."""
    from sklearn.base import clone

    state = _fitted_state(model)
    if state and hasattr(model, "get_params") and not _has_own_clone(model):
        with suppress(Exception):  # what a new instance has too came from the constructor
            state -= _fitted_state(clone(model))
    return state


def _fitted_state(model: Any) -> set[str]:
    """Return the signs of a fit that follow scikit-learn's conventions, such as `coef_`."""
    # A constructor's argument such as `lambda_` is a setting, despite its trailing underscore.
    arguments = inspect.signature(type(model).__init__).parameters
    state = {
        name
        for name, value in getattr(model, "__dict__", {}).items()
        if (name.endswith("_") or name.lstrip("_") in _FITTED_FLAGS)
        and not name.startswith("__")
        and not (name in arguments or name.rstrip("_") in arguments)
        and _holds_data(value)
    }
    with suppress(Exception):
        if not state and model.__sklearn_is_fitted__():
            return {"a true __sklearn_is_fitted__"}
    return state


def _holds_data(value: Any) -> bool:
    """Return whether a value is more than a placeholder, such as None, zeros or an empty list."""
    if isinstance(value, dict | list | tuple):
        return any(map(_holds_data, value.values() if isinstance(value, dict) else value))
    if isinstance(value, int | float) or hasattr(value, "shape"):
        with suppress(Exception):  # not every tensor converts
            numbers = np.asarray(value, dtype=float)
            return bool((np.isfinite(numbers) & (numbers != 0)).any())
        return True
    return False
