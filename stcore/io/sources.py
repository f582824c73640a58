"""Recognising what users hand over, by its content: values, station tables, or neither."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from stcore._utils.errors import InputError, listing
from stcore.io.decoding import utf8
from stcore.io.files import NETCDF, File, files_in
from stcore.io.layouts import is_station_table, panel_of
from stcore.io.names import folded, keyword
from stcore.io.netcdf import netcdf_panel, xarray_panel
from stcore.io.options import NotValuesError, Options
from stcore.io.panels import Panel
from stcore.io.providers import ghcn
from stcore.io.tables.headers import coordinate_columns
from stcore.io.tables.table import Table, frame_table, parquet_table, sheet_table, sheets, text_table

# A name, whether the user named it, and the function that reads it.
Part = tuple[str, bool, Callable[[], Table | Panel]]
_PROSE = (".md", ".rst", ".html", ".pdf", ".json", ".py", ".r")


@dataclass
class Found:
    panels: list[Panel] = field(default_factory=list)
    stations: list[Table] = field(default_factory=list)


def values_in(given: Any, options: Options) -> Found:
    """The values in files, folders and objects, and the station tables that came with them."""
    found, passed = Found(), {}
    several = isinstance(given, list | tuple | set | Iterator) and not isinstance(given, io.IOBase)
    items = list(given) if several else [given]
    for name, required, load in (part for item in items for part in _parts(item, options, options.sheet)):
        try:
            part = load()
            if isinstance(part, Table) and "souname" in map(keyword, part.header):
                raise NotValuesError(f"{name} lists ECA&D's sources, not values.")
            if isinstance(part, Table) and is_station_table(part):
                found.stations.append(part)
            else:
                found.panels.append(panel_of(part, options) if isinstance(part, Table) else part)
        except NotValuesError as error:
            if required:
                raise
            passed[name] = error
    passed = {name: error for name, error in passed.items() if not name.lower().endswith(_PROSE)}
    if not found.panels:
        reasons = list(map(str, passed.values()))
        reasons += [
            f"{table.source} is a station table, which goes after --stations." for table in found.stations
        ]
        where = listing(item for item in items if isinstance(item, str | os.PathLike)) or "what was given"
        raise InputError(f"Found no values in {where}. {' '.join(reasons[:2])}".strip())
    options.notes.name("Passed over {n} file(s) or sheet(s) without such values: {names}.", passed)
    return found


def station_tables(given: Any, options: Options) -> list[Table]:
    tables, reason = [], ""
    for name, required, load in _parts(given, options, None):
        try:
            part = load()
            table = part if isinstance(part, Table) else part.places
            if table is None or not coordinate_columns(table.header):
                columns = f": its columns are {listing(table.header)}" if table else ""
                raise NotValuesError(
                    f"{name} has no coordinates{columns}. A station table needs 'station' with 'lon' and "
                    "'lat' in degrees, or with 'x' and 'y' in km."
                )
            tables.append(table)
        except NotValuesError as error:
            if required:
                raise
            reason = str(error)
    if not tables:
        raise InputError(f"Found no station table in {given}. {reason}".strip())
    return sorted(tables, key=lambda table: "souname" in map(keyword, table.header))


def _parts(item: Any, options: Options, sheet: str | None) -> Iterator[Part]:
    xarray = sys.modules.get("xarray")
    if isinstance(item, pd.DataFrame | pd.Series):
        yield "the DataFrame", True, partial(frame_table, "the DataFrame", item)
    elif xarray and isinstance(item, xarray.Dataset | xarray.DataArray):
        yield "the xarray object", True, partial(xarray_panel, "the xarray object", item, options)
    elif isinstance(item, str | os.PathLike):
        for file in files_in(item):
            yield from _file_parts(file, options, sheet)
    elif isinstance(item, io.IOBase):
        content = item.read()
        file = File("the stream", content.encode() if isinstance(content, str) else content, True)
        yield from _file_parts(file, options, sheet)
    else:
        raise InputError(
            f"Cannot read a {type(item).__name__}. Give a path, a pandas or xarray object, or a NumPy array."
        )


def _file_parts(file: File, options: Options, sheet: str | None) -> Iterator[Part]:
    if not file.data.startswith(b"PK\x03\x04"):
        yield file.name, file.named_by_user, partial(_content, file, options)
        return
    try:
        book = sheets(file)
    except NotValuesError as error:
        if file.named_by_user or file.name.lower().endswith((".xlsx", ".ods")):
            raise
        yield file.name, False, partial(_raise, error)
        return
    if sheet and folded(sheet) not in map(folded, book):
        raise InputError(f"{file.name} has no sheet {sheet!r}. --sheet can be {listing(book, 30)}.")
    for title, cells in book.items():
        name = f"{file.name}, sheet {title}" if len(book) > 1 else file.name
        load = partial(sheet_table, name, cells, options)
        if sheet is None or folded(title) == folded(sheet):
            yield name, file.named_by_user and (len(book) == 1 or sheet is not None), load
        elif any(coordinate_columns([str(cell) for cell in row]) for row in list(cells.values())[:10]):
            yield from [(name, False, load)] if is_station_table(load()) else []


def _raise(error: Exception) -> Table:
    raise error


def _content(file: File, options: Options) -> Table | Panel:
    if not file.named_by_user and file.name.lower().endswith(_PROSE):
        raise NotValuesError(f"{file.name} is not a table.")
    if file.data.startswith(NETCDF):
        return netcdf_panel(file, options)
    if file.data.startswith(b"PAR1"):
        return parquet_table(file)
    if file.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise NotValuesError(f"{file.name} is an old or locked Excel file. Save it as .xlsx or CSV.")
    text = utf8(file, options)
    if ghcn.DLY.match(text):
        return ghcn.dly_panel(file.name, text, options)
    if ghcn.STATION_LIST.match(text):
        return ghcn.station_list(file.name, text)
    if ghcn.ROWS.match(text):
        table = text_table(file.name, ghcn.ROWS_HEADER + text, options)
        table.body.index -= 1
        return table
    return text_table(file.name, text, options)
