"""Warnings about formulas that run, and probably do not say what was meant."""

from __future__ import annotations

import ast
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from .._data.frames import Columns
from .._messages import Note
from ..exceptions import DataWarning
from .advice import BAR, POWER
from .expressions import Expression
from .patsy_ import operations
from .placement import is_reordering
from .references import is_users_code
from .values import Value, missing_in, same_values, unmarked


def arithmetic_notes(formula: str) -> list[Note]:
    """Signs that look like arithmetic, and that the formula's own algebra ignores."""
    texts: list[str] = []
    for on_left, sign, text, operands in operations(formula):
        first, last = operands[0], operands[-1]
        if on_left and text in "".join(texts):  # inside one that is already named
            continue
        if on_left:
            meaning = f"{text} on the left of ~ does not change the outcome"
        elif first is not None and (sign == "**" or (sign in "*:" and first == last)):
            meaning = f"{text} is just {first}"
        elif sign == "-" and last and len(re.findall(rf"\b{re.escape(last)}\b", formula)) == 1:
            meaning = f"- {last} removes a term that is not there"
        else:
            continue
        texts.append(f"In a formula, {meaning}. For arithmetic, write I({text}).")
    return [Note(text, DataWarning) for text in texts]


def _is_binary(expression: Expression, node: ast.AST, data: Columns) -> bool:
    value = expression.part(node, data)
    return value is not None and {*np.ravel(unmarked(value)[~missing_in(value)])} <= {0, 1}


def joins_flags(expression: Expression, data: Columns) -> bool:
    """Whether a factor is `a | b`, of two True/False or 0/1 values."""
    top = ast.parse(expression.code, mode="eval").body
    if not (isinstance(top, ast.BinOp) and isinstance(top.op, ast.BitOr)):
        return False
    return _is_binary(expression, top.left, data) and _is_binary(expression, top.right, data)


def bitwise_notes(expression: Expression, data: Columns) -> list[Note]:
    """A ^ anywhere, or a bare |, between anything but two True/False or 0/1 columns."""
    name, top = expression.name, ast.parse(expression.code, mode="eval").body
    for node in ast.walk(top):
        if not isinstance(node, ast.BinOp):
            continue
        bar = node is top and isinstance(node.op, ast.BitOr)
        suspect = bar or isinstance(node.op, ast.BitXor)
        if suspect and not all(_is_binary(expression, s, data) for s in (node.left, node.right)):
            return [Note(f"{name} is computed bit by bit. {BAR if bar else POWER}", DataWarning)]
    return []


def subscript_notes(expression: Expression, value: Value, data: Columns) -> list[Note]:
    """`x[0]`, in a term or in the user's function, on a frame that was sorted and not reset."""
    positions, variables = pd.RangeIndex(len(data)), expression.namespace.values()
    if not re.search(r"_col\d+\[", expression.code) and not any(map(is_users_code, variables)):
        return []
    if any(hasattr(v, "reindex") for v in variables) or not is_reordering(data.index, positions):
        return []
    other = expression.part(ast.parse(expression.code), replace(data, index=positions))
    if other is None or same_values(value, other):
        return []
    text = (
        f"{expression.name} reads rows by their labels, as x[0] does, and the data's labels are "
        "out of order. If positions are meant, use .iloc, or reset_index(drop=True) first."
    )
    return [Note(text, DataWarning)]
