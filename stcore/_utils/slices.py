"""Passes over large arrays, in slices and on all cores. Threads share the cost of fresh memory too."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

import numpy as np

from stcore._utils.arguments import Array
from stcore._utils.parallel import reuse_freed_memory, worker_count

Item = TypeVar("Item")
Result = TypeVar("Result")

CELLS_AT_ONCE = 1 << 16  # work in pieces that stay in cache and let Ctrl-C through
_CACHED_VALUES = 1 << 18


def slices(length: int, size: int = _CACHED_VALUES) -> Iterator[slice]:
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def slabs(length: int, cells_each: int, cells: int = CELLS_AT_ONCE) -> Iterator[slice]:
    """Cut range(length) into slices of about `cells` cells."""
    return slices(length, max(1, cells // max(cells_each, 1)))


def on_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The results in order, or the first error. Unlike `fan_out` it shares memory, and starts at once."""
    items, context = list(items), copy_context()  # which holds numpy.errstate
    if len(items) < 2 or (n_threads := min(worker_count(-1), len(items))) == 1:
        return list(map(function, items))
    reuse_freed_memory()
    with ThreadPoolExecutor(n_threads) as pool:
        return list(pool.map(lambda item: context.copy().run(function, item), items))


def looked_up(table: Array, codes: Array) -> Array:
    """``table[codes]`` for codes in one row, from -1 on."""
    found = np.empty(len(codes), table.dtype)
    on_threads(lambda part: table.take(codes[part], out=found[part], mode="wrap"), slices(len(codes)))
    return found
