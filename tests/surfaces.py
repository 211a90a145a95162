"""Made-up rasters, and travel over them by SciPy, one step at a time."""

from itertools import product

import geopandas as gpd
import numpy as np
import pyproj
import rasterio
import shapely
from scipy.sparse import dok_array
from scipy.sparse.csgraph import dijkstra
from towns import ORIGIN, UTM

WALK = 0.012  # minutes a metre: 1.2 minutes across a cell of 100 m


def upright(rows, size=100, corner=ORIGIN):
    """The transform of a raster whose south-west corner is there."""
    return rasterio.Affine(size, 0, corner[0], 0, -size, corner[1] + size * rows)


def raster(path, values, place=None, crs=UTM, nodata=np.nan, dtype="float64"):
    """By default, its cells of 100 m cover the made-up towns. Three dimensions make several bands."""
    bands = np.array(values, dtype, ndmin=3)
    place = place or upright(bands.shape[1])
    with rasterio.open(path, "w", "GTiff", *bands.shape[:0:-1], len(bands), crs, place, dtype, nodata) as file:
        file.write(bands)
    return path


def centres(cells, place, crs, **columns):
    """A point at each of these rows and columns."""
    xy = [rasterio.transform.xy(place, row, column) for row, column in cells]
    return gpd.GeoDataFrame(columns, geometry=shapely.points(xy), crs=crs)


def minutes(friction, place, crs, origins, ends, *, is_flat, sealed=False, height=None, is_walked=True):
    """[origin, end], which are rows and columns. A flat raster's own metres are true. Walkers follow Tobler's rule."""
    is_walked = np.broadcast_to(is_walked, friction.shape)
    is_open, number = ~np.isnan(friction), np.arange(friction.size).reshape(friction.shape)
    x, y = np.reshape(rasterio.transform.xy(place, *np.indices(friction.shape)), (2, *friction.shape))
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    steps, earth = dok_array((friction.size,) * 2), pyproj.Geod(ellps="WGS84")
    for a, (down, right) in product(np.ndindex(friction.shape), [(0, 1), (1, -1), (1, 0), (1, 1)]):
        b = a[0] + down, a[1] + right
        if b[0] >= friction.shape[0] or not 0 <= b[1] < friction.shape[1]:
            continue
        if is_open[a] and is_open[b] and (not sealed or is_open[a[0], b[1]] or is_open[b[0], a[1]]):
            metres = np.hypot(x[a] - x[b], y[a] - y[b]) if is_flat else earth.inv(lon[a], lat[a], lon[b], lat[b])[2]
            for tail, head in (a, b), (b, a):
                slope = 0 if height is None else (height[head] - height[tail]) / metres
                slower = np.exp(3.5 * abs(slope + 0.05) - 0.175)
                paces = [friction[cell] * (slower if is_walked[cell] else 1) for cell in (a, b)]
                steps[number[tail], number[head]] = metres * sum(paces) / 2
    first, last = (number[tuple(np.transpose(cells))] for cells in (origins, ends))
    return dijkstra(steps.tocsr(), indices=first)[:, last]


def random_friction(random, shape):
    """Even or rough, with some roads and some barriers."""
    friction = WALK * random.lognormal(0, random.choice([0, 0.1, 1]), shape)
    friction[random.random(shape[0]) < 0.1] /= 10
    friction[random.random(shape) < random.choice([0, 0.1, 0.4])] = np.nan
    friction[0, 0] = WALK
    return friction


def island():
    """20 by 30 cells. A river parts the eastern five columns from the rest, and a road runs along row 10."""
    friction = np.full((20, 30), WALK)
    friction[10], friction[:, 24] = WALK / 10, np.nan
    return friction
