"""The GHSL grid, from a loopback server."""

import io
import re
import time
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from services import CENTRE, MOLLWEIDE, population_tile, tile_address
from towns import grid, in_process, lines

import geopmed
from geopmed.base.cache import cache_folder
from geopmed.geo.projection import LONLAT, project
from geopmed.points import population
from geopmed.points.placement import is_on_earth
from geopmed.points.population import GRID_CRS, Cells, merged

pytestmark = pytest.mark.quick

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


def tile_of(cells):
    corner = CENTRE + np.array(cells.shape[::-1]) // 2 * (-100, 100)
    return [(200, population_tile(corner, cells=cells))]


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 300), st.sampled_from([0.02, 0.3, 1]))
def test_merging_keeps_everyone_in_their_own_square_and_tells_how_far_they_moved(seed, most, share):
    random = np.random.default_rng(seed)
    xy = CENTRE + 50 + 100 * np.argwhere(random.random((40, 50)) < share)
    cells = Cells(xy, project(xy, GRID_CRS, LONLAT), random.lognormal(0, 2, len(xy)))
    found, side, mean_shift, most_shift = merged(cells, most)
    squares = {tuple(at // side): number for number, at in enumerate(found.xy)}
    own = np.array([squares[tuple(at // side)] for at in xy])
    assert len(squares) == len(found.xy) <= most and {*map(tuple, found.xy)} <= {*map(tuple, xy)}
    assert found.people == pytest.approx(np.bincount(own, cells.people))
    shift = pyproj.Geod(ellps="WGS84").inv(*cells.lonlat.T, *found.lonlat[own].T)[2]
    assert (mean_shift, most_shift) == pytest.approx((shift @ cells.people / cells.people.sum(), shift.max()))
    assert not 100 < side < 2000 or len({tuple(at // (side - 100)) for at in xy}) > most


def test_a_square_stands_in_its_village_and_not_in_the_lake_between_two():
    xy = CENTRE // 1000 * 1000 + np.array([[50.0, 50], [850, 850], [950, 950]])
    found = merged(Cells(xy, project(xy, GRID_CRS, LONLAT), np.array([10.0, 1, 20])), 1).cells
    assert (found.xy.tolist(), found.people.tolist()) == ([xy[1].tolist()], [31])


@pytest.mark.parametrize("spread", [False, True])
def test_too_many_cells_are_merged_and_the_run_says_so(server, monkeypatch, spread):
    server.replies[tile_address()] = tile_of(np.random.default_rng(0).uniform(1, 9, (40, 40)))
    options = {"network": lines(*grid(12)), "boundary": square(CENTRE + 300, 500), "spread": spread}
    whole = people(**options).summary
    monkeypatch.setattr(population, "MOST_CELLS", 30)
    monkeypatch.setattr(population, "STRIP_ROWS", 3)
    fewer = people(**options).summary
    (said,) = (each for each in fewer["warnings"] if "merged" in each)
    assert re.search(r"100 cells of 100 m were merged into \d\d squares of [23]00 m", said)
    assert ("moved people by" in said) != spread and not any("merged" in each for each in whole["warnings"])
    assert ["merged-demand" in str(each["caveats"]) for each in (whole, fewer)] == [False, True]
    assert fewer["total_weight"] == pytest.approx(whole["total_weight"])
    assert fewer["objective"] == pytest.approx(whole["objective"], rel=0.1)


def test_a_cell_in_two_boxes_counts_once(server):
    server.replies[tile_address()] = [(200, population_tile())]
    inner, outer = (square(CENTRE, half).to_crs(4326).total_bounds for half in (200, 500))
    twice, once = (population.population_cells(2020, boxes, is_on_earth) for boxes in ([inner, outer], [outer]))
    assert sorted(twice.xy.tolist()) == sorted(once.xy.tolist())
