"""One data set, fitted by every model, design and spelling. It uses public names alone.

The 0/1 variable h is known only in the labeled rows, and f stands in for it.
"""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd

from mlsig import MLAdjLogit, MLAdjOLS, MLAdjPoisson, MLSigWarning

MODELS = {
    "least squares": MLAdjOLS,
    "effects": MLAdjOLS,
    "logit": MLAdjLogit,
    "poisson": MLAdjPoisson,
}
SPELLINGS = {
    "column": {"predictions": "f"},
    "dict": {"predictions": {"h": "f"}},
    "feature": {"features": "f", "learner": "linear"},
    "regressor": {"predictions": {"h": "f"}},
    "learned regressor": {"features": "f", "learner": "linear"},
    "split": {"predictions": "f"},
    "split feature": {"features": "f", "learner": "linear"},
    "arrays": {},
    "dask": {"predictions": "f"},
}


def is_refused(model, spelling):
    if "split" in spelling:
        return model != "least squares"
    return model == "effects" and ("regressor" in spelling or spelling == "dask")


ROUTES = [(m, s) for m in MODELS for s in SPELLINGS if not is_refused(m, s)]


def make_rows(n, seed):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    h = 1.0 * (x / 2 + z > 0)
    f = np.abs(h - (rng.random(n) < 0.15))
    y = 1.0 * (h + rng.normal(size=n) > 0.5)
    return pd.DataFrame({"y": y, "h": h, "f": f, "x": x, "z": z, "unit": rng.integers(50, size=n)})


LABELED, UNLABELED = make_rows(400, 1), make_rows(3000, 2).drop(columns="h")


def fit_by(route, labeled=LABELED, unlabeled=UNLABELED, **changes):
    """Return the result, and the texts of its warnings."""
    model, spelling = route
    keywords = SPELLINGS[spelling] | changes
    formula = "y ~ h + x" if "regressor" in spelling else "h ~ x"
    if model == "effects":
        formula += " | unit"
    if spelling == "dask":
        unlabeled = dd.from_pandas(unlabeled, npartitions=3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MLSigWarning)
        if spelling == "arrays":
            made = _from_arrays(model, labeled, unlabeled, keywords)
        elif spelling == "learned regressor":
            rows = pd.concat([labeled, unlabeled], ignore_index=True)
            made = MODELS[model].from_formula(formula, rows, unlabeled="incomplete", **keywords)
        else:
            made = MODELS[model].from_formula(formula, labeled, unlabeled=unlabeled, **keywords)
        result = made.fit(method="split") if "split" in spelling else made.fit()
    return result, result.diagnostics.warnings


def _from_arrays(model, labeled, unlabeled, keywords):
    def both(name):
        return labeled[name].to_numpy(), unlabeled[name].to_numpy()

    columns = ["x"] if model == "effects" else ["const", "x"]
    exog, pool = (rows.assign(const=1.0)[columns] for rows in (labeled, unlabeled))
    if model == "effects":
        keywords = keywords | {"absorb": both("unit")}
    if "features" in keywords:
        keywords = keywords | {
            "features": (labeled[keywords["features"]], unlabeled[keywords["features"]])
        }
    return MODELS[model](labeled.h, exog, unlabeled=pool, predictions=both("f"), **keywords)
