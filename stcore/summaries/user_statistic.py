"""A user's own function of the exceedances, compiled by Numba and called from inside the kernel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from stcore._utils.arguments import Floats
from stcore._utils.compiling import compiled_or_refused
from stcore._utils.errors import InputError, name_of
from stcore.summaries.chi import ChiSummary, Counts
from stcore_ext._inputs import Counting

Statistic = Callable[..., Any]


@lru_cache(maxsize=32)
def _callback(function: Statistic, shape: tuple[int, ...]) -> tuple[Any, int]:
    """The C callback and the length of the function's result."""
    rule = (
        "It must take one int8 array (levels, blocks, times, sites), compile with Numba and return numbers."
    )
    compiled = compiled_or_refused(function, "(int8[:, :, :, ::1],)", "statistic", rule, boundscheck=True)
    marks = np.random.default_rng(0).integers(10, size=shape, dtype=np.int8) // 9
    try:
        size = np.asarray(compiled(marks), float).size
        return _wrapped(compiled, size), size
    except Exception as error:  # the user's code may raise anything
        raise InputError(f"The statistic {name_of(function)} gave: {error}. {rule}") from None


def _wrapped(compiled: Any, size: int) -> Any:
    """A last output flags a failure, since no exception can cross the kernel."""
    import numba

    def call(marks: Any, sizes: Any, result: Any) -> None:
        out = numba.carray(result, size + 1)
        out[size] = 1
        try:
            found = np.asarray(
                compiled(numba.carray(marks, (sizes[0], sizes[1], sizes[2], sizes[3])))
            ).ravel()
        except Exception:
            return
        if found.size == size:
            for i in range(size):
                out[i] = found[i]
            out[size] = 0

    pointers = (numba.types.CPointer(kind) for kind in (numba.int8, numba.int64, numba.float64))
    return numba.cfunc(numba.void(*pointers))(call)


@dataclass(frozen=True)
class CompiledStatistic:
    """Pickles as its Python function, so that each worker process compiles its own copy."""

    function: Statistic
    shape: tuple[int, ...]

    @cached_property
    def _compiled(self) -> tuple[Any, int]:
        return _callback(self.function, self.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledStatistic, (self.function, self.shape)

    @property
    def address(self) -> int:
        return int(self._compiled[0].address)

    @property
    def size(self) -> int:
        return self._compiled[1] + 1

    def results(self, counts: Counts) -> Floats:
        if counts[2][:, -1].any():
            raise InputError(
                f"The statistic {name_of(self.function)} raised an error, or did not return "
                f"{self.size - 1} numbers, on one of the data sets."
            )
        return counts[2][:, :-1]


@dataclass(frozen=True, eq=False, kw_only=True)
class UserSummary(ChiSummary):
    """The user's statistic alone."""

    function: Statistic

    @cached_property
    def _statistic(self) -> CompiledStatistic:
        return CompiledStatistic(self.function, (len(self.grid.levels), *self.design.shape))

    @cached_property
    def counting(self) -> Counting:
        no_pairs = np.full((len(self.design.sites),) * 2, -1, np.int32)
        return self._counting(no_pairs, 1, statistic=self._statistic)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self._statistic.size - 1,)

    def finish(self, counts: Counts) -> Floats:
        return self._statistic.results(counts)
