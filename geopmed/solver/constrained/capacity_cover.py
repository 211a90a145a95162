"""A cover of very many rows under capacities: the fewest sites that reach everyone, and more where those overflow.

Where demand is dense, the cover's own sites are too few and all full, so little is lost by choosing them first.
"""

import math
from dataclasses import replace

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.solver.clock import Clock
from geopmed.solver.constrained import levels, setup
from geopmed.solver.constrained.covering.bound import CoverNeeds
from geopmed.solver.constrained.covering.model import LEAST_COLUMNS, LargeCover
from geopmed.solver.constrained.objectives import PricedPlan, fixed_sites
from geopmed.solver.constrained.rules import NEW, SideConstraints
from geopmed.solver.costs import nearest_of
from geopmed.solver.problem import Problem
from geopmed.solver.reshaped import lost_shares

COVER_SHARE, QUICK_ROUNDS = 0.7, 2  # of the time; and where any plan will do
# A flow over a country's rows takes a quarter of a minute, so most of the further sites are found on a sample.
LEAST_ROWS_TO_SAMPLE, SAMPLE_STRIDE, SAMPLES_ROOM = 300_000, 16, 0.98
COVER_SHARE_BESIDE_A_SAMPLE, SAMPLE_SHARE = 0.35, 0.4
AT_ONCE = 0.7  # of the sites that the overflow would fill, between two flows
MOST_TRIED = 200  # columns for one more site, which the spacing or the budget may bar


def place_all(problem: Problem, rules: SideConstraints, start: Indices, clock: Clock) -> tuple[PricedPlan | None, bool]:
    """A quick plan with a place within the limit for everyone; or None, and whether it is proven that there is none."""
    sites = np.union1d(LargeCover(problem, rules, clock).filled_up(start), fixed_sites(rules))
    grouped = levels.with_groups(problem, len(sites))
    if rules.permits(sites) and not (plan := setup.cover_objective(grouped, rules).plan(sites)).total:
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
    if problem.scenarios or problem.is_split and problem.loads.max() > problem.capacity[rules.allowed].min():
        return None, 0
    is_wanted = setup.cover_objective(problem, rules).cost_cap > 0
    problem = replace(problem, is_split=False)  # rows are so small that little is lost, and the bound holds either way
    assert problem.capacity is not None and problem.loads is not None
    needs, any_count = CoverNeeds.of(problem.costs, rules, problem.within or 0.0), replace(rules, least=0)
    stride = SAMPLE_STRIDE if len(is_wanted) >= LEAST_ROWS_TO_SAMPLE else 1
    cover = LargeCover(problem, any_count, clock.part(COVER_SHARE_BESIDE_A_SAMPLE if stride > 1 else COVER_SHARE))
    start = setup.first_sites(problem, replace(any_count, most=0), clock)
    sites, least = cover.fewest(replace(needs, need=needs.need * is_wanted), start, rounds)
    lacking = problem.loads[is_wanted].sum() * (1 - 1e-9) - problem.capacity[problem.existing].sum()
    sizes = -np.sort(-problem.capacity[rules.allowed[rules.kind[rules.allowed] == NEW]])
    least = max(least, int(np.searchsorted(np.append(0, np.cumsum(sizes)), lacking)))
    if sites is None or least > rules.most:
        return None, least
    sites = np.union1d(sites, fixed_sites(rules))
    if (problem := levels.with_groups(problem, max(len(sites), least))).groups is None:
        return None, least
    if stride > 1 and (sample := _sampled(problem, is_wanted, stride, len(sites))).groups is not None:
        sites = _topped_up(sample, any_count, sites, sample.weights > 0, clock.part(SAMPLE_SHARE)).sites
    plan = _topped_up(problem, any_count, sites, is_wanted, clock)
    if plan.total > 0:
        quick = _with_own_sites(problem, any_count, plan, is_wanted)
        # Where the rules allow too few sites for that, a plan is worth the delay.
        plan = _topped_up(problem, any_count, plan.sites, is_wanted, clock.another(math.inf)) if quick.total else quick
    if plan.total > 0:
        return None, least
    sites = np.union1d(LargeCover(problem, rules, clock).filled_up(plan.sites), plan.sites)
    return plan._replace(sites=sites) if rules.permits(sites) else None, least


def _sampled(problem: Problem, is_wanted: Mask, stride: int, n_sites: int) -> Problem:
    """One row in so many, which bear their groups' loads. It has a little less room, so that its plan suits all."""
    assert problem.groups is not None and problem.loads is not None and problem.capacity is not None
    wanted, group = np.flatnonzero(is_wanted), problem.groups.of_row
    rows = np.sort(wanted[np.argsort(group[wanted], kind="stable")[::stride]])
    whole, drawn = (totals(group[each], problem.loads[each])[group[rows]] for each in (wanted, rows))
    loads = problem.loads[rows] * whole / drawn
    sample = replace(
        problem,
        costs=problem.costs.of_rows(rows),
        weights=loads,
        loads=loads,
        worst=problem.worst[rows],
        reaches_all=problem.reaches_all[rows],
        capacity=problem.capacity * SAMPLES_ROOM,
        groups=None,
    )
    return levels.with_groups(sample, n_sites)


def _topped_up(problem: Problem, rules: SideConstraints, sites: Indices, is_wanted: Mask, clock: Clock) -> PricedPlan:
    """Add sites and fill them all anew, until everyone has a place or the time for another flow is lacking."""
    objective = setup.cover_objective(problem, rules)
    while True:
        began, plan = clock.elapsed, objective.plan(sites)
        assert plan.assignment is not None and problem.loads is not None
        if not plan.total or clock.sparing(clock.elapsed - began).expired:
            return plan
        sites = _with_more(problem, rules, sites, problem.loads * (is_wanted & (plan.assignment < 0)), AT_ONCE)
        if len(sites) == len(plan.sites):
            return plan


def _with_own_sites(problem: Problem, rules: SideConstraints, plan: PricedPlan, is_wanted: Mask) -> PricedPlan:
    """Give those who still wait new sites, and move nobody else."""
    assert plan.assignment is not None and problem.loads is not None and problem.capacity is not None
    sites, assignment, count = plan.sites, plan.assignment.copy(), -1
    while len(sites) > count and (is_waiting := is_wanted & (assignment < 0)).any():
        count = len(sites)
        for site in np.setdiff1d(_with_more(problem, rules, sites, problem.loads * is_waiting, math.inf), sites):
            rows = np.flatnonzero(is_wanted & (assignment < 0))
            cost = nearest_of(problem.costs, rows, site[None])[1]
            rows = rows[np.argsort(cost, kind="stable")[: np.count_nonzero(cost <= (problem.within or 0.0))]]
            if len(rows := rows[np.cumsum(problem.loads[rows]) <= problem.capacity[site]]):
                sites, assignment[rows] = np.union1d(sites, site), site
    return PricedPlan(float(problem.weights[is_wanted & (assignment < 0)].sum()), sites, assignment)


def _with_more(problem: Problem, rules: SideConstraints, sites: Indices, waiting: Floats, share: float) -> Indices:
    """With sites added, one by one, where each takes most of the waiting loads: up to this share of those they fill."""
    assert problem.capacity is not None
    rows, within = np.flatnonzero(waiting), problem.within or 0.0
    columns = np.setdiff1d(rules.allowed[rules.kind[rules.allowed] == NEW], sites)
    costs, left, capacity = problem.costs.of_rows(rows), waiting[rows], problem.capacity[columns]
    in_reach = lost_shares(costs, within, None).savings(np.ones(len(rows)), left, columns)
    order = np.lexsort((-in_reach, -np.minimum(in_reach, capacity)))
    order, places = order[in_reach[order] > 0], np.arange(len(rows))
    most = len(sites) + (share * left.sum() / capacity[order[0]] if len(order) else 0)
    while len(sites) < most:
        place = next((place for place in order[:MOST_TRIED] if rules.permits(np.append(sites, columns[place]))), None)
        if place is None:
            break
        sites, cost = np.union1d(sites, columns[place]), nearest_of(costs, places, columns[[place]])[1]
        # The next one goes elsewhere.
        order = order[(cost[costs.nearest_rows()[columns[order]]] > within) & (order != place)]
    return sites
