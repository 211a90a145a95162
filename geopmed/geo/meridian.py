"""Keeping what spans the 180th meridian in one piece, by letting its longitudes run on past 180."""

from typing import Any

import numpy as np
import shapely
import shapely.affinity

from geopmed.base.arrays import Floats, Objects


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
