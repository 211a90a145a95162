from itertools import product

import numpy as np
import pytest
from hypothesis import example, given
from oracles import plans, random_case, random_costs, seeds, total
from scipy.spatial.distance import cdist

import geopmed
from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.cover import ties
from geopmed.solver.problem import Problem
from geopmed.solver.sensitivity import Sensitivity

pytestmark = pytest.mark.quick


def cover_case(seed):
    costs, weights, p, existing = random_case(seed, most_rows=20, most_columns=10)
    weights[0] = weights[0] or 1
    finite = costs[np.isfinite(costs)]
    within = float(np.quantile(finite, (seed % 7) / 12, method="lower")) if finite.size else 1.0
    return costs, weights, p, existing, within


def trips(costs, weights, sites):
    return costs[weights > 0][:, sites].min(axis=1, initial=np.inf)


def assert_shortest_of_its_equals(costs, weights, solution, equals):
    if np.isfinite(costs).all() and len(solution.sites):
        shortest = min(total(costs, weights, sites) for sites in equals)
        assert total(costs, weights, solution.sites) == pytest.approx(shortest)


@given(seeds)
def test_coverage_agrees_with_enumeration(seed):
    costs, weights, p, existing, within = cover_case(seed)

    def covered(sites):
        return weights[weights > 0][trips(costs, weights, sites) <= within].sum()

    most = max(map(covered, plans(costs, p, existing)))
    solution = geopmed.solve(costs, p, weights, gap=0, existing=existing, objective="coverage", within=within)
    assert solution.objective == pytest.approx(most) == covered(solution.sites)
    assert solution.upper_bound >= most * (1 - 1e-12)
    assert (solution.status, len(solution.sites)) == ("optimal", p + len(existing))
    equals = (sites for sites in plans(costs, p, existing) if covered(sites) >= most * (1 - 1e-12))
    assert_shortest_of_its_equals(costs, weights, solution, equals)


@given(seeds)
def test_center_agrees_with_enumeration(seed):
    costs, weights, p, existing, _ = cover_case(seed)
    least = min(trips(costs, weights, sites).max() for sites in plans(costs, p, existing))
    if np.isinf(least):
        with pytest.raises(geopmed.InfeasibleError):
            geopmed.solve(costs, p, weights, gap=0, existing=existing, objective="center")
        return
    solution = geopmed.solve(costs, p, weights, gap=0, existing=existing, objective="center")
    assert solution.lower_bound <= least == solution.objective == trips(costs, weights, solution.sites).max()
    assert (solution.status, len(solution.sites)) == ("optimal", p + len(existing))
    equals = (sites for sites in plans(costs, p, existing) if trips(costs, weights, sites).max() == least)
    assert_shortest_of_its_equals(costs, weights, solution, equals)


@given(seeds)
def test_fewest_agrees_with_enumeration(seed):
    costs, weights, _, existing, within = cover_case(seed)
    coverable = weights * (costs.min(axis=1) <= within)

    def covers(p):
        return [sites for sites in plans(costs, p, existing) if (trips(costs, coverable, sites) <= within).all()]

    fewest = next(p for p in range(costs.shape[1] + 1) if covers(p))
    solution = geopmed.solve(costs, None, weights, gap=0, existing=existing, objective="fewest", within=within)
    assert solution.lower_bound == solution.objective == fewest == len(solution.sites) - len(existing)
    assert (trips(costs, coverable, solution.sites) <= within).all()
    assert solution.uncoverable.tolist() == np.flatnonzero((weights > 0) & (coverable == 0)).tolist()
    assert_shortest_of_its_equals(costs, weights, solution, covers(fewest))


def test_fewest_watches_a_few_rows_but_covers_all():
    line = np.arange(2000.0)
    solution = geopmed.solve(np.abs(line[:, None] - line[::5]), objective="fewest", within=102, gap=0)
    assert (solution.objective, solution.status) == (10, "optimal")
    assert np.abs(line - line[::5][solution.assignment]).max() <= 102


def test_swaps_shorten_trips_without_losing_cover():
    points = np.random.default_rng(0).random((300, 2))
    costs, ones, start = cdist(points, points), np.ones(300), np.arange(6)
    problem = Problem(MatrixCosts(costs), ones, 6, start[:0], costs.max(axis=1), ones > 0, 0)
    within = trips(costs, ones, start).max()
    sites = ties.shorten(problem, start, within, ones, Clock(60))
    assert trips(costs, ones, sites).max() <= within
    assert total(costs, ones, sites) < 1.02 * geopmed.solve(costs, 6).objective


@given(seeds)
@example(5053144)  # infeasible, with a row that has a load but no weight
def test_capacity_agrees_with_enumeration(seed):
    costs, weights, p, existing = random_case(seed, most_rows=7, most_columns=5)
    p, (n, m), random = min(p, 3 - len(existing)), costs.shape, np.random.default_rng(seed)
    loads = random.integers(1, 9, n).astype(float)
    capacity = np.ceil(loads.sum() / (p + len(existing)) * random.uniform(0.8, 1.6, m))
    optimum = np.inf
    for sites in plans(costs, p, existing):
        choices = np.array(list(product(sites, repeat=n)))
        fits = np.all([(choices == site) @ loads <= capacity[site] for site in sites], axis=0)
        chosen = costs[np.arange(n), choices[fits]]
        optimum = (chosen[np.isfinite(chosen).all(axis=1)] @ weights).min(initial=optimum)
    arguments = {"gap": 0, "existing": existing, "capacity": capacity, "loads": loads}
    if np.isinf(optimum):
        with pytest.raises(geopmed.InfeasibleError):
            geopmed.solve(costs, p, weights, **arguments)
        return
    solution = geopmed.solve(costs, p, weights, **arguments)
    assert solution.objective == pytest.approx(optimum) == costs[np.arange(n), solution.assignment] @ weights
    assert solution.lower_bound <= optimum * (1 + 1e-12) and solution.status == "optimal"
    assert (np.bincount(solution.assignment, loads, m) <= capacity).all()
    assert set(solution.assignment) <= set(solution.sites) and len(solution.sites) == p + len(existing)


def test_a_tight_capacity_on_many_rows_is_met_with_a_small_gap():
    points = np.random.default_rng(0).normal(size=(2500, 2))
    solution = geopmed.solve(cdist(points, points[:600]), 5, capacity=500, gap=0.02)
    assert np.bincount(solution.assignment).max() == 500
    assert solution.gap <= 0.02


def test_an_exact_fit_among_many_sites_is_found_even_with_no_time():
    points = np.random.default_rng(0).normal(size=(1000, 2))
    solution = geopmed.solve(cdist(points, points), 100, capacity=10, time_limit=0)
    assert set(np.bincount(solution.assignment)[solution.sites]) == {10}


def test_too_little_capacity_names_the_shortfall():
    with pytest.raises(geopmed.InfeasibleError, match="shortfall of 4"):
        geopmed.solve(np.ones((3, 3)), 2, [5, 5, 4], capacity=5)
    with pytest.raises(geopmed.InfeasibleError, match="a demand point of 9.*shortfall of 2"):
        geopmed.solve(np.ones((3, 3)), 2, [9, 1, 1], capacity=7)


@given(seeds)
def test_closing_and_moving_a_site_add_what_they_say(seed):
    random = np.random.default_rng(seed)
    costs, weights, sites = (
        random_costs(random, 12, 8),
        random.integers(1, 9, 12).astype(float),
        np.arange(1 + seed % 3),
    )
    costs[:, 1:][random.random((12, 7)) < 0.2] = np.inf
    problem = Problem(
        MatrixCosts(costs),
        weights,
        len(sites),
        sites[:0],
        np.full(12, costs[np.isfinite(costs)].max() + 1),
        weights < 0,
        0,
    )
    sensitivity, base = Sensitivity(problem, sites), total(costs, weights, sites)
    added, stranded = sensitivity.closing()
    for site in sites:
        others = [other for other in sites if other != site]
        assert (np.inf if stranded[site] else base + added[site]) == pytest.approx(total(costs, weights, others))
        moved = [total(costs, weights, [*others, column]) for column in range(3, 8)]
        assert base + sensitivity.moving(site, np.arange(3, 8)) == pytest.approx(moved, rel=1e-9, abs=1e-9)
