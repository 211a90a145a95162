"""Plans for several modes and scenarios, held to the plain runs of which they are made."""

import re
import sqlite3
import threading
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
import rasterio
import shapely
from studies import HOMES, LOTS, QUESTIONS, by_bus, on_streets, on_terrain
from surfaces import WALK, island, raster
from towns import SAMPLE, box, grid, in_process, layer, lines, places, points

import geopmed

pytestmark = pytest.mark.quick

ROAD = lines(*[[(x, 0), (x + 100, 0)] for x in range(0, 1000, 100)])
FLOOD = {"avoid": box(420, -9, 480, 9)}
EXACT = {"gap": 0, "min_part": 0, "off_street": False}


def seasons(wet=0.25, **changes):
    return [{"name": "dry", "chance": 1 - wet}, {"name": "wet", "chance": wet} | changes]


def by_name(plan):
    return {each["name"]: each for each in plan.summary["scenarios"]}


def table(**options):
    pairs = geopmed.matrix(**options)
    return pairs["cost"].to_numpy().reshape(pairs["from_id"].nunique(), -1)


@pytest.mark.parametrize("objective", ["median", "center"])
def test_modes_are_solve_on_the_stacked_tables(objective, tmp_path):
    town = {name: value for name, value in by_bus(tmp_path).items() if name in ("network", "demand", "candidates")}
    bus = {name: value for name, value in by_bus(tmp_path).items() if name in ("gtfs", "depart", "window")}
    costs = np.vstack([table(**town, cost="time"), table(**town, **bus, mode="transit")])
    people = np.arange(1, len(HOMES) + 1)
    best = geopmed.solve(costs, 3, weights=np.r_[0.3 * people, 0.7 * people], objective=objective, gap=0)
    plan = geopmed.site(**town, **bus, mode="drive=0.3,transit", p=3, objective=objective, gap=0)
    assert plan.summary["objective"] == pytest.approx(best.objective, rel=1e-6) and plan.summary["unit"] == "min"
    trips = costs[:, [LOTS.index(place) for place in places(plan.sites)]].min(axis=1).reshape(2, -1)
    assert [each["mean_cost"] for each in plan.summary["modes"]] == pytest.approx(trips @ people / people.sum())
    assert pytest.approx(trips) == plan.demand[["cost_in_drive", "cost_in_transit"]].to_numpy().T
    assert plan.demand["cost"].to_numpy() == pytest.approx([0.3, 0.7] @ trips)


def test_scenarios_on_real_streets_are_solve_on_the_stacked_tables():
    homes = geopmed.site(**SAMPLE, p=1).demand[["weight", "geometry"]][::7]
    homes = homes.set_geometry(homes.representative_point())
    town = {"network": SAMPLE["network"], "demand": homes, "candidates": homes[["geometry"]], "cost": "time"}
    tables, weights = [table(**town), table(**town, mode="bike")], homes["weight"].to_numpy()
    plan = geopmed.site(**town, weight="weight", scenarios=seasons(mode="bike"), p=3, gap=0)
    best = geopmed.solve(np.vstack(tables), 3, weights=np.r_[0.75 * weights, 0.25 * weights], gap=0)
    assert plan.summary["objective"] == pytest.approx(best.objective, rel=1e-5)
    for costs, figures in zip(tables, plan.summary["scenarios"], strict=True):
        own = geopmed.solve(costs, 3, weights=weights, gap=0).objective / weights.sum()
        assert figures["regret"] == pytest.approx(figures["mean_cost"] / own - 1, abs=1e-5)


def test_whoever_is_cut_off_counts_before_any_trip():
    """The dry season's own sites are both in the west."""
    homes = points((0, 0), (500, 0), (900, 0), people=[100, 100, 10])
    flood = seasons(0.1, avoid=points((750, 0)))
    plan = geopmed.site(network=ROAD, demand=homes, candidates=homes[["geometry"]], scenarios=flood, p=2, **EXACT)
    dry, wet = plan.summary["scenarios"]
    assert sorted(places(plan.sites)) == [(0, 0), (900, 0)] and (wet["unserved_weight"], wet["regret"]) == (0, 0)
    assert dry["own_mean_cost"] == pytest.approx(4000 / 210, rel=2e-3)
    assert dry["regret"] == pytest.approx(100 * 400 / 4000 - 1, rel=2e-3)


def test_each_scenario_says_who_is_cut_off_and_why():
    homes = points((0, 0), (900, 0), people=[100, 10])
    flood = seasons(avoid=points((750, 0)))
    plan = geopmed.site(network=ROAD, demand=homes, existing=points((0, 0)), scenarios=flood, p=0, **EXACT)
    dry, wet = plan.summary["scenarios"]
    assert (dry["unserved_weight"], wet["unserved_weight"], plan.summary["unserved_weight"]) == (0, 10, 2.5)
    assert sum(wet["unserved_causes"].values()) == 10 and plan.demand["cost_in_wet"].isna().tolist() == [False, True]


def test_a_flooded_site_serves_in_the_dry_season():
    sites, homes = points((0, 0), (1000, 0)), points((0, 0), (900, 0), people=[1, 3])
    flood = seasons(avoid=box(920, -50, 1050, 50))
    plan = geopmed.site(network=ROAD, demand=homes, existing=sites, scenarios=flood, max_snap=50, p=0, **EXACT)
    assert plan.demand[["site_id_in_dry", "site_id_in_wet"]].to_numpy().tolist() == [[1, 1], [2, 1]]
    assert plan.sites["weight_served"].tolist() == [1.75, 2.25]


def test_modes_share_a_sites_capacity_and_each_scenario_has_all_of_it():
    homes = points((0, 0), (1000, 0), people=[10, 0], later=[0, 10])
    asked = {"network": ROAD, "demand": homes, "weight": "people", "candidates": points((0, 0), (1000, 0)), "p": 1}
    assert geopmed.site(**asked, scenarios=seasons(weight="later"), capacity=10).summary["unserved_weight"] == 0
    assert geopmed.site(**asked, mode="drive=0.5,walk", capacity=10).summary["unserved_weight"] == 0
    for sets in {"scenarios": seasons(weight="later")}, {"mode": "drive=0.5,walk"}:
        with pytest.raises(geopmed.InfeasibleError):
            geopmed.site(**asked, **sets, capacity=9, split=True)


@pytest.mark.parametrize(
    "demand",
    [
        {},
        {"sample": 40},
        {"demand": layer([shapely.box(0, 0, 450, 500), shapely.box(450, 0, 500, 500)], people=[9, 5])},
    ],
)
def test_default_candidates_and_made_points_are_the_same_places_in_each_set(demand):
    asked = {"network": lines(*grid(6)), "cost": "time", "seed": 1} | demand
    plan = geopmed.site(**asked, mode="drive=0.4,walk", p=2, gap=0)
    for figures, share in zip(plan.summary["modes"], (0.4, 0.6), strict=True):
        alone = geopmed.site(**asked, mode=figures["mode"], existing=plan.sites[["geometry"]], p=0).summary
        assert figures["weight"] == pytest.approx(share * alone["total_weight"])
        assert figures["mean_cost"] == pytest.approx(alone["mean_cost"], rel=0.02 if "demand" in demand else 1e-5)


def test_a_site_beyond_the_border_serves_if_it_does_in_any_scenario():
    homes, sites = points((500, 0), people=[1]), points((300, 0), (900, 0), (0, 0))
    asked = {"network": ROAD, "boundary": box(250, -50, 550, 50), "demand": homes, "existing": sites, "p": 0} | EXACT
    plan = geopmed.site(**asked, scenarios=seasons(avoid=points((450, 0))))
    assert places(plan.sites) == [(300, 0), (900, 0)]
    assert [each["mean_cost"] for each in plan.summary["scenarios"]] == pytest.approx([200, 400], rel=2e-3)


@pytest.mark.parametrize("source", [on_streets, by_bus, on_terrain])
def test_a_scenario_that_changes_nothing_changes_no_answer(source, tmp_path):
    """Of any question. A study needs no file for them."""
    (file := tmp_path / "s.toml").write_text("".join(f"[[scenario]]\nname='{n}'\nchance=0.5\n" for n in "ab"))
    options = source(tmp_path)
    plain, twice = geopmed.Study(**options), geopmed.Study(**options, scenarios=file)
    file.unlink()
    for question in QUESTIONS:
        expected, found = (study.site(**question, gap=0).summary for study in (plain, twice))
        assert found["objective"] == pytest.approx(expected["objective"], rel=1e-5), question
        assert [each["regret"] for each in found["scenarios"]] == pytest.approx([0, 0], abs=1e-5), question


def test_access_is_measured_within_each_scenario():
    homes = points((0, 0), (400, 0), people=[100, 300], later=[400, 100])
    asked = {"network": ROAD, "demand": homes, "existing": points((200, 0)), "capacity": 2, "within": "300m"}
    both = geopmed.access(**asked, weight="people", scenarios=seasons(weight="later"))
    now, later = (geopmed.access(**asked, weight=name).demand for name in ("people", "later"))
    weights = 0.75 * now["weight"], 0.25 * later["weight"]
    expected = (weights[0] * now["per_1000"] + weights[1] * later["per_1000"]) / sum(weights)
    assert both.demand["per_1000"].tolist() == pytest.approx(expected.tolist())


def test_a_home_is_in_one_zone_whatever_its_people_travel_by():
    homes = points(*HOMES, people=[10] * len(HOMES))
    asked = {"network": lines(*grid(10)), "demand": homes, "candidates": points(*LOTS), "mode": "drive=0.5,walk"}
    plan = geopmed.site(**asked, p=2, capacity=160, connected=True)
    assert plan.demand["site_id_in_drive"].equals(plan.demand["site_id_in_walk"])
    assert plan.sites["weight_served"].max() <= 160 and plan.summary["attendance"]["n_units"] == len(HOMES)


def test_a_fleet_is_the_mean_of_its_scenarios():
    asked = {"network": lines(*grid(10)), "demand": points(*HOMES), "within": "1min", "busy": 0.3, "p": 0}
    asked |= {"objective": "coverage", "existing": points(*LOTS[::2])}
    light, busy = (geopmed.site(**asked, traffic=traffic).summary["expected_share"] for traffic in ("light", "busy"))
    both = geopmed.site(**asked, traffic="light", scenarios=seasons(traffic="busy")).summary
    assert busy < light and both["expected_share"] == pytest.approx(0.75 * light + 0.25 * busy)
    assert both["simulated_share"] == pytest.approx(both["expected_share"], abs=0.1)


def test_a_budget_over_years_places_the_people_of_every_mode():
    homes = points((0, 0), (1000, 0), people=[10, 10], later=[10, 30])
    sizes = pd.DataFrame({"name": ["small", "large"], "capacity": [10, 30], "cost": [1, 2]})
    years = pd.DataFrame({"year": [2030, 2035], "budget": [3, 0], "weight": ["people", "later"]})
    asked = {"network": ROAD, "demand": homes, "weight": "people", "candidates": homes[["geometry"]]}
    plan = geopmed.site(**asked, mode="drive=0.2,walk", sizes=sizes, years=years)
    assert plan.summary["placed_weight"] == pytest.approx(40) and plan.summary["spent"] == 3
    assert [each["weight"] for each in plan.summary["modes"]] == pytest.approx([8, 32])


def test_each_plan_of_a_sweep_has_its_scenarios(tmp_path):
    asked = {"network": lines(*grid(5)), "scenarios": seasons(avoid=lines([(150, -50), (150, 350)])), "gap": 0}
    saved = geopmed.read_plan(geopmed.sweep(**asked, p="1..2").save(tmp_path))
    assert list(saved.plans) == [1, 2]
    for p, plan in saved.plans.items():
        alone = geopmed.site(**asked, p=p).summary
        assert plan.summary["objective"] == pytest.approx(alone["objective"])
        assert [each["own_mean_cost"] for each in plan.summary["scenarios"]] == pytest.approx(
            [each["own_mean_cost"] for each in alone["scenarios"]]
        )


def test_the_raster_has_a_band_for_each_season(tmp_path):
    wet = raster(tmp_path / "wet.tif", np.where(island() < WALK, WALK, island()))
    asked = {"friction": raster(tmp_path / "dry.tif", island()), "existing": points((50, 950)), "p": 0}
    folder = geopmed.site(**asked, scenarios=seasons(friction=wet)).save(tmp_path / "out")
    with rasterio.open(folder / "cost.tif") as file:
        assert file.descriptions[1:] == ("scenario: dry", "scenario: wet")
        assert file.read()[:, 10, 10] == pytest.approx([0.75 * 1.2 + 0.25 * 12, 1.2, 12], rel=1e-3)
    geopmed.read_plan(folder).save(tmp_path / "again")
    with rasterio.open(tmp_path / "again" / "cost.tif") as file:
        assert file.count == 3


def test_a_batch_runs_again_when_a_scenarios_own_file_changes(tmp_path):
    ROAD.to_file(tmp_path / "road.gpkg")
    (tmp_path / "s.toml").write_text(
        "[[scenario]]\nname='a'\nchance=0.5\n[[scenario]]\nname='b'\nchance=0.5\navoid='flood.gpkg'"
    )
    (jobs := tmp_path / "jobs.toml").write_text("[[job]]\nname='road'\nnetwork='road.gpkg'\nscenarios='s.toml'\np=2")
    means = []
    for x in 450, 250:
        points((x, 0)).to_file(tmp_path / "flood.gpkg")
        assert in_process("batch", jobs, "-o", tmp_path / "out").exit_code == 0
        means.append(geopmed.read_plan(tmp_path / "out" / "road").summary["mean_cost"])
    assert means[0] < means[1]


def test_the_pages_give_a_scenario_one_mean_and_its_own_best_beside_it(tmp_path):
    """In the flood, the far home gets its first trip. That lengthens nobody's."""
    homes = points((0, 0), (200, 0), (1000, 0), people=[10, 10, 10])
    asked = {"network": ROAD, "demand": homes, "existing": points((0, 0)), "candidates": points((700, 0), (200, 0))}
    plan = geopmed.site(**asked, scenarios=seasons(avoid=points((450, 0))), p=1, **EXACT)
    text = " ".join(re.sub("<[^>]*>", " ", (plan.save(tmp_path) / "report.html").read_text("utf-8")).split())
    assert "In “wet”, the mean trip is 100 m." in text and "Mean trip 400 m → 167 m 100 m" in text
    assert "Unserved 0 10 → 0" in text and "change in the mean trip 0 m 0 m" in text


def test_of_many_scenarios_the_lead_names_the_worst_and_the_tables_all(tmp_path):
    months = [{"name": f"month {k}", "chance": "1/6", "walk_speed": 6 - k} for k in range(6)]
    plan = geopmed.site(network=ROAD, mode="walk", cost="time", scenarios=months, p=1)
    page = (plan.save(tmp_path) / "report.html").read_text("utf-8")
    assert re.findall(r"In “month (\d)”", page) == ["3", "4", "5"]
    assert re.findall(r"month (\d)</th>", page) == list("012345") and "By scenario (2)" in page


def test_a_warning_comes_once_and_names_whom_it_is_for():
    scenarios = [{"name": name, "chance": "1/3"} | own for name, own in (("a", {}), ("b", FLOOD), ("c", FLOOD))]
    town = {"network": ROAD.assign(sentido=1), "demand": points((0, 0), (440, 0)), "existing": points((0, 0))}
    said = geopmed.site(**town, mode="drive=0.5,walk", scenarios=scenarios, p=0).summary["warnings"]
    assert [text.split(":")[0] for text in said if "--oneway-column" in text] == ["For mode drive"]
    assert [text.split(":")[0] for text in said if "--avoid closes" in text] == ["For scenario 'b', 'c'"]


def test_the_sets_share_the_memory_that_is_free(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=3e6, total=3e6))
    assert geopmed.site(network=lines(*grid(12)), p=1).summary["p"] == 1
    with pytest.raises(geopmed.InputError, match="For mode drive, which has 1/3 of the memory: .*--memory"):
        geopmed.site(network=lines(*grid(12)), mode="drive=0.5,bike=0.2,walk", p=1)


def test_on_land_cover_a_share_rides_on_the_roads_and_the_rest_walk(tmp_path):
    speeds = pd.DataFrame({"class": [1, 1001], "speed": [2, 60], "mode": ["WALKING", "MOTORIZED"]})
    cover = raster(tmp_path / "cover.tif", [[1] * 11, [1001] * 11], nodata=None, dtype="uint16")
    asked = {"demand": points((50, 50)), "existing": points((1050, 50)), "mode": "drive=0.1,walk", "p": 0}
    modes = geopmed.site(**asked, land_cover=cover, speeds=speeds).summary["modes"]
    assert [each["mean_cost"] for each in modes] == pytest.approx([1, 12], rel=2e-3)
    with pytest.raises(geopmed.InputError, match="--mode"):
        geopmed.site(**asked, friction=raster(tmp_path / "friction.tif", np.full((2, 11), WALK)))


def test_a_row_that_is_mostly_cut_off_is_not_covered_and_is_marked_in_qgis(tmp_path):
    asked = {"network": ROAD, "demand": points((0, 0), (900, 0)), "existing": points((0, 0)), "within": "1km", "p": 0}
    plan = geopmed.site(**asked, scenarios=seasons(0.75, **FLOOD))
    assert plan.demand[["covered", "covered_share"]].to_numpy().tolist() == [[True, 1], [False, 0.25]]
    assert plan.demand["unserved_cause"].notna().tolist() == [False, True]
    with closing(sqlite3.connect(plan.save(tmp_path) / "plan.gpkg")) as package:
        query = "SELECT styleQML FROM layer_styles WHERE f_table_name = 'demand' AND useAsDefault"
        assert "unserved_cause&quot; IS NOT NULL" in package.execute(query).fetchone()[0]


def test_a_fair_plan_where_one_scenarios_people_could_all_have_a_site_at_home():
    homes = points((0, 0), (500, 0), (1000, 0), people=[1, 5, 5], later=[1, 0, 0])
    asked = {"network": ROAD, "demand": homes, "weight": "people", "objective": "fair", "p": 1} | EXACT
    wet = by_name(geopmed.site(**asked, scenarios=seasons(weight="later")))["wet"]
    assert (wet["own_mean_cost"], wet["regret"]) == (0, pytest.approx(1))


def test_a_cancel_among_the_regrets_keeps_the_plan(tmp_path):
    cancel = threading.Event()
    asked = {"network": ROAD, "scenarios": seasons(**FLOOD), "p": 2, "cancel": cancel}
    plan = geopmed.site(**asked, progress=lambda stage, _: stage == "regret" and cancel.set())
    assert [each["regret"] for each in plan.summary["scenarios"]] == [None, None] and len(plan.sites) == 2
    assert re.search(r"Regret(<[^>]*>|\s)*–", (plan.save(tmp_path) / "report.html").read_text("utf-8"))
