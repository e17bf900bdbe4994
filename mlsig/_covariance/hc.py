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
    """Row i has the score p_i r_i / (1 - h_i)^power, where the power is 0 for HC0 and HC1."""

    name = "HC0"
    kind = support.INDEPENDENT
    supports = TESTED_OPTIONS | {support.TAIL_GUARD}
    independent = True
    power: ClassVar[float] = 0.0

    def collect(self, values: Array, ids: Ids) -> Scores:
        """Return the (n, d) values as they are, since each row has a score of its own."""
        return Scores(values)

    def sums(self, projection: Projection, resid: Array, ids: Ids) -> Scores:
        """Return the (n, d) scores of a block, before any small-sample factor."""
        if self.power:
            resid = resid * projection.inflation**self.power
        return Scores(projection.products(resid))

    def tuning(self, projection: Projection, resid: Array, ids: Ids) -> Array:
        """Return r_i √(ω_i h_i) / (1 - h_i), the signed length of each row's HC3 score.

        HC0 to HC3 all tune on it, so that the choice among them moves no estimate. Experiments
        are the exception, since they tune on their own scores.
        """
        factor = np.sqrt(projection.leverage) * projection.inflation
        return resid * scale_rows(factor, projection.root)


class HC1(HC0):
    """The HC0 covariance, times n / (n - d)."""

    name = "HC1"

    def scores(self, sums: Scores, size: Size) -> Scores:
        """Multiply the scores by √(n / (n - d))."""
        return sums.scaled(np.sqrt(size.rows / size.df))


class HC2(HC0):
    """Divides each score by √(1 - h_i), which is unbiased under equal variances."""

    name = "HC2"
    power = 0.5
    reduces_bias = True


class HC3(HC0):
    """Divides each score by 1 - h_i, which is the jackknife over rows."""

    name = "HC3"
    power = 1.0
    reduces_bias = True
