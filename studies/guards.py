"""How often the checks of predictions warn, and what they let through: python -m studies.guards"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from mlsig import DataError, MLAdjLogit, MLAdjOLS, MLSigWarning

from .common import arguments, report


def fit(rows, formula, labeled, learner=None, kind=MLAdjOLS, hidden="y", **options):
    """Fit with one variable hidden outside the `labeled` rows, a mask or a count."""
    if np.ndim(labeled) == 0:
        labeled = np.arange(len(rows)) < labeled
    rows = rows.assign(**{hidden: rows[hidden].where(labeled)})
    model = kind.from_formula(formula, rows, learner, unlabeled="missing", **options)
    return model._lean().fit()


def coder(rng, labeled=300, size=5000, misses=0.0, false_alarms=0.0, formula="y ~ 1", **options):
    """A 0/1 outcome with a share of 0.4, and a coder that errs in these shares of all rows."""
    y, luck = 1.0 * (rng.random(size) < 0.4), rng.random(size)
    wrong = luck < np.where(y == 1, misses / 0.4, false_alarms / 0.6)
    rows = pd.DataFrame({"y": y, "f": np.abs(y - wrong), "x": rng.normal(size=size)})
    rows["group"] = 1.0 * (rng.random(size) < 0.25)
    result = fit(rows, formula, labeled, predictions="f", **options)
    mean = np.log(0.4 / 0.6) if options.get("kind") is MLAdjLogit else 0.4
    return result, np.r_[mean, np.zeros(len(result.params) - 1)]


def flagged(rng, labeled=300, recall=0.7, size=20_000):
    """A class of 3%. A coder flags it, and half of the labels go to flagged rows."""
    y = 1.0 * (rng.random(size) < 0.03)
    f = 1.0 * (rng.random(size) < np.where(y == 1, recall, 0.02))
    p = labeled / 2 / np.where(f == 1, f.sum(), size - f.sum())
    rows = pd.DataFrame({"y": y, "f": f, "p": p.clip(max=1)})
    return fit(rows, "y ~ 1", rng.random(size) < p, predictions="f", label_prob="p"), [0.03]


def coded_regressor(rng, errors, slope=1, labeled=300, size=5000):
    """A 0/1 regressor, whose coder is wrong in this share of rows."""
    x = 1.0 * (rng.random(size) < 0.4)
    rows = pd.DataFrame({"x": x, "f": np.abs(x - (rng.random(size) < errors))})
    rows["y"] = slope * x + rng.normal(size=size)
    return fit(rows, "y ~ x", labeled, hidden="x", predictions={"x": "f"}), [0, slope]


def codes(rng, share, size=20_000, **options):
    """Normal predictions, which are -99 in a share of the unlabeled rows."""
    x, z, noise = rng.normal(size=(3, size))
    failed = (rng.random(size) < share) & (np.arange(size) >= 300)
    rows = pd.DataFrame({"x": x, "y": x / 2 + z + 0.4 * noise, "f": x / 2 + z})
    return fit(rows.assign(f=rows.f.mask(failed, -99)), "y ~ x", 300, **options), [0, 0.5]


def long_tail(rng, sigma, real, size=20_000, **options):
    """A lognormal column f. The outcome follows f if the tail is `real`, and else its log."""
    x, z, noise = rng.normal(size=(3, size))
    f = np.exp(sigma * z)
    signal = f - np.exp(sigma**2 / 2) if real else z
    rows = pd.DataFrame({"x": x, "f": f, "y": signal + 0.4 * noise})
    return fit(rows, "y ~ x", 300, **options), [0, 0]


def rare_group(rng, size=20_000):
    """A real group of 0.5% whose outcomes are 20 higher, which the predictions get right."""
    z, noise = rng.normal(size=(2, size))
    f = z + 20 * (rng.random(size) < 0.005)
    return fit(pd.DataFrame({"f": f, "y": f + 0.4 * noise}), "y ~ 1", 300, predictions="f"), [0.1]


def long_regressor(rng, sigma, size=20_000):
    """A lognormal regressor, in which the outcome is linear."""
    z, f, noise = rng.normal(size=(3, size))
    rows = pd.DataFrame({"x": np.exp(sigma * z), "f": f})
    rows["y"] = rows.x + f + 0.4 * noise
    return fit(rows, "y ~ x", 300, "linear", features="f"), [0, 1]


SLOPES = {"formula": "y ~ x + group"}
RARE = {
    "mean, 0.5% missed": partial(coder, misses=0.005, size=20_000),
    "mean, 1% missed": partial(coder, misses=0.01, size=20_000),
    "mean, 2% missed": partial(coder, misses=0.02, size=20_000),
    "mean, 4% missed": partial(coder, misses=0.04, size=20_000),
    "mean, 2% missed, 1,500 rows": partial(coder, misses=0.02, size=1500),
    "slopes, 2% missed": partial(coder, misses=0.02, size=20_000, **SLOPES),
    "slopes, 5% wrong": partial(coder, misses=0.025, false_alarms=0.025, **SLOPES),
    "slopes, 10% wrong": partial(coder, misses=0.05, false_alarms=0.05, **SLOPES),
    "logit, 10% wrong": partial(coder, misses=0.05, false_alarms=0.05, kind=MLAdjLogit, **SLOPES),
    "3% class, 300 labels": flagged,
    "3% class, 300 labels, half missed": partial(flagged, recall=0.5),
    "3% class, 2,000 labels": partial(flagged, labeled=2000, size=50_000),
    "regressor, 1% wrong": partial(coded_regressor, errors=0.01),
    "regressor, 1% wrong, strong": partial(coded_regressor, errors=0.01, slope=4, size=20_000),
    "regressor, 6% wrong": partial(coded_regressor, errors=0.06),
}
GIVEN, LEARNED = {"predictions": "f"}, {"learner": "linear", "features": "f"}
FAR = {
    "normal": partial(codes, share=0, **GIVEN),
    "-99 in 0.3% of predictions": partial(codes, share=0.003, **GIVEN),
    "-99 in 0.3% of a feature": partial(codes, share=0.003, **LEARNED),
    "lognormal feature, 1": partial(long_tail, sigma=1, real=False, **LEARNED),
    "lognormal feature, 2": partial(long_tail, sigma=2, real=False, **LEARNED),
    "lognormal outcome, 0.5": partial(long_tail, sigma=0.5, real=True, **GIVEN),
    "lognormal outcome, 1": partial(long_tail, sigma=1, real=True, **GIVEN),
    "lognormal outcome, 1.5": partial(long_tail, sigma=1.5, real=True, **GIVEN),
    "a real, rare group far out": rare_group,
    "lognormal regressor, 1": partial(long_regressor, sigma=1),
    "lognormal regressor, 2": partial(long_regressor, sigma=2),
}


def simulate(draw, args):
    """Return what `draw` returns for each seed at which the fit is not refused."""

    def quietly(seed):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MLSigWarning)
            try:
                return draw(np.random.default_rng([17, seed]))
            except DataError:
                return None

    found = Parallel(args.jobs, batch_size=20)(map(delayed(quietly), range(args.draws)))
    return [one for one in found if one is not None]


def percent(flags):
    """The greatest share among the columns, and its Monte Carlo error."""
    if len(flags) < 20:
        return ""
    share = flags.mean(axis=0).max()
    return f"{100 * share:.1f} ({100 * np.sqrt(share * (1 - share) / len(flags)):.1f})"


def rates(cases, words, args):
    """How often a warning has these words, and how often the worst test rejects the truth."""

    def verdicts(case, rng):
        result, truth = case(rng)
        low, high = np.asarray(result.conf_int()).T
        warns = any(words in text for text in result.diagnostics.warnings)
        return [warns, *((low > truth) | (high < truth))]

    rows = {}
    for name, case in cases.items():
        found = np.array(simulate(partial(verdicts, case), args))
        warns, rejects = found[:, 0], found[:, 1:]
        rows[name] = {
            "warns, %": percent(warns),
            "rejects, %": percent(rejects),
            "rejects where silent, %": percent(rejects[~warns]),
        }
        print(name, rows[name], flush=True)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("case")


def useless_in_a_group(rng, share, size=5000):
    """Predictions that are good in one group, and as varied but unrelated in the other."""
    z, unrelated, noise = rng.normal(size=(3, size))
    is_useless = rng.random(size) < share
    rows = pd.DataFrame({"y": z + 0.3 * noise, "f": np.where(is_useless, unrelated, z)})
    rows = rows.assign(useless=1.0 * is_useless, useful=1.0 - is_useless)
    result = fit(rows, "y ~ 0 + useless + useful", 300, predictions="f")
    return result.params, result.ols.params, result.pvalues < 0.05


def useless(args):
    """Each group's root mean squared error, over that of the mean of its labels."""
    rows = {}
    for share in (0.2, 0.5, 0.8):
        found = simulate(partial(useless_in_a_group, share=share), args)
        ours, theirs, rejects = np.array(found, dtype=float).transpose(1, 0, 2)
        ours, theirs = ours**2, theirs**2
        ratios = np.sqrt(ours.mean(axis=0) / theirs.mean(axis=0))
        spread = (ours / ours.mean(axis=0) - theirs / theirs.mean(axis=0)).std(axis=0)
        noise = ratios * spread / 2 / np.sqrt(len(ours))
        rows[share] = {
            "error where useless": f"{ratios[0]:.2f} ({noise[0]:.2f})",
            "error where useful": f"{ratios[1]:.2f} ({noise[1]:.2f})",
            "rejects, %": percent(rejects),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("share useless")


PARTS = {
    "rare-errors": partial(rates, RARE, "is wrong in"),
    "far-values": partial(rates, FAR, "far outside"),
    "useless": useless,
}


def main():
    args = arguments(__doc__, draws=1000, quick=20, parts=tuple(PARTS))
    for part in args.parts:
        report(args.out / f"guards-{part}.md", {part: PARTS[part](args)})


if __name__ == "__main__":
    main()
