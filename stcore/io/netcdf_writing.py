"""What the NetCDF files that stcore writes have in common."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from stcore._utils.errors import InputError
from stcore.data.placement import Placement


def require_netcdf() -> None:
    if find_spec("netCDF4") is None:
        raise InputError("Writing NetCDF needs an extra: pip install 'stcore[netcdf]'.")


@contextmanager
def new_netcdf(path: Path, kind: str, version: int, attributes: Mapping[str, str]) -> Iterator[Any]:
    from netCDF4 import Dataset

    try:
        with Dataset(path, "w") as file:
            file.setncatts({"format": kind, "format_version": version, **attributes})
            yield file
    except RuntimeError as error:  # how the library reports a full disk
        raise OSError(f"Could not write the NetCDF file: {error}.") from None


def add_variable(file: Any, name: str, dimensions: tuple[str, ...], values: Any, **attributes: str) -> None:
    """A variable, with any of its dimensions that the file lacks."""
    values = np.asarray(values)
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in file.dimensions:
            file.createDimension(dimension, size)
    variable = file.createVariable(name, str if values.dtype == object else values.dtype, dimensions)
    variable.setncatts(attributes)
    variable[...] = values


def add_places(file: Any, placement: Placement) -> tuple[tuple[str, ...], list[str]]:
    """Returns the dimensions of space, and the coordinates that are not dimensions."""
    shape = placement.sites.shape or (len(placement.sites),)
    dimensions, others = ("y", "x")[-len(shape) :] if placement.sites.shape else ("station",), []
    x, y = (axis.reshape(shape) for axis in placement.xy.T)
    if placement.sites.shape:
        add_variable(file, "x", ("x",), np.atleast_2d(x)[0], units="km", axis="X")
        if len(shape) == 2:
            add_variable(file, "y", ("y",), y[:, 0], units="km", axis="Y")
    else:
        add_variable(
            file, "station", dimensions, np.array(placement.sites.names, object), cf_role="timeseries_id"
        )
    if (placed := placement.placed).geographic:
        lon, lat = (axis.reshape(shape) for axis in placed.coordinates.T)
        add_variable(file, "lon", dimensions, lon, units="degrees_east", standard_name="longitude")
        add_variable(file, "lat", dimensions, lat, units="degrees_north", standard_name="latitude")
        others = ["lon", "lat"]
    elif not placement.sites.shape:
        add_variable(file, "x", dimensions, x, units="km")
        add_variable(file, "y", dimensions, y, units="km")
        others = ["x", "y"]
    return dimensions, others
