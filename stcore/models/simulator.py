"""What a model offers for simulating on one design."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Protocol

import numpy as np

from stcore._utils.arguments import Array, Floats
from stcore._utils.interrupt import call_interruptibly
from stcore._utils.parallel import one_blas_thread
from stcore._utils.seeds import Key
from stcore.data.design import Design
from stcore.gaussian.choice import SamplerChoice
from stcore.models.parameters import Columns, Values, n_rows, row_of
from stcore.summaries.chi import Counts
from stcore_ext import _engine
from stcore_ext._inputs import Counting


class Plan(Protocol):
    """A simulator that has been set up for one set of parameters."""

    @property
    def design(self) -> Design: ...
    @property
    def choice(self) -> SamplerChoice: ...
    @property
    def seconds_per_block(self) -> float: ...

    @property
    def group(self) -> int:
        """How many blocks are drawn together. Work may be split only at multiples of this."""

    def filling(self, key: Key, out: Array, replicate: int, block: int) -> Iterator[None]:
        """Fill `out` (replicates, blocks, times, sites), pausing where the work may be abandoned."""

    def pieces(self, key: Key, replicate: int) -> Iterator[Array]:
        """A data set as consecutive pieces (time steps, sites), block after block."""


class Simulator(ABC):
    """Fills blocks from (key, replicate, parameters). It leaves the design's gaps to its caller.

    Its costs are rough, and only size tasks. They depend on no clock, so a seed always gives one result.
    """

    design: Design
    precision: ClassVar[np.dtype] = np.dtype(np.float32)  # enough to keep the order of the values

    @abstractmethod
    def plan(self, values: Values, dtype: np.dtype) -> Plan: ...

    @property
    @abstractmethod
    def seconds_per_block(self) -> float: ...

    @property
    def set_up_seconds(self) -> float:
        return 0.0

    @property
    def set_up_bytes(self) -> float:
        return 0.0

    @property
    def bytes_per_replicate(self) -> float:
        """That `count` holds for each row of parameters, beside what the rows share."""
        return self.precision.itemsize * math.prod(self.design.shape)

    @property
    def seconds_per_replicate(self) -> float:
        return self.set_up_seconds + self.design.n_blocks * self.seconds_per_block

    @property
    def sets_up_slowly(self) -> bool:
        """Whether `plan` may spend long in one call of compiled code."""
        return self.set_up_seconds > 0.1

    def prepare(self, values: Values, dtype: np.dtype) -> Plan:
        """`plan`, open to Ctrl-C and with the rounding that it has in a task."""

        def work() -> Plan:
            with one_blas_thread():
                return self.plan(values, dtype)

        return call_interruptibly(self.sets_up_slowly, work)

    def fill(self, columns: Columns, key: Key, out: Array, replicate: int) -> None:
        """Values into `out` (rows of `columns`, blocks, times, sites)."""
        plan, planned = None, None
        for row in range(len(out)):
            values = row_of(columns, row)
            if plan is None or values != planned:
                plan, planned = self.plan(values, out.dtype), values
            for _ in plan.filling(key, out[row : row + 1], replicate + row, 0):
                pass

    def data_sets(self, columns: Columns, key: Key, replicate: int, dtype: str | None = None) -> Array:
        """What `fill` gives, in a new array with NaN at the gaps."""
        values = np.empty((n_rows(columns), *self.design.shape), dtype or self.precision)
        self.fill(columns, key, values, replicate)
        if self.design.observed is not None:
            np.copyto(values, np.nan, where=~self.design.observed)
        return values

    def count(self, columns: Columns, key: Key, counting: Counting, replicate: int) -> Counts:
        """The counting kernel's result for `data_sets`. A simulator may have a fused path to it."""
        return _engine.summarise(self.data_sets(columns, key, replicate), counting)


class Law(ABC):
    """The marginal law of simulated values. `site` holds indices, and broadcasts with the values."""

    @abstractmethod
    def sf(self, x: Array, site: Array) -> Floats: ...

    @abstractmethod
    def isf(self, survival: Floats, site: Array) -> Floats: ...

    def quick_sf(self, x: Array, site: Array) -> Floats:
        """`sf` to about five digits, for contiguous `x` in bulk."""
        return self.sf(x, site)

    def cdf(self, x: Array, site: Array) -> Floats:
        return 1 - self.sf(x, site)

    def logsf(self, x: Array, site: Array) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.sf(x, site))
