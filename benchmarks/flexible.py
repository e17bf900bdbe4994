"""Flexible controls beside DoubleML with LightGBM: python -m benchmarks.flexible

Both get the threads that OMP_NUM_THREADS allows. The runs alternate, and the least time counts.
"""

import time

import numpy as np
import pandas as pd

ROWS, CONTROLS, RUNS = 100_000, 20, 3
NAMES = [f"w{j}" for j in range(CONTROLS)]


def frame():
    rng = np.random.default_rng(0)
    w = rng.normal(size=(ROWS, CONTROLS))
    shape = w[:, 0] ** 2 + np.sin(2 * w[:, 1]) + w[:, 2] * w[:, 3] + (w[:, 4] > 0.5)
    d = shape / 2 + w[:, 5:].mean(axis=1) + rng.normal(size=ROWS)
    y = d + shape + w.sum(axis=1) / 4 + rng.normal(size=ROWS)
    return pd.DataFrame(w, columns=NAMES).assign(d=d, y=y)


def with_mlsig(data):
    from mlsig import MLAdjOLS

    model = MLAdjOLS.from_formula(" + ".join(["y ~ d", *NAMES]), data, focus="d")
    result = model.fit(progress=False)
    return result.params["d"], result.bse["d"]


def with_doubleml(data):
    from doubleml import DoubleMLData, DoubleMLPLR
    from lightgbm import LGBMRegressor

    learners = LGBMRegressor(verbose=-1), LGBMRegressor(verbose=-1)
    fit = DoubleMLPLR(DoubleMLData(data, "y", "d", NAMES), *learners, n_folds=5).fit()
    return fit.coef[0], fit.se[0]


def main():
    data, tools = frame(), {"mlsig": with_mlsig, "DoubleML": with_doubleml}
    seconds, results = {name: [] for name in tools}, {}
    for tool in tools.values():
        tool(data[:1000])  # imports
    for _ in range(RUNS):
        for name, tool in tools.items():
            start = time.perf_counter()
            results[name] = tool(data)
            seconds[name].append(time.perf_counter() - start)
    for name, (estimate, std_err) in results.items():
        print(f"{name}: {min(seconds[name]):.1f} s; {estimate:.4f} ({std_err:.4f}) for a true 1")
    print(f"ratio: {min(seconds['mlsig']) / min(seconds['DoubleML']):.2f}")


if __name__ == "__main__":
    main()
