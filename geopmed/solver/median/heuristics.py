"""A Lagrangian heuristic: swaps from the relaxation's primal estimate, then a crossover with the best plan."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.solver.clock import Clock
from geopmed.solver.lagrangian.instance import Allocation, Instance, PairCache
from geopmed.solver.lagrangian.relaxation import Relaxation
from geopmed.solver.swaps import SwapSearch, swap_reach

FALLBACK = 1.5  # times its reach: what a row pays with no site in reach, so that none is abandoned cheaply
PROMISING_A_SITE, FEWEST_PROMISING = 5, 80  # the columns of greatest savings that an attempt always searches
WILDCARD_POOL = 20  # for each site, one more is drawn from so many times p, so that attempts differ
START_NOISE = 0.5  # added to the primal estimate, which lets a column with half a site lose to any other
LEAST_PRIMAL = 0.01  # a column that the relaxation chose less often is not worth its pairs


# Partition crossover: the best of two plans, region by region.
#
# Where the plans differ, sites that share a row form a region. No row sees two regions, so
#
#     change of the total = the sum of the changes of the regions that are taken
#
# and any regions can be taken that together leave the number of sites the same.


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


class Improver:
    def __init__(self, instance: Instance, allocation: Allocation, seed: int, clock: Clock) -> None:
        self._instance, self._clock = instance, clock
        self._random = np.random.default_rng(seed)
        self.reach = swap_reach(instance, allocation)

    def descend(self, cache: PairCache, sites: Indices, kick_work: int = 0) -> Allocation:
        return self._run(self._search(cache, cache.columns), sites, kick_work)

    def attempt(self, cache: PairCache, state: Relaxation, best: Allocation, kick_work: int) -> Allocation:
        """One more try for a plan better than `best`, whose sites must be in the cache."""
        p, random = self._instance.p, self._random
        by_savings = np.argsort(-state.savings, kind="stable")
        promising = by_savings[: max(PROMISING_A_SITE * p, FEWEST_PROMISING)]
        wildcards = random.permutation(by_savings[: WILDCARD_POOL * p])[:p]
        start = state.columns[np.argsort(-state.primal - START_NOISE * random.random(len(state.primal)))[:p]]
        columns = np.concatenate([state.columns[promising], state.columns[wildcards], start, best.sites])
        search = self._search(cache, np.union1d(columns, state.columns[state.primal > LEAST_PRIMAL]))

        found = self._run(search, start, kick_work // 2)
        better, worse = (found, best) if found.total <= best.total else (best, found)
        crossed = cross(better, worse)
        polished = self._run(search, better.sites if crossed is None else crossed, kick_work // 2)
        return polished if polished.total <= better.total else better

    def _search(self, cache: PairCache, columns: Indices) -> SwapSearch:
        return SwapSearch(
            columns, cache.below(self.reach, columns), np.minimum(FALLBACK * self.reach, self._instance.cost_cap)
        )

    def _run(self, search: SwapSearch, sites: Indices, kick_work: int) -> Allocation:
        found, believed = search.improve(sites, self._random, self._clock, kick_work)
        allocation = self._instance.serve(found)
        if allocation.total > believed * (1 + 1e-6):
            self.reach = np.maximum(self.reach, np.minimum(1.1 * allocation.first, self._instance.cost_cap))
        return allocation
