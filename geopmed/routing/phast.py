"""PHAST: the costs from a block of sources to every node, by one scan up a contraction hierarchy and one down.

    cost[v] = min(cost[v], cost[u] + arc[u, v])  for each arc from a higher node u, in falling order of rank

Each node holds one float32 for each SIMD lane, so the inner loop is a vector minimum. Only nodes that can still lead to
a wanted cost get a row (a slot) of the buffer, and a scan takes no time over the others.

Delling, Goldberg, Nowatzyk and Werneck (2011), "PHAST: hardware-accelerated shortest path trees".
"""

from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import kernel
from geopmed.routing.hierarchy import Arcs, Hierarchy
from geopmed.routing.lanes import LANES, add_savings, line_of, relaxed, store, unreached

RUN = 32  # ranks that are passed over together. Near ranks are near on the ground, so few runs hold a scan's nodes
SLACK = 1 + 1e-6  # covers float32 rounding, so that no wanted path is cut


class ScanBuffer(NamedTuple):
    """One thread's scratch. After a scan, `buffer[slot[v]]` holds the costs to node v, unless its slot is -1."""

    buffer: Floats
    slot: Indices
    node: Indices  # of each slot in use
    least: Floats  # a node's cheapest lane
    is_live: Mask  # for each run
    used: Indices  # one number: how many slots

    @classmethod
    def of(cls, n: int) -> "ScanBuffer":
        raw = np.empty(n * LANES + 16, np.float32)
        skip = -raw.ctypes.data % 64 // 4  # rows start on a cache line
        buffer, slot = raw[skip : skip + n * LANES].reshape(n, LANES), np.full(n, -1, np.int32)
        least, is_live = np.full(n, np.inf, np.float32), np.zeros(n // RUN + 1, bool)
        return cls(buffer, slot, np.empty(n, np.uint32), least, is_live, np.zeros(1, np.int64))


class ScanLimits(NamedTuple):
    """For each node, the dearest cost at which it still leads to a wanted one."""

    downward: Floats
    upward: Floats  # by any way, where a source can climb to it


class RowsAt(NamedTuple):
    """Node v's rows are `row[start[v]:start[v + 1]]`."""

    start: Indices
    row: Indices


def limits_of(hierarchy: Hierarchy, sources: Indices, targets: Indices, radius: Floats) -> ScanLimits:
    n = len(hierarchy.rank)
    reach = ScanLimits(np.zeros(n, np.float32), np.zeros(n, np.float32))
    _spread_reach(hierarchy.up, hierarchy.from_above, sources, targets, radius, reach, np.zeros(n, np.bool_))
    return reach


@kernel
def _spread_reach(
    up: Arcs, from_above: Arcs, sources: Indices, targets: Indices, radius: Floats, reach: ScanLimits, climbed: Mask
) -> None:
    downward, upward = reach
    for k in range(len(targets)):
        downward[targets[k]] = max(downward[targets[k]], radius[k] * SLACK + 1e-37 * (radius[k] > 0))
    for v in sources:
        climbed[v] = True
    for v in range(len(downward)):
        if downward[v] > 0:
            for e in range(from_above.start[v], from_above.start[v + 1]):
                above = from_above.other[e]
                downward[above] = max(downward[above], downward[v] * SLACK - from_above.cost[e])
        if climbed[v]:
            for e in range(up.start[v], up.start[v + 1]):
                climbed[up.other[e]] = True
    for v in range(len(downward) - 1, -1, -1):
        if climbed[v]:
            most = np.float64(downward[v])
            for e in range(up.start[v], up.start[v + 1]):
                most = max(most, upward[up.other[e]] * SLACK - up.cost[e])
            upward[v] = most


@kernel
def scan(hierarchy: Hierarchy, sources: Indices, lanes: Indices, reach: ScanLimits, scratch: ScanBuffer) -> None:
    """Each lane gets the costs from the nearest of its sources. Those beyond the reach may be overstated."""
    _, up, from_above, down = hierarchy
    buffer, slot, node, least, is_live, _ = scratch
    n = len(slot)
    for held in range(scratch.used[0]):
        slot[node[held]], least[node[held]] = -1, np.inf
    used = 0
    for k in range(len(sources)):
        v = sources[k]
        if slot[v] < 0:
            slot[v], node[used], is_live[v // RUN] = used, v, True
            store(buffer, used, unreached())
            used += 1
        buffer[slot[v], lanes[k]] = least[v] = 0

    for run in range(len(is_live)):
        for v in range(run * RUN, min(run * RUN + RUN, n) * is_live[run]):
            if slot[v] >= 0:
                for e in range(up.start[v], up.start[v + 1]):
                    above, through = up.other[e], least[v] + up.cost[e]
                    if through < reach.upward[above]:
                        if slot[above] < 0:
                            slot[above], node[used], is_live[above // RUN] = used, above, True
                            store(buffer, used, unreached())
                            used += 1
                        known = line_of(buffer, slot[above])
                        store(buffer, slot[above], relaxed(known, line_of(buffer, slot[v]), up.cost[e]))
                        least[above] = min(least[above], through)

    for run in range(len(is_live) - 1, -1, -1):
        for v in range(min(run * RUN + RUN, n) * is_live[run] - 1, run * RUN - 1, -1):
            if least[v] < reach.downward[v]:
                if slot[v] < 0:
                    slot[v], node[used], known = used, v, unreached()
                    used += 1
                else:
                    known = line_of(buffer, slot[v])
                for e in range(from_above.start[v], from_above.start[v + 1]):
                    origin = slot[from_above.other[e]]
                    if origin >= 0:
                        known = relaxed(known, line_of(buffer, origin), from_above.cost[e])
                store(buffer, slot[v], known)
                for e in range(down.start[v], down.start[v + 1]):
                    below, through = down.other[e], least[v] + down.cost[e]
                    if through < reach.downward[below]:
                        least[below], is_live[below // RUN] = min(least[below], through), True
        is_live[run] = False
    scratch.used[0] = used


@kernel
def copy_block(scratch: ScanBuffer, nodes: Indices, first: int, table: Floats) -> None:
    for row in range(len(nodes)):
        held, lanes = scratch.slot[nodes[row]], table[row][first : first + scratch.buffer.shape[1]]
        if held < 0:
            for lane in range(len(lanes)):
                lanes[lane] = np.inf
        else:
            for lane in range(len(lanes)):
                lanes[lane] = scratch.buffer[held, lane]


@kernel
def sum_savings(
    hierarchy: Hierarchy,
    sources: Indices,
    lanes: Indices,
    begins: Indices,
    reach: ScanLimits,
    scratch: ScanBuffer,
    rows_at: RowsAt,
    radius: Floats,
    weight: Floats,
    saved: Floats,
) -> None:
    """Scan the sources from each of `begins` to the next, and add what each lane saves to that line of `saved`."""
    buffer = scratch.buffer
    for block in range(len(begins) - 1):
        own = slice(begins[block], begins[block + 1])
        scan(hierarchy, sources[own], lanes[own], reach, scratch)
        for held in range(scratch.used[0]):
            v = scratch.node[held]
            for e in range(rows_at.start[v], rows_at.start[v + 1]):
                limit, share = radius[rows_at.row[e]], weight[rows_at.row[e]]
                if scratch.least[v] < limit * SLACK:
                    add_savings(saved, block, line_of(buffer, held), limit, share)


@kernel
def rows_in_reach(scratch: ScanBuffer, rows_at: RowsAt, radius: Floats, rows: Indices) -> int:
    """List the rows that some lane may serve within their radius, and count them."""
    count = 0
    for held in range(scratch.used[0]):
        v = scratch.node[held]
        for e in range(rows_at.start[v], rows_at.start[v + 1]):
            if scratch.least[v] < radius[rows_at.row[e]] * SLACK:
                rows[count] = rows_at.row[e]
                count += 1
    return count


# --- Every node's few nearest sources, by one pass up a hierarchy and one down.
class _Labels(NamedTuple):
    """For each node, its nearest sources in order. Of equally near ones, the first listed leads."""

    source: Indices
    cost: Floats
    is_held: Mask


def nearest_sources(up: Arcs, from_above: Arcs, sources: Indices, targets: Indices, k: int) -> tuple[Indices, Floats]:
    """Each target's k nearest sources (as positions in `sources`, or -1) and their costs. Nodes are ranks.

    With the two lists of arcs exchanged, the costs are from the targets to the sources.
    """
    n = len(up.start) - 1
    # Only the labels of nodes in `is_held` are ever written, so a few targets take little time and memory.
    labels = _Labels(np.empty((n, k), np.int32), np.empty((n, k)), np.zeros(n, np.bool_))
    which, cost = np.empty((len(targets), k), np.int64), np.empty((len(targets), k))
    _label(up, from_above, sources, targets, labels, np.zeros(n, np.bool_), which, cost)
    return which, cost


@kernel
def _label(
    up: Arcs,
    from_above: Arcs,
    sources: Indices,
    targets: Indices,
    labels: _Labels,
    is_wanted: Mask,
    which: Indices,
    cost: Floats,
) -> None:
    source, apart, is_held = labels
    n, k = source.shape

    def offer(v: int, own: int, through: float) -> None:
        if not is_held[v]:
            is_held[v] = True
            for place in range(k):
                source[v, place], apart[v, place] = -1, np.inf
        place = 0
        while place < k - 1 and source[v, place] != own:
            place += 1
        if (through, own) < (apart[v, place], source[v, place]):
            while place and (through, own) < (apart[v, place - 1], source[v, place - 1]):
                source[v, place], apart[v, place] = source[v, place - 1], apart[v, place - 1]
                place -= 1
            source[v, place], apart[v, place] = own, through

    def carry(origin: int, v: int, length: float) -> None:
        for place in range(k * is_held[origin]):
            through = apart[origin, place] + length
            if source[origin, place] < 0 or (is_held[v] and through > apart[v, k - 1]):
                break
            offer(v, source[origin, place], through)

    for own in range(len(sources)):
        offer(sources[own], own, 0.0)
    for v in targets:
        is_wanted[v] = True
    for v in range(n):
        if is_held[v]:
            for e in range(up.start[v], up.start[v + 1]):
                carry(v, up.other[e], up.cost[e])
        if is_wanted[v]:
            for e in range(from_above.start[v], from_above.start[v + 1]):
                is_wanted[from_above.other[e]] = True
    for v in range(n - 1, -1, -1):
        if is_wanted[v]:
            for e in range(from_above.start[v], from_above.start[v + 1]):
                carry(from_above.other[e], v, from_above.cost[e])
    for row in range(len(targets)):
        v = targets[row]
        for place in range(k):
            which[row, place] = source[v, place] if is_held[v] else -1
            cost[row, place] = apart[v, place] if is_held[v] else np.inf
