"""Where there is no plan: which rule is in the way, and what value of it would do."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.base.values import span_text
from geopmed.errors import GeopmedError, InfeasibleError, some
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.counting import SUMMING
from geopmed.solver.constrained.feasibility import ROUNDS_AN_EFFORT, longest_trip, serve_all, shortest_longest_trip
from geopmed.solver.constrained.framing import cover_objective, first_sites
from geopmed.solver.constrained.incumbent import Aim
from geopmed.solver.constrained.objectives import Objective, PricedPlan, fixed_sites
from geopmed.solver.constrained.rules import CLOSABLE, NEW, SideConstraints
from geopmed.solver.constrained.search import ConstrainedSearch
from geopmed.solver.lagrangian.bisection import bisect
from geopmed.solver.problem import Problem

THRESHOLD_GAP, RESOLUTION = 1e-4, 2.0**-24  # of the value that works; and of the span, where that value is near zero
ADVICE_GAP, ADVICE_SECONDS = 0.005, 5  # the value that would do is sought this closely, even if the time is up
LIKELY_FACTORS = 1.2, 2, 4  # times a bound. These are tried before the far end, from which time may not suffice


def no_plan(
    problem: Problem,
    is_proven: bool,
    clock: Clock,
    *,
    must_serve_all: bool = True,
    objective_of: Callable[[Problem, SideConstraints], Objective] = cover_objective,
    near_miss: Indices | None = None,
) -> GeopmedError:
    """The error for a problem with no plan. Each rule is lifted in turn.

    The first without which there is a plan is named, with the nearest value that has one. If a share is asked for, a
    plan must win it by `objective_of`. `near_miss` are the sites with which a search on very many rows came closest.
    """
    clock = clock.another(min(max(clock.left, ADVICE_SECONDS), 4 * ADVICE_SECONDS))
    start = first_sites(problem, SideConstraints.of(problem), clock) if near_miss is None else near_miss
    if not must_serve_all and problem.share is None:
        problem = replace(problem, capacity=problem.capacity if problem.min_load else None, max_cost=None)
    cause = _short_districts(problem)

    def plan_if(*, afresh: bool = False, **changes: object) -> PricedPlan | None:
        """`afresh` is for a change that allows far more sites than the start has."""
        other = replace(problem, **changes)  # type: ignore[arg-type]
        sites = first_sites(other, SideConstraints.of(other), clock.with_overtime(1)) if afresh else start
        if must_serve_all:
            limit = np.inf if other.max_cost is None else other.max_cost
            return serve_all(other, limit, sites, ROUNDS_AN_EFFORT, clock.with_overtime(1))[0]
        if other.share is None:  # only those in reach count toward a least load
            other = replace(other, within=other.within if other.min_load else 0.0, backup=1, decay=None)
        if not (rules := SideConstraints.of(other)).can_be_counted:
            return None
        objective = (cover_objective if other.share is None else objective_of)(other, rules)
        enough = 1e300 if other.share is None else objective.worth * (1 + SUMMING) - other.share * other.total_weight
        search = ConstrainedSearch(other, objective, rules, sites, Aim(enough=enough), clock.with_overtime(1))
        search.run(ROUNDS_AN_EFFORT)
        return search.best.plan if search.best.total <= enough else None

    opening = "No plan meets" if is_proven else "No plan was found in the time that meets"
    kind = InfeasibleError if is_proven else GeopmedError
    for name, (rule, advice) in _advisers(problem, plan_if, near_miss, clock, must_serve_all).items():
        if getattr(problem, name) is not None and (said := advice()):
            return kind(f"{opening} {rule}. {cause}{said}")
    goal = "puts a site within reach of all demand" if must_serve_all else "keeps all the rules"
    opening = "No choice of sites" if is_proven else "No plan was found before the run stopped that"
    return kind(f"{opening} {goal}. {cause}Loosen more than one rule, or add candidates.")


def _short_districts(problem: Problem) -> str:
    """A sentence on the districts whose quotas no choice of sites can meet, if that is the cause."""
    rules, districts = SideConstraints.of(problem), problem.districts
    if districts is None or rules.quotas is None or rules.can_be_counted:
        return ""
    (_, least, most), closable = rules.quotas, rules.quotas.held(rules.of_kind(CLOSABLE))
    offered = closable + rules.quotas.held(rules.of_kind(NEW))
    lacking, excess = least - closable, closable - most
    under = "Under --stay-in-district, each district serves its own people. " * bool(districts.stays_in.any())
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


def _advisers(
    problem: Problem,
    plan_if: Callable[..., PricedPlan | None],
    near_miss: Indices | None,
    clock: Clock,
    must_serve_all: bool,
) -> dict[str, tuple[str, Callable[[], str | None]]]:
    nearest = partial(_nearest_that_works, clock=clock)

    def max_cost() -> str | None:
        reach = 0.0 if near_miss is None else longest_trip(problem, PricedPlan(0.0, near_miss))
        plan = plan_if(max_cost=reach) if (problem.max_cost or 0) < reach < np.inf else None
        if (plan := plan or plan_if(max_cost=None)) is None:
            return None
        if near_miss is None or problem.capacity is None:  # or each limit that fails takes many flows
            plan = shortest_longest_trip(replace(problem, max_cost=None), plan, ADVICE_GAP, clock)[0]
        return f"The least that was met is {_rounded(longest_trip(problem, plan), math.ceil)}; or allow more sites."

    def spacing() -> str | None:
        found = problem.spacing and nearest(problem.spacing, 0, lambda value: plan_if(spacing=value))
        if found is None or (plan := plan_if(spacing=found)) is None or problem.between is None:
            return None
        new, others = (
            np.setdiff1d(plan.sites, problem.existing),
            np.union1d(plan.sites, fixed_sites(SideConstraints.of(problem))),
        )
        apart = np.minimum(problem.between.table(new, others), problem.between.table(others, new).T)
        return (
            "The most that was met is "
            f"{_rounded(apart[new[:, None] != others].min(initial=problem.spacing), math.floor)}."
        )

    def budget() -> str | None:
        assert problem.site_cost is not None
        cost = problem.site_cost
        given, whole = problem.budget or 0, float(cost[problem.candidates].sum())
        least = _cost_of_room(problem) if must_serve_all else 0
        plan_with = cache(
            lambda value: (
                None if value * (1 + SUMMING) < least else plan_if(budget=value, afresh=given < least and value < whole)
            )
        )
        likely = (least * factor for factor in LIKELY_FACTORS if given < least * factor < whole)
        found = nearest(given, next(filter(plan_with, likely), whole), plan_with)
        if found is None or (plan := plan_with(found)) is None:
            return f"Room for all demand costs at least {_rounded(least, math.floor)}." if given < least else None
        return f"The least that does is {_rounded(cost[np.setdiff1d(plan.sites, problem.existing)].sum(), math.ceil)}."

    def close() -> str | None:
        found = nearest(problem.close, 0, lambda count: plan_if(close=int(count)), whole=True)
        return None if found is None else f"At most {found:.0f} can close."

    def p() -> str | None:
        free = SideConstraints.of(replace(problem, p=None))
        most = min(free.most, 4 * ((problem.p or 0) + (int(free.quotas.least.sum()) if free.quotas else 0)) + 50)
        if most < (problem.p or 0):
            return f"Lower p to {most}." if most + len(problem.existing) > problem.close and plan_if(p=most) else None
        found = nearest(problem.p or 0, most, lambda count: plan_if(p=int(count)), whole=True)
        return None if found is None else f"Raise p to {found:.0f}."

    def capacity() -> str | None:
        assert problem.capacity is not None and problem.loads is not None
        own, whole = problem.capacity, float(problem.loads.sum())
        plan_with = cache(lambda more: plan_if(capacity=own + more))
        even = whole / max(SideConstraints.of(problem).most + len(problem.existing) - problem.close, 1)
        likely = (more for factor in LIKELY_FACTORS if 0 < (more := even * factor - float(own.min())) < whole)
        if (found := nearest(0, next(filter(plan_with, likely), whole), plan_with)) is None:
            return None
        other = ", or raise p" * (problem.p is not None)
        if (own == own[0]).all():
            return f"Raise it to {_rounded(own[0] + found, math.ceil)}{other}."
        return f"Raise each by {_rounded(found, math.ceil)}{other}."

    def min_load() -> str | None:
        assert problem.min_load is not None and problem.loads is not None
        even = min(float(problem.loads.sum()) / (problem.p or 1), problem.min_load)
        if even < problem.min_load and plan_if(min_load=even):
            return f"Lower it to {_rounded(even, math.floor)}."
        found = nearest(even, 0, lambda value: plan_if(min_load=value))
        return None if found is None else f"Lower it to {_rounded(found, math.floor)}."

    def per_district() -> str | None:
        rules = problem.districts
        assert rules is not None

        def between(least: float, most: float) -> PricedPlan | None:
            return plan_if(districts=rules._replace(least=int(least), most=most))

        if (rules.least, rules.most) == (0, math.inf) or not between(0, math.inf):
            return None
        least, most = rules.least, rules.most
        if least and (math.isinf(most) or not between(least, math.inf)):
            least = int(nearest(least, 0, lambda count: between(count, math.inf), whole=True) or 0)
        if not math.isinf(most) and (least == rules.least or not between(least, most)):
            top = len(problem.existing) + (len(problem.candidates) if problem.p is None else problem.p)
            most = nearest(most, top, partial(between, least), whole=True) or math.inf
        other = f" {said[:-1]} to keep the rule." if problem.p is not None and (said := p()) else ""
        return f"--per-district {span_text(least, most)} can be met.{other}"

    rules = problem.districts
    stays = rules is not None and rules.stays_in.any()
    return {
        "districts": (f"--per-district {rules and span_text(rules.least, rules.most)} everywhere", per_district),
        "min_load": (f"--min-load {problem.min_load or 0:.10g} at every new site", min_load),
        "max_cost": (f"--max-cost {_rounded(problem.max_cost or 0, round)}", max_cost),
        "spacing": (f"--spacing {problem.spacing or 0:.6g}", spacing),
        "close": (f"--close {problem.close}, with a site in reach of all demand and room for it", close),
        "budget": (f"--budget {problem.budget or 0:.6g}, with a site in reach of all demand and room for it", budget),
        "capacity": (
            f"the capacity, with every demand point{' whole' * (not problem.is_split)} in a site within its reach",
            capacity,
        ),
        "p": (f"{'--stay-in-district' if stays else 'all demand'} with {problem.p} new site(s)", p),
    }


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


def _rounded(value: float, toward: Callable[[float], int]) -> str:
    """To five figures, on the side that works."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 4) if 0 < value < np.inf else 1
    return f"{toward(round(value / unit, 6)) * unit:.10g}"
