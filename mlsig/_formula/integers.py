"""Arithmetic in a formula that keeps integers as integers, but never lets them overflow.

`names.py` rewrites the arithmetic in a factor's code into calls of `operate` and `call`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

# This maps the names of operators in the `ast` module to those in the `operator` module.
OPERATORS = {"Add": "add", "Sub": "sub", "Mult": "mul", "Pow": "pow"}
# These are the names of NumPy functions and of Series methods.
PRODUCTS = ("mul", "multiply", "pow", "power", "square")
CALLS = (*PRODUCTS, "add", "sub", "subtract")


def operate(name: str, summed: bool, left: Any, right: Any) -> Any:
    """Apply one of `OPERATORS`. With `summed`, the sum of the result must not overflow either."""
    return _without_overflow(getattr(operator, name), summed, left, right)


def call(name: str, summed: bool, owner: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Call `owner.name(...)`, where `name` is one of `CALLS`. `summed` is as in `operate`."""
    if not _is_integer_or_bool(owner):
        return _without_overflow(partial(getattr(owner, name), **kwargs), summed, *args)

    # An integer owner is itself an operand, so it must be cast along with the arguments.
    def call_method(cast_owner: Any, *cast_args: Any) -> Any:
        return getattr(cast_owner, name)(*cast_args, **kwargs)

    return _without_overflow(call_method, summed, owner, *args)


def _without_overflow(function: Callable[..., Any], summed: bool, *args: Any) -> Any:
    """Return `function(*args)` in 64-bit integers if it fits in them, and otherwise in floats.

    This applies only if every argument is an integer or a boolean, and at least one has an integer
    dtype. Any other arguments are passed to the function as they are.
    """
    if not all(map(_is_integer_or_bool, args)):
        return function(*args)
    if not any(_dtype_kind(arg) in ("i", "u") for arg in args):
        return function(*args)
    float_result = function(*(_cast(arg, "Float64") for arg in args))
    sum_or_max = np.nansum if summed else partial(np.nanmax, initial=0)
    if sum_or_max(np.abs(np.asarray(_cast(float_result, "float64")))) >= 2.0**63:
        return float_result
    try:
        return function(*(_cast(arg, "Int64") for arg in args))
    except (ValueError, OverflowError, TypeError):  # A negative power or a huge constant fails.
        return float_result


def _dtype_kind(value: Any) -> str | None:
    return getattr(getattr(value, "dtype", None), "kind", None)


def _is_integer_or_bool(value: Any) -> bool:
    return isinstance(value, int) or _dtype_kind(value) in ("i", "u", "b")


def _cast(value: Any, dtype: str) -> Any:
    """Cast to `dtype`, such as "Int64", or to its NumPy version if the value has a NumPy dtype.

    A Python int is returned unchanged.
    """
    if isinstance(value, int):
        return value
    return value.astype(dtype.lower() if isinstance(value.dtype, np.dtype) else dtype)
