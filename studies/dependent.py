"""Absorbed effects, two-way clusters and HAC: python -m studies.dependent [part ...]

Every case has unlabeled rows, and is compared with least squares on the labeled rows under the same
covariance.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import mlsig
from mlsig import MLAdjOLS

from .common import arguments, report
from .populations import PANELS


def outcome(x, z, noise):
    """x is symmetric about 0 and z independent of it, so the best line is 1/2 + x."""
    return x + x**2 / 2 + z / 2 + noise


def split(rows, labeled, outcome="y"):
    return rows[labeled], rows[~labeled].drop(columns=outcome)


def label(rows, rng, whole, outcome="y"):
    """30% of the units, or of the rows."""
    units = rows["id"].to_numpy()
    return split(rows, units % 10 < 3 if whole else rng.random(len(rows)) < 0.3, outcome)


def panel(n, rng, whole, tilt=0.0):
    """Units of 2 to 10 periods, whose effects go with x. A period more adds `tilt` to its slope."""
    lengths = rng.integers(2, 11, size=n)
    unit = np.repeat(np.arange(n), lengths)
    period = np.concatenate([np.arange(length) + rng.integers(11 - length) for length in lengths])
    level, (x, z) = rng.normal(size=n)[unit], rng.normal(size=(2, len(unit)))
    x, noise = (x + level) / np.sqrt(2), series(rng, 10, n, rho=0.5)[period, unit]
    y = outcome(x, z, noise) + 2 * level + np.sin(period) + tilt * (lengths[unit] - 6) * x
    return label(pd.DataFrame({"id": unit, "t": period, "x": x, "z": z, "y": y}), rng, whole)


@dataclass(frozen=True)
class Resampled:
    """Units of a real panel, drawn with replacement. A unit that is drawn twice counts as two."""

    name: str
    whole: bool

    def __call__(self, n, rng):
        frame = PANELS[self.name].frame
        members = list(frame.groupby("id").indices.values())
        parts = [members[i] for i in rng.integers(len(members), size=n)]
        ids = np.repeat(np.arange(n), [len(part) for part in parts])
        rows = frame.iloc[np.concatenate(parts)].assign(id=ids).reset_index(drop=True)
        return label(rows, rng, self.whole, PANELS[self.name].formula.split()[0])


def crossed(n, rng, shared):
    """n firms by 40 years. A third of the variance of x, z and the noise is each one's."""
    firm, year = np.divmod(np.arange(n * 40), 40)
    x, z, noise = (
        rng.normal(size=(3, n))[:, firm]
        + rng.normal(size=(3, 40))[:, year]
        + rng.normal(size=(3, n * 40))
    ) / np.sqrt(3)
    rows = pd.DataFrame({"id": firm, "t": year, "x": x, "z": z, "y": outcome(x, z, noise)})
    return split(rows, (rng.random(len(rows)) < 0.2) if shared else firm < n // 5)


def series(rng, periods, count, rho):
    """Stationary autoregressions of variance 1, a column each."""
    shocks = rng.normal(size=(periods, count))
    shocks[1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], shocks, axis=0)


def in_time(n, rng, scattered):
    x, z, noise = series(rng, n, 3, rho=0.5).T
    rows = pd.DataFrame({"t": np.arange(n), "x": x, "z": z, "y": outcome(x, z, noise)})
    return split(rows, (rng.random(n) < 0.2) if scattered else rows.t < n // 5)


def long_panel(n, rng):
    """20 units that share shocks, of which 5 are labeled."""
    x, z, noise = (
        ((series(rng, n, 1, 0.5) + series(rng, n, 20, 0.5)) / np.sqrt(2)).ravel() for _ in range(3)
    )
    period, unit = np.divmod(np.arange(20 * n), 20)
    y = outcome(x, z, noise) + np.sin(unit)
    return split(pd.DataFrame({"id": unit, "t": period, "x": x, "z": z, "y": y}), unit < 5)


def effects():
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
    for whole, how in ((True, "units"), (False, "rows")):
        source = "y ~ x | id + t", partial(panel, whole=whole), [1]
        yield f"simulated, {how}", source, {**options, "n": 400, "features": "z"}
        for name, case in PANELS.items():
            truth = MLAdjOLS.from_formula(case.formula, case.frame, "linear").fit().ols.params
            source = case.formula, Resampled(name, whole), truth
            yield f"{name}, {how}", source, {**options, "n": 500, "features": list(case.features)}
    # A unit of T periods weighs T - 1, so the slope of all rows gains tilt * var(T) / mean(T - 1).
    source = "y ~ x | id", partial(panel, whole=False, tilt=0.1), [1 + 0.1 * (80 / 12) / 5]
    yield "slope grows with length, rows", source, {**options, "n": 400, "features": "z"}


def two_way():
    options = {
        "n": 200,
        "cov_type": "cluster",
        "cov_kwds": {"groups": ["id", "t"]},
        "features": "z",
    }
    for shared, how in ((True, "rows"), (False, "firms")):
        yield f"two-way, {how}", ("y ~ x", partial(crossed, shared=shared), (0.5, 1)), options


def hac():
    options = {"cov_type": "HAC", "cov_kwds": {"time": "t", "maxlags": 8}, "features": "z"}
    for scattered, how in ((True, "scattered"), (False, "first fifth")):
        source = "y ~ x", partial(in_time, scattered=scattered), (0.5, 1)
        yield f"HAC, {how}", source, {**options, "n": 2000}
    yield "HAC, panel", ("y ~ x | id", long_panel, [1]), {**options, "n": 200}


def measure(source, options, args):
    methods = {"mlsig": {}, "small": {"small_sample": True}}
    found = mlsig.calibrate(
        *source,
        draws=args.draws,
        methods=methods,
        n_jobs=args.jobs,
        **{"learner": "spline", "use_t": True, **options},
    )
    table, joint = found.table.drop("(joint)", level="term"), found.table.xs("(joint)", level=1)
    ours, theirs = table.loc["mlsig"], table.loc[options["cov_type"]]
    worst = ours.loc[ours.rmse_ratio.idxmax()]
    return {
        "least squares": f"{100 * theirs.rejection.max():.1f}",
        "mlsig": f"{100 * ours.rejection.max():.1f}",
        "largest excess": f"{100 * (ours.rejection - theirs.rejection).max():.1f}",
        "small_sample": f"{100 * table.loc['small'].rejection.max():.1f}",
        "joint": " / ".join(f"{100 * rate:.1f}" for rate in joint.rejection.iloc[1:]),
        "error, mean": f"{ours.rmse_ratio.mean():.2f}",
        "error, worst": f"{worst.rmse_ratio:.3f} ({worst.rmse_ratio_mc:.3f})",
        "bias / se": " / ".join(f"{(t.bias.abs() / t.mean_se).max():.2f}" for t in (theirs, ours)),
        "warns": f"{100 * found.draws.groupby('method').warned.mean()['mlsig']:.1f}",
        "draws": found.draws["draw"].nunique(),
    }


def main():
    parts = {part.__name__: part for part in (effects, two_way, hac)}
    args = arguments(__doc__, draws=1000, quick=40, parts=tuple(parts))
    for part in args.parts:
        rows = {name: measure(source, options, args) for name, source, options in parts[part]()}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("case")
        report(args.out / f"{part}.md", {part: table})


if __name__ == "__main__":
    main()
