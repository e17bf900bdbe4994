"""The rows below a table's estimates: statistics of the fits, and rows that the user adds."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._messages import check_choice, counted
from ..exceptions import OptionError
from . import cells
from .cells import CHI2, R2, Cell, Latex, Number, P
from .column import Column
from .grid import Row
from .names import Names
from .shown_terms import as_list

_PLAIN_CLUSTER_TYPES = ("cluster", "two-way cluster")


def _count(value: int | None) -> Cell:
    return "" if value is None else cells.count(value)


def _decimal(value: float, decimals: int = 3) -> Cell:
    return "" if np.isnan(value) else cells.statistic(value, decimals)


def _clusters(column: Column) -> Cell:
    return cells.join(map(cells.count, column.clusters), " and ")


def _pvalue(value: float) -> Cell:
    return "" if np.isnan(value) else Number(cells.short_pvalue(value))


def _covariance_label(column: Column) -> str:
    """Return the covariance as `Table.as_frame` gives it, such as "HC3 + tail guard, sample"."""
    label = column.covariance + column.covariance_adjustments
    return f"{label}, sample" if column.targets_sample else label


class _Statistic(NamedTuple):
    """A statistic that the footer can show."""

    label: Cell  # in the printed table
    frame_label: str  # in `Table.as_frame`
    cell: Callable[[Column], Cell]  # returns an empty cell for a fit that lacks the statistic


# The keys are the names that the `stats` argument takes.
_STATISTICS = {
    "nobs": _Statistic("Observations", "Labeled N", lambda c: _count(c.nobs)),
    "nobs_unlabeled": _Statistic("Unlabeled rows", "Unlabeled N", lambda c: _count(c.unlabeled)),
    "clusters": _Statistic("Clusters", "Clusters", _clusters),
    "learner": _Statistic("Learner", "Learner", lambda c: c.learner),
    "cov_type": _Statistic("Standard errors", "Covariance", _covariance_label),
    "rsquared": _Statistic(R2, "R-squared", lambda c: _decimal(c.rsquared)),
    "chi2": _Statistic(("Wald ", CHI2), "Wald chi2", lambda c: _decimal(c.wald[0], 1)),
    "chi2_pvalue": _Statistic(("Wald ", P), "Wald p", lambda c: _pvalue(c.wald[1])),
    "rsquared_adj": _Statistic(
        ("Adjusted ", R2), "Adjusted R-squared", lambda c: _decimal(c.rsquared_adj)
    ),
    "rsquared_within": _Statistic(
        ("Within ", R2), "Within R-squared", lambda c: _decimal(c.rsquared_within)
    ),
    "prsquared": _Statistic(("Pseudo ", R2), "Pseudo R-squared", lambda c: _decimal(c.prsquared)),
}


def check_stats(stats: Any) -> list[str] | None:
    """Check the `stats` argument, and return it as a list. None stands for the default."""
    if stats is None:
        return None
    chosen = as_list(stats)
    for name in chosen:
        check_choice("Each of stats", name, tuple(_STATISTICS))
    return chosen


def statistic_rows(columns: Sequence[Column], stats: list[str] | None, names: Names) -> list[Row]:
    """Return the printed rows of the chosen statistics, or of those that a referee expects."""

    def rows_of(stat: str) -> list[Row]:
        if stat == "cov_type":
            return _covariance_rows(columns, names)
        label, _, cell = _STATISTICS[stat]
        if stat == "learner" and stats is None:
            # By default, a learner is named only where it affects the standard errors.
            return [
                [label, *(cell(column) if column.learner_matters else "" for column in columns)]
            ]
        if stat in ("rsquared", "prsquared") and stats is None:
            return [[label, *("" if column.is_mean else cell(column) for column in columns)]]
        return [[label, *map(cell, columns)]]

    if stats is not None:
        return [row for stat in stats for row in rows_of(stat)]
    defaults = ["nobs"]
    if any(column.unlabeled for column in columns):
        defaults.append("nobs_unlabeled")
    defaults += ["rsquared", "rsquared_within", "prsquared", "learner", "cov_type", "clusters"]
    return _without_empty([row for stat in defaults for row in rows_of(stat)])


def frame_rows(columns: Sequence[Column], stats: list[str] | None) -> list[Row]:
    """Return the rows of statistics for `Table.as_frame`, by default all that any fit has.

    Programs read these rows, so their labels never change.
    """

    def row_of(stat: str) -> Row:
        statistic = _STATISTICS[stat]
        return [statistic.frame_label, *map(statistic.cell, columns)]

    if stats is not None:
        return [row_of(stat) for stat in stats]
    return _without_empty([row_of(stat) for stat in _STATISTICS])


def _without_empty(rows: list[Row]) -> list[Row]:
    return [row for row in rows if any(row[1:])]


def describe_covariance(column: Column, names: Names) -> Cell:
    """Return the type of a fit's standard errors in words, such as "clustered by firm"."""
    cluster_variables = _cluster_variables(column, names)
    return (_covariance_type(column), (" by ", cluster_variables) if cluster_variables else "")


def _covariance_rows(columns: Sequence[Column], names: Names) -> list[Row]:
    """Return the rows "Standard errors" and "Clustered by", each only if it adds something."""
    types = [_covariance_type(column) for column in columns]
    cluster_variables = [_cluster_variables(column, names) for column in columns]
    types_are_implied = all(cluster_variables) and all(map(_is_plainly_clustered, columns))
    rows: list[Row] = []
    if not types_are_implied:
        rows.append(["Standard errors", *types])
    if any(cluster_variables):
        rows.append(["Clustered by", *cluster_variables])
    return rows


def _covariance_type(column: Column) -> str:
    """Return the covariance in words for the table's readers, such as "robust (HC1)" for HC1."""
    words = _covariance_name_in_words(column.covariance) + column.covariance_adjustments
    return f"{words}, sample target" if column.targets_sample else words


def _covariance_name_in_words(name: str) -> str:
    """Spell out the name of a covariance type from any package. An unknown name stays as it is."""
    if name == "split":
        return "sample split"
    if name in _PLAIN_CLUSTER_TYPES:
        return name.replace("cluster", "clustered")
    if name.startswith("cluster-"):  # statsmodels' variants, such as "cluster-crv3"
        return name.replace("cluster", "clustered", 1)
    if re.fullmatch(r"HC\d", name):
        return f"robust ({name})"
    if re.fullmatch(r"CR\d", name):
        return f"clustered ({name})"
    return name


def _is_plainly_clustered(column: Column) -> bool:
    """Return whether naming the cluster variables says all there is to say of the covariance."""
    is_modified = column.covariance_adjustments or column.targets_sample
    return column.covariance in _PLAIN_CLUSTER_TYPES and not is_modified


def _cluster_variables(column: Column, names: Names) -> Cell:
    """Return the names of the cluster variables, or an empty cell unless all are known."""
    if not all(column.clustered_by):
        return ""
    return cells.join((names(str(name)) for name in column.clustered_by), " and ")


def added_rows(add_rows: Any, n_columns: int, digits: int) -> list[Row]:
    """Check the `add_rows` argument, and return its rows with their values formatted."""
    if not isinstance(add_rows, Mapping | None):
        raise OptionError(
            "add_rows must be a dict such as {'Sample': ['All', 'Men']}; got "
            f"{type(add_rows).__name__}."
        )
    rows: list[Row] = []
    for label, entry in (add_rows or {}).items():
        if isinstance(entry, Mapping | set):
            raise OptionError(f"add_rows[{label!r}] must be a list, in the order of the columns.")
        is_sequence = isinstance(entry, Iterable) and not isinstance(entry, str)
        values = list(entry) if is_sequence else [entry] * n_columns
        if len(values) != n_columns:
            raise OptionError(
                f"add_rows[{label!r}] has {counted(len(values), 'value')} for "
                f"{counted(n_columns, 'column')}. Give one each, OLS twins included, or one for "
                "all."
            )
        # 1980 may be a year, so only a row with a larger integer gets thousands separators.
        separators = any(isinstance(value, Integral) and abs(int(value)) > 9999 for value in values)
        formatted = (_format_added(value, digits, separators) for value in values)
        rows.append([cells.given(label), *formatted])
    return rows


def _format_added(value: Any, digits: int, separators: bool) -> Cell:
    """Format one value of `add_rows` according to its type."""
    if isinstance(value, str | Latex):
        return value
    if isinstance(value, bool | np.bool_):
        return cells.yes_or_no(bool(value))
    if pd.isna(value) is True:  # for an array, pd.isna returns an array
        return ""
    if isinstance(value, Integral):
        return cells.count(int(value)) if separators else Number(str(value), aligned=False)
    if isinstance(value, Real):
        text = cells.rounded(float(value), digits)
        rounds_to_zero = value != 0 and float(text) == 0
        return Number(f"{value:.2g}" if rounds_to_zero else text)
    return str(value)
