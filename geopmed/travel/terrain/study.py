"""A study whose costs are minutes over a friction surface."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from geopmed.base.arrays import ROUNDING, Floats, Indices, totals
from geopmed.base.kernels import THREADS
from geopmed.base.progress import status
from geopmed.geo.projection import LONLAT, project
from geopmed.routing.costs import NetworkCosts
from geopmed.routing.dissection import dissect
from geopmed.routing.graph import Vicinity, gather_along_tree, with_spurs
from geopmed.routing.hierarchy import Hierarchy, with_starts
from geopmed.solver.costs import Costs, MatrixCosts
from geopmed.travel.formulation import PlacedFormulation, Reachability, choose_strategy
from geopmed.travel.interface.formulation import Form
from geopmed.travel.interface.study import NEAREST, NOWHERE, Trips
from geopmed.travel.reach import Reach, on_graph
from geopmed.travel.route_trees import RouteTree, SiteRoutes
from geopmed.travel.study import PlacedStudy
from geopmed.travel.terrain.surface import Surface

# So many plain searches take less time than the hierarchy; and so many costs, a fraction of a second.
FEW_SOURCES, FEW_COSTS = 16, 1_000_000
ROADS_FIRST = 5  # importance for each doubling of speed. Routes gather on roads, so a tenth fewer arcs are needed
BYTES_A_CELL, PLAIN_BYTES_A_CELL = 1_500, 300  # while the hierarchy is built; and with Dijkstra alone
MOST_STEPS = 20_000  # steps in the flows layer: drawing every cell's would hide the roads
MOST_PAIRS_HELD = 250_000_000  # for `matrix`: 1 GB


class SurfaceRouter:
    def __init__(self, surface: Surface) -> None:
        self._surface = surface

    @cached_property
    def hierarchy(self) -> Hierarchy:
        status("Preparing the surface for routing")
        surface = self._surface
        cells = np.array(np.divmod(surface.cells, surface.grid.shape[1]))
        importance = -ROADS_FIRST * np.log2(surface.friction.flat[surface.cells])
        return dissect(surface.graph, cells, importance, is_symmetric=surface.slopes is None)

    def are_few(self, n_sources: int) -> bool:
        return n_sources <= FEW_SOURCES or n_sources * len(self._surface.cells) <= FEW_COSTS

    def costs(self, targets: Indices, sources: Indices, start_cost: Floats, most_scans: int = THREADS) -> Costs:
        """A row for each target node, and a column for each source."""
        if self.are_few(len(sources)):
            table = dijkstra(self._surface.graph, indices=sources).reshape(len(sources), -1).T[targets]
            return MatrixCosts(np.ascontiguousarray(table + start_cost))
        graph, starts = with_spurs(self._surface.graph, sources, start_cost, leaving=False)
        return NetworkCosts(graph, targets, starts, with_starts(self.hierarchy, sources, start_cost), most_scans)


class TerrainFormulation(PlacedFormulation):
    """Points in one cell are one row, except where the question may send them to different sites."""

    rounding = ROUNDING
    if_none_is_reached = "Check the surface's barriers."

    def __init__(self, study: PlacedStudy, surface: Surface, columns: Indices, form: Form) -> None:
        """`columns` has the node of each."""
        super().__init__(study, form)
        self._surface, self._router, self._columns, self._start_cost = (
            surface,
            SurfaceRouter(surface),
            columns,
            study.start_cost,
        )
        self._nodes, self.weights = study.demand.locations.node[self.points], study.weight[self.points]
        self.place_of_point = np.arange(len(self.points))
        n_rows = len(np.unique(self._nodes)) if form.goes_to_nearest else len(self._nodes)
        sizes = len(surface.cells) + int(np.count_nonzero(study.start_cost)), n_rows, len(columns)
        are_few = self._router.are_few(len(columns))
        needed = PLAIN_BYTES_A_CELL if are_few else BYTES_A_CELL * (1 if surface.slopes is None else 2)
        strategy, self.memory, self._most_scans = choose_strategy(*sizes, self.memory, needed)
        self.strategy = "matrix" if are_few else strategy
        if form.goes_to_nearest:
            order = self._nodes if are_few else self._router.hierarchy.rank[self._nodes]
            _, first, self.place_of_point = np.unique(order, return_index=True, return_inverse=True)
            self._nodes, self.weights = self._nodes[first], totals(self.place_of_point, self.weights)
        self._worst = _longest_trip(surface) + study.start_cost.max(initial=0)
        parts, classes = np.unique(surface.part[self._nodes], return_inverse=True)
        of_candidates, of_others = np.split(surface.part[columns], [len(study.candidates)])
        line, islands = np.full(surface.part.max() + 1, -1), np.intersect1d(of_candidates, parts)
        line[islands] = np.arange(len(islands))
        self.reachability = Reachability(
            classes, islands[:, None] == parts, np.isin(parts, of_others), line[of_candidates]
        )

    def lonlat_of(self, places: Indices) -> Floats:
        return self._surface.lonlat[self._nodes[places]]

    def _costs_between(self) -> Costs:
        return self._router.costs(self._columns, self._columns, 0 * self._start_cost, self._most_scans)

    def _costs_of(self, places: Indices) -> Costs:
        costs = self._router.costs(self._nodes[places], self._columns, self._start_cost, self._most_scans)
        if self.strategy != "matrix" or isinstance(costs, MatrixCosts):
            return costs
        return MatrixCosts(costs.table(np.arange(len(places)), np.arange(len(self._columns))))


def _longest_trip(surface: Surface) -> float:
    """An upper bound: any two cells of an island are joined through its first cell."""
    first = np.unique(surface.part, return_index=True)[1]
    graphs = [surface.graph] if surface.slopes is None else [surface.graph, surface.graph.T]
    return 2.001 * max(float(dijkstra(graph, indices=first, min_only=True).max()) for graph in graphs) + 1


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
                parent[corners] = -1  # a trip past two corners counts once
                past_corners += _gathered(parent, own)[corners].sum()
        tail, head, site, weight = map(np.concatenate, zip(*found, strict=True))
        kept = np.sort(np.argsort(-weight, kind="stable")[:MOST_STEPS])
        return BusySteps(tail[kept], head[kept], site[kept], weight[kept], len(weight), float(past_corners))


def _gathered(parent: Indices, own: Floats) -> Floats:
    gather_along_tree(parent, load := own.copy(), np.bincount(parent[parent >= 0], minlength=len(parent)))
    return load


@dataclass(frozen=True)
class TerrainStudy(PlacedStudy):
    """The locations of its demand and its sites are `InCells`."""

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

    def reach(self, columns: Indices, limit: float) -> Reach:
        if not Vicinity.suits(self.surface.graph, limit):
            return super().reach(columns, limit)
        points = np.flatnonzero(self.demand.locations.is_placed)
        vicinity = Vicinity(self.surface.graph, self.demand.locations.node[points], np.zeros(len(points)), points)
        return on_graph(vicinity, self.column_nodes[columns], self.start_cost[columns], limit)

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
        homes, sites = self.demand.locations.node, self.column_nodes
        ends, home_leg = np.maximum(homes, 0), np.where(homes < 0, np.inf, 0)
        if is_held := len(sites) < len(homes) <= MOST_PAIRS_HELD / len(sites):
            costs = SurfaceRouter(self.surface).costs(ends, sites, np.zeros(len(sites)))
            costs = MatrixCosts(costs.table(np.arange(len(homes)), np.arange(len(sites))))
        else:
            costs = SurfaceRouter(self.surface.reversed()).costs(sites, ends, np.zeros(len(ends)))

        def between(points: Indices, columns: Indices) -> Floats:
            table = costs.table(points, columns) if is_held else costs.table(columns, points).T
            return np.ascontiguousarray(table + home_leg[points, None] + self.start_cost[columns], np.float32)

        return between
