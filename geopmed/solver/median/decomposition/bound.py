"""A proof for many sites, from small regions.

One tree over a whole city multiplies the branches of doubts that have nothing to do with each other. So each site
pays a fee in place of the count p, and each row a toll unless a region serves it for less. Whatever they are,

    sum of tolls - p fees - the most that each region can save on the tolls, net of its fees

is below every plan's total. It is the best plan's own total once no region has a rival to its part of that plan.
A rival either improves the plan, or moves the tolls and the fee until it no longer pays. Two regions whose rivals
pull the same tolls apart become one.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import in_threads
from geopmed.solver.clock import Clock
from geopmed.solver.lagrangian.instance import Best
from geopmed.solver.lagrangian.relaxation import Relaxation
from geopmed.solver.median.crossover import cross
from geopmed.solver.median.decomposition.adjustment import Haggle
from geopmed.solver.median.decomposition.move_pool import Changes
from geopmed.solver.median.decomposition.subproblem import Patch, Terms
from geopmed.solver.median.improve import FALLBACK

SHARED_OUT, LEEWAY = 0.9, 1.05  # of the gap asked for, among the regions; and over its share before one is searched
MOST_QUARRELS = 3  # about the fee, before a plan is taken to be beyond proof by these regions
LEAST_FEE = 1e-3  # of the first. The search needs one above zero


class Patchwork:
    def __init__(
        self, best: Best, top: Relaxation, cap: Floats, regions: list[Indices], changes: Changes, clock: Clock
    ) -> None:
        """`top` is the relaxation over the columns of all the regions."""
        self._best, self._top, self._changes, self._clock = best, top, changes, clock
        self._far = np.minimum(FALLBACK * cap, best.instance.ceiling)
        p = best.instance.p
        self._first_fee = float(np.sort(top.savings)[-p - 1 : -p + 1].mean()) or best.total / p
        self._terms = Terms(self._first_fee, top.price, self._far, best.service.first, cap)
        self._patches = [self._patch(columns) for columns in regions]
        self._is_thorough, self._quarrels, self._service = False, 0, best.service
        self._frame()

    @property
    def is_spent(self) -> bool:
        """Whether a new division would do better: a region has outgrown this one, or searching leads nowhere."""
        largest = max(len(each.sites) for each in self._patches)
        is_outgrown = 2 * largest > self._best.instance.p or not all(each.fits for each in self._patches)
        return is_outgrown or not self._due()

    @property
    def is_stuck(self) -> bool:
        return self._quarrels >= MOST_QUARRELS

    @property
    def patience(self) -> int:
        """The most pairs that the next search of a region may scan."""
        return max(each.patience for each in self._patches)

    @property
    def fee(self) -> float:
        return self._terms.fee

    def advance(self) -> int:
        """Search the regions that are not proven, and answer their rivals. Gives the pairs scanned."""
        best, due, known = self._best, self._due(), self._count_rivals()
        terms = self._terms
        spent = self._search(due, lambda _: terms)
        saved = sum(each.most_saved(terms) for each in self._patches)
        best.raise_bound(float(terms.toll.sum()) * (1 - 1e-12) - terms.fee * best.instance.p - saved)
        self._is_thorough = self._count_rivals() == known  # while rivals still move the terms, proofs would be wasted
        if not self._is_thorough:
            self._take_what_pays(due)
            self._haggle()
        return spent

    def improve(self, fee: float) -> int:
        """Search each region with the sites outside it held still, which proves nothing."""
        terms = replace(self._terms, fee=fee)

        def held_still(patch: Patch) -> Terms:
            toll, own = np.minimum(terms.first, self._far), patch.rows[patch.held < terms.highest[patch.rows]]
            toll[own] = terms.highest[own]
            return replace(terms, toll=toll)

        spent = self._search(patches := [each for each in self._patches if each.fits], held_still)
        self._take_what_pays(patches)
        return spent

    def _search(self, patches: list[Patch], terms_of: Callable[[Patch], Terms]) -> int:
        def search(patch: Patch) -> int:
            if self._clock.expired:
                return 0
            return patch.search(terms_of(patch), self._slack(patch), self._clock, is_thorough=self._is_thorough)

        return sum(in_threads(search, sorted(patches, key=lambda each: -len(each.rows))))

    def _patch(self, columns: Indices) -> Patch:
        return Patch(self._best.instance, columns, self._far, self._top.price, self._first_fee)

    def _frame(self) -> None:
        """Hold the regions to the best plan, and the tolls to where that plan loses nothing by them."""
        self._quarrels *= self._best.total == self._service.total
        self._service = self._best.service
        nearest, second, first, elsewhere = (self._far.copy() for _ in range(4))
        for patch in self._patches:
            patch.hold(self._service.sites)
            rows = patch.rows
            for least, next_least, cost in (nearest, second, patch.nearest), (first, elsewhere, patch.held):
                next_least[rows] = np.minimum(next_least[rows], np.maximum(least[rows], cost))
                least[rows] = np.minimum(least[rows], cost)
        # Up to the second nearest region, a higher toll can only raise the bound.
        self._limits = np.maximum(first, second), elsewhere
        toll = np.clip(self._terms.toll, *self._limits)
        self._terms = replace(self._terms, toll=toll, highest=elsewhere, first=self._service.first)

    def _due(self) -> list[Patch]:
        if self._best.service is not self._service:
            self._frame()
        return [each for each in self._patches if each.excess(self._terms) > LEEWAY * self._slack(each)]

    def _slack(self, patch: Patch) -> float:
        best = self._best
        share = (len(patch.sites) + 1) / (best.instance.p + len(self._patches))
        return SHARED_OUT * (best.total - best.cutoff(best.gap)) * share

    def _count_rivals(self) -> int:
        return sum(len(each.rivals) for each in self._patches)

    def _take_what_pays(self, searched: list[Patch]) -> None:
        best = self._best
        for patch in searched:
            for rival in patch.rivals:
                self._changes.note(rival, self._terms.highest)
        found = best.instance.serve(np.concatenate([each.found for each in self._patches]))
        if (crossed := cross(best.service, found)) is not None:
            best.offer(crossed)
        self._changes.make_those_that_pay(self.fee)
        self._frame()

    def _haggle(self) -> None:
        quarrels = self._quarrels
        while self._count_rivals() and not self._clock.expired:
            patches, terms = self._patches, self._terms
            slack = min(map(self._slack, patches)) / 4
            haggle = Haggle([each.rivals for each in patches], terms.toll, self._limits, terms.fee, slack)
            if haggle.is_settled:
                self._terms = replace(terms, toll=haggle.toll, fee=max(haggle.fee, LEAST_FEE * self._first_fee))
                break
            if not (tugs := haggle.tugs()).any():
                # They differ about the fee alone. Only a better plan can settle that.
                self._quarrels = quarrels + 1
                patches[haggle.most_restless].rivals = []
                continue
            size = np.array([len(each.sites) + 1 for each in patches])
            pair = [patches[k] for k in np.unravel_index((tugs / (size[:, None] + size)).argmax(), tugs.shape)]
            merged = self._patch(np.union1d(pair[0].columns, pair[1].columns))
            self._patches = [each for each in patches if each not in pair] + [merged]
            self._frame()
