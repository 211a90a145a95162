"""Every demand point's trip to its site, by SciPy's Dijkstra in float64. All reported figures rest on this."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from geopmed.base.arrays import Floats, Indices
from geopmed.base.progress import Countdown
from geopmed.base.rounding import WITHIN_SLACK
from geopmed.problem.study import NEAREST, Trips
from geopmed.routing.graph import with_spurs
from geopmed.travel.streets.joined import JoinedStreets
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.network.snapping import Positions

MOST_POINTS_TO_CUT_AT = 50_000  # cutting the streets at more makes flows too fine to draw
HANDICAP = 2.0**-30  # on new sites, in the search alone: between equal trips, people stay with the site that they have
DETOURS = 1.5, 4  # how far one site's search goes, in longest trips of its points to their nearest sites


class RouteTree(NamedTuple):
    """Shortest routes from some sites, with an entry for each node."""

    cost: Floats
    parent: Indices
    site: Indices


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
        self._handicap = np.append(HANDICAP * is_new * (not is_new.all()), 0)
        legs = study.column_leg[columns] + self._handicap[:-1]
        self._graph, self._site_nodes = with_spurs(pieces.graph, pieces.departures(sites), legs, leaving=False)
        self.piece, node = pieces.locate(self.points)
        self.origin, self.leg = pieces.legs(self.points, self.piece, node)
        self._assigned = np.full(len(self.joined), NEAREST) if assigned is None else assigned[self.joined]
        for tree, which in self.trees():
            self.cost[self.joined[which]], self.site[self.joined[which]], _ = _arrive(
                tree, self.origin[:, which], self.leg[:, which]
            )
        self.cost = self.cost - self._handicap[self.site] + study.demand_leg

    @cached_property
    def nearest(self) -> RouteTree:
        return self._tree(np.arange(len(self.columns)))

    def trees(self) -> Iterator[tuple[RouteTree, Indices]]:
        """Each tree of routes, with the joined points that travel on it."""
        yield self.nearest, np.flatnonzero(self._assigned == NEAREST)
        for site in np.unique(self._assigned[self._assigned >= 0]):
            which = np.flatnonzero(self._assigned == site)
            yield self._tree_reaching(site, which), which

    def costs_from_each(self, limit: float) -> Iterator[Floats]:
        countdown, reach = Countdown("Tracing trips", len(self.columns)), limit * (1 + 2 * WITHIN_SLACK) + 2 * HANDICAP
        for node, handicap in zip(self._site_nodes, self._handicap, strict=False):
            cost = np.full(len(self.cost), np.inf)
            cost[self.joined] = (dijkstra(self._graph, indices=node, limit=reach)[self.origin] + self.leg).min(axis=0)
            countdown.advance()
            yield cost - handicap + self.study.demand_leg

    def entry_side(self, tree: RouteTree, which: Indices) -> Indices:
        """0 where a point is reached from its piece's tail, 1 from its head."""
        return _arrive(tree, self.origin[:, which], self.leg[:, which])[2]

    def at(self, positions: Positions) -> tuple[Floats, Indices]:
        """The cost (NaN for none) and the nearest site of any positions."""
        cost, site, _ = _arrive(self.nearest, *self.pieces.legs(positions, *self.pieces.locate(positions)))
        return cost - self._handicap[site], site

    def _tree_reaching(self, site: int, which: Indices) -> RouteTree:
        """One site's routes, at least as far as these points. Whole searches take minutes on a country."""
        origin, leg = self.origin[:, which], self.leg[:, which]
        for limit in np.multiply(DETOURS, _arrive(self.nearest, origin, leg)[0].max()):
            if limit >= 0 and (_arrive(tree := self._tree(np.array([site]), limit), origin, leg)[0] <= limit).all():
                return tree
        return self._tree(np.array([site]))

    def _tree(self, sites: Indices, limit: float = np.inf) -> RouteTree:
        nodes, n = self._site_nodes[sites], self._graph.shape[0]
        if not len(nodes):
            return RouteTree(np.full(n, np.inf), np.full(n, -1), np.full(n, -1))
        cost, parent, source = dijkstra(
            self._graph, indices=nodes, min_only=True, return_predecessors=True, limit=limit
        )
        site_at = np.full(n + 1, -1)
        site_at[nodes[::-1]] = sites[::-1]  # of several sites at one place, the first takes the demand
        return RouteTree(cost, np.maximum(parent, -1).astype(np.int64), site_at[np.maximum(source, -1)])


def _arrive(tree: RouteTree, origin: Indices, leg: Floats) -> tuple[Floats, Indices, Indices]:
    first, second = tree.cost[origin] + leg
    side, cost = second < first, np.minimum(first, second)
    reached = np.isfinite(cost)
    site = np.where(reached, tree.site[np.where(side, origin[1], origin[0])], -1)
    return np.where(reached, cost, np.nan), site, side.astype(np.int64)
