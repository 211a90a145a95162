"""Can everyone be served within a limit? And if not, which rule is in the way, and what value of it would do."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.errors import GeopmedError, InfeasibleError
from geopmed.solver.clock import Clock
from geopmed.solver.constrained import levels
from geopmed.solver.constrained.covering.model import LEAST_COLUMNS, LargeCover
from geopmed.solver.constrained.framing import cover_objective, first_sites
from geopmed.solver.constrained.incumbent import Aim
from geopmed.solver.constrained.objectives import PricedPlan
from geopmed.solver.constrained.rules import CLOSABLE, NEW, SideConstraints
from geopmed.solver.constrained.search import ConstrainedSearch
from geopmed.solver.constrained.topping_up import place_all
from geopmed.solver.costs import paired
from geopmed.solver.lagrangian.bisection import bisect
from geopmed.solver.problem import Problem

ROUNDS_AN_EFFORT = 3
FIRST_TRIALS = 1.3, 1.12, 0.92  # times the likely limit: for a sure plan, for a good one, and for a proof
MOST_LARGE_ROUNDS = 20  # after these, the general search takes over, which HiGHS can finish
THRESHOLD_GAP, RESOLUTION = 1e-4, 2.0**-24  # of the value that works; and of the span, where that value is near zero
ADVICE_GAP, ADVICE_SECONDS = 0.005, 5  # the value that would do is sought this closely, even if the time is up


def serve_all(
    problem: Problem, limit: float, start: Indices, rounds: float, clock: Clock, cover: LargeCover | None = None
) -> tuple[PricedPlan | None, bool]:
    """A plan that puts everyone within the limit; or None, and whether it is proven that there is none."""
    problem = replace(problem, weights=np.ones(len(problem.weights)), within=limit, decay=None, backup=1)
    if not can_be_counted(rules := SideConstraints.of(problem)):
        return None, True
    if cover := cover or _large_cover(problem, clock):
        sites, is_proven = cover.within(limit, start, min(rounds, MOST_LARGE_ROUNDS))
        if sites is not None or is_proven or rounds <= MOST_LARGE_ROUNDS or clock.expired:
            return None if sites is None else PricedPlan(0.0, sites), is_proven
    problem = replace(problem, groups=None)
    objective = cover_objective(problem, rules)
    if objective.worth < len(problem.weights):
        return None, True
    if problem.capacity is not None and levels.is_large(problem):
        plan, is_proven = place_all(problem, rules, start, clock)
        if plan is not None or is_proven or clock.expired:
            return plan, is_proven
    search = ConstrainedSearch(problem, objective, rules, start, Aim(enough=0.5), clock)
    search.run(rounds)
    return (search.best.plan, False) if search.best.total < 0.5 else (None, search.best.bound > 0.5)


def _large_cover(problem: Problem, clock: Clock) -> LargeCover | None:
    is_wanted = levels.has_many_pairs(problem, LEAST_COLUMNS) and problem.capacity is None
    return LargeCover(problem, SideConstraints.of(problem), clock) if is_wanted else None


def can_be_counted(rules: SideConstraints) -> bool:
    return rules.kept >= 0 and (rules.kind[rules.allowed] == NEW).sum() >= rules.least


def longest_trip(problem: Problem, plan: PricedPlan) -> float:
    if plan.assignment is None:
        return float(replace(problem, existing=_fixed(problem)).trips(plan.sites).max())
    return float(paired(problem.costs, problem.rows, plan.assignment).max())


def shortest_longest_trip(problem: Problem, plan: PricedPlan, gap: float, clock: Clock) -> tuple[PricedPlan, float]:
    """The plan with the shortest longest trip, and a bound, starting from a plan that serves everyone."""

    def trial(limit: float, effort: int) -> tuple[float, float]:
        nonlocal plan
        found, is_proven = serve_all(problem, limit, plan.sites, ROUNDS_AN_EFFORT * effort, clock, cover)
        plan = found or plan
        return longest_trip(problem, found) if found else np.inf, np.nextafter(limit, np.inf) if is_proven else -np.inf

    cover = _large_cover(problem, clock)
    least = float(problem.costs.nearest(problem.rows, SideConstraints.of(problem).allowed, 1)[1].max())
    if cover is not None and least < (longest := longest_trip(problem, plan)):
        likely = cover.likely_limit(least, longest, len(plan.sites))
        for limit in likely * np.array(FIRST_TRIALS):
            if least <= limit < longest_trip(problem, plan) * (1 - gap) and not clock.expired:
                least = max(least, trial(limit, 1)[1])
    bound, _ = bisect(least, longest_trip(problem, plan), trial, lambda _: gap, clock)
    return plan, bound


def no_plan(problem: Problem, is_proven: bool, clock: Clock, *, must_serve_all: bool = True) -> GeopmedError:
    """The error for a problem with no plan. Each rule is lifted in turn.

    The first without which there is a plan is named, with the nearest value that has one.
    """
    clock = clock.another(min(max(clock.left, ADVICE_SECONDS), 4 * ADVICE_SECONDS))
    start = first_sites(problem, SideConstraints.of(problem), clock)
    if not must_serve_all:
        problem = replace(problem, capacity=None, max_cost=None)

    def plan_if(**changes: object) -> PricedPlan | None:
        other = replace(problem, **changes)  # type: ignore[arg-type]
        if must_serve_all:
            limit = np.inf if other.max_cost is None else other.max_cost
            return serve_all(other, limit, start, ROUNDS_AN_EFFORT, clock.with_overtime(1))[0]
        rules = SideConstraints.of(other := replace(other, within=0.0, backup=1, decay=None))
        if not can_be_counted(rules):
            return None
        search = ConstrainedSearch(
            other, cover_objective(other, rules), rules, start, Aim(enough=1e300), clock.with_overtime(1)
        )
        search.run(ROUNDS_AN_EFFORT)
        return search.best.plan

    opening = "No plan meets" if is_proven else "No plan was found in the time that meets"
    kind = InfeasibleError if is_proven else GeopmedError
    for name, (rule, advice) in _advisers(problem, plan_if, clock).items():
        if getattr(problem, name) is not None and (said := advice()):
            return kind(f"{opening} {rule}. {said}")
    goal = "puts a site within reach of all demand" if must_serve_all else "keeps all the rules"
    opening = "No choice of sites" if is_proven else "No plan was found before the run stopped that"
    return kind(f"{opening} {goal}. Loosen more than one rule, or add candidates.")


def _advisers(
    problem: Problem, plan_if: Callable[..., PricedPlan | None], clock: Clock
) -> dict[str, tuple[str, Callable[[], str | None]]]:
    nearest = partial(_nearest_that_works, clock=clock)

    def max_cost() -> str | None:
        if (plan := plan_if(max_cost=None)) is None:
            return None
        plan = shortest_longest_trip(replace(problem, max_cost=None), plan, ADVICE_GAP, clock)[0]
        return f"The least that was met is {_rounded(longest_trip(problem, plan), math.ceil)}; or allow more sites."

    def spacing() -> str | None:
        found = problem.spacing and nearest(problem.spacing, 0, lambda value: plan_if(spacing=value))
        if found is None or (plan := plan_if(spacing=found)) is None or problem.between is None:
            return None
        new, others = np.setdiff1d(plan.sites, problem.existing), np.union1d(plan.sites, _fixed(problem))
        apart = np.minimum(problem.between.table(new, others), problem.between.table(others, new).T)
        return (
            "The most that was met is "
            f"{_rounded(apart[new[:, None] != others].min(initial=problem.spacing), math.floor)}."
        )

    def budget() -> str | None:
        assert problem.site_cost is not None
        cost = problem.site_cost
        found = nearest(problem.budget or 0, float(cost[problem.candidates].sum()), lambda value: plan_if(budget=value))
        if found is None or (plan := plan_if(budget=found)) is None:
            return None
        return f"The least that does is {_rounded(cost[np.setdiff1d(plan.sites, problem.existing)].sum(), math.ceil)}."

    def close() -> str | None:
        found = nearest(problem.close, 0, lambda count: plan_if(close=int(count)), whole=True)
        return None if found is None else f"At most {found:.0f} can close."

    def p() -> str | None:
        most = min(len(problem.candidates), 4 * (problem.p or 0) + 50)
        found = nearest(problem.p or 0, most, lambda count: plan_if(p=int(count)), whole=True)
        return None if found is None else f"Raise p to {found:.0f}."

    def capacity() -> str | None:
        assert problem.capacity is not None and problem.loads is not None
        own = problem.capacity
        found = nearest(0, float(problem.loads.sum()), lambda more: plan_if(capacity=own + more))
        if found is None:
            return None
        if (own == own[0]).all():
            return f"Raise it to {_rounded(own[0] + found, math.ceil)}, or raise p."
        return f"Raise each by {_rounded(found, math.ceil)}, or raise p."

    return {
        "max_cost": (f"--max-cost {problem.max_cost or 0:.6g}", max_cost),
        "spacing": (f"--spacing {problem.spacing or 0:.6g}", spacing),
        "close": (f"--close {problem.close}, with a site in reach of all demand and room for it", close),
        "budget": (f"--budget {problem.budget or 0:.6g}, with a site in reach of all demand and room for it", budget),
        "capacity": ("the capacity, with every demand point whole in a site within its reach", capacity),
        "p": (f"all demand with {problem.p} new site(s)", p),
    }


def _nearest_that_works(
    fails: float, works: float, has_plan: Callable[[float], object], clock: Clock, *, whole: bool = False
) -> float | None:
    """The value between these two that has a plan and is nearest to the one that fails. None if `works` does not."""
    if works == fails or not has_plan(works):
        return None
    sign, unit = math.copysign(1, works - fails), 1 if whole else RESOLUTION * abs(works - fails)

    def trial(value: float, _: int) -> tuple[float, float]:
        value = math.floor(value) if whole else value
        return (value, -np.inf) if has_plan(sign * value) else (np.inf, value + unit)

    gap = 0 if whole else THRESHOLD_GAP
    return sign * bisect(sign * fails + unit, sign * works, trial, lambda _: gap, clock, tries_top_last=False)[1] + 0.0


def _fixed(problem: Problem) -> Indices:
    return np.setdiff1d(problem.existing, np.flatnonzero(SideConstraints.of(problem).kind == CLOSABLE))


def _rounded(value: float, toward: Callable[[float], int]) -> str:
    """To five figures, on the side that works."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 4) if 0 < value < np.inf else 1
    return f"{toward(round(value / unit, 6)) * unit:.10g}"
