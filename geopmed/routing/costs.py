"""Costs between two sets of nodes, computed by PHAST scans whenever they are asked for."""

import copy
import queue
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import THREADS, in_threads
from geopmed.base.progress import Countdown
from geopmed.routing import phast
from geopmed.routing.hierarchy import Hierarchy, contract
from geopmed.routing.lanes import LANES
from geopmed.routing.phast import nearest_sources
from geopmed.solver.pairs import Block, Pairs, Tally, join_pairs, pairs_in_table

Result = TypeVar("Result")

COLUMNS_A_CLUSTER = 8  # larger ones overstate so much that most columns must be priced alone after all
TASKS, LEAST_BLOCKS_A_TASK = 64, 4  # one block takes little more time than handing it to a thread


@dataclass(frozen=True)
class _Clusters:
    """Groups of a few near columns, which are priced as one to rule them all out."""

    hierarchy: Hierarchy
    column_ranks: Indices
    _centres: dict[int, Indices] = field(default_factory=dict)

    def centre(self, size: int) -> Indices:
        """For each column, a node that it and about `size` columns in all are nearest to."""
        if size not in self._centres:
            hierarchy, ranks, n = self.hierarchy, self.column_ranks, len(self.hierarchy.rank)
            centres = np.arange(0, n, max(size * n // len(ranks), 1))
            which = nearest_sources(hierarchy.from_above, hierarchy.up, centres, ranks, 1)[0][:, 0]
            self._centres[size] = np.where(which < 0, ranks, centres[which])
        return self._centres[size]


class NetworkCosts:
    """Entry [row, column] is the cost from `column_nodes[column]` to `row_nodes[row]`.

    It has the methods of the solver's `Costs`, and stores no matrix.
    """

    is_integer = False

    def __init__(
        self,
        graph: csr_array,
        row_nodes: Indices,
        column_nodes: Indices,
        hierarchy: Hierarchy | None = None,
        most_scans: int = THREADS,
    ) -> None:
        """It is quickest with rows in the order of their ranks in the graph's `hierarchy`."""
        self._graph, self._hierarchy = graph, hierarchy or contract(graph)
        self._column_ranks = self._hierarchy.rank[column_nodes]
        # For each scan that may run at once.
        self._scratch: queue.LifoQueue[phast.ScanBuffer | None] = queue.LifoQueue()
        for _ in range(most_scans):
            self._scratch.put(None)
        self._clusters = _Clusters(self._hierarchy, self._column_ranks)  # shared with the copies for fewer rows
        self._set_rows(self._hierarchy.rank[row_nodes])

    def _set_rows(self, ranks: Indices) -> None:
        self.shape, self._row_ranks = (len(ranks), len(self._column_ranks)), ranks
        start = np.append(0, np.cumsum(np.bincount(ranks, minlength=self._graph.shape[0])))
        self._rows_at = phast.RowsAt(start.astype(np.uint32), np.argsort(ranks, kind="stable").astype(np.uint32))
        self._nearest_rows: tuple[Indices, Floats] | None = None

    def of_rows(self, rows: Indices) -> "NetworkCosts":
        some = copy.copy(self)
        some._set_rows(self._row_ranks[rows])
        return some

    def table(self, rows: Indices, columns: Indices) -> Floats:
        table = np.empty((len(rows), len(columns)), np.float32)
        ranks, sources = self._row_ranks[rows], self._column_ranks[columns]
        reach = phast.limits_of(self._hierarchy, sources, ranks, np.full(len(rows), np.inf))
        # Blocks of adjacent columns write whole cache lines, and nothing is cut off anyway.

        def fill(first: int, _: int, scratch: phast.ScanBuffer) -> None:
            phast.copy_block(scratch, ranks, first, table)

        self._scan(sources, reach, fill)
        return table

    def savings(self, radius: Floats, weights: Floats, columns: Indices, exact_from: float = 0) -> Floats:
        sources, doubtful = self._column_ranks[columns], np.arange(len(columns))
        saved: Floats = np.empty(len(columns))
        reach = phast.limits_of(self._hierarchy, sources, self._row_ranks, radius)
        if exact_from > 0:
            # No column saves more than its cluster would with all of its columns open.
            saved = self._savings(sources, self._clusters.centre(COLUMNS_A_CLUSTER)[columns], reach, radius, weights)
            doubtful = np.flatnonzero(saved >= exact_from)
        saved[doubtful] = self._savings(sources[doubtful], sources[doubtful], reach, radius, weights)
        return saved

    def _savings(
        self, sources: Indices, team: Indices, reach: phast.ScanLimits, radius: Floats, weights: Floats
    ) -> Floats:
        """For each source, what all those of its team save together. Teams are named by ranks near them."""
        order, lane, begins = _lanes_of(team)
        total = np.zeros((n_blocks := len(begins) - 1, LANES))
        sources, in_block, countdown = sources[order], lane % LANES, Countdown("Computing costs", n_blocks)
        at_once = max(n_blocks // TASKS, LEAST_BLOCKS_A_TASK)

        def add(first: int) -> None:
            own, rows = begins[first : first + at_once + 1], (self._rows_at, radius, weights)
            with self._buffer() as scratch:
                phast.sum_savings(self._hierarchy, sources, in_block, own, reach, scratch, *rows, total[first:])
            countdown.advance(len(own) - 1)

        in_threads(add, range(0, n_blocks, at_once))
        saved = np.empty(len(sources))
        saved[order] = total.ravel()[lane]
        return saved

    def tallied(self, radius: Floats, columns: Indices, amounts: Floats, tally: Tally, together: int) -> Floats:
        sources = self._column_ranks[columns]
        reach = phast.limits_of(self._hierarchy, sources, self._row_ranks, radius)
        alone = sources * len(columns) + np.arange(len(columns))  # columns at one node may differ in their amounts
        order, lane, begins = _lanes_of(self._clusters.centre(together)[columns] if together > 1 else alone)
        total, greatest = np.zeros((2, n_blocks := len(begins) - 1, LANES))
        np.maximum.at(greatest.ravel(), lane, amounts[order])
        sources, in_block, countdown = sources[order], lane % LANES, Countdown("Computing costs", n_blocks)
        at_once = n_blocks // TASKS + 1

        def add(first: int) -> None:
            with self._buffer() as scratch:
                for block in range(first, min(first + at_once, n_blocks)):
                    own = slice(begins[block], begins[block + 1])
                    phast.scan(self._hierarchy, sources[own], in_block[own], reach, scratch)
                    rows = self._rows_in_reach(scratch, radius)
                    total[block] = tally(Block(scratch.buffer, rows, self._lines(scratch, rows)), greatest[block])
            countdown.advance(min(at_once, n_blocks - first))

        in_threads(add, range(0, n_blocks, at_once))
        figures = np.empty(len(columns))
        figures[order] = total.ravel()[lane]
        return figures

    def _rows_in_reach(self, scratch: phast.ScanBuffer, radius: Floats) -> Indices:
        rows = np.empty(self.shape[0], np.int64)
        return rows[: phast.rows_in_reach(scratch, self._rows_at, radius, rows)]

    def _lines(self, scratch: phast.ScanBuffer, rows: Indices) -> Indices:
        return scratch.slot[self._row_ranks[rows]].astype(np.int64)

    def pairs(self, radius: Floats, weights: Floats, columns: Indices) -> Pairs:
        def pick(_: int, count: int, scratch: phast.ScanBuffer) -> Pairs:
            rows = np.sort(self._rows_in_reach(scratch, radius))
            return pairs_in_table(scratch.buffer, rows, self._lines(scratch, rows), np.arange(count), radius, weights)

        order = np.argsort(sources := self._column_ranks[columns])
        reach = phast.limits_of(self._hierarchy, sources, self._row_ranks, radius)
        return join_pairs(self._scan(sources[order], reach, pick), order)

    def nearest(self, rows: Indices, columns: Indices, k: int) -> tuple[Indices, Floats]:
        _, up, from_above, _ = self._hierarchy
        return nearest_sources(up, from_above, self._column_ranks[columns], self._row_ranks[rows], k)

    def nearest_rows(self) -> Indices:
        return self._to_nearest_rows()[0]

    def least(self) -> Floats:
        return self._to_nearest_rows()[1]

    def dearest(self) -> float:
        return float(self._graph.data.sum()) * 1.001

    def _to_nearest_rows(self) -> tuple[Indices, Floats]:
        if self._nearest_rows is None:
            _, up, from_above, _ = self._hierarchy
            which, cost = nearest_sources(from_above, up, self._row_ranks, self._column_ranks, 1)
            self._nearest_rows = np.maximum(which[:, 0], 0), cost[:, 0]
        return self._nearest_rows

    def is_symmetric(self) -> bool:
        same_nodes = np.array_equal(self._row_ranks, self._column_ranks)
        return same_nodes and (self._graph != self._graph.T).nnz == 0

    @contextmanager
    def _buffer(self) -> Iterator[phast.ScanBuffer]:
        scratch = self._scratch.get()
        try:
            scratch = scratch or phast.ScanBuffer.of(self._graph.shape[0])
            yield scratch
        finally:
            self._scratch.put(scratch)

    def _scan(
        self, sources: Indices, reach: phast.ScanLimits, use: Callable[[int, int, phast.ScanBuffer], Result]
    ) -> list[Result]:
        """Call `use(first source, number of sources, scratch)` on each block of sources, one block a thread."""
        countdown = Countdown("Computing costs", len(sources))

        def run(first: int) -> Result:
            own = sources[first : first + LANES]
            with self._buffer() as scratch:
                phast.scan(self._hierarchy, own, np.arange(len(own)), reach, scratch)
                countdown.advance(len(own))
                return use(first, len(own), scratch)

        return in_threads(run, range(0, len(sources), LANES))


def _lanes_of(team: Indices) -> tuple[Indices, Indices, Indices]:
    """The order by team; in that order, each one's lane, counted through all blocks; and where each block begins."""
    order = np.argsort(team)
    lane = np.cumsum(np.diff(team[order], prepend=team[order[:1]]) != 0)
    n_blocks = int(lane[-1]) // LANES + 1 if len(lane) else 0
    return order, lane, np.searchsorted(lane, np.arange(n_blocks + 1) * LANES)
