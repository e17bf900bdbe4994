"""Noticing that a Dask frame, which is computed anew for each pass, came back different."""

from __future__ import annotations

import zlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array, uniform
from .._core.blocks import RowBlock
from ..exceptions import DataError

# The relative tolerance for sums. It allows for a column that is summed in another order, even if
# that is done in single precision.
_ROUNDING = 1e-6


def checksum(block: RowBlock, frame: pd.DataFrame | None) -> int | None:
    """Return a checksum of everything that a block's predictions depend on.

    It changes with the order of the rows. Return None if the values in `frame` cannot be hashed.
    """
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
    """A summary of what a pass read, which does not depend on the rows' order or partitions."""

    rows: int = 0  # before any are dropped
    usable: int = 0
    products: Array | None = None  # the sum of products of every two columns

    @classmethod
    def of(cls, block: RowBlock, n_given: int) -> Contents:
        """Summarise a block, whose first `n_given` predictions are columns of the table."""

        def products(piece: RowBlock) -> Array:
            ids = [uniform(keys, 0) for keys in piece.ids.keys.values()]
            arrays: list[Any] = [np.ones(len(piece)), piece.weights, *ids, piece.exog.T]
            arrays += [*piece.named.values(), piece.features.T, piece.predictions.T[:n_given]]
            columns = np.vstack([array for array in arrays if array is not None])
            return columns @ columns.T

        with np.errstate(all="ignore"):  # values that overflow are refused elsewhere
            return cls(rows=0, usable=len(block), products=block.total(products))

    def refuse_change(self, earlier: Contents) -> None:
        """Raise a DataError if this pass read different rows from an earlier pass."""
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
    """Return whether two matrices of cross products differ by more than rounding error."""
    if left is None or right is None:
        return False
    with np.errstate(all="ignore"):
        norms = np.sqrt(np.diag(left))
        return bool((np.abs(left - right) > _ROUNDING * np.outer(norms, norms)).any())
