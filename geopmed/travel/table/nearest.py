"""The nearest of a table's places, for points that have no id in it."""

import numpy as np
from scipy.spatial import KDTree

from geopmed.base.arrays import Floats, Indices
from geopmed.geo.projection import LONLAT, metres_between, plane_for, project


def nearest(lonlat: Floats, places: Floats) -> tuple[Indices, Floats]:
    """Each point's nearest place in a straight line and its metres, or -1 and NaN. Either may hold rows of NaN."""
    which, metres = np.full(len(lonlat), -1), np.full(len(lonlat), np.nan)
    if len(known := np.flatnonzero(np.isfinite(places).all(axis=1))):
        plane = plane_for(places[known], LONLAT)
        xy, place_xy = project(lonlat, LONLAT, plane), project(places[known], LONLAT, plane)
        on_plane, is_placed = np.isfinite(place_xy).all(axis=1), np.isfinite(xy).all(axis=1)
        which[is_placed] = known[on_plane][KDTree(place_xy[on_plane]).query(xy[is_placed])[1]]
        metres[is_placed] = metres_between(lonlat[is_placed], places[which[is_placed]])
    return which, metres
