"""What a site of each size is worth, if each unit of weight has a value and the site takes those that gain most.

Rows may be divided here. A threshold is the gain of the last unit taken, which is the price of the site's room.

Balas and Zemel (1980), "An algorithm for large zero-one knapsack problems": the threshold, without sorting.
"""

from typing import Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import THREADS, in_threads, inner_kernel, kernel
from geopmed.solver.pairs import Pairs

LEAST_PAIRS_FOR_THREADS = 50_000


class Worths(NamedTuple):
    """[year, column, the site as it is today and then with each size]."""

    worth: Floats
    threshold: Floats

    @classmethod
    def blank(cls, n_years: int, capacities: Floats) -> "Worths":
        return cls(np.zeros((n_years, *capacities.shape)), np.zeros((n_years, *capacities.shape)))

    @property
    def gains(self) -> Floats:
        """[year, column, size]: what buying it then adds over all the years that follow."""
        return (self.worth[:, :, 1:] - self.worth[:, :, :1])[::-1].cumsum(axis=0)[::-1]


def worths_in_pairs(
    pairs: Pairs, values: Floats, weights: Floats, rate: float, capacities: Floats, floors: Floats
) -> Worths:
    """A unit gains its value less `rate` times its cost. Room that is left gains its year's floor.

    So the pairs that gain no more than the floor may be missing, and no worth is too low.
    """
    found, count = Worths.blank(len(weights), capacities), THREADS if len(pairs.row) > LEAST_PAIRS_FOR_THREADS else 1
    in_threads(
        lambda columns: _of_pairs(pairs, columns, values, weights, rate, capacities, floors, found),
        [np.arange(first, pairs.n_columns, count) for first in range(count)],
    )
    return found


def worths_in_table(table: Floats, lines: Indices, values: Floats, weights: Floats, capacities: Floats) -> Worths:
    """For these lines of a table that is [column, row]."""
    _of_lines(table, lines, values, weights, capacities, found := Worths.blank(len(weights), capacities))
    return found


def best_of(values: Floats, weights: Floats, room: float) -> float:
    """The most that so much of the weight is valued at."""
    return float(_knapsack(values.ravel().copy(), weights.ravel().copy(), values.size, room)[0])


def last_of(values: Floats, weights: Floats, room: float) -> float:
    """The value of the last unit of that weight."""
    return float(_knapsack(values.ravel().copy(), weights.ravel().copy(), values.size, room)[1])


@kernel
def _knapsack(gains: Floats, loads: Floats, count: int, room: float) -> tuple[float, float]:
    """The worth and the threshold. The first `count` entries are reordered."""
    low, high, worth = 0, count, 0.0
    while low < high:
        pivot, above, below, place = gains[(low + high) // 2], low, high, low
        heavier = tied = sure = 0.0
        while place < below:
            gain, load = gains[place], loads[place]
            if gain > pivot:
                gains[place], loads[place], gains[above], loads[above] = gains[above], loads[above], gain, load
                heavier, sure, above, place = heavier + load, sure + load * gain, above + 1, place + 1
            elif gain < pivot:
                below -= 1
                gains[place], loads[place], gains[below], loads[below] = gains[below], loads[below], gain, load
            else:
                tied, place = tied + load, place + 1
        if heavier > room:
            high = above
        elif heavier + tied > room:
            return worth + sure + (room - heavier) * pivot, pivot
        else:
            worth, room, low = worth + sure + tied * pivot, room - heavier - tied, below
    return worth, 0.0 if high == count else gains[high:count].max()


@inner_kernel
def _each_size(
    gains: Floats, loads: Floats, count: Any, capacities: Floats, floor: float, worth: Floats, threshold: Floats
) -> None:
    whole = weight = 0.0
    for k in range(count):
        whole, weight = whole + gains[k] * loads[k], weight + loads[k]
    for size in range(len(capacities)):
        room = capacities[size]
        if room > 0:
            own, last = (whole, 0.0) if weight <= room else _knapsack(gains, loads, count, room)
            worth[size], threshold[size] = own + floor * room, last + floor


@kernel
def _of_pairs(
    pairs: Pairs,
    columns: Indices,
    values: Floats,
    weights: Floats,
    rate: float,
    capacities: Floats,
    floors: Floats,
    found: Worths,
) -> None:
    gains, loads = np.empty(values.shape[1] + 1), np.empty(values.shape[1] + 1)
    for column in columns:
        for year in range(len(values)):
            count, value, weight, floor = np.int64(0), values[year], weights[year], floors[year]
            for pair in range(pairs.start[column], pairs.start[column + 1]):
                row = pairs.row[pair]
                gains[count], loads[count] = value[row] - rate * pairs.cost[pair] - floor, weight[row]
                count += gains[count] > 0
            worth, threshold = found.worth[year, column], found.threshold[year, column]
            _each_size(gains, loads, count, capacities[column], floor, worth, threshold)


@kernel
def _of_lines(
    table: Floats, lines: Indices, values: Floats, weights: Floats, capacities: Floats, found: Worths
) -> None:
    gains, loads = np.empty(values.shape[1] + 1), np.empty(values.shape[1] + 1)
    for column in range(len(lines)):
        for year in range(len(values)):
            count, value, weight, costs = np.int64(0), values[year], weights[year], table[lines[column]]
            for row in range(len(costs)):
                gains[count], loads[count] = value[row] - costs[row], weight[row]
                count += gains[count] > 0
            worth, threshold = found.worth[year, column], found.threshold[year, column]
            _each_size(gains, loads, count, capacities[column], 0.0, worth, threshold)


@kernel
def shares_taken(
    pairs: Pairs, values: Floats, weights: Floats, rate: float, capacities: Floats, threshold: Floats, times: Floats
) -> Floats:
    """[year, row]: how often each is taken, if each knapsack is packed so many `times`. Ties share the last room."""
    taken = np.zeros(values.shape)
    for year in range(len(values)):
        for column in range(len(capacities)):
            first, end = pairs.start[column], pairs.start[column + 1]
            for size in range(capacities.shape[1]):
                count, last, left = times[year, column, size], threshold[year, column, size], capacities[column, size]
                if count == 0 or left == 0:
                    continue
                tied, tie = 0.0, 1e-12 * last
                for pair in range(first, end):
                    row = pairs.row[pair]
                    more = values[year, row] - rate * pairs.cost[pair] - last
                    left, tied = (
                        left - weights[year, row] * (more > tie),
                        tied + weights[year, row] * (abs(more) <= tie),
                    )
                share = min(max(left / tied, 0.0), 1.0) if tied > 0 else 0.0
                for pair in range(first, end):
                    row = pairs.row[pair]
                    more = values[year, row] - rate * pairs.cost[pair] - last
                    taken[year, row] += count * (1.0 if more > tie else share if more >= -tie else 0.0)
    return taken
