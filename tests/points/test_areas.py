"""Demand that covers ground: rasters with units, coarse cells, far islands, and tracts with few streets."""

import math

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from towns import ORIGIN, UTM, box, grid, layer, lines, lonlat, points, trip

import geopmed

pytestmark = pytest.mark.quick

TOWN = lines(*grid(5, step=250))


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def raster(values, place, crs=UTM, unit=None, name="grid.tif", **tags):
    values = np.asarray(values, "float32")
    with rasterio.open(name, "w", "GTiff", *values.shape[::-1], 1, crs, place, "float32") as file:
        file.write(values, 1)
        file.update_tags(1, **tags)
        if unit:
            file.units = [unit]
    return name


def from_origin(west, north, side):
    return rasterio.Affine(side, 0, west, 0, -side, north)


def cells(west, north, side):
    return from_origin(ORIGIN[0] + west, ORIGIN[1] + north, side)


def said(plan):
    return " ".join(plan.summary["warnings"])


@pytest.mark.parametrize(
    ("about", "people"),
    [
        ({"unit": "persons/km2"}, 500),
        ({"unit": "hab/km²"}, 500),
        ({"unit": "people per hectare"}, 50_000),
        ({"units": "Persons per square kilometer"}, 500),
        ({"unit": "people km-2"}, 500),
        ({"unit": "people/sq mi"}, 193),
        ({"unit": "people per pixel"}, 50_000),
    ],
)
def test_densities_become_people(about, people):
    plan = geopmed.site(network=TOWN, demand=raster(np.full((10, 10), 500), cells(0, 1000, 100), **about), p=1)
    assert plan.summary["total_weight"] == pytest.approx(people, rel=0.005)


def test_a_density_by_name_alone_is_pointed_out():
    people = raster([[5]], cells(0, 100, 100), name="bra_pd_2020_1km.tif")
    assert "holds densities" in said(geopmed.site(network=TOWN, demand=people, p=1))
    homes = points((0, 0), densidade=[5])
    assert "holds densities" in said(geopmed.site(network=TOWN, demand=homes, weight="densidade", p=1))


@pytest.mark.parametrize(
    ("about", "metres"),
    [
        ({"unit": "ft"}, 0.3048),
        ({"unit": "US survey foot"}, 0.3048),
        ({"crs": f"EPSG:{UTM}+6360"}, 0.3048),
        ({"unit": "cm"}, 0.01),
        ({"unit": "metre"}, 1),
    ],
)
def test_heights_are_read_in_their_own_unit(about, metres):
    heights = raster(np.tile(np.arange(120) * 0.5 / metres, (20, 1)), cells(-100, 100, 10), **about)
    minutes = trip(lines([(0, 0), (1000, 0)]), (0, 0), (1000, 0), mode="walk", cost="time", elevation=heights)
    assert minutes == pytest.approx(12 * math.exp(3.5 * 0.05), rel=0.001)


def test_a_raster_of_slopes_is_refused_as_heights():
    with pytest.raises(geopmed.InputError, match="slopes and not heights"):
        trip(TOWN, (0, 0), (9, 0), mode="walk", cost="time", elevation=raster([[3]], cells(0, 99, 99), unit="degrees"))


@pytest.mark.parametrize("kind", ["raster", "spread raster", "squares"])
@pytest.mark.parametrize(
    ("area", "people"), [((5, 5, 995, 995), 980.1), ((0, 0, 400, 1000), 400), ((-450, 0, 500, 500), 475)]
)
def test_coarse_cells_count_by_their_part_in_a_small_area(kind, area, people):
    squares = layer([shapely.box(x, y, x + 1000, y + 1000) for x in (-500, 500) for y in (-500, 500)], value=[1000] * 4)
    demand = squares if kind == "squares" else raster(np.full((2, 2), 1000), cells(-500, 1500, 1000))
    plan = geopmed.site(network=TOWN, boundary=box(*area), demand=demand, weight="value", spread="spread" in kind, p=1)
    assert (plan.summary["total_weight"], plan.summary["unserved_weight"]) == pytest.approx((people, 0), rel=0.001)
    assert "coarse" in said(plan)


@pytest.mark.parametrize("island", ["in the boundary", "in the streets"])
def test_a_far_island_does_not_bring_in_the_ocean(island):
    west, north = lonlat(0, 1000)
    place = from_origin(west, north, 1 / 1200)
    with rasterio.open(
        "big.tif", "w", "GTiff", 18000, 15000, 1, 4326, place, "float32", 0, tiled=True, sparse_ok=True
    ) as file:
        file.write(np.ones((1, 10, 10), "float32"), window=((0, 10), (0, 10)))
        file.write(np.full((1, 1, 1), 7, "float32"), window=((14395, 14396), (17405, 17406)))
    far = shapely.box(west + 14.5, north - 12, west + 14.51, north - 11.99)
    near = box(-10, -10, 1010, 1010).to_crs(4326).geometry
    asked = {"network": TOWN, "boundary": gpd.GeoSeries([*near, far], crs=4326)}
    if island == "in the streets":
        asked = {"network": gpd.GeoSeries([*TOWN.to_crs(4326).geometry, far.exterior], crs=4326)}
    assert geopmed.site(**asked, demand="big.tif", p=2).summary["total_weight"] == 107


@pytest.mark.parametrize(("lon", "west"), [(-35.9, 0), (0, 0), (100, -360), (-100, 80)])
def test_a_raster_may_start_at_any_longitude(lon, west):
    street = gpd.GeoSeries([shapely.LineString([(lon - 0.01, 10), (lon + 0.01, 10)])], crs=4326)
    values = np.zeros((1, 36000))
    values[0, [round((lon - west) * 100) % 36000 - 1, round((lon - west) * 100) % 36000]] = 30
    people = raster(values, from_origin(west, 10.005, 0.01), 4326)
    summary = geopmed.site(network=street, demand=people, p=1).summary
    assert (summary["total_weight"], summary["unserved_weight"]) == (60, 0)


@pytest.mark.parametrize("spread", [False, True])
@pytest.mark.parametrize("area", [None, box(-10, -10, 1010, 1010), box(-10, -10, 50_000, 1010)])
@pytest.mark.parametrize("east", [4000, 40_000])
def test_a_tract_that_reaches_out_to_sea_stands_on_its_streets(east, area, spread):
    tracts = layer([shapely.box(-10, -10, 510, 1010), shapely.box(510, -10, east, 1010)])
    plan = geopmed.site(network=TOWN, boundary=area, demand=tracts, spread=spread, p=1, max_snap=1000)
    assert (plan.summary["total_weight"], plan.summary["unserved_weight"]) == pytest.approx((2, 0))
    assert "stands among its own streets: 2." in said(plan)


@pytest.mark.parametrize(
    ("west", "streets"), [(995, TOWN), (700, lines(*grid(12, step=250)))], ids=["by a sliver", "with streets outside"]
)
def test_the_next_towns_tract_stays_outside(west, streets):
    tracts = layer([shapely.box(-10, -10, west, 1010), shapely.box(west, -10, 3000, 1010)])
    plan = geopmed.site(network=streets, boundary=box(-10, -10, 1010, 1010), demand=tracts, p=1)
    assert plan.summary["total_weight"] == 1


@pytest.mark.parametrize("farm", [(970, 970, 2200, 2200), (995, 0, 2400, 1000)], ids=["a corner", "a side"])
def test_a_tract_that_touches_one_street_is_not_spread_onto_it(farm):
    tracts = layer([shapely.box(-10, -10, 970, 970), shapely.box(*farm)])
    plan = geopmed.site(network=TOWN, demand=tracts, spread=True, p=1)
    assert "stands at one point: 2." in said(plan) and plan.demand["snap_m"].iloc[1] > 600


@pytest.mark.parametrize("nowhere", [None, shapely.Polygon()])
def test_a_row_with_no_shape_leaves_a_coarse_grid_a_grid(nowhere):
    squares = [shapely.box(x, y, x + 1000, y + 1000) for x in (-500, 500) for y in (-500, 500)]
    demand = layer([nowhere, *squares], people=[7, *[1000] * 4])
    summary = geopmed.site(network=TOWN, boundary=box(0, 0, 400, 1000), demand=demand, weight="people", p=1).summary
    assert (summary["total_weight"], summary["unserved_weight"]) == pytest.approx((407, 7), rel=0.001)
