"""From a factor's text to an `Expression`: what each name in it stands for."""

from __future__ import annotations

import ast
import copy
import inspect
import sys
import unicodedata
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.frames import Table, whereabouts
from ..exceptions import FormulaError
from . import integers
from .advice import our_spelling, quoting
from .expressions import Expression
from .patsy_ import BUILTINS
from .references import Reference
from .transforms import Transform


def resolve(name: str, place: str, table: Table, scope: Mapping[str, Any]) -> Expression:
    """Resolve names: columns first, then the caller's variables, then patsy's and Python's."""
    expression = Expression(name, "", place=place)
    try:
        tree = ast.parse(name, mode="eval")
    except SyntaxError as error:
        hint = quoting(place, table.columns) or (
            'Write a column with spaces or signs in its name as Q("my column").'
        )
        raise expression.failure(f"{name!r} is not valid Python.", hint) from error
    tree = _Resolver(expression, tree, table, scope).visit(tree)
    expression.code = ast.unparse(_Guard().visit(tree))
    return expression


class _Resolver(ast.NodeTransformer):
    """Rewrites a factor's names, and records in the expression what they stand for."""

    def __init__(
        self, expression: Expression, tree: ast.AST, table: Table, scope: Mapping[str, Any]
    ) -> None:
        self.expression, self.table, self.scope = expression, table, scope
        self.labels = list(table.columns)
        texts = [label for label in self.labels if isinstance(label, str)]
        # Python's parser folds µ into μ.
        self.columns = {unicodedata.normalize("NFKC", t): t for t in texts} | {t: t for t in texts}
        self.bound = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)} | {
            node.id
            for node in ast.walk(tree)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name) or node.func.id in self.bound:
            return self.generic_visit(node)
        name = node.func.id
        if name == "Q":
            return self._quoted(node)
        function = next((s[name] for s in (self.scope, BUILTINS) if callable(s.get(name))), None)
        if function is None:
            hint = f"Write np.{name} after `import numpy as np`." if hasattr(np, name) else ""
            message = f"The function {name!r} is not defined where the model is made."
            raise self.expression.failure(message, hint)
        node.args = [self.visit(arg) for arg in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if name in ("C", "I"):
            node.func = ast.Name(f"_{name}")
        elif hasattr(function, "__patsy_stateful_transform__"):
            node.func = ast.Name(f"_fit{len(self.expression.transforms)}")
            self.expression.transforms.append(Transform(function.__patsy_stateful_transform__))
        else:
            self.expression.namespace[name] = function
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """Catch a column such as `a.b`, unless `a` does have such an attribute."""
        if (label := ast.unparse(node)) in self.labels:
            base, attribute = label.split(".")[:2]
            owner = self.table[base] if base in self.labels else self.scope.get(base)
            if not hasattr(owner, attribute):
                hint = quoting(label, [label])
                raise FormulaError(
                    f"{label} reads as an attribute. {hint}\n{self.expression.place}"
                )
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.bound:
            return node
        if node.id in self.columns:
            return self._column(self.columns[node.id])
        source = next((s for s in (self.scope, BUILTINS) if node.id in s), None)
        alone = node.id == self.expression.name
        # An index level called `id` or `type` is meant, and not Python's function.
        hidden = source is BUILTINS and node.id in self.table.index.names
        if source is None or hidden or (alone and np.ndim(source[node.id]) == 0):
            raise self._unknown(node.id, f"{node.id!r} is not a column of data, nor a variable.")
        value = source[node.id]
        mutable = isinstance(value, list | dict | set | np.ndarray | pd.Series | pd.DataFrame)
        if inspect.ismodule(value) and sys.modules.get(value.__name__) is value:
            value = Reference.to(value)  # so that a model pickles
        self.expression.namespace[node.id] = copy.copy(value) if mutable else value
        return node

    def _quoted(self, node: ast.Call) -> ast.AST:
        argument = node.args[0] if len(node.args) == 1 else None
        label = None
        if isinstance(argument, ast.Constant):
            label = argument.value
        elif isinstance(argument, ast.Name):
            label = self.scope.get(argument.id)
        if label in self.labels:
            return self._column(label)
        if isinstance(label, str) and label.isidentifier():
            return self.visit_Name(ast.Name(label))
        raise self._unknown(label, f"data has no column {label!r}.")

    def _column(self, label: Hashable) -> ast.Name:
        columns = self.expression.columns
        if label not in columns:
            columns.append(label)
        return ast.Name(f"_col{columns.index(label)}")

    def _unknown(self, label: Any, message: str) -> FormulaError:
        place = self.expression.place
        advice = (
            {"np": "Add `import numpy as np`.", "pd": "Add `import pandas as pd`."}.get(str(label))
            or quoting(place, [c for c in self.labels if str(label) in str(c)])
            or our_spelling(self.expression.name)
            or whereabouts(label, self.table).strip()
        )
        return FormulaError(f"{message} {advice}".strip() + f"\n{place}")


class _Guard(ast.NodeTransformer):
    """Routes arithmetic through `integers`.

    A product leaves room for a later sum, as in a Herfindahl index, unless its digits are read.
    """

    def __init__(self, digits: bool = False) -> None:
        self.digits = digits

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        name = integers.OPERATORS.get(type(node.op).__name__)
        _Guard(self.digits or not (name or isinstance(node.op, ast.Div))).generic_visit(node)
        return node if name is None else self._routed("_operate", name, [node.left, node.right], [])

    def visit_Call(self, node: ast.Call) -> ast.AST:
        _Guard(self.digits or getattr(node.func, "id", None) == "_C").generic_visit(node)
        if not isinstance(node.func, ast.Attribute) or node.func.attr not in integers.CALLS:
            return node
        return self._routed("_call", node.func.attr, [node.func.value, *node.args], node.keywords)

    def _routed(self, route: str, name: str, args: list[Any], keywords: list[Any]) -> ast.AST:
        summed = ast.Constant(name in integers.GROWING and not self.digits)
        return ast.Call(ast.Name(route), [ast.Constant(name), summed, *args], keywords)


def caller_scope(eval_env: Any) -> Mapping[str, Any]:
    """The variables that a formula can see. Depth 0 is the caller of our caller."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if hasattr(eval_env, "namespace"):  # patsy.EvalEnvironment
        return eval_env.namespace
    depth = 0 if eval_env is None else eval_env
    if depth == -1:
        return {}
    frame = inspect.currentframe()
    for _ in range(depth + 2 if isinstance(depth, int) and depth >= 0 else 0):
        frame = frame and frame.f_back
    if frame is None or not isinstance(depth, int) or depth < 0:
        raise FormulaError(
            "eval_env must be a dict, a patsy.EvalEnvironment, -1, or a depth within the call "
            f"stack; got {eval_env!r}."
        )
    return {**frame.f_globals, **frame.f_locals}
