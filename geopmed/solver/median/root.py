"""The bound over all candidates, found by working on a small core of them.

Prices are tuned on the core, which proves nothing. Each round then prices every candidate: that gives the
bound, discards the candidates that no better plan can hold, and brings those that were missed into the core.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import side_by_side
from geopmed.solver.clock import Clock
from geopmed.solver.lagrangian.incumbent import PROOF_GAP, Incumbent
from geopmed.solver.lagrangian.pair_cache import PairCache
from geopmed.solver.lagrangian.relaxation import (
    Relaxation,
    ascend,
    bound_at,
    bounds_if_flipped,
    choose,
    first_multipliers,
)
from geopmed.solver.median.improve import Improver

CORE_A_SITE, SMALLEST_CORE = 30, 300  # columns: enough to surround each site, few enough to scan at every step
CORE_SLACK = 1.3  # this many more survivors than the core holds are simply all taken
KEPT_OF_CORE, NEW_SHARE = 1.2, 6  # a renewal keeps so many times the core's size, and adds a sixth twice over
# Prices from another p need short steps, and those from coarser demand shorter ones. A renewed core needs some.
WARM_STEP, LIFTED_STEP, LEAST_STEP = 0.05, 0.02, 0.005
KICK_WORK_A_ROUND, FIRST_KICK_WORK_A_ROW = 10_000_000, 300  # scanned pairs: easy cases end before kicks cost much
MOST_ROUNDS, LEAST_PROGRESS = 60, 0.04  # search takes over when three rounds close less than this share of the gap
SETTLED = 0.3  # the same for one round on coarse demand, whose last digits are of no use
MULTIPLIER_HEADROOM = 1.6  # pairs are fetched up to this many times a row's price, which seldom rises further
MOST_CORE_PAIRS, LEAST_CORE_A_SITE = 20_000_000, 10  # the core of a country is smaller, so that it fits in memory
CELLS_IN_REACH = 4  # a column has pairs with the rows of about so many sites
MANY_COLUMNS = 30_000  # with more, only those that are nearly chosen are priced exactly, and only the best are sorted
NEARLY_CHOSEN = 0.99
STEPS_A_CUT, CUTS_A_ROUND = 50, 2  # the pairs are cut again to the moving prices after so many steps


class Root:
    def __init__(
        self,
        best: Incumbent,
        spread: Indices,
        seed: int,
        clock: Clock,
        *,
        is_tuned: bool = False,
        among: Indices | None = None,
    ) -> None:
        """`spread` holds columns for the first core: some of an even spread, or with `is_tuned` all of them.

        With `among`, plans and bounds are of those columns alone.
        """
        self._best, self._clock = best, clock
        self._instance = instance = best.instance
        self._random = np.random.default_rng(seed)
        n, m = instance.costs.shape
        affordable = max(MOST_CORE_PAIRS // (CELLS_IN_REACH * n), LEAST_CORE_A_SITE) * instance.p
        self._core_size = min(max(CORE_A_SITE * instance.p, SMALLEST_CORE), max(affordable, SMALLEST_CORE // 4))
        self.unfixed: Indices = np.arange(m) if among is None else among
        self.improver = Improver(instance, best.allocation, seed, clock)
        self._history: list[float] = []
        self._missed = 0.0
        self._cache: PairCache | None = None

        core = self.unfixed
        if len(core) > CORE_SLACK * self._core_size:
            even = np.concatenate([self._random.permutation(spread), self._random.permutation(core)])
            core = np.union1d(
                even[: len(spread) * is_tuned + self._core_size // (4 if is_tuned else 2)], best.allocation.sites
            )
        self.state = Relaxation.at(first_multipliers(instance, best.allocation), core)

    @property
    def cache(self) -> PairCache:
        """The core's pairs. They are fetched late, since a pricing may show that none are needed."""
        if self._cache is None:
            self._cache = PairCache(self._instance, self.state.columns, self.cap())
        return self._cache

    def swap(self) -> None:
        """Swap among the core, renewed with the candidates that look best near each site."""
        best = self._best
        best.keep(self.improver.descend(self.cache, best.allocation.sites))
        self.state = replace(self.state, multiplier=first_multipliers(self._instance, best.allocation))
        if len(self.state.columns) < len(self.unfixed) and not self._clock.expired:
            self._price_all()
            best.keep(self.improver.descend(self.cache, best.allocation.sites))
            self.state = Relaxation.at(first_multipliers(self._instance, best.allocation), self.state.columns)

    def start_from(self, multiplier: Floats, total: float) -> None:
        """Take over the prices of the same instance with another p, whose best plan cost `total`."""
        best = self._best
        best.keep(self.improver.descend(self.cache, best.allocation.sites))
        multiplier = np.minimum(multiplier * (best.total / (total or 1)), self._instance.cost_cap)
        self.state = replace(Relaxation.at(multiplier, self.state.columns), step=WARM_STEP)

    def start_at(self, multiplier: Floats) -> None:
        """Take over prices that are nearly right, and bound with them at once."""
        self.state = replace(Relaxation.at(multiplier, self.state.columns), step=LIFTED_STEP)
        self._price_all()

    def raise_bound(self) -> None:
        """Advance until the gap is met, time is up or the bound stalls."""
        while not (self._best.is_good_enough or self._clock.expired or self.has_stalled):
            self.advance()
            self._best.report("Bounding")

    def advance(self) -> None:
        """One round: raise the prices while seeking a better plan, then price every candidate."""
        best, state = self._best, self.state
        kick_work = min(state.work, KICK_WORK_A_ROUND * len(self._history)) // 4
        cache = self.cache
        if state.primal.any():
            seek = partial(self.improver.attempt, cache, state, best.allocation, kick_work)
        else:
            seek = partial(
                self.improver.descend, cache, best.allocation.sites, len(state.multiplier) * FIRST_KICK_WORK_A_ROW
            )
        self.state, allocation = side_by_side(self._ascend, seek)
        best.keep(allocation)
        self._history.append(self.state.bound)
        self._price_all()

    def pairs_of_all_unfixed(self) -> float:
        """An estimate, from the core, of how many pairs a search among all survivors would hold."""
        return self.cache.n_pairs * len(self.unfixed) / len(self.cache.columns)

    @property
    def has_stalled(self) -> bool:
        if len(self._history) < 4:
            return False
        left = self._best.total - self._best.bound
        return len(self._history) > MOST_ROUNDS or max(np.ptp(self._history[-3:]), self._missed) < LEAST_PROGRESS * left

    @property
    def has_settled(self) -> bool:
        """Whether the last round left the core complete, and the bound near where it was."""
        if len(self._history) < 2:
            return False
        left = self._best.total - self._best.bound
        return max(np.ptp(self._history[-2:]), self._missed) < SETTLED * left or len(self._history) > MOST_ROUNDS

    def over_all_unfixed(self) -> Relaxation:
        """The relaxation over every candidate that is not ruled out, for a search to start from."""
        return self._widened(self._priced(), self.unfixed)

    def _ascend(self) -> Relaxation:
        best, state = self._best, replace(self.state, step=max(self.state.step, LEAST_STEP))
        for _ in range(CUTS_A_ROUND):
            state = ascend(state, self.cache, STEPS_A_CUT, best.total, best.cutoff(PROOF_GAP), self._clock)
        return state

    def _priced(self) -> Relaxation:
        state = self.state
        if np.array_equal(state.columns, self.unfixed) and state.savings.any():
            return state
        if len(self.unfixed) < MANY_COLUMNS:
            savings = self._instance.savings(state.multiplier, self.unfixed)
        else:
            of_core = self._instance.savings(state.multiplier, state.columns)
            weakest = of_core[choose(self._instance, of_core, state.group)].min()
            savings = self._instance.savings(state.multiplier, self.unfixed, NEARLY_CHOSEN * weakest)
            savings[np.searchsorted(self.unfixed, state.columns)] = of_core
        bound = bound_at(self._instance, state.multiplier, savings, np.full(len(savings), -1))
        return replace(Relaxation.at(state.multiplier, self.unfixed), savings=savings, bound=bound)

    def _price_all(self) -> None:
        best = self._best
        if not np.isin(best.allocation.sites, self.unfixed).all():  # a plan that only ties may bring one back
            self.unfixed = np.union1d(self.unfixed, best.allocation.sites)
        full = self._priced()
        self._missed = self.state.bound - full.bound
        cutoff = best.cutoff(PROOF_GAP)
        best.raise_bound(full.bound)
        is_chosen, flipped = bounds_if_flipped(self._instance, full)
        kept = is_chosen | (flipped < cutoff) | np.isin(self.unfixed, best.allocation.sites)
        best.floor = min(best.floor, flipped[~kept].min(initial=np.inf))
        if self._clock.expired or best.is_good_enough:
            return
        full = full.keeping(kept)
        self.unfixed = full.columns

        core = self.unfixed if len(self.unfixed) <= CORE_SLACK * self._core_size else self._renewed_core(full)
        if self._cache is not None and not np.isin(core, self._cache.columns).all():
            self._cache = None
        self.state = self._widened(full, core)

    def cap(self) -> Floats:
        """For each row, the weighted cost up to which pairs are worth holding."""
        return np.maximum(
            self.improver.reach, np.minimum(MULTIPLIER_HEADROOM * self.state.multiplier, self._instance.cost_cap)
        )

    def _widened(self, full: Relaxation, core: Indices) -> Relaxation:
        state = self.state
        primal = np.zeros(self._instance.costs.shape[1])
        primal[state.columns] = state.primal
        moved = full.keeping(np.searchsorted(full.columns, core))
        return replace(moved, primal=primal[core], direction=state.direction, step=state.step, work=state.work)

    def _renewed_core(self, full: Relaxation) -> Indices:
        state, sites, p = self.state, self._best.allocation.sites, self._instance.p
        in_core = np.isin(full.columns, state.columns)
        many = min(max(MANY_COLUMNS, 20 * self._core_size), len(in_core))
        leading = np.flatnonzero(in_core | (full.savings >= np.partition(full.savings, -many)[-many]))
        by_savings = leading[np.argsort(-full.savings[leading], kind="stable")]
        old, new = by_savings[in_core[by_savings]], by_savings[~in_core[by_savings]]
        threshold = full.savings[old[min(2 * p, len(old) - 1)]]
        # Take the best few near each site: the best overall would crowd into one spot.
        cell = self._best.allocation.column[self._instance.costs.nearest_rows()[full.columns[new]]]
        in_cell = np.argsort(cell, kind="stable")
        place = np.empty(len(new), np.int64)
        place[in_cell] = np.arange(len(new)) - np.searchsorted(cell[in_cell], cell[in_cell])
        wanted = new[full.savings[new] > threshold]
        quota = self._core_size // NEW_SHARE
        added = [new[np.argsort(place, kind="stable")[:quota]], self._random.permutation(wanted)[:quota], new[:p]]
        kept = old[: int(KEPT_OF_CORE * self._core_size)]
        active = np.intersect1d(state.columns[state.primal > 1e-3], full.columns[in_core])
        return np.union1d(full.columns[np.concatenate([kept, *added])], np.concatenate([active, sites]))
