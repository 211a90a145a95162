"""From a problem to the objective, the side constraints and the start that the search needs."""

from dataclasses import replace
from typing import Any

import numpy as np

from geopmed.base.arrays import Indices, Mask, totals
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.additive import BackupObjective
from geopmed.solver.constrained.capacity.objective import CapacitatedObjective
from geopmed.solver.constrained.capacity.scenarios import ScenarioObjective
from geopmed.solver.constrained.capacity.split_objective import FlowObjective
from geopmed.solver.constrained.objectives import NearestObjective, PricedPlan, SearchObjective, fixed_sites
from geopmed.solver.constrained.rules import CLOSABLE, NEW, SideConstraints
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.groups import Groups
from geopmed.solver.lagrangian.instance import Instance, instance_of
from geopmed.solver.median.model import rough_sites
from geopmed.solver.problem import Answer, Problem
from geopmed.solver.reshaped import Reshaped, in_batches, lost_shares

MOST_PARTS = 20  # islands; a table with more separate parts has no geography to gain from
TRIAL_SITES = 8
GROUPS_A_SITE, LEAST_ROWS_A_GROUP = 100, 20  # for a start, since the forest of a country takes seconds


def with_every_row_weighed(problem: Problem) -> Problem:
    """Give a row with a load but no weight a weight of 1 and costs of 0, since multipliers go by weight."""
    if (is_weighed := problem.weights > 0).all():
        return problem
    table = problem.costs.table(problem.rows, np.arange(problem.costs.shape[1])).astype(float)
    limit = np.inf if problem.max_cost is None else problem.max_cost
    table[~is_weighed] = np.where(np.isfinite(table) & (table <= limit), 0, np.inf)[~is_weighed]
    costs = MatrixCosts(table, is_integer=problem.costs.is_integer)
    return replace(problem, costs=costs, weights=np.where(is_weighed, problem.weights, 1))


def trip_objective(problem: Problem, rules: SideConstraints) -> SearchObjective:
    """The sum of weight times cost, where everyone must have a trip."""
    costs = problem.costs if problem.max_cost is None else Reshaped(problem.costs, problem.max_cost, np.inf)
    instance, big_m = instance_of(replace(problem, costs=costs, existing=problem.existing[:0]))
    big_m += 2 * float(rules.opening_cost.sum())
    cost_cap = np.full(len(problem.weights), 2 * big_m)
    if problem.capacity is not None:
        return capacitated(problem)(problem, replace(instance, cost_cap=cost_cap), big_m)
    limit = np.inf if problem.max_cost is None else problem.max_cost
    today = costs.nearest(problem.rows, fixed_sites(rules), 1)[1][:, 0] * problem.weights
    return NearestObjective(replace(instance, cost_cap=np.minimum(cost_cap, today)), problem.costs, big_m, limit=limit)


def cover_objective(problem: Problem, rules: SideConstraints) -> SearchObjective:
    """The weight that is not covered or, with a decay, does not come."""
    if problem.backup > 1:
        return BackupObjective(problem, rules)
    within, weights = problem.within or 0.0, problem.weights
    costs = lost_shares(problem.costs, within, problem.decay)
    # A cover is held to all whom today's sites reach, even if those close.
    stake = weights * (costs.nearest(problem.rows, rules.may_open if problem.decay else rules.allowed, 1)[1][:, 0] < 1)
    granularity = float(costs.is_integer and weights.sum() < 2**50 and not (weights % 1).any())
    if problem.capacity is not None and problem.loads is not None:
        stake = stake if problem.is_gathered else stake * _fits_within_reach(problem, rules.allowed, within)
        instance = Instance(Reshaped(problem.costs, within, np.inf, np.zeros_like), weights, stake, 1, granularity)
        return capacitated(problem)(problem, instance, worth=float(stake.sum()))
    cost_cap = stake * costs.nearest(problem.rows, fixed_sites(rules), 1)[1][:, 0]
    return NearestObjective(Instance(costs, weights, cost_cap, 1, granularity), problem.costs, worth=float(stake.sum()))


def capacitated(problem: Problem) -> type[CapacitatedObjective]:
    if problem.scenarios is not None:
        return ScenarioObjective
    return FlowObjective if problem.is_in_levels or problem.is_split else CapacitatedObjective


def _fits_within_reach(problem: Problem, columns: Indices, within: float) -> Mask:
    """For a row with a column in reach: whether one of those in reach could hold it alone, or some of it if split."""
    assert problem.capacity is not None
    room, loads = problem.capacity * (1 + 1e-12), np.minimum(problem.full_loads, 1e-300 if problem.is_split else np.inf)
    fits = loads <= room[columns].min(initial=np.inf)
    if (is_doubtful := ~fits & (loads <= room[columns].max(initial=0))).any():
        radius = np.where(is_doubtful, np.nextafter(within, np.inf), 0)
        for some, pairs in in_batches(lambda some: problem.costs.pairs(radius, np.ones(len(fits)), some), columns):
            fits[pairs.row[loads[pairs.row] <= room[some[pairs.column_of_each()]]]] = True
    return fits


def with_room_for_all(problem: Problem, rules: SideConstraints) -> SideConstraints:
    """Require of each separate part of the network a whole number of sites, which the relaxation would not see."""
    if problem.capacity is None or problem.loads is None or not len(rules.allowed) or rules.quotas:
        return rules
    parts: list[tuple[Mask, int]] = []
    left = np.ones(len(problem.weights), bool)
    home = problem.costs.nearest(problem.rows, rules.allowed, 1)[0][:, 0]
    taken, is_new = np.zeros(len(rules.kind), bool), rules.kind == NEW
    while left.any() and len(parts) < MOST_PARTS:
        rows = left & np.isfinite(problem.costs.table(problem.rows, rules.allowed[home[left.argmax()]][None])[:, 0])
        rows[left.argmax()] = True
        members = np.zeros(len(rules.kind), bool)
        members[rules.allowed] = np.isfinite(problem.costs.of_rows(np.flatnonzero(rows)).least()[rules.allowed])
        lacking = problem.loads[rows].sum() * (1 - 1e-9) - problem.capacity[members & ~is_new].sum()
        sizes = np.append(0, np.cumsum(-np.sort(-problem.capacity[members & is_new])))
        if not (members & taken).any():
            parts.append((members, int(np.searchsorted(sizes, lacking))))
            taken |= members
        left &= ~rows
    return replace(rules, parts=[part for part in parts if part[1]])


def first_sites(problem: Problem, rules: SideConstraints, clock: Clock) -> Indices:
    """A start: about as many sites as the rules allow, where a median would put them; and the busiest existing ones."""
    new, closable = (rules.allowed[rules.kind[rules.allowed] == kind] for kind in (NEW, CLOSABLE))
    if len(closable):
        busy = totals(
            problem.costs.nearest(problem.rows, closable, 1)[0][:, 0] + 1, problem.weights, len(closable) + 1
        )[1:]
        closable = closable[np.argsort(-busy, kind="stable")[: rules.kept]]
    if problem.neighbour is not None:
        return np.append(closable, problem.neighbour.sites)

    def median(count: float) -> Indices:
        count = min(max(int(count), 1, sum(needed for _, needed in rules.parts)), rules.most, len(problem.candidates))
        own = replace(problem, p=count, weights=np.maximum(problem.weights, 1e-9 * problem.weights.max()))
        wanted = GROUPS_A_SITE * (count + len(own.existing) + TRIAL_SITES)
        if count and len(own.weights) > LEAST_ROWS_A_GROUP * wanted:
            own = own.gathered(own.groups or Groups.of(own.costs, own.weights, wanted, np.random.default_rng(own.seed)))
        return rough_sites(own, clock)

    if rules.least == rules.most or not len(new):
        return np.append(closable, median(rules.most) if len(new) else new)
    count = min(rules.most, rules.budget / (np.quantile(rules.cost[new], 0.25) or 1e-300))
    if (opening_cost := float(np.quantile(rules.opening_cost[new], 0.25))) > 0:
        # In a plane, trips fall with the root of the number of sites.
        trips = problem.trips(median(TRIAL_SITES))
        count = min(
            count,
            (TRIAL_SITES**0.5 * problem.weights @ np.where(np.isfinite(trips), trips, 0) / (2 * opening_cost))
            ** (2 / 3),
        )
    return np.append(closable, median(count))


def answer_of(
    problem: Problem, rules: SideConstraints, plan: PricedPlan, value: float, bound: float, stages: list[dict[str, Any]]
) -> Answer:
    closable = np.flatnonzero(rules.kind == CLOSABLE)
    sites, closed = np.sort(plan.sites[rules.kind[plan.sites] == NEW]), np.setdiff1d(closable, plan.sites)
    return Answer(sites, value, bound, stages, plan.assignment, closed=closed, division=plan.division)


def without_idle_sites(objective: SearchObjective, rules: SideConstraints, plan: PricedPlan) -> PricedPlan:
    """Where their number is free, a new site that adds nothing is not built."""
    if rules.least or len(plan.sites) >= 200:
        return plan
    is_new = rules.kind[plan.sites] == NEW
    if plan.assignment is not None:
        for site in plan.sites[is_new & ~np.isin(plan.sites, plan.assignment)]:
            plan = plan._replace(sites=fewer) if rules.permits(fewer := plan.sites[plan.sites != site]) else plan
        return plan
    for site in plan.sites[is_new & (objective.closing_losses(plan.sites) <= 1e-9 * plan.total)]:
        if (
            rules.permits(fewer := plan.sites[plan.sites != site])
            and (trial := objective.plan(fewer)).total <= plan.total
        ):
            plan = trial
    return plan
