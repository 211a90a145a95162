"""Every demand point's trip to its site, along the streets."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.travel.interface.study import NEAREST, NOWHERE, Trips
from geopmed.travel.route_trees import RouteTree, SiteRoutes
from geopmed.travel.streets.joined_streets import JoinedStreets
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.network.positions import Positions

MOST_POINTS_TO_CUT_AT = 50_000  # cutting the streets at more makes flows too fine to draw


class StreetTrips(Trips[Any]):
    study: JoinedStreets

    def __init__(self, study: JoinedStreets, columns: Indices, assigned: Indices | None = None) -> None:
        super().__init__(study, columns)
        self.joined = np.flatnonzero(study.demand.locations.is_placed)
        self.points = study.demand.locations.take(self.joined)
        sites = study.columns.take(columns)
        cuts = Positions.joined(sites, self.points) if len(self.joined) <= MOST_POINTS_TO_CUT_AT else sites
        self.pieces = pieces = Pieces(study.directed, cuts)
        is_new = columns < len(study.candidates)
        self._routes = SiteRoutes(pieces.graph, pieces.departures(sites), study.column_leg[columns], is_new)
        self.piece, node = pieces.locate(self.points)
        self.origin, self.leg = pieces.legs(self.points, self.piece, node)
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
