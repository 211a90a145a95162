"""Rasters as they come. The faults are those that users of AccessMod and its kin report."""

import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import services
import shapely
from hypothesis import given, settings
from oracles import seeds
from surfaces import WALK, centres, island, minutes, random_friction, raster, upright
from towns import UTM, box, layer, lines, lonlat, points

import geopmed
from geopmed.base import limits
from geopmed.travel.terrain import study, surface

WEST, EAST = (50, 50), (950, 950)
IN_DEGREES = rasterio.Affine(0.001, 0, lonlat(0, 0)[0], 0, -0.001, lonlat(0, 0)[1] + 0.01)
PLACES = {
    "metres": (upright(20, 30), UTM, True),
    "turned": (upright(20) @ rasterio.Affine.rotation(30) @ rasterio.Affine.scale(1, 2), UTM, True),
    "degrees": (rasterio.Affine(1 / 120, 0, 24, 0, -1 / 120, 61), 4326, False),
    "south up": (rasterio.Affine(0.01, 0, -36, 0, 0.02, -7), 4674, False),
    "past 180": (rasterio.Affine(0.01, 0, 179.95, 0, -0.01, -17), 4326, False),
    "to 360": (rasterio.Affine(0.01, 0, 324, 0, -0.01, -7), 4326, False),
    "Mercator": (rasterio.Affine(500, 0, 2.7e6, 0, -500, 8.4e6), 3857, False),
    "feet": (rasterio.Affine(300, 0, 1e6, 0, -300, 2e5), 2263, False),
}


def today(friction, demand=None, existing=None, **options):
    demand, existing = points(EAST) if demand is None else demand, points(WEST) if existing is None else existing
    return geopmed.site(friction=friction, demand=demand, existing=existing, p=0, **options)


def said(plan):
    return " ".join(plan.summary["warnings"])


@pytest.fixture
def flat(tmp_path):
    return raster(tmp_path / "flat.tif", np.full((10, 10), WALK))


@pytest.mark.parametrize("name", PLACES)
@settings(max_examples=6)
@given(seeds)
def test_costs_equal_scipys_in_any_crs(name, seed):
    random, (place, crs, is_flat) = np.random.default_rng(seed), PLACES[name]
    friction, sealed = random_friction(random, tuple(random.integers(2, 20, 2))), bool(seed % 2)
    homes, sites = (random.choice(np.argwhere(friction > 0), random.integers(1, 80)) for _ in range(2))
    expected = minutes(friction, place, crs, homes, sites, is_flat=is_flat, sealed=sealed)
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(study, "FEW_COSTS", 0)
        patch.setattr(study, "MOST_PAIRS_HELD", 1000)
        asked = {"friction": raster(Path(folder, "f.tif"), friction, place, crs), "seal_corners": sealed}
        asked |= {"demand": centres(homes, place, crs)}
        table = geopmed.matrix(**asked, candidates=centres(sites, place, crs))
        plan = geopmed.site(**asked, existing=centres(sites, place, crs), p=0) if np.isfinite(expected).any() else None
    np.testing.assert_allclose(table["cost"].fillna(np.inf), expected.ravel(), rtol=1e-6)
    if plan is not None:
        np.testing.assert_allclose(plan.demand["cost"].fillna(np.inf), expected.min(axis=1), rtol=1e-8)


def test_points_stand_at_their_cells_centres_however_large_the_cells(tmp_path):
    friction = raster(tmp_path / "f.tif", np.full((2, 2), WALK), upright(2, 5000))
    plan = today(friction, points((10, 10), (9990, 10)), points((4900, 4900)))
    assert plan.demand["cost"].tolist() == pytest.approx([0, 60]) and plan.summary["unit"] == "min"
    assert plan.demand["snap_m"].tolist() == pytest.approx([2490 * 2**0.5] * 2, rel=1e-3)


@pytest.mark.parametrize(
    "mark, unit, stored, told",
    [
        (np.nan, "min/m", {}, ""),
        (-3.4e38, "min/m", {"nodata": -3.4e38, "dtype": "float32"}, ""),
        (-9999, "min/m", {"nodata": None}, "nodata value that the file does not declare"),
        (np.inf, "min/m", {"nodata": None}, "nodata value that the file does not declare"),
        (0, "min/m", {"nodata": None}, "10 cell(s) hold 0"),
        (0, "km/h", {"nodata": None, "dtype": "uint8"}, "10 cell(s) have a speed of 0, and are barriers"),
    ],
)
def test_no_data_and_zero_speed_are_barriers(tmp_path, mark, unit, stored, told):
    values = np.full((10, 10), 5 if unit == "km/h" else WALK, float)
    values[:, 5] = mark
    plan = today(raster(tmp_path / "f.tif", values, **stored), points((450, 50), EAST), friction_unit=unit)
    assert plan.demand["cost"].tolist() == pytest.approx([4.8, np.nan], nan_ok=True) and told in said(plan)
    assert "barriers cut them off" in said(plan) and plan.summary["caveats"][0]["kind"] == "beyond-barriers"


def test_a_step_between_the_corners_of_a_river_is_counted_or_sealed(tmp_path):
    river = raster(tmp_path / "river.tif", np.where(np.eye(10), np.nan, WALK))
    homes = points(EAST, (150, 50), (950, 850), people=[2, 5, 3])
    slipping, sealed = (today(river, homes, weight="people", seal_corners=each) for each in (False, True))
    assert slipping.demand["cost"][0] == pytest.approx(9 * 1.2 * 2**0.5)
    assert slipping.summary["terrain"] == {"n_cells": 90, "cell_m": 99.9, "n_corners": 9, "past_corners_weight": 5}
    assert (slipping.summary["caveats"][0]["kind"], slipping.summary["caveats"][0]["size"]) == ("corners", 0.5)
    assert sealed.summary["unserved_weight"] == 5 and "corner" not in said(sealed)


@settings(max_examples=25)
@given(seeds)
def test_a_river_drawn_as_a_line_has_no_gap_and_no_road_bridges_it(seed):
    random, friction = np.random.default_rng(seed), np.full((10, 10), WALK)
    friction[5] = WALK / 10
    bends = [(x, y) for x, y in zip(random.uniform(200, 800, 5), range(-100, 1101, 300), strict=True)]
    river = lines([(0, 1000), (1000, 0)] if seed % 4 == 0 else bends)
    with tempfile.TemporaryDirectory() as folder:
        plan = today(raster(Path(folder, "f.tif"), friction), points(WEST, EAST), avoid=river)
    assert plan.demand["cost"].isna().tolist() == [False, True] and not plan.summary["terrain"]["n_corners"]


def test_a_gap_in_a_drawn_river_is_a_bridge(flat):
    river = lines([(550, 0), (550, 390)], [(550, 510), (550, 1000)])
    assert today(flat, points((950, 50)), avoid=river).demand["cost"][0] == pytest.approx(1.2 * (8 * 2**0.5 + 1))
    for shapes, told in (box(5000, 0, 6000, 100), "touches no passable cell"), (box(-9, -9, 2000, 2000), "leaves no"):
        with pytest.raises(geopmed.InputError, match=told):
            today(flat, avoid=shapes)


def test_a_site_on_a_barrier_moves_within_the_limit_and_is_named(tmp_path):
    friction = np.full((10, 30), WALK)
    friction[:, 10:] = np.nan
    sites = points((1250, 950), WEST, (2950, 50), name=["Pier", "Town", "Buoy"])
    plan = today(raster(tmp_path / "f.tif", friction), existing=sites)
    assert plan.sites["name"].tolist() == ["Pier", "Town"] and plan.demand["cost"][0] == 0
    assert "nearest passable cell within 1000 m: row 1 by 300 m" in said(plan)
    assert "over 1000 m from a passable cell (--max-snap), and were left out: 3" in said(plan)
    assert plan.summary["inputs"][1]["left_out"] == {"on-barrier": 1}
    assert [len(today(tmp_path / "f.tif", existing=sites, max_snap=m).sites) for m in (240, 260, 2000)] == [1, 2, 3]
    with pytest.raises(geopmed.InputError, match="within 100 m of a passable cell"):
        today(tmp_path / "f.tif", existing=sites[:1], max_snap=100)


def test_people_on_a_barrier_move_or_are_counted_as_unserved(tmp_path):
    friction = np.full((10, 30), WALK)
    friction[:, 10:] = np.nan
    shapes = [*shapely.points([(1050, 50), (2950, 50)]), shapely.box(900, 0, 5000, 100), None]
    plan = today(
        raster(tmp_path / "f.tif", friction), layer(np.array(shapes), n=[1, 2, 4, 8]), weight="n", spread=False
    )
    assert plan.demand["cost"].tolist() == pytest.approx([10.8, np.nan, 10.8, np.nan], nan_ok=True)
    assert (plan.summary["total_weight"], plan.summary["unserved_weight"]) == (15, 10)
    assert "2 demand point(s), of weight 5, are on a barrier" in said(plan) and "over 1000 m from a passable" in said(
        plan
    )


@pytest.mark.parametrize(
    "value, unit, told",
    [
        (5, None, "look like km/h. Add --friction-unit km/h"),
        (60, "min/m", "look like km/h"),
        (WALK, "km/h", "look like min/m"),
        (WALK / 60, None, "look like hours a metre"),
        (0.72, None, "look like seconds a metre. Divide them by 60.* for 5 km/h. Or like km/h"),
        (1.2, None, "look like seconds a metre"),
        (12, None, "look like km/h.*Or like minutes a kilometre"),
        (720, None, "look like seconds a kilometre"),
        (1e7, None, "cannot be in that unit. Give min/m or km/h"),
        (-3.5, None, "negative values"),
        (0, None, "no passable cell"),
    ],
)
def test_values_that_cannot_be_in_the_unit_are_refused_with_the_likely_one(tmp_path, value, unit, told):
    with pytest.raises(geopmed.InputError, match=told):
        today(raster(tmp_path / "f.tif", np.full((10, 10), value)), friction_unit=unit)


def test_doubtful_speeds_are_told(tmp_path):
    friction = np.full((10, 10), 0.3)
    friction[0, 0] = 1e-6
    told = said(today(raster(tmp_path / "f.tif", friction)))
    assert "a speed of 0.2 km/h. Check its unit" in told and "1 cell(s) are crossed at over 350 km/h" in told


@pytest.mark.parametrize("what", ["friction", "demand"])
@pytest.mark.parametrize(
    "place, stated, true, told",
    [
        (IN_DEGREES, UTM, 4326, "like degrees"),
        (upright(10), 4326, UTM, "like metres"),
        (upright(10), None, UTM, "no CRS"),
    ],
)
def test_a_mislabelled_raster_is_refused_until_its_true_crs_is_given(flat, tmp_path, what, place, stated, true, told):
    wrong, right = (raster(tmp_path / f"{crs}.tif", np.full((10, 10), WALK), place, crs) for crs in (stated, true))
    with pytest.raises(geopmed.InputError, match=f"{told}.*--crs"):
        today(**{"friction": flat, what: wrong})
    mended, expected = today(**{"friction": flat, what: wrong}, crs=true), today(**{"friction": flat, what: right})
    assert mended.summary["mean_cost"] == expected.summary["mean_cost"] > 0


@pytest.mark.parametrize("spread", [False, True])
@pytest.mark.parametrize(
    "shape, place, crs",
    [
        ((20, 30), None, UTM),
        ((61, 91), upright(61, 33), UTM),
        ((4, 6), upright(4, 500), UTM),
        ((10, 27), IN_DEGREES, 4326),
    ],
)
def test_a_population_grid_of_any_size_and_projection_keeps_everyone(tmp_path, shape, place, crs, spread):
    people = np.random.default_rng(0).integers(0, 50, shape)
    demand, sites = raster(tmp_path / "people.tif", people, place, crs), points(WEST, (2950, 50))
    plan = today(raster(tmp_path / "f.tif", island()), demand, sites, spread=spread)
    assert plan.summary["total_weight"] == pytest.approx(people.sum()) == plan.sites["weight_served"].sum()


def test_spreading_a_coarse_grid_gives_the_trips_of_a_fine_one(flat, tmp_path):
    coarse = raster(tmp_path / "coarse.tif", [[25, 50], [75, 100]], upright(2, 500))
    fine = raster(tmp_path / "fine.tif", np.kron([[1, 2], [3, 4]], np.ones((5, 5))))
    assert today(flat, coarse, spread=True).summary["mean_cost"] == pytest.approx(
        today(flat, fine).summary["mean_cost"]
    )


@pytest.mark.parametrize("boundary", [None, box(230, 130, 2770, 1830)])
def test_a_large_fine_grid_is_added_up_in_the_cells_and_no_figure_changes(tmp_path, monkeypatch, boundary):
    people = raster(tmp_path / "people.tif", np.random.default_rng(0).integers(0, 9, (100, 150)), upright(100, 20))
    asked = raster(tmp_path / "f.tif", island()), people, points((350, 350))
    whole = today(*asked, boundary=boundary).summary
    monkeypatch.setattr(surface, "MOST_FINE_CELLS", 1000)
    monkeypatch.setattr(surface, "STRIP_ROWS", 33)
    merged = today(*asked, boundary=boundary)
    for name in "total_weight", "unserved_weight", "mean_cost", "p90_cost":
        assert merged.summary[name] == pytest.approx(whole[name], rel=1e-12)
    assert merged.summary["n_demand"] < whole["n_demand"] / 10 and "Everyone is kept" in said(merged)


def test_the_world_grid_gives_the_people_on_the_surface(flat, server):
    server.replies[services.tile_address()] = [(200, services.population_tile())]
    plan = geopmed.site(friction=flat, population=True, p=1)
    assert 2.5 * 240 < plan.summary["total_weight"] < 2.5 * 260 and not plan.summary["unserved_weight"]


def test_a_raster_past_the_limit_is_refused_unread_and_a_boundary_cuts_it(tmp_path, monkeypatch):
    layout = {"tiled": True, "sparse_ok": True, "nodata": 0}
    place = upright(30_000, 100) @ rasterio.Affine.translation(0, 15_000)
    with rasterio.open(
        world := tmp_path / "world.tif", "w", "GTiff", 40_000, 30_000, 1, UTM, place, "float32", **layout
    ) as file:
        file.write(np.full((300, 300), WALK, np.float32), 1, window=((14_800, 15_100), (0, 300)))
    with pytest.raises(
        geopmed.InputError, match="1,200,000,000 cells; the limit is 40,000,000. Give the area with --boundary"
    ):
        today(world)
    plan = today(world, boundary=box(10, 10, 990, 990))
    assert (
        plan.summary["mean_cost"] == pytest.approx(9 * 1.2 * 2**0.5) and plan.summary["terrain"]["n_cells"] == 110 * 210
    )
    monkeypatch.setattr(limits, "PASSABLE_CELLS", 1000)
    with pytest.raises(geopmed.InputError, match="23,100 passable cells in and around the area.*smaller --boundary"):
        today(world, boundary=box(10, 10, 990, 990))


def test_a_continent_is_planned_and_half_of_the_world_is_refused(tmp_path):
    place = rasterio.Affine(4, 0, -20, 0, -4, 38)
    africa, wider = (raster(tmp_path / f"{n}.tif", np.full((18, n), WALK), place, 4326) for n in (18, 50))
    assert len(geopmed.read_plan(geopmed.site(friction=africa, p=3).save(tmp_path / "plan")).zones) == 3
    with pytest.raises(geopmed.InputError, match="km from its middle; the limit is 6,000 km.*--boundary"):
        geopmed.site(friction=wider, p=3)


def test_trips_may_leave_the_area_and_sites_outside_it_serve(tmp_path):
    friction = island()
    friction[11:, 5] = np.nan
    asked = {"friction": raster(tmp_path / "f.tif", friction), "demand": points((650, 50), (2050, 50))}
    whole = today(**asked, existing=points((350, 50), (2950, 50)))
    cut = geopmed.site(**asked, existing=points((350, 50), (2950, 50)), boundary=box(601, 1, 899, 299), p=1)
    assert (
        cut.demand["cost_before"].tolist() == pytest.approx(whole.demand["cost"][:1]) and cut.summary["n_existing"] == 1
    )
    assert cut.summary["n_candidates"] == 9 and cut._result.surface.cost.shape == (3, 3)
    for far, told in (box(90_000, 0, 91_000, 900), "does not overlap"), (box(2410, 10, 2490, 900), "no passable cell"):
        with pytest.raises(geopmed.InputError, match=told):
            today(**asked, boundary=far)


@pytest.mark.parametrize(
    "options, told",
    [
        ({"network": "x.osm"}, "--friction or --network"),
        ({"mode": "walk"}, "Leave out --mode walk"),
        ({"mode": "transit"}, "Leave out --mode transit"),
        ({"download": "extract"}, "Leave out --download"),
        ({"sample": 5}, "--friction or --sample"),
        ({"off_street": True}, "--friction or --off-street"),
        ({"friction_unit": "mph"}, "friction_unit"),
        ({"friction": gpd.GeoDataFrame()}, "must be a raster file"),
        ({"friction": None, "network": "x.osm", "friction_unit": "km/h"}, "--friction-unit needs --friction"),
        ({"population": True, "demand": points(WEST)}, "--population or --demand"),
    ],
)
def test_what_has_no_meaning_on_a_surface_is_refused_by_name(flat, options, told):
    with pytest.raises(geopmed.InputError, match=told):
        geopmed.site(**{"friction": flat, "p": 1} | options)


def test_a_file_that_is_no_raster_or_has_several_bands_is_refused(tmp_path):
    (text := tmp_path / "page.tif").write_text("<html>Service unavailable</html>")
    (cut := tmp_path / "cut.tif").write_bytes(raster(tmp_path / "f.tif", np.full((99, 99), WALK)).read_bytes()[:9000])
    two = raster(tmp_path / "two.tif", np.full((2, 10, 10), WALK))
    for file, told in (text, "page.tif"), (cut, "cut.tif cannot be read"), (two, "--friction-layer"):
        with pytest.raises(geopmed.InputError, match=told):
            today(file)
