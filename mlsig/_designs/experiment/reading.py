"""The arms and blocks of an experiment, and each row's design in every arm."""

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
from ...exceptions import DataError, FormulaError, OptionError

MOST_ARMS = 20
_COPIES = "the rows as they would be in another arm"


@dataclass(frozen=True)
class Partition:
    """Rows by the values of some columns, numbered by first appearance."""

    name: str
    groups: Groups
    labels: list[str]

    @classmethod
    def of(cls, columns: Mapping[str, pd.Series], argument: str) -> Partition:
        """Each combination of values is a group."""
        codes = np.zeros(1, dtype=np.int64)
        for name, values in columns.items():
            own, levels = factorize(values)
            refuse_rows(
                own < 0,
                f"{argument} is missing" + f" in column {name!r}," * (name != argument),
                "Drop those rows, or fill it in.",
            )
            codes = pd.factorize(codes * len(levels) + own)[0]
        groups = Groups.of(codes)
        rows = groups.per_group(np.arange(len(codes)))
        shown = zip(*(map(_shown, v.iloc[rows]) for v in columns.values()), strict=True)
        return cls(":".join(columns), groups, list(map(":".join, shown)))

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def codes(self) -> Array:
        """Each row's group."""
        return self.groups.codes


def _shown(value: Any) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Experiment:
    """What was assigned at random, and within what."""

    columns: list[Hashable]
    arms: Partition
    blocks: Partition | None
    exog_by_arm: Array  # (arms, n, d): the design with every row moved to each arm
    absorbs_blocks: bool = False  # whether the model's one absorbed effect is the blocks

    @property
    def depends_on_arm(self) -> Array:
        """A mask of the design's columns that depend on the arm."""
        return (self.exog_by_arm != self.exog_by_arm[0]).any(axis=(0, 1))

    def reduced(self, dependence: Dependence) -> Experiment:
        """Without the collinear columns, which must be so in every arm."""
        parts = [dependence.reduce(copy) for copy in self.exog_by_arm]
        if any(broken.any() for _, broken in parts):
            raise DataError(
                f"{listing(dependence.dropped_names)} cannot be told from the other columns under "
                f"this assignment of {self.arms.name}, but could under another. Some group is in "
                f"one arm only, or a regressor was computed from {self.arms.name}. Drop that term, "
                "or merge the group with another."
            )
        return replace(self, exog_by_arm=np.array([kept for kept, _ in parts]))

    def in_arm(self, frame: pd.DataFrame, arm: int) -> pd.DataFrame:
        """The raw variables, with every row moved to one arm."""
        rows, moved = np.full(len(frame), np.argmax(self.arms.codes == arm)), frame.copy()
        for column in (column for column in self.columns if column in frame):
            moved[column] = frame[column].iloc[rows].set_axis(frame.index)
        return moved


def randomized_columns(
    spec: Any, frame: Table, regressors: Mapping[str, Expression], features: Mapping[str, Any]
) -> list[Hashable]:
    """Check the `randomized` argument."""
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
    if both := [c for c in columns_of(features.values()) if c in columns]:
        raise OptionError(
            f"{listing(map(repr, both))} is randomized and among the features, which must be fixed "
            "before assignment. Remove it there; the learners see the arm anyway."
        )
    return columns


def _are_names(spec: Any) -> bool:
    listed = isinstance(spec, list | tuple | pd.Index) and len(spec) > 0
    return listed and all(isinstance(name, str) for name in spec)


def read_experiment(
    columns: list[Hashable],
    blocks: Any,
    effects: Mapping[str, list[Hashable]],
    row_map: RowMap,
    design: DesignSpec,
    values: Mapping[str, Value],
    data: Columns,
    mask: Array,
) -> Experiment:
    """From the factors' `values` on `data`, of which `mask` marks the rows that are used."""
    arms = _partition(columns, row_map, "randomized")
    _check_arms(arms)
    absorbed = None
    if len(effects) == 1:
        absorbed = _partition(next(iter(effects.values())), row_map, "absorb")
    strata = absorbed if blocks is None else _partition(blocks, row_map, "blocks")
    same = absorbed is not None and strata is not None and (absorbed.codes == strata.codes).all()
    if strata is not None and (same or not effects):
        _check_blocks(strata, arms)

    moved = {n: e for n, e in design.expressions.items() if set(e.columns) & set(columns)}
    if contextual := [name for name in moved if name in design.contextual]:
        raise FormulaError(
            f"{listing(contextual)} reads {arms.name} together with other rows, so it has no value "
            f"for {_COPIES}. Use center(), or keep {arms.name} as a factor of its own."
        )
    exog_by_arm = []
    for row in np.flatnonzero(mask)[arms.groups.per_group(np.arange(mask.sum()))]:
        own = data.only(c for c in columns if c in data.values).take(np.full(len(data), row))
        other = replace(data, values=data.values | own.values)
        again = {name: expression.evaluate(other, _COPIES) for name, expression in moved.items()}
        for name, value in again.items():
            refuse_rows(
                missing_in(value) & mask,
                f"{name} is undefined for {_COPIES},",
                "Every term needs a value in every arm.",
            )
        exog_by_arm.append(design.matrix({**values, **again}, mask, _COPIES))
    return Experiment(columns, arms, strata, np.array(exog_by_arm), bool(same))


def _partition(spec: Any, row_map: RowMap, argument: str) -> Partition:
    specs = list(spec) if _are_names(spec) or argument == "absorb" else [spec]
    columns = {}
    for one in specs:
        name = one if isinstance(one, str) else getattr(one, "name", None)
        columns[name if isinstance(name, str) else argument] = row_map.on_labeled(one, argument)
    return Partition.of(columns, argument)


def _check_arms(arms: Partition) -> None:
    if not 2 <= len(arms) <= MOST_ARMS:
        remedy = "Check subset." if len(arms) < 2 else "Group its values, or leave randomized out."
        raise DataError(
            f"{arms.name} has {counted(len(arms), 'value')} in the rows that are used, and an "
            f"experiment needs 2 to {MOST_ARMS} arms. {remedy}"
        )


def _check_blocks(blocks: Partition, arms: Partition) -> None:
    present = np.zeros((len(blocks), len(arms)), dtype=bool)
    present[blocks.codes, arms.codes] = True
    if len(short := np.flatnonzero(~present.all(axis=1))):
        cases = (
            f"{blocks.labels[b]} has no row in arm {listing(np.array(arms.labels)[~present[b]])}"
            for b in short[:3]
        )
        what = "only one arm" if (present[short].sum(axis=1) == 1).all() else "an arm missing"
        raise DataError(
            f"{counted(len(short), 'block')} of {blocks.name} "
            f"{'has' if len(short) == 1 else 'have'} {what} among the rows that are used, so "
            f"the arms cannot be compared there: block {'; block '.join(cases)}. Merge each such "
            "block with a similar one, or drop its rows."
        )


def attrition_notes(frame: Table, columns: list[Hashable], rows: Array, lost: Array) -> list[Note]:
    """Say how many of each arm's `rows`, which are positions, are in the mask `lost`."""
    if not lost.any():
        return []
    arms = list(Columns.of(frame, columns).take(rows).values.values())
    shares = pd.Series(lost).groupby(arms, observed=True, sort=False).mean()
    labels = (":".join(map(_shown, k if isinstance(k, tuple) else [k])) for k in shares.index)
    found = sorted(f"{label}: {share:.1%}" for label, share in zip(labels, shares, strict=True))
    text = (
        f"Dropped {counted(int(lost.sum()), 'row')} without an outcome (by arm, "
        f"{listing(found, 8)}). The estimates assume that the arm did not decide who dropped out."
    )
    return [Note(text)]
