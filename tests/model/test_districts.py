"""One street through West and East, whose border is at 1,000 m. Beyond 2,000 m it is in no district."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from towns import HOSTILE, in_process, layer, lines, places, points

import geopmed

pytestmark = pytest.mark.quick

WEST, EAST = shapely.box(-50, -50, 1000, 50), shapely.box(1000, -50, 2000, 50)
ROAD = {
    "network": lines([(x, 0) for x in range(0, 2501, 100)]),
    "demand": points((0, 0), (900, 0), (1100, 0), (1900, 0), people=[50, 40, 3, 4]),
    "weight": "people",
    "candidates": points((0, 0), (900, 0), (1900, 0)),
    "districts": layer([WEST, EAST], name=["West", "East"]),
    "district_column": "name",
}


def test_districts_alone_give_figures_and_change_no_plan(tmp_path):
    geopmed.site(**ROAD, p=2).save(tmp_path)
    plan = geopmed.read_plan(tmp_path)
    figures = {each["group"]: (each["weight"], each["n_sites"]) for each in plan.summary["districts"]}
    assert figures == {"West": (90, 2), "East": (7, 0)} and places(plan.sites) == [(0, 0), (900, 0)]
    assert plan.demand["district"].tolist() == ["West", "West", "East", "East"]
    assert set(gpd.read_file(tmp_path / "plan.gpkg", layer="districts")["district"]) == {"West", "East"}


def test_a_quota_counts_old_and_new_sites():
    assert geopmed.site(**ROAD, p=2, per_district="1..").sites["district"].tolist() == ["West", "East"]
    assert places(geopmed.site(**ROAD, p=1, per_district="0..1", existing=points((100, 0))).sites)[0] == (1900, 0)


def test_people_pass_a_nearer_site_of_another_district():
    costs = [geopmed.site(**ROAD, p=3, stay_in_district=stays).demand["cost"][2] for stays in (False, True)]
    assert costs == pytest.approx([200, 800], rel=1e-4)


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
@pytest.mark.parametrize("crs", [None, 4326])
def test_borders_overlaps_and_gaps_have_one_rule_and_a_count(order, crs):
    wide = shapely.box(1800, -50, 2100, 50)
    districts = layer([WEST, EAST, wide], name=["West", "East", "Hill"])[order]
    demand = points((1000, 0), (1900, 0), (2500, 0), (0, 0), people=[1, 1, 1, 1])
    asked = ROAD | {"demand": demand, "districts": districts.to_crs(crs or districts.crs)}
    plan = geopmed.site(**asked, p=1)
    first = ["West", "East"] if order.step is None else ["East", "Hill"]
    assert plan.demand["district"].fillna("").tolist() == [*first, "", "West"]
    said = " ".join(plan.summary["warnings"])
    assert (
        "2 demand point(s), 1 candidate(s) lie on a border or in two" in said and "1 demand point(s) lie in no" in said
    )


def test_people_in_no_district_may_use_any_site():
    asked = ROAD | {"demand": points((0, 0), (2500, 0), people=[1, 1])}
    plan = geopmed.site(**asked, p=2, stay_in_district=True)
    assert plan.demand["cost"].tolist() == pytest.approx([0, 600], abs=0.1)


@pytest.mark.parametrize(("one", "same"), [(7, 7), ("São José", " Sa\u0303o\u00a0 José")])
def test_rows_of_one_name_are_one_district(one, same):
    halves = layer([shapely.box(-50, -50, 500, 50), EAST, shapely.box(500, -50, 1000, 50)], name=[one, 8, same])
    plan = geopmed.site(**ROAD | {"districts": halves}, p=2, per_district="1..1")
    assert plan.sites["district"].tolist() == [str(one), "8"] and not any(
        "border" in each for each in plan.summary["warnings"]
    )


@pytest.mark.parametrize(
    ("more", "said"),
    [
        (
            {"p": 1, "per_district": "1.."},
            r"--per-district 1\.\. everywhere.*West, East.*0\.\. can be met.*Raise p to 2",
        ),
        ({"p": 3, "per_district": "2.."}, r"too few candidates in East\. --per-district 1\.\. can be met"),
        ({"p": 3, "per_district": "0..1"}, r"--per-district 0\.\.2 can be met.*Lower p to 2"),
        ({"p": 1, "stay_in_district": True}, r"--stay-in-district with 1 new site.*Raise p to 2"),
        ({"p": 2, "stay_in_district": True, "candidates": points((0, 0), (900, 0))}, "the demand of East has no"),
    ],
)
def test_no_plan_names_the_rule_the_district_and_what_works(more, said):
    with pytest.raises(geopmed.InfeasibleError, match=said):
        geopmed.site(**ROAD | more)


def test_a_quota_is_not_blamed_alone_where_the_share_fails_too():
    asked = ROAD | {"objective": "fewest", "within": "50m", "cost": "distance", "per_district": "2.."}
    with pytest.raises(geopmed.InfeasibleError, match=r"--per-district 1\.\. can be met"):
        geopmed.site(**asked, share=0.9)
    with pytest.raises(geopmed.InfeasibleError, match="too few candidates in East. Loosen more than one rule"):
        geopmed.site(**asked, share=0.99)


def test_a_site_that_nobody_may_use_strands_nobody():
    asked = ROAD | {"demand": points((0, 0), people=[5]), "existing": points((1500, 0)), "candidates": None}
    plan = geopmed.site(**asked, p=0, stay_in_district=True)
    assert plan.summary["unserved_weight"] == 5 and plan.sites["closing_unserved"].tolist() == [0]


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ({"districts": None, "district_column": None, "per_district": "1.."}, "--districts"),
        ({"districts": None, "district_column": None, "stay_in_district": True}, "--districts"),
        ({"district_column": None}, "--district-column"),
        ({"district_column": "nome"}, "nome"),
        ({"districts": points((0, 0), name=["West"])}, "no polygon"),
        ({"districts": layer([shapely.box(9000, 0, 9900, 900)], name=["Far"])}, "district"),
        ({"per_district": "3..1"}, "per_district"),
        ({"per_district": "one"}, "per_district"),
        ({"per_district": "1..", "objective": "dispersion"}, "--per-district"),
    ],
)
def test_bad_districts_are_refused_by_name(more, named):
    with pytest.raises(geopmed.InputError, match=named):
        geopmed.site(**ROAD | more, p=2)


def test_a_job_file_names_its_districts_beside_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "network", "demand", "candidates", "districts":
        ROAD[name].to_file(tmp_path / f"{name}.gpkg")
    jobs = "".join(f"{name} = '{name}.gpkg'\n" for name in ("network", "demand", "candidates", "districts"))
    jobs += "weight = 'people'\ndistrict-column = 'name'\np = 2\n[[job]]\nname = 'quota'\nper-district = '1..'\n"
    jobs += "in-order = true\n[[job]]\nname = 'stay'\nstay-in-district = true\nobjective = 'fair'\n"
    jobs += "[[job]]\nname = 'split'\nmin-load = 45\nsplit = true\n"
    (tmp_path / "jobs.toml").write_text(jobs)
    assert in_process("batch", tmp_path / "jobs.toml", "-o", tmp_path / "out").exit_code == 0
    sites = gpd.read_file(tmp_path / "out" / "batch.gpkg", layer="sites")
    assert sites["district"].tolist() == ["West", "East"] * 2 + ["West"] * 2
    assert sites["opens"].tolist()[:2] == [1, 2] and sites["weight_served"][4:].min() >= 45 - 1e-6
    options = json.loads((tmp_path / "out" / "quota" / "summary.json").read_text("utf-8"))["options"]
    assert geopmed.site(**options).sites["district"].tolist() == ["West", "East"]


def test_a_districts_name_stays_text(tmp_path):
    boxes = [shapely.box(200 * k - 50, -50, 200 * k + 150, 50) for k in range(len(HOSTILE))]
    asked = ROAD | {"districts": layer(boxes, name=HOSTILE), "weight": None}
    asked["demand"] = points(*((200 * k, 0) for k in range(len(HOSTILE))))
    geopmed.site(**asked | {"candidates": asked["demand"]}, p=len(HOSTILE), per_district="1..1").save(tmp_path)
    assert not pd.read_csv(tmp_path / "sites.csv")["district"].str.match("[=+@-]").any()
    assert all(name not in (tmp_path / "report.html").read_text("utf-8") for name in HOSTILE if "<" in name)
    assert sorted(geopmed.read_plan(tmp_path).sites["district"]) == sorted(" ".join(name.split()) for name in HOSTILE)


def test_solve_takes_districts_as_arrays_and_as_columns(tmp_path):
    costs = np.abs(np.array([0, 9, 11, 19])[:, None] - [0, 9, 19])
    asked = {"weights": [50, 40, 3, 4], "site_districts": list("WWE"), "demand_districts": list("WWEE")}
    assert geopmed.solve(costs, 2, **asked, per_district=(1, None)).sites.tolist() == [0, 2]
    assert geopmed.solve(costs, 3, **asked, stay_in_district=True).objective == 24
    rows = [f"{k},{'ABC'[j]},{costs[k, j]},{'WWEE'[k]},{'WWE'[j]},{asked['weights'][k]}" for k, j in np.ndindex(4, 3)]
    (tmp_path / "costs.csv").write_text("\n".join(["origin,destination,cost,home,zone,weight", *rows]))
    line = "solve", tmp_path / "costs.csv", "-p", 3, "--site-districts", "zone", "--demand-districts", "home"
    assert json.loads(in_process(*line, "--stay-in-district", "--json").stdout)["objective"] == 24


THREE = [shapely.box(-50, -50, 500, 50), shapely.box(500, -50, 1500, 50), shapely.box(1500, -50, 2000, 50)]


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ({"NAME_1": ["Alto", "Alto", "Bajo"]}, ["San Juan (Alto)", "Centro", "San Juan (Bajo)"]),
        ({"SIGLA_UF": ["PB", "RN", "RN"], "CD_MUN": [1, 2, 3]}, ["San Juan (PB)", "Centro", "San Juan (RN)"]),
        ({"ADM2_PCODE": ["X1", "X2", "X3"]}, ["San Juan (X1)", "Centro", "San Juan (X3)"]),
        ({"GID_2": ["X1", "X2", "X1"], "id": [1, 2, 3]}, ["San Juan", "Centro"]),  # an island
        ({"situation": ["urban", "urban", "rural"], "state": ["PB"] * 3}, ["San Juan", "Centro"]),
    ],
)
def test_namesakes_in_two_provinces_are_two_districts(columns, names):
    districts = layer(THREE, name=["San Juan", "Centro", "San Juan"], **columns)
    plan = geopmed.site(**ROAD | {"districts": districts}, p=len(names), per_district="1..")
    assert sorted(plan.sites["district"]) == sorted(names)


def test_a_region_that_crosses_a_provinces_border_is_one_district():
    districts = layer(THREE, name=["North", "North", "South"], province=["A", "B", "B"])
    plan = geopmed.site(**ROAD | {"districts": districts}, p=2, per_district="1..")
    assert sorted(plan.sites["district"]) == ["North", "South"]


@pytest.mark.parametrize("crs", [32725, 4326])
@pytest.mark.parametrize(("outside", "is_its_own"), [(15, True), (90, True), (300, False)])
def test_a_site_on_the_quay_is_its_districts(outside, is_its_own, crs):
    asked = {"districts": ROAD["districts"].to_crs(crs), "existing": points((0, 0), (2000 + outside, 0))}
    plan = geopmed.site(**ROAD | asked | {"candidates": None}, p=0, stay_in_district=True)
    assert plan.summary["unserved_weight"] == (0 if is_its_own else 7)
