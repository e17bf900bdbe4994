"""Dealing labeled rows into folds.

An assignment gives each row the number of the fold that holds it out, or -1 if it only ever trains.
"""

from __future__ import annotations

import numpy as np

from .._core.blocks import Array
from .._messages import counted
from ..exceptions import DataError, OptionError


def random_folds(n: int, folds: int, units: Array | None, rng: np.random.Generator) -> Array:
    """Deal rows, or whole clusters numbered by `units`, into folds of equal count."""
    count, noun = (n, "labeled row") if units is None else (int(units.max()) + 1, "cluster")
    if count < folds:
        raise DataError(
            f"{counted(count, noun)} cannot fill {folds} folds. Use folds={count} or fewer, "
            f"or more {noun}s."
        )
    assignment = rng.permutation(count) % folds
    return assignment if units is None else assignment[units]


def check_folds(assignment: Array, units: Array | None) -> None:
    """Refuse the user's folds if they cannot keep outcomes from their own predictions."""
    if assignment.max() < 1:
        raise OptionError("folds puts every row in one fold. At least 2 folds are needed.")
    if units is not None:
        divided = len(np.unique(units[fold_of_units(assignment, units)[units] != assignment]))
        if divided:
            raise OptionError(
                f"folds divides {counted(divided, 'cluster')} among folds, so outcomes would leak "
                "into their own cluster's predictions. Keep clusters whole (GroupKFold), or give "
                "folds as a count."
            )


def fold_of_units(assignment: Array, units: Array) -> Array:
    """The fold of each cluster."""
    folds = np.empty(units.max() + 1, dtype=int)
    folds[units] = assignment
    return folds
