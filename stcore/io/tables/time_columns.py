"""The time of each row of a table, from a date or from its parts."""

import re
from typing import Any

import numpy as np
import pandas as pd

from stcore._utils.errors import InputError, listing
from stcore.io.calendars import DAY, Times
from stcore.io.names import columns_for, folded, keyword, role, tidy
from stcore.io.options import NotValuesError, Options
from stcore.io.tables.dates import NO_TIME, clock_seconds, from_parts, times_in
from stcore.io.tables.headers import date_column
from stcore.io.tables.table import Table

_TIME_ROLES = ("date", "time", "year", "month", "day", "hour", "minute", "calendar")
_SUMMARY = re.compile(r"(grand )?(totals?|totaal|sum|summe|mean|average|max(imum)?|min(imum)?)\W*")


def times_of(table: Table, options: Options) -> tuple[Times, int | None, list[int]]:
    """The time of each row, the offset from UTC, and the columns that they came from."""
    header, body, offset = table.header, table.body, None

    def part(word: str) -> Any:
        return pd.to_numeric(body[columns_for(header, word)[0]], errors="coerce").to_numpy(
            float, na_value=np.nan
        )

    if (date := date_column(header, table.sample)) is not None:
        times, offset = times_in(body[date], options, lambda row: table.place(body.index[row], date))
        used = [date]
    elif columns_for(header, "year") and columns_for(header, "month"):
        times = from_parts(part("year"), part("month"), part("day") if columns_for(header, "day") else 1)
        used = [i for word in ("year", "month", "day") for i in columns_for(header, word)[:1]]
    else:
        raise NotValuesError(
            f"{table.source} has no dates: its columns are {listing(header)}. "
            "Name one of them 'date', or give 'year', 'month' and 'day'."
        )
    dated = times != NO_TIME
    table = table.only(dated)
    used += [i for i in range(len(header)) if i not in used and _is_about_time(table, i, times[dated])]
    clocks = [i for word in ("time", "hour") for i in columns_for(header, word) if i in used[1:]]
    if clocks and not (times[dated] % DAY).any():
        seconds = _clock(table, clocks[0])
        if columns_for(header, "minute"):
            seconds = seconds + 60 * np.nan_to_num(part("minute")[dated]).astype(np.int64)
        times[dated] += seconds
    return times, offset, used


def _is_about_time(table: Table, column: int, times: Times) -> bool:
    """Whether a column tells the time. Short names such as DD and HH may as well be stations."""
    kind, cells = role(table.header[column]), table.body[column]
    if kind not in _TIME_ROLES:
        return False
    if kind in ("date", "time", "calendar") or keyword(table.header[column]) == kind:
        return True
    numbers = pd.to_numeric(pd.Series(cells.unique(), dtype=object), errors="coerce")
    if kind == "hour":
        return bool(len(pd.unique(times)) < len(times) / 1.5 and not (numbers % 1 > 0).any())
    return bool(((numbers % 1 == 0) & (numbers > 0)).all() or numbers.isna().all())


def _clock(table: Table, column: int) -> Times:
    """Seconds since midnight from a column such as 6, 0600 or 6:00."""
    codes, distinct = pd.factorize(table.body[column], use_na_sentinel=False)
    texts = [folded(tidy(cell)) for cell in distinct]
    numbers = [int(text) for text in texts if text.isdecimal()]
    if max(numbers, default=0) > 24:
        texts = [f"{int(text) // 100}:{int(text) % 100:02}" if text.isdecimal() else text for text in texts]
    else:
        # Hours 1 to 24 number the hours of a day, so the 24th must not move to the next.
        late = min(numbers, default=0) == 1 and max(numbers) == 24
        texts = [f"{int(text) - late}:00" if text.isdecimal() else text for text in texts]
    seconds = clock_seconds([re.sub(r" ?(z|utc|gmt)$", "", text) for text in texts])[codes]
    if (bad := seconds == NO_TIME).any():
        line = table.body.index[bad.argmax()]
        raise InputError(
            f"{table.place(line, column)}: {texts[codes[bad.argmax()]]!r} is not a time like 06:00."
        )
    return seconds


def check_undated(table: Table, undated: Any, column: int, options: Options) -> None:
    """Rows without a date may be empty, remarks, totals or a repeated header. Any other is an error."""
    rows = table.body[undated]
    for line, *row in rows[(rows.notna() & (rows != "")).any(axis=1)].itertuples():
        cells = [tidy(cell) if not pd.isna(cell) else "" for cell in row]
        filled = [cell for cell in cells if cell]
        if not filled:
            continue
        remark = filled[0].startswith("#") or (len(filled) == 1 and not filled[0][0].isdigit())
        repeated = cells[column] == table.header[column] != ""
        if not (remark or repeated or _SUMMARY.fullmatch(folded(filled[0]))):
            shown = cells[column]
            if role(table.header[column]) == "year":
                shown = "-".join(cells[i] for w in _TIME_ROLES[2:5] for i in columns_for(table.header, w))
            cure = (
                "excel or unix for day or second counts" if shown.replace(".", "").isdigit() else "'%d.%m.%Y'"
            )
            raise InputError(
                f"{table.place(line, column)}: {shown[:40]!r} is not a date. "
                f"Correct it, or give the spelling with --date-format, such as {cure}."
            )
        options.notes.name(
            f"Skipped {{n}} row(s) of remarks, totals or headings in {table.source}: "
            f"{table.row_word}(s) {{names}}.",
            [str(line)],
        )
    if undated.all():
        raise NotValuesError(f"{table.source} has no rows with a date.")
