"""Evaluating one factor of a formula, such as `np.log(wage)` or `C(region)`."""

from __future__ import annotations

import ast
import copy
import inspect
import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.rows import Array
from .._messages import suggestion
from ..exceptions import FormulaError, MLSigError
from .frames import clean, identifiers, is_number
from .patsy_ import BUILTINS
from .references import Reference, resolved
from .transforms import Transform

Columns = Mapping[Hashable, pd.Series]


@dataclass(frozen=True)
class Marked:
    """What `C(...)` returns: values that are meant as categories."""

    data: Any
    contrast: Any = None
    levels: Any = None


def _mark(data: Any, contrast: Any = None, levels: Any = None) -> Marked:
    if isinstance(data, Marked):
        contrast = data.contrast if contrast is None else contrast
        return Marked(data.data, contrast, data.levels if levels is None else levels)
    return Marked(data, contrast, levels)


# Economists call variables C, I and Q, so a call of these always means the formula's own.
_RESERVED: dict[str, Any] = {"_C": _mark, "_I": lambda value: value}


@dataclass
class Expression:
    """A factor's code with every name resolved once, so that it can be run on any rows."""

    name: str  # as patsy spells it
    code: str  # with columns called _col0, _col1, ... and transforms _fit0, _fit1, ...
    columns: list[Hashable] = field(default_factory=list)
    namespace: dict[str, Any] = field(default_factory=dict)
    transforms: list[Transform] = field(default_factory=list)
    widen: bool = False  # whether to read integers as floats, which cannot overflow
    compares: bool = False  # whether a comparison could turn a missing value into False
    place: str = ""  # the formula with this factor underlined
    probe: Any = None  # made-up inputs and their result, if it calls the user's own code

    @classmethod
    def parse(cls, name: str, place: str, columns: Any, scope: Mapping[str, Any]) -> Expression:
        """Resolve names: columns first, then the caller's variables, then patsy's and Python's."""
        expression = cls(name, "", place=place)
        try:
            tree = ast.parse(name, mode="eval")
        except SyntaxError as error:
            raise FormulaError(
                f"{name!r} is not valid Python. Write a column with spaces or signs in its name "
                f'as Q("my column").\n{place}'
            ) from error
        expression.code = ast.unparse(_Resolver(expression, tree, columns, scope).visit(tree))
        nodes = list(ast.walk(tree))
        attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        grows = attributes & {"power", "square", "multiply", "pow", "mul"} or any(
            isinstance(node, ast.Pow | ast.Mult) for node in nodes
        )
        expression.widen = bool(grows) and not expression.code.startswith("_C(")
        handled = attributes & {"fillna", "isna", "isnull", "notna", "notnull", "isnan"}
        expression.compares = any(isinstance(n, ast.Compare) for n in nodes) and not handled
        return expression

    @property
    def is_plain(self) -> bool:
        """Whether this is a column as it stands."""
        return self.code in ("_col0", "_C(_col0)")

    def evaluate(
        self, data: Columns, size: int, source: str, rows: Array | None = None, learn: bool = False
    ) -> pd.Series | Array | Marked:
        """Return a cleaned column, a matrix of numbers, or marked categories.

        Transforms see only the rows in the mask `rows`, and learn their state from them if asked.
        """
        if self.code == "_col0":
            return data[self.columns[0]]
        names = _RESERVED | {name: resolved(name, held) for name, held in self.namespace.items()}
        for i, column in enumerate(self.columns):
            values = data[column]
            # A copy, because the user's function may change its argument in place.
            widened = self.widen and is_number(values)
            names[f"_col{i}"] = values.astype(float) if widened else values.copy()
        for i, transform in enumerate(self.transforms):
            names[f"_fit{i}"] = transform.bind(self.name, source, size, rows, learn)
        try:
            with np.errstate(all="ignore"):  # NaN and infinity get messages of our own
                value = eval(self.code, names)
        except MLSigError:
            raise
        except Exception as error:
            text = [c for c in self.columns if types.is_string_dtype(data[c].dtype)]
            hint = f"\nColumn {text[0]!r} holds text; pd.to_numeric converts it." if text else ""
            raise FormulaError(
                f"{self.name} cannot be evaluated on {source}: {type(error).__name__}: {error}\n"
                f"{self.place}{hint}"
            ) from error
        if isinstance(value, Marked) or type(value).__name__ == "_CategoricalBox":  # patsy.C
            return Marked(self._shaped(value.data, size, source, 1), value.contrast, value.levels)
        return self._shaped(value, size, source, 2)

    def _shaped(self, value: Any, size: int, source: str, most: int) -> Any:
        shape = np.shape(value)
        if shape[:1] != (size,) or len(shape) > most:
            raise FormulaError(
                f"{self.name} has shape {shape}, but {source} has {size:,} rows. Each term must "
                f"give one value per row; put outside variables in the frame.\n{self.place}"
            )
        if len(shape) == 2:
            return np.asarray(value, dtype=float)
        # groupby(...).apply and the like return our rows in another order.
        moved = isinstance(value, pd.Series) and not value.index.is_monotonic_increasing
        if moved and self.columns and set(value.index) == set(range(size)):
            value = value.sort_index()
        return clean(value)


class _Resolver(ast.NodeTransformer):
    """Rewrites a factor's names, and records in the expression what they stand for."""

    def __init__(
        self, expression: Expression, tree: ast.AST, columns: Any, scope: Mapping[str, Any]
    ) -> None:
        self.expression, self.scope = expression, scope
        self.labels, self.columns = list(columns), identifiers(columns)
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
        node.args = [self.visit(arg) for arg in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if name in ("C", "I"):
            node.func = ast.Name(f"_{name}")
            return node
        function = next((s[name] for s in (self.scope, BUILTINS) if callable(s.get(name))), None)
        if function is None:
            hint = f" Write np.{name} after `import numpy as np`." if hasattr(np, name) else ""
            raise self._unknown(
                f"The function {name!r} is not defined where the model is made.{hint}"
            )
        if hasattr(function, "__patsy_stateful_transform__"):
            node.func = ast.Name(f"_fit{len(self.expression.transforms)}")
            self.expression.transforms.append(Transform(function.__patsy_stateful_transform__))
        else:
            self.expression.namespace[name] = function
        return node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.bound:
            return node
        if node.id in self.columns:
            return self._column(self.columns[node.id])
        source = next((s for s in (self.scope, BUILTINS) if node.id in s), None)
        alone = node.id == self.expression.name
        if source is None or (alone and np.ndim(source[node.id]) == 0):
            hint = (
                " Add `import numpy as np`."
                if node.id == "np"
                else suggestion(node.id, self.labels)
            )
            raise self._unknown(f"{node.id!r} is not a column of data, nor a variable.{hint}")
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
        raise self._unknown(f"data has no column {label!r}.{suggestion(label, self.labels)}")

    def _column(self, label: Hashable) -> ast.Name:
        columns = self.expression.columns
        if label not in columns:
            columns.append(label)
        return ast.Name(f"_col{columns.index(label)}")

    def _unknown(self, message: str) -> FormulaError:
        return FormulaError(f"{message}\n{self.expression.place}")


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
