"""Today's sites, where they have too few places."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from oracles import random_costs, seeds
from towns import grid, lines, points

import geopmed
from geopmed.solver.constrained.capacity import shortage
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.lagrangian.instance import Instance


@given(seeds)
def test_at_any_prices_the_packing_fits_and_the_bound_is_true(seed):
    random = np.random.default_rng(seed)
    n, m = random.integers(1, 7), random.integers(1, 4)
    costs, weights = random_costs(random, n, m), random.uniform(0.1, 5, n)
    cost_cap, loads = weights * 10 * (costs.max() + 1), weights * (random.random(n) < 0.9)
    costs[random.random((n, m)) < 0.2] = np.inf
    room, price = random.uniform(0, 8, m), random.uniform(0, 10, m) * random.choice([0, 1, cost_cap.max() / 50])
    priced = Instance(MatrixCosts(costs), weights, cost_cap, 1), loads, np.arange(m), room, price

    def total(assignment):
        fits = (np.bincount(np.add(assignment, 1), loads, m + 1)[1:] <= room).all()
        return np.column_stack([costs * weights[:, None], cost_cap])[range(n), assignment].sum() if fits else np.inf

    best = min(map(total, itertools.product(range(-1, m), repeat=n)))
    assert shortage.bound(*priced) <= best <= total(shortage.packed(*priced)) < np.inf
    if m == 1:
        assert total(shortage.packed(*priced)) == pytest.approx(best, rel=1e-3)


def test_whole_rows_travel_little_farther_than_divided_ones():
    random = np.random.default_rng(0)
    homes = points(*random.uniform(0, 2900, (3000, 2)), people=random.uniform(10, 150, 3000))
    study = geopmed.Study(network=lines(*grid(30)), demand=homes, existing=points(*random.uniform(0, 2900, (50, 2))))
    whole, divided = (study.site(p=0, capacity=3400, split=split, gap=0.03).summary for split in (False, True))
    assert divided["status"] == "optimal" and whole["stopped"] == "gap"
    assert whole["mean_cost"] == pytest.approx(divided["mean_cost"], rel=0.03)
    assert whole["unserved_weight"] == pytest.approx(divided["unserved_weight"], abs=10)
