"""Surfaces that are made from land cover, roads and barriers; and slopes."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from oracles import seeds
from scipy import ndimage
from surfaces import WALK, centres, minutes, random_friction, raster, upright
from towns import UTM, box, layer, lines, osm, points, way

import geopmed
from geopmed.travel.terrain import study

SHAPE, GRASS, ROAD = (20, 30), 0.06 / 4, 0.06 / 60
SPEEDS = "class,label,speed,mode\n1,Grass,4,WALKING\n2,Town,12,BICYCLING\n3,Lake,0,WALKING\n"
SPEEDS += "1001,Main road,60,MOTORIZED\n1002,Track,20,MOTORIZED\n"
RIVER = lines([(1550, -100), (1550, 2100)])


@pytest.fixture
def land(tmp_path):
    (tmp_path / "speeds.csv").write_text(SPEEDS)
    cover = raster(tmp_path / "cover.tif", np.ones(SHAPE), nodata=255, dtype="uint8")
    return {"land_cover": cover, "speeds": tmp_path / "speeds.csv"}


def roads(*paths, kind="Main road"):
    return lines(*paths, kind=np.broadcast_to(kind, len(paths)))


def trip(start, end, **options):
    return geopmed.matrix(demand=points(start), candidates=points(end), **options)["cost"].item()


def made(**options):
    plan = geopmed.site(**options, demand=points((50, 50)), existing=points((50, 150)), p=0)
    return plan._result.friction.bands["friction"]


@pytest.mark.quick
def test_a_bridge_crosses_its_river_and_a_point_closes_it(land):
    land |= {"network": roads([(50, 1050), (2950, 1050)])}
    assert trip((50, 1050), (2950, 1050), **land, avoid=RIVER) == pytest.approx(2900 * ROAD)
    assert np.isnan(made(**land, avoid=RIVER)).sum() == SHAPE[0] - 1
    assert np.isnan(trip((50, 1050), (2950, 1050), **land, avoid=[RIVER, points((1640, 1080))]))


@pytest.mark.parametrize("river", [RIVER, box(1530, -100, 1720, 2100)], ids=["line", "polygon"])
@pytest.mark.parametrize(
    "paths",
    [
        [[(1510, 50), (1510, 1950)]],
        [[(1510, 50), (1510, 1950)], [(1790, 50), (1730, 1950)]],
        [[(50, 1050), (1550, 1050)]],
    ],
    ids=["along the bank", "along both banks", "to a jetty"],
)
def test_a_road_that_only_shares_a_rivers_cells_is_no_bridge(land, river, paths):
    land |= {"network": roads(*paths), "avoid": river}
    assert np.isnan(trip((50, 1050), (2950, 1050), **land))
    assert trip(paths[0][0], (1450, 1050), **land) <= 1400 * ROAD * 1.001


@given(seeds)
@settings(max_examples=40)
def test_no_road_has_a_gap_and_only_one_that_crosses_joins_the_banks(seed):
    random = np.random.default_rng(seed)
    bends = np.column_stack([1500 + np.cumsum(random.normal(0, 150, 9)).clip(-900, 900), np.linspace(-100, 2100, 9)])
    river = shapely.LineString(bends)
    beside = shapely.intersection(
        river.offset_curve(random.choice([-1, 1]) * random.uniform(5, 150)), shapely.box(1, 1, 2999, 1999)
    )
    path = (
        shapely.LineString(random.uniform(1, [2999, 1999], (3, 2)))
        if seed % 2
        else max(shapely.get_parts(beside), key=shapely.length)
    )
    with tempfile.TemporaryDirectory() as folder:
        cover, table = raster(Path(folder) / "cover.tif", np.ones(SHAPE)), Path(folder) / "speeds.csv"
        table.write_text(SPEEDS)
        friction = made(land_cover=cover, speeds=table, network=layer([path], kind=["Main road"]), avoid=layer([river]))
    assert ndimage.label(np.isclose(friction, ROAD), np.ones((3, 3)))[1] == 1
    bank = ndimage.label(~np.isnan(friction))[0]
    assert len(set(bank[np.isclose(friction, ROAD)])) == 1
    if not path.intersects(river) or all(river.distance(shapely.points(path.coords)) > 150):
        assert (bank[0, 0] == bank[0, -1]) == path.intersects(river)


@pytest.mark.parametrize(
    "columns", [{"tipo": ["MAIN ROAD", "track"]}, {"lanes": [2, 1], "class": [1, 2]}, {"road_class": [1001.0, 1002.0]}]
)
def test_roads_find_their_classes_by_label_or_by_code(land, columns):
    friction = made(**land, network=lines([(50, 1050), (2950, 1050)], [(550, 50), (550, 1950)], **columns))
    assert 0.06 / friction[[9, 9, 3, 3], [0, 5, 5, 0]] == pytest.approx([60, 60, 20, 4])


def test_openstreetmaps_roads_have_the_speeds_of_the_travel_rules(land, tmp_path):
    ways = way((50, 1050), (2950, 1050), highway="primary", maxspeed="72"), way((50, 550), (2950, 550), highway="path")
    land |= {"network": osm(tmp_path / "roads.osm", *ways)}
    assert 0.06 / made(**land)[[9, 14], 10] == pytest.approx([72, 4], rel=1e-3)
    assert 0.06 / made(**land, mode="walk", travel_rules={"walk": {"speeds": {"path": 3}}})[
        [9, 14], 10
    ] == pytest.approx([5, 3], rel=1e-3)
    assert any("OpenStreetMap" in each for each in geopmed.site(**land, p=1).summary["credits"])


def test_on_foot_a_road_for_cars_is_walked(land):
    land |= {"network": roads([(50, 1050), (2950, 1050)])}
    assert trip((50, 1050), (1050, 1050), **land, mode="walk") == pytest.approx(12)


def test_world_cover_needs_no_table(tmp_path):
    classes = np.resize([10, 20, 30, 40, 50, 60, 70, 90, 95, 100], SHAPE)
    classes[0, :2] = 80, 0
    friction = made(land_cover=raster(tmp_path / "cover.tif", classes, nodata=None, dtype="uint8"))
    assert np.isnan(friction[0, :2]).all()
    assert 0.06 / friction[1, :10] == pytest.approx([3.24, 4.2, 4.86, 2.5, 5, 3, 1.62, 2, 2, 4.86])


@pytest.mark.parametrize(
    "table",
    [
        "Classe;Nome;Velocidade;Modo\n1;Campo;4,0;walking\n",
        "Speeds in the dry season\n\nclass,speed_mph\n1.0,2.485485\n1.0,2.485485\n,\n",
    ],
)
def test_a_table_as_people_save_it(land, table):
    land["speeds"].write_text(table, "cp1252")
    assert made(**land) == pytest.approx(GRASS)


@pytest.mark.parametrize(
    ("value", "table", "more", "message"),
    [
        (7, SPEEDS, {}, r"speeds.csv has no speed for class\(es\) 7 of cover.tif"),
        (2, "class,speed\n1,4\n2,\n", {}, r"no speed for class\(es\) 2"),
        (7, None, {}, r"class\(es\) 1, 7 with no speed"),
        (2.5, SPEEDS, {}, "no classes"),
        (1, SPEEDS + "1,Grass,5,WALKING\n", {}, "a second speed in row 7"),
        (1, SPEEDS + "4,Marsh,5,SWIMMING\n", {}, "SWIMMING"),
        (1, "class,label\n1,Grass\n", {}, "no column 'speed'"),
        (1, SPEEDS, {"network": roads([(0, 5), (90, 5)], [(0, 9), (90, 9)], kind=["Track", "Trail"])}, r"\) Trail in"),
        (1, SPEEDS, {"network": roads([(0, 9000), (90, 9000)])}, "No road passes over"),
        (1, SPEEDS, {"mode": "transit"}, "--mode transit does not go with --land-cover"),
        (1, SPEEDS, {"traffic": "busy"}, "--land-cover or --traffic"),
    ],
)
def test_what_has_no_speed_is_refused_by_name(land, value, table, more, message):
    raster(land["land_cover"], np.where(np.eye(*SHAPE), value, 1))
    land["speeds"].write_text(table or "")
    with pytest.raises(geopmed.InputError, match=message):
        made(**land | more | ({} if table else {"speeds": None}))


def test_the_surface_is_saved_and_gives_the_same_plan_again(land, tmp_path):
    height = raster(tmp_path / "dem.tif", np.random.default_rng(0).uniform(0, 20, SHAPE))
    asked = {"elevation": height, "existing": points((50, 50)), "p": 2, "gap": 0}
    plan = geopmed.site(**land, **asked, network=roads([(50, 1050), (2950, 1450)]), avoid=RIVER)
    geopmed.read_plan(plan.save(tmp_path / "first")).save(out := tmp_path / "out")
    with rasterio.open(out / "friction.tif") as file:
        assert (file.units, file.transform) == (("min/m",), upright(20))
    again = geopmed.site(friction=out / "friction.tif", **asked)
    assert again.summary["objective"] == pytest.approx(plan.summary["objective"], rel=1e-6)
    (tmp_path / "friction.tif").write_bytes(height.read_bytes())
    with pytest.raises(geopmed.InputError, match="friction.tif was not written by geopmed"):
        plan.save(tmp_path)


@given(seeds)
@settings(max_examples=20)
def test_slopes_slow_walkers_by_direction_as_scipy_finds(seed):
    random = np.random.default_rng(seed)
    friction, height = random_friction(random, (9, 12)), random.uniform(0, 40, (9, 12))
    homes, sites = (random.choice(np.argwhere(friction > 0), count) for count in random.permutation([20, 25]))
    rule = {"is_flat": True, "sealed": True, "height": height, "is_walked": 0.06 / friction <= 8}
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(study, "FEW_COSTS", 0)
        given = {
            "friction": raster(Path(folder) / "f.tif", friction),
            "elevation": raster(Path(folder) / "h.tif", height),
        }
        given |= {"demand": centres(homes, upright(9), UTM), "candidates": centres(sites, upright(9), UTM)}
        for direction, ends in ("to-site", (homes, sites)), ("from-site", (sites, homes)):
            expected = minutes(friction, upright(9), UTM, *ends, **rule)
            expected = expected if direction == "to-site" else expected.T
            found = geopmed.matrix(**given, direction=direction)["cost"].fillna(np.inf)
            np.testing.assert_allclose(found, expected.ravel(), rtol=1e-5)


def test_a_site_goes_downhill_of_its_people(tmp_path):
    given = {"friction": raster(tmp_path / "f.tif", np.full((1, 11), WALK)), "demand": points((50, 50), (1050, 50))}
    given |= {"elevation": raster(tmp_path / "h.tif", [np.arange(11) * 10.0]), "p": 1}
    down, up = (1000 * WALK * np.exp(3.5 * abs(slope + 0.05) - 0.175) for slope in (-0.1, 0.1))
    to_site, from_site = (geopmed.site(**given, direction=each) for each in ("to-site", "from-site"))
    assert to_site.demand["cost"].tolist() == pytest.approx([0, down]) and down < up
    assert from_site.demand["cost"].tolist() == pytest.approx([down, 0])


def test_accessmods_times_in_malawi(data):
    malawi = data / "geo" / "malawi"
    files = {
        "land_cover": "landcover_merged.tif",
        "speeds": "speeds.csv",
        "elevation": "dem.tif",
        "demand": "facilities.gpkg",
    }
    ours = geopmed.matrix(**{name: malawi / file for name, file in files.items()}, demand_id="cat")
    both = pd.read_csv(malawi / "referral_all.csv").merge(
        ours, left_on=["from__cat", "to__cat"], right_on=["from_id", "to_id"]
    )
    assert len(both) == 90 and ((np.ceil(both["cost"]) / both["time_m"] - 1).abs() <= 0.03).all()
