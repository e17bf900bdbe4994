"""Absorbed effects beside pyfixest, and the choice of a demeaner: python -m benchmarks.panels

Each measurement has a process of its own. Memory is the growth of that process's resident size,
because both libraries allocate outside Python.
"""

import subprocess
import sys
import threading
import time
import warnings

import numpy as np
import pandas as pd
import psutil

ROWS = 1_000_000


def frame(network):
    rng = np.random.default_rng(0)
    if network == "random":
        unit, other = rng.integers(50_000, size=ROWS), rng.integers(20, size=ROWS)
    else:  # 100,000 workers for 10 years; in a year, 3% move to a firm next to theirs on a ring
        moves = (rng.random((100_000, 10)) < 0.03) * rng.choice([-1, 1], (100_000, 10))
        other = (rng.integers(5000, size=(100_000, 1)) + moves.cumsum(axis=1)).ravel() % 5000
        unit = np.arange(ROWS) // 10
    levels = np.sin(unit) + np.cos(other / 500)
    data = pd.DataFrame({f"x{j}": rng.normal(size=ROWS) + levels for j in range(9)})
    y = data.sum(axis=1) + data.x0**2 + levels + rng.normal(size=ROWS)
    return data.assign(y=y, unit=unit, other=other)


def formula(slopes):
    return f"y ~ {' + '.join(f'x{j}' for j in range(slopes))} | unit + other"


def with_mlsig(data, slopes):
    from mlsig import MLAdjOLS

    model = MLAdjOLS.from_formula(formula(slopes), data, "linear")
    return model.fit(cov_type="cluster", cov_kwds={"groups": "unit"}, progress=False).bse.iloc[0]


def with_pyfixest(data, slopes, **options):
    import pyfixest as pf

    return pf.feols(formula(slopes), data, vcov={"CRV1": "unit"}, **options).se().iloc[0]


def with_pyfixest_lsmr(data, slopes):
    import pyfixest as pf

    return with_pyfixest(data, slopes, demeaner=pf.LsmrDemeaner())


def with_within(data, slopes):
    import within

    codes = np.asfortranarray(data[["unit", "other"]], dtype=np.uint32)
    options = within.LsmrOptions(tol=1e-13)
    return within.solve_batch(
        codes, data.iloc[:, :slopes].to_numpy(), options=options
    ).demeaned.std()


def with_pyhdfe(data, slopes):
    import pyhdfe

    ids = data[["unit", "other"]].to_numpy()
    algorithm = pyhdfe.create(ids, drop_singletons=False, compute_degrees=False)
    return algorithm.residualize(data.iloc[:, :slopes].to_numpy()).std()


def measure(tool, network, slopes):
    """Print the least seconds of five runs, the first run's peak megabytes, and its result."""
    warnings.simplefilter("ignore")
    work, data, process = globals()[f"with_{tool}"], frame(network), psutil.Process()
    work(frame("random")[:100_000], slopes)  # imports, and compiles
    sizes, done = [process.memory_info().rss], threading.Event()

    def watch():
        while not done.wait(0.002):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    result = work(data, slopes)
    done.set()
    seconds = []
    for _ in range(5):
        start = time.perf_counter()
        work(data, slopes)
        seconds.append(time.perf_counter() - start)
    print(min(seconds), (max(sizes) - sizes[0]) / 1e6, result)


def run(tool, network, slopes):
    command = [sys.executable, "-m", "benchmarks.panels", tool, network, str(slopes)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=180)
    except subprocess.TimeoutExpired:
        return "six runs took over 180 s"
    if done.returncode:
        return done.stderr.strip().splitlines()[-1]
    return [float(number) for number in done.stdout.split()]


def main():
    print("| ours | peer | network | slopes | time ratio | seconds | peak MB | results |")
    for tool, peer, network, slopes in (
        ("mlsig", "pyfixest", "random", 9),
        ("mlsig", "pyfixest", "random", 2),
        ("mlsig", "pyfixest", "weak", 2),
        ("mlsig", "pyfixest_lsmr", "weak", 2),
        ("within", "pyhdfe", "random", 2),
        ("within", "pyhdfe", "weak", 2),
    ):
        ours, theirs = run(tool, network, slopes), run(peer, network, slopes)
        cells = [ours, theirs]
        if not any(isinstance(found, str) for found in cells):
            pairs = zip(ours, theirs, (".2f", ".0f", ".7g"), strict=True)
            cells = [f"{ours[0] / theirs[0]:.2f}", *(f"{a:{f}} / {b:{f}}" for a, b, f in pairs)]
        print("|", " | ".join(map(str, [tool, peer, network, slopes, *cells])), "|", flush=True)


if __name__ == "__main__":
    measure(*sys.argv[1:3], int(sys.argv[3])) if sys.argv[1:] else main()
