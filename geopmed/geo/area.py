"""The area of a study, and the polygons around it that a server is asked for or that are cut from a file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from geopmed.base import limits
from geopmed.base.arrays import Floats, Mask, Objects
from geopmed.base.units import METRES_A_DEGREE
from geopmed.errors import InputError
from geopmed.geo.projection import ELLIPSOID, LONLAT, cut_at_meridian, hull_of, in_one_piece, plane_at, project_shapes

MARGIN = 2_000  # metres around the area through which routes may run
OSMNX_MARGIN = 500  # which OSMnx adds around the polygon that it asks for
WIDE_MARGIN = 20_000  # for streets from a file, and around a state, whose roads may leave it for longer
ONE_QUERY_KM2 = 2_500


@dataclass(frozen=True)
class Area:
    polygon: Any  # in longitude and latitude
    place: dict[str, Any] | None = None  # what Nominatim matched
    from_wkt_column: bool = False
    beyond: Any = None  # a wider polygon, which also holds the sites across the border that may serve the area

    @property
    def ground(self) -> "Area":
        """Where streets and places are needed."""
        return self if self.beyond is None else Area(self.beyond)

    @property
    def km2(self) -> float:
        return abs(ELLIPSOID.geometry_area_perimeter(shapely.orient_polygons(self.polygon))[0]) / 1e6

    @property
    def plane(self) -> Any:
        return plane_at(*in_one_piece(self.polygon).centroid.coords[0])

    def holds(self, lonlat: Floats) -> Mask:
        """Whether each point is inside or on the boundary."""
        shapely.prepare(self.polygon)
        return shapely.intersects_xy(self.polygon, *lonlat.T)

    def widened(self, metres: float) -> Any:
        """The polygon grown by at least so many metres, in degrees."""
        return buffered(self.polygon, metres, tolerance=metres / 20)

    def with_margin(self, metres: float) -> Any:
        """As `widened`, but with no projection: so it holds for a country, its far islands and the 180th meridian."""
        degrees = 1.01 * metres / METRES_A_DEGREE  # those of latitude are shortest at the equator
        scale = [np.cos(np.radians(min(np.abs(self.polygon.bounds[1::2]).max() + degrees, 85))), 1]
        flat = shapely.transform(self.polygon, lambda xy: xy * scale).simplify(degrees / 20)
        grown = shapely.transform(flat.buffer(1.05 * degrees), lambda xy: xy / scale)
        return shapely.intersection(cut_at_meridian(grown), shapely.box(-180, -90, 180, 90))


def polygon_of(geometry: Objects, crs: Any, where: str) -> Any:
    """The union of the polygons, repaired, in longitude and latitude."""
    parts = shapely.get_parts(shapely.make_valid(geometry, method="structure", keep_collapsed=False))
    parts = shapely.get_parts(parts)
    parts = parts[(shapely.get_type_id(parts) == 3) & ~shapely.is_empty(parts)]
    if not len(parts):
        raise InputError(f"{where} holds no polygon.")
    polygon = polygon_on_earth(shapely.union_all(parts), crs)
    if not (np.abs(polygon.bounds) <= [180, 90, 180, 90]).all():
        raise InputError(f"{where} has coordinates that its CRS cannot hold. Check the CRS.")
    return shapely.make_valid(polygon, method="structure", keep_collapsed=False)


def buffered(lonlat_shape: Any, metres: float, tolerance: float) -> Any:
    plane = Area(lonlat_shape).plane
    grown = project_shapes(lonlat_shape, LONLAT, plane).simplify(tolerance).buffer(metres + 2 * tolerance, quad_segs=32)
    return polygon_on_earth(grown.simplify(tolerance), plane)


def polygon_on_earth(polygon: Any, crs: Any) -> Any:
    """In longitude and latitude, and in two parts if it crosses the 180th meridian."""
    lonlat = project_shapes(polygon, crs, LONLAT)
    if crs.is_geographic or (whole := in_one_piece(lonlat)) is lonlat:
        return lonlat
    return cut_at_meridian(shapely.make_valid(whole, method="structure", keep_collapsed=False))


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
