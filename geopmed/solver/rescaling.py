"""Visits are counted as 1 less those that are lost, which rounds them away if hardly anybody comes."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps

import numpy as np

from geopmed.solver.clock import Clock
from geopmed.solver.problem import Answer, Problem

Solver = Callable[[Problem, Clock], Answer]
FEW_COME = 0.01  # of the row that is nearest to any site


def with_decay_rescaled(solver: Solver) -> Solver:
    """Solves in units of the greatest share that can come."""

    @wraps(solver)
    def rescaled(problem: Problem, clock: Clock) -> Answer:
        if (decay := problem.decay) is None:
            return solver(problem, clock)
        columns = np.append(problem.candidates, problem.existing).astype(np.int64)
        least = problem.costs.nearest(problem.rows, columns, 1)[1].min(keepdims=True)
        if not (np.isfinite(least).all() and 0 < (unit := decay(least.astype(float)).item()) < FEW_COME):
            return solver(problem, clock)
        found = solver(replace(problem, decay=lambda cost: np.minimum(decay(cost) / unit, 1)), clock)
        stages = [stage | {"objective": stage["objective"] * unit} for stage in found.stages]
        return replace(found, objective=found.objective * unit, bound=found.bound * unit, stages=stages)

    return rescaled
