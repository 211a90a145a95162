"""What the solver may ask about costs, and the answers of a stored matrix."""

from functools import cached_property
from typing import Protocol

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import THREADS, in_threads, kernel
from geopmed.solver.pairs import Block, Pairs, Tally, join_pairs, pairs_in_table

LEAST_ENTRIES_FOR_THREADS = 250_000  # a smaller table is done before a thread wakes
LANES, COLUMNS_AT_ONCE = 64, 32


class Costs(Protocol):
    """Costs[row, column] from demand points (rows) to candidates (columns); inf is unreachable."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def is_integer(self) -> bool: ...

    def table(self, rows: Indices, columns: Indices) -> Floats:
        """The dense block."""

    def of_rows(self, rows: Indices) -> "Costs":
        """The costs of these rows alone."""

    def savings(self, radius: Floats, weights: Floats, columns: Indices, exact_from: float = 0) -> Floats:
        """For each column, the sum over rows of weight * max(radius - cost, 0).

        A figure below `exact_from` may be too high, where that is quicker.
        """

    def tallied(self, radius: Floats, columns: Indices, amounts: Floats, tally: Tally, together: int) -> Floats:
        """Each column's tally, of at least the pairs within their row's radius. Others' costs may be overstated.

        About `together` near columns may share a lane, which is quicker and can only raise their figures.
        """

    def pairs(self, radius: Floats, weights: Floats, columns: Indices) -> Pairs:
        """Every pair that costs less than its row's radius, weighted."""

    def nearest(self, rows: Indices, columns: Indices, k: int) -> tuple[Indices, Floats]:
        """Each row's k cheapest columns (positions in `columns`, -1 for none) and their costs."""

    def nearest_rows(self) -> Indices:
        """Each column's cheapest row."""

    def least(self) -> Floats:
        """Each column's cost from that row."""

    def dearest(self) -> float:
        """At least every finite cost."""

    def is_symmetric(self) -> bool:
        """Whether rows and columns are the same points, with the same cost both ways."""


def nearest_of(costs: Costs, rows: Indices, columns: Indices) -> tuple[Indices, Floats]:
    """Each row's cheapest of the columns, as a position there or -1, and its cost."""
    which, cost = costs.nearest(rows, columns, 1)
    return which[:, 0], cost[:, 0]


def columns_near(costs: Costs, column: int, others: Indices, most: int) -> Indices:
    """Up to so many of the others that the column's nearest row can reach, the nearest first."""
    which = costs.nearest(costs.nearest_rows()[[column]], others, min(most, len(others)))[0][0]
    return others[which[which >= 0]]


def paired(costs: Costs, rows: Indices, columns: Indices) -> Floats:
    """The cost of each of these rows to the column beside it; inf where that is -1."""
    found, used = np.full(len(rows), np.inf), np.unique(columns[columns >= 0])
    for first in range(0, len(used), COLUMNS_AT_ONCE):
        some = used[first : first + COLUMNS_AT_ONCE]
        own = np.flatnonzero((some[0] <= columns) & (columns <= some[-1]))
        found[own] = costs.table(rows[own], some)[np.arange(len(own)), np.searchsorted(some, columns[own])]
    return found


class MatrixCosts:
    """The `lines` of a C-ordered float32 or float64 matrix (all by default), which is never copied."""

    def __init__(self, matrix: Floats, lines: Indices | None = None, *, is_integer: bool = False) -> None:
        # Read-only arrays are a type of their own to Numba; one type means one compilation.
        self._matrix = matrix.view()
        self._matrix.flags.writeable = False
        self._lines = np.arange(len(matrix)) if lines is None else lines
        self.shape = (len(self._lines), matrix.shape[1])
        self.is_integer = is_integer

    def table(self, rows: Indices, columns: Indices) -> Floats:
        return self._matrix[np.ix_(self._lines[rows], columns)]

    def of_rows(self, rows: Indices) -> "MatrixCosts":
        return MatrixCosts(self._matrix, self._lines[rows], is_integer=self.is_integer)

    def savings(self, radius: Floats, weights: Floats, columns: Indices, exact_from: float = 0) -> Floats:
        whole_rows = not 0 < 4 * len(columns) <= self.shape[1]  # streaming beats picking
        picked = np.empty(0, np.uint64) if whole_rows else columns.astype(np.uint64)

        def add(rows: Indices) -> Floats:
            total = np.zeros(len(picked) or self.shape[1])
            _add_savings(self._matrix, self._lines, rows, picked, radius, weights, total)
            return total

        # A fixed split keeps the sums the same on any number of cores.
        total = np.sum(in_threads(add, self._shares(np.arange(self.shape[0]), 8)), axis=0)
        return total[columns] if whole_rows else total

    def tallied(self, radius: Floats, columns: Indices, amounts: Floats, tally: Tally, together: int) -> Floats:
        rows = np.flatnonzero(radius > 0)

        def of_block(first: int) -> Floats:
            own = slice(first, first + LANES)
            table = np.ascontiguousarray(self.table(rows, columns[own]))
            return tally(Block(table, rows, np.arange(len(rows))), amounts[own])

        return np.concatenate([amounts[:0], *in_threads(of_block, range(0, len(columns), LANES))])

    def pairs(self, radius: Floats, weights: Floats, columns: Indices) -> Pairs:
        order, rows = np.argsort(columns), np.flatnonzero(radius > 0)
        parts = in_threads(
            lambda places: pairs_in_table(self._matrix, rows, self._lines[rows], columns[places], radius, weights),
            self._shares(order, max(THREADS, len(columns) // 1024)),
        )
        return join_pairs(parts, order)

    def nearest(self, rows: Indices, columns: Indices, k: int) -> tuple[Indices, Floats]:
        which, cost = np.full((len(rows), k), -1, np.int64), np.full((len(rows), k), np.inf)
        lines, picked = self._lines[rows], columns.astype(np.uint64)
        in_threads(
            lambda places: _keep_nearest(self._matrix, lines, places, picked, which, cost),
            self._shares(np.arange(len(rows)), THREADS),
        )
        return which, cost

    def nearest_rows(self) -> Indices:
        return self._nearest_rows

    def least(self) -> Floats:
        return self._matrix[self._lines[self._nearest_rows], np.arange(self.shape[1])]

    def dearest(self) -> float:
        return max(float(line.max(initial=0, where=np.isfinite(line))) for line in self._matrix)

    @cached_property
    def _nearest_rows(self) -> Indices:
        which = np.zeros(self.shape[1], np.int64)
        _keep_nearest_rows(self._matrix, self._lines, np.full(self.shape[1], np.inf, self._matrix.dtype), which)
        return which

    def is_symmetric(self) -> bool:
        matrix = self._matrix
        if not self.shape[0] == self.shape[1] == len(matrix) or matrix.diagonal().any():
            return False
        bands = (slice(first, first + 256) for first in range(0, len(matrix), 256))
        # Shortest paths summed from the two ends differ in their last digits.
        tolerance = 8 * np.finfo(matrix.dtype).eps
        return all(np.allclose(matrix[band], matrix[:, band].T, rtol=tolerance, atol=0) for band in bands)

    def _shares(self, items: Indices, count: int) -> list[Indices]:
        return np.array_split(items, count) if self._matrix.size > LEAST_ENTRIES_FOR_THREADS else [items]


@kernel
def _add_savings(
    matrix: Floats, lines: Indices, rows: Indices, picked: Indices, radius: Floats, weights: Floats, total: Floats
) -> None:
    for row in rows:
        costs, limit, weight = matrix[lines[row]], radius[row], weights[row]
        if len(picked):
            for k in range(len(picked)):
                saved = limit - costs[picked[k]]
                total[k] += weight * (saved if saved > 0 else 0.0)
        else:
            for k in range(len(costs)):
                saved = limit - costs[k]
                total[k] += weight * (saved if saved > 0 else 0.0)


@kernel
def _keep_nearest(
    matrix: Floats, lines: Indices, places: Indices, picked: Indices, which: Indices, cost: Floats
) -> None:
    last = which.shape[1] - 1
    for row in places:
        costs, worst = matrix[lines[row]], np.inf
        for k in range(len(picked)):
            value = costs[picked[k]]
            if value < worst:
                place = last
                while place > 0 and cost[row, place - 1] > value:
                    cost[row, place], which[row, place] = cost[row, place - 1], which[row, place - 1]
                    place -= 1
                cost[row, place], which[row, place] = value, k
                worst = cost[row, last]


@kernel
def _keep_nearest_rows(matrix: Floats, lines: Indices, least: Floats, which: Indices) -> None:
    for row in range(len(lines)):
        costs = matrix[lines[row]]
        for k in range(len(costs)):
            if costs[k] < least[k]:
                least[k], which[k] = costs[k], row
