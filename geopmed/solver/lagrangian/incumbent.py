"""The best plan so far, and a bound that holds for every plan."""

import math
from abc import ABC, abstractmethod

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.base.progress import status
from geopmed.solver.lagrangian.instance import Allocation, Instance

# A proof closes the gap to this; it leaves room under 1e-6 for the rounding of float32 street costs.
PROOF_GAP = 3e-7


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
        """A bound raised to the next total that a plan can have."""
        granularity = self._granularity
        return math.ceil(bound / granularity) * granularity if granularity and math.isfinite(bound) else bound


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
