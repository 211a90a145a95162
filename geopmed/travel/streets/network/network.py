"""The street network as arrays: edges between intersections, each a run of vertices."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, Objects, runs
from geopmed.base.cache import Entry, size_limit
from geopmed.geo.projection import LONLAT, is_true_plane, metres_between, project
from geopmed.readers.osm_files import OsmSource
from geopmed.travel.streets.network.modes import Passage
from geopmed.travel.streets.network.segments import Segments

LEAST_STREETS_TO_KEEP = 50_000  # what is found from fewer takes only a moment, and is not cached
AT_NODE = 0.15  # metres. Rounded coordinates must not put a point just past its corner on a one-way street.
ON_STREET = 0.15  # metres. Nor must they give a walk to one that is on its street.


class Passages(NamedTuple):
    """The fields of `Passage`, for each way or edge."""

    forward: Floats
    backward: Floats
    can_stop: Mask
    rank: Indices
    has_limit: Mask
    is_level: Mask

    @classmethod
    def of(cls, rows: Sequence[Passage]) -> "Passages":
        kinds: dict[Passage, int] = {}
        kind = np.array([kinds.setdefault(row, len(kinds)) for row in rows], np.int64)
        forward, backward, can_stop, rank, has_limit, is_level = np.array(list(kinds), float).reshape(-1, 6).T
        return cls(forward, backward, can_stop > 0, rank.astype(np.int8), has_limit > 0, is_level > 0).take(kind)

    @property
    def is_open(self) -> Mask:
        return (self.forward > 0) | (self.backward > 0)

    @property
    def speeds(self) -> Floats:
        """[edge, forward or backward]."""
        return np.column_stack([self.forward, self.backward])

    def take(self, which: Indices) -> "Passages":
        return Passages._make(values[which] for values in self)


class Relief(NamedTuple):
    """How the cost of each edge is shared along it, where slopes make some stretches dearer than others."""

    first: Indices  # each edge's first station, then the number of stations. They are evenly spaced, from end to end
    passed: Floats  # [station, forward or backward]: the share of the edge's cost that lies between its tail and there

    def share(self, edge: Indices, part: Floats) -> Floats:
        """As `passed`, for these parts of the edges' lengths."""
        steps = self.first[edge + 1] - self.first[edge] - 1
        before = np.minimum((place := part * steps).astype(np.int64), steps - 1)
        low, high = self.passed[self.first[edge] + before], self.passed[self.first[edge] + before + 1]
        return low + (place - before)[:, None] * (high - low)

    def only(self, edges: Indices) -> "Relief":
        count = np.diff(self.first)[edges]
        return Relief(np.append(0, np.cumsum(count)), self.passed[runs(self.first[edges], count)])


@dataclass(frozen=True)
class Facts:
    """Where a network came from, and what went into its costs."""

    date: str | None = None
    is_osm: bool = True
    from_wkt_column: bool = False
    osm_file: OsmSource | None = None
    walking_rate: float = 1.0  # the cost of a metre off the streets
    n_restrictions: int = 0
    n_skipped_restrictions: int = 0
    n_barriers: int = 0
    n_unused_ferries: int = 0
    n_avoided: int = 0
    traffic: str | None = None  # its name in the travel rules, where times were computed
    traffic_option: str | None = None  # the value of --traffic that asks for it
    has_own_speeds: bool = False
    speed_column: str | None = None
    speed_warning: str | None = None  # for a user who asks for times
    calibration: dict[str, Any] | None = None
    towns: Sequence[Sequence[Any]] = ()  # the name, kind, longitude and latitude of each in an OpenStreetMap file


@dataclass(frozen=True)
class Network:
    """Edge k runs from node `tail[k]` to node `head[k]`. Arc 2k is along it, and arc 2k + 1 against it."""

    crs: pyproj.CRS  # a plane in metres
    xy: Floats
    along: Floats  # for each vertex, metres from the start of its edge
    start: Indices  # each edge's first vertex, then the number of vertices
    tail: Indices
    head: Indices
    passage: Passages
    name: Objects
    is_intersection: Mask  # for each node: a barrier's two sides are nodes, but no intersections
    has_signal: Mask  # [edge, forward or backward]: along it or at its end
    own_rate: Floats  # the user's own cost of a metre of each edge, or NaN
    forbidden: tuple[tuple[int, ...], ...]  # runs of arcs that no trip may take in turn
    facts: Facts
    # Like `has_signal`: a metre's cost, inf where closed.
    rate: Floats = field(default_factory=lambda: np.empty((0, 2)))
    start_up: Floats = field(default_factory=lambda: np.empty(0))  # added to every trip of a site on each edge
    relief: Relief | None = None

    @cached_property
    def length(self) -> Floats:
        """Each edge's metres."""
        return self.along[self.start[1:] - 1]

    @property
    def usual_rate(self) -> float:
        """What a metre of the median street costs."""
        return float(np.median(self.rate[np.isfinite(self.rate)])) or 1.0

    @cached_property
    def has_true_plane(self) -> bool:
        return is_true_plane(self.xy, self.crs)

    @cached_property
    def n_nodes(self) -> int:
        return int(max(self.tail.max(), self.head.max())) + 1

    @cached_property
    def is_stub(self) -> Mask:
        """The open rest of a street that a closure has cut. It serves those on it, and no trip passes through."""
        is_open, is_cut = self.passage.is_open, np.zeros(self.n_nodes, bool)
        is_cut[self.tail[~is_open]] = is_cut[self.head[~is_open]] = True
        is_cut &= ~self.is_intersection
        return is_open & (is_cut[self.tail] | is_cut[self.head])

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
    def node_lonlat(self) -> Floats:
        return project(self.node_xy, self.crs, LONLAT)

    @cached_property
    def segments(self) -> Segments:
        """Those of a large network come from the cache, if one just like it was seen before."""
        xy, is_kept = np.ascontiguousarray(self.xy), len(self.tail) >= LEAST_STREETS_TO_KEEP and size_limit()
        entry = Entry("segments", xy, np.ascontiguousarray(self.start)) if is_kept else None
        if entry and (kept := entry.read()) is not None:
            return Segments(xy, kept["first"], kept["boxes"])
        segments = Segments.of(xy, np.flatnonzero(np.diff(self.edge_of_vertex) == 0))
        if entry:
            entry.write({"first": segments.first, "boxes": segments.boxes})
        return segments

    @cached_property
    def _chainage(self) -> Floats:
        """`along`, with the edges laid end to end a metre apart, so that one search finds any position."""
        return self.along + (np.cumsum(self.length + 1) - self.length - 1)[self.edge_of_vertex]

    @cached_property
    def _node_start_up(self) -> Floats:
        """The greatest of its edges', so that it does not matter by which of them a corner is reached."""
        greatest = np.zeros(self.n_nodes)
        for ends in self.tail, self.head:
            np.maximum.at(greatest, ends, self.start_up)
        return greatest

    def start_up_at(self, places: "Positions") -> Floats:
        edge, offset = places.edge, places.offset
        at_corner = self._node_start_up[np.where(offset <= 0, self.tail[edge], self.head[edge])]
        return np.where((offset <= 0) | (offset >= self.length[edge]), at_corner, self.start_up[edge])

    def point_at(self, edge: Indices, offset: Floats, *, lonlat: bool = False) -> Floats:
        """The coordinates so many metres along these edges, on the plane or in degrees."""
        place, xy = self._chainage[self.start[edge]] + offset, self.lonlat if lonlat else self.xy
        before = np.clip(np.searchsorted(self._chainage, place, side="right") - 1, 0, len(xy) - 2)
        begin, end = self._chainage[before], self._chainage[before + 1]
        share = np.clip((place - begin) / np.maximum(end - begin, 1e-300), 0, 1)[:, None]
        return np.where(share < 1, xy[before] + share * (xy[before + 1] - xy[before]), xy[before + 1])

    def lines(self, edge: Indices, begin: Floats, end: Floats) -> Objects:
        """The stretches of these edges between two offsets, in longitude and latitude."""
        xy, _, count = self._stretches(edge, begin, end, lonlat=True)
        return shapely.linestrings(xy, indices=np.repeat(np.arange(len(edge)), count))

    def whole_lines(self, edges: Indices) -> Objects:
        return self.lines(edges, np.zeros(len(edges)), self.length[edges])

    def _stretches(self, edge: Indices, begin: Floats, end: Floats, *, lonlat: bool) -> tuple[Floats, Indices, Indices]:
        """Their coordinates end to end, the vertices that the inner ones are, and how many each stretch has."""
        base = self._chainage[self.start[edge]]
        first = np.searchsorted(self._chainage, base + begin + 1e-6, side="right")
        count = np.maximum(np.searchsorted(self._chainage, base + end - 1e-6) - first, 0) + 2
        vertices, last = np.minimum(runs(first - 1, count), len(self.xy) - 1), np.cumsum(count) - 1
        xy = (self.lonlat if lonlat else self.xy)[vertices]
        xy[last - count + 1], xy[last] = (self.point_at(edge, offset, lonlat=lonlat) for offset in (begin, end))
        return xy, vertices, count

    def cut(self, cut_edge: Indices, offset: Floats) -> tuple["Network", Indices, Floats]:
        """The network with a node at each of these positions, and no costs; and each edge's old edge and middle."""
        edge, begin = np.append(np.arange(len(self.tail)), cut_edge), np.append(np.zeros(len(self.tail)), offset)
        order = np.lexsort((begin, edge))
        edge, begin, is_first = edge[order], begin[order], order < len(self.tail)
        is_last = np.roll(is_first, -1)
        end = np.where(is_last, self.length[edge], np.roll(begin, -1))
        xy, vertices, count = self._stretches(edge, begin, end, lonlat=False)
        start, along = np.append(0, np.cumsum(count)), self.along[vertices] - np.repeat(begin, count)
        along[start[:-1]], along[start[1:] - 1] = 0, end - begin
        tail = np.where(is_first, self.tail[edge], self.n_nodes + np.cumsum(~is_first) - 1)
        firsts = np.append(np.flatnonzero(is_first), len(edge)).tolist()

        def arcs_of(arc: int) -> range:
            return range(2 * firsts[arc // 2] + arc % 2, 2 * firsts[arc // 2 + 1], 2)[:: -1 if arc % 2 else 1]

        network = replace(
            self,
            xy=xy,
            along=along,
            start=start,
            tail=tail,
            head=np.where(is_last, self.head[edge], np.roll(tail, -1)),
            passage=self.passage.take(edge),
            name=self.name[edge],
            is_intersection=np.append(self.is_intersection, np.zeros(len(offset), bool)),
            has_signal=self.has_signal[edge] & np.column_stack([is_last, is_first]),
            own_rate=self.own_rate[edge],
            forbidden=tuple(
                (arcs_of(run[0])[-1], *(part for arc in run[1:-1] for part in arcs_of(arc)), arcs_of(run[-1])[0])
                for run in self.forbidden
            ),
        )
        return network, edge, (begin + end) / 2

    def only(self, edges: Indices) -> "Network":
        """The network of these edges, with its nodes numbered anew."""
        count = np.diff(self.start)[edges]
        vertices = runs(self.start[edges], count)
        nodes, numbers = np.unique([self.tail[edges], self.head[edges]], return_inverse=True)
        tail, head = numbers.reshape(2, -1)
        arc = np.full((len(self.tail), 2), -1)
        arc[edges] = np.arange(2 * len(edges)).reshape(-1, 2)
        renumbered = (tuple(arc.ravel()[list(run)].tolist()) for run in self.forbidden)
        return replace(
            self,
            xy=self.xy[vertices],
            along=self.along[vertices],
            start=np.append(0, np.cumsum(count)),
            tail=tail,
            head=head,
            passage=self.passage.take(edges),
            name=self.name[edges],
            is_intersection=self.is_intersection[nodes],
            has_signal=self.has_signal[edges],
            own_rate=self.own_rate[edges],
            forbidden=tuple(run for run in renumbered if min(run) >= 0),
            rate=self.rate[edges] if len(self.rate) else self.rate,  # it may have no costs yet
            start_up=self.start_up[edges] if len(self.rate) else self.start_up,
            relief=self.relief and self.relief.only(edges),
        )


class Positions(NamedTuple):
    """Places on the network. `edge` is -1 for a point that has none."""

    edge: Indices
    offset: Floats
    snap: Floats  # metres in a straight line to the street, and along it as far as it is closed

    @property
    def is_placed(self) -> Mask:
        return self.edge >= 0

    def take(self, which: Indices | Mask) -> "Positions":
        return Positions(self.edge[which], self.offset[which], self.snap[which])

    def put(self, which: Indices, other: "Positions") -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine[which] = theirs

    @staticmethod
    def joined(*parts: "Positions") -> "Positions":
        return Positions(*(np.concatenate(values) for values in zip(*parts, strict=True)))

    @staticmethod
    def nowhere(count: int) -> "Positions":
        return Positions(np.full(count, -1), np.zeros(count), np.full(count, np.nan))


def snap(network: Network, usable: Mask, xy: Floats) -> Positions:
    """Each point's nearest position on the `usable` edges, however far."""
    result, placed = Positions.nowhere(len(xy)), np.flatnonzero(np.isfinite(xy).all(axis=1))
    if not len(placed):
        return result
    owner = network.edge_of_vertex
    vertex, share, distance = network.segments.nearest(usable[owner], xy[placed])
    if not network.has_true_plane:
        foot = network.xy[vertex] + share[:, None] * (network.xy[vertex + 1] - network.xy[vertex])
        distance = metres_between(*(project(ends, network.crs, LONLAT) for ends in (xy[placed], foot)))
    edge = owner[vertex]
    offset = network.along[vertex] + share * (network.along[vertex + 1] - network.along[vertex])
    length = network.length[edge]
    offset = np.where(np.minimum(offset, length - offset) > AT_NODE, offset, np.where(2 * offset < length, 0, length))
    result.put(placed, Positions(edge, offset, np.where(distance > ON_STREET, distance, 0)))
    return result


def along_streets(network: Network, edges: Indices, spacing: float) -> tuple[Positions, Floats]:
    """The midpoints of equal stretches no longer than `spacing`, and each stretch's length."""
    count = np.maximum(np.ceil(network.length[edges] / spacing), 1).astype(np.int64)
    stretch = np.repeat(network.length[edges] / count, count)
    place = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
    return Positions(np.repeat(edges, count), (place + 0.5) * stretch, np.zeros(len(stretch))), stretch
