"""Results of statsmodels, pyfixest and linearmodels as columns. None is imported here.

The last two keep most facts in private attributes. Those are read with a default, so that a
change there empties a cell of the footer and leaves the estimates.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._data.frames import variable_labels
from .._models.glm.families import LOGIT, POISSON
from .._record.inference import Wald
from ..exceptions import OptionError
from .column import Column, from_description
from .factors import bare, split

_COVARIANCES = {
    **dict.fromkeys(["nonrobust", "iid", "unadjusted", "homoskedastic"], "classical"),
    **dict.fromkeys(["crv1", "clustered", "one-way"], "cluster"),
    **dict.fromkeys(["robust", "heteroskedastic"], "robust"),
    **dict.fromkeys(["nw", "kernel"], "HAC"),
    "hetero": "HC1",
    "crv3": "CR3",
    "dk": "Driscoll-Kraay",
}
_SCORES = ("rsquared", "rsquared_adj", "prsquared")
_FIXEST_RATIOS = {"fepois": POISSON.ratio, "feglm-logit": LOGIT.ratio}
_FIXEST = {
    "feols": "OLS",
    "fepois": "Poisson",
    "feglm-logit": "Logit",
    "feglm-probit": "Probit",
    "feglm-gaussian": "GLM",
}


def _package_of(result: Any) -> str:
    """The package that made a result, or that its class derives from."""
    packages = [cls.__module__.partition(".")[0] for cls in type(result).__mro__]
    return next((name for name in packages if name in ("pyfixest", "linearmodels")), "statsmodels")


def from_neighbour(result: Any, alpha: float) -> list[Column]:
    """A column, or several for pyfixest's multiple estimations."""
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
        if getattr(result.model, "endog", 0) is not None:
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
    model, keywords = result.model, getattr(result, "cov_kwds", {})
    index = getattr(result.params, "index", None)
    names = [str(name) for name in (model.data.param_names if index is None else index)]
    if len(set(names)) < len(names):
        names = [f"{n} ({k + 1})" if (k := names[:j].count(n)) else n for j, n in enumerate(names)]
    own = slice(getattr(result, "k_fe", None))  # a mixed model's other params are no variances yet
    estimator, cov_type = type(model).__name__, _covariance(getattr(result, "cov_type", ""))
    facts: dict[str, Any]
    if hasattr(model, "rsquared_with_effects"):  # a result's `ols`
        facts = from_description(model.data.description, model.rsquared_with_effects)
        facts["rsquared_within"] = result.rsquared if facts["effects"] else np.nan
    elif hasattr(model, "prsquared"):  # a result's `glm`
        facts = from_description(model.data.description, model.prsquared)
    else:
        frames = (getattr(model.data, name, None) for name in ("frame", "orig_exog", "orig_endog"))
        facts = _from_frames(names, *frames)
        facts |= {name: _number(result, name) for name in _SCORES}
        facts["ratio"] = _ratio(model)
        # patsy knows the levels that were fitted; the user's frame may have changed since.
        design = getattr(model.data, "design_info", None) or getattr(model.data, "model_spec", None)
        for factor, info in getattr(design, "factor_infos", {}).items():
            facts["categories"][factor.name()] = info.categories or ()
    if cov_type.lower().startswith(("cluster", "cr")) and "groups" in keywords:
        facts |= _clusters(keywords["groups"], keywords.get("group_names"))
    if hasattr(model, "cov_struct") and cov_type != "naive":  # GEE
        facts |= _clusters(np.asarray(model.groups))
    if estimator == "QuantReg":  # its cov_type is "nonrobust" whatever was asked for
        cov_type, facts["variant"] = "", f"q = {result.q:g}"
    if hasattr(model, "family") and estimator not in ("Logit", "Probit", "Poisson"):
        facts["variant"] = type(model.family).__name__
    return Column(
        estimator=estimator,
        outcome=str(model.endog_names),
        names=names[own],
        params=np.asarray(result.params)[own],
        bse=np.asarray(result.bse)[own],
        pvalues=np.asarray(result.pvalues)[own],
        intervals=np.asarray(result.conf_int(alpha))[own],
        use_t=bool(getattr(result, "use_t", False)),
        nobs=int(result.nobs) if hasattr(result, "nobs") else None,
        covariance=cov_type,
        wald=_slopes_test(result),
        **facts,
    )


def _ratio(model: Any) -> str:
    """What the exponential of a slope is, going by the link."""
    classes = {cls.__name__ for cls in type(model).__mro__}
    link = type(getattr(getattr(model, "family", None), "link", None)).__name__.lower()
    if link == "logit" or classes & {"Logit", "ConditionalLogit"}:
        return LOGIT.ratio
    counts = classes & {"Poisson", "ConditionalPoisson"}  # others have a dispersion among params
    return POISSON.ratio if link == "log" or counts else ""


def _slopes_test(result: Any) -> tuple[float, float]:
    """From the F statistic of a linear model; other models leave the cell empty."""
    if not hasattr(result, "fvalue") or not result.df_model:
        return np.nan, np.nan
    chi2 = _number(result, "fvalue") * result.df_model  # read before f_pvalue, which needs it
    in_chi2 = Wald(chi2, int(result.df_model), 0).chi2_pvalue
    return chi2, float(result.f_pvalue) if result.use_t else in_chi2


def _from_pyfixest(result: Any, alpha: float) -> Column:
    def own(name: str, default: Any = None) -> Any:
        found = getattr(result, f"_{name}", None)
        return default if found is None else found

    names, dropped = list(map(str, result.coef().index)), list(map(str, own("collin_vars", [])))
    method, by, frame = own("method", "pyfixest"), list(own("clustervar", [])), own("data")
    estimator = "2SLS" if own("is_iv") else _FIXEST.get(method, method)
    if method.startswith("quantreg"):
        estimator = f"Quantile {own('quantile', '')}".strip()
    if own("sample_split_var") is not None:
        estimator += f", {own('sample_split_var')}: {own('sample_split_value')}"
    facts = _from_frames([*names, *dropped], frame)
    if own("vcov_type") == "CRV":
        # With two dimensions, its own counts are both the smaller one.
        facts |= {
            "clustered_by": by,
            "clusters": [int(n) for n in own("G", [])[:1] if len(by) == 1],
        }
        if isinstance(frame, pd.DataFrame) and set(by) <= set(frame.columns):
            facts |= _clusters(frame[by])
    effects = [":".join(bare(v.strip()) for v in e.split("^")) for e in own("fixef", "").split("+")]
    return Column(
        estimator=estimator,
        outcome=str(own("depvar", "")),
        names=names,
        params=result.coef().to_numpy(),
        bse=result.se().to_numpy(),
        pvalues=result.pvalue().to_numpy(),
        intervals=result.confint(alpha=alpha).to_numpy() if names else np.empty((0, 2)),
        use_t=not method.startswith(("fepois", "feglm")),
        nobs=own("N"),
        covariance=_covariance(own("vcov_type_detail", "")),
        rsquared=_number(result, "_r2"),
        rsquared_adj=_number(result, "_adj_r2"),
        rsquared_within=_number(result, "_r2_within"),
        effects=[effect for effect in effects if effect not in ("", "0")],
        dropped=dropped,
        held_at_zero=dropped,
        variant="weighted" * bool(own("has_weights")),
        ratio=_FIXEST_RATIOS.get(method, ""),
        **facts,
    )


def _from_linearmodels(result: Any, alpha: float) -> Column:
    model = result.model
    facts: dict[str, Any] = {n: _number(result, n) for n in ("rsquared", "rsquared_adj")}
    if hasattr(result, "entity_info"):
        estimator, outcome, weights = result.name, model.dependent.vars[0], model.weights.values2d
        facts |= _panel_facts(result)
    else:
        estimator, outcome, weights = result.method, model.dependent.cols[0], model.weights.ndarray
        if (groups := result.cov_config.get("clusters")) is not None:
            facts |= _clusters(groups)
        if hasattr(result, "absorbed_rsquared"):
            dtypes = dict(getattr(getattr(model, "_absorb", None), "dtypes", {}))
            absorbed = [str(name) for name, dtype in dtypes.items() if dtype == "category"]
            slopes = len(absorbed) < len(dtypes) or getattr(model, "_interaction_list", [])
            others = ["other"] * bool(slopes or not absorbed)
            facts |= {"effects": absorbed + others, "rsquared_within": result.absorbed_rsquared}
    covariance = _covariance(getattr(result, "cov_type", getattr(result, "_cov_type", "")))
    if facts.get("clusters") and facts["clusters"] == [result.nobs]:  # "clustered" without clusters
        covariance, facts = "robust", facts | {"clusters": (), "clustered_by": ()}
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
        variant="weighted" * bool(np.ptp(weights)),
        **facts,
    )


def _panel_facts(result: Any) -> dict[str, Any]:
    panel, facts = result.model.dependent, dict[str, Any]()
    entity, time = (
        str(name or default)
        for name, default in zip(panel.index.names, ("entity", "time"), strict=True)
    )
    if included := getattr(result, "included_effects", []):
        named = {"Entity": entity, "Time": time}
        effects = [named.get(e, e.removeprefix("Other Effect (").rstrip(")")) for e in included]
        # Its `rsquared` is that within the effects, and its `rsquared_within` within entities.
        facts = {"rsquared": result.rsquared_inclusive, "rsquared_within": result.rsquared}
        facts["effects"] = effects
    estimator = getattr(getattr(result, "_deferred_cov", None), "__self__", None)
    if (groups := getattr(estimator, "_clusters", None)) is not None:
        groups = np.reshape(groups, (len(groups), -1))
        ids = {entity: panel.entity_ids, time: panel.time_ids}
        codes = {pd.factorize(np.ravel(own))[0].tobytes(): name for name, own in ids.items()}
        facts |= _clusters(groups, [codes.get(pd.factorize(own)[0].tobytes()) for own in groups.T])
    return facts


def _covariance(name: Any) -> str:
    return _COVARIANCES.get(str(name).lower(), str(name))


def _number(result: Any, name: str) -> float:
    value = getattr(result, name, None)
    return np.nan if value is None else float(np.squeeze(value))


def _clusters(groups: Any, names: Sequence[str | None] | None = None) -> dict[str, Any]:
    frame = pd.DataFrame(groups)
    names = names or [name if isinstance(name, str) else None for name in frame.columns]
    return {"clusters": frame.nunique().tolist(), "clustered_by": names}


def _from_frames(names: list[str], frame: Any, *others: Any) -> dict[str, Any]:
    """Labels, and the levels of those categories that are columns of the frame."""
    categories = {}
    dummies = {f.code: f.variable for name in names for f in split(name) if f.is_dummy}
    for code, variable in dummies.items() if isinstance(frame, pd.DataFrame) else ():
        with suppress(KeyError, TypeError, ValueError):
            levels = pd.Categorical(frame[variable]).remove_unused_categories().categories
            categories[code] = levels.tolist()
    return {"labels": variable_labels(frame, *others), "categories": categories}
