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
    coordinates: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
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
        A label for the values, which are not converted.
    coordinates : {"degrees", "swapped", "km", "m"}, optional
        What the station table holds, whatever its headings say.
    date_format : str, optional
        "dmy", "mdy", "ymd", "excel" (serial days), "unix" (seconds), or a pattern such as "%d.%m.%Y".
    decimal : {"point", "comma"}, optional
    encoding : str, optional
        Of text files that are not Unicode, such as "cp1250".
    sheet : str, optional
        The sheet of a workbook that holds the values. By default, all that do.

    Returns
    -------
    Observations
        Its values are (blocks, times, sites), with NaN at the gaps. Stations are sorted by name.
        Each repair is in its notes, and is issued as a `StcoreWarning`.

    Raises
    ------
    InputError
        If the input is faulty or ambiguous. The message names the place and the cure.
    """
    keywords = {name: value for name, value in locals().items() if name not in ("values", "stations")}
    options = Options.checked(**keywords)
    from stcore.io.assembly import assemble  # loads pandas

    observations = assemble(values, stations, options).observations(options)
    if isinstance(stations, Sites) and stations.names == observations.sites.names and not coordinates:
        observations = replace(observations, sites=stations)  # so that a grid stays a grid
    for note in observations.notes:
        warn(note)
    return observations
