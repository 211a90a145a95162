"""Exact search region by region, for large p.

One tree over a whole city multiplies the branches of doubts that have nothing to do with each other. With
a fee for each site in place of the count p, regions of a few dozen sites can be searched apart:

- holding the sites outside it still, a region's optimum improves the plan;
- charging each border row its Lagrangian price, the regions' bounds add up to a bound for the whole.
"""

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.median.forest import reciprocal_pairs
from geopmed.solver.median.improve import FALLBACK
from geopmed.solver.median.instance import Best, Instance, Service
from geopmed.solver.median.relaxation import PairCache, Relaxation, ascend
from geopmed.solver.median.search import Tree

FIRST_FEE_STEP = 0.01  # a share of the fee, halved each time that the count overshoots
LEAST_DOUBT = 0.1  # so that cells where the relaxation is sure still form regions
FIRST_STEPS = 50  # of the ascent in a region, which starts from tuned prices
TREE_BYTES = 1e8
MOST_TABLE_ENTRIES = 30_000_000  # a region's costs are held whole; a larger one is passed over


class Regions:
    def __init__(self, cache: PairCache, top: Relaxation, cap: Floats, gap: float, seed: int, clock: Clock) -> None:
        """`top` is the relaxation over all of the cache's columns; rows are assumed to pay at most `cap`."""
        self._instance, self._top, self._cap, self._clock = cache.instance, top, cap, clock
        self._pairs = cache.below(cap, top.columns)
        self._gap = min(gap / 10, 1e-5)
        self._random = np.random.default_rng(seed)
        p = self._instance.p
        self.fee = float(np.sort(top.savings)[-p - 1 : -p + 1].mean())
        self._fee_step, self._surplus = FIRST_FEE_STEP, 0

    def divide(self, service: Service, size: int) -> list[Indices]:
        """Positions in `top.columns` by region. Borders avoid the places where the relaxation is in doubt."""
        costs, top, p = self._instance.costs, self._top, len(service.sites)
        near, _ = costs.nearest(np.arange(costs.shape[0]), service.sites, 2)
        cell = np.maximum(near[costs.nearest_rows()[top.columns], 0], 0)
        doubt = np.bincount(cell, np.minimum(top.share, 1 - top.share), p) + LEAST_DOUBT
        one, other = near[near[:, 1] >= 0].T
        noise = self._random.uniform(0.5, 1.5, p)
        tie = (doubt * noise / np.sqrt(np.bincount(one, minlength=p) + 1))[[one, other]].prod(axis=0)
        region = np.arange(p)
        while True:
            members = np.bincount(region, minlength=p)
            low, high = np.sort([region[one], region[other]], axis=0)
            fits = (low != high) & (members[low] + members[high] <= size)
            if not fits.any():
                break
            borders, border = np.unique(low[fits] * p + high[fits], return_inverse=True)
            low, high = np.divmod(borders, p)
            strength = np.bincount(border, tie[fits]) / np.sqrt(members[low] * members[high])
            links = reciprocal_pairs(p, low, high, -strength, p)
            renamed = np.arange(p)
            renamed[high[links]] = low[links]
            region = renamed[region]
        return [np.flatnonzero(region[cell] == name) for name in np.unique(region[cell])]

    def bound(self, regions: list[Indices], sites: Indices, budget: int) -> float:
        # With any ceilings, what all sites save a row is at most the sum of what each region's sites do.
        # A row may be charged up to its cost to the second nearest region before it is counted twice.
        nearest, second = self._cap.copy(), self._cap.copy()
        for places in regions:
            pairs = self._pairs.cut(places, self._cap)
            least = self._cap.copy()
            np.minimum.at(least, pairs.row, pairs.cost)
            nearest, second = np.minimum(nearest, least), np.minimum(second, np.maximum(nearest, least))
        ceiling = np.maximum(second, self._top.price)
        bound = ceiling.sum() - self.fee * self._instance.p
        for places in regions:
            result = self._search(places, ceiling, sites, budget)
            if result is None:
                return -np.inf
            bound -= result[1]
        return float(bound - 1e-12 * ceiling.sum())

    def improve(self, regions: list[Indices], sites: Indices, budget: int) -> Indices:
        """Sites that cost less with their fees; there may be a few more or fewer than p."""
        top = self._top
        for places in regions:
            outside = np.setdiff1d(sites, top.columns[places])
            pairs = self._pairs.cut(np.searchsorted(top.columns, outside), self._cap)
            ceiling = np.minimum(FALLBACK * self._cap, self._instance.ceiling)
            np.minimum.at(ceiling, pairs.row, pairs.cost)
            if (result := self._search(places, ceiling, sites, budget)) is not None:
                sites = np.union1d(outside, result[0])
        return sites

    def adjust_fee(self, n_sites: int) -> None:
        """Move the fee toward the one at which p sites open."""
        surplus = int(np.sign(n_sites - self._instance.p))
        if surplus * self._surplus < 0:
            self._fee_step /= 2
        self.fee *= 1 + surplus * self._fee_step
        self._surplus = surplus or self._surplus

    def _search(self, places: Indices, ceiling: Floats, sites: Indices, budget: int) -> tuple[Indices, float] | None:
        """The region's best sites, and the most that any sites of it can save net of their fees."""
        whole, top = self._instance, self._top
        columns = top.columns[places]
        rows = np.unique(self._pairs.cut(places, ceiling).row).astype(np.int64)
        if self._clock.expired or len(rows) * len(columns) > MOST_TABLE_ENTRIES:
            return None
        if not len(rows):
            return columns[:0], 0.0
        start = np.flatnonzero(np.isin(columns, sites))
        table = MatrixCosts(whole.costs.table(rows, columns))
        part = Instance(table, whole.weights[rows], ceiling[rows], len(start), fee=self.fee)
        best = Best(part, start, 0)
        best.asked_gap = self._gap
        cache = PairCache(part, np.arange(len(columns)), part.ceiling)
        state = Relaxation.at(np.minimum(top.price[rows], part.ceiling), cache.columns)
        state = ascend(state, cache, FIRST_STEPS, best.total, best.cutoff(best.gap), self._clock)
        best.raise_bound(state.bound)
        Tree(best, cache, state, self._clock, TREE_BYTES).grow(budget, threads=1)
        return columns[best.service.sites], float(part.ceiling.sum()) - best.bound
