import inspect
import re
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from oracles import seeds
from towns import SAMPLE, UTM, box, grid, lines, osm, places, points, way

import geopmed
from geopmed.travel import formulation
from geopmed.travel.streets import joined_streets
from geopmed.travel.streets import study as on_streets

STREET = lines([(x, 0) for x in range(0, 1001, 100)])
EVERY_100_M = points(*[(x, 0) for x in range(0, 1001, 100)])


def one_way_town(seed):
    """A grid of mixed directions, with points on its streets; and NetworkX's costs from each point to each."""
    random = np.random.default_rng(seed)
    blocks = [(path[k], path[k + 1]) for path in grid(4) for k in range(3)]
    on_rim = [any(a[axis] == b[axis] in (0, 300) for axis in (0, 1)) for a, b in blocks]
    # A two-way rim and straight one-way streets keep everything connected.
    direction = [
        "no" if rim else flow
        for rim, flow in zip(on_rim, np.repeat(random.choice(["yes", "no", "-1"], 8), 3), strict=True)
    ]
    graph, stops = nx.DiGraph(), []
    for (a, b), flow in zip(blocks, direction, strict=True):
        path = [tuple(np.add(a, np.subtract(b, a) * share / 4)) for share in range(5)]
        stops += path[1:]
        nx.add_path(graph, path[::-1] if flow == "-1" else path)
        nx.add_path(graph, path[::-1] if flow == "no" else [])
    homes, lots = ([stops[k] for k in random.integers(0, len(stops), count)] for count in (14, 7))
    costs = 25.0 * np.array([[nx.shortest_path_length(graph, home, lot) for lot in lots] for home in homes])
    weight = random.integers(1, 9, len(homes))
    options = {"network": lines(*blocks, flow=direction), "oneway_column": "flow", "weight": "people", "gap": 0}
    return (
        options
        | {"demand": points(*homes, people=weight), "candidates": points(*lots[1:]), "existing": points(lots[0])},
        costs,
        weight,
    )


@given(seeds)
@settings(max_examples=25)
def test_every_objective_agrees_with_networkx_and_enumeration(seed):
    options, costs, weight = one_way_town(seed)
    choices = {p: [costs[:, [0, *new]].min(axis=1) for new in combinations(range(1, 7), p)] for p in range(7)}
    median = geopmed.site(**options, p=2)
    assert (
        median.summary["lower_bound"]
        <= min(each @ weight for each in choices[2])
        == pytest.approx(median.summary["objective"])
    )
    assert median.demand["cost_before"].tolist() == pytest.approx(costs[:, 0])
    assert median.flows.to_crs(UTM).length @ median.flows["weight"] == pytest.approx(
        median.summary["objective"], abs=1e-3
    )
    expected = {
        "center": min(each.max() for each in choices[2]),
        "coverage": max(weight[each <= 150].sum() for each in choices[2]),
        "fewest": min(p for p in choices for each in choices[p] if ((each <= 150) == (costs.min(axis=1) <= 150)).all()),
    }
    for objective, value in expected.items():
        summary = geopmed.site(
            **options, p=None if objective == "fewest" else 2, objective=objective, within=150
        ).summary
        assert (summary["objective"], summary["status"]) == (pytest.approx(value), "optimal")


@pytest.mark.parametrize("p", [2, 3, 4])
def test_p_counts_new_sites_beside_the_existing(p):
    plan = geopmed.site(network=lines(*grid(5)), existing=points((0, 0), (0, 400), (400, 0)), p=p)
    assert plan.sites["existing"].tolist() == [False] * p + [True] * 3
    assert plan.sites["site_id"].tolist() == list(range(1, p + 4)) and plan.summary["p"] == p


def test_two_banks_with_one_bridge():
    banks = lines([(0, 0), (1000, 0)], [(0, 50), (1000, 50)], [(1000, 0), (1000, 50)])
    plan = geopmed.site(network=banks, demand=points((0, 0)), candidates=points((0, 50), (600, 0)), p=1)
    assert (places(plan.sites), plan.summary["objective"]) == ([(600, 0)], pytest.approx(600))


def test_before_and_after_by_hand():
    demand = points((0, 0), (200, 0), (800, 0), (1000, 0), people=[4, 3, 2, 1], band=["a", "a", "b", None])
    options = {"network": STREET, "demand": demand, "weight": "people", "existing": points((0, 0)), "within": 200}
    plan = geopmed.site(**options, candidates=EVERY_100_M, p=1, group="band")
    summary, keys = plan.summary, ("mean_cost", "median_cost", "p90_cost", "max_cost", "within_share")
    assert [summary["before"][key] for key in keys] == pytest.approx([320, 200, 800, 1000, 0.7])
    assert [summary[key] for key in keys] == pytest.approx([80, 0, 200, 200, 1])
    assert (summary["gain"]["weight"], summary["gain"]["mean_saving"]) == (3, pytest.approx(800))
    assert [
        (g["group"], g["weight"], round(g["mean_cost_before"]), round(g["mean_cost"])) for g in summary["groups"]
    ] == [
        ("a", 7, 86, 86),
        ("b", 2, 800, 0),
        (None, 1, 1000, 200),
    ]
    assert plan.sites["weight_served"].tolist() == [3, 7]
    assert plan.sites["closing_cost"].tolist() == pytest.approx([240, 440])
    assert places(plan.alternatives)[:2] == [(900, 0), (1000, 0)]
    assert plan.alternatives["added_mean_cost"][:2].tolist() == pytest.approx([10, 20], abs=1e-4)
    today = geopmed.site(**options, p=0).summary
    assert (today["objective"], today["status"]) == (pytest.approx(3200), "optimal")


def test_the_zone_holds_the_candidates_within_one_percent():
    plan = geopmed.site(network=STREET, demand=points((200, 0), (500, 0)), candidates=EVERY_100_M, p=1)
    inside = EVERY_100_M.to_crs(4326).within(plan.zones.geometry[0])
    assert places(EVERY_100_M[inside]) == [(200, 0), (300, 0), (400, 0), (500, 0)]
    assert plan.sites["closing_cost"].isna().all() and plan.sites["closing_unserved"].tolist() == [2]


def test_capacities_send_demand_past_a_full_site():
    options = {"network": STREET, "demand": points((0, 0), (0, 0), (100, 0), people=[6, 3, 5]), "weight": "people"}
    options |= {"existing": points((0, 0), beds=[8]), "candidates": points((200, 0), (500, 0), beds=[7, 20])}
    plan = geopmed.site(**options, capacity="beds", p=1, gap=0)
    # The lot at 200 m has room for the 6 alone, which leaves the 3 and the 5 to the existing site.
    assert plan.demand["cost"].tolist() == pytest.approx([200, 0, 100])
    assert plan.sites[["weight_served", "capacity"]].to_numpy().tolist() == [[6, 7], [8, 8]]
    assert plan.flows.to_crs(UTM).length @ plan.flows["weight"] == pytest.approx(plan.summary["objective"])
    with pytest.raises(geopmed.InfeasibleError, match="shortfall of 2"):
        geopmed.site(**options, capacity=6, p=1)


def test_fewest_names_the_demand_that_no_candidate_covers():
    demand = points((0, 0), (400, 0), (1000, 0))
    plan = geopmed.site(
        network=STREET, demand=demand, candidates=points((100, 0), (200, 0), (300, 0)), objective="fewest", within=200
    )
    assert (places(plan.sites), plan.summary["uncoverable_rows"]) == ([(200, 0)], [3])
    assert plan.demand["covered"].tolist() == [True, True, False]


def test_sites_are_named_after_their_corner(tmp_path):
    streets = way((0, 0), (100, 0), (200, 0), name="Rua A"), way((100, -99), (100, 0), (100, 99), name="Rua B")
    assert geopmed.site(network=osm(tmp_path / "a.osm", *streets), p=1).sites["name"][0] == "Rua A & Rua B"
    assert geopmed.site(network=STREET, p=1).sites["name"][0] == "Site 1"


def test_an_existing_site_outside_the_area_counts_only_if_it_serves_it():
    existing = points((0, 0), (520, 0), (900, 0), name=["in", "beside", "beyond"])
    plan = geopmed.site(network=STREET, boundary=box(-5, -5, 505, 5), demand=EVERY_100_M, existing=existing, p=0)
    assert (plan.sites["name"].tolist(), plan.summary["n_demand"]) == (["in", "beside"], 6)


def test_samples_follow_street_length_and_the_seed():
    options = {
        "network": lines([(0, 0), (100, 0)], [(100, 0), (2000, 0)]),
        "boundary": box(-5, -5, 1000, 5),
        "sample": 2000,
        "p": 1,
    }
    first, again, other = (np.array(places(geopmed.site(**options, seed=seed).demand))[:, 0] for seed in (1, 1, 2))
    assert len(first) == 2000 and first.max() <= 1000 and (first < 100).mean() == pytest.approx(0.1, abs=0.025)
    assert (first == again).all() and (first != other).any()


def test_the_paper_supplies_the_plan_in_its_range():
    stops = [(x, 0) for x in (0, 10, 21, 31, 1000, 1100)]
    plan = geopmed.site(network=lines(*zip(stops, stops[1:], strict=False)), p=3, method="forest")
    assert [plan.summary["forest"][key] for key in ("crc", "li1", "li2")] == pytest.approx([3, 120, 120])
    assert (plan.summary["lower_bound"], plan.summary["status"]) == (pytest.approx(31), "feasible")
    assert plan.forest.to_crs(UTM).length.tolist() == pytest.approx([10, 10, 100])


def test_the_forest_has_a_tree_for_each_site():
    plan = geopmed.site(network=lines(*grid(8)), p=5, method="forest")
    assert (len(plan.forest), plan.forest["tree"].nunique()) == (64 - 5, 5)


def test_both_strategies_prove_the_same_optimum(monkeypatch):
    options = {"network": SAMPLE["network"], "mode": "walk", "p": 5, "gap": 0}
    stored, swept = geopmed.site(**options).summary, geopmed.site(**options, memory="60MB").summary
    assert (stored["strategy"], swept["strategy"]) == ("matrix", "sweeps")
    assert stored["status"] == swept["status"] == "optimal"
    assert stored["objective"] == pytest.approx(swept["objective"], rel=1e-6)
    with pytest.raises(geopmed.InputError, match="need about .* MB of memory.*--memory"):
        geopmed.site(**options, memory="1MB")
    monkeypatch.setattr(formulation, "free_memory", lambda: 6e7)
    assert geopmed.site(**options | {"gap": 0.1}).summary["strategy"] == "sweeps"


@pytest.mark.parametrize("objective", ["coverage", "center", "fewest", "capacity"])
def test_the_other_models_agree_across_strategies(monkeypatch, objective):
    options = {**SAMPLE, "p": None if objective == "fewest" else 3, "within": 500, "gap": 0}
    options |= {"capacity": 480_000, "gap": 0.03} if objective == "capacity" else {"objective": objective}
    stored = geopmed.site(**options).summary
    monkeypatch.setattr(formulation, "LARGEST_USEFUL_MATRIX", 0)
    swept = geopmed.site(**options).summary
    assert (stored["strategy"], swept["strategy"]) == ("matrix", "sweeps")
    assert stored["objective"] == pytest.approx(swept["objective"], rel=options["gap"] + 1e-6)
    assert max(stored["gap"], swept["gap"]) <= options["gap"] + 1e-6


@pytest.mark.parametrize("gap", [0.03, 0.001])
def test_aggregated_demand_keeps_the_objective_exact_and_the_bound_true(monkeypatch, gap):
    options = {"network": lines(*grid(5), flow=["no", "yes", "-1", "yes", "no"] * 2), "oneway_column": "flow"}
    options |= {"sample": 6000, "p": 3}
    optimum = geopmed.site(**options, gap=0).summary["objective"]
    monkeypatch.setattr(on_streets, "LEAST_POINTS_TO_AGGREGATE", 100)
    monkeypatch.setattr(joined_streets, "MOST_POINTS_TO_CUT_AT", 100)
    plan = geopmed.site(**options, gap=gap)
    summary = plan.summary
    assert int(re.search(r"into (\d+) points", str(summary["warnings"]))[1]) < 700
    assert summary["lower_bound"] <= optimum * (1 + 1e-9) and summary["gap"] <= gap
    monkeypatch.undo()
    priced = geopmed.site(**options | {"p": 0, "existing": plan.sites})
    assert plan.demand["cost"].tolist() == pytest.approx(priced.demand["cost"].tolist(), abs=1e-3)
    assert plan.flows.to_crs(UTM).length @ plan.flows["weight"] == pytest.approx(summary["objective"])


@pytest.mark.parametrize(
    "options", [SAMPLE | {"p": 9}, {"network": lines(*grid(7)), "p": 20}, {"network": STREET, "p": 2}]
)
def test_catchments_are_valid_do_not_overlap_and_hold_their_streets(options):
    plan = geopmed.site(**options)
    shapes = plan.catchments.geometry.to_numpy()
    assert shapely.is_valid(shapes).all() and plan.catchments["site_id"].tolist() == plan.sites["site_id"].tolist()
    assert shapely.area(shapes).sum() == pytest.approx(shapely.union_all(shapes).area, rel=1e-6)
    assert shapely.contains(shapes, plan.sites.geometry.to_numpy()).all()
    streets = plan.streets.dropna(subset="site_id")
    assert shapely.intersects(shapes[streets["site_id"].to_numpy(int) - 1], streets.geometry.to_numpy()).mean() > 0.93
    touching = shapely.STRtree(shapes).query(shapes, predicate="intersects").T
    assert all(one == other or plan._result.colours[one] != plan._result.colours[other] for one, other in touching)


def test_a_sweep_gives_the_plans_of_separate_runs(tmp_path):
    result = geopmed.sweep(**SAMPLE, p="2..5", gap=0)
    separate = [geopmed.site(**SAMPLE, p=p, gap=0).summary["objective"] for p in range(2, 6)]
    assert result.table["p"].tolist() == [2, 3, 4, 5] == [len(plan.sites) for plan in result.plans.values()]
    assert result.table["objective"].tolist() == pytest.approx(separate, rel=1e-6)
    assert (result.table["mean_cost_bound"] <= result.table["mean_cost"]).all()
    assert {path.name for path in result.save(tmp_path / "out").iterdir()} == {
        "report.html",
        "map.html",
        "summary.json",
        "sweep.csv",
        "sweep.gpkg",
        "sweep.svg",
    }


@pytest.mark.parametrize(
    "options", [{}, {"objective": "center"}, {"objective": "coverage", "within": 100}, {"capacity": 30}]
)
def test_a_sweep_works_from_p_zero_with_every_model(tmp_path, options):
    result = geopmed.sweep(network=lines(*grid(4), *grid(3, x=3000)), existing=points((0, 0)), p=[0, 1, 2], **options)
    assert [len(plan.sites) for plan in result.plans.values()] == [1, 2, 3]
    assert result.table["unserved_weight"].tolist()[0] == 9 and result.table["unserved_weight"].tolist()[2] == 0
    assert (result.save(tmp_path) / "sweep.svg").read_text().count("<circle") == 3


def test_the_library_prints_nothing(capfd, tmp_path):
    geopmed.site(network=STREET, demand=points((0, 0), (5000, 0)), p=1, objective="center").save(tmp_path)
    assert capfd.readouterr() == ("", "")
    assert inspect.signature(geopmed.site).parameters["mode"].default == "drive"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"network": None}, "--place, --boundary or --network"),
        ({"network": "nowhere.pbf"}, "nowhere.pbf does not exist"),
        ({"network": points((0, 0))}, "no lines"),
        ({"p": 3}, "only 2 candidates"),
        ({"p": None}, "Give p"),
        ({"p": -1}, "0 or more"),
        ({"weight": "people"}, "--weight needs --demand"),
        ({"demand": EVERY_100_M, "sample": 5}, "not both"),
        ({"demand": EVERY_100_M, "spread": True}, "for polygons"),
        ({"demand": points((0, 5001))}, "--max-snap"),
        ({"boundary": box(5000, 0, 5100, 100)}, "none of the network's streets"),
        ({"boundary": EVERY_100_M}, "no polygon"),
        ({"mode": "fly"}, "drive, walk, bike"),
        ({"memory": "lots"}, "4GB"),
        ({"capacity": "beds"}, "needs --candidates"),
        ({"capacity": "1.500"}, "thousands"),
        ({"objective": "fewest", "within": 500}, "Leave out p"),
        ({"objective": "center", "method": "forest"}, "only the median"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(geopmed.InputError, match=message):
        geopmed.site(**{"network": STREET, "p": 1, **options})


def test_campina_grande_tracts_and_clinics(data):
    folder = data / "geo" / "campina_grande"
    tracts = {"network": folder / "vias_cg.zip", "demand": folder / "setores_2010_pop.gpkg", "spread": False}
    summary = geopmed.site(**tracts, p=12, off_street=False, max_snap=1000).summary
    assert (summary["mean_cost"], summary["total_weight"]) == (pytest.approx(1045, rel=0.02), 383_710)
    files = folder / "ubs_cg.csv", data / "geo" / "brazil" / "Unidades_Basicas_Saude-UBS.csv"
    local, national = (geopmed.site(**tracts, existing=file, p=5).summary for file in files)
    assert local["mean_cost"] < 0.95 * local["before"]["mean_cost"]
    assert national["mean_cost"] == pytest.approx(local["mean_cost"], rel=0.01)


def test_porto_alegre_by_car_and_on_foot(data):
    folder = data / "geo" / "porto_alegre"
    cells = {"network": folder / "poa_osm.pbf", "demand": folder / "poa_hexgrid.csv", "weight": "population", "p": 12}
    assert geopmed.site(**cells, off_street=False).summary["mean_cost"] == pytest.approx(1395, rel=0.03)
    walk = geopmed.site(**cells, mode="walk", cost="time", candidates=folder / "paradasonibus.csv")
    assert 14 < walk.summary["mean_cost"] < 18 and walk.sites["idparada"].is_unique


def test_aggregation_that_is_too_coarse_for_the_gap_is_made_finer(monkeypatch, caplog):
    options = {"network": lines(*grid(5)), "sample": 6000, "p": 3}
    optimum = geopmed.site(**options, gap=0).summary["objective"]
    monkeypatch.setattr(on_streets, "LEAST_POINTS_TO_AGGREGATE", 100)
    monkeypatch.setattr(on_streets, "BEST_OVER_RANDOM", 1000)
    with caplog.at_level("INFO", "geopmed"):
        summary = geopmed.site(**options, gap=1e-4).summary
    assert "solving again with finer" in caplog.text
    assert summary["gap"] <= 1e-4 and summary["lower_bound"] <= optimum * (1 + 1e-9) <= summary["objective"] * (
        1 + 2e-9
    )
