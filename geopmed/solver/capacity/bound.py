"""The median's Lagrangian bound, with each column's savings cut to the rows that fit: a fractional knapsack."""

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel
from geopmed.base.pairs import Pairs
from geopmed.solver.clock import Clock
from geopmed.solver.median.instance import Instance
from geopmed.solver.median.relaxation import MOST_HEADROOM, MOST_STEP, STEP_GROWTH, STEP_SHRINK, PairCache
from geopmed.solver.problem import Problem

FAILURES_TO_SHRINK, BLEND = 10, 0.05  # slower than the median's, since knapsacks make the subgradients noisier
PAIRS_AT_ONCE = 8_000_000  # about 100 MB


class KnapsackBound:
    """Arrays over columns span all of them. `toll` is what a unit of a column's capacity is worth."""

    def __init__(self, problem: Problem, instance: Instance, price: Floats) -> None:
        assert problem.capacity is not None and problem.loads is not None
        self._instance, self._capacity, self._loads = instance, problem.capacity, problem.loads
        m = instance.costs.shape[1]
        self._is_existing = np.isin(np.arange(m), problem.existing)
        self._n_open = instance.p + len(problem.existing)
        self.price, self.savings, self.toll, self.share = price, np.zeros(m), np.zeros(m), np.zeros(m)
        self._pairs_at_once = min(PAIRS_AT_ONCE, problem.memory / 100)
        self._direction, self._step = np.zeros(len(price)), 0.1

    def ascend(self, cache: PairCache, steps: int, target: float, clock: Clock) -> float:
        """Volume steps on the cache's columns. Gives the bound over those alone."""
        columns, price, direction = cache.columns, self.price, self._direction
        typical = self._instance.weights / self._instance.weights.mean() + self._loads / (self._loads.mean() or 1)
        scale = price + 0.05 * (price.mean() or target / len(price)) * typical
        cap = np.minimum(price + MOST_HEADROOM * scale, self._instance.ceiling)
        pairs, capacity = cache.below(cap, columns), self._capacity[columns]
        savings, toll, part = np.empty((3, len(columns)))
        share, scratch = self.share[columns], np.empty((2, len(price)))
        best, trial, failures, step = -np.inf, price, 0, max(self._step, 0.01)
        for _ in range(steps):
            _knapsacks(pairs, trial, self._loads, capacity, savings, toll, part, scratch)
            chosen = self._chosen(savings, columns)
            value, slope = trial.sum() - savings[chosen].sum(), np.ones(len(price))
            _subtract_served(pairs, trial, self._loads, chosen, toll, part, slope)
            if value > best:
                step = min(step * STEP_GROWTH, MOST_STEP) if slope @ (scale * direction) > 0 else step
                best, price, failures = value, trial, 0
            elif (failures := failures + 1) == FAILURES_TO_SHRINK:
                step, failures = step * STEP_SHRINK, 0
            blend = BLEND if share.any() else 1
            direction += blend * (slope - direction)
            share *= 1 - blend
            share[chosen] += blend
            norm = scale @ (direction * ((price < cap) | (direction < 0))) ** 2
            if norm <= 0 or best >= target or clock.expired:
                break
            trial = np.clip(price + step * (target - best) / norm * scale * direction, 0, cap)
        self.price, self._step = price, step
        self.share[:] = 0
        self.share[columns] = share
        return float(best)

    def price_all(self, columns: Indices, pairs_a_column: float, clock: Clock) -> float:
        """The true bound over these columns, which include the existing ones."""
        scratch = np.empty((2, len(self.price)))
        self.savings[columns], self.toll[columns] = self._instance.savings(self.price, columns), 0
        # Savings without a capacity are never less, so the columns that are not reached may keep those.
        waiting = columns[np.lexsort((-self.savings[columns], ~self._is_existing[columns]))]
        count = max(int(self._pairs_at_once / (pairs_a_column + 1)), 16)
        for first in range(0, len(waiting), count):
            some = waiting[first : first + count]
            if clock.expired or (first and not np.isin(some[0], columns[self._chosen(self.savings[columns], columns)])):
                break
            savings, toll, part = np.empty((3, len(some)))
            _knapsacks(
                self._instance.pairs(self.price, some),
                self.price,
                self._loads,
                self._capacity[some],
                savings,
                toll,
                part,
                scratch,
            )
            self.savings[some], self.toll[some] = savings, toll
        saved = self.savings[columns][self._chosen(self.savings[columns], columns)].sum()
        return float(self.price.sum() - saved - 1e-11 * (self.price.sum() + saved))

    def opening_penalties(self, columns: Indices) -> Floats:
        """What the last true bound would gain if each column had to open."""
        chosen = columns[self._chosen(self.savings[columns], columns)]
        weakest = self.savings[chosen[~self._is_existing[chosen]]].min(initial=np.inf)
        return np.where(self._is_existing[columns], 0, np.maximum(weakest - self.savings[columns], 0))

    def _chosen(self, savings: Floats, columns: Indices) -> Indices:
        return np.argpartition(np.where(self._is_existing[columns], -np.inf, -savings), self._n_open - 1)[
            : self._n_open
        ]


@kernel
def _knapsacks(
    pairs: Pairs,
    price: Floats,
    loads: Floats,
    capacity: Floats,
    savings: Floats,
    toll: Floats,
    part: Floats,
    scratch: Floats,
) -> None:
    """Each column takes the rows that save more than its toll for each unit of load, and `part` of those that tie."""
    ratio, load = scratch[0], scratch[1]
    for column in range(len(capacity)):
        count, wanted, total = 0, 0.0, 0.0
        for e in range(pairs.start[column], pairs.start[column + 1]):
            row = pairs.row[e]
            saved = price[row] - pairs.cost[e]
            if saved > 0:
                total += saved
                if loads[row] > 0:
                    ratio[count], load[count] = saved / loads[row], loads[row]
                    wanted += loads[row]
                    count += 1
        toll[column] = part[column] = 0.0
        room = capacity[column]
        if wanted > room:
            for _ in range(count):  # each turn drops at least its pivot
                if not count:
                    break
                pivot, above, level = ratio[count // 2], 0.0, 0.0
                for k in range(count):
                    above += load[k] * (ratio[k] > pivot)
                    level += load[k] * (ratio[k] == pivot)
                if above <= room:
                    toll[column], part[column] = pivot, min((room - above) / level, 1.0)
                    if above + level >= room:
                        break
                left = 0
                for k in range(count):
                    ratio[left], load[left] = ratio[k], load[k]
                    left += ratio[k] > pivot if above > room else ratio[k] < pivot
                room -= 0.0 if above > room else above + level
                count = left
            # By duality this is at least the knapsack's value at any toll, so rounding above cannot spoil it.
            total = toll[column] * capacity[column]
            for e in range(pairs.start[column], pairs.start[column + 1]):
                total += max(price[pairs.row[e]] - pairs.cost[e] - toll[column] * loads[pairs.row[e]], 0.0)
        savings[column] = total


@kernel
def _subtract_served(
    pairs: Pairs, price: Floats, loads: Floats, chosen: Indices, toll: Floats, part: Floats, slope: Floats
) -> None:
    for column in chosen:
        for e in range(pairs.start[column], pairs.start[column + 1]):
            row = pairs.row[e]
            saved = price[row] - pairs.cost[e]
            if saved > 0:
                ratio = saved / loads[row]
                slope[row] -= 1.0 if ratio > toll[column] else part[column] * (ratio == toll[column])
