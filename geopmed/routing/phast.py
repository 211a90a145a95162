"""PHAST: costs from a block of sources by one scan up a hierarchy and one down.

Each node holds one float32 per source, so the inner loop is a vector minimum. Only nodes that can still
lead to a wanted cost get a row (a slot) of the buffer.
"""

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel
from geopmed.routing.hierarchy import Arcs

LANES = 64  # sources a scan: four cache lines of float32 for each node


@kernel
def spread_reach(from_above: Arcs, reach: Floats) -> None:
    """Raise each node's reach to the dearest cost at which it still serves a node below it."""
    for v in range(len(reach)):
        if reach[v] > 0:
            for e in range(from_above.start[v], from_above.start[v + 1]):
                above = from_above.other[e]
                # The slack covers float32 rounding, so that no wanted path is cut.
                reach[above] = max(reach[above], reach[v] * (1 + 1e-6) - from_above.cost[e])


@kernel
def scan(
    up: Arcs,
    from_above: Arcs,
    down: Arcs,
    sources: Indices,
    reach: Floats,
    least: Floats,
    slot: Indices,
    buffer: Floats,
) -> None:
    """Leave in `buffer[slot[v]]` the costs to node v. Those of `reach[v]` or more may be overstated."""
    n = len(slot)
    for v in range(n):
        least[v], slot[v] = np.inf, -1
    used = 0
    lowest = n
    for lane in range(len(sources)):
        v = sources[lane]
        if slot[v] < 0:
            slot[v] = used
            used += 1
            _clear(buffer[slot[v]])
        buffer[slot[v], lane] = least[v] = 0
        lowest = min(lowest, v)

    for v in range(lowest, n):
        if slot[v] >= 0:
            for e in range(up.start[v], up.start[v + 1]):
                above = up.other[e]
                if slot[above] < 0:
                    slot[above] = used
                    used += 1
                    _clear(buffer[slot[above]])
                _relax(buffer, slot[above], slot[v], up.cost[e])
                least[above] = min(least[above], least[v] + up.cost[e])

    for v in range(n - 1, -1, -1):
        if least[v] < reach[v]:
            if slot[v] < 0:
                slot[v] = used
                used += 1
                _clear(buffer[slot[v]])
            for e in range(from_above.start[v], from_above.start[v + 1]):
                origin = slot[from_above.other[e]]
                if origin >= 0:
                    _relax(buffer, slot[v], origin, from_above.cost[e])
            for e in range(down.start[v], down.start[v + 1]):
                below = down.other[e]
                least[below] = min(least[below], least[v] + down.cost[e])


@kernel
def _clear(lanes: Floats) -> None:
    for lane in range(len(lanes)):
        lanes[lane] = np.inf


@kernel
def _relax(buffer: Floats, target: int, origin: int, cost: float) -> None:
    for lane in range(buffer.shape[1]):
        through, known = buffer[origin, lane] + cost, buffer[target, lane]
        buffer[target, lane] = through if through < known else known


@kernel
def copy_block(buffer: Floats, slot: Indices, nodes: Indices, first: int, table: Floats) -> None:
    for row in range(len(nodes)):
        held, lanes = slot[nodes[row]], table[row][first : first + buffer.shape[1]]
        if held < 0:
            _clear(lanes)
        else:
            for lane in range(len(lanes)):
                lanes[lane] = buffer[held, lane]


@kernel
def sum_savings(buffer: Floats, slot: Indices, nodes: Indices, radius: Floats, weight: Floats, total: Floats) -> None:
    for row in range(len(nodes)):
        held = slot[nodes[row]]
        if held >= 0:
            limit, share = radius[row], weight[row]
            for lane in range(buffer.shape[1]):
                saved = limit - buffer[held, lane]
                total[lane] += share * (saved if saved > 0 else 0.0)
