"""Handing HiGHS the pairs that reduced costs cannot rule out. With many sites they are few, and its cuts finish them.

A pair is kept if

    bound with its column open + max(weighted cost - its row's multiplier, 0) <= the best plan's total
"""

import numpy as np

from geopmed.base.arrays import Floats
from geopmed.solver.clock import Clock
from geopmed.solver.lagrangian.incumbent import Incumbent
from geopmed.solver.lagrangian.pair_cache import PairCache
from geopmed.solver.lagrangian.relaxation import Relaxation, bounds_if_flipped

MOST_PAIRS = 12_000  # HiGHS settles this many in a second or two


def settle_remainder(best: Incumbent, cache: PairCache, top: Relaxation, cap: Floats, nodes: int, clock: Clock) -> bool:
    """Improve the plan and the bound. False, with nothing done, while too many pairs could be in a better plan."""
    instance, pairs = best.instance, cache.below(cap, top.columns)
    n, k, column = len(cap), len(top.columns), pairs.column_of_each()
    is_chosen, flipped = bounds_if_flipped(instance, top)
    if_used = np.where(is_chosen, top.bound, flipped)[column] + np.maximum(pairs.cost - top.multiplier[pairs.row], 0)
    kept = if_used <= best.total
    if kept.sum() + n > MOST_PAIRS:
        return False
    from geopmed.solver import highs

    # Column k is always open, and serves a row at its cap: no more than any pair that is not listed.
    row, column = np.append(pairs.row[kept], np.arange(n)), np.append(column[kept], np.full(n, k))
    cost = np.concatenate([np.zeros(k + 1), pairs.cost[kept], cap])
    place, gap = np.arange(len(cost)), 0.9 * max(best.gap, instance.granularity / best.total)
    constraints = highs.assignment_constraints(n, k + 1, row, column, instance.p + 1)
    values, bound = highs.minimise(cost, constraints, place <= k, clock, least=place == k, gap=gap, nodes=nodes)
    bound = min(bound, best.total)
    if values is not None:
        best.offer(top.columns[values[:k] > 0.5])
    best.raise_bound(bound)
    return True
