"""Letting Ctrl-C through during one long call of compiled code."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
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
