"""Small operations on arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_PIECE_NUMBERS = 100_000


def times(rows: Array, matrix: Array) -> Array:
    """Return `rows @ matrix` in column-major order, where scaling rows is several times faster."""
    return (matrix.T @ rows.T).T


def scale_rows(values: Array, factors: Array | None) -> Array:
    """Multiply each row of a vector or matrix by its factor. None stands for factors of 1."""
    return values if factors is None else (values.T * factors).T


def root_of(weights: Array | None) -> Array | None:
    """Return the square roots of the weights, or None if there are no weights."""
    return None if weights is None else np.sqrt(weights)


def piece_rows(columns: int) -> int:
    """Return how many rows with this many columns fit in the processor's cache."""
    return max(1024, _PIECE_NUMBERS // max(columns, 1))


def scramble(values: Array, seed: int = 0) -> Array:
    """Hash integers one-to-one to uint64 that look random, with SplitMix64's output function."""
    hashed = values.astype(np.uint64)
    hashed *= np.uint64(0x9E3779B97F4A7C15)
    hashed += np.uint64(seed)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        hashed ^= hashed >> np.uint64(shift)
        hashed *= np.uint64(factor)
    hashed ^= hashed >> np.uint64(31)
    return hashed


def uniform(positions: Array, seed: int) -> Array:
    """Return a pseudo-random number in [0, 1) for each position.

    It depends only on the position and the seed, and so not on how the rows are cut into blocks.
    """
    return (scramble(positions, seed) >> np.uint64(11)) * 2.0**-53
