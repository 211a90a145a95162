import bz2
import copy
import gzip

import networkx as nx
import numpy as np
import osmnx as ox
import pytest
import shapely
from hypothesis import assume, example, given
from oracles import seeds
from towns import ORIGIN, SAMPLE, UTM, grid, lines, lonlat, osm, places, points, trip, way

import geopmed
from geopmed.readers.options import Reading
from geopmed.travel.streets.network.modes import Mode
from geopmed.travel.streets.network.network import AT_NODE, ON_STREET, snap
from geopmed.travel.streets.options import StreetOptions, Travel
from geopmed.travel.streets.readers.sources import load_network

SQUARE = [(0, 0), (0, 100), (100, 100), (100, 0), (0, 0)]
DETOUR = way((0, 0), (0, 400), (100, 400), (100, 0))  # 900 m, around a shortcut of 100 m


def about(value):
    """UTM stretches the test towns by 0.08%."""
    return pytest.approx(value, rel=2e-3, abs=1e-3)


@pytest.fixture
def town(tmp_path):
    return lambda *ways, **how: osm(tmp_path / "town.osm", *ways, **how)


@pytest.mark.parametrize(
    ("tags", "drive", "walk", "bike"),
    [
        ({}, "both", "both", "both"),
        ({"highway": None, "waterway": "river"}, "", "", ""),
        ({"highway": "footway"}, "", "both", ""),
        ({"highway": "footway", "bicycle": "yes"}, "", "both", "both"),
        ({"highway": "construction"}, "", "", ""),
        ({"highway": "motorway"}, "along", "", ""),
        ({"highway": "trunk", "motorroad": "yes"}, "both", "", ""),
        ({"oneway": "yes"}, "along", "both", "along"),
        ({"oneway": "-1"}, "against", "both", "against"),
        ({"oneway": "yes", "oneway__bicycle": "no"}, "along", "both", "both"),
        ({"oneway": "yes", "cycleway": "opposite_lane"}, "along", "both", "both"),
        ({"junction": "roundabout"}, "along", "both", "along"),
        ({"access": "private"}, "", "", ""),
        ({"access": "no", "foot": "yes"}, "", "both", ""),
        ({"motor_vehicle": "no"}, "", "both", "both"),
        ({"vehicle": "no", "motorcar": "yes"}, "both", "both", ""),
    ],
)
def test_who_may_take_a_shortcut(town, tags, drive, walk, bike):
    network = town(DETOUR, way((0, 0), (100, 0), **tags))
    for mode, allowed in {"drive": drive, "walk": walk, "bike": bike}.items():
        assert trip(network, (0, 0), (100, 0), mode=mode) == about(100 if allowed in ("both", "along") else 900)
        assert trip(network, (100, 0), (0, 0), mode=mode) == about(100 if allowed in ("both", "against") else 900)


@pytest.mark.parametrize(
    ("maxspeed", "kmh"),
    [
        ("60", 60),
        ("30 mph", 48.28),
        ("BR:urban", 50),
        ("50;60", 50),
        ("DE:zone30", 30),
        ("none", 30),
        ("0", 30),
        (None, 30),
    ],
)
def test_time_is_the_sum_of_the_parts(town, maxspeed, kmh):
    network = town(way((0, 0), (900, 0), maxspeed=maxspeed), way((900, 0), (1000, 0), highway="primary"))
    assert trip(network, (0, 0), (1000, 0), cost="time", traffic="none") == about(0.9 / kmh * 60 + 0.1 / 50 * 60)
    assert trip(network, (0, 0), (1000, 0), cost="time", mode="walk") == about(12)


def test_travel_rules_can_be_overridden(town, tmp_path):
    network = town(DETOUR, way((0, 0), (100, 0), highway="service"))
    (rules := tmp_path / "rules.toml").write_text("[drive.speeds]\nservice = 12\n")
    assert trip(network, (0, 0), (100, 0), cost="time", travel_rules=rules) == about(0.5)
    for wrong, message in (
        ({"car": {}}, "car is unknown"),
        ({"walk": {"speeds": {"steps": "slow"}}}, "walk.speeds.steps"),
    ):
        with pytest.raises(geopmed.InputError, match=message):
            Mode("drive", wrong)


def test_the_two_directions_differ_on_a_one_way_ring(town):
    ring = town(*(way(a, b, oneway="yes") for a, b in zip(SQUARE, SQUARE[1:], strict=False)))
    demand = {"demand": points((0, 0), (0, 100), people=[3, 2]), "weight": "people"}
    to_site, from_site = (geopmed.site(network=ring, p=1, direction=d, **demand) for d in ("to-site", "from-site"))
    assert (places(to_site.sites), to_site.summary["objective"]) == ([(0, 100)], about(300))
    assert (places(from_site.sites), from_site.summary["objective"]) == ([(0, 0)], about(200))


def test_points_join_mid_street_and_respect_its_direction(town):
    ring = town(way(*SQUARE, oneway="yes"))
    assert trip(ring, (-5, 30), (-8, 70)) == about(40)
    assert trip(ring, (-5, 70), (-8, 30)) == about(360)


@pytest.mark.parametrize("ends", [[(100, 100), (300, 100)], [(300, 100), (100, 100)]])
def test_a_one_way_trap_captures_no_point(town, ends):
    network = town(way(*SQUARE), way(*ends, oneway="yes"))
    plan = geopmed.site(network=network, demand=points((300, 100)), existing=points((0, 0)), p=0)
    assert (plan.demand["cost"][0], plan.demand["snap_m"][0]) == (about(200 + 200), about(200))


@pytest.mark.parametrize("tags", [{"highway": "motorway", "oneway": "no"}, {"tunnel": "yes"}, {"route": "ferry"}])
def test_nothing_stops_on_a_motorway_tunnel_or_ferry(town, tags):
    network = town(
        way((0, 80), (0, 0), (400, 0), (400, 80)), way((0, 80), (200, 80), **tags), way((200, 80), (400, 80), **tags)
    )
    plan = geopmed.site(network=network, demand=points((200, 60)), p=2)
    assert plan.demand["snap_m"][0] == about(60)
    assert sorted(places(plan.sites)) == [(0, 80), (400, 80)] and plan.summary["n_candidates"] == 2


def test_two_islands_each_get_a_site_and_no_stand_in_reaches_a_figure():
    options = {"network": lines(*grid(3), *grid(3, x=3000)), "weight": "people"}
    options["demand"] = points((0, 0), (200, 0), (3000, 0), people=[5, 4, 2])
    both, one = geopmed.site(p=2, **options).summary, geopmed.site(p=1, **options)
    assert (both["objective"], both["unserved_weight"]) == (about(800), 0)
    assert one.demand["cost"].isna().tolist() == one.demand["site_id"].isna().tolist() == [False, False, True]
    assert [one.summary[key] for key in ("objective", "mean_cost", "max_cost", "unserved_weight")] == about(
        [800, 800 / 9, 200, 2]
    )
    assert any("weight 2" in warning and "unserved" in warning for warning in one.summary["warnings"])
    assert one.streets["cost"].max() < 400


def test_parts_joined_one_way_share_the_site_downstream(town):
    network = town(*(way(*path) for path in grid(3) + grid(3, x=1200)), way((200, 0), (1200, 0), oneway="yes"))
    plan = geopmed.site(network=network, demand=points((200, 0), (1200, 0), people=[9, 1]), weight="people", p=1)
    assert (plan.summary["objective"], plan.summary["unserved_weight"]) == (about(9000), 0)


def test_demand_on_a_part_with_no_candidate_is_unserved():
    plan = geopmed.site(network=lines(*grid(3), *grid(3, x=3000)), candidates=points((0, 0), (100, 100)), p=2)
    assert (plan.summary["n_demand"], plan.summary["unserved_weight"]) == (18, 9)


def test_a_stray_fragment_neither_captures_a_point_nor_uses_up_a_site():
    network = lines(*grid(5), [(460, 0), (490, 0)], [(4000, 0), (4060, 0)])
    assert trip(network, (470, 0), (0, 0)) == about(400)
    plan = geopmed.site(network=network, p=3, max_snap=1000)
    assert max(x for x, _ in places(plan.sites)) <= 400 and plan.summary["unserved_weight"] == 2


def test_min_part_decides_whether_a_hamlet_gets_a_site():
    options = {"network": lines(*grid(9), *grid(3, x=4000)), "p": 2, "max_snap": 1000}
    options["demand"] = points((0, 0), (800, 800), (4000, 0), people=[500, 500, 5])
    plain = geopmed.site(**options).summary
    assert plain["unserved_weight"] == 5 and "--min-part" in " ".join(plain["warnings"])
    assert geopmed.site(**options, min_part=0).summary["unserved_weight"] == 0


def test_a_clipped_way_is_cut_at_its_absent_node(town):
    network = town(way((0, 0), (30, 0), (50, 0), (70, 0), (100, 0)), DETOUR, absent=[(50, 0)])
    assert trip(network, (30, 0), (70, 0)) == about(960)


@pytest.mark.parametrize("how", [{"nodes_last": True}, {"sign": -1}])
def test_files_from_overpass_turbo_and_josm(town, how):
    assert trip(town(DETOUR, **how), (0, 0), (100, 0)) == about(900)


@pytest.mark.parametrize(("suffix", "pack"), [(".osm.gz", gzip.compress), (".OSM.bz2", bz2.compress)])
def test_compressed_xml(town, tmp_path, suffix, pack):
    (packed := tmp_path / f"São João{suffix}").write_bytes(pack(town(DETOUR).read_bytes()))
    assert trip(packed, (0, 0), (100, 0)) == about(900)


@pytest.mark.parametrize("name", ["a.osm.pbf", "a.osm", "a.osm.gz", "a.graphml", "a.gpkg", "a.zip", "a.shp"])
def test_a_damaged_network_is_named(tmp_path, name):
    (path := tmp_path / name).write_bytes(
        SAMPLE["network"].read_bytes()[:3000] if "pbf" in name else b"\x1f\x8b<graphml"
    )
    with pytest.raises(geopmed.InputError, match=name):
        geopmed.site(network=path, p=1)


@pytest.mark.parametrize("simplify", [False, True])
def test_osmnx_graphs_and_graphml_agree_with_the_file(town, tmp_path, simplify):
    file = town(
        DETOUR, way((100, 0), (50, 0), (0, 0), oneway="yes"), way((0, 0), (50, -9), (100, 0), highway="footway")
    )
    graph = ox.graph_from_xml(file, simplify=simplify)
    untouched = copy.deepcopy(graph)
    ox.save_graphml(graph, tmp_path / "town.graphml")
    for network in graph, ox.project_graph(graph), tmp_path / "town.graphml":
        assert trip(network, (0, 0), (100, 0)) == pytest.approx(900, rel=0.01)
        assert trip(network, (100, 0), (0, 0)) == pytest.approx(100, rel=0.01)
        assert geopmed.site(network=network, p=1).summary["n_demand"] == 2
    assert nx.utils.graphs_equal(graph, untouched)


def test_listed_tags_give_one_time_in_any_order_and_parallel_edges_do_not_add_up():
    times = []
    for classes in ["primary", "residential"], ["residential", "primary"]:
        graph = nx.MultiDiGraph(crs="epsg:4326")
        graph.add_nodes_from((n, dict(zip("xy", lonlat(100 * n, 0), strict=True))) for n in (0, 1))
        graph.add_edges_from([(0, 1), (1, 0)], length=300, highway="residential")
        graph.add_edges_from([(0, 1), (1, 0)], length=100, highway=classes)
        times.append(trip(graph, (0, 0), (100, 0), cost="time", traffic="none"))
        assert trip(graph, (0, 0), (100, 0)) == about(100)
    assert times[0] == times[1] == about(0.05 / 50 * 60 + 0.05 / 30 * 60)


@pytest.mark.parametrize(
    "second",
    [
        [(50, -50), (50, 100)],
        [(50, 0), (50, 100)],
        [(50, 0.6), (50, 100)],
        [(50, -0.6), (50, 100)],
        [(50, -50), (50, 0), (50, 100)],
    ],
    ids=["crosses", "ends on it", "falls short", "overshoots", "has a vertex on it"],
)
def test_lines_that_meet_without_a_shared_end_are_joined(second):
    network = lines([(0, 0), (100, 0)], second)
    assert trip(network, (0, 0), (50, 100)) == pytest.approx(150, abs=1)
    drawn = geopmed.site(network=network, p=1, as_drawn=True).summary
    assert drawn["unserved_weight"] == 2 and drawn["network"]["n_nodes"] == 4


@given(seeds)
def test_noding_gives_the_routes_of_shapely_noding(seed):
    random = np.random.default_rng(seed)
    lattice = [random.integers(0, 7, (random.integers(2, 5), 2)) * 1000.0 for _ in range(4)]
    paths = [path + random.random(2) * (seed % 2) * 500 for path in lattice]
    paths.append([(0, 0), (6500, 6500)])
    drawn = np.array([shapely.LineString(path) for path in paths])
    apart = shapely.distance(shapely.points(np.concatenate(paths))[:, None], drawn)
    assume(all(shapely.unary_union(line).length > line.length - 1 for line in drawn))  # none doubles back on itself
    # Off the lattice, rounding hides from Shapely that a line touches itself. So that is judged before the shift.
    assume(seed % 2 == 0 or all(shapely.LineString(path).is_simple for path in lattice))
    assume(not ((apart > 1e-6) & (apart < 2)).any())  # only we join a near miss
    pieces, graph = shapely.get_parts(shapely.union_all(drawn)), nx.MultiGraph()
    graph.add_weighted_edges_from((*map(tuple, np.round(piece.coords, 3)[[0, -1]]), piece.length) for piece in pieces)
    joined = load_network(StreetOptions(network=lines(*paths)), Travel(), Reading(), None)
    ours = nx.MultiGraph()
    ours.add_weighted_edges_from(zip(joined.tail, joined.head, joined.length, strict=True))
    origin = np.hypot(*(joined.node_xy - ORIGIN).T).argmin()
    reached = nx.single_source_dijkstra_path_length(ours, origin)
    for spot, length in nx.single_source_dijkstra_path_length(graph, (0, 0)).items():
        apart = np.hypot(*(joined.node_xy - ORIGIN - spot).T)
        assert apart.min() > 2 or reached[apart.argmin()] == pytest.approx(length, abs=5)


def test_a_bridge_in_an_osm_export_crosses_without_joining():
    paths = [(0, 0), (100, 0)], [(50, -50), (50, 50)], [(100, 0), (100, 50), (50, 50)]
    network = lines(*paths, highway=["residential"] * 3, bridge=[None, "yes", None])
    assert trip(network, (0, 0), (50, -50)) == about(300)


def test_direction_and_speed_columns():
    network = lines([(0, 0), (100, 0)], DETOUR[0], way=["-1", None], kmh=[60, 18])
    options = {"oneway_column": "way", "speed_column": "kmh", "cost": "time"}
    assert trip(network, (100, 0), (0, 0), **options) == about(0.1)
    assert trip(network, (0, 0), (100, 0), **options) == about(3)
    with pytest.raises(geopmed.InputError, match="no direction in row 2 .'maybe'"):
        trip(network.assign(way=["1", "maybe"]), (0, 0), (100, 0), **options)


@pytest.mark.parametrize("network_crs", [UTM, 4326, 3857, 29195, "+proj=utm +zone=25 +south +units=us-ft"])
@pytest.mark.parametrize("demand_crs", [UTM, 4674])
def test_any_crs_gives_metres(network_crs, demand_crs):
    demand = points((0, 0), (200, 130)).to_crs(demand_crs)
    plan = geopmed.site(network=lines(*grid(3)).to_crs(network_crs), demand=demand, existing=points((100, 0)), p=0)
    assert plan.demand["cost"].tolist() == about([100, 230])


@given(seeds)
@example(1_431_655_765)  # a point 5 cm from a street is on it
def test_snapping_finds_what_shapely_finds(seed):
    random = np.random.default_rng(seed)
    network = load_network(
        StreetOptions(network=lines(*random.random((random.integers(1, 30), 3, 2)) * 900), as_drawn=True),
        Travel(),
        Reading(),
        None,
    )
    xy = random.normal(400, 900, (40, 2)) + ORIGIN
    found = snap(network, network.passage.can_stop, xy)
    streets = shapely.multilinestrings(shapely.linestrings(network.xy, indices=network.edge_of_vertex))
    distance = shapely.distance(streets, shapely.points(xy))
    assert found.snap == pytest.approx(np.where(distance > ON_STREET, distance, 0), abs=1e-6)
    assert np.hypot(*(network.point_at(found.edge, found.offset) - xy).T) == pytest.approx(distance, abs=AT_NODE)
