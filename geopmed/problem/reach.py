"""Which demand can be served at all, where parts of the network do not connect."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.median import model as median
from geopmed.solver.problem import Problem

MOST_SECONDS = 60  # a guard only: there are seldom more than a dozen classes


class Reach:
    """Nodes that can all reach each other form a class; there are few classes with sites or demand."""

    def __init__(self, graph: csr_array, column_nodes: Indices, n_candidates: int) -> None:
        count, self._class = connected_components(graph, connection="strong")
        arcs = graph.tocoo()
        between = csr_array((np.ones(arcs.nnz), (self._class[arcs.row], self._class[arcs.col])), shape=(count, count))

        def reached_from(nodes: Indices) -> Mask:
            homes = np.unique(self._class[nodes])
            table = np.zeros((len(homes), count), bool)
            for line, home in zip(table, homes, strict=True):
                line[breadth_first_order(between, home, return_predecessors=False)] = True
            return table

        self._from_candidates = reached_from(column_nodes[:n_candidates])
        self._from_existing = reached_from(column_nodes[n_candidates:]).any(axis=0)

    def servable(self, nodes: Indices, weights: Floats, p: int | None) -> Mask:
        """Which demand nodes to serve: all that can be or, if p sites are too few, the most weight."""
        classes, table = self._class[nodes], self._from_candidates
        waiting = totals(classes, weights, table.shape[1]) * ~self._from_existing
        table = table[(table & (waiting > 0)).any(axis=1)]
        if p is not None and p < len(table):
            table = table[_heaviest(table[:, waiting > 0], waiting[waiting > 0], p)]
        return np.logical_or(table.any(axis=0), self._from_existing)[classes]


def _heaviest(reaches: Mask, weights: Floats, p: int) -> Indices:
    """The p lines that together reach the most weight."""
    if p == 0 or reaches.sum(axis=0).max() == 1:
        return np.argsort(-(reaches @ weights), kind="stable")[:p]
    # Parts that reach each other one way overlap: a small median, on a cost of 1 for each class left out.
    ones = np.ones(len(weights))
    problem = Problem(
        MatrixCosts(np.ascontiguousarray(~reaches.T, float)), weights, p, np.empty(0, np.int64), ones, ones > 0, 0
    )
    return median.answer(problem, Clock(MOST_SECONDS)).sites
