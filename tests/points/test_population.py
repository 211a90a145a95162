"""The GHSL grid, from a loopback server."""

import io
import time
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from services import CENTRE, MOLLWEIDE, population_tile, tile_address
from towns import grid, in_process, lines

import geopmed
from geopmed.base.cache import cache_folder

TOWN = lines(*grid(6))


@pytest.fixture(autouse=True)
def no_waits(monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda _: None)


def square(centre, half):
    return gpd.GeoDataFrame(geometry=[shapely.box(*centre - half, *centre + half)], crs=MOLLWEIDE)


def people(**options):
    return geopmed.site(**{"network": TOWN, "boundary": square(CENTRE, 200), "population": True, "p": 1} | options)


def test_the_cells_of_the_area_are_the_demand_and_the_tile_is_fetched_once(server, tmp_path):
    server.replies[tile_address()] = [(200, population_tile())]
    plan = people()
    assert (
        plan.summary["n_demand"],
        plan.summary["total_weight"],
        people(spread=True).summary["total_weight"],
    ) == pytest.approx((15, 37.5, 37.5))
    assert len(server.requests) == 1 and "GHS-POP R2023A" in plan.summary["credits"][-1]
    assert "Schiavina" in (plan.save(tmp_path / "out") / "map.html").read_text("utf-8")


def test_with_no_boundary_the_cells_near_the_streets_count(server):
    server.replies[tile_address()] = [(200, population_tile())]
    plan = people(boundary=None)
    assert plan.demand["snap_m"].max() <= 300 and plan.summary["total_weight"] == pytest.approx(2.5 * 113, rel=0.05)


def test_a_cut_off_download_goes_on_where_it_stopped(server):
    whole = population_tile()

    def piece(request):
        start = int(request["range"][6:-1]) if request["range"] else 0
        headers = (
            ("Content-Length", len(whole) - start),
            ("Content-Range", f"bytes {start}-{len(whole) - 1}/{len(whole)}"),
        )
        return 206 if start else 200, whole[start : start + 40_000], *headers

    server.replies[tile_address()] = [piece]
    assert people().summary["n_demand"] == 15
    assert [bool(request.headers["Range"]) for request in server.requests] == [False, True, True, True]


def test_a_damaged_zip_is_never_cached(server):
    server.replies[tile_address()] = [(200, population_tile()[:-500])]
    with pytest.raises(geopmed.ServiceError, match="damaged or cut short"):
        people()
    assert not list((cache_folder() / "population").iterdir())
    server.replies[tile_address()] = [(503, ""), (200, population_tile())]
    assert people().summary["n_demand"] == 15


def test_an_area_on_four_tiles_of_which_one_is_sea(server):
    corner = np.array([-3_041_000.0, -1_000_000.0])  # between rows 10 and 11, and columns 15 and 16
    for row, column in (10, 15), (10, 16), (11, 15):
        server.replies[tile_address(row, column)] = [
            (200, population_tile(corner + (6000 * (column - 16), 6000 * (11 - row)), row, column))
        ]
    street = gpd.GeoDataFrame(geometry=[shapely.LineString([corner - 150, corner + 150])], crs=MOLLWEIDE)
    assert [people(network=street, boundary=square(corner, 200)).summary["n_demand"] for _ in range(2)] == [12, 12]
    assert len(server.requests) == 4


def test_no_tile_and_no_server_are_errors(server, monkeypatch):
    with pytest.raises(geopmed.ServiceError, match="no tile R10_C15 for 2030"):
        people(population_year=2030)
    monkeypatch.setenv("GEOPMED_POPULATION_URL", "http://127.0.0.1:9")
    with pytest.raises(geopmed.ServiceError, match="cannot be reached.*--demand"):
        people()
    with pytest.raises(geopmed.InputError, match="1975"):
        people(population_year=2021)


def test_people_and_features_in_a_batch(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    server.replies[tile_address()] = [(200, population_tile())]
    server.replies["/interpreter"][0]["elements"][0]["tags"] = {"amenity": "clinic"}
    Path("jobs.toml").write_text("[[job]]\nplace = 'Vila'\npopulation = true\nexisting = 'osm:amenity=clinic'\np = 1\n")
    assert in_process("batch", "jobs.toml", "-o", "all").exit_code == 0
    summary = geopmed.read_plan("all/vila").summary
    assert (summary["n_existing"], len(summary["credits"])) == (1, 2) and 20 < summary["total_weight"] < 35


def test_a_real_tile(data, server):
    (real,) = (data / "geo" / "population").glob("*.tif")
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.write(real, real.name)
    server.replies[tile_address(7, 18).replace("E2020", "E2030")] = [(200, packed.getvalue())]
    with rasterio.open(real) as raster:
        cells = raster.read(1, window=((6000, 10_000), (6000, 10_000)))
        row, column = np.unravel_index(cells.argmax(), cells.shape)
        corner = np.array(raster.xy(6000 + row, 6000 + column, offset="ul"))
    street = gpd.GeoDataFrame(geometry=[shapely.LineString([corner - 400, corner + 400])], crs=MOLLWEIDE)
    plan = people(network=street, boundary=square(corner, 500), population_year=2030)
    assert plan.summary["total_weight"] == pytest.approx(cells[row - 5 : row + 5, column - 5 : column + 5].sum())


def test_a_damaged_tile_is_kept_apart_and_fetched_again(server):
    server.replies[tile_address()] = [(200, population_tile())]
    people()
    (cached,) = (cache_folder() / "population").iterdir()
    cached.write_bytes(b"mine")
    with pytest.raises(geopmed.ServiceError, match="damaged"):
        people()
    assert people().summary["n_demand"] == 15
    assert [path.read_bytes() for path in cached.parent.glob("*.damaged-*")] == [b"mine"]
