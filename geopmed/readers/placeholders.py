"""Coordinates that a file cannot mean as written: marks for "not located", and longitudes from 180 to 360."""

import numpy as np
import pandas as pd
import pyproj
import shapely

from geopmed.base.arrays import Mask, Objects
from geopmed.base.progress import warn
from geopmed.errors import some

_MARKS = (0, 1, *(10**digits - 1 for digits in range(1, 10)))
FAR_DEGREES, FAR_METRES = 3, 100_000  # a town on the equator or at Greenwich has true zeros, among its other rows


def without_placeholders(geometry: Objects, crs: pyproj.CRS, rows: pd.Index, where: str) -> Objects:
    """The shapes, with None in place of a point such as 0, 0 or -999, -999 that is far from every other row."""
    x, y = shapely.get_x(geometry), shapely.get_y(geometry)
    is_suspect = np.isin(np.abs(x), _MARKS) & (x == y)
    if crs.is_geographic:
        is_suspect |= (x == 0) | (y == 0)
    elif np.ptp(x[np.isfinite(x)] if np.isfinite(x).any() else [0]) > FAR_METRES:  # 0, 0 may have been projected since
        null_x, null_y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(0, 0)
        is_suspect |= (np.abs(x - null_x) < 1) & (np.abs(y - null_y) < 1)
    if not is_suspect.any() or not len(others := geometry[~is_suspect & ~shapely.is_missing(geometry)]):
        return geometry
    if crs.is_geographic and not (shapely.bounds(others[:1000]) % 1).any():
        return geometry  # whole degrees are a made-up plane
    limit = FAR_DEGREES if crs.is_geographic else FAR_METRES
    is_mark: Mask = is_suspect.copy()
    near = shapely.STRtree(others).query_nearest(geometry[is_suspect], limit, all_matches=False)[0]
    is_mark[np.flatnonzero(is_suspect)[near]] = False
    if is_mark.any():
        first = int(np.argmax(is_mark))
        warn(
            f"{where}: row(s) {some(rows[is_mark])} have coordinates such as {x[first]:.9g}, {y[first]:.9g}, far from "
            "all others. They were read as blank."
        )
    return np.where(is_mark, np.array(None), geometry)


def within_180(geometry: Objects, crs: pyproj.CRS) -> Objects:
    """Climate and ocean data count longitudes eastwards to 360."""
    if not crs.is_geographic:
        return geometry
    west, _, east, _ = shapely.bounds(geometry).T
    # What crosses the date line stays in one piece.
    if not (is_beyond := (west > 180) & (east <= 360)).any() or west[is_beyond].min() < 181 and np.nanmin(west) > 170:
        return geometry
    geometry = geometry.copy()
    geometry[is_beyond] = shapely.transform(
        geometry[is_beyond], lambda xy: xy - [360, 0, 0][: xy.shape[1]], include_z=None
    )
    return geometry
