"""Walking and cycling times that follow the slope."""

from pathlib import Path
from typing import Any

import numpy as np

from geopmed.base.arrays import Floats, runs
from geopmed.base.progress import warn
from geopmed.errors import InputError
from geopmed.travel.slopes import SLOPE_RULES, heights_at
from geopmed.travel.streets.network.network import Network, Relief

STRETCH = 30  # metres between heights: closer ones would read a raster's steps as hills
STEEPEST = 0.35  # few streets in the world are steeper; more is a cliff or a building in the raster


def slope_factors(network: Network, source: Any, mode: str, crs: Any) -> tuple[Floats, Relief]:
    """[edge, forward or backward]: the time against that on the flat; and where along each edge it is spent."""
    count = np.maximum(np.rint(network.length / STRETCH), 1).astype(np.int64)
    edge, place = np.repeat(np.arange(len(count)), count + 1), runs(np.zeros_like(count), count + 1)
    step = (network.length / count)[edge]
    height, name = heights_at(source, network.point_at(edge, place * step, lonlat=True), crs), Path(source).name
    begins = np.flatnonzero(place < count[edge])
    slope, edge = (height[begins + 1] - height[begins]) / np.maximum(step[begins], 1e-9), edge[begins]
    if np.isnan(slope).all():
        raise InputError(f"{name} has no heights where the streets are.")
    if (unknown := step[begins][np.isnan(slope)].sum() / network.length.sum()) > 0:
        warn(f"{name} has no heights for {unknown:.1%} of the streets, which count as flat.", unknown)
    slope = np.where(network.passage.is_level[edge], 0, np.clip(np.nan_to_num(slope), -STEEPEST, STEEPEST))
    solving = np.zeros((len(place), 2))
    solving[begins + 1] = np.column_stack([SLOPE_RULES[mode](sign * slope) for sign in (1, -1)])
    first, so_far = np.append(0, np.cumsum(count + 1)), np.cumsum(solving, axis=0)
    so_far -= np.repeat(so_far[first[:-1]], count + 1, axis=0)
    whole = so_far[first[1:] - 1]
    return whole / count[:, None], Relief(first, so_far / np.repeat(whole, count + 1, axis=0))
