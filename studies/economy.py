"""How far bounded training moves the estimates of a large fit: python -m studies.economy"""

import time
import warnings
from unittest import mock

import numpy as np
import pandas as pd

import mlsig
from mlsig._designs.outcome import economy

from .common import arguments, report
from .populations import PANELS, POPULATIONS, Population

REAL = {
    "CPS1988": POPULATIONS["CPS1988"],
    "diamonds": POPULATIONS["diamonds"],
    "diamonds, price in levels": Population("ggplot2", "diamonds", "price ~ carat + cut + color"),
    "diamonds, with its outliers": Population("ggplot2", "diamonds", "price ~ carat + x + y + z"),
    "nlswork, absorbed effects": PANELS["nlswork"],
    "Fertility": Population("AER", "Fertility", "work ~ morekids + age + afam + hispanic"),
}


def simulated(n, law):
    rng = np.random.default_rng(0)
    a, b, c = getattr(rng, law)(size=(3, n))
    y = np.sqrt(np.abs(a)) + np.sin(2 * b) + np.tanh(a * c) + rng.normal(size=n) / 4
    return pd.DataFrame({"a": a, "b": b, "c": c, "y": y})


def cases():
    for name, case in REAL.items():
        yield name, case.formula, case.frame, list(case.features) or None
    for law in ("normal", "lognormal"):
        for n in (15_000, 200_000):
            yield f"{law} regressors, {n:,}", "y ~ a + b + c", simulated(n, law), None


def timed(model, seed):
    start = time.perf_counter()
    return model.fit(random_state=seed, progress=False), time.perf_counter() - start


def main():
    args, rows = arguments(__doc__, draws=3, quick=1), {}
    warnings.simplefilter("ignore", mlsig.MLSigWarning)
    for name, formula, frame, features in cases():
        model, runs = mlsig.MLAdjOLS.from_formula(formula, frame, features=features), []
        for seed in range(args.draws):
            bounded, seconds = timed(model, seed)
            with mock.patch.object(economy, "_LARGE_SAMPLE", np.inf):
                full, full_seconds = timed(model, seed)
            assert np.array_equal(bounded.bse, full.bse)
            moved = (abs(bounded.params - full.params) / full.bse).max()
            lost = (full.diagnostics.heldout_r2 - bounded.diagnostics.heldout_r2).max()
            runs.append((moved, lost, seconds / full_seconds))
        moved, lost, ratio = np.transpose(runs)
        rows[name] = {
            "rows": f"{full.nobs:,.0f}",
            "bounded": "yes" if "each fold trained" in str(bounded.summary()) else "no",
            "largest move": f"{moved.max():.4f}",
            "held-out R² lost": f"{lost.max():.3f}",
            "time ratio": f"{np.median(ratio):.2f}",
        }
        print(name, rows[name], flush=True)
    report(args.out / "economy.md", {"Bounded training": pd.DataFrame(rows).T.rename_axis("data")})


if __name__ == "__main__":
    main()
