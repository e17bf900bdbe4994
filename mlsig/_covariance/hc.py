"""Independent rows of unequal variance: HC0 to HC3."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from .. import _support as support
from .._core.arrays import Array, scale_rows
from .._core.groups import Ids, Scores
from .._core.projection import Projection
from .._core.rule import TESTED_OPTIONS, Rule, Size


class HC0(Rule):
    """s_i = p_i r_i / (1 - h_i)^power."""

    name = "HC0"
    kind = support.INDEPENDENT
    supports = TESTED_OPTIONS | {support.TAIL_GUARD}
    independent = True
    power: ClassVar[float] = 0.0

    def collect(self, values: Array, ids: Ids) -> Scores:
        """See `Rule`."""
        return Scores(values)

    def sums(self, projection: Projection, resid: Array, ids: Ids) -> Scores:
        """See `Rule`."""
        if self.power:
            resid = resid * projection.inflation**self.power
        return Scores(projection.products(resid))

    def tuning(self, projection: Projection, resid: Array, ids: Ids) -> Array:
        """The lengths of HC3's terms, so that the choice among HC0 to HC3 moves no estimate."""
        factor = np.sqrt(projection.leverage) * projection.inflation
        return resid * scale_rows(factor, projection.root)


class HC1(HC0):
    """HC0 times n / (n - d)."""

    name = "HC1"

    def scores(self, sums: Scores, size: Size) -> Scores:
        """See `Rule`."""
        return sums.scaled(np.sqrt(size.rows / size.df))


class HC2(HC0):
    """Unbiased under equal variances."""

    name, power, reduces_bias = "HC2", 0.5, True


class HC3(HC0):
    """The jackknife over rows."""

    name, power, reduces_bias = "HC3", 1.0, True
