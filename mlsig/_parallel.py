"""Processes, threads and progress bars."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
_QUIET_SECONDS = 2.0
_NARROW = 64  # columns
_LIMITING = threading.Lock()


def run_tasks(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    progress: bool | str,
    label: str,
) -> list[T]:
    """Call `function(*task)` for each task, and return the results in order."""
    from joblib import Parallel, delayed

    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # some backends can only return a list
        parallel = Parallel(n_jobs=n_jobs)
    call = delayed(with_sklearn_config(function))
    results = parallel(call(*task) for task in tasks)
    return list(with_bar(results, len(tasks), progress, label))


def with_sklearn_config(function: Callable[..., T]) -> Callable[..., T]:
    """Make a function run under this thread's scikit-learn settings in any thread or process."""
    return _Configured(function) if "sklearn" in sys.modules else function  # else none was set


class _Configured:
    """Not a closure, which some of joblib's backends cannot pickle."""

    def __init__(self, function: Callable[..., Any]) -> None:
        from sklearn import get_config

        self.function, self.config = function, get_config()
        self.__name__ = function.__name__  # Dask names its tasks by it

    def __call__(self, *arguments: Any) -> Any:
        from sklearn import config_context

        with config_context(**self.config):
            return self.function(*arguments)


def with_bar(items: Iterable[T], total: int, progress: bool | str, label: str) -> Iterable[T]:
    """Show a bar if asked, or under "auto" once a person has been kept waiting."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not progress or (progress == "auto" and not watched):
        return items
    from tqdm import tqdm

    delay = _QUIET_SECONDS if progress == "auto" else 0
    return tqdm(items, total=total, desc=label, delay=delay, leave=False)


def blas_threads_for(columns: int) -> AbstractContextManager[Any]:
    """One thread on a narrow design, where NumPy's and SciPy's pools would only contend."""
    return one_thread(_blas()) if columns <= _NARROW else nullcontext()


@contextmanager
def one_thread(controller: Any) -> Iterator[None]:
    """Limit the libraries of a threadpoolctl controller, and restore them however fits overlap.

    Some limits hold for the process and some for the thread. Either way, a library that is
    already on one thread is left alone, so no fit mistakes another's limit for the user's.
    """
    with ExitStack() as stack:
        with _LIMITING:
            paths = [info["filepath"] for info in controller.info() if info["num_threads"] != 1]
            stack.enter_context(controller.select(filepath=paths).limit(limits=1))
        yield


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
