"""Dealing labeled rows into folds.

A deal gives each row the number of the fold that holds it out, or -1 if it only ever trains.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from .._core.rows import Array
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


def splitter_deals(
    splitter: Any, X: Array, y: Array, units: Array | None, repeats: int, rng: np.random.Generator
) -> list[Array]:
    """Read a scikit-learn splitter, whose test sets must cover every row once per repeat."""
    shuffles = getattr(splitter, "random_state", 0) is None and getattr(splitter, "shuffle", True)
    if repeats > 1 and not shuffles:
        raise OptionError(
            "n_repeats would repeat the very same folds. Give folds as a count, or use a "
            "repeated splitter such as RepeatedKFold."
        )
    deals, deal = [], np.full(len(y), -1)
    for _ in range(repeats):
        own = copy.deepcopy(splitter)
        if shuffles:
            own.random_state = int(rng.integers(2**31))
        try:
            splits = list(own.split(X, y) if units is None else own.split(X, y, units))
        except ValueError as error:
            raise OptionError(f"The splitter in folds failed: {error}") from error
        for _, test in splits:
            if (deal[test] >= 0).any():
                raise _not_a_partition(splitter)
            deal[test] = deal.max() + 1
            if deal.min() >= 0:
                deals.append(deal)
                deal = np.full(len(y), -1)
    if deal.max() >= 0 or not deals:
        raise _not_a_partition(splitter)
    return deals


def _not_a_partition(splitter: Any) -> OptionError:
    return OptionError(
        f"The test sets of {type(splitter).__name__} do not hold out each labeled row exactly "
        "once. Use a splitter such as KFold or GroupKFold, or give folds as a count."
    )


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
