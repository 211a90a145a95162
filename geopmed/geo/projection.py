"""Planes in metres on which to measure, and longitudes that run on across the 180th meridian."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import shapely
import shapely.affinity

from geopmed.base.arrays import Floats, Objects
from geopmed.base.kernels import in_threads

LONLAT = pyproj.CRS(4326)
ELLIPSOID = pyproj.Geod(ellps="WGS84")
TRUE_WITHIN = 0.002
POINTS_A_PART = 100_000  # fewer are done before another thread has made its own transformer


def spans_meridian(lon: Floats) -> bool:
    """Whether these longitudes run past that meridian, or lie closer together across it than across Greenwich."""
    lon = lon[np.isfinite(lon)]
    return bool(len(lon) and (lon.max() > 180 or np.ptp(lon) > np.maximum(180, np.ptp(lon % 360))))


def past_180(lonlat: Floats) -> Floats:
    return np.column_stack([lonlat[:, 0] % 360, lonlat[:, 1]])


def unbroken(shapes: Objects) -> Objects:
    """A shape that crosses the meridian would otherwise be drawn right round the earth."""
    west, _, east, _ = shapely.bounds(shapes).T
    shapes, crosses = shapes.copy(), east - west > 180
    shapes[crosses] = shapely.transform(shapes[crosses], past_180)
    return shapes


def in_one_piece(shape: Any) -> Any:
    """A shape that has parts on both sides of the meridian, with its longitudes running on past 180."""
    lon = shapely.get_coordinates(shape)[:, 0]
    return shapely.transform(shape, past_180) if spans_meridian(lon) else shape


def cut_at_meridian(shape: Any) -> Any:
    """A polygon whose longitudes may run beyond 180 or -180, as its parts on each side."""
    if max(map(abs, shape.bounds[::2])) <= 180:
        return shape
    turned = [shapely.affinity.translate(shape, turn) for turn in (-360, 0, 360)]
    return shapely.union_all(shapely.intersection(turned, shapely.box(-180, -90, 180, 90)))


def hull_of(shape: Any) -> Any:
    """Its convex hull, taken the short way round the earth."""
    return cut_at_meridian(in_one_piece(shape).convex_hull)


@lru_cache(maxsize=32)
def _transformer(source: pyproj.CRS, target: pyproj.CRS) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def project(xy: Floats, source: pyproj.CRS, target: pyproj.CRS) -> Floats:
    """Rows of x and y, or of longitude and latitude, in another CRS."""
    if source == target or not len(xy):
        return xy
    transform = _transformer(source, target).transform
    if len(xy) == 1:
        return np.column_stack(transform(*xy.T.tolist()))
    return _in_parts(lambda part: np.column_stack(transform(*xy[part].T)), len(xy))


def steps_between(lonlat: Floats) -> Floats:
    """The metres from each point to the next, on the ellipsoid."""
    return metres_between(lonlat[:-1], lonlat[1:])


def metres_between(lonlat: Floats, others: Floats) -> Floats:
    """Row by row, on the ellipsoid."""
    return _in_parts(lambda part: ELLIPSOID.inv(*lonlat[part].T, *others[part].T)[2], len(lonlat))


def _in_parts(work: Callable[[slice], Floats], count: int) -> Floats:
    if count < 2 * POINTS_A_PART:
        return work(slice(count))
    parts = np.linspace(0, count, count // POINTS_A_PART + 1).astype(int)
    return np.concatenate(in_threads(work, map(slice, parts, parts[1:])))


def project_shapes(shapes: Any, source: pyproj.CRS, target: pyproj.CRS) -> Any:
    return shapes if source == target else shapely.transform(shapes, lambda xy: project(xy, source, target))


def plane_at(lon: float, lat: float) -> pyproj.CRS:
    """A transverse Mercator centred near the point. Lengths on it are true to 0.01% for 90 km around."""
    return pyproj.CRS(f"+proj=tmerc +lon_0={lon:.2f} +lat_0={lat:.2f} +datum=WGS84 +units=m")


def plane_for(xy: Floats, crs: pyproj.CRS) -> pyproj.CRS:
    """The data's own CRS if it measures true metres there, as UTM does and Web Mercator does not.

    No plane is true across a large country. Ours keeps angles, and so what is nearest; lengths need the ellipsoid.
    """
    return crs if is_true_plane(xy, crs) else plane_at(*project(_middle(xy)[None], crs, LONLAT)[0])


def is_true_plane(xy: Floats, crs: pyproj.CRS) -> bool:
    """Whether it measures true metres at the points' middle, and at their ends."""
    if not crs.is_projected:
        return False
    spots = np.array([_middle(xy), *(xy[end(axis)] for axis in xy.T for end in (np.argmin, np.argmax))])
    at, east, north = (project(spots + step, crs, LONLAT) for step in ([0, 0], [1, 0], [0, 1]))
    return np.allclose([metres_between(at, east), metres_between(at, north)], 1, atol=TRUE_WITHIN)


def _middle(xy: Floats) -> Floats:
    return np.median(xy[:: len(xy) // 10_000 + 1], axis=0)
