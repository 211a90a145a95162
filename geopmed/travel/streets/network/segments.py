"""A tree of boxes around the streets' segments, which finds those near a point or near each other.

Shapely's STRtree does the same about twenty times slower, which a million points would feel.
"""

from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, extent
from geopmed.base.kernels import in_threads, kernel

LEAF = 8  # segments in the smallest box


def z_order(xy: Floats) -> Indices:
    """An order in which near points mostly follow each other."""
    low, high = extent(xy)
    cell: Indices = ((xy - low) / ((high - low).max() or 1) * 65535).astype(np.uint32)
    for shift, mask in (8, 0x00FF00FF), (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555):
        cell = (cell | cell << shift) & mask
    # With its place in the low bits, a plain sort is stable, and several times as quick as an argsort.
    code = (cell[:, 0] | cell[:, 1] << 1).astype(np.uint64) << 32 | np.arange(len(xy), dtype=np.uint64)
    return (np.sort(code) & 0xFFFFFFFF).astype(np.int64)


class Segments(NamedTuple):
    """Boxes are a heap: box k holds boxes 2k and 2k + 1, and each leaf a few segments."""

    xy: Floats
    first: Indices  # each segment's first vertex
    boxes: Floats

    @classmethod
    def of(cls, xy: Floats, first: Indices) -> "Segments":
        xy = np.ascontiguousarray(xy)
        first = first[z_order((xy[:-1] + xy[1:]).take(first, axis=0))]
        boxes = np.full((2 << ((len(first) - 1) // LEAF).bit_length(), 4), np.inf)
        _fill_boxes(segments := cls(xy, first, boxes))
        return segments

    def nearest(self, usable: Mask, xy: Floats) -> tuple[Indices, Floats, Floats]:
        """For each point, the first vertex of its nearest segment, the share of the way along it, and the distance.

        Only segments whose first vertex is `usable` count.
        """
        order = z_order(xy)  # neighbours in turn find the same boxes in the cache
        found = np.zeros(len(xy), np.int64), np.zeros(len(xy)), np.empty(len(xy))
        xy, parts = np.ascontiguousarray(xy), np.array_split(order, len(xy) // 50_000 + 1)
        _mark_boxes(self, usable, holds_any := np.zeros(len(self.boxes), bool))
        in_threads(lambda some: _nearest(self, usable, holds_any, xy, some, *found), parts)
        return found

    def near_pairs(self, apart: float) -> tuple[Indices, Indices]:
        """The first vertices of all segments whose boxes are at most so far apart along each axis, in order.

        The first of a pair is the lesser, and the second does not start where it ends.
        """
        parts = np.array_split(self.first, len(self.first) // 50_000 + 1)
        keys = np.sort(np.concatenate(in_threads(lambda some: _near_pairs(self, some, apart), parts)))
        return np.divmod(keys, len(self.xy))


@kernel
def _fill_boxes(segments: Segments) -> None:
    """The upper corner is stored negated, so that a minimum merges all four sides."""
    xy, first, boxes = segments
    leaves = len(boxes) // 2
    for s in range(len(first)):
        box, v = leaves + s // LEAF, first[s]
        for axis in range(2):
            boxes[box, axis] = min(boxes[box, axis], min(xy[v, axis], xy[v + 1, axis]))
            boxes[box, 2 + axis] = min(boxes[box, 2 + axis], -max(xy[v, axis], xy[v + 1, axis]))
    for box in range(leaves - 1, 0, -1):
        for side in range(4):
            boxes[box, side] = min(boxes[2 * box, side], boxes[2 * box + 1, side])


@kernel
def _near_pairs(segments: Segments, some: Indices, apart: float) -> Indices:
    xy, first, boxes = segments
    stack, leaves, keys = np.empty(128, np.int64), len(boxes) // 2, [0][:0]
    for v in some:
        west, east = min(xy[v, 0], xy[v + 1, 0]) - apart, max(xy[v, 0], xy[v + 1, 0]) + apart
        south, north = min(xy[v, 1], xy[v + 1, 1]) - apart, max(xy[v, 1], xy[v + 1, 1]) + apart
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            box = stack[depth]
            if boxes[box, 0] > east or boxes[box, 1] > north or -boxes[box, 2] < west or -boxes[box, 3] < south:
                continue
            if box < leaves:
                stack[depth], stack[depth + 1] = 2 * box, 2 * box + 1
                depth += 2
                continue
            for s in range((box - leaves) * LEAF, min((box - leaves + 1) * LEAF, len(first))):
                w = first[s]
                across = min(xy[w, 0], xy[w + 1, 0]) <= east and max(xy[w, 0], xy[w + 1, 0]) >= west
                along = min(xy[w, 1], xy[w + 1, 1]) <= north and max(xy[w, 1], xy[w + 1, 1]) >= south
                if w > v + 1 and across and along:
                    keys.append(v * len(xy) + w)
    return np.array(keys)


@kernel
def _mark_boxes(segments: Segments, usable: Mask, holds_any: Mask) -> None:
    leaves = len(holds_any) // 2
    for s in range(len(segments.first)):
        holds_any[leaves + s // LEAF] |= usable[segments.first[s]]
    for box in range(leaves - 1, 0, -1):
        holds_any[box] = holds_any[2 * box] or holds_any[2 * box + 1]


@kernel
def _nearest(
    segments: Segments,
    usable: Mask,
    holds_any: Mask,
    points: Floats,
    some: Indices,
    found: Indices,
    share: Floats,
    distance: Floats,
) -> None:
    xy, first, boxes = segments
    stack, apart = np.empty(128, np.int64), np.empty(128)
    leaves = len(boxes) // 2
    for point in some:
        x, y, best = points[point, 0], points[point, 1], np.inf
        stack[0], apart[0], depth = 1, 0.0, 1
        while depth:
            depth -= 1
            box = stack[depth]
            if apart[depth] >= best or not holds_any[box]:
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
            for s in range((box - leaves) * LEAF, min((box - leaves + 1) * LEAF, len(first))):
                v = first[s]
                ux, uy = xy[v + 1, 0] - xy[v, 0], xy[v + 1, 1] - xy[v, 1]
                dx, dy = x - xy[v, 0], y - xy[v, 1]
                t = min(max((dx * ux + dy * uy) / (ux * ux + uy * uy + 1e-300), 0.0), 1.0)
                squared = (dx - t * ux) * (dx - t * ux) + (dy - t * uy) * (dy - t * uy)
                if squared < best and usable[v]:
                    best, found[point], share[point] = squared, v, t
        distance[point] = np.sqrt(best)
