"""Catalogues of synthetic storms that meet an event."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stcore._utils.arguments import Array, Floats, one_of, whole_number
from stcore._utils.errors import InputError
from stcore._utils.memory import require_memory
from stcore._utils.progress import progress_bar
from stcore._utils.run import Run
from stcore._utils.seeds import Seed, seed_record
from stcore.comparison.result import Comparison
from stcore.data.placement import Placement
from stcore.data.sites import Sites, positions_in
from stcore.events.area import Points
from stcore.events.catalogue import Catalogue
from stcore.events.counts import SECONDS_TO_CONVERT, Chunks, Seasons, SeasonStream
from stcore.events.event import Event, event_text
from stcore.events.finders import Finder
from stcore.events.rare import MOST_SITES, RareSeasons, Weighted
from stcore.events.reservoir import Sample
from stcore.events.risk import METHODS
from stcore.events.setting import Setting, best_fit
from stcore.events.watch import Watch
from stcore.fitting.result import Fit
from stcore.margins.surface import require_same_coordinates
from stcore.simulation.scales import DataScale
from stcore.simulation.tilting import Batch

MOST_STORMS = 1_000_000
_COMMON = 0.1  # above this chance, waiting for storms is as quick as sampling them
_PRECISION = 0.02  # of the sum of the frequencies, as far as `_USUAL_SECONDS` allow
_USUAL_SECONDS, _MOST_SECONDS = 8.0, 1200.0


@dataclass(frozen=True, eq=False)
class _Search:
    """Seasons are simulated at the event's points and then the further `shown` ones, with steps to spare."""

    setting: Setting
    watch: Watch
    shown: Points
    spare: tuple[int, int]

    @cached_property
    def _layout(self) -> tuple[Sites, Array]:
        """All the sites, and where the shown ones are among them."""
        judged, shown = self.watch.points, self.shown
        if judged is shown:
            return judged.sites, np.arange(len(shown.sites))
        require_same_coordinates(judged.placed, shown.placed)
        index = positions_in(judged.placed, shown.placed)
        coordinates = np.vstack([judged.placed.coordinates, shown.placed.coordinates[index < 0]])
        index[index < 0] = np.arange(len(judged.sites), len(coordinates))
        return Sites(coordinates, judged.placed.geographic), index

    @cached_property
    def stream(self) -> SeasonStream:
        n_times = self.watch.shape[0] + sum(self.spare)
        return SeasonStream(self.setting.structure, self._layout[0], n_times, SECONDS_TO_CONVERT)

    @cached_property
    def _seasons(self) -> Seasons:
        return Seasons(*self.setting.estimate, np.zeros(8, np.uint32), 10_000)

    @cached_property
    def _finder(self) -> Finder:
        return Finder.each(self.watch, self._seasons.parts, self.stream.law(self._seasons))[0]

    @property
    def length(self) -> int:
        return self.watch.events[0].duration + sum(self.spare)

    def _worst(self, x: Array, run: Run) -> tuple[Array, Sample]:
        """The seasons with the event, and the most severe window of each."""
        n_times, n_sites = self.watch.shape
        severity = self._finder.severity(x[:, self.spare[0] : self.spare[0] + n_times, :n_sites])
        hits = np.flatnonzero(severity.max(axis=1) > 0)
        starts = severity[hits].argmax(axis=1)
        values = x[hits[:, None], starts[:, None] + np.arange(self.length)][..., self._layout[1]]
        return hits, Sample(
            values, starts, severity[hits, starts], np.ones(len(hits)), 1 / (1 - run.rng().random(len(hits)))
        )

    def plain(self, size: int, run: Run) -> Iterator[tuple[int, Sample]]:
        def work(_: Seasons, chunks: Chunks) -> Sample:
            return Sample.joined([self._worst(x, run.child("priorities", first))[1] for first, x in chunks])

        runs = [replace(self._seasons, key=run.key, size=size)]
        return ((done, sample) for _, done, sample in self.stream.results(work, runs, run.n_jobs))

    def rare_seasons(self, run: Run) -> RareSeasons | None:
        setting, sites = self.setting, self._layout[0]
        tuned = (
            RareSeasons.tuned(setting.structure, self.watch, setting.estimate, run)
            if len(sites) <= MOST_SITES
            else None
        )
        return tuned.widened(setting.structure, setting.estimate[0], sites, self.spare) if tuned else None

    def conditional(self, seasons: RareSeasons, size: int, run: Run) -> Iterator[tuple[int, Sample]]:
        def work(batch: Batch) -> tuple[int, Sample]:
            hits, sample = self._worst(batch.values, batch.run.child("priorities"))
            weights = batch.weights(hits)
            return len(batch.values), replace(sample, weights=weights, priorities=weights * sample.priorities)

        return seasons.results(work, size, run)

    def is_common(self, run: Run) -> bool:
        stream = SeasonStream.watching(self.setting.structure, self.watch)
        look = replace(
            self._seasons, key=run.key, size=int(np.clip(0.2 / stream.seconds_per_season, 20, 1000))
        )
        return bool(
            stream.count(self.watch, [look], run.n_jobs, lambda done: None)[0, 0, 0] > _COMMON * look.size
        )

    def in_units(self, sample: Sample) -> Floats:
        parts, values = self._seasons.parts, np.empty(sample.values.shape)
        times = np.arange(-self.spare[0], self.watch.shape[0] + self.spare[1])
        law, local = self._finder.law, parts.in_season(self.shown.placed, times)
        for start in np.unique(sample.starts):
            rows = sample.starts == start
            scale = DataScale(law, local.during(start + np.arange(self.length)), self._layout[1])
            values[rows] = scale.converted(sample.values[rows])
        return values


def _gathered(search: _Search, rare: RareSeasons | None, size: int, run: Run) -> tuple[Sample, Weighted]:
    """Simulate until there are `size` storms, and then on while their sum is imprecise and it is cheap."""
    cost = (rare or search.stream).seconds_per_season
    kept: list[Sample] = []
    found, n_storms, n_next = Weighted(), 0, int(np.clip(1 / cost, 20, 2000))
    with progress_bar("Gathering storms", size) as advance:
        while n_next > 0:
            own = run.child("seasons", found.n_seasons)
            for done, sample in search.conditional(rare, n_next, own) if rare else search.plain(n_next, own):
                advance(max(0, min(len(sample), size - n_storms)))
                found, n_storms = found + Weighted.of(done, sample.weights), n_storms + len(sample)
                kept.append(sample)
                if sum(map(len, kept)) > 2 * size:
                    kept = [Sample.joined(kept).best(size + 1)]
            if (fewest := size * found.n_seasons / (n_storms + 3 + 3 * n_storms**0.5)) * cost > _MOST_SECONDS:
                raise InputError(
                    f"The event came up {n_storms:,} times in {found.n_seasons:,} seasons, so {size:,} "
                    f"storms would take over {fewest * cost / 60:,.0f} minutes, and the limit is "
                    f"{_MOST_SECONDS / 60:.0f}. Ask for fewer storms, fewer sites or a commoner event. It "
                    "may also be impossible."
                )
            for_size = 1.1 * size / max(n_storms, 1) * found.n_seasons + 10 if n_storms < size else 0
            for_precision = min(found.n_seasons * (found.error / _PRECISION) ** 2, _USUAL_SECONDS / cost)
            wanted = max(for_size, for_precision if for_precision > 1.1 * found.n_seasons else 0)
            n_next = int(min(wanted, 10 * found.n_seasons)) - found.n_seasons
    return Sample.joined(kept), found


def storms(
    result: Fit | Comparison,
    event: Event,
    size: int = 1000,
    *,
    sites: Sites | Sequence[str] | None = None,
    before: int = 3,
    after: int = 3,
    year: float | None = None,
    covariate: float | None = None,
    method: str = "auto",
    seed: Seed = None,
    n_jobs: int | None = -1,
) -> Catalogue:
    """A catalogue of synthetic storms that meet an event, each with its frequency.

    A storm is the most severe window of a simulated season, so the frequencies add up to the probability
    that `risk` gives. The parameters are the fit's estimates.

    Parameters
    ----------
    result : Fit or Comparison
        Of a comparison, the best candidate answers.
    event : Event
    size : int
        The number of storms.
    sites : Sites or list of str, optional
        Where the values are given, as in `risk`: by default the stations. The event is counted there too,
        unless it has an area of its own.
    before, after : int
        Time steps on either side of the event's own.
    year, covariate, method, seed, n_jobs
        As in `risk`.

    Notes
    -----
    Rare storms are sampled directly, as in `risk`. A catalogue that would take over 20 minutes is refused.
    """
    import pandas as pd

    if not isinstance(event, Event):
        raise InputError(
            f"event must be one stcore.Event, such as Event(total=60, duration=3), not {event!r}."
        )
    if whole_number("size", size) > MOST_STORMS:
        raise InputError(f"size may be at most {MOST_STORMS:,}, not {size:,}.")
    spare, run = (
        (whole_number("before", before, 0), whole_number("after", after, 0)),
        Run.checked(seed, n_jobs),
    )
    fit, notes = best_fit(result)
    setting, stations = Setting.of(fit, year, covariate), fit.design.sites
    if max(spare) > max(fit.design.n_times, 30):
        raise InputError("before and after may each be at most a season, or 30 time steps.")
    setting.parts.require_body("A catalogue of storms")
    shown = Points.of(stations, sites)
    watch = replace(
        setting.watch((event,), event.area.points(stations) if event.area else shown)[0], observed=None
    )
    search = _Search(setting, watch, shown, spare)
    setting.parts.in_season(shown.placed)  # refuses sites without margins
    require_memory(
        32.0 * size * search.length * len(shown.sites),
        f"{size:,} storms",
        "Ask for fewer, or for fewer sites.",
    )
    is_plain = one_of("method", method, METHODS) == "plain" or (
        method == "auto" and search.is_common(run.child("first look"))
    )
    rare = None if is_plain else search.rare_seasons(run.child("search"))
    sample, found = _gathered(search, rare, int(size), run)
    sample, shares = sample.thinned(int(size))
    values, quantity = search.in_units(sample), setting.parts.quantity
    own = values[:, spare[0] : spare[0] + event.duration]
    totals = shown.mean(own).sum(axis=1) / (1 if quantity.adds_up else event.duration)
    frequencies = found.probability * shares
    columns = {
        "storm": np.arange(1, len(sample) + 1),
        "frequency": frequencies,
        "return_period": 1 / np.cumsum(frequencies) if event.function is None else np.nan,
        "start": sample.starts + 1,
        "total": totals if event.total is None else event.total + quantity.sign * sample.severities,
        "peak": quantity.sign * (quantity.sign * own).max(axis=(1, 2)),
    }
    return Catalogue(
        values=values,
        table=pd.DataFrame(columns),
        steps=np.arange(search.length) - spare[0],
        duration=event.duration,
        sites=shown.sites,
        event=event_text(event, watch.points, setting.words),
        probability=found.probability,
        error=found.error,
        method="conditional" if rare else "plain",
        units=fit.margins.units,
        notes=tuple(dict.fromkeys((*notes, *setting.notes(result, watch), *shown.doubts(stations)))),
        _placement=Placement.centred(shown.sites, stations) if shown.sites.shape else Placement(shown.sites),
        _words=setting.words,
        _settings={"model": str(fit.model), "parameters": fit.estimates, "seed": seed_record(run.seed)},
    )
