"""Can everyone be served within a limit? And what is the least limit at which they can?"""

from dataclasses import replace

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.solver.clock import Clock
from geopmed.solver.constrained import levels
from geopmed.solver.constrained.capacity_cover import place_all
from geopmed.solver.constrained.covering.model import LEAST_COLUMNS, LargeCover
from geopmed.solver.constrained.incumbent import Aim
from geopmed.solver.constrained.objectives import PricedPlan, fixed_sites
from geopmed.solver.constrained.rules import SUMMING, SideConstraints
from geopmed.solver.constrained.search import ConstrainedSearch
from geopmed.solver.constrained.setup import cover_objective
from geopmed.solver.costs import paired
from geopmed.solver.lagrangian.bisection import bisect
from geopmed.solver.problem import Division, Problem

ROUNDS_AN_EFFORT = 3
LIGHTEST = 1e-5  # of the heaviest row
FIRST_TRIALS = 1.3, 1.12, 0.92  # times the likely limit: for a sure plan, for a good one, and for a proof
MOST_LARGE_ROUNDS = 20  # after these, the general search takes over, which HiGHS can finish


def serve_all(
    problem: Problem, limit: float, start: Indices, rounds: float, clock: Clock, cover: LargeCover | None = None
) -> tuple[PricedPlan | None, bool]:
    """A plan that puts everyone within the limit; or None, and whether it is proven that there is none."""
    weights, enough = np.ones(len(problem.weights)), 0.5
    if problem.is_split and problem.loads is not None:  # then the smallest part of a row counts
        weights = np.maximum(problem.loads / (problem.loads.max() or 1), LIGHTEST)
        enough = SUMMING * weights.sum()
    problem = replace(problem, weights=weights, within=limit, decay=None, backup=1)
    if not (rules := SideConstraints.of(problem)).can_be_counted:
        return None, True
    if cover := cover or _large_cover(problem, clock):
        sites, is_proven = cover.within(limit, start, min(rounds, MOST_LARGE_ROUNDS))
        if sites is not None or is_proven or rounds <= MOST_LARGE_ROUNDS or clock.expired:
            return None if sites is None else PricedPlan(0.0, sites), is_proven
    problem = replace(problem, groups=None)
    objective = cover_objective(problem, rules)
    if objective.worth < weights.sum() - enough:
        return None, True
    if rules.quotas is not None:
        sites = np.union1d(rules.within_quotas(start), fixed_sites(rules))
        if rules.permits(sites) and not (simple := objective.plan(sites)).total:
            return simple, False
    if problem.capacity is not None and levels.is_large(problem):
        plan, is_proven = place_all(problem, rules, start, clock)
        if plan is not None or is_proven or clock.expired:
            return plan, is_proven
    search = ConstrainedSearch(problem, objective, rules, start, Aim(enough=enough), clock)
    search.run(rounds)
    return (search.best.plan, False) if search.best.total <= enough else (None, search.best.bound > enough)


def _large_cover(problem: Problem, clock: Clock) -> LargeCover | None:
    is_wanted = levels.has_many_pairs(problem, LEAST_COLUMNS) and problem.capacity is None
    return LargeCover(problem, SideConstraints.of(problem), clock) if is_wanted else None


def longest_trip(problem: Problem, plan: PricedPlan) -> float:
    if plan.assignment is None:
        return float(replace(problem, existing=fixed_sites(SideConstraints.of(problem))).trips(plan.sites).max())
    return float(paired(problem.costs, Division.of(plan).whole, plan.assignment).max())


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
