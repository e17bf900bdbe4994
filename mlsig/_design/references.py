"""Modules, functions and variables of a formula, in a form that outlives the process."""

from __future__ import annotations

import importlib
import inspect
import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..exceptions import UnavailableError

_LIBRARIES = ("builtins", "math", "numpy", "pandas", "patsy", "scipy")


@dataclass(frozen=True)
class Reference:
    """An object that is looked up only when a formula is evaluated, so loading never fails."""

    kind: str  # "module", "pickle" or "lost"
    content: Any  # its name, its bytes, or why it could not be kept

    @classmethod
    def to(cls, value: Any) -> Reference:
        """Refer to anything. Pickle stores a function as the name to import it by."""
        if isinstance(value, Reference):
            return value
        if inspect.ismodule(value):
            return cls("module", value.__name__)
        try:
            return cls("pickle", pickle.dumps(value, protocol=4))
        except Exception:
            return cls("lost", "it is a lambda or a local function, or cannot be pickled")


def resolved(name: str, value: Any) -> Any:
    """The object behind a name in a formula."""
    if not isinstance(value, Reference):
        return value
    reason = value.content
    try:
        if value.kind == "module":
            return importlib.import_module(value.content)
        if value.kind == "pickle":
            return pickle.loads(value.content)
    except Exception as error:
        reason = f"it cannot be imported here ({error})"
    raise UnavailableError(
        f"The formula uses {name!r}, which did not survive saving: {reason}. Estimates and tests "
        "are intact. To predict, define it in a module that both programs can import."
    )


def is_users_code(value: Any) -> bool:
    """Whether this is a function or module that might be redefined."""
    if isinstance(value, Reference):
        return str(value.content).split(".")[0] not in _LIBRARIES
    home = str(getattr(value, "__module__", "")).split(".")[0]
    return callable(value) and not isinstance(value, np.ufunc) and home not in _LIBRARIES
