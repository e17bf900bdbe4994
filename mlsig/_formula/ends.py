"""Replacing the minima and maxima in a factor, as in `I(year - year.min())`, by constants.

The factor then has the same meaning on new rows as it had in the fit.
"""

from __future__ import annotations

import ast
from dataclasses import replace
from typing import Any

from pandas.api import types

from .._data.frames import Columns
from .expressions import Expression
from .values import Value, same_values

_EXTREME_FUNCTIONS = {"min", "max", "amin", "amax", "nanmin", "nanmax"}
_NESTED_SCOPES = ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


def with_fixed_extremes(expression: Expression, value: Value, data: Columns) -> Expression:
    """Return the factor with each call of min or max replaced by its result on `data`.

    The factor is returned unchanged unless the new code reproduces `value`, its value on `data`.
    """
    if expression.is_plain or not expression.columns:
        return expression
    replacer = _ExtremeReplacer(expression, data)
    tree = replacer.visit(ast.parse(expression.code, mode="eval").body)
    if not replacer.constants:
        return expression
    namespace = expression.namespace | replacer.constants
    fixed = replace(expression, code=ast.unparse(tree), namespace=namespace)
    fixed_value = fixed.evaluate_node(tree, data)
    if fixed_value is not None and same_values(value, fixed_value):
        return fixed
    return expression


class _ExtremeReplacer(ast.NodeTransformer):
    """Replaces each scalar min or max by a name, whose value it records in `constants`."""

    def __init__(self, expression: Expression, data: Columns) -> None:
        self.expression = expression
        self.data = data
        self.constants: dict[str, Any] = {}

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, _NESTED_SCOPES):  # A call in there runs once for each row or group.
            return node
        if _called_name(node) in _EXTREME_FUNCTIONS:
            results: list[Any] = []
            namespace = self.expression.namespace | {"_keep": results.append}
            recorder = replace(self.expression, namespace=namespace)
            # A factor must give one value per row, so this code records the call's result and
            # then returns a column.
            recorder.evaluate_node(ast.parse(f"_keep({ast.unparse(node)}) or _col0"), self.data)
            if results and types.is_scalar(results[0]):
                name = f"_end{len(self.constants)}"
                self.constants[name] = results[0]
                return ast.Name(name)
        return self.generic_visit(node)


def _called_name(node: ast.AST) -> str | None:
    """Return the name of the function or method that a node calls, or None."""
    match node:
        case ast.Call(func=ast.Attribute(attr=name) | ast.Name(id=name)):
            return name
    return None
