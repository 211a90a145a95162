"""The root node of a p-median instance: its relaxation and its heuristics, for the engine's loop over a core."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.solver.clock import Clock
from geopmed.solver.lagrangian.core import (
    ACTIVE_PRIMAL,
    MULTIPLIER_HEADROOM,
    NEARLY_CHOSEN,
    CoreSearch,
    Pricing,
    rank_in_cell,
)
from geopmed.solver.lagrangian.instance import Allocation, Incumbent, PairCache
from geopmed.solver.lagrangian.relaxation import (
    Relaxation,
    ascend,
    bound_at,
    bounds_if_flipped,
    choose,
    first_multipliers,
)
from geopmed.solver.median.heuristics import Improver

CORE_A_SITE, SMALLEST_CORE = 30, 300  # columns: enough to surround each site, few enough to scan at every step
KEPT_OF_CORE, NEW_SHARE = 1.2, 6  # a renewal keeps so many times the core's size, and adds a sixth twice over
# Multipliers from another p need short steps, and those from coarser demand shorter ones. A renewed core needs some.
WARM_STEP, LIFTED_STEP, LEAST_STEP = 0.05, 0.02, 0.005
KICK_WORK_A_ROUND, FIRST_KICK_WORK_A_ROW = 10_000_000, 300  # scanned pairs: easy cases end before kicks cost much
MOST_ROUNDS = 60
MOST_CORE_PAIRS, LEAST_CORE_A_SITE = 20_000_000, 10  # the core of a country is smaller, so that it fits in memory
CELLS_IN_REACH = 4  # a column has pairs with the rows of about so many sites
MANY_COLUMNS = 30_000  # with more, only those that are nearly chosen are priced exactly, and only the best are sorted
STEPS_A_CUT, CUTS_A_ROUND = 50, 2  # the pairs are cut again to the moving multipliers after so many steps


class Stall(NamedTuple):
    """The root stalls when its last `window` bounds lie within this `share` of the gap, and the core lacks no more."""

    least_rounds: int
    window: int
    share: float


STALL, COARSE_STALL = Stall(4, 3, 0.04), Stall(2, 2, 0.3)  # the last digits of a coarse level's bound are of no use


class Root(CoreSearch[Relaxation, Allocation]):
    def __init__(
        self,
        best: Incumbent,
        spread: Indices,
        seed: int,
        clock: Clock,
        *,
        is_tuned: bool = False,
        is_coarse: bool = False,
        among: Indices | None = None,
    ) -> None:
        """The first core takes some columns of `spread`, which cover the area evenly; with `is_tuned`, all of them.

        With `among`, plans and bounds are of those columns alone.
        """
        self._best, self._is_coarse = best, is_coarse
        self._instance = instance = best.instance
        super().__init__(best, np.arange(instance.costs.shape[1]) if among is None else among, clock)
        self._has_short_rounds = instance.is_small
        self._random = np.random.default_rng(seed)
        self.improver = Improver(instance, best.allocation, seed, clock)
        self._core_bounds: list[float] = []  # at each pricing
        self._missed = 0.0  # how far the last of them was above the true bound
        self._cache: PairCache | None = None

        core = self.unfixed
        if not self._holds_all_unfixed:
            even = np.concatenate([self._random.permutation(spread), self._random.permutation(core)])
            count = len(spread) * is_tuned + self._core_size // (4 if is_tuned else 2)
            core = np.union1d(even[:count], best.allocation.sites)
        self.state = self._last_priced = Relaxation.at(first_multipliers(instance, best.allocation), core)

    @property
    def cache(self) -> PairCache:
        """The core's pairs. They are fetched late, since a pricing may show that none are needed."""
        if self._cache is None:
            self._cache = PairCache(self._instance, self.state.columns, self.cap())
        return self._cache

    def cap(self) -> Floats:
        """For each row, the weighted cost up to which pairs are worth holding."""
        of_bound = np.minimum(MULTIPLIER_HEADROOM * self.state.multiplier, self._instance.cost_cap)
        return np.maximum(self.improver.reach, of_bound)

    def swap(self) -> None:
        """Swap within the core; then again, within a core of the candidates that look best near each site."""
        best = self._best
        best.keep(self.improver.descend(self.cache, best.allocation.sites))
        self.state = replace(self.state, multiplier=first_multipliers(self._instance, best.allocation))
        if len(self.state.columns) < len(self.unfixed) and not self._clock.expired:
            self._price_all()
            self._renew_core()
            best.keep(self.improver.descend(self.cache, best.allocation.sites))
            self.state = Relaxation.at(first_multipliers(self._instance, best.allocation), self.state.columns)

    def start_from(self, multiplier: Floats, total: float) -> None:
        """Take over the multipliers of the same instance with another p, whose best plan cost `total`."""
        best = self._best
        best.keep(self.improver.descend(self.cache, best.allocation.sites))
        multiplier = np.minimum(multiplier * (best.total / (total or 1)), self._instance.cost_cap)
        self.state = replace(Relaxation.at(multiplier, self.state.columns), step=WARM_STEP)

    def start_at(self, multiplier: Floats) -> None:
        """Take over multipliers that are nearly right, and bound with them at once."""
        self.state = replace(Relaxation.at(multiplier, self.state.columns), step=LIFTED_STEP)
        self._price_all()
        self._renew_core()

    def advance(self) -> None:
        super().advance()
        if not self._is_coarse:
            self._best.report("Bounding")

    def pairs_of_all_unfixed(self) -> float:
        """An estimate, from the core, of how many pairs a search among all unfixed columns would hold."""
        return self.cache.n_pairs * len(self.unfixed) / len(self.cache.columns)

    def over_all_unfixed(self) -> Relaxation:
        """The relaxation over every unfixed column, for branch and bound to start from."""
        return self._carried_over(self._priced(), self.unfixed)

    @property
    def is_over(self) -> bool:
        stall = COARSE_STALL if self._is_coarse else STALL
        if self._clock.expired or self.rounds > MOST_ROUNDS:
            return True
        if self.rounds < stall.least_rounds:
            return False
        moved = max(np.ptp(self._core_bounds[-stall.window :]), self._missed)
        return bool(moved < stall.share * (self._best.total - self._best.bound))

    @property
    def _core_size(self) -> int:
        n, p = len(self._instance.weights), self._instance.p
        affordable = max(MOST_CORE_PAIRS // (CELLS_IN_REACH * n), LEAST_CORE_A_SITE) * p
        return min(max(CORE_A_SITE * p, SMALLEST_CORE), max(affordable, SMALLEST_CORE // 4))

    def _heuristics(self) -> list[Callable[[], Allocation]]:
        cache, state, best = self.cache, self.state, self._best.allocation
        if not state.primal.any():
            return [partial(self.improver.descend, cache, best.sites, len(state.multiplier) * FIRST_KICK_WORK_A_ROW)]
        kick_work = min(state.work, KICK_WORK_A_ROUND * self.rounds) // 4
        kick_work *= not self._instance.is_small or self.rounds >= STALL.least_rounds
        return [partial(self.improver.attempt, cache, state, best, kick_work)]

    def offer(self, found: Allocation) -> None:
        self._best.keep(found)

    def _ascend(self) -> Relaxation:
        best, state = self._best, replace(self.state, step=max(self.state.step, LEAST_STEP))
        steps = STEPS_A_CUT * (2 if self._instance.is_small else 1)
        for _ in range(CUTS_A_ROUND):
            state = ascend(state, self.cache, steps, best.total, best.fixing_level, self._clock)
        return state

    def _price(self) -> Pricing:
        sites = self._best.allocation.sites
        if not np.isin(sites, self.unfixed).all():  # a plan that only ties may bring one back
            self.unfixed = np.union1d(self.unfixed, sites)
        self._last_priced = priced = self._priced()
        self._core_bounds.append(self.state.bound)
        self._missed = self.state.bound - priced.bound
        is_chosen, flipped = bounds_if_flipped(self._instance, priced)
        return Pricing(priced.bound, flipped, is_chosen | np.isin(self.unfixed, sites))

    def _priced(self) -> Relaxation:
        instance, state, unfixed = self._instance, self.state, self.unfixed
        if np.array_equal(state.columns, unfixed) and state.savings.any():
            return state
        if len(unfixed) < MANY_COLUMNS:
            savings = instance.savings(state.multiplier, unfixed)
        else:
            of_core = instance.savings(state.multiplier, state.columns)
            weakest = of_core[choose(instance, of_core, state.group)].min()
            savings = instance.savings(state.multiplier, unfixed, NEARLY_CHOSEN * weakest)
            savings[np.searchsorted(unfixed, state.columns)] = of_core
        bound = bound_at(instance, state.multiplier, savings, np.full(len(savings), -1))
        return replace(Relaxation.at(state.multiplier, unfixed), savings=savings, bound=bound)

    def _set_core(self, columns: Indices) -> None:
        if self._cache is not None and not np.isin(columns, self._cache.columns).all():
            self._cache = None
        self.state = self._carried_over(self._last_priced, columns)

    def _carried_over(self, priced: Relaxation, core: Indices) -> Relaxation:
        """The ascent as it stands, on these of the priced columns."""
        state, primal = self.state, np.zeros(self._instance.costs.shape[1])
        primal[state.columns] = state.primal
        moved = priced.keeping(np.searchsorted(priced.columns, core))
        return replace(moved, primal=primal[core], direction=state.direction, step=state.step, work=state.work)

    def _promising_columns(self) -> Indices:
        state, best, p, columns = self.state, self._best.allocation, self._instance.p, self.unfixed
        savings = self._last_priced.savings[np.searchsorted(self._last_priced.columns, columns)]
        in_core, many = np.isin(columns, state.columns), min(max(MANY_COLUMNS, 20 * self._core_size), len(columns))
        leading = np.flatnonzero(in_core | (savings >= np.partition(savings, -many)[-many]))
        by_savings = leading[np.argsort(-savings[leading], kind="stable")]
        old, new = by_savings[in_core[by_savings]], by_savings[~in_core[by_savings]]
        rank = rank_in_cell(best.column[self._instance.costs.nearest_rows()[columns[new]]])
        wanted, quota = new[savings[new] > savings[old[min(2 * p, len(old) - 1)]]], self._core_size // NEW_SHARE
        added = [new[np.argsort(rank, kind="stable")[:quota]], self._random.permutation(wanted)[:quota], new[:p]]
        kept = old[: int(KEPT_OF_CORE * self._core_size)]
        active = np.intersect1d(state.columns[state.primal > ACTIVE_PRIMAL], columns[in_core])
        return np.union1d(columns[np.concatenate([kept, *added])], np.concatenate([active, best.sites]))
