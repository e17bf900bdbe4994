"""Evaluating one factor of a formula, such as `np.log(wage)` or `C(region)`."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Hashable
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
from .placement import Indexed, Placed, label_order, place
from .references import is_users_code, resolved
from .transforms import Transform
from .values import Marked, Value, is_numeric, mark, same_values, spelled, take, unmarked

# Economists call variables C, I and Q, so a call of these always means the formula's own.
_RESERVED: dict[str, Any] = {
    "_C": mark,
    "_I": lambda value: value,
    "_operate": integers.operate,
    "_call": integers.call,
}
_READS_LABELS = re.compile(r"groupby\([^)]*level|\.index\b")  # so positions are no substitute


@dataclass
class Expression:
    """A factor's code with every name resolved once, so that it can be run on any rows."""

    name: str  # as patsy spells it
    code: str  # with columns called _col0, _col1, ... and transforms _fit0, _fit1, ...
    columns: list[Hashable] = field(default_factory=list)
    namespace: dict[str, Any] = field(default_factory=dict)
    transforms: list[Transform] = field(default_factory=list)
    kinds: list[Any] = field(default_factory=list)  # of the columns in the labeled rows
    place: str = ""  # the formula with this factor underlined
    probe: Any = None  # made-up inputs and their result, if it calls the user's own code
    fills: list[Hashable] = field(default_factory=list)  # columns filled in from other rows

    @property
    def is_plain(self) -> bool:
        """Whether this is a column as it stands."""
        return self.code in ("_col0", "_C(_col0)")

    def part(self, node: ast.AST, data: Columns) -> Value | None:
        """The value of a node of `code`, if it has one per row."""
        try:
            return replace(self, code=ast.unparse(node)).evaluate(data, "data")
        except MLSigError:
            return None

    def evaluate(
        self, data: Columns, source: str, learn: bool = False, notes: list[Note] | None = None
    ) -> Value:
        """Return a cleaned column, a matrix of numbers, or marked categories.

        With `learn`, these are the labeled rows: they fix the columns' kinds, and the state of
        transforms. Warnings go into `notes`.
        """
        data = data.only(self.columns)
        if learn:
            self.kinds = [kind_of(data[column]) for column in self.columns]
        if self.is_plain:
            values, kind = data[self.columns[0]], self.kinds[0]
            values = conform(values, kind) if isinstance(kind, str) and kind == "bool" else values
            return _shaped(values if self.code == "_col0" else Marked(values))
        pairs = zip(self.columns, self.kinds, strict=True)
        data = replace(data, values={c: conform(data[c], kind) for c, kind in pairs})
        value, warning = self._in_either_type(data, source, learn)
        self._refuse_new_categories(value, data, source)
        if warning is not None and notes is not None:
            notes.append(Note(f"{self.name} {warning}", DataWarning))
        return value

    def _in_either_type(self, data: Columns, source: str, learn: bool) -> Placed:
        """Read integers with gaps as floats, which NumPy takes, unless the term can tell."""
        floats = {c: as_floats(v) for c, v in data.values.items() if has_integer_gaps(v)}
        rough = replace(data, values=data.values | floats)
        if not floats:
            return self._placed(data, source, learn)
        try:
            exact = self._placed(data, source, learn)
        except FormulaError:
            return self._placed(rough, source, learn)
        try:
            loose = self._placed(rough, source, learn)
        except FormulaError:
            return exact
        complete = np.flatnonzero(data.gaps() == 0)
        if is_numeric(exact[0]):
            alike = same_values(take(exact[0], complete), take(loose[0], complete))
        else:
            left, right = (unmarked(take(v, complete[:1000])) for v, _ in (exact, loose))
            alike = spelled(left) == spelled(right)
        return loose if alike else exact

    def _refuse_new_categories(self, value: Value, data: Columns, source: str) -> None:
        """A term that reads the order of categories has no value for a new one."""
        for column, kind in zip(self.columns, self.kinds, strict=True):
            if new := new_categories(data[column], kind):
                first = data[column].cat.reorder_categories([*new, *kind.categories])
                other = replace(data, values=data.values | {column: first})
                if not same_values(value, self._in_either_type(other, source, False)[0]):
                    refuse_rows(
                        data[column].isin(new).to_numpy(),
                        f"{self.name} reads the order of the categories of {column}, and {source} "
                        "has others,",
                        f"Its categories are {listing(map(repr, kind.categories))}. Merge the "
                        "others into these, or declare them in data too.",
                        new,
                    )

    def _placed(self, data: Columns, source: str, learn: bool) -> Placed:
        """The value in row order. Transforms return pandas objects, or failing that arrays."""
        try:
            return self._matched(partial(self._run, source, False), data, source, learn)
        except FormulaError:
            if self.transforms:
                with suppress(FormulaError):  # as in bs(x, df=4)[:, 1:]
                    return self._matched(partial(self._run, source, True), data, source, learn)
            raise

    def _matched(
        self, run: Callable[[bool, Columns], Indexed], data: Columns, source: str, learn: bool
    ) -> Placed:
        def attempt(learn: bool, rows: Columns) -> Indexed | None:
            with suppress(FormulaError):
                return run(learn, rows)
            return None

        def plain(rows: Columns) -> Indexed | None:
            return None if own is None and _READS_LABELS.search(self.code) else attempt(learn, rows)

        own = None
        try:
            own = run(learn, data)
        except FormulaError as caught:
            error = caught
        else:
            if own.labels is None or own.labels.equals(data.index):
                return own.value, None
            error = FormulaError(
                f"{self.name} has other row labels than {source}, and its values cannot be matched "
                "to the rows. Put it in the frame, or write .to_numpy() if it is in the same "
                f"order.\n{self.place}"
            )
        outside = [resolved(name, held) for name, held in self.namespace.items()]
        found = place(data, own, plain, partial(attempt, False), outside)
        if found is None:
            raise error
        return found

    def _run(self, source: str, arrays: bool, learn: bool, data: Columns) -> Indexed:
        outside = {name: resolved(name, held) for name, held in self.namespace.items()}
        names, order = _RESERVED | outside, partial(label_order, data, list(outside.values()))
        for i, column in enumerate(self.columns):
            # A copy, because the user's function may change its argument in place.
            values = names[f"_col{i}"] = data[column].copy()
            values.index, values.name = data.index, column
        for i, transform in enumerate(self.transforms):
            names[f"_fit{i}"] = transform.bind(self.name, source, data, order, learn, arrays)
        try:
            with np.errstate(all="ignore"):  # NaN and infinity get messages of our own
                value = eval(self.code, names)
            if type(value).__name__ == "_CategoricalBox":  # patsy.C
                value = Marked(value.data, value.contrast, value.levels)
            inner = unmarked(value)
            shape = np.shape(inner)
            if shape[:1] == (len(data),) and len(shape) <= 2 - isinstance(value, Marked):
                indexed = isinstance(inner, pd.Series | pd.DataFrame)
                return Indexed(_shaped(value), inner.index if indexed else None)
        except MLSigError:
            raise
        except Exception as error:
            text = [c for c in self.columns if types.is_string_dtype(data[c].dtype)]
            hint = f"Column {text[0]!r} holds text; pd.to_numeric converts it." if text else ""
            message = (
                f"{self.name} cannot be evaluated on {source}: {type(error).__name__}: {error}"
            )
            raise self.failure(message, hint) from error
        raise self.failure(
            f"{self.name} has shape {shape}, but {source} has {len(data):,} rows. Each term must "
            "give one value per row; put outside variables in the frame."
        )

    def failure(self, message: str, hint: str = "") -> FormulaError:
        """An error that points at this factor. A habit from elsewhere outranks the `hint`."""
        # The user's own frame `c` or function `lag` is not Stata's or R's.
        own = {n for n, v in self.namespace.items() if is_users_code(v) or hasattr(v, "shape")}
        hidden = {*own, *self.columns}
        text = re.sub(r"\w+(?=[.(])", lambda word: "_" if word[0] in hidden else word[0], self.name)
        return FormulaError(f"{message}\n{self.place}\n{our_spelling(text) or hint}".strip())


def _shaped(value: Any) -> Value:
    if isinstance(value, Marked):
        return replace(value, data=clean(value.data))
    if np.ndim(value) == 2:
        return np.asarray(value, dtype=float)
    series = clean(value)
    return as_floats(series) if has_integer_gaps(series) else series
