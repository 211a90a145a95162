"""The targets within a limit of each source, in float64. A search reads only the graph around its source.

Nodes wait in buckets by their cost, and not in a heap. One that improves within its bucket is taken again.

Dial (1969), "Shortest-path forest with topological ordering".
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel

BUCKETS = 1024  # of a half-hour walk: two seconds each, in which few streets end


class Links(NamedTuple):
    """Source k has the entries from `first[k]` up to `first[k + 1]`."""

    first: Indices
    target: Indices
    cost: Floats

    @property
    def source(self) -> Indices:
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))


class Vicinity:
    """Sources and targets are nodes, and each has a leg that is added to its costs."""

    def __init__(self, graph: csr_array, targets: Indices, legs: Floats) -> None:
        order = np.argsort(targets, kind="stable")
        self._graph = graph.indptr.astype(np.int64), graph.indices.astype(np.int64), graph.data
        self._targets = np.searchsorted(targets[order], np.arange(graph.shape[0] + 1)), order, legs[order]

    def within(self, limit: float, sources: Indices, legs: Floats) -> Links:
        """`sources` and `legs` are [source, way in], since a point in mid-street has a way to each end."""
        starts = np.ascontiguousarray(sources, np.int64), np.ascontiguousarray(legs, float)
        return Links(*_search(*self._graph, *self._targets, *starts, float(limit)))


@kernel
def _search(
    first_arc: Indices,
    head: Indices,
    length: Floats,
    first_target: Indices,
    target: Indices,
    target_leg: Floats,
    sources: Indices,
    source_leg: Floats,
    limit: float,
) -> tuple[Indices, Indices, Floats]:
    known, first = np.full(len(first_arc) - 1, np.inf), np.zeros(len(sources) + 1, np.int64)
    found, costs = [0][:0], [0.0][:0]
    # An entry is a node, and the entry before it in its bucket.
    newest, touched, waits = np.full(BUCKETS, -1), np.empty(len(known), np.int64), np.zeros(len(known), np.bool_)
    entries, scale = np.empty((len(head) + sources.shape[1], 2), np.int64), (BUCKETS - 1) / max(limit, 1e-9)
    for k in range(len(sources)):
        n_touched, n_entries = 0, sources.shape[1]
        for way in range(n_entries):
            node, leg = sources[k, way], source_leg[k, way]
            if leg <= limit and leg < known[node]:
                if known[node] == np.inf:
                    touched[n_touched] = node
                    n_touched += 1
                known[node], waits[node] = leg, True
                entries[way, 0], entries[way, 1], newest[0] = node, newest[0], way
        for bucket in range(BUCKETS):
            while newest[bucket] >= 0:
                node, newest[bucket] = entries[newest[bucket], 0], entries[newest[bucket], 1]
                if not waits[node]:
                    continue
                waits[node] = False
                if n_entries + first_arc[node + 1] - first_arc[node] > len(entries):
                    entries = np.concatenate((entries, entries))
                for arc in range(first_arc[node], first_arc[node + 1]):
                    onward, through = head[arc], known[node] + length[arc]
                    if through <= limit and through < known[onward]:
                        if known[onward] == np.inf:
                            touched[n_touched] = onward
                            n_touched += 1
                        known[onward], waits[onward], own = through, True, max(int(through * scale), bucket)
                        entries[n_entries, 0], entries[n_entries, 1], newest[own] = onward, newest[own], n_entries
                        n_entries += 1
        for node in touched[:n_touched]:
            for place in range(first_target[node], first_target[node + 1]):
                if known[node] + target_leg[place] <= limit:
                    found.append(target[place])
                    costs.append(known[node] + target_leg[place])
            known[node] = np.inf
        first[k + 1] = len(found)
    return first, np.array(found), np.array(costs)
