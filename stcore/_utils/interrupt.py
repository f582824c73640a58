"""Letting Ctrl-C through while other threads are at work."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from typing import TypeVar

Result = TypeVar("Result")


def call_interruptibly(is_long: bool, function: Callable[[], Result]) -> Result:
    """If `is_long`, wait for `function` from outside its thread. After Ctrl-C it ends unobserved."""
    if not is_long:
        return function()
    future: Future[Result] = Future()

    def work() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future.result()


class Gate:
    """Threads pass side by side. `close` waits for those inside, and turns later ones away."""

    def __init__(self) -> None:
        self._changed, self._n_inside, self._is_open = threading.Condition(), 0, True

    @contextmanager
    def passage(self) -> Iterator[None]:
        with self._changed:
            if not self._is_open:
                raise CancelledError
            self._n_inside += 1
        try:
            yield
        finally:
            with self._changed:
                self._n_inside -= 1
                self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._is_open = False
            self._changed.wait_for(lambda: not self._n_inside)
