"""From a map projection, or a rotated pole, to longitude and latitude."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stcore._utils.arguments import Floats
from stcore._utils.errors import InputError


def to_degrees(system: str | Mapping[str, Any], x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """`system` is a code such as EPSG:28992, or a CF grid mapping's attributes with x and y in m."""
    import pyproj

    try:
        crs = pyproj.CRS(system) if isinstance(system, str) else pyproj.CRS.from_cf(dict(system))
        if crs.is_projected and not isinstance(system, str):
            x, y = (each / crs.axis_info[0].unit_conversion_factor for each in (x, y))
        lon, lat = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y)
    except (pyproj.exceptions.ProjError, KeyError, TypeError, ValueError) as error:
        name = system if isinstance(system, str) else system.get("grid_mapping_name", "")
        raise InputError(f"The coordinate system {name} is unknown or incomplete: {error}") from None
    known = np.isfinite(lon) & np.isfinite(lat)
    return np.where(known, np.round(lon, 7), np.nan), np.where(known, np.round(lat, 7), np.nan)
