"""The streets with the points that are joined to them, and each point's trip to its site."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geopmed.base.arrays import Floats, Indices, Mask, runs
from geopmed.base.progress import warn
from geopmed.base.threads import Memo
from geopmed.geo.projection import metres_between
from geopmed.travel.interface.study import NEAREST, NOWHERE, Trips
from geopmed.travel.route_trees import RouteTree, SiteRoutes
from geopmed.travel.streets.network.network import Network, Positions
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.network.turns import DirectedStreets
from geopmed.travel.streets.placement.context import SnappingContext
from geopmed.travel.study import PlacedStudy

MOST_PAIRS = 20_000_000  # about 1 GB while they are found
PLANE_ERROR = 1.05  # the plane of a wide area only finds the pairs
MOST_POINTS_TO_CUT_AT = 50_000  # cutting the streets at more makes flows too fine to draw


# --- Straight walks between a demand point and a site that are nearer to each other than their two walks to the street.
class Ends(NamedTuple):
    """The demand points, or the sites."""

    lonlat: Floats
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


def straight_walks(points: Ends, sites: Ends, context: SnappingContext) -> Shortcuts:
    """Their costs are metres, measured as the streets are: on the plane, or else on the ellipsoid."""
    off_points, off_sites = (np.flatnonzero(ends.walk > 0) for ends in (points, sites))
    if not len(off_points) or not len(off_sites):
        return Shortcuts.none()
    point_xy, site_xy = context.on_plane(points.lonlat[off_points]), context.on_plane(sites.lonlat[off_sites])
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
    its_site, its_point = np.divmod(keys, len(off_points))
    point, column = off_points[its_point], off_sites[its_site]
    if context.network.has_true_plane:
        metres = np.hypot(*(point_xy[its_point] - site_xy[its_site]).T)
    else:
        metres = metres_between(points.lonlat[point], sites.lonlat[column])
    return Shortcuts(point, column, metres).only(metres < points.walk[point] + sites.walk[column])


class CutStreets(NamedTuple):
    """The streets, cut at some sites. The arrays have an entry for each demand point that is joined to them."""

    pieces: Pieces
    joined: Indices
    points: Positions
    piece: Indices
    origin: Indices  # these two are as `Pieces.legs` gives them
    leg: Floats


@dataclass(frozen=True)
class JoinedStreets(PlacedStudy):
    """The locations of its demand and its sites are `Positions`."""

    context: SnappingContext
    directed: DirectedStreets
    usable: Mask  # the edges that points may join
    part: Indices  # for each edge, the streets that it can reach and be reached from
    off_street: bool
    is_disturbed: bool = False

    @property
    def network(self) -> Network:
        return self.directed.network

    @property
    def plane(self) -> Any:
        return self.network.crs

    @cached_property
    def columns(self) -> Positions:
        """Where each of the solver's columns joins the streets."""
        return Positions.joined(Positions.nowhere(0), *(sites.locations for sites in self.all_sites if len(sites)))

    @cached_property
    def column_leg(self) -> Floats:
        """What each trip of a column costs beside its route."""
        return self.start_cost + self.network.start_up_at(self.columns) + self._walk(self.columns)

    @cached_property
    def demand_leg(self) -> Floats:
        return self._walk(self.demand.locations)

    @cached_property
    def shortcuts(self) -> Shortcuts:
        """Their costs are those of whole trips, with each column's start cost."""
        if not self.off_street or not self.columns.snap.any():
            return Shortcuts.none()
        points, sites = (
            Ends(lonlat, self.context.off_any_street(self.usable, lonlat, positions))
            for lonlat, positions in ((self.demand.lonlat, self.demand.locations), (self.column_lonlat, self.columns))
        )
        walks = straight_walks(points, sites, self.context)
        cost = walks.cost * self.network.facts.walking_rate + self.start_cost[walks.column]
        return walks._replace(cost=cost).only(np.isfinite(cost))

    def cut_at(self, columns: Indices) -> CutStreets:
        """The last is kept, since the trips to some sites and the reach of each both need it."""
        return self._cuts.get(columns.astype(np.int64).tobytes(), lambda: self._cut_at(columns))

    @cached_property
    def _cuts(self) -> Memo:
        return Memo(1)

    def _cut_at(self, columns: Indices) -> CutStreets:
        joined, sites = np.flatnonzero(self.demand.locations.is_placed), self.columns.take(columns)
        points = self.demand.locations.take(joined)
        cuts = Positions.joined(sites, points) if len(joined) <= MOST_POINTS_TO_CUT_AT else sites
        piece, node = (pieces := Pieces(self.directed, cuts)).locate(points)
        return CutStreets(pieces, joined, points, piece, *pieces.legs(points, piece, node))

    def _walk(self, positions: Positions) -> Floats:
        return np.nan_to_num(positions.snap) * self.network.facts.walking_rate * self.off_street

    @cached_property
    def edges_in_area(self) -> Indices:
        """The edges with a vertex inside the area, or with a point joined to them."""
        network = self.network
        if self.area is None:
            return np.arange(len(network.tail))
        used = np.append(self.columns.edge, self.demand.locations.edge)
        return np.union1d(network.edge_of_vertex[self.area.holds(network.lonlat)], used[used >= 0])


def connected_share(network: Network, usable: Mask) -> float:
    """The part of the open streets' length, where one can stop, that points may join."""
    length, passage = network.length, network.passage
    return float(length[usable].sum() / (length[passage.can_stop & passage.is_open].sum() or 1))


class StreetTrips(Trips[Any]):
    study: JoinedStreets

    def __init__(self, study: JoinedStreets, columns: Indices, assigned: Indices | None = None) -> None:
        super().__init__(study, columns)
        pieces, self.joined, self.points, self.piece, self.origin, self.leg = study.cut_at(columns)
        self.pieces, sites, is_new = pieces, study.columns.take(columns), columns < len(study.candidates)
        self._routes = SiteRoutes(pieces.graph, pieces.departures(sites), study.column_leg[columns], is_new)
        self._assigned = np.full(len(self.joined), NEAREST) if assigned is None else assigned[self.joined]
        for tree, which in self.trees():
            self.cost[self.joined[which]], self.site[self.joined[which]], _ = _arrive(
                tree, self.origin[:, which], self.leg[:, which]
            )
        self.cost = self.cost - self._routes.handicap[self.site] + study.demand_leg
        self._shortcuts = study.shortcuts.among(None, columns)
        self._walk_straight(np.full(len(self.cost), NEAREST) if assigned is None else assigned)

    def _walk_straight(self, assigned: Indices) -> None:
        """Those for whom a straight walk is the shortest trip take it, and so are on no route."""
        walks, handicap = self._shortcuts, self._routes.handicap
        walks = walks.only((assigned[walks.point] == NEAREST) | (assigned[walks.point] == walks.column))
        walks = walks.only(np.lexsort((walks.column, walks.cost + handicap[walks.column])))
        walks = walks.only(np.unique(walks.point, return_index=True)[1])
        by_street = self.cost[walks.point] + handicap[self.site[walks.point]]
        walks = walks.only(~(by_street <= walks.cost + handicap[walks.column]))
        self.cost[walks.point], self.site[walks.point] = walks.cost, walks.column
        self._assigned[np.searchsorted(self.joined, walks.point)] = NOWHERE

    @cached_property
    def nearest(self) -> RouteTree:
        return self._routes.tree(np.arange(len(self.columns)))

    def trees(self) -> Iterator[tuple[RouteTree, Indices]]:
        """Each tree of routes, with the joined points that travel on it."""
        yield self.nearest, np.flatnonzero(self._assigned == NEAREST)
        for site in np.unique(self._assigned[self._assigned >= 0]):
            which = np.flatnonzero(self._assigned == site)
            yield self._routes.tree_reaching(site, self.nearest, partial(self._costs_on, which)), which

    def _costs_on(self, which: Indices, tree: RouteTree) -> Floats:
        return _arrive(tree, self.origin[:, which], self.leg[:, which])[0]

    def costs_from_each(self, limit: float) -> Iterator[Floats]:
        for site, (to_nodes, handicap) in enumerate(self._routes.from_each(limit)):
            cost = np.full(len(self.cost), np.inf)
            cost[self.joined] = (to_nodes[self.origin] + self.leg).min(axis=0)
            cost = cost - handicap + self.study.demand_leg
            walks = self._shortcuts.only(self._shortcuts.column == site)
            cost[walks.point] = np.minimum(cost[walks.point], walks.cost)
            yield cost

    def entry_side(self, tree: RouteTree, which: Indices) -> Indices:
        """0 where a point is reached from its piece's tail, 1 from its head."""
        return _arrive(tree, self.origin[:, which], self.leg[:, which])[2]

    def at(self, positions: Positions) -> tuple[Floats, Indices]:
        """The cost (NaN for none) and the nearest site of any positions."""
        cost, site, _ = _arrive(self.nearest, *self.pieces.legs(positions, *self.pieces.locate(positions)))
        return cost - self._routes.handicap[site], site


def _arrive(tree: RouteTree, origin: Indices, leg: Floats) -> tuple[Floats, Indices, Indices]:
    first, second = tree.cost[origin] + leg
    side, cost = second < first, np.minimum(first, second)
    reached = np.isfinite(cost)
    site = np.where(reached, tree.site[np.where(side, origin[1], origin[0])], -1)
    return np.where(reached, cost, np.nan), site, side.astype(np.int64)
