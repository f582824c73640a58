"""`stcore.read`: from users' files and objects to `Observations`."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from stcore._utils.errors import warn
from stcore.data.observations import Observations
from stcore.data.sites import Sites
from stcore.io.options import Options


def read(
    values: Any,
    stations: Any = None,
    *,
    months: Collection[int] | int | str | None = None,
    years: Sequence[int] | int | str | None = None,
    variable: str | None = None,
    select: Collection[str | int] | str | None = None,
    exclude: Collection[str | int] | str | None = None,
    bbox: Sequence[float] | str | None = None,
    min_coverage: float | str | None = None,
    missing: Collection[str | float] | str | float | None = None,
    units: str | None = None,
    convert: str | None = None,
    coordinates: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    screen: bool = False,
    time_zone: str | None = None,
    drop_flags: Collection[str | int] | str | None = None,
    header_row: int | str | None = None,
    date_column: Sequence[str | int] | str | int | None = None,
    station_column: str | int | None = None,
    value_column: str | int | None = None,
    coordinate_columns: Sequence[str | int] | str | None = None,
) -> Observations:
    """Read values at stations or grid cells, and cut them into one block for each year's season.

    Parameters
    ----------
    values : path, list of paths, DataFrame, Series, xarray object or array
        Wide or long tables (text, Excel, Parquet), files of ECA&D, KNMI or GHCN-Daily, or CF NetCDF;
        compressed or not, singly or in folders and archives. An array is (blocks, times, sites).
    stations : path, DataFrame or Sites, optional
        The columns station, lon, lat (degrees) or station, x, y (km); other numeric columns become
        covariates. Not needed if the values carry coordinates.
    months : collection of int or str, optional
        The season, such as (3, 4, 5) or "11-2". By default, every month that has data.
    years : (first, last), optional
        Both included. A season that crosses New Year counts for the year in which it starts.
    variable : str, optional
        The column, element or NetCDF variable, if there are several.
    select, exclude : collection of str, optional
        The only stations to read, and stations to leave out.
    bbox : (west, south, east, north), optional
        Keep the sites in this box, in degrees or km like the coordinates.
    min_coverage : float, optional
        Drop stations that have values for less than this share of the time steps at which any has one.
        The default is 0.5.
    missing : number, str or a collection of them, optional
        More marks for a gap. "none" says that numbers such as -999 are data.
    units : str, optional
        What the values are in. This changes no value, unless files in mixed units must be joined.
    convert : str, optional
        Units to convert the values to, such as "mm" for a download in tenths of a millimetre. A rate of rain
        becomes the amount in one time step.
    coordinates : {"degrees", "swapped", "km", "m", "EPSG:..."}, optional
        What the station table holds, whatever its headings say.
    date_format : str, optional
        "dmy", "mdy", "ymd", "excel" (serial days), "unix" (seconds), or a pattern such as "%d.%m.%Y".
    decimal : {"point", "comma"}, optional
    encoding : str, optional
        Of text files that are not Unicode, such as "cp1250".
    sheet : str, optional
        The sheet of a workbook that holds the values. By default, all that do.
    screen : bool
        Apply the repairs that the findings propose. Without it, no value changes on suspicion.
    time_zone : str, optional
        Such as "Europe/Berlin" or "+01:00": daily values stamped in UTC belong to their day there.
    drop_flags : str or a collection of them, optional
        Values with these marks in their column of flags become gaps.
    header_row : int or "none", optional
        The line of the values' header, counted from 1.
    date_column, station_column, value_column, coordinate_columns : optional
        Headings, or numbers from 1. The date may be three columns, for year, month and day, or two, for the
        date and the time. The coordinates are two, east first.

    Returns
    -------
    Observations
        Its values are (blocks, times, sites), with NaN at the gaps. Stations are sorted by name.
        Each repair, and each of its findings, is in its notes, and is issued as a `StcoreWarning`.

    Raises
    ------
    InputError
        If the input is faulty or ambiguous. The message names the place and the cure.
    """
    keywords = {name: value for name, value in locals().items() if name not in ("values", "stations")}
    options = Options.checked(**keywords)
    from stcore.io.assembly import assemble  # loads pandas
    from stcore.io.converting import converted

    observations = assemble(values, stations, options).observations(options)
    if isinstance(stations, Sites) and stations.names == observations.sites.names and not coordinates:
        observations = replace(observations, sites=stations)  # so that a grid stays a grid
    if options.convert:
        observations = converted(observations, options.convert)
    for note in observations.notes:
        warn(note)
    return observations
