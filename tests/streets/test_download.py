import json
import re
import socket
import time

import osmnx as ox
import pytest
import requests
import shapely
from services import overpass, place
from towns import box, in_process, places, points

import geopmed
from geopmed.streets import download

TOWN = {"place": "Vila Teste", "p": 1}


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """The seconds slept, without sleeping them."""
    monkeypatch.setattr(time, "sleep", (slept := []).append)
    return slept


def test_a_place_is_downloaded_once_and_demand_stays_inside_it(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = socket.getaddrinfo, dict(vars(ox.settings))
    first = in_process("site", "--place", "Vila Teste, PB", "-p", 1)
    assert "Matched Vila Teste, Paraíba (0.1 km²)" in first.stderr
    summary = json.loads((tmp_path / "vila-teste-p1" / "summary.json").read_text())
    assert (summary["n_demand"], summary["n_candidates"], summary["data_date"]) == (16, 16, "2025-07-15T07:03:26Z")
    assert [request.path for request in server.requests] == ["/search", "/interpreter"]
    assert all(request.headers["User-Agent"].startswith("geopmed/") for request in server.requests)
    assert geopmed.site(place="Vila Teste, PB", p=2).summary["place"]["display_name"] == "Vila Teste, Paraíba"
    assert len(server.requests) == 2
    assert (socket.getaddrinfo, dict(vars(ox.settings))) == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cache", "vila-teste-p1"]


def test_routes_may_leave_the_boundary(server):
    server.replies["/interpreter"] = [overpass([[(0, 0), (0, 1500), (100, 1500), (100, 0)]])]
    boundary = box(-10, -10, 110, 10)
    assert geopmed.site(boundary=boundary, p=1).summary["objective"] == pytest.approx(3100, rel=0.002)
    (request,) = server.requests
    numbers = [float(number) for number in re.search(r"poly:'(.*?)'", request.query["data"][0])[1].split()]
    asked = shapely.Polygon(zip(numbers[1::2], numbers[::2], strict=True))
    assert asked.contains(boundary.buffer(1900).to_crs(4326)[0])


def test_the_name_reaches_nominatim_as_typed(server):
    name = 'São "João" & q=1#;'
    geopmed.site(place=name, p=1)
    assert server.requests[0].query["q"] == [name]


@pytest.mark.parametrize("others", [[], [place(box(900, 900, 920, 920), "Town hall", 0.1)]])
def test_a_place_with_no_boundary_suggests_a_radius(server, others):
    server.replies["/search"] = [[place(points((0, 0))), *others]]
    with pytest.raises(geopmed.InputError, match="Vila Teste.*no boundary.*--radius"):
        geopmed.site(**TOWN)
    assert sorted(places(geopmed.site(**TOWN, radius=120).demand)) == [(0, 0), (0, 100), (100, 0)]


def test_a_town_mapped_as_a_point_takes_its_boundary_from_further_down(server):
    server.replies["/search"] = [[place(points((0, 0))), place(box(-900, -900, 900, 900), "Município", 0.1)]]
    assert geopmed.site(**TOWN).summary["place"]["area_km2"] == pytest.approx(3.24, rel=0.01)


def test_no_match_is_not_cached(server):
    server.replies["/search"].insert(0, [])
    with pytest.raises(geopmed.InputError, match="No place matches"):
        geopmed.site(**TOWN)
    assert geopmed.site(**TOWN).summary["n_demand"] == 16


@pytest.mark.parametrize(("status", "wait"), [(504, 5), (429, 30)])
def test_retries_are_bounded_and_visible(server, waits, tmp_path, status, wait):
    server.replies["/interpreter"] = [(status, "<html>busy</html>")]
    result = in_process("site", "--place", "Vila", "-p", 1, "-o", tmp_path / "out")
    assert (result.exit_code, len(server.requests), waits.count(wait), max(waits)) == (1, 4, 2, wait)
    assert f"Retry 2 of 2 in {wait} s" in result.stderr and "--network" in result.stderr
    assert not (tmp_path / "out").exists()


def test_a_retry_can_succeed(server):
    server.replies["/search"].insert(0, (503, ""))
    assert geopmed.site(**TOWN).summary["n_demand"] == 16


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (overpass() | {"remark": "runtime error: Query timed out"}, "cut its reply short: runtime error"),
        ((406, "<html>\n" * 500), "HTTP 406 Not Acceptable"),
        ((200, json.dumps(overpass())[:900]), "cut short"),
    ],
)
def test_a_bad_reply_is_one_line_and_is_not_kept(server, reply, message):
    server.replies["/interpreter"].insert(0, reply)
    with pytest.raises(geopmed.ServiceError, match=message) as caught:
        geopmed.site(**TOWN)
    assert "\n" not in str(caught.value) and "<html>" not in str(caught.value)
    assert geopmed.site(**TOWN).summary["n_demand"] == 16


@pytest.mark.parametrize("where", [{"place": "Vila"}, {"boundary": box(0, 0, 100, 100)}])
def test_no_network_fails_at_once_and_suggests_a_file(where, waits):
    with pytest.raises(geopmed.ServiceError, match="cannot be reached.*--network"):
        geopmed.site(**where, p=1)
    assert sum(waits) <= 1


def test_half_a_cache_file_is_fetched_again(server):
    geopmed.site(**TOWN)
    largest = max(download.cache_folder().rglob("*.json"), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:100])
    assert geopmed.site(**TOWN).summary["n_demand"] == 16
    assert len(server.requests) == 3


def test_a_huge_area_is_refused_before_downloading(server):
    with pytest.raises(geopmed.InputError, match="limit for a download"):
        geopmed.site(**TOWN, radius=200_000)
    assert [request.path for request in server.requests] == ["/search"]


def test_the_public_servers_get_the_waits_that_they_ask_for(server, monkeypatch, waits):
    monkeypatch.setattr(download, "PUBLIC_OVERPASS", server.url)
    server.replies["/status"] = [(200, "Rate limit: 2\nSlot available after: 2026-01-01T00:00:00Z, in 11 seconds.\n")]
    geopmed.site(boundary=box(0, 0, 100, 100), p=1)
    assert max(waits) == 12
    request = requests.Request("GET", server.url).prepare()
    with download.in_bulk():
        download._pace(request)
        download._pace(request)
    assert waits[-1] == pytest.approx(15, abs=1)


def test_campina_grande_from_recorded_replies(server, data):
    folder = data / "geo" / "replay" / "campina_grande"
    server.replies["/search"] = [(200, (folder / "nominatim_campina_grande.json").read_text("utf-8"))]
    server.replies["/interpreter"] = [(200, (folder / "overpass_centre_large.json").read_text("utf-8"))]
    summary = geopmed.site(place="Campina Grande", p=12).summary
    assert summary["place"]["osm_id"] == 301462 and summary["place"]["area_km2"] == pytest.approx(592, rel=0.01)
    assert 2600 < summary["n_demand"] < 2800 and summary["gap"] <= 0.001
