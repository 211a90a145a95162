"""Visits are counted as 1 less those that are lost, which rounds them away if hardly anybody comes."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps

import numpy as np

from geopmed.solver.clock import Clock
from geopmed.solver.problem import OPTIMAL_GAP, Answer, Problem, relative_gap

Solver = Callable[[Problem, Clock], Answer]
FEW_COME = 0.01  # of the row that is nearest to any site


def with_decay_rescaled(solver: Solver) -> Solver:
    """Solves in units of the greatest share that can come."""

    @wraps(solver)
    def rescaled(problem: Problem, clock: Clock) -> Answer:
        if (decay := problem.decay) is None:
            return solver(problem, clock)

        def in_units_of(unit: float) -> Answer:
            if unit == 1:
                return solver(problem, clock)
            today = problem.today and problem.today / unit
            found = solver(replace(problem, decay=lambda cost: np.minimum(decay(cost) / unit, 1), today=today), clock)
            stages = [stage | {"objective": stage["objective"] * unit} for stage in found.stages]
            return replace(found, objective=found.objective * unit, bound=found.bound * unit, stages=stages)

        columns = np.append(problem.candidates, problem.existing).astype(np.int64)
        least = problem.costs.nearest(problem.rows, columns, 1)[1].min(keepdims=True)
        nearest_share = decay(least.astype(float)).item() if np.isfinite(least).all() else 1
        unit = nearest_share if 0 < nearest_share < FEW_COME else 1
        found = in_units_of(unit)
        if clock.expired or relative_gap(found.objective, found.bound) <= problem.gap + OPTIMAL_GAP:
            return found
        # The rules may bar the nearest sites. In no plan can a row give more than the bound.
        finer_unit = found.bound / problem.weights[problem.weights > 0].min()
        if not finer_unit < FEW_COME * unit:
            return found
        again = in_units_of(finer_unit)
        best = found if clock.expired and found.objective > again.objective else again
        return replace(best, bound=max(min(found.bound, again.bound), best.objective))

    return rescaled
