"""Expected cover. A row with n vehicles in reach is covered with chance 1 - busy^n, and several may share a post.

Daskin (1983), "A maximum expected covering location model: formulation, properties and heuristic solution".
"""

import math

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.base.limits import MOST_VEHICLES
from geopmed.base.progress import status
from geopmed.errors import InfeasibleError, InputError
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.rules import SUMMING
from geopmed.solver.fleet.search import FleetSearch
from geopmed.solver.problem import Answer, Problem, Stages

FIRST_COUNT = 8  # the fleet doubles until it is large enough
LAST_ROUNDS, LAST_SHARE = 3, 0.15  # for the best plan with the fewest vehicles; and of the time


def most_expected(problem: Problem, clock: Clock) -> Answer:
    search, stages = FleetSearch(problem, clock), Stages(clock)
    if problem.p:
        search.grow(problem.p)
        stages.record("greedy", search.won)
        _improve(problem, search, math.inf)
        search.gather()
    stages.record("search", search.won)
    return _answer(problem, search.plan, search.won, search.bound, stages)


def _improve(problem: Problem, search: FleetSearch, rounds: float) -> None:
    """One round runs over any time limit, or the plan would have next to no bound."""
    done = 0
    while search.bound - search.won > (slack := problem.slack_at(search.won)):
        if done and (search.is_over or done >= rounds):
            return
        search.advance(slack)
        done += 1
        status(f"Searching: gap {search.bound / (search.won or 1) - 1:.3%}")


def fewest(problem: Problem, clock: Clock) -> Answer:
    """The fewest new vehicles that are expected to cover the share."""
    assert problem.share is not None
    needed, stages = problem.share * problem.total_weight * (1 - SUMMING), Stages(clock)
    search, counting = FleetSearch(problem, clock), clock.part(1 - LAST_SHARE)
    _check_share(problem, search)
    while search.won < needed:
        if len(search.plan) == MOST_VEHICLES:
            raise InputError(f"That share takes over {MOST_VEHICLES:,} vehicles. Lower --share or --busy.")
        search.grow(min(max(2 * len(search.plan), FIRST_COUNT), MOST_VEHICLES), needed)
    stages.record("greedy", len(best := search.plan))
    least, is_first = min(len(best), 1), True
    while least < len(best) * (1 - problem.gap):
        status(f"Searching: {len(best):,} vehicles, at least {least:,}")
        if search.won >= needed:
            best = search.plan
            if len(best) > least:
                search.shrink()
        elif search.bound < needed:
            least = len(best)
        elif (search.is_over or counting.expired) and not is_first:
            break
        else:
            search.advance(0.0)
            least, is_first = max(least, min(search.least_vehicles(needed), len(best))), False
    if len(best):
        search.start_from(best)
        _improve(problem, search, LAST_ROUNDS)
        search.gather()
    stages.record("search", len(best))
    return _answer(problem, search.plan, len(best), min(least, len(best)), stages)


def _check_share(problem: Problem, search: FleetSearch) -> None:
    assert problem.share is not None
    most = search.utmost / problem.total_weight
    is_met = search.today >= problem.share * problem.total_weight * (1 - SUMMING)
    if not is_met and problem.share > most * (1 - SUMMING if problem.busy else 1 + SUMMING):
        why = " A vehicle may always be away, so even that is never quite met." if problem.busy else ""
        raise InfeasibleError(
            f"No fleet reaches a share of {problem.share:.6g} of the demand: {math.floor(most * 1e4 + 1e-9) / 1e4:g} "
            f"of it has a post within the limit.{why} Lower --share, or raise --within."
        )


def _answer(problem: Problem, plan: Indices, objective: float, bound: float, stages: Stages) -> Answer:
    added = np.bincount(plan, minlength=problem.costs.shape[1])
    return Answer(np.setdiff1d(plan, problem.existing).astype(np.int64), objective, bound, stages, added=added)
