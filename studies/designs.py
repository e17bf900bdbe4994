"""The main job, clusters and unequal labeling, against known truths: python -m studies.designs"""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor

import mlsig

from .common import arguments, report
from .truths import SQUARE, TRUTHS, Truth

CLUSTERS, PER_CLUSTER, PER_LABELED = 50, 10, 10


def clustered(n, rng, shared):
    """x is standard normal, and half of its variance, and of the noise's, is the cluster's."""
    count = CLUSTERS if shared else CLUSTERS * (1 + PER_LABELED)
    labeled = np.arange(n) % CLUSTERS
    others = np.arange(n * PER_LABELED) % (count if shared else count - CLUSTERS)
    ids = np.r_[labeled, others if shared else others + CLUSTERS]
    x, noise = (rng.normal(size=(2, count))[:, ids] + rng.normal(size=(2, len(ids)))) / np.sqrt(2)
    rows = pd.DataFrame({"id": ids, "x": x, "y": x + x**2 / 2 + noise})
    return rows[:n], rows[n:].drop(columns="y")


def unequal(n, rng):
    """About n of 10 n rows are labeled, those with a large x seven times as often."""
    x = rng.normal(size=10 * n)
    rows = pd.DataFrame({"x": x, "y": x + x**2 / 2 + rng.normal(size=len(x))})
    rows["p"] = 0.025 + 0.15 / (1 + np.exp(-x))
    labeled = rng.random(len(x)) < rows.p
    return rows[labeled], rows[~labeled].drop(columns="y")


def cases():
    plain = {"n": 100, "n_unlabeled": 5000}
    yield "x², n = 100", SQUARE, plain
    yield (
        "linear, bare tree, n = 100",
        TRUTHS["linear"],
        {**plain, "learner": DecisionTreeRegressor()},
    )
    grouped = {"n": CLUSTERS * PER_CLUSTER, "learner": "spline", "cov_kwds": {"groups": "id"}}
    methods = {"mlsig cluster": {}, "mlsig CR3": {"cov_type": "CR3"}}
    grouped |= {"cov_type": "cluster", "use_t": True, "methods": methods}
    for name, shared in (("50 clusters, shared", True), ("50 clusters, others", False)):
        yield name, Truth("y ~ x", partial(clustered, shared=shared), (0.5, 1)), grouped
    options = {"n": 300, "learner": "spline", "label_prob": "p"}
    yield "labeling depends on x, n = 300", Truth("y ~ x", unequal, (0.5, 1)), options


def main():
    args = arguments(__doc__, draws=2000, quick=50)
    rows = {}
    for name, truth, options in cases():
        found = mlsig.calibrate(
            truth.formula,
            truth.generate,
            truth.coefficients,
            draws=args.draws,
            n_jobs=args.jobs,
            **options,
        )
        warned = found.draws.groupby("method")["warned"].mean()
        for method, part in found.table.drop("(joint)", level="term").groupby("method", sort=False):
            rates, worst = 100 * part["rejection"], part.loc[part["rmse_ratio"].idxmax()]
            rows[name, method] = {
                "rejects, %": f"{rates.min():.1f} to {rates.max():.1f}",
                "error ratio, worst": f"{worst.rmse_ratio:.3f} ({worst.rmse_ratio_mc:.3f})",
                "warns, %": f"{100 * warned[method]:.1f}",
            }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["case", "method"])
    report(args.out / "designs.md", {"Designs": table})


if __name__ == "__main__":
    main()
