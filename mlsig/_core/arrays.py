"""Small operations on arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_PIECE_NUMBERS = 100_000


def times(rows: Array, matrix: Array) -> Array:
    """`rows @ matrix` in column order, in which scaling by row is several times faster."""
    return (matrix.T @ rows.T).T


def scale_rows(values: Array, factors: Array | None) -> Array:
    """Multiply each row by its factor."""
    return values if factors is None else (values.T * factors).T


def root_of(weights: Array | None) -> Array | None:
    """Square roots of weights that may be absent."""
    return None if weights is None else np.sqrt(weights)


def piece_rows(columns: int) -> int:
    """As many rows as stay in the processor's cache."""
    return max(1024, _PIECE_NUMBERS // max(columns, 1))


def scramble(values: Array, seed: int = 0) -> Array:
    """A one-to-one map of uint64 that looks random: the output function of SplitMix64."""
    z = values.astype(np.uint64)
    z *= np.uint64(0x9E3779B97F4A7C15)
    z += np.uint64(seed)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z ^= z >> np.uint64(shift)
        z *= np.uint64(factor)
    z ^= z >> np.uint64(31)
    return z


def uniform(positions: Array, seed: int) -> Array:
    """A number in [0, 1) per position, the same however the rows are cut into blocks."""
    return (scramble(positions, seed) >> np.uint64(11)) * 2.0**-53
