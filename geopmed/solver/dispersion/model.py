"""The p-dispersion problem: open p sites so that the least cost between two is greatest.

    maximise d such that p sites are all at least d apart

It bisects on d, and each trial looks for an independent set among the pairs that are nearer.

Kuby (1987), "Programming models for facility dispersion: the p-dispersion and maxisum dispersion problems".
"""

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel
from geopmed.errors import GeopmedError, InputError
from geopmed.solver.clock import Clock
from geopmed.solver.costs import Costs, nearest_of
from geopmed.solver.cover import center
from geopmed.solver.dispersion import independent
from geopmed.solver.groups import remote_rows
from geopmed.solver.lagrangian.bisection import bisect
from geopmed.solver.pairs import Block
from geopmed.solver.problem import Answer, Problem, Stages

CENTER_SHARE, CENTER_GAP, COLUMNS_AT_ONCE = 0.85, 0.02, 64
CLUSTERS_TO_TIME, CAUTION = 3, 1.25  # measuring is allowed so many times what those few suggest
LEAST_FOR_A_CENTER, OVERTIME = 0.4, 10  # times what measuring takes; and seconds that it may run over
MOST_COLUMNS, BYTES_A_PAIR = 10_000, 12  # more are gathered around so many, whose costs are held as square tables
BLOCK = 512
LEAST_FOR_PIGEONHOLES, PIGEONHOLE_SHARE, REMOTE_DRAWS = 30_000, 0.9, 60  # more are too many to compare in pairs
WORK_AN_EFFORT, MOST_WORK, TABU_WORK = 30_000_000, 3_000_000_000, 10_000_000  # words and entries scanned
LEAST_DROPPED = 0.02  # a pass that drops a smaller share is the last


# A bound for very many candidates. If they fall into p - 1 clusters, two of any p sites share one, so
#
#     least cost between two sites <= the greatest cost within a cluster
#
# The clusters are those of a (p - 1)-center. On a tree the bound is then exact, and streets come near that. The costs
# within each are measured, so it needs no triangle inequality.
#
# Shier (1977), "A min-max theorem for p-center problems on a tree".


def pigeonhole_bound(problem: Problem, candidates: Indices, rough_centres: Indices, clock: Clock) -> float:
    """For p of these candidates; inf if the time runs out. In a hurry, the p - 1 rough centres are used."""
    between, ones = problem.between, np.ones(len(candidates))
    assert between is not None and problem.p is not None
    costs, none, worst = between.of_rows(candidates), candidates[:0], between.dearest() * ones
    rows = Problem(costs, ones, problem.p - 1, none, worst, ones < 0, CENTER_GAP, problem.seed, memory=problem.memory)
    clusters = _clusters(costs, candidates, rough_centres)
    measuring = _seconds_to_measure(between, clusters, clock)
    if (spare := clock.sparing(CAUTION * measuring)).left > LEAST_FOR_A_CENTER * measuring:
        try:
            clusters = _clusters(costs, candidates, center.answer(rows, spare.part(CENTER_SHARE)).sites)
        except GeopmedError:  # there are more separate parts than that
            return np.inf
    widest, clock = 0.0, clock.with_overtime(min(2 * measuring, clock.left + OVERTIME))
    for members in clusters:
        if clock.expired:
            return np.inf
        widest = _widest(between, members, widest, clock)
    return widest


def _clusters(costs: Costs, candidates: Indices, centres: Indices) -> list[Indices]:
    """The candidates by their nearest centre. The widest clusters lead, so that most others are soon ruled out."""
    cluster, cost = nearest_of(costs, np.arange(len(candidates)), centres)
    order = np.argsort(-cost, kind="stable")
    numbers, first = np.unique(cluster[order], return_index=True)
    return [candidates[cluster == number] for number in numbers[np.argsort(first)]]


def _seconds_to_measure(between: Costs, clusters: list[Indices], clock: Clock) -> float:
    """An estimate, from a few of middling size. The time goes by the square of the size."""
    by_size, began = sorted(clusters, key=len), clock.elapsed
    for members in (timed := by_size[len(by_size) // 2 :][:CLUSTERS_TO_TIME]):
        _dearest_from(between, members)
    return (clock.elapsed - began) * sum(len(each) ** 2 for each in clusters) / sum(len(each) ** 2 for each in timed)


def _dearest_from(between: Costs, members: Indices) -> Floats:
    """For each member, its greatest cost to another."""

    def dearest(block: Block, amounts: Floats) -> Floats:
        return _greatest(block) + (0 if len(block.rows) == len(members) else np.inf)

    return between.of_rows(members).tallied(np.full(len(members), np.inf), members, 0.0 * members, dearest, 1)


@kernel
def _greatest(block: Block) -> Floats:
    table, _, lines = block
    greatest = np.zeros(table.shape[1], table.dtype)
    for line in lines:
        for lane in range(len(greatest)):
            greatest[lane] = table[line, lane] if table[line, lane] > greatest[lane] else greatest[lane]
    return greatest


def _widest(between: Costs, members: Indices, widest: float, clock: Clock) -> float:
    """The greatest cost between two members, the cheaper way round, if it is above `widest`."""
    one_way = _dearest_from(between, members)
    order = np.argsort(-one_way, kind="stable")
    for first in range(0, len(members), COLUMNS_AT_ONCE):
        if one_way[order[first]] <= widest:
            break
        if clock.expired:
            return float(one_way[order[first]])
        table = between.table(members, some := members[order[first : first + COLUMNS_AT_ONCE]])
        if len(far := np.flatnonzero(table.max(axis=1) > widest)):
            widest = max(widest, float(np.minimum(table[far], between.table(some, members[far]).T).max()))
    return widest


def answer(problem: Problem, clock: Clock) -> Answer:
    between, p, stages, random = problem.between, problem.p or 0, Stages(clock), np.random.default_rng(problem.seed)
    assert between is not None
    candidates, existing = problem.candidates, problem.existing
    room = np.minimum(between.table(candidates, existing), between.table(existing, candidates).T).min(
        axis=1, initial=np.inf
    )
    most = max(min(MOST_COLUMNS, int((problem.memory / BYTES_A_PAIR) ** 0.5)), 2 * p)
    is_large = len(candidates) >= LEAST_FOR_PIGEONHOLES and p > 1
    remote = (
        remote_rows(between.of_rows(candidates), p, REMOTE_DRAWS, random)[: most // 2] if is_large else candidates[:0]
    )
    kept = _spread_out(between, candidates, most, remote, random)
    apart = between.table(candidates[kept], candidates[kept])
    for first in range(0, len(kept), BLOCK):
        band = slice(first, first + BLOCK)
        apart[band] = np.minimum(apart[band], apart[:, band].T)
    if len(kept) == len(candidates):
        widest, roomiest = apart, room
    elif is_large:  # one group, which proves nothing
        widest, roomiest = np.full((1, 1), np.inf), room.max(keepdims=True)
    else:
        widest, roomiest = _of_groups(between, candidates, kept, room, clock.part(0.5))

    sites = _farthest_first(apart, room[kept], p)

    def least_of(sites: Indices) -> float:
        return float(
            min(apart[np.ix_(sites, sites)][~np.eye(p, dtype=bool)].min(initial=np.inf), room[kept[sites]].min())
        )

    def trial(negated: float, effort: int) -> tuple[float, float]:
        nonlocal sites
        found, is_proven = _keeping_apart(apart, room[kept], -negated, p, effort, random, clock)
        if found is not None:
            sites = found
            return -least_of(found), -np.inf
        if widest is not apart:  # two sites in one group are not ruled out unless it is narrow
            is_proven = (
                widest.diagonal().max() < -negated
                and _keeping_apart(widest, roomiest, -negated, p, effort, random, clock)[1]
            )
        return np.inf, -_next_below(widest, roomiest, -negated) if is_proven else -np.inf

    stages.record("greedy", least_of(sites))
    if np.isinf(least_of(sites)) or (np.isinf(apart).any() and trial(-np.inf, 1)[0] < np.inf):
        raise InputError(
            f"{p} site(s) can stand where no route joins any two, so they have no least cost between them. Raise p, or "
            "keep them to one part of the network with --sites-in."
        )
    top = _next_below(widest, roomiest, np.inf) if np.isfinite(widest).any() else between.dearest()
    if is_large:
        roomy = candidates[room > least_of(sites)]
        centres, part = candidates[kept[sites[:-1]]], clock.part(PIGEONHOLE_SHARE)
        shared = pigeonhole_bound(problem, roomy, centres, part) if len(roomy) >= p else 0.0
        top = min(top, float(room.max()), max(shared, least_of(sites)))
    bound = -bisect(-top, -least_of(sites), trial, lambda _: problem.gap, clock)[0]
    stages.record("search", least := least_of(sites))
    return Answer(np.sort(candidates[kept[sites]]), least, max(bound, least), stages)


def _next_below(apart: Floats, room: Floats, value: float) -> float:
    below = [
        block[block < np.float64(value)].max(initial=0)
        for block in (room, *np.array_split(apart, len(apart) // BLOCK + 1))
    ]
    return float(max(below))


def _farthest_first(apart: Floats, room: Floats, p: int) -> Indices:
    sites, free = [], room.astype(float)
    for _ in range(p):
        sites.append(int(free.argmax()))
        free = np.minimum(free, apart[sites[-1]])
        free[sites] = -1
    return np.array(sites)


def _keeping_apart(
    apart: Floats, room: Floats, least: float, p: int, effort: int, random: np.random.Generator, clock: Clock
) -> tuple[Indices | None, bool]:
    """p places that keep `least` apart; or None, and whether it is proven that there are none."""
    places = np.flatnonzero(room >= np.float64(least))
    near = apart < np.float64(least)
    np.fill_diagonal(near, True)
    near = near if len(places) == len(near) else near[places][:, places]
    while len(places) >= p and not clock.expired:
        unfixed = independent.as_bits(np.ones((1, len(near)), bool))[0]
        order = np.argsort(near.sum(axis=1), kind="stable")
        dropped = independent.drop_dominated(independent.as_bits(near), order, unfixed)
        kept = order[np.unpackbits(unfixed.view(np.uint8), bitorder="little")[order] > 0]
        places, near = places[kept], near[kept][:, kept]
        if dropped <= LEAST_DROPPED * len(places):
            break
    if len(places) < p or clock.expired:
        return None, len(places) < p
    near, chosen = np.ascontiguousarray(near), random.permutation(len(places))[:p]
    for _ in range(effort):
        if clock.expired:
            return None, False
        draws = random.integers(0, 2**40, min(TABU_WORK // len(near), 20 * len(near)))
        if independent.tabu_search(near, draws, chosen):
            return places[chosen], False
    everyone = independent.as_bits(np.ones((1, len(near)), bool))[0]
    work = min(WORK_AN_EFFORT * effort, MOST_WORK, 5e8 * clock.left)
    outcome = independent.search(independent.as_bits(near), everyone, p, int(work), chosen)
    return places[chosen] if outcome == independent.FOUND else None, outcome == independent.NONE


def _spread_out(
    between: Costs, candidates: Indices, count: int, first: Indices, random: np.random.Generator
) -> Indices:
    """Sample `count` candidate indices, including `first`, favouring those far from the ones already taken."""
    if len(candidates) <= count:
        return np.arange(len(candidates))
    kept = random.permutation(len(candidates))[: count // 8 + 1]
    kept = np.append(kept, np.setdiff1d(first, kept))[:count]
    while len(kept) < count:
        far = between.nearest(candidates, candidates[kept], 1)[1][:, 0]
        far = np.minimum(far, 2 * far[np.isfinite(far)].max() + 1) * random.random(len(far))
        far[kept] = -1
        kept = np.append(kept, np.argsort(-far)[: min(count // 8 + 1, count - len(kept))])
    return np.sort(kept)


def _of_groups(between: Costs, candidates: Indices, kept: Indices, room: Floats, clock: Clock) -> tuple[Floats, Floats]:
    """The greatest distance between each pair of clusters, and from each cluster to the existing sites.

    Each candidate joins the cluster of the nearest one that was kept.
    """
    group = np.maximum(between.nearest(candidates, candidates[kept], 1)[0][:, 0], 0)
    group[kept] = np.arange(len(kept))
    order = np.argsort(group, kind="stable")
    starts, widest = np.searchsorted(group[order], np.arange(len(kept))), np.zeros((len(kept),) * 2, np.float32)
    size = max(min(BLOCK, 20_000_000 // len(order)), 1)
    for first in range(0, len(order), size):
        block = order[first : first + size]
        if clock.expired:
            widest[group[block[0]] :] = np.inf
            break
        farthest = np.maximum.reduceat(between.table(candidates[order], candidates[block]), starts).T
        own, firsts = np.unique(group[block], return_index=True)
        widest[own] = np.maximum(
            widest[own], np.nextafter(np.maximum.reduceat(farthest, firsts).astype(np.float32), np.inf)
        )
    return np.minimum(widest, widest.T), np.maximum.reduceat(room[order], starts)
