"""Simulating the flexible model: in the fused kernel, or a time step at a time on a large grid."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stcore._utils.arguments import Array, one_of
from stcore._utils.memory import require_memory
from stcore._utils.seeds import Key
from stcore.data.design import Design
from stcore.gaussian.bell_mixture import BellMixture
from stcore.gaussian.choice import SamplerChoice
from stcore.gaussian.correlations import Nugget, PoweredExponential
from stcore.gaussian.factors import checked_tolerance, factor_seconds, pair_distances, pair_factors
from stcore.gaussian.noise import Noise, R, W
from stcore.gaussian.process import Recursion
from stcore.models.drivers import coefficient
from stcore.models.flexible.ingredients import REGIONAL_POWER, Ingredients
from stcore.models.parameters import Columns, Values, row_of, rows_of
from stcore.models.scale_mixture.plans import DensePlan
from stcore.models.simulator import Plan, Simulator
from stcore.summaries.chi import Counts
from stcore_ext import _engine
from stcore_ext._inputs import Counting, Process, Storms

FLEXIBLE_SAMPLERS = ("dense", "grid-mixture")
_LARGEST_DENSE_GRID = 900  # sites
_BYTES_PER_ENTRY = 32.0  # of each factor, with the copies that a factorisation makes


@dataclass(frozen=True)
class StormSampler(Simulator):
    """A Cholesky factor for each size of storm, and one for R's regional part."""

    design: Design
    tolerance: float
    n_factors: int

    @property
    def set_up_bytes(self) -> float:
        return (_BYTES_PER_ENTRY * self.n_factors + 48) * len(self.design.sites) ** 2

    @property
    def bytes_per_replicate(self) -> float:
        return _BYTES_PER_ENTRY * self.n_factors * len(self.design.sites) ** 2

    @property
    def set_up_seconds(self) -> float:
        return self.n_factors * factor_seconds(len(self.design.sites))

    @property
    def seconds_per_block(self) -> float:
        _, n_times, n_sites = self.design.shape
        return 1e-9 * n_times * (n_sites + 8) * (4 + n_sites / 25)

    def _process(self, columns: Mapping[str, Any], dtype: np.dtype) -> tuple[Process, float]:
        rows, sites = Ingredients.of(columns), self.design.sites
        weather, n, distances = rows.weather, len(sites), pair_distances(sites)
        is_shared = all((column == column[0]).all() for column in rows.columns.values())
        distinct = replace(rows, columns=rows_of(rows.columns, [0])) if is_shared else rows
        storms = distinct.storm_correlations(distances).reshape(-1, len(distances))
        factors, error = pair_factors(storms, sites, self.tolerance, dtype)
        regional = None
        if rows.is_regional:
            regional, other = pair_factors(
                distinct.regional_correlations(distances), sites, self.tolerance, dtype
            )
            error = max(error, other)
        gaussian = np.full(len(weather), np.inf)
        process = Process(
            delta=np.ascontiguousarray(rows.columns["delta"]),
            nu_r=gaussian,
            nu_w=gaussian,
            r_over_space=False,
            r=weather[:, 0].copy(),
            w_space=factors.reshape(-1, rows.n_sizes, n, n),
            w_time=coefficient(rows.columns["psi2"]),
            storms=Storms(weather, regional),
        )
        return process, error

    def plan(self, values: Values, dtype: np.dtype) -> Plan:
        process, error = self._process(values, dtype)
        _, n_times, n_sites = self.design.shape
        memory = 12 * self.n_factors * n_sites**2 + 4 * dtype.itemsize * n_times * n_sites
        choice = SamplerChoice(
            "dense", f"{self.n_factors} Cholesky factor(s) in space × AR(1) in time", error, memory
        )
        return DensePlan(choice, self.design, dtype, process, self.seconds_per_block)

    def fill(self, columns: Columns, key: Key, out: Array, replicate: int) -> None:
        _engine.simulate(self._process(columns, out.dtype)[0], key, out, replicate=replicate)

    def count(self, columns: Columns, key: Key, counting: Counting, replicate: int) -> Counts:
        process, _ = self._process(columns, self.precision)
        return _engine.simulate_and_summarise(process, key, counting, replicate=replicate)


@dataclass(frozen=True, eq=False)
class GridPlan:
    design: Design
    dtype: np.dtype
    row: Ingredients
    storms: list[BellMixture]  # by size
    regional: BellMixture | None
    choice: SamplerChoice
    seconds_per_block: float
    group = 1

    def filling(self, key: Key, out: Array, replicate: int, block: int) -> Iterator[None]:
        for k, b in np.ndindex(out.shape[:2]):
            for t, step in enumerate(self._steps(key, replicate + k, block + b)):
                out[k, b, t] = step
                yield

    def pieces(self, key: Key, replicate: int) -> Iterator[Array]:
        for block in range(self.design.n_blocks):
            yield from (step[None] for step in self._steps(key, replicate, block))

    def _steps(self, key: Key, replicate: int, block: int) -> Iterator[Array]:
        n_times, values = self.design.n_times, row_of(self.row.columns, 0)
        shared, weights, sizes = _engine.weather_days(
            self.row.weather, key, n_times, self.dtype, replicate=replicate, block=block
        )

        def process(name: str, which: int, fields: Iterable[BellMixture]) -> Iterator[Array]:
            noise = Noise(key, replicate, block, which)
            draws = (field.draw(noise, t)[None] for t, field in enumerate(fields))
            return Recursion(n_times, float(coefficient(values[name]))).steps(draws)

        storms = process("psi2", W, (self.storms[size] for size in sizes))
        regional = (
            process("phi", R, [self.regional] * n_times)
            if self.regional
            else iter(np.zeros((n_times, 1, 1), self.dtype))
        )
        for t, ((w,), (f,)) in enumerate(zip(storms, regional, strict=True)):
            r = shared[t] + weights[t] * f
            _engine.to_exponential(r)
            _engine.to_exponential(w)
            yield values["delta"] * r + (1 - values["delta"]) * w


@dataclass(frozen=True)
class GridSampler(Simulator):
    design: Design
    tolerance: float
    n_factors: int

    @property
    def _sides(self) -> tuple[int, ...]:
        return self.design.sites.shape or ()

    @property
    def set_up_bytes(self) -> float:
        return 100.0 * (
            self.n_factors * sum(side**2 for side in set(self._sides)) + 2 * len(self.design.sites)
        )

    @property
    def set_up_seconds(self) -> float:
        return self.n_factors * (0.03 + 8 * factor_seconds(max(self._sides)))

    @property
    def seconds_per_block(self) -> float:
        return self.design.n_times * (4e-4 + len(self.design.sites) * (6e-8 + 8e-10 * sum(self._sides)))

    def plan(self, values: Values, dtype: np.dtype) -> Plan:
        row = Ingredients.of(values)
        numbers = row_of(row.columns, 0)

        def field(scale: float, power: float, nugget: float) -> BellMixture:
            correlation = Nugget(PoweredExponential(scale, power), nugget)
            return BellMixture.of(correlation, self.design.sites, self.tolerance, dtype)

        storms = [field(scale, numbers["power1"], numbers["nugget"]) for scale in row.ranges[0]]
        regional = field(numbers["reach"], REGIONAL_POWER, 0) if row.is_regional else None
        error = max(each.error for each in (*storms, regional) if each)
        description = f"{self.n_factors} mixture(s) of separable fields in space × AR(1) in time"
        choice = SamplerChoice("grid-mixture", description, error, int(self.set_up_bytes))
        return GridPlan(self.design, dtype, row, storms, regional, choice, self.seconds_per_block)


def flexible_sampler(design: Design, n_factors: int, name: str, tolerance: float) -> Simulator:
    _, n_times, n_sites = design.shape
    on_grid = design.sites.shape is not None
    name = one_of(
        "For the flexible model at these sites, sampler", name, ("auto", *FLEXIBLE_SAMPLERS[: 1 + on_grid])
    )
    is_dense = name == "dense" or (name == "auto" and not (on_grid and n_sites > _LARGEST_DENSE_GRID))
    sampler = (StormSampler if is_dense else GridSampler)(design, checked_tolerance(tolerance), n_factors)
    require_memory(
        sampler.set_up_bytes + 32.0 * n_times * n_sites * is_dense,
        f"Setting up the flexible model for {n_sites:,} sites and {n_times:,} times",
        "Use fewer sites or shorter blocks" + ("." if on_grid else ", or a regular Sites.grid."),
    )
    return sampler
