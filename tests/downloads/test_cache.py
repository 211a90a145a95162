"""`geopmed cache` and `--refresh`."""

import re
from datetime import date

import pytest
from geofabrik import extract_of, publish
from services import overpass, place, population_tile, tile_address
from towns import box, grid, in_process, points

import geopmed
from geopmed.base.cache import cache_folder
from geopmed.downloads.extracts import lock_of

pytestmark = pytest.mark.quick

EVERYTHING = {"place": "Vila", "download": "extract", "population": True, "p": 1}
pytestmark = pytest.mark.usefixtures("waits")


@pytest.fixture(autouse=True)
def published(server):
    publish(server, extract_of())
    server.replies[tile_address()] = [(200, population_tile())]


def files():
    return {path.relative_to(cache_folder()).as_posix() for path in cache_folder().rglob("*") if path.is_file()}


def test_the_list_has_each_kind_with_its_size_and_date():
    assert "Nothing is kept" in in_process("cache").stdout and not cache_folder().exists()
    geopmed.site(**EVERYTHING)
    listed = in_process("cache").stdout
    for what in "Extract nordeste, streets of 2025-04-01", "Population of 2020, tile R10_C15", "Places,", "Cuts":
        assert re.search(rf"{what}.* [\d.]+ kB +{date.today()}", listed)
    assert f"{sum((cache_folder() / name).stat().st_size for name in files()) / 1000:.3g} kB in " in listed


def test_clearing_deletes_all_that_geopmed_wrote_and_nothing_else():
    geopmed.site(**EVERYTHING)
    theirs = {"thesis.docx", "extracts/nordeste-latest.osm.pbf", "http/a.json", "population/own.tif"}
    theirs |= {f"prepared/{'0' * 40}.cut", f"elsewhere/{'0' * 40}.json"}
    for name in theirs:
        (path := cache_folder() / name).parent.mkdir(exist_ok=True)
        path.write_text("mine")
    assert in_process("cache", "--clear").exit_code == 0 and files() == theirs
    assert "Nothing is kept" in in_process("cache").stdout


def test_clearing_leaves_a_download_that_is_under_way():
    geopmed.site(**EVERYTHING)
    with lock_of("nordeste"):
        cleared = in_process("cache", "--clear")
    assert cleared.exit_code == 1 and "in use by another run" in cleared.stderr
    assert any(name.endswith(".pbf") for name in files()) and all(name.startswith("extracts/") for name in files())


@pytest.mark.parametrize("more", [{}, {"download": "overpass", "existing": "osm:amenity=clinic"}])
def test_a_refresh_asks_again_for_all_that_the_first_run_asked_for(server, more):
    server.replies["/interpreter"][0]["elements"][0]["tags"] = {"amenity": "clinic"}
    asked = []
    for refresh in False, False, True, False:
        geopmed.site(**EVERYTHING | more, refresh=refresh)
        asked.append([each.path for each in server.requests])
        server.requests.clear()
    assert len(asked[0]) >= 5 and asked == [asked[0], [], asked[0], []]


@pytest.mark.parametrize("download", ["overpass", "extract"])
def test_a_refresh_brings_today_s_streets_and_later_runs_keep_them(server, download):
    server.replies["/search"] = [[place(box(-10, -10, 510, 510))]]

    def count(**more):
        return geopmed.site(place="Vila", download=download, p=1, population=False, **more).summary["n_demand"]

    assert count() == 36
    server.replies["/interpreter"] = [overpass(grid(4))]
    publish(server, extract_of(*((path, {"highway": "residential"}) for path in grid(4))), day="250402")
    assert [count(), count(refresh=True), count()] == [36, 16, 16]


def test_a_table_of_costs_is_refreshed_too(server):
    for refresh in False, True:
        geopmed.matrix(place="Vila", demand=points((0, 0), (100, 0)), refresh=refresh)
    assert [each.path for each in server.requests] == ["/search", "/interpreter", "/interpreter"] * 2
