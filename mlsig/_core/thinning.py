"""Choosing some of the rows, for a search that would take too long on all."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .arrays import Array, uniform
from .projection import Projection

_MIN_SAMPLED_UNITS = 50  # with fewer units than this, thinning takes single rows and not units


def thinned_rows(projection: Projection, size: int) -> Array:
    """Return the positions of a fixed pseudo-random sample of about `size` rows at most.

    With fixed effects, the sample takes whole units of the effect with most levels, if it can
    expect enough of them. If it comes out far too small, all rows are returned.
    """
    n = len(projection.q)
    effects = projection.effects
    share = size / n
    if effects is not None and share * len(effects.largest) >= _MIN_SAMPLED_UNITS:
        units = pd.factorize(effects.largest.codes)[0]
    else:
        units = np.arange(n)
    rows = np.flatnonzero(uniform(units, 0) < share)
    if len(rows) > min(n, size) / 10:
        return rows
    return np.arange(n)
