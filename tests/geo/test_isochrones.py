import numpy as np
import pytest
import shapely
import studies
from hypothesis import given
from hypothesis import strategies as st
from surfaces import raster
from towns import HELSINKI, UTM, grid, layer, lines, osm, points, way

import geopmed
from geopmed.geo.isochrones import isochrones
from geopmed.geo.projection import plane_at


def holds(shape, *spots):
    return points(*spots).to_crs(4326).intersects(shape).tolist()


def right_side(result):
    """For each limit, the share of the points that its line puts right, of those that are not near the limit."""
    cost = result.demand["cost"].to_numpy(float)
    return [
        (result.demand.intersects(shape) == (cost <= limit))[~((cost > 0.95 * limit) & (cost < 1.1 * limit))].mean()
        for limit, shape in zip(result.isochrones["within"], result.isochrones.geometry, strict=True)
    ]


@given(st.integers(0, 2**32))
def test_any_probes_give_valid_and_nested_shapes(seed):
    random = np.random.default_rng(seed)
    count, n_limits = random.integers(1, 150), random.integers(1, 5)
    xy = random.uniform(0, 800, (count, 2)).round(random.choice([-2, 3])) + random.choice([0, 30_000], (count, 1))
    shapes = isochrones(
        xy, random.integers(n_limits + 1, size=count), n_limits, 75, plane_at(random.choice([0, 180]), 5)
    )
    assert len(shapes) == n_limits and shapely.is_valid(shapes).all() and (shapely.area(shapes) < 0.01).all()
    assert (shapely.covers(shapes[1:], shapes[:-1]) | shapely.is_empty(shapes[:-1])).all()


@pytest.mark.quick
@pytest.mark.parametrize("bridges", [[[(500, 500), (560, 500)]], []])
def test_an_isochrone_does_not_jump_a_river(bridges):
    town = {
        "network": lines(*grid(6), *grid(6, x=560), *bridges),
        "demand": points((0, 0)),
        "existing": points((500, 0)),
    }
    (shape,) = geopmed.access(**town, within=400).isochrones.geometry
    assert holds(shape, (500, 200), (450, 50), (545, 0), (560, 0), (560, 100)) == [True, True, False, False, False]


def test_it_fills_blocks_and_leaves_a_lake_that_a_ferry_crosses(tmp_path):
    shore = [
        way((0, 0), (0, 300), (0, 600), (600, 600), (600, 300), (600, 0), (0, 0)),
        way((0, 0), (-200, 0), (-200, 200), (0, 300)),
    ]
    ferry = way((0, 300), (600, 300), highway=None, route="ferry", motorcar="yes")
    (shape,) = geopmed.access(
        network=osm(tmp_path / "lake.osm", *shore, ferry), existing=points((0, 0)), within="9km"
    ).isochrones.geometry
    assert holds(shape, (600, 300), (-100, 120), (300, 300), (300, 150)) == [True, True, False, False]


def test_on_terrain_it_stops_at_water(tmp_path):
    friction = np.full((20, 20), 0.012)
    friction[:, 12], friction[4:8, 3:7] = np.nan, np.nan
    today = geopmed.access(
        friction=raster(tmp_path / "ground.tif", friction), existing=points((950, 1050)), within="6,90"
    )
    assert right_side(today) == [1, 1] and today.demand["cost"].isna().any()
    assert (
        holds(today.isochrones.geometry[1], (1150, 1050), (1250, 1050), (500, 1400), (350, 1450))
        == [True] + [False] * 3
    )


def test_by_public_transport_it_has_an_island_around_a_far_stop(tmp_path):
    town = {
        name: value
        for name, value in studies.by_bus(tmp_path).items()
        if name in ("network", "mode", "gtfs", "depart", "window")
    }
    today = geopmed.access(**town, existing=points((800, 800)), within=6)
    assert holds(today.isochrones.geometry[0], (0, 0), (300, 300), (800, 700)) == [True, False, True]
    assert right_side(today) == [1]


@pytest.mark.parametrize(("mode", "limits"), [("walk", "2min,4min,6min"), ("drive", "2min,3min"), ("bike", "300,600")])
def test_real_intersections_lie_on_the_right_side(mode, limits):
    town = {"network": HELSINKI / "streets.osm.pbf", "existing": HELSINKI / "pharmacies.csv"}
    assert min(right_side(geopmed.access(**town, mode=mode, within=limits))) >= 0.98


def test_each_site_has_its_own_reach():
    today = geopmed.access(network=lines(*grid(12)), existing=points((200, 200), (900, 900)), within="150,300")
    first, second = today.site_reach.geometry
    assert holds(first, (400, 200), (600, 200), (900, 900)) == [True, False, False] and holds(second, (900, 700)) == [
        True
    ]


def test_a_table_shows_no_households_place_in_its_isochrones(tmp_path):
    def shape_with(shift):
        homes = layer(shapely.points([(50 + shift, 60), (900, 40)]), people=[1, 50]).to_crs(UTM)
        table = geopmed.matrix(network=lines(*grid(10)), demand=homes, candidates=points((0, 0)))
        return geopmed.access(matrix=table, demand=homes, existing=points((0, 0)), within=400).isochrones.geometry[0]

    assert shape_with(0).equals(shape_with(3)) and not shape_with(0).is_empty
