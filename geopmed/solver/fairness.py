"""The least Kolm-Pollak equivalent trip. For a given kappa it rises with

    the sum of weight exp(kappa cost)

so it is a median on steepened costs. `Problem.known` is the plan of the plain median, whose bound on the mean trip
holds here too.

Horton, Murrell, Skipper, Speakman and Logan (2025), "A scalable optimization approach for equitable facility location",
doi:10.1016/j.trb.2025.103319.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geopmed.base.equivalent import equivalent_trip
from geopmed.solver.clock import Clock
from geopmed.solver.costs import nearest_of, paired
from geopmed.solver.median import model as median
from geopmed.solver.problem import OPTIMAL_GAP, Answer, Division, Problem, relative_gap
from geopmed.solver.reshaped import Reshaped
from geopmed.solver.steepening import ROUNDING, Steepened, Steepness

GAP_OF_GAIN = 0.6  # the logarithm can widen the gap of a gain over today by 1 / ln 2
WIDEST_FALL = 10  # in the exponent. A plan that is so much better is sought again in its own scale


def answer(problem: Problem, clock: Clock) -> Answer:
    return _fairest(replace(problem, neighbour=None), median.answer, clock)


def under_rules(problem: Problem, clock: Clock) -> Answer:
    from geopmed.solver.constrained.model import trips

    return _fairest(replace(problem, neighbour=problem.known), trips, clock)


def _fairest(problem: Problem, least_total: Callable[[Problem, Clock], Answer], clock: Clock) -> Answer:
    assert problem.known is not None
    best, weight = problem.known, float(problem.weights.sum())
    value, bound = _equivalent(problem, best), best.bound / (weight or 1)
    stages = [{"name": "median", "objective": value, "seconds": sum(stage["seconds"] for stage in best.stages)}]
    serves_all = best.assignment is None or (best.assignment >= 0).all()  # today's sites may be too small
    is_open = relative_gap(value, bound) > problem.gap_at(value) + OPTIMAL_GAP
    if serves_all and not problem.kappa and is_open and not clock.interrupted:
        # The median itself is asked for, and it has had only a part of the time.
        found = least_total(replace(problem, today=problem.today and problem.today * weight), clock)
        bound = max(bound, found.bound / weight)
        if (own := _equivalent(problem, found)) < value:
            best, value = found, own
    centre = np.inf
    while serves_all and problem.kappa and problem.kappa * (centre - value) > WIDEST_FALL and not clock.interrupted:
        steepness = Steepness.around(problem.kappa, centre := value, problem.weights[problem.weights > 0])
        found = least_total(_steepened(replace(problem, known=best), steepness), clock)
        bound = max(bound, float(steepness.inverse(found.bound / weight)) * (1 - ROUNDING))
        stages += [
            stage | {"objective": stage["objective"] and float(steepness.inverse(stage["objective"] / weight))}
            for stage in found.stages
        ]
        if (own := _equivalent(problem, found)) < value:
            best, value = found, own
        if clock.expired or not value:
            break
    return replace(best, objective=value, bound=min(bound, value), stages=stages, multipliers=None)


def _steepened(problem: Problem, steepness: Steepness) -> Problem:
    def at_least(cost: float) -> float:
        return float(steepness.of(cost)) * (1 + ROUNDING)

    limit = problem.max_cost
    return replace(
        problem,
        costs=Steepened(problem.costs if limit is None else Reshaped(problem.costs, limit, np.inf), steepness),
        worst=steepness.of(problem.worst) * (1 + ROUNDING),
        reaches_all=problem.reaches_all & (limit is None),
        max_cost=None if limit is None else at_least(limit),
        today=problem.today and at_least(problem.today) * problem.weights.sum(),
        gap=problem.gap * (GAP_OF_GAIN if len(problem.existing) else 1),
    )


def _equivalent(problem: Problem, plan: Answer) -> float:
    weights = problem.weights
    if plan.assignment is None:
        sites = np.union1d(plan.sites, np.setdiff1d(problem.existing, plan.closed)).astype(np.int64)
        cost = nearest_of(problem.costs, problem.rows, sites)[1]
    else:
        rows, share = Division.of(plan)
        cost, weights = paired(problem.costs, rows, plan.assignment), weights[rows] * share
    counts = np.isfinite(cost) & (weights > 0)
    return equivalent_trip(cost[counts], weights[counts], problem.kappa)
