"""The "twins" of a result: statsmodels' own fits on its labeled rows, such as `result.ols`."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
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
from .._models.glm.families import Family
from .._models.glm.section import glm_section
from .._models.within.section import WithinSection
from .._record.record import Description, Record
from ..exceptions import OptionError, UnavailableError
from .callers import outside_caller
from .engines import patsy_engine
from .model import model_data
from .new_rows import new_rows

# Members that statsmodels would compute as if no effects had been absorbed.
_BLIND_TO_EFFECTS = {
    *("HC2_se", "HC3_se", "cov_HC2", "cov_HC3"),
    *("get_robustcov_results", "get_influence", "outlier_test", "get_prediction"),
    *("compare_lm_test", "el_test", "conf_int_el"),
}
# These modules fit a result's regressors again, or compute their leverages.
_REFITTING_MODULES = ("statsmodels.stats.diagnostic", "statsmodels.stats.outliers_influence")


def twin_lacks(model: Description, name: str) -> bool:
    """Return whether this model's twin lacks or refuses a member that OLS's result has."""
    if model.kind.absorbed_df and name in _BLIND_TO_EFFECTS:
        return True
    only_ols = hasattr(OLSResults, name) and not hasattr(RegressionResults, name)
    return bool(model.weighted_by) and model.kind.twin == "ols" and only_ols


class _Twin:
    """A mixin that reads new rows as our result does, and works under either formula engine."""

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
    """A mixin for least squares that also allows for absorbed effects."""

    def __getattribute__(self, name: str) -> Any:
        if name in _BLIND_TO_EFFECTS and self._absorbed_df:
            raise _blind_to_effects(name)
        if name == "model" and self._absorbed_df:
            module, function = outside_caller()
            if module in _REFITTING_MODULES:
                raise _blind_to_effects("OLSInfluence" if function == "__init__" else function)
        return super().__getattribute__(name)

    @property
    def _absorbed_df(self) -> int:
        return super().__getattribute__("model").data.description.kind.absorbed_df

    def info_criteria(self, crit: str, dk_params: int = 0) -> Any:
        """Count the absorbed effects among the parameters."""
        return RegressionResults.info_criteria(self, crit, dk_params + self._absorbed_df)

    @property
    def rsquared_adj(self: Any) -> float:
        """Adjusted R-squared, whose total sum of squares loses the absorbed degrees of freedom."""
        df_total = self.nobs - self.k_constant - self._absorbed_df
        return 1 - df_total / self.df_resid * (1 - self.rsquared)

    get_prediction = patsy_engine()(RegressionResults.get_prediction)


def _blind_to_effects(name: str) -> UnavailableError:
    """Return the error for a member or a function that would ignore the absorbed effects."""
    text = (
        f"statsmodels' {name} knows nothing of the absorbed effects, and would be wrong. Write "
        "them as dummies, + C(firm)."
    )
    if "HC" in name or name == "get_robustcov_results":
        text += " Or set cov_type in mlsig's fit, and read ols_robust."
    elif name == "linear_reset":
        text += " Or call the mlsig result's linearity_test()."
    return UnavailableError(text)


class _OLSResults(_LinearTwin, OLSResults):
    pass


class _WLSResults(_LinearTwin, RegressionResults):
    pass


class _GLMResults(_Twin, GLMResults):
    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        exposure: Any = None,
        offset: Any = None,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        """Refuse to replace only one of an offset and an exposure, of which we keep the sum."""
        has_both = len(glm_section(self.model.data.description).offsets) == 2
        if has_both and exog is None and (exposure is None) != (offset is None):
            raise OptionError(
                "This fit keeps only the sum of the offset and the log exposure, so it cannot "
                "replace one of them. Pass both."
            )
        return GLMResults.predict(self, exog, transform, exposure, offset, *args, **kwargs)

    def get_prediction(
        self,
        exog: Any = None,
        exposure: Any = None,
        offset: Any = None,
        transform: bool = True,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        """Read new rows as `predict` does."""
        if exog is not None:
            exog, index = self._transform_predict_exog(exog, transform)
            if kwargs.get("row_labels") is None:
                kwargs["row_labels"] = index
        # Some of statsmodels' paths apply a model's formula even under transform=False.
        bare = copy.copy(self)
        bare.model = copy.copy(self.model)
        vars(bare.model).pop("formula", None)
        return GLMResults.get_prediction(bare, exog, exposure, offset, False, *args, **kwargs)


def least_squares(record: Record, robust: bool) -> Any:
    """Return statsmodels' OLS or WLS fit, with the classical covariance or the fit's robust one.

    With absorbed effects it is the regression of the demeaned outcome on the demeaned regressors.
    """
    record = record.whole or record
    data = record.model.require_data("ols_robust" if robust else "ols")
    if (effects := data.effects()) is not None:
        data = replace(data, endog=effects.demean(data.endog), exog=effects.demean(data.exog))
    has_constant = record.model.constant is not None
    if data.fit_weights is None:
        model = OLS(data.endog, data.exog, hasconst=has_constant)
    else:
        model = WLS(data.endog, data.exog, data.fit_weights, hasconst=has_constant)
    model.data = model_data(replace(record.model, data=data))
    if record.model.formula is not None:
        model.formula = record.model.formula
    # statsmodels' own pseudo-inverse would drop columns on a much smaller scale than the rest.
    projection = Projection.fit(data.exog, data.fit_weights)
    model.pinv_wexog = projection.basis @ projection.q.T
    model.rank = len(record.model.names)
    model.rsquared_with_effects = record.labeled_rsquared  # `mlsig.table` reads these two
    model.doubts = record.doubts("robust")
    model.df_resid = float(record.model.df_resid)
    model.normalized_cov_params = projection.basis @ projection.basis.T
    model.wexog_singular_values = 1 / svdvals(projection.basis)[::-1]
    results_class = _OLSResults if data.fit_weights is None else _WLSResults
    fit = results_class(model, record.classical.params.copy(), model.normalized_cov_params)
    if not robust:
        return RegressionResultsWrapper(fit)
    assert record.fit_data is not None
    clusters = record.fit_data.clusters
    keywords = {} if clusters is None else {"groups": clusters}
    robust_fit = RegressionResults.get_robustcov_results(
        fit, "HC0" if clusters is None else "cluster", use_t=record.robust.use_t, **keywords
    )
    _install_robust_covariance(robust_fit, record)
    return RegressionResultsWrapper(robust_fit)


def statsmodels_family(family: Family) -> Any:
    """Return statsmodels' counterpart of one of our GLM families."""
    return {"logit": families.Binomial, "poisson": families.Poisson}[family.kind]()


def glm_fit(record: Record, robust: bool) -> Any:
    """Return statsmodels' GLM fit, with the classical covariance or the fit's robust one.

    The estimates come from the record, so the members that `GLM.fit` would set are set here.
    """
    record = record.whole or record
    data = record.model.require_data("glm_robust" if robust else "glm")
    section = glm_section(record.model)
    family = statsmodels_family(section.family)
    weights = None if data.fit_weights is None else data.fit_weights / data.fit_weights.mean()
    offset, exposure = data.offset, None
    if data.offset is not None and "offset" not in section.offsets:
        offset, exposure = None, np.exp(data.offset)  # so that one given to `predict` replaces it
    model = GLM(data.endog, data.exog, family, offset, exposure, var_weights=weights)
    model.data = model_data(record.model)
    model.df_resid = record.model.df_resid
    model.df_model = record.model.df_model
    model.scaletype = None
    model.scale = 1.0
    if record.model.formula is not None:
        model.formula = record.model.formula
    fit = _GLMResults(model, record.classical.params.copy(), record.classical.cov.matrix, 1.0)
    fit.method = "IRLS"
    fit.converged = True
    fit.fit_history = {"iteration": 0}
    model.mu = fit.mu
    model.weights = model.iweights * model.family.weights(fit.mu)
    model.prsquared = record.labeled_rsquared  # `mlsig.table` reads these two
    model.doubts = record.doubts("robust")
    if robust:
        assert record.fit_data is not None
        fit.use_t = record.robust.use_t
        if record.fit_data.clusters is not None:
            fit.cov_kwds["groups"] = record.fit_data.clusters
        _install_robust_covariance(fit, record)
    return GLMResultsWrapper(fit)


def _install_robust_covariance(fit: Any, record: Record) -> None:
    """Give a statsmodels fit the record's robust covariance, its description and its df.

    That covariance equals statsmodels' wherever statsmodels can compute one. But statsmodels has no
    CR3, and fails on rows with leverage 1.
    """
    settings = record.settings
    fit.cov_params_default = record.robust.cov.matrix
    fit.cov_type = settings.cov_type
    if record.clusters is not None:
        cause = "cluster correlation"
    elif settings.cov_details:
        cause = "heteroscedasticity and dependence"
    else:
        cause = "heteroscedasticity"
    fit.cov_kwds["description"] = f"Standard Errors are robust to {cause} ({settings.cov_label})"
    fit.cov_kwds["group_names"] = settings.cov_details.get("groups")  # `mlsig.table` reads this
    if record.clusters is not None or record.robust.df != record.model.df_resid:
        fit.df_resid_inference = record.robust.df
