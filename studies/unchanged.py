"""Compares this checkout's results with those of a commit: python -m studies.unchanged 67b11c8

It is for changes that should move no number. Both versions fit every saved case, and every pair of
options with and without unlabeled rows, on tidy data and on data that draws warnings; `--size 3`
adds every triple. Numbers must agree to 1e-10. Summaries, tables, warnings and errors must be the
same text. The commit's results are kept in `build/`, so a second run fits only this checkout.
"""

import argparse
import io
import itertools
import pickle
import subprocess
import sys
import tarfile
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
TOLERANCE = 1e-10


def fits(size):
    """Yield a name and a function for each fit. mlsig is imported here, once the path is set."""
    from tests.fit.options import DATA, OPTIONS, conflict, fit_with
    from tests.saved.cases import CASES

    yield from CASES.items()
    for count in range(size + 1):
        for names in itertools.combinations(OPTIONS, count):
            if conflict(names):
                continue
            adds_pool = count == size and not conflict([*names, "unlabeled"])
            for chosen in [names, [*names, "unlabeled"]] if adds_pool else [names]:
                yield " + ".join(chosen), partial(fit_with, chosen)
                yield " + ".join([*chosen, "rough"]), partial(fit_with, chosen, roughened(DATA))


def roughened(data):
    """Few rows and clusters, a huge outcome, rare events, a shift, and a near-perfect stand-in."""
    data = data.iloc[:120].copy()
    data.loc[7, "y"] = 500
    data["id"] %= 12
    data["x2"] += 0.5
    data.loc[20:, "event"] *= data.z > 1
    data["chance"] = 3 * data.chance - 1
    data.loc[3:, "guess"] = data.x1
    return data


def read(result):
    """All that a user can read of a result."""
    import mlsig
    from tests.saved.cases import readings

    values = readings(result, catch=(mlsig.MLSigError, ValueError))
    values["summary"] = str(result.summary())
    values["slim summary"] = str(result.summary(slim=True, alpha=0.5))
    values["LaTeX"] = result.summary().as_latex()
    values["table"] = str(mlsig.table(result, ols=True))
    values["diagnostics"] = repr(result.diagnostics)
    values["columns"] = list(result.compare().columns)
    values["params_learner"] = list(result.params_learner)
    values["learner_weights"] = list(result.learner_weights)
    values["df_effective"] = list(result.df_effective)
    return values


def record(size):
    """By name, the readings of each fit or its error, and its warnings."""
    import mlsig

    outcomes = {}
    for name, fit in fits(size):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", mlsig.MLSigWarning)
            try:
                outcome = read(fit())
            except mlsig.MLSigError as error:
                outcome = {"error": f"{type(error).__name__}: {error}"}
        ours = [one for one in caught if issubclass(one.category, mlsig.MLSigWarning)]
        outcome["raised"] = [f"{one.category.__name__}: {one.message}" for one in ours]
        outcomes[name] = outcome
    return outcomes


def recorded_at(commit, size):
    """The same from a commit's package, which a process of its own imports."""
    folder = ROOT / "build" / f"unchanged-{commit}"
    sources = [Path(__file__), ROOT / "tests/fit/options.py", ROOT / "tests/saved/cases.py"]
    version = zlib.crc32(b"".join(source.read_bytes() for source in sources))
    path = folder / f"size-{size}-{version}.pickle"
    if not path.exists():
        archive = subprocess.check_output(["git", "archive", commit, "mlsig"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder)
        code = (
            f"import pickle, sys; sys.path.insert(1, {str(ROOT)!r}); import mlsig\n"
            f"assert mlsig.__file__.startswith({str(folder)!r})\n"
            "from studies.unchanged import record\n"
            f"content = pickle.dumps(record({size}))\n"
            f"open({str(path)!r}, 'wb').write(content)"
        )
        subprocess.run([sys.executable, "-c", code], cwd=folder, check=True)
    return pickle.loads(path.read_bytes())


def distance(before, after):
    """The largest difference, relative to the largest number; infinite if texts differ."""
    numeric = isinstance(before, list) and before and not isinstance(before[0], str)
    if not numeric or np.shape(before) != np.shape(after):
        return 0.0 if before == after else np.inf
    before, after = np.array(before, dtype=float), np.array(after, dtype=float)
    finite = np.isfinite(before)
    if not np.array_equal(before[~finite], after[~finite], equal_nan=True):
        return np.inf
    scale = np.abs(before[finite]).max(initial=0) or 1
    return np.nan_to_num(np.abs(before[finite] - after[finite]), nan=np.inf).max(initial=0) / scale


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--size", type=int, default=2, help="how many options to combine")
    arguments = parser.parse_args()
    before, after = recorded_at(arguments.commit, arguments.size), record(arguments.size)
    largest, changed = 0.0, 0
    for name, outcome in before.items():
        for reading in outcome.keys() | after[name].keys():
            values = outcome.get(reading), after[name].get(reading)
            largest = max(largest, distance(*values))
            if distance(*values) > TOLERANCE:
                changed += 1
                print(f"{name}: {reading} changed from\n{values[0]}\nto\n{values[1]}\n")
    refused = sum("error" in outcome for outcome in before.values())
    warned = sum(bool(outcome["raised"]) for outcome in before.values())
    print(
        f"{len(before) - refused:,} fits and {refused:,} refusals, {warned:,} with warnings. "
        f"{changed:,} readings changed. The largest relative difference is {largest:.1e}."
    )
    return int(changed > 0)


if __name__ == "__main__":
    sys.exit(main())
