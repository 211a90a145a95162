"""A cover of very many rows under capacities: the fewest sites that reach everyone, and more where those overflow.

Where demand is dense, the cover's own sites are too few and all full, so little is lost by choosing them first.
"""

import math
from dataclasses import replace

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.solver.clock import Clock
from geopmed.solver.constrained import framing, levels
from geopmed.solver.constrained.covering.model import LEAST_COLUMNS, LargeCover
from geopmed.solver.constrained.covering.needs import Needs
from geopmed.solver.constrained.objectives import PricedPlan, fixed_sites
from geopmed.solver.constrained.rules import NEW, SideConstraints
from geopmed.solver.costs import nearest_of
from geopmed.solver.problem import Problem
from geopmed.solver.reshaped import lost_shares

COVER_SHARE, QUICK_ROUNDS = 0.7, 2  # of the time; and where any plan will do
AT_ONCE = 0.7  # of the sites that the overflow would fill, between two flows
MOST_TRIED = 200  # columns for one more site, which the spacing or the budget may bar


def place_all(problem: Problem, rules: SideConstraints, start: Indices, clock: Clock) -> tuple[PricedPlan | None, bool]:
    """A quick plan with a place within the limit for everyone; or None, and whether it is proven that there is none."""
    sites = np.union1d(LargeCover(problem, rules, clock).filled_up(start), fixed_sites(rules))
    grouped = levels.with_groups(problem, len(sites))
    if rules.permits(sites) and not (plan := framing.cover_objective(grouped, rules).plan(sites)).total:
        return plan, False
    if np.isfinite(rules.budget) or np.isinf(problem.within or 0) or not levels.has_many_pairs(problem, LEAST_COLUMNS):
        return None, False
    found, least = fewest_with_room(problem, rules, QUICK_ROUNDS, clock)
    return found, least > rules.most


def fewest_with_room(
    problem: Problem, rules: SideConstraints, rounds: float, clock: Clock
) -> tuple[PricedPlan | None, int]:
    """A plan with a place within the limit for all who can have one, if it finds one; and a bound on its new sites."""
    assert problem.capacity is not None and problem.loads is not None
    is_wanted = framing.cover_objective(problem, rules).cost_cap > 0
    needs, any_count = Needs.of(problem.costs, rules, problem.within or 0.0), replace(rules, least=0)
    cover = LargeCover(problem, any_count, clock.part(COVER_SHARE))
    start = framing.first_sites(problem, replace(any_count, most=0), clock)
    sites, least = cover.fewest(replace(needs, need=needs.need * is_wanted), start, rounds)
    lacking = problem.loads[is_wanted].sum() * (1 - 1e-9) - problem.capacity[problem.existing].sum()
    sizes = -np.sort(-problem.capacity[rules.allowed[rules.kind[rules.allowed] == NEW]])
    least = max(least, int(np.searchsorted(np.append(0, np.cumsum(sizes)), lacking)))
    if sites is None or least > rules.most:
        return None, least
    sites = np.union1d(sites, fixed_sites(rules))
    if (problem := levels.with_groups(problem, max(len(sites), least))).groups is None:
        return None, least
    objective = framing.cover_objective(problem, rules)
    while (plan := objective.plan(sites)).total > 0:
        assert plan.assignment is not None and problem.loads is not None
        more = _with_more(problem, any_count, sites, problem.loads * (is_wanted & (plan.assignment < 0)))
        if len(more) == len(sites):
            return None, least
        sites = more
    sites = np.union1d(LargeCover(problem, rules, clock).filled_up(sites), sites)
    return plan._replace(sites=sites) if rules.permits(sites) else None, least


def _with_more(problem: Problem, rules: SideConstraints, sites: Indices, waiting: Floats) -> Indices:
    """With sites added, one by one, where each takes most of the waiting loads."""
    assert problem.capacity is not None
    rows, within = np.flatnonzero(waiting), problem.within or 0.0
    columns = np.setdiff1d(rules.allowed[rules.kind[rules.allowed] == NEW], sites)
    costs, left, capacity = problem.costs.of_rows(rows), waiting[rows], problem.capacity[columns]
    in_reach = lost_shares(costs, within, None).savings(np.ones(len(rows)), left, columns)
    order = np.lexsort((-in_reach, -np.minimum(in_reach, capacity)))
    order, places = order[in_reach[order] > 0], np.arange(len(rows))
    for _ in range(math.ceil(AT_ONCE * left.sum() / capacity[order[0]]) if len(order) else 0):
        place = next((place for place in order[:MOST_TRIED] if rules.permits(np.append(sites, columns[place]))), None)
        if place is None:
            break
        sites, cost = np.union1d(sites, columns[place]), nearest_of(costs, places, columns[[place]])[1]
        # The next one goes elsewhere.
        order = order[(cost[costs.nearest_rows()[columns[order]]] > within) & (order != place)]
    return sites
