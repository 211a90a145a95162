"""Walking and cycling times that follow the slope."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from geopmed.base.arrays import Floats, runs
from geopmed.base.progress import warn
from geopmed.errors import InputError
from geopmed.geo.projection import LONLAT, project
from geopmed.readers.raster_files import metres_in
from geopmed.readers.rasters import Window, apply, boxes_around, read_windows
from geopmed.travel.streets.network.network import Network, Relief

STRETCH = 30  # metres between heights: closer ones would read a raster's steps as hills
STEEPEST = 0.35  # few streets in the world are steeper; more is a cliff or a building in the raster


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


RULES = {"walk": _walking, "bike": _cycling}


def slope_factors(network: Network, source: Any, mode: str, crs: Any) -> tuple[Floats, Relief]:
    """[edge, forward or backward]: the time against that on the flat; and where along each edge it is spent."""
    windows = read_windows(source, "elevation", None, boxes_around(network.lonlat, 0.005), crs)
    count = np.maximum(np.rint(network.length / STRETCH), 1).astype(np.int64)
    edge, place = np.repeat(np.arange(len(count)), count + 1), runs(np.zeros_like(count), count + 1)
    step = (network.length / count)[edge]
    height, name = _heights(windows, network.point_at(edge, place * step, lonlat=True)), Path(source).name
    begins = np.flatnonzero(place < count[edge])
    slope, edge = (height[begins + 1] - height[begins]) / np.maximum(step[begins], 1e-9), edge[begins]
    if np.isnan(slope).all():
        raise InputError(f"{name} has no heights where the streets are.")
    if (unknown := step[begins][np.isnan(slope)].sum() / network.length.sum()) > 0:
        warn(f"{name} has no heights for {unknown:.1%} of the streets, which count as flat.", unknown)
    slope = np.where(network.passage.is_level[edge], 0, np.clip(np.nan_to_num(slope), -STEEPEST, STEEPEST))
    solving = np.zeros((len(place), 2))
    solving[begins + 1] = np.column_stack([RULES[mode](sign * slope) for sign in (1, -1)])
    first, so_far = np.append(0, np.cumsum(count + 1)), np.cumsum(solving, axis=0)
    so_far -= np.repeat(so_far[first[:-1]], count + 1, axis=0)
    whole = so_far[first[1:] - 1]
    return whole / count[:, None], Relief(first, so_far / np.repeat(whole, count + 1, axis=0))


def _heights(windows: list[Window], lonlat: Floats) -> Floats:
    """Metres, or NaN."""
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
