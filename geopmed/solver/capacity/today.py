"""How the existing sites alone serve the demand under their capacities, which may be too small for it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.errors import GeopmedError
from geopmed.solver.capacity import model
from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.problem import Problem

# Having no place costs this many times the longest trip, so that places are filled before trips are shortened.
NO_PLACE = 10


def assignment(problem: Problem, clock: Clock) -> Indices:
    """Each row's place among the existing sites, or -1 where none has room for it or is in its reach."""
    assert problem.capacity is not None and problem.loads is not None
    table, count = problem.costs.table(problem.rows, problem.existing).astype(float), len(problem.existing)
    rows = np.flatnonzero(np.isfinite(table).any(axis=1))
    places = np.full(len(table), -1)
    if not len(rows):
        return places
    longest = table[np.isfinite(table)].max() + 1

    def solved(costs: Floats, capacity: Floats) -> Indices | None:
        worst, reaches_all = np.where(np.isfinite(costs), costs, 0).max(axis=1), np.isfinite(costs.max(axis=1))
        part = Problem(
            MatrixCosts(costs), problem.weights[rows], 0, np.arange(len(capacity)), worst, reaches_all, problem.gap
        )
        assert problem.loads is not None
        part = replace(part, seed=problem.seed, memory=problem.memory, capacity=capacity, loads=problem.loads[rows])
        return model.answer(part, clock.part(0.7)).assignment

    with suppress(GeopmedError):
        places[rows] = solved(table[rows], problem.capacity[problem.existing])
        return places
    with_nowhere = np.column_stack([table[rows], np.full(len(rows), NO_PLACE * longest)])
    places[rows] = solved(with_nowhere, np.append(problem.capacity[problem.existing], np.inf))
    return np.where(places < count, places, -1)
