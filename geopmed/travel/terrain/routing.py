"""Costs over a surface for many sites at once."""

from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import dijkstra

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import THREADS
from geopmed.base.progress import status
from geopmed.routing.costs import NetworkCosts
from geopmed.routing.dissection import dissect
from geopmed.routing.graph import with_spurs
from geopmed.routing.hierarchy import Hierarchy, with_starts
from geopmed.solver.costs import Costs, MatrixCosts
from geopmed.travel.terrain.surface import Surface

# So many plain searches take less time than the hierarchy; and so many costs, a fraction of a second.
FEW_SOURCES, FEW_COSTS = 16, 1_000_000
ROADS_FIRST = 5  # importance for each doubling of speed. Routes gather on roads, so a tenth fewer arcs are needed


class SurfaceRouter:
    def __init__(self, surface: Surface) -> None:
        self._surface = surface

    @cached_property
    def hierarchy(self) -> Hierarchy:
        status("Preparing the surface for routing")
        surface = self._surface
        cells = np.array(np.divmod(surface.cells, surface.grid.shape[1]))
        return dissect(surface.graph, cells, -ROADS_FIRST * np.log2(surface.friction.flat[surface.cells]))

    def are_few(self, n_sources: int) -> bool:
        return n_sources <= FEW_SOURCES or n_sources * len(self._surface.cells) <= FEW_COSTS

    def costs(self, targets: Indices, sources: Indices, start_cost: Floats, most_scans: int = THREADS) -> Costs:
        """A row for each target node, and a column for each source."""
        if self.are_few(len(sources)):
            table = dijkstra(self._surface.graph, indices=sources).reshape(len(sources), -1).T[targets]
            return MatrixCosts(np.ascontiguousarray(table + start_cost))
        graph, starts = with_spurs(self._surface.graph, sources, start_cost, leaving=False)
        return NetworkCosts(graph, targets, starts, with_starts(self.hierarchy, sources, start_cost), most_scans)
