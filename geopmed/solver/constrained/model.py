"""The side-constrained questions. Each chooses an objective, runs the search, and reads the answer from its total."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.errors import GeopmedError
from geopmed.solver.clock import Clock
from geopmed.solver.constrained import levels, setup
from geopmed.solver.constrained.advice import no_plan
from geopmed.solver.constrained.capacity import mixed_sizes, shortage
from geopmed.solver.constrained.capacity.split_objective import FlowObjective
from geopmed.solver.constrained.feasibility import longest_trip, serve_all, shortest_longest_trip
from geopmed.solver.constrained.incumbent import Aim
from geopmed.solver.constrained.market import MarketObjective
from geopmed.solver.constrained.objectives import PricedPlan, SearchObjective
from geopmed.solver.constrained.room import check_floors, check_room
from geopmed.solver.constrained.rules import CLOSABLE, FIXED, NEW, SideConstraints
from geopmed.solver.constrained.search import ConstrainedSearch
from geopmed.solver.constrained.shorter_trips import reassigned
from geopmed.solver.constrained.zones.model import connected
from geopmed.solver.constrained.zones.obstacles import check_units
from geopmed.solver.costs import paired
from geopmed.solver.lagrangian.instance import Instance
from geopmed.solver.median import model as median
from geopmed.solver.problem import OPTIMAL_GAP, Answer, Division, Problem, Stages, relative_gap
from geopmed.solver.reshaped import Reshaped, with_decay_rescaled

ROUGH_GAP, ROUGH_SHARE, CLOSER_SHARE = 0.01, 0.25, 0.8  # for the median without rules: a gap, and shares of the time
FREE_SHARE = 0.25  # of the time, for the plan and the bound that connected zones start from
TIE_BREAK = 0.001  # of a row's weight: what the longest trip adds in a cover
NO_PLACE = 10  # times the longest trip
LAST_TRY_SECONDS = 5  # for a simple plan, even if the time is up
ROUNDS_BEFORE_A_RACE, RACE_SHARE = 3, 0.7
ROUNDS_FOR_A_PLAN = 3  # after these, a search with none asks only whether there is any


def trips(problem: Problem, clock: Clock, *, pays_for_sites: bool = False) -> Answer:
    """The least total of weight times cost."""
    problem = setup.with_every_row_weighed(problem)
    rules = SideConstraints.of(problem, pays_for_sites=pays_for_sites)
    check_room(problem, rules)
    if problem.zoning is None:
        return _free_trips(problem, rules, clock)
    check_units(problem, problem.zoning, rules)
    try:
        free = _free_trips(problem, rules, clock.part(FREE_SHARE))
    except GeopmedError as error:
        if type(error) is not GeopmedError or clock.expired:
            raise
        free = _free_trips(problem, rules, clock.part(1 - FREE_SHARE))  # its share was too little for any plan
    return connected(problem, rules, free, clock)


def _free_trips(problem: Problem, rules: SideConstraints, clock: Clock, aim: Aim | None = None) -> Answer:
    stages, aim = Stages(clock), aim or Aim(lambda total: problem.gap_at(total) * total)
    rules = setup.with_room_for_all(problem, rules)
    if not rules.can_be_counted or sum(count for _, count in rules.parts) > rules.most:
        raise no_plan(problem, True, clock)
    start = setup.first_sites(problem, rules, clock) if levels.is_large(problem) else None
    objective = setup.trip_objective(problem, rules)
    free, plain = _without_rules(problem, objective, rules, start, clock)
    if free is not None:
        stages.record("median", free.objective)
        is_settled = clock.expired or free.objective - free.bound <= aim.slack(free.objective)
        if plain is not None and is_settled and levels.is_large(problem):
            return setup.answer_of(problem, rules, plain, plain.total, min(free.bound, plain.total), stages)
        start = free.sites
    start = setup.first_sites(problem, rules, clock) if start is None else start
    problem = levels.with_groups(problem, len(np.union1d(start, problem.existing)))
    if problem.groups is not None and problem.capacity is not None:  # it now fills its sites by a flow
        objective = setup.trip_objective(problem, rules)
    limit = np.inf if problem.max_cost is None else problem.max_cost
    search = levels.started(problem, setup.trip_objective, objective, rules, start, aim, clock)
    if free is not None:
        search.offer(plain)
        search.best.raise_bound(free.bound)
    if problem.known is not None:
        search.offer(objective.priced(_as_plan(problem.known, objective, rules)))
    search.run(ROUNDS_FOR_A_PLAN * (problem.groups is None))  # on very many rows, those on their groups were enough
    if search.best.plan is None:
        last_try = clock.part(0.8).with_overtime(LAST_TRY_SECONDS * levels.is_large(problem))
        plan, is_proven = (
            (None, True) if search.best.is_good_enough else serve_all(problem, limit, search.sites, math.inf, last_try)
        )
        if plan is None:
            raise no_plan(problem, is_proven, clock, near_miss=search.sites if levels.is_large(problem) else None)
        search.offer(objective.priced(plan))
    stages.record("swaps", search.best.total)
    if problem.zoning is None and mixed_sizes.suits(problem, objective, rules):  # connected zones run their own race
        search.run(ROUNDS_BEFORE_A_RACE)
        if not (search.best.is_good_enough or search.is_over):
            least, part = search.best.bound, clock.part(RACE_SHARE)
            search.offer(mixed_sizes.raced(problem, objective, rules, search.sites, least, part))
    search.run()
    stages.record("search", search.best.total)
    assert search.best.plan is not None
    plan = setup.without_idle_sites(objective, rules, search.best.plan)
    return setup.answer_of(problem, rules, plan, search.best.total, search.best.bound, stages)


def total(problem: Problem, clock: Clock) -> Answer:
    return trips(problem, clock, pays_for_sites=True)


@with_decay_rescaled
def coverage(problem: Problem, clock: Clock) -> Answer:
    if problem.max_cost is None:
        return most_won(problem, setup.cover_objective, clock)
    return _coverage_with_all_in_reach(problem, problem.within or 0.0, problem.max_cost, clock)


def _coverage_with_all_in_reach(problem: Problem, within: float, longest: float, clock: Clock) -> Answer:
    """The least total of trips that cost 1 beyond the limit, and are barred beyond the longest.

    Church and ReVelle (1974), "The maximal covering location problem": with mandatory closeness.
    """
    rules, weights, worth = SideConstraints.of(problem), problem.weights, float(problem.weights.sum())
    check_room(problem, rules)
    plan, is_proven = serve_all(problem, longest, setup.first_sites(problem, rules, clock), math.inf, clock.part(0.8))
    if plan is None:
        raise no_plan(problem, is_proven, clock)

    def is_beyond(cost: Floats) -> Floats:
        return (cost > np.float64(within)) * 1.0

    costs, known = Reshaped(problem.costs, longest, np.inf, is_beyond), setup.answer_of(problem, rules, plan, 0, 0, [])
    fields = {"worst": np.ones(len(weights)), "reaches_all": weights < 0, "max_cost": 1.0, "neighbour": known}
    losing = setup.with_every_row_weighed(replace(problem, costs=costs, known=known, **fields))  # type: ignore[arg-type]
    lost = _free_trips(losing, rules, clock, Aim(lambda total: problem.gap_at(worth - total) * (worth - total)))

    def charged(table: Floats) -> Floats:
        return np.where(
            table <= longest, is_beyond(table) + TIE_BREAK * np.minimum(table, longest) / (longest or 1), np.inf
        )

    shorter = reassigned(problem, lost, charged, trips, clock)
    if shorter.assignment is not None:
        row, share = Division.of(shorter)
        is_as_good = (weights[row] * share) @ paired(costs, row, shorter.assignment) <= lost.objective + 1e-9 * worth
        lost = shorter if is_as_good else lost
    stages = [stage | {"objective": stage["objective"] and worth - stage["objective"]} for stage in lost.stages]
    won = max(worth - lost.objective, 0.0)
    is_proven = lost.bound >= lost.objective - 1e-9 * worth
    return replace(lost, objective=won, bound=won if is_proven else worth - lost.bound, stages=stages)


def market(problem: Problem, clock: Clock) -> Answer:
    return most_won(problem, MarketObjective, clock)


def most_won(
    problem: Problem, objective_of: Callable[[Problem, SideConstraints], SearchObjective], clock: Clock
) -> Answer:
    rules, stages = SideConstraints.of(problem), Stages(clock)
    check_floors(problem, rules)
    if not rules.can_be_counted:
        raise no_plan(problem, True, clock, must_serve_all=False, objective_of=objective_of)
    start = setup.first_sites(problem, rules, clock)
    problem = levels.with_groups(problem, len(np.union1d(start, problem.existing)))
    objective = objective_of(problem, rules)
    aim = Aim(lambda lost: problem.gap_at(objective.worth - lost) * (objective.worth - lost))
    search = levels.started(problem, objective_of, objective, rules, start, aim, clock)
    search.run(1)
    stages.record("swaps", objective.worth - search.best.total)
    search.run()
    if search.best.plan is None:
        raise no_plan(problem, search.best.is_good_enough, clock, must_serve_all=False, objective_of=objective_of)
    stages.record("search", won := objective.worth - search.best.total)
    plan = setup.without_idle_sites(objective, rules, search.best.plan)
    bound = won if search.best.bound >= search.best.total else objective.worth * (1 + 1e-15) - search.best.bound
    if bound < _least_share(problem) * problem.weights.min():  # then it is rounding, and nobody can be won
        won = bound = 0.0
    return setup.answer_of(problem, rules, plan, won, bound, stages)


def _least_share(problem: Problem) -> float:
    """The smallest share of a row that a plan can win, other than none."""
    if problem.decay is None:
        return 1.0
    if len(problem.competitors) or problem.within is None:
        return 0.0
    return problem.decay(np.array([problem.within])).item()


def center(problem: Problem, clock: Clock) -> Answer:
    rules, stages = SideConstraints.of(problem), Stages(clock)
    check_room(problem, rules)
    plan, is_proven = serve_all(problem, np.inf, setup.first_sites(problem, rules, clock), math.inf, clock)
    if plan is None:
        raise no_plan(problem, is_proven, clock)
    stages.record("median", longest_trip(problem, plan))
    plan, bound = shortest_longest_trip(problem, plan, problem.gap, clock)
    stages.record("search", longest := longest_trip(problem, plan))
    answer = setup.answer_of(problem, rules, plan, longest, bound, stages)
    return reassigned(problem, answer, lambda table: np.where(table <= longest, table, np.inf), trips, clock)


def _with_fixed(sites: Indices, objective: SearchObjective, rules: SideConstraints) -> Indices:
    return np.union1d(sites, np.flatnonzero(rules.kind == FIXED)) if objective.sees_fixed_sites else sites


def _as_plan(answer: Answer, objective: SearchObjective, rules: SideConstraints) -> PricedPlan:
    """Not yet priced."""
    staying = np.setdiff1d(np.flatnonzero(rules.kind == CLOSABLE), answer.closed)
    sites = _with_fixed(np.union1d(answer.sites, staying), objective, rules)
    return PricedPlan(math.inf, sites, answer.assignment, division=answer.division)


def _without_rules(
    problem: Problem, objective: SearchObjective, rules: SideConstraints, rough: Indices | None, clock: Clock
) -> tuple[Answer | None, PricedPlan | None]:
    """The plain median, whose bound holds here too; and its plan, if that keeps the rules.

    On a large problem it takes long. So it is left out where `rough` sites show that a rule binds, unless that is the
    spacing, whose own bound is slower still.
    """
    new = rules.allowed[rules.kind[rules.allowed] == NEW]
    is_only_a_count = len(new) and np.ptp(rules.cost[new]) == 0 and not rules.opening_cost.any()
    if problem.close or not is_only_a_count or not rules.most:
        return None, None
    plain = replace(problem, p=rules.most, neighbour=None, known=None)

    def as_plan(sites: Indices) -> PricedPlan | None:
        sites = _with_fixed(sites, objective, rules)
        return (
            plan
            if rules.permits(sites) and (plan := objective.plan_by_nearest(sites)).total < objective.big_m
            else None
        )

    if rough is not None and not rules.spacing and as_plan(rough) is None:
        return None, None
    try:
        # Where the rules bind, a rough answer serves as well; the time is better spent on them.
        free = median.answer(replace(plain, gap=max(problem.gap, ROUGH_GAP)), clock.part(ROUGH_SHARE))
        is_wide = problem.gap_at(free.objective) + OPTIMAL_GAP < relative_gap(free.objective, free.bound)
        if is_wide and as_plan(free.sites):
            closer = median.answer(plain, clock.part(CLOSER_SHARE))
            better = closer if closer.objective <= free.objective and as_plan(closer.sites) else free
            free = replace(better, bound=max(free.bound, closer.bound))
    except GeopmedError:  # no plan is in reach of everyone, and the search will say why
        return None, None
    return free, as_plan(free.sites)


def today_within_capacity(problem: Problem, clock: Clock, *, covers: bool) -> Answer:
    """The existing sites alone. A row has none if none has room for it, or is in its reach."""
    on_sites, on_trips = ("budget", "spacing", "districts"), ("max_cost", "min_load", "least_loads", "zoning")
    rules = {"p": 0, "close": 0} | dict.fromkeys([*on_sites, *on_trips, "neighbour", "known", "today"])
    alone = setup.with_every_row_weighed(replace(problem, **rules))  # type: ignore[arg-type]
    return coverage(alone, clock) if covers else _as_many_as_fit(alone, clock)


def evaluate_within_capacity(problem: Problem, clock: Clock) -> Answer:
    """Today's sites serve everyone if they can, and otherwise as many as fit."""
    if (districts := problem.districts) is not None:  # a district's own sites may be too small as well
        problem = replace(problem, districts=districts._replace(stays_in=districts.stays_in & False))
        if not SideConstraints.of(problem).can_be_counted:
            raise no_plan(problem, True, clock, must_serve_all=False)
    assert problem.capacity is not None
    may_fit = problem.greatest_load <= problem.capacity[problem.existing].sum() * (1 + 1e-12)
    if may_fit and serve_all(problem, np.inf, problem.existing, math.inf, clock.part(ROUGH_SHARE))[0] is not None:
        return trips(problem, clock)
    return _as_many_as_fit(problem, clock, proves_trips=True)


def _as_many_as_fit(problem: Problem, clock: Clock, *, proves_trips: bool = False) -> Answer:
    """Place as much weight as fits, then shorten the trips: having no place costs far more than any trip.

    The objective is the total of the trips, and the bound holds for every way of placing at least as much weight.
    With `proves_trips` the gap is a share of that total, and not of it and the penalties together.
    """
    rules, problem = SideConstraints.of(problem), levels.with_groups(problem, len(problem.existing))
    tables = (
        problem.costs.table(problem.rows, some)
        for some in np.array_split(problem.existing, len(problem.existing) // 64 + 1)
    )
    longest = max(float(table.max(initial=0, where=np.isfinite(table))) for table in tables)
    cost_cap = problem.weights * NO_PLACE * (longest + 1)
    objective = setup.capacitated(problem)(problem, Instance(problem.costs, problem.weights, cost_cap, 1))
    if (problem.groups is not None or problem.is_split) and not proves_trips:  # the flow is all but the best
        plan = objective.plan(problem.existing)
        return setup.answer_of(problem, rules, plan, plan.total, 0.0, Stages(clock))

    def penalty() -> float:
        assert search.best.plan is not None and search.best.plan.assignment is not None
        row, share = Division.of(search.best.plan)
        return float((cost_cap[row] * share)[search.best.plan.assignment < 0].sum())

    aim, stages = Aim(lambda total: problem.gap * (total - penalty() * proves_trips)), Stages(clock)
    search = ConstrainedSearch(problem, objective, rules, problem.existing, aim, clock)
    search.offer(objective.plan(np.sort(problem.existing)))
    assert problem.capacity is not None and problem.loads is not None
    flow = objective if isinstance(objective, FlowObjective) else FlowObjective(problem, objective.instance)
    sites = problem.existing
    priced = objective.instance, problem.loads, sites, problem.capacity[sites], flow.prices(sites)
    if flow is not objective:
        search.offer(objective.priced(PricedPlan(math.inf, sites, shortage.packed(*priced))))
    search.best.raise_bound(shortage.bound(*priced))
    search.run()
    assert search.best.plan is not None
    stages.record("evaluate", total := max(search.best.total - penalty(), 0))
    return setup.answer_of(problem, rules, search.best.plan, total, max(search.best.bound - penalty(), 0), stages)
