"""Arithmetic in a formula that keeps integers as integers, and never wraps around."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

OPERATORS = {"Add": "add", "Sub": "sub", "Mult": "mul", "Pow": "pow"}  # by ast's names
GROWING = ("mul", "multiply", "pow", "power", "square")
CALLS = (*GROWING, "add", "sub", "subtract")  # functions of NumPy, and methods of a Series


def operate(name: str, summed: bool, left: Any, right: Any) -> Any:
    """Apply one of `OPERATORS`. With `summed`, the sum of the result must fit too."""
    return _exactly(getattr(operator, name), summed, left, right)


def call(name: str, summed: bool, owner: Any, /, *args: Any, **kwargs: Any) -> Any:
    """The same for `owner.name`, one of `CALLS`."""
    if not _is_whole(owner):
        return _exactly(partial(getattr(owner, name), **kwargs), summed, *args)
    return _exactly(lambda own, *rest: getattr(own, name)(*rest, **kwargs), summed, owner, *args)


def _exactly(function: Callable[..., Any], summed: bool, *args: Any) -> Any:
    """The result in 64-bit integers where it fits in them, and otherwise in floats."""
    if not all(map(_is_whole, args)) or not any(_kind(arg) in ("i", "u") for arg in args):
        return function(*args)
    rough = function(*(_cast(arg, "Float64") for arg in args))
    reach = np.nansum if summed else partial(np.nanmax, initial=0)
    if reach(np.abs(np.asarray(_cast(rough, "float64")))) >= 2.0**63:
        return rough
    try:
        return function(*(_cast(arg, "Int64") for arg in args))
    except (ValueError, OverflowError, TypeError):  # a negative power, or a huge constant
        return rough


def _kind(value: Any) -> str | None:
    return getattr(getattr(value, "dtype", None), "kind", None)


def _is_whole(value: Any) -> bool:
    return isinstance(value, int) or _kind(value) in ("i", "u", "b")


def _cast(value: Any, dtype: str) -> Any:
    """To pandas' nullable type if the value has one, and otherwise to NumPy's."""
    if isinstance(value, int):
        return value
    return value.astype(dtype.lower() if isinstance(value.dtype, np.dtype) else dtype)
