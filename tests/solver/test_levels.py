"""What only large instances do by default, on instances small enough to enumerate."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import best_total, seeds
from scipy.sparse.csgraph import dijkstra
from towns import grid, lines

import geopmed
from geopmed.routing.costs import NetworkCosts
from geopmed.routing.graph import cheapest_arcs
from geopmed.solver.clock import Clock
from geopmed.solver.median import forest, levels, model, root
from geopmed.solver.problem import Problem


def as_if_large(patch):
    """Gives the sizes of the coarse instances that get made."""
    for module, values in (
        (levels, {"LEAST_ROWS": 0, "TREES_A_SITE": 1, "FEWEST_TREES": 3, "LEAST_STEP": 2, "LEAST_LAST_STEP": 1.5}),
        (forest, {"FEWEST_COARSE_TREES": 2, "COARSE_TREES_A_SITE": 1}),
        (root, {"MANY_COLUMNS": 0, "SMALLEST_CORE": 6, "CORE_A_SITE": 3}),
    ):
        for name, value in values.items():
            patch.setattr(module, name, value)
    sizes, gather = [], levels.Gathered.of
    patch.setattr(levels.Gathered, "of", lambda whole, level: (sizes.append(len(level)), gather(whole, level))[1])
    return sizes


def ring_roads(seed, n=90):
    """A one-way ring with random short cuts, so that every node reaches every other."""
    random = np.random.default_rng(seed)
    tail, head = np.append(np.arange(n), random.integers(0, n, n)), np.append(np.arange(1, n + 1) % n, np.zeros(n, int))
    head[n:] = (tail[n:] + random.integers(-9, 10, n)) % n
    graph, columns = cheapest_arcs(n, tail, head, random.lognormal(3, 1, 2 * n))[0], random.permutation(n)[:20]
    return graph, columns, random


@given(seeds, st.sampled_from([(0, np.inf), (0.05, np.inf), (0, 0)]))
def test_coarse_levels_and_rough_savings_keep_the_bound_true(seed, effort):
    (graph, columns, random), (gap, seconds) = ring_roads(seed), effort
    exact, n = dijkstra(graph, indices=columns).T, graph.shape[0]
    weights, p, existing = random.lognormal(0, 1, n), int(random.integers(1, 4)), np.arange(seed % 2)
    costs = NetworkCosts(graph, np.arange(n), columns)
    problem = Problem(costs, weights, p, existing, exact.max(axis=1) * 1.01, np.zeros(n, bool), gap)
    with pytest.MonkeyPatch.context() as patch:
        sizes = as_if_large(patch)
        answer = model.answer(problem, Clock(seconds))
    optimum = best_total(exact, weights, p, existing)
    assert answer.bound <= optimum * (1 + 5e-7) and optimum <= answer.objective * (1 + 5e-7)
    if seconds:
        assert answer.objective <= optimum * (1 + 1e-6) / (1 - gap)
        assert sizes or len(answer.stages) == 1


def test_a_large_city_with_no_time_gets_a_sensible_plan_a_real_bound_and_advice(monkeypatch):
    as_if_large(monkeypatch)
    monkeypatch.setattr(forest, "FEWEST_COARSE_TREES", 100)
    streets = lines(*grid(30))
    hurried, settled = (geopmed.site(network=streets, p=9, time_limit=limit).summary for limit in (0, 2))
    assert hurried["objective"] <= 1.1 * settled["objective"]
    assert 0.5 * settled["objective"] <= hurried["lower_bound"] <= settled["objective"]
    assert "--time-limit" in next(each["text"] for each in hurried["caveats"] if each["kind"] == "wide-gap")


def test_rows_in_the_order_of_the_hierarchy_give_the_same_plan(monkeypatch):
    random = np.random.default_rng(0)
    jitter = {(x, y): (x + random.normal(0, 9), y + random.normal(0, 9)) for path in grid(12) for x, y in path}
    asked = {"network": lines(*([jitter[place] for place in path] for path in grid(12))), "p": 5, "gap": 0}
    plain = geopmed.site(**asked)
    monkeypatch.setattr("geopmed.travel.streets.study.LEAST_POINTS_TO_ORDER", 0)
    ordered = geopmed.site(**asked)
    assert ordered.demand.equals(plain.demand)
    np.testing.assert_allclose(ordered.sites["closing_cost"], plain.sites["closing_cost"])
