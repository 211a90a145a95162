"""Colours shared by the map and the GeoPackage's styles."""

import geopandas as gpd
import numpy as np
import shapely

from geopmed.base.kernels import Array
from geopmed.problem.trips import Trips

# Okabe and Ito's colour-blind-safe set, with two of Paul Tol's in place of its yellow and black.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#999933")
# Viridis, from near to far, without its palest end.
RAMP = ("#b5de2b", "#5ec962", "#1f9e89", "#2c728e", "#404688", "#440154")
NO_SITE, UNSERVED, INK = "#b8bcc2", "#c1121f", "#1d2733"


def site_colours(trips: Trips, catchments: gpd.GeoDataFrame) -> list[str]:
    """A colour for each site. Sites whose streets meet, or whose catchments touch, differ."""
    shapes, pieces, site = catchments.geometry.to_numpy(), trips.pieces, trips.nearest.site
    touching = shapely.STRtree(shapes).query(shapes, predicate="intersects")
    pairs = np.concatenate([touching, [site[pieces.tail], site[pieces.head]]], axis=1)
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


def round_step(least: float) -> float:
    """The first round number that is at least this large."""
    power = 10.0 ** np.floor(np.log10(least)) if least > 0 else 1.0
    return float(next(power * factor for factor in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if power * factor >= least))


def cost_breaks(cost: Array) -> list[float]:
    """The upper ends of all but the last class of the ramp."""
    known = cost[~np.isnan(cost)]
    step = round_step(float(np.percentile(known, 95)) / len(RAMP) if len(known) else 1)
    return [step * index for index in range(1, len(RAMP))]
