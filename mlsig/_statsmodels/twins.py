"""Real statsmodels fits on a result's labeled rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from scipy.linalg import svdvals
from statsmodels.regression.linear_model import (
    OLS,
    WLS,
    OLSResults,
    RegressionResults,
    RegressionResultsWrapper,
)

from .._core.projection import Projection
from .._record.record import Record
from ..exceptions import UnavailableError
from .engines import patsy_engine
from .model import model_data
from .new_rows import new_rows

_BLIND_TO_EFFECTS = {
    *("HC2_se", "HC3_se", "cov_HC2", "cov_HC3"),
    *("get_robustcov_results", "get_influence", "outlier_test"),
}


class _Twin:
    """Reads new rows as our result does, and works under either formula engine."""

    model: Any

    def _transform_predict_exog(self, exog: Any, transform: bool = True) -> tuple[Any, Any]:
        model = self.model.data.description
        if exog is not None and model.effects is not None:
            raise UnavailableError(
                "This is the within regression, which has no effects to predict with. Use the "
                "mlsig result's predict; with debias=False and no unlabeled rows it is OLS's."
            )
        if exog is not None and (model.dependence or (transform and model.design)):
            return new_rows(model, exog, transform)
        return super()._transform_predict_exog(exog, transform)  # type: ignore[misc]

    def __getattribute__(self, name: str) -> Any:
        if name in _BLIND_TO_EFFECTS and self._absorbed:
            raise UnavailableError(
                f"statsmodels' {name} knows nothing of the absorbed effects, and would be wrong. "
                "Set cov_type in mlsig's fit and read ols_robust, or use dummies for the effects."
            )
        return super().__getattribute__(name)

    @property
    def _absorbed(self) -> int:
        effects = self.model.data.description.effects
        return 0 if effects is None else effects.df

    def info_criteria(self, crit: str, dk_params: int = 0) -> Any:
        """Count the absorbed effects among the parameters."""
        return RegressionResults.info_criteria(self, crit, dk_params + self._absorbed)

    @property
    def rsquared_adj(self: Any) -> float:
        """With absorbed effects, the total sum of squares has lost their degrees of freedom too."""
        total = self.nobs - self.k_constant - self._absorbed
        return 1 - total / self.df_resid * (1 - self.rsquared)

    get_prediction = patsy_engine()(RegressionResults.get_prediction)
    t_test_pairwise = patsy_engine()(RegressionResults.t_test_pairwise)
    wald_test_terms = patsy_engine()(RegressionResults.wald_test_terms)


class _OLSResults(_Twin, OLSResults):
    pass


class _WLSResults(_Twin, RegressionResults):
    pass


def least_squares(record: Record, robust: bool) -> Any:
    """Classical least squares, or the same with the fit's kind of robust covariance.

    With absorbed effects it is the regression of the demeaned outcome on the demeaned design.
    """
    data = record.model.require_data("ols_robust" if robust else "ols")
    if (effects := data.effects()) is not None:
        data = replace(data, endog=effects.demean(data.endog), exog=effects.demean(data.exog))
    constant = record.model.constant is not None
    if data.fit_weights is None:
        model = OLS(data.endog, data.exog, hasconst=constant)
    else:
        model = WLS(data.endog, data.exog, data.fit_weights, hasconst=constant)
    model.data = model_data(replace(record.model, data=data))
    if record.model.formula is not None:
        model.formula = record.model.formula
    # statsmodels' own pseudo-inverse would drop columns on a much smaller scale than the rest.
    solved = Projection.fit(data.exog, data.fit_weights)
    model.pinv_wexog, model.rank = solved.basis @ solved.q.T, len(record.model.names)
    model.rsquared_with_effects = record.ols_rsquared  # for tables
    model.df_resid = float(record.model.df_resid)
    model.normalized_cov_params = solved.basis @ solved.basis.T
    model.wexog_singular_values = 1 / svdvals(solved.basis)[::-1]
    kind = _OLSResults if data.fit_weights is None else _WLSResults
    fitted = kind(model, record.classical.params.copy(), model.normalized_cov_params)
    result = RegressionResultsWrapper(fitted)
    if not robust:
        return result
    cov_type = record.settings.cov_type
    assert record.fit_data is not None
    clusters = record.fit_data.clusters
    keywords = {} if clusters is None else {"groups": clusters}
    inner = RegressionResults.get_robustcov_results(
        fitted, "HC0" if clusters is None else "cluster", use_t=record.robust.use_t, **keywords
    )
    # Ours equals statsmodels' wherever that exists: it has no CR3, and fails at leverage 1.
    inner.cov_params_default, inner.cov_type = record.robust.cov.matrix, cov_type
    cause = "heteroscedasticity" + " and dependence" * bool(record.settings.cov_details)
    cause = cause if clusters is None else "cluster correlation"
    label = record.settings.cov_label
    inner.cov_kwds["description"] = f"Standard Errors are robust to {cause} ({label})"
    inner.cov_kwds["group_names"] = record.settings.cov_details.get("groups")  # for tables
    if clusters is not None or record.robust.df != record.model.df_resid:
        inner.df_resid_inference = record.robust.df
    return RegressionResultsWrapper(inner)
