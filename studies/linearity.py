"""The level and power of the test of linearity, beside RESET: python -m studies.linearity"""

import warnings

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from joblib import Parallel, delayed
from sklearn.tree import DecisionTreeRegressor
from statsmodels.stats.diagnostic import linear_reset

import mlsig

from .common import arguments, report

ROWS, CLUSTERS = 300, 50
FORMULA = "y ~ a + b + c + d"
LEARNERS = {"default": "auto", "spline": "spline", "bare tree": DecisionTreeRegressor()}
BY_ID = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}


def skewed(rng, n):
    """A standardised lognormal, whose skewness is 6."""
    return (rng.lognormal(size=n) - np.exp(0.5)) / np.sqrt(np.exp(2) - np.e)


def autoregression(rng, columns, n):
    values = rng.normal(size=(columns, n))
    for t in range(1, n):
        values[:, t] = values[:, t - 1] / 2 + np.sqrt(0.75) * values[:, t]
    return values


def draw(name, rng, n):
    """Four standard normal regressors, of which a and b have slopes."""
    ids = np.arange(n) % CLUSTERS
    values, shared = rng.normal(size=(5, n)), rng.normal(size=(5, CLUSTERS))[:, ids]
    if name in ("clustered", "absorbed effects"):
        values = (values + shared) / np.sqrt(2)
    a, b, c, d, e = autoregression(rng, 5, n) if name == "time series" else values
    line = a + b / 2
    departures = {
        "unequal variances": np.exp(a / 2) * e,
        "skewed": skewed(rng, n),
        "weighted": np.exp(a / 2) * e,
        "absorbed effects": shared[0] ** 2 + e,
        "skewed, unequal, no slopes": np.exp(a / 2) * skewed(rng, n) - line,
        "square of the line": 0.1 * line**2 + e,
        "cube of the line": 0.05 * line**3 + e,
        "square off the line": 0.2 * c**2 + e,
        "saddle": 0.15 * (c**2 - d**2) + e,
        "interaction": 0.3 * c * d + e,
        "wave": 0.45 * np.sin(3 * b) + e,
        "step": 0.9 * (c > 1) + e,
    }
    y = 1 + line + departures.get(name, e)
    return pd.DataFrame({"a": a, "b": b, "c": c, "d": d, "y": y, "id": ids, "w": np.exp(b / 2)})


# With the keywords of the model and of the fit.
LINEAR = {
    "normal": ({}, {}),
    "unequal variances": ({}, {}),
    "skewed": ({}, {}),
    "clustered": ({}, BY_ID),
    "weighted": ({"weights": "w"}, {}),
    "absorbed effects": ({"absorb": "id"}, BY_ID),
    "time series": ({}, {"cov_type": "HAC"}),
    "skewed, unequal, no slopes": ({}, {}),
}
# With the sources that are right.
CURVED = {
    "square of the line": {"a", "b", "a:b"},
    "cube of the line": {"a", "b", "a:b"},
    "square off the line": {"c"},
    "saddle": {"c", "d"},
    "interaction": {"c:d"},
    "wave": {"b"},
    "step": {"c"},
}


def run(name, seed, n):
    warnings.simplefilter("ignore", mlsig.MLSigWarning)
    data = draw(name, np.random.default_rng(seed), n)
    building, fitting = LINEAR.get(name, ({}, {}))
    found = {}
    for label, learner in LEARNERS.items():
        model = mlsig.MLAdjOLS.from_formula(FORMULA, data, learner, **building)
        test = model.fit(random_state=seed, **fitting).linearity_test()
        found[label] = test.pvalue < 0.05
        if label == "default" and name in CURVED and found[label]:
            found["first source is right"] = bool(CURVED[name] & set(test.sources.index[:1]))
    if not (building or fitting):
        ols = smf.ols(FORMULA, data).fit()
        for label, cov_type in (("RESET", "nonrobust"), ("RESET, HC3", "HC3")):
            found[label] = linear_reset(ols, use_f=True, cov_type=cov_type).pvalue < 0.05
    return found


def rates(names, draws, jobs, n=ROWS):
    rows = {}
    for name in names:
        found = Parallel(jobs)(delayed(run)(name, seed, n) for seed in range(draws))
        rows[name] = (100 * pd.DataFrame(found).astype(float).mean()).map("{:.1f}".format)
        print(name, rows[name].to_dict(), flush=True)
    return pd.DataFrame(rows).T.fillna("").rename_axis("truth")


def main():
    args = arguments(__doc__, draws=1000, quick=50, parts=("level", "power", "larger"))
    sections = {}
    if "level" in args.parts:
        sections["Linear truths, % rejected"] = rates(LINEAR, args.draws, args.jobs)
    if "power" in args.parts:
        sections["Curved truths, % rejected"] = rates(CURVED, args.draws * 2 // 5, args.jobs)
    if "larger" in args.parts:
        hardest = rates(["skewed, unequal, no slopes"], args.draws, args.jobs, 10 * ROWS)
        sections["Ten times the rows, % rejected"] = hardest
    report(args.out / "linearity.md", sections)


if __name__ == "__main__":
    main()
