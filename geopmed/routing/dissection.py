"""A hierarchy for a grid, where removing nodes by least degree makes far too many shortcuts.

A row or a column of cells parts the grid in two and is ranked above both parts, which are then parted in turn. Such a
separator, with the higher nodes that border on its parts, is a front. Its costs are one dense matrix:

    going up:    shortcut[u, w] = min(shortcut[u, w], shortcut[u, v] + shortcut[v, w])   for each v below u and w
    going down:  cost[v, w] = min over higher u of shortcut[v, u] + cost[u, w]

and only the shortcuts that the second line needs become arcs. Where costs differ by direction, each matrix has a second
side, for the reversed graph. Otherwise the one side is its own reverse.

George (1973), "Nested dissection of a regular finite element mesh". Dibbelt, Strasser and Wagner (2016), "Customizable
contraction hierarchies".
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices, runs
from geopmed.base.kernels import in_threads, inner_kernel, kernel
from geopmed.routing.hierarchy import Arcs, Hierarchy

LEAF = 12  # nodes, which are not parted further
TIE = 1 + 1e-12  # uniform ground has many equal paths, and one is enough
TASKS = 16


class _Fronts(NamedTuple):
    """Those at one depth. Front f has the ranks `member[start[f]:start[f + 1]]`, ascending: its `own` come first."""

    start: Indices
    member: Indices
    own: Indices
    parent: Indices  # among the fronts one above
    place: Indices  # of each member in its front's parent, unless it is the front's own

    @property
    def size(self) -> Indices:
        return np.diff(self.start)


class _Matrices(NamedTuple):
    """One for each side and front, row by row from `entry[side, start[f]]`."""

    start: Indices
    entry: Floats

    @classmethod
    def of(cls, n_sides: int, heights: Indices, widths: Indices) -> "_Matrices":
        start = np.append(0, np.cumsum(heights * widths))
        return cls(start, np.empty((n_sides, start[-1])))


def dissect(graph: csr_array, cells: Indices, importance: Floats, *, is_symmetric: bool = True) -> Hierarchy:
    """`cells` is [row or column, node]. Arcs join adjacent cells both ways.

    Within a separator, nodes are ranked by their `importance` and by halving it again and again, which adds 1 for each
    level. Paths along it then have few hops, so little float32 rounding.
    """
    n, along = graph.shape[0], cells.sum(axis=0) + 1
    node, tree = np.argsort(importance + np.log2(along & -along), kind="stable"), np.empty((2 * n, 4), np.int64)
    count = _part(np.ascontiguousarray(cells, np.int64), node, np.empty(n, np.int64), np.zeros(cells.max() + 1), tree)
    rank = np.empty(n, np.int64)
    rank[node] = np.arange(n)
    sides = [_upward(each, rank) for each in ([graph] if is_symmetric else [graph, graph.T])]
    levels = _fronts(tree[:count], sides[0])
    needed = [
        csr_array((cost, (lower, upper)), (n, n)) for lower, upper, cost in _needed(levels, _shortcuts(levels, sides))
    ]
    listed = [
        Arcs(each.indptr.astype(np.uint32), each.indices.astype(np.uint32), each.data)
        for each in (*needed, needed[-1].tocsc())
    ]
    return Hierarchy(rank, listed[0], listed[-2], listed[-1])


def _upward(graph: csr_array, rank: Indices) -> csr_array:
    arcs = graph.tocoo()
    tail, head = rank[arcs.row], rank[arcs.col]
    return csr_array((arcs.data[tail < head], (tail[tail < head], head[tail < head])), shape=graph.shape)


@kernel
def _part(cells: Indices, node: Indices, spare: Indices, on_line: Floats, tree: Indices) -> int:
    """Put the nodes in the order of their ranks. Each front gets its first and end rank, its parent and its depth."""
    tree[0, 0], tree[0, 1], tree[0, 2], tree[0, 3] = 0, len(node), -1, 0
    front, count = 0, 1
    while front < count:
        first, end = tree[front, 0], tree[front, 1]
        best, axis, line = np.inf, 0, 0
        for across in range(2 * (end - first > LEAF)):
            low, high = len(on_line), 0
            for v in node[first:end]:
                on_line[cells[across, v]] += 1
                low, high = min(low, cells[across, v]), max(high, cells[across, v])
            before = 0.0
            for at in range(low, high + 1):
                # Short lines and even parts are best.
                score = (on_line[at] + 1) / (before * (end - first - before - on_line[at]))
                if score < best:
                    best, axis, line = score, across, at
                before += on_line[at]
                on_line[at] = 0
        if best < np.inf:
            filled = first
            for side in -1, 1, 0:
                begin = filled
                for v in node[first:end]:
                    if np.sign(cells[axis, v] - line) == side:
                        spare[filled] = v
                        filled += 1
                if side:
                    tree[count, 0], tree[count, 1], tree[count, 2] = begin, filled, front
                    tree[count, 3] = tree[front, 3] + 1
                    count += 1
                else:
                    tree[front, 0] = begin
            for k in range(first, end):
                node[k] = spare[k]
        front += 1
    return count


def _fronts(tree: Indices, upward: csr_array) -> list[_Fronts]:
    """For each depth, the deepest first."""
    n, levels = upward.shape[0], list[_Fronts]()
    begins = np.searchsorted(tree[:, 3], np.arange(tree[-1, 3] + 2))
    handed_up, is_border = np.empty(0, np.int64), np.empty(0, bool)
    for depth in range(len(begins) - 2, -1, -1):
        first, end, parent, _ = tree[begins[depth] : begins[depth + 1]].T
        offset, n_arcs = np.arange(len(first)) * n, upward.indptr[end] - upward.indptr[first]
        own = np.repeat(offset, end - first) + runs(first, end - first)
        neighbours = np.repeat(offset, n_arcs) + upward.indices[runs(upward.indptr[first], n_arcs)]
        keys = np.sort(np.concatenate([own, neighbours, handed_up]))
        front, member = np.divmod(keys := keys[np.diff(keys, prepend=-1) != 0], n)
        start = np.searchsorted(front, np.arange(len(first) + 1))
        if levels:
            levels[-1].place[is_border] = np.searchsorted(keys, handed_up) - start[handed_up // n]
        parent, is_border = parent - begins[max(depth - 1, 0)], member >= end[front]
        levels.append(_Fronts(start, member, end - first, parent, np.zeros(len(member), np.int64)))
        handed_up = parent[front[is_border]] * n + member[is_border]
    return levels


def _shortcuts(levels: list[_Fronts], sides: list[csr_array]) -> list[_Matrices]:
    """For each front, the rows of its own nodes: their costs through lower nodes, to the members above them."""
    lengths = np.stack([upward.data for upward in sides])
    arcs = sides[0].indptr.astype(np.int64), sides[0].indices.astype(np.int64), lengths
    below, rows, matrices = _Fronts(*[np.empty(0, np.int64)] * 5), [], partial(_Matrices.of, len(sides))
    borders = matrices(below.own, below.own)
    for fronts in levels:
        own, passed = matrices(fronts.own, fronts.size), matrices(*[fronts.size - fronts.own] * 2)
        children = np.searchsorted(below.parent, np.arange(len(fronts.own) + 1))
        _in_tasks(_go_up, fronts, *arcs, below, children, borders, own, passed)
        below, borders = fronts, passed
        rows.append(own)
    return rows


def _needed(levels: list[_Fronts], rows: list[_Matrices]) -> list[list[Any]]:
    """For each side: the lower end, the upper end and the cost of each arc. Empties `rows` to save memory."""
    above, found = levels[-1], [list[Any]() for _ in rows[0].entry]
    outer = _Matrices.of(len(found), above.size, 0 * above.size)
    for fronts in levels[::-1]:
        own, exact = rows.pop(), _Matrices.of(len(found), fronts.size, fronts.size)
        _in_tasks(_go_down, fronts, above, outer, own, exact)
        above, outer = fronts, exact
        for entry, arcs in zip(own.entry, found, strict=True):
            kept = np.flatnonzero(entry < np.inf)
            count = np.diff(np.searchsorted(kept, own.start))
            ends = np.divmod(kept - own.start[:-1].repeat(count), fronts.size.repeat(count))
            first, member = fronts.start[:-1].repeat(count), fronts.member.astype(np.int32)
            arcs.append((*(member[first + end] for end in ends), entry[kept].astype(np.float32)))
    return [[np.concatenate(values) for values in zip(*arcs, strict=True)] for arcs in found]


def _in_tasks(work: Callable[..., None], fronts: _Fronts, *arguments: Any) -> None:
    tasks = np.array_split(np.arange(len(fronts.own)), min(TASKS, len(fronts.own)))
    in_threads(lambda some: work(some, fronts, *arguments), tasks)


@kernel
def _go_up(
    some: Indices,
    fronts: _Fronts,
    first_arc: Indices,
    head: Indices,
    length: Floats,
    below: _Fronts,
    children: Indices,
    borders: _Matrices,
    own: _Matrices,
    passed: _Matrices,
) -> None:
    """Only entries above the diagonal count. `passed` gets those among each front's border."""
    n_sides = len(length)
    for f in some:
        member, k = fronts.member[fronts.start[f] : fronts.start[f + 1]], fronts.own[f]
        m = len(member)
        for side in range(n_sides):
            rows = own.entry[side][own.start[f] : own.start[f + 1]]
            rest = passed.entry[side][passed.start[f] : passed.start[f + 1]]
            rows[:] = np.inf
            rest[:] = np.inf
            for v in range(k):
                place = v
                for e in range(first_arc[member[v]], first_arc[member[v] + 1]):
                    while member[place] < head[e]:
                        place += 1
                    rows[v * m + place] = length[side, e]
            for child in range(children[f], children[f + 1]):
                at = below.place[below.start[child] + below.own[child] : below.start[child + 1]]
                for a in range(len(at)):
                    line = rows[at[a] * m :] if at[a] < k else rest[(at[a] - k) * (m - k) :]
                    shift, given = k * (at[a] >= k), borders.entry[side][borders.start[child] + a * len(at) :]
                    for b in range(a + 1, len(at)):
                        line[at[b] - shift] = min(line[at[b] - shift], given[b])
        for u in range(m):
            for side in range(n_sides):
                rows, reverse = own.entry[side][own.start[f] :], own.entry[n_sides - 1 - side][own.start[f] :]
                if u < k:
                    line = rows[u * m + u + 1 : (u + 1) * m]
                else:
                    line = passed.entry[side][passed.start[f] + (u - k) * (m - k + 1) + 1 :][: m - u - 1]
                for v in range(min(u, k)):
                    if reverse[v * m + u] < np.inf:
                        _relax(line, reverse[v * m + u], rows[v * m + u + 1 :])


@kernel
def _go_down(
    some: Indices, fronts: _Fronts, above: _Fronts, outer: _Matrices, own: _Matrices, exact: _Matrices
) -> None:
    """Find the true costs within each front, from those within its parent. Needless shortcuts become infinite."""
    n_sides = len(own.entry)
    for f in some:
        at, k = fronts.place[fronts.start[f] : fronts.start[f + 1]], fronts.own[f]
        m = len(at)
        is_needed, waiting = np.zeros(m, np.bool_), np.empty(m, np.uint32)
        for side in range(n_sides):
            cost = exact.entry[side][exact.start[f] :]
            for a in range(k, m):
                width = above.start[fronts.parent[f] + 1] - above.start[fronts.parent[f]]
                given = outer.entry[side][outer.start[fronts.parent[f]] + at[a] * width :]
                for b in range(k, m):
                    cost[a * m + b] = given[at[b]]
        for v in range(k - 1, -1, -1):
            for side in range(n_sides):
                cost, reverse = exact.entry[side][exact.start[f] :], exact.entry[n_sides - 1 - side][exact.start[f] :]
                shortcut, best = own.entry[side][own.start[f] + v * m + v + 1 :], cost[v * m + v + 1 : (v + 1) * m]
                best[:] = np.inf
                count = len(best)
                for w in range(count):
                    waiting[w] = w
                while True:
                    # Of the shortcuts that no needed one makes needless, the cheapest is itself needed.
                    step, u, left = np.inf, np.int64(0), 0
                    for w in waiting[:count]:
                        waiting[left], is_left = w, shortcut[w] * TIE < best[w]
                        left += is_left
                        if is_left & (shortcut[w] < step):
                            step, u = shortcut[w], np.int64(w)
                    if not (count := left):
                        break
                    is_needed[u] = True
                    _relax(best, step, cost[(v + 1 + u) * m + v + 1 :])
                cost[v * m + v] = 0.0
                for w in range(len(best)):
                    shortcut[w] = shortcut[w] if is_needed[w] else np.inf
                    reverse[(v + 1 + w) * m + v], is_needed[w] = best[w], False


@inner_kernel
def _relax(known: Floats, step: float, onward: Floats) -> None:
    for w in range(len(known)):
        through = step + onward[w]
        known[w] = through if through < known[w] else known[w]
