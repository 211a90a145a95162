"""An uncapacitated location instance, which the median, the covers and the regions of a decomposition all are.

minimise over sets S of p columns:  sum over rows i of min(cost_cap[i], min over j in S of weight[i] cost[i, j])
"""

import math
import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.progress import status
from geopmed.solver.costs import Costs
from geopmed.solver.pairs import Pairs
from geopmed.solver.problem import Problem

MOST_COSTS_OF_A_SMALL = 250_000  # so few take less time in the kernels than in the Python between them
REFETCH_MARGIN = 1.3  # a fetch costs a pass over all costs, so it takes more than was asked for
# A proof closes the gap to this; it leaves room under 1e-6 for the rounding of float32 street costs.
PROOF_GAP = 3e-7


class Allocation(NamedTuple):
    """How a plan serves each row: by which column (-1: it pays its cost cap), at what cost, and the next best cost."""

    sites: Indices
    column: Indices
    first: Floats
    second: Floats
    total: float


@dataclass(frozen=True)
class Instance:
    """Weights are positive. Every plan's total is a multiple of `granularity`, unless that is 0.

    A row's cost cap is weighted and finite: its cost to an existing site, or a big M above any feasible total.
    With an `opening_cost`, any number of columns may open, each at that cost, and p is only a guess at how many.
    """

    costs: Costs
    weights: Floats
    cost_cap: Floats
    p: int
    granularity: float = 0.0
    opening_cost: float | None = None
    distances: Costs | None = None  # what tells near columns from far ones, if the costs do not
    today: Floats | None = None  # each row's weighted cost to an existing site, or 0 where it has none

    @property
    def is_small(self) -> bool:
        """Whether its bound leads to the best plan sooner than a search for one does."""
        return self.costs.shape[0] * self.costs.shape[1] <= MOST_COSTS_OF_A_SMALL

    def serve(self, sites: Indices) -> Allocation:
        """How these open columns serve each row."""
        sites = np.sort(sites)
        which, cost = self.costs.nearest(np.arange(len(self.weights)), sites, 2)
        first, second = np.minimum(cost.T * self.weights, self.cost_cap)
        column = np.where(first < self.cost_cap, np.append(sites, -1)[which[:, 0]], -1)
        return Allocation(sites, column, first, second, float(first.sum()) + (self.opening_cost or 0) * len(sites))

    def savings(self, multiplier: Floats, columns: Indices, exact_from: float = 0) -> Floats:
        """For each column, the sum over rows of max(multiplier - weighted cost, 0): its reduced cost, negated."""
        return self.costs.savings(multiplier / self.weights, self.weights, columns, exact_from)

    def pairs(self, cap: Floats, columns: Indices) -> Pairs:
        return self.costs.pairs(cap / self.weights * (1 + 1e-12), self.weights, columns)


def instance_of(problem: Problem) -> tuple[Instance, float]:
    """The weighted instance, and its big M: a total that only plans which strand a row can reach."""
    weights = problem.weights
    dearest = weights * problem.worst
    big_m = 2 * math.ceil(dearest.sum()) + 2.0
    cost_cap = np.where(problem.reaches_all, dearest, 2 * big_m)
    today = None
    if len(problem.existing):
        cost_cap = np.minimum(cost_cap, trips := weights * problem.trips(problem.existing))
        today = np.where(np.isfinite(trips), trips, 0) if np.isfinite(trips).any() else None
    whole = problem.costs.is_integer and max(big_m, weights.max()) < 2**50 and (weights == np.rint(weights)).all()
    granularity = float(np.gcd.reduce(weights.astype(np.int64))) if whole else 0.0
    return Instance(problem.costs, weights, cost_cap, problem.p or 0, granularity, today=today), big_m


# --- The pairs of some columns that are cheap enough to matter, held so that each step need not fetch them.
class PairCache:
    """Threads may share one: nothing that it tells depends on the order in which they asked."""

    def __init__(self, instance: Instance, columns: Indices, cap: Floats) -> None:
        """The `columns` ascend."""
        self.instance, self.columns, self.first_cap = instance, columns, cap
        self._asked, self._held_cap, self._pairs = cap, cap, instance.pairs(cap, columns)
        self._fetching = threading.Lock()

    @property
    def n_pairs(self) -> int:
        """Below the highest caps that were asked for."""
        if self._asked is self.first_cap:
            return len(self._pairs.row)
        return int(np.count_nonzero(self._pairs.cost < self._asked[self._pairs.row]))

    def below(self, cap: Floats, columns: Indices) -> Pairs:
        """The pairs of these columns that cost less than their row's cap."""
        if (cap > self._asked).any():
            with self._fetching:
                if (cap > self._held_cap).any():
                    wider = np.maximum(self._held_cap, np.minimum(cap * REFETCH_MARGIN, self.instance.cost_cap))
                    self._pairs, self._held_cap = self.instance.pairs(wider, self.columns), wider
                self._asked = np.maximum(self._asked, cap)  # last, since it lets other threads skip the lock
        return self._pairs.cut(np.searchsorted(self.columns, columns), cap)


class Bounds(ABC):
    """The least total lies between `bound` and `total`. Only the thread that runs a search changes them."""

    def __init__(self, total: float, granularity: float) -> None:
        self.total, self.bound, self._granularity = total, 0.0, granularity
        self._ruled_out = math.inf  # the least bound of all the plans that a search has discarded

    @property
    @abstractmethod
    def is_good_enough(self) -> bool:
        """Whether the search may stop."""

    @property
    @abstractmethod
    def fixing_level(self) -> float:
        """A column is fixed shut once every plan that opens it is bounded at this or above."""

    @property
    def objective(self) -> float:
        """What the gap is a share of."""
        return self.total

    def rule_out(self, bound: float) -> None:
        """Note that plans with this bound were discarded. No later bound may pass it."""
        self._ruled_out = min(self._ruled_out, bound)

    def raise_bound(self, bound: float) -> None:
        """Take a bound on all the plans that were not ruled out."""
        self.bound = min(max(self.bound, self._rounded(min(bound, self._ruled_out))), self.total)

    def report(self, doing: str) -> None:
        status(f"{doing}: gap {(self.total - self.bound) / (self.objective or 1):.3%}")

    def _rounded(self, bound: float) -> float:
        """A bound raised to the next total that a plan can have. A mere rounding error above one is not."""
        granularity = self._granularity
        if not granularity or not math.isfinite(bound):
            return bound
        return max(math.ceil(bound / granularity - 1e-9) * granularity, bound)


class Incumbent(Bounds):
    """For an `Instance`. A total of `big_m` or more marks a plan that strands a row."""

    def __init__(self, instance: Instance, sites: Indices, gap: float, big_m: float = math.inf) -> None:
        self.instance, self.allocation = instance, instance.serve(sites)
        self.asked_gap, self._big_m = gap, big_m
        super().__init__(self.allocation.total, instance.granularity)

    def offer(self, sites: Indices, at_least: float = -math.inf) -> None:
        """Keep the plan if it is better. One known to cost `at_least` as much is not even evaluated."""
        if at_least < self.total:
            self.keep(self.instance.serve(sites))

    def keep(self, allocation: Allocation) -> None:
        if allocation.total <= self.total:
            self.allocation, self.total = allocation, allocation.total
            self.bound = min(self.bound, self.total)

    @property
    def gap(self) -> float:
        """The gap that was asked for. Beside existing sites it is less, so that it holds for the gain over them too."""
        today = self.instance.today
        gain = math.inf if today is None else float(np.maximum(today - self.allocation.first, 0).sum())
        return max(self.asked_gap * min(1, gain / (self.objective or 1)), PROOF_GAP)

    def cutoff(self, gap: float) -> float:
        """A set of plans bounded at or above this cannot beat the best by more than `gap`."""
        level = self.total - self.objective * gap * (1 - 1e-9) if self.total < self._big_m else self._big_m
        return min(level, self._rounded(level) - 0.999 * self._granularity) if self._granularity else level

    @property
    def fixing_level(self) -> float:
        return self.cutoff(PROOF_GAP)

    @property
    def is_good_enough(self) -> bool:
        return self.bound >= self.cutoff(self.gap)
