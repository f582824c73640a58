"""Spreading tasks over cores with joblib, the only source of parallelism."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np

from stcore._errors import InputError
from stcore._interrupt import call_interruptibly

Result = TypeVar("Result")

_lock = threading.Lock()
_capped: list[Any] = []  # one entry for each task inside the cap; the first can lift it


@lru_cache(maxsize=1)
def _blas_libraries(n_modules: int) -> Any:
    """The search is slow, and only an import can change what it finds."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Cap BLAS, whose rounding depends on its thread count. The last thread out restores the setting."""
    with _lock:
        _capped.append(None if _capped else _blas_libraries(len(sys.modules)).limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limiter := _capped.pop():
                limiter.restore_original_limits()


def _capped_call(function: Callable[..., Result], task: tuple[Any, ...]) -> Result:
    with one_blas_thread():
        return function(*task)


def worker_count(n_jobs: int | None) -> int:
    """How many workers joblib gives for `n_jobs`."""
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    if n_jobs == 1:
        return 1
    from joblib import effective_n_jobs

    return int(effective_n_jobs(n_jobs))


def fan_out(
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    *,
    n_jobs: int | None = -1,
    long_tasks: bool = False,
) -> Iterator[Result]:
    """Yield ``function(*task)`` in order. Set `long_tasks` if one may take a second in compiled code."""
    tasks = iter(tasks)
    first = list(islice(tasks, 2))
    tasks = chain(first, tasks)
    if worker_count(1 if len(first) < 2 and n_jobs == -1 else n_jobs) == 1 or len(first) < 2:
        for task in tasks:
            yield call_interruptibly(long_tasks, partial(_capped_call, function, task))
        return
    from joblib import Parallel, delayed

    # joblib runs ahead of a slow consumer without bound, so it gets a window of tasks at a time.
    window = 64 * worker_count(n_jobs)
    with Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator") as parallel:
        while calls := [delayed(_capped_call)(function, task) for task in islice(tasks, window)]:
            results = parallel(calls)
            try:
                for result in results:  # noqa: UP028 - "yield from" would close it before the filter is set
                    yield result
            finally:
                if sys.exc_info()[0]:
                    with warnings.catch_warnings(action="ignore"):  # joblib reports the cancelled tasks
                        results.close()
