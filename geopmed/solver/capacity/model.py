"""The capacitated p-median's stages: a bound and annealing by turns, then an integer program if it is small."""

import math
import threading
from dataclasses import replace
from functools import partial

import numpy as np

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.base.kernels import side_by_side
from geopmed.base.progress import status
from geopmed.errors import GeopmedError, InfeasibleError, InputError
from geopmed.solver.capacity.anneal import Annealer, Packing
from geopmed.solver.capacity.bound import KnapsackBound
from geopmed.solver.capacity.exact import solve_exactly
from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.median import model as median
from geopmed.solver.median.instance import PROOF_GAP
from geopmed.solver.median.model import instance_of, rough_sites
from geopmed.solver.median.relaxation import PairCache, first_prices
from geopmed.solver.problem import OPTIMAL_GAP, Answer, Problem, Stages, relative_gap

ROUGH_GAP, ROUGH_SHARE, CLOSER_SHARE = (
    0.01,
    0.25,
    0.8,
)  # for the median without capacities: a gap, and shares of the time
MOST_IDLE_ROUNDS, LEAST_PROGRESS = 8, 0.02  # a round is idle with no better plan and less than this of the gap closed
SMALL_TABLE = 1_000  # entries: HiGHS solves these at once
CORE_A_SITE, CORE_SPARE = 40, 200  # columns; more than the median's, since full sites push rows farther
FRESH_STARTS = 0.3  # the share of annealing runs that start from the relaxation, not from the best plan
LEAST_MOVES, MOVES_A_ROW = 4_000_000, 200  # of one run: about a tenth of a second, or more for a large city
MOST_EXACT_PAIRS = 25_000  # beyond this HiGHS seldom closes the gap within a minute
WIDEST_RANGE = 1e6  # of the dearest pair over a plan's total: HiGHS's tolerances allow no more
BYTES_A_CORE_ENTRY = 60  # its cost in the table and the pairs, and the copies that each makes on its way
MOST_CORE_ENTRIES = 20_000_000  # annealing holds the core's costs whole


def answer(problem: Problem, clock: Clock) -> Answer:
    check_room(problem)
    stages, free = Stages(clock), _without_capacity(problem, clock)
    if free is not None:
        stages.record("median", free.objective)
        if free.assignment is not None and relative_gap(free.objective, free.bound) <= problem.gap + OPTIMAL_GAP:
            return replace(free, stages=stages)
    search = _Search(problem, clock, free)
    search.run(stages)
    while search.is_out_of_scale and not clock.expired:
        known, search = search, _Search(_rescaled(problem, search.total), clock, free)
        search.best, search.bound = known.best, min(known.bound, known.total)
        search.run(stages)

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


def _without_capacity(problem: Problem, clock: Clock) -> Answer | None:
    """The plain median, whose bound holds here too. It has an assignment if its plan fits the capacities."""
    assert problem.capacity is not None and problem.loads is not None
    if not problem.weights.all():
        return None
    try:
        # Where capacities bind, a rough answer serves as well; the time is better spent on them.
        free = median.answer(replace(problem, gap=max(problem.gap, ROUGH_GAP), neighbour=None), clock.part(ROUGH_SHARE))
        if _fitting(problem, free) is not None and problem.gap < relative_gap(free.objective, free.bound):
            closer = median.answer(replace(problem, neighbour=None), clock.part(CLOSER_SHARE))
            better = closer if closer.objective <= free.objective and _fitting(problem, closer) is not None else free
            free = replace(better, bound=max(free.bound, closer.bound))
    except InfeasibleError:
        raise
    except GeopmedError:  # no plan in reach of everyone yet
        return None
    return Answer(free.sites, free.objective, free.bound, [], _fitting(problem, free))


def _rescaled(problem: Problem, total: float) -> Problem:
    """Without the pairs that alone cost more than a known plan, whose digits would drown all others."""
    table = problem.costs.table(problem.rows, np.arange(problem.costs.shape[1])).astype(float)
    table[(problem.weights == 0)[:, None] & np.isfinite(table)] = 0
    table[np.where(np.isfinite(table), table, 0) * problem.weights[:, None] > 2 * total] = np.inf
    worst = np.where(np.isfinite(table), table, 0).max(axis=1)
    return replace(problem, costs=MatrixCosts(table), worst=worst, reaches_all=np.isfinite(table).all(axis=1))


def _fitting(problem: Problem, free: Answer) -> Indices | None:
    """Each row's nearest open column, if none is then overloaded."""
    assert problem.capacity is not None
    sites = np.append(problem.existing, free.sites)
    nearest = problem.costs.nearest(problem.rows, sites, 1)[0][:, 0]
    return sites[nearest] if (totals(nearest, problem.loads, len(sites)) <= problem.capacity[sites]).all() else None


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
    def __init__(self, problem: Problem, clock: Clock, free: Answer | None) -> None:
        """`free` is the answer without capacities, where there is one."""
        # A row with a load but no weight still needs a price, and prices go by weight.
        faint = np.where(problem.weights > 0, 0, 1e-15 * problem.weights[problem.weights > 0].min(initial=1))
        self._allowance = float(faint @ problem.worst)
        self._problem = problem = replace(problem, weights=problem.weights + faint)
        self._clock, self._random = clock, np.random.default_rng(problem.seed)
        instance, self.hopeless = instance_of(problem)
        # Full sites push rows past their nearest, so no cost caps a row's price.
        self._instance = replace(instance, ceiling=np.full(len(faint), 2 * self.hopeless))
        self.best: Packing | None = None
        self.bound, self._rounds = 0.0, 0

        self._start = np.append(problem.existing, rough_sites(problem, clock) if free is None else free.sites)
        if free is not None:
            self.bound = free.bound
        if free is not None and free.assignment is not None:
            order = np.argsort(self._start)
            self.best = Packing(
                free.objective, self._start, order[np.searchsorted(self._start[order], free.assignment)]
            )
        service = self._instance.serve(self._start)
        self._first_total = service.total
        self._relaxed = KnapsackBound(
            problem, self._instance, first_prices(replace(self._instance, p=len(self._start)), service)
        )
        self._columns = np.arange(problem.costs.shape[1]) if instance.p else problem.existing
        entries = min(MOST_CORE_ENTRIES, int(problem.memory / BYTES_A_CORE_ENTRY))
        self._core_size = max(min(CORE_A_SITE * instance.p + CORE_SPARE, entries // len(faint)), 2 * instance.p)
        if (needed := BYTES_A_CORE_ENTRY * len(faint) * len(self._start)) > problem.memory:
            raise InputError(
                f"Fitting {len(faint):,} demand points into {len(self._start):,} sites needs about "
                f"{needed / 1e6:,.0f} MB of working memory, and {problem.memory / 1e6:,.0f} MB may be used. "
                "Raise --memory, or use fewer points."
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

    @property
    def is_out_of_scale(self) -> bool:
        dearest = max((self._problem.weights * self._problem.worst).max(), self._allowance / PROOF_GAP * WIDEST_RANGE)
        return bool(dearest > WIDEST_RANGE * self.total > 0 and self.bound < self.total * (1 - PROOF_GAP))

    def run(self, stages: Stages) -> None:
        idle = 0
        while not (self.is_done or self.is_out_of_scale) and idle < MOST_IDLE_ROUNDS:
            total, bound = self.total, self.bound
            self.advance()
            has_moved = self.total < total or self.bound - bound > LEAST_PROGRESS * (self.total - self.bound)
            idle = 0 if has_moved else idle + 1
            if self._rounds == 1:
                stages.record("anneal", self.total)
            if self.is_small:
                break
        stages.record("bound", self.total)
        if not (self.is_done or self.is_out_of_scale):
            self.finish()
            stages.record("search", self.total)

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
        while not (self.is_done or self.is_out_of_scale):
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
        for old in "_cache", "_annealer":  # never two cores in memory
            vars(self).pop(old, None)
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
        if n * len(columns) > min(100 * MOST_EXACT_PAIRS, problem.memory / BYTES_A_CORE_ENTRY) or self._clock.expired:
            return None
        cost = problem.costs.table(problem.rows, columns) * problem.weights[:, None]
        extra = np.maximum(cost + np.outer(problem.loads, relaxed.toll[columns]) - relaxed.price[:, None], 0)
        kept = np.isfinite(cost) & (extra + penalty <= slack)
        if self.best is not None:
            kept[problem.rows, np.searchsorted(columns, self.best.sites[self.best.site_of_row])] = True
        row, place = np.nonzero(kept)
        return (columns, (row, place, cost[kept])) if len(row) <= MOST_EXACT_PAIRS else None
