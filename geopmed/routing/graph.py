"""A directed graph as SciPy holds it, and searches that grow from many sources at once."""

import heapq
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import in_threads, kernel

BUCKETS = 1024  # of a half-hour walk: two seconds each, in which few streets end
ARCS_A_BUCKET = 3


def cheapest_arcs(n_nodes: int, tail: Indices, head: Indices, cost: Floats) -> tuple[csr_array, Indices]:
    """The graph of the cheapest arc between each two nodes, and which arc each of its entries is.

    SciPy would add parallel arcs together. Loops and infinite arcs go; arcs of cost zero stay.
    """
    arcs = np.flatnonzero(np.isfinite(cost) & (tail != head))
    key = tail[arcs].astype(np.int64) * n_nodes + head[arcs]
    order = np.argsort(key)
    arcs, key = arcs[order], key[order]
    is_first = np.diff(key, prepend=-1) != 0
    parallel = np.flatnonzero(~(is_first & np.append(is_first[1:], True)))  # few, so the slow sort is theirs alone
    arcs[parallel] = arcs[parallel[np.lexsort((arcs[parallel], cost[arcs[parallel]], key[parallel]))]]
    arcs = arcs[is_first]
    start = np.searchsorted(tail[arcs], np.arange(n_nodes + 1)).astype(np.int32)
    entries = (cost[arcs].astype(np.float64), head[arcs].astype(np.int32), start)
    return csr_array(entries, shape=(n_nodes, n_nodes)), arcs


@kernel
def gather_along_tree(parent: Indices, load: Floats, children: Indices) -> None:
    """Add each node's load to all of its ancestors. `children` counts each node's own, and is used up."""
    for leaf in range(len(parent)):
        node = leaf
        while children[node] == 0 and parent[node] >= 0:
            children[node] = -1
            load[parent[node]] += load[node]
            node = parent[node]
            children[node] -= 1


def with_spurs(graph: csr_array, nodes: Indices, cost: Floats, *, leaving: bool) -> tuple[csr_array, Indices]:
    """The graph with a new node for each of these that has a cost, and what now stands for each.

    The new node's one arc leads to its own or, with `leaving`, from it.
    """
    spurs, n = np.flatnonzero(cost > 0), graph.shape[0]
    if not len(spurs):
        return graph, nodes
    new, ends, size = n + np.arange(len(spurs)), nodes.copy(), n + len(spurs)
    ends[spurs] = new
    if leaving:
        return with_arcs(graph, nodes[spurs], new, cost[spurs]), ends
    start = np.append(graph.indptr, graph.nnz + 1 + np.arange(len(spurs))).astype(np.int32)
    head = np.append(graph.indices, nodes[spurs].astype(np.int32))
    return csr_array((np.append(graph.data, cost[spurs]), head, start), shape=(size, size)), ends


def with_arcs(graph: csr_array, tail: Indices, head: Indices, cost: Floats) -> csr_array:
    arcs = graph.tocoo()
    joined = np.append(arcs.row, tail), np.append(arcs.col, head), np.append(arcs.data, cost)
    return cheapest_arcs(max(graph.shape[0], int(head.max(initial=0)) + 1), *joined)[0]


def paths_between(graph: csr_array, origins: Indices, targets: Indices) -> tuple[Floats, list[Indices]]:
    """The cost from each origin to its target, and the graph's entries along that path."""

    def search(pairs: Indices) -> list[tuple[float, Indices]]:
        cost, entry = np.full(graph.shape[0], np.inf), np.zeros(graph.shape[0], np.int64)
        arrays = graph.indptr, graph.indices, graph.data, tail
        return [_one_path(*arrays, int(origins[k]), int(targets[k]), cost, entry) for k in pairs]

    tail = graph.tocoo().row
    found = [each for part in in_threads(search, np.array_split(np.arange(len(origins)), 16)) for each in part]
    return np.array([cost for cost, _ in found]), [entries for _, entries in found]


@kernel
def _one_path(
    start: Indices, head: Indices, length: Floats, tail: Indices, origin: int, target: int, cost: Floats, entry: Indices
) -> tuple[float, Indices]:
    """Dijkstra's search, as far as the target. `cost` is all infinite, and is left so."""
    heap, touched = [(0.0, origin)], [origin]
    cost[origin] = 0.0
    while heap:
        distance, node = heapq.heappop(heap)
        if node == target:
            break
        for arc in range(start[node], start[node + 1] if distance <= cost[node] else 0):
            onward: Any = np.int64(head[arc])
            if distance + length[arc] < cost[onward]:
                cost[onward], entry[onward] = distance + length[arc], arc
                touched.append(onward)
                heapq.heappush(heap, (cost[onward], onward))
    total, path, node = cost[target], [0][:0], target
    while total < np.inf and node != origin:
        path.append(entry[node])
        node = tail[entry[node]]
    for node in touched:
        cost[node] = np.inf
    return total, np.array(path)


# The targets within a limit of each source, in float64. A search reads only the graph around its source.
#
# Nodes wait in buckets by their cost, and not in a heap. One that improves within its bucket is taken again.
#
# Dial (1969), "Shortest-path forest with topological ordering".


class Links(NamedTuple):
    """Source k has the entries from `first[k]` up to `first[k + 1]`."""

    first: Indices
    target: Indices
    cost: Floats

    @property
    def source(self) -> Indices:
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    @classmethod
    def in_rows(cls, rows: Iterable[Floats], limit: float) -> "Links":
        """From each source's cost to every target."""
        found = [(own := np.flatnonzero(np.isfinite(row) & (row <= limit)), row[own].astype(float)) for row in rows]
        return cls(np.cumsum([0, *(len(own) for own, _ in found)]), *map(np.concatenate, zip(*found, strict=True)))


class Vicinity:
    """Sources and targets are nodes, and each has a leg that is added to its costs."""

    def __init__(self, graph: csr_array, nodes: Indices, legs: Floats, targets: Indices | None = None) -> None:
        """A target may be reached from several nodes. `targets` then has the number of the one that each leads to."""
        self._graph = graph.indptr.astype(np.int32, copy=False), graph.indices.astype(np.int32, copy=False), graph.data
        targets = np.arange(len(nodes)) if targets is None else targets.astype(np.int64)
        self._targets = _by_node(nodes.astype(np.int64), targets, legs.astype(float), graph.shape[0])
        self._n_targets = int(targets.max(initial=-1)) + 1

    @staticmethod
    def suits(graph: csr_array, limit: float) -> bool:
        """Within a bucket that spans many arcs, nodes would be taken again and again."""
        lengths = graph.data[:: len(graph.data) // 10_000 + 1]
        lengths = lengths[np.isfinite(lengths)]
        return bool(len(lengths) and limit / BUCKETS <= ARCS_A_BUCKET * lengths.mean())

    def within(self, limit: float, sources: Indices, legs: Floats) -> Links:
        """`sources` and `legs` are [source, way in], since a point in mid-street has a way to each end."""
        starts = np.ascontiguousarray(sources, np.int64), np.ascontiguousarray(legs, float)
        return Links(*_search(*self._graph, *self._targets, self._n_targets, *starts, float(limit)))


@kernel
def _by_node(nodes: Indices, targets: Indices, legs: Floats, n_nodes: int) -> tuple[Indices, Indices, Floats]:
    """A counting sort: each node's first entry, and the entries' targets and legs."""
    first = np.zeros(n_nodes + 2, np.int32)
    for node in nodes:
        first[node + 2] += 1
    for node in range(n_nodes):
        first[node + 2] += first[node + 1]
    in_order, legs_in_order = np.empty(len(nodes), np.int32), np.empty(len(nodes))
    for entry, node in enumerate(nodes):
        in_order[first[node + 1]], legs_in_order[first[node + 1]] = targets[entry], legs[entry]
        first[node + 1] += 1
    return first[:-1], in_order, legs_in_order


@kernel
def _search(
    first_arc: Indices,
    head: Indices,
    length: Floats,
    first_target: Indices,
    target: Indices,
    target_leg: Floats,
    n_targets: int,
    sources: Indices,
    source_leg: Floats,
    limit: float,
) -> tuple[Indices, Indices, Floats]:
    known, first = np.full(len(first_arc) - 1, np.inf), np.zeros(len(sources) + 1, np.int64)
    found, costs, n_found, found_at = np.empty(0, np.int64), np.empty(0), 0, np.full(n_targets, -1, np.int32)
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
        if n_found + n_targets > len(found):
            room = max(2 * len(found), n_found + n_targets)
            found, costs = _with_room(found[:n_found], room), _with_room(costs[:n_found], room)
        for node in touched[:n_touched]:
            for place in range(first_target[node], first_target[node + 1]):
                cost, entry = known[node] + target_leg[place], found_at[target[place]]
                if entry >= first[k]:
                    costs[entry] = min(costs[entry], cost)
                elif cost <= limit:
                    found[n_found], costs[n_found], found_at[target[place]] = target[place], cost, n_found
                    n_found += 1
            known[node] = np.inf
        first[k + 1] = n_found
    return first, found[:n_found].copy(), costs[:n_found].copy()


@kernel
def _with_room(values: Any, size: int) -> Any:
    longer = np.empty(size, values.dtype)
    for place, value in enumerate(values):
        longer[place] = value
    return longer
