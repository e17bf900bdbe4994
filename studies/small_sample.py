"""What small_sample=True does to rejection and width: python -m studies.small_sample [part ...]

The part "wider" has the wider study's settings and draws, and "clusters" has 3 treated clusters of
20. Beside the rule that mlsig uses, each shows its two sources of degrees of freedom alone.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import mlsig
from mlsig import MLAdjOLS, MLAdjOLSResults

from . import wider
from .common import arguments, report
from .populations import POPULATIONS
from .shared_fits import SharedFits
from .truths import TRUTHS

CLUSTERS, TREATED = 20, 3


def one_source(fit, source, *draw):
    """The fit with degrees of freedom from its terms (0) or from its design (1) alone."""
    result = fit(*draw)
    record, both = result._record, result._record.ours.freedom
    freedom = replace(both, sources=[both.sources[source]], coefficients=None, known=())
    ours = replace(record.ours, freedom=freedom.with_stored_df([]))
    return MLAdjOLSResults(result.model, replace(record, ours=ours))


def summarise(found, plain):
    """Per method: rejection, the share of joint tests withheld, and width over `plain`'s."""
    draws = found.draws.assign(rejects=100 * (found.draws["pvalue"] < 0.05))
    single, joint = (draws[(draws.term == "(joint)") == kind] for kind in (False, True))
    single = single.assign(width=single.std_err * stats.t.isf(0.025, single.df))
    by_term = single.groupby(["method", "term"], sort=False)[["rejects", "width"]].mean()
    ratios = by_term.width.div(by_term.width[plain], level="term")
    columns = {
        "single": by_term.rejects.groupby("method", sort=False).max(),
        "joint": joint.groupby("method").rejects.mean(),
        "withheld": 100 * joint.pvalue.isna().groupby(joint.method).mean(),
        "width": ratios.groupby("method").mean(),
    }
    return pd.DataFrame(columns, index=columns["single"].index)


def in_wider(name, n, draws, jobs):
    case = {**POPULATIONS, **TRUTHS}[name]
    fits, methods = SharedFits(case.formula, () if name in TRUTHS else case.features), {}
    for suffix, pool in (("", False), ("+U", True)):
        adjusted = partial(fits.default, pool=pool, small_sample=True)
        methods |= {
            f"default{suffix}": partial(fits.default, pool=pool),
            f"small{suffix}": adjusted,
            f"terms{suffix}": partial(one_source, adjusted, 0),
            f"design{suffix}": partial(one_source, adjusted, 1),
        }
    found = wider.simulate(name, n, draws, jobs, methods)
    alone, pooled = (summarise(found, plain) for plain in ("default", "default+U"))
    return alone.mask(alone.index.to_series().str.endswith("+U"), pooled, axis=0)


def few_treated(n, rng, sizes, panel):
    """No effect of treatment. Half the noise's variance is the cluster's, or follows its past.

    A third of each cluster's units are labeled. In the panel, treatment begins in period 5 of 10.
    """
    periods = 10 if panel else 1
    cluster = np.repeat(np.arange(CLUSTERS), 3 * sizes * periods)
    period, unit = np.arange(len(cluster)) % periods, np.arange(len(cluster)) // periods
    treat = (rng.permutation(CLUSTERS) < TREATED)[cluster] & (period >= periods // 2)
    shocks = rng.normal(size=(CLUSTERS, periods))
    for t in range(1, periods):
        shocks[:, t] = 0.8 * shocks[:, t - 1] + 0.6 * shocks[:, t]
    x, noise = rng.normal(size=(2, len(cluster)))
    y = x + x**2 / 2 + (shocks[cluster, period] + noise) / np.sqrt(2)
    rows = pd.DataFrame({"id": cluster, "t": period, "treat": 1.0 * treat, "x": x, "y": y})
    return rows[unit % 3 == 0], rows[unit % 3 > 0].drop(columns="y")


def clustered_fit(formula, labeled, unlabeled, seed, **options):
    model = MLAdjOLS.from_formula(formula, labeled, "spline", unlabeled=unlabeled)
    return model.fit(cov_kwds={"groups": "id"}, random_state=seed, **options)


def in_clusters(sizes, panel, draws, jobs):
    formula = "y ~ treat + x" + " | id + t" * panel
    fit = partial(clustered_fit, formula)
    methods = {
        "cluster, z": partial(fit, cov_type="cluster"),
        "CR3, z": partial(fit, cov_type="CR3"),
    }
    for cov_type in ("cluster", "CR2", "CR3"):
        methods[f"{cov_type}, small"] = partial(fit, cov_type=cov_type, small_sample=True)
    for source, name in enumerate(("terms", "design")):
        methods[f"cluster, {name}"] = partial(one_source, methods["cluster, small"], source)
    found = mlsig.calibrate(
        formula,
        partial(few_treated, sizes=sizes, panel=panel),
        (0, 1) if panel else (0.5, 0, 1),
        n=2,
        draws=draws,
        methods=methods,
        n_jobs=jobs,
        cov_type="cluster",
        cov_kwds={"groups": "id"},
    )
    on_treat = found.draws.query("term in ('treat', '(joint)')")
    return summarise(replace(found, draws=on_treat), "cluster, z").drop(["OLS", "cluster"])


def main():
    args = arguments(__doc__, draws=800, quick=40, parts=("wider", "clusters"))
    if "wider" in args.parts:
        settings = [(name, n) for n in wider.SIZES for name in (*TRUTHS, *wider.REAL)]
        tables = {setting: in_wider(*setting, args.draws, args.jobs) for setting in settings}
        found = pd.concat(tables, names=["case", "n"]).drop(["OLS", "HC3"], level="method")
        sections = {name: found[name].unstack(sort=False).round(2) for name in found}
        report(args.out / "small_sample.md", sections)
    if "clusters" in args.parts:
        unequal = np.geomspace(3, 60, CLUSTERS).astype(int)
        cases = {
            "equal": (np.full(CLUSTERS, 20), False),
            "unequal": (unequal, False),
            "panel": (unequal // 10 + 1, True),
        }
        draws = args.draws * 5 // 2
        tables = {name: in_clusters(*case, draws, args.jobs) for name, case in cases.items()}
        report(args.out / "few_treated.md", {"3 of 20": pd.concat(tables, names=["case"]).round(2)})


if __name__ == "__main__":
    main()
