import signal
from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import best_total, random_case, random_costs, seeds, total
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import eye, hstack, kron
from scipy.spatial.distance import cdist
from towns import grid, lines

import geopmed
from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.lagrangian import relaxation
from geopmed.solver.lagrangian.instance import Incumbent, Instance, PairCache
from geopmed.solver.lagrangian.relaxation import Relaxation, ascend
from geopmed.solver.lagrangian.volume import Volume
from geopmed.solver.median.decomposition.bound import Decomposition, divide
from geopmed.solver.median.decomposition.subproblem import MovePool
from geopmed.solver.median.proof import settle_remainder
from geopmed.solver.median.root import Root
from geopmed.solver.swaps import SwapSearch


def scattered(n, seed=0):
    points = np.random.default_rng(seed).random((n, 2)) * 1000
    return cdist(points, points)


def milp_optimum(costs, p):
    n, m = costs.shape
    rows = [
        LinearConstraint(hstack([kron(eye(n), np.ones((1, m))), np.zeros((n, m))]), 1, 1),
        LinearConstraint(hstack([eye(n * m), -kron(np.ones((n, 1)), eye(m))]), ub=0),
        LinearConstraint(np.r_[np.zeros(n * m), np.ones(m)], p, p),
    ]
    whole = np.r_[np.zeros(n * m), np.ones(m)]
    objective = np.r_[costs.ravel(), np.zeros(m)]
    return milp(objective, constraints=rows, integrality=whole, bounds=Bounds(0, 1), options={"mip_rel_gap": 0}).fun


@given(seeds)
def test_a_proof_agrees_with_enumeration(seed):
    costs, weights, p, existing = random_case(seed)
    optimum = best_total(costs, weights, p, existing)
    if np.isinf(optimum):
        with pytest.raises(geopmed.InfeasibleError):
            geopmed.solve(costs, p, weights, gap=0, existing=existing)
        return
    solution = geopmed.solve(costs, p, weights, gap=0, existing=existing)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(optimum, rel=1e-6)
    assert solution.lower_bound <= optimum * (1 + 1e-12)
    assert len(solution.sites) == p + len(existing) and set(existing) <= set(solution.sites)
    served = solution.assignment >= 0
    assert served[weights > 0].all()
    assert (costs[served, solution.assignment[served]] == costs[served][:, solution.sites].min(axis=1)).all()


@given(seeds, st.sampled_from([{"gap": 0.05}, {"gap": 0.6}, {"time_limit": 0}, {"method": "forest"}]))
def test_a_run_that_stops_early_keeps_a_true_bound(seed, options):
    random = np.random.default_rng(seed)
    costs, weights, p = (
        random_costs(random, 30, 13),
        random.integers(1, 9, 30).astype(float),
        int(random.integers(1, 8)),
    )
    solution = geopmed.solve(costs, p, weights, **options)
    assert solution.lower_bound <= best_total(costs, weights, p) * (1 + 1e-12)
    assert solution.objective == pytest.approx(total(costs, weights, solution.sites))
    assert len(solution.sites) == p
    assert solution.gap <= options.get("gap", 1)


@pytest.mark.parametrize("seed", range(4))
def test_search_closes_a_loose_relaxation(seed):
    costs = np.random.default_rng(seed).random((60, 22))
    solution = geopmed.solve(costs, 4, gap=0)
    assert solution.stages[-1]["name"] == "search"
    assert solution.objective == pytest.approx(best_total(costs, np.ones(60), 4))
    assert solution.status == "optimal"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("closer", ["regions", "highs"])
def test_regions_and_highs_each_raise_the_bound_but_not_above_the_optimum(seed, closer):
    # A jittered lattice has a loose relaxation everywhere.
    points = np.indices((10, 10)).reshape(2, -1).T + np.random.default_rng(seed).normal(0, 0.08, (100, 2))
    costs, p, clock = cdist(points, points), 30, Clock(100)
    instance = Instance(MatrixCosts(costs), np.ones(100), costs.max(axis=1), p)
    best = Incumbent(instance, np.arange(p), 0)
    root = Root(best, np.arange(0), 0, clock)
    root.run()
    optimum, top = milp_optimum(costs, p), root.over_all_unfixed()
    assert not best.is_good_enough
    if closer == "highs":
        assert settle_remainder(best, root.cache, top, root.cap(), 1000, clock) and best.is_good_enough
    else:
        relaxed, random, changes = best.bound, np.random.default_rng(seed), MovePool(best, clock)
        for _ in range(4):  # the solver too divides anew when merged regions outgrow a division
            regions = divide(instance.costs, top, best.allocation, 4, random)
            decomposition = Decomposition(best, top, root.cap(), regions, changes, clock)
            while not (best.is_good_enough or decomposition.is_spent or decomposition.is_stuck):
                decomposition.advance()
        assert best.bound > relaxed
    assert best.bound <= optimum * (1 + 1e-9)
    assert geopmed.solve(costs, p, gap=0).objective == pytest.approx(optimum)


@given(seeds)
def test_a_decomposition_into_any_regions_never_bounds_above_the_optimum(seed):
    random, clock = np.random.default_rng(seed), Clock(100)
    costs, weights, p = scattered(30, seed)[:, :13], random.lognormal(0, 1, 30), int(random.integers(2, 7))
    costs = np.floor(costs / 100) if seed % 3 == 0 else random.permuted(costs, axis=1) if seed % 3 == 1 else costs
    instance = Instance(MatrixCosts(np.ascontiguousarray(costs)), weights, costs.max(axis=1) * weights, p)
    best = Incumbent(instance, np.arange(p), 0)
    root, region = Root(best, np.arange(0), 0, clock), random.integers(0, 4, 13)
    regions = [np.flatnonzero(region == name) for name in np.unique(region)]
    decomposition = Decomposition(best, root.over_all_unfixed(), root.cap(), regions, MovePool(best, clock), clock)
    optimum = best_total(costs, weights, p)
    for _ in range(8):
        if random.random() < 0.7:
            decomposition.advance()
        else:
            decomposition.improve(decomposition.cardinality * random.uniform(0.8, 1.2))
        assert best.bound <= optimum * (1 + 1e-9) and len(best.allocation.sites) == p
        assert best.total == pytest.approx(total(costs, weights, best.allocation.sites))


def test_pricing_beyond_the_core_keeps_the_bound_true():
    costs = scattered(700)[:40]
    solution = geopmed.solve(costs, 3, gap=0)
    optimum = milp_optimum(costs, 3)
    assert solution.lower_bound <= optimum * (1 + 1e-9)
    assert solution.objective == pytest.approx(optimum)


@given(seeds)
def test_swaps_keep_their_running_total_through_kicks(seed):
    random = np.random.default_rng(seed)
    costs, columns = random_costs(random, 25, 15), np.arange(15)
    cost_cap = costs.max(axis=1) + 1
    search = SwapSearch(columns, MatrixCosts(costs).pairs(cost_cap, np.ones(25), columns), cost_cap)
    sites, believed = search.improve(columns[:4], random, Clock(100), kick_work=20_000)
    assert len(set(sites)) == 4
    assert believed == pytest.approx(total(costs, np.ones(25), sites))
    assert believed <= total(costs, np.ones(25), columns[:4]) * (1 + 1e-9)


def test_the_same_seed_gives_the_same_plan():
    costs = np.floor(scattered(500) / 40)
    first, second = (geopmed.solve(costs, 40, gap=0.005, seed=3) for _ in range(2))
    assert first.sites.tolist() == second.sites.tolist()
    assert first.lower_bound == second.lower_bound


def test_stages_never_get_worse():
    stages = geopmed.solve(scattered(1500), 9).stages
    assert [stage["name"] for stage in stages][:3] == ["forest", "swaps", "bound"]
    objectives = [stage["objective"] for stage in stages]
    assert objectives == sorted(objectives, reverse=True)


def test_integer_costs_round_the_bound_up():
    solution = geopmed.solve(np.floor(scattered(200)).astype(int), 7, gap=0)
    assert solution.lower_bound == solution.objective


def test_ctrl_c_returns_the_best_plan_so_far(monkeypatch):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it
    advance = Root.advance
    monkeypatch.setattr(Root, "advance", lambda root: (advance(root), signal.raise_signal(signal.SIGINT)))
    solution = geopmed.solve(np.random.default_rng(0).random((300, 300)), 10, gap=0)
    assert (solution.stopped, solution.status, len(solution.sites)) == ("interrupted", "feasible", 10)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_with_no_time_at_all_the_forest_still_gives_a_sensible_plan():
    town = {"network": lines(*grid(90)), "p": 9}  # nine squares of 30 by 30, each with a mean of 15 blocks
    summary = geopmed.site(**town, time_limit=1e-6).summary
    assert summary["stopped"] == "time-limit" and summary["mean_cost"] < 1.1 * 1500
    assert "wide-gap" in [caveat["kind"] for caveat in summary["caveats"]]


def test_running_out_of_time_is_not_called_optimal():
    solution = geopmed.solve(np.random.default_rng(0).random((300, 300)), 10, gap=0, time_limit=0.3)
    assert (solution.stopped, solution.status) == ("time-limit", "feasible")
    assert 0 < solution.lower_bound < solution.objective


@pytest.mark.parametrize("costs", [np.zeros((40, 40)), np.ones((40, 40)), 1 - np.eye(40)])
@pytest.mark.parametrize("p", [1, 7, 25, 40])
def test_ties_everywhere(costs, p):
    solution = geopmed.solve(costs, p, gap=0)
    assert solution.objective == total(costs, np.ones(40), np.arange(p)) == solution.lower_bound


def test_ties_everywhere_do_not_hold_up_the_forest():
    solution = geopmed.solve(1 - np.eye(1500), 300, gap=0)
    assert (solution.objective, solution.status) == (1200, "optimal")


def test_any_kind_of_array_is_taken_and_left_unchanged():
    costs = np.floor(scattered(30))
    expected = best_total(costs, np.ones(30), 2)
    for given_as in (
        costs.tolist(),
        np.asfortranarray(costs),
        costs.astype(np.int16),
        costs.astype(np.float32),
    ):
        assert geopmed.solve(given_as, 2, gap=0).objective == expected
    geopmed.solve(costs, 2)
    assert costs.flags.writeable and (costs == np.floor(scattered(30))).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"costs": [[1, np.nan]]}, r"costs\[0, 1\] is NaN"),
        ({"costs": [[1, 2], [-3, 1]]}, r"costs\[1, 0\] is negative"),
        ({"costs": [[1, "a"]]}, "only numbers"),
        ({"costs": [[1, 2], [3]]}, "rows of one length"),
        ({"costs": [1, 2]}, "shape"),
        ({"costs": [[1, 2], [np.inf, np.inf]]}, r"reach of row\(s\) 1"),
        ({"costs": [[1, np.inf], [np.inf, 1]]}, "Raise p"),
        ({"p": 3}, "only 2 candidates"),
        ({"p": 2, "existing": [0]}, "only 1 candidates"),
        ({"p": 0}, "existing"),
        ({"p": 1.5}, "whole number"),
        ({"weights": [1]}, "each of the 2 rows"),
        ({"weights": [1, -1]}, "negative at position.* 1"),
        ({"weights": [np.nan, 1]}, "NaN at position.* 0"),
        ({"existing": [2]}, "from 0 to 1"),
        ({"existing": [True, False]}, "not a mask"),
        ({"gap": 5}, "fraction"),
        ({"time_limit": -1}, "time_limit"),
        ({"objective": "mean"}, "median, coverage"),
        ({"objective": "coverage"}, "--within"),
        ({"objective": "dispersion", "capacity": 3}, "only with the median"),
        ({"loads": [1, 1]}, "capacity"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(geopmed.InputError, match=message):
        geopmed.solve(**{"costs": [[1, 2], [2, 1]], "p": 1, **arguments})


@given(seeds)
def test_an_ascent_whose_slope_repeats_keeps_a_direction(seed):
    random = np.random.default_rng(seed)
    costs = scattered(40, seed)
    instance = Instance(MatrixCosts(costs), np.ones(40), costs.max(axis=1), 3)
    state = replace(Relaxation.at(random.uniform(50, 300, 40), np.arange(40)), step=1e-9)
    state = ascend(state, PairCache(instance, state.columns, instance.cost_cap), 5, costs.sum(), np.inf, Clock(9))
    assert np.isfinite(state.direction).all() and np.isfinite(state.primal).all()


@pytest.mark.parametrize("n", [6, 7, 8])
def test_the_ascent_does_not_depend_on_where_its_arrays_lie(n):
    """A compiled loop that stores first checks for overlap, and adds in another order if two small arrays are near."""
    random, held, found = np.random.default_rng(n), [], set()
    pairs = MatrixCosts(random.uniform(0, 100, (n, n))).pairs(np.full(n, np.inf), np.ones(n), np.arange(n))
    start, allocate = random.uniform(20, 40, (4, n)) * [[0], [1], [9], [1]], numba.njit(lambda size: np.empty(size))
    for _ in range(5000):
        savings, group = np.zeros(n), np.full(n, -1)
        direction, multiplier, cap, scale = (values.copy() for values in start)
        volume = Volume.at(multiplier, direction, np.zeros(n), scale, cap, 0.1)
        held += [volume, allocate(n)]
        held.pop() if random.random() < 0.3 else None  # which leaves room right behind them for the kernel's own
        relaxation._take_steps(pairs, group, (0, 2, 0.0), volume, relaxation.SCHEDULE, savings, 30, 40.0 * n, np.inf)
        held += [allocate(n) for _ in range(random.integers(9))]
        found.add((volume.multiplier.tobytes(), volume.figures.tobytes()))
    assert len(found) == 1
