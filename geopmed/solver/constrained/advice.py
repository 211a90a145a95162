"""Where there is no plan: which rule is in the way, and what value of it would do."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.errors import GeopmedError, InfeasibleError, some
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.feasibility import ROUNDS_AN_EFFORT, longest_trip, serve_all, shortest_longest_trip
from geopmed.solver.constrained.incumbent import Aim
from geopmed.solver.constrained.objectives import PricedPlan, SearchObjective, fixed_sites
from geopmed.solver.constrained.rules import CLOSABLE, NEW, SideConstraints
from geopmed.solver.constrained.search import ConstrainedSearch
from geopmed.solver.constrained.setup import cover_objective, first_sites
from geopmed.solver.constrained.site_count import SUMMING
from geopmed.solver.lagrangian.bisection import bisect
from geopmed.solver.problem import Advice, Problem

THRESHOLD_GAP, RESOLUTION = 1e-4, 2.0**-24  # of the value that works; and of the span, where that value is near zero
ADVICE_GAP, ADVICE_SECONDS = 0.005, 5  # the value that would do is sought this closely, even if the time is up
LIKELY_FACTORS = 1.2, 2, 4


def no_plan(
    problem: Problem,
    is_proven: bool,
    clock: Clock,
    *,
    must_serve_all: bool = True,
    objective_of: Callable[[Problem, SideConstraints], SearchObjective] = cover_objective,
    near_miss: Indices | None = None,
) -> GeopmedError:
    """The error for a problem with no plan. Each rule is lifted in turn.

    The first without which there is a plan is named, with the nearest value that has one. If a share is asked for, a
    plan must win it by `objective_of`. `near_miss` are the sites with which a search on very many rows came closest.
    """
    trials = Trials(problem, clock, must_serve_all, objective_of, near_miss)
    cause, kind = _short_districts(trials.problem), InfeasibleError if is_proven else GeopmedError
    for adviser in *problem.advisers, _advice_on_p:
        if advice := adviser(trials):
            opening = "No plan meets" if is_proven else "No plan was found in the time that meets"
            return kind(f"{opening} {advice[0]}. {cause}{advice[1]}")
    goal = "puts a site within reach of all demand" if must_serve_all else "keeps all the rules"
    opening = "No choice of sites" if is_proven else "No plan was found before the run stopped that"
    return kind(f"{opening} {goal}. {cause}Loosen more than one rule, or add candidates.")


class Trials:
    """A problem with no plan, and the searches with which a rule finds a value of its own that has one."""

    def __init__(
        self,
        problem: Problem,
        clock: Clock,
        must_serve_all: bool,
        objective_of: Callable[[Problem, SideConstraints], SearchObjective],
        near_miss: Indices | None,
    ) -> None:
        self._clock = clock.another(min(max(clock.left, ADVICE_SECONDS), 4 * ADVICE_SECONDS))
        self._must_serve_all, self._objective_of, self._near_miss = must_serve_all, objective_of, near_miss
        self._start = first_sites(problem, SideConstraints.of(problem), self._clock) if near_miss is None else near_miss
        if not must_serve_all and problem.share is None:
            problem = replace(problem, capacity=problem.capacity if problem.floors.any() else None, max_cost=None)
        self.problem = problem

    def plan_if(self, *, afresh: bool = False, **changes: Any) -> PricedPlan | None:
        """A plan for the problem with these fields changed. `afresh` is for a change that allows far more sites."""
        other, clock = replace(self.problem, **changes), self._clock
        sites = first_sites(other, SideConstraints.of(other), clock.with_overtime(1)) if afresh else self._start
        if self._must_serve_all:
            limit = np.inf if other.max_cost is None else other.max_cost
            return serve_all(other, limit, sites, ROUNDS_AN_EFFORT, clock.with_overtime(1))[0]
        if other.share is None:  # only those in reach count toward a least load
            other = replace(other, within=other.within if other.floors.any() else 0.0, backup=1, decay=None)
        if not (rules := SideConstraints.of(other)).can_be_counted:
            return None
        objective = (cover_objective if other.share is None else self._objective_of)(other, rules)
        enough = 1e300 if other.share is None else objective.worth * (1 + SUMMING) - other.share * other.total_weight
        search = ConstrainedSearch(other, objective, rules, sites, Aim(enough=enough), clock.with_overtime(1))
        search.run(ROUNDS_AN_EFFORT)
        return search.best.plan if search.best.total <= enough else None

    def nearest(
        self, fails: float, works: float, has_plan: Callable[[float], object], *, whole: bool = False
    ) -> float | None:
        """The value between these two that has a plan and is nearest to `fails`. None if `works` has none."""
        if works == fails or not has_plan(works):
            return None
        sign, unit = math.copysign(1, works - fails), 1 if whole else RESOLUTION * abs(works - fails)

        def trial(value: float, _: int) -> tuple[float, float]:
            value = math.floor(value) if whole else value
            return (value, -np.inf) if has_plan(sign * value) else (np.inf, value + unit)

        gap = 0 if whole else THRESHOLD_GAP
        found = bisect(sign * fails + unit, sign * works, trial, lambda _: gap, self._clock, tries_top_last=False)[1]
        return sign * found + 0.0  # no negative zero

    @staticmethod
    def likely(bound: float) -> list[float]:
        """Values a little above a bound, to try before the far end, from which time may not suffice."""
        return [bound * factor for factor in LIKELY_FACTORS]

    @staticmethod
    def is_below(total: float, bound: float) -> bool:
        return total * (1 + SUMMING) < bound

    def new_sites(self, plan: PricedPlan) -> Indices:
        return np.setdiff1d(plan.sites, self.problem.existing)

    def most_open(self) -> int:
        return SideConstraints.of(self.problem).most + len(self.problem.existing) - self.problem.close

    def least_longest_trip(self) -> float | None:
        """The shortest longest trip that is found with `max_cost` lifted. None if there is still no plan."""
        problem, near_miss = self.problem, self._near_miss
        reach = 0.0 if near_miss is None else longest_trip(problem, PricedPlan(0.0, near_miss))
        plan = self.plan_if(max_cost=reach) if (problem.max_cost or 0) < reach < np.inf else None
        if (plan := plan or self.plan_if(max_cost=None)) is None:
            return None
        if near_miss is None or problem.capacity is None:  # or each limit that fails takes many flows
            plan = shortest_longest_trip(replace(problem, max_cost=None), plan, ADVICE_GAP, self._clock)[0]
        return longest_trip(problem, plan)

    def least_spacing(self, plan: PricedPlan) -> float:
        """The least cost, in either direction, between a new site and another open one."""
        between, new = self.problem.between, self.new_sites(plan)
        assert between is not None
        others = np.union1d(plan.sites, fixed_sites(SideConstraints.of(self.problem)))
        apart = np.minimum(between.table(new, others), between.table(others, new).T)
        return float(apart[new[:, None] != others].min(initial=np.inf))

    def cost_of_room(self) -> float:
        """A bound on what new sites with room for all demand cost; 0 where that is not asked, or cannot be had."""
        return _cost_of_room(self.problem) if self._must_serve_all else 0

    def change_of_p(self) -> str | None:
        """Such as "Raise p to 7", if another number of sites has a plan."""
        problem, p = self.problem, self.problem.p
        if p is None:
            return None
        free = SideConstraints.of(replace(problem, p=None))
        most = min(free.most, 4 * (p + (int(free.quotas.least.sum()) if free.quotas else 0)) + 50)
        if most < p:
            leaves_a_site = most + len(problem.existing) > problem.close
            return f"Lower p to {most}" if leaves_a_site and self.plan_if(p=most) else None
        found = self.nearest(p, most, lambda count: self.plan_if(p=int(count)), whole=True)
        return None if found is None else f"Raise p to {found:.0f}"


def _advice_on_p(trials: Trials) -> Advice | None:
    if (change := trials.change_of_p()) is None:
        return None
    districts = trials.problem.districts
    rule = "--stay-in-district" if districts is not None and districts.stays_in.any() else "all demand"
    return f"{rule} with {trials.problem.p} new site(s)", f"{change}."


def _short_districts(problem: Problem) -> str:
    """A sentence on the districts whose quotas no choice of sites can meet, if that is the cause."""
    rules, districts = SideConstraints.of(problem), problem.districts
    if districts is None or rules.quotas is None or rules.can_be_counted:
        return ""
    (_, least, most), closable = rules.quotas, rules.quotas.held(rules.of_kind(CLOSABLE))
    offered = closable + rules.quotas.held(rules.of_kind(NEW))
    lacking, excess = least - closable, closable - most
    under = "Under --stay-in-district, each district serves its own people. " if districts.stays_in.any() else ""
    for is_named, cause in (
        (most < 0, "Too many sites stay open in {names}. "),
        (least > most, under + "Too few sites are allowed for {names}. "),
        ((least > offered) & (rules.most > 0), under + "There are too few candidates in {names}. "),
        ((lacking > 0) & (lacking.clip(0).sum() > rules.most), under + "It takes {count} new site(s), in {names}. "),
        ((excess > 0) & (excess.clip(0).sum() > problem.close), "Too many sites stay open in {names}. "),
    ):
        if is_named[:-1].any():
            names = some(districts.names[each] for each in np.flatnonzero(is_named[:-1]))
            return cause.format(names=names, count=f"{lacking.clip(0).sum():,}")
    return under or f"There are {len(districts.names):,} districts: {some(districts.names)}. "


def _cost_of_room(problem: Problem) -> float:
    """A bound on what new sites with room for all demand cost: that of the cheapest room. 0 if all have too little."""
    if problem.capacity is None or problem.loads is None or problem.site_cost is None:
        return 0
    new = np.setdiff1d(problem.candidates, problem.existing)
    new, lacking = new[problem.capacity[new] > 0], problem.loads.sum() - problem.capacity[problem.existing].sum()
    if not lacking > 0:
        return 0
    room, cost = np.minimum(problem.capacity[new], lacking), problem.site_cost[new]
    order = np.argsort(cost / room)
    least = float(np.interp(lacking, np.append(0, room[order].cumsum()), np.append(0, cost[order].cumsum()), right=0))
    return math.ceil(least / cost[0] - 1e-6) * float(cost[0]) if least and np.ptp(cost) == 0 else least
