"""Rows that OLS throws away, on real populations: python -m studies.missing"""

import warnings
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit, ndtri

from mlsig import DataError, MLAdjOLS, MLSigWarning

from .common import arguments, report
from .populations import POPULATIONS, Population

ROWS = 3000
SCOPE = {"np": np}
# Each with the two columns on which labeling depends.
AT_RANDOM = {
    "CPS1988": (
        Population(
            "AER", "CPS1988", POPULATIONS["CPS1988"].formula, ("parttime", "ethnicity", "region")
        ),
        ("parttime", "experience"),
    ),
    "fertil2": (
        Population(
            "wooldridge", "fertil2", POPULATIONS["fertil2"].formula, ("usemeth", "electric")
        ),
        ("usemeth", "age"),
    ),
    "ames": (POPULATIONS["ames"], ("Total_Bsmt_SF", "Gr_Liv_Area")),
    "diamonds": (POPULATIONS["diamonds"], ("color", "carat")),
    "NMES1988": (
        Population("AER", "NMES1988", POPULATIONS["NMES1988"].formula, ("hospital", "health")),
        ("hospital", "chronic"),
    ),
}
MECHANISMS = {
    "logistic": lambda a, b, y: expit(-1 + 0.7 * a + 0.5 * b),
    "steps": lambda a, b, y: 0.1 + 0.3 * (np.abs(b) > 0.8) + 0.35 * ((a > 0) & (b < 0.3)),
    "not at random": lambda a, b, y: expit(-1 + 0.8 * y),
}


def standard(values):
    """Numbers, or the codes of sorted levels, standardised and kept within 2.5."""
    numbers = values if values.dtype.kind in "iuf" else pd.factorize(values, sort=True)[0]
    z = (numbers - np.nanmean(numbers)) / np.nanstd(numbers)
    return np.clip(np.nan_to_num(z), -2.5, 2.5)


def model_of(formula, rows, learner, **options):
    return MLAdjOLS.from_formula(formula, rows, learner, eval_env=SCOPE, **options)


def whole(formula, frame, **options):
    """The complete rows, their least-squares fit, and their outcome."""
    ols = model_of(formula, frame, "linear", **options).fit().ols
    return frame.loc[ols.resid.index].reset_index(drop=True), ols.params, ols.model.endog


def simulate(draw, case, args, draws=None):
    """Per method, an array (draws, what `draw` returns, coefficients). Refusals are counted."""

    def quietly(seed):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MLSigWarning)
            try:
                return draw(*case, np.random.default_rng([13, seed]), seed)
            except DataError:
                return None

    found = Parallel(args.jobs, batch_size=20)(map(delayed(quietly), range(draws or args.draws)))
    kept = [one for one in found if one is not None]
    return {name: np.array([one[name] for one in kept]) for name in kept[0]}, found.count(None)


def errors(result, truth):
    warned = bool(getattr(getattr(result, "diagnostics", None), "warnings", ()))
    return np.array([result.params - truth, result.bse, np.full(len(truth), warned)])


def worst_rate(found):
    return 100 * (np.abs(found[:, 0]) > -ndtri(0.025) * found[:, 1]).mean(axis=0).max()


def error_ratios(found, base):
    """Root mean squared errors over the base's, and their Monte Carlo errors."""
    ours, theirs = found[:, 0] ** 2, base[:, 0] ** 2
    ratios = np.sqrt(ours.mean(axis=0) / theirs.mean(axis=0))
    spread = (ours / ours.mean(axis=0) - theirs / theirs.mean(axis=0)).std(axis=0)
    return ratios, ratios * spread / 2 / np.sqrt(len(ours))


@cache
def labeled_by(name, mechanism):
    population, columns = AT_RANDOM[name]
    frame, truth, outcome = whole(population.formula, population.frame)
    inputs = [standard(values) for values in (*(frame[c] for c in columns), pd.Series(outcome))]
    formula = "y ~" + population.formula.split("~")[1]
    return frame.assign(y=outcome, p=MECHANISMS[mechanism](*inputs)), formula, truth


def draw_at_random(name, mechanism, learner, rng, seed):
    frame, formula, truth = labeled_by(name, mechanism)
    rows = frame.iloc[rng.integers(len(frame), size=ROWS)].reset_index(drop=True)
    rows["y"] = rows.y.where(rng.random(ROWS) < rows.p)
    options = {"unlabeled": "missing", "features": list(AT_RANDOM[name][0].features)}
    fits = {
        method: model_of(formula, rows, learner, label_prob=spec, **options).fit(random_state=seed)
        for method, spec in (("no label_prob", None), ("estimated", "estimate"), ("known", "p"))
    }
    fits = {"complete cases": fits["estimated"].ols_robust, **fits}
    return {method: errors(result, truth) for method, result in fits.items()}


def at_random(args):
    cases = [(name, kind, "spline") for name in AT_RANDOM for kind in ("logistic", "steps")]
    rows = {}
    for case in [*cases, ("CPS1988", "not at random", "spline"), ("fertil2", "steps", "auto")]:
        found, refused = simulate(draw_at_random, case, args)
        ratios, _ = error_ratios(found["estimated"], found["complete cases"])
        rows[case] = {method: f"{worst_rate(own):.1f}" for method, own in found.items()} | {
            "error over complete cases'": f"{ratios.min():.2f} to {ratios.max():.2f}",
            "warns, %": f"{100 * found['estimated'][:, 2].mean():.0f}",
            "refused": refused,
        }
        print(case, rows[case], flush=True)
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.rename_axis(["population", "labeling", "learner"])


def spoiled(column, share):
    """The true value, but in this share of rows another row's."""

    def make(frame, rng):
        values = frame[column]
        return values.where(rng.random(len(frame)) >= share, rng.permutation(values))

    return make


@dataclass(frozen=True)
class Case:
    population: Population
    hidden: tuple[str, ...]
    labeled: int
    rows: int = ROWS
    stand_ins: tuple = ()  # a function of the population for each hidden column
    learner: str | None = None
    options: dict = field(default_factory=dict)
    cluster: str | None = None  # what is drawn and labeled whole, and counted by the sizes
    singly: bool = False  # whether its rows are labeled one by one, so many clusters' worth
    selects: str | None = None  # a column on which labeling depends


CARD = Population("wooldridge", "card", "lwage ~ educ + exper + black + south + smsa + IQ")
WAGES = Population("AER", "CPS1988", "np.log(wage) ~ education * region + experience + smsa")
PLAIN, GEMS, BIRTHS = (POPULATIONS[name] for name in ("CPS1988", "diamonds", "fertil2"))
PANEL = Population("wooldridge", "wagepan", "lwage ~ union + married + educ + exper")
LOTS = Population("modeldata", "ames", "np.log(Sale_Price) ~ Year_Built + Lot_Area")
VOTERS = Population("carData", "CES11", "I(abortion == 'Yes') ~ importance + gender + urban")
CASES = {
    "Card, IQ missing": Case(CARD, ("IQ",), 600, 1200, learner="auto"),
    "Card, IQ missing, KWW a feature": Case(
        CARD, ("IQ",), 600, 1200, learner="spline", options={"features": ["KWW"]}
    ),
    "Card, IQ missing by wage, estimated": Case(
        CARD, ("IQ",), 600, 1500, (), "spline", {"label_prob": "estimate"}, selects="lwage"
    ),
    "fertil2, age and educ missing": Case(BIRTHS, ("age", "educ"), 500, learner="spline"),
    "diamonds, carat and price missing": Case(
        GEMS, ("carat", "price"), 500, learner="spline", options={"features": ["x", "color"]}
    ),
    "diamonds, carat from length": Case(
        GEMS, ("carat",), 500, stand_ins=(lambda frame, rng: (frame.x / 6.4) ** 3,)
    ),
    "diamonds, useless carat": Case(GEMS, ("carat",), 500, stand_ins=(spoiled("carat", 1),)),
    "CPS1988, region 30% spoiled": Case(WAGES, ("region",), 500, ROWS, (spoiled("region", 0.3),)),
    "CPS1988, the same, recalibrated": Case(
        WAGES, ("region",), 500, ROWS, (spoiled("region", 0.3),), "spline"
    ),
    "CPS1988, useless region and wage": Case(
        WAGES, ("region", "wage"), 200, ROWS, (spoiled("region", 1), spoiled("wage", 1))
    ),
    "CPS1988, useless education": Case(
        PLAIN, ("education",), 500, ROWS, (spoiled("education", 1),)
    ),
    "CES11, weighted, importance 30% spoiled": Case(
        VOTERS,
        ("importance",),
        500,
        ROWS,
        (spoiled("importance", 0.3),),
        None,
        {"weights": "weight"},
    ),
    "wagepan, clustered, union 30% spoiled": Case(
        PANEL, ("union",), 100, 500, (spoiled("union", 0.3),), cluster="nr"
    ),
    "ames, lot area with 30% error": Case(
        LOTS, ("Lot_Area",), 500, ROWS, (lambda f, rng: f.Lot_Area * rng.lognormal(0, 0.3, len(f)),)
    ),
    "fertil2, age 3% spoiled": Case(BIRTHS, ("age",), 100, 10_000, (spoiled("age", 0.03),)),
}
OUTCOMES = {
    "CPS1988, wage missing": Case(PLAIN, ("wage",), 300, learner="auto"),
    "fertil2, children missing": Case(BIRTHS, ("children",), 300, learner="auto"),
    "diamonds, price missing": Case(
        GEMS, ("price",), 300, learner="auto", options={"features": list(GEMS.features)}
    ),
    "CPS1988, wage 20% spoiled": Case(PLAIN, ("wage",), 300, ROWS, (spoiled("wage", 0.2),)),
    "wagepan, clustered, single wages missing": Case(
        PANEL, ("lwage",), 100, 500, learner="spline", cluster="nr", singly=True
    ),
}
EVERY = CASES | OUTCOMES
PLANNED = [
    *OUTCOMES,
    "diamonds, carat from length",
    "CPS1988, region 30% spoiled",
    "fertil2, age and educ missing",
    "wagepan, clustered, union 30% spoiled",
]


@cache
def population_of(name):
    case, rng = EVERY[name], np.random.default_rng(0)
    weights = case.options.get("weights")
    frame, truth, _ = whole(case.population.formula, case.population.frame, weights=weights)
    if case.selects:
        frame["p"] = expit(-0.5 + 0.8 * standard(frame[case.selects]))
    made = zip(case.hidden, case.stand_ins, strict=False)
    return frame.assign(**{f"{c}_predicted": make(frame, rng) for c, make in made}), truth


def fit_case(name, rng, seed, times=1):
    case, (frame, _) = EVERY[name], population_of(name)
    fitting, options = {"random_state": seed}, dict(case.options)
    if case.cluster is None:
        rows = frame.iloc[rng.integers(len(frame), size=case.rows)].assign(unit=range(case.rows))
    else:
        members = np.array(list(frame.groupby(case.cluster).indices.values()))
        drawn = members[rng.integers(len(members), size=case.rows)]
        rows = frame.iloc[drawn.ravel()].assign(unit=np.repeat(range(case.rows), drawn.shape[1]))
        fitting |= {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}
    rows = rows.reset_index(drop=True)
    known = rows.unit < times * case.labeled
    if case.singly:
        known = rng.permutation(known.to_numpy())
    if case.selects:
        known = rng.random(len(rows)) < rows.p
    rows = rows.assign(**{column: rows[column].where(known) for column in case.hidden})
    if case.stand_ins:
        options["predictions"] = {column: f"{column}_predicted" for column in case.hidden}
    else:
        options["unlabeled"] = "incomplete"
    return model_of(case.population.formula, rows, case.learner, **options).fit(**fitting)


def draw_regressors(name, rng, seed):
    result, truth = fit_case(name, rng, seed), population_of(name)[1]
    found = {"mlsig": errors(result, truth), "labeled rows": errors(result.ols_robust, truth)}
    if CASES[name].stand_ins:
        table = result.compare()
        found["as true"] = np.array([table.naive_coef - truth, table.naive_std_err])
    return found


def regressors(args):
    rows = {}
    for name, case in CASES.items():
        found, refused = simulate(draw_regressors, (name,), args, 2 * args.draws)
        ratios, noise = error_ratios(found["mlsig"], found["labeled rows"])
        rows[name] = {"labeled": f"{case.labeled:,} of {case.rows:,}", "as true": ""}
        rows[name] |= {method: f"{worst_rate(own):.1f}" for method, own in found.items()} | {
            "error, mean": f"{ratios.mean():.2f}",
            "worst": f"{ratios.max():.3f} ({noise[ratios.argmax()]:.3f})",
            "warns, %": f"{100 * found['mlsig'][:, 2].mean():.0f}",
            "refused": refused,
        }
        print(name, rows[name], flush=True)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("case")


def draw_plan(name, rng, seed):
    pilot, truth = fit_case(name, rng, seed), population_of(name)[1]
    found = {}
    for times in (2, 4):
        planned = pilot.plan(times * int(pilot.nobs), terms=list(truth.index)).table.std_err
        later = fit_case(name, rng, seed, times)
        found[times] = np.array([planned, later.bse, later.params - truth])
    return found


def plan(args):
    rows = {}
    for name in PLANNED:
        found, _ = simulate(draw_plan, (name,), args, max(args.draws // 4, 2))
        rows[name] = {}
        for times, own in found.items():
            planned, realised = own[:, 0], own[:, 1]
            ratios = planned.mean(axis=0) / realised.mean(axis=0)
            noise = (planned - ratios * realised).std(axis=0) / realised.mean(axis=0)
            rows[name][f"{times} times"] = (
                f"{ratios.min():.2f} to {ratios.max():.2f} ({noise.max() / np.sqrt(len(own)):.3f})"
            )
        single = np.abs(planned / realised.mean(axis=0) - 1) < 0.1
        rows[name]["single plans within 10%, %"] = f"{100 * single.mean():.0f}"
        print(name, rows[name], flush=True)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("case")


PARTS = {"at-random": at_random, "regressors": regressors, "plan": plan}


def main():
    args = arguments(__doc__, draws=1000, quick=20, parts=tuple(PARTS))
    for part in args.parts:
        report(args.out / f"missing-{part}.md", {part: PARTS[part](args)})


if __name__ == "__main__":
    from studies.missing import main as by_name  # so that workers can find the cached functions

    by_name()
