"""Everything that a fit found, as plain data. Tables, plots and saved files read only this."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from .._core.arrays import Array
from .._core.dependence import Dependence
from .._core.sandwich import Covariance
from .._core.split import SplitFacts
from .._formula.design import Design
from .._messages import Note, check_probability, counted
from ..exceptions import UnavailableError


@dataclass(frozen=True)
class Inference:
    """Estimates, their covariance, and the degrees of freedom of t and F."""

    params: Array
    cov: Covariance
    df: int
    use_t: bool

    @property
    def bse(self) -> Array:
        """Standard errors."""
        return np.sqrt(self.cov.variances)

    @property
    def tvalues(self) -> Array:
        """Z or t."""
        return ratio(self.params, self.bse)

    @property
    def pvalues(self) -> Array:
        """Two-sided p-values."""
        tail = -np.abs(self.tvalues)
        return 2 * (special.stdtr(self.df, tail) if self.use_t else special.ndtr(tail))

    def conf_int(self, alpha: float) -> Array:
        """Lower and upper limits, a row per coefficient."""
        tail = check_probability("alpha", alpha) / 2
        quantile = special.stdtrit(self.df, tail) if self.use_t else special.ndtri(tail)
        return self.params[:, None] + np.outer(self.bse, [quantile, -quantile])

    def wald(self, constraints: Array, values: Array | float = 0.0) -> Wald:
        """Test `constraints @ params = values`."""
        if not len(constraints):
            return Wald(np.nan, 0, self.df)
        return Wald(*self.cov.wald(constraints, constraints @ self.params - values), self.df)


@dataclass(frozen=True)
class Wald:
    """A joint test, in its chi-square and F forms."""

    chi2: float
    df: int
    df_denom: int

    @property
    def chi2_pvalue(self) -> float:
        """The p-value of chi-square."""
        return float(special.chdtrc(self.df, self.chi2))

    @property
    def f(self) -> float:
        """The F statistic."""
        return self.chi2 / self.df if self.df else np.nan

    @property
    def f_pvalue(self) -> float:
        """The p-value of F."""
        return float(special.fdtrc(self.df, self.df_denom, self.f))


@dataclass(frozen=True)
class LabeledData:
    """The labeled rows: all that `remove_data` drops."""

    endog: Array
    exog: Array
    fit_weights: Array | None  # sampling weights over labeling probabilities
    index: pd.Index | None
    variables: pd.DataFrame | None


@dataclass(frozen=True)
class FitData:
    """What a fit adds per labeled row."""

    predictions: Array  # held out; NaN on the training rows of a split
    clusters: Array | None  # numbered from 0


@dataclass(frozen=True)
class Description:
    """A model apart from its fit."""

    endog_name: str
    names: list[str]
    formula: str | None
    design: Design | None
    indexed: bool  # whether outputs are pandas objects
    constant: Array | None  # c with exog @ c = 1
    intercept: int | None  # the constant column
    weighting: str  # "", "weights", "label_prob" or "weights, label_prob"
    nobs: int
    dropped: int
    data: LabeledData | None
    dependence: Dependence | None  # if columns were dropped; `names` are then the kept ones

    @property
    def dropped_columns(self) -> list[str]:
        """The columns of the design that have no coefficient."""
        return [] if self.dependence is None else self.dependence.dropped_names

    @property
    def df_model(self) -> int:
        """The number of slopes."""
        return len(self.names) - (self.constant is not None)

    @property
    def df_resid(self) -> int:
        """Labeled rows less coefficients."""
        return self.nobs - len(self.names)

    def model_constraints(self, include_intercept: bool) -> Array:
        """Constraints that leave nothing, or only a constant, even one spanned by dummies."""
        identity = np.eye(len(self.names))
        if include_intercept or self.constant is None:
            return identity
        pivot = int(np.flatnonzero(self.constant)[0])
        identity[:, pivot] -= self.constant / self.constant[pivot]
        return np.delete(identity, pivot, axis=0)

    def require_data(self, member: str) -> LabeledData:
        """The rows, or an error that says why they are gone."""
        if self.data is None:
            raise UnavailableError(
                f"{member} needs the labeled rows, which remove_data dropped. Fit the model again."
            )
        return self.data


@dataclass(frozen=True)
class Settings:
    """How a fit was made."""

    method: str
    target: str
    cov_type: str  # of robust OLS under split
    folds: int  # 0 if none were dealt
    n_repeats: int
    debias: bool
    tail_guard: bool
    tuned: bool  # whether learner weights were chosen from the data
    seed: int


@dataclass(frozen=True)
class Record:
    """A fit."""

    model: Description
    settings: Settings
    ours: Inference
    classical: Inference
    robust: Inference
    cov_e: Covariance
    params_learner: Array
    learners: list[str]
    learner_weights: Array
    df_effective: Array
    rsquared: float
    ols_rsquared: float
    scale: float  # mean squared residual
    heldout_r2: Array  # per learner, then the linear model
    shift_pvalues: dict[str, float]
    unlabeled: int
    unlabeled_dropped: int
    clusters: int | None
    split: SplitFacts | None
    notes: list[Note]
    fit_data: FitData | None

    @property
    def cov_name(self) -> str:
        """What `cov_type` reports."""
        return "split" if self.settings.method == "split" else self.settings.cov_type

    @property
    def cov_label(self) -> str:
        """The covariance in a few words."""
        return self.cov_name + " + tail guard" * self.settings.tail_guard

    @property
    def ols_name(self) -> str:
        """What least squares on the same rows is called."""
        return "WLS" if self.model.weighting else "OLS"

    def wald(self, kind: str, constraints: Array, values: Array | float = 0.0) -> Wald:
        """Test with the "ours", "robust" or "classical" fit; NaN if its covariance cannot."""
        fit: Inference = getattr(self, kind)
        found = fit.wald(constraints, values)
        if kind == "classical" or self.clusters is None or np.isnan(found.chi2):
            return found
        # Unlabeled rows and the jackknife add rank, but say no more about the labeled noise.
        supported = fit.cov.rank_along(constraints, self.classical.cov)
        return (
            found if found.df <= min(self.clusters - 1, supported) else replace(found, chi2=np.nan)
        )

    def why_untestable(self, wald: Wald) -> str:
        """The reason that a joint test is withheld."""
        start = (
            f"The covariance has too low a rank to test {counted(wald.df, 'constraint')} at once"
        )
        if self.clusters is None:
            return f"{start}: the rows behind some of them leave no residual."
        if wald.df >= self.clusters:
            return f"{start}: {self.clusters:,} clusters support at most {self.clusters - 1:,}."
        return f"{start}: the clusters leave no residual along some, as along their own dummies."

    @property
    def se_ratio(self) -> Array:
        """Our standard errors over robust least squares'."""
        return ratio(self.ours.bse, self.robust.bse)


def ratio(top: Array, bottom: Array) -> Array:
    """Divide, with NaN for a divisor of 0: a standard error of 0 supports no test."""
    return top / np.where(bottom == 0, np.nan, bottom)
