"""What each named learner gains on nine real data sets: python -m studies.learners

The measure is the standard error with unlimited unlabeled rows, over that of robust OLS.
"""

import time
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mlsig

from .common import arguments, report
from .populations import POPULATIONS

LEARNERS = ("auto", "spline", "boosting", "forest", "kernel", "nn")


def run(name, n, learner, draws):
    warnings.simplefilter("ignore", mlsig.MLSigWarning)
    case, ratios, seconds = POPULATIONS[name], [], []
    for draw in range(draws):
        data, start = case.frame.sample(n, random_state=draw), time.perf_counter()
        features = list(case.features) or None
        model = mlsig.MLAdjOLS.from_formula(case.formula, data, learner, features=features)
        ratios.append(model.fit(target="sample").diagnostics.se_ratio.mean())
        seconds.append(time.perf_counter() - start)
    return n, name, learner, np.mean(ratios), np.var(ratios, ddof=1) / draws, np.median(seconds)


def main():
    args = arguments(__doc__, draws=4, quick=2)
    tasks = [
        (name, n, learner) for n in (100, 1000) for name in POPULATIONS for learner in LEARNERS
    ]
    found = Parallel(args.jobs)(delayed(run)(*task, args.draws) for task in tasks)
    frame = pd.DataFrame(found, columns=["n", "data", "learner", "ratio", "variance", "seconds"])
    means = frame.groupby(["learner", "n"], sort=False)[["ratio", "variance", "seconds"]].mean()
    errors = np.sqrt(means["variance"] / len(POPULATIONS)).map(" ({:.3f})".format)
    table = (means["ratio"].map("{:.3f}".format) + errors).unstack(sort=False)
    table["seconds at 1000"] = means["seconds"].xs(1000, level="n").map("{:.2f}".format)
    report(args.out / "learners.md", {"Standard errors over robust OLS's": table})


if __name__ == "__main__":
    main()
