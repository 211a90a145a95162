"""The area of a study: a place's boundary, a circle around it, or the user's polygon."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape

from geopmed.base.arrays import Floats, Mask, Objects
from geopmed.base.progress import GRAVE, log, status, warn
from geopmed.errors import InputError
from geopmed.geo.options import AreaOptions
from geopmed.geo.projection import ELLIPSOID, LONLAT, plane_at, project_shapes
from geopmed.reading.layers import read_layer
from geopmed.reading.options import Reading

SMALLEST_TOWN_KM2 = 0.5


@dataclass(frozen=True)
class Area:
    polygon: Any  # in longitude and latitude
    place: dict[str, Any] | None = None  # what Nominatim matched
    from_wkt_column: bool = False

    @property
    def km2(self) -> float:
        return abs(ELLIPSOID.geometry_area_perimeter(shapely.orient_polygons(self.polygon))[0]) / 1e6

    def holds(self, lonlat: Floats) -> Mask:
        """Whether each point is inside or on the boundary."""
        shapely.prepare(self.polygon)
        return shapely.intersects_xy(self.polygon, *lonlat.T)

    def widened(self, metres: float) -> Any:
        """The polygon grown by at least so many metres, in degrees."""
        return _buffer(self.polygon, metres, tolerance=metres / 20)


def find_area(options: AreaOptions, reading: Reading) -> Area | None:
    """The area that the options name, or None where the study takes a whole network."""
    if isinstance(options.boundary, Area):
        return options.boundary
    if options.boundary is not None:
        layer = read_layer(options.boundary, "boundary", options.boundary_layer, reading)
        return Area(
            polygon_of(layer.frame.geometry.to_numpy(), layer.frame.crs, layer.where),
            None,
            "wkt_column" not in layer.unused,
        )
    return None if options.place is None else _look_up(options.place.strip(), options.radius)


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


def _look_up(name: str, radius: float | None) -> Area:
    from geopmed.downloading.nominatim import search_place

    status(f"Looking up {name}")
    results = sorted(search_place(name), key=lambda result: -(result.get("importance") or 0))
    match = results[0]
    centre = shapely.Point(float(match["lon"]), float(match["lat"]))
    if radius is not None:
        polygon = _buffer(centre, min(radius, 2e6), tolerance=0)
    else:
        # A town mapped as a point may have its boundary further down; a building of that name is not it.
        outlines = ((result, _outline(result)) for result in results)
        for match, polygon in outlines:  # noqa: B007
            is_town = polygon is not None and polygon.covers(centre) and Area(polygon).km2 >= SMALLEST_TOWN_KM2
            if is_town or (match is results[0] and polygon is not None):
                break
        else:
            raise InputError(
                f"{name!r} matched {results[0].get('display_name', name)}, which has no boundary in "
                "OpenStreetMap. "
                "Add --radius METRES for a circle around it, or use --boundary."
            )
    km2 = Area(polygon).km2
    known = {key: match.get(key) for key in ("display_name", "osm_type", "osm_id")}
    log.info("Matched %s (%s km²)", match.get("display_name", name), f"{km2:,.1f}" if km2 >= 1 else f"{km2:.2g}")
    if radius is None and km2 < SMALLEST_TOWN_KM2:
        warn(f"The matched place covers only {km2:.2g} km². If you meant more, add --radius or use --boundary.", GRAVE)
    return Area(polygon, {"query": name, **known, "area_km2": round(km2, 3)})


def _outline(result: dict[str, Any]) -> Any:
    drawn = result.get("geojson") or {}
    if drawn.get("type") not in ("Polygon", "MultiPolygon"):
        return None
    return polygon_of(np.array([shape(drawn)]), LONLAT, "The matched place")


def _buffer(lonlat_shape: Any, metres: float, tolerance: float) -> Any:
    plane = plane_at(*lonlat_shape.centroid.coords[0])
    grown = project_shapes(lonlat_shape, LONLAT, plane).simplify(tolerance).buffer(metres + 2 * tolerance, quad_segs=32)
    return project_shapes(grown.simplify(tolerance), plane, LONLAT)
