"""Finding out which of statsmodels' functions is reading a result, since they offer no hook."""

from __future__ import annotations

import inspect


def outside_caller() -> tuple[str, str]:
    """Return the module and the name of the nearest caller outside mlsig and results' wrappers."""
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module.split(".")[0] != "mlsig" and module != "statsmodels.base.wrapper":
            return module, frame.f_code.co_name
        frame = frame.f_back
    return "", ""
