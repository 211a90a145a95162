"""Expected cover, and the stream of calls that is played against it."""

from math import factorial

import numpy as np
import pytest
from enumerating import optimum, random_question
from hypothesis import assume, given
from kinds import ZONES_AND_FLEETS
from oracles import seeds
from scipy.optimize import brentq
from scipy.spatial.distance import cdist

import geopmed
from geopmed.analysis.calls import played
from geopmed.solver import screen
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.fleet import exact, search
from geopmed.solver.problem import Problem

KINDS = pytest.mark.parametrize(
    "kind", [kind for kind in ZONES_AND_FLEETS if "busy" in kind.needs], ids=lambda kind: kind.name
)


def assert_is_as_stated(costs, asked, found):
    today = np.where(
        np.isin(found.sites, asked["existing"]),
        np.broadcast_to(asked.get("vehicles", 1), costs.shape[1])[found.sites],
        0,
    )
    in_reach = costs[:, found.sites] <= asked["within"]
    if "stay_in_district" in asked:
        home = asked["demand_districts"][:, None]
        in_reach &= np.equal(home, None) | (home == asked["site_districts"][found.sites])
    won, added = asked["weights"] @ (1 - asked["busy"] ** (in_reach @ found.vehicles)), found.vehicles - today
    assert (added >= 0).all() and added.sum() == asked.get("p", found.objective)
    assert (
        won == pytest.approx(found.objective)
        if "p" in asked
        else won >= asked["share"] * asked["weights"].sum() * (1 - 1e-9)
    )


@KINDS
@pytest.mark.parametrize("is_large", [False, True])
@given(seed=seeds)
def test_the_fleet_is_that_of_enumeration(kind, is_large, seed):
    costs, asked = random_question(kind, np.random.default_rng(seed))
    if (best := optimum(costs, asked)) is None:
        with pytest.raises(geopmed.InfeasibleError, match="No fleet reaches"):
            geopmed.solve(costs, **asked)
        return
    assume(best < np.inf)
    with pytest.MonkeyPatch.context() as patch:
        if is_large:
            patch.setattr(exact, "MOST_POSTS", 0)
            patch.setattr(screen, "MANY_COLUMNS", 3)
            patch.setattr(search, "POSTS_A_VEHICLE", 0)
        found = geopmed.solve(costs, **asked, gap=0)
    assert_is_as_stated(costs, asked, found)
    assert found.lower_bound <= best * (1 + 1e-9) + 1e-12 and found.upper_bound >= best * (1 - 1e-9) - 1e-12
    assert is_large or (found.objective, found.status) == (pytest.approx(best, rel=1e-6, abs=1e-12), "optimal")


def test_vehicles_share_a_post_and_join_an_old_one():
    costs, asked = [[0, 9], [9, 0]], {"weights": [10, 1], "objective": "coverage", "within": 1, "busy": 0.5}
    found = geopmed.solve(costs, 3, **asked)
    assert (found.sites.tolist(), found.vehicles.tolist(), found.objective) == ([0], [3], 8.75)
    found = geopmed.solve(costs, 3, existing=[0], vehicles=[2, 0], **asked)
    assert (found.sites.tolist(), found.vehicles.tolist(), found.objective) == ([0, 1], [4, 1], 9.875)


@pytest.mark.parametrize("busy", [0.25, "0.25", "0,25", "25%", "25,0 %"])
def test_the_share_is_read_as_people_type_it(busy):
    assert geopmed.solve([[0]], 1, objective="coverage", within=1, busy=busy).objective == 0.75


def test_many_posts_come_within_a_hundredth():
    xy = np.random.default_rng(0).random((1500, 2))
    found = geopmed.solve(cdist(xy, xy), 20, objective="coverage", within=0.2, busy="30%", gap=0.01)
    assert (found.stopped, found.vehicles.sum()) == ("gap", 20)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"busy": 1}, "below 1"),
        ({"busy": 35}, "0.35 or 35%"),
        ({"busy": "often"}, "busy must be a number"),
        ({"busy": None, "vehicles": 2}, "--vehicles needs --busy"),
        ({"vehicles": 2}, "needs --existing"),
        ({"vehicles": 1.5, "existing": [0]}, "whole numbers"),
        ({"p": 10**6}, "at most 5,000"),
        ({"backup": 2}, "--busy does not go with --backup"),
        ({"objective": "median"}, "coverage or fewest"),
        ({"objective": "fewest", "p": None}, "needs --share"),
        ({"objective": "fewest", "p": None, "share": 1}, "never quite met"),
    ],
)
def test_what_makes_no_fleet_is_refused(asked, message):
    with pytest.raises(geopmed.InputError, match=message):
        geopmed.solve([[0, 9], [9, 0]], **{"p": 1, "objective": "coverage", "within": 1, "busy": 0.5} | asked)


def stream(costs, vehicles, busy, seed=0):
    n = len(costs)
    fields = {"within": 1.0, "busy": busy, "total_weight": n, "seed": seed}
    problem = Problem(
        MatrixCosts(np.array(costs, float)), np.ones(n), 0, np.arange(0), np.ones(n), np.ones(n, bool), 0, **fields
    )
    return played(problem, np.arange(len(vehicles)), np.array(vehicles))


def lost_by_erlang(count, busy):
    def lost(rate):
        terms = [rate**k / factorial(k) for k in range(count + 1)]
        return terms[-1] / sum(terms)

    return lost(brentq(lambda rate: rate * (1 - lost(rate)) - count * busy, 1e-9, 1e4))


@pytest.mark.parametrize(("count", "busy"), [(1, 0.3), (2, 0.5), (3, 0.33), (5, 0.8), (12, 0.6), (4, 0.95)])
def test_on_one_post_the_stream_loses_what_erlang_says(count, busy):
    run = stream([[0]], [count], busy)
    assert run == (pytest.approx(1 - lost_by_erlang(count, busy), abs=0.002), pytest.approx(busy, abs=0.002))
    assert count == 1 or run.in_time < 1 - busy**count


def test_a_call_takes_a_far_vehicle_too_and_the_stream_is_seeded():
    """Two posts alike are each busy as asked, whoever called; so a call finds its own free by just that chance."""
    run = stream([[0, 9], [9, 0]], [1, 1], 0.4)
    assert run.in_time == pytest.approx(0.6, abs=0.002)
    assert run == stream([[0, 9], [9, 0]], [1, 1], 0.4) != stream([[0, 9], [9, 0]], [1, 1], 0.4, seed=1)


def test_on_islands_the_rate_is_found_by_trial():
    run = stream([[0, np.inf], [np.inf, 0]], [3, 3], 0.5)
    assert run == (pytest.approx(1 - lost_by_erlang(3, 0.5), abs=0.005), pytest.approx(0.5, abs=0.003))
