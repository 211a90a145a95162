"""A study whose costs are minutes over a friction surface."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra

from geopmed.base.arrays import Floats, Indices
from geopmed.geo.projection import LONLAT, project
from geopmed.solver.costs import MatrixCosts
from geopmed.travel.interface.formulation import Form
from geopmed.travel.route_trees import SiteRoutes
from geopmed.travel.study import PlacedStudy
from geopmed.travel.terrain.formulation import TerrainFormulation
from geopmed.travel.terrain.routing import SurfaceRouter
from geopmed.travel.terrain.surface import Surface
from geopmed.travel.terrain.trips import TerrainTrips

MOST_PAIRS_HELD = 250_000_000  # for `matrix`: 1 GB


@dataclass(frozen=True)
class TerrainStudy(PlacedStudy):
    """The locations of its demand and its sites are `InCells`. A trip takes the same time either way."""

    surface: Surface

    @property
    def plane(self) -> Any:
        return self.surface.plane

    @cached_property
    def column_nodes(self) -> Indices:
        return np.concatenate([sites.locations.node for sites in self.all_sites])

    def trips(self, columns: Indices, assigned: Indices | None = None) -> TerrainTrips:
        return TerrainTrips(self, self.surface, self.column_nodes[columns], columns, assigned)

    def costs_from(self, columns: Indices, limit: float = np.inf) -> Iterator[Floats]:
        cells, are_new = self.demand.locations, np.ones(len(columns), bool)
        routes = SiteRoutes(self.surface.graph, self.column_nodes[columns], self.start_cost[columns], are_new)
        return (np.where(cells.is_placed, cost[cells.node], np.inf) for cost, _ in routes.from_each(limit))

    def costs_between(self, columns: Indices) -> Floats:
        nodes = self.column_nodes[columns]
        return np.array([dijkstra(self.surface.graph, indices=node)[nodes] for node in nodes])

    def formulation(self, form: Form) -> TerrainFormulation:
        return TerrainFormulation(self, self.surface, self.column_nodes, form)

    def with_costs_disturbed(self, factors: Callable[[Floats], Floats]) -> "TerrainStudy":
        surface, friction = self.surface, self.surface.friction.copy()
        friction.flat[surface.cells] *= factors(project(surface.lonlat, LONLAT, self.plane))
        return replace(self, surface=replace(surface, friction=friction))

    def pair_costs(self) -> Callable[[Indices, Indices], Floats]:
        """Searched from whichever are fewer, unless the table must come a few of the demand's rows at a time."""
        router, homes, sites = SurfaceRouter(self.surface), self.demand.locations.node, self.column_nodes
        ends, home_leg = np.maximum(homes, 0), np.where(homes < 0, np.inf, 0)
        if is_held := len(sites) < len(homes) <= MOST_PAIRS_HELD / len(sites):
            costs = router.costs(ends, sites, np.zeros(len(sites)))
            costs = MatrixCosts(costs.table(np.arange(len(homes)), np.arange(len(sites))))
        else:
            costs = router.costs(sites, ends, np.zeros(len(ends)))

        def between(points: Indices, columns: Indices) -> Floats:
            table = costs.table(points, columns) if is_held else costs.table(columns, points).T
            return np.ascontiguousarray(table + home_leg[points, None] + self.start_cost[columns], np.float32)

        return between
