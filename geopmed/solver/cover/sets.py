"""Set covering with row generation: can k sites cover everyone within a radius?

Only the generated rows are looked at: those that earlier plans left farthest out. If they cannot be covered, there is
no plan. If they can, the plan is checked against all rows, and the worst of those that it misses are generated too.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import side_by_side
from geopmed.solver import highs
from geopmed.solver.clock import Clock
from geopmed.solver.cover.kernels import dominating, search_cover
from geopmed.solver.problem import Problem

MOST_PASSES, LEAST_SHRINKING = 6, 0.9  # each pass opens the way for another, until little goes
MOST_BITS = 2e9  # of the table in which sets are compared
STEPS_AT_ONCE, MOST_STEPS_AT_ONCE = 1_000, 10_000  # of local search, between readings of the clock


# --- Dominance reductions: a covering problem without the rows and columns that others make needless.
class Reduced(NamedTuple):
    matrix: csc_array
    columns: Indices  # what its columns were
    place: Indices  # for each former column, the one that stands in for it, or -1


def both_ways(matrix: csc_array) -> tuple[Indices, Indices, Indices, Indices]:
    by_row = matrix.tocsr()
    a, b, c, d = (part.astype(np.int64) for part in (matrix.indptr, matrix.indices, by_row.indptr, by_row.indices))
    return a, b, c, d


def reduced(matrix: csc_array) -> Reduced:
    """A smaller matrix with the same least cover."""
    columns = place = np.arange(matrix.shape[1])
    for _ in range(MOST_PASSES):
        before, is_small = matrix.nnz, np.prod(matrix.shape) <= MOST_BITS
        by = dominating(*both_ways(matrix), False) if is_small else np.arange(len(columns))
        for _ in range(len(by).bit_length()):
            by = by[by]
        kept = (by == np.arange(len(by))) & (np.diff(matrix.indptr) > 0)
        place = np.append(np.where(kept, np.cumsum(kept) - 1, -1)[by], -1)[place]
        matrix, columns = matrix[:, np.flatnonzero(kept)], columns[kept]
        if is_small:
            lists = both_ways(matrix)
            matrix = matrix[np.flatnonzero(dominating(*lists[2:], *lists[:2], True) == np.arange(matrix.shape[0]))]
        if matrix.nnz >= LEAST_SHRINKING * before:
            break
    return Reduced(csc_array(matrix), columns, place)


class Covering:
    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self._random = np.random.default_rng(problem.seed)
        self.before = problem.trips(problem.existing)
        self.is_generated = np.zeros(len(self.before), bool)
        self._fetched: tuple[float, Indices, Indices, Floats] | None = None
        self._last: tuple[float, Reduced] | None = None
        self._relaxed: int | None = None  # the linear program's bound for that
        self._weights: list[Indices] = []  # what the walks have learnt of its rows

    def generate(self, rows: Indices) -> None:
        self.is_generated[rows], self._fetched, self._last = True, None, None

    def generate_farthest(self, sites: Indices, trips: Floats, missed: Mask) -> None:
        """The farthest of the missed rows around each site, and a few more at random."""
        problem, rows = self._problem, np.flatnonzero(missed & ~self.is_generated)
        rows = rows[np.argsort(-trips[rows], kind="stable")]
        cell = problem.costs.nearest(rows, np.union1d(sites, problem.existing).astype(np.int64), 1)[0][:, 0]
        farthest = rows[np.unique(cell, return_index=True)[1]]
        self.generate(np.append(farthest, self._random.permutation(rows)[: len(farthest) + 3]))

    def pairs(self, radius: float) -> tuple[Indices, Indices, Floats]:
        """The generated rows' pairs up to the radius: row, place among the candidates, and cost."""
        if self._fetched is None or self._fetched[0] < radius:
            reach = np.where(self.is_generated, np.nextafter(radius, np.inf), 0)
            pairs = self._problem.costs.pairs(reach, np.ones(len(reach)), self._problem.candidates)
            self._fetched = radius, pairs.row, pairs.column_of_each(), pairs.cost
        _, row, column, cost = self._fetched
        near = cost <= radius
        return row[near], column[near], cost[near]

    def search(self, radius: float, count: int, start: Indices, steps: int, *, alone: bool = False) -> Indices | None:
        """At most `count` sites that cover the generated rows, if local search from `start` finds them.

        Two walks look side by side, unless the search is short or must leave a thread free (`alone`).
        """
        candidates, (matrix, columns, place) = self._problem.candidates, self._reduced(radius)
        lists = both_ways(matrix)
        if not np.diff(lists[2]).all() or (matrix.shape[0] and not count):
            return None
        chosen = np.isin(np.arange(len(columns)), place[np.isin(candidates, start)])
        stint = min(max(steps // 10, STEPS_AT_ONCE), MOST_STEPS_AT_ONCE)
        self._weights = self._weights or [np.ones(matrix.shape[0], np.int64) for _ in range(2)]
        walks = [(chosen.copy(), weight) for weight in self._weights[: 1 + (stint > STEPS_AT_ONCE and not alone)]]
        for _ in range(0, steps, stint):
            draws = self._random.integers(1 << 30, size=(len(walks), stint + len(start)))
            jobs = [partial(search_cover, *lists, count, *walk, own) for walk, own in zip(walks, draws, strict=True)]
            if any(found := side_by_side(*jobs)):
                return candidates[columns[walks[found.index(True)][0]]]
            if self._clock.expired:
                break
        return None

    def least_sites(self, radius: float, most: int | None = None, nodes: int = 0) -> tuple[float, Indices | None]:
        """A bound on the sites that the generated rows need: the LP's or, given `nodes`, an integer search's.

        That search looks only for covers of at most `most` sites, and also gives the one it finds.
        """
        matrix, columns, _ = self._reduced(radius)
        if not (n := matrix.shape[0]) or len(np.unique(matrix.indices)) < n:
            return (math.inf, None) if n else (0, self._problem.candidates[:0])
        if not nodes and self._relaxed is not None:
            return self._relaxed, None
        ones = np.ones(len(columns))
        constraints = [(1, matrix, np.inf), (0, ones[None], math.inf if most is None else most)]
        gap = 0 if most is None else 0.999  # any cover of at most that many settles the question
        values, bound = highs.minimise(ones, constraints, ones * nodes > 0, self._clock, nodes=nodes, gap=gap)
        sites = self._problem.candidates[columns][values > 0.5] if nodes and values is not None else None
        least = math.ceil(min(max(bound, 0), math.inf if most is None else most + 1, len(ones) + 1) - 1e-5)
        self._relaxed = least if most is None else self._relaxed
        return least, sites

    def _reduced(self, radius: float) -> Reduced:
        if self._last is None or self._last[0] != radius:
            self._last, self._relaxed, self._weights = (radius, reduced(self._matrix(radius))), None, []
        return self._last[1]

    def _matrix(self, radius: float) -> csc_array:
        """The generated rows that no existing site covers, by candidates."""
        wanting = self.is_generated & (self.before > radius)
        row, column, _ = self.pairs(radius)
        row, column = (np.cumsum(wanting) - 1)[row[wanting[row]]], column[wanting[row]]
        start = np.searchsorted(column, np.arange(len(self._problem.candidates) + 1))
        return csc_array((np.ones(len(row), np.int8), row, start), shape=(wanting.sum(), len(start) - 1))
