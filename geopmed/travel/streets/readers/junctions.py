"""Joining lines that cross, or nearly touch, without sharing an end point."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.watch import checkpoint
from geopmed.travel.streets.network.segments import Segments

NEAR = 1.0  # metres: a line that ends this close to another is meant to meet it
EXACT = 0.001
HEADROOM = 2.5  # metres: lines farther apart in height pass one over the other


def shared_ends(xy: Floats, line: Indices, height: Floats | None = None) -> Indices:
    """A node for each vertex; only end points at the same place and height share one."""
    ends = np.flatnonzero(_is_end(line))
    cell = np.rint(xy[ends] / EXACT)
    _, first, same = np.unique(cell[:, 0] + 1j * cell[:, 1], return_index=True, return_inverse=True)
    if height is not None:
        order = np.lexsort((height[ends], same))
        begins = np.append(True, (np.diff(same[order]) != 0) | (np.diff(height[ends][order]) > HEADROOM))
        first, same[order] = order[begins], np.cumsum(begins) - 1
    node = np.arange(len(xy))
    node[ends] = ends[first][same]
    return node


def join_lines(
    xy: Floats, line: Indices, at_grade: Mask, height: Floats | None = None
) -> tuple[Floats, Indices, Indices, int]:
    """Vertices, their lines and their nodes, with a vertex added at each junction; and how many joins were made.

    Lines that are not `at_grade` (bridges, tunnels) meet others only at their own ends. With a `height` for each
    vertex, lines meet only where theirs agree.
    """
    node, is_end = shared_ends(xy, line, height), _is_end(line)
    one, other = Segments.of(xy, np.flatnonzero(np.diff(line) == 0)).near_pairs(NEAR)

    cuts, links = _crossings(xy, is_end, one, other, at_grade[line[one]] & at_grade[line[other]])
    vertex, target = (np.concatenate([one, one + 1, other, other + 1]), np.concatenate([other, other, one, one]))
    checkpoint()
    touch = _touches(xy, line, node, is_end, at_grade, vertex, target, len(xy) + len(cuts[0]))
    after, share = np.append(cuts[0], touch[0][0]), np.append(cuts[1], touch[0][1])
    links = np.concatenate([links, touch[1]], axis=1)

    checkpoint()
    if height is not None:
        height = np.append(height, height[after] + share * (height[after + 1] - height[after]))
        links = links[:, np.abs(height[links[0]] - height[links[1]]) <= HEADROOM]
    n = len(xy) + len(after)
    before = np.count_nonzero(np.bincount(node)) + len(after)
    links = np.concatenate([links, [np.arange(len(xy)), node]], axis=1)
    count, node = connected_components(csr_array((np.ones(links.shape[1]), tuple(links)), shape=(n, n)), directed=False)
    order = np.lexsort((np.append(np.zeros(len(xy)), share), np.append(np.arange(len(xy)), after)))
    added = xy[after] + share[:, None] * (xy[after + 1] - xy[after])
    return (np.concatenate([xy, added])[order], np.append(line, line[after])[order], node[order], before - count)


def _is_end(line: Indices) -> Mask:
    return (np.diff(line, prepend=-1) != 0) | (np.diff(line, append=-1) != 0)


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def _crossings(
    xy: Floats, is_end: Mask, one: Indices, other: Indices, level: Mask
) -> tuple[tuple[Indices, Floats], Indices]:
    """Where to cut (after which vertex, how far along), and the pairs of new vertices to join."""
    u, v, w = xy[one + 1] - xy[one], xy[other + 1] - xy[other], xy[other] - xy[one]
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = _cross(w, v) / _cross(u, v), _cross(w, u) / _cross(u, v)
        crossing = level.copy()
        for first, share, step in zip((one, other), shares, (u, v), strict=True):
            # A crossing close to a vertex is a touch.
            margin, length = np.where(is_end, NEAR, EXACT), np.hypot(*step.T)
            crossing &= (share * length > margin[first]) & ((1 - share) * length > margin[first + 1])
    cuts = np.append(one[crossing], other[crossing]), np.append(shares[0][crossing], shares[1][crossing])
    return cuts, len(xy) + np.arange(len(cuts[0])).reshape(2, -1)


def _touches(
    xy: Floats,
    line: Indices,
    node: Indices,
    is_end: Mask,
    at_grade: Mask,
    vertex: Indices,
    target: Indices,
    first_new: int,
) -> tuple[tuple[Indices, Floats], Indices]:
    """The same for vertices that lie on, or end near, the segment after `target`."""
    keep = (node[vertex] != node[target]) & (node[vertex] != node[target + 1])
    vertex, target = vertex[keep], target[keep]
    step, reach = xy[target + 1] - xy[target], xy[vertex] - xy[target]
    length = np.maximum(np.hypot(*step.T), 1e-9)
    share = np.clip((step * reach).sum(axis=1) / length**2, 0, 1)
    distance = np.hypot(*(reach - share[:, None] * step).T)
    tolerance = np.where(is_end[vertex], NEAR, EXACT)
    close = np.flatnonzero(distance <= tolerance)
    vertex, target, share, length, distance, tolerance = (
        a[close] for a in (vertex, target, share, length, distance, tolerance)
    )

    ends = np.flatnonzero(is_end)
    first, last = ends[::2][line[target]], ends[1::2][line[target]]
    nearer_end = np.where(np.hypot(*(xy[vertex] - xy[first]).T) <= np.hypot(*(xy[vertex] - xy[last]).T), first, last)
    meets_end = np.hypot(*(xy[vertex] - xy[nearer_end]).T) <= tolerance
    already = (node[vertex] == node[first]) | (node[vertex] == node[last])
    # An end that its own short last segments are near is not a loop.
    chainage = np.append(0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T)))
    loops_back = (line[vertex] == line[target]) & (
        np.abs(chainage[vertex] - chainage[target] - share * length) > 5 * NEAR
    )
    level = (at_grade[line[vertex]] | is_end[vertex]) & (at_grade[line[target]] | meets_end)
    valid = np.flatnonzero((~already | loops_back & (node[first] != node[last])) & level)
    # Each node meets each other line once, where it is nearest.
    valid = valid[np.argsort(distance[valid], kind="stable")]
    valid = valid[np.unique(node[vertex[valid]] * (line[-1] + 1) + line[target[valid]], return_index=True)[1]]

    nearer = target + (share > 0.5)
    partner = np.where(
        meets_end & ~already, nearer_end, np.where(np.minimum(share, 1 - share) * length <= EXACT, nearer, -1)
    )[valid]
    cut = partner < 0
    partner[cut] = first_new + np.arange(cut.sum())
    return (target[valid][cut], share[valid][cut]), np.array([vertex[valid], partner])
