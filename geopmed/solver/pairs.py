"""Sparse costs, the form in which routing hands them to the solver."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel


class Pairs(NamedTuple):
    """Column k's rows are `row[start[k]:start[k + 1]]`, ascending, with their weighted costs beside them."""

    start: Indices
    row: Indices
    cost: Floats

    @property
    def n_columns(self) -> int:
        return len(self.start) - 1

    def column_of_each(self) -> Indices:
        """For each pair, its column."""
        return np.repeat(np.arange(self.n_columns), np.diff(self.start))

    def cut(self, columns: Indices, cap: Floats) -> "Pairs":
        """The pairs of these columns that cost less than their row's cap."""
        kept = _room_for(np.diff(self.start)[columns])
        end = _copy_cheaper(self, columns, cap, kept)
        return Pairs(kept.start, kept.row[:end], kept.cost[:end])

    def transposed(self, n_rows: int) -> "Pairs":
        """The same pairs listed by row: `row` then holds columns."""
        start = np.concatenate(([0], np.cumsum(np.bincount(self.row, minlength=n_rows))))
        by_row = Pairs(start, np.empty_like(self.row), np.empty_like(self.cost))
        _transpose(self, start[:-1].copy(), by_row)
        return by_row


class Block(NamedTuple):
    """The costs to a few columns, a lane for each: those of `rows[k]` are `table[lines[k]]`. Spare lanes are inf."""

    table: Floats
    rows: Indices
    lines: Indices


# From a block and an amount for each lane, such as its capacity, to a figure for each lane. Where a lane stands for
# several columns, with the best of each, the figure must not fall as a cost falls or the amount rises.
Tally = Callable[[Block, Floats], Floats]


def _room_for(counts: Indices) -> Pairs:
    start = np.concatenate(([0], np.cumsum(counts, dtype=np.int64)))
    # One spare entry lets kernels write first and decide after, without a branch.
    return Pairs(start, np.empty(start[-1] + 1, np.uint32), np.empty(start[-1] + 1))


def pairs_in_table(
    table: Floats, rows: Indices, lines: Indices, columns: Indices, radius: Floats, weights: Floats
) -> Pairs:
    """The entries in `columns` that are below their row's radius. The `rows` ascend, each at its line of the table."""
    counts = np.zeros(len(columns), np.int64)
    columns = columns.astype(np.uint64)
    _count_in_table(table, lines, rows, columns, radius, counts)
    pairs = _room_for(counts)
    _fill_from_table(table, lines, rows, columns, radius, weights, pairs.start[:-1].copy(), pairs)
    return Pairs(pairs.start, pairs.row[:-1], pairs.cost[:-1])


def join_pairs(parts: list[Pairs], places: Indices) -> Pairs:
    """One list from several, whose columns in turn go to `places`. Empties `parts` to save memory."""
    counts = np.zeros(len(places), np.int64)
    if parts:
        counts[places] = np.concatenate([np.diff(part.start) for part in parts])
    joined = _room_for(counts)
    end = len(places)
    while parts:
        part = parts.pop()
        _place_columns(part, places[end - part.n_columns : end], joined)
        end -= part.n_columns
    return Pairs(joined.start, joined.row[:-1], joined.cost[:-1])


@kernel
def _count_in_table(
    table: Floats, lines: Indices, rows: Indices, columns: Indices, radius: Floats, counts: Indices
) -> None:
    for place, row in enumerate(rows):
        costs, limit = table[lines[place]], radius[row]
        for k in range(len(columns)):
            counts[k] += costs[columns[k]] < limit


@kernel
def _fill_from_table(
    table: Floats,
    lines: Indices,
    rows: Indices,
    columns: Indices,
    radius: Floats,
    weights: Floats,
    end: Indices,
    out: Pairs,
) -> None:
    for place, row in enumerate(rows):
        costs, limit = table[lines[place]], radius[row]
        for k in range(len(columns)):
            if costs[columns[k]] < limit:
                out.row[end[k]] = row
                out.cost[end[k]] = costs[columns[k]] * weights[row]
                end[k] += 1


@kernel
def _place_columns(part: Pairs, places: Indices, out: Pairs) -> None:
    for k in range(len(places)):
        shift = out.start[places[k]] - part.start[k]
        for e in range(part.start[k], part.start[k + 1]):
            out.row[e + shift], out.cost[e + shift] = part.row[e], part.cost[e]


@kernel
def _copy_cheaper(pairs: Pairs, columns: Indices, cap: Floats, out: Pairs) -> int:
    end = 0
    for k in range(len(columns)):
        rows = pairs.row[pairs.start[columns[k]] : pairs.start[columns[k] + 1]]
        costs = pairs.cost[pairs.start[columns[k]] : pairs.start[columns[k] + 1]]
        for e in range(len(rows)):
            out.row[end], out.cost[end] = rows[e], costs[e]
            end += costs[e] < cap[rows[e]]
        out.start[k + 1] = end
    return end


@kernel
def _transpose(pairs: Pairs, end: Indices, out: Pairs) -> None:
    for column in range(len(pairs.start) - 1):
        for e in range(pairs.start[column], pairs.start[column + 1]):
            row = pairs.row[e]
            out.row[end[row]], out.cost[end[row]] = column, pairs.cost[e]
            end[row] += 1
