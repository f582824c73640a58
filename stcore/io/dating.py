"""Between the dates of a record and its blocks and time steps."""

import re
from typing import Any

import numpy as np

from stcore._utils.errors import InputError
from stcore.data.observations import Observations, step_seconds
from stcore.io.calendars import DAY, Calendar, Times

_DATE = re.compile(r"(\d{4})-(\d\d?)-(\d\d?)(?:[ T](\d\d):(\d\d)(?::(\d\d))?[\d.]*)?")


def _seconds(date: Any, calendar: Calendar) -> tuple[int, bool]:
    """The time, and whether it names a time of day."""
    if match := _DATE.fullmatch(str(date).strip()):
        year, month, day, hour, minute, second = (int(part or 0) for part in match.groups())
        start = int(calendar.start(12 * year + month - 1)) + (day - 1) * DAY
        if 1 <= month <= 12 and calendar.months(np.int64(start)) == 12 * year + month - 1 and hour < 24:
            return start + 3600 * hour + 60 * minute + second, match[4] is not None
    raise InputError(f"{date!r} is not a date. Write it as 1998-09-13, with a time of day if you need one.")


def has_dates(data: Observations) -> bool:
    return len(data.starts) == len(data.values) and step_seconds(data.step) > 0


def times_of(data: Observations) -> Times:
    """(blocks, times) in seconds."""
    calendar, steps = Calendar.named(data.calendar), np.arange(data.values.shape[1])
    if not has_dates(data):
        raise InputError("These data have no dates. Read them from a file or a table with stcore.read.")
    starts = np.array([_seconds(start, calendar)[0] for start in data.starts])[:, None]
    return (
        calendar.start(calendar.months(starts) + steps)
        if data.step == "month"
        else starts + steps * step_seconds(data.step)
    )


def steps_between(data: Observations, first: Any, last: Any) -> tuple[int, slice]:
    """The block and the time steps from `first` to `last`, both included. A date is a whole day."""
    calendar, times = Calendar.named(data.calendar), times_of(data)
    (start, _), (end, ends_at_time) = _seconds(first, calendar), _seconds(last, calendar)
    if step_seconds(data.step) >= DAY:
        start, end, ends_at_time = start // DAY * DAY, end // DAY * DAY, False
    if end < start and (ends_at_time or end + DAY <= start):
        raise InputError(f"The storm ends ({last}) before it starts ({first}).")
    end += 0 if ends_at_time else DAY - 1
    inside = (times >= start) & (times <= end)
    inside[:-1] &= times[:-1] < times[1:, :1]  # the 366th step of a common year is no day
    block, steps = np.nonzero(inside)
    step = step_seconds(data.step) * (31 / 30 if data.step == "month" else 1)
    if (
        not steps.size
        or block[0] != block[-1]
        or times[inside][0] - start >= step
        or end - times[inside][-1] >= step
    ):
        raise InputError(
            f"{first} to {last} does not lie within one season of the record, whose first is "
            f"{calendar.text(times[0, 0])} to {calendar.text(times[0, -1])} and whose last starts on "
            f"{data.starts[-1]}."
        )
    return int(block[0]), slice(int(steps[0]), int(steps[-1]) + 1)
