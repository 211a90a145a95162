"""The capacitated p-median as an integer program, over the pairs that the bound has not ruled out."""

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.solver import highs
from geopmed.solver.capacity.anneal import Packing
from geopmed.solver.clock import Clock
from geopmed.solver.problem import Problem


def solve_exactly(
    problem: Problem, columns: Indices, pairs: tuple[Indices, Indices, Floats], start: Packing | None, clock: Clock
) -> tuple[Packing | None, float]:
    """`pairs` are rows, places in `columns` and weighted costs, and include those of `start`."""
    assert problem.capacity is not None and problem.loads is not None
    row, place, cost = pairs
    n, k, loads = len(problem.loads), len(columns), problem.loads
    width, unit = k + len(row), loads.mean() or 1
    capacity = np.minimum(problem.capacity[columns], loads.sum())
    constraints = highs.assignment_constraints(n, k, row, place, (problem.p or 0) + len(problem.existing))
    held = highs.entries(place, k + np.arange(len(row)), loads[row] / unit, (k, width))
    constraints.append((-np.inf, held - highs.entries(np.arange(k), np.arange(k), capacity / unit, (k, width)), 0))
    stays = np.append(np.isin(columns, problem.existing), np.zeros(len(row), bool))
    known = start and np.append(np.isin(columns, start.sites), start.sites[start.site_of_row][row] == columns[place])
    values, bound = highs.minimise(
        np.append(np.zeros(k), cost),
        constraints,
        np.ones(width, bool),
        clock,
        least=stays,
        start=known,
        gap=max(problem.gap, 2e-7) * 0.99,
    )
    if values is None:
        return None, bound
    used = values[k:] > 0.5
    sites = np.append(problem.existing, np.setdiff1d(columns[values[:k] > 0.5], problem.existing))
    number = np.zeros(columns.max() + 1, np.int64)
    number[sites] = np.arange(len(sites))
    site_of_row = np.empty(n, np.int64)
    site_of_row[row[used]] = number[columns[place[used]]]
    # HiGHS accepts a tiny overload.
    fits = (np.bincount(site_of_row, loads, len(sites)) <= problem.capacity[sites] * (1 + 1e-12)).all()
    return Packing(float(cost[used].sum()), sites, site_of_row) if fits else None, bound
