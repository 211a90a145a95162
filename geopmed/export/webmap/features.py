"""What a map draws: as many streets, flows and dots as a browser can take, or pictures of a surface."""

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, Objects, extent
from geopmed.base.units import METRES_A_DEGREE
from geopmed.export import views
from geopmed.export.surface_pictures import SurfacePictures, corners_of, pixel_centres
from geopmed.export.text.words import Words
from geopmed.geo.grid import CellGrid
from geopmed.results.result import Result

MOST_LINES = 250_000  # about 10 MB, which a browser pans in a second
PIXELS_A_CELL, MOST_PIXELS, MOST_PIXELS_OF_ALL = 8, 2048, 12_000_000  # along the longer side; and of a sweep's plans
LAST_LATITUDE = 85  # of a web map
MOST_POINTS = 20_000  # a browser's canvas redraws this many dots without a stutter


class DrawnStreets:
    """All the streets or, where they are too many, the busiest and then the longest."""

    def __init__(self, plan: Result) -> None:
        streets, flows = plan.layers["streets"], plan.layers["flows"]
        lines = streets.geometry.to_numpy()
        self.rows, self.n_left_out, keys = np.arange(len(lines)), 0, _keys(lines)
        self._first: tuple[Result, pd.DataFrame, Indices] | None = None
        if len(lines) > MOST_LINES and plan.routes is None:  # a "what if" needs every street
            self._first = plan, *(busiest := _heaviest(flows))
            load = np.zeros(len(lines) + 1)
            load[_places(keys, busiest[1])] = busiest[0]["weight"].to_numpy()
            self.rows = np.sort(np.lexsort((streets["length_m"].to_numpy(), load[:-1]))[-MOST_LINES:])
            self.n_left_out = len(lines) - MOST_LINES
        self.lines, self._keys = lines[self.rows], keys[self.rows]

    def flows(self, plan: Result) -> tuple[pd.DataFrame, Indices]:
        """The flows to draw, and for each the drawn street that it runs all along, or -1."""
        if self._first is not None and self._first[0] is plan:
            _, flows, keys = self._first
        else:
            flows = plan.layers["flows"]
            flows, keys = _heaviest(flows) if self.n_left_out else (flows, _keys(flows.geometry.to_numpy()))
        return flows, _places(self._keys, keys)


def _heaviest(flows: pd.DataFrame) -> tuple[pd.DataFrame, Indices]:
    """The heaviest flows, as many as a map can draw, and their keys."""
    flows = flows.iloc[np.sort(np.argsort(-flows["weight"].to_numpy(), kind="stable")[:MOST_LINES])]
    return flows, _keys(flows.geometry.to_numpy())


def _keys(lines: Objects) -> Indices:
    """A number for each line, the same for lines with the same vertices."""
    keys = [np.empty(0, np.uint64)]
    for first in range(0, len(lines), MOST_LINES):
        xy, line = shapely.get_coordinates(some := lines[first : first + MOST_LINES], return_index=True)
        x, y = xy.view(np.uint64).T
        np.add.at(key := np.zeros(len(some), np.uint64), line, pd.util.hash_array(pd.util.hash_array(x) ^ y))
        keys.append(key)
    return np.concatenate(keys)


def _places(keys: Indices, wanted: Indices) -> Indices:
    distinct = np.flatnonzero(~pd.Index(keys).duplicated())
    return np.append(distinct, -1)[pd.Index(keys[distinct]).get_indexer(wanted)]


class Dots:
    """The demand as drawn: its points or, where they are too many, the cells of a grid."""

    def __init__(self, points: pd.DataFrame, low: Floats, high: Floats, words: Words) -> None:
        """`low` and `high` are the corners of what else the map draws."""
        self._points = np.flatnonzero(points["lon"].notna())
        points = points.iloc[self._points]
        self._weight, lonlat = points["weight"].to_numpy(), points[["lon", "lat"]].to_numpy()
        self._cell, self.note, (no_trip, no_place) = np.arange(len(lonlat)), None, views.unserved_points(points)
        metres_a_degree = METRES_A_DEGREE * np.array([np.cos(np.radians((low[1] + high[1]) / 2)), 1])
        size = views.round_step(float(((high - low) * metres_a_degree).max()) / 400)
        while self._cell.max(initial=0) >= MOST_POINTS:
            column, row = ((lonlat - extent(lonlat)[0]) * metres_a_degree / size).astype(np.int64).T
            # Unserved points keep cells of their own, so that they still stand out.
            key = (column * (row.max() + 1) + row) * 3 + no_trip + 2 * no_place
            self._cell = pd.factorize(key)[0]
            phrase = "{n} demand points are aggregated on this map into cells of {size}."
            self.note = words(phrase, n=words.number(len(lonlat)), size=words.length(size))
            size = views.round_step(size * max(np.sqrt(self._cell.max() / MOST_POINTS), 1.1))
        self.lonlat = (
            np.column_stack([np.bincount(self._cell, axis) for axis in lonlat.T]) / np.bincount(self._cell)[:, None]
        )
        self.weight = weight = np.bincount(self._cell, self._weight)
        largest = 7 if len(weight) < 2_000 else 4
        radius = largest * np.sqrt(weight / weight.max(initial=1e-300)) / (2 if len(set(weight)) == 1 else 1)
        self.sizes = np.rint(10 * np.maximum(radius, 1.2)).astype(int).tolist()

    def greatest(self, values: Indices) -> list[int]:
        """For each dot, of its points' sites or classes; -1 if none has any."""
        shown = np.full(len(self.lonlat), -1)
        np.maximum.at(shown, self._cell, values[self._points])
        return shown.tolist()

    def mean(self, values: Floats) -> Floats:
        """For each dot, over its people; NaN if it has none."""
        return np.bincount(self._cell, values[self._points] * self._weight) / np.where(self.weight, self.weight, np.nan)

    def holding(self, flagged: Mask) -> list[int]:
        return np.flatnonzero(np.bincount(self._cell[flagged[self._points]])).tolist()


def surface_bounds(grid: CellGrid) -> list[list[float]]:
    (west, south), (east, north) = corners_of(grid)
    south, north = np.clip([south, north], -LAST_LATITUDE, LAST_LATITUDE).tolist()
    return [[south, float(west)], [north, float(east)]]


def surface_pictures(grid: CellGrid, count: int) -> SurfacePictures:
    """They fill the `surface_bounds`. So many share the pixels that a page can hold."""
    (south, west), (north, east) = surface_bounds(grid)
    top, bottom = np.arcsinh(np.tan(np.radians([north, south])))  # rows are evenly spaced on Mercator's plane
    size = np.array([np.radians(east - west), max(top - bottom, 1e-9)])
    scale = min(PIXELS_A_CELL * max(grid.shape), MOST_PIXELS) / size.max()
    width, height = np.ceil(size * min(scale, np.sqrt(MOST_PIXELS_OF_ALL / count / size.prod()))).astype(int)
    lat = np.degrees(np.arctan(np.sinh(pixel_centres(top, bottom, height))))
    return SurfacePictures(grid, pixel_centres(west, east, width), lat)
