"""Counting events in a record, and in a stream of simulated seasons."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from stcore._utils.arguments import Array, Floats
from stcore._utils.errors import InputError
from stcore._utils.memory import memory_limit, require_memory
from stcore._utils.parallel import fan_out, worker_count
from stcore._utils.seeds import Key
from stcore.data.design import Design
from stcore.data.sites import Sites
from stcore.events.event import Event, count_seasons, season_counter, sites_needed
from stcore.margins.margins import Margins, survival_of, with_tail
from stcore.models.parameters import Values
from stcore.models.simulator import Law, Simulator
from stcore.models.structure import Structure
from stcore.simulation.scales import DataScale, Scale

Mask = NDArray[np.bool_]
Hits = NDArray[np.int64]

_CHUNK_VALUES = 1 << 18  # simulated at once; they stay in cache
_TASK_SECONDS = 0.1
_BYTES_PER_VALUE = 40  # the value, and at worst its float64 copies and indices


@dataclass(frozen=True, eq=False)
class Watch:
    """Events, and the sites and time steps at which they are looked for.

    Attributes
    ----------
    sites, placed : Sites
        As they are simulated, and as the margins know them.
    in_season : (times,) bool array
    observed : (blocks, times, sites) bool array or None
        The gaps of a record. Simulated seasons take them in turn, for a second count.
    """

    events: tuple[Event, ...]
    sites: Sites
    placed: Sites
    in_season: Mask
    observed: Mask | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.in_season), len(self.sites)

    def check(self, margins: Margins) -> None:
        """Refuse events that cannot happen here, or about which the model says nothing."""
        n_steps, n_sites = int(self.in_season.sum()), len(self.sites)
        for event in self.events:
            if sites_needed(event, n_sites) > n_sites:
                raise InputError(f"The event needs {event.at_least:,} sites, and there are {n_sites:,}.")
            if event.duration > n_steps:
                raise InputError(f"The event lasts {event.duration} time steps, and a season has {n_steps}.")
            shortest = 1 / (n_steps * (1 - margins.level))
            if event.return_period is not None and event.return_period < shortest * (1 - 1e-9):
                raise InputError(
                    f"The {event.return_period:g}-year level lies below the threshold, where the model says "
                    f"nothing. Use a return period of at least {_rounded_up(shortest):g} years."
                )
            if event.amount is not None:
                self._check_amount(np.asarray(event.amount), margins)
            if event.function is not None:
                margins.thresholds(self.placed), margins.scales(self.placed)  # refuse sites without margins
                season_counter(event.function)

    def _check_amount(self, amount: Floats, margins: Margins) -> None:
        thresholds = margins.thresholds(self.placed)
        margins.scales(self.placed)
        if amount.ndim and amount.shape != thresholds.shape:
            raise InputError(f"The event has {amount.size} amounts, and there are {thresholds.size:,} sites.")
        if (below := amount < thresholds).any():
            worst = int(np.argmax(thresholds - amount))
            least = f"{_rounded_up(thresholds[worst]):g} {margins.units}".rstrip()
            raise InputError(
                f"The amount {amount[worst] if amount.ndim else amount:g} lies below the threshold, where "
                f"the model says nothing, at {below.sum():,} of {below.size:,} sites. Site "
                f"{self.sites.names[worst]} needs at least {least}."
            )

    def survival(self, event: Event, margins: Margins) -> Floats:
        """(sites,) chances that one value exceeds the event's height."""
        if event.return_period is not None:
            return np.full(len(self.sites), 1 / (event.return_period * self.in_season.sum()))
        return survival_of(margins, np.asarray(event.amount), self.placed)

    def count_record(self, values: Floats, margins: Margins) -> list[int]:
        """For each event, the blocks of `values` that show it. A gap never counts as an exceedance."""
        counts = []
        values = np.where(self.in_season[:, None], values, np.nan)
        for event in self.events:
            if event.function is not None:
                censored = np.fmax(values, margins.thresholds(self.placed))
                counts.append(season_counter(event.function)(np.ascontiguousarray(censored)))
                continue
            heights = event.amount
            if heights is None:
                heights = margins.from_survival(self.survival(event, margins), self.placed).tolist()
            counts.append(count_seasons(event, np.flatnonzero(values > np.asarray(heights)), *self.shape))
        return counts


def _rounded_up(value: float) -> float:
    """To four digits, so that a bound in a message is itself accepted."""
    unit = 10.0 ** (np.floor(np.log10(abs(value) or 1)) - 3)
    return float(np.ceil(value / unit - 1e-9) * unit)


@dataclass(frozen=True, eq=False)
class _Counter:
    """Finds the events in simulated values, at one set of parameters."""

    watch: Watch
    margins: Margins
    law: Law

    @cached_property
    def _cuts(self) -> dict[int, Floats]:
        """The heights on the model's own scale, so that no value has to be transformed."""
        return {
            i: self.law.isf(self.watch.survival(event, self.margins), np.arange(len(self.watch.sites)))
            for i, event in enumerate(self.watch.events)
            if event.function is None
        }

    @cached_property
    def _scale(self) -> Scale:
        return DataScale.of(self.law, self.margins, self.watch.placed)

    def __call__(self, x: Array, first: int) -> Hits:
        """(2, events) seasons with each event: as they are, and with the gaps from block `first` on."""
        watch, (n_times, n_sites) = self.watch, self.watch.shape
        hits = np.zeros((2, len(watch.events)), np.int64)
        x[:, ~watch.in_season] = -np.inf
        if self._cuts:
            lowest = min(cuts.min() for cuts in self._cuts.values())
            index = np.flatnonzero(x > x.dtype.type(min(lowest * (1 - math.copysign(1e-6, lowest)), 1e30)))
            high, site = x.ravel()[index], index % n_sites
            for i, cuts in self._cuts.items():
                above = index[high > cuts[site]]
                hits[:, i] = count_seasons(watch.events[i], above, n_times, n_sites)
                if watch.observed is not None and hits[0, i]:
                    seen = watch.observed.ravel()[(above + first * x[0].size) % watch.observed.size]
                    hits[1, i] = count_seasons(watch.events[i], above[seen], n_times, n_sites)
        if own := {
            i: season_counter(event.function) for i, event in enumerate(watch.events) if event.function
        }:
            values = x.astype(np.float64)
            self._scale.convert(values)
            for i, count in own.items():
                hits[:, i] = count(values)
            if watch.observed is not None:
                seen = watch.observed.take(range(first, first + len(x)), axis=0, mode="wrap")
                values = np.where(seen, values, self.margins.thresholds(watch.placed))
                for i, count in own.items():
                    hits[1, i] = count(values)
        return hits


@dataclass(frozen=True, eq=False)
class SeasonStream:
    """Simulates seasons a chunk at a time, and keeps only the counts."""

    structure: Structure
    margins: Margins
    watch: Watch

    @cached_property
    def _size(self) -> int:
        return self.watch.shape[0] * self.watch.shape[1]

    @cached_property
    def simulator(self) -> Simulator:
        require_memory(
            _BYTES_PER_VALUE * self._size,
            f"One season at {len(self.watch.sites):,} sites",
            "Use fewer sites.",
        )
        return self.structure.simulator(Design(self.watch.sites, 100, self.watch.shape[0]))

    @property
    def seconds_per_season(self) -> float:
        """A rough cost that depends on no clock, so that a seed always gives the same result."""
        events = self.watch.events
        per_value = 0.3 * len(events) + 15 * any(event.function for event in events)
        return self.simulator.seconds_per_block + 1e-9 * per_value * self._size

    def _count_part(self, params: Values, key: Key, n_seasons: int, seasons: range) -> Hits:
        """`seasons` steps by a chunk. Each chunk is a replicate of the engine, whoever simulates it."""
        values, watch = self.structure.values(params), self.watch
        plan = self.simulator.prepare(values, self.simulator.precision)
        law = self._law(tuple(values.items()), n_seasons)
        count = _Counter(watch, with_tail(self.margins, params["sigma"], params["xi"]), law)
        hits = np.zeros((2, len(watch.events)), np.int64)
        chunk = np.empty((1, seasons.step, *watch.shape), self.simulator.precision)
        for first in seasons:
            out = chunk[:, : seasons.stop - first]
            for _ in plan.filling(key, out, first // seasons.step, 0):
                pass
            hits += count(out[0], first)
        return hits

    @lru_cache(maxsize=4)  # noqa: B019 - the parts of a run share its law, which may be dear to find
    def _law(self, values: tuple[tuple[str, float], ...], n_seasons: int) -> Law:
        return self.structure.law(
            dict(values), Design(self.watch.sites, -(-n_seasons // 10), self.watch.shape[0])
        )

    def count(
        self,
        runs: Sequence[tuple[Mapping[str, float], Key, int]],
        n_jobs: int | None,
        advance: Callable[[float], None],
    ) -> Hits:
        """(runs, 2, events) hits. A run is parameters with sigma and xi, a key and a number of seasons."""
        chunk, set_up = max(1, _CHUNK_VALUES // self._size), self.simulator.set_up_seconds
        seconds = max(_TASK_SECONDS, 4 * set_up)
        step = chunk * max(1, int(seconds / (chunk * self.seconds_per_season)))

        def parts() -> Iterator[tuple[int, range]]:
            for run, (_, _, size) in enumerate(runs):
                for first in range(0, size, step):
                    yield run, range(first, min(first + step, size), chunk)

        each = _BYTES_PER_VALUE * self._size + 2 * self.simulator.set_up_bytes
        if each * worker_count(n_jobs) > 1e8:
            n_jobs = max(1, min(worker_count(n_jobs), int(memory_limit() // each)))
        tasks = ((*runs[run], part) for run, part in parts())
        long_tasks = set_up + step * self.seconds_per_season > 0.3
        hits = np.zeros((len(runs), 2, len(self.watch.events)), np.int64)
        found = fan_out(self._count_part, tasks, n_jobs=n_jobs, long_tasks=long_tasks)
        for (run, part), counted in zip(parts(), found, strict=True):
            hits[run] += counted
            advance(part.stop - part.start)
        return hits
