"""The best of two plans, region by region."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.solver.lagrangian.instance import Allocation


def cross(base: Allocation, other: Allocation) -> Indices | None:
    """`base` with each region of `other` that improves it, or None.

    Where the plans differ, sites that share a row form a region. No row sees two regions, so each can be
    taken or left alone, as long as the number of sites comes out the same.
    """
    differing = np.setxor1d(base.sites, other.sites)
    if not len(differing):
        return None
    k = len(differing)
    ends = [np.where(np.isin(s.column, differing), np.searchsorted(differing, s.column), -1) for s in (base, other)]
    linked = (ends[0] >= 0) & (ends[1] >= 0)
    links = csr_array((np.ones(linked.sum()), (ends[0][linked], ends[1][linked])), shape=(k, k))
    n_regions, region = connected_components(links, directed=False)
    end = np.maximum(*ends)
    change = totals(region[end[end >= 0]], (other.first - base.first)[end >= 0], n_regions)
    surplus = totals(region, np.where(np.isin(differing, other.sites), 1, -1))

    taken = _with_the_same_count(change, surplus)
    return np.setxor1d(base.sites, differing[taken[region]]) if taken.any() else None


def _with_the_same_count(change: Floats, surplus: Floats) -> Mask:
    taken = (surplus == 0) & (change < 0)
    growing, shrinking = (np.flatnonzero(surplus == sign) for sign in (1, -1))
    by_change = (regions[np.argsort(change[regions])] for regions in (growing, shrinking))
    for pair in zip(*by_change, strict=False):
        taken[list(pair)] = change[list(pair)].sum() < 0
    return taken
