"""The measures of `access`: on a street whose figures are plain, against published ones, and at an area's border."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import services
import shapely
import studies
from hypothesis import given
from hypothesis import strategies as st
from oracles import access_measures, gini_by_pairs
from surfaces import raster
from towns import box, grid, layer, lines, osm, points, way

import geopmed
from geopmed.analysis import floating_catchments
from geopmed.analysis.inequality import gini, income_tenths, palma

STREET = lines([(x, 0) for x in range(0, 4001, 100)])
HOMES = points((0, 0), (500, 0), (1000, 0), (3000, 0), people=[100, 200, 700, 1000], income=[9, 1, 2, 3])
CLINICS = points((200, 0), (900, 0), teams=[3, 9], name=["West", "East"])
TOWN = {"network": STREET, "demand": HOMES, "existing": CLINICS}


@pytest.mark.quick
def test_each_site_is_shared_among_those_in_its_reach():
    today = geopmed.access(**TOWN, capacity="teams", within="450,250")
    assert today.demand[["reach_250", "reach_450"]].to_numpy().tolist() == [[3, 3], [0, 12], [9, 9], [0, 0]]
    assert today.demand["per_1000"].tolist() == pytest.approx([10, 20, 10, 0])
    assert today.sites["pressure"].tolist() == pytest.approx([100, 100])
    assert today.sites["balanced_pressure"].tolist() == pytest.approx([200 / 3, 800 / 9])
    limits = [{"within": 250, "weight": 800, "share": 0.4}, {"within": 450, "weight": 1000, "share": 0.5}]
    assert (today.summary["limits"], today.summary["within"]) == (limits, 450)
    assert (today.summary["shortage"]["weight"], today.summary["shortage"]["per_1000"]) == (1000, pytest.approx(6))
    assert today.sites["short_weight"].tolist() == [0, 1000] and "palma" not in today.summary["inequality"]["cost"]
    assert today.isochrones["within"].tolist() == [250, 450] and "1,000 people (50.0%)" in repr(today)


def test_a_site_with_no_capacity_is_nobodys_nearest():
    today = geopmed.access(**TOWN | {"existing": CLINICS.assign(teams=[0, 9])}, capacity="teams", within=450)
    assert today.demand["site_id"].tolist() == [2] * 4 and today.summary["within_weight"] == 900
    assert today.summary["limits"][0]["weight"] == 900 and np.isnan(today.sites["pressure"][0])
    assert not today.isochrones.geometry[0].intersects(today.sites.geometry[0])


def test_with_no_limit_nine_in_ten_are_within_a_round_one():
    today = geopmed.access(**TOWN | {"demand": HOMES[:3]})
    assert today.summary["options"]["within"] == 300 and today.summary["limits"][0]["share"] == 1
    assert geopmed.access(**TOWN, mode="walk", cost="time").summary["options"]["within"] == 30


def test_costs_go_from_the_person_to_the_site_unless_told_otherwise(tmp_path):
    ring = osm(tmp_path / "ring.osm", way((0, 0), (200, 0), (200, 900), (0, 900), (0, 0), oneway="yes"))
    town = {"network": ring, "demand": points((20, 0)), "existing": points((180, 0)), "within": 500}
    assert geopmed.access(**town).demand["reach_500"][0] == 1
    assert geopmed.access(**town, direction="from-site").demand["reach_500"][0] == 0


def test_pairs_that_are_too_many_to_hold_are_found_again(monkeypatch):
    asked = {"network": lines(*grid(9)), "existing": points(*[(x, 300) for x in range(0, 801, 10)]), "within": 300}
    held = geopmed.access(**asked, decay="linear").demand
    monkeypatch.setattr(floating_catchments, "MOST_PAIRS_HELD", 50)
    pd.testing.assert_frame_equal(geopmed.access(**asked, decay="linear").demand, held)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("teams", "said"),
    [([3, None], "has no teams in row.* 2"), ([-1, 2], "negative.*row.* 1"), (["3", "two"], "no number.*row.* 2")]
    + [([0, 0], "every site is zero"), ([1, np.inf], "no limit.*row.* 2")],
)
def test_a_capacity_that_is_no_amount_is_refused_by_its_rows(teams, said):
    with pytest.raises(geopmed.InputError, match=said):
        geopmed.access(**TOWN | {"existing": CLINICS.assign(teams=teams)}, capacity="teams", within=400)


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"existing": None}, "--existing"),
        ({"p": 2}, "-p has no part"),
        ({"objective": "center"}, "--objective has no part"),
        ({"competitors": CLINICS}, "--competitors has no part"),
        ({"decay": "linear"}, "needs --within"),
        ({"decay": "exp:0.5"}, "for each metre"),
        ({"decay": "power:90"}, "Lower K"),
        ({"capacity": 0}, "above zero"),
        ({"within": 0}, "above zero"),
        ({"income": "wealth"}, "wealth"),
    ],
)
def test_what_has_no_part_or_no_sense_is_refused(asked, said):
    with pytest.raises(geopmed.InputError, match=said):
        geopmed.access(**TOWN | asked)


@pytest.mark.parametrize("source", [studies.on_streets, studies.by_bus, studies.on_terrain, studies.in_a_table])
def test_a_study_gives_what_the_function_does_and_its_options_repeat_it(tmp_path, monkeypatch, source):
    monkeypatch.chdir(tmp_path)
    options, asked = source(tmp_path), {"within": "5min,9min", "capacity": "room", "income": "people"}
    study = geopmed.Study(**options)
    study.site(p=1)
    kept = study.access(**asked)
    del options["competitors"]
    for again in geopmed.access(**options, **asked), geopmed.access(**kept.summary["options"]):
        pd.testing.assert_frame_equal(again.demand, kept.demand)
        assert again.summary["inequality"] == kept.summary["inequality"] and kept.summary["shortage"]["per_1000"] > 0
        assert again.isochrones.geometry.equals(kept.isochrones.geometry)


@pytest.mark.quick
def test_a_plan_has_the_figures_before_and_after():
    plan = geopmed.site(**TOWN, candidates=points((3000, 0)), p=1, within="450,250", income="income")
    today = geopmed.access(**TOWN, within="450,250", income="income")
    for name in "reach_250", "reach_450", "per_1000", "balanced_per_1000":
        assert plan.demand[f"{name}_before"].tolist() == today.demand[name].tolist()
    assert plan.demand["per_1000"][3] == 1 and plan.sites["pressure"].tolist() == [1000, 300, 900]
    assert plan.summary["inequality_before"] == today.summary["inequality"]
    assert [plan.summary[name]["weight"] for name in ("shortage_before", "shortage")] == [1000, 0]
    assert plan.isochrones.geometry[0].contains(plan.sites.geometry[0])
    assert not plan._result.layers["isochrones_before"].geometry[1].intersects(plan.sites.geometry[0])


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 9), st.integers(0, 6)), min_size=1, max_size=30))
def test_inequality_is_that_of_the_people_one_by_one(rows):
    values, people, income = np.array(rows, float).T
    assert gini(values, people) == pytest.approx(gini_by_pairs(values, people), abs=1e-12)
    each = np.repeat(np.arange(len(rows)), people.astype(int))
    tenths = [int(10 * (income[each] < income[row]).sum() // len(each)) for row in each]
    assert income_tenths(income, people)[each].tolist() == tenths


def test_the_highest_class_of_income_is_the_richest_though_it_holds_over_a_tenth():
    people, values = np.array([50.0, 20, 30]), np.array([1.0, 2, 4])
    assert palma(values, people, income_tenths(np.arange(3.0), people))["palma"] == 4
    assert palma(values, people, income_tenths(np.ones(3), people))["palma"] is None


# --- At the border
WEST = box(-50, -900, 1050, 900)
BOTH_SIDES = points((800, 0), (1200, 0), (1900, 0), (3900, 0), people=[100, 300, 600, 50])
NEAR_BORDER = points((1000, 0), (1400, 0), (2300, 0), (4000, 0), teams=[4, 10, 1, None])


def caveat(result):
    return next((each["size"] for each in result.summary["caveats"] if each["kind"] == "beyond-border"), None)


@pytest.mark.quick
def test_people_and_sites_beyond_the_border_count():
    town = {"network": STREET, "demand": BOTH_SIDES, "existing": NEAR_BORDER, "within": 650, "capacity": "teams"}
    today = geopmed.access(**town, boundary=WEST)
    cost = np.abs(np.array([800, 1200, 1900, 3900])[:, None] - [1000, 1400, 2300, 4000]) * 1.0
    right, _ = access_measures(cost, BOTH_SIDES["people"].to_numpy(float), np.array([4, 10, 1, 1.0]), [650])
    assert today.demand["per_1000"].tolist() == pytest.approx([20]) and len(today.sites) == 2
    assert today.demand["balanced_per_1000"][0] == pytest.approx(right["balanced_per_1000"][0])
    assert today.summary["shortage"]["beyond_weight"] == 900 and today.summary["total_weight"] == 100
    plan = geopmed.site(**town | {"existing": NEAR_BORDER[:3].assign(teams=[400, 1000, 1])}, boundary=WEST, p=0)
    assert plan.demand["per_1000"].tolist() == pytest.approx([2000]) and len(plan.sites) == 1


def test_a_tract_across_the_border_counts_once():
    tracts = layer([shapely.box(500, -60, 1300, 60), shapely.box(1310, -60, 1700, 60)], people=[100, 50])
    today = geopmed.access(network=STREET, demand=tracts, existing=points((1000, 0)), within=900, boundary=WEST)
    assert today.sites["pressure"][0] == pytest.approx(150) and today.summary["total_weight"] == pytest.approx(100)


@pytest.mark.parametrize("kind", ["intersections", "raster", "population", "terrain"])
def test_demand_that_is_read_only_for_the_area_is_read_beyond_it_too(kind, server, tmp_path):
    server.replies[services.tile_address()] = [(200, services.population_tile())]
    town = {"network": lines(*grid(10)), "existing": points((400, 400)), "within": 330}
    if kind == "terrain":
        town |= {"network": None, "friction": raster(tmp_path / "ground.tif", np.full((10, 10), 0.012)), "within": 4}
    town |= {"raster": {"demand": raster(tmp_path / "people.tif", np.full((10, 10), 7.0))}}.get(kind, {})
    town |= {"population": kind == "population"}
    whole, half = geopmed.access(**town), geopmed.access(**town, boundary=box(-20, -20, 420, 920))
    assert half.sites["pressure"][0] == pytest.approx(whole.sites["pressure"][0])
    assert half.summary["shortage"]["beyond_weight"] > 0 and caveat(half) is None


def test_a_places_name_is_enough_and_its_neighbours_come_from_the_grid(server):
    server.replies |= {"/search": [[services.place()]], "/interpreter": [services.overpass()]}
    server.replies[services.tile_address()] = [(200, services.population_tile())]
    asked = {"existing": points((300, 300), teams=[2]), "capacity": "teams", "within": "3min,6min", "mode": "walk"}
    today = geopmed.access(place="Vila Teste", **asked)
    people = today.summary["limits"][1]["weight"] + today.summary["shortage"]["beyond_weight"]
    assert today.sites["pressure"][0] == pytest.approx(people / 2) and people > 2 * today.summary["total_weight"]


def test_where_the_people_beyond_are_not_known_the_caveat_says_how_much_they_would_take():
    homes = points(*[(x, y) for x in range(0, 2001, 100) for y in range(0, 2001, 100)])
    town = {"network": lines(*grid(21)), "existing": points((200, 1000), (1000, 1000)), "within": 400}
    west = {"boundary": box(-900, -900, 1020, 2900)}
    known = geopmed.access(**town, **west, demand=homes)
    unknown = geopmed.access(**town, **west, demand=homes[homes.intersects(west["boundary"].geometry[0])])
    lost = 1 - known.summary["shortage"]["per_1000"] / unknown.summary["shortage"]["per_1000"]
    assert caveat(unknown) == pytest.approx(lost, abs=0.05) and lost > 0.15 and caveat(known) is None


# --- Published figures
@pytest.fixture(scope="module")
def belo_horizonte(data):
    folder = data / "geo/belo_horizonte"
    cells = {"demand": folder / "land_use.csv", "existing": folder / "land_use.csv", "demand_id": "id", "site_id": "id"}
    published = pd.read_csv(folder / "published.csv").groupby("measure")
    return geopmed.Study(matrix=folder / "travel_matrix.parquet", **cells), published, folder


def assert_published(result, column, rows, factor=1):
    found = gpd.GeoDataFrame(result.demand).set_index("id")[column][rows["id"]]
    assert found.tolist() == pytest.approx((factor * rows["value"]).tolist(), rel=1e-6)


def test_belo_horizontes_jobs_in_reach_and_their_inequality(belo_horizonte):
    study, published, _ = belo_horizonte
    jobs = study.access(capacity="jobs", within=30, income="income_per_capita")
    assert_published(jobs, "reach_30", published.get_group("jobs within 30 min"))
    for name in "gini", "palma":
        right = published.get_group(f"{name} of jobs within 30 min")["value"].item()
        assert jobs.summary["inequality"]["reach_30"][name] == pytest.approx(right, rel=1e-6)


def test_belo_horizontes_floating_catchments(belo_horizonte):
    study, published, folder = belo_horizonte
    decayed = study.access(capacity="jobs", decay="exp:0.5")
    assert_published(decayed, "balanced_per_1000", published.get_group("bfca jobs exp(-0.5t)"), 1000)
    pysal = pd.read_csv(folder / "pysal_access_schools.csv").rename(columns={"2sfca30_schools": "value"})
    assert_published(study.access(capacity="schools", within=30), "per_1000", pysal.fillna(0), 1000)
