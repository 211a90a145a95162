"""A bound for very many candidates. If they fall into p - 1 clusters, two of any p sites share one, so

    least cost between two sites <= the greatest cost within a cluster

The clusters are those of a (p - 1)-center. On a tree the bound is then exact, and streets come near that. The costs
within each are measured, so it needs no triangle inequality.

Shier (1977), "A min-max theorem for p-center problems on a tree".
"""

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel
from geopmed.errors import GeopmedError
from geopmed.solver.clock import Clock
from geopmed.solver.costs import Costs, nearest_of
from geopmed.solver.cover import center
from geopmed.solver.pairs import Block
from geopmed.solver.problem import Problem

CENTER_SHARE, CENTER_GAP, COLUMNS_AT_ONCE = 0.85, 0.02, 64
CLUSTERS_TO_TIME, CAUTION = 3, 1.25  # measuring is allowed so many times what those few suggest
LEAST_FOR_A_CENTER, OVERTIME = 0.4, 10  # times what measuring takes; and seconds that it may run over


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
