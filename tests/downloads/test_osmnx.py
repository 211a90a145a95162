"""OSMnx looks up the place and pulls its streets, and nothing that a file would give is lost on the way."""

import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import osmnx as ox
import pytest
from services import answering, overpass, serve
from towns import box, grid, osm, points, way

import geopmed
from geopmed.downloads import overpass as downloads

pytestmark = pytest.mark.quick

TOWN = {"place": "Vila Teste", "p": 1, "population": False}


@pytest.fixture(autouse=True)
def no_pause(monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda _: None)


@pytest.fixture
def returned(monkeypatch):
    """What OSMnx's two functions gave."""
    found = {}

    def spy(real):
        return lambda *arguments, **keywords: found.setdefault(real.__name__, real(*arguments, **keywords))

    for function in ox.geocode_to_gdf, ox.graph_from_polygon:
        monkeypatch.setattr(ox, function.__name__, spy(function))
    return found


def test_the_place_and_its_streets_come_from_osmnx(server, returned):
    summary = geopmed.site(**TOWN).summary
    assert returned["geocode_to_gdf"]["display_name"].tolist() == [summary["place"]["display_name"]]
    assert returned["graph_from_polygon"].number_of_edges() == summary["network"]["n_streets"] == 60


def test_the_network_is_built_from_the_graph(server, monkeypatch):
    def changed(*arguments, real=ox.graph_from_polygon, **keywords):
        graph = real(*arguments, **keywords)
        graph.remove_edge(1, 2)
        for *_, data in graph.edges(data=True):
            data["name"] = "Rua do Grafo"
        return graph

    monkeypatch.setattr(ox, "graph_from_polygon", changed)
    plan = geopmed.site(**TOWN)
    assert (plan.summary["network"]["n_streets"], set(plan.streets["name"])) == (59, {"Rua do Grafo"})


@pytest.mark.parametrize("most_nodes", [downloads.MOST_NODES, 10])
def test_a_download_gives_what_the_same_file_does_and_so_does_its_cache(
    server, returned, monkeypatch, tmp_path, most_nodes
):
    monkeypatch.setattr(downloads, "MOST_NODES", most_nodes)
    crossing = [(x, 0) for x in (300, 3000, 6000, 9000, 22_000)]
    streets = osm(
        tmp_path / "town.osm",
        way((0, 0), (100, 0), oneway="-1"),
        way((100, 0), (100, 100)),
        way((100, 100), (0, 100), (0, 0)),
        way((100, 0), (200, 0), (300, 0), maxspeed="50"),
        way((100, 100), (200, 100), (300, 100), (300, 0), highway="service", motor_vehicle="yes"),
        way((0, 100), (0, 4000), (0, 5000), (-100, 5000), (-100, 4000), (-100, 100)),  # it leaves and comes back
        way((-100, 100), (-200, 100), (-200, 0)),
        way((-300, 0), (-300, -50), (-200, -50), (-200, 0), (-300, 0)),  # a loop, which starts where no street meets it
        way(*crossing, highway=None, route="ferry", duration="1:00"),
        way((22_000, 0), (22_000, 900)),
        nodes={(200, 0): {"barrier": "bollard"}, (100, 100): {"highway": "traffic_signals"}},
        relations=[
            ([("from", 2), ("via", (100, 100)), ("to", 5)], {"type": "restriction", "restriction": "no_right_turn"})
        ],
    )
    server.replies["/interpreter"] = [answering(streets)]
    asked = {"boundary": box(-400, -100, 400, 200), "existing": points((0, 0)), "p": 1, "cost": "time"}
    asked |= {"population": False}
    fresh, cached, from_file = (geopmed.site(**asked, network=network) for network in (None, None, streets))
    assert ("graph_from_polygon" in returned, len(server.requests)) == (most_nodes > 10, 2)
    assert (fresh.summary["network"]["n_restrictions"], fresh.summary["network"]["n_barriers"]) == (1, 1)
    assert fresh.summary["network"] == cached.summary["network"]
    assert fresh.summary["network"]["km"] == pytest.approx(33.8, abs=0.1)
    for plan in cached, from_file:
        assert plan.demand["cost"].tolist() == pytest.approx(fresh.demand["cost"].tolist(), rel=1e-4)
        assert plan.streets["cost_forward"].sum() == pytest.approx(fresh.streets["cost_forward"].sum(), rel=1e-4)


def test_a_part_with_no_street_and_a_way_with_a_missing_node_stop_nothing(server):
    clipped = overpass(grid(4))
    clipped["elements"][-1]["nodes"].append(999)
    server.replies["/interpreter"] = [{"elements": []}, clipped]
    summary = geopmed.site(boundary=box(-50_000, -10, 310, 60_000), p=1, population=False).summary
    assert summary["n_demand"] == 16 and "were cut there" in summary["warnings"][0]


def test_the_users_settings_hold_and_are_left_as_they_were(server, monkeypatch, tmp_path):
    seen = []
    for name in "GEOPMED_NOMINATIM_URL", "GEOPMED_OVERPASS_URL":
        monkeypatch.delenv(name)
    theirs = {
        "nominatim_url": "http://127.0.0.1:9/names/",
        "overpass_url": "http://127.0.0.1:9/api",
        "nominatim_key": "secret",
        "http_user_agent": "our office",
        "overpass_settings": '[out:json][timeout:{timeout}][date:"2020-01-01T00:00:00Z"]',
        "requests_timeout": 900,
        "requests_kwargs": {
            "proxies": {"http": server.url},
            "hooks": {"response": lambda reply, **_: seen.append(reply.url)},
        },
        "cache_folder": tmp_path / "theirs",
        "cache_only_mode": True,
        "useful_tags_way": ["name"],
    }
    for name, value in theirs.items():
        monkeypatch.setattr(ox.settings, name, value)
    server.replies = {"/names/search": server.replies["/search"], "/api/interpreter": server.replies["/interpreter"]}
    before = socket.getaddrinfo, repr(vars(ox.settings))
    assert geopmed.site(**TOWN).summary["n_demand"] == 16
    assert (socket.getaddrinfo, repr(vars(ox.settings))) == before and not (tmp_path / "theirs").exists()
    search, *queries = server.requests
    assert {request.headers["User-Agent"] for request in server.requests} == {"our office"} and len(seen) == 3
    assert search.query["key"] == ["secret"]
    assert all(each.query["data"][0].startswith('[out:json][timeout:900][date:"2020') for each in queries)


def test_our_variables_name_other_servers_which_get_no_key_of_the_users(server, monkeypatch):
    with serve() as theirs:
        for name, value in ("nominatim_url", theirs.url), ("overpass_url", theirs.url), ("nominatim_key", "secret"):
            monkeypatch.setattr(ox.settings, name, value)
        geopmed.site(**TOWN)
    assert (theirs.requests, len(server.requests), "key" in server.requests[0].query) == ([], 3, False)


def test_failures_and_threads_leave_the_settings_as_they_were(server):
    before = socket.getaddrinfo, repr(vars(ox.settings))
    with ThreadPoolExecutor(3) as pool:
        plans = list(pool.map(lambda radius: geopmed.site(**TOWN, radius=radius), (100, 160, 900)))
    assert ([plan.summary["n_demand"] for plan in plans], server.busiest) == ([4, 12, 36], 1)
    server.replies["/interpreter"] = [(403, "")]
    with pytest.raises(geopmed.ServiceError, match="HTTP 403"):
        geopmed.site(**TOWN)
    assert (socket.getaddrinfo, repr(vars(ox.settings))) == before


def test_a_run_from_the_cache_does_not_import_osmnx(server):
    geopmed.site(**TOWN)
    program = f"import geopmed, sys; geopmed.site(**{TOWN}); sys.exit('osmnx' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], timeout=300).returncode == 0


@pytest.mark.parametrize(("theirs", "seconds"), [(0.5, 1), ((5, 600), 600), (None, 180), (float("inf"), 180)])
def test_any_timeout_that_requests_takes_gives_a_bounded_query(server, monkeypatch, theirs, seconds):
    monkeypatch.setattr(ox.settings, "requests_timeout", theirs)
    geopmed.site(**TOWN)
    assert {each.query["data"][0].split(";")[0] for each in server.requests[1:]} == {f"[out:json][timeout:{seconds}]"}
