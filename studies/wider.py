"""Five simulated truths and six real populations: python -m studies.wider"""

from functools import partial

import numpy as np
import pandas as pd

import mlsig

from .common import arguments, report
from .populations import POPULATIONS
from .shared_fits import SharedFits
from .truths import TRUTHS

REAL = ("CPS1988", "diamonds", "401ksubs", "fertil2", "ames", "NMES1988")
SIZES = (100, 500)
UNLABELED = 5000


def simulate(name, n, draws, jobs, methods):
    case = {**POPULATIONS, **TRUTHS}[name]
    source = (case.generate, case.coefficients) if name in TRUTHS else (case.frame,)
    sizes = {"n": n, "n_unlabeled": UNLABELED, "draws": draws}
    return mlsig.calibrate(
        case.formula, *source, **sizes, methods=methods, n_jobs=jobs, eval_env={"np": np}
    )


def run(name, n, draws, jobs):
    case = {**POPULATIONS, **TRUTHS}[name]
    fits = SharedFits(case.formula, () if name in TRUTHS else case.features)
    methods = {
        "paper": partial(fits.paper, pool=False),
        "default": partial(fits.default, pool=False),
        "guard": partial(fits.default, pool=False, tail_guard=True),
        "paper+U": fits.paper,
        "default+U": fits.default,
        "guard+U": partial(fits.default, tail_guard=True),
        "PPI++": fits.ppi,
    }
    found = simulate(name, n, draws, jobs, methods)
    table = found.table.drop(("PPI++", "(joint)"))
    return table.assign(draws=found.draws["draw"].nunique())


def main():
    args = arguments(__doc__, draws=800, quick=40)
    tables = {}
    for n in SIZES:
        for name in (*TRUTHS, *REAL):
            tables[name, n] = run(name, n, args.draws, args.jobs)
            everything = pd.concat(tables, names=["case", "n"])
            everything.to_csv(args.out / "wider.csv", float_format="%.4g")
    report(args.out / "wider.md", summaries(everything))


def summaries(everything):
    def by_case(values, how):
        grouped = values.groupby(["case", "n", "method"], sort=False).agg(how)
        return grouped.unstack(sort=False)

    terms = everything.drop("(joint)", level="term")
    joint = everything.xs("(joint)", level="term")
    ratios = by_case(terms["rmse_ratio"], "mean").drop(columns=["OLS", "HC3"]).map("{:.2f}".format)
    worst = by_case(terms["rmse_ratio"], "max")["default+U"].map("{:.3f}".format)
    return {
        "Rejection of the truth, worst coefficient, %": (
            by_case(terms["rejection"] * 100, "max").map("{:.1f}".format)
        ),
        "Root mean squared error over OLS's, mean of coefficients": (
            ratios.assign(**{"default+U, worst": worst})
        ),
        "Rejection of the truth, joint test, %": (
            by_case(joint["rejection"] * 100, "max").map("{:.1f}".format)
        ),
    }


if __name__ == "__main__":
    main()
