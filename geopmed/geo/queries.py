"""The polygons around an area that a server is asked for, or that are cut from an extract."""

from typing import Any

import shapely

from geopmed.base import limits
from geopmed.errors import InputError
from geopmed.geo.area import Area
from geopmed.geo.meridian import hull_of

MARGIN = 2_000  # metres around the area through which routes may run
OSMNX_MARGIN = 500  # which OSMnx adds around the polygon that it asks for
WIDE_MARGIN = 20_000  # for streets from a file, and around a state, whose roads may leave it for longer
ONE_QUERY_KM2 = 2_500


def download_parts(area: Area) -> list[Any]:
    """The polygons to ask for: the area with its margin, and without the sea between a town and its far island."""
    if (km2 := area.km2) > limits.DOWNLOAD_KM2:
        raise InputError(
            f"The area spans {km2:,.0f} km²; the limit for Overpass is {limits.DOWNLOAD_KM2:,} km². "
            "Use --download extract, or --radius or a smaller --boundary."
        )
    parts = list(shapely.get_parts(area.widened(MARGIN)))
    if Area(hull := hull_of(shapely.multipolygons(parts))).km2 < ONE_QUERY_KM2:
        return list(shapely.get_parts(hull))
    if len(parts) > limits.DOWNLOAD_PARTS:
        raise InputError(
            f"The area has {len(parts)} distant parts; the limit for Overpass is {limits.DOWNLOAD_PARTS}. "
            "Use --download extract."
        )
    return parts


def suits_overpass(area: Area) -> bool:
    try:
        return bool(download_parts(area))
    except InputError:
        return False


def extract_polygon(area: Area) -> Any:
    """What is cut from a downloaded extract. For a town, that is what Overpass would send."""
    if not suits_overpass(area):
        return area.with_margin(WIDE_MARGIN)
    polygon = area.with_margin(MARGIN + OSMNX_MARGIN)
    return hull if Area(hull := hull_of(polygon)).km2 < ONE_QUERY_KM2 else polygon
