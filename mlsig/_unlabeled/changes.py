"""Noticing that a Dask frame, which is computed anew for each pass, came back different."""

from __future__ import annotations

import zlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array, uniform
from .._core.blocks import RowBlock
from ..exceptions import DataError

_ROUNDING = 1e-6  # a column that is summed in another order differs, even in single precision


def checksum(block: RowBlock, frame: pd.DataFrame | None) -> int | None:
    """Of all that predictions depend on, in the order of the rows. None if there is no telling."""
    arrays = [block.exog, block.features, *block.named.values(), *block.ids.keys.values()]
    if frame is not None:
        try:
            arrays.append(pd.util.hash_pandas_object(frame, index=False).to_numpy())
        except (TypeError, ValueError):  # cells such as lists
            return None
    value = len(block)
    for array in arrays:
        value = zlib.crc32(array.ravel(order="K").data, value)
    return value


class Contents(NamedTuple):
    """Sums that do not depend on the order of the rows, or on their partitions."""

    rows: int = 0
    usable: int = 0
    products: Array | None = None  # of every two columns

    @classmethod
    def of(cls, block: RowBlock, given: int) -> Contents:
        """Read a block, whose first `given` predictions are columns of the table."""

        def products(piece: RowBlock) -> Array:
            ids = [uniform(keys, 0) for keys in piece.ids.keys.values()]
            parts: list[Any] = [np.ones(len(piece)), piece.weights, *ids, piece.exog.T]
            parts += [*piece.named.values(), piece.features.T, piece.predictions.T[:given]]
            columns = np.vstack([part for part in parts if part is not None])
            return columns @ columns.T

        with np.errstate(all="ignore"):  # huge values get an error of their own
            return cls(0, len(block), block.total(products))

    def refuse_change(self, earlier: Contents) -> None:
        """Refuse a pass that read other rows than an earlier one."""
        if self.rows != earlier.rows:
            change = f"{earlier.rows:,} rows, then {self.rows:,}"
        elif self.usable != earlier.usable:
            change = f"{earlier.usable:,} usable rows, then {self.usable:,}"
        elif _differ(self.products, earlier.products):
            change = "other values in as many rows"
        else:
            return
        raise DataError(
            f"unlabeled changed between two passes over it ({change}). Dask computes it for each "
            "pass, so an unseeded random step or a source that is being written gives other rows. "
            "Pass unlabeled.persist(), or write it to Parquet first."
        )


def _differ(left: Array | None, right: Array | None) -> bool:
    if left is None or right is None:
        return False
    with np.errstate(all="ignore"):
        size = np.sqrt(np.diag(left))
        return bool((np.abs(left - right) > _ROUNDING * np.outer(size, size)).any())
