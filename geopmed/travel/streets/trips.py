"""Every demand point's trip to its site, along the streets."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.problem.study import NEAREST, Trips
from geopmed.travel.route_trees import RouteTree, SiteRoutes
from geopmed.travel.streets.joined import JoinedStreets
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.network.snapping import Positions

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
        for to_nodes, handicap in self._routes.from_each(limit):
            cost = np.full(len(self.cost), np.inf)
            cost[self.joined] = (to_nodes[self.origin] + self.leg).min(axis=0)
            yield cost - handicap + self.study.demand_leg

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
