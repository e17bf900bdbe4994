"""From an outcome vector and a design matrix to a `Sample`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._data.alignment import RowMap, choose_rows
from .._data.dtypes import as_numbers, to_pandas
from .._data.frames import as_frame, is_dask, select, variable_labels
from .._data.problems import any_by_row, refuse_infinite
from .._designs.stand_ins.factors import Factors, ImputedDesign
from .._formula.features import MedianImputer
from .._messages import counted
from .._models.within.reading import missing_ids, with_effects
from .._sample.arguments import Arguments
from .._sample.missing_pattern import MissingPattern
from .._sample.sample import Sample
from .._sample.selection import Selection
from .._unlabeled.reader import SOURCE, Covariates
from ..exceptions import DataError, OptionError
from .result import Reading, choose_design


def read_arrays(endog: Any, exog: Any, arguments: Arguments) -> Reading:
    """Check the arrays, with one row mask for everything."""
    if isinstance(endog, str):
        raise OptionError("For a formula, call from_formula(formula, data) on the model's class.")
    if isinstance(arguments.predictions, Mapping):
        raise OptionError(
            "An array model has no variables for predictions to map. Use from_formula, which "
            "rebuilds the design from the stand-ins."
        )
    given = exog, endog
    endog, exog = _table(endog, "endog"), _table(exog, "exog")
    if endog.shape[1] != 1 or len(endog) != len(exog) or not exog.size:
        raise DataError(
            f"endog has shape {endog.shape} and exog {exog.shape}. They need the same rows, one "
            "column in endog and at least one in exog."
        )
    frames = [t for t, own in zip((exog, endog), given, strict=True) if _has_index(own, t)]
    index = next((t.index for t in (*frames, exog, endog) if isinstance(t, pd.DataFrame)), None)
    chosen = choose_rows(arguments.subset, len(exog), index)
    everything = RowMap(len(exog), index, None, chosen, np.arange(len(chosen)))
    name = str(endog.columns[0]) if _has_names(endog) else "y"
    y = as_numbers(everything.on_labeled(_column(given[1], endog, 0), "endog"), "endog")
    X = as_matrix(exog, "exog")
    X = X if arguments.subset is None else X[chosen]

    table = None
    if arguments.unlabeled is not None and not arguments.uses_missing:
        table = matching(_table(arguments.unlabeled, SOURCE), exog, SOURCE)
    everything = replace(everything, table=table)
    gaps = {"endog": np.isnan(y), "exog": any_by_row(np.isnan, X)}
    specs: dict[Any, Any] = _effect_columns(arguments.absorb)
    gaps |= missing_ids(everything, specs)
    predictions = _columns(arguments.predictions, "predictions")
    missing_pattern = None
    if arguments.uses_incomplete:
        names = _names(exog, select(X, ~gaps["exog"]))
        name += " (outcome)" * (name in names)
        columns = dict(zip([*names, name], [*X.T, y], strict=True))
        absent: dict[Any, Array] = {c: np.isnan(values) for c, values in columns.items()}
        effects = {c: rows for c, rows in gaps.items() if c not in ("endog", "exog")}
        missing_pattern = MissingPattern.find(
            absent | effects, {c: [c] for c in columns}, absent, {}, columns
        )
    sparse = gaps["exog"] & (not specs)
    selection = Selection.make(
        everything, gaps, gaps["endog"], arguments, predictions, missing_pattern, sparse
    )
    row_map, mask, always_observed = selection.row_map, selection.mask, X
    y, X = y[mask], np.array(select(X, mask), order="F")
    refuse_infinite(y, "endog", "data")
    refuse_infinite(X, "exog", "data")
    names = _names(exog, X) if missing_pattern is None else names
    shared_names, imputed = names, None
    if missing_pattern is not None and missing_pattern.touches(names):
        factors = Factors.of_columns(names, name, [str(c) for c in missing_pattern.learned])
        always_observed, truth = (
            factors.code({c: columns[c] for c in part}, len(mask))
            for part in (factors.always_observed, factors.unknown)
        )
        shared_names, imputed = (
            factors.always_observed,
            ImputedDesign(factors, always_observed[mask], truth[mask]),
        )
    if row_map.unlabeled_rows is not None and len(row_map.unlabeled_rows):
        table = always_observed[row_map.unlabeled_rows]

    extra = {
        n: row_map.on_all_rows(s, "features")
        for n, s in _columns(arguments.features, "features").items()
    }
    features = _stacked({n: own for n, (own, _) in extra.items()}, len(y), "data")
    read = _ArrayCovariates(MedianImputer.learn(features, list(extra)), [*shared_names, *extra])
    unlabeled = None
    if table is not None and len(table):
        both = _Arrays(table, {n: other for n, (_, other) in extra.items()})
        unlabeled = selection.unlabeled(both, read, [])
    sample = Sample(
        endog=y,
        exog=X,
        features=read.imputer(features),
        endog_name=name,
        names=names,
        feature_names=read.imputer.names,
        selection=selection,
        notes=selection.notes,
        raw=partial(read.frame, X if imputed is None else imputed.always_observed, features),
        unlabeled=unlabeled,
        variable_labels=variable_labels(*given),
        missing_pattern=None if imputed is None else missing_pattern,
        always_observed=None if imputed is None else imputed.for_sample(),
    )
    sample = with_effects(sample, {name: [name] for name in specs}, specs)
    return Reading(sample, choose_design(None, imputed))


def _table(values: Any, name: str) -> Any:
    """A DataFrame or a two-dimensional array, not yet converted to floats."""
    if is_dask(values):
        raise OptionError(f"{name} is a Dask collection. Those work through from_formula.")
    if hasattr(values, "to_pandas"):
        values = as_frame(values, name) if hasattr(values, "schema") else to_pandas(values)
    if isinstance(values, np.ndarray) and values.dtype.names:
        return pd.DataFrame(values)
    if isinstance(values, pd.Series | pd.DataFrame):
        return pd.DataFrame(values)
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    array = values.toarray() if hasattr(values, "toarray") else np.asarray(values)
    if array.ndim not in (1, 2):
        raise DataError(f"{name} must have one or two dimensions; got shape {array.shape}.")
    return array if array.ndim == 2 else array[:, None]


def _has_index(given: Any, table: Any) -> bool:
    """Whether its row labels are the user's. Polars and Arrow have none, and go by position."""
    if isinstance(given, pd.Series | pd.DataFrame):
        return True
    return isinstance(table, pd.DataFrame) and not table.index.equals(pd.RangeIndex(len(table)))


def _column(given: Any, table: Any, j: int) -> Any:
    column = getattr(table, "iloc", table)[:, j]
    return column if _has_index(given, table) else getattr(column, "array", column)


def _effect_columns(spec: Any) -> dict[str, Any]:
    """Unlike features, a list holds a column for each effect. Only a tuple is a pair."""
    if isinstance(spec, list) and spec and all(hasattr(part, "shape") for part in spec):
        if any(len(part.shape) != 1 for part in spec):
            raise OptionError("Give absorb for (labeled, unlabeled) rows as a tuple, not a list.")
        return {f"absorb {j}": part for j, part in enumerate(spec, 1)}
    return _columns(spec, "absorb")


def as_matrix(table: Any, name: str) -> Array:
    """Floats, without a copy if they are already."""
    if isinstance(table, np.ndarray) and table.dtype.kind in "biuf":
        return table.astype(float, copy=False)
    columns = pd.DataFrame(table).items()
    return np.array([as_numbers(values, f"Column {c!r} of {name}") for c, values in columns]).T


def _has_names(table: Any) -> bool:
    return isinstance(table, pd.DataFrame) and list(table.columns) != list(range(table.shape[1]))


def matching(table: Any, like: Any, name: str) -> Any:
    """A table with the columns of `like`: by name if both have names, else by position."""
    if _has_names(table) and _has_names(like):
        labels = {str(column): column for column in table.columns}
        if absent := [str(c) for c in like.columns if str(c) not in labels]:
            raise DataError(
                f"{name} lacks the columns {absent} of exog. It needs all, a constant too."
            )
        table = table[[labels[str(column)] for column in like.columns]]
    if table.shape[1] != like.shape[1] and len(table):
        raise DataError(
            f"{name} has {counted(table.shape[1], 'column')} and exog {like.shape[1]}. It needs "
            "the same ones, a constant too."
        )
    return table


def read_new_rows(exog: Any, names: list[str], by_name: bool) -> tuple[Array, pd.Index | None]:
    """Rows to predict, as a design matrix, and their index if they have one."""
    if np.ndim(exog) == 1 and len(names) > 1:  # a single row
        exog = exog.to_frame().T if isinstance(exog, pd.Series) else np.asarray(exog)[None]
    like = pd.DataFrame(columns=names if by_name else range(len(names)))
    table = matching(_table(exog, "exog"), like, "The new data")
    return as_matrix(table, "the new data"), getattr(table, "index", None)


def _names(table: Any, exog: Array) -> list[str]:
    """The table's, or statsmodels' for the rows that are used: x1, x2, ... around a constant."""
    if _has_names(table):
        names = [str(column) for column in table.columns]
        if len(set(names)) < len(names):
            raise DataError("exog has more than one column of the same name. Rename the copies.")
        return names
    names = [f"x{j}" for j in range(1, exog.shape[1] + 1)]
    constant = np.flatnonzero((exog == exog[:1]).all(axis=0))
    if len(constant):
        names.insert(constant[0], "const")
    return names[: exog.shape[1]]


def _columns(spec: Any, name: str) -> dict[str, Any]:
    """A matrix, or a pair of them, as a per-row argument for each column."""
    if spec is None:
        return {}
    if isinstance(spec, str) or (isinstance(spec, list) and spec and isinstance(spec[0], str)):
        raise OptionError(f"An array model has no named columns. Give {name} as an array.")
    paired = isinstance(spec, tuple | list) and len(spec) == 2 and np.ndim(spec[0]) > 0
    first = _table(spec[0] if paired else spec, name)
    second = None
    if paired and spec[1] is not None:
        second = _table(spec[1], name)
        if _has_names(first) and _has_names(second) and first.columns.isin(second.columns).all():
            second = second[first.columns]
        if second.shape[1] != first.shape[1]:
            raise DataError(
                f"{name} has {counted(first.shape[1], 'column')} for the labeled rows and "
                f"{second.shape[1]} for the unlabeled. Give both the same."
            )
    width = first.shape[1]
    labels = [name] if width == 1 else [f"{name} {j + 1}" for j in range(width)]
    if _has_names(first) and first.columns.is_unique:
        labels = [str(column) for column in first.columns]

    return {
        label: _column(spec[0] if paired else spec, first, j)
        if second is None
        else (_column(spec[0], first, j), _column(spec[1], second, j))
        for j, label in enumerate(labels)
    }


def _stacked(columns: dict[str, Any], size: int, source: str) -> Array:
    matrix = np.empty((len(columns), size))
    for j, (name, values) in enumerate(columns.items()):
        matrix[j] = as_numbers(values, f"The feature {name!r}")
        refuse_infinite(matrix[j], f"The feature {name!r}", source)
    return matrix.T


@dataclass(frozen=True)
class _Arrays:
    """The unlabeled design and features, which slice together."""

    exog: Any
    features: dict[str, Any]

    def __len__(self) -> int:
        return len(self.exog)

    def __getitem__(self, rows: slice) -> _Arrays:
        features = {name: values.iloc[rows] for name, values in self.features.items()}
        return _Arrays(getattr(self.exog, "iloc", self.exog)[rows], features)


@dataclass(frozen=True)
class _ArrayCovariates:
    imputer: MedianImputer
    names: list[str]

    def __call__(self, chunk: _Arrays, rows: Array) -> Covariates:
        exog = as_matrix(chunk.exog, SOURCE)
        flat = exog.ravel(order="K")
        with np.errstate(all="ignore"):
            finite = np.isfinite(flat @ flat)  # one fast pass that rules out NaN and infinity
        if not finite:
            rows = rows & ~any_by_row(np.isnan, exog)
            refuse_infinite(exog[rows], "exog", SOURCE)
        exog = select(exog, rows)
        columns = {name: select(values, rows) for name, values in chunk.features.items()}
        features = _stacked(columns, len(exog), SOURCE)
        return Covariates(rows, exog, self.imputer(features), partial(self.frame, exog, features))

    def frame(self, exog: Array, features: Array) -> pd.DataFrame:
        return pd.DataFrame(np.column_stack([exog, features]), columns=self.names)
