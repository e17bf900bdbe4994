"""Detecting factors that are missing though their inputs are observed, or the reverse."""

from __future__ import annotations

import ast
from collections.abc import Iterator

import numpy as np

from .._core.arrays import Array
from .._data.frames import Columns
from .._messages import Note, counted
from ..exceptions import DataWarning
from .expressions import Expression
from .values import Value, missing_in, same_values, take

# These functions and methods can return True or False even for a missing value.
_COMPARISONS = {
    "eq", "ne", "lt", "le", "gt", "ge", "isin", "between", "isclose",
    "equal", "not_equal", "less", "less_equal", "greater", "greater_equal",
    "contains", "startswith", "endswith", "match", "fullmatch",
}  # fmt: skip
# Code that uses one of the following handles missing values on purpose.
_MISSING_CHECKS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_FILLERS = {"fillna", "nan_to_num", "combine_first", "nan"}


def rests_on_missing(expression: Expression, value: Value, data: Columns) -> Array:
    """Return a mask of the rows in which a factor has a value that rests on a missing input.

    For example, `a == 'yes'` is False where `a` is missing. `value` is the factor on `data`.
    """
    from_missing = np.zeros(len(data), dtype=bool)
    if expression.is_plain:
        return from_missing
    data = data.only(expression.columns)
    tree = ast.parse(expression.code, mode="eval").body
    n_missing = data.gaps()
    attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    if (expression.columns and not n_missing.any()) or attributes & _MISSING_CHECKS:
        return from_missing
    present = ~missing_in(value)
    for operand in _compared_operands(tree):
        operand_value = expression.evaluate_node(operand, data)
        if operand_value is not None:
            from_missing |= missing_in(operand_value)

    # Whatever the code does, a value in a row whose inputs are all missing is made up, unless it
    # came from other rows. Evaluating one such row alone tells the two cases apart.
    without_inputs = np.flatnonzero((n_missing == len(expression.columns)) & present)
    if expression.columns and len(without_inputs) and not attributes & _FILLERS:
        last_row = without_inputs[-1:]
        value_alone = expression.evaluate_node(tree, data.take(last_row))
        if value_alone is not None and same_values(value_alone, take(value, last_row)):
            from_missing[without_inputs] = True
    return from_missing & present


def _compared_operands(tree: ast.AST) -> Iterator[ast.AST]:
    """Yield the subexpressions that the code compares with something or turns into codes."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            yield from (node.left, *node.comparators)
        elif isinstance(node, ast.Attribute) and node.attr in (*_COMPARISONS, "codes"):
            owner = node.value
            if isinstance(owner, ast.Attribute) and owner.attr in ("str", "cat"):
                yield owner.value  # In `x.str.contains(...)`, the operand is `x`.
            else:
                yield owner
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", None) in _COMPARISONS:
            yield from node.args


def rests_on_missing_notes(name: str, rows: Array, is_outcome: bool) -> list[Note]:
    """Return a warning about the rows in the mask from `rests_on_missing`, if there are any."""
    if not rows.any():
        return []
    remedy = ", or pass unlabeled='missing' to use them as unlabeled" if is_outcome else ""
    text = (
        f"{name} compares missing values in {counted(int(rows.sum()), 'row')}, or codes them, and "
        f"so counts them as observed: a comparison comes out False. Drop or fill those rows "
        f"first{remedy}."
    )
    return [Note(text, DataWarning)]


def undefined_notes(expression: Expression, missing: Array, data: Columns) -> list[Note]:
    """Return a warning if a factor is missing in rows where all of its inputs are observed."""
    if expression.is_plain or not expression.columns:
        return []
    inputs_observed = data.only(expression.columns).gaps() == 0
    n_lost = int((missing & inputs_observed).sum())
    if not n_lost:
        return []
    text = (
        f"{expression.name} is undefined in {counted(n_lost, 'row')} whose inputs are present, "
        "as for the log of a negative number or a first lag. Those rows are dropped."
    )
    return [Note(text, DataWarning)]
