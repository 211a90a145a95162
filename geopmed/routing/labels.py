"""Every node's few nearest sources, by one pass up a hierarchy and one down."""

from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import kernel
from geopmed.routing.hierarchy import Arcs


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
