"""Counting events in a record, and in a stream of simulated seasons."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stcore._checks import Floats, memory_limit, require_memory
from stcore._errors import InputError
from stcore.analysis.events import Event, count_seasons, season_counter
from stcore.data.design import Design
from stcore.data.sites import Sites
from stcore.models import hypoexp
from stcore.models.margins import Margins
from stcore.models.model import Model
from stcore.simulation.parallel import fan_out, worker_count
from stcore.simulation.samplers import Sampler, sampler_for
from stcore.simulation.scales import Scale
from stcore.simulation.seeds import Key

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
            if event._needed(n_sites) > n_sites:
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
        return margins._survival(np.asarray(event.amount), self.placed)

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
    """Finds the events in log-scale values, at one set of parameters."""

    watch: Watch
    margins: Margins
    delta: float

    @cached_property
    def _cuts(self) -> dict[int, Floats]:
        """The heights on the log scale, so that no value has to be transformed."""
        return {
            i: hypoexp.isf(self.watch.survival(event, self.margins), self.delta)
            for i, event in enumerate(self.watch.events)
            if event.function is None
        }

    @cached_property
    def _scale(self) -> Scale:
        return Scale.checked(self.margins, self.delta, self.watch.placed)

    def __call__(self, x: NDArray[np.float32], first: int) -> Hits:
        """(2, events) seasons with each event: as they are, and with the gaps from block `first` on."""
        watch, (n_times, n_sites) = self.watch, self.watch.shape
        hits = np.zeros((2, len(watch.events)), np.int64)
        x[:, ~watch.in_season] = 0
        if self._cuts:
            lowest = min(cuts.min() for cuts in self._cuts.values())
            index = np.flatnonzero(x > np.float32(min(lowest * (1 - 1e-6), 1e30)))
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


def _count_part(
    sampler: Sampler, watch: Watch, margins: Margins, params: Mapping[str, float], key: Key, seasons: range
) -> Hits:
    """`seasons` steps by a chunk. Each chunk is a replicate of the engine, whoever simulates it."""
    values = sampler.model._values(params)
    plan = sampler.prepare(values, np.dtype(np.float32))
    scales = margins._scales * (params["sigma"] / margins.sigma)
    drawn = replace(margins, sigma=params["sigma"], xi=params["xi"], _scales=scales)
    count, hits = _Counter(watch, drawn, values["delta"]), np.zeros((2, len(watch.events)), np.int64)
    chunk = np.empty((1, seasons.step, *watch.shape), np.float32)
    for first in seasons:
        out = chunk[:, : seasons.stop - first]
        for _ in plan.filling(key, out, first // seasons.step, 0):
            pass
        hits += count(out[0], first)
    return hits


@dataclass(frozen=True, eq=False)
class SeasonStream:
    """Simulates seasons a chunk at a time, and keeps only the counts."""

    model: Model
    margins: Margins
    watch: Watch

    @cached_property
    def _size(self) -> int:
        return self.watch.shape[0] * self.watch.shape[1]

    @cached_property
    def sampler(self) -> Sampler:
        require_memory(
            _BYTES_PER_VALUE * self._size,
            f"One season at {len(self.watch.sites):,} sites",
            "Use fewer sites.",
        )
        return sampler_for(self.model, Design(self.watch.sites, 100, self.watch.shape[0]))

    @property
    def seconds_per_season(self) -> float:
        """A rough cost that depends on no clock, so that a seed always gives the same result."""
        events = self.watch.events
        per_value = 0.3 * len(events) + 15 * any(event.function for event in events)
        return self.sampler._seconds_per_block + 1e-9 * per_value * self._size

    def count(
        self,
        runs: Sequence[tuple[Mapping[str, float], Key, int]],
        n_jobs: int | None,
        advance: Callable[[float], None],
    ) -> Hits:
        """(runs, 2, events) hits. A run is parameters with sigma and xi, a key and a number of seasons."""
        chunk, set_up = max(1, _CHUNK_VALUES // self._size), self.sampler._set_up_seconds
        seconds = max(_TASK_SECONDS, 4 * set_up)
        step = chunk * max(1, int(seconds / (chunk * self.seconds_per_season)))

        def parts() -> Iterator[tuple[int, range]]:
            for run, (_, _, size) in enumerate(runs):
                for first in range(0, size, step):
                    yield run, range(first, min(first + step, size), chunk)

        each = _BYTES_PER_VALUE * self._size + 2 * self.sampler._set_up_bytes
        if each * worker_count(n_jobs) > 1e8:
            n_jobs = max(1, min(worker_count(n_jobs), int(memory_limit() // each)))
        tasks = ((self.sampler, self.watch, self.margins, *runs[run][:2], part) for run, part in parts())
        long_tasks = set_up + step * self.seconds_per_season > 0.3
        hits = np.zeros((len(runs), 2, len(self.watch.events)), np.int64)
        found = fan_out(_count_part, tasks, n_jobs=n_jobs, long_tasks=long_tasks)
        for (run, part), counted in zip(parts(), found, strict=True):
            hits[run] += counted
            advance(part.stop - part.start)
        return hits
