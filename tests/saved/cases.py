"""The fits whose results are frozen, and what is read from each. It uses public names alone."""

import numpy as np
import pandas as pd

from mlsig import FormulaError, MLAdjLogit, MLAdjOLS, MLAdjPoisson, UnavailableError

from ..helpers import CLUSTERED, make_frame

FORMULA = "y ~ center(x1) + np.log(x2) + C(g, Treatment('b'))"
NEW = {"x1": [0.5, -0.5], "x2": [1.5, 2.5], "g": ["a", "c"], "k": [2, 4]}
SCOPE = {"np": np, "pd": pd, "rate": pd.Series({"a": 0.1, "b": 0.7, "c": 0.3}), "cuts": [0, 2, 4]}


def dated(frame):
    days = pd.Timestamp("2020-03-27", tz="Europe/Paris") + pd.to_timedelta(frame.k, unit="D")
    quarters = pd.PeriodIndex([f"2020Q{k % 2 + 1}" for k in frame.k], freq="Q")
    return frame.assign(day=days, quarter=quarters)


def ordered(frame):
    return frame.assign(g=pd.Categorical(frame.g, ["c", "a", "b"], ordered=True))


def with_labels(frame):
    frame.attrs["variable_labels"] = {"x1": "First", "g": "Group", "id": "Firm", "z": "Unused"}
    return frame


def fitted(formula=FORMULA, change=lambda frame: frame, model=(), kind=MLAdjOLS, **options):
    data, pool = change(make_frame(80, 1)), change(make_frame(200, 2))
    keywords = {"unlabeled": pool, "eval_env": SCOPE, **dict(model)}
    return kind.from_formula(formula, data, **keywords).fit(**options)


def arrays(convert):
    data, pool = (make_frame(n, seed).assign(const=1.0) for n, seed in ((80, 1), (200, 2)))
    exog, rest = (convert(frame[["const", "x1", "x2"]]) for frame in (data, pool))
    return MLAdjOLS(convert(data.y), exog, unlabeled=rest).fit()


def trimmed():
    result = fitted(model={"weights": "w"}, **CLUSTERED)
    result.remove_data()
    return result


def hourly(zone):
    return lambda frame: frame.set_axis(
        pd.date_range("2020-10-24", periods=len(frame), freq="60min", tz=zone, name="time")
    )


CASES = {
    "crossfit": lambda: fitted(model={"weights": "w"}, **CLUSTERED),
    "split": lambda: fitted(method="split"),
    "array": lambda: arrays(np.asarray),
    "frame": lambda: arrays(lambda table: table),
    "trimmed": trimmed,
    "spline": lambda: fitted("y ~ bs(x2, df=4, lower_bound=1, upper_bound=3) + standardize(x1)"),
    "cut": lambda: fitted("y ~ x1 + pd.cut(x2, cuts) + g.map(rate)"),
    "probability": lambda: fitted(model={"label_prob": "p", "predictions": "f", "learner": "auto"}),
    "CR3": lambda: fitted(**{**CLUSTERED, "cov_type": "CR3"}, use_t=True),
    "integers": lambda: fitted(
        "y ~ I(x1 * k ** 2) + I(x2 > 2) + C(k)",
        lambda frame: frame.assign(k=frame.k.astype("Int64").mask(frame.index == 3)),
    ),
    "ordered": lambda: fitted("y ~ x1 + I(g >= 'a') + I(x2 * g.cat.codes)", ordered),
    "context": lambda: fitted("y ~ I(x1 - x1.mean()) + x2", model={"unlabeled": None}),
    "collinear": lambda: fitted("y ~ g + x1 + I(2 * x1) + I(g == 'a') + x2", **CLUSTERED),
    "effects": lambda: fitted("y ~ x1 + x2 + I(k > 2) | k + g"),
    "cells": lambda: fitted("y ~ x1 + x2 | day:g + k", dated, small_sample=True),
    "CR2": lambda: fitted(
        model={"weights": "w"}, **{**CLUSTERED, "cov_type": "CR2"}, small_sample=True
    ),
    "two-way": lambda: fitted(cov_type="cluster", cov_kwds={"groups": ["id", "k"]}, use_t=True),
    "HAC": lambda: fitted(cov_type="HAC", cov_kwds={"time": "id", "maxlags": 2}, small_sample=True),
    "labels": lambda: fitted(change=with_labels, **CLUSTERED),
    "experiment": lambda: fitted(
        "y ~ g + x1",
        lambda frame: frame.assign(half=frame.id % 2),
        {"unlabeled": None, "randomized": "g", "blocks": "half", "features": ["z", "x2"]},
    ),
    "stand-ins": lambda: fitted(
        change=lambda frame: frame.assign(guess=frame.x1 + frame.z),
        model={"predictions": {"x1": "guess"}, "learner": "auto", "label_prob": "estimate"},
    ),
    "logit": lambda: fitted(
        FORMULA.replace("y ~", "I(y > 1.5) ~"), kind=MLAdjLogit, small_sample=True, **CLUSTERED
    ),
    "poisson": lambda: fitted(
        FORMULA.replace("y ~", "np.abs(y) ~"),
        lambda frame: frame.assign(guess=frame.x1 + frame.z),
        {"exposure": "k", "weights": "w", "predictions": {"x1": "guess"}, "learner": "auto"},
        MLAdjPoisson,
    ),
    "focus": lambda: fitted(
        "y ~ g + x1 + I(2 * x1) + x2 | k",
        model={"unlabeled": None, "focus": "each", "weights": "w"},
        small_sample=True,
        **CLUSTERED,
    ),
    "zone": lambda: fitted(change=hourly("Europe/Paris")),
    "utc": lambda: fitted(change=lambda frame: hourly("UTC")(frame).set_index("id", append=True)),
    "dates": lambda: fitted("y ~ x1 + C(day) + C(quarter):x2", dated),
}


def new_rows(result):
    if not hasattr(result.model, "formula"):
        return np.column_stack([[1, 1], NEW["x1"], NEW["x2"]])
    return ordered(dated(pd.DataFrame(NEW)))


def readings(result, catch=(UnavailableError, FormulaError)):
    """What a user can read, as numbers or text; None where the result refuses. A crash raises."""
    readers = {
        "names": lambda: result.cov_e.index,
        "params": lambda: result.params,
        "cov": result.cov_params,
        "cov_e": lambda: result.cov_e,
        "pvalues": lambda: result.pvalues,
        "chi2": lambda: result.chi2,
        "resid": lambda: result.resid,
        "labels": lambda: [str(label) for label in result.learner_predictions.index],
        "variables": lambda: result.model.data.frame.head().astype(object).map(str),
        "robust": lambda: (getattr(result, "glm_robust", None) or result.ols_robust).bse,
        "margins": lambda: result.get_margeff(dummy=True).summary_frame(),
        "predictions": lambda: result.learner_predictions.fillna(0),
        "heldout_r2": lambda: result.diagnostics.heldout_r2,
        "warnings": lambda: result.diagnostics.warnings,
        "predict": lambda: result.predict(new_rows(result)),
        "df": lambda: result.df_inference.clip(0, 1e9),
        "contrast": lambda: result.t_test(np.ones(len(result.params))).pvalue,
        "effects": lambda: [v for found in result.fixed_effects.values() for v in found],
        "levels": lambda: [str(i) for found in result.fixed_effects.values() for i in found.index],
        "linearity": lambda: np.nan_to_num(result.linearity_test().statistic),
        "sources": lambda: [f"{k} {v:.6f}" for k, v in result.linearity_test().sources.items()],
        "compare": lambda: result.compare().astype(float),
        "label_prob": lambda: 0 if result.label_prob is None else result.label_prob,
        "overlap": lambda: result.diagnostics.label_prob_range or 0,
        "plan": lambda: result.plan(1000).table.std_err,
        "bounds": lambda: result.bounds().table["bound"] if result.cov_type == "split" else 0,
    }
    found = {}
    for name, read in readers.items():
        try:
            found[name] = np.ravel(read()).tolist()
        except catch:
            found[name] = None
    return found
