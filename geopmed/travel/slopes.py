"""Heights from a raster, and what a slope does to walking and cycling."""

import re
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from geopmed.base.arrays import Floats
from geopmed.base.progress import warn
from geopmed.geo.projection import LONLAT, project
from geopmed.readers.raster_files import metres_in
from geopmed.readers.rasters import apply, boxes_around, read_windows

MARGIN = 0.005  # degrees around the places


def _walking(slope: Floats) -> Floats:
    """The hiking function, as the time against that on the flat.

    Tobler (1993), "Three presentations on geographical analysis and modeling".
    """
    return np.exp(3.5 * (np.abs(slope + 0.05) - 0.05))


def _cycling(slope: Floats) -> Floats:
    """From 21.6 km/h, each 1% takes 1.44 km/h uphill and adds 0.86 km/h downhill.

    Beyond their data, a rider is no slower than one who pushes, and brakes on a descent of over 10%.

    Parkin and Rotheram (2010), "Design speeds and acceleration characteristics of bicycle traffic for use in planning,
    design and appraisal".
    """
    speed = 21.6 - 100 * slope * np.where(slope > 0, 1.44, 0.86)
    return 21.6 / np.clip(speed, 21.6 / 4, 21.6 + 8.6)


SLOPE_RULES = {"walk": _walking, "bike": _cycling}


def heights_at(source: Any, lonlat: Floats, crs: Any) -> Floats:
    """Metres, or NaN. `crs` is for a raster that has none."""
    windows = read_windows(source, "elevation", None, boxes_around(lonlat, MARGIN), crs)
    height = np.full(len(lonlat), np.nan)
    if not windows:
        return height
    first = windows[0]
    xy = project(lonlat, LONLAT, first.crs)
    for window in windows:
        column, row = (apply(~window.transform, *xy.T) - [window.left, window.top]).T
        inside = (row >= 0) & (column >= 0) & (row <= window.values.shape[0]) & (column <= window.values.shape[1])
        height[inside] = map_coordinates(window.values, [row[inside] - 0.5, column[inside] - 0.5], float, 1, "nearest")
    if not first.unit and re.search("foot|feet", first.crs.axis_info[0].unit_name):
        warn(f"{first.name} is laid out in feet, but states no unit for its heights. They were taken as metres.")
    return height * (metres_in(first.unit, first.name) if first.unit else 1)
