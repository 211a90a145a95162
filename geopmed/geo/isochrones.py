"""Isochrones: outlines of the ground within each limit, from probes along the streets or in the cells.

A spot of ground takes the cost of the nearest probe, if that is within a radius. So an outline stops halfway to a
street that is not reached, and leaves out wide water. It is the zero contour of

    min(radius - d_in, d_out - d_in)

where d_in and d_out are the distances to the nearest probe within the limit, and to the nearest beyond it. That only
rises with the limit, so the outlines are nested.
"""

from functools import partial
from typing import Any

import contourpy
import numpy as np
import shapely
from scipy import ndimage

from geopmed.base.arrays import Floats, Indices, Mask, Objects, extent
from geopmed.base.kernels import in_threads, kernel
from geopmed.geo.catchments import as_multipolygons
from geopmed.geo.projection import LONLAT, project, unbroken

FINEST_PIXEL, MOST_PIXELS = 6, 8_000_000  # metres; and for each limit
LEAST_RADIUS = 1.5  # pixels
LARGEST_BLOCK = 15_000  # square metres. A smaller hole is the middle of a block, unless a street in it is not reached
CELLS_A_SIDE = 400  # of the grid on which far patches are told apart
APART = 0.05  # pixels between two limits' outlines, where they would coincide
PIXELS_ACROSS = 80  # of one site's outline


def isochrones(xy: Floats, level: Indices, n_limits: int, radius: float, plane: Any) -> Objects:
    """A multipolygon in degrees for each limit, from the smallest.

    `level` is the first limit that holds each probe, or `n_limits` for none.
    """
    patches = _patches(xy, level < n_limits, radius)
    area = sum(np.prod(np.ptp(extent(xy[own]), axis=0) + 2 * radius) for own in patches)
    pixel = max(FINEST_PIXEL, np.sqrt(area / MOST_PIXELS))

    def of_limit(limit: int) -> Any:
        outlines = (_outline(xy[own], level[own] <= limit, radius, pixel, APART * (limit + 1)) for own in patches)
        return _in_degrees(np.concatenate([np.empty(0, object), *outlines]), plane)

    # They are not simplified: GEOS takes a minute to keep a country's outlines from crossing.
    (together,) = unbroken(np.array([shapely.geometrycollections(in_threads(of_limit, range(n_limits)))]))
    return as_multipolygons(shapely.get_parts(together))


class RoughOutlines:
    """For many sites' own outlines, each of which is only drawn."""

    def __init__(self, xy: Floats, radius: float, plane: Any) -> None:
        self._xy, self._radius, self._plane = xy, radius, plane
        self._from_west = np.argsort(xy[:, 0], kind="stable")
        self._x, self._y = np.ascontiguousarray(xy[self._from_west].T)

    def around(self, reached: Indices) -> Any:
        """A multipolygon on the plane, around these probes."""
        if not len(reached):
            return shapely.MultiPolygon()
        low, high = extent(self._xy[reached]) + 2 * self._radius * np.array([[-1], [1]])
        strip = slice(*np.searchsorted(self._x, [low[0], high[0]]))
        near = self._from_west[strip][(self._y[strip] >= low[1]) & (self._y[strip] <= high[1])]
        pixel = max((high - low).max() / PIXELS_ACROSS, self._radius / 3)
        outline = _outline(self._xy[near], np.isin(near, reached, kind="table"), self._radius, pixel, APART)
        return shapely.simplify(shapely.multipolygons(outline), pixel / 3, preserve_topology=False)

    def in_degrees(self, shapes: Objects) -> Objects:
        return as_multipolygons(
            unbroken(shapely.transform(shapes, partial(project, source=self._plane, target=LONLAT)))
        )


def _in_degrees(polygons: Objects, plane: Any) -> Any:
    shape = shapely.multipolygons(polygons) if len(polygons) else shapely.MultiPolygon()
    return shapely.transform(shape, partial(project, source=plane, target=LONLAT))


def _patches(xy: Floats, is_reached: Mask, radius: float) -> list[Indices]:
    """The probes in and around each separate patch of reached ground. The country between them needs no pixels."""
    if not is_reached.any():
        return []
    low, high = extent(xy)
    cell = ((xy - low) / max((high - low).max() / CELLS_A_SIDE, 3 * radius, 2 * np.sqrt(LARGEST_BLOCK))).astype(
        np.int32
    )
    is_used = np.zeros(cell.max(axis=0) + 1, bool)
    is_used[*cell[is_reached].T] = True
    around = np.ones((3, 3), bool)
    patch = ndimage.label(ndimage.binary_dilation(is_used, around), around)[0][*cell.T]
    order = np.argsort(patch, kind="stable")
    return [*np.split(order, np.searchsorted(patch[order], np.arange(1, patch.max() + 1)))[1:]]


def _outline(xy: Floats, is_reached: Mask, radius: float, pixel: float, wider: float) -> Objects:
    """Polygons on the plane. They are `wider` by so many pixels, which also settles ties between probes."""
    if not is_reached.any():
        return np.empty(0, object)
    reach = max(radius / pixel, LEAST_RADIUS)
    low, high = np.array(extent(xy[is_reached])) / pixel + (reach + 3) * np.array([[-1], [1]])
    low = np.floor(low)  # all limits share their pixels
    width, height = np.ceil(high - low).astype(int) + 1
    field, is_nearer_to_unreached = _field(xy / pixel - low, is_reached, reach, height, width)
    field += np.float32(wider)
    _fill_blocks(field, is_nearer_to_unreached, LARGEST_BLOCK / pixel**2)
    contours = contourpy.contour_generator(z=field, fill_type="ChunkCombinedOffsetOffset", corner_mask=False)
    (corners,), (rings,), (polygons,) = contours.filled(0, np.inf)  # type: ignore[misc]
    if corners is None:
        return np.empty(0, object)
    offsets = np.asarray(rings, np.int64), np.asarray(polygons, np.int64)
    return shapely.from_ragged_array(shapely.GeometryType.POLYGON, (corners + low) * pixel, offsets)


def _fill_blocks(field: Floats, is_nearer_to_unreached: Mask, most_pixels: float) -> None:
    if most_pixels >= 1:
        hole, count = ndimage.label(field <= 0, np.ones((3, 3), bool))
        _raise_holes(field.ravel(), hole.ravel(), is_nearer_to_unreached.ravel(), count, most_pixels)


@kernel
def _raise_holes(field: Floats, hole: Indices, is_barred: Mask, count: int, most_pixels: float) -> None:
    size = np.zeros(count + 1)
    size[0] = size[hole[0]] = np.inf  # the ground that is reached, and all that lies around it
    for place in range(len(field)):
        size[hole[place]] += np.inf if is_barred[place] else 1
    for place in range(len(field)):
        if size[hole[place]] <= most_pixels:
            field[place] = 1


@kernel
def _field(spots: Floats, is_reached: Mask, radius: float, height: int, width: int) -> tuple[Floats, Mask]:
    """All is in pixels. Distances are capped a little beyond the radius."""
    cap = radius + 1.5
    squares = np.full((2, height, width), np.float32(cap * cap))
    for probe in range(len(spots)):
        x, y, own = spots[probe, 0], spots[probe, 1], squares[0 if is_reached[probe] else 1]
        first, last = max(int(x - cap) + 1, 0), min(int(x + cap) + 1, width)
        for row in range(max(int(y - cap) + 1, 0), min(int(y + cap) + 1, height)):
            for column in range(first, last):
                own[row, column] = min(own[row, column], np.float32((column - x) ** 2 + (row - y) ** 2))
    field, is_nearer_to_unreached = np.empty((height, width), np.float32), np.empty((height, width), np.bool_)
    for row in range(height):
        for column in range(width):
            inner, outer = np.sqrt(squares[0, row, column]), np.sqrt(squares[1, row, column])
            field[row, column] = min(radius - inner, outer - inner)
            is_nearer_to_unreached[row, column] = outer < inner
    return field, is_nearer_to_unreached
