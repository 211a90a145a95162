"""Every demand point's trip to its site, from cell to cell."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.routing.graph import gather_along_tree
from geopmed.travel.interface.study import NEAREST, NOWHERE, Trips
from geopmed.travel.route_trees import RouteTree, SiteRoutes
from geopmed.travel.study import PlacedStudy
from geopmed.travel.terrain.surface import Surface

MOST_STEPS = 20_000  # on a country every cell has one, and all of them would hide the few that are roads


class BusySteps(NamedTuple):
    """The busiest steps toward the sites, and the weight that takes each."""

    tail: Indices
    head: Indices
    site: Indices
    weight: Floats
    n_steps: int  # with the others
    past_corners: float  # the weight whose trips pass between two barriers


class TerrainTrips(Trips[Any]):
    def __init__(
        self, study: PlacedStudy, surface: Surface, nodes: Indices, columns: Indices, assigned: Indices | None
    ) -> None:
        """`nodes` are those of the columns. The `SiteRoutes` are not kept: each holds a copy of the graph."""
        super().__init__(study, columns)
        self._surface, self._homes = surface, study.demand.locations.node
        self._routes = partial(
            SiteRoutes, surface.graph, nodes, study.start_cost[columns], columns < study.n_candidates
        )
        self._goal = np.where(study.demand.locations.is_placed, NEAREST if assigned is None else assigned, NOWHERE)
        routes = self._routes()
        self.nearest, self._handicap = routes.tree(np.arange(len(columns))), routes.handicap
        for tree, points in self._trees():
            self.cost[points], self.site[points] = self.at(self._homes[points], tree)

    def at(self, nodes: Indices, tree: RouteTree | None = None) -> tuple[Floats, Indices]:
        """The cost, or NaN, and the site of any nodes. It is the nearest, unless a tree is given."""
        cost, _, site = tree or self.nearest
        return np.where(site[nodes] < 0, np.nan, cost[nodes] - self._handicap[site[nodes]]), site[nodes]

    def _trees(self) -> Iterator[tuple[RouteTree, Indices]]:
        """Each tree of routes, with the points that travel on it."""
        yield self.nearest, np.flatnonzero(self._goal == NEAREST)
        if len(sites := np.unique(self._goal[self._goal >= 0])):
            routes = self._routes()
            for site in sites:
                points = np.flatnonzero(self._goal == site)
                yield routes.tree_reaching(site, self.nearest, partial(self._costs_on, points)), points

    def _costs_on(self, points: Indices, tree: RouteTree) -> Floats:
        return tree.cost[self._homes[points]]

    @cached_property
    def traffic(self) -> BusySteps:
        found, n, past_corners = [], len(self._surface.cells), 0.0
        for tree, points in self._trees():
            parent = np.where(tree.parent[:n] < n, tree.parent[:n], -1)
            own = totals(self._homes[points], self.study.weight[points], n)
            tail = np.flatnonzero(((load := _gathered(parent, own)) > 0) & (parent >= 0))
            found.append((tail, parent[tail], tree.site[tail], load[tail]))
            if len(corners := tail[self._surface.passes_corner(tail, parent[tail])]):
                parent[corners] = -1  # so that a trip past two counts once
                past_corners += _gathered(parent, own)[corners].sum()
        tail, head, site, weight = map(np.concatenate, zip(*found, strict=True))
        kept = np.sort(np.argsort(-weight, kind="stable")[:MOST_STEPS])
        return BusySteps(tail[kept], head[kept], site[kept], weight[kept], len(weight), float(past_corners))


def _gathered(parent: Indices, own: Floats) -> Floats:
    gather_along_tree(parent, load := own.copy(), np.bincount(parent[parent >= 0], minlength=len(parent)))
    return load
