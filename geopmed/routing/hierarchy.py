"""A contraction hierarchy: nodes ranked so that every shortest path goes up, then down.

Nodes are removed by least degree, whatever the costs. Removing v joins each two of its neighbours u and w by

    shortcut[u, w] = min(shortcut[u, w], cost[u, v] + cost[v, w])

Geisberger, Sanders, Schultes and Delling (2008), "Contraction hierarchies: faster and simpler hierarchical routing in
road networks".
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order

from geopmed.base.arrays import Floats, Indices, runs
from geopmed.base.cache import Entry, size_limit
from geopmed.base.kernels import kernel
from geopmed.base.progress import checkpoint

LEAST_NODES_TO_KEEP = 30_000  # fewer are contracted in a tenth of a second


class Arcs(NamedTuple):
    """The arcs of each node, by rank. Indices are unsigned so that kernels skip the negative-index test."""

    start: Indices
    other: Indices
    cost: Floats


class Hierarchy(NamedTuple):
    rank: Indices
    up: Arcs  # leaving a node for a higher one
    from_above: Arcs  # reaching a node from a higher one
    down: Arcs  # the same arcs, listed at their higher end


def hierarchy_of(graph: csr_array) -> Hierarchy:
    """The graph's hierarchy. It comes from the cache if a large graph just like this one was contracted before."""
    if graph.shape[0] < LEAST_NODES_TO_KEEP or not size_limit():
        return contract(graph)
    entry = Entry("hierarchy", *map(np.ascontiguousarray, (graph.indptr, graph.indices, graph.data)))
    if (kept := entry.read()) is not None:
        lists = (Arcs(*(kept[f"{part}_{name}"] for name in Arcs._fields)) for part in Hierarchy._fields[1:])
        return Hierarchy(kept["rank"], *lists)
    hierarchy = contract(graph)
    parts = ((part, getattr(hierarchy, part)._asdict()) for part in Hierarchy._fields[1:])
    entry.write({"rank": hierarchy.rank} | {f"{part}_{name}": arcs[name] for part, arcs in parts for name in arcs})
    return hierarchy


def contract(graph: csr_array) -> Hierarchy:
    n = graph.shape[0]
    arcs = graph.tocoo()
    pattern = csr_array((np.ones(arcs.nnz, np.int32), (arcs.row, arcs.col)), shape=(n, n))
    pattern = (pattern + pattern.T).tocsr()
    turn, lower, upper = _eliminate(pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64))
    rank = _rank_by_subtree(turn, lower, upper)

    checkpoint()
    keys = np.sort(rank[lower] * n + rank[upper])
    lower, upper = np.divmod(keys, n)
    tail, head = rank[arcs.row], rank[arcs.col]
    place = np.searchsorted(keys, np.minimum(tail, head) * n + np.maximum(tail, head))
    up, down = np.full(len(keys), np.inf), np.full(len(keys), np.inf)
    up[place[tail < head]] = arcs.data[tail < head]
    down[place[tail > head]] = arcs.data[tail > head]

    start = np.searchsorted(lower, np.arange(n + 1))
    _price_shortcuts(start, upper, up, down)
    checkpoint()
    best_up, best_down = up.copy(), down.copy()
    _price_detours(start, upper, best_up, best_down)
    # An arc that a detour through higher nodes beats lies on no shortest path.
    keep_up = np.isfinite(up) & (up <= best_up * (1 + 1e-12))
    keep_down = np.isfinite(down) & (down <= best_down * (1 + 1e-12))
    return Hierarchy(
        rank,
        _listed(n, lower[keep_up], upper[keep_up], up[keep_up]),
        _listed(n, lower[keep_down], upper[keep_down], down[keep_down]),
        _listed(n, upper[keep_down], lower[keep_down], down[keep_down]),
    )


def with_starts(hierarchy: Hierarchy, nodes: Indices, cost: Floats) -> Hierarchy:
    """For the graph that `with_spurs` gives, where they are not `leaving`. Each is ranked just below its node."""
    if not (cost > 0).any():
        return hierarchy
    ends, cost = hierarchy.rank[nodes[cost > 0]], cost[cost > 0]
    order, n = np.argsort(ends, kind="stable"), len(hierarchy.rank)
    moved = np.arange(n) + np.cumsum(np.bincount(ends, minlength=n))
    spurs, ends = np.empty(len(ends), np.int64), ends[order]
    spurs[order] = ends + np.arange(len(ends))
    up, *others = (
        Arcs(np.insert(start, ends, start[ends]), moved.astype(np.uint32)[other], own)
        for start, other, own in hierarchy[1:]
    )
    at = hierarchy.up.start[ends].astype(np.int64)
    before = np.searchsorted(spurs[order], np.arange(len(up.start))).astype(np.uint32)
    up = Arcs(up.start + before, np.insert(up.other, at, moved[ends]), np.insert(up.cost, at, cost[order]))
    return Hierarchy(np.append(moved[hierarchy.rank], spurs), up, *others)


def _listed(n: int, owner: Indices, other: Indices, cost: Floats) -> Arcs:
    order = np.argsort(owner, kind="stable")
    start = np.searchsorted(owner[order], np.arange(n + 1))
    return Arcs(start.astype(np.uint32), other[order].astype(np.uint32), cost[order].astype(np.float32))


def _rank_by_subtree(turn: Indices, lower: Indices, upper: Indices) -> Indices:
    """Rank each subtree of the elimination tree together: near ranks are then near on the ground."""
    n = len(turn)
    parent_turn = np.full(n, n)
    np.minimum.at(parent_turn, lower, turn[upper])
    tree = csr_array((np.ones(n), (parent_turn, turn)), shape=(n + 1, n + 1))
    rank_of_turn = np.empty(n, np.int64)
    rank_of_turn[depth_first_order(tree, n, return_predecessors=False)[:0:-1]] = np.arange(n)
    return rank_of_turn[turn]


def _eliminate(start: Indices, neighbours: Indices) -> tuple[Indices, Indices, Indices]:
    """Remove nodes by least degree, joining their neighbours. Gives each node's turn and every link."""
    n = len(start) - 1
    # Arrays that a kernel makes for itself take long to compile.
    first, size, turn, rings = start[:-1].copy(), np.diff(start), np.full(n, -1), np.arange(2 * n + 1)
    pool = _remove_in_turn(neighbours, first, size, size.copy(), turn, turn.copy(), rings, rings.copy())
    return turn, np.repeat(np.arange(n), size), pool[runs(first, size)]


@kernel
def _remove_in_turn(
    pool: Indices,
    first: Indices,
    size: Indices,
    room: Indices,
    turn: Indices,
    seen: Indices,
    after: Indices,
    before: Indices,
) -> Indices:
    """Node v's neighbours are `size[v]` entries of the pool from `first[v]`, where they have so much `room`.

    `after` and `before` make a ring of nodes for each degree, through an entry of its own at n + degree.
    """
    n, used = len(first), len(pool)

    def unlink(v: int) -> None:
        after[before[v]], before[after[v]] = after[v], before[v]

    def enqueue(v: int) -> None:
        ring = n + size[v]
        before[v], after[v] = before[ring], ring
        after[before[ring]] = v
        before[ring] = v

    for v in range(n):
        enqueue(v)
    stamp = least = 0
    for done in range(n):
        while after[n + least] >= n:
            least += 1
        v = after[n + least]
        unlink(v)
        turn[v] = done
        for e in range(first[v], first[v] + size[v]):
            u = pool[e]
            source = first[u]
            if size[u] + size[v] - 2 > room[u]:
                first[u], room[u] = used, 2 * (size[u] + size[v])
                used += room[u]
                if used > len(pool):
                    full, pool = pool, np.empty(2 * used, np.int64)
                    for f in range(len(full)):
                        pool[f] = full[f]
            stamp += 1
            seen[u] = seen[v] = stamp
            end = first[u]
            for f in range(size[u] + size[v]):
                w = pool[source + f] if f < size[u] else pool[first[v] + f - size[u]]
                if seen[w] != stamp:
                    seen[w] = stamp
                    pool[end] = w
                    end += 1
            size[u] = end - first[u]
            # It goes last among equals: paths then have few hops, so little float32 rounding.
            unlink(u)
            enqueue(u)
            least = min(least, size[u])
    return pool


@kernel
def _price_shortcuts(start: Indices, upper: Indices, up: Floats, down: Floats) -> None:
    """Give each link the cost of its best path through lower nodes."""
    for v in range(len(start) - 1):
        for a in range(start[v], start[v + 1]):
            link = start[upper[a]]
            for b in range(a + 1, start[v + 1]):
                while upper[link] != upper[b]:
                    link += 1
                up[link] = min(up[link], down[a] + up[b])
                down[link] = min(down[link], down[b] + up[a])


@kernel
def _price_detours(start: Indices, upper: Indices, up: Floats, down: Floats) -> None:
    """Lower each link to the cost of its best path of any kind."""
    for v in range(len(start) - 2, -1, -1):
        for a in range(start[v], start[v + 1]):
            link = start[upper[a]]
            for b in range(a + 1, start[v + 1]):
                while upper[link] != upper[b]:
                    link += 1
                up[a] = min(up[a], up[b] + down[link])
                up[b] = min(up[b], up[a] + up[link])
                down[a] = min(down[a], up[link] + down[b])
                down[b] = min(down[b], down[link] + down[a])
