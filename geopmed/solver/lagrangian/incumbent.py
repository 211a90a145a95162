"""The best plan so far, and a bound that holds for every plan."""

import math

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.base.progress import status
from geopmed.solver.lagrangian.instance import Allocation, Instance

# A proof closes the gap to this; it leaves room under 1e-6 for the rounding of float32 street costs.
PROOF_GAP = 3e-7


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
