"""The fewest new sites that win enough: a search for each number tried."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from geopmed.base.progress import status
from geopmed.base.values import span_text
from geopmed.errors import GeopmedError, InfeasibleError
from geopmed.solver.clock import Clock
from geopmed.solver.constrained import levels, setup
from geopmed.solver.constrained.advice import ADVICE_SECONDS
from geopmed.solver.constrained.capacity_cover import fewest_with_room
from geopmed.solver.constrained.covering.bound import CoverNeeds
from geopmed.solver.constrained.covering.model import LEAST_COLUMNS, LargeCover
from geopmed.solver.constrained.feasibility import LIGHTEST
from geopmed.solver.constrained.incumbent import Aim
from geopmed.solver.constrained.market import MarketObjective
from geopmed.solver.constrained.model import most_won
from geopmed.solver.constrained.objectives import PricedPlan, SearchObjective
from geopmed.solver.constrained.rules import NEW, SideConstraints
from geopmed.solver.constrained.search import MOST_ROWS_FOR_HIGHS, ConstrainedSearch
from geopmed.solver.constrained.site_count import SUMMING, fewest_for_share
from geopmed.solver.problem import Answer, Problem, Stages

QUICK_ROUNDS = 3
COUNTING_SHARE = 0.6  # of the time, where the rest goes to the best plan with that many sites


def covering(problem: Problem, clock: Clock) -> Answer:
    found = _large_cover(problem, clock) if levels.has_many_pairs(problem, LEAST_COLUMNS) else None
    if found is None:
        return _fewest(problem, setup.cover_objective, clock)
    is_open = found.bound < found.objective * (1 - problem.gap)
    if is_open and not clock.has_cut_short and len(problem.weights) <= MOST_ROWS_FOR_HIGHS:
        with suppress(GeopmedError):  # there is a plan already
            again = _fewest(problem, setup.cover_objective, clock)
            better = min(found, again, key=lambda each: each.objective)
            return replace(better, bound=max(found.bound, again.bound), stages=[*found.stages, *again.stages])
    return found


def _large_cover(problem: Problem, clock: Clock) -> Answer | None:
    """None where the rules leave it without a plan."""
    if problem.share is not None:
        found = fewest_for_share(problem, setup.cover_objective, clock)
        return found and replace(found, objective=len(found.sites), bound=found.least_sites or 0, least_sites=None)
    rules, stages = SideConstraints.of(problem), Stages(clock)
    if problem.capacity is not None:
        plan, least = fewest_with_room(problem, rules, math.inf, clock)
    else:
        needs = CoverNeeds.of(problem.costs, rules, problem.within or 0.0, problem.backup)
        start = setup.first_sites(problem, replace(rules, most=0), clock)
        sites, least = LargeCover(problem, rules, clock).fewest(needs, start)
        plan = None if sites is None else PricedPlan(0.0, sites)
    if plan is None:
        return None
    stages.record("search", count := int((rules.kind[plan.sites] == NEW).sum()))
    return setup.answer_of(problem, rules, plan, count, min(least, count), stages)


def market(problem: Problem, clock: Clock) -> Answer:
    is_large = levels.is_large(problem) and problem.districts is None
    large = fewest_for_share(problem, MarketObjective, clock) if is_large else None
    if large is not None and (clock.expired or large.least_sites != len(large.sites)):
        return large
    counted = large or _fewest(problem, MarketObjective, clock.part(COUNTING_SHARE))
    start = replace(counted, sites=np.append(counted.sites, np.setdiff1d(problem.existing, counted.closed)))
    best = most_won(replace(problem, p=len(counted.sites), neighbour=start), MarketObjective, clock)
    stages = [*counted.stages, *best.stages]
    if large is None:
        return replace(best, stages=stages, least_sites=int(counted.bound))
    better = max(large, best, key=lambda each: each.objective)
    return replace(
        better, bound=max(min(large.bound, best.bound), better.objective), stages=stages, least_sites=large.least_sites
    )


def _fewest(
    asked: Problem, objective_of: Callable[[Problem, SideConstraints], SearchObjective], clock: Clock
) -> Answer:
    problem, weights = asked, asked.weights
    if asked.share is None:  # all must be covered, so no row may be lost in the rounding of a sum
        problem = replace(asked, weights=np.maximum(weights, LIGHTEST * weights.max() * (weights > 0)))
    rules, stages = SideConstraints.of(problem), Stages(clock)
    objective = objective_of(problem, rules)
    needed = objective.worth if problem.share is None else problem.share * problem.total_weight
    aim = Aim(enough=objective.worth * (1 + SUMMING) - needed)
    bound, sites = 0, setup.first_sites(problem, replace(rules, most=0), clock)

    def trial(count: int, rounds: float) -> PricedPlan | None:
        nonlocal bound, sites
        if not (own := replace(rules, most=count)).can_be_counted:
            bound = max(bound, count + 1)
            return None
        search = ConstrainedSearch(problem, objective, own, sites, aim, clock)
        search.run(rounds)
        assert aim.enough is not None
        if search.best.plan is not None and search.best.total <= aim.enough:
            sites = search.best.plan.sites
            return setup.without_idle_sites(objective, rules, search.best.plan)
        bound = max(bound, search.least_new_sites(), (count + 1) * search.best.is_good_enough)
        sites = sites if search.best.plan is None else search.best.plan.sites
        return None

    def size(plan: PricedPlan) -> int:
        return int((rules.kind[plan.sites] == NEW).sum())

    plan, count = None, min(1, rules.most)
    while (
        needed <= objective.worth * (1 + SUMMING)
        and (plan := trial(count, 1 if count < rules.most else math.inf)) is None
    ):
        if count == rules.most:
            break
        count = min(max(3 * count, int(1.2 * bound)), rules.most)
    if plan is None:
        is_proven = needed > objective.worth or bound > rules.most
        raise _too_much(
            asked, objective_of, needed if asked.share else objective_of(asked, rules).worth, is_proven, clock
        )
    stages.record("greedy", size(plan))
    stride = max((size(plan) - bound) // 3, 1)
    while bound < size(plan) * (1 - problem.gap) and not clock.expired:
        status(f"Searching: {size(plan):,} sites, at least {bound:,}")
        sites = np.random.default_rng(size(plan)).permutation(plan.sites)
        found = trial(max(size(plan) - stride, bound), QUICK_ROUNDS if stride > 1 else math.inf)
        plan, stride = (plan, max(stride // 3, 1)) if found is None else (found, stride)
    stages.record("search", size(plan))
    return setup.answer_of(problem, rules, plan, size(plan), min(bound, size(plan)), stages)


def _too_much(
    problem: Problem,
    objective_of: Callable[[Problem, SideConstraints], SearchObjective],
    needed: float,
    is_proven: bool,
    clock: Clock,
) -> GeopmedError:
    roughly = replace(problem, gap=0.001, share=(asked := needed / problem.total_weight))
    most = most_won(roughly, objective_of, clock.another(min(max(clock.left, 1), ADVICE_SECONDS))).objective
    opening = "No plan reaches" if is_proven else "No plan was found in the time that reaches"
    share = math.floor(most / problem.total_weight * 1e4 + 1e-9) / 1e4
    kind = InfeasibleError if is_proven else GeopmedError
    rules = problem.districts
    under = f" under --per-district {span_text(rules.least, rules.most)}" if rules else ""
    return kind(
        f"{opening} a share of {asked:.6g} of the demand{under}. With any number of sites, --share {share:g} can be "
        "met."
    )
