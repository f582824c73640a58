"""A catchment's outline, from GeoJSON."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from stcore._utils.errors import InputError
from stcore._utils.files import PathLike
from stcore.io.decoding import text_of


def _polygons(node: Any) -> Iterator[Any]:
    from shapely.geometry import shape

    if node["type"] in ("Polygon", "MultiPolygon"):
        yield shape(node)
    for part in (*node.get("features", ()), *node.get("geometries", ()), node.get("geometry")):
        if part:
            yield from _polygons(part)


def outline_of(content: Any, source: str = "The area") -> Any:
    """The union of all polygons in a GeoJSON mapping, or in an object with a ``__geo_interface__``."""
    import shapely

    try:
        found = list(_polygons(getattr(content, "__geo_interface__", content)))
        # Outlines traced from a raster often touch or cross themselves.
        outline = shapely.union_all([shapely.make_valid(shapely.force_2d(each)) for each in found])
    except (LookupError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{source} is not valid GeoJSON: {type(error).__name__} {error}.") from None
    if not outline.area > 0:
        raise InputError(
            f"{source} holds no Polygon or MultiPolygon with an area. Points and lines have none."
        )
    return outline


def is_outline(content: Any) -> bool:
    return hasattr(content, "__geo_interface__") or (
        isinstance(content, Mapping) and isinstance(content.get("type"), str)
    )


def read_outline(path: PathLike) -> Any:
    text = text_of(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not GeoJSON ({error}). Export the outline in that format.") from None
    return outline_of(content, str(path))
