"""A fleet as an integer program, where the posts are few. Rows that the same posts reach are one."""

import numpy as np
from scipy.sparse import csc_array, hstack

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.solver import highs
from geopmed.solver.clock import Clock
from geopmed.solver.pairs import Pairs

MOST_POSTS, MOST_ENTRIES = 400, 60_000
LEAST_SHARE = 1e-12  # of a row: vehicles that add less are credited to it for free


def solved(
    pairs: Pairs, stake: Floats, marginal: Floats, count: int, slack: float, clock: Clock
) -> tuple[Indices | None, float] | None:
    """The place of each vehicle, if a plan was found; and a bound on what can be won. None if it is too large."""
    k, n_levels = pairs.n_columns, max(int((marginal[:count] > LEAST_SHARE).sum()), 1)
    reach = np.zeros((len(stake), k), bool)
    reach[pairs.row, pairs.column_of_each()] = True
    _, first, kind = np.unique(np.packbits(reach, axis=1), axis=0, return_index=True, return_inverse=True)
    reach, stake = reach[first], totals(kind.ravel(), stake * reach.any(axis=1))
    if reach.sum() + n_levels * len(stake) > MOST_ENTRIES:
        return None
    # After the posts' numbers, a variable for each row and level: whether it lacks that vehicle.
    cost, lacking = np.outer(stake, marginal[:n_levels]).ravel(), np.arange(n_levels * len(stake))
    is_post = np.arange(k + len(cost)) < k
    levels = hstack(
        [csc_array(reach, dtype=float), highs.entries(lacking // n_levels, lacking, 1, (len(stake), len(cost)))]
    )
    rules = [(n_levels, levels, np.inf), (count, is_post[None], count)]
    most, cost = np.where(is_post, count, 1.0), np.append(np.zeros(k), cost)
    values, least_lost = highs.minimise(cost, rules, is_post, clock, most=most, absolute_gap=slack, size=cost.sum())
    posts = None if values is None else np.repeat(np.arange(k), np.rint(values[:k]).astype(np.int64))
    return posts, float(stake.sum() * marginal[:count].sum()) - least_lost
