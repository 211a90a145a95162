"""Demand that is divided among sites, least loads, and the capacity of new sites."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from towns import in_process, lines, places, points

import geopmed

pytestmark = pytest.mark.quick

ROAD = {
    "network": lines([(x, 0) for x in range(0, 2001, 100)]),
    "demand": points((0, 0), (500, 0), (2000, 0), people=[3000, 400, 200]),
    "weight": "people",
    "candidates": points((0, 0), (500, 0), (2000, 0)),
}


def test_a_tract_too_large_for_one_site_is_divided(tmp_path):
    with pytest.raises(geopmed.InfeasibleError, match="--split"):
        geopmed.site(**ROAD, p=2, capacity=2000)
    geopmed.site(**ROAD, p=2, capacity=2000, split=True).save(tmp_path)
    plan, saved = geopmed.read_plan(tmp_path), gpd.read_file(tmp_path / "plan.gpkg", layer="allocations")
    at = dict(zip(plan.sites["site_id"], places(plan.sites), strict=True))
    parts = sorted((each.row, at[each.site_id][0], round(each.weight), round(each.cost)) for each in saved.itertuples())
    assert parts == [(0, 0, 2000, 0), (0, 500, 1000, 500), (1, 500, 400, 0), (2, 500, 200, 1500)]
    assert len(plan.allocations) == 4 and sorted(plan.sites["weight_served"]) == pytest.approx([1600, 2000])
    assert at[plan.demand["site_id"][0]] == (0, 0) and plan.demand["cost"][0] == pytest.approx(500 / 3, rel=1e-4)


def test_a_divided_plan_is_compared_part_by_part(tmp_path):
    geopmed.site(**ROAD, p=2).save(tmp_path / "free")
    geopmed.site(**ROAD, p=2, capacity=2000, split=True).save(tmp_path / "split")
    in_process("compare", tmp_path / "free", tmp_path / "split", "-o", tmp_path / "both")
    second = pd.read_csv(tmp_path / "both" / "compare.csv").iloc[1]
    assert (second["better_weight"], second["worse_weight"]) == pytest.approx((400, 1000 + 200))


@pytest.mark.parametrize("split", [False, True])
def test_no_site_is_built_for_too_few(split):
    assert places(geopmed.site(**ROAD, p=2).sites) == [(0, 0), (2000, 0)]
    plan = geopmed.site(**ROAD, p=2, min_load=500, split=split, gap=0)
    assert sorted(plan.sites["weight_served"]) == pytest.approx([600, 3000])
    assert plan.summary["objective"] == pytest.approx(200 * 1500, rel=1e-4)


@pytest.mark.parametrize(("split", "most"), [(False, 600), (True, 1800)])
def test_too_great_a_least_load_names_the_most_that_works(split, most):
    with pytest.raises(geopmed.InfeasibleError, match="--min-load 2500 at every new site") as refusal:
        geopmed.site(**ROAD, p=2, min_load=2500, split=split)
    assert float(str(refusal.value).split("Lower it to ")[1].rstrip(".")) == pytest.approx(most, rel=1e-3)


def test_new_sites_have_their_own_capacity():
    asked = ROAD | {"existing": points((100, 0), desks=[3000]), "capacity": "desks", "p": 1}
    with pytest.raises(geopmed.InputError, match="--new-capacity"):
        geopmed.site(**asked)
    sites = geopmed.site(**asked, new_capacity=600).sites
    assert sites[["capacity", "weight_served"]].to_numpy().tolist() == [[600, 600], [3000, 3000]]


def test_solve_gives_the_shares(tmp_path):
    costs, weights = np.array([[0, 5], [5, 0]]), [30, 4]
    solution = geopmed.solve(costs, 2, weights=weights, capacity=20, split=True)
    assert solution.shares == pytest.approx(np.array([[2 / 3, 1 / 3], [0, 1]])) and solution.objective == pytest.approx(
        50
    )
    (tmp_path / "costs.csv").write_text("id,A,B,weight\nx,0,5,30\ny,5,0,4\n")
    said = json.loads(
        in_process("solve", tmp_path / "costs.csv", "-p", 2, "--capacity", 20, "--split", "--json").stdout
    )
    assert [tuple(each.values()) for each in said["allocations"]] == [
        ("x", "A", 20, 0),
        ("x", "B", 10, 5),
        ("y", "B", 4, 0),
    ]


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ({"split": True}, "--split"),
        ({"new_capacity": 5}, "--new-capacity"),
        ({"min_load": -1}, "min_load"),
        ({"min_load": 5, "objective": "center"}, "--min-load"),
        ({"min_load": 5, "stress": 2}, "--stress"),
        ({"min_load": 5000, "capacity": 4000}, "--min-load"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(more, named):
    with pytest.raises(geopmed.InputError, match=named):
        geopmed.site(**ROAD, p=2, **more)


def test_a_stress_run_whose_demand_does_not_fit_costs_no_plan(tmp_path):
    plan = geopmed.site(**ROAD, p=2, capacity=3020, stress=8)
    plan.save(tmp_path)
    runs = plan.summary["stress"]["runs"]
    assert 0 < runs < 8 and f"{8 - runs} of 8 stress run(s) found no plan" in " ".join(plan.summary["warnings"])


def test_a_budget_that_buys_too_little_room_is_named_with_one_that_does():
    homes = points(*((x, 0) for x in range(0, 2001, 5)), people=[10] * 401)
    asked = {"network": ROAD["network"], "demand": homes, "candidates": homes, "site_cost": 5, "capacity": 300}
    with pytest.raises(geopmed.InfeasibleError, match=r"--budget 10, .*The least that does is 70\.$"):
        geopmed.site(**asked, budget=10)
    with pytest.raises(geopmed.InfeasibleError, match=r"Raise it to 3000(\.\d+)?\.$"):
        geopmed.site(
            **ROAD | {"demand": points(*[(0, 0)] * 2, people=[1500] * 2), "candidates": points((0, 0))},
            site_cost=5,
            capacity=2000,
            budget=10,
        )


@pytest.mark.parametrize("loads", [{"capacity": 1}, {"capacity": 1, "min_load": 1}, {"min_load": 1}])
def test_a_divided_cover_that_can_reach_nobody_still_has_a_plan(loads):
    costs = [[754, 664, 511, 100], [917, 821, 402, 900]]
    asked = {"objective": "coverage", "within": 178, "existing": [0, 1, 2], "close": 2, "split": True}
    found = geopmed.solve(costs, **asked, **loads, time_limit=2)
    assert (found.objective, found.status, len(found.sites)) == (0, "optimal", 1) and (found.assignment == -1).all()


def test_a_cover_fills_its_sites_where_most_rows_reach_only_a_few():
    random = np.random.default_rng(0)
    homes, sites = random.normal(0, 1000, (2500, 2)), random.normal(0, 1000, (46, 2))
    costs, weights = np.hypot(*(homes[:, None] - sites).T).T, random.uniform(10, 150, len(homes))
    asked = {"objective": "coverage", "within": 500, "capacity": 3000, "existing": range(40), "gap": 0.05}
    solution = geopmed.solve(costs, p=2, weights=weights, **asked, time_limit=5)
    assert solution.objective > 0.95 * solution.upper_bound


def test_new_sites_with_no_limit_repeat_as_such():
    asked = {
        "network": lines([(0, 0), (900, 0)]),
        "demand": points((0, 0), (800, 0), (900, 0)),
        "existing": points((0, 0)),
    }
    options = geopmed.site(**asked, p=1, capacity=1, new_capacity=np.inf).summary["options"]
    assert geopmed.site(**json.loads(json.dumps(options)) | asked).sites["weight_served"].tolist() == [2, 1]
