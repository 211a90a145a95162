"""Several sets of rows, each with costs of its own, as one set of costs over the same columns."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import in_threads, kernel
from geopmed.solver.costs import LANES, Costs
from geopmed.solver.pairs import Block, Pairs, Tally


class RowSet(NamedTuple):
    costs: Costs
    rows: Indices  # the place in the stack of each of its own, ascending
    column: Indices  # for each column of the stack: its own, or -1 where none of its rows can go there


class StackedCosts:
    """The `Costs` of the sets' rows together. Each row of the stack is in one set."""

    def __init__(self, sets: Sequence[RowSet]) -> None:
        self._sets = [each for each in sets if len(each.rows)]
        self.shape = sum(len(each.rows) for each in sets), len(sets[0].column)
        self.is_integer = all(each.costs.is_integer for each in sets)
        self._set_of, self._own_row = np.empty(self.shape[0], np.int16), np.empty(self.shape[0], np.int64)
        for number, each in enumerate(self._sets):
            self._set_of[each.rows], self._own_row[each.rows] = number, np.arange(len(each.rows))

    def _among(self, rows: Indices, columns: Indices) -> Iterator[tuple[Costs, Indices, Indices, Indices, Indices]]:
        """For each set: its costs, the places of its rows and columns among these, and its own numbers for them."""
        for number, (costs, _, column) in enumerate(self._sets):
            lines, places = np.flatnonzero(self._set_of[rows] == number), np.flatnonzero(column[columns] >= 0)
            if len(lines) and len(places):
                yield costs, lines, places, self._own_row[rows[lines]], column[columns[places]]

    def _reaching(self, radius: Floats, columns: Indices) -> Iterator[tuple[Costs, Indices, Indices, Indices]]:
        """For each set that has a radius: its costs, its rows, the places of its columns among these, and those."""
        for costs, rows, column in self._sets:
            if len(places := np.flatnonzero(column[columns] >= 0)) and (radius[rows] > 0).any():
                yield costs, rows, places, column[columns[places]]

    def table(self, rows: Indices, columns: Indices) -> Floats:
        table = np.full((len(rows), len(columns)), np.inf, np.float32)
        for costs, lines, places, *own in self._among(rows, columns):
            block = costs.table(*own)
            table = table.astype(np.result_type(table, block), copy=False)
            table[lines if len(places) == len(columns) else np.ix_(lines, places)] = block
        return table

    def of_rows(self, rows: Indices) -> "StackedCosts":
        sets = []
        for number, (costs, _, column) in enumerate(self._sets):
            lines = np.flatnonzero(self._set_of[rows] == number)
            sets.append(RowSet(costs.of_rows(self._own_row[rows[lines]]) if len(lines) else costs, lines, column))
        return StackedCosts(sets)

    def savings(self, radius: Floats, weights: Floats, columns: Indices, exact_from: float = 0) -> Floats:
        sets = list(self._reaching(radius, columns))
        saved, each_from = np.zeros((len(sets), len(columns))), exact_from / max(len(sets), 1)
        for own, (costs, rows, places, column) in zip(saved, sets, strict=True):
            own[places] = costs.savings(radius[rows], weights[rows], column, each_from)
        is_wanted = saved.sum(axis=0) >= exact_from
        for own, (costs, rows, places, column) in zip(saved, sets, strict=True):
            if (is_rough := is_wanted[places] & (own[places] > 0) & (own[places] < each_from)).any():
                own[places[is_rough]] = costs.savings(radius[rows], weights[rows], column[is_rough])
        return saved.sum(axis=0)

    def tallied(self, radius: Floats, columns: Indices, amounts: Floats, tally: Tally, together: int) -> Floats:
        """The sets' tallies add up to at least that of all their rows. With no radius to cut a scan short, the rows
        might as well be tallied together, which is exact for any tally.
        """
        if together == 1 and np.isinf(radius[radius > 0]).all():
            every = np.flatnonzero(radius > 0)

            def of_block(first: int) -> Floats:
                own = slice(first, first + LANES)
                return tally(Block(self.table(every, columns[own]), every, np.arange(len(every))), amounts[own])

            return np.concatenate([amounts[:0], *in_threads(of_block, range(0, len(columns), LANES))])
        figures = np.zeros(len(columns))
        for costs, rows, places, column in self._reaching(radius, columns):
            own_tally = partial(_in_the_stack, tally, rows)
            figures[places] += costs.tallied(radius[rows], column, amounts[places], own_tally, together)
        return figures

    def pairs(self, radius: Floats, weights: Floats, columns: Indices) -> Pairs:
        found, counts = [], np.zeros(len(columns), np.int64)
        for costs, rows, places, column in self._reaching(radius, columns):
            found.append((costs.pairs(radius[rows], weights[rows], column), rows, places))
            counts[places] += np.diff(found[-1][0].start)
        start = np.append(0, np.cumsum(counts))
        joined, end = Pairs(start, np.empty(start[-1], np.uint32), np.empty(start[-1])), start[:-1].copy()
        while found:
            _append(*found.pop(0), end, joined)
        return joined if self._are_in_turn else joined.transposed(self.shape[0]).transposed(len(columns))

    @cached_property
    def _are_in_turn(self) -> bool:
        return bool((np.diff(self._set_of) >= 0).all())

    def nearest(self, rows: Indices, columns: Indices, k: int) -> tuple[Indices, Floats]:
        which, cost = np.full((len(rows), k), -1, np.int64), np.full((len(rows), k), np.inf)

        def search(own: tuple[Costs, Indices, Indices, Indices, Indices]) -> None:
            costs, lines, places, own_rows, own_columns = own
            found, cost[lines] = costs.nearest(own_rows, own_columns, k)
            which[lines] = np.append(places, -1)[found]

        in_threads(search, self._among(rows, columns))  # a network's search takes only one
        return which, cost

    def nearest_rows(self) -> Indices:
        return self._to_nearest_rows[0]

    def least(self) -> Floats:
        return self._to_nearest_rows[1]

    @cached_property
    def _to_nearest_rows(self) -> tuple[Indices, Floats]:
        which, least = np.zeros(self.shape[1], np.int64), np.full(self.shape[1], np.inf)
        for costs, rows, column in self._sets:
            cost = np.append(costs.least(), np.inf)[column]
            nearer = np.flatnonzero(cost < least)
            which[nearer], least[nearer] = rows[costs.nearest_rows()[column[nearer]]], cost[nearer]
        return which, least

    def dearest(self) -> float:
        return max(each.costs.dearest() for each in self._sets)

    def is_symmetric(self) -> bool:
        return False


def _in_the_stack(tally: Tally, rows: Indices, block: Block, amounts: Floats) -> Floats:
    return tally(block._replace(rows=rows[block.rows]), amounts)


@kernel
def _append(pairs: Pairs, rows: Indices, places: Indices, end: Indices, out: Pairs) -> None:
    """A set's pairs go after those that each column has so far, up to its `end`."""
    for k in range(len(places)):
        shift = end[places[k]] - pairs.start[k]
        for e in range(pairs.start[k], pairs.start[k + 1]):
            out.row[e + shift], out.cost[e + shift] = rows[pairs.row[e]], pairs.cost[e]
        end[places[k]] += pairs.start[k + 1] - pairs.start[k]
