"""Under a capacity, an objective that is not the total trip leaves open who goes where. Then trips are kept short."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geopmed.base.arrays import Floats
from geopmed.errors import GeopmedError
from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.problem import Answer, Problem

GAP, MOST_SECONDS, LEAST_SECONDS = 0.005, 6, 1


def reassigned(
    problem: Problem,
    answer: Answer,
    charged: Callable[[Floats], Floats],
    least_total: Callable[[Problem, Clock], Answer],
    clock: Clock,
) -> Answer:
    """The answer's sites with the least total of what trips are `charged`, which is inf for those that are barred."""
    if answer.assignment is None or problem.capacity is None or clock.interrupted:
        return answer
    sites = answer.open_columns(problem.existing)
    table = np.ascontiguousarray(charged(problem.costs.table(problem.rows, sites).astype(float)))
    places = np.arange(len(sites))
    at_these = Problem(
        MatrixCosts(table),
        problem.weights,
        0,
        places,
        table.max(axis=1, initial=0, where=np.isfinite(table)),
        np.isinf(table).sum(axis=1) == 0,
        GAP,
        problem.seed,
        capacity=problem.capacity[sites],
        loads=problem.loads,
        least_loads=problem.floors[sites],
        is_split=problem.is_split,
        scenarios=problem.scenarios,
        memory=problem.memory,
        known=replace(
            answer, sites=places[:0], closed=places[:0], assignment=np.searchsorted(sites, answer.assignment)
        ),
    )
    try:
        found = least_total(at_these, clock.another(float(np.clip(clock.left, LEAST_SECONDS, MOST_SECONDS))))
    except GeopmedError:  # the answer fits only to within rounding, or memory is short. It is a plan as it is
        return answer
    return replace(answer, assignment=sites[found.assignment], division=found.division)
