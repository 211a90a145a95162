"""OpenStreetMap as people map it, streets that leave the ground, and closures."""

import itertools
import math
from pathlib import Path

import numpy as np
import osmnx
import pytest
import rasterio
import shapely
from towns import ORIGIN, UTM, grid, layer, lines, osm, points, trip, way

import geopmed

pytestmark = pytest.mark.quick

A, B = (0, 0), (500, 0)
AROUND = way(A, (0, 300), (500, 300), B)


def about(value):
    return pytest.approx(value, rel=0.005, abs=0.01)


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def town(*ways, **more):
    return osm(Path("town.osm"), *ways, **more)


def said(plan):
    return " ".join(plan.summary["warnings"])


@pytest.mark.parametrize(
    ("own", "routes", "minutes"),
    [
        ({"route": "ferry"}, [{"duration": "00:40"}], 40),
        ({}, [{"duration": "PT40M"}], 40),
        ({"route": "ferry", "duration": "5"}, [{"duration": "00:40"}], 10),
        ({"route": "ferry", "foot": "yes"}, [{"motorcar": "yes", "duration": "40"}], 40),
        ({"route": "ferry"}, [{"motor_vehicle": "no", "duration": "9"}, {"duration": "40"}], 40),
        ({"route": "ferry"}, [{"motor_vehicle": "no"}], math.nan),
        ({"route": "ferry", "motorcar": "no"}, [{"motorcar": "yes"}], math.nan),
    ],
)
def test_a_ferrys_ways_take_what_they_lack_from_its_route(own, routes, minutes):
    legs = ([A, (500, 0)], own), ([(500, 0), (2000, 0)], own)
    shores = way((-3000, 0), A), way((2000, 0), (5000, 0))
    relations = [([("", 1), ("", 2), ("platform", 3)], {"type": "route", "route": "ferry", **tags}) for tags in routes]
    asked = {"demand": points(A, (2000, 0)), "existing": points((2000, 0)), "cost": "time", "traffic": "none"}
    plan = geopmed.site(network=town(*legs, *shores, relations=relations), **asked, ferries=True, p=0)
    assert plan.demand["cost"][0] == pytest.approx(minutes, nan_ok=True) and "duration" not in said(plan)


def test_a_ferry_with_no_duration_is_pointed_out():
    network = town(way((-900, 0), A), ([A, B], {"route": "ferry"}), way(B, (1400, 0)))
    assert "state no duration" in said(geopmed.site(network=network, ferries=True, cost="time", p=1))


@pytest.mark.parametrize(
    ("tags", "metres"),
    [
        ({"entrance": "yes", "access": "private"}, 1100),
        ({"door": "hinged", "foot": "no"}, 1100),
        ({"entrance": "emergency"}, 1100),
        ({"entrance": "main", "access": "private", "foot": "yes"}, 500),
        ({"entrance": "main"}, 500),
    ],
)
def test_a_private_entrance_stops_walkers(tags, metres):
    network = town(way(A, (250, 0), B, highway="footway"), AROUND, nodes={(250, 0): tags})
    assert trip(network, A, B, mode="walk") == about(metres)


@pytest.mark.parametrize(
    ("tags", "metres"),
    [
        ({"cycleway__left": "lane", "cycleway__left__oneway": "-1"}, 500),
        ({"cycleway": "track", "cycleway__oneway": "no"}, 500),
        ({"bicycle__backward": "yes"}, 500),
        ({"cycleway__right": "track", "cycleway__right__oneway": "yes"}, 1100),
        ({"cycleway__right": "separate", "cycleway__right__oneway": "no"}, 1100),
    ],
)
def test_a_cycle_track_may_run_against_its_street(tags, metres):
    network = town(way(A, B, oneway="yes", **tags), AROUND)
    assert (trip(network, B, A, mode="bike"), trip(network, B, A)) == (about(metres), about(1100))


@pytest.mark.parametrize("mark", ['action="delete"', "action='delete'", 'visible="false"'])
def test_what_an_editor_deleted_is_gone(mark):
    clinics = dict.fromkeys([(9, 9), (490, 0)], {"amenity": "clinic"})
    path = town(way(A, B), AROUND, nodes=clinics)
    text = (
        path.read_text("utf-8")
        .replace('<way id="1"', f'<way id="1" {mark}')
        .replace('<node id="5"', f'<node {mark} id="5"')
    )
    path.write_text(text, "utf-8")
    plan = geopmed.site(network=path, demand=points(A), existing="osm:amenity=clinic", p=0, off_street=False)
    assert (plan.summary["n_existing"], plan.summary["mean_cost"]) == (1, about(1100))


@pytest.mark.parametrize(
    ("ground", "second", "names"),
    [
        ({}, {"name": "South"}, ["North", "South"]),
        ({}, {}, ["North"]),
        ({"name": "Campus"}, {"name": "South"}, ["Campus"]),
        ({}, {"name": "South", "disused": "yes"}, ["North"]),
    ],
)
def test_schools_on_one_ground_are_as_many_as_their_names(ground, second, names):
    def school(corner, side, tags):
        ring = shapely.get_coordinates(shapely.box(corner, corner, corner + side, corner + side))
        return list(map(tuple, ring.tolist())), {"amenity": "school", **tags}

    network = town(way(A, B), school(20, 200, ground), school(30, 40, {"name": "North"}), school(150, 40, second))
    assert sorted(geopmed.site(network=network, existing="osm:amenity=school", p=0).sites["name"]) == names


@pytest.mark.parametrize("key", ["tunnel", "bridge"])
def test_a_simplified_street_is_not_all_what_its_underpass_is(key):
    street = way(A, (100, 0)), way((100, 0), (130, 0), **{key: "yes"}), way((130, 0), (1000, 0))
    graph = osmnx.graph_from_xml(town(*street, way((0, -100), A, (0, 40), (1000, 40))))
    assert trip(graph, (900, 0), A) == about(900)


@pytest.mark.parametrize("column", [{"tunnel": ["yes", "no"]}, {"TUNEL": ["sim", ""]}, {"level": [-1, 0]}])
def test_nobody_joins_a_line_layers_tunnel(column):
    streets = lines([A, (1000, 0)], [A, (0, 200), (1000, 200), (1000, 0)], **column)
    assert trip(streets, (500, 80), A) == about(700)


@pytest.mark.parametrize(("home", "metres"), [((500, 10), 560), ((500, -10), 560), ((500, 0), 560), ((900, -400), 900)])
@pytest.mark.parametrize("source", ["osm", "lines"])
def test_a_home_joins_the_ground_if_that_is_about_as_near_as_a_viaduct(source, home, metres):
    paths = [A, (1000, 0)], [A, (0, 40), (520, 40)]
    network = (
        town(way(*paths[0], bridge="viaduct"), way(*paths[1])) if source == "osm" else lines(*paths, viaduto=[1, 0])
    )
    assert trip(network, home, A) == about(metres - 20 * (home[0] == 500))


def test_people_are_not_spread_along_a_viaduct():
    network = lines([A, (1000, 0)], [A, (0, 100)], bridge=[1, 0])
    tract = layer([shapely.box(-50, -50, 150, 150)])
    assert geopmed.site(network=network, demand=tract, spread=True, existing=points(A), p=0).summary[
        "mean_cost"
    ] == about(50)


@pytest.mark.parametrize("direction", ["to-site", "from-site"])
@pytest.mark.parametrize(("start", "end"), [(0, 450), (570, 990), (990, 570), (120, 900)])
def test_each_part_of_a_street_has_its_own_slope(start, end, direction):
    heights = np.tile(np.maximum(np.arange(-95, 1100, 10, dtype="float32") - 510, 0) / 5, (20, 1))
    place = rasterio.Affine(10, 0, ORIGIN[0] - 100, 0, -10, ORIGIN[1] + 100)
    with rasterio.open("hill.tif", "w", "GTiff", 120, 20, 1, UTM, place, "float32") as file:
        file.write(heights, 1)
    steep = max(start, end, 510) - max(min(start, end), 510)
    is_uphill = (end > start) == (direction == "to-site")
    flat_metres = abs(end - start) - steep + steep * math.exp(3.5 * (0.2 if is_uphill else 0.1))
    asked = {"mode": "walk", "cost": "time", "elevation": "hill.tif", "direction": direction}
    assert trip(lines([A, (1020, 0)]), (start, 0), (end, 0), **asked) == about(0.012 * flat_metres)


VALLEY = [A, (1800, 0)], [(1800, 0), (2100, 0)], [A, (0, 1500), (1800, 1500), (1800, 0)], [A, (-400, 0)]


@pytest.mark.parametrize(
    "closure", [shapely.Point(1500, 9), shapely.LineString([(1500, -9), (1500, 9)]), shapely.box(1300, -9, 1700, 9)]
)
def test_a_closure_leaves_a_dead_end_on_either_side(closure):
    asked = {"demand": points((1200, 0), (1750, 0)), "existing": points((2100, 0)), "avoid": layer([closure])}
    assert geopmed.site(network=lines(*VALLEY), **asked, p=0).demand["cost"].tolist() == about([6300, 350])


def test_those_cut_off_are_unserved_unless_a_site_is_cut_off_with_them():
    asked = {"network": lines(*VALLEY), "demand": points(A, (-300, 0)), "avoid": points((-200, 0)), "p": 0}
    plan = geopmed.site(**asked, existing=points((100, 0)))
    assert plan.summary["unserved_weight"] == 1 and "cuts their streets off from the rest. Rows: 2." in said(plan)
    assert geopmed.site(**asked, existing=points((100, 0), (-350, 0))).demand["cost"].tolist() == about([100, 50])
    assert geopmed.site(**asked | {"demand": points((-150, 0))}, existing=points((100, 0), (-250, 0))).summary[
        "mean_cost"
    ] == about(250)


def test_a_tracts_people_beyond_a_closure_are_not_spread_to_the_near_side():
    streets = lines(*VALLEY, [(-400, 0), (-400, 100)])
    asked = {"demand": layer([shapely.box(-450, -50, 50, 100)]), "spread": True, "avoid": points((-200, 0))}
    plan = geopmed.site(network=streets, **asked, existing=points(A), min_part=0.9, p=0)
    assert plan.summary["unserved_weight"] == about(300 / 650) and "are unserved: --avoid" in said(plan)


def test_people_inside_a_closure_are_named():
    flood = layer([shapely.box(1300, -9, 1700, 9)])
    plan = geopmed.site(network=lines(*VALLEY), demand=points(A, (1650, 0)), avoid=flood, p=1)
    assert "streets that --avoid closes" in said(plan)


@pytest.mark.parametrize("is_site_flooded", [False, True])
def test_a_flood_is_no_way_across_a_river(is_site_flooded):
    """The banks are 100 m apart, and the bridge is a kilometre away."""
    banks = lines([(0, 0), (1000, 0)], [(1000, 0), (1000, 100)], [(1000, 100), (0, 100)])
    ends = [points((100, -10)), points((100, 120))][:: -1 if is_site_flooded else 1]
    asked = {"network": banks, "demand": ends[0], "existing": ends[1], "p": 0}
    plan = geopmed.site(**asked, avoid=layer([shapely.box(-50, -50, 400, 50)]))
    assert plan.demand["cost"].tolist() == about([10 + 900 + 100 + 900 + 20])
    assert (plan.sites if is_site_flooded else plan.demand)["snap_m"].tolist() == about([10 + 300])


def test_a_tracts_people_stay_in_a_flood_and_are_unserved_deep_in_it():
    asked = {"network": lines([(0, 0), (2000, 0)]), "demand": layer([shapely.box(0, -200, 1000, 200)]), "p": 0}
    asked |= {"existing": points((2000, 0)), "avoid": layer([shapely.box(-50, -50, 500, 50)]), "spread_every": 50}
    assert geopmed.site(**asked).summary["mean_cost"] == about(1500)
    assert geopmed.site(**asked, max_snap=300).summary["unserved_weight"] == about(0.2)


@pytest.mark.parametrize("seed", range(12))
def test_no_flood_shortens_a_walk(seed):
    random = np.random.default_rng(seed)
    blocks = [pair for path in grid(6) for pair in itertools.pairwise(path) if random.random() < 0.8]
    homes, sites = (points(*random.uniform(0, 500, (count, 2))) for count in (60, 3))
    flood = layer([shapely.Point(random.uniform(100, 400, 2)).buffer(130)])
    asked = {"network": lines(*blocks), "demand": homes, "existing": sites, "p": 0}
    dry, wet = (geopmed.site(**asked, avoid=avoid).demand["cost"] for avoid in (None, flood))
    assert not (wet < dry - 0.5).any() and not wet.equals(dry)


@pytest.mark.parametrize("seed", range(6))
def test_for_trips_between_junctions_a_closure_is_as_if_its_street_were_gone(seed):
    random = np.random.default_rng(seed)
    blocks = [pair for path in grid(4) for pair in itertools.pairwise(path)]
    gone = np.array(blocks.pop(random.integers(len(blocks))))
    asked = {"demand": points(*{end for block in blocks for end in block}), "existing": points((100, 100)), "p": 0}
    closure = points(gone[0] + random.uniform(0.1, 0.9) * (gone[1] - gone[0]))
    closed = geopmed.site(network=lines(gone, *blocks), avoid=closure, **asked)
    assert closed.demand["cost"].tolist() == about(
        geopmed.site(network=lines(*blocks), **asked).demand["cost"].tolist()
    )


@pytest.mark.parametrize("turn", [1, -1])
def test_a_restriction_holds_beside_a_closure_on_its_street(turn):
    ways = way(*[(-900, 0), A][::turn]), way(*[A, (0, 900)][::turn]), way(A, (300, 0), (0, -300), A, oneway="yes")
    banned = [("from", 1), ("via", A), ("to", 2)], {"type": "restriction", "restriction": "no_left_turn"}
    closures = points((-800, 0), (0, 800))
    assert trip(town(*ways, relations=[banned]), (-400, 0), (0, 400), avoid=closures) == about(800 + 600 + 300 * 2**0.5)


@pytest.mark.parametrize(
    ("osmid", "is_merged"),
    [([7, 8], True), ("[7, 8]", True), ("(2:7,8)", True), ("7;8", True), ("78", False), ("78.0", False)],
)
def test_a_short_tunnel_does_not_close_a_simplified_edge_in_a_layer(osmid, is_merged):
    paths = [(0, 0), (1000, 0)], [(0, 0), (0, 200), (1000, 200), (1000, 0)], [(500, -50), (500, 200)]
    edges = lines(*paths, highway=["residential"] * 3, tunnel=["yes", None, None], osmid=[osmid, "1", "2"])
    plan = geopmed.site(network=edges, demand=points((450, 0)), candidates=points((500, 0)), p=1, off_street=False)
    assert plan.summary["mean_cost"] == pytest.approx(0 if not is_merged else 50, abs=0.5)
    assert plan.demand["snap_m"][0] == pytest.approx(0 if is_merged else 50, abs=0.5)
