"""Time and memory, each beside a peer in the same run: python -m benchmarks.speed [case ...]"""

import subprocess
import sys
import time
import tracemalloc
from unittest import mock

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit

from mlsig import MLAdjLogit, MLAdjOLS
from mlsig._designs.outcome import economy
from mlsig._learning.learner import Fitted, Learner

NAMES = [f"x{j}" for j in range(9)]
FORMULA = "y ~ " + " + ".join(NAMES)
MILLION = 1_000_000


def frame(n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.normal(size=n) for name in NAMES})
    data["y"] = data.sum(axis=1) + data.x0**2 + rng.normal(size=n)
    data["g"] = rng.choice(list("abcdefghij"), n)
    return data.assign(id=rng.integers(50_000, size=n))


def measure(work, repeats=3):
    """The least seconds of a few runs, and the peak megabytes that one more run allocates."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return min(seconds), peak


def show(work, peer, ours, theirs):
    memory = "" if ours[1] is None else f"{ours[1]:,.0f} / {theirs[1]:,.0f}"
    times = f"{ours[0]:.2f} / {theirs[0]:.2f}"
    print(f"| {work} | {peer} | {ours[0] / theirs[0]:.3g} | {times} | {memory} |", flush=True)


def given_predictions(n, pool):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(n + pool), rng.normal(size=(n + pool, 9))])
    f = X.sum(axis=1) + X[:, 1] ** 2
    return f[:n] + rng.normal(size=n), X[:n], f[:n], X[n:], f[n:]


def fit_arrays(y, X, f, rest, rest_f, model=MLAdjOLS):
    return model(y, X, unlabeled=rest, predictions=(f, rest_f)).fit().conf_int()


def fit_linear(data, formula=FORMULA, **options):
    return MLAdjOLS.from_formula(formula, data, "linear").fit(progress=False, **options).bse


def predictions():
    from ppi_py import ppi_ols_ci

    y, X, f, rest, rest_f = arrays = given_predictions(10_000, MILLION)
    theirs = measure(lambda: ppi_ols_ci(X, y, f, rest, rest_f), 2)
    show(
        "given predictions, 1M unlabeled",
        "`ppi_ols_ci`",
        measure(lambda: fit_arrays(*arrays)),
        theirs,
    )


def logit():
    from ppi_py import ppi_logistic_ci

    y, X, f, rest, rest_f = given_predictions(10_000, MILLION)
    y, f, rest_f = 1.0 * (y > 2), expit(1.7 * (f - 2)), expit(1.7 * (rest_f - 2))
    theirs = measure(lambda: ppi_logistic_ci(X, y, f, rest, rest_f), 2)
    ours = measure(lambda: fit_arrays(y, X, f, rest, rest_f, MLAdjLogit))
    show("logit, given predictions, 1M unlabeled", "`ppi_logistic_ci`", ours, theirs)


def formulas():
    data = frame(MILLION)
    for label, term in (("numeric", ""), ("text column", " + g"), ("text in `C()`", " + C(g)")):
        formula = FORMULA + term
        ours = measure(lambda f=formula: fit_linear(data, f))
        theirs = measure(lambda f=formula: smf.ols(f, data).fit(cov_type="HC3").bse, 2)
        show(f"formula, 1M rows, {label}", "`smf.ols`, HC3", ours, theirs)


def default():
    data = frame(MILLION)
    ours = measure(lambda: str(MLAdjOLS.from_formula(FORMULA, data).fit(progress=False).summary()))
    theirs = measure(lambda: str(smf.ols(FORMULA, data).fit(cov_type="HC3").summary()))
    show(
        "the default fit and its summary, 1M rows", "`smf.ols`, HC3, and its summary", ours, theirs
    )


def clusters():
    data = frame(MILLION)
    ours = measure(lambda: fit_linear(data, cov_type="CR3", cov_kwds={"groups": "id"}))
    show("CR3, 1M rows, 50,000 clusters", "our HC3", ours, measure(lambda: fit_linear(data)))


def learners():
    from doubleml import DoubleMLData, DoubleMLPLR
    from sklearn.ensemble import HistGradientBoostingRegressor

    data, inside = frame(100_000), []

    def timed(method):
        def call(*args):
            start = time.perf_counter()
            result = method(*args)
            inside.append(time.perf_counter() - start)
            return result

        return call

    def fit(rows, learner):
        with mock.patch.object(economy, "_LARGE_SAMPLE", np.inf):  # the peer trains on all rows too
            return MLAdjOLS.from_formula(FORMULA, rows, learner).fit(progress=False)

    fit(data[:1000], "auto")  # imports scikit-learn
    with (
        mock.patch.object(Learner, "fit", timed(Learner.fit)),
        mock.patch.object(Fitted, "predict", timed(Fitted.predict)),
    ):
        start = time.perf_counter()
        fit(data, "auto")
        total = time.perf_counter() - start
    show(
        'outside the learners, `"auto"`, 100,000 rows',
        "the whole fit",
        (total - sum(inside), None),
        (total,),
    )

    learner = HistGradientBoostingRegressor(random_state=0)

    def theirs():
        rows = DoubleMLData(data[[*NAMES, "y"]], "y", "x0")
        return DoubleMLPLR(rows, learner, learner, n_folds=5).fit()

    ours = measure(lambda: fit(data, learner), 2)
    show(
        "boosting, 5 folds, 100,000 rows",
        "`DoubleMLPLR`, one coefficient",
        ours,
        measure(theirs, 2),
    )
    small = measure(lambda: fit(data[:1000], "auto"))
    show(
        '`"auto"`, 1,000 rows',
        "`smf.ols`, HC3",
        small,
        measure(lambda: smf.ols(FORMULA, data[:1000]).fit(cov_type="HC3").bse),
    )


def scaling():
    large, small = (measure(lambda data=frame(n): fit_linear(data)) for n in (2 * MILLION, 200_000))  # noqa: B008
    show("2M labeled rows", "200,000", large, small)
    large, small = (
        measure(lambda arrays=given_predictions(10_000, n): fit_arrays(*arrays))  # noqa: B008
        for n in (10 * MILLION, MILLION)
    )
    show("10M unlabeled rows", "1M", large, small)


def imports():
    def seconds(module):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", f"import {module}"], check=True)
        return time.perf_counter() - start

    ours, theirs = np.min(
        [[seconds("mlsig"), seconds("statsmodels.formula.api")] for _ in range(7)], axis=0
    )
    show("`import mlsig`", "`import statsmodels.formula.api`", (ours, None), (theirs,))


if __name__ == "__main__":
    cases = {
        case.__name__: case
        for case in (default, predictions, logit, formulas, clusters, learners, scaling, imports)
    }
    print("| work | peer | time ratio | seconds | peak MB |\n| --- | --- | --- | --- | --- |")
    for name in sys.argv[1:] or cases:
        cases[name]()
