"""Veloso's method as published, for symmetric costs, unit weights and Q = (N - p) / p up to about 1.

docs/paper.md states the reading of the two phases, and why LI1 and LI2 are estimates, not bounds.

    total = LI1 + gains - losses

Eduardo Andrade Veloso, "Estruturas de Árvores Disjuntas Obtidas através dos Conjuntos Recíprocos Completos e Não
Recíprocos e seu uso na Determinação das p-Medianas de uma Rede", undated.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.solver.costs import Costs


@dataclass(frozen=True)
class VertexSets:
    """Each vertex's ceil(Q) nearest others, nearest first. Ties go to the lower number, which bars cycles."""

    members: Indices
    costs: Floats

    @property
    def is_reciprocal(self) -> Mask:
        """For each member, whether its own set holds the vertex in turn (definitions 1 and 2)."""
        return (self.members[self.members] == np.arange(len(self.members))[:, None, None]).any(axis=2)


def vertex_sets(costs: Costs, p: int) -> VertexSets:
    n = costs.shape[0]
    size, everyone = max(math.ceil((n - p) / p), 1), np.arange(n)
    members, cost = costs.nearest(everyone, everyone, size + 1)
    # Move each vertex to the end of its own list, and cut it off.
    others = np.argsort(members == everyone[:, None], axis=1, kind="stable")[:, :size]
    return VertexSets(np.take_along_axis(members, others, 1), np.take_along_axis(cost, others, 1))


@dataclass(frozen=True)
class Trees:
    """The disjoint trees. `parent` is the nearest neighbour; the lower vertex of each pair is its root."""

    parent: Indices
    cost: Floats  # of the link to the parent
    tree: Indices
    level: Indices

    @property
    def crc(self) -> int:
        return int((self.parent < 0).sum())

    @property
    def depths(self) -> Indices:
        depths = np.zeros(self.crc, np.int64)
        np.maximum.at(depths, self.tree, self.level)
        return depths

    @property
    def links(self) -> Indices:
        """Each link by its outer vertex, cheapest first; a pair counts once."""
        outer = np.flatnonzero(self.parent >= 0)
        return outer[np.lexsort((self.level[outer], self.cost[outer]))]


def disjoint_trees(costs: Costs) -> Trees | None:
    """The paper's disjoint trees. None where a vertex has no neighbour, or rounding has made a cycle."""
    n = costs.shape[0]
    sets = vertex_sets(costs, n)
    nearest, paired = sets.members[:, 0], sets.is_reciprocal[:, 0]
    if (nearest < 0).any():
        return None
    level, end = np.zeros(n, np.int64), np.arange(n)
    climbing = np.flatnonzero(~paired)
    for _ in range(n):
        if not len(climbing):
            tree = np.unique(np.minimum(end, nearest[end]), return_inverse=True)[1]
            return Trees(np.where(paired & (nearest > np.arange(n)), -1, nearest), sets.costs[:, 0], tree, level)
        level[climbing] += 1
        end[climbing] = nearest[end[climbing]]
        climbing = climbing[~paired[end[climbing]]]
    return None


@dataclass(frozen=True)
class PaperPlan:
    sites: Indices
    li1: float
    li2: float  # LI1 after the first round's losses: the links kept, and the next cheapest in place of the lost
    s_max: float  # as first found, before any link is lost
    cost: float
    gains: float  # theorem 9: cost = li1 + gains - losses
    losses: float
    spanning_bound: float
    rounds: int  # of phases I and II; 0 in the case of p disjoint pairs


def paper_plan(costs: Costs, trees: Trees, p: int) -> PaperPlan | None:
    """The paper's plan. None where the trees cannot make N - p allocations, which happens only for Q above 1."""
    n, links = len(trees.parent), trees.links
    needed = n - p
    if needed > len(links):
        return None
    cheapest = links[:needed]
    sites: Indices
    if trees.crc == p == needed:
        sites, li2, rounds = np.flatnonzero(trees.parent < 0), float(trees.cost[cheapest].sum()), 0
    elif (found := _phases(trees, needed)) is not None:
        sites, li2, rounds = found
    else:
        return None

    which, cost = costs.nearest(np.arange(n), sites, 1)
    site, cost = sites[which[:, 0]], cost[:, 0]
    client = np.setdiff1d(np.arange(n), sites)
    over_own_link = trees.parent[client] == site[client]
    link = np.where(over_own_link, client, np.where(trees.parent[site[client]] == client, site[client], -1))
    li1, s_max = float(trees.cost[cheapest].sum()), float(trees.cost[cheapest].max(initial=0))
    return PaperPlan(
        sites,
        li1,
        li2,
        s_max,
        float(cost.sum()),
        gains=float(cost[client[~np.isin(link, cheapest)]].sum()),
        losses=float(trees.cost[np.setdiff1d(cheapest, link)].sum()),
        spanning_bound=spanning_bound(costs, needed, s_max),
        rounds=rounds,
    )


def spanning_bound(costs: Costs, n_links: int, s_max: float) -> float:
    """The cheapest `n_links` of the minimum spanning tree. Every plan is a forest of that many links.

    The trees' own links are part of a spanning tree, so none of these is dearer than S_max.
    """
    n = costs.shape[0]
    if s_max == 0:
        return 0.0
    pairs = costs.pairs(np.full(n, s_max * (1 + 1e-6)), np.ones(n), np.arange(n))
    tiny = np.finfo(float).tiny  # SciPy takes a cost of zero for no link
    graph = csr_array((pairs.cost + tiny, pairs.row.astype(np.int32), pairs.start.astype(np.int32)), shape=(n, n))
    return float(np.sort(minimum_spanning_tree(graph).data - tiny)[:n_links].sum())


def _phases(trees: Trees, needed: int) -> tuple[Indices, float, int] | None:
    """The sites, LI2 and the number of rounds."""
    links, admitted, rounds, keep_first_sites = trees.links, needed, 0, True
    estimate = float(trees.cost[links[:needed]].sum())
    while True:
        rounds += 1
        first_sites = _phase_one(trees, links[:admitted]) if keep_first_sites else links[:0]
        allocations = _phase_two(trees, links[:admitted], first_sites)
        lost = needed - len(allocations)
        if lost <= 0:
            client, _ = np.array(sorted(allocations, key=lambda a: trees.cost[a[1]])[:needed], int).reshape(-1, 2).T
            return np.setdiff1d(np.arange(len(trees.parent)), client), estimate, rounds
        if admitted < len(links):
            if rounds == 1:
                made_up = links[np.minimum(admitted + np.arange(lost), len(links) - 1)]
                estimate = float(trees.cost[[link for _, link in allocations]].sum() + trees.cost[made_up].sum())
            admitted = min(admitted + lost, len(links))
        elif keep_first_sites:
            keep_first_sites = False
        else:
            return None


def _phase_one(trees: Trees, admitted: Indices) -> Indices:
    """In each tree, the vertex with most allocations over the admitted links, then the cheapest."""
    n = len(trees.parent)
    ends = np.concatenate([admitted, trees.parent[admitted]])
    count, cost = np.bincount(ends, minlength=n), np.bincount(ends, np.tile(trees.cost[admitted], 2), n)
    order = np.lexsort((cost, -count, trees.tree))
    return order[np.diff(trees.tree[order], prepend=-1) != 0]


def _phase_two(trees: Trees, admitted: Indices, first_sites: Indices) -> list[tuple[int, int]]:
    """Add the sites that lose fewest links, then cost least. Gives each allocation as (client, link).

    One pass from the leaves keeps three totals for the branch under each vertex: with the vertex a site,
    allocated to one of its children, or left for its parent. An allocation is worth more than any cost.
    """
    n = len(trees.parent)
    parent, worth = trees.parent.tolist(), (trees.cost - trees.cost.sum() - 1).tolist()
    inward = admitted[np.argsort(-trees.level[admitted], kind="stable")].tolist()
    as_site, left = [0.0] * n, [0.0] * n
    for site in first_sites.tolist():
        left[site] = math.inf
    extra, helper = [math.inf] * n, [-1] * n
    for child in inward:
        above = parent[child]
        alone = min(as_site[child], left[child] + extra[child])
        as_site[above] += min(alone, left[child] + worth[child])
        left[above] += alone
        if as_site[child] + worth[child] - alone < extra[above]:
            extra[above], helper[above] = as_site[child] + worth[child] - alone, child

    is_site = [as_site[v] <= left[v] + extra[v] for v in range(n)]
    uses_child = [not site for site in is_site]
    allocations = []
    for child in reversed(inward):
        above = parent[child]
        if uses_child[above] and helper[above] == child:
            is_site[child], uses_child[child] = True, False
            allocations.append((above, child))
        elif is_site[above] and left[child] + worth[child] < min(as_site[child], left[child] + extra[child]):
            is_site[child] = uses_child[child] = False
            allocations.append((child, child))
    return allocations
