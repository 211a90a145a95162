"""The least load of a new site, in the bound. A column that draws too little is given a subsidy s for a unit of load:

    savings <= sum over rows of max(multiplier - weighted cost + s load, 0) - s floor

That holds for any s >= 0. It is kept below a limit, since pairs are fetched only so far. With the multipliers raised by
that limit, the best s comes from a fractional knapsack whose capacity is the floor.
"""

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel
from geopmed.solver.constrained.capacity.knapsacks import DIVISIBLE, Found, knapsacks
from geopmed.solver.pairs import Pairs
from geopmed.solver.problem import LOAD_SLACK, Problem

FIRST_LIMIT, MOST_DOUBLINGS = 0.25, 8  # of what a unit of load pays


class Floors:
    def __init__(self, problem: Problem) -> None:
        assert problem.loads is not None
        self.least, self._loads = np.zeros(problem.costs.shape[1]), problem.loads
        self.least[problem.candidates] = problem.min_load or 0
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
