"""The area of a total: stations, other sites or a catchment, as points with weights."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stcore._utils.arguments import Floats, float_array
from stcore._utils.errors import InputError, listing
from stcore.data.placement import Placement, in_frame, sites_in_frame
from stcore.data.sites import Sites, subset_of
from stcore.io.geojson import is_outline, outline_of, read_outline

_N_CELLS = 80  # in a catchment
_MOSTLY = 0.75  # of a catchment should lie among the stations


@dataclass(frozen=True, eq=False)
class Points:
    """`sites` as they are simulated, and `placed` as the margins know them. `weights` add up to 1."""

    sites: Sites
    placed: Sites
    weights: Floats
    name: str

    @classmethod
    def of(cls, stations: Sites, sites: Any) -> Points:
        """The stations, some of them by name, other sites, or a grid that is centred on the stations."""
        if sites is None or sites is stations:
            return cls.even(stations, stations, "stations")
        if isinstance(sites, Sites):
            return cls.even(
                sites, sites if sites.shape is None else Placement.centred(sites, stations).placed, "sites"
            )
        names = np.atleast_1d(np.array(sites, object)).tolist()
        if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise InputError("sites must be a stcore.Sites, or names of the fit's stations, each once.")
        if unknown := [name for name in names if name not in stations.names]:
            raise InputError(f"The fit has no station {listing(unknown)}. It has {listing(stations.names)}.")
        chosen = subset_of(stations, [stations.names.index(name) for name in names])
        return cls.even(chosen, chosen, "stations")

    @classmethod
    def even(cls, sites: Sites, placed: Sites, noun: str) -> Points:
        name = f"{len(sites):,} {noun}" if len(sites) > 1 else f"{noun[:-1]} {sites.names[0]}"
        return cls(sites, placed, np.full(len(sites), 1 / len(sites)), name)

    def mean(self, values: Floats) -> Floats:
        """Over the last axis. Sites with values stand for those without, if they hold half of the weight."""
        means = (values.reshape(-1, len(self.weights)) @ self.weights).reshape(values.shape[:-1])
        if (has_gap := np.isnan(means)).any():
            seen = ~np.isnan(values[has_gap]) @ self.weights
            means[has_gap] = (
                np.nan_to_num(values[has_gap]) @ self.weights / np.where(seen > 0.5 - 1e-9, seen, np.nan)
            )
        return means

    def doubts(self, stations: Sites) -> Iterator[str]:
        if self.placed.geographic == stations.geographic:
            centre = stations.points.mean(axis=0)
            ours, theirs = (
                np.linalg.norm(each.points - centre, axis=1).max() for each in (stations, self.placed)
            )
            if theirs > 2 * ours:
                yield (
                    f"The sites reach {theirs:.0f} km from the stations' centre, and the stations only "
                    f"{ours:.0f} km. The model is extrapolated there."
                )


@dataclass(frozen=True, eq=False)
class Catchment(Points):
    covered: float  # the share of it that lies among the stations

    def doubts(self, stations: Sites) -> Iterator[str]:
        if self.covered < _MOSTLY:
            yield (
                f"{1 - self.covered:.0%} of the catchment lies outside the network. The margins and the "
                "dependence are extrapolated there, and no interval allows for that."
            )


@dataclass(frozen=True, repr=False)
class Area:
    """What a user named, in a form that can be compared."""

    sites: Sites | tuple[str, ...] | None = None
    weights: tuple[float, ...] | None = None
    outline: Any = None  # a shapely geometry
    name: str = "the catchment"

    @classmethod
    def checked(cls, area: Any) -> Area | None:
        if area is None or isinstance(area, Area):
            return area
        if isinstance(area, os.PathLike) or (isinstance(area, str) and names_a_file(area)):
            return cls(outline=read_outline(area), name=Path(area).stem)
        if is_outline(area):
            return cls(outline=outline_of(area))
        if isinstance(area, Sites):
            return cls(area)
        if isinstance(area, Mapping) or hasattr(area, "items"):
            weights = float_array("The stations' weights", [weight for _, weight in area.items()])
            if weights.ndim != 1 or not (
                np.isfinite(weights).all() and (weights >= 0).all() and weights.any()
            ):
                raise InputError("The stations' weights must be numbers of at least 0, and not all 0.")
            names = [str(name) for (name, _), weight in zip(area.items(), weights, strict=True) if weight]
            return cls(tuple(names), tuple((weights[weights > 0] / weights.sum()).tolist()))
        names = np.atleast_1d(np.array(area, object)).tolist()
        if not names or not all(isinstance(name, str | int) for name in names):
            raise InputError(
                "area must be station names, a dict of their weights, a stcore.Sites, or a polygon: a "
                "GeoJSON file, its content, or a shapely geometry."
            )
        return cls(tuple(map(str, names)))

    def __repr__(self) -> str:
        return f"<Area: {self.name if self.sites is None else f'{len(self.sites)} sites'}>"

    def points(self, stations: Sites) -> Points:
        if self.outline is not None:
            return _filled(self.outline, self.name, stations)
        points = Points.of(stations, self.sites)
        if self.weights is None or len(self.weights) == 1:
            return points
        return Points(
            points.sites, points.placed, np.array(self.weights), f"{len(self.weights)} weighted stations"
        )


def names_a_file(text: str) -> bool:
    return text.lower().endswith(("json", ".shp", ".gpkg", ".kml", ".zip", ".gz"))


def points_of(area: Area | None, stations: Sites) -> Points:
    return (area or Area()).points(stations)


def gauged(points: Points, stations: Sites) -> Points:
    """A catchment as the stations see it, with Thiessen's weights."""
    from scipy.spatial import KDTree

    if not isinstance(points, Catchment):
        return points
    weights = np.bincount(
        KDTree(stations.points).query(points.placed.points)[1], points.weights, len(stations)
    )
    nearest = subset_of(stations, weights > 0)
    return Points(
        nearest, nearest, weights[weights > 0].astype(float), f"the {len(nearest)} nearest stations"
    )


def _in_plane(outline: Any, name: str, stations: Sites) -> tuple[Any, float]:
    """The outline in the km of ``stations.xy``, and the share of it that lies among the stations."""
    import shapely

    if stations.geographic and (np.abs(outline.bounds) > (360, 90, 360, 90)).any():
        raise InputError(
            f"The coordinates of {name} are not degrees. Export it in longitude and latitude (EPSG:4326), "
            "as GeoJSON asks."
        )
    corners = Sites(shapely.get_coordinates(outline), stations.geographic)
    gap = np.linalg.norm(corners.points[:, None] - stations.points.mean(axis=0), axis=2).min()
    plane = shapely.make_valid(
        shapely.transform(outline, lambda xy: in_frame(stations, Sites(xy, stations.geographic)))
    )
    network = shapely.MultiPoint(stations.xy).convex_hull
    spacing = float(np.median(np.sort(stations.distances, axis=1)[:, min(1, len(stations) - 1)]))
    covered = plane.intersection(network.buffer(spacing)).area / plane.area
    if gap > 3000 or plane.distance(network) > max(spacing, stations.distances.max() / 2):
        (west, south), (east, north) = stations.coordinates.min(axis=0), stations.coordinates.max(axis=0)
        order = "longitude first" if stations.geographic else "in the stations' own km"
        raise InputError(
            f"The area ({name}) lies outside the network, where the fit says nothing. It spans "
            f"{listing(f'{end:.6g}' for end in outline.bounds)}, and the stations "
            f"{listing(f'{end:.6g}' for end in (west, south, east, north))}. Its coordinates must be {order}."
        )
    return plane, covered


def _filled(outline: Any, name: str, stations: Sites) -> Catchment:
    """A point in the middle of each cell's part of the catchment, weighted by that part."""
    import shapely

    plane, covered = _in_plane(outline, name, stations)
    west, south, east, north = plane.bounds
    side = max(math.sqrt(plane.area / _N_CELLS), math.sqrt((east - west) * (north - south)) / 100)
    while True:
        x, y = np.meshgrid(np.arange(west, east, side), np.arange(south, north, side))
        cells = shapely.box(x, y, x + side, y + side).ravel()
        parts = shapely.intersection(cells[shapely.intersects(plane, cells)], plane)
        parts = parts[shapely.area(parts) > 1e-3 * shapely.area(parts).max()]
        if len(parts) <= 1.25 * _N_CELLS:  # a long thin catchment cuts many cells
            break
        side *= 1.1
    sites = sites_in_frame(stations, shapely.get_coordinates(shapely.centroid(parts)))
    weights, size = shapely.area(parts), f"{plane.area:,.0f}" if plane.area >= 10 else f"{plane.area:.2g}"
    return Catchment(sites, sites, weights / weights.sum(), f"{name} ({size} km²)", covered)
