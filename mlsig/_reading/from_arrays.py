"""Reading an outcome vector and a design matrix into a `Sample`.

The chosen rows are those that `subset` selects, and the masks that sort rows are over them.
"""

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
from .._formula.advice import SHARES
from .._formula.features import MedianImputer
from .._messages import NEW_DATA, counted
from .._models.within.reading import missing_ids, with_effects
from .._sample.arguments import Arguments
from .._sample.missing_pattern import MissingPattern
from .._sample.sample import Sample
from .._sample.selection import Selection
from .._unlabeled.reader import SOURCE, Covariates, Unlabeled
from ..exceptions import DataError, OptionError
from .result import Reading, check_labeling, choose_design


@dataclass(frozen=True)
class _ChosenRows:
    """The outcome and the regressors as floats, in the rows that `subset` chooses."""

    endog: Array  # (rows,)
    exog: Array  # (rows, d)
    endog_name: str
    exog_table: Any  # all rows of the regressors, with any column names that the user gave
    row_map: RowMap


def read_arrays(endog: Any, exog: Any, arguments: Arguments) -> Reading:
    """Return the checked rows, and the study's design, for an outcome and a design matrix.

    One mask selects the labeled rows of the outcome, the regressors and every per-row argument, so
    that they stay aligned.
    """
    # 1. Convert the arrays, and find their missing values.
    chosen = _read_chosen_rows(endog, exog, arguments)
    gaps = {"endog": np.isnan(chosen.endog), "exog": any_by_row(np.isnan, chosen.exog)}
    effect_specs: dict[Any, Any] = _effect_columns(arguments.absorb)
    gaps |= missing_ids(chosen.row_map, effect_specs)
    predictions = _split_columns(arguments.predictions, "predictions")
    endog_name, missing_pattern = chosen.endog_name, None
    if arguments.uses_incomplete:
        names = _column_names(chosen.exog_table, select(chosen.exog, ~gaps["exog"]))
        if endog_name in names:
            endog_name += " (outcome)"
        columns = dict(zip([*names, endog_name], [*chosen.exog.T, chosen.endog], strict=True))
        missing_pattern = _find_missing_pattern(columns, gaps)

    # 2. Sort the rows into labeled, unlabeled and dropped ones, and check the labeled ones.
    regressor_unobserved = np.zeros_like(gaps["exog"]) if effect_specs else gaps["exog"]
    selection = Selection.make(
        chosen.row_map,
        gaps,
        gaps["endog"],
        arguments,
        predictions,
        missing_pattern,
        regressor_unobserved,
        bool(effect_specs),
    )
    mask = selection.mask
    labeled_endog = chosen.endog[mask]
    labeled_exog = np.array(select(chosen.exog, mask), order="F")
    refuse_infinite(labeled_endog, "endog", "data")
    refuse_infinite(labeled_exog, "exog", "data")
    if missing_pattern is None:
        names = _column_names(chosen.exog_table, labeled_exog)

    # 3. If the unlabeled rows lack some regressors, set apart the columns that every row has.
    always_observed, observed_names, imputed = chosen.exog, names, None
    if missing_pattern is not None and missing_pattern.includes_any(names):
        factors = Factors.of_columns(names, endog_name, [str(c) for c in missing_pattern.learned])
        always_observed, imputed = _split_by_missingness(factors, columns, mask)
        observed_names = factors.always_observed

    # 4. Read the features, and attach the unlabeled rows and the fixed effects.
    features, unlabeled_features = _read_features(arguments.features, selection.row_map)
    imputer = MedianImputer.learn(features, list(unlabeled_features))
    covariates = _ArrayCovariates(imputer, [*observed_names, *unlabeled_features])
    unlabeled = _unlabeled_rows(selection, always_observed, unlabeled_features, covariates)
    observed_exog = labeled_exog if imputed is None else imputed.always_observed
    sample = Sample(
        endog=labeled_endog,
        exog=labeled_exog,
        features=imputer(features),
        endog_name=endog_name,
        names=names,
        feature_names=imputer.names,
        selection=selection,
        notes=selection.notes,
        raw=partial(covariates.frame, observed_exog, features),
        unlabeled=unlabeled,
        variable_labels=variable_labels(exog, endog),
        missing_pattern=None if imputed is None else missing_pattern,
        always_observed=None if imputed is None else imputed.for_sample(),
    )
    sample = with_effects(sample, {name: [name] for name in effect_specs}, effect_specs)
    if arguments.expects_unlabeled:
        labels = {endog_name: labeled_endog}
        if arguments.uses_incomplete:
            labels |= dict(zip(names, labeled_exog.T, strict=True))
        sample = check_labeling(sample, {name: pd.Series(v) for name, v in labels.items()}, {})
    return Reading(sample, choose_design(None, imputed))


def _read_chosen_rows(endog: Any, exog: Any, arguments: Arguments) -> _ChosenRows:
    """Check the arrays' shapes, align the outcome with the regressors, and apply `subset`."""
    if isinstance(endog, str):
        raise OptionError("For a formula, call from_formula(formula, data) on the model's class.")
    if isinstance(arguments.predictions, Mapping):
        raise OptionError(
            "An array model has no variables for predictions to map. Use from_formula, which "
            "rebuilds the design from the stand-ins."
        )
    endog_table, exog_table = _as_table(endog, "endog"), _as_table(exog, "exog")
    if endog_table.shape[1] != 1 or len(endog_table) != len(exog_table) or not exog_table.size:
        shares = f" {SHARES}" if endog_table.shape == (len(exog_table), 2) else ""
        raise DataError(
            f"endog has shape {endog_table.shape} and exog {exog_table.shape}. They need the same "
            f"rows, one column in endog and at least one in exog.{shares}"
        )

    # The user's row labels come before default ones, and those of exog before those of endog.
    pairs = (exog, exog_table), (endog, endog_table)
    candidates = [table for given, table in pairs if _has_index(given, table)]
    candidates += [exog_table, endog_table]
    index = next((table.index for table in candidates if isinstance(table, pd.DataFrame)), None)
    chosen = choose_rows(arguments.subset, len(exog_table), index)
    row_map = RowMap(len(exog_table), index, None, chosen, np.arange(len(chosen)))

    endog_name = str(endog_table.columns[0]) if _has_names(endog_table) else "y"
    outcome = as_numbers(row_map.on_labeled(_column(endog, endog_table, 0), "endog"), "endog")
    regressors = as_matrix(exog_table, "exog")
    if arguments.subset is not None:
        regressors = regressors[chosen]
    if arguments.unlabeled is not None and not arguments.uses_missing:
        table = _match_columns(_as_table(arguments.unlabeled, SOURCE), exog_table, SOURCE)
        row_map = replace(row_map, table=table)
    return _ChosenRows(outcome, regressors, endog_name, exog_table, row_map)


def _find_missing_pattern(columns: dict[str, Array], gaps: dict[str, Array]) -> MissingPattern:
    """Find which `columns` the unlabeled rows lack. Each column counts as a factor of its own."""
    absent: dict[Any, Array] = {name: np.isnan(values) for name, values in columns.items()}
    effect_gaps = {name: rows for name, rows in gaps.items() if name not in ("endog", "exog")}
    return MissingPattern.find(
        gaps=absent | effect_gaps,
        factor_columns={name: [name] for name in columns},
        absent=absent,
        mapped={},
        candidates=columns,
    )


def _split_by_missingness(
    factors: Factors, columns: dict[str, Array], mask: Array
) -> tuple[Array, ImputedDesign]:
    """Separate the columns that every row has from those that the unlabeled rows lack.

    Return the always observed columns in all chosen rows, and an `ImputedDesign` with both sets of
    columns in the labeled rows, which `mask` marks.
    """
    always_observed = factors.code({c: columns[c] for c in factors.always_observed}, len(mask))
    true_values = factors.code({c: columns[c] for c in factors.unknown}, len(mask))
    return always_observed, ImputedDesign(factors, always_observed[mask], true_values[mask])


def _read_features(spec: Any, row_map: RowMap) -> tuple[Array, dict[str, Any]]:
    """Return the labeled rows' (n, m) features, and the unlabeled rows' values by name.

    Missing values are not yet filled. Each name has the value None if no row is unlabeled.
    """
    labeled: dict[str, Any] = {}
    unlabeled: dict[str, Any] = {}
    for name, column in _split_columns(spec, "features").items():
        labeled[name], unlabeled[name] = row_map.on_all_rows(column, "features")
    return _feature_matrix(labeled, len(row_map.labeled), "data"), unlabeled


def _unlabeled_rows(
    selection: Selection,
    always_observed: Array,
    features: dict[str, Any],
    covariates: _ArrayCovariates,
) -> Unlabeled | None:
    """Return the unlabeled rows, from a separate table or else from among the chosen rows."""
    row_map = selection.row_map
    table = row_map.table
    if row_map.unlabeled_rows is not None and len(row_map.unlabeled_rows):
        table = always_observed[row_map.unlabeled_rows]
    if table is None or not len(table):
        return None
    return selection.unlabeled(_UnlabeledArrays(table, features), covariates, [])


def _as_table(values: Any, name: str) -> Any:
    """Return a DataFrame or a two-dimensional array, not yet converted to floats."""
    if is_dask(values):
        text = f"{name} is a Dask collection. Call .compute() on it."
        if name == SOURCE:
            text += " A Dask frame of unlabeled rows also works through from_formula."
        raise OptionError(text)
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
    """Return whether `table`, which was converted from `given`, has the user's row labels.

    Polars and Arrow tables have none, so their rows are matched by position.
    """
    if isinstance(given, pd.Series | pd.DataFrame):
        return True
    return isinstance(table, pd.DataFrame) and not table.index.equals(pd.RangeIndex(len(table)))


def _column(given: Any, table: Any, j: int) -> Any:
    """Return column j of `table`, with an index only if `given` had the user's row labels."""
    column = getattr(table, "iloc", table)[:, j]
    return column if _has_index(given, table) else getattr(column, "array", column)


def _effect_columns(spec: Any) -> dict[str, Any]:
    """Return the `absorb` argument as one per-row argument for each fixed effect.

    A list holds one column for each effect. So, unlike for features, only a tuple can be a pair of
    labeled and unlabeled values.
    """
    if isinstance(spec, list) and spec and all(hasattr(column, "shape") for column in spec):
        if any(len(column.shape) != 1 for column in spec):
            raise OptionError("Give absorb for (labeled, unlabeled) rows as a tuple, not a list.")
        return {f"absorb {j}": column for j, column in enumerate(spec, 1)}
    return _split_columns(spec, "absorb")


def as_matrix(table: Any, name: str) -> Array:
    """Return a table as a matrix of floats. An array that already is one is not copied."""
    if isinstance(table, np.ndarray) and table.dtype.kind in "biuf":
        return table.astype(float, copy=False)
    columns = pd.DataFrame(table).items()
    return np.array([as_numbers(values, f"Column {c!r} of {name}") for c, values in columns]).T


def _has_names(table: Any) -> bool:
    """Return whether a table has column names other than the default 0, 1, 2, and so on."""
    return isinstance(table, pd.DataFrame) and list(table.columns) != list(range(table.shape[1]))


def _match_columns(table: Any, like: Any, name: str) -> Any:
    """Return `table` with the columns of `like`, by name if both have names or else by position."""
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
    """Return the rows to predict as a design matrix, and their index if they have one."""
    if np.ndim(exog) == 1 and len(names) > 1:  # a single row
        exog = exog.to_frame().T if isinstance(exog, pd.Series) else np.asarray(exog)[None]
    like = pd.DataFrame(columns=names if by_name else range(len(names)))
    table = _match_columns(_as_table(exog, "exog"), like, "The new data")
    return as_matrix(table, NEW_DATA), getattr(table, "index", None)


def _column_names(table: Any, exog: Array) -> list[str]:
    """Return the table's column names, or else those that statsmodels would give.

    Those are x1, x2, and so on, with "const" for the first constant column of `exog`, which holds
    the rows that are used.
    """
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


def _split_columns(spec: Any, name: str) -> dict[str, Any]:
    """Split a matrix, or a (labeled, unlabeled) pair, into one per-row argument for each column."""
    if spec is None:
        return {}
    if isinstance(spec, str) or (isinstance(spec, list) and spec and isinstance(spec[0], str)):
        raise OptionError(f"An array model has no named columns. Give {name} as an array.")
    is_pair = isinstance(spec, tuple | list) and len(spec) == 2 and np.ndim(spec[0]) > 0
    given, given_unlabeled = spec if is_pair else (spec, None)
    table = _as_table(given, name)
    width = table.shape[1]
    labels = [name] if width == 1 else [f"{name} {j + 1}" for j in range(width)]
    if _has_names(table) and table.columns.is_unique:
        labels = [str(column) for column in table.columns]
    if given_unlabeled is None:
        return {label: _column(given, table, j) for j, label in enumerate(labels)}

    unlabeled = _as_table(given_unlabeled, name)
    if _has_names(table) and _has_names(unlabeled) and table.columns.isin(unlabeled.columns).all():
        unlabeled = unlabeled[table.columns]
    if unlabeled.shape[1] != width:
        raise DataError(
            f"{name} has {counted(width, 'column')} for the labeled rows and "
            f"{unlabeled.shape[1]} for the unlabeled. Give both the same."
        )
    return {
        label: (_column(given, table, j), _column(given_unlabeled, unlabeled, j))
        for j, label in enumerate(labels)
    }


def _feature_matrix(columns: dict[str, Any], size: int, source: str) -> Array:
    """Return the features as a (size, m) matrix of floats, and refuse infinite values."""
    matrix = np.empty((len(columns), size))
    for j, (name, values) in enumerate(columns.items()):
        matrix[j] = as_numbers(values, f"The feature {name!r}")
        refuse_infinite(matrix[j], f"The feature {name!r}", source)
    return matrix.T


@dataclass(frozen=True)
class _UnlabeledArrays:
    """The regressors and features of the unlabeled rows, which are sliced into chunks together."""

    exog: Any
    features: dict[str, Any]

    def __len__(self) -> int:
        return len(self.exog)

    def __getitem__(self, rows: slice) -> _UnlabeledArrays:
        features = {name: values.iloc[rows] for name, values in self.features.items()}
        return _UnlabeledArrays(getattr(self.exog, "iloc", self.exog)[rows], features)


@dataclass(frozen=True)
class _ArrayCovariates:
    """Converts the regressors and the features of a chunk of unlabeled rows to floats."""

    imputer: MedianImputer
    names: list[str]  # of the always observed columns, and then of the features

    def __call__(self, chunk: _UnlabeledArrays, rows: Array) -> Covariates:
        """Return the covariates of the rows in the mask `rows` that have every regressor."""
        exog = as_matrix(chunk.exog, SOURCE)
        flat = exog.ravel(order="K")
        with np.errstate(all="ignore"):
            finite = np.isfinite(flat @ flat)  # one fast pass that rules out NaN and infinity
        if not finite:
            rows = rows & ~any_by_row(np.isnan, exog)
            refuse_infinite(exog[rows], "exog", SOURCE)
        exog = select(exog, rows)
        columns = {name: select(values, rows) for name, values in chunk.features.items()}
        features = _feature_matrix(columns, len(exog), SOURCE)
        return Covariates(rows, exog, self.imputer(features), partial(self.frame, exog, features))

    def frame(self, exog: Array, features: Array) -> pd.DataFrame:
        """Return the columns as a frame, for learners that select them by name."""
        return pd.DataFrame(np.column_stack([exog, features]), columns=self.names)
