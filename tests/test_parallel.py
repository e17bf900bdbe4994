import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from operator import methodcaller
from pathlib import Path
from threading import Event

import joblib
import pytest
import sklearn
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from threadpoolctl import ThreadpoolController, threadpool_info

from mlsig import _parallel
from mlsig._learning import builtin

from .helpers import assert_same, fit


def needs_frames():
    square = FunctionTransformer(methodcaller("pow", 2))  # arrays have no such method
    return make_pipeline(StandardScaler(), square, Ridge())


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_scikit_learns_settings_reach_the_workers(data, backend):
    with sklearn.config_context(transform_output="pandas"), joblib.parallel_config(backend):
        assert_same(*(fit(data, learner=needs_frames(), n_jobs=j) for j in (2, None)), 1e-12)


def test_the_spline_runs_without_importing_scikit_learn():
    code = (
        "import sys; from tests.helpers import fit, make_frame;"
        "fit(make_frame(200, 1), weights='w'); assert 'sklearn' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[1], check=True)


def overlap(limit, threads, first_out):
    """Enter a limit in two threads and leave in either order. Return what each saw inside."""
    inside, leave = [Event(), Event()], [Event(), Event()]

    def work(j):
        with limit():
            during = threads()
            inside[j].set()
            assert leave[j].wait(60)
        return during

    with ThreadPoolExecutor(2) as executor:
        jobs = []
        for j in (0, 1):
            jobs.append(executor.submit(work, j))
            assert inside[j].wait(60)
        for j in (first_out, 1 - first_out):
            leave[j].set()
            jobs[j].result()
    return [job.result() for job in jobs]


@pytest.mark.parametrize("first_out", [0, 1])
def test_overlapping_fits_restore_blas(first_out):
    def threads():
        return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}

    # Not a `with` block: threadpoolctl 3.8 would then ignore other threads' limits.
    with ThreadPoolExecutor(1) as executor:
        limiter = executor.submit(ThreadpoolController().limit, limits=2, user_api="blas").result()
    try:
        if threads() != {2}:
            pytest.skip("this BLAS has no limit that threads share")
        assert overlap(lambda: _parallel.blas_threads_for(3), threads, first_out) == [{1}, {1}]
        assert threads() == {2}
    finally:
        with limiter:
            pass


class SharedOpenMP:
    """A library whose limit holds for the whole process, as that of Microsoft's OpenMP does."""

    user_api, prefix, filepath, num_threads = "openmp", "vcomp", "vcomp140.dll", 4

    def info(self, **options):
        return {
            key: getattr(self, key) for key in ("user_api", "prefix", "filepath", "num_threads")
        }

    def set_num_threads(self, count):
        self.num_threads = count


@pytest.mark.parametrize("first_out", [0, 1])
def test_overlapping_fits_restore_openmp(monkeypatch, first_out):
    library, controller = SharedOpenMP(), ThreadpoolController()
    controller.lib_controllers = [library]
    monkeypatch.setattr(builtin, "_openmp", lambda: controller)
    assert overlap(lambda: builtin._threads_for(9), lambda: library.num_threads, first_out) == [
        1,
        1,
    ]
    assert library.num_threads == 4
