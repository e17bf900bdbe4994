"""Evaluating one factor of a formula, such as `np.log(wage)` or `C(region)`."""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._data.dtypes import as_floats, clean, has_integer_gaps
from .._data.frames import Columns
from .._data.problems import refuse_rows
from .._messages import Note, listing
from ..exceptions import DataWarning, FormulaError, MLSigError
from . import integers
from .advice import our_spelling
from .kinds import conform, kind_of, new_categories
from .placement import Aligned, Indexed, align_to_rows, label_order
from .references import is_users_code, resolved
from .transforms import Transform
from .values import (
    MarkedCategorical,
    Value,
    as_strings,
    is_numeric,
    mark,
    same_values,
    take,
    unmarked,
)

# These are the helpers that an Expression's code calls. Economists name variables C, I and Q, so
# calls of those are rewritten, and always mean the formula's functions of the same names.
_RESERVED: dict[str, Any] = {
    "_C": mark,
    "_I": lambda value: value,
    "_operate": integers.operate,
    "_call": integers.call,
}
# Code that matches this reads the index, so row positions cannot stand in for the row labels.
_READS_LABELS = re.compile(r"groupby\([^)]*level|\.index\b")


@dataclass
class Expression:
    """The code of one factor, with every name resolved, so that it can be run on any rows.

    Attributes
    ----------
    name : str
        The factor as patsy spells it.
    code : str
        Python code in which the columns are called _col0, _col1, ... and the stateful transforms
        _fit0, _fit1, ...
    columns : list
        The labels of the data columns that the code reads.
    namespace : dict
        The outside variables of the code: the functions, modules and values that are not columns.
    transforms : list of Transform
        The stateful transforms that the code calls.
    kinds : list
        The type that each column had in the labeled rows, as `kind_of` gives it.
    place : str
        The formula with this factor underlined, for messages.
    probe : tuple or None
        Synthetic inputs and the factor's value on them, if the code calls the user's own functions.
        They reveal whether such a function was redefined after the fit.
    fills : list
        The columns whose missing values the code fills in from other rows.
    """

    name: str
    code: str
    columns: list[Hashable] = field(default_factory=list)
    namespace: dict[str, Any] = field(default_factory=dict)
    transforms: list[Transform] = field(default_factory=list)
    kinds: list[Any] = field(default_factory=list)
    place: str = ""
    probe: Any = None
    fills: list[Hashable] = field(default_factory=list)

    @property
    def is_plain(self) -> bool:
        """Whether the factor is just a column, with or without C() around it."""
        return self.code in ("_col0", "_C(_col0)")

    def evaluate_node(self, node: ast.AST, data: Columns) -> Value | None:
        """Evaluate a subexpression of `code`. Return None unless it gives one value per row."""
        try:
            return replace(self, code=ast.unparse(node)).evaluate(data, "data")
        except MLSigError:
            return None

    def evaluate(
        self, data: Columns, source: str, learn: bool = False, notes: list[Note] | None = None
    ) -> Value:
        """Evaluate the factor on some rows.

        Parameters
        ----------
        data : Columns
            The n rows. They must include the columns that the factor reads.
        source : str
            The name of the table, for messages.
        learn : bool
            Whether these are the labeled rows. If so, the types of the columns and the state of
            the transforms are recorded for later calls.
        notes : list of Note, optional
            A list to which warnings are appended.

        Returns
        -------
        Series of length n, ndarray of shape (n, k), or Marked
            A cleaned column, a matrix of numbers, or a column that C() marked as categorical.
        """
        data = data.only(self.columns)
        if learn:
            self.kinds = [kind_of(data[column]) for column in self.columns]
        if self.is_plain:
            series = data[self.columns[0]]
            kind = self.kinds[0]
            if isinstance(kind, str) and kind == "bool":
                series = conform(series, kind)
            return _clean_value(series if self.code == "_col0" else MarkedCategorical(series))
        conformed = {
            column: conform(data[column], kind)
            for column, kind in zip(self.columns, self.kinds, strict=True)
        }
        data = replace(data, values=conformed)
        value, warning = self._evaluate_as_integers_or_floats(data, source, learn)
        self._refuse_new_categories(value, data, source)
        if warning is not None and notes is not None:
            notes.append(Note(f"{self.name} {warning}", DataWarning))
        return value

    def _evaluate_as_integers_or_floats(self, data: Columns, source: str, learn: bool) -> Aligned:
        """Evaluate the factor, choosing a dtype for the integer columns that have missing values.

        Floats are preferred, because NumPy's functions accept them. Nullable integers are used if
        floats fail, or if they change the result in the complete rows.
        """
        floats = {
            column: as_floats(series)
            for column, series in data.values.items()
            if has_integer_gaps(series)
        }
        if not floats:
            return self._evaluate_aligned(data, source, learn)
        float_data = replace(data, values=data.values | floats)
        try:
            with_integers = self._evaluate_aligned(data, source, learn)
        except FormulaError:
            return self._evaluate_aligned(float_data, source, learn)
        try:
            with_floats = self._evaluate_aligned(float_data, source, learn)
        except FormulaError:
            return with_integers

        integer_value, _ = with_integers
        float_value, _ = with_floats
        complete = np.flatnonzero(data.gaps() == 0)
        if is_numeric(integer_value):
            agree = same_values(take(integer_value, complete), take(float_value, complete))
        else:
            integer_levels = unmarked(take(integer_value, complete[:1000]))
            float_levels = unmarked(take(float_value, complete[:1000]))
            agree = as_strings(integer_levels) == as_strings(float_levels)
        return with_floats if agree else with_integers

    def _refuse_new_categories(self, value: Value, data: Columns, source: str) -> None:
        """Raise a DataError if the factor depends on the order of categories and meets new ones.

        A new category has no place in that order. `conform` puts it last, so the order matters if
        putting it first changes the factor's value.
        """
        for column, kind in zip(self.columns, self.kinds, strict=True):
            new = new_categories(data[column], kind)
            if not new:
                continue
            new_first = data[column].cat.reorder_categories([*new, *kind.categories])
            reordered = replace(data, values=data.values | {column: new_first})
            reordered_value, _ = self._evaluate_as_integers_or_floats(reordered, source, False)
            if not same_values(value, reordered_value):
                refuse_rows(
                    data[column].isin(new).to_numpy(),
                    f"{self.name} reads the order of the categories of {column}, and {source} "
                    "has others,",
                    f"Its categories are {listing(map(repr, kind.categories))}. Merge the "
                    "others into these, or declare them in data too.",
                    new,
                )

    def _evaluate_aligned(self, data: Columns, source: str, learn: bool) -> Aligned:
        """Return the factor's value in row order, and any warning about how it was aligned.

        Stateful transforms return pandas objects at first. If the code then fails, it is run again
        with transforms that return arrays, which `bs(x, df=4)[:, 1:]` needs.
        """
        try:
            return self._run_and_align(data, source, learn, as_arrays=False)
        except FormulaError:
            if self.transforms:
                with suppress(FormulaError):
                    return self._run_and_align(data, source, learn, as_arrays=True)
            raise

    def _run_and_align(self, data: Columns, source: str, learn: bool, as_arrays: bool) -> Aligned:
        """Run the code, and use `align_to_rows` if it fails or returns other row labels."""
        original = None
        try:
            original = self._run(data, source, learn, as_arrays)
        except FormulaError as caught:
            error = caught
        else:
            if original.labels is None or original.labels.equals(data.index):
                return original.value, None
            error = FormulaError(
                f"{self.name} has other row labels than {source}, and its values cannot be matched "
                "to the rows. Put it in the frame, or write .to_numpy() if it is in the same "
                f"order.\n{self.place}"
            )

        def run_trial(rows: Columns, learn: bool = False) -> Indexed | None:
            try:
                return self._run(rows, source, learn, as_arrays)
            except FormulaError:
                return None

        def run_renumbered(rows: Columns) -> Indexed | None:
            if original is None and _READS_LABELS.search(self.code):
                return None
            return run_trial(rows, learn)

        outside = [resolved(name, stored) for name, stored in self.namespace.items()]
        aligned = align_to_rows(data, original, run_renumbered, run_trial, outside)
        if aligned is None:
            raise error
        return aligned

    def _run(self, data: Columns, source: str, learn: bool, as_arrays: bool) -> Indexed:
        """Run the code once, on columns that carry `data.index`, and check the result's shape."""
        outside = {name: resolved(name, stored) for name, stored in self.namespace.items()}
        variables = _RESERVED | outside
        order_of = partial(label_order, data, list(outside.values()))
        for i, column in enumerate(self.columns):
            # The column is copied because the user's function may change its argument in place.
            series = data[column].copy()
            series.index = data.index
            series.name = column
            variables[f"_col{i}"] = series
        for i, transform in enumerate(self.transforms):
            function = transform.bind(self.name, source, data, order_of, learn, as_arrays)
            variables[f"_fit{i}"] = function
        try:
            with np.errstate(all="ignore"):  # NaN and infinity get messages of our own.
                value = eval(self.code, variables)
            if type(value).__name__ == "_CategoricalBox":  # This is what patsy.C returns.
                value = MarkedCategorical(value.data, value.contrast, value.levels)
            contents = unmarked(value)
            shape = np.shape(contents)
            max_ndim = 1 if isinstance(value, MarkedCategorical) else 2
            if shape[:1] == (len(data),) and len(shape) <= max_ndim:
                has_index = isinstance(contents, pd.Series | pd.DataFrame)
                return Indexed(_clean_value(value), contents.index if has_index else None)
        except MLSigError:
            raise
        except Exception as error:
            text_columns = [
                column for column in self.columns if types.is_string_dtype(data[column].dtype)
            ]
            hint = ""
            if text_columns:
                hint = f"Column {text_columns[0]!r} holds text; pd.to_numeric converts it."
            message = (
                f"{self.name} cannot be evaluated on {source}: {type(error).__name__}: {error}"
            )
            raise self.failure(message, hint) from error
        raise self.failure(
            f"{self.name} has shape {shape}, but {source} has {len(data):,} rows. Each term must "
            "give one value per row; put outside variables in the frame."
        )

    def failure(self, message: str, hint: str = "") -> FormulaError:
        """Return an error that underlines this factor in the formula.

        If the factor looks like R or Stata syntax, advice on translating it replaces the `hint`.
        """
        # The user's own names are masked, so that a frame called `c` or a function called `lag` is
        # not mistaken for Stata or R syntax.
        users_names = set(self.columns)
        for name, value in self.namespace.items():
            if is_users_code(value) or hasattr(value, "shape"):
                users_names.add(name)
        masked = re.sub(
            r"\w+(?=[.(])", lambda word: "_" if word[0] in users_names else word[0], self.name
        )
        advice = our_spelling(masked) or hint
        return FormulaError(f"{message}\n{self.place}\n{advice}".strip())


def _clean_value(value: Any) -> Value:
    """Convert a factor's value to a cleaned column, a float matrix or a `MarkedCategorical`."""
    if isinstance(value, MarkedCategorical):
        return replace(value, data=clean(value.data))
    if np.ndim(value) == 2:
        return np.asarray(value, dtype=float)
    series = clean(value)
    return as_floats(series) if has_integer_gaps(series) else series
