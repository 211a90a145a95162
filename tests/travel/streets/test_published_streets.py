"""Street files as they are published. Most cases have a 100 m street from A to B, and a 300 m way round."""

import json
import zipfile

import geopandas as gpd
import numpy as np
import osmnx as ox
import pytest
import shapely
from towns import ORIGIN, UTM, grid, lines, osm, points, trip, way

import geopmed

A, B = (0, 0), (100, 0)
DIRECT, ROUND = [A, B], [A, (0, 100), (100, 100), B]


def about(value):
    return pytest.approx(value, rel=0.005)


def warnings_of(network, **options):
    return " ".join(geopmed.site(network=network, p=1, **options).summary["warnings"])


@pytest.mark.parametrize(
    "columns",
    [
        {"highway": ["residential"] * 2, "other_tags": ['"note"=>"a \\"b\\"","oneway"=>"yes"', None]},
        {"tags": [json.dumps({"highway": "residential", "oneway": value}) for value in ("yes", "no")]},
        {"tags": [[("highway", "residential"), ("oneway", "yes")], [("highway", "residential")]]},
        {"highway": ["residential"] * 2, "oneway_mot": ["yes", None]},
        {"OneWay": ["FT", None]},
    ],
)
def test_one_way_streets_wherever_the_file_says_so(columns):
    network = lines(DIRECT, ROUND, **columns)
    assert (trip(network, A, B), trip(network, B, A)) == (about(100), about(300))


@pytest.mark.parametrize(("others", "driven"), [(["TF", "B"], 300), (["Y", "N"], 100)])
def test_n_is_closed_or_two_way_by_its_company(others, driven):
    network = lines(DIRECT, [B, (110, 0)], ROUND, code=["N", *others])
    assert trip(network, A, B, oneway_column="code") == about(driven)
    assert trip(network, A, B, oneway_column="code", mode="walk") == about(100)


def test_n_in_mixed_company_is_refused():
    with pytest.raises(geopmed.InputError, match="could mean two-way"):
        trip(lines(DIRECT, ROUND, ROUND, code=["N", "Y", "FT"]), A, B, oneway_column="code")


def test_columns_that_go_unused_are_named():
    network = lines(DIRECT, ROUND, sentidovia=[1, 2], velocidadevia=[30, 40], level=[1, 25])
    assert all(name in warnings_of(network, cost="time") for name in ("sentidovia", "velocidadevia", "level"))
    assert "sentidovia" not in warnings_of(network, mode="walk")


def test_miles_an_hour():
    minutes = about(100 / (25 * 1609.344 / 60))
    assert trip(lines(DIRECT, SPEED_MPH=[25]), A, B, speed_column="SPEED_MPH", cost="time") == minutes
    assert trip(lines(DIRECT, limit=[25]), A, B, speed_column="limit", speed_unit="mph", cost="time") == minutes
    ohio = gpd.GeoDataFrame({"limit": [25]}, geometry=[shapely.LineString([(-83, 40), (-83, 40.01)])], crs=4326)
    with pytest.raises(geopmed.InputError, match="--speed-unit mph"):
        warnings_of(ohio, speed_column="limit", cost="time")


LOW, HIGH, RAMP = [A, (50, 0), B], [(50, -50), (50, 0), (50, 50)], [B, (100, 50), (50, 50)]
CUT = [LOW[:2], LOW[1:], HIGH[:2], HIGH[1:], RAMP]


def with_heights(paths, heights):
    shapes = [np.column_stack([np.add(path, ORIGIN), z]) for path, z in zip(paths, heights, strict=True)]
    return gpd.GeoDataFrame(geometry=list(map(shapely.LineString, shapes)), crs=UTM)


@pytest.mark.parametrize(
    "network",
    [
        with_heights([LOW, HIGH, RAMP], [[500] * 3, [507] * 3, [500, 503, 507]]),
        with_heights([LOW[::2], HIGH[::2], RAMP], [[0, 0], [7, 7], [0, 3, 7]]),
        with_heights(CUT, [[0, 0], [0, 0], [0, 7], [7, 0], [0, 0, 0]]),
        lines(LOW, HIGH, RAMP, LEVEL=[0, 1, None]),
        lines(LOW, HIGH, RAMP, viaduto=["N", "S", "N"]),
        lines(*CUT, z_level=[1, 1, 2, 2, 1]),
        lines(*CUT, F_ELEV=[0, 0, 0, 1, 0], T_ELEV=[0, 0, 1, 0, 0]),
        lines(LOW, HIGH, RAMP, highway=["residential"] * 3, layer=[None, "1", None]),
    ],
)
def test_an_overpass_is_no_junction(network):
    assert trip(network, A, (50, -50)) == about(300)


def test_lines_at_one_height_still_join_and_stray_heights_are_ignored():
    assert trip(with_heights([LOW, HIGH], [[0, 10, 20], [9, 10, 11]]), A, (50, -50)) == about(100)
    blocks = [path[k : k + 2] for path in grid(4) for k in range(3)]
    littered = with_heights(blocks, [[500 * (k % 2)] * 2 for k in range(len(blocks))])
    assert "heights disagree" in warnings_of(littered) and trip(littered, A, (300, 300)) == about(600)


def overture(**rules):
    columns = {name: [json.dumps(value), None] for name, value in rules.items()}
    return lines(DIRECT, ROUND, subtype=["road"] * 2, **{"class": ["primary", "residential"]}, **columns)


@pytest.mark.parametrize(
    ("rules", "driven", "walked"),
    [
        ([{"access_type": "denied", "when": {"heading": "forward"}}], 300, 100),
        ([{"access_type": "denied", "when": {"heading": "backward"}}], 100, 100),
        ([{"access_type": "denied", "when": {"mode": ["foot"]}, "between": [0.4, 0.6]}], 100, 300),
        ([{"access_type": "denied"}, {"access_type": "allowed", "when": {"mode": ["foot"]}}], 300, 100),
        ([{"access_type": "allowed", "when": {"recognized": ["as_private"]}}], 300, 300),
        ([{"access_type": "denied", "when": {"vehicle": [{"dimension": "height"}]}}], 100, 100),
    ],
)
def test_overture_access(rules, driven, walked):
    network = overture(access_restrictions=rules)
    assert (trip(network, A, B), trip(network, A, B, mode="walk")) == (about(driven), about(walked))


def test_overture_speeds_hold_between_their_ends():
    limits = [{"max_speed": {"value": 10, "unit": "mph"}, "between": [0, 0.5]}]
    assert trip(overture(speed_limits=limits), A, B, cost="time", traffic="none") == about(
        50 * 0.06 / 16.09344 + 50 * 0.06 / 50
    )


def test_overture_segments_meet_only_at_connectors():
    def network(shares):
        connectors = [json.dumps([{"connector_id": "", "at": at} for at in each]) for each in (shares, shares, [0, 1])]
        return lines(LOW, HIGH, RAMP, connectors=connectors, **{"class": ["residential"] * 3})

    assert [trip(network(shares), A, (50, -50)) for shares in ([0, 1], [0, 0.5, 1])] == [about(300), about(100)]


def test_a_graph_made_with_all_oneway_goes_by_its_tags(tmp_path, monkeypatch):
    monkeypatch.setattr(ox.settings, "all_oneway", True)
    graph = ox.graph_from_xml(osm(tmp_path / "s.osm", way(*DIRECT, oneway="-1"), way(*ROUND)), simplify=False)
    assert (trip(graph, A, B), trip(graph, B, A)) == (about(300), about(100))


@pytest.mark.parametrize(
    ("tags", "mode", "minutes"),
    [
        ({"highway": "pedestrian", "motor_vehicle": "destination"}, "drive", 0.6),
        ({"highway": "pedestrian", "access": "yes"}, "drive", 0.9),
        ({"access": "psv"}, "drive", 0.9),
        ({"motor_vehicle__forward": "no"}, "drive", 0.9),
        ({"vehicle__forward": "no", "motorcar": "yes"}, "drive", 0.2),
        ({"highway": "platform"}, "walk", 1.2),
        ({"bicycle": "use_sidepath"}, "bike", 1.2),
        ({"highway": "steps", "bicycle": "dismount"}, "bike", 1.2),
        ({"highway": "footway", "bicycle": "dismount"}, "bike", 1.2),
    ],
)
def test_access_tags(tmp_path, tags, mode, minutes):
    streets = osm(tmp_path / "s.osm", way(*DIRECT, **tags), way(*ROUND, maxspeed="20"))
    with zipfile.ZipFile(tmp_path / "s.zip", "w") as archive:
        archive.write(streets, "s.osm")
    assert trip(tmp_path / "s.zip", A, B, mode=mode, cost="time", traffic="none") == about(minutes)


def test_paths_that_a_town_surrounds_take_no_site():
    homes = points((0, 0), (2000, 2000), (540, 640), people=[100, 100, 10])
    town = lines(*grid(5, step=500), *grid(5, 530, 530, 110))
    plan = geopmed.site(network=town, demand=homes, weight="people", p=2)
    assert sorted(plan.sites["weight_served"]) == [100, 110]


def test_real_overture_and_geofabrik_files(data):
    segments = data / "geo" / "formats" / "overture_bellevue_segment.parquet"
    driven, walked = (geopmed.site(network=segments, p=2, mode=mode) for mode in ("drive", "walk"))
    assert driven.summary["network"]["km"] < walked.summary["network"]["km"] / 2
    assert "Northeast 4th Street" in set(driven.streets["name"].dropna())
    files = "formats/malta_geofabrik_roads.shp.zip", "malta/malta-latest.osm.pbf"
    exported, original = (geopmed.site(network=data / "geo" / file, sample=2000, p=3).summary for file in files)
    assert exported["mean_cost"] == pytest.approx(original["mean_cost"], rel=0.05)
