"""Reading an experiment: its arms, its blocks, and each row's regressors in every arm.

This runs when the model is built. The rest of the experiment depends on the covariance, and is
worked out for each fit in `trial.py`.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.dependence import Dependence
from ..._core.groups import Groups
from ..._data.alignment import RowMap
from ..._data.dtypes import factorize
from ..._data.frames import Columns, Table, require_columns
from ..._data.problems import refuse_rows
from ..._formula.design import DesignSpec, columns_of
from ..._formula.expressions import Expression
from ..._formula.values import Value, missing_in
from ..._messages import Note, counted, listing
from ..._sample.selection import Selection
from ...exceptions import DataError, DataWarning, FormulaError, OptionError

MOST_ARMS = 20
_COPIES = "the rows as they would be in another arm"


@dataclass(frozen=True)
class Partition:
    """A grouping of the rows, such as into arms or blocks, numbered by first appearance."""

    name: str  # the names of the columns that define it, joined by ":"
    groups: Groups
    labels: list[str]  # each group's values, as messages show them

    @classmethod
    def of(cls, columns: Mapping[str, pd.Series], argument: str) -> Partition:
        """Make a group of each combination of values. Errors name the keyword `argument`."""
        codes = np.zeros(1, dtype=np.int64)
        for name, values in columns.items():
            column_codes, levels = factorize(values)
            problem = f"{argument} is missing"
            if name != argument:
                problem += f" in column {name!r},"
            refuse_rows(column_codes < 0, problem, "Drop those rows, or fill it in.")
            codes = pd.factorize(codes * len(levels) + column_codes)[0]
        groups = Groups.of(codes)
        example_rows = groups.per_group(np.arange(len(codes)))
        by_column = [map(_label, values.iloc[example_rows]) for values in columns.values()]
        labels = [":".join(group_values) for group_values in zip(*by_column, strict=True)]
        return cls(":".join(columns), groups, labels)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def codes(self) -> Array:
        """The number of each row's group."""
        return self.groups.codes


def _label(value: Any) -> str:
    """Return a value as messages show it, with no ".0" after a whole number."""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Experiment:
    """The arms that were assigned at random, and the blocks within which that was done."""

    columns: list[Hashable]  # the data columns that `randomized` names
    arms: Partition
    blocks: Partition | None
    exog_by_arm: Array  # (arms, n, d): the design matrix with every row moved to each arm
    absorbs_blocks: bool = False  # whether the model's one absorbed effect is the blocks
    blocks_left_out: int = 0  # the number of further blocks, which lacked an arm
    # The features' columns, such as raw text, that only a learner that selects by name can read.
    raw_only_columns: frozenset[Hashable] = frozenset()

    @property
    def depends_on_arm(self) -> Array:
        """A mask of the regressors that change when a row is moved to another arm."""
        return (self.exog_by_arm != self.exog_by_arm[0]).any(axis=(0, 1))

    def reduced(self, dependence: Dependence) -> Experiment:
        """Drop the collinear columns, and refuse them unless they are collinear in every arm."""
        reduced_by_arm = [dependence.reduce(exog) for exog in self.exog_by_arm]
        if any(breaks_dependence.any() for _, breaks_dependence in reduced_by_arm):
            raise DataError(
                f"{listing(dependence.dropped_names)} cannot be told from the other columns under "
                f"this assignment of {self.arms.name}, but could under another. Some group is in "
                f"one arm only, or a regressor was computed from {self.arms.name}. Drop that term, "
                "or merge the group with another."
            )
        return replace(self, exog_by_arm=np.array([kept for kept, _ in reduced_by_arm]))

    def in_arm(self, frame: pd.DataFrame, arm: int) -> pd.DataFrame:
        """Return a copy of the raw variables, with every row moved to one arm."""
        example_row = np.argmax(self.arms.codes == arm)
        repeated = np.full(len(frame), example_row)
        moved = frame.copy()
        for column in self.columns:
            if column in frame:
                moved[column] = frame[column].iloc[repeated].set_axis(frame.index)
        return moved


def randomized_columns(
    spec: Any, frame: Table, regressors: Mapping[str, Expression], features: Mapping[str, Any]
) -> list[Hashable]:
    """Check the `randomized` argument, and return the columns that it names."""
    if spec is None:
        return []
    columns = list(dict.fromkeys(spec)) if _are_names(spec) else [spec]
    if not _are_names(columns):
        raise OptionError(
            "randomized must name the column that was assigned at random, as in "
            f"randomized='treat', or list several; got {type(spec).__name__}."
        )
    require_columns(frame, columns, "data", "randomized must name its columns.")
    if not set(columns) & set(columns_of(regressors.values())):
        raise OptionError(
            f"randomized names {listing(map(repr, columns))}, which the formula does not use. "
            "Write the formula in terms of that column, or name the columns that it does use."
        )
    if among_features := [c for c in columns_of(features.values()) if c in columns]:
        raise OptionError(
            f"{listing(map(repr, among_features))} is randomized and among the features, which "
            "must be fixed before assignment. Remove it there; the learners see the arm anyway."
        )
    return columns


def _are_names(spec: Any) -> bool:
    """Return whether an argument is a non-empty list of column names."""
    is_list = isinstance(spec, list | tuple | pd.Index) and len(spec) > 0
    return is_list and all(isinstance(name, str) for name in spec)


def read_experiment(
    columns: list[Hashable],
    blocks: Any,
    effects: Mapping[str, list[Hashable]],
    row_map: RowMap,
    design_spec: DesignSpec,
    values: Mapping[str, Value],
    data: Columns,
    used: Array,
    blocks_left_out: int,
) -> Experiment:
    """Read the arms and blocks, and build the design matrix in every arm.

    The rows must be those that `without_incomplete_blocks` has checked.

    Parameters
    ----------
    columns : list
        The names of the randomized columns.
    blocks : object
        The user's `blocks` argument. If it is None, a single absorbed effect serves as the blocks.
    effects : mapping
        The columns of each absorbed effect.
    values : mapping
        The value of each factor of the formula, on all rows of `data`.
    used : ndarray of bool
        A mask of the rows of `data` that the model uses.
    """
    arms = _read_partition(columns, row_map, "randomized")
    strata, absorbs_blocks = _read_blocks(blocks, effects, row_map)
    exog_by_arm = _exog_in_each_arm(columns, arms, design_spec, values, data, used)
    return Experiment(columns, arms, strata, exog_by_arm, absorbs_blocks, blocks_left_out)


def _read_blocks(
    blocks: Any, effects: Mapping[str, list[Hashable]], row_map: RowMap
) -> tuple[Partition | None, bool]:
    """Return any blocks, and whether they are the model's one absorbed effect."""
    absorbed = None
    if len(effects) == 1:
        absorbed = _read_partition(next(iter(effects.values())), row_map, "absorb")
    strata = absorbed if blocks is None else _read_partition(blocks, row_map, "blocks")
    if absorbed is None or strata is None:
        return strata, False
    return strata, bool((absorbed.codes == strata.codes).all())


def without_incomplete_blocks(
    selection: Selection,
    columns: list[Hashable],
    blocks: Any,
    effects: Mapping[str, list[Hashable]],
) -> tuple[Selection, int]:
    """Drop the blocks in which some arm has no row, with a warning, and return their number too.

    This comes before anything is learned from the rows, so the model is that of a table without
    those blocks. The other parameters are those of `read_experiment`.
    """
    row_map = selection.row_map
    arms = _read_partition(columns, row_map, "randomized")
    _check_arms(arms)
    strata, absorbs_blocks = _read_blocks(blocks, effects, row_map)
    if strata is None or (effects and not absorbs_blocks):  # other effects are refused later
        return selection, 0
    present = np.zeros((len(strata), len(arms)), dtype=bool)
    present[strata.codes, arms.codes] = True
    is_complete = present.sum(axis=1) == len(arms)
    if is_complete.all():
        return selection, 0

    incomplete = np.flatnonzero(~is_complete)
    examples = "; ".join(
        f"block {strata.labels[b]} has no row in arm {listing(np.array(arms.labels)[~present[b]])}"
        for b in incomplete[:3]
    )
    if not is_complete.any():
        raise DataError(
            f"No block of {strata.name} has every arm of {arms.name} among the rows that are used: "
            f"{examples}. If those groups were assigned whole, cluster by them, and neither absorb "
            "them nor give them as blocks. Otherwise, merge blocks, or fit fewer arms at a time."
        )
    kept = is_complete[strata.codes]
    n_dropped = int((~kept).sum())
    text = (
        f"Left out {len(incomplete):,} of the {len(strata):,} blocks of {strata.name} "
        f"({counted(n_dropped, 'row')}), in which not all arms can be compared: {examples}. The "
        "estimates describe the other blocks. To keep those rows, merge each such block with a "
        "similar one."
    )
    remaining = replace(
        selection,
        row_map=replace(row_map, labeled=row_map.labeled[kept]),
        weights=None if selection.weights is None else selection.weights[kept],
        label_prob=None if selection.label_prob is None else selection.label_prob[kept],
        given=selection.given[kept],
        dropped=selection.dropped + n_dropped,
        notes=[*selection.notes, Note(text, DataWarning)],
    )
    return remaining, len(incomplete)


def _exog_in_each_arm(
    columns: list[Hashable],
    arms: Partition,
    design_spec: DesignSpec,
    values: Mapping[str, Value],
    data: Columns,
    used: Array,
) -> Array:
    """Return the (arms, n, d) design matrices that the used rows would have in each arm.

    Every row gets the randomized `columns` of one example row of the arm. Only the factors that
    read those columns are evaluated again.
    """
    arm_factors = {
        name: expression
        for name, expression in design_spec.expressions.items()
        if set(expression.columns) & set(columns)
    }
    if contextual := [name for name in arm_factors if name in design_spec.contextual]:
        raise FormulaError(
            f"{listing(contextual)} reads {arms.name} together with other rows, so it has no value "
            f"for {_COPIES}. Use center(), or keep {arms.name} as a factor of its own."
        )
    example_rows = np.flatnonzero(used)[arms.groups.per_group(np.arange(used.sum()))]
    exog_by_arm = []
    for row in example_rows:
        randomized = data.only(c for c in columns if c in data.values)
        repeated = randomized.take(np.full(len(data), row))
        data_in_arm = replace(data, values=data.values | repeated.values)
        values_in_arm = {
            name: expression.evaluate(data_in_arm, _COPIES)
            for name, expression in arm_factors.items()
        }
        for name, value in values_in_arm.items():
            refuse_rows(
                missing_in(value) & used,
                f"{name} is undefined for {_COPIES},",
                "Every term needs a value in every arm.",
            )
        exog_by_arm.append(design_spec.matrix({**values, **values_in_arm}, used, _COPIES))
    return np.array(exog_by_arm)


def _read_partition(spec: Any, row_map: RowMap, argument: str) -> Partition:
    """Group the used rows by an argument that names columns, or that gives a value for each row."""
    column_specs = list(spec) if _are_names(spec) or argument == "absorb" else [spec]
    columns = {}
    for column_spec in column_specs:
        name = column_spec if isinstance(column_spec, str) else getattr(column_spec, "name", None)
        if not isinstance(name, str):
            name = argument
        columns[name] = row_map.on_labeled(column_spec, argument)
    return Partition.of(columns, argument)


def _check_arms(arms: Partition) -> None:
    """Refuse too few arms, or too many."""
    if not 2 <= len(arms) <= MOST_ARMS:
        remedy = "Check that the data, and any subset, have complete rows in another arm."
        if len(arms) > MOST_ARMS:
            remedy = (
                "Merge its values into fewer, or leave out randomized, blocks and features, and "
                "put any controls in the formula."
            )
        raise DataError(
            f"{arms.name} has {counted(len(arms), 'value')} in the rows that are used, and an "
            f"experiment needs 2 to {MOST_ARMS} arms. {remedy}"
        )


def attrition_notes(frame: Table, columns: list[Hashable], rows: Array, lost: Array) -> list[Note]:
    """Report the share of each arm that was dropped for lack of an outcome.

    `rows` are positions in `frame`, and `lost` is a mask of those among them that were dropped.
    """
    if not lost.any():
        return []
    assigned = Columns.of(frame, columns).take(rows)
    lost = lost & (assigned.gaps() == 0)  # a row without an arm never entered the experiment
    if not lost.any():
        return []
    arms = list(assigned.values.values())
    shares = pd.Series(lost).groupby(arms, observed=True, sort=False).mean()
    by_arm = []
    for key, share in zip(shares.index, shares, strict=True):
        arm_values = key if isinstance(key, tuple) else [key]
        by_arm.append(f"{':'.join(map(_label, arm_values))}: {share:.1%}")
    text = (
        f"Dropped {counted(int(lost.sum()), 'row')} without an outcome (by arm, "
        f"{listing(sorted(by_arm), 8)}). The estimates assume that the arm did not decide who "
        "dropped out."
    )
    return [Note(text)]
