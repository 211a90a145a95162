"""A directed graph as SciPy holds it, and searches that grow from many sources at once."""

import heapq
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import in_threads, kernel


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
