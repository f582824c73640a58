"""Between the dates of a record and its blocks and time steps."""

import re
from typing import Any

import numpy as np

from stcore._utils.errors import InputError
from stcore.data.observations import Observations, step_seconds
from stcore.io.calendars import DAY, Calendar, Times

_DATE = re.compile(r"(\d{4})-(\d\d?)-(\d\d?)(?:[ T](\d\d)(?::(\d\d))?(?::(\d\d))?[\d.]*)?")


def _seconds(date: Any, calendar: Calendar) -> tuple[int, bool]:
    """The time, and whether it names a time of day."""
    if match := _DATE.fullmatch(str(date).strip()):
        year, month, day, hour, minute, second = (int(part or 0) for part in match.groups())
        start = int(calendar.start(12 * year + month - 1)) + (day - 1) * DAY
        if 1 <= month <= 12 and calendar.months(np.int64(start)) == 12 * year + month - 1 and hour < 24:
            return start + 3600 * hour + 60 * minute + second, match[4] is not None
    raise InputError(
        f"{date!r} is not a date. Write it as 1998-09-13, with a time of day if you need one, and no zone."
    )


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
    """The block, and the time steps that hold `first` to `last`. A date is a whole day."""
    calendar, times, step = Calendar.named(data.calendar), times_of(data), step_seconds(data.step)
    (start, starts_at_time), (end, ends_at_time) = _seconds(first, calendar), _seconds(last, calendar)
    end += 0 if ends_at_time else DAY - 1
    if end < start:
        raise InputError(f"The storm ends ({last}) before it starts ({first}).")
    ends = calendar.start(calendar.months(times) + 1) if data.step == "month" else times + step
    is_step = np.ones(times.shape, bool)
    is_step[:-1] = times[:-1] < times[1:, :1]  # the 366th step of a common year is no day
    has_begun = ends > start if starts_at_time or step >= DAY else times >= start
    block, steps = np.nonzero(inside := is_step & has_begun & (times <= end))
    slack = 0 if starts_at_time or step >= DAY else step - 1
    if not steps.size or block[0] != block[-1] or times[inside][0] > start + slack or ends[inside][-1] <= end:
        raise InputError(
            f"{first} to {last} does not lie within one season of the record, whose first is "
            f"{data.starts[0]} to {calendar.text(times[0][is_step[0]][-1])} and whose last starts on "
            f"{data.starts[-1]}."
        )
    return int(block[0]), slice(int(steps[0]), int(steps[-1]) + 1)
