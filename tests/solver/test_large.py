"""The methods for a metropolis, each against a plain reference."""

import itertools

import numpy as np
import pytest
from enumerating import (
    MINIMISES_TRIPS,
    allowed_plans,
    is_refused_as_asked,
    needed_weight,
    optimum,
    random_question,
    value_as_assigned,
    value_of,
)
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from kinds import QUESTIONS
from oracles import seeds
from scipy.optimize import linprog
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist
from sizes import as_if_a_metropolis
from test_levels import ring_roads
from without_highs import solved_without_highs

import geopmed
from geopmed.model.objectives import Decay
from geopmed.routing.costs import NetworkCosts
from geopmed.solver import screen
from geopmed.solver.constrained import fewest, search, setup
from geopmed.solver.constrained.capacity.assignment import Filler, Tariff, WholeUnits
from geopmed.solver.constrained.capacity.flow import Flow, put, settle
from geopmed.solver.constrained.capacity.knapsacks import block_bounds
from geopmed.solver.constrained.capacity.split_objective import FlowObjective
from geopmed.solver.constrained.covering.bound import decisive_rows
from geopmed.solver.constrained.levels import BranchingSearch
from geopmed.solver.constrained.rules import NEW, Ball, SideConstraints
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.dispersion import model
from geopmed.solver.dispersion import model as dispersion
from geopmed.solver.reshaped import Reshaped, lost_shares


def assert_is_true(costs, asked, found, best):
    if found.kappa:  # it goes by the median's plan that the run found
        best = optimum(costs, asked := asked | {"kappa": found.kappa, "about": found.objective})
    new = [site for site in found.sites if site not in asked["existing"]]
    assert (new, found.sites.tolist()) in [(each, sorted(sites)) for each, sites in allowed_plans(costs, asked)]
    value = value_of(costs, asked, new, found.sites.tolist())
    if asked["objective"] == "fewest" or "share" in asked:
        assert value >= needed_weight(costs, asked) * (1 - 1e-9)
    if asked["objective"] in MINIMISES_TRIPS and {"capacity", "min_load"} & asked.keys():
        assert found.objective == pytest.approx(value_as_assigned(costs, asked, found, new), rel=1e-6, abs=1e-12)
        assert found.objective >= value * (1 - 1e-6) - 1e-12
    elif asked["objective"] != "fewest" and "capacity" not in asked:
        assert found.objective == pytest.approx(value, rel=1e-6, abs=1e-12)
    if asked["objective"] == "market" and "share" in asked:
        best = optimum(costs, {name: each for name, each in asked.items() if name != "share"} | {"p": len(new)})
    assert found.lower_bound <= best * (1 + 1e-9) + 1e-12 and found.upper_bound >= best * (1 - 1e-9) - 1e-12


@pytest.mark.parametrize("kind", QUESTIONS[1:], ids=lambda kind: kind.name)
@settings(max_examples=settings().max_examples // 3)
@given(seed=seeds)
def test_the_large_methods_alone_never_pass_the_optimum(kind, seed):
    costs, asked = random_question(kind, np.random.default_rng(seed))
    assume(not is_refused_as_asked(asked))
    assume((best := optimum(costs, asked)) is not None)
    with pytest.MonkeyPatch.context() as patch:
        as_if_a_metropolis(patch)
        patch.setattr("geopmed.solver.constrained.advice.ADVICE_SECONDS", 0.01)
        patch.setattr("geopmed.solver.constrained.model.LAST_TRY_SECONDS", 0.2)
        found = solved_without_highs(costs, asked, 0.1)
    assert_is_true(costs, asked, found, best)


@given(seeds, st.sampled_from(["cut", "cover", "linear", "power:2", "exp:0.02"]), st.booleans())
def test_screened_savings_are_exact_above_the_threshold_and_never_too_low(seed, shape, is_stored):
    graph, columns, random = ring_roads(seed)
    exact, n = dijkstra(graph, indices=columns).T, graph.shape[0]
    costs = MatrixCosts(np.ascontiguousarray(exact)) if is_stored else NetworkCosts(graph, np.arange(n), columns)
    limit, weights = random.uniform(20, 300), random.lognormal(0, 1, n)
    if shape == "cut":
        shaped, radius = Reshaped(costs, limit, np.inf), random.uniform(0, 2 * limit, n)
    else:
        shaped, radius = (
            lost_shares(costs, limit, None if shape == "cover" else Decay.parse(shape, limit)),
            random.random(n),
        )
    places = np.arange(len(columns))
    true = weights @ np.maximum(radius[:, None] - shaped.table(np.arange(n), places), 0)
    with pytest.MonkeyPatch.context() as patch:
        as_if_a_metropolis(patch)
        found = shaped.savings(radius, weights, places, threshold := float(np.median(true)))
    assert (found >= true * (1 - 1e-6)).all()
    np.testing.assert_allclose(found[found >= threshold], true[found >= threshold], rtol=1e-6)


@given(seeds, st.sampled_from([1, 4]))
def test_the_bound_of_a_block_is_never_below_the_knapsacks_linear_program(seed, together):
    graph, columns, random = ring_roads(seed, 40)
    exact, (weights, loads) = dijkstra(graph, indices=columns).T, random.lognormal(0, 1, (2, 40))
    multiplier, capacity = weights * random.uniform(0, 200, 40), random.uniform(0, 20, len(columns))
    found = NetworkCosts(graph, np.arange(40), columns).tallied(
        multiplier / weights,
        np.arange(len(columns)),
        capacity,
        lambda block, room: block_bounds(block, multiplier, weights, loads, room),
        together,
    )
    for column in range(4):
        gain = multiplier - weights * exact[:, column]
        assert found[column] >= -linprog(-gain, loads[None], capacity[[column]], bounds=(0, 1)).fun * (1 - 1e-5)


def test_a_table_of_a_function_errs_only_toward_a_cheaper_cost():
    costs = np.append([0, np.inf, 1e300, 1e-300], np.random.default_rng(0).lognormal(3, 5, 500))[None]
    keys = screen.keyed(screen.Block(costs, np.zeros(1, int), np.zeros(1, int))).table[0]
    values = screen.tabulated(lambda cost: cost)
    found = np.array([screen.look_up(values, key) for key in keys])
    assert (found <= costs[0]).all() and (found[4:] > 0.998 * costs[0, 4:]).all()


def filler_of(random, n, p, loads, slack):
    costs = cdist(random.random((n, 2)) ** 2, random.random((p, 2)))
    capacity = np.ceil(slack * loads.sum() * random.dirichlet(np.full(p, 5)))
    tariff = Tariff(MatrixCosts(costs), np.ones(n), random.choice([0.7, np.inf]), np.full(n, 30.0))
    cost = np.where(costs <= tariff.limit, costs, 1e4)
    best = linprog(
        (np.column_stack([cost, tariff.unserved]) * loads[:, None]).ravel(),
        np.kron(loads, np.eye(p + 1))[:p],
        capacity,
        np.kron(np.eye(n), np.ones(p + 1)),
        np.ones(n),
    )
    return Filler(tariff, WholeUnits.of(loads, capacity), np.arange(n)), cost, capacity, best.fun


@given(seeds)
def test_the_flow_is_the_transportation_problems_optimum(seed):
    random = np.random.default_rng(seed)
    n, p = random.integers(2, 60), random.integers(1, 9)
    filler, _, _, best = filler_of(random, n, p, random.lognormal(0, 1, n), random.uniform(0.7, 1.3))
    assert filler.total(np.arange(p)) == pytest.approx(best, rel=1e-5)


@settings(max_examples=15)
@given(seeds, st.booleans())
def test_whole_rows_fit_and_cost_hardly_more_than_split_ones(seed, is_even):
    random = np.random.default_rng(seed)
    loads = np.ones(900) if is_even else random.uniform(0.2, 2, 900)
    filler, cost, capacity, best = filler_of(random, 900, 4, loads, 1 if is_even else 1.02)
    site = filler.assignment(np.arange(4))
    assert (np.bincount(site + 1, loads, 5)[1:] <= capacity).all()
    paid = loads @ np.where(site < 0, 30, cost[np.arange(900), site])
    assert best * (1 - 1e-6) <= paid <= best * (1 + 1e-4) + (0 if is_even else 4 * 2 * 30)


@given(seeds)
def test_columns_that_cover_the_decisive_rows_cover_all(seed):
    random = np.random.default_rng(seed)
    is_near, need = random.random((25, 6)) < 0.5, random.integers(0, 3, 25)
    need = np.minimum(need, is_near.sum(axis=1))
    pairs = MatrixCosts(1.0 - is_near).pairs(np.ones(25), np.ones(25), np.arange(6))
    is_kept = decisive_rows(pairs, pairs.transposed(25), need)
    for chosen in itertools.product([0, 1], repeat=6):
        is_met = is_near @ np.array(chosen) >= need
        assert is_met.all() == is_met[is_kept].all()
    assert len(np.unique(np.column_stack([is_near, need])[is_kept], axis=0)) == is_kept.sum()


@given(seeds)
def test_the_choice_within_balls_is_the_best_that_keeps_them(seed):
    random, columns = np.random.default_rng(seed), np.arange(8)
    spans, p = [(1, 3), (5, 8), (0, 5)], random.integers(1, 6)
    counts = np.sort(random.integers(0, 4, (3, 2)))
    balls = tuple(
        Ball((low <= columns) & (columns < high), *own) for (low, high), own in zip(spans, counts, strict=True)
    )
    least = p * random.integers(2)
    rules = SideConstraints(np.full(8, NEW), columns, least, p, 0, np.zeros(8), np.zeros(8), balls=balls)
    plans = [
        plan
        for plan in map(np.array, itertools.product([0, 1], repeat=8))
        if least <= plan.sum() <= p and all(ball.least <= plan @ ball.members <= ball.most for ball in balls)
    ]
    assume(plans)
    assert rules.select(columns, net := random.normal(size=8)).value == pytest.approx(max(np.array(plans) @ net))


def test_branching_raises_a_bound_that_split_sites_hold_down(monkeypatch):
    """Two towns need one and a half sites each."""
    random = np.random.default_rng(0)
    homes = random.random((60, 2)) + np.repeat([[0, 0], [6, 0]], 30, axis=0)
    asked = {"p": 3, "capacity": 21, "gap": 0.01, "time_limit": 3}
    best = geopmed.solve(costs := cdist(homes, homes[::2]), **asked | {"gap": 0, "time_limit": 60})
    monkeypatch.setattr(search.ConstrainedSearch, "_solve_exactly", lambda *_: False)
    branched = geopmed.solve(costs, **asked | {"time_limit": 60})
    monkeypatch.setattr(BranchingSearch, "_at_standstill", lambda *_: False)
    assert 1.5 * geopmed.solve(costs, **asked).lower_bound < branched.lower_bound <= best.objective
    assert branched.lower_bound >= 0.989 * best.objective


@pytest.mark.parametrize("no_route", [1e30, 1e200, np.inf])
def test_a_flow_ends_with_a_true_plan_whatever_stands_for_no_route(no_route, monkeypatch):
    random = np.random.default_rng(0)
    costs = cdist(random.random((40, 2)), random.random((8, 2)))
    costs[random.random(costs.shape) < 0.15] = no_route
    best = geopmed.solve(costs, 4, capacity=11, gap=0)
    as_if_a_metropolis(monkeypatch)
    found = geopmed.solve(costs, 4, capacity=11, time_limit=2)
    assert found.lower_bound <= best.objective * (1 + 1e-9) and found.objective <= 1.05 * best.objective


@pytest.mark.parametrize("seed", range(4))
def test_with_no_time_for_another_flow_those_who_wait_get_sites_of_their_own(seed, monkeypatch):
    as_if_a_metropolis(monkeypatch)
    monkeypatch.setattr(fewest, "_fewest", None)  # the general search would hide a failure
    flows, plan = [], FlowObjective.plan
    monkeypatch.setattr(FlowObjective, "plan", lambda self, sites: (flows.append(1), plan(self, sites))[1])
    random = np.random.default_rng(seed)
    points, loads = random.random((300, 2)) ** 2, random.integers(1, 4, 300)
    costs = cdist(points, points)
    found = geopmed.solve(costs, objective="fewest", within=0.3, capacity=40, weights=loads, time_limit=0)
    assert len(flows) == 2  # one on the sample, and one on all the rows
    assert set(found.assignment) <= set(found.sites) and costs[np.arange(300), found.assignment].max() <= 0.3
    assert np.bincount(found.assignment, loads).max() <= 40 and found.lower_bound >= loads.sum() / 40


@pytest.mark.parametrize(
    "asked",
    [
        {},
        {"objective": "coverage", "within": 0.2},
        {"objective": "coverage", "within": 0.3, "backup": 2},
        {"objective": "market", "competitors": [0, 1], "decay": "exp:3"},
    ],
)
def test_the_losses_of_closing_each_site_are_those_of_the_plans_without_it(asked, monkeypatch):
    checked = []

    def check(objective, rules, plan):
        without = [objective.plan(plan.sites[plan.sites != site]).total - plan.total for site in plan.sites]
        checked.append(objective.closing_losses(plan.sites) == pytest.approx(without, rel=1e-5, abs=1e-9))
        return plan

    monkeypatch.setattr(setup, "without_idle_sites", check)
    points = (random := np.random.default_rng(0)).random((40, 2))
    geopmed.solve(cdist(points, points), budget=6, site_cost=random.uniform(1, 2, 40), gap=0.1, **asked)
    assert checked == [True]


def test_dispersion_has_a_bound_from_rough_clusters_if_there_is_no_time_for_better(monkeypatch):
    as_if_a_metropolis(monkeypatch)
    monkeypatch.setattr(dispersion, "MOST_COLUMNS", 100)
    monkeypatch.setattr(model, "_seconds_to_measure", lambda *_: 100.0)
    monkeypatch.delattr(model.center, "answer")
    points = np.random.default_rng(0).random((400, 2))
    found = geopmed.solve(costs := cdist(points, points), 20, objective="dispersion", between=costs, time_limit=0.2)
    assert found.objective < found.upper_bound < 0.5 * costs.max()


def test_a_sliver_does_not_ferry_a_load_bit_by_bit():
    """By rounding, the way through the middle site is a little cheaper than the direct one."""
    table, load = np.float32([[0.2344885], [0], [0], [16]]), 10**6
    for last in np.random.default_rng(0).uniform(0.5, 2, 30):
        table[2] = last
        price = np.append(-table[:3, 0].astype(float), 0)
        flow = Flow.empty(np.arange(4), np.array([0, 1, load, load]), np.array([0, 1, load - 1, 0]), price, 1)
        put(table, flow, 0, 0, load - 1, 0)
        put(table, flow, 1, 0, 1, 0)
        settle(table, flow)
        assert flow.held.tolist() == [0, 1, load - 1, 0] and flow.work[0] < 1000


def test_a_cover_shuns_a_hamlet_that_falls_just_short_of_the_least_load(monkeypatch):
    as_if_a_metropolis(monkeypatch)
    monkeypatch.setattr(search.ConstrainedSearch, "_solve_exactly", lambda *_: False)
    spots = np.append(np.linspace(0, 1, 200), np.full(99, 50.0))[:, None]
    found = geopmed.solve(cdist(spots, spots), 2, objective="coverage", within=1, min_load=100, time_limit=1)
    assert found.objective == 200 and found.sites.max() < 200
