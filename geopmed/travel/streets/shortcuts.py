"""Straight walks between a demand point and a site that are nearer to each other than their two walks to the street."""

from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geopmed.base.arrays import Floats, Indices, Mask, runs
from geopmed.base.progress import warn
from geopmed.geo.projection import metres_between

MOST_PAIRS = 20_000_000  # about 1 GB while they are found
PLANE_ERROR = 1.05  # the plane of a wide area only finds the pairs


class Ends(NamedTuple):
    """The demand points, or the sites."""

    lonlat: Floats
    xy: Floats
    walk: Floats  # the metres to the street; NaN for a point that joins none


class Shortcuts(NamedTuple):
    """The arrays have an entry for each pair."""

    point: Indices
    column: Indices
    cost: Floats

    @classmethod
    def none(cls) -> "Shortcuts":
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    def only(self, kept: Mask | Indices | slice) -> "Shortcuts":
        return Shortcuts(self.point[kept], self.column[kept], self.cost[kept])

    def among(self, points: Indices | None, columns: Indices | None) -> "Shortcuts":
        """The pairs of these points and columns, numbered by their places there. None stands for all."""
        found = self
        if columns is not None:
            pair, place = _matches(found.column, columns)
            found = found.only(pair)._replace(column=place)
        if points is not None:
            pair, place = _matches(found.point, points)
            found = found.only(pair)._replace(point=place)
        return found

    def shorten(self, table: Floats, points: Indices, columns: Indices) -> Floats:
        """The table of these points and columns, with its straight walks written into it."""
        if len(self.cost):
            own = self.among(points, columns)
            table[own.point, own.column] = np.minimum(table[own.point, own.column], own.cost)
        return table


def _matches(values: Indices, wanted: Indices) -> tuple[Indices, Indices]:
    """Each pair of a place in `values` and a place in `wanted` that hold the same number."""
    order = np.argsort(wanted, kind="stable")
    first, last = (np.searchsorted(wanted[order], values, side) for side in ("left", "right"))
    return np.repeat(np.arange(len(values)), last - first), order[runs(first, last - first)]


def straight_walks(points: Ends, sites: Ends, *, on_plane: bool) -> Shortcuts:
    """Their costs are metres, measured as the streets are: on the plane, or else on the ellipsoid."""
    off_points, off_sites = (np.flatnonzero(ends.walk > 0) for ends in (points, sites))
    if not len(off_points) or not len(off_sites):
        return Shortcuts.none()
    point_xy, site_xy = points.xy[off_points], sites.xy[off_sites]
    # A pair is within twice the longer of its walks, so the end with that walk finds it.
    searches = [
        (KDTree(site_xy), point_xy, 2 * PLANE_ERROR * points.walk[off_points]),
        (KDTree(point_xy, balanced_tree=False), site_xy, 2 * PLANE_ERROR * sites.walk[off_sites]),
    ]
    longest = whole = max(radius.max() for *_, radius in searches)
    while True:
        counts = [
            tree.query_ball_point(xy, np.minimum(radius, longest), return_length=True) for tree, xy, radius in searches
        ]
        if sum(count.sum() for count in counts) <= MOST_PAIRS or longest < 1:
            break
        longest /= 2
    if longest < whole:
        warn(f"Too many points lie far from any street. Only those within {longest:,.0f} m of a site walk straight.")

    pairs = []
    for (tree, xy, radius), count in zip(searches, counts, strict=True):
        own = np.flatnonzero(count)
        near = tree.query_ball_point(xy[own], np.minimum(radius[own], longest)) if len(own) else []
        pairs.append((np.repeat(own, count[own]), np.fromiter(chain.from_iterable(near), np.int64, count.sum())))
    (by_point, its_sites), (by_site, its_points) = pairs
    keys = np.unique(np.append(its_sites, by_site) * len(off_points) + np.append(by_point, its_points))
    point, column = off_points[keys % len(off_points)], off_sites[keys // len(off_points)]
    if on_plane:
        metres = np.hypot(*(points.xy[point] - sites.xy[column]).T)
    else:
        metres = metres_between(points.lonlat[point], sites.lonlat[column])
    return Shortcuts(point, column, metres).only(metres < points.walk[point] + sites.walk[column])
