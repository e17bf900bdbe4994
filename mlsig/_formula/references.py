"""Modules, functions and variables of a formula, in a form that outlives the process."""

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


def zone_named(name: str, *_: Any) -> dt.tzinfo:
    """A time zone of the standard library."""
    return dt.timezone.utc if name == "UTC" else zoneinfo.ZoneInfo(name)


class Unpickler(pickle.Unpickler):
    """Reads pytz's time zones, which format 1 holds under pandas 2, where pytz is absent."""

    def find_class(self, module: str, name: str) -> Any:
        """The standard library's stand-in for what pytz pickles."""
        stand_ins: dict[str, Any] = {
            "_p": zone_named,
            "_UTC": lambda: dt.timezone.utc,
            "FixedOffset": lambda minutes: dt.timezone(dt.timedelta(minutes=minutes)),
        }
        if module == "pytz" and name in stand_ins:
            return stand_ins[name]
        return super().find_class(module, name)


def resolved(name: str, value: Any) -> Any:
    """The object behind a name in a formula."""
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
        "are intact. To predict, define it in a module that both programs can import."
    )


def is_users_code(value: Any) -> bool:
    """Whether this is a function or module that might be redefined."""
    if isinstance(value, Reference):
        return str(value.content).split(".")[0] not in _LIBRARIES
    home = str(getattr(value, "__module__", "")).split(".")[0]
    return callable(value) and not isinstance(value, np.ufunc) and home not in _LIBRARIES
