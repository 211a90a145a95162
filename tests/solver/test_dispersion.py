"""Dispersion with more candidates than its memory holds, which it gathers into groups."""

import itertools
import time

import numpy as np
import pytest
from hypothesis import given
from oracles import seeds
from scipy.spatial.distance import cdist

from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.dispersion import model
from geopmed.solver.problem import Problem

pytestmark = pytest.mark.quick

N, GROUPS = 20, 9


def clustered(random, p, n_existing=0):
    spots = random.uniform(0, 1000, (7, 2))[random.integers(7, size=N)] + random.normal(0, 15, (N, 2))
    between = cdist(spots, spots) * random.uniform(1, 1.1, (N, N))
    rest = {"between": MatrixCosts(between), "memory": model.BYTES_A_PAIR * GROUPS**2}
    costs, ones = MatrixCosts(between[:1]), np.ones(1)
    return np.minimum(between, between.T), Problem(
        costs, ones, p, np.arange(n_existing), 2000 * ones, ones > 0, 0, **rest
    )


@given(seeds)
def test_the_grouped_bound_is_never_below_the_optimum(seed):
    random = np.random.default_rng(seed)
    p, n_existing = int(random.integers(2, 4)), int(random.integers(2))
    apart, problem = clustered(random, p, n_existing)

    def least(sites):
        return min(apart[a, b] for a in sites for b in (*sites, *range(n_existing)) if a != b)

    found = model.answer(problem, Clock(0.02))
    assert found.objective == least(found.sites)
    assert found.bound >= max(map(least, itertools.combinations(range(n_existing, N), p)))


def test_the_grouped_bound_is_close_where_the_groups_are_tight():
    apart, problem = clustered(np.random.default_rng(0), 3)
    found = model.answer(problem, Clock(1))
    assert found.objective < found.bound < min(1.3 * found.objective, apart.max())


def test_it_ends_whenever_its_time_runs_out(monkeypatch):
    problem, readings = clustered(np.random.default_rng(0), 4)[1], itertools.count()
    model.answer(problem, Clock(0.1))

    def millisecond_clock():
        assert (reading := next(readings)) < last, "still running after the time limit"
        return reading / 1000

    for limit in range(400, 440):
        last = next(readings) + limit + 20
        with monkeypatch.context() as patch:
            patch.setattr(time, "perf_counter", millisecond_clock)
            assert len(model.answer(problem, Clock(limit / 1000)).sites) == 4
