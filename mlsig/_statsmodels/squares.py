"""The members that statsmodels' scripts expect of a linear fit: sums of squares and influence."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from .._core.arrays import Array
from .._messages import warn
from .._models.within.section import WithinSection
from .._record.record import Record
from ..exceptions import InferenceWarning, OptionError, UnavailableError
from .callers import outside_caller
from .new_rows import predict

# These functions of statsmodels test with the result's own covariance, and read `ssr` only to fill
# a column of their table.
_VALID_ANOVA_FUNCTIONS = ("anova2_lm_single", "anova3_lm_single")


class SumsOfSquares:
    """A mixin with the sums of squares of the corrected fit, and the influence measures of `ols`.

    The sums are over the labeled rows, and are weighted as `ols` is.
    """

    _record: Record
    ols: Any

    def _sum_of_squares(self, member: str, about: Literal["fitted", "mean", "zero"]) -> float:
        """Return the weighted sum of squares of the outcome about its fitted values, mean or 0.

        `member` is the name that the error gives if the rows were removed.
        """
        model = self._record.model
        data = model.require_data(member)
        weights: Array = np.ones(model.nobs) if data.fit_weights is None else data.fit_weights
        center: Any = 0
        if about == "mean":
            center = np.average(data.endog, weights=weights)
        elif about == "fitted":
            center, _ = predict(self._record, None, transform=True)
        return float(weights @ (data.endog - center) ** 2)

    def _total(self, member: str) -> float:
        """Return the total sum of squares, which is centred if the model can fit a constant."""
        return self._sum_of_squares(member, "mean" if self._record.model.centred else "zero")

    @property
    def ssr(self) -> float:
        """The sum of squared `resid`. An F test made from it would be classical, and not valid."""
        _warn_of_classical_test(self._record.section(WithinSection) is not None)
        return self._sum_of_squares("ssr", "fitted")

    @property
    def centered_tss(self) -> float:
        """The sum of squares of the outcome about its mean."""
        return self._sum_of_squares("centered_tss", "mean")

    @property
    def uncentered_tss(self) -> float:
        """The sum of squares of the outcome."""
        return self._sum_of_squares("uncentered_tss", "zero")

    @property
    def ess(self) -> float:
        """The total sum of squares, centred if there is a constant, less `ssr`."""
        return self._total("ess") - self._sum_of_squares("ess", "fitted")

    @property
    def mse_resid(self) -> float:
        """`ssr` over ``df_resid``."""
        return self._sum_of_squares("mse_resid", "fitted") / self._record.model.df_resid

    @property
    def scale(self) -> float:
        """`mse_resid`. As in statsmodels, it grows with the scale of any weights.

        A result that 0.2.0 saved without its rows does not know that scale, and takes the weights
        to have a mean of 1.
        """
        model = self._record.model
        if model.mean_weight is None and model.weighted_by and model.data is not None:
            return self._sum_of_squares("scale", "fitted") / model.df_resid
        return self._record.scale * (model.mean_weight or 1)

    @property
    def mse_model(self) -> float:
        """`ess` over its degrees of freedom. Its ratio to `mse_resid` is not our `fvalue`."""
        model = self._record.model
        return self.ess / (model.df_total - model.df_resid or np.nan)

    @property
    def mse_total(self) -> float:
        """The total sum of squares over its degrees of freedom."""
        return self._total("mse_total") / self._record.model.df_total

    @property
    def wresid(self) -> Any:
        """`resid` times the square roots of the weights."""
        data = self._record.model.require_data("wresid")
        resid: Any = self.resid  # type: ignore[attr-defined]
        return resid if data.fit_weights is None else resid * np.sqrt(data.fit_weights)

    @property
    def resid_pearson(self) -> Array:
        """`wresid` over the square root of `mse_resid`."""
        return np.asarray(self.wresid) / np.sqrt(self.mse_resid)

    @property
    def condition_number(self) -> float:
        """The condition number of the design matrix, as in `ols`."""
        return float(self.ols.condition_number)

    def get_influence(self) -> Any:
        """Return the influence measures of `ols`, with a warning that says so.

        Returns
        -------
        statsmodels OLSInfluence
        """
        return self._ols_method("get_influence")()

    def outlier_test(self, *args: Any, **kwargs: Any) -> Any:
        """Return the outlier test of `ols`, with a warning that says so.

        It assumes normal errors of constant variance, and takes statsmodels' arguments.

        Returns
        -------
        DataFrame or ndarray
        """
        return self._ols_method("outlier_test")(*args, **kwargs)

    def _ols_method(self, name: str) -> Any:
        """Return a method of `ols` with a warning, or raise if statsmodels' would not apply."""
        if weighted_by := self._record.model.weighted_by:
            raise UnavailableError(
                f"{name} is that of result.ols, and statsmodels has none for a weighted fit. "
                f"Fit without {' and '.join(weighted_by)} to see it."
            )
        if self._record.section(WithinSection) is not None:
            raise UnavailableError(
                f"{name} is statsmodels', whose leverages would leave out the absorbed effects. "
                "Write them as dummies, + C(firm), to see it."
            )
        method = getattr(self.ols, name)
        warn(
            f"{name}() is that of result.ols: it describes least squares, and its studentized "
            f"residuals assume a linear truth with constant variance. Call result.ols.{name}() "
            "to say that this is meant.",
            InferenceWarning,
        )
        return method


def _warn_of_classical_test(absorbs_effects: bool) -> None:
    """Warn, or raise, if statsmodels is reading `ssr` in order to build a classical F test.

    It builds some F tests from `ssr` alone, and offers no hook. So the only way to notice is to
    look up the call stack for the first caller outside mlsig.
    """
    module, caller = outside_caller()
    in_anova = module == "statsmodels.stats.anova"
    if in_anova and absorbs_effects and caller == "anova1_lm_single":
        raise OptionError(
            "Sequential sums of squares would leave out the absorbed effects. Use "
            "anova_lm(result, typ=2), or for the classical table anova_lm(result.ols)."
        )
    if caller == "compare_f_test" or (in_anova and caller not in _VALID_ANOVA_FUNCTIONS):
        warn(
            "This F test compares sums of squares, so it is classical: it ignores mlsig's "
            "covariance, and is wrong if the truth is curved or variances differ. For a valid one "
            "use anova_lm(result, typ=2), result.wald_test_terms() or result.f_test(...).",
            InferenceWarning,
        )
