"""The capacitated p-median's stages: a bound and annealing by turns, then an integer program if it is small."""

import math
import threading
from dataclasses import replace
from functools import partial

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import side_by_side
from geopmed.base.progress import status
from geopmed.errors import GeopmedError, InfeasibleError
from geopmed.solver.capacity.anneal import Annealer, Packing
from geopmed.solver.capacity.bound import KnapsackBound
from geopmed.solver.capacity.exact import solve_exactly
from geopmed.solver.clock import Clock
from geopmed.solver.median.instance import PROOF_GAP
from geopmed.solver.median.model import instance_of, rough_sites
from geopmed.solver.median.relaxation import PairCache, first_prices
from geopmed.solver.problem import Answer, Problem, Stages

MOST_IDLE_ROUNDS, LEAST_PROGRESS = 8, 0.02  # a round is idle with no better plan and less than this of the gap closed
SMALL_TABLE = 1_000  # entries: HiGHS solves these at once
CORE_A_SITE, CORE_SPARE = 40, 200  # columns; more than the median's, since full sites push rows farther
FRESH_STARTS = 0.3  # the share of annealing runs that start from the relaxation, not from the best plan
LEAST_MOVES, MOVES_A_ROW = 4_000_000, 200  # of one run: about a tenth of a second, or more for a large city
MOST_EXACT_PAIRS = 25_000  # beyond this HiGHS seldom closes the gap within a minute
MOST_CORE_ENTRIES = 20_000_000  # annealing holds the core's costs whole


def answer(problem: Problem, clock: Clock) -> Answer:
    check_room(problem)
    stages, search = Stages(clock), _Search(problem, clock)
    idle = 0
    while not search.is_done and idle < MOST_IDLE_ROUNDS:
        before = search.total, search.bound
        search.advance()
        idle = (
            0
            if search.total < before[0] or search.bound - before[1] > LEAST_PROGRESS * (search.total - search.bound)
            else idle + 1
        )
        if not stages:
            stages.record("anneal", search.total)
        if search.is_small:
            break
    stages.record("bound", search.total)
    if not search.is_done:
        search.finish()
        stages.record("search", search.total)

    if search.best is None:
        if search.bound >= search.hopeless:
            raise InfeasibleError(
                "No plan fits every demand point whole into a site within its reach. Raise the capacity or p."
            )
        raise GeopmedError(
            "No plan that fits the capacities was found before the run stopped. Raise the capacity, p or "
            "the time limit."
        )
    _, sites, site_of_row = search.best
    cost = float(problem.costs.table(problem.rows, sites)[problem.rows, site_of_row] @ problem.weights)
    return Answer(
        np.sort(sites[len(problem.existing) :]), cost, min(max(search.bound, 0), cost), stages, sites[site_of_row]
    )


def check_room(problem: Problem) -> None:
    assert problem.capacity is not None and problem.loads is not None
    capacity, loads, p = problem.capacity, problem.loads, problem.p or 0
    largest = np.append(capacity[problem.existing], np.sort(capacity[problem.candidates])[::-1][:p])
    if loads.sum() > largest.sum() * (1 + 1e-12):
        raise InfeasibleError(
            f"Too little capacity: {len(largest):,} site(s) can take at most {largest.sum():,.10g} and the "
            "demand is "
            f"{loads.sum():,.10g}, a shortfall of {loads.sum() - largest.sum():,.10g}. Raise the capacity "
            "or p."
        )
    if loads.max() > largest.max():
        raise InfeasibleError(
            f"Too little capacity: a demand point of {loads.max():,.10g} goes whole to one site, and the "
            "largest takes "
            f"{largest.max():,.10g}, a shortfall of {loads.max() - largest.max():,.10g}. Raise the capacity "
            "or split the demand."
        )


class _Search:
    def __init__(self, problem: Problem, clock: Clock) -> None:
        # A row with a load but no weight still needs a price, and prices go by weight.
        faint = np.where(problem.weights > 0, 0, 1e-15 * (problem.weights.mean() or 1))
        self._allowance = float(faint @ problem.worst)
        self._problem = problem = replace(problem, weights=problem.weights + faint)
        self._clock, self._random = clock, np.random.default_rng(problem.seed)
        instance, self.hopeless = instance_of(problem)
        # Full sites push rows past their nearest, so no cost caps a row's price.
        self._instance = replace(instance, ceiling=np.full(len(faint), 2 * self.hopeless))
        self.best: Packing | None = None
        self.bound, self._rounds = 0.0, 0

        self._start = np.append(problem.existing, rough_sites(problem, clock))
        service = self._instance.serve(self._start)
        self._first_total = service.total
        self._relaxed = KnapsackBound(
            problem, self._instance, first_prices(replace(self._instance, p=len(self._start)), service)
        )
        self._columns = np.arange(problem.costs.shape[1]) if instance.p else problem.existing
        self._core_size = max(
            min(CORE_A_SITE * instance.p + CORE_SPARE, MOST_CORE_ENTRIES // len(faint)), 2 * instance.p
        )
        self._set_core(self._random.permutation(self._columns)[: self._core_size])

    @property
    def total(self) -> float:
        return math.inf if self.best is None else self.best.total

    @property
    def is_done(self) -> bool:
        enough = self.hopeless if self.best is None else self.total * (1 - max(self._problem.gap, PROOF_GAP))
        return self.bound >= enough or (self._clock.expired and self._rounds > 0)

    @property
    def is_small(self) -> bool:
        return len(self._problem.weights) * len(self._columns) <= SMALL_TABLE

    def advance(self) -> None:
        guess = 1.1 * max(self.bound, self._first_total) + 1e-9 * self.hopeless
        target = guess if self.best is None else self.total

        def ascend() -> None:
            for _ in range(3):
                self._relaxed.ascend(self._cache, 50, target, self._clock)

        self._keep(side_by_side(ascend, partial(self._anneal, self._next_start(), self._random.spawn(1)[0]))[1])
        self._price_all()
        if len(self._columns) > self._core_size and not self.is_done:
            self._renew_core()
        self._rounds += 1
        status(f"Fitting capacities: gap {1 - self.bound / self.total if self.total else 0:.2%}")

    def finish(self) -> None:
        while not self.is_done:
            if (reduced := self._surviving_pairs()) is not None:
                self._solve_exactly(*reduced)
                return
            for _ in range(10):
                jobs = [partial(self._anneal, self._next_start(), random) for random in self._random.spawn(2)]
                for found in side_by_side(*jobs):
                    self._keep(found)
                if self.is_done:
                    return
            self.advance()

    def _solve_exactly(self, columns: Indices, pairs: tuple[Indices, Indices, Floats]) -> None:
        """Annealing goes on beside HiGHS, but counts only if time runs out: otherwise timing would decide the plan."""
        start, finished = self.best, threading.Event()

        def prove() -> tuple[Packing | None, float]:
            try:
                return solve_exactly(self._problem, columns, pairs, start, self._clock)
            finally:
                finished.set()

        def anneal() -> None:
            while not (finished.wait(0.02) or self._clock.expired):
                self._keep(self._anneal(self._next_start(), self._random))

        found, bound = side_by_side(prove, anneal)[0]
        if not self._clock.expired:
            self.best = start
        self._keep(found)
        # Plans with a pair that was left out cost no less than the one that HiGHS started from.
        self._raise_bound(min(bound, 2 * self.hopeless if start is None else start.total))

    def _anneal(self, sites: Indices, random: np.random.Generator) -> Packing | None:
        n, p = len(self._problem.weights), len(self._start)
        heat = random.uniform(0.05, 0.3) * min(1, 15 * p / n)
        return self._annealer.run(sites, random, heat, min(100 * n * n, max(LEAST_MOVES, MOVES_A_ROW * n)))

    def _next_start(self) -> Indices:
        """The relaxation's likely sites, or the best plan with a few of them put in."""
        existing, p, random = self._problem.existing, self._instance.p, self._random
        free = np.setdiff1d(self._annealer.columns, existing)
        share = self._relaxed.share[free]
        if not self._rounds or not p:
            return self._roomy(self._start)
        if self.best is None or random.random() < FRESH_STARTS:
            return self._roomy(np.append(existing, free[np.argsort(-share * random.uniform(0.3, 1, len(free)))[:p]]))
        sites = self.best.sites.copy()
        for _ in range(random.integers(0, 3)):
            chance = (share + 0.2 * p / len(free)) * ~np.isin(free, sites)
            if chance.any():
                sites[len(existing) + random.integers(p)] = random.choice(free, p=chance / chance.sum())
        return self._roomy(sites)

    def _roomy(self, sites: Indices) -> Indices:
        """Trade the smallest new sites for the largest candidates until the demand could fit."""
        problem, sites = self._problem, sites.copy()
        assert problem.capacity is not None and problem.loads is not None
        capacity, fixed = problem.capacity, len(problem.existing)
        spare = np.setdiff1d(self._annealer.columns, sites)
        for larger in spare[np.argsort(-capacity[spare], kind="stable")[: len(sites) - fixed]]:
            smallest = fixed + capacity[sites[fixed:]].argmin()
            if capacity[sites].sum() < problem.loads.sum() and capacity[larger] > capacity[sites[smallest]]:
                sites[smallest] = larger
        return sites

    def _keep(self, found: Packing | None) -> None:
        if found is not None and found.total < self.total:
            self.best = found

    def _raise_bound(self, bound: float) -> None:
        grain, bound = self._instance.grain, max(bound - self._allowance, 0)
        self.bound = max(self.bound, math.ceil(bound / grain) * grain if grain else bound)

    def _price_all(self) -> float:
        bound = self._relaxed.price_all(self._columns, self._cache.n_pairs / len(self._cache.columns), self._clock)
        self._raise_bound(bound)
        return bound

    def _set_core(self, columns: Indices) -> None:
        assert self._problem.capacity is not None
        largest = self._columns[np.argsort(-self._problem.capacity[self._columns], kind="stable")[: len(self._start)]]
        core = np.unique(
            np.concatenate([columns, largest, self._start, self._start if self.best is None else self.best.sites])
        )
        self._cache = PairCache(self._instance, core, 1.5 * self._relaxed.price)
        self._annealer = Annealer(self._problem, core, self._clock)

    def _renew_core(self) -> None:
        relaxed, core, size = self._relaxed, self._cache.columns, self._core_size
        old = core[np.lexsort((-relaxed.savings[core], relaxed.share[core] < 1e-3))][: size * 3 // 4]
        others = np.setdiff1d(self._columns, core)
        promising = others[np.argsort(-relaxed.savings[others], kind="stable")[: 2 * size]]
        self._set_core(np.concatenate([old, promising[: size // 12], self._random.permutation(promising)[: size // 6]]))

    def _surviving_pairs(self) -> tuple[Indices, tuple[Indices, Indices, Floats]] | None:
        """The columns and pairs that a better plan could use, if they are few enough for HiGHS."""
        problem, relaxed, n = self._problem, self._relaxed, len(self._problem.weights)
        assert problem.loads is not None
        slack = self.total - self._price_all()
        penalty = relaxed.opening_penalties(self._columns)
        alive = (penalty <= slack) | np.isin(self._columns, [] if self.best is None else self.best.sites)
        columns, penalty = self._columns[alive], penalty[alive]
        if n * len(columns) > 100 * MOST_EXACT_PAIRS or self._clock.expired:
            return None
        cost = problem.costs.table(problem.rows, columns) * problem.weights[:, None]
        extra = np.maximum(cost + np.outer(problem.loads, relaxed.toll[columns]) - relaxed.price[:, None], 0)
        kept = np.isfinite(cost) & (extra + penalty <= slack)
        if self.best is not None:
            kept[problem.rows, np.searchsorted(columns, self.best.sites[self.best.site_of_row])] = True
        row, place = np.nonzero(kept)
        return (columns, (row, place, cost[kept])) if len(row) <= MOST_EXACT_PAIRS else None
