"""A p-median instance in weighted costs, and the best plan and bound known for it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.pairs import Pairs
from geopmed.base.progress import status
from geopmed.solver.costs import Costs

# A proof closes the gap to this; it leaves room under 1e-6 for the rounding of float32 street costs.
PROOF_GAP = 3e-7


class Allocation(NamedTuple):
    """How a plan serves each row: by which column (-1: its ceiling), at what cost, and the next best cost."""

    sites: Indices
    column: Indices
    first: Floats
    second: Floats
    total: float


@dataclass(frozen=True)
class Instance:
    """Open p columns. A row pays weight times cost to its nearest, but never more than its ceiling.

    The ceiling is weighted and finite: the way to an existing site, or a price above any feasible plan.
    Weights are positive. Every plan's total is a multiple of `granularity`, unless that is 0.
    With a `opening_cost`, any number of columns may open, each for that price, and p is only a guess at how many.
    """

    costs: Costs
    weights: Floats
    cost_cap: Floats
    p: int
    granularity: float = 0.0
    opening_cost: float | None = None
    distances: Costs | None = None  # what tells near columns from far ones, if the costs do not
    today: Floats | None = None  # each row's weighted cost to an existing site, or 0 where it has none

    def serve(self, sites: Indices) -> Allocation:
        """How these open columns serve each row."""
        sites = np.sort(sites)
        which, cost = self.costs.nearest(np.arange(len(self.weights)), sites, 2)
        first, second = np.minimum(cost.T * self.weights, self.cost_cap)
        column = np.where(first < self.cost_cap, np.append(sites, -1)[which[:, 0]], -1)
        return Allocation(sites, column, first, second, float(first.sum()) + (self.opening_cost or 0) * len(sites))

    def savings(self, multiplier: Floats, columns: Indices, exact_from: float = 0) -> Floats:
        """For each column, the sum over rows of what it would save them at these weighted prices."""
        return self.costs.savings(multiplier / self.weights, self.weights, columns, exact_from)

    def pairs(self, cap: Floats, columns: Indices) -> Pairs:
        return self.costs.pairs(cap / self.weights * (1 + 1e-12), self.weights, columns)


class Incumbent:
    """The best plan so far, and a bound that holds for every plan."""

    def __init__(self, instance: Instance, sites: Indices, gap: float, big_m: float = math.inf) -> None:
        self.instance = instance
        self.allocation = instance.serve(sites)
        self.total = self.allocation.total
        self.bound = 0.0
        self.floor = math.inf  # the least bound of all the plans ruled out so far
        self.asked_gap = gap
        self._big_m = big_m

    def offer(self, sites: Indices, at_least: float = -math.inf) -> None:
        """Keep the plan if it is better. One known to cost `at_least` as much is not even priced."""
        if at_least < self.total:
            self.keep(self.instance.serve(sites))

    def keep(self, allocation: Allocation) -> None:
        if allocation.total <= self.total:
            self.allocation, self.total = allocation, allocation.total
            self.bound = min(self.bound, self.total)

    def rounded(self, bound: float) -> float:
        """A bound raised to the next total that a plan can have."""
        granularity = self.instance.granularity
        return math.ceil(bound / granularity) * granularity if granularity and math.isfinite(bound) else bound

    def raise_bound(self, bound: float) -> None:
        """Take a bound on all the plans that were not ruled out."""
        self.bound = min(max(self.bound, self.rounded(min(bound, self.floor))), self.total)

    @property
    def objective(self) -> float:
        """What the gap is a share of."""
        return self.total

    @property
    def gap(self) -> float:
        """What was asked for or, beside existing sites, what holds the gain over them to that."""
        today = self.instance.today
        gain = math.inf if today is None else float(np.maximum(today - self.allocation.first, 0).sum())
        return max(self.asked_gap * min(1, gain / (self.objective or 1)), PROOF_GAP)

    def cutoff(self, gap: float) -> float:
        """A set of plans bounded at or above this cannot beat the best by more than `gap`."""
        level = self.total - self.objective * gap * (1 - 1e-9) if self.total < self._big_m else self._big_m
        granularity = self.instance.granularity
        return min(level, self.rounded(level) - 0.999 * granularity) if granularity else level

    def report(self, doing: str) -> None:
        status(f"{doing}: gap {(self.total - self.bound) / (self.objective or 1):.3%}")

    @property
    def is_good_enough(self) -> bool:
        return self.bound >= self.cutoff(self.gap)
