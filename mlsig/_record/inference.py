"""Tests and intervals from estimates and their covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._core.arrays import Array
from .._core.freedom import Freedom
from .._core.sandwich import Covariance
from .._messages import check_probability
from ..exceptions import UnavailableError


@dataclass(frozen=True)
class Inference:
    """Estimates, their covariance, and the degrees of freedom of t and F."""

    params: Array
    cov: Covariance
    df: int
    use_t: bool
    freedom: Freedom | None = None  # in place of `df`, under small_sample

    @property
    def dfs(self) -> Array:
        """The degrees of freedom of each coefficient's t; infinite for z."""
        if self.freedom is not None and self.freedom.coefficients is not None:
            return self.freedom.coefficients
        return np.full(len(self.params), float(self.df) if self.use_t else np.inf)

    def df_of(self, constraints: Array) -> float:
        """Return the degrees of freedom for a joint test of the rows of `constraints`.

        A matrix with a NaN has no adjusted degrees of freedom, and gets the usual `df`.
        """
        if self.freedom is None or np.isnan(constraints).any():
            return self.df
        if (df := self.freedom.df(constraints)) is None:
            raise UnavailableError(
                "Under small_sample, the degrees of freedom of a combination of coefficients come "
                "from the rows, which remove_data dropped. Keep them, or fit the model again."
            )
        return df

    def df_of_each(self, constraints: Array) -> Array | float:
        """Return the degrees of freedom of each row's own test, or one number if all must agree."""
        if self.freedom is None or len(constraints) == 1:
            return self.df_of(constraints)
        return np.array([self.df_of(row[None]) for row in constraints])

    @property
    def bse(self) -> Array:
        """The standard errors of the estimates."""
        return np.sqrt(self.cov.variances)

    @property
    def tvalues(self) -> Array:
        """The z or t statistics; NaN where the standard error is 0."""
        return ratio(self.params, self.bse)

    @property
    def pvalues(self) -> Array:
        """Two-sided p-values."""
        tail = -np.abs(self.tvalues)
        return 2 * (special.stdtr(self.dfs, tail) if self.use_t else special.ndtr(tail))

    def conf_int(self, alpha: float) -> Array:
        """Return the lower and upper limits at the level ``1 - alpha``, as a (d, 2) array."""
        tail = check_probability("alpha", alpha) / 2
        quantile = special.stdtrit(self.dfs, tail) if self.use_t else special.ndtri(tail)
        return self.params[:, None] + np.outer(self.bse * quantile, [1, -1])

    def wald(self, constraints: Array, values: Array | float = 0.0) -> Wald:
        """Test the hypothesis R b = r, where b is `params` and has the covariance V.

            chi2 = (R b - r)' (R V R')^-1 (R b - r)

        With q independent constraints, F is chi2 / q. Under `small_sample`, chi2 is taken to be
        Hotelling's T-squared with df = `df_of(R)`, so that F = chi2 / q * (df - q + 1) / df has q
        and df - q + 1 degrees of freedom. If the latter is not positive, the statistic is NaN.

        Parameters
        ----------
        constraints : (m, d) array
            The matrix R.
        values : (m,) array or float
            The vector r.
        """
        if not len(constraints):
            return Wald(np.nan, 0, self.df)
        chi2, q = self.cov.wald(constraints, constraints @ self.params - values)
        if self.freedom is None or np.isnan(chi2):
            return Wald(chi2, q, self.df)
        df = self.df_of(constraints)
        df_denom = max(df - q + 1, 0)
        shrink = df_denom / df if df < np.inf else 1.0
        return Wald(chi2 if df_denom > 0 else np.nan, q, df_denom, shrink)


@dataclass(frozen=True)
class Wald:
    """A joint test, in its chi-square and F forms."""

    chi2: float
    df: int  # the number of independent constraints
    df_denom: float  # the denominator degrees of freedom of F
    shrink: float | None = None  # under small_sample, F is chi2 / df times this

    @property
    def chi2_pvalue(self) -> float:
        """The p-value of chi-square; under small_sample, that of its adjusted test."""
        if self.shrink is not None:
            return self.f_pvalue
        return float(special.chdtrc(self.df, self.chi2))

    @property
    def f(self) -> float:
        """The F statistic."""
        return self.chi2 / self.df * (self.shrink or 1) if self.df else np.nan

    @property
    def f_pvalue(self) -> float:
        """The p-value of F."""
        return float(special.fdtrc(self.df, self.df_denom, self.f))


def ratio(numerator: Array, denominator: Array) -> Array:
    """Divide, with NaN for a divisor of 0: a standard error of 0 supports no test."""
    return numerator / np.where(denominator == 0, np.nan, denominator)
