"""A colour for each site, such that neighbours differ."""

import geopandas as gpd
import numpy as np
import shapely

from geopmed.base.arrays import Indices
from geopmed.results.result import PALETTE


def site_colours(catchments: gpd.GeoDataFrame, adjacent: Indices) -> list[str]:
    """A colour for each site. Sites whose catchments touch differ, and so do the pairs of `adjacent`."""
    shapes = catchments.geometry.to_numpy()
    touching = shapely.STRtree(shapes).query(shapes, predicate="intersects")
    pairs = np.concatenate([touching, adjacent], axis=1)
    neighbours: list[set[int]] = [set() for _ in shapes]
    for one, other in pairs[:, (pairs[0] != pairs[1]) & (pairs >= 0).all(axis=0)].T.tolist():
        neighbours[one].add(other)
        neighbours[other].add(one)

    # Set aside sites with fewer neighbours than colours; coloured in reverse, each finds one free.
    order: list[int] = []
    left = {each: len(near) for each, near in enumerate(neighbours)}
    while left:
        for each in [s for s in left if left[s] < len(PALETTE)] or [min(left, key=left.__getitem__)]:
            order.append(each)
            del left[each]
            for other in neighbours[each] & left.keys():
                left[other] -= 1
    colour, uses = [-1] * len(shapes), [0] * len(PALETTE)
    for each in reversed(order):
        taken = [colour[other] for other in neighbours[each]]
        colour[each] = min((taken.count(index), uses[index], index) for index in range(len(PALETTE)))[2]
        uses[colour[each]] += 1
    return [PALETTE[index] for index in colour]
