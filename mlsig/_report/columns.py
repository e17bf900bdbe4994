"""One model as a column of a journal table, whether it is ours or statsmodels'."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._record.inference import Inference, Wald
from .._record.record import Record
from ..exceptions import OptionError
from .summary import learner_label


@dataclass(frozen=True)
class Column:
    """What a table shows of one fit."""

    estimator: str
    outcome: str
    names: list[str]
    params: Array
    bse: Array
    pvalues: Array
    intervals: Array
    labeled: int | None
    covariance: str
    rsquared: float
    wald: tuple[float, float]  # chi-square of the slopes, and the fit's own p-value for them
    unlabeled: int | None = None
    learner: str = ""
    clusters: Sequence[int] = ()  # in each dimension
    dropped: Sequence[str] = ()  # as collinear
    effects: Sequence[str] = ()  # absorbed
    small_sample: bool = False


def from_record(record: Record, kind: str, alpha: float) -> Column:
    """Our fit, or its "classical" or "robust" twin. It works after `remove_data`."""
    fit: Inference = getattr(record, kind)
    ours, model = kind == "ours", record.model
    wald = record.wald(kind, model.model_constraints(False))
    covariance = {"ours": record.cov_label, "robust": record.settings.cov_label}.get(
        kind, "classical"
    )
    if ours and record.settings.target == "sample":
        covariance += ", sample"
    return Column(
        estimator="mlsig" if ours else record.ols_name,
        outcome=model.endog_name,
        names=model.names,
        params=fit.params,
        bse=fit.bse,
        pvalues=fit.pvalues,
        intervals=fit.conf_int(alpha),
        labeled=model.nobs,
        covariance=covariance,
        rsquared=record.rsquared if ours else record.ols_rsquared,
        wald=(wald.chi2, wald.f_pvalue if fit.use_t else wald.chi2_pvalue),
        unlabeled=record.unlabeled if ours else None,
        learner=learner_label(record) if ours else "",
        clusters=() if kind == "classical" else record.settings.cov_details.get("clusters", ()),
        dropped=model.dropped_columns,
        small_sample=fit.freedom is not None,
        effects=list(model.effects.terms) if model.effects else [],
    )


def from_statsmodels(result: Any, alpha: float) -> Column:
    """Any statsmodels result with one vector of coefficients."""
    needed = ("params", "bse", "pvalues", "conf_int", "model")
    if not all(hasattr(result, name) for name in needed) or np.ndim(result.params) != 1:
        advice = " Call .fit() on it." if hasattr(result, "fit") else ""
        raise OptionError(
            "table takes fitted mlsig or statsmodels results with one vector of coefficients; "
            f"got {type(result).__name__}.{advice}"
        )
    model, cov_type = result.model, str(getattr(result, "cov_type", ""))
    names = getattr(result.params, "index", None)
    groups: Any = getattr(result, "n_groups", None)
    effects = getattr(getattr(model.data, "description", None), "effects", None)  # of result.ols
    return Column(
        effects=list(effects.terms) if effects else [],
        estimator=type(model).__name__,
        outcome=str(model.endog_names),
        names=[str(name) for name in (model.data.param_names if names is None else names)],
        params=np.asarray(result.params),
        bse=np.asarray(result.bse),
        pvalues=np.asarray(result.pvalues),
        intervals=np.asarray(result.conf_int(alpha)),
        labeled=int(result.nobs) if hasattr(result, "nobs") else None,
        covariance="classical" if cov_type == "nonrobust" else cov_type,
        rsquared=model.rsquared_with_effects
        if effects
        else float(getattr(result, "rsquared", np.nan)),
        wald=_slopes_test(result),
        clusters=[n for n in np.ravel(groups).tolist() if isinstance(n, int)],
    )


def _slopes_test(result: Any) -> tuple[float, float]:
    """From the F statistic of a linear model; other models leave the cell empty."""
    if not hasattr(result, "fvalue") or not result.df_model:
        return np.nan, np.nan
    chi2 = (
        float(np.squeeze(result.fvalue)) * result.df_model
    )  # read before f_pvalue, which needs it
    in_chi2 = Wald(chi2, int(result.df_model), 0).chi2_pvalue
    return chi2, float(result.f_pvalue) if result.use_t else in_chi2
