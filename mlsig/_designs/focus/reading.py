"""Dividing a formula's variables into the focus and its controls."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._data.frames import Columns
from ..._formula.expressions import Expression
from ..._messages import listing, suggestion
from ..._sample.sample import Sample
from ...exceptions import FormulaError, OptionError
from .variables import variables_by_factor

EACH = "each"
_MAX_LEVELS = 100  # of a control that we code ourselves, because the formula does not


@dataclass(frozen=True)
class Focus:
    """Some variables whose terms enter as written, and the others, which are their controls."""

    variables: list[Hashable]
    names: list[str]  # the columns of the terms that contain one of `variables`
    interactions: list[str]  # those of `names` that contain a control too
    controls: list[Hashable]
    # What the learners see: the formula's other columns, even collinear ones, and any controls that
    # those columns do not give back, such as age in I(age > 40).
    columns: list[Array]
    is_in_outcome: bool  # whether the outcome is computed from one of `variables`

    @property
    def label(self) -> str:
        """The variables, as messages list them."""
        return listing(self.variables)

    def inputs(self, n: int) -> Array:
        """Return `columns` as a matrix of n rows, which it has even without a column."""
        return np.array(self.columns).reshape(-1, n).T


def read_focus(
    spec: Any, sample: Sample, factors: dict[str, Expression], outcome: Expression, data: Columns
) -> list[Focus]:
    """Check the `focus` argument, and return one focus, or under "each" one for every variable.

    The formula's `factors` and `outcome` have been evaluated on `data`.
    """
    if spec is None:
        return []
    formula = _Formula(sample, variables_by_factor(factors, data, outcome.columns), outcome.columns)
    if not formula.variables:
        raise OptionError("focus needs a regressor, and the formula has none. Leave focus out.")
    if isinstance(spec, str) and spec == EACH and EACH not in formula.variables:
        return [formula.focus_on(variables) for variables in formula.linked_variables()]
    names = [spec] if isinstance(spec, str) else spec
    is_list = isinstance(names, list | tuple | pd.Index) and len(names) > 0
    if not (is_list and all(isinstance(name, Hashable) for name in names)):
        raise OptionError(
            "focus must name a variable of the formula, as in focus='treat', list several, or be "
            f"'each'; got {type(spec).__name__}."
        )
    return [formula.focus_on(list(dict.fromkeys(map(formula.find, names))))]


class _Formula:
    """The variables and the columns of a formula's right-hand side."""

    def __init__(
        self, sample: Sample, of_factor: dict[str, list[Hashable]], of_outcome: list[Hashable]
    ) -> None:
        assert sample.design_spec is not None and sample.variables is not None
        self.spec, self.table = sample.design_spec, sample.variables
        self.of_factor, self.of_outcome = of_factor, of_outcome
        self.values = dict(zip(sample.names, sample.exog.T, strict=True))
        self.of_column = {
            name: {variable for factor in factors for variable in self.of_factor[factor]}
            for name, factors in self.spec.layout.factors_of().items()
            if factors  # the intercept has none
        }
        self.variables = list(dict.fromkeys(v for read in self.of_factor.values() for v in read))

    def find(self, name: Any) -> Hashable:
        """Return the variable with this name, or that of a factor such as "C(region)"."""
        if name in self.variables:
            return name
        if len(self.of_factor.get(name, ())) == 1:
            (variable,) = self.of_factor[name]
            if sum(variable in read for read in self.of_factor.values()) > 1:
                raise OptionError(
                    f"focus names {name!r}, but all the terms of {variable} go together. Write "
                    f"focus={variable!r}, or compute that term as a column to single it out."
                )
            return variable
        known = [str(variable) for variable in self.variables]
        raise OptionError(
            f"focus names {name!r}, which is not a variable on the right of the formula."
            f"{suggestion(str(name), known)} Name one of {listing(known, 12)}, or write "
            "focus='each'."
        )

    def linked_variables(self) -> list[list[Hashable]]:
        """Return the smallest sets of variables such that no term is in two of them."""
        linked = {variable: {variable} for variable in self.variables}
        for variables in self.of_column.values():
            together = set().union(*(linked[variable] for variable in variables))
            linked |= dict.fromkeys(together, together)
        in_order = (tuple(v for v in self.variables if v in group) for group in linked.values())
        return [list(group) for group in dict.fromkeys(in_order)]

    def focus_on(self, variables: list[Hashable]) -> Focus:
        """Return the focus on these variables."""
        names = [name for name, read in self.of_column.items() if read & {*variables}]
        others = [name for name in self.of_column if name not in names]
        # A lag of the focus is a variable, but no control.
        of_focus = [name for name, read in self.of_factor.items() if {*read} & {*variables}]
        lags = {*of_focus}.difference(self.spec.columns)
        controls = [variable for variable in self.variables if variable not in {*variables, *lags}]
        columns = [self.values[name] for name in others]
        for control in controls:
            columns += self._further_columns(control, others)
        interactions = [name for name in names if self.of_column[name] & {*controls}]
        is_in_outcome = any(variable in self.of_outcome for variable in variables)
        return Focus(variables, names, interactions, controls, columns, is_in_outcome)

    def _further_columns(self, control: Hashable, others: list[str]) -> list[Array]:
        """Return a control as numbers or dummies, unless the columns in `others` tell its value."""
        its_own = [name for name in others if self.of_column[name] == {control}]
        if control in self.spec.columns:
            values = self.table[control]
            if self._is_category(control):
                terms = self.spec.layout.term_of()
                if any(self._tells_levels(terms[name], control) for name in its_own):
                    return []
                return _dummies(values)
            if pd.api.types.is_numeric_dtype(values) and np.isfinite(values).all():
                numbers = values.to_numpy(float)
                is_told = any(_is_monotone(numbers, self.values[name]) for name in its_own)
                return [] if is_told else [numbers]
        # Text, dates and numbers with gaps stay as the formula has coded them.
        if any(control in self.of_column[name] for name in others):
            return []
        if control in self.spec.columns and self.table[control].nunique() <= _MAX_LEVELS:
            return _dummies(self.table[control])
        raise FormulaError(
            f"The control {control} appears only in terms of the focus, and is not a column of "
            "numbers or a category. Give it a term of its own too."
        )

    def _is_category(self, control: Hashable) -> bool:
        return any(self._tells_levels(factor, control) for factor in self.of_factor)

    def _tells_levels(self, factor: str, control: Hashable) -> bool:
        """Return whether a factor has a level for every value of the control, as C(state) has."""
        levels = self.spec.layout.factors.get(factor, 0)  # a number of columns, if it is numeric
        if isinstance(levels, int) or self.of_factor[factor] != [control]:
            return False
        return len(levels) >= self.table[control].nunique()


def _dummies(values: pd.Series) -> list[Array]:
    codes = pd.factorize(values, use_na_sentinel=False)[0]
    return [1.0 * (codes == level) for level in range(1, codes.max() + 1)]


def _is_monotone(variable: Array, column: Array) -> bool:
    """Return whether a column only rises, or only falls, with a variable."""
    if np.array_equal(variable, column):
        return True
    order = np.argsort(variable)
    steps = np.diff(column[order])[np.diff(variable[order]) > 0]
    return bool((steps > 0).all() or (steps < 0).all())
