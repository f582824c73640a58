"""From a table of values, wide or long, to a panel."""

import re
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from stcore._utils.errors import InputError, listing
from stcore.io.calendars import Calendar, Times
from stcore.io.names import bracketed, columns_for, folded, is_unit, keyword, role, tidy
from stcore.io.options import NotValuesError, Options
from stcore.io.panels import Panel, chosen_element, from_long, from_wide, refuse_stray
from stcore.io.providers.conventions import provider_of
from stcore.io.tables.columns import has_words, is_text, numbers_in
from stcore.io.tables.dates import NO_TIME
from stcore.io.tables.delimited import coded
from stcore.io.tables.headers import coordinate_columns, date_column, dates_across
from stcore.io.tables.table import Table, frame_table
from stcore.io.tables.time_columns import check_undated, times_of

_UNREAD = "Did not read {n} column(s) of text: {names}."


def is_station_table(table: Table) -> bool:
    header = table.header
    timed = any(columns_for(header, word) for word in ("date", "time", "month")) or dates_across(header)
    return coordinate_columns(header) is not None and not timed and date_column(header, table.sample) != 0


def panel_of(table: Table, options: Options) -> Panel:
    if dates_across(table.header):
        table = _transposed(table)
    times, offset, used = times_of(table, options)
    keep = times != NO_TIME
    if not keep.all():
        check_undated(table, ~keep, used[0], options)
        table, times = table.only(keep), times[keep]
    if options.months and not options.years:
        refuse_stray(times, Calendar(), lambda row: table.place(table.body.index[row]))
    span, keep = (int(times.min()), int(times.max())), Calendar().chosen(times, options)
    rest = [i for i in range(len(table.header)) if i not in used]
    station = _station_column(table, rest, times, options)
    numbering = [i for i in rest if i != station and _is_row_number(table, i)]
    rest = [i for i in rest if i != station and i not in numbering]
    times = times if keep.all() else times[keep]
    panel = Panel(table.source, [], times, np.empty(0), span, offset=offset, units=table.units)
    if station is None:
        return _wide(table.only(keep), panel, rest, options)
    return _long(table.only(keep), panel, station, rest, options)


def _transposed(table: Table) -> Table:
    """A table with a row per station, turned so that it has a row per date."""
    label = next(iter(columns_for(table.header, "station")), 0)
    dated = [i for i, heading in enumerate(table.header) if i != label and heading and not role(heading)]
    rows = table.body[[bool(tidy(name)) for name in table.body[label]]]
    body = pd.DataFrame(rows[dated].to_numpy().T, index=np.add(dated, 1), columns=range(1, len(rows) + 1))
    body.insert(0, 0, [table.header[i] for i in dated])
    return replace(table, header=["date", *map(tidy, rows[label])], body=body, sample=[], row_word="column")


def _is_row_number(table: Table, column: int) -> bool:
    heading = table.header[column]
    if keyword(heading) not in ("", "x", "unnamed0", "index", "row", "id", "no", "nr") and heading != "...1":
        return False
    cells = table.body[column]
    if column not in (0, 1, len(table.header) - 1) or not ((column == 0 and not heading) or cells.is_unique):
        return False
    if cells.dtype.kind not in "iuf":
        cells = pd.to_numeric(cells.astype(object), errors="coerce")
    return bool((cells % 1 == 0).all() and (len(cells) > 20 or not heading or cells.max() <= len(cells)))


def _station_column(table: Table, columns: list[int], times: Times, options: Options) -> int | None:
    """The column that names the station of each row, if the table is long."""
    for column in columns_for(table.header, "station"):
        if column in columns and not (
            keyword(table.header[column]) == "id" and _is_row_number(table, column)
        ):
            return column
    if len(columns) < 8 and len(pd.unique(times)) <= 0.75 * len(times):
        for column in columns:
            cells = table.body[column]
            if has_words(table, column, options) and 1 < cells.nunique() <= len(cells) / 2:
                return column
    return None


def _wide(table: Table, panel: Panel, columns: list[int], options: Options) -> Panel:
    header, lines = table.header, table.body.index
    unread = [i for i in columns if is_text(table, i, options)]
    if len(unread) < len(columns):
        options.notes.name(_UNREAD, [header[i] or str(i + 1) for i in unread])
        columns = [i for i in columns if i not in unread]
    for column in columns:
        if not header[column] and not np.isnan(numbers_in(table, column, options)).all():
            raise InputError(f"{table.source}: column {column + 1} has values but no name. Name its station.")
    columns = [i for i in columns if header[i]]
    names = [header[i] for i in columns]
    units = {bracketed(name) for name in names}
    if not columns:
        raise NotValuesError(f"{table.source} has dates, but no column of values.")
    if options.variable or (len(names) == 1 and role(names[0]) in ("value", "rain")):
        # A file per station, named after it.
        columns = [_value_column(table, columns, options)]
        units = {bracketed(header[columns[0]])}
        names = [re.sub(r"(\.[a-zA-Z]\w{1,6})+$", "", PurePath(table.source).name.split(", sheet ")[-1])]
    wanted = np.flatnonzero(options.wanted(names))
    values = np.empty((len(wanted), len(lines)))
    for series, k in zip(values, wanted, strict=True):
        series[:] = numbers_in(table, columns[k], options)
    unit = units.pop() if len(units) == 1 else ""
    panel = replace(panel, names=[names[k] for k in wanted], values=values.T)
    return from_wide(
        replace(panel, units=unit if is_unit(unit) else panel.units), options, lambda k: table.place(lines[k])
    )


def _value_column(table: Table, columns: list[int], options: Options) -> int:
    header = table.header
    if options.variable:
        for spell in (str, folded, keyword):
            if found := [i for i in columns if spell(header[i]) == spell(options.variable)]:
                return found[0]
        raise NotValuesError(
            f"{table.source} has no column {options.variable!r}. "
            f"--variable can be {listing((header[i] for i in columns), 50)}."
        )
    columns = [i for i in columns if header[i]]
    numeric = [i for i in columns if not is_text(table, i, options)] or columns
    if len(numeric) == 1:
        return numeric[0]
    # Outside KNMI's files, RH is as likely to be relative humidity.
    known = [i for word in ("value", "rain") for i in columns_for(header, word) if i in columns]
    known = [i for i in known if keyword(header[i]) != "rh" or "YYYYMMDD" in map(str.upper, header)]
    if not known:
        raise InputError(
            f"{table.source} has a row per station and time, and these columns of values: "
            f"{listing((header[i] for i in numeric), 50) or 'none'}. Choose one with --variable."
        )
    options.notes.name(
        f"Read the column {header[known[0]]}, and not {{names}}. --variable chooses another.",
        (header[i] for i in numeric if i != known[0]),
    )
    return known[0]


def labels(cells: Any) -> tuple[Any, list[str]]:
    """A code for each cell, and the tidy names that the codes stand for."""
    codes, distinct = coded(cells)
    names, used = np.array([*map(tidy, distinct), ""], object), np.zeros(len(distinct) + 1, bool)
    used[codes] = True
    merged = np.zeros(len(names), np.int32)
    merged[used], kept = pd.factorize(names[used])
    return merged[codes], list(kept)


def _long(table: Table, panel: Panel, station: int, columns: list[int], options: Options) -> Panel:
    header, provider = table.header, provider_of(table)
    keep, variable, chosen = np.ones(len(table.body), bool), "", options
    if (elements := [i for i in columns_for(header, "element") if i in columns]) and len(keep):
        codes, kinds = labels(table.body[elements[0]])
        variable = chosen_element(table.source, kinds, options)
        keep, chosen = codes == kinds.index(variable), replace(options, variable=None)
    codes, names = labels(table.body[station])
    if not (wanted := options.wanted(names)).all():
        keep &= wanted[codes]
    if not keep.all():
        table, panel = table.only(keep), replace(panel, times=panel.times[keep])
        codes, names = labels(table.body[station])
    facts = ("station", "element", "lon", "lat", "x", "y", "altitude", "units")
    columns = [i for i in columns if role(header[i]) not in facts and not provider.is_flag(header[i])]
    column = _value_column(table, columns, chosen)
    values, units = provider.values(table, column, variable or header[column], options)
    lines = table.body.index
    if "" in names and (nameless := (codes == names.index("")) & ~np.isnan(values)).any():
        raise InputError(
            f"{table.place(lines[nameless.argmax()], station)}: the station is empty. Fill it in."
        )
    panel = replace(
        panel,
        names=[name.removeprefix("GHCND:") for name in names],
        values=values,
        units=units or _stated_units(table, column),
        variable=variable or (header[column] if units else ""),
        places=provider.places(table) or _places(table, station, codes, options),
    )
    return from_long(panel, codes, options, lambda k: table.place(lines[k]))


def _stated_units(table: Table, column: int) -> str:
    for stated in columns_for(table.header, "units"):
        units = [unit for unit in labels(table.body[stated])[1] if unit]
        if len(units) > 1:
            raise InputError(f"{table.source} mixes the units {listing(units)}. Convert the values to one.")
        return "".join(units)
    return bracketed(table.header[column]) or table.units


def _places(table: Table, station: int, codes: Any, options: Options) -> Table | None:
    """The coordinates in the rows of a long table. A station that moved is where its last row says."""
    if not (pair := coordinate_columns(table.header, options.coordinates in ("km", "m"))) or not len(codes):
        return None
    columns = [station, *pair, *columns_for(table.header, "altitude")[:1]]
    rows = table.body[columns].dropna(subset=list(pair)).drop_duplicates([station, *pair], keep="last")
    if not len(rows):
        return None
    options.notes.name(
        "Took the last of several positions for {n} station(s): {names}.",
        map(tidy, rows[station][rows.duplicated(station)]),
    )
    rows = rows.drop_duplicates(station, keep="last").reset_index(drop=True)
    header = ["station", *(table.header[i] for i in columns[1:])]
    return replace(frame_table(table.source, rows.set_axis(header, axis=1)), decimal=table.decimal)
