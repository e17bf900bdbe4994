"""Dealing labeled rows into folds.

A deal gives each row the number of the fold that holds it out, or -1 if it only ever trains.
"""

from __future__ import annotations

import numpy as np

from .._core.blocks import Array
from .._messages import counted
from ..exceptions import DataError, OptionError


def random_deal(n: int, folds: int, units: Array | None, rng: np.random.Generator) -> Array:
    """Deal rows, or whole clusters numbered by `units`, into folds of equal count."""
    count, noun = (n, "labeled row") if units is None else (int(units.max()) + 1, "cluster")
    if count < folds:
        raise DataError(
            f"{counted(count, noun)} cannot fill {folds} folds. Use folds={count} or fewer, "
            f"or more {noun}s."
        )
    deal = rng.permutation(count) % folds
    return deal if units is None else deal[units]


def check_deal(deal: Array, units: Array | None) -> None:
    """Refuse the user's folds if they cannot keep outcomes from their own predictions."""
    if deal.max() < 1:
        raise OptionError("folds puts every row in one fold. At least 2 folds are needed.")
    if units is not None:
        divided = len(np.unique(units[fold_of_units(deal, units)[units] != deal]))
        if divided:
            raise OptionError(
                f"folds divides {counted(divided, 'cluster')} among folds, so outcomes would leak "
                "into their own cluster's predictions. Keep clusters whole (GroupKFold), or give "
                "folds as a count."
            )


def fold_of_units(deal: Array, units: Array) -> Array:
    """The fold of each cluster."""
    folds = np.empty(units.max() + 1, dtype=int)
    folds[units] = deal
    return folds
