"""Keeping what spans the 180th meridian in one piece, by letting its longitudes run on past 180."""

import numpy as np
import shapely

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
