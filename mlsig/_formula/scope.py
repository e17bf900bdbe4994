"""Turning the text of a factor into an `Expression`, by resolving each name in it."""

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

_IMPORT_ADVICE = {"np": "Add `import numpy as np`.", "pd": "Add `import pandas as pd`."}


def resolve(name: str, place: str, table: Table, scope: Mapping[str, Any]) -> Expression:
    """Return the `Expression` for the factor whose text is `name`.

    Each name in the text is looked up among the table's columns, then the caller's variables in
    `scope`, and then the builtins of patsy and Python. `place` is the formula with this factor
    underlined, for messages.
    """
    expression = Expression(name, "", place=place)
    try:
        tree = ast.parse(name, mode="eval")
    except SyntaxError as error:
        hint = quoting(place, table.columns)
        if not hint:
            hint = 'Write a column with spaces or signs in its name as Q("my column").'
        raise expression.failure(f"{name!r} is not valid Python.", hint) from error
    try:
        tree = _Resolver(expression, tree, table, scope).visit(tree)
        expression.code = ast.unparse(_OverflowGuard().visit(tree))
        ast.parse(expression.code)  # The guards nest brackets, of which Python allows 200.
    except (RecursionError, SyntaxError):
        raise FormulaError(
            f"{name:.40}... has too many operations for one term. Compute it as a column first."
        ) from None
    return expression


class _Resolver(ast.NodeTransformer):
    """Rewrites the names in a factor's code, and records in the expression what they stand for."""

    def __init__(
        self, expression: Expression, tree: ast.AST, table: Table, scope: Mapping[str, Any]
    ) -> None:
        self.expression = expression
        self.table = table
        self.scope = scope
        self.labels = list(table.columns)
        text_labels = [label for label in self.labels if isinstance(label, str)]
        # Python's parser normalizes names, turning µ into μ, so a column is also found by its
        # normalized label. An exact match takes priority.
        self.label_by_name = {unicodedata.normalize("NFKC", label): label for label in text_labels}
        self.label_by_name |= {label: label for label in text_labels}
        # The code defines these names itself, as in a lambda or a comprehension.
        self.local_names: set[str] = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.arg):
                self.local_names.add(node.arg)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                self.local_names.add(node.id)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Resolve the name of a called function, which is never taken to be a column."""
        if not isinstance(node.func, ast.Name) or node.func.id in self.local_names:
            return self.generic_visit(node)
        name = node.func.id
        if name == "Q":
            return self._resolve_quoted(node)
        if callable(self.scope.get(name)):
            function = self.scope[name]
        elif callable(BUILTINS.get(name)):
            function = BUILTINS[name]
        else:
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
        """Refuse an unquoted column name such as `a.b`, unless `a` does have an attribute `b`."""
        label = ast.unparse(node)
        if label in self.labels:
            base, attribute = label.split(".")[:2]
            owner = self.table[base] if base in self.labels else self.scope.get(base)
            if not hasattr(owner, attribute):
                hint = quoting(label, [label])
                raise FormulaError(
                    f"{label} reads as an attribute. {hint}\n{self.expression.place}"
                )
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        """Replace a column's name by its placeholder, or record the outside variable."""
        name = node.id
        if name in self.local_names:
            return node
        if name in self.label_by_name:
            return self._column_node(self.label_by_name[name])
        message = f"{name!r} is not a column of data, nor a variable."
        if name in self.scope:
            value = self.scope[name]
        # If an index level is called `id` or `type`, the user means it and not Python's function.
        elif name in BUILTINS and name not in self.table.index.names:
            value = BUILTINS[name]
        else:
            raise self._unknown_name_error(name, message)
        is_whole_factor = name == self.expression.name
        if is_whole_factor and np.ndim(value) == 0:
            raise self._unknown_name_error(name, message)

        if isinstance(value, list | dict | set | np.ndarray | pd.Series | pd.DataFrame):
            value = copy.copy(value)  # The user may change the original later.
        elif inspect.ismodule(value) and sys.modules.get(value.__name__) is value:
            value = Reference.to(value)  # A module would keep the model from being pickled.
        self.expression.namespace[name] = value
        return node

    def _resolve_quoted(self, node: ast.Call) -> ast.AST:
        """Resolve `Q("label")`, or `Q(variable)` where the variable holds a label."""
        argument = node.args[0] if len(node.args) == 1 else None
        label = None
        if isinstance(argument, ast.Constant):
            label = argument.value
        elif isinstance(argument, ast.Name):
            label = self.scope.get(argument.id)
        if label in self.labels:
            return self._column_node(label)
        if isinstance(label, str) and label.isidentifier():
            return self.visit_Name(ast.Name(label))
        raise self._unknown_name_error(label, f"data has no column {label!r}.")

    def _column_node(self, label: Hashable) -> ast.Name:
        """Record that the factor reads a column, and return its placeholder, such as `_col0`."""
        columns = self.expression.columns
        if label not in columns:
            columns.append(label)
        return ast.Name(f"_col{columns.index(label)}")

    def _unknown_name_error(self, label: Any, message: str) -> FormulaError:
        """Return the error for a name that cannot be resolved, with the first advice that fits."""
        place = self.expression.place
        advice = (
            _IMPORT_ADVICE.get(str(label))
            or quoting(place, [column for column in self.labels if str(label) in str(column)])
            or our_spelling(self.expression.name)
            or whereabouts(label, self.table).strip()
        )
        return FormulaError(f"{message} {advice}".strip() + f"\n{place}")


class _OverflowGuard(ast.NodeTransformer):
    """Rewrites arithmetic as calls of the `integers` module, so that it cannot overflow.

    A product normally becomes floats as soon as its sum would overflow, because it may be summed
    later, as in a Herfindahl index. With `needs_exact_digits`, it stays in integers for as long as
    each value fits. That applies inside C(), and inside operators such as % and //.
    """

    def __init__(self, needs_exact_digits: bool = False) -> None:
        self.needs_exact_digits = needs_exact_digits

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        name = integers.OPERATORS.get(type(node.op).__name__)
        reads_digits = name is None and not isinstance(node.op, ast.Div)
        _OverflowGuard(self.needs_exact_digits or reads_digits).generic_visit(node)
        if name is None:
            return node
        return self._guarded_call("_operate", name, [node.left, node.right], [])

    def visit_Call(self, node: ast.Call) -> ast.AST:
        is_categorical = getattr(node.func, "id", None) == "_C"
        _OverflowGuard(self.needs_exact_digits or is_categorical).generic_visit(node)
        if not isinstance(node.func, ast.Attribute) or node.func.attr not in integers.CALLS:
            return node
        args = [node.func.value, *node.args]
        return self._guarded_call("_call", node.func.attr, args, node.keywords)

    def _guarded_call(
        self, helper: str, operation: str, args: list[Any], keywords: list[Any]
    ) -> ast.AST:
        """Return the node for `helper(operation, summed, *args, **keywords)`."""
        summed = ast.Constant(operation in integers.PRODUCTS and not self.needs_exact_digits)
        return ast.Call(ast.Name(helper), [ast.Constant(operation), summed, *args], keywords)


def caller_scope(eval_env: Any) -> Mapping[str, Any]:
    """Return the variables that a formula can refer to.

    `eval_env` is a mapping, a patsy.EvalEnvironment, -1 for no variables, or a depth in the call
    stack. Depth 0, the default, is the code that called this function's caller.
    """
    if isinstance(eval_env, Mapping):
        return eval_env
    if hasattr(eval_env, "namespace"):  # This is a patsy.EvalEnvironment.
        return eval_env.namespace
    depth = 0 if eval_env is None else eval_env
    if depth == -1:
        return {}
    frame = None
    if isinstance(depth, int) and depth >= 0:
        frame = inspect.currentframe()
        for _ in range(depth + 2):
            if frame is not None:
                frame = frame.f_back
    if frame is None:
        raise FormulaError(
            "eval_env must be a dict, a patsy.EvalEnvironment, -1, or a depth within the call "
            f"stack; got {eval_env!r}."
        )
    return {**frame.f_globals, **frame.f_locals}
