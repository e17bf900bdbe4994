"""Real statsmodels fits on a result's labeled rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from scipy.linalg import svdvals
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults, GLMResultsWrapper
from statsmodels.regression.linear_model import (
    OLS,
    WLS,
    OLSResults,
    RegressionResults,
    RegressionResultsWrapper,
)

from .._core.projection import Projection
from .._models.glm.families import LOGIT, Family
from .._models.glm.section import glm_section
from .._models.within.section import WithinSection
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
        if exog is not None and isinstance(model.kind, WithinSection):
            raise UnavailableError(
                "This is the within regression, which has no effects to predict with. Use the "
                "mlsig result's predict; with debias=False and no unlabeled rows it is OLS's."
            )
        if exog is not None and (model.dependence or (transform and model.design_spec)):
            return new_rows(model, exog, transform)
        return super()._transform_predict_exog(exog, transform)  # type: ignore[misc]

    t_test_pairwise = patsy_engine()(RegressionResults.t_test_pairwise)
    wald_test_terms = patsy_engine()(RegressionResults.wald_test_terms)


class _LinearTwin(_Twin):
    """Allows for absorbed effects."""

    def __getattribute__(self, name: str) -> Any:
        if name in _BLIND_TO_EFFECTS and self._absorbed:
            raise UnavailableError(
                f"statsmodels' {name} knows nothing of the absorbed effects, and would be wrong. "
                "Set cov_type in mlsig's fit and read ols_robust, or use dummies for the effects."
            )
        return super().__getattribute__(name)

    @property
    def _absorbed(self) -> int:
        return self.model.data.description.kind.absorbed_df

    def info_criteria(self, crit: str, dk_params: int = 0) -> Any:
        """Count the absorbed effects among the parameters."""
        return RegressionResults.info_criteria(self, crit, dk_params + self._absorbed)

    @property
    def rsquared_adj(self: Any) -> float:
        """With absorbed effects, the total sum of squares has lost their degrees of freedom too."""
        total = self.nobs - self.k_constant - self._absorbed
        return 1 - total / self.df_resid * (1 - self.rsquared)

    get_prediction = patsy_engine()(RegressionResults.get_prediction)


class _OLSResults(_LinearTwin, OLSResults):
    pass


class _WLSResults(_LinearTwin, RegressionResults):
    pass


class _GLMResults(_Twin, GLMResults):
    def get_prediction(self, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Read new rows as `predict` does."""
        if exog is not None and kwargs.pop("transform", True):
            exog, kwargs["row_labels"] = self._transform_predict_exog(exog)
        return GLMResults.get_prediction(self, exog, *args, **kwargs | {"transform": False})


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
    model.rsquared_with_effects = record.labeled_rsquared  # for tables
    model.df_resid = float(record.model.df_resid)
    model.normalized_cov_params = solved.basis @ solved.basis.T
    model.wexog_singular_values = 1 / svdvals(solved.basis)[::-1]
    kind = _OLSResults if data.fit_weights is None else _WLSResults
    fitted = kind(model, record.classical.params.copy(), model.normalized_cov_params)
    result = RegressionResultsWrapper(fitted)
    if not robust:
        return result
    assert record.fit_data is not None
    clusters = record.fit_data.clusters
    keywords = {} if clusters is None else {"groups": clusters}
    inner = RegressionResults.get_robustcov_results(
        fitted, "HC0" if clusters is None else "cluster", use_t=record.robust.use_t, **keywords
    )
    return RegressionResultsWrapper(_with_robust(inner, record))


def their_family(family: Family) -> Any:
    """Ours as statsmodels'."""
    return families.Binomial() if family is LOGIT else families.Poisson()


def glm_fit(record: Record, robust: bool) -> Any:
    """The same for logit and Poisson."""
    data, family = (
        record.model.require_data("glm_robust" if robust else "glm"),
        glm_section(record.model).family,
    )
    weights = None if data.fit_weights is None else data.fit_weights / data.fit_weights.mean()
    model = GLM(data.endog, data.exog, their_family(family), data.offset, var_weights=weights)
    model.data, model.df_resid = model_data(record.model), record.model.df_resid
    model.df_model, model.scaletype, model.scale = record.model.df_model, None, 1.0
    if record.model.formula is not None:
        model.formula = record.model.formula
    fit = _GLMResults(model, record.classical.params.copy(), record.classical.cov.matrix, 1.0)
    fit.method, fit.converged, fit.fit_history = "IRLS", True, {"iteration": 0}
    model.mu = fit.mu
    model.weights = model.iweights * model.family.weights(fit.mu)
    model.prsquared = record.labeled_rsquared  # for tables
    if robust:
        assert record.fit_data is not None
        clusters, fit.use_t = record.fit_data.clusters, record.robust.use_t
        fit.cov_kwds |= {} if clusters is None else {"groups": clusters}
        _with_robust(fit, record)
    return GLMResultsWrapper(fit)


def _with_robust(inner: Any, record: Record) -> Any:
    # Ours equals statsmodels' wherever that exists: it has no CR3, and fails at leverage 1.
    inner.cov_params_default, inner.cov_type = record.robust.cov.matrix, record.settings.cov_type
    clusters = record.clusters
    cause = "heteroscedasticity" + " and dependence" * bool(record.settings.cov_details)
    cause = cause if clusters is None else "cluster correlation"
    label = record.settings.cov_label
    inner.cov_kwds["description"] = f"Standard Errors are robust to {cause} ({label})"
    inner.cov_kwds["group_names"] = record.settings.cov_details.get("groups")  # for tables
    if clusters is not None or record.robust.df != record.model.df_resid:
        inner.df_resid_inference = record.robust.df
    return inner
