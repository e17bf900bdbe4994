"""Reading the results of statsmodels, pyfixest and linearmodels, without importing any of them.

pyfixest and linearmodels keep most facts in private attributes. Those are read with a default, so
that a change in these packages empties a cell of the footer but leaves the estimates intact.

A dict called `fields` holds keyword arguments for `Column`.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._data.frames import variable_labels
from .._record.inference import Wald
from ..exceptions import OptionError
from .column import ODDS_RATIO, RATE_RATIO, Column, from_description
from .factors import bare_code, split

# mlsig's name for each covariance type of the other packages, which is looked up in lower case.
_COVARIANCES = {
    **dict.fromkeys(["nonrobust", "iid", "unadjusted", "homoskedastic"], "classical"),
    **dict.fromkeys(["crv1", "clustered", "one-way"], "cluster"),
    **dict.fromkeys(["robust", "heteroskedastic"], "robust"),
    **dict.fromkeys(["nw", "kernel"], "HAC"),
    "hetero": "HC1",
    "crv3": "CR3",
    "dk": "Driscoll-Kraay",
}
_RSQUARED_NAMES = ("rsquared", "rsquared_adj", "prsquared")
# The GLM families whose dispersion is 1 unless it is given or estimated, with what the exponential
# of a slope is under a log link.
_DISCRETE_FAMILIES = {
    "Binomial": "risk ratio",
    "Poisson": RATE_RATIO,
    "NegativeBinomial": RATE_RATIO,
}
_ORDERED_LINKS = {"norm": "probit", "logistic": "logit"}
_FIXEST_RATIOS = {"fepois": RATE_RATIO, "feglm-logit": ODDS_RATIO}
_FIXEST_ESTIMATORS = {
    "feols": "OLS",
    "fepois": "Poisson",
    "feglm-logit": "Logit",
    "feglm-probit": "Probit",
    "feglm-gaussian": "GLM",
}


def _package_of(result: Any) -> str:
    """Return the package that defines a result's class or one of its base classes."""
    packages = [cls.__module__.partition(".")[0] for cls in type(result).__mro__]
    return next((name for name in packages if name in ("pyfixest", "linearmodels")), "statsmodels")


def from_other_package(result: Any, alpha: float) -> list[Column]:
    """Return one column for a result, or several for a multiple estimation of pyfixest."""
    package = _package_of(result)
    if package == "pyfixest" and hasattr(result, "coef"):
        fits = result.to_list() if hasattr(result, "to_list") else [result]
        return [_from_pyfixest(fit, alpha) for fit in fits]
    if package == "linearmodels" and hasattr(getattr(result, "model", None), "dependent"):
        return [_from_linearmodels(result, alpha)]
    needed = ("params", "bse", "pvalues", "conf_int", "model")
    try:
        if all(hasattr(result, name) for name in needed) and np.ndim(result.params) == 1:
            return [_from_statsmodels(result, alpha)]
    except TypeError as error:
        data_was_removed = hasattr(result.model, "endog") and result.model.endog is None
        if not data_was_removed:
            raise
        raise OptionError(
            "This statsmodels result lost its rows to remove_data before it had worked out its "
            "statistics. Call its summary() before remove_data()."
        ) from error
    advice = " Call .fit() on it." if hasattr(result, "fit") else ""
    raise OptionError(
        "Results must be fits of one equation by mlsig, statsmodels, pyfixest or linearmodels; "
        f"got {type(result).__name__}.{advice}"
    )


def _from_statsmodels(result: Any, alpha: float) -> Column:
    model = result.model
    cov_kwds = getattr(result, "cov_kwds", {})
    names = _statsmodels_names(result)
    # Of a mixed model, only the fixed effects are shown. Its other params would need rescaling to
    # be variances.
    shown = slice(getattr(result, "k_fe", None))
    cov_type = _statsmodels_covariance(result)
    fields = _statsmodels_fields(result, names)
    if cov_type.lower().startswith(("cluster", "cr")) and "groups" in cov_kwds:
        fields |= _cluster_fields(cov_kwds["groups"], cov_kwds.get("group_names"))
    if hasattr(model, "cov_struct") and cov_type != "naive":  # GEE
        fields |= _cluster_fields(np.asarray(model.groups))
    is_model_based = cov_type in ("classical", "naive")
    if is_model_based and _family_name(model) in _DISCRETE_FAMILIES and result.scale != 1:
        fields["covariance_adjustments"] = f", dispersion {result.scale:.3g}"
    return Column(
        estimator=type(model).__name__,
        variant=_statsmodels_variant(result),
        outcome=_statsmodels_outcome(model),
        names=names[shown],
        params=np.asarray(result.params)[shown],
        bse=np.asarray(result.bse)[shown],
        pvalues=np.asarray(result.pvalues)[shown],
        intervals=np.asarray(result.conf_int(alpha))[shown],
        use_t=bool(getattr(result, "use_t", False)),
        nobs=int(result.nobs) if hasattr(result, "nobs") else None,
        covariance=cov_type,
        wald=_wald_test_of_slopes(result),
        **fields,
    )


def _statsmodels_covariance(result: Any) -> str:
    """Return the name of the covariance that a fit has, which need not be the one it reports."""
    if type(result.model).__name__ == "QuantReg":
        return ""  # it reports "nonrobust" whatever was asked for
    name = _covariance_name(getattr(result, "cov_type", ""))
    if name.upper() not in ("HC0", "HC1", "HC2", "HC3"):
        return name
    # Only least squares has HC1 to HC3. Other models take these names, and compute HC0.
    is_least_squares = hasattr(type(getattr(result, "_results", result)), "cov_HC3")
    is_ours = hasattr(result.model.data, "description")  # with a covariance that we computed
    return name.upper() if is_least_squares or is_ours else "HC0"


def _statsmodels_variant(result: Any) -> str:
    """Return what tells a fit from others of its class, such as "Binomial (probit)"."""
    model = result.model
    estimator = type(model).__name__
    if estimator == "QuantReg":
        return f"q = {result.q:g}"
    if estimator == "OrderedModel":
        return _ORDERED_LINKS.get(model.distr.name, model.distr.name)
    if not hasattr(model, "family") or estimator in ("Logit", "Probit", "Poisson"):
        return ""
    is_weighted = any(getattr(model, f"_has_{kind}_weights", False) for kind in ("var", "freq"))
    return f"{_family_name(model)} ({_link_name(model)}){', weighted' if is_weighted else ''}"


def _family_name(model: Any) -> str:
    return type(model.family).__name__ if hasattr(model, "family") else ""


def _link_name(model: Any) -> str:
    """Return the link of a model's family in lower case, such as "probit", or "" if it has none."""
    link: Any = getattr(getattr(model, "family", None), "link", None)
    if type(link).__name__ == "Power":
        return f"power {link.power:g}"
    return "" if link is None else type(link).__name__.lower()


def _statsmodels_outcome(model: Any) -> str:
    """Return the name of what a fit models. Of two binomial columns, the first are the successes.

    patsy makes two columns of a boolean or a text, so the fit is of its first level, such as False.
    """
    names = model.endog_names
    if _family_name(model) != "Binomial" or isinstance(names, str):
        return str(names)
    first = split(names[0])[0]
    if first.level is None:
        return f"{names[0]} / ({' + '.join(names)})"
    return names[0]


def _statsmodels_names(result: Any) -> list[str]:
    """Return the names of the params. A repeated name gets a number, as in "x (2)"."""
    index = getattr(result.params, "index", None)
    names = [str(name) for name in (result.model.data.param_names if index is None else index)]
    if len(set(names)) == len(names):
        return names
    numbered = []
    for j, name in enumerate(names):
        n_earlier = names[:j].count(name)
        numbered.append(f"{name} ({n_earlier + 1})" if n_earlier else name)
    return numbered


def _statsmodels_fields(result: Any, names: list[str]) -> dict[str, Any]:
    """Return the fields that describe a statsmodels fit's variables and its goodness of fit."""
    model = result.model
    if hasattr(model, "rsquared_with_effects"):  # the `ols` attribute of an mlsig result
        fields = from_description(model.data.description, model.rsquared_with_effects)
        fields["rsquared_within"] = result.rsquared if fields["effects"] else np.nan
        return fields | {"doubts": model.doubts}
    if hasattr(model, "prsquared"):  # the `glm` attribute of an mlsig result
        return from_description(model.data.description, model.prsquared) | {"doubts": model.doubts}
    frames = (getattr(model.data, name, None) for name in ("frame", "orig_exog", "orig_endog"))
    fields = _frame_fields(names, *frames)
    fields |= {name: _float_attribute(result, name) for name in _RSQUARED_NAMES}
    fields["ratio"] = _ratio_name(model)
    # patsy knows the levels that were fitted, whereas the user's frame may have changed since.
    design = getattr(model.data, "design_info", None) or getattr(model.data, "model_spec", None)
    for factor, info in getattr(design, "factor_infos", {}).items():
        fields["categories"][factor.name()] = info.categories or ()
    return fields


def _ratio_name(model: Any) -> str:
    """Return what the exponential of a slope is under the model's link, or "" if it is no ratio."""
    classes = {cls.__name__ for cls in type(model).__mro__}
    link = _link_name(model)
    if link == "logit" or classes & {"Logit", "ConditionalLogit"}:
        return ODDS_RATIO
    if link == "log":
        return _DISCRETE_FAMILIES.get(_family_name(model), "mean ratio")
    # Other count models are left out, because their params include a dispersion.
    if classes & {"Poisson", "ConditionalPoisson"}:
        return RATE_RATIO
    return ""


def _wald_test_of_slopes(result: Any) -> tuple[float, float]:
    """Return the chi-square statistic and the p-value of the test that all slopes are zero.

    They come from the F statistic of a linear model, and are NaN for other models.
    """
    if not hasattr(result, "fvalue") or not result.df_model:
        return np.nan, np.nan
    # fvalue must be read first, because f_pvalue depends on that.
    chi2 = _float_attribute(result, "fvalue") * result.df_model
    if result.use_t:
        return chi2, float(result.f_pvalue)
    return chi2, Wald(chi2, int(result.df_model), 0).chi2_pvalue


def _from_pyfixest(result: Any, alpha: float) -> Column:
    def private(name: str, default: Any = None) -> Any:
        value = getattr(result, f"_{name}", None)
        return default if value is None else value

    names = list(map(str, result.coef().index))
    dropped = list(map(str, private("collin_vars", [])))
    method = private("method", "pyfixest")
    cluster_variables = list(private("clustervar", []))
    frame = private("data")
    estimator = "2SLS" if private("is_iv") else _FIXEST_ESTIMATORS.get(method, method)
    if method.startswith("quantreg"):
        estimator = f"Quantile {private('quantile', '')}".strip()
    if private("sample_split_var") is not None:
        estimator += f", {private('sample_split_var')}: {private('sample_split_value')}"
    fields = _frame_fields([*names, *dropped], frame)
    if private("vcov_type") == "CRV":
        fields["clustered_by"] = cluster_variables
        # With two-way clustering, pyfixest reports the smaller count for both dimensions.
        counts = private("G", [])[:1] if len(cluster_variables) == 1 else []
        fields["clusters"] = [int(count) for count in counts]
        if isinstance(frame, pd.DataFrame) and set(cluster_variables) <= set(frame.columns):
            fields |= _cluster_fields(frame[cluster_variables])
    effects = [
        ":".join(bare_code(variable.strip()) for variable in effect.split("^"))
        for effect in private("fixef", "").split("+")
    ]
    return Column(
        estimator=estimator,
        outcome=str(private("depvar", "")),
        names=names,
        params=result.coef().to_numpy(),
        bse=result.se().to_numpy(),
        pvalues=result.pvalue().to_numpy(),
        intervals=result.confint(alpha=alpha).to_numpy() if names else np.empty((0, 2)),
        use_t=not method.startswith(("fepois", "feglm")),
        nobs=private("N"),
        covariance=_covariance_name(private("vcov_type_detail", "")),
        rsquared=_float_attribute(result, "_r2"),
        rsquared_adj=_float_attribute(result, "_adj_r2"),
        rsquared_within=_float_attribute(result, "_r2_within"),
        effects=[effect for effect in effects if effect not in ("", "0")],
        dropped=dropped,
        held_at_zero=dropped,
        variant="weighted" if private("has_weights") else "",
        ratio=_FIXEST_RATIOS.get(method, ""),
        **fields,
    )


def _from_linearmodels(result: Any, alpha: float) -> Column:
    model = result.model
    fields: dict[str, Any] = {
        name: _float_attribute(result, name) for name in ("rsquared", "rsquared_adj")
    }
    if hasattr(result, "entity_info"):  # a panel model
        estimator = result.name
        outcome = model.dependent.vars[0]
        weights = model.weights.values2d
        fields |= _panel_fields(result)
    else:
        estimator = result.method
        outcome = model.dependent.cols[0]
        weights = model.weights.ndarray
        if (groups := result.cov_config.get("clusters")) is not None:
            fields |= _cluster_fields(groups)
        if hasattr(result, "absorbed_rsquared"):
            fields["effects"] = _absorbing_ls_effects(model)
            fields["rsquared_within"] = result.absorbed_rsquared
    covariance = _covariance_name(getattr(result, "cov_type", getattr(result, "_cov_type", "")))
    if fields.get("clusters") and fields["clusters"] == [result.nobs]:
        # "clustered" was requested without clusters, so each row is its own cluster.
        covariance = "robust"
        fields |= {"clusters": (), "clustered_by": ()}
    return Column(
        estimator=estimator,
        outcome=str(outcome),
        names=list(map(str, result.params.index)),
        params=result.params.to_numpy(),
        bse=result.std_errors.to_numpy(),
        pvalues=result.pvalues.to_numpy(),
        intervals=result.conf_int(1 - alpha).to_numpy(),
        use_t=bool(getattr(result, "_debiased", False)),
        nobs=int(result.nobs),
        covariance=covariance,
        variant="weighted" if np.ptp(weights) else "",
        **fields,
    )


def _absorbing_ls_effects(model: Any) -> list[str]:
    """Return the categories that an `AbsorbingLS` absorbs, and "other" for all else it absorbs."""
    dtypes = dict(getattr(getattr(model, "_absorb", None), "dtypes", {}))
    effects = [str(name) for name, dtype in dtypes.items() if dtype == "category"]
    absorbs_slopes = len(effects) < len(dtypes) or getattr(model, "_interaction_list", [])
    if absorbs_slopes or not effects:
        effects.append("other")
    return effects


def _panel_fields(result: Any) -> dict[str, Any]:
    """Return the fields for the fixed effects and the clusters of a linearmodels panel fit."""
    panel = result.model.dependent
    entity_name, time_name = panel.index.names
    entity = str(entity_name or "entity")
    time = str(time_name or "time")
    fields: dict[str, Any] = {}
    if included := getattr(result, "included_effects", []):
        index_names = {"Entity": entity, "Time": time}
        fields["effects"] = [
            index_names.get(effect, effect.removeprefix("Other Effect (").rstrip(")"))
            for effect in included
        ]
        # In linearmodels, `rsquared` is within all the effects, and `rsquared_within` is within
        # entities only.
        fields["rsquared"] = result.rsquared_inclusive
        fields["rsquared_within"] = result.rsquared
    cov_estimator = getattr(getattr(result, "_deferred_cov", None), "__self__", None)
    if (groups := getattr(cov_estimator, "_clusters", None)) is not None:
        groups = np.reshape(groups, (len(groups), -1))
        # The clusters have no names, so they are compared with the entities and the periods.
        index_ids = {entity: panel.entity_ids, time: panel.time_ids}
        name_by_partition = {_partition_key(ids): name for name, ids in index_ids.items()}
        cluster_names = [name_by_partition.get(_partition_key(ids)) for ids in groups.T]
        fields |= _cluster_fields(groups, cluster_names)
    return fields


def _partition_key(ids: Any) -> bytes:
    """Return a key that is equal for any two arrays of ids that group the rows in the same way."""
    codes, _ = pd.factorize(np.ravel(ids))
    return codes.tobytes()


def _covariance_name(cov_type: Any) -> str:
    return _COVARIANCES.get(str(cov_type).lower(), str(cov_type))


def _float_attribute(result: Any, name: str) -> float:
    """Return a numeric attribute of a result, or NaN if it has none."""
    value = getattr(result, name, None)
    return np.nan if value is None else float(np.squeeze(value))


def _cluster_fields(groups: Any, names: Sequence[str | None] | None = None) -> dict[str, Any]:
    """Return the number of clusters in each column of `groups`, and the names of those columns."""
    frame = pd.DataFrame(groups)
    if not names:
        names = [name if isinstance(name, str) else None for name in frame.columns]
    return {"clusters": frame.nunique().tolist(), "clustered_by": names}


def _frame_fields(names: list[str], frame: Any, *other_frames: Any) -> dict[str, Any]:
    """Return the variable labels in all frames, and the levels of the categories in `frame`."""
    categories = {}
    if isinstance(frame, pd.DataFrame):
        variable_by_code = {
            factor.code: factor.variable
            for name in names
            for factor in split(name)
            if factor.is_dummy
        }
        for code, variable in variable_by_code.items():
            with suppress(KeyError, TypeError, ValueError):  # it need not be a usable column
                levels = pd.Categorical(frame[variable]).remove_unused_categories().categories
                categories[code] = levels.tolist()
    return {"labels": variable_labels(frame, *other_frames), "categories": categories}
