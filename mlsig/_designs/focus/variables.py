"""Which variables each factor of a formula is made of.

Mostly they are the columns that it reads, so that I(age > 40) makes age a control. But x.shift(1)
must not make today's x a control, nor I(y > 0) the outcome. Such a factor is a variable itself.
"""

from __future__ import annotations

import ast
from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace

import numpy as np

from ..._data.frames import Columns
from ..._formula.expressions import Expression
from ..._formula.values import same_values, take
from ...exceptions import MLSigError


def variables_by_factor(
    expressions: Mapping[str, Expression], data: Columns, of_outcome: Collection[Hashable]
) -> dict[str, list[Hashable]]:
    """Return the variables of each factor, given the columns that the outcome reads."""
    # The columns that each factor reads only in its own row, and that are not the outcome's.
    direct = {
        name: [
            column
            for column in factor.columns
            if factor.is_plain or not (column in of_outcome or _reads_others(factor, column, data))
        ]
        for name, factor in expressions.items()
    }
    in_formula = {column for columns in direct.values() for column in columns}
    variables = {}
    for name, factor in expressions.items():
        # The lag of a variable that the formula has anyway is one of that variable's terms.
        shared = [column for column in _without_group_keys(factor) if column in in_formula]
        # A factor that reads anything else, or only an outside array, is also a variable itself.
        itself = [] if 0 < len(direct[name]) == len(factor.columns) else [name]
        variables[name] = list(dict.fromkeys([*shared, *direct[name], *itself]))
    return variables


def _reads_others(factor: Expression, column: Hashable, data: Columns) -> bool:
    """Return whether shuffling a column within half of the rows changes the factor in the rest.

    That is so for a lag or a group's mean, and not for the median or the mean of the whole column.
    """
    halves = np.array_split(np.random.default_rng(0).permutation(len(data)), 2)
    value = factor.evaluate(data, "data")
    for shuffled, others in (halves, halves[::-1]):
        order = np.arange(len(data))
        order[np.sort(shuffled)] = shuffled
        values = data.values | {column: data[column].iloc[order].reset_index(drop=True)}
        try:
            changed = factor.evaluate(replace(data, values=values), "data")
        except MLSigError:
            return True
        if not same_values(take(value, others), take(changed, others)):
            return True
    return False


def _without_group_keys(factor: Expression) -> list[Hashable]:
    """Return the columns of a factor, except those by which it only groups the rows."""
    tree = ast.parse(factor.code)
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and getattr(node.func, "attr", None) == "groupby":
            node.args, node.keywords = [], []
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    return [column for j, column in enumerate(factor.columns) if f"_col{j}" in names]
