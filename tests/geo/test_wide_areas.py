"""Areas so wide that no plane is true across them, and areas across the 180th meridian."""

import re

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely

import geopmed
from geopmed.export.pages.maps import StillMap
from geopmed.export.text.words import Words
from geopmed.export.webmap.map_data import map_data
from geopmed.travel.table.study import nearest

pytestmark = pytest.mark.quick

ELLIPSOID = pyproj.Geod(ellps="WGS84")
ROAD = np.column_stack([np.linspace(-73, -35, 400), np.full(400, -7.0)])  # from Acre to Paraíba


def at(*lonlat):
    return gpd.GeoDataFrame(geometry=shapely.points(lonlat), crs=4326)


@pytest.mark.parametrize("crs", [4326, 31982, 5880, 3857], ids=["degrees", "one UTM zone", "polyconic", "Mercator"])
def test_a_trip_across_brazil_and_the_walk_to_its_street_are_those_on_the_ellipsoid(crs):
    road, home = shapely.LineString(ROAD), ROAD[1] + (0, 0.008)
    network = gpd.GeoDataFrame(geometry=[road], crs=4326).to_crs(crs)
    (row,) = geopmed.site(network=network, demand=at(home), candidates=at(ROAD[-1]), p=1).demand.itertuples()
    assert row.cost == pytest.approx(ELLIPSOID.line_length(*ROAD[1:].T) + row.snap_m, rel=1e-5)
    assert row.snap_m == pytest.approx(ELLIPSOID.inv(*home, *ROAD[1])[2], rel=1e-3)


def test_the_way_to_a_table_s_nearest_place_is_that_on_the_ellipsoid():
    which, metres = nearest(homes := ROAD[[0, -1]] + (0, 0.01), ROAD)
    assert which.tolist() == [0, 399] and metres == pytest.approx(ELLIPSOID.inv(*homes.T, *ROAD[which].T)[2])


def islands(lon):
    """Two, of which the first lies across this meridian."""
    ticks = np.linspace(-0.02, 0.03, 6)
    streets = [[(x, y) for y in ticks] for x in ticks] + [[(x, y) for x in ticks] for y in ticks]
    streets = np.concatenate([np.add(streets, (lon, -17)), np.add(streets, (lon + 0.2, -17.1))])
    streets[..., 0] -= 360 * (streets[..., 0] > 180)
    return geopmed.site(
        network=gpd.GeoDataFrame(geometry=shapely.linestrings(streets), crs=4326), p=2, gap=0, forest=True
    )


def test_a_plan_across_the_180th_meridian_is_drawn_as_anywhere_else():
    across, usual = islands(180), islands(100)
    assert across.summary["objective"] == pytest.approx(usual.summary["objective"], rel=1e-4)  # their planes differ
    for name in "catchments", "streets", "flows", "forest", "zones":
        assert across._result.layers[name].bounds.eval("maxx - minx").max() < 1, name
    assert shapely.area(across.catchments.geometry.values).sum() == pytest.approx(
        shapely.area(usual.catchments.geometry.values).sum(), rel=0.02
    )
    one, other = (map_data([plan._result]) for plan in (across, usual))
    assert np.subtract(one["bounds"], other["bounds"]).ravel() == pytest.approx([0, 80] * 2, abs=1e-4)
    assert all(180 <= site["at"][1] + 0.02 < 181 for site in one["plans"][0]["sites"])
    one, other = (StillMap(plan._result).svg(Words("en", "m")) for plan in (across, usual))
    assert re.findall(r">([\d,.]+ k?m)<", one) == re.findall(r">([\d,.]+ k?m)<", other) != []
