"""An uncapacitated location instance, which the median, the covers and the regions of a decomposition all are.

minimise over sets S of p columns:  sum over rows i of min(cost_cap[i], min over j in S of weight[i] cost[i, j])
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.solver.costs import Costs
from geopmed.solver.pairs import Pairs
from geopmed.solver.problem import Problem

MOST_COSTS_OF_A_SMALL = 250_000  # so few take less time in the kernels than in the Python between them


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
