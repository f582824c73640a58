"""How rare is this event? Probabilities of compound events under a fit or a comparison."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stcore._utils.arguments import Floats, probability, whole_number
from stcore._utils.errors import InputError, listing
from stcore._utils.progress import progress_bar
from stcore._utils.run import Run
from stcore._utils.seeds import Seed
from stcore.checks.misfit import is_rejected
from stcore.comparison.result import Comparison, leading_fits, named_fits
from stcore.data.observations import Observations
from stcore.data.placement import Placement
from stcore.data.sites import Sites, positions_in, subset_of
from stcore.events.counts import Hits, SeasonStream, Watch
from stcore.events.event import Event, checked_events, event_text
from stcore.events.hit_intervals import binomial_interval, draws_interval
from stcore.events.result import Chance, Risk, cautions_about
from stcore.fitting.footprint import season_of
from stcore.fitting.result import Fit
from stcore.models.model import structure_of

N_DRAWS = 100
FEWEST_SEASONS, MOST_SEASONS = 2 * N_DRAWS, 10**10
_DEFAULT_SEASONS, _DEFAULT_SECONDS = 200_000, 8


def _chosen_sites(stations: Sites, sites: Sites | Sequence[str] | None) -> tuple[Sites, Sites]:
    """The sites to simulate, and the same in the stations' coordinates."""
    if sites is None or sites is stations:
        return stations, stations
    if isinstance(sites, Sites):
        if sites.shape is None:
            return sites, sites
        return sites, Placement.centred(sites, stations).placed
    names = np.atleast_1d(np.array(sites, object)).tolist()
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError("sites must be a stcore.Sites, or names of the fit's stations, each once.")
    if unknown := [name for name in names if name not in stations.names]:
        raise InputError(f"The fit has no station {listing(unknown)}. It has {listing(stations.names)}.")
    chosen = subset_of(stations, [stations.names.index(name) for name in names])
    return chosen, chosen


def _record_at(fit: Fit, data: Any, placed: Sites) -> Floats:
    """The (blocks, times, sites) values of `data` at the sites."""
    if not isinstance(data, Observations):
        raise InputError(f"data must come from stcore.read, not be a {type(data).__name__}.")
    n_times, units = fit.design.n_times, fit.margins.units
    short = n_times - data.values.shape[1]
    if data.step != fit.step or not 0 <= short <= n_times / 28:  # a record may lack a leap day
        raise InputError(
            f"A season of the data has {data.values.shape[1]} steps of '{data.step}', and one of the fit has "
            f"{n_times} of '{fit.step}'. Read the data with the fit's months."
        )
    if units and data.units and units != data.units:
        raise InputError(f"The data are in {data.units}, and the fit is in {units}. Convert the data.")
    index = positions_in(data.sites, placed)
    if absent := [name for name, i in zip(placed.names, index, strict=True) if i < 0]:
        raise InputError(
            f"The data have no station at the place of {listing(absent)}. Choose sites that they have, "
            "or leave the data out."
        )
    values = np.pad(data.values[..., index], ((0, 0), (0, short), (0, 0)), constant_values=np.nan)
    if np.isnan(values).all():
        raise InputError("The data have no values at these sites.")
    return values[~np.isnan(values).all(axis=(1, 2))]


def watch_for(
    fit: Fit,
    events: tuple[Event, ...],
    sites: Sites | Sequence[str] | None = None,
    data: Observations | None = None,
) -> tuple[Watch, Floats | None]:
    """Where to look for the events, and the record there if there is one."""
    simulated, placed = _chosen_sites(fit.design.sites, sites)
    record = None if data is None else _record_at(fit, data, placed)
    if data is None and fit.data is not None:
        try:
            record = _record_at(fit, fit.data, placed)
        except InputError:  # the sites are elsewhere
            record = None
    observed = ~np.isnan(record) if record is not None and np.isnan(record).any() else None
    return Watch(events, simulated, placed, season_of(fit.design), observed), record


def affordable_seasons(seconds_per_season: float, seconds: float) -> int:
    """A round number of seasons that takes about `seconds`, those over the draws included."""
    size = min(max(seconds / (2 * seconds_per_season), FEWEST_SEASONS), _DEFAULT_SEASONS)
    unit = 10 ** int(math.log10(size))
    return int(size // unit * unit)


def _hits(fit: Fit, stream: SeasonStream, n_seasons: int, run: Run, advance: Callable[[float], None]) -> Hits:
    """At the estimates, and then for each of some draws that share as many seasons."""
    name = next(iter(stream.structure.class_boundaries), "xi")
    draws = fit.draws.sort_values(name if name in fit.estimates else "xi", kind="stable")
    n_draws = min(N_DRAWS, len(draws))
    spread = draws.iloc[((np.arange(n_draws) + 0.5) * len(draws) / n_draws).astype(int)].to_dict("records")
    runs = [(fit.estimates, run.child("estimates").key, n_seasons)]
    runs += [(draw, run.child("draw", i).key, n_seasons // n_draws) for i, draw in enumerate(spread)]
    return stream.count(runs, run.n_jobs, advance)


def _chances(
    fit: Fit, watch: Watch, record: Floats | None, counts: tuple[Hits, int], level: float
) -> Iterator[Chance]:
    hits, n_seasons = counts
    each = n_seasons // (len(hits) - 1)
    seen = None if record is None else watch.count_record(record, fit.margins)
    for i, event in enumerate(watch.events):
        whole, with_gaps = hits[0, :, i].tolist()
        mc_lower, mc_upper = binomial_interval(whole, n_seasons, level)
        lower, upper, resolved = draws_interval(hits[1:, 0, i], each, level)
        yield Chance(
            event_text(event, len(watch.sites), fit.margins.units, fit.step),
            str(fit.model),
            contender=True,
            hits=whole,
            n_seasons=n_seasons,
            mc_lower=mc_lower,
            mc_upper=mc_upper,
            lower=lower,
            upper=upper,
            resolved=resolved,
            observed=None if seen is None else seen[i],
            expected=None if record is None else len(record) * with_gaps / n_seasons,
            n_observed=None if record is None else len(record),
        )


def _setting_notes(result: Fit | Comparison, watch: Watch) -> Iterator[str]:
    fits, leading = named_fits(result), leading_fits(result)
    best = next(iter(fits.values()))
    if all(is_rejected(fit.lack_of_fit) for fit in leading.values()):
        who = "The model does not fit" if isinstance(result, Fit) else "No leading candidate fits"
        yield f"{who} the data, and no interval here allows for that. Take these figures as a rough guide."
    if left_out := int((~watch.in_season).sum()):
        yield f"{left_out} time steps of the season have no value in any year, and are left out of it."
    if watch.observed is not None:
        yield (
            f"{1 - watch.observed.mean():.1%} of the record is missing. A gap never counts as an exceedance, "
            "and the expected number of seasons allows for the same gaps."
        )
    stations = best.design.sites
    if watch.placed.geographic == stations.geographic:
        centre = stations.points.mean(axis=0)
        ours, theirs = (
            np.linalg.norm(each.points - centre, axis=1).max() for each in (stations, watch.placed)
        )
        if theirs > 2 * ours:
            yield (
                f"The sites reach {theirs:.0f} km from the stations' centre, and the stations only "
                f"{ours:.0f} km. The model is extrapolated there."
            )


def risk(
    result: Fit | Comparison,
    events: Event | Sequence[Event],
    *,
    sites: Sites | Sequence[str] | None = None,
    data: Observations | None = None,
    n_seasons: int | None = None,
    level: float = 0.9,
    seed: Seed = None,
    n_jobs: int | None = -1,
) -> Risk:
    """The probability that a season holds an event, and its return period, by simulation.

    Parameters
    ----------
    result : Fit or Comparison
        A comparison gives each candidate's answer.
    events : Event or list of Event
        They are counted in the same simulated seasons.
    sites : Sites or list of str, optional
        Other sites, a `Sites.grid`, which is centred on the stations, or the names of some stations.
    data : Observations, optional
        The record to count the events in. By default the fit's own, if it has these sites.
    n_seasons : int, optional
        Simulated at the estimates, and as many again over the parameters' draws. Memory does not grow
        with it. The default is 200,000, or fewer where a season is dear to simulate.
    level : float
        Of the intervals.
    seed : int, SeedSequence or Generator
    n_jobs : int
        As in joblib. The result does not depend on it.
    """
    fits, events, level = named_fits(result), checked_events(events), probability("level", level)
    if n_seasons is not None and whole_number("n_seasons", n_seasons, FEWEST_SEASONS) > MOST_SEASONS:
        raise InputError(f"n_seasons may be at most {MOST_SEASONS:,}, not {n_seasons:,}.")
    run, leading = Run.checked(seed, n_jobs), leading_fits(result)
    watch, record = watch_for(next(iter(fits.values())), events, sites, data)
    streams = {name: SeasonStream(structure_of(fit.model), fit.margins, watch) for name, fit in fits.items()}
    for fit in fits.values():
        watch.check(fit.margins)
    sizes = {
        name: affordable_seasons(stream.seconds_per_season, _DEFAULT_SECONDS)
        if n_seasons is None
        else int(n_seasons)
        for name, stream in streams.items()
    }
    by_model = []
    with progress_bar("Simulating seasons", 2 * sum(sizes.values())) as advance:
        for name, fit in fits.items():
            hits = _hits(fit, streams[name], sizes[name], run, advance)
            found = _chances(fit, watch, record, (hits, sizes[name]), level)
            by_model.append([replace(each, model=name, contender=name in leading) for each in found])
    chances = tuple(zip(*by_model, strict=True))
    return Risk(level, (*_setting_notes(result, watch), *cautions_about(chances)), chances)
