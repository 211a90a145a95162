import json
import pickle
from itertools import combinations

import matplotlib
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from surfaces import WALK, centres, island, minutes, raster, upright
from towns import UTM, box, flags, in_process, points

import geopmed
from geopmed.analysis import margins
from geopmed.travel.terrain import layers, study

CLINIC, CELLS = points((150, 950), name=["Old"]), np.argwhere(island() > 0)


@pytest.fixture
def asked(tmp_path):
    people = raster(tmp_path / "people.tif", np.where(island() > 0, np.where(np.arange(30) > 24, 0.01, 10), 0))
    return {"friction": raster(tmp_path / "ground.tif", island()), "demand": people}


def cells_of(sites):
    return np.column_stack(
        rasterio.transform.rowcol(upright(20), *shapely.get_coordinates(sites.to_crs(UTM).geometry).T)
    )


@pytest.mark.quick
def test_with_every_cell_a_candidate_the_plan_is_that_of_enumeration(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "FEW_COSTS", 0)
    friction = WALK * np.random.default_rng(3).lognormal(0, 1, (7, 9))
    table = minutes(friction, upright(7), UTM, cells := np.argwhere(friction > 0), cells, is_flat=True)
    best = min(table[:, pair].min(axis=1).sum() for pair in combinations(range(63), 2))
    plan = geopmed.site(friction=raster(tmp_path / "f.tif", friction), p=2, gap=0, start_cost=3)
    summary = plan.summary
    assert summary["objective"] == pytest.approx(best + 3 * 63) and summary["lower_bound"] <= best + 3 * 63
    assert (summary["status"], summary["n_candidates"], summary["caveats"][0]["kind"]) == (
        "optimal",
        63,
        "demand-is-cells",
    )
    assert "one person in every passable cell" in repr(plan)


def test_a_small_island_takes_no_site_unless_asked_or_worth_one(asked):
    usual, everyone = (geopmed.site(**asked, p=2, min_part=share) for share in (0.01, 0))
    assert usual.summary["unserved_weight"] == pytest.approx(1) and usual.summary["n_candidates"] == 580
    assert any("1 island(s)" in each and "--min-part" in each for each in usual.summary["warnings"])
    assert not everyone.summary["unserved_weight"] and everyone.summary["mean_cost"] > usual.summary["mean_cost"]
    assert geopmed.site(**asked, p=2, objective="coverage", within=100).summary["within_share"] == pytest.approx(1)


def test_a_small_island_that_must_get_a_site_is_served_by_it(asked):
    halves = pd.concat([box(0, 0, 2450, 2000), box(2450, 0, 3000, 2000)]).assign(name=["Mainland", "Island"])
    by_district = {"districts": halves, "district_column": "name"}
    for rule in {"per_district": "1.."}, {"stay_in_district": True}:
        assert not geopmed.site(**asked, **by_district, **rule, p=2).summary["unserved_weight"]
    assert not geopmed.site(**asked, candidates=points((50, 50), (2950, 50)), p=2).summary["unserved_weight"]
    assert geopmed.site(**asked, **by_district, p=2).summary["unserved_weight"] == pytest.approx(1)


def test_a_district_with_no_site_is_not_blamed_on_streets(asked):
    halves = pd.concat([box(0, 0, 1000, 2000), box(1000, 0, 3000, 2000)]).assign(name=["West", "East"])
    plan = geopmed.site(**asked, districts=halves, district_column="name", stay_in_district=True, existing=CLINIC, p=0)
    (text,) = (each["text"] for each in plan.summary["caveats"] if each["kind"] == "none-in-district")
    assert "no site of its own district" in text and "street" not in text


def test_the_rasters_hold_every_cells_trip_on_the_surfaces_own_grid(asked, tmp_path):
    plan = geopmed.site(**asked | {"demand": points((2050, 1850), (850, 50))}, existing=CLINIC, p=1, start_cost=2)
    plan.save(folder := tmp_path / "plano é")
    for name, sites in ("cost", plan.sites), ("cost_before", CLINIC):
        expected = np.full((20, 30), np.inf)
        expected[island() > 0] = (
            minutes(island(), upright(20), UTM, cells_of(sites), CELLS, is_flat=True).min(axis=0) + 2
        )
        with rasterio.MemoryFile((folder / f"{name}.tif").read_bytes()) as file, file.open() as found:
            np.testing.assert_allclose(found.read(1, masked=True).filled(np.inf), expected, rtol=1e-6)
            assert (found.transform, found.crs.to_epsg(), found.units) == (upright(20), UTM, ("min",))
        assert "colorrampshader" in (folder / f"{name}.qml").read_text("utf-8")


@pytest.mark.quick
def test_catchments_are_each_sites_cells_and_flows_follow_the_road(asked, monkeypatch):
    plan = geopmed.site(**asked, existing=CLINIC, p=2)
    served = plan.demand.dropna(subset="site_id")
    assert served.sjoin(plan.catchments, predicate="within").eval("site_id_left == site_id_right").sum() == 480
    assert plan.catchments.to_crs(UTM).area.sum() == pytest.approx(480e4) and plan.catchments.is_valid.all()
    monkeypatch.setattr(study, "MOST_STEPS", 10)
    few = geopmed.site(**asked, existing=CLINIC, p=0)
    assert set(cells_of(few.flows.to_crs(UTM).centroid)[:, 0]) == {10} and few.flows["weight"].max() > 3000
    assert any("busiest 10 of 479 steps" in each for each in few.summary["warnings"])


def test_flows_add_up_to_the_trips_also_under_a_capacity(tmp_path):
    flat, homes = raster(tmp_path / "f.tif", np.full((9, 9), WALK)), centres(np.ndindex(9, 9), upright(9), UTM)
    for more in {}, {"capacity": 41}:
        plan = geopmed.site(friction=flat, demand=homes, existing=points((50, 50), (250, 50)), p=0, **more)
        flows = plan.flows.to_crs(UTM)
        assert flows.length @ flows["weight"] * WALK == pytest.approx(plan.summary["objective"])


def test_on_wide_ground_the_alternatives_are_a_lattice_of_cells_and_the_plan_says_so(asked, monkeypatch):
    every = geopmed.site(**asked, p=1)
    monkeypatch.setattr(margins, "MOST_PAIRS_TO_LIST_ALL", 0)
    monkeypatch.setattr(layers, "MOST_PRICED", 480**2 / 3)
    some = geopmed.site(**asked, p=1)
    assert len(every.alternatives) == 479 and not any("alternatives" in each for each in every.summary["warnings"])
    on_lattice = every.alternatives[~(cells_of(every.alternatives) % 2).any(axis=1)]
    assert some.alternatives["added_mean_cost"].tolist() == pytest.approx(on_lattice["added_mean_cost"].tolist())
    assert any("one row and one column in 2" in each for each in some.summary["warnings"])


def test_a_saved_plan_comes_back_whole_and_can_be_compared_plotted_and_saved_again(asked, tmp_path):
    matplotlib.use("agg")
    first, second = (geopmed.site(**asked, existing=CLINIC, p=p).save(tmp_path / f"p{p}") for p in (1, 2))
    again = pickle.loads(pickle.dumps(geopmed.read_plan(first)))
    again.save(copy := tmp_path / "copy")
    for name in "cost.tif", "cost_before.tif", "cost.qml", "report.html":
        assert (copy / name).read_bytes() == (first / name).read_bytes(), name
    assert len(again.plot().images) == 1 and geopmed.compare([first, second]).table["better_weight"][1] > 0
    other = geopmed.site(**asked | {"friction": raster(tmp_path / "wet.tif", 2 * island())}, existing=CLINIC, p=1)
    (difference,) = geopmed.compare([again, other]).summary["differences"]
    assert difference["what"] == "costs" and difference["options"]["friction"][1] == "wet.tif"
    for content, told in (
        ((second / "cost.tif").read_bytes(), "different runs"),
        (b"II*\0", "damaged"),
        (b"", "damaged"),
    ):
        (copy / "cost.tif").write_bytes(content)
        with pytest.raises(geopmed.InputError, match=told):
            geopmed.read_plan(copy)


def test_only_its_own_rasters_are_replaced_and_a_stale_one_is_set_aside(asked, tmp_path):
    for existing in CLINIC, CLINIC, None:
        folder = geopmed.site(**asked, existing=existing, p=1).save(tmp_path / "out")
    assert [file.name for file in sorted(folder.glob("cost*"))] == ["cost.qml", "cost.tif"]
    assert {file.name for file in folder.glob("earlier-result*/*")} == {"cost_before.qml", "cost_before.tif"}
    theirs = raster(folder / "cost.tif", island()).read_bytes()
    run = in_process("site", *flags(**asked | {"friction": folder / "cost.tif"}), "-p", 1, "-o", folder)
    assert run.exit_code == 2 and "is an input of this run" in " ".join(run.stderr.split())
    assert (folder / "cost.tif").read_bytes() == theirs


def test_the_report_shows_both_moments_in_each_language(asked, tmp_path):
    for lang, heading, way in (
        ("en", "Time to the", "across country"),
        ("pt", "Tempo até", "pelo terreno"),
        ("es", "Tiempo hasta", "a campo"),
    ):
        page = (geopmed.site(**asked, existing=CLINIC, p=1, lang=lang).save(tmp_path / lang) / "report.html").read_text(
            "utf-8"
        )
        assert heading in page and way in page and page.count('class="map"') == 3
        assert "--friction ground.tif" in page and str(tmp_path) not in page


def test_the_reports_legend_explains_those_who_have_no_trip_only_today(asked, tmp_path):
    plan = geopmed.site(**asked, existing=CLINIC, p=1, min_part=0)
    assert not plan.summary["unserved_weight"]
    assert "Unserved demand" in (plan.save(tmp_path) / "report.html").read_text("utf-8")


def test_sweep_matrix_and_batch_take_a_surface(asked, tmp_path):
    run = in_process("sweep", *flags(**asked), "-p", "1..3", "-o", tmp_path / "sweep")
    means = pd.read_csv(tmp_path / "sweep" / "sweep.csv")["mean_cost"]
    assert (
        run.exit_code == 0 and means.is_monotonic_decreasing and len(geopmed.read_plan(tmp_path / "sweep").plans) == 3
    )
    geopmed.read_plan(tmp_path / "sweep").save(tmp_path / "again")

    points((50, 950), (1050, 950)).to_file(two := tmp_path / "two.gpkg")
    run = in_process("matrix", *flags(friction=asked["friction"], demand=two), "-o", tmp_path / "costs.csv")
    assert "in minutes" in run.stdout and pd.read_csv(tmp_path / "costs.csv")["cost"].tolist() == pytest.approx(
        [0, 1.2, 1.2, 0]
    )

    pd.concat([box(0, 0, 1200, 2000), box(1200, 0, 2400, 2000)]).assign(name=["W", "E"]).to_file(
        areas := tmp_path / "areas.gpkg"
    )
    for _ in range(2):
        run = in_process(
            "batch", areas, "--name-column=name", *flags(**asked), "-p", 1, "-o", tmp_path / "batch", "--json"
        )
        assert run.exit_code == 0, run.stderr
    assert [(job["total_weight"], job["skipped"]) for job in json.loads(run.stdout)["jobs"]] == [(2400, True)] * 2
    assert geopmed.read_plan(tmp_path / "batch" / "w")._result.surface.cost.shape[0] == 20


def test_a_plan_across_the_180th_meridian_is_drawn_in_one_piece(tmp_path):
    place = rasterio.Affine(0.01, 0, 179.9, 0, -0.01, -17)
    plan = geopmed.site(friction=raster(tmp_path / "fiji.tif", island(), place, 4326), p=3)
    bounds = plan.catchments.bounds
    assert (bounds["maxx"] - bounds["minx"]).max() < 0.3 and shapely.length(plan.flows.geometry.to_numpy()).max() < 0.02
    assert '"bounds":[[-17.2,179.9],[-17.0,180.2' in (plan.save(tmp_path / "out") / "map.html").read_text("utf-8")


def test_madagascar_today_is_as_the_study_has_it(data):
    folder = data / "geo" / "madagascar"
    asked = {
        "friction": folder / "friction_mada_masked.tif",
        "demand": folder / "wp_2015_1x1.tif",
        "within": 180,
        "p": 0,
        "seal_corners": False,  # as the study routed
        "spread": False,
    }
    summary = geopmed.site(**asked, existing=folder / "ctar_metadata.csv").summary
    assert summary["mean_cost"] == pytest.approx(174.41, abs=0.01) and summary["total_weight"] == pytest.approx(
        24_235_389
    )
    assert (
        summary["unserved_weight"] == pytest.approx(7_699, abs=1) and round(100 * (1 - summary["within_share"])) == 36
    )
