"""Opening a sample's unlabeled rows as a pool, which can be summed over."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.blocks import Pool, RowBlock
from .._core.groups import Scores
from .._data.frames import is_dask
from .._learning.training import Predictor
from .._unlabeled.scan import LocalPool, Scanner
from .sample import Sample

# A comparison with the labeled rows reads this many unlabeled ones, or this many per labeled row if
# that is more. Further rows would cost time and add no power.
_ENOUGH_ROWS = 20_000
_ENOUGH_PER_LABELED = 2


def open_pool(
    sample: Sample,
    predictor: Predictor | None = None,
    intercept: int | None = None,
    by_name: bool = False,
    progress: bool | str = False,
    keeps_raw: bool = False,
) -> Pool | None:
    """Return the unlabeled rows, or None if there are none.

    Parameters
    ----------
    predictor : Predictor, optional
        Adds the learners' predictions to each block.
    intercept : int, optional
        The column of `RowBlock.exog` that learners do not see.
    by_name : bool
        Whether some learner reads the raw variables.
    keeps_raw : bool
        Whether blocks keep their raw variables.
    """
    unlabeled = sample.unlabeled
    if unlabeled is None:
        return None
    width = sample.exog.shape[1] + len(sample.named) + sample.features.shape[1]
    scanner = Scanner(unlabeled.reader, predictor, intercept, by_name, width, keeps_raw)
    if not is_dask(unlabeled.table):
        return LocalPool(unlabeled.table, scanner, progress)
    from .._unlabeled.dask_ import DaskPool

    return DaskPool(unlabeled.table, unlabeled.columns, scanner)


def share_to_read(labeled: int, pool_size: int) -> float:
    """Return the share of a pool that is enough to compare it with the labeled rows."""
    return min(1, max(_ENOUGH_ROWS, _ENOUGH_PER_LABELED * labeled) / pool_size)


def distinct_keys(sample: Sample, role: str) -> Array:
    """Return the sorted, distinct keys of an id over the labeled and the unlabeled rows.

    This takes a separate pass over the unlabeled rows, before any learner is trained.
    """
    labeled_keys = sample.ids.groups(role).keys
    pool = open_pool(sample)
    unlabeled: Any = None if pool is None else pool.total(_CollectKeys(role))
    return labeled_keys if unlabeled is None else np.union1d(labeled_keys, unlabeled.keys)


@dataclass(frozen=True)
class _CollectKeys:
    """Collects a block's keys, as scores without columns, which `add` joins by key."""

    role: str

    def __call__(self, block: RowBlock) -> Scores:
        return block.ids.groups(self.role).sum(np.empty((len(block), 0)))
