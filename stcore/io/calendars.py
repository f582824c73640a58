"""Months and dates in the civil calendar and in those of climate models."""

import calendar
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stcore.io.options import Options

DAY = 86_400
Times = NDArray[np.int64]
_COMMON = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_LEAP = _COMMON + (np.arange(12) == 1)
# The lengths of the months, over the years after which they repeat.
_CYCLES = {
    "noleap": _COMMON,
    "all_leap": _LEAP,
    "360_day": np.full(12, 30),
    "julian": np.concatenate([_LEAP, _COMMON, _COMMON, _COMMON]),
}


@dataclass(frozen=True)
class Calendar:
    """Times are seconds from an origin, and months count from January of the year 0."""

    name: str = "standard"

    @classmethod
    def named(cls, name: str) -> "Calendar":
        return cls(name if name in _CYCLES else "standard")

    def start(self, months: Any) -> Times:
        """The time at which each month begins."""
        if self.name == "standard":
            return (np.asarray(months) - 1970 * 12).astype("M8[M]").astype("M8[s]").astype(np.int64)
        lengths = _CYCLES[self.name]
        cycles, month = np.divmod(months, len(lengths))
        return DAY * (cycles * lengths.sum() + (np.cumsum(lengths) - lengths)[month])

    def months(self, times: Any) -> Times:
        """The month in which each time lies."""
        if self.name == "standard":
            return np.asarray(times).astype("M8[s]").astype("M8[M]").astype(np.int64) + 1970 * 12
        lengths = _CYCLES[self.name]
        cycles, day = np.divmod(times // DAY, lengths.sum())
        return cycles * len(lengths) + np.searchsorted(np.cumsum(lengths), day, side="right")

    def text(self, time: Any) -> str:
        month = int(self.months(np.int64(time)))
        day, second = divmod(int(time - self.start(month)), DAY)
        clock = f" {second // 3600:02}:{second // 60 % 60:02}" if second else ""
        clock += f":{second % 60:02}" if second % 60 else ""
        return f"{month // 12:04}-{month % 12 + 1:02}-{day + 1:02}{clock}"

    def chosen(self, times: Times, options: Options) -> NDArray[np.bool_]:
        """Which times may lie in the months and years that were asked for."""
        if options.months is None and options.years is None:
            return np.ones(len(times), bool)
        if (
            len(times) > 1000
            and (last := times.max() // DAY) - (first := times.min() // DAY) < len(times) / 4
        ):
            # A long table has each day many times.
            days, used = times // DAY - first, np.zeros(last - first + 1, bool)
            used[days] = True
            used[used] = self.chosen((first + np.flatnonzero(used)) * DAY, options)
            return used[days]
        months = self.months(times)
        keep = np.isin(months % 12 + 1, options.months or range(1, 13))
        if options.years:
            first, last = options.years
            # Until the season is known, a file without some months may hold one that ends a year later.
            last += options.months is None and not np.bincount(months % 12, minlength=12).all()
            years = (months - (options.months or (1,))[0] + 1) // 12
            keep &= (first <= years) & (years <= last)
        return keep


def season_name(months: tuple[int, ...]) -> str:
    """Such as 'March-May', or 'March, May' if months between them are left out."""
    names = [calendar.month_name[month] for month in months]
    unbroken = len(months) == (months[-1] - months[0]) % 12 + 1
    return f"{names[0]}-{names[-1]}" if unbroken and len(names) > 1 else ", ".join(names)
