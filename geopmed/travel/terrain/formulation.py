"""The solver's rows as cells of a surface."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.base.rounding import ROUNDING
from geopmed.solver.costs import Costs, MatrixCosts
from geopmed.travel.formulation import PlacedFormulation
from geopmed.travel.interface.formulation import Form
from geopmed.travel.memory import choose_strategy
from geopmed.travel.reach import Reachability
from geopmed.travel.study import PlacedStudy
from geopmed.travel.terrain.routing import SurfaceRouter
from geopmed.travel.terrain.surface import Surface

BYTES_A_CELL, PLAIN_BYTES_A_CELL = 1_500, 300  # while its hierarchy is made; and with plain searches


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
        needed = PLAIN_BYTES_A_CELL if are_few else BYTES_A_CELL
        strategy, self.memory, self._most_scans = choose_strategy(*sizes, self.memory, needed)
        self.strategy = "matrix" if are_few else strategy
        if form.goes_to_nearest:
            order = self._nodes if are_few else self._router.hierarchy.rank[self._nodes]
            _, first, self.place_of_point = np.unique(order, return_index=True, return_inverse=True)
            self._nodes, self.weights = self._nodes[first], totals(self.place_of_point, self.weights)
        self._worst = _longest_trip(surface) + study.start_cost.max(initial=0)
        parts, classes = np.unique(surface.part[self._nodes], return_inverse=True)
        of_candidates, of_others = np.split(surface.part[columns], [len(study.candidates)])
        self._reachability = Reachability(
            classes, np.intersect1d(of_candidates, parts)[:, None] == parts, np.isin(parts, of_others)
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
    """At least that: any two cells of a part are joined through its first."""
    first = np.unique(surface.part, return_index=True)[1]
    return 2.001 * float(dijkstra(surface.graph, indices=first, min_only=True).max()) + 1
