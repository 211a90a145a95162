"""Covers of very many rows. In each round the bound advances while a walk looks for a cover among its best columns."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from geopmed.base.arrays import Indices, without_repeats
from geopmed.base.kernels import side_by_side
from geopmed.base.progress import status
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.covering.bound import LEAST_PRIMAL, CoverBound, CoverNeeds
from geopmed.solver.constrained.covering.walk import CoverCore, Walk
from geopmed.solver.constrained.rules import CLOSABLE, FIXED, NEW, SideConstraints
from geopmed.solver.problem import Problem

LEAST_COLUMNS = 1_000
CORE_A_SITE, SMALLEST_CORE = 20, 600
MOST_CORE_PAIRS, BYTES_A_CORE_PAIR, COLUMNS_TO_COUNT = 16_000_000, 50, 32
FIRST_BOUNDS, BOUNDS_A_ROUND, HOPELESS = 4, 3, 0.9
STEERING_ROUNDS, STEERING_SHARE = 7, 0.35
LIMIT_A_SITE = 0.55  # the limit falls with about this power of the number of sites
WORK_A_SITE, LEAST_WORK, MOST_WORK = 3_000_000, 200_000_000, 2_000_000_000  # of a round's walk: scanned pairs
SPARE_COLUMNS = 2_000  # from which a cover with too few sites is filled up

Seek = Callable[[Walk, int], tuple[Indices | None, Indices]]  # from its work: a cover, and where it ended


class LargeCover:
    """Plans here list the free columns: the new sites, and the closable ones that stay."""

    def __init__(self, problem: Problem, rules: SideConstraints, clock: Clock) -> None:
        self._problem, self._rules, self._clock = problem, rules, clock
        self._random = np.random.default_rng(problem.seed)
        has_budget = bool(np.isfinite(rules.budget))
        self._cost = rules.cost if has_budget else np.ones(len(rules.kind))
        self._allowance = rules.budget if has_budget else float(rules.most)
        self._bound: CoverBound | None = None
        self._tuned_for: CoverNeeds | None = None

    def within(self, limit: float, start: Indices, rounds: float) -> tuple[Indices | None, bool]:
        """A plan that has everyone within the limit; or None, and whether it is proven that there is none."""
        needs, sites = CoverNeeds.of(self._problem.costs, self._rules, limit), self._allowed(start)
        if not needs.is_possible:
            return None, True
        plan = self._as_plan(needs, sites)

        def seek(walk: Walk, work: int) -> tuple[Indices | None, Indices]:
            return walk.sites if walk.finds_cover(self._allowance, work, self._clock) else None, walk.sites

        while plan is None and rounds > 0 and not self._clock.expired:
            bound, found, sites = self._round(needs, sites, seek, self._allowance)
            if bound > self._allowance:
                return None, True
            plan, rounds = self._as_plan(needs, found), rounds - 1
        return plan, False

    def likely_limit(self, least: float, most: float, n_sites: int) -> float:
        """About the least limit, between these two, at which the relaxation keeps within what the rules allow."""
        limit, clock = (least + most) / 2, self._clock.part(STEERING_SHARE)
        for _ in range(STEERING_ROUNDS):
            if clock.expired or not self._allowance:
                break
            bound = self._bound_for(needs := CoverNeeds.of(self._problem.costs, self._rules, limit), n_sites)
            bound.advance(needs, math.inf, clock)
            limit = min(max(limit * (bound.estimate / self._allowance) ** LIMIT_A_SITE, least), most)
        return limit

    def fewest(self, needs: CoverNeeds, start: Indices, rounds: float = math.inf) -> tuple[Indices | None, int]:
        """The smallest cover that was found, and a bound on its new sites. `start` has the closable sites to keep."""
        sites, least = self._greedy(needs, start), 0
        best = self._as_plan(needs, sites)
        while rounds > 0 and least <= self._rules.most and not self._clock.expired:
            if best is not None and least >= self._count(best) * (1 - self._problem.gap):
                break
            most = self._rules.most if best is None else self._count(best) - 1
            status(f"Searching: {most + 1:,} sites, at least {least:,}")
            bound, found, sites = self._round(needs, sites, partial(self._descend, most, least), None)
            least, rounds = max(least, math.ceil(min(bound, self._rules.most + 1))), rounds - 1
            best = best if (plan := self._as_plan(needs, found)) is None else plan
        return best, least

    def _as_plan(self, needs: CoverNeeds, sites: Indices | None) -> Indices | None:
        """None unless, filled up as the rules ask, they keep the rules and cover all."""
        if sites is None or not self._rules.permits(sites := self.filled_up(sites)):
            return None
        return None if len(needs.lacking(sites)) else sites

    def _count(self, sites: Indices) -> int:
        return int((self._rules.kind[sites] == NEW).sum())

    def _descend(self, most: int, least: int, walk: Walk, work: int) -> tuple[Indices | None, Indices]:
        """The smallest cover of the walk with at most so many new sites, and where it ended."""
        found = None
        while most >= least and walk.finds_cover(most, work, self._clock):
            most = self._count(found := walk.sites) - 1
        return found, walk.sites

    def _round(
        self, needs: CoverNeeds, sites: Indices, seek: Seek, enough: float | None
    ) -> tuple[float, Indices | None, Indices]:
        """A bound, the cover that was found, and where the walk ended. A bound is of no use up to `enough`."""
        first, bound = 0.0, self._bound_for(needs, len(sites))
        if self._tuned_for is not needs:
            rounds = 1 if bound.estimate else FIRST_BOUNDS
            first, self._tuned_for = self._advanced(needs, rounds, enough, self._clock.part(0.4)), needs
        advance = partial(self._advanced, needs, BOUNDS_A_ROUND, enough, self._clock)
        if enough is not None and bound.estimate > enough:  # then a walk is in vain
            return first if first > enough else advance(), None, sites
        columns, random = self._columns(needs, sites), self._random.spawn(1)[0]
        work = min(max(WORK_A_SITE * len(sites), LEAST_WORK), MOST_WORK, 100 * len(needs.need) * len(columns))

        def walk() -> tuple[Indices | None, Indices]:
            return seek(CoverCore(needs, columns, self._rules, self._cost, random).walk(sites, random), work)

        later, (found, sites) = side_by_side(advance, walk)
        return max(first, later), found, sites

    def _bound_for(self, needs: CoverNeeds, n_sites: int) -> CoverBound:
        self._bound = self._bound or CoverBound(needs, self._rules, self._cost, n_sites + 1, self._problem.seed)
        return self._bound

    def _advanced(self, needs: CoverNeeds, rounds: int, enough: float | None, clock: Clock) -> float:
        """It stops once the bound has passed `enough`, or is far from ever doing so."""
        assert self._bound is not None
        proven = 0.0
        for done in range(rounds):
            is_settled = enough is not None and done and (proven > enough or self._bound.estimate < HOPELESS * enough)
            if is_settled or (clock.expired and self._bound.estimate):
                break
            wanted = enough if enough is not None else 0 if done % 2 == 0 and self._bound.estimate else math.inf
            proven = max(proven, self._bound.advance(needs, wanted, clock))
        return proven

    def _columns(self, needs: CoverNeeds, sites: Indices) -> Indices:
        """The sites, what the relaxation uses, and by chance others that nearly pay; as many as there is memory for."""
        bound = self._bound
        assert bound is not None
        core, rules, random = bound.core, self._rules, self._random
        merit = np.minimum(bound.merit[core], 1) + 0.05 * random.random(len(core))
        core = core[np.lexsort((-merit, -np.maximum(bound.primal[core], LEAST_PRIMAL)))]
        sample, most = random.permutation(core)[:COLUMNS_TO_COUNT], self._problem.memory / BYTES_A_CORE_PAIR
        each = len(needs.pairs(np.arange(len(needs.need)), sample).row) / max(len(sample), 1) + 1
        size = min(max(int(CORE_A_SITE * bound.primal.sum()), SMALLEST_CORE), int(min(most, MOST_CORE_PAIRS) / each))
        size = int(min(size, rules.most_columns(self._problem.memory)))
        return np.unique(np.concatenate([core[:size], sites, rules.allowed[rules.kind[rules.allowed] == CLOSABLE]]))

    def _allowed(self, wanted: Indices, count: int | None = None) -> Indices:
        """The first of these columns that the rules allow together, with closable ones added as they require."""
        rules = self._rules
        wanted = np.append(wanted[np.isin(wanted, rules.allowed)], rules.allowed[rules.kind[rules.allowed] == CLOSABLE])
        wanted = without_repeats(wanted)
        wanted = wanted[rules.kind[wanted] != FIXED]
        places = np.arange(len(wanted))
        return wanted[rules.first_of(wanted, places, rules.conflicts(wanted), rules.most if count is None else count)]

    def filled_up(self, sites: Indices) -> Indices:
        """With as many sites as the rules ask for, where fewer cover as well."""
        rules, count = self._rules, self._count(sites)
        spare = self._random.permutation(rules.allowed)[: (rules.least + SPARE_COLUMNS) * (count < rules.least)]
        return np.sort(self._allowed(np.append(sites, spare[rules.kind[spare] == NEW]), count))

    def _greedy(self, needs: CoverNeeds, start: Indices) -> Indices:
        """The nearest columns of a few rows that still lack one, again and again. The spacing may leave some out."""
        sites = self._allowed(start, 0)
        while len(lacking := needs.lacking(sites)):
            count = len(sites) // (1 if self._clock.expired else 8) + 1
            more = self._allowed(np.append(sites, needs.own_columns(self._random.permutation(lacking)[:count])))
            if len(more) == len(sites):
                break
            sites = more
        return sites
