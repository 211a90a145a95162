"""Connected zones on bare matrices. Enumeration judges them in `test_every_question.py` too."""

import networkx as nx
import numpy as np
import pytest
from enumerating import is_refused_as_asked, optimum, random_question
from hypothesis import assume, given
from kinds import ZONES_AND_FLEETS
from oracles import seeds
from scipy.spatial.distance import cdist

import geopmed
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.capacity import borders, mixed_sizes
from geopmed.solver.constrained.rules import SideConstraints
from geopmed.solver.constrained.setup import trip_objective
from geopmed.solver.constrained.zones import exact, model
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.problem import Problem
from geopmed.solver.zoning import neighbours_of

LINE = {"neighbours": [(k, k + 1) for k in range(4)], "connected": True}
ALONG = cdist(*[np.arange(5.0)[:, None]] * 2)


def board(size, random, n_sites):
    """Squares, of which a fifth are empty; and sites with a twentieth more room than any six of them need."""
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(size, size))
    xy, rows = np.argwhere(np.ones((size, size))), random.choice(size * size, n_sites, replace=False)
    weights = random.integers(1, 20, len(xy)) * (random.random(len(xy)) > 0.2) * 1.0
    asked = {"weights": weights, "capacity": np.ceil(weights.sum() / 6 * random.uniform(1.05, 1.3, n_sites))}
    return graph, cdist(xy, xy[rows]), asked, {"connected": True, "neighbours": graph.edges, "site_rows": rows}


def assert_keeps_the_rules(found, graph, costs, asked, rows):
    for site in found.sites:
        zone = np.flatnonzero(found.assignment == site)
        assert rows[site] in zone and nx.is_connected(graph.subgraph(zone))
        assert asked["weights"][zone].sum() <= asked["capacity"][site]
    assert np.isin(found.assignment, found.sites).all()
    assert found.objective == pytest.approx(asked["weights"] @ costs[np.arange(len(costs)), found.assignment])


@pytest.mark.parametrize("seed", range(3))
def test_zones_too_many_for_a_proof_are_in_one_piece_and_near_the_free_bound(seed):
    graph, costs, asked, zoning = board(16, np.random.default_rng(seed), 14)
    found = geopmed.solve(costs, 6, gap=0.03, **asked, **zoning)
    assert_keeps_the_rules(found, graph, costs, asked, zoning["site_rows"])
    assert found.gap <= 0.03 and found.lower_bound <= geopmed.solve(costs, 6, gap=0.01, **asked).objective


@pytest.mark.parametrize(
    "kind", [kind for kind in ZONES_AND_FLEETS if "connected" in kind.needs], ids=lambda kind: kind.name
)
@given(seed=seeds)
def test_without_highs_a_plan_keeps_the_rules_and_its_bound_is_true(kind, seed):
    costs, asked = random_question(kind, np.random.default_rng(seed))
    assume(not is_refused_as_asked(asked) and optimum(costs, asked) is not None)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exact, "MOST_PAIRS", 0)
        patch.setattr(borders, "MOVES_A_TURN", 2_000)
        patch.setattr(model, "PATIENCE", 5)  # rounds end the search, not seconds, which a busy machine would lack
        found = geopmed.solve(costs, **asked, gap=0, time_limit=20)
    best = optimum(costs, asked | ({"kappa": found.kappa, "about": found.objective} if found.kappa else {}))
    assert found.lower_bound <= best * (1 + 1e-9) + 1e-12 and best <= found.objective * (1 + 1e-9) + 1e-12


@given(seed=seeds)
def test_a_unit_takes_along_just_what_it_cuts_off(seed):
    random = np.random.default_rng(seed)
    graph = nx.gnm_random_graph(n := 14, int(random.integers(13, 24)), seed=int(seed % 2**31))
    graph.add_edges_from((int(random.integers(k)), k) for k in range(1, n) if not nx.has_path(graph, 0, k))
    links, one = neighbours_of(np.array(graph.edges), n), np.zeros(1)
    land = borders.Land(
        links.indptr.astype(np.int64),
        links.indices.astype(np.int64),
        np.zeros((n, 1)),
        np.ones(n),
        np.zeros(1, np.int64),
        one,
        one,
        one,
    )
    scratch = borders._Scratch(np.zeros(n + 1, np.int64), np.empty(200, np.int64))
    for unit in range(1, n):
        count = borders._cut_off(land, scratch, np.zeros(n, np.int64), unit)
        rest = nx.restricted_view(graph, [unit], [])
        assert sorted(scratch.found[:count]) == sorted({*rest} - nx.node_connected_component(rest, 0)) and count >= 0


def test_the_rule_costs_what_it_must():
    """The free plan gives the middle row to the far end, over the head of its neighbour."""
    asked = {"existing": [0, 1], "weights": [1, 3, 1, 3, 1], "capacity": [4, 5]}
    costs = np.array([[0, 9], [5, 1], [1, 5], [9, 1], [9, 0]])
    assert geopmed.solve(costs, 0, gap=0, **asked | {"capacity": [4, 7]}).objective == 7
    found = geopmed.solve(costs, 0, gap=0, **asked | {"capacity": [4, 7]}, **LINE, site_rows=[0, 4])
    assert (found.assignment.tolist(), found.objective, found.lower_bound) == ([0, 0, 1, 1, 1], 23, pytest.approx(23))


def test_an_empty_row_joins_a_zone_unless_it_is_an_island():
    neighbours = {"neighbours": [(0, 1), (1, 2), (2, 3)], "connected": True}
    found = geopmed.solve([[0, 9], [9, 1], [1, 9], [9, 0], [9, 1]], 2, [1, 0, 1, 1, 0], site_rows=[0, 3], **neighbours)
    assert (found.assignment.tolist(), found.objective) == ([0, 0, 0, 1, 1], 1)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"existing": [0, 1], "p": 0, "site_rows": [2, 2, 2, 3, 4]}, "column 0, column 1 are all in row 2"),
        (
            {"existing": [1], "p": 1, "weights": [1, 5, 1, 1, 1], "capacity": [9, 4, 9, 9, 9]},
            "column 1 has room for 4.*row 1",
        ),
        ({"p": 2, "neighbours": [(0, 1), (1, 2), (2, 3)], "site_rows": [0, 1, 2, 3, 3]}, "joins row 4 to any site"),
        ({"p": 1, "neighbours": [(0, 1), (1, 2), (2, 3)]}, "no site is joined to row"),
        ({"existing": [0, 1], "p": 0, "capacity": 3}, "that of column 1 holds 4, with room for 3"),
        ({"existing": [0, 1], "p": 0, "capacity": 4, "min_load": "50%"}, "that of column 0 holds 1, and needs 2"),
    ],
)
def test_with_no_plan_the_zone_or_the_row_is_named(asked, message):
    with pytest.raises(geopmed.InfeasibleError, match=message):
        geopmed.solve(ALONG, **LINE | {"site_rows": range(5)} | asked)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"site_rows": None}, "needs both"),
        ({"connected": False}, "needs both"),
        ({"site_rows": [0, 1]}, "one row for each of the 5 columns"),
        ({"site_rows": [0, 1, 2, 3, 0.5]}, "site_rows holds 0.5"),
        ({"neighbours": [(0, 5)]}, "neighbours holds 5"),
        ({"neighbours": [0, 1]}, "pairs of rows"),
        ({"capacity": 4, "split": True}, "--connected does not go with --split"),
        ({"min_load": "70%"}, "needs --capacity"),
        ({"min_load": "120%", "capacity": 4}, "up to 100%"),
        ({"min_load": "70%", "capacity": np.inf}, "no limit"),
        ({"min_load": "90%", "capacity": 4}, "Lower it to 62.5% or less"),
    ],
)
def test_what_makes_no_zones_is_refused(asked, message):
    with pytest.raises(geopmed.InputError, match=message):
        geopmed.solve(ALONG, 2, **LINE | {"site_rows": range(5)} | asked)


def test_a_share_of_capacity_keeps_a_new_site_from_emptying_an_old_one():
    costs, asked = [[5, 1], [5, 1], [5, 1], [5, 2]], {"existing": [0], "capacity": 4}
    assert geopmed.solve(costs, 1, **asked, min_load=1).assignment.tolist() == [1, 1, 1, 1]
    assert geopmed.solve(costs, 1, **asked, min_load="25 %").assignment.tolist() == [1, 1, 1, 0]


@pytest.mark.parametrize("seed", range(4))
def test_the_race_alone_finds_the_sizes_that_add_up(seed, monkeypatch):
    monkeypatch.setattr(borders, "MOVES_A_TURN", 200_000)
    monkeypatch.setattr(mixed_sizes, "ENTRIES_FOR_PATIENCE", 1)
    _, costs, asked, _ = board(6, np.random.default_rng(seed), 10)
    weights, capacity, n = asked["weights"] + 1, asked["capacity"] + 6, len(costs)
    amounts = {"capacity": capacity, "site_cost": 3 * capacity}
    problem = Problem(
        MatrixCosts(costs),
        weights,
        None,
        np.arange(0),
        costs.max(axis=1),
        np.ones(n, bool),
        0,
        loads=weights,
        **amounts,
    )
    rules = SideConstraints.of(problem, pays_for_sites=True)
    found = mixed_sizes.raced(problem, trip_objective(problem, rules), rules, np.arange(10), 0, Clock(60))
    best = geopmed.solve(costs, weights=weights, objective="total", gap=0, **amounts)
    assert (found.total + 3 * capacity[found.sites].sum(), best.status) == (pytest.approx(best.objective), "optimal")


def test_a_search_that_was_cut_short_blames_the_time_limit_first(monkeypatch):
    monkeypatch.setattr(exact, "MOST_PAIRS", 0)
    asked = {"weights": [1, 1, 4, 1, 3], "capacity": 5, "site_rows": range(5)} | LINE
    with pytest.raises(geopmed.GeopmedError, match="^The time ran out: raise --time-limit first. No plan was found"):
        geopmed.solve(ALONG, 2, time_limit=1e-9, **asked)
