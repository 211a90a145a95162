"""Areas so wide that no plane is true across them, and areas across the 180th meridian."""

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely

import geopmed
from geopmed.travel.table.nearest import nearest

ELLIPSOID = pyproj.Geod(ellps="WGS84")
ROAD = np.column_stack([np.linspace(-73, -35, 400), np.full(400, -7.0)])  # from Acre to Paraíba


def at(*lonlat):
    return gpd.GeoDataFrame(geometry=shapely.points(lonlat), crs=4326)


@pytest.mark.parametrize("crs", [4326, 31982, 5880, 3857], ids=["degrees", "one UTM zone", "polyconic", "Mercator"])
def test_a_trip_across_brazil_and_the_walk_to_its_street_are_those_on_the_ellipsoid(crs):
    road, home = shapely.LineString(ROAD), ROAD[1] + (0, 0.008)
    network = gpd.GeoDataFrame(geometry=[road], crs=4326).to_crs(crs)
    (row,) = geopmed.site(network=network, demand=at(home), candidates=at(ROAD[-1]), p=1).demand.itertuples()
    assert row.cost == pytest.approx(ELLIPSOID.line_length(*ROAD[1:].T), rel=1e-5)
    assert row.snap_m == pytest.approx(ELLIPSOID.inv(*home, *ROAD[1])[2], rel=1e-3)


def test_the_way_to_a_table_s_nearest_place_is_that_on_the_ellipsoid():
    which, metres = nearest(homes := ROAD[[0, -1]] + (0, 0.01), ROAD)
    assert which.tolist() == [0, 399] and metres == pytest.approx(ELLIPSOID.inv(*homes.T, *ROAD[which].T)[2])
