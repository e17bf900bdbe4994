"""Storing a formula's modules, functions and variables so that another process can use them."""

from __future__ import annotations

import datetime as dt
import importlib
import inspect
import io
import pickle
import zoneinfo
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..exceptions import UnavailableError

_LIBRARIES = ("builtins", "math", "numpy", "pandas", "patsy", "scipy")


@dataclass(frozen=True)
class Reference:
    """A stored object that is looked up only when a formula is evaluated, so loading never fails.

    Attributes
    ----------
    kind : {"module", "pickle", "lost"}
        How the object is stored. "lost" means that it could not be pickled.
    content : str or bytes
        The module's name, the pickled bytes, or the reason why the object was lost.
    """

    kind: str
    content: Any

    @classmethod
    def to(cls, value: Any) -> Reference:
        """Return a reference to any object. Pickle stores a function by its importable name."""
        if isinstance(value, Reference):
            return value
        if inspect.ismodule(value):
            return cls("module", value.__name__)
        try:
            return cls("pickle", pickle.dumps(value, protocol=4))
        except Exception:
            return cls("lost", "it is a lambda or a local function, or cannot be pickled")


def zone_named(name: str, *_: Any) -> dt.tzinfo:
    """Return the standard library's time zone with this name."""
    return dt.timezone.utc if name == "UTC" else zoneinfo.ZoneInfo(name)


class Unpickler(pickle.Unpickler):
    """An unpickler that reads pytz's time zones even if pytz is not installed.

    Files of format 1 that were saved under pandas 2 contain such time zones.
    """

    def find_class(self, module: str, name: str) -> Any:
        """Return the named class, or the standard library's equivalent if it belongs to pytz."""
        replacements: dict[str, Any] = {
            "_p": zone_named,
            "_UTC": lambda: dt.timezone.utc,
            "FixedOffset": lambda minutes: dt.timezone(dt.timedelta(minutes=minutes)),
        }
        if module == "pytz" and name in replacements:
            return replacements[name]
        return super().find_class(module, name)


def resolved(name: str, value: Any) -> Any:
    """Return the object that a `Reference` stands for, or any other value unchanged.

    `name` is what the formula calls the object, for the error if it cannot be restored.
    """
    if not isinstance(value, Reference):
        return value
    reason = value.content
    try:
        if value.kind == "module":
            return importlib.import_module(value.content)
        if value.kind == "pickle":
            return Unpickler(io.BytesIO(value.content)).load()
    except Exception as error:
        reason = f"it cannot be imported here ({error})"
    raise UnavailableError(
        f"The formula uses {name!r}, which did not survive saving: {reason}. Estimates and tests "
        "are intact. To predict, define it in a module that both programs can import, and fit "
        "and save again."
    )


def is_users_code(value: Any) -> bool:
    """Return whether this is the user's own function or module, which they might redefine."""
    if isinstance(value, Reference):
        return str(value.content).split(".")[0] not in _LIBRARIES
    package = str(getattr(value, "__module__", "")).split(".")[0]
    return callable(value) and not isinstance(value, np.ufunc) and package not in _LIBRARIES
