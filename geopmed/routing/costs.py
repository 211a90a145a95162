"""Costs between two sets of nodes, computed by PHAST scans whenever they are asked for."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import in_threads
from geopmed.base.pairs import Pairs, join_pairs, pairs_in_table
from geopmed.base.progress import Countdown
from geopmed.routing import phast
from geopmed.routing.graph import bordering_sources, nearest_sources
from geopmed.routing.hierarchy import contract

Result = TypeVar("Result")

MOST_NODES_FOR_EXACT_NEIGHBOURS = 40_000  # beyond this they would take the forest over a second


class NetworkCosts:
    """Entry [row, column] is the cost from `column_nodes[column]` to `row_nodes[row]`.

    It has the methods of the solver's `Costs`, and stores no matrix.
    """

    is_integer = False

    def __init__(self, graph: csr_array, row_nodes: Indices, column_nodes: Indices) -> None:
        self.shape = (len(row_nodes), len(column_nodes))
        self._graph, self._row_nodes, self._column_nodes = graph, row_nodes, column_nodes
        self._hierarchy = contract(graph)
        self._row_ranks = self._hierarchy.rank[row_nodes]
        self._column_ranks = self._hierarchy.rank[column_nodes]
        self._scratch = threading.local()

    def table(self, rows: Indices, columns: Indices) -> Floats:
        table = np.empty((len(rows), len(columns)), np.float32)
        ranks = self._row_ranks[rows]

        def copy(places: Indices, buffer: Floats, slot: Indices) -> None:
            phast.copy_block(buffer, slot, ranks, places[0], table)

        # Blocks of adjacent columns write whole cache lines, and nothing is cut off anyway.
        # A large table fills faster from wider blocks, as long as their buffer stays small.
        lanes = 4 * phast.LANES if table.size > 10**7 and self._graph.shape[0] < 30_000 else phast.LANES
        self._scan(np.arange(len(columns)), columns, ranks, np.full(len(rows), np.inf), copy, lanes)
        return table

    def savings(self, radius: Floats, weights: Floats, columns: Indices) -> Floats:
        saved = np.empty(len(columns))

        def add(places: Indices, buffer: Floats, slot: Indices) -> None:
            total = np.zeros(phast.LANES)
            phast.sum_savings(buffer, slot, self._row_ranks, radius, weights, total)
            saved[places] = total[: len(places)]

        self._scan(np.argsort(self._column_ranks[columns]), columns, self._row_ranks, radius, add)
        return saved

    def pairs(self, radius: Floats, weights: Floats, columns: Indices) -> Pairs:
        def pick(places: Indices, buffer: Floats, slot: Indices) -> Pairs:
            return pairs_in_table(buffer, slot[self._row_ranks], np.arange(len(places)), radius, weights)

        order = np.argsort(self._column_ranks[columns])
        return join_pairs(self._scan(order, columns, self._row_ranks, radius, pick), order)

    def nearest(self, rows: Indices, columns: Indices, k: int) -> tuple[Indices, Floats]:
        which, cost = nearest_sources(self._graph, self._column_nodes[columns], k)
        return which[self._row_nodes[rows]], cost[self._row_nodes[rows]]

    def neighbours(self, rows: Indices, columns: Indices, k: int) -> tuple[Indices, Floats]:
        if self._graph.shape[0] <= MOST_NODES_FOR_EXACT_NEIGHBOURS:
            return self.nearest(rows, columns, k)
        return bordering_sources(self._graph, self._column_nodes[columns], self._row_nodes[rows], k)

    def nearest_rows(self) -> Indices:
        return self._nearest_rows

    @cached_property
    def _nearest_rows(self) -> Indices:
        found = dijkstra(self._graph.T, indices=self._row_nodes, min_only=True, return_predecessors=True)
        row_at = np.zeros(self._graph.shape[0], np.int64)
        row_at[self._row_nodes] = np.arange(self.shape[0])
        return row_at[np.maximum(found[2][self._column_nodes], 0)]

    def is_symmetric(self) -> bool:
        same_nodes = np.array_equal(self._row_nodes, self._column_nodes)
        return same_nodes and (self._graph != self._graph.T).nnz == 0

    def _scan(
        self,
        order: Indices,
        columns: Indices,
        ranks: Indices,
        radius: Floats,
        use: Callable[[Indices, Floats, Indices], Result],
        lanes: int = phast.LANES,
    ) -> list[Result]:
        """Call `use(places, buffer, slot)` on each block of `order`, one block a thread."""
        _, up, from_above, down = self._hierarchy
        n = self._graph.shape[0]
        reach = np.zeros(n)
        np.maximum.at(reach, ranks, radius * (1 + 1e-6))
        phast.spread_reach(from_above, reach)
        countdown = Countdown("Computing costs", len(columns))

        def run(first: int) -> Result:
            if lanes not in (scratch := vars(self._scratch).setdefault("by_lanes", {})):
                scratch[lanes] = np.empty(n, np.float32), np.empty(n, np.int64), _aligned_buffer(n, lanes)
            least, slot, buffer = scratch[lanes]
            places = order[first : first + lanes]
            phast.scan(up, from_above, down, self._column_ranks[columns[places]], reach, least, slot, buffer)
            countdown.advance(len(places))
            return use(places, buffer, slot)

        return in_threads(run, range(0, len(columns), lanes))


def _aligned_buffer(n: int, lanes: int) -> Floats:
    """Rows that start on a cache line."""
    raw = np.empty(n * lanes + 16, np.float32)
    skip = -raw.ctypes.data % 64 // 4
    return raw[skip : skip + n * lanes].reshape(n, lanes)
