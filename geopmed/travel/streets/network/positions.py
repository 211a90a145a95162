"""The nearest position on a street, for any number of points."""

from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.geo.projection import LONLAT, metres_between, project
from geopmed.travel.streets.network.network import Network

AT_NODE = 0.15  # metres. Rounded coordinates must not put a point just past its corner on a one-way street.
ON_STREET = 0.15  # metres. Nor must they give a walk to one that is on its street.


class Positions(NamedTuple):
    """Places on the network. `edge` is -1 for a point that has none."""

    edge: Indices
    offset: Floats
    snap: Floats  # metres in a straight line to the street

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
