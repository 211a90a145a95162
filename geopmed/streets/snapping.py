"""The nearest position on a street, for any number of points.

Shapely's STRtree does the same about twenty times slower, which a million points would feel.
"""

from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import in_threads, kernel
from geopmed.streets.network import Network

AT_NODE = 0.15  # metres. Rounded coordinates must not put a point just past its corner on a one-way street.
LEAF = 4  # segments in the smallest box


class Positions(NamedTuple):
    """Places on the network. `edge` is -1 for a point that has none."""

    edge: Indices
    offset: Floats
    snap: Floats  # metres in a straight line to the street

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


def z_order(xy: Floats) -> Indices:
    """An order in which near points mostly follow each other."""
    cell = ((xy - xy.min(axis=0)) / (np.ptp(xy, axis=0).max() or 1) * 65535).astype(np.uint32)
    for shift, mask in (8, 0x00FF00FF), (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555):
        cell = (cell | cell << shift) & mask
    return np.argsort(cell[:, 0] | cell[:, 1] << 1, kind="stable")


def snap(network: Network, usable: Mask, xy: Floats) -> Positions:
    """Each point's nearest position on the `usable` edges, however far."""
    result, placed = Positions.nowhere(len(xy)), np.flatnonzero(np.isfinite(xy).all(axis=1))
    if not len(placed):
        return result
    owner = network.edge_of_vertex
    first = np.flatnonzero((np.diff(owner) == 0) & usable[owner[:-1]])
    first = first[z_order(network.xy[first] + network.xy[first + 1])]
    segments = np.hstack([network.xy[first], network.xy[first + 1]])
    boxes = _box_tree(segments)

    placed = placed[z_order(xy[placed])]  # neighbours in turn find the same boxes in the cache
    points = np.ascontiguousarray(xy[placed])
    found, share, distance = np.zeros(len(points), np.int64), np.empty(len(points)), np.empty(len(points))
    parts = [slice(start, start + 50_000) for start in range(0, len(points), 50_000)]
    in_threads(lambda part: _nearest(boxes, segments, points[part], found[part], share[part], distance[part]), parts)

    vertex = first[found]
    edge = owner[vertex]
    offset = network.along[vertex] + share * (network.along[vertex + 1] - network.along[vertex])
    length = network.length[edge]
    offset = np.where(np.minimum(offset, length - offset) > AT_NODE, offset, np.where(2 * offset < length, 0, length))
    result.put(placed, Positions(edge, offset, distance))
    return result


def _box_tree(segments: Floats) -> Floats:
    """Bounding boxes as a heap: box k holds boxes 2k and 2k + 1, and each leaf a few segments."""
    leaves = 1 << ((len(segments) - 1) // LEAF).bit_length()
    # The upper corner is stored negated, so that a minimum merges all four sides.
    level = np.full((leaves * LEAF, 4), np.inf)
    level[: len(segments), :2] = np.minimum(segments[:, :2], segments[:, 2:])
    level[: len(segments), 2:] = -np.maximum(segments[:, :2], segments[:, 2:])
    levels = [level.reshape(-1, LEAF, 4).min(axis=1)]
    while len(levels[-1]) > 1:
        levels.append(np.minimum(levels[-1][::2], levels[-1][1::2]))
    return np.concatenate([levels[-1], *levels[::-1]])


@kernel
def _nearest(boxes: Floats, segments: Floats, points: Floats, found: Indices, share: Floats, distance: Floats) -> None:
    stack, apart = np.empty(128, np.int64), np.empty(128)
    leaves = len(boxes) // 2
    for point in range(len(points)):
        x, y, best = points[point, 0], points[point, 1], np.inf
        stack[0], apart[0], depth = 1, 0.0, 1
        while depth:
            depth -= 1
            box = stack[depth]
            if apart[depth] >= best:
                continue
            if box < leaves:
                for child in range(2 * box, 2 * box + 2):
                    dx = max(max(boxes[child, 0] - x, x + boxes[child, 2]), 0.0)
                    dy = max(max(boxes[child, 1] - y, y + boxes[child, 3]), 0.0)
                    stack[depth], apart[depth] = child, dx * dx + dy * dy
                    depth += 1
                if apart[depth - 1] > apart[depth - 2]:
                    stack[depth - 1], stack[depth - 2] = stack[depth - 2], stack[depth - 1]
                    apart[depth - 1], apart[depth - 2] = apart[depth - 2], apart[depth - 1]
                continue
            for s in range((box - leaves) * LEAF, min((box - leaves + 1) * LEAF, len(segments))):
                ux, uy = segments[s, 2] - segments[s, 0], segments[s, 3] - segments[s, 1]
                dx, dy = x - segments[s, 0], y - segments[s, 1]
                t = min(max((dx * ux + dy * uy) / (ux * ux + uy * uy + 1e-300), 0.0), 1.0)
                squared = (dx - t * ux) * (dx - t * ux) + (dy - t * uy) * (dy - t * uy)
                if squared < best:
                    best, found[point], share[point] = squared, s, t
        distance[point] = np.sqrt(best)
