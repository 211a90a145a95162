"""The street network as arrays: edges between intersections, each a run of vertices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, Objects
from geopmed.errors import InputError
from geopmed.streets.projection import ELLIPSOID, LONLAT, plane_for, project


def runs(first: Indices, count: Indices) -> Indices:
    """The ranges that start at `first` and hold `count` numbers, end to end."""
    return np.repeat(first - np.cumsum(count) + count, count) + np.arange(count.sum())


class Passages(NamedTuple):
    """For each way or edge: km/h along and against its drawing, 0 where closed; and whether one can stop on it."""

    forward: Floats
    backward: Floats
    can_stop: Mask

    @classmethod
    def of(cls, rows: Sequence[tuple[float, float, bool]]) -> "Passages":
        forward, backward, can_stop = np.array(rows, float).reshape(-1, 3).T
        return cls(forward, backward, can_stop > 0)

    @property
    def is_open(self) -> Mask:
        return (self.forward > 0) | (self.backward > 0)

    def take(self, which: Indices) -> "Passages":
        return Passages(self.forward[which], self.backward[which], self.can_stop[which])


@dataclass
class Ways:
    """Streets as a source has them. Vertices with the same `node` are joined; a NaN position is missing."""

    crs: pyproj.CRS
    xy: Floats
    node: Indices
    way: Indices  # for each vertex, ascending
    passage: Passages  # for each way
    name: Objects
    length: Floats | None = None  # where the source states it; NaN is measured
    date: str | None = None
    is_osm: bool = True
    from_wkt_column: bool = False


@dataclass(frozen=True)
class Network:
    """Edge k runs from node `tail[k]` to node `head[k]`."""

    crs: pyproj.CRS  # a plane in metres
    xy: Floats
    along: Floats  # for each vertex, metres from the start of its edge
    start: Indices  # each edge's first vertex, then the number of vertices
    tail: Indices
    head: Indices
    passage: Passages
    name: Objects
    date: str | None
    is_osm: bool
    from_wkt_column: bool = False

    @cached_property
    def length(self) -> Floats:
        """Each edge's metres."""
        return self.along[self.start[1:] - 1]

    @cached_property
    def n_nodes(self) -> int:
        return int(max(self.tail.max(), self.head.max())) + 1

    @cached_property
    def node_xy(self) -> Floats:
        xy = np.empty((self.n_nodes, 2))
        xy[self.head], xy[self.tail] = self.xy[self.start[1:] - 1], self.xy[self.start[:-1]]
        return xy

    @cached_property
    def lonlat(self) -> Floats:
        return project(self.xy, self.crs, LONLAT)

    @cached_property
    def edge_of_vertex(self) -> Indices:
        return np.repeat(np.arange(len(self.tail)), np.diff(self.start))

    @cached_property
    def _chainage(self) -> Floats:
        """`along`, with the edges laid end to end a metre apart, so that one search finds any position."""
        return self.along + (np.cumsum(self.length + 1) - self.length - 1)[self.edge_of_vertex]

    def point_at(self, edge: Indices, offset: Floats, *, lonlat: bool = False) -> Floats:
        """The coordinates so many metres along these edges, on the plane or in degrees."""
        place, xy = self._chainage[self.start[edge]] + offset, self.lonlat if lonlat else self.xy
        found = np.interp(place, self._chainage, xy[:, 0] + 1j * xy[:, 1])  # one search for both axes
        return np.column_stack([found.real, found.imag])

    def lines(self, edge: Indices, begin: Floats, end: Floats) -> Objects:
        """The stretches of these edges between two offsets, in longitude and latitude."""
        base = self._chainage[self.start[edge]]
        first = np.searchsorted(self._chainage, base + begin + 1e-6, side="right")
        count = np.maximum(np.searchsorted(self._chainage, base + end - 1e-6) - first, 0) + 2
        xy = self.lonlat[np.minimum(runs(first - 1, count), len(self.xy) - 1)]
        last = np.cumsum(count) - 1
        xy[last - count + 1], xy[last] = (self.point_at(edge, offset, lonlat=True) for offset in (begin, end))
        return shapely.linestrings(xy, indices=np.repeat(np.arange(len(edge)), count))

    def only(self, edges: Indices) -> "Network":
        """The network of these edges, with its nodes numbered anew."""
        count = np.diff(self.start)[edges]
        vertices = runs(self.start[edges], count)
        tail, head = np.unique([self.tail[edges], self.head[edges]], return_inverse=True)[1].reshape(2, -1)
        return replace(
            self,
            xy=self.xy[vertices],
            along=self.along[vertices],
            start=np.append(0, np.cumsum(count)),
            tail=tail,
            head=head,
            passage=self.passage.take(edges),
            name=self.name[edges],
        )


def build_network(ways: Ways, where: str, mode: str) -> Network:
    """Cut the ways at their ends, at shared nodes and around missing ones. No edge spans two ways."""
    placed: Any = np.isfinite(ways.xy).all(axis=1)
    repeated = np.append(
        False, (np.diff(ways.way) == 0) & (np.diff(ways.node) == 0) & ~np.diff(ways.xy, axis=0).any(axis=1)
    )
    xy, node, way, placed = (values[~repeated[: len(placed)]] for values in (ways.xy, ways.node, ways.way, placed))
    segment = np.flatnonzero((np.diff(way) == 0) & placed[:-1] & placed[1:])
    if not len(segment):
        raise InputError(f"{where} holds no street that is open to mode {mode}.")

    node = np.unique(node, return_inverse=True)[1]
    is_junction = np.bincount(np.append(node[segment], node[segment + 1]), minlength=node.max() + 1) != 2
    follows = np.append(False, np.diff(segment) == 1)
    is_junction[node[segment[~follows]]] = is_junction[node[segment[~np.append(follows[1:], False)] + 1]] = True
    begins = np.flatnonzero(is_junction[node[segment]])
    count = np.diff(begins, append=len(segment)) + 1
    vertices, start = runs(segment[begins], count), np.append(0, np.cumsum(count))
    way = way[segment[begins]]

    xy = xy[vertices]
    plane = plane_for(xy, ways.crs)
    if plane == ways.crs:
        step = np.hypot(*np.diff(xy, axis=0).T)
    else:
        lonlat = project(xy, ways.crs, LONLAT)
        step, xy = ELLIPSOID.inv(*lonlat[:-1].T, *lonlat[1:].T)[2], project(lonlat, LONLAT, plane)
    if not (np.isfinite(step).all() and np.isfinite(xy).all()):
        raise InputError(f"{where} has coordinates that its CRS cannot hold. Check the CRS.")
    step[start[1:-1] - 1] = 0
    along = np.append(0, np.cumsum(step))
    along -= np.repeat(along[start[:-1]], count)
    if ways.length is not None:
        drawn = np.bincount(way, along[start[1:] - 1], len(ways.length))
        along *= np.repeat(np.where(np.isnan(ways.length), 1, ways.length / np.maximum(drawn, 1e-9))[way], count)
    tail, head = np.unique(node[vertices[[start[:-1], start[1:] - 1],]], return_inverse=True)[1].reshape(2, -1)
    return Network(
        plane,
        xy,
        along,
        start,
        tail,
        head,
        ways.passage.take(way),
        ways.name[way],
        ways.date,
        ways.is_osm,
        ways.from_wkt_column,
    )
