"""Partition crossover: the best of two plans, region by region.

Where the plans differ, sites that share a row form a region. No row sees two regions, so

    change of the total = the sum of the changes of the regions that are taken

and any regions can be taken that together leave the number of sites the same.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.solver.lagrangian.instance import Allocation


def cross(base: Allocation, other: Allocation) -> Indices | None:
    """`base` with each region of `other` that improves it, or None."""
    differing = np.setxor1d(base.sites, other.sites)
    if not len(differing):
        return None
    region, of_row = independent_parts(differing, base.column, other.column)
    change = totals(of_row[of_row >= 0], (other.first - base.first)[of_row >= 0], region.max() + 1)
    surplus = totals(region, np.where(np.isin(differing, other.sites), 1, -1))

    taken = _with_the_same_count(change, surplus)
    return np.setxor1d(base.sites, differing[taken[region]]) if taken.any() else None


def independent_parts(differing: Indices, one: Indices, other: Indices) -> tuple[Indices, Indices]:
    """The part of each `differing` site, and of each row (-1: none), given each row's site in the two plans."""
    k = len(differing)
    ends = [np.where(np.isin(site, differing), np.searchsorted(differing, site), -1) for site in (one, other)]
    linked = (ends[0] >= 0) & (ends[1] >= 0)
    links = csr_array((np.ones(linked.sum()), (ends[0][linked], ends[1][linked])), shape=(k, k))
    part = connected_components(links, directed=False)[1]
    return part, np.append(part, -1)[np.maximum(*ends)]


def _with_the_same_count(change: Floats, surplus: Floats) -> Mask:
    taken = (surplus == 0) & (change < 0)
    growing, shrinking = (np.flatnonzero(surplus == sign) for sign in (1, -1))
    by_change = (regions[np.argsort(change[regions])] for regions in (growing, shrinking))
    for pair in zip(*by_change, strict=False):
        taken[list(pair)] = change[list(pair)].sum() < 0
    return taken
