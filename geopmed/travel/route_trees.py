"""Exact routes from a plan's sites, by SciPy's Dijkstra in float64. All reported figures rest on this."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from geopmed.base.arrays import WITHIN_SLACK, Floats, Indices, Mask
from geopmed.base.progress import Countdown
from geopmed.routing.graph import with_spurs

HANDICAP = 2.0**-30  # on new sites, in the search alone: between equal trips, people stay with the site that they have
DETOURS = 1.5, 4  # how far one site's search goes, in longest trips of its points to their nearest sites


class RouteTree(NamedTuple):
    """Shortest routes from some sites, with an entry for each node. A cost still holds its site's handicap."""

    cost: Floats
    parent: Indices
    site: Indices


class SiteRoutes:
    """Each site has a node and a leg, which is added to its trips. Trees have the graph's nodes, then some more."""

    def __init__(self, graph: csr_array, nodes: Indices, legs: Floats, is_new: Mask) -> None:
        self.handicap = np.append(HANDICAP * is_new * (not is_new.all()), 0)  # the last is for no site
        self._graph, self._nodes = with_spurs(graph, nodes, legs + self.handicap[:-1], leaving=False)

    def tree(self, sites: Indices, limit: float = np.inf) -> RouteTree:
        nodes, n = self._nodes[sites], self._graph.shape[0]
        if not len(nodes):
            return RouteTree(np.full(n, np.inf), np.full(n, -1), np.full(n, -1))
        cost, parent, source = dijkstra(
            self._graph, indices=nodes, min_only=True, return_predecessors=True, limit=limit
        )
        site_at = np.full(n + 1, -1)
        site_at[nodes[::-1]] = sites[::-1]  # of several sites at one place, the first takes the demand
        return RouteTree(cost, np.maximum(parent, -1).astype(np.int64), site_at[np.maximum(source, -1)])

    def tree_reaching(self, site: int, nearest: RouteTree, costs_on: Callable[[RouteTree], Floats]) -> RouteTree:
        """One site's routes, at least as far as some points. Whole searches take minutes on a country."""
        for limit in np.multiply(DETOURS, costs_on(nearest).max()):
            if limit >= 0 and (costs_on(tree := self.tree(np.array([site]), limit)) <= limit).all():
                return tree
        return self.tree(np.array([site]))

    def from_each(self, limit: float) -> Iterator[tuple[Floats, float]]:
        """For each site, every node's cost and the handicap in it. One that is not within the limit may be inf."""
        countdown, reach = Countdown("Tracing trips", len(self._nodes)), limit * (1 + 2 * WITHIN_SLACK) + 2 * HANDICAP
        for node, handicap in zip(self._nodes, self.handicap, strict=False):
            yield dijkstra(self._graph, indices=node, limit=reach), handicap
            countdown.advance()
