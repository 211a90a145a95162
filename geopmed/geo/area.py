"""The area of a study: a place's boundary, a circle around it, or the user's polygon."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
import shapely.affinity

from geopmed.base.arrays import Floats, Mask, Objects
from geopmed.base.units import METRES_A_DEGREE
from geopmed.errors import InputError
from geopmed.geo.projection import ELLIPSOID, LONLAT, plane_at, project_shapes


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
        turned = [shapely.affinity.translate(grown, turn) for turn in (-360, 0, 360)]
        return shapely.union_all(shapely.intersection(turned, shapely.box(-180, -90, 180, 90)))


def polygon_of(geometry: Objects, crs: Any, where: str) -> Any:
    """The union of the polygons, repaired, in longitude and latitude."""
    parts = shapely.get_parts(shapely.make_valid(geometry, method="structure", keep_collapsed=False))
    parts = shapely.get_parts(parts)
    parts = parts[(shapely.get_type_id(parts) == 3) & ~shapely.is_empty(parts)]
    if not len(parts):
        raise InputError(f"{where} holds no polygon.")
    polygon = project_shapes(shapely.union_all(parts), crs, LONLAT)
    if not (np.abs(polygon.bounds) <= [180, 90, 180, 90]).all():
        raise InputError(f"{where} has coordinates that its CRS cannot hold. Check the CRS.")
    return shapely.make_valid(polygon, method="structure", keep_collapsed=False)


def buffered(lonlat_shape: Any, metres: float, tolerance: float) -> Any:
    plane = plane_at(*lonlat_shape.centroid.coords[0])
    grown = project_shapes(lonlat_shape, LONLAT, plane).simplify(tolerance).buffer(metres + 2 * tolerance, quad_segs=32)
    return project_shapes(grown.simplify(tolerance), plane, LONLAT)
