"""The least and greatest values that a term reads, as in `I(year - year.min())`, held fixed."""

from __future__ import annotations

import ast
from dataclasses import replace
from typing import Any

from pandas.api import types

from .._data.frames import Columns
from .expressions import Expression
from .values import Value, same_values

_ENDS = {"min", "max", "amin", "amax", "nanmin", "nanmax"}
_SCOPES = ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


def with_fixed_ends(expression: Expression, value: Value, data: Columns) -> Expression:
    """The factor with each such call replaced by its result on `data`, where it gave `value`."""
    if expression.is_plain or not expression.columns:
        return expression
    fixer = _Fixer(expression, data)
    tree = fixer.visit(ast.parse(expression.code, mode="eval").body)
    if not fixer.ends:
        return expression
    fixed = replace(expression, code=ast.unparse(tree), namespace=expression.namespace | fixer.ends)
    again = fixed.part(tree, data)
    return fixed if again is not None and same_values(value, again) else expression


class _Fixer(ast.NodeTransformer):
    def __init__(self, expression: Expression, data: Columns) -> None:
        self.expression, self.data = expression, data
        self.ends: dict[str, Any] = {}

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, _SCOPES):  # a call in there runs once for each row or group
            return node
        function = node.func if isinstance(node, ast.Call) else None
        if getattr(function, "attr", getattr(function, "id", None)) in _ENDS:
            found: list[Any] = []
            names = self.expression.namespace | {"_keep": found.append}
            spy = replace(self.expression, namespace=names)
            # A term must give a value per row, so a column follows the call.
            spy.part(ast.parse(f"_keep({ast.unparse(node)}) or _col0"), self.data)
            if found and types.is_scalar(found[0]):
                name = f"_end{len(self.ends)}"
                self.ends[name] = found[0]
                return ast.Name(name)
        return self.generic_visit(node)
