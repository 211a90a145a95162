import email.utils
import json
import re
import shutil
import socket
import ssl
import subprocess
import sys
import time
from dataclasses import replace

import geopandas as gpd
import osmnx as ox
import pytest
import shapely
from services import overpass, place, serve
from towns import box, in_process, lonlat, places, points

import geopmed
from geopmed.base.cache import cache_folder
from geopmed.downloads import nominatim, service
from geopmed.downloads import overpass as overpass_service
from geopmed.geo.options import AreaOptions
from geopmed.geo.projection import cut_at_meridian
from geopmed.points.study_area import find_area
from geopmed.readers.options import Reading

TOWN = {"place": "Vila Teste", "p": 1, "population": False}
GEOCODERS_PAUSE = 1  # second, before each of its requests
pytestmark = pytest.mark.usefixtures("waits")


def test_a_place_is_downloaded_once_and_demand_stays_inside_it(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = socket.getaddrinfo, dict(vars(ox.settings))
    first = in_process("site", "--place", "Vila Teste, PB", "--no-population", "-p", 1)
    assert "Matched Vila Teste, Paraíba (0.1 km²)" in first.stderr
    summary = json.loads((tmp_path / "vila-teste-p1" / "summary.json").read_text())
    assert (summary["n_demand"], summary["n_candidates"], summary["data_date"]) == (16, 16, "2025-07-15T07:03:26Z")
    assert [request.path for request in server.requests] == ["/search", "/interpreter", "/interpreter"]
    assert all(request.headers["User-Agent"].startswith("geopmed/") for request in server.requests)
    assert (
        geopmed.site(place="Vila Teste, PB", p=2, population=False).summary["place"]["display_name"]
        == "Vila Teste, Paraíba"
    )
    assert len(server.requests) == 3
    assert (socket.getaddrinfo, dict(vars(ox.settings))) == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cache", "vila-teste-p1"]


def test_routes_may_leave_the_boundary(server):
    server.replies["/interpreter"] = [overpass([[(0, 0), (0, 1500), (100, 1500), (100, 0)]])]
    boundary = box(-10, -10, 110, 10)
    assert geopmed.site(boundary=boundary, p=1, population=False).summary["objective"] == pytest.approx(3100, rel=0.002)
    streets, restrictions = (asked_area(request.query) for request in server.requests)
    assert streets.contains(boundary.buffer(1900).to_crs(4326)[0]) and restrictions.contains(streets)


def test_the_name_reaches_nominatim_as_typed(server):
    name = 'São "João" & q=1#;'
    geopmed.site(place=name, p=1, population=False)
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


@pytest.mark.parametrize(("status", "first_wait"), [(504, 2), (429, 30)])
def test_retries_go_on_for_minutes_and_can_be_seen(server, waits, tmp_path, status, first_wait):
    server.replies["/interpreter"] = [(status, "<html>busy</html>")]
    result = in_process("site", "--place", "Vila", "--no-population", "-p", 1, "-o", tmp_path / "out")
    assert (result.exit_code, len(server.requests)) == (1, 11) and 240 < sum(waits) < 480
    assert f"Retry 1 of 9 in {first_wait} s" in result.stderr and f"{first_wait} s left" in result.stderr
    assert "--network" in result.stderr and not (tmp_path / "out").exists()


@pytest.mark.parametrize("failure", ["drop", (200, json.dumps(overpass())[:900]), (200, "{", ("Content-Length", "99"))])
def test_a_dropped_connection_is_retried(server, failure):
    server.replies["/interpreter"][:0] = [failure] * 4
    assert geopmed.site(**TOWN).summary["n_demand"] == 16


def test_the_wait_that_a_server_asks_for_is_kept(server, waits):
    server.replies["/interpreter"].insert(0, (503, "", ("Retry-After", "77")))
    geopmed.site(**TOWN)
    assert sum(waits) == GEOCODERS_PAUSE + 77


def test_the_next_server_stands_in_without_a_wait(server, monkeypatch, waits):
    with serve() as busy:
        busy.replies["/interpreter"] = [(504, "")]
        monkeypatch.setenv("GEOPMED_OVERPASS_URL", f"http://127.0.0.1:9, {busy.url} {server.url}/")
        assert [geopmed.site(**TOWN).summary["n_demand"] for _ in range(2)] == [16, 16]
    assert (len(busy.requests), len(server.requests), sum(waits)) == (2, 3, GEOCODERS_PAUSE)


def asked_area(query):
    numbers = [float(number) for number in re.search(r"poly:'(.*?)'", query["data"][0])[1].split()]
    return shapely.Polygon(zip(numbers[1::2], numbers[::2], strict=True))


def test_a_query_that_times_out_is_split_and_finished_parts_are_kept(server):
    timed_out = {"elements": [], "remark": "runtime error: Query timed out in query at line 1 after 181 seconds."}

    def streets_inside(query):
        area = asked_area(query)
        return overpass(keep=lambda path: area.intersects(shapely.LineString([lonlat(*spot) for spot in path])))

    server.replies["/interpreter"] = [timed_out, streets_inside, streets_inside, (400, ""), streets_inside]
    with pytest.raises(geopmed.ServiceError, match="HTTP 400"):
        geopmed.site(**TOWN)
    summary = geopmed.site(**TOWN).summary
    whole, *parts = (asked_area(request.query) for request in server.requests[1:-1])
    assert len(parts) == 5 and shapely.union_all(parts).area == pytest.approx(whole.area, rel=1e-3)
    assert (summary["n_demand"], summary["network"]["km"]) == (16, pytest.approx(6, rel=0.01))


def test_splitting_has_an_end(server):
    server.replies["/interpreter"] = [overpass() | {"remark": "runtime error: Query run out of memory"}]
    with pytest.raises(geopmed.ServiceError, match="even for a small area: runtime error"):
        geopmed.site(**TOWN)
    assert len(server.requests) == 5


def test_a_large_area_is_asked_for_in_parts_that_cover_it():
    area = box(0, 0, 120_000, 70_000).buffer(900).to_crs(4326)[0]
    parts = overpass_service._parts(area)
    assert len(parts) == 6 and area.difference(shapely.union_all(parts)).area < 1e-12


def test_a_retry_can_succeed(server):
    server.replies["/search"].insert(0, (503, ""))
    assert geopmed.site(**TOWN).summary["n_demand"] == 16


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((406, "<html>\n" * 500), "HTTP 406 Not Acceptable"),
        ((200, "<html>Log in</html>"), "not JSON"),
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
        geopmed.site(**where, p=1, population=False)
    assert sum(waits) <= 1


def test_half_a_cache_file_is_fetched_again(server):
    geopmed.site(**TOWN)
    largest = max(cache_folder().rglob("*.json"), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:100])
    assert geopmed.site(**TOWN).summary["n_demand"] == 16
    assert len(server.requests) == 4


def test_a_huge_area_is_not_asked_of_overpass(server):
    with pytest.raises(geopmed.InputError, match="limit for Overpass.*--download extract"):
        geopmed.site(**TOWN, radius=200_000, download="overpass")
    assert [request.path for request in server.requests] == ["/search"]


@pytest.mark.parametrize(
    ("report", "wait"),
    [
        ((200, "Rate limit: 2\nSlot available after: 2026-01-01T00:00:00Z, in 11 seconds.\n"), 12),
        ("drop", 0),
        ((500, ""), 0),
    ],
)
def test_the_public_overpass_gets_the_wait_that_its_status_asks_for(server, monkeypatch, waits, report, wait):
    monkeypatch.setattr(overpass_service, "OVERPASS", replace(overpass_service.OVERPASS, public=server.url))
    server.replies["/status"] = [report]
    geopmed.site(boundary=box(0, 0, 100, 100), p=1, population=False)
    assert (sum(waits), [request.path for request in server.requests]) == (2 * wait, ["/status", "/interpreter"] * 2)


def test_the_public_nominatim_gets_four_requests_a_minute_in_bulk(server, monkeypatch, waits):
    monkeypatch.setattr(nominatim, "NOMINATIM", replace(nominatim.NOMINATIM, public=server.url))
    with nominatim.in_bulk():
        nominatim.search_place("one")
        nominatim.search_place("two")
    assert server.requests[1].at - server.requests[0].at == pytest.approx(15, abs=1)


def test_campina_grande_from_recorded_replies(server, data):
    folder = data / "geo" / "replay" / "campina_grande"
    server.replies["/search"] = [(200, (folder / "nominatim_campina_grande.json").read_text("utf-8"))]
    server.replies["/interpreter"] = [(200, (folder / "overpass_centre_large.json").read_text("utf-8"))]
    summary = geopmed.site(place="Campina Grande", p=12, population=False).summary
    assert summary["place"]["osm_id"] == 301462 and summary["place"]["area_km2"] == pytest.approx(592, rel=0.01)
    assert 2600 < summary["n_demand"] < 2800 and summary["gap"] <= 0.001


@pytest.mark.parametrize(
    "page",
    ["runtime error: Dispatcher_Client::request_read_and_idx::duplicate_query", "The server is probably too busy"],
)
def test_a_query_that_is_turned_away_with_a_page_is_asked_again(server, page):
    server.replies["/interpreter"].insert(0, (200, f"<html><p>{page}</p></html>"))
    assert geopmed.site(**TOWN).summary["n_demand"] == 16


@pytest.mark.parametrize("as_date", [False, True])
@pytest.mark.parametrize("second_fails", [0, 1, 9])
def test_a_pause_holds_across_rounds_and_queries_though_there_is_another_server(
    server, monkeypatch, as_date, second_fails
):
    with serve() as other:
        pause = email.utils.formatdate(time.time() + 71, usegmt=True) if as_date else "70"
        server.replies["/interpreter"].insert(0, (429, "", ("Retry-After", pause)))
        other.replies["/interpreter"][:0] = [(504, "")] * second_fails
        monkeypatch.setenv("GEOPMED_OVERPASS_URL", f"{server.url},{other.url}")
        assert geopmed.site(boundary=box(-10, -10, 310, 310), p=1, population=False).summary["n_demand"] == 16
    first, *later = (request.at for request in server.requests)
    assert all(at - first >= 65 for at in later) and bool(later) == (second_fails == 9)


def test_a_server_that_ranks_nothing_still_finds_the_place(server):
    server.replies["/search"] = [[{key: value for key, value in place().items() if key != "importance"}]]
    assert geopmed.site(**TOWN).summary["n_demand"] == 16


def test_a_server_that_is_listed_twice_is_one_server(server, monkeypatch, waits):
    monkeypatch.setenv("GEOPMED_OVERPASS_URL", f"{server.url},{server.url}/")
    server.replies["/interpreter"].insert(0, (504, ""))
    assert (geopmed.site(**TOWN).summary["n_demand"], sum(waits)) == (16, GEOCODERS_PAUSE + service.WAITS[0])


def with_id(kind, number, *shape, **more):
    return place(*shape, name=f"Vila {number}") | {"osm_type": kind, "osm_id": number} | more


@pytest.mark.parametrize(("typed", "kind"), [("R301462", "relation"), (" w301462", "way")])
def test_a_place_is_taken_by_its_id_and_cached(server, typed, kind):
    server.replies["/lookup"] = [[with_id(kind, 301462)]]
    for _ in range(2):
        assert geopmed.site(place=typed, p=1, population=False).summary["place"]["display_name"] == "Vila 301462"
    (asked,) = (each for each in server.requests if each.path != "/interpreter")
    assert (asked.path, asked.query["osm_ids"]) == ("/lookup", [typed.strip().upper()])


def test_a_node_needs_a_radius_and_an_unknown_id_is_named(server):
    server.replies["/lookup"] = [[], [with_id("node", 7, points((150, 150)))]]
    with pytest.raises(geopmed.InputError, match="no place with the OpenStreetMap id R1"):
        geopmed.site(place="R1", p=1, population=False)
    with pytest.raises(geopmed.InputError, match="Add --radius"):
        geopmed.site(place="N7", p=1, population=False)
    assert geopmed.site(place="N7", radius=80, p=1, population=False).summary["n_demand"] == 4


def test_the_other_areas_of_a_name_are_listed_with_their_ids(server, tmp_path):
    elsewhere, spot = box(50_000, 0, 52_000, 1000), points((9000, 0))
    others = [with_id("relation", 2, elsewhere), with_id("node", 3, spot), with_id("way", 4, **{"class": "shop"})]
    server.replies["/search"] = [[with_id("relation", 1, importance=0.9), *others, others[0]]]
    done = in_process("site", "--place", "Vila", "--no-population", "-p", 1, "--json", "-q", "-o", tmp_path / "out")
    assert "'Vila' also matches Vila 2 (R2, 2.0 km²). To take one, give its id: --place R2." in done.stderr
    assert [each["id"] for each in json.loads(done.stdout)["place"]["others"]] == ["R2"]
    assert [
        each["id"] for each in geopmed.site(place="Vila", radius=300, p=1, population=False).summary["place"]["others"]
    ] == [
        "R2",
        "N3",
    ]
    server.replies["/search"] = [[with_id("node", 3, spot, importance=0.9), others[0]]]
    with pytest.raises(geopmed.InputError, match="no boundary.*also matches Vila 2 .R2"):
        geopmed.site(place="Outra", p=1, population=False)


@pytest.mark.parametrize(("west", "radius"), [(179.95, None), (-179.995, None), (179.98, None), (179.955, 3500)])
def test_a_town_at_the_180th_meridian_gets_all_its_streets(server, west, radius):
    spots = {1 + 5 * row + k: (west % 360 + k / 100, -16.85 + row / 100) for row in range(5) for k in range(5)}
    paths = [[*range(first, first + 5)] for first in range(1, 26, 5)] + [
        [*range(first, 26, 5)] for first in range(1, 6)
    ]
    nodes = [{"type": "node", "id": k, "lon": (lon + 180) % 360 - 180, "lat": lat} for k, (lon, lat) in spots.items()]

    def streets_inside(query):
        asked = asked_area(query)
        assert asked.bounds[2] - asked.bounds[0] < 1
        inside = {node["id"] for node in nodes if shapely.intersects_xy(asked, node["lon"], node["lat"])}
        ways = [{"type": "way", "id": k, "nodes": path} for k, path in enumerate(paths, 1) if inside & set(path)]
        return {"elements": nodes + [way | {"tags": {"highway": "residential"}} for way in ways]}

    outline = cut_at_meridian(shapely.multipoints(list(spots.values())).envelope.buffer(0.001, join_style="mitre"))
    server.replies["/search"] = [[place(gpd.GeoSeries([outline], crs=4326)) | {"lon": nodes[12]["lon"]}]]
    server.replies["/interpreter"] = [streets_inside]
    summary = geopmed.site(**TOWN, radius=radius).summary
    assert (summary["n_demand"], summary["unserved_weight"]) == (25, 0)
    assert summary["mean_cost"] == pytest.approx(1.2 * (1066 + 1107), rel=0.01)


COUNTRY = with_id("relation", 2, box(-90_000, -90_000, 90_000, 90_000), importance=0.9, place_rank=4)
COUNTRY |= {"addresstype": "country"}
CITY = with_id("relation", 1, box(-900, -900, 900, 900), importance=0.6, addresstype="city", place_rank=16)
SPOT = with_id("node", 3, points((0, 0)), importance=0.6, addresstype="city", place_rank=16)
SCHOOL = with_id("way", 4, importance=0.1, **{"class": "amenity"})


@pytest.mark.parametrize(
    ("matches", "taken"),
    [
        ([CITY, COUNTRY], 1),
        ([COUNTRY, CITY], 2),
        ([SCHOOL, CITY, COUNTRY], 1),
        ([SPOT, COUNTRY, CITY], 1),
        ([SCHOOL | {"importance": 0.7}, CITY], 4),
    ],
)
def test_the_match_that_fits_best_is_taken_and_not_the_most_famous(server, matches, taken):
    server.replies["/search"] = [matches]
    assert find_area(AreaOptions(place="Brasilia"), Reading()).place["osm_id"] == taken


def test_a_country_is_not_the_boundary_of_a_town_that_has_none(server):
    server.replies["/search"] = [[SPOT, COUNTRY]]
    with pytest.raises(geopmed.InputError, match="no boundary.*--radius.*also matches Vila 2"):
        geopmed.site(**TOWN)


@pytest.fixture
def office(monkeypatch, tmp_path):
    """Serves with a certificate of its own, and gives that file."""
    if not shutil.which("openssl"):
        pytest.skip("OpenSSL's command makes the certificate")
    making = "req -x509 -newkey rsa:2048 -nodes -subj /CN=office -addext subjectAltName=IP:127.0.0.1"
    files = tmp_path / "office.pem", tmp_path / "key.pem"
    (settings := tmp_path / "openssl.cnf").write_text("[req]\ndistinguished_name = names\n[names]\n")
    monkeypatch.setenv("OPENSSL_CONF", str(settings))  # a build for Windows may find none of its own
    subprocess.run(["openssl", *making.split(), "-out", files[0], "-keyout", files[1]], check=True, capture_output=True)
    (secured := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(*files)
    for name in "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE":
        monkeypatch.delenv(name, raising=False)
    with serve(secured) as server:
        for name in "NOMINATIM", "OVERPASS":
            monkeypatch.setenv(f"GEOPMED_{name}_URL", server.url)
        yield str(files[0])


@pytest.mark.parametrize("store", ["REQUESTS_CA_BUNDLE", *["SSL_CERT_FILE"] * (sys.platform == "linux")])
def test_an_offices_certificate_is_named_as_the_cause_until_it_is_trusted(office, store, monkeypatch, waits):
    before = ssl.SSLContext
    with pytest.raises(geopmed.ServiceError, match="certificate that this computer does not trust.*REQUESTS_CA"):
        geopmed.site(**TOWN)
    assert sum(waits) <= GEOCODERS_PAUSE
    monkeypatch.setenv(store, office)
    assert geopmed.site(**TOWN).summary["n_demand"] == 16 and ssl.SSLContext is before


def test_a_proxy_that_is_down_and_a_server_with_no_https_are_named_as_the_cause(server, monkeypatch):
    monkeypatch.setenv("GEOPMED_NOMINATIM_URL", server.url.replace("http", "https"))
    with pytest.raises(geopmed.ServiceError, match="no secure connection"):
        geopmed.site(**TOWN)
    for name, value in ("https_proxy", "http://127.0.0.1:9"), ("no_proxy", ""), ("NO_PROXY", ""):
        monkeypatch.setenv(name, value)
    with pytest.raises(geopmed.ServiceError, match="the proxy does not answer"):
        geopmed.site(**TOWN)


def test_a_servers_second_address_stands_in_for_its_first(server, monkeypatch):
    port, resolve = int(server.url.rpartition(":")[2]), socket.getaddrinfo

    def addresses(host, own_port, *more):
        return [each for at in ([9, port] if host == "localhost" else [9]) for each in resolve("127.0.0.1", at, *more)]

    for module, name in (socket, "getaddrinfo"), (ox._http, "_original_getaddrinfo"):
        monkeypatch.setattr(module, name, addresses)
    for name in "NOMINATIM", "OVERPASS":
        monkeypatch.setenv(f"GEOPMED_{name}_URL", f"http://localhost:{port}")
    assert geopmed.site(**TOWN).summary["n_demand"] == 16
