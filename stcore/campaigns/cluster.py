"""joblib's Dask backend, for `--scheduler`. This module needs the extra `dask`."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from typing import Any

from distributed import Client, KilledWorker
from joblib import parallel_config
from joblib._dask import DaskDistributedBackend

from stcore._utils.errors import InputError
from stcore._utils.progress import progress_bar

CONNECT_SECONDS = 15


class _Backend(DaskDistributedBackend):
    def effective_n_jobs(self, n_jobs: int) -> int:
        """At least 2: with 1, joblib would compute here, perhaps on a login node. With 0, wait."""
        return max(2, sum(self.client.nthreads().values()))

    def submit(self, func: Any, callback: Any = None) -> Future[Any]:
        """joblib waits for ever for a task that Dask has given up on, unless it is told."""
        future = super().submit(func, callback)
        future.add_done_callback(lambda done: done.exception() and callback(done.exception()))
        return future


@contextmanager
def on_cluster(address: str) -> Iterator[Callable[..., Any]]:
    """Send joblib's tasks to the scheduler at `address`. Yields a way to make one call on some worker."""
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Give an address such as tcp://HOST:8786."
        ) from None

    def call(function: Callable[..., Any], *arguments: Any) -> Any:
        with progress_bar("Waiting for a Dask worker", 1):
            return client.submit(function, *arguments, pure=False).result()

    resume = "The finished shards are kept: run the same command again to go on."
    try:
        with client, parallel_config(backend=_Backend(client=client)):
            yield call
    except KilledWorker:
        raise OSError(f"Several Dask workers died on one shard, perhaps short of memory. {resume}") from None
    except CancelledError:
        raise OSError(f"Lost the Dask scheduler at {address}. {resume}") from None
