"""50 million unlabeled rows in Parquet, on two workers of 2 GB: python -m benchmarks.census

The fit runs twice. The second time, one of the two workers started here is ended midway.
"""

import argparse
import os
import resource
import signal
import tempfile
import threading
import time

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

from mlsig import MLAdjOLS

FORMULA = "y ~ region + np.log(income) + center(age)"
PARTITION = 1_000_000


def people(n, seed):
    rng = np.random.default_rng(seed)
    region = pd.Categorical.from_codes(rng.integers(4, size=n), ["east", "north", "south", "west"])
    return pd.DataFrame(
        {"region": region, "income": rng.lognormal(size=n), "age": rng.uniform(18, 80, n)}
    )


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # kilobytes, on Linux


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", type=int, default=50)
    millions = parser.parse_args().millions
    data = people(5000, millions)
    noise = np.random.default_rng(0).normal(size=len(data))
    data["y"] = np.log(data.income) + ((data.age - 50) / 15) ** 2 + noise
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster) as client,
    ):
        for i in range(millions):
            people(PARTITION, i).to_parquet(f"{folder}/{i:04}.parquet")
        pool = dd.read_parquet(folder)
        model = MLAdjOLS.from_formula(FORMULA, data, "spline", unlabeled=pool)
        _, reading = timed(lambda: pool.groupby("region", observed=True).mean().compute())
        first, seconds = timed(model.fit)
        print(f"{first.nobs_unlabeled:,} unlabeled rows in {seconds:.0f} s")
        print(f"{seconds / reading:.1f} times a grouped mean of the same files ({reading:.1f} s)")
        workers = max(client.run(peak_gigabytes).values())
        print(f"Peak memory: {workers:.2f} GB per worker, {peak_gigabytes():.2f} GB in the client")

        before = set(client.run(os.getpid).values())
        timer = threading.Timer(seconds / 2, os.kill, (min(before), signal.SIGKILL))
        timer.start()
        second, seconds = timed(model.fit)
        timer.join()
        lost = len(before - set(client.run(os.getpid).values()))
        gaps = abs(second.params - first.params).max(), abs(second.bse - first.bse).max()
        print(f"With {lost} worker ended midway: {seconds:.0f} s")
        print(f"Largest change: {gaps[0]:g} in an estimate, {gaps[1]:g} in a standard error")


if __name__ == "__main__":
    main()
