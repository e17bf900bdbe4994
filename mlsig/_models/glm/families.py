"""The logit and Poisson families, each with its canonical link."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy import special

from ..._core.arrays import Array
from ..._report.column import ODDS_RATIO, RATE_RATIO

_LARGEST_LOG = 300.0  # so that the square of a mean stays finite


class Family(ABC):
    """How the mean μ of the outcome depends on the linear predictor η.

    The link is canonical, so the slope v = dμ/dη is also the variance that the likelihood assumes.
    """

    kind: ClassVar[str]  # the name that a record stores
    name: ClassVar[str]  # the name that users see
    linear_quantity: ClassVar[str]  # what is linear in the regressors, with its verb
    outside_range: ClassVar[str]  # describes the values that the outcome cannot have
    ratio: ClassVar[str]  # what the exponential of a slope is called
    upper_limit: ClassVar[float]  # outcomes lie from 0 to this

    @abstractmethod
    def mean(self, linear_predictor: Array) -> Array:
        """Return the mean μ at the linear predictor η."""

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """Return the variance v = dμ/dη at the mean μ."""

    @abstractmethod
    def variance_slope(self, mean: Array) -> Array:
        """Return dv/dη at the mean μ."""

    @abstractmethod
    def link(self, mean: Array) -> Array:
        """Return the linear predictor η at the mean μ."""

    @abstractmethod
    def loglike(self, endog: Array, linear_predictor: Array) -> Array:
        """Return each row's log-likelihood, less `loglike_constant`."""

    def loglike_constant(self, endog: Array) -> Array | float:
        """Return the part of each row's log-likelihood that does not depend on η."""
        return 0.0

    def clip(self, values: Array) -> Array:
        """Move predictions into the range of outcomes."""
        return np.clip(values, 0, self.upper_limit)


class Logit(Family):
    """The logistic family, for outcomes from 0 to 1."""

    kind = "logit"
    name = "Logit"
    linear_quantity = "log odds are"
    outside_range = "outside 0 to 1"
    ratio = ODDS_RATIO
    upper_limit = 1.0

    def mean(self, linear_predictor: Array) -> Array:
        """Return 1 / (1 + exp(-η))."""
        return special.expit(linear_predictor)

    def variance(self, mean: Array) -> Array:
        """Return μ (1 - μ)."""
        return mean * (1 - mean)

    def variance_slope(self, mean: Array) -> Array:
        """Return μ (1 - μ) (1 - 2μ)."""
        return self.variance(mean) * (1 - 2 * mean)

    def link(self, mean: Array) -> Array:
        """Return log(μ / (1 - μ))."""
        return special.logit(mean)

    def loglike(self, endog: Array, linear_predictor: Array) -> Array:
        """Return y η - log(1 + exp(η))."""
        return endog * linear_predictor - np.logaddexp(0, linear_predictor)


class Poisson(Family):
    """The Poisson family, for outcomes of at least 0."""

    kind = "poisson"
    name = "Poisson"
    linear_quantity = "log mean is"
    outside_range = "below 0"
    ratio = RATE_RATIO
    upper_limit = np.inf

    def mean(self, linear_predictor: Array) -> Array:
        """Return exp(η), capped so that it cannot overflow."""
        return np.exp(np.minimum(linear_predictor, _LARGEST_LOG))

    def variance(self, mean: Array) -> Array:
        """Return μ."""
        return mean

    def variance_slope(self, mean: Array) -> Array:
        """Return μ."""
        return mean

    def link(self, mean: Array) -> Array:
        """Return log(μ)."""
        return np.log(mean)

    def loglike(self, endog: Array, linear_predictor: Array) -> Array:
        """Return y η - μ."""
        return endog * linear_predictor - self.mean(linear_predictor)

    def loglike_constant(self, endog: Array) -> Array:
        """Return -log(y!)."""
        return -special.gammaln(endog + 1)


LOGIT, POISSON = Logit(), Poisson()
FAMILIES: dict[str, Family] = {family.kind: family for family in (LOGIT, POISSON)}
