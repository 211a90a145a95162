"""Dividing an area into the polygons that a server is asked for."""

from typing import Any

import shapely

from geopmed.base import limits
from geopmed.errors import InputError
from geopmed.geo.area import Area

MARGIN = 2_000  # metres around the area through which routes may run
ONE_QUERY_KM2 = 2_500


def download_parts(area: Area) -> list[Any]:
    """The polygons to ask for: the area with its margin, and without the sea between a town and its far island."""
    if (km2 := area.km2) > limits.DOWNLOAD_KM2:
        raise InputError(
            f"The area spans {km2:,.0f} km²; the limit for a download is {limits.DOWNLOAD_KM2:,} km². "
            "Use --radius or a smaller --boundary, or pass an OpenStreetMap extract with --network."
        )
    parts = list(shapely.get_parts(area.widened(MARGIN)))
    if Area(hull := shapely.multipolygons(parts).convex_hull).km2 < ONE_QUERY_KM2:
        return [hull]
    if len(parts) > limits.DOWNLOAD_PARTS:
        raise InputError(
            f"The area has {len(parts)} distant parts; the limit for a download is {limits.DOWNLOAD_PARTS}. "
            "Use --network."
        )
    return parts
