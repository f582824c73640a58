"""The samplers, and the choice between them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stcore._utils.arguments import Array, one_of
from stcore._utils.errors import InputError, listing
from stcore._utils.memory import memory_limit, require_memory
from stcore._utils.seeds import Key
from stcore.data.design import Design
from stcore.gaussian.choice import SamplerChoice
from stcore.gaussian.circulant.torus import NoEmbedding
from stcore.gaussian.factors import TOLERANCE, checked_tolerance, factor_seconds
from stcore.gaussian.frequencies import factor_bytes, least_period
from stcore.models.parameters import Columns, Values
from stcore.models.scale_mixture.options import Processes
from stcore.models.scale_mixture.plans import DensePlan
from stcore.models.scale_mixture.processes import dense_process, mixture_plan
from stcore.models.simulator import Plan, Simulator
from stcore.summaries.chi import Counts
from stcore_ext import _engine
from stcore_ext._inputs import Counting, Process

SAMPLERS = ("dense", "recursion", "time-embedding", "grid-embedding", "space-time-embedding")
_ON_GRIDS = SAMPLERS[3:]
_LARGEST_DENSE_BLOCK = 1 << 24  # values; the fused kernel holds a block three times, and cannot be stopped
_SECONDS_PER_TORUS_CELL = 1e-8
_BYTES_PER_ENTRY = 80.0  # of a matrix: distances, indices, and copies while a factorisation is retried


@dataclass(frozen=True)
class Sampler(Simulator):
    """A way to simulate a model on a design. `plan` sets it up for one set of parameters.

    An embedding of a grid gives way to `fallback` for parameters whose torus would cost more.
    """

    name: str
    model: Processes
    design: Design
    tolerance: float = TOLERANCE
    fallback: Sampler | None = None

    @property
    def _factor_sides(self) -> list[int]:
        """Of the dense sampler: W in space, R, and W in time."""
        _, n_times, n_sites = self.design.shape
        r_side = n_times * (self.model.r_correlation != "exponential")
        w_side = n_times * (self.model.temporal != "exponential")
        return [n_sites, n_sites if self.model.r_over == "space" else r_side, w_side]

    @property
    def set_up_bytes(self) -> float:
        """The peak, with all temporaries. For an embedding, the least that it could need."""
        _, n_times, n_sites = self.design.shape
        if self.name == "dense":
            return _BYTES_PER_ENTRY * sum(side**2 for side in self._factor_sides)
        if self.name in _ON_GRIDS:
            return 10.0 * n_sites * (1 if self.model.separable else n_times)
        if not self.model.separable:
            return factor_bytes(n_sites, least_period(n_times))
        return _BYTES_PER_ENTRY * n_sites**2 * (2 if self.model.r_over == "space" else 1)

    @property
    def bytes_per_replicate(self) -> float:
        if self.name == "dense":
            return 24.0 * sum(side**2 for side in self._factor_sides)
        return super().bytes_per_replicate

    @property
    def set_up_seconds(self) -> float:
        _, n_times, n_sites = self.design.shape
        if self.name == "dense":
            return sum(map(factor_seconds, self._factor_sides))
        if self.name in _ON_GRIDS:
            return 0.01 + 2e-7 * n_sites * (1 if self.model.separable else n_times)
        n_factors = (1 if self.model.separable else n_times) + (self.model.r_over == "space")
        return 1e-3 + n_factors * factor_seconds(n_sites)

    @property
    def seconds_per_block(self) -> float:
        _, n_times, n_sites = self.design.shape
        if self.name == "dense":
            return 1e-9 * n_times * (n_sites + 8) * (2 + (n_sites + self._factor_sides[2]) / 70)
        if self.name in _ON_GRIDS:  # a torus twice as long as the grid on each axis
            cells = n_sites * 2 ** (len(self.design.sites.shape or ()) + (not self.model.separable))
            return 2e-4 + n_times * (cells * _SECONDS_PER_TORUS_CELL + 8e-9 * n_sites)
        n_draws = n_times * (2 if self.name == "time-embedding" else 1)
        return 2e-5 + 1e-9 * n_draws * n_sites * (10 + n_sites / (20 if self.model.separable else 5))

    @property
    def sets_up_slowly(self) -> bool:
        has_factors = self.name not in _ON_GRIDS or self.fallback is not None
        return has_factors and (self.fallback or self).set_up_seconds > 0.1

    def plan(self, values: Values, dtype: np.dtype) -> Plan:
        if self.name == "dense":
            return self._dense_plan(values, dtype)
        planned = partial(
            mixture_plan,
            self.model,
            values,
            self.design,
            name=self.name,
            tolerance=self.tolerance,
            dtype=dtype,
        )
        if self.fallback is None:
            return planned()
        passes = 4 + self.design.n_blocks * (self.design.n_times if self.model.separable else 1)
        with suppress(NoEmbedding):
            return planned(
                most_cells=self.fallback.seconds_per_replicate / (passes * _SECONDS_PER_TORUS_CELL)
            )
        return self.fallback.plan(values, dtype)

    def _dense_plan(self, values: Mapping[str, float], dtype: np.dtype) -> DensePlan:
        _, n_times, n_sites = self.design.shape
        columns = {name: np.array([value]) for name, value in values.items()}
        process, error = dense_process(self.model, columns, self.design, dtype, self.tolerance)
        in_time = {1: "AR(1) in time", 3: "Cholesky factor in time"}
        r = "Cholesky factor in space" if process.r_over_space else in_time[process.r.ndim]
        description = f"W: Cholesky factor in space × {in_time[process.w_time.ndim]}; R: {r}"
        memory = 12 * sum(side**2 for side in self._factor_sides) + 3 * dtype.itemsize * n_times * n_sites
        choice = SamplerChoice(self.name, description, error, memory)
        return DensePlan(choice, self.design, dtype, process, self.seconds_per_block)

    def fill(self, columns: Columns, key: Key, out: Array, replicate: int) -> None:
        if self.name == "dense":
            _engine.simulate(self._process(columns, out.dtype), key, out, replicate=replicate)
        else:
            super().fill(columns, key, out, replicate)

    def count(self, columns: Columns, key: Key, counting: Counting, replicate: int) -> Counts:
        if self.name == "dense":
            return _engine.simulate_and_summarise(
                self._process(columns, self.precision), key, counting, replicate=replicate
            )
        return super().count(columns, key, counting, replicate)

    def _process(self, columns: Columns, dtype: np.dtype) -> Process:
        return dense_process(self.model, columns, self.design, dtype, self.tolerance)[0]


def _applicable(model: Processes, design: Design) -> list[str]:
    on_grid = design.sites.shape is not None
    if not model.separable:
        return ["time-embedding"] + ["space-time-embedding"] * on_grid
    markov = model.temporal == "exponential"
    return ["dense", *["recursion"] * markov, "time-embedding", *["grid-embedding"] * on_grid]


def _cheapest(candidates: list[Sampler]) -> Sampler:
    """It depends on the model and the design alone, so that any table can be split into any parts."""
    _, n_times, n_sites = candidates[0].design.shape
    if n_times * n_sites > _LARGEST_DENSE_BLOCK:
        candidates = [sampler for sampler in candidates if sampler.name != "dense"]
    limit = memory_limit() if max(sampler.set_up_bytes for sampler in candidates) > 1e6 else math.inf
    fitting = [sampler for sampler in candidates if sampler.set_up_bytes <= limit]
    if not fitting:
        return min(candidates, key=lambda sampler: sampler.set_up_bytes)
    best, *others = sorted(fitting, key=lambda sampler: sampler.seconds_per_replicate)
    return replace(best, fallback=others[0]) if best.name in _ON_GRIDS and others else best


def sampler_for(
    model: Processes, design: Design, sampler: str = "auto", tolerance: float = TOLERANCE
) -> Sampler:
    """The sampler of that name or the cheapest one, if it fits in memory."""
    names, tolerance = _applicable(model, design), checked_tolerance(tolerance)
    if one_of("sampler", sampler, ("auto", *SAMPLERS)) == "auto":
        chosen = _cheapest([Sampler(name, model, design, tolerance) for name in names])
    elif sampler in names:
        chosen = Sampler(sampler, model, design, tolerance)
    else:
        where = "on a grid" if design.sites.shape else "at sites that are not a Sites.grid"
        raise InputError(
            f"The sampler {sampler!r} cannot make {model} {where}. Use {listing(map(repr, names))}."
        )
    _, n_times, n_sites = design.shape
    require_memory(
        chosen.set_up_bytes + (24.0 * n_times * n_sites if chosen.name == "dense" else 0),
        f"Setting up the {chosen.name} sampler for {n_sites:,} sites and {n_times:,} times",
        "Use fewer sites or shorter blocks" + ("." if design.sites.shape else ", or a regular Sites.grid."),
    )
    return chosen
