"""Processes, threads and progress bars."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
_PROGRESS_DELAY_SECONDS = 2.0
_MAX_SINGLE_THREAD_COLUMNS = 64
_THREAD_LIMIT_LOCK = threading.Lock()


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
    except ValueError:  # Some backends can only return a list.
        parallel = Parallel(n_jobs=n_jobs)
    call = delayed(with_sklearn_config(function))
    results = parallel(call(*task) for task in tasks)
    return list(with_progress_bar(results, len(tasks), progress, label))


def with_sklearn_config(function: Callable[..., T]) -> Callable[..., T]:
    """Make a function run under this thread's scikit-learn settings in any thread or process."""
    if "sklearn" not in sys.modules:  # Without an import, no setting can have been changed.
        return function
    return _WithSklearnConfig(function)


class _WithSklearnConfig:
    """A function together with the scikit-learn settings under which it must run.

    This is a class because some of joblib's backends cannot pickle a closure.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        from sklearn import get_config

        self.function = function
        self.config = get_config()
        self.__name__ = function.__name__  # Dask names its tasks after this attribute.

    def __call__(self, *arguments: Any) -> Any:
        from sklearn import config_context

        with config_context(**self.config):
            return self.function(*arguments)


def with_progress_bar(
    items: Iterable[T], total: int, progress: bool | str, label: str
) -> Iterable[T]:
    """Wrap the items in a progress bar if `progress` asks for one.

    With "auto", the bar appears only in a terminal or a notebook, and only after a short wait.
    """
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not progress or (progress == "auto" and not interactive):
        return items
    from tqdm import tqdm

    delay = _PROGRESS_DELAY_SECONDS if progress == "auto" else 0
    return tqdm(items, total=total, desc=label, delay=delay, leave=False)


def blas_threads_for(columns: int) -> AbstractContextManager[Any]:
    """Return a context that limits BLAS to one thread if the design has few columns.

    On such a design, the thread pools of NumPy and SciPy would only compete with each other.
    """
    if columns <= _MAX_SINGLE_THREAD_COLUMNS:
        return one_thread(_blas_controller())
    return nullcontext()


@contextmanager
def one_thread(controller: Any) -> Iterator[None]:
    """Limit the libraries of a threadpoolctl controller to one thread, and restore them on exit.

    The user's limits are restored even if several fits overlap in time. Some limits apply to the
    whole process and some to the calling thread. In either case, a library that already uses one
    thread is left alone, so that no fit mistakes another fit's limit for the user's setting.
    """
    with ExitStack() as stack:
        with _THREAD_LIMIT_LOCK:
            paths = [info["filepath"] for info in controller.info() if info["num_threads"] != 1]
            stack.enter_context(controller.select(filepath=paths).limit(limits=1))
        yield


@cache
def _blas_controller() -> Any:
    """Return a controller of the BLAS libraries that are loaded."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
