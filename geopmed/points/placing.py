"""Putting a layer's rows on the network's plane, and noticing those that cannot be where they say."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, Objects, extent
from geopmed.base.progress import warn
from geopmed.errors import InputError, some
from geopmed.geo.area import Area
from geopmed.geo.projection import LONLAT, project
from geopmed.points.options import Snapping
from geopmed.reading.layers import Layer
from geopmed.reading.rasters import GROUP_DEGREES, Bounds, boxes_around
from geopmed.travel.streets.network.network import Network
from geopmed.travel.streets.network.snapping import AT_NODE, Positions, snap
from geopmed.travel.streets.speeds.avoiding import cut_off

NEARBY = 10_000  # metres beyond the streets that still count as their surroundings
ABOUT_AS_NEAR = 50  # metres farther than a bridge or a viaduct


@dataclass(frozen=True)
class Ground:
    """The streets and the area that points are placed against."""

    network: Network
    area: Area | None
    snapping: Snapping

    @cached_property
    def surroundings(self) -> Floats:
        """West, south, east and north, in degrees."""
        low, high = extent(self.network.lonlat)
        return np.append(low - self._margin, high + self._margin)

    @property
    def _margin(self) -> Floats:
        degrees = max(NEARBY, min(self.snapping.max_snap, 1e6)) / 111_000
        return np.array([degrees / max(np.cos(np.radians(self.network.lonlat[0, 1])), 0.1), degrees])

    @property
    def is_from_table(self) -> bool:
        """Whether the streets or the area came from the column that --wkt-column names."""
        return self.network.facts.from_wkt_column or bool(self.area and self.area.from_wkt_column)

    @property
    def boxes(self) -> list[Bounds]:
        """The parts to read of a raster."""
        if self.area is None:
            return boxes_around(self.network.lonlat, self._margin)
        return boxes_around(shapely.get_coordinates(self.area.polygon.segmentize(GROUP_DEGREES)))

    def is_nearby(self, lonlat: Floats) -> Mask:
        """Whether each point is within the streets' surroundings."""
        (west, south, east, north), (lon, lat) = self.surroundings, lonlat.T
        return (lon >= west) & (lon <= east) & (lat >= south) & (lat <= north)

    def holds(self, lonlat: Floats) -> Mask:
        return np.ones(len(lonlat), bool) if self.area is None else self.area.holds(lonlat)

    def join(self, usable: Mask, xy: Floats) -> Positions:
        """Each point's nearest position, but on the ground where a bridge is hardly nearer."""
        network, found = self.network, snap(self.network, usable, xy)
        is_at_corner = (found.snap <= AT_NODE) & ((found.offset == 0) | (found.offset == network.length[found.edge]))
        aloft = np.flatnonzero((found.edge >= 0) & network.passage.is_level[found.edge] & ~is_at_corner)
        if len(aloft) and (on_ground := usable & ~network.passage.is_level).any():
            below = snap(network, on_ground, xy[aloft])
            is_near = below.snap <= np.minimum(found.snap[aloft] + ABOUT_AS_NEAR, self.snapping.max_snap)
            found.put(aloft[is_near], below.take(is_near))
        return found

    def behind_closures(self, usable: Mask, xy: Floats) -> tuple[Mask, Mask]:
        """The points whose street --avoid cuts off from the `usable` ones; and those whose street it makes unusable."""
        network = self.network
        if not network.facts.n_avoided:
            return np.zeros(len(xy), bool), np.zeros(len(xy), bool)
        own = self.join(network.passage.can_stop, xy)
        is_near = own.snap < np.minimum(self.join(usable, xy).snap - 1, self.snapping.max_snap)
        is_closed = ~network.passage.is_open
        ends = np.append(network.tail[is_closed], network.head[is_closed])
        is_hit = (
            is_near
            & ~usable[own.edge]
            & (np.isin(network.tail[own.edge], ends) | np.isin(network.head[own.edge], ends))
        )
        is_cut_off = is_near & (cut_off(network, usable)[own.edge] >= 0)
        return is_cut_off, is_hit & ~is_cut_off

    def nodes_inside(self) -> Indices:
        network = self.network
        return np.flatnonzero(network.is_intersection & self.holds(network.node_lonlat))

    def at_nodes(self, usable: Mask) -> Positions:
        """Each node's position on one of its own usable edges, if it has one."""
        network, edges = self.network, np.flatnonzero(usable)
        positions, zeros = Positions.nowhere(network.n_nodes), np.zeros(len(edges))
        positions.put(network.head[edges], Positions(edges, network.length[edges], zeros))
        positions.put(network.tail[edges], Positions(edges, zeros, zeros))
        return positions

    def on_plane(self, lonlat: Floats) -> Floats:
        """Metres in the network's CRS; NaN for a point that has no place there."""
        xy = project(lonlat, LONLAT, self.network.crs)
        return np.where(np.isfinite(xy), xy, np.nan)


def place_layer(layer: Layer, ground: Ground) -> Floats:
    """A longitude and latitude for each row: a polygon's is a point inside it. NaN is none."""
    frame = layer.frame
    native = inner_points(frame.geometry.to_numpy())
    lonlat = project(native, frame.crs, LONLAT)
    nearby, swapped = ground.is_nearby(lonlat), np.zeros(len(frame), bool)
    swapped[~nearby] = ground.is_nearby(lonlat_if_swapped(native[~nearby], frame.crs))
    if swapped.any():
        axes = "Latitude and longitude" if frame.crs.is_geographic else "x and y"
        message = f"{layer.where}: {axes} look swapped in row(s) {some(frame.index[swapped])}."
        if swapped.sum() >= nearby.sum():
            raise InputError(f"{message} Swap them, or name the right columns with --x-column and --y-column.")
        warn(f"{message} They were taken as written, far from the streets.")
    if not nearby.any():
        x, y = native[np.isfinite(native).all(axis=1)][0]
        raise InputError(
            f"{layer.where} has no row near the streets: its first is at ({x:g}, {y:g}) in {frame.crs.name}. "
            "Check the CRS (--crs), the coordinates' signs and the place."
        )
    return np.where(is_on_earth(lonlat)[:, None], lonlat, np.nan)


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


def along_streets(network: Network, edges: Indices, spacing: float) -> tuple[Positions, Floats]:
    """The midpoints of equal stretches no longer than `spacing`, and each stretch's length."""
    count = np.maximum(np.ceil(network.length[edges] / spacing), 1).astype(np.int64)
    stretch = np.repeat(network.length[edges] / count, count)
    place = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
    return Positions(np.repeat(edges, count), (place + 0.5) * stretch, np.zeros(len(stretch))), stretch
