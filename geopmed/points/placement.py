"""Giving a layer's rows their longitudes and latitudes, and noticing those that cannot be where they say."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, Objects, extent
from geopmed.base.progress import warn
from geopmed.base.units import METRES_A_DEGREE
from geopmed.errors import InputError, some
from geopmed.geo.area import Area
from geopmed.geo.projection import LONLAT, project, project_shapes
from geopmed.points.options import Snapping
from geopmed.readers.layers import Layer
from geopmed.readers.options import Reading
from geopmed.readers.osm_files import OsmSource
from geopmed.readers.rasters import GROUP_DEGREES, WIDE_CELL, Bounds, Window, boxes_around, read_windows

NEARBY = 10_000  # metres beyond a source's ground that still count as its surroundings
LEAST_ROWS_OF_A_WIDER_FILE = 100  # a shorter file is the user's own list, whose far rows must show as unserved


# --- Where a source of travel has put some points: on an edge, on a line of a table, in a cell. Only it reads that.
class Locations(Protocol):
    """What the other stages may ask of them."""

    @property
    def is_placed(self) -> Mask:
        """False for a point that the source cannot route from."""

    @property
    def snap(self) -> Floats:
        """The metres from each point to where it was put, or would have been; NaN where that means nothing."""

    def take(self, which: Mask | Indices) -> Self:
        """The locations of some of the points."""


Where = TypeVar("Where", bound=Locations)


@dataclass(frozen=True)
class Unplaced:
    """The locations of points that have only been read."""

    count: int

    @property
    def is_placed(self) -> Mask:
        return np.zeros(self.count, bool)

    @property
    def snap(self) -> Floats:
        return np.full(self.count, np.nan)

    def take(self, which: Mask | Indices) -> "Unplaced":
        return Unplaced(len(self.snap[which]))


@dataclass(frozen=True)
class Surroundings(ABC):
    """The ground that a source of travel covers. Files of points are read for it, and checked against it."""

    area: Area | None
    snapping: Snapping

    name: ClassVar[str]  # in messages, such as "the streets"

    @property
    @abstractmethod
    def lonlat(self) -> Floats:
        """Points all over that ground."""

    @abstractmethod
    def metres_to(self, lonlat: Floats) -> Floats:
        """From each point to the nearest place that the source can route from."""

    @property
    def osm_file(self) -> OsmSource | None:
        """The OpenStreetMap data that it was read from."""
        return None

    @cached_property
    def bounds(self) -> Floats:
        """West, south, east and north, in degrees, with a margin."""
        low, high = extent(self.lonlat)
        return np.append(low - self._margin, high + self._margin)

    @property
    def _margin(self) -> Floats:
        degrees = max(NEARBY, min(self.snapping.max_snap, 1e6)) / METRES_A_DEGREE
        return np.array([degrees / max(np.cos(np.radians(self.lonlat[0, 1])), 0.1), degrees])

    @property
    def boxes(self) -> list[Bounds]:
        """The parts to read of a raster."""
        return boxes_around(self.lonlat, self._margin) if self.area is None else boxes_of(self.area)

    @property
    def wide_cell(self) -> float:
        """The metres beyond which a raster's cells are coarse for this ground."""
        return WIDE_CELL

    def windows_of(self, source: Any, what: str, band: str | None, reading: Reading) -> list[Window]:
        """The parts of a raster of demand that lie on this ground."""
        return read_windows(source, what, band, self.boxes, reading.crs)

    def counts(self, lonlat: Floats) -> Mask:
        """Whether each point of a file of demand is part of the study."""
        if self.area is not None:
            return self.holds(lonlat)
        nearby = self.is_nearby(lonlat)
        is_wider = len(lonlat) >= LEAST_ROWS_OF_A_WIDER_FILE and 2 * nearby.sum() < np.isfinite(lonlat[:, 0]).sum()
        return nearby | (not is_wider)

    def is_nearby(self, lonlat: Floats) -> Mask:
        """Whether each point is within the bounds."""
        (west, south, east, north), (lon, lat) = self.bounds, lonlat.T
        return (lon >= west) & (lon <= east) & (lat >= south) & (lat <= north)

    def holds(self, lonlat: Floats) -> Mask:
        return np.ones(len(lonlat), bool) if self.area is None else self.area.holds(lonlat)


def boxes_of(area: Area) -> list[Bounds]:
    return boxes_around(shapely.get_coordinates(area.polygon.segmentize(GROUP_DEGREES)))


def place_layer(layer: Layer, surroundings: Surroundings) -> Floats:
    """A longitude and latitude for each row: a polygon's is a point inside it. NaN is none."""
    frame = layer.frame
    native = inner_points(frame.geometry.to_numpy())
    lonlat = project(native, frame.crs, LONLAT)
    nearby, swapped = surroundings.is_nearby(lonlat), np.zeros(len(frame), bool)
    swapped[~nearby] = surroundings.is_nearby(lonlat_if_swapped(native[~nearby], frame.crs))
    if swapped.any():
        axes = "Latitude and longitude" if frame.crs.is_geographic else "x and y"
        message = f"{layer.where}: {axes} look swapped in row(s) {some(frame.index[swapped])}."
        if swapped.sum() >= nearby.sum():
            raise InputError(f"{message} Swap them, or name the right columns with --x-column and --y-column.")
        warn(f"{message} They were taken as written, far from {surroundings.name}.")
    if not nearby.any():
        x, y = native[np.isfinite(native).all(axis=1)][0]
        raise InputError(
            f"{layer.where} has no row near {surroundings.name}: its first is at ({x:g}, {y:g}) in {frame.crs.name}. "
            "Check the CRS (--crs), the coordinates' signs and the place."
        )
    return np.where(is_on_earth(lonlat)[:, None], lonlat, np.nan)


def lonlat_of(layer: Layer) -> Floats:
    """A longitude and latitude for each row, as `place_layer` gives them but with no checks."""
    return project(inner_points(layer.frame.geometry.to_numpy()), layer.frame.crs, LONLAT)


def shapes_of(layer: Layer) -> Objects:
    return (layer.frame.geometry if layer.footprints is None else layer.footprints[layer.frame.index]).to_numpy()


def in_degrees(layer: Layer, rows: Indices) -> Objects:
    shapes: Objects = shapely.make_valid(project_shapes(shapes_of(layer)[rows], layer.frame.crs, LONLAT))
    return shapes


def is_on_earth(lonlat: Floats) -> Mask:
    return (np.abs(lonlat[:, 0]) <= 360) & (np.abs(lonlat[:, 1]) <= 90)


def lonlat_if_swapped(native: Floats, crs: Any) -> Floats:
    """Swaps the file's own axes, since the same slip can happen in degrees and in metres."""
    return project(native[:, ::-1], crs, LONLAT)


def inner_points(geometry: Objects) -> Floats:
    """A row of x and y for each shape: a point on it, or NaN."""
    kind = shapely.get_type_id(geometry)
    if (shapes := kind > 0).any():
        geometry = geometry.copy()
        geometry[shapes] = shapely.point_on_surface(shapely.make_valid(geometry[shapes]))
    xy, row = shapely.get_coordinates(geometry, return_index=True)
    points = np.full((len(geometry), 2), np.nan)
    points[row] = xy
    return points
