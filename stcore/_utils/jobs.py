"""Running a few long jobs, such as whole fits, side by side.

Each has stretches that use one core, which the others then fill.
"""

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from importlib import import_module
from typing import TypeVar

from stcore._utils.parallel import one_blas_thread, uses_threads, worker_count
from stcore._utils.progress import announce, progress_bar, stopped_by

Result = TypeVar("Result")

_MOST_AT_ONCE = 4  # more would mostly wait for Python's lock, and each holds its own simulations
# Two threads that enter SciPy's circular imports from different ends can see half-made modules.
_LOADED_FIRST = ("scipy.optimize", "scipy.spatial", "pandas")


def side_by_side(
    jobs: Mapping[str, Callable[[], Result]], label: str, n_jobs: int | None
) -> dict[str, Result]:
    """The results by name. After a failure or Ctrl-C, the other jobs end at their next step."""
    n_threads = min(worker_count(n_jobs), len(jobs), _MOST_AT_ONCE)
    if n_threads == 1 or not uses_threads():  # other threads would not know the user's choice of backend
        results = {}
        for position, (name, job) in enumerate(jobs.items(), 1):
            announce(f"{position} of {len(jobs)}: {name}")
            results[name] = job()
        return results

    for module in _LOADED_FIRST:
        import_module(module)
    stop = threading.Event()

    def stoppable(job: Callable[[], Result]) -> Result:
        with stopped_by(stop), one_blas_thread():
            return job()

    with progress_bar(label, len(jobs)) as advance, ThreadPoolExecutor(n_threads) as pool:
        try:
            futures = {name: pool.submit(stoppable, job) for name, job in jobs.items()}
            for future in as_completed(futures.values()):
                future.result()
                advance(1)
        finally:
            stop.set()
    return {name: future.result() for name, future in futures.items()}
