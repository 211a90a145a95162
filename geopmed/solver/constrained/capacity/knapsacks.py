"""What a column saves when it can take only the rows that fit: a 0-1 knapsack problem.

    maximise the sum of (multiplier - weighted cost) over the rows taken, with their loads within the capacity

With many rows, its linear relaxation stands in for it.

Horowitz and Sahni (1974), "Computing partitions with applications to the knapsack problem".
"""

from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel
from geopmed.solver.pairs import Block, Pairs
from geopmed.solver.problem import LOAD_SLACK, Problem

MOST_WHOLE_ROWS = 120  # with more to choose from, part of one is worth next to nothing
MOST_STEPS = 100_000  # of one search; the fractional value stands if it does not end
BLOCK_PASSES = 4
DIVISIBLE = -1  # in place of the most whole rows: even one that is larger than the capacity may be taken in part
FIRST_LIMIT, MOST_DOUBLINGS = 0.25, 8  # of what a unit of load pays


class Found(NamedTuple):
    savings: Floats  # for each column
    capacity_multipliers: Floats  # what a unit of its capacity is worth
    taken: Floats  # for each pair, the part that the savings count


@kernel
def knapsacks(
    pairs: Pairs, multiplier: Floats, loads: Floats, capacity: Floats, which: Indices, most_whole: int, found: Found
) -> None:
    """Fills in `found` for these columns."""
    (savings, capacity_multipliers, taken), n = found, len(multiplier)
    pair, ratio, load = np.empty(n, np.int64), np.empty(n), np.empty(n)
    for column in which:
        count, wanted, packed, weightless, room = 0, 0.0, 0.0, 0.0, capacity[column] * (1 + 1e-12)
        for e in range(pairs.start[column], pairs.start[column + 1]):
            saved, own = multiplier[pairs.row[e]] - pairs.cost[e], loads[pairs.row[e]]
            taken[e] = saved > 0 and (own <= room or most_whole == DIVISIBLE)
            if taken[e] and own > 0:
                pair[count], ratio[count], load[count] = e, saved / own, own
                count, wanted, packed = count + 1, wanted + own, packed + saved
            elif taken[e]:
                weightless += saved
        capacity_multipliers[column] = 0.0
        if wanted > room:
            packed, capacity_multipliers[column] = _fractional(pair[:count], ratio, load, room, taken)
            whole = _whole(pair[:count], ratio, load, room, taken) if count <= most_whole else -1.0
            packed = whole if whole >= 0 else packed
        savings[column] = weightless + packed


@kernel
def savings_bound(
    pairs: Pairs, multiplier: Floats, loads: Floats, capacity: Floats, capacity_multipliers: Floats
) -> Floats:
    """A quick upper bound on each column's savings, which holds at any capacity multiplier."""
    savings = np.empty(len(capacity_multipliers))
    for column in range(len(capacity_multipliers)):
        rows = pairs.row[pairs.start[column] : pairs.start[column + 1]]
        costs = pairs.cost[pairs.start[column] : pairs.start[column + 1]]
        capacity_multiplier = capacity_multipliers[column]
        total = capacity_multiplier * capacity[column] * (1 + 1e-12) if capacity_multiplier else 0.0
        for e in range(len(rows)):
            saved = multiplier[rows[e]] - costs[e] - capacity_multiplier * loads[rows[e]]
            total += saved if saved > 0 else 0.0
        savings[column] = total
    return savings


@kernel
def block_bounds(block: Block, multiplier: Floats, weights: Floats, loads: Floats, capacity: Floats) -> Floats:
    """That bound for each lane, at capacity multipliers that Newton's method brings near the best."""
    table, rows, lines = block
    width = table.shape[1]
    least, price, saved, drawn = np.full(width, np.inf), np.zeros(width), np.empty(width), np.empty(width)
    for _ in range(BLOCK_PASSES):
        for lane in range(width):
            saved[lane] = drawn[lane] = 0.0
        for k in range(len(rows)):
            line, paid, weight, load = lines[k], multiplier[rows[k]], weights[rows[k]], loads[rows[k]]
            for lane in range(width):
                gain = paid - weight * table[line, lane] - price[lane] * load
                saved[lane] += gain if gain > 0 else 0.0
                drawn[lane] += load if gain > 0 else 0.0
        is_settled = True
        for lane in range(width):
            room = capacity[lane] * (1 + 1e-12)
            least[lane] = min(least[lane], saved[lane] + (price[lane] * room if price[lane] else 0.0))
            if drawn[lane] > room or price[lane]:
                # On a plane the savings fall with the cube of the mean gain, and the load with its square.
                step = 2 * saved[lane] / drawn[lane] * (1 - np.sqrt(room / drawn[lane])) if drawn[lane] else -np.inf
                price[lane] = max(price[lane] + step, price[lane] / 2)
                is_settled &= abs(drawn[lane] - room) < 0.02 * room
        if is_settled:
            break
    return least * (1 + 1e-12)


@kernel
def _fractional(pair: Indices, ratio: Floats, load: Floats, capacity: float, taken: Floats) -> tuple[float, float]:
    """The linear relaxation: its value, and the capacity multiplier: the critical saving for a unit of load."""
    count, room, capacity_multiplier, part = len(pair), capacity, 0.0, 0.0
    ratios, loads = ratio[:count].copy(), load[:count].copy()
    for _ in range(count):  # each turn drops at least its pivot
        if not count:
            break
        pivot, above, level = ratios[count // 2], 0.0, 0.0
        for k in range(count):
            above += loads[k] * (ratios[k] > pivot)
            level += loads[k] * (ratios[k] == pivot)
        if above <= room:
            capacity_multiplier, part = pivot, min((room - above) / level, 1.0)
            if above + level >= room:
                break
        left = 0
        for k in range(count):
            ratios[left], loads[left] = ratios[k], loads[k]
            left += ratios[k] > pivot if above > room else ratios[k] < pivot
        room -= 0.0 if above > room else above + level
        count = left
    # By duality this is at least the knapsack's value at any multiplier, so rounding above cannot spoil it.
    total = capacity_multiplier * capacity
    for k in range(len(pair)):
        total += max(ratio[k] - capacity_multiplier, 0.0) * load[k]
    for k in range(len(pair)):
        taken[pair[k]] = 1.0 if ratio[k] > capacity_multiplier else part * (ratio[k] == capacity_multiplier)
    return total, capacity_multiplier


@kernel
def _whole(pair: Indices, ratio: Floats, load: Floats, capacity: float, taken: Floats) -> float:
    """The 0-1 optimum by depth-first search, best ratio first. -1 if it takes too long."""
    count = len(pair)
    order = np.empty(count, np.int64)
    for k in range(count):
        place = k
        while place and ratio[order[place - 1]] < ratio[k]:
            order[place], place = order[place - 1], place - 1
        order[place] = k
    is_in, best_in = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    at, room, value, best, steps = 0, capacity, 0.0, 0.0, 0
    while steps < MOST_STEPS:
        ahead, left, hope = at, room, value
        while ahead < count and load[order[ahead]] <= left:
            left, hope = left - load[order[ahead]], hope + ratio[order[ahead]] * load[order[ahead]]
            ahead += 1
        steps += 1 + ahead - at
        if hope + (left * ratio[order[ahead]] if ahead < count else 0.0) > best * (1 + 1e-13):
            for k in range(at, ahead):
                is_in[k] = True
            at, room, value = ahead + 1, left, hope
            if value > best:
                best = value
                for k in range(count):
                    best_in[k] = is_in[k]
            if at < count:
                continue
        at = min(at, count) - 1
        while at >= 0 and not is_in[at]:
            at -= 1
        if at < 0:
            for k in range(count):
                taken[pair[order[k]]] = best_in[k]
            return best * (1 + 1e-12)
        is_in[at], room, value = False, room + load[order[at]], value - ratio[order[at]] * load[order[at]]
        at += 1
    return -1.0


# The least load of a site, in the bound. A column that draws too little is given a subsidy s for a unit of load:
#
#     savings <= sum over rows of max(multiplier - weighted cost + s load, 0) - s floor
#
# That holds for any s >= 0. It is kept below a limit, since pairs are fetched only so far. With the multipliers raised
# by that limit, the best s comes from a fractional knapsack whose capacity is the floor.


class Floors:
    def __init__(self, problem: Problem) -> None:
        assert problem.loads is not None
        self.least, self._loads = problem.floors, problem.loads
        self.lowered = self.least * (1 - LOAD_SLACK)
        self.are_set = bool(self.least.any() and self._loads.any())
        self._limit, self._doublings, self._has_bound = 0.0, 0, False

    def widened(self, cap: Floats) -> Floats:
        """For each row, the weighted cost up to which a pair may count under a subsidy."""
        return cap + self._limit * self._loads if self.are_set else cap

    def adapt(self, multiplier: Floats, *, may_raise: bool = True) -> None:
        """Set the limit, or raise it if it has held the bound down. Pairs that were fetched before are then too few."""
        if self.are_set and not self._limit:
            self._limit = FIRST_LIMIT * multiplier.sum() / self._loads.sum()
        elif may_raise and self._has_bound and self._doublings < MOST_DOUBLINGS:
            self._limit, self._doublings, self._has_bound = 2 * self._limit, self._doublings + 1, False

    def note(self, chosen_multipliers: Floats) -> None:
        self._has_bound |= self.are_set and bool((chosen_multipliers <= -self._limit).any())

    def subsidise(self, pairs: Pairs, multiplier: Floats, columns: Indices, places: Indices, found: Found) -> None:
        """Lower the savings at these places that draw too little. A subsidy is a negative capacity multiplier."""
        if not self.are_set:
            return
        floor = self.lowered[columns]
        short = places[_drawn(pairs, multiplier, self._loads, places) < floor[places]]
        knapsacks(pairs, self.widened(multiplier), self._loads, floor, short, DIVISIBLE, found)
        found.savings[short] -= self._limit * floor[short] * (1 + 1e-12)
        found.capacity_multipliers[short] = np.minimum(found.capacity_multipliers[short] - self._limit, 0)


@kernel
def _drawn(pairs: Pairs, multiplier: Floats, loads: Floats, places: Indices) -> Floats:
    drawn = np.zeros(len(places))
    for k, column in enumerate(places):
        total = 0.0
        for e in range(pairs.start[column], pairs.start[column + 1]):
            total += loads[pairs.row[e]] * (pairs.cost[e] < multiplier[pairs.row[e]])
        drawn[k] = total
    return drawn
