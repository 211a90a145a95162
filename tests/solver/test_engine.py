import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.lagrangian.bisection import bisect
from geopmed.solver.lagrangian.instance import Instance, PairCache
from geopmed.solver.lagrangian.volume import BOUND, Schedule, Volume, observe, step_toward

pytestmark = pytest.mark.quick

seeds = st.integers(0, 2**32 - 1)


@given(seeds)
def test_a_pair_cache_tells_the_same_in_whatever_order_it_was_asked(seed):
    random = np.random.default_rng(seed)
    costs, columns = random.uniform(0, 100, (12, 9)), np.arange(9)
    instance = Instance(MatrixCosts(costs), np.ones(12), np.full(12, 100.0), 2)
    caps = [np.full(12, 40.0), np.full(12, 50.0), random.uniform(5, 60, 12)]
    for order in itertools.permutations(caps):
        cache = PairCache(instance, columns, np.full(12, 10.0))
        for cap in order:
            assert sorted(cache.below(cap, columns).cost) == sorted(costs[costs < cap[:, None]])
        assert cache.n_pairs == (costs < np.max(caps, axis=0)[:, None]).sum()


@given(st.floats(-100, -1) | st.floats(1, 100), st.sampled_from([1, 4, 16]), st.booleans())
def test_bisection_brackets_the_threshold_though_trials_near_it_give_up(threshold, needed, tries_top_last):
    def trial(value, effort):
        if abs(value - threshold) < 5 and effort < needed:
            return math.inf, -math.inf
        return (threshold, -math.inf) if value >= threshold else (math.inf, min(value + 1e-3, threshold))

    bound, found = bisect(-200, 200, trial, lambda _: 0.01, Clock(9), tries_top_last=tries_top_last)
    assert bound <= threshold <= found <= bound + 0.0101 * abs(found)


@pytest.mark.parametrize("rests_at_zero", [False, True])
@given(seeds)
def test_the_volume_algorithm_nears_a_linear_programs_optimum_from_below(rests_at_zero, seed):
    """min c x with A x >= 1 and 0 <= x <= 1, whose rows are relaxed."""
    random = np.random.default_rng(seed)
    rows, cost = (random.random((8, 12)) < 0.3) + np.eye(8, 12) > 0, random.uniform(1, 2, 12)
    optimum = linprog(cost, -1.0 * rows, -np.ones(8), bounds=(0, 1)).fun
    volume = Volume.at(np.zeros(8), np.zeros(8), np.zeros(12), np.ones(8), np.full(8, np.inf), 0.1)
    for _ in range(1500):
        chosen = (cost < volume.trial @ rows) * 1.0
        bound = cost @ chosen + volume.trial @ (subgradient := 1 - rows @ chosen)
        observe(volume, Schedule(0.04, 0.1, 10.0, 15, rests_at_zero, rests_at_zero), bound, subgradient, chosen)
        if not step_toward(volume, 1.1 * optimum, np.inf):
            break
    assert 0.95 * optimum <= volume.figures[BOUND] <= optimum * (1 + 1e-9)
