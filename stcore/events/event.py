"""Compound events: their description, and finding them in seasons of values."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore._utils.arguments import Floats, float_array, whole_number
from stcore._utils.compiling import compiled_or_refused
from stcore._utils.errors import InputError, name_of

Index = NDArray[np.intp]


@dataclass(frozen=True)
class Event:
    """Something that happens in a season or does not, for `stcore.risk`.

    Give a height, `return_period` or `amount`, and optionally an extent and a duration. Or give
    `function` alone.

    Attributes
    ----------
    return_period : float
        T, for each site's own T-year level: the value that it exceeds, on average, on one time step in
        T seasons. A year is one block of the data, so the months outside the season do not count.
    amount : float or (sites,) floats
        A height in the data's units.
    at_least : int
        How many sites must be strictly above their height at one time step. The default is 1.
    share : float
        The same as a share of the sites, above 0 and up to 1. It is rounded up to whole sites.
    duration : int
        That must hold at each of this many consecutive time steps of one season.
    same_sites : bool
        Whether the same sites must stay above their height throughout. By default they may change.
    function : function
        From one season's (times, sites) values in the data's units to True or False. Numba compiles it.
        The model describes only the tail, so a value under its site's threshold arrives as the threshold.
    name : str
        Replaces the description in tables.
    """

    _: KW_ONLY
    return_period: float | None = None
    amount: float | Sequence[float] | None = None
    at_least: int | None = None
    share: float | None = None
    duration: int = 1
    same_sites: bool = False
    function: Callable[[Floats], Any] | None = None
    name: str = ""

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "duration": whole_number("duration", self.duration),
            "name": str(self.name),
        }
        if sum(given is not None for given in (self.return_period, self.amount, self.function)) != 1:
            raise InputError("An event needs exactly one of return_period, amount and function.")
        if self.at_least is not None and self.share is not None:
            raise InputError("Give an event at_least or share, not both.")
        if not isinstance(self.same_sites, bool):
            raise InputError(f"same_sites must be True or False, not {self.same_sites!r}.")
        if self.function is not None:
            if not callable(self.function):
                raise InputError(
                    f"function must be a function of one season's values, not {self.function!r}."
                )
            if (self.at_least, self.share, self.duration, self.same_sites) != (None, None, 1, False):
                raise InputError("A function decides the whole event: give it no extent and no duration.")
        if self.at_least is not None:
            checked["at_least"] = whole_number("at_least", self.at_least)
        if self.share is not None:
            checked["share"] = _positive("share", self.share, 1, "above 0 and up to 1, such as 0.5")
        if self.return_period is not None:
            checked["return_period"] = _positive(
                "return_period", self.return_period, 1e6, "of years up to 1e6"
            )
        if self.amount is not None:
            amount = float_array("amount", self.amount)
            if amount.ndim > 1 or not amount.size or not np.isfinite(amount).all():
                raise InputError(
                    f"amount must be a finite number, or one for each site, not {self.amount!r}."
                )
            checked["amount"] = tuple(amount.tolist()) if amount.ndim else float(amount)
        for field, value in checked.items():
            object.__setattr__(self, field, value)


def sites_needed(event: Event, n_sites: int) -> int:
    if event.share is None:
        return event.at_least or 1
    return max(1, math.ceil(event.share * n_sites - 1e-9))  # 0.28 × 25 is not quite 7


def event_text(event: Event, n_sites: int, units: str, step: str) -> str:
    if event.name or event.function:
        return event.name or getattr(event.function, "__name__", "function")
    needed = sites_needed(event, n_sites)
    who = f"all {n_sites:,} sites" if needed == n_sites else f"at least {needed:,} of {n_sites:,} sites"
    who, whose = ("the site", "its") if n_sites == 1 else (who, "their")
    if event.return_period is not None:
        height = f"{whose} {event.return_period:g}-year level"
    elif isinstance(event.amount, tuple):
        height = f"{whose} own amount"
    else:
        height = f"{event.amount:g} {units}".rstrip()
    one, many = (step, f"{step}s") if step.isalpha() else (f"step of {step}", f"steps of {step}")
    when = f"{'on' if step == 'day' else 'in'} one {one}"
    if event.duration > 1:
        when = f"for {event.duration} {many} in a row" + " (the same sites)" * event.same_sites
    return f"{who} above {height} {when}"


def _positive(name: str, value: Any, most: float, what: str) -> float:
    number = float_array(name, value)
    if number.ndim or isinstance(value, bool) or not 0 < number <= most:
        raise InputError(f"{name} must be a positive number {what}, not {value!r}.")
    return float(number)


def checked_events(events: Any) -> tuple[Event, ...]:
    found = tuple(events) if isinstance(events, Sequence) else (events,)
    if not found or not all(isinstance(event, Event) for event in found):
        raise InputError(
            "events must be a stcore.Event, such as Event(share=0.5, return_period=10), or a list of "
            f"them, not {events!r}."
        )
    return found


def _run_starts(index: Index, stride: int, length: int) -> Index:
    """Those of the rising `index` that `length` - 1 more follow, `stride` apart."""
    if length == 1 or not index.size:
        return index
    present = np.zeros(index[-1] + stride + 1, bool)
    present[index] = True
    for ahead in range(1, length):
        index = index[present[index + ahead * stride]]
    return index


def count_seasons(event: Event, above: Index, n_times: int, n_sites: int) -> int:
    """How many seasons hold `event`. `above` is the exceedances' rising flat (season, time, site) index."""
    if event.same_sites:
        above = _run_starts(above, n_sites, event.duration)
    steps = np.flatnonzero(np.bincount(above // n_sites) >= sites_needed(event, n_sites))
    if not event.same_sites:
        steps = _run_starts(steps, 1, event.duration)
    season, time = np.divmod(steps, n_times)
    return int(np.count_nonzero(np.bincount(season[time + event.duration <= n_times])))


@lru_cache(maxsize=32)
def season_counter(function: Callable[[Floats], Any]) -> Callable[[Floats], int]:
    """From contiguous (seasons, times, sites) values to the number of seasons for which `function` holds."""
    import numba

    name = name_of(function)
    rule = "It must be a Python function of one (times, sites) array, made of loops, arithmetic and NumPy."
    one = compiled_or_refused(function, "(float64[:, ::1],)", "event", rule, boundscheck=True)
    if not isinstance(kind := one.nopython_signatures[0].return_type, numba.types.Boolean):
        raise InputError(f"The event {name} must return True or False, not {kind}.")

    @numba.njit("int64(float64[:, :, ::1])", nogil=True)
    def loop(seasons: Floats) -> int:
        hits = 0
        for i in range(len(seasons)):
            if one(seasons[i].copy()):  # the function may write to its argument
                hits += 1
        return hits

    def count(seasons: Floats) -> int:
        try:
            return int(loop(seasons))
        except Exception as error:  # the user's code may raise anything
            raise InputError(
                f"The event {name} failed on a season of shape {seasons.shape[1:]}: {error!r}."
            ) from None

    return count
