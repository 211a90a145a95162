"""A bound for very many candidates. If they fall into p - 1 clusters, two of any p sites share one, so

    least cost between two sites <= the greatest cost within a cluster

The clusters are those of a (p - 1)-center. On a tree the bound is then exact, and streets come near that. The costs
within each are measured, so it needs no triangle inequality.

Shier (1977), "A min-max theorem for p-center problems on a tree".
"""

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.pairs import Block
from geopmed.errors import GeopmedError
from geopmed.solver.clock import Clock
from geopmed.solver.costs import Costs, nearest_of
from geopmed.solver.cover import center
from geopmed.solver.problem import Problem

CENTER_SHARE, CENTER_GAP = 0.55, 0.02
COLUMNS_AT_ONCE = 64


def pigeonhole_bound(problem: Problem, candidates: Indices, clock: Clock) -> float:
    """For p of these candidates; inf if the time runs out."""
    between, ones = problem.between, np.ones(len(candidates))
    assert between is not None and problem.p is not None
    costs, none = between.of_rows(candidates), candidates[:0]
    clusters = Problem(
        costs,
        ones,
        problem.p - 1,
        none,
        between.dearest() * ones,
        ones < 0,
        CENTER_GAP,
        problem.seed,
        memory=problem.memory,
    )
    try:
        centres = center.answer(clusters, clock.part(CENTER_SHARE)).sites
    except GeopmedError:  # there are more separate parts than that
        return np.inf
    cluster, widest = nearest_of(costs, clusters.rows, centres)[0], 0.0
    for each in np.unique(cluster):
        if clock.expired:
            return np.inf
        widest = _widest(between, candidates[cluster == each], widest, clock)
    return widest


def _widest(between: Costs, members: Indices, widest: float, clock: Clock) -> float:
    """The greatest cost between two members, the cheaper way round, if it is above `widest`."""

    def dearest(block: Block, amounts: Floats) -> Floats:
        greatest = block.table[block.lines].max(axis=0, initial=0)
        return greatest if len(block.rows) == len(members) else greatest + np.inf

    one_way = between.of_rows(members).tallied(np.full(len(members), np.inf), members, 0.0 * members, dearest, 1)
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
