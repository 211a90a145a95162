"""Spatial Lagrangian decomposition: a bound for many sites, from small regions that are solved exactly and apart.

One tree over a whole city would multiply branchings that have nothing to do with each other. So the count p is relaxed
with a cardinality multiplier m, which each open site costs. Each row i gets a linking multiplier u[i], which it pays
unless a region serves it for less. Whatever they are, every plan's total is at least

    sum(u) - p m - sum over regions of max over its sets of sites S of (what S saves the rows on u - m |S|)

This equals the best plan's total once no region has an improving move. A move either improves the plan, or adjusts
the multipliers until it no longer pays. Two regions whose moves conflict over the same multipliers become one.

It applies to regions the idea of Guignard and Kim (1987), "Lagrangean decomposition: a model yielding stronger
Lagrangean bounds".
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import in_threads
from geopmed.solver.clock import Clock
from geopmed.solver.costs import Costs
from geopmed.solver.lagrangian.instance import Allocation, Incumbent
from geopmed.solver.lagrangian.relaxation import Relaxation
from geopmed.solver.median.decomposition.subproblem import Adjustment, Duals, MovePool, Subproblem
from geopmed.solver.median.forest import reciprocal_pairs
from geopmed.solver.median.heuristics import FALLBACK, cross

LEAST_DOUBT = 0.1  # so that cells where the relaxation is sure still form regions
SHARED_OUT, LEEWAY = 0.9, 1.05  # of the gap asked for, among the regions; and over its share before one is searched
MOST_STALLS = 3  # over the cardinality multiplier, before these regions are taken to be unable to prove the plan
LEAST_CARDINALITY = 1e-3  # of the first. The search needs one above zero


# --- Dividing the candidates into regions, by merging neighbouring sites' cells in reciprocal pairs.
def divide(
    costs: Costs, top: Relaxation, allocation: Allocation, size: int, random: np.random.Generator
) -> list[Indices]:
    """The columns of regions of up to `size` sites. Borders avoid where the primal estimate is fractional."""
    p = len(allocation.sites)
    near, _ = costs.nearest(np.arange(costs.shape[0]), allocation.sites, 2)
    cell = np.maximum(near[costs.nearest_rows()[top.columns], 0], 0)
    doubt = np.bincount(cell, np.minimum(top.primal, 1 - top.primal), p) + LEAST_DOUBT
    one, other = near[near[:, 1] >= 0].T
    noise = random.uniform(0.5, 1.5, p)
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
    return [top.columns[region[cell] == name] for name in np.unique(region[cell])]


class Decomposition:
    def __init__(
        self, best: Incumbent, top: Relaxation, cap: Floats, regions: list[Indices], pool: MovePool, clock: Clock
    ) -> None:
        """`top` is the relaxation over the columns of all the regions."""
        self._best, self._top, self._pool, self._clock = best, top, pool, clock
        self._far = np.minimum(FALLBACK * cap, best.instance.cost_cap)
        p = best.instance.p
        self._first_cardinality = float(np.sort(top.savings)[-p - 1 : -p + 1].mean()) or best.total / p
        self._duals = Duals(self._first_cardinality, top.multiplier, self._far, best.allocation.first, cap)
        self._subproblems = [self._subproblem(columns) for columns in regions]
        self._is_thorough, self._stalls, self._allocation = False, 0, best.allocation
        self._frame()

    @property
    def is_spent(self) -> bool:
        """Whether a new division would do better: a region has outgrown this one, or searching leads nowhere."""
        largest = max(len(each.sites) for each in self._subproblems)
        is_outgrown = 2 * largest > self._best.instance.p or not all(each.fits for each in self._subproblems)
        return is_outgrown or not self._due()

    @property
    def is_stuck(self) -> bool:
        return self._stalls >= MOST_STALLS

    @property
    def patience(self) -> int:
        """The most pairs that the next search of a subproblem may scan."""
        return max(each.patience for each in self._subproblems)

    @property
    def cardinality(self) -> float:
        return self._duals.cardinality

    def advance(self) -> int:
        """Solve the subproblems that are not proven, and act on their improving moves. Gives the pairs scanned."""
        best, due, known = self._best, self._due(), self._count_moves()
        duals = self._duals
        spent = self._search(due, lambda _: duals)
        saved = sum(each.most_saved(duals) for each in self._subproblems)
        best.raise_bound(float(duals.linking.sum()) * (1 - 1e-12) - duals.cardinality * best.instance.p - saved)
        self._is_thorough = self._count_moves() == known  # while moves still change the duals, proofs would be wasted
        if not self._is_thorough:
            self._take_what_pays(due)
            self._adjust()
        return spent

    def improve(self, cardinality: float) -> int:
        """Search each region with the sites outside it held still, which proves nothing."""
        duals = replace(self._duals, cardinality=cardinality)

        def held_still(subproblem: Subproblem) -> Duals:
            linking = np.minimum(duals.first, self._far)
            own = subproblem.rows[subproblem.held < duals.highest[subproblem.rows]]
            linking[own] = duals.highest[own]
            return replace(duals, linking=linking)

        spent = self._search(subproblems := [each for each in self._subproblems if each.fits], held_still)
        self._take_what_pays(subproblems)
        return spent

    def _search(self, subproblems: list[Subproblem], duals_of: Callable[[Subproblem], Duals]) -> int:
        def search(subproblem: Subproblem) -> int:
            if self._clock.expired:
                return 0
            return subproblem.search(
                duals_of(subproblem), self._slack(subproblem), self._clock, is_thorough=self._is_thorough
            )

        return sum(in_threads(search, sorted(subproblems, key=lambda each: -len(each.rows))))

    def _subproblem(self, columns: Indices) -> Subproblem:
        return Subproblem(self._best.instance, columns, self._far, self._top.multiplier, self._first_cardinality)

    def _frame(self) -> None:
        """Give each subproblem its part of the best plan, and clip the multipliers to suit that plan."""
        self._stalls *= self._best.total == self._allocation.total
        self._allocation = self._best.allocation
        nearest, second, first, elsewhere = (self._far.copy() for _ in range(4))
        for subproblem in self._subproblems:
            subproblem.hold(self._allocation.sites)
            rows = subproblem.rows
            for least, next_least, cost in (nearest, second, subproblem.nearest), (first, elsewhere, subproblem.held):
                next_least[rows] = np.minimum(next_least[rows], np.maximum(least[rows], cost))
                least[rows] = np.minimum(least[rows], cost)
        # Up to the second nearest region, a higher multiplier can only raise the bound.
        self._lowest = np.maximum(first, second)
        linking = np.clip(self._duals.linking, self._lowest, elsewhere)
        self._duals = replace(self._duals, linking=linking, highest=elsewhere, first=self._allocation.first)

    def _due(self) -> list[Subproblem]:
        if self._best.allocation is not self._allocation:
            self._frame()
        return [each for each in self._subproblems if each.excess(self._duals) > LEEWAY * self._slack(each)]

    def _slack(self, subproblem: Subproblem) -> float:
        best = self._best
        share = (len(subproblem.sites) + 1) / (best.instance.p + len(self._subproblems))
        return SHARED_OUT * (best.total - best.cutoff(best.gap)) * share

    def _count_moves(self) -> int:
        return sum(len(each.moves) for each in self._subproblems)

    def _take_what_pays(self, searched: list[Subproblem]) -> None:
        best = self._best
        for subproblem in searched:
            for move in subproblem.moves:
                self._pool.note(move, self._duals.highest)
        found = best.instance.serve(np.concatenate([each.found for each in self._subproblems]))
        if (crossed := cross(best.allocation, found)) is not None:
            best.offer(crossed)
        self._pool.make_those_that_pay(self.cardinality)
        self._frame()

    def _adjust(self) -> None:
        stalls = self._stalls
        while self._count_moves() and not self._clock.expired:
            subproblems, duals = self._subproblems, self._duals
            slack = min(map(self._slack, subproblems)) / 4
            adjustment = Adjustment(
                [each.moves for each in subproblems],
                duals.linking,
                (self._lowest, duals.highest),
                duals.cardinality,
                slack,
            )
            if adjustment.is_settled:
                self._duals = replace(
                    duals,
                    linking=adjustment.linking,
                    cardinality=max(adjustment.cardinality, LEAST_CARDINALITY * self._first_cardinality),
                )
                break
            if not (conflicts := adjustment.conflicts()).any():
                # They conflict over the cardinality multiplier alone. Only a better plan can settle that.
                self._stalls = stalls + 1
                subproblems[adjustment.most_violated].moves = []
                continue
            size = np.array([len(each.sites) + 1 for each in subproblems])
            pair = [
                subproblems[k] for k in np.unravel_index((conflicts / (size[:, None] + size)).argmax(), conflicts.shape)
            ]
            merged = self._subproblem(np.union1d(pair[0].columns, pair[1].columns))
            self._subproblems = [each for each in subproblems if each not in pair] + [merged]
            self._frame()
