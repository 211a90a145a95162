"""Which demand can be served at all, where parts of the network do not connect."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.base.progress import DOUBTFUL, warn
from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.median import model as median
from geopmed.solver.problem import OPTIMAL_GAP, Problem

MOST_HUBS = 12  # beyond the largest few, a search from each candidate is as quick
# For the choice of whom to serve, beside the time limit. Streets need a moment; a table with many gaps may need all.
TIME_SHARE, LEAST_SECONDS, MOST_SECONDS = 0.5, 5, 300


class Reachability:
    """Places that the same sites reach form a class. Each line of `from_candidates` is what some candidate reaches."""

    def __init__(self, classes: Indices, from_candidates: Mask, from_existing: Mask) -> None:
        self._classes, self._from_candidates, self._from_existing = classes, from_candidates, from_existing

    @classmethod
    def in_table(cls, costs: Floats, n_candidates: int) -> "Reachability":
        reaches = np.isfinite(costs).T
        lines = np.unique(np.packbits(reaches[:n_candidates], axis=1), axis=0, return_index=True)[1]
        return cls(np.arange(len(costs)), reaches[lines], reaches[n_candidates:].sum(axis=0) > 0)

    @classmethod
    def on_graph(cls, graph: csr_array, nodes: Indices, column_nodes: Indices, n_candidates: int) -> "Reachability":
        """Nodes that can all reach each other form a component, and few components are more than one node."""
        count, component = connected_components(graph, connection="strong")
        arcs = graph.tocoo()
        across = component[arcs.row] != component[arcs.col]
        ends = component[arcs.row[across]], component[arcs.col[across]]
        onward = csr_array((np.ones(across.sum()), ends), shape=(count, count))
        wanted, classes = np.unique(component[nodes], return_inverse=True)

        def reached(links: csr_array, sources: Indices) -> Mask:
            return (
                np.isfinite(dijkstra(links, indices=sources, min_only=True)) if len(sources) else np.zeros(count, bool)
            )

        homes, size = np.unique(component[column_nodes[:n_candidates]]), np.bincount(component)
        lines: list[Mask] = []
        hubs = np.flatnonzero(reached(onward, homes) & (size > 1))
        for hub in hubs[np.argsort(-size[hubs], kind="stable")][:MOST_HUBS]:
            # A candidate that leads into a hub, and to no demand that the hub does not, is as good as the hub.
            line = reached(onward, np.array([hub]))[wanted]
            is_like = (reached(onward.T, np.array([hub])) & ~reached(onward.T, wanted[~line]))[homes]
            homes, lines = homes[~is_like], lines + [line] * bool(is_like.any())
        lines += [reached(onward, home[None])[wanted] for home in homes]
        from_existing = reached(onward, component[column_nodes[n_candidates:]])[wanted]
        return cls(classes, np.array(lines, bool).reshape(-1, len(wanted)), from_existing)

    def servable(self, weights: Floats, p: int | None, time_limit: float) -> Mask:
        """Which places to serve: all that can be or, if p sites are too few, the most weight."""
        classes, table = self._classes, self._from_candidates
        waiting = totals(classes, weights, table.shape[1]) * ~self._from_existing
        table = table[(table & (waiting > 0)).any(axis=1)]
        if p is not None and p < len(table):
            clock = Clock(min(max(TIME_SHARE * time_limit, LEAST_SECONDS), MOST_SECONDS))
            lines, doubt = _heaviest(table[:, waiting > 0], waiting[waiting > 0], p, clock)
            if (share := doubt / weights.sum()) > OPTIMAL_GAP:
                warn(
                    f"{p:,} new site(s) cannot reach everyone, and time ran out in choosing whom they serve. Other "
                    f"sites might reach up to {share:.2%} more of the demand. The bound is for those served.",
                    max(share, DOUBTFUL),
                )
            table = table[lines]
        return np.logical_or(table.any(axis=0), self._from_existing)[classes]


def _heaviest(reaches: Mask, weights: Floats, p: int, clock: Clock) -> tuple[Indices, float]:
    """The p lines that together reach the most weight; and how much more the best may reach, if time ran out."""
    if p == 0 or reaches.sum(axis=0).max() <= 1 or reaches.all(axis=1).any():
        return np.argsort(-(reaches @ weights), kind="stable")[:p], 0.0
    # Parts that reach each other one way overlap: a small median, on a cost of 1 for each class left out.
    ones = np.ones(len(weights))
    problem = Problem(
        MatrixCosts(np.ascontiguousarray(~reaches.T, float)), weights, p, np.empty(0, np.int64), ones, ones > 0, 0
    )
    answer = median.answer(problem, clock)
    return answer.sites, answer.objective - answer.bound if clock.has_cut_short else 0.0
