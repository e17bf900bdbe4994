"""Processes, threads and progress bars."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
_QUIET_SECONDS = 2.0
_NARROW = 64  # columns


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
    results = parallel(delayed(function)(*task) for task in tasks)
    return list(with_bar(results, len(tasks), progress, label))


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
    return _blas().limit(limits=1) if columns <= _NARROW else nullcontext()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
