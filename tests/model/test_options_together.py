"""Options that are right alone stay right together, and in the situations that planners are in."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from oracles import seeds
from towns import box, grid, lines, osm, places, points, way

import geopmed
from geopmed.export.text.tables import group_tables
from geopmed.export.text.words import Words
from geopmed.solver.constrained.search import ConstrainedSearch
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.problem import Problem
from geopmed.solver.sensitivity import PackedSensitivity

pytestmark = pytest.mark.quick

TOWN = lines(*grid(5, step=250))
HOMES = {"network": TOWN, "demand": points((0, 0), (500, 0), (750, 0), people=[10, 40, 10]), "weight": "people"}
WEST = box(-10, -500, 760, 1010)
# The first home stands 200 m off its street: 700 m from the lot at the other's door, and 450 m from the middle one.
OFF_STREET = {
    "network": TOWN,
    "demand": points((0, -200), (500, 0), people=[1, 10]),
    "weight": "people",
    "candidates": points((500, 0), (250, 0)),
    "off_street": True,
}


def as_table(asked):
    """The same question on a table of the streets' costs."""
    sites = pd.concat([asked[name] for name in ("existing", "candidates") if name in asked], ignore_index=True)
    sites, count = sites.assign(code=sites.index + 1), len(asked["existing"])
    named = {"existing": sites[:count], "candidates": sites[count:] if "candidates" in asked else None}
    matrix = geopmed.matrix(network=asked["network"], demand=asked["demand"], candidates=sites)
    return asked | named | {"network": None, "matrix": matrix, "site_id": "code"}


@pytest.mark.parametrize("more", [{"p": 1}, {"p": 1, "capacity": 11}, {"objective": "total", "site_cost": 9000}])
def test_a_longest_trip_counts_the_walk_to_the_street(more):
    plan = geopmed.site(**OFF_STREET, max_cost=600, **more)
    assert (plan.summary["max_cost"], places(plan.sites), len(plan.alternatives)) == (pytest.approx(450), [(250, 0)], 0)
    with pytest.raises(geopmed.InfeasibleError, match="least that was met is 450"):
        geopmed.site(**OFF_STREET, max_cost=400, **more)


@pytest.mark.parametrize(
    "more",
    [
        {"existing": points((250, 0), (1000, 0), wait=[900, 0]), "start_cost": "wait"},
        {"existing": points((250, -400), (1000, 0)), "off_street": True},
        {"existing": points((250, -400), (1000, 0)), "off_street": True, "objective": "center"},
    ],
)
def test_a_site_outside_is_kept_if_its_whole_trip_is_the_shortest(more):
    plan = geopmed.site(network=TOWN, demand=points((500, 0)), boundary=WEST, p=0, **more)
    assert plan.summary["mean_cost"] == pytest.approx(500)


@pytest.mark.parametrize("source", [dict, as_table])
@pytest.mark.parametrize("more", [{}, {"objective": "coverage", "within": 100}, {"capacity": 50}])
def test_the_site_to_close_is_not_the_next_towns(source, more):
    asked = {"network": TOWN, "demand": points((0, 0), (0, 1000), people=[10, 40]), "weight": "people"}
    asked |= {"existing": points((0, 0), (0, 1000), (1000, 500), name=["South", "North", "Next town"])}
    plan = geopmed.site(**source(asked), boundary=WEST, close=1, **more)
    assert plan.closed["name"].tolist() == ["South"] and "cannot close" in str(plan.summary["warnings"])
    with pytest.raises(geopmed.InfeasibleError, match="At most 2 can close"):
        geopmed.site(**source(asked), boundary=WEST, close=3, **more)


@pytest.mark.parametrize("source", [dict, as_table])
@pytest.mark.parametrize("lot", [(500, 0), (0, 250), (1000, 1000)])
def test_a_new_site_that_is_not_needed_takes_nobody_and_is_named(source, lot):
    """At a clinic's door, as far from a home as its clinic is, or far away."""
    asked = HOMES | {"existing": points((250, 0), (500, 0), (750, 0)), "candidates": points(lot)}
    plan = geopmed.site(**source(asked), p=1)
    assert plan.sites["weight_served"].tolist() == [0, 10, 40, 10] and plan.demand["cost"].tolist() == [250, 0, 0]
    assert "New site(s) 1 would serve nobody" in plan.summary["warnings"][-1]


def test_between_equal_trips_a_row_keeps_its_existing_column():
    assert geopmed.solve([[3, 3], [1, 2]], 1, existing=[1]).assignment.tolist() == [1, 0]


@pytest.mark.parametrize("source", [dict, as_table])
@pytest.mark.parametrize(
    ("room", "unserved", "rows", "total"),
    [([10, 10], 40, "2", 0), ([39, 39], 40, "2", 0), ([45, 10], 10, "1", 20_000), ([20, 40], 0, None, 17_500)],
)
def test_todays_sites_are_evaluated_though_they_are_too_small(source, room, unserved, rows, total):
    summary = geopmed.site(
        **source(HOMES | {"existing": points((0, 0), (750, 0), room=room)}), capacity="room", p=0
    ).summary
    assert (summary["total_weight"], summary["unserved_weight"], summary["objective"]) == (60, unserved, total)
    assert summary["gap"] <= 0.001 and summary["caveats"] == []
    assert [each.split("room for them. ")[1] for each in summary["warnings"]] == [f"Rows: {rows}."] * bool(rows)


def test_a_sweep_starts_from_todays_full_sites_and_is_saved(tmp_path):
    sweep = geopmed.sweep(**HOMES, existing=points((0, 0)), capacity=40, p="0..1")
    assert [plan.summary["unserved_weight"] for plan in geopmed.read_plan(sweep.save(tmp_path)).plans.values()] == [
        20,
        0,
    ]


@given(seeds)
@settings(max_examples=25)
def test_the_bound_of_full_sites_holds_for_every_way_of_placing_as_many(seed):
    random = np.random.default_rng(seed)
    homes, schools = random.integers(0, 5, (5, 2)) * 250, random.integers(0, 5, (2, 2)) * 250
    people, room = random.integers(1, 9, 5), random.integers(1, 14, 2)
    asked = {"demand": points(*homes, people=people), "existing": points(*schools, room=room)}
    summary = geopmed.site(network=TOWN, **asked, weight="people", capacity="room", p=0, gap=0).summary
    costs = np.column_stack([np.abs(homes[:, None] - schools).sum(axis=2), np.zeros(5)])
    ways = np.array(list(itertools.product(range(3), repeat=5)))
    ways = ways[((ways == 0) @ people <= room[0]) & ((ways == 1) @ people <= room[1])]
    unplaced, totals = (ways == 2) @ people, costs[np.arange(5), ways] @ people
    assert summary["unserved_weight"] == unplaced.min()
    assert summary["lower_bound"] <= totals[unplaced == unplaced.min()].min() == pytest.approx(summary["objective"])


@pytest.mark.parametrize(("room", "p", "rows"), [([5, 20], 1, [1]), ([10, 1], 2, []), ([20, 0.5], 1, [2])])
def test_fewest_lists_a_row_that_no_site_in_reach_has_room_for(room, p, rows):
    corners = (0, 0), (1000, 1000)
    asked = {"demand": points(*corners, people=[10, 1]), "candidates": points(*corners, room=room)}
    summary = geopmed.site(
        network=TOWN, **asked, weight="people", capacity="room", objective="fewest", within=300
    ).summary
    assert (summary["p"], summary["uncoverable_rows"]) == (p, rows)


@pytest.mark.parametrize("weight", [2.5, 1e-7, 1e9 + 0.5])
def test_a_plan_that_can_cover_nobody_is_proven(weight):
    terms = {"objective": "coverage", "within": 5, "backup": 2, "site_cost": [4, 4, 1], "budget": 5}
    found = geopmed.solve([[1, 1, 9]], weights=[weight], gap=0, **terms)
    assert (found.objective, found.status) == (0, "optimal")


@pytest.mark.parametrize("backwards", range(4))
def test_an_islands_ring_road_keeps_all_its_streets_under_a_restriction(tmp_path, backwards):
    corners = [(3000, 0), (3200, 0), (3200, 200), (3000, 200), (3000, 0)]
    ring = [way(*corners[side : side + 2][:: -1 if side == backwards else 1]) for side in range(4)]
    onward = [("from", 1), ("via", corners[1]), ("to", 2)], {"type": "restriction", "restriction": "only_left_turn"}
    streets = osm(tmp_path / "ring.osm", *ring, *(way(*path) for path in grid(3, step=200)), relations=[onward])
    homes = points((200, 0), (3100, 0), (3200, 100), (3100, 200), (3000, 100))
    plan = geopmed.site(network=streets, demand=homes, candidates=points((0, 0), corners[0]), p=2)
    assert plan.demand["cost"].tolist() == pytest.approx([200, 100, 300, 300, 100], abs=1)


def test_groups_are_listed_from_the_unserved_to_those_with_no_trip_to_make():
    homes = points((0, 0), (500, 0), (750, 0), (250, 0), (500, 3000), people=[10, 40, 10, 0, 1], ward=list("WCEZU"))
    summary = geopmed.site(network=TOWN, demand=homes, weight="people", group="ward", p=1).summary
    assert [row[0] for row in group_tables(summary, Words("en", "m"))["By group"][0][1:]] == list("UWECZ")


@given(seeds)
def test_under_capacities_closing_and_moving_are_priced_by_plans_that_fit(seed):
    random, n, sites = np.random.default_rng(seed), 6, np.arange(3)
    costs, loads, home = (
        random.integers(1, 50, (n, 6)) * 1.0,
        random.integers(1, 5, n) * 1.0,
        random.integers(3, size=n),
    )
    held = np.bincount(home, loads, 3)
    room = np.append(held + random.integers(0, 9, 3), random.integers(1, 12, 3))
    problem = Problem(
        MatrixCosts(costs), loads, 3, sites[:0], costs.max(axis=1), loads > 0, 0, capacity=room, loads=loads
    )
    sensitivity, rows = PackedSensitivity(problem, sites, home), np.arange(n)
    for site, added, stranded in zip(sites, *sensitivity.closing(), strict=True):
        own = rows[home == site]
        outcomes = set()
        for moves in itertools.product([*np.delete(sites, site), -1], repeat=len(own)):
            (moved := home.copy())[own] = moves
            if (np.bincount(moved + 1, loads, 4)[1:] <= room[:3]).all():
                outcomes.add((loads @ ((costs[rows, moved] - costs[rows, home]) * (moved >= 0)), loads @ (moved < 0)))
        assert (added, stranded) in outcomes
        if (np.delete(room[:3] - held, site) >= held[site]).all():  # room everywhere: each takes its next nearest
            assert (added, stranded) == min(outcomes, key=lambda each: each[::-1])
        expected = [
            loads[own] @ (costs[own, new] - costs[own, site]) if room[new] >= held[site] else np.inf
            for new in (3, 4, 5)
        ]
        assert sensitivity.moving(site, np.arange(3, 6)).tolist() == expected


@pytest.mark.parametrize("aside", [0.11, 0.23, 0.37, 0.41])
def test_a_linear_decay_is_proven_though_every_trip_is_near_its_limit(aside):
    ends = {"demand": points((0.3, 0)), "candidates": points((999 + aside, 0), (999.7, 0))}
    asked = {"objective": "attendance", "decay": "linear", "within": 1000, "p": 1, "gap": 0}
    summary = geopmed.site(network=lines([(0, 0), (2000, 0)]), **ends, **asked).summary
    assert (summary["status"], summary["objective"]) == ("optimal", pytest.approx((1.3 - aside) / 1000))


def test_a_blank_start_cost_is_none():
    assert geopmed.site(**HOMES, p=1, start_cost="").summary["objective"] == pytest.approx(7500)


@pytest.mark.parametrize("hair", [0, 1e-12, 1e-7])
def test_a_site_at_the_limit_of_a_linear_decay_wins_nobody_by_rounding(hair):
    asked = {"demand": points((0, 0)), "candidates": points((500, 0)), "competitors": points((1000, 1000))}
    plan = geopmed.site(network=TOWN, **asked, objective="market", decay="linear", within=500 * (1 + hair), p=1)
    assert (plan.summary["market_share"], plan.summary["status"]) == (0, "optimal")


@pytest.mark.parametrize("more", [{"p": 1}, {"p": 2}, {"objective": "total", "site_cost": 5}])
def test_a_longest_trip_that_no_pair_meets_is_refused_under_capacities(more):
    costs = [[1195, 1453, 1038, 1102], [762, 1020, 605, 669], [812, 1071, 656, 719]]
    with pytest.raises(geopmed.InfeasibleError, match="least that was met is 1,?038"):
        geopmed.solve(costs, max_cost=557, capacity=[12, 9, 14, 12], **more)


@pytest.mark.parametrize("decay", ["power:0.5", "exp:0.1"])
def test_a_plan_that_nobody_can_come_to_is_proven(decay):
    costs = [[9, 1, 9], [9, 2, 3], [8, 3, 9]]
    terms = {"objective": "attendance", "within": 5, "decay": decay, "site_cost": [1, 4, 4], "budget": 3}
    found = geopmed.solve(costs, existing=[2], close=1, gap=0, **terms)
    assert (found.objective, found.status) == (0, "optimal")


@pytest.mark.parametrize("seed", range(30, 50))
def test_the_gap_is_met_though_highs_finds_a_far_better_plan_than_it_was_given(seed, monkeypatch):
    monkeypatch.setattr(ConstrainedSearch, "_try", lambda self, *_: self._objective.plan(self._start))
    monkeypatch.setattr(ConstrainedSearch, "_ascend", lambda self: self.state)
    random = np.random.default_rng(seed)
    costs, prices = random.uniform(0, 100, (25, 25)), random.uniform(20, 200, 25)
    assert geopmed.solve(costs, objective="total", site_cost=prices, gap=0.05).gap <= 0.05


def test_a_stress_test_of_the_forest_grows_a_forest_in_each_run():
    twins = points((0, 0), (1000, 1000))
    plan = geopmed.site(network=TOWN, demand=twins, candidates=twins, p=1, method="forest", stress=12)
    assert plan.summary["stress"]["worst_regret"] > 0.05 and plan.sites["stability"][0] < 1


def test_a_sweep_of_the_forest_gives_each_p_its_own_forest():
    for p, plan in geopmed.sweep(network=TOWN, p="2..4", method="forest").plans.items():
        alone = geopmed.site(network=TOWN, p=p, method="forest")
        assert (places(plan.sites), plan.summary["forest"]) == (places(alone.sites), alone.summary["forest"])
