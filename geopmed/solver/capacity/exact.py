"""The capacitated p-median as an integer program, over the pairs that the bound has not ruled out."""

import numpy as np

from geopmed.base.kernels import Array
from geopmed.solver import highs
from geopmed.solver.capacity.anneal import Packing
from geopmed.solver.clock import Clock
from geopmed.solver.question import Question


def solve_exactly(
    question: Question, columns: Array, pairs: tuple[Array, Array, Array], start: Packing | None, clock: Clock
) -> tuple[Packing | None, float]:
    """`pairs` are rows, places in `columns` and weighted costs, and include those of `start`."""
    assert question.capacity is not None and question.loads is not None
    row, place, cost = pairs
    n, k, loads = len(question.loads), len(columns), question.loads
    width, unit = k + len(row), loads.mean() or 1
    capacity = np.minimum(question.capacity[columns], loads.sum())
    constraints = highs.assignment_constraints(n, k, row, place, (question.p or 0) + len(question.existing))
    held = highs.entries(place, k + np.arange(len(row)), loads[row] / unit, (k, width))
    constraints.append((-np.inf, held - highs.entries(np.arange(k), np.arange(k), capacity / unit, (k, width)), 0))
    stays = np.append(np.isin(columns, question.existing), np.zeros(len(row)))
    known = start and np.append(np.isin(columns, start.sites), start.sites[start.site_of_row][row] == columns[place])
    values, bound = highs.minimise(
        np.append(np.zeros(k), cost),
        constraints,
        np.ones(width, bool),
        clock,
        least=stays,
        start=known,
        gap=max(question.gap, 2e-7) * 0.99,
    )
    if values is None:
        return None, bound
    used = values[k:] > 0.5
    sites = np.append(question.existing, np.setdiff1d(columns[values[:k] > 0.5], question.existing))
    number = np.zeros(columns.max() + 1, np.int64)
    number[sites] = np.arange(len(sites))
    site_of_row = np.empty(n, np.int64)
    site_of_row[row[used]] = number[columns[place[used]]]
    # HiGHS accepts a tiny overload.
    fits = (np.bincount(site_of_row, loads, len(sites)) <= question.capacity[sites] * (1 + 1e-12)).all()
    return Packing(float(cost[used].sum()), sites, site_of_row) if fits else None, bound
