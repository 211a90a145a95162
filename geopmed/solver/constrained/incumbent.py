"""The best plan that keeps the side constraints, and when a search for one may stop."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geopmed.solver.constrained.objectives import PricedPlan, SearchObjective
from geopmed.solver.constrained.rules import SideConstraints
from geopmed.solver.lagrangian.instance import PROOF_GAP, Bounds


@dataclass(frozen=True)
class Aim:
    """When to stop: within `slack` of the bound; or, to settle a yes or no, on either side of `enough`."""

    slack: Callable[[float], float] = lambda total: 0.0
    enough: float | None = None


class ConstrainedIncumbent(Bounds):
    """Its total includes the opening costs, and is infinite until there is a plan."""

    def __init__(self, objective: SearchObjective, rules: SideConstraints, aim: Aim) -> None:
        is_granular = not (rules.opening_cost % (objective.granularity or 1)).any()
        super().__init__(math.inf, objective.granularity if is_granular else 0.0)
        self._rules, self._big_m, self._worth, self.aim = rules, objective.big_m, objective.worth, aim
        self.plan: PricedPlan | None = None

    def offer(self, plan: PricedPlan) -> None:
        if plan.total < self._big_m:
            total = plan.total + float(self._rules.opening_cost[plan.sites].sum())
            if total < self.total and self._rules.permits(plan.sites):
                self.plan, self.total = plan, total

    @property
    def objective(self) -> float:
        return self._worth - self.total if self._worth else self.total

    @property
    def seeks_optimum(self) -> bool:
        """Whether it has a plan, and a better one is wanted."""
        return self.plan is not None and self.aim.enough is None

    @property
    def cutoff(self) -> float:
        """Plans that are bounded at this or above are of no interest."""
        if self.aim.enough is not None:
            return min(float(np.nextafter(self.aim.enough, np.inf)), self._big_m)
        if self.plan is None:
            return self._big_m
        return self.total - max(self.aim.slack(self.total), PROOF_GAP * self.objective)

    @property
    def fixing_level(self) -> float:
        return self.total

    @property
    def is_good_enough(self) -> bool:
        return self.bound >= self.cutoff or (self.aim.enough is not None and self.total <= self.aim.enough)
