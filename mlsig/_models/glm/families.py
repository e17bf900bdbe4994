"""Logit and Poisson: each a mean as a function of the line, with its canonical link."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._report.column import ODDS_RATIO, RATE_RATIO

_LARGEST_LOG = 300.0  # so that the square of a mean stays finite


class Family(ABC):
    """The mean μ(η), whose slope v is the variance that the likelihood assumes."""

    kind: ClassVar[str]  # in a record
    name: ClassVar[str]
    linear_quantity: ClassVar[str]  # what is linear in the regressors, with its verb
    outside_range: ClassVar[str]  # where a value lies that the outcome cannot have
    ratio: ClassVar[str]  # what the exponential of a slope is
    high: ClassVar[float]  # outcomes lie from 0 to this

    @abstractmethod
    def mean(self, linear_predictor: Array) -> Array:
        """μ."""

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """v, which is dμ/dη."""

    @abstractmethod
    def bend(self, mean: Array) -> Array:
        """dv/dη."""

    @abstractmethod
    def link(self, mean: Array) -> Array:
        """η."""

    @abstractmethod
    def loglike(self, endog: Array, linear_predictor: Array) -> Array:
        """Each row's log-likelihood, less `remainder`."""

    def remainder(self, endog: Array) -> Array | float:
        """The part of a row's log-likelihood that no coefficient moves."""
        return 0.0

    def clip(self, values: Array) -> Array:
        """Move predictions into the range of outcomes."""
        return np.clip(values, 0, self.high)


class Logit(Family):
    """For outcomes from 0 to 1."""

    kind = "logit"
    name = "Logit"
    linear_quantity = "log odds are"
    outside_range = "outside 0 to 1"
    ratio = ODDS_RATIO
    high = 1.0

    def mean(self, linear_predictor: Array) -> Array:
        """See `Family`."""
        return special.expit(linear_predictor)

    def variance(self, mean: Array) -> Array:
        """See `Family`."""
        return mean * (1 - mean)

    def bend(self, mean: Array) -> Array:
        """See `Family`."""
        return self.variance(mean) * (1 - 2 * mean)

    def link(self, mean: Array) -> Array:
        """See `Family`."""
        return special.logit(mean)

    def loglike(self, endog: Array, linear_predictor: Array) -> Array:
        """See `Family`."""
        return endog * linear_predictor - np.logaddexp(0, linear_predictor)


class Poisson(Family):
    """For outcomes of at least 0."""

    kind = "poisson"
    name = "Poisson"
    linear_quantity = "log mean is"
    outside_range = "below 0"
    ratio = RATE_RATIO
    high = np.inf

    def mean(self, linear_predictor: Array) -> Array:
        """See `Family`."""
        return np.exp(np.minimum(linear_predictor, _LARGEST_LOG))

    def variance(self, mean: Array) -> Array:
        """See `Family`."""
        return mean

    def bend(self, mean: Array) -> Array:
        """See `Family`."""
        return mean

    def link(self, mean: Array) -> Array:
        """See `Family`."""
        return np.log(mean)

    def loglike(self, endog: Array, linear_predictor: Array) -> Array:
        """See `Family`."""
        return endog * linear_predictor - self.mean(linear_predictor)

    def remainder(self, endog: Array) -> Array:
        """See `Family`."""
        return -special.gammaln(endog + 1)


LOGIT, POISSON = Logit(), Poisson()
FAMILIES: dict[str, Family] = {family.kind: family for family in (LOGIT, POISSON)}
