"""A side-constrained problem on the engine's loop over a core. HiGHS takes over when few columns are left."""

import math
import threading
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import side_by_side
from geopmed.errors import InputError
from geopmed.solver.clock import Clock
from geopmed.solver.constrained import programs
from geopmed.solver.constrained.incumbent import Aim, ConstrainedIncumbent
from geopmed.solver.constrained.objectives import PricedPlan, SearchObjective
from geopmed.solver.constrained.relaxation import FIRST_STEP, Ascent, Cliques, ConstrainedRelaxation, Core
from geopmed.solver.constrained.rules import FIXED, NEW, SideConstraints
from geopmed.solver.costs import nearest_of
from geopmed.solver.lagrangian.core import ACTIVE_PRIMAL, CoreSearch, Pricing, rank_in_cell
from geopmed.solver.problem import Problem

SPARE_SITES = 8  # the core has columns for so many sites more
MOST_CORE_ENTRIES, BYTES_A_CORE_ENTRY = 20_000_000, 60  # where the core's costs are held whole, with their copies
MOST_CORE_PAIRS, BYTES_A_CORE_PAIR, COLUMNS_TO_COUNT = 14_000_000, 70, 32  # where they are not
NEIGHBOURS = 8  # of each site of the best plan are always in the core, and as many more from a little farther
MOST_IDLE_ROUNDS, LEAST_PROGRESS = 4, 0.03  # a round is idle if it closes less than this of the gap
SMALL_TABLE = 1_000  # entries: HiGHS solves these at once
MOST_ROWS_FOR_HIGHS = 80_000
NODES_A_ROUND = 20  # for HiGHS, in a run of limited rounds
DAMPING = 0.55
NEWCOMER = 0.01  # the primal value that a column is credited with as it enters the core
FRESH_STARTS = 0.3  # the share of tries that start from the relaxation, not from the best plan
WIDEST_RANGE = 1e3  # a total that falls by more makes the multipliers and HiGHS's tolerances too coarse


class WarmStart(NamedTuple):
    ascent: Ascent
    core: Indices


class ConstrainedSearch(CoreSearch[Ascent, PricedPlan | None]):
    _core: Core

    def __init__(
        self,
        problem: Problem,
        objective: SearchObjective,
        rules: SideConstraints,
        start: Indices,
        aim: Aim,
        clock: Clock,
        warm: WarmStart | None = None,
    ) -> None:
        """`start` lists columns to try first, whether or not they make a plan."""
        self.best, m = ConstrainedIncumbent(objective, rules, aim), len(rules.kind)
        unfixed = rules.allowed[(rules.kind[rules.allowed] != FIXED) | objective.sees_fixed_sites]
        super().__init__(self.best, unfixed, clock)
        self._objective, self._rules, self._memory = objective, rules, problem.memory
        self._relaxation = ConstrainedRelaxation(objective, rules, clock)
        self._random = np.random.default_rng(problem.seed)
        self._idle, self._is_exhausted = 0, False
        self._nodes: int | None = None  # that HiGHS may take in this run
        existing, start = unfixed[rules.kind[unfixed] != NEW], rules.within_quotas(start)
        self._start = np.concatenate([start[np.isin(start, unfixed)], np.setdiff1d(existing, start)])
        self._net, self._bound_if_open = np.zeros(m), np.full(m, -np.inf)  # of each column, at its last pricing
        self._round_clock, self._pricing_seconds = clock, 0.0  # a round leaves time for its pricing
        self._priced_state: Ascent | None = None
        self._priced_for, self._is_coarse = math.inf, problem.is_gathered
        self._is_wide = problem.is_in_levels
        self._columns = unfixed[:0] if warm is None else warm.core
        if warm is None:
            multiplier = objective.first_multipliers(self._start)
            self.state = Ascent(multiplier, Cliques.none(m), np.zeros(len(multiplier)), np.zeros(m))
            self._set_core(self._random.permutation(unfixed)[: self._core_size])
            return
        self.state, self.rounds = warm.ascent, 1
        self.offer(objective.plan(self._start))
        if not clock.interrupted:  # one pricing runs over any time limit, or the plan would have no bound
            self._price_all()
        # A core too small for the relaxation would only lead the multipliers astray.
        self._is_exhausted = objective.is_dense and len(warm.core) * len(self.state.multiplier) > 2 * MOST_CORE_ENTRIES
        if not self._is_exhausted:
            super()._renew_core()

    @property
    def warm_start(self) -> WarmStart:
        return WarmStart(self.state, self._columns)

    def offer(self, found: PricedPlan | None) -> None:
        if found is not None:
            self._objective.learn_from(found)
            self.best.offer(found)

    def run(self, rounds: float = math.inf) -> None:
        """Run the loop. With a limit on the rounds, HiGHS gets a limit on its nodes."""
        self._nodes = None if math.isinf(rounds) else int(NODES_A_ROUND * rounds)
        super().run(rounds)

    def advance(self) -> None:
        best, gap = self.best, self.best.total - self.best.bound
        super().advance()
        if best.seeks_optimum:
            best.report("Searching")
        has_moved = best.plan is not None and best.total - best.bound < (1 - LEAST_PROGRESS) * gap
        self._idle = 0 if has_moved else self._idle + 1
        is_small = len(self.state.multiplier) * len(self.unfixed) <= SMALL_TABLE
        if not self._is_done and (is_small or self._idle >= MOST_IDLE_ROUNDS):
            self._idle = 0
            self._at_standstill(is_small)

    def _at_standstill(self, is_small: bool) -> bool:
        """Whether HiGHS could take over."""
        if self._is_coarse or np.count_nonzero(self._objective.cost_cap) > MOST_ROWS_FOR_HIGHS:
            return False
        return self._solve_exactly(None if is_small else self._nodes)

    def least_new_sites(self) -> int:
        """A bound on how many a plan needs to meet `Aim.enough`, from the last pricing."""
        assert self.best.aim.enough is not None
        return int(np.searchsorted(-self._bounds_by_count(), -self.best.aim.enough))

    def bound_with(self, count: int) -> float:
        """A bound on the total of a plan with so many new sites, likewise."""
        return float(self._bounds_by_count()[: count + 1][-1])

    def _bounds_by_count(self) -> Floats:
        rules, unfixed, state = replace(self._rules, quotas=None), self.unfixed, self._priced_state
        if state is None:
            return np.zeros(1)
        is_new = rules.kind[unfixed] == NEW
        paid = state.paid - rules.select(unfixed[~is_new], self._net[unfixed[~is_new]]).value
        saved = np.cumsum(np.append(0, -np.sort(-np.maximum(self._net[unfixed[is_new]], 0))))
        return paid - 1e-11 * state.multiplier.sum() - saved * (1 + 1e-11)

    @property
    def is_over(self) -> bool:
        """One round runs over any time limit, so that there is a plan if one is easy to find."""
        return self._is_exhausted or (self._clock.expired and self.rounds > 0)

    @property
    def sites(self) -> Indices:
        return self._start if self.best.plan is None else self.best.plan.sites

    @property
    def _core_size(self) -> int:
        count, n = max(int((self._rules.kind[self.sites] == NEW).sum()), self._rules.least), len(self.state.multiplier)
        size = self._objective.columns_a_site * (count + SPARE_SITES)
        size = int(min(size, max(min(self._objective.most_columns, self._rules.most_columns(self._memory)), 2 * count)))
        if not (self._objective.is_dense or self._objective.has_tables):
            return size
        if (needed := BYTES_A_CORE_ENTRY * n * len(self.sites)) > self._memory:
            raise InputError(
                f"Fitting {n:,} demand points to {len(self.sites):,} sites needs about {needed / 1e6:,.0f} MB of "
                f"working memory, and {self._memory / 1e6:,.0f} MB may be used. Raise --memory, or use fewer points."
            )
        if not self._objective.is_dense:
            return size
        affordable = int(self._memory / BYTES_A_CORE_ENTRY) // n
        return min(max(min(size, MOST_CORE_ENTRIES // n), 2 * count), affordable)

    def _heuristics(self) -> list[Callable[[], PricedPlan | None]]:
        if "_core" not in vars(self) or not np.isin(self.sites, self._columns).all():  # a plan from elsewhere
            self._set_core(self._columns)
        self._round_clock = self._clock.sparing(self._pricing_seconds)
        plan, refine = self.best.plan, self._core.local_search.refine
        tries: list[Callable[[], PricedPlan | None]] = [
            partial(self._try, self._next_start(plan, self._random), random)
            for random in self._random.spawn(1 + self._idle)
        ]
        if not self.rounds:  # the first multipliers go by the first plan
            self.offer(tries.pop()())
            self.state = replace(self.state, multiplier=self._objective.first_multipliers(self.sites))
        elif plan is not None and refine is not None:
            tries.append(partial(refine, plan, self._random.spawn(1)[0], self._round_clock))
        return tries

    def _try(self, start: Indices, random: np.random.Generator) -> PricedPlan | None:
        clock = self._clock if self.best.plan is None else self._round_clock
        is_needless = clock.expired and self.best.plan is not None
        return None if is_needless else self._core.local_search.improve(start, random, clock)

    def _next_start(self, plan: PricedPlan | None, random: np.random.Generator) -> Indices:
        """Places in the core: the relaxation's likely sites, or the plan with a few of them put in."""
        core, conflicts, rules = self._core.columns, self._core.conflicts, self._rules
        primal, is_new = self.state.primal[core] + 1e-4 * random.random(len(core)), rules.kind[core] == NEW
        if self.rounds and random.random() < (FRESH_STARTS if plan is not None or self._is_wide else 1):
            order = np.argsort(-primal * random.uniform(0.3, 1, len(core)))
            return rules.first_of(core, order, conflicts, int(primal[is_new].sum() + random.random()))
        own = np.searchsorted(core, self._start if plan is None else plan.sites)
        count, others = int(is_new[own].sum()), np.setdiff1d(np.arange(len(core)), own)
        chance = primal[others] + 0.2 * (count + 1) / max(len(core), 1)
        others = others[np.argsort(-np.log(random.random(len(others))) / chance)]
        if not self.rounds or plan is None:
            return rules.first_of(core, np.append(own, others), conflicts, count)
        brought, count = random.integers(3), count + (int(random.integers(-1, 2)) if random.random() < 0.3 else 0)
        order = np.concatenate([others[:brought], random.permutation(own), others[brought:]])
        return rules.first_of(core, order, conflicts, count)

    def _ascend(self) -> Ascent:
        relaxation = replace(self._relaxation, clock=self._round_clock)
        state = relaxation.ascend(self.state, self._core, self.best, len(self.sites))
        if not (self._is_wide and self.rounds and self._objective.worth) or self._objective.is_dense:
            return state
        # A cover's multipliers flee to the rows that the core happens to miss, so they go only part of the way.
        return replace(state, multiplier=DAMPING * self.state.multiplier + (1 - DAMPING) * state.multiplier)

    def _price(self) -> Pricing:
        unfixed, self._priced_state, began = self.unfixed, self.state, self._clock.elapsed
        bound, self._bound_if_open[unfixed], self._net[unfixed] = self._relaxation.price(
            self.state, unfixed, self._columns
        )
        self._pricing_seconds = self._clock.elapsed - began
        is_needed = (self._rules.kind[unfixed] != NEW) | np.isin(unfixed, self.sites) | (not self.best.seeks_optimum)
        return Pricing(bound, self._bound_if_open[unfixed], is_needed)

    def _renew_core(self) -> None:
        objective, total, core = self._objective, self.best.total, self._core.columns
        if total * WIDEST_RANGE < self._priced_for < math.inf and not objective.worth:
            self.state = replace(self.state, multiplier=objective.first_multipliers(self.sites), step=FIRST_STEP)
        self._priced_for = total
        if self.best.plan is not None:
            objective.tighten(total)
        if not self._is_done:
            cliques = self.state.cliques.separated(
                self._rules, core, self._core.conflicts, self.state.primal[core], self.unfixed
            )
            self.state = replace(self.state, cliques=cliques)
        super()._renew_core()

    def _set_core(self, columns: Indices) -> None:
        objective, rules = self._objective, self._rules
        vars(self).pop("_core", None)  # never two cores in memory
        cap = objective.reach(self.sites, self.state.multiplier)
        needed = np.append(self.unfixed[rules.kind[self.unfixed] != NEW], self.sites)
        self._columns = columns = np.union1d(self._affordable(columns, cap), needed)
        conflicts = rules.conflicts(columns)
        pairs = objective.pairs(cap, columns)
        local_search = objective.local_search(columns, pairs, cap, rules, conflicts, len(self.sites))
        self._core = Core(columns, cap, pairs, conflicts, local_search)

    def _affordable(self, columns: Indices, cap: Floats) -> Indices:
        """As many of these as there is memory for the pairs of, with those that the relaxation uses first."""
        most = min(MOST_CORE_PAIRS, self._memory / BYTES_A_CORE_PAIR)
        if self._objective.is_dense or len(columns) * len(cap) <= most:
            return columns
        columns = self._random.permutation(np.unique(columns))
        sample = columns[: max(min(COLUMNS_TO_COUNT, int(most // len(cap))), 1)]
        each = len(self._objective.pairs(cap, sample).row) / len(sample) + 1
        # New columns have no primal value yet, and must get their chance.
        merit = np.where(np.isin(columns, self._columns), self.state.primal[columns], NEWCOMER)
        return columns[np.argsort(-merit, kind="stable")[: max(int(most / each), 2 * len(self.sites))]]

    def _promising_columns(self) -> Indices:
        """What the relaxation used, the best of the rest, and the best plan's neighbours."""
        unfixed, size, random, rules = self.unfixed, self._core_size, self._random, self._rules
        core, costs = np.intersect1d(self._columns, unfixed), self._objective.costs
        sites = self.sites[rules.kind[self.sites] == NEW][: size // NEIGHBOURS]
        old = core[np.lexsort((-self._net[core], self.state.primal[core] < ACTIVE_PRIMAL))][: size // 2]
        others = np.setdiff1d(unfixed, old)
        cost = rules.cost[others] + 1e-9 * rules.budget if np.isfinite(rules.budget) else 1
        others = others[np.lexsort((-self._net[others] / (cost + 1e-300), self._bound_if_open[others]))]
        added = [
            old,
            others[: size // 12],
            random.permutation(others[: 3 * size])[: size // 6],
            random.permutation(others)[: size // 24],
        ]
        if self._is_wide:  # the best overall crowd into one spot, so each column of the core brings its best neighbour
            cell = nearest_of(costs, costs.nearest_rows()[others], core)[0]
            added[1:3] = others[: size // 24], others[rank_in_cell(cell) == 0][: size // 2]
        if rules.quotas is not None:
            added.append(others[rank_in_cell(rules.quotas.district[others]) < NEIGHBOURS // 2])
        if len(sites):
            which, apart = costs.nearest(costs.nearest_rows()[others], sites, 1)
            cell, cost = which[:, 0], apart[:, 0]
            by_nearness = np.argsort(cost * random.uniform(1, 3, len(cost)), kind="stable")
            count = min(NEIGHBOURS // 2, size // (4 * len(sites)) + 1)
            added += [others[rank_in_cell(cell) < count], others[by_nearness[rank_in_cell(cell[by_nearness]) < count]]]
        return np.concatenate(added)

    def _solve_exactly(self, nodes: int | None) -> bool:
        """Hand HiGHS the columns and pairs that a better plan could use, if they are few."""
        best, rules = self.best, self._rules
        most = min(best.total, best.cutoff if best.aim.enough is not None else np.inf)
        self._price_all()
        unfixed, if_open = self.unfixed, self._bound_if_open
        columns = unfixed[(if_open[unfixed] <= most) | (rules.kind[unfixed] != NEW) | np.isin(unfixed, self.sites)]
        at_least = np.where(np.isin(columns, self.sites), if_open[unfixed].min(initial=0), if_open[columns])
        slack = np.maximum(most - at_least, 0)
        if best.is_good_enough or (program := self._objective.program(columns, self.state.multiplier, slack)) is None:
            return best.is_good_enough
        size, finished = best.total, threading.Event()
        gap = 0.99 * (best.total - best.cutoff) if best.seeks_optimum else 0.0

        def prove() -> tuple[list[PricedPlan], float]:
            try:
                return programs.solve(program, rules, columns, best.plan, size, gap, nodes, self._clock)
            finally:
                finished.set()

        (plans, bound), meanwhile = side_by_side(prove, partial(self._try_until, finished, self._random.spawn(1)[0]))
        # What the local search found depends on how long HiGHS took, so it counts only if the time has run out anyway.
        for plan in [meanwhile, *plans] if self._clock.expired else plans:
            self.offer(plan)
        # Plans with a column or a pair that was left out are no better than `most`.
        if not best.total * WIDEST_RANGE < size < np.inf or best.total == 0 or self._objective.worth:
            best.raise_bound(min(bound, most))
            # What is left of the gap is HiGHS's rounding, unless it was allowed the slack of a worse plan.
            self._is_exhausted = nodes is None and not (gap and best.total < size)
        return True

    def _try_until(self, finished: threading.Event, random: np.random.Generator) -> PricedPlan | None:
        own = copy(self.best)
        while not (finished.wait(0.05) or self._clock.expired):
            if (plan := self._try(self._next_start(own.plan, random), random)) is not None:
                own.offer(plan)
        return own.plan
