"""Warnings about formulas that run, but probably do not say what the user meant."""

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
from .patsy_ import blank_nested, operations
from .placement import is_reordering
from .references import is_users_code
from .values import Value, missing_in, same_values, unmarked


def arithmetic_notes(formula: str) -> list[Note]:
    """Return warnings about operators that look like arithmetic but have no effect in a formula."""
    notes = []
    reported: list[str] = []
    for on_left, operator, text, operands in operations(formula):
        first, last = operands[0], operands[-1]
        if on_left and any(text in enclosing for enclosing in reported):
            continue
        if on_left:
            meaning = f"{text} on the left of ~ does not change the outcome"
        elif first is not None and (operator == "**" or (operator in "*:" and first == last)):
            meaning = f"{text} is just {first}"
            text = f"{first} * {last}" if operator == ":" else text
        elif operator == "-" and last and _occurs_once(last, formula):
            meaning = f"- {last} removes a term that is not there"
            text = text[blank_nested(text).rfind("+") + 1 :].strip()  # Earlier terms stay apart.
        else:
            continue
        reported.append(text)
        warning = f"In a formula, {meaning}. For arithmetic, write I({text})."
        notes.append(Note(warning, DataWarning))
    return notes


def _occurs_once(factor: str, formula: str) -> bool:
    return len(re.findall(rf"\b{re.escape(factor)}\b", formula)) == 1


def _is_binary(expression: Expression, node: ast.AST, data: Columns) -> bool:
    """Return whether a subexpression holds only True/False or 0/1, apart from missing values."""
    value = expression.evaluate_node(node, data)
    if value is None:
        return False
    observed = unmarked(value)[~missing_in(value)]
    return set(np.ravel(observed)) <= {0, 1}


def is_or_of_binaries(expression: Expression, data: Columns) -> bool:
    """Return whether a factor is `a | b`, where both sides hold only True/False or 0/1."""
    root = ast.parse(expression.code, mode="eval").body
    if not (isinstance(root, ast.BinOp) and isinstance(root.op, ast.BitOr)):
        return False
    return _is_binary(expression, root.left, data) and _is_binary(expression, root.right, data)


def bitwise_notes(expression: Expression, data: Columns) -> list[Note]:
    """Return a warning about a bitwise operator whose operands are not both True/False or 0/1.

    This covers a ^ anywhere in the factor, and a | if it is the factor's outermost operator.
    """
    root = ast.parse(expression.code, mode="eval").body
    for node in ast.walk(root):
        if not isinstance(node, ast.BinOp):
            continue
        if node is root and isinstance(node.op, ast.BitOr):
            advice = BAR
        elif isinstance(node.op, ast.BitXor):
            advice = POWER
        else:
            continue
        if not all(_is_binary(expression, operand, data) for operand in (node.left, node.right)):
            return [Note(f"{expression.name} is computed bit by bit. {advice}", DataWarning)]
    return []


def subscript_notes(expression: Expression, value: Value, data: Columns) -> list[Note]:
    """Return a warning if a subscript such as `x[0]` was probably meant as a position.

    pandas reads it as a label, which differs from the position if the frame was sorted and its
    index was not reset. The subscript may be in the factor's code or in the user's function.
    """
    positions = pd.RangeIndex(len(data))
    variables = expression.namespace.values()
    if not re.search(r"_col\d+\[", expression.code) and not any(map(is_users_code, variables)):
        return []
    reads_outside_pandas = any(hasattr(variable, "reindex") for variable in variables)
    if reads_outside_pandas or not is_reordering(data.index, positions):
        return []
    renumbered = replace(data, index=positions)
    value_by_position = expression.evaluate_node(ast.parse(expression.code), renumbered)
    if value_by_position is None or same_values(value, value_by_position):
        return []
    text = (
        f"{expression.name} reads rows by their labels, as x[0] does, and the data's labels are "
        "out of order. If positions are meant, use .iloc, or reset_index(drop=True) first."
    )
    return [Note(text, DataWarning)]
