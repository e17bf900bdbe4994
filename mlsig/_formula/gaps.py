"""Terms that lose rows which had values, or make up values for rows that had none."""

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

_TESTS = {
    *("eq", "ne", "lt", "le", "gt", "ge", "isin", "between", "isclose"),
    *("equal", "not_equal", "less", "less_equal", "greater", "greater_equal"),
    *("contains", "startswith", "endswith", "match", "fullmatch"),
}
_LOOKS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_FILLS = {"fillna", "nan_to_num", "combine_first", "nan"}


def invented(expression: Expression, value: Value, data: Columns) -> Array:
    """A mask of the rows whose value rests on a missing one, as False does in `a == 'yes'`."""
    found = np.zeros(len(data), dtype=bool)
    if expression.is_plain:
        return found
    data, tree = data.only(expression.columns), ast.parse(expression.code, mode="eval").body
    gaps = data.gaps()
    attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    if (expression.columns and not gaps.any()) or attributes & _LOOKS:
        return found
    present = ~missing_in(value)
    for operand in _compared(tree):
        if (part := expression.part(operand, data)) is not None:
            found |= missing_in(part)
    # Whatever the code, a value from no inputs at all is made up, unless other rows gave it.
    empty = np.flatnonzero((gaps == len(expression.columns)) & present)
    if expression.columns and len(empty) and not attributes & _FILLS:
        alone = expression.part(tree, data.take(empty[-1:]))
        found[empty] |= alone is not None and same_values(alone, take(value, empty[-1:]))
    return found & present


def _compared(tree: ast.AST) -> Iterator[ast.AST]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            yield from (node.left, *node.comparators)
        elif isinstance(node, ast.Attribute) and node.attr in (*_TESTS, "codes"):
            owner = node.value
            accessor = isinstance(owner, ast.Attribute) and owner.attr in ("str", "cat")
            yield owner.value if isinstance(owner, ast.Attribute) and accessor else owner
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", None) in _TESTS:
            yield from node.args


def invented_notes(name: str, rows: Array, is_outcome: bool) -> list[Note]:
    """Warn of the rows that `invented` found."""
    if not rows.any():
        return []
    remedy = ", or pass unlabeled='missing' to use them as unlabeled" if is_outcome else ""
    text = (
        f"{name} compares missing values in {counted(int(rows.sum()), 'row')}, or codes them, and "
        f"so counts them as observed: a comparison comes out False. Drop or fill those rows "
        f"first{remedy}."
    )
    return [Note(text, DataWarning)]


def lost_notes(expression: Expression, missing: Array, data: Columns) -> list[Note]:
    """Warn where a term is missing though its inputs are not."""
    if expression.is_plain or not expression.columns:
        return []
    lost = int((missing & (data.only(expression.columns).gaps() == 0)).sum())
    text = (
        f"{expression.name} is undefined in {counted(lost, 'row')} whose inputs are present, "
        "as for the log of a negative number or a first lag. Those rows are dropped."
    )
    return [Note(text, DataWarning)] if lost else []
