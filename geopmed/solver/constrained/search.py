"""A bound and better plans by turns, on a core of promising columns; then an integer program if little is left."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import side_by_side
from geopmed.base.progress import status
from geopmed.errors import InputError
from geopmed.solver.clock import Clock
from geopmed.solver.constrained import programs
from geopmed.solver.constrained.cliques import Cliques
from geopmed.solver.constrained.objectives import Objective, PricedPlan
from geopmed.solver.constrained.rules import FIXED, NEW, SideConstraints
from geopmed.solver.lagrangian.incumbent import PROOF_GAP
from geopmed.solver.lagrangian.relaxation import MOST_HEADROOM
from geopmed.solver.lagrangian.volume import BOUND, FAILURES, LEAST_SCALE, STEP, Schedule, Volume, observe, step_toward
from geopmed.solver.problem import Problem

SPARE_SITES = 8  # the core has columns for so many sites more
MOST_CORE_ENTRIES, BYTES_A_CORE_ENTRY = 20_000_000, 60  # where the core's costs are held whole, with their copies
NEIGHBOURS = 8  # of each site of the best plan are always in the core, and as many more from a little farther
STEPS, STINTS = 50, 3  # of the ascent in a round; the pairs are cut again to the prices between stints
# Slower than the median's, since side constraints make the subgradients noisier.
SCHEDULE = Schedule(
    short_step_blend=0.04, long_step_blend=0.04, blend_range=1.0, failures_to_shrink=15, rests_at_zero=True
)
MOST_IDLE_ROUNDS, LEAST_PROGRESS = 4, 0.03  # a round is idle if it closes less than this of the gap
SMALL_TABLE = 1_000  # entries: HiGHS solves these at once
FRESH_STARTS = 0.3  # the share of tries that start from the relaxation, not from the best plan
WIDEST_RANGE = 1e3  # a total that falls by more makes the prices and HiGHS's tolerances too coarse


@dataclass(frozen=True)
class Aim:
    """When to stop: within `slack` of the bound; or, to settle a yes or no, on either side of `enough`."""

    slack: Callable[[float], float] = lambda total: 0.0
    enough: float | None = None


class ConstrainedSearch:
    def __init__(
        self, problem: Problem, objective: Objective, rules: SideConstraints, start: Indices, aim: Aim, clock: Clock
    ) -> None:
        """`start` lists columns to try first, whether or not they make a plan."""
        self._objective, self._rules, self._aim, self._clock, self._memory = (
            objective,
            rules,
            aim,
            clock,
            problem.memory,
        )
        self._random, self._cliques = np.random.default_rng(problem.seed), Cliques(len(rules.kind))
        self._unfixed = rules.allowed[(rules.kind[rules.allowed] != FIXED) | objective.sees_fixed_sites]
        self._granularity = (
            objective.granularity if not (rules.opening_cost % (objective.granularity or 1)).any() else 0.0
        )
        self.best: PricedPlan | None = None
        self.total, self.bound, self.rounds = math.inf, 0.0, 0
        self._idle, self._is_exhausted = 0, False
        existing = self._unfixed[rules.kind[self._unfixed] != NEW]
        self._start = np.concatenate([start[np.isin(start, self._unfixed)], np.setdiff1d(existing, start)])
        self.multiplier, self._priced_for = objective.first_multipliers(self._start), math.inf
        self._direction: Floats = np.zeros(len(self.multiplier))
        self._step = 0.1
        self._share, self._net = np.zeros(len(rules.kind)), np.zeros(len(rules.kind))
        self._limit = np.full(len(rules.kind), -np.inf)  # a bound on the plans that have each column
        self._set_core(self._random.permutation(self._unfixed)[: self._core_size])

    @property
    def _sites(self) -> Indices:
        return self._start if self.best is None else self.best.sites

    @property
    def _core_size(self) -> int:
        count, n = max(int((self._rules.kind[self._sites] == NEW).sum()), self._rules.least), len(self.multiplier)
        size = self._objective.columns_a_site * (count + SPARE_SITES)
        if not self._objective.is_dense:
            return size
        if (needed := BYTES_A_CORE_ENTRY * n * len(self._sites)) > self._memory:
            raise InputError(
                f"Fitting {n:,} demand points to {len(self._sites):,} sites needs about {needed / 1e6:,.0f} MB of "
                f"working memory, and {self._memory / 1e6:,.0f} MB may be used. Raise --memory, or use fewer points."
            )
        return max(min(size, int(min(MOST_CORE_ENTRIES, self._memory / BYTES_A_CORE_ENTRY)) // n), 2 * count)

    @property
    def _cutoff(self) -> float:
        """Plans that are bounded at this or above are of no interest."""
        if self._aim.enough is not None:
            return min(float(np.nextafter(self._aim.enough, np.inf)), self._objective.big_m)
        if self.best is None:
            return self._objective.big_m
        size = self._objective.worth - self.total if self._objective.worth else self.total
        return self.total - max(self._aim.slack(self.total), PROOF_GAP * size)

    @property
    def is_settled(self) -> bool:
        return self.bound >= self._cutoff or (self._aim.enough is not None and self.total <= self._aim.enough)

    @property
    def _is_over(self) -> bool:
        return self._is_exhausted or (self._clock.expired and self.rounds > 0)

    def offer(self, plan: PricedPlan | None) -> None:
        if plan is not None and plan.total < self._objective.big_m:
            total = plan.total + float(self._rules.opening_cost[plan.sites].sum())
            if total < self.total and self._rules.permits(plan.sites):
                self.best, self.total = plan, total

    def raise_bound(self, bound: float) -> None:
        if self._granularity and math.isfinite(bound):
            bound = math.ceil(bound / self._granularity) * self._granularity
        self.bound = min(max(self.bound, bound), self.total)

    def run(self, rounds: float = math.inf) -> None:
        """At least one round, so that there is a plan if one is easy to find. With a limit, HiGHS too gets one."""
        last = self.rounds + rounds
        while not self.is_settled and self.rounds < last and not self._is_over:
            gap = self.total - self.bound
            self._advance()
            has_moved = self.best is not None and self.total - self.bound < (1 - LEAST_PROGRESS) * gap
            self._idle = 0 if has_moved else self._idle + 1
            is_small = len(self.multiplier) * len(self._unfixed) <= SMALL_TABLE
            if not (self.is_settled or self._clock.expired) and (is_small or self._idle >= MOST_IDLE_ROUNDS):
                self._idle = 0
                self._solve_exactly(None if is_small or math.isinf(rounds) else int(20 * rounds))

    def least_new_sites(self) -> int:
        """A bound on how many a plan needs to meet `Aim.enough`, from the last prices."""
        assert self._aim.enough is not None
        rules, unfixed = self._rules, self._unfixed
        is_new = rules.kind[unfixed] == NEW
        paid = self._paid() - rules.select(unfixed[~is_new], self._net[unfixed[~is_new]]).value
        saved = np.cumsum(np.append(0, -np.sort(-np.maximum(self._net[unfixed[is_new]], 0))))
        return int(np.searchsorted(saved * (1 + 1e-11), paid - 1e-11 * self.multiplier.sum() - self._aim.enough))

    def _paid(self) -> float:
        return float(self.multiplier.sum() - self._cliques.multiplier.sum())

    def _advance(self) -> None:
        # With no plan yet, the local search learns from its failures between rounds.
        tries = [partial(self._try, self._next_start(), random) for random in self._random.spawn(1 + self._idle)]
        if not self.rounds:
            self.offer(tries.pop()())
            self.multiplier = self._objective.first_multipliers(self._sites)
        elif self.best is not None and self._objective.refine:
            tries += [partial(self._objective.refine, self.best, self._random.spawn(1)[0], self._clock)]
        for plan in side_by_side(self._ascend, *tries)[1:]:
            self.offer(plan)
        self._price_all()
        if self.total * WIDEST_RANGE < self._priced_for < math.inf and not self._objective.worth:
            self.multiplier, self._step = self._objective.first_multipliers(self._sites), 0.1
        self._priced_for, self.rounds = self.total, self.rounds + 1
        if self.best is not None:
            self._objective.tighten(self.total)
        if not (self.is_settled or self._clock.expired):
            self._cliques.add_broken(self._rules, self._core, self._conflicts, self._share[self._core], self._unfixed)
            self._renew_core()
            if self.best is not None and self._aim.enough is None:
                size = self._objective.worth - self.total if self._objective.worth else self.total
                status(f"Searching: gap {(self.total - self.bound) / (size or 1):.2%}")

    def _try(self, start: Indices, random: np.random.Generator) -> PricedPlan | None:
        return self._improve(start, random, self._clock)

    def _next_start(self) -> Indices:
        """The relaxation's likely sites, or the best plan with a few of them put in."""
        core, rules, random = self._core, self._rules, self._random
        share, is_new = self._share[core] + 1e-4 * random.random(len(core)), rules.kind[core] == NEW
        if self.rounds and (self.best is None or random.random() < FRESH_STARTS):
            order = np.argsort(-share * random.uniform(0.3, 1, len(core)))
            return rules.first_of(core, order, self._conflicts, int(share[is_new].sum() + random.random()))
        own = np.searchsorted(core, self._sites)
        count, others = int(is_new[own].sum()), np.setdiff1d(np.arange(len(core)), own)
        others = others[
            np.argsort(-np.log(random.random(len(others))) / (share[others] + 0.2 * (count + 1) / max(len(core), 1)))
        ]
        if not self.rounds:
            return rules.first_of(core, np.append(own, others), self._conflicts, count)
        brought, count = random.integers(3), count + (int(random.integers(-1, 2)) if random.random() < 0.3 else 0)
        order = np.concatenate([others[:brought], random.permutation(own), others[brought:]])
        return rules.first_of(core, order, self._conflicts, count)

    def _ascend(self) -> None:
        """Volume steps on the core, which prove nothing by themselves."""
        objective, core, n = self._objective, self._core, len(self.multiplier)
        members, opening_cost = self._cliques.members[:, core] * 1.0, self._rules.opening_cost[core]
        point = np.append(np.minimum(self.multiplier, self._cap), self._cliques.multiplier)
        direction, scale = np.append(self._direction, np.zeros(len(members))), np.empty(len(point))
        volume = Volume.at(
            point, direction, self._share[core], scale, np.full(len(point), np.inf), max(self._step, 0.01)
        )
        point, trial, cap = volume.multiplier, volume.trial, volume.cap
        for _ in range(STINTS):
            scale[:n] = objective.cost_cap if objective.worth else point[:n] + LEAST_SCALE * (point[:n].mean() or 1)
            scale[n:] = 0.02 * scale[:n].sum() / max(len(self._sites), 1)
            cap[:n] = self._cap if objective.worth else np.minimum(point[:n] + MOST_HEADROOM * scale[:n], self._cap)
            pairs, trial[:], volume.figures[FAILURES] = objective.below(self._pairs, cap[:n]), point, 0
            for _ in range(STEPS):
                charge = opening_cost + trial[n:] @ members
                savings, served = objective.relax(pairs, core, trial[:n], partial(self._chosen, core, charge))
                chosen, saved, _ = self._rules.select(core, savings - charge)
                subgradient = np.append(1 - served(chosen), members @ chosen - 1)
                observe(volume, SCHEDULE, trial[:n].sum() - trial[n:].sum() - saved, subgradient, chosen)
                guess = max(volume.figures[BOUND], point[:n].sum() / 4) * 1.2 + 1e-9
                target = self.total if self.best is not None else guess
                if self._clock.expired or not step_toward(volume, target, min(target, self._cutoff)):
                    break
        self.multiplier, self._cliques.multiplier = point[:n], point[n:]
        self._direction, self._step = volume.direction[:n], volume.figures[STEP]
        self._share[:] = 0
        self._share[core] = volume.primal

    def _chosen(self, columns: Indices, charge: Floats, savings: Floats) -> Mask:
        return self._rules.select(columns, savings - charge).share > 0

    def _price_all(self) -> None:
        rules, unfixed = self._rules, self._unfixed
        charge = rules.opening_cost[unfixed] + self._cliques.multiplier @ self._cliques.members[:, unfixed]
        savings = self._objective.savings(self.multiplier, unfixed, partial(self._chosen, unfixed, charge), self._clock)
        self._net[unfixed] = savings - charge
        chosen, saved, cost_cap = rules.select(unfixed, savings - charge)
        paid = self._paid() - 1e-11 * (self.multiplier.sum() + savings @ chosen)
        self.raise_bound(paid - saved)
        self._limit[unfixed] = paid - cost_cap
        if self._aim.enough is None and self.best is not None:
            kept = (
                (self._limit[unfixed] < self.total) | (rules.kind[unfixed] != NEW) | np.isin(unfixed, self.best.sites)
            )
            self._unfixed = unfixed[kept]

    def _set_core(self, columns: Indices) -> None:
        rules = self._rules
        existing = self._unfixed[rules.kind[self._unfixed] != NEW]
        self._core = core = np.unique(np.concatenate([columns, existing, self._sites]))
        for old in "_pairs", "_improve":  # never two cores in memory
            vars(self).pop(old, None)
        self._cap, self._conflicts = self._objective.reach(self._sites, self.multiplier), rules.conflicts(core)
        self._pairs = self._objective.pairs(self._cap, core)
        self._improve = self._objective.improver(core, self._pairs, self._cap, rules, self._conflicts)

    def _renew_core(self) -> None:
        """What the relaxation used, the best of the rest, and the best plan's neighbours."""
        unfixed, size, random = self._unfixed, self._core_size, self._random
        if len(unfixed) <= 1.3 * size:
            return self._set_core(unfixed)
        core, costs = np.intersect1d(self._core, unfixed), self._objective.costs
        sites = self._sites[self._rules.kind[self._sites] == NEW][: size // NEIGHBOURS]
        old = core[np.lexsort((-self._net[core], self._share[core] < 1e-3))][: size // 2]
        others = np.setdiff1d(unfixed, old)
        cost = self._rules.cost[others] + 1e-9 * self._rules.budget if np.isfinite(self._rules.budget) else 1
        others = others[np.lexsort((-self._net[others] / (cost + 1e-300), self._limit[others]))]
        added = [
            old,
            others[: size // 12],
            random.permutation(others[: 3 * size])[: size // 6],
            random.permutation(others)[: size // 24],
        ]
        if len(sites):
            home = costs.nearest_rows()[others]
            which, cost = (each[:, 0] for each in costs.nearest(home, sites, 1))
            by_promise = np.argsort(which, kind="stable")
            by_nearness = np.lexsort((cost * random.uniform(1, 3, len(cost)), which))
            for order in by_promise, by_nearness:
                place = np.arange(len(order)) - np.searchsorted(which[order], which[order])
                added.append(others[order[place < min(NEIGHBOURS // 2, size // (4 * len(sites)) + 1)]])
        return self._set_core(np.concatenate(added))

    def _solve_exactly(self, nodes: int | None) -> None:
        """The local search goes on beside HiGHS, but counts only if time runs out: or timing would decide the plan."""
        rules, most = self._rules, min(self.total, self._cutoff if self._aim.enough is not None else np.inf)
        self._price_all()
        unfixed = self._unfixed
        columns = unfixed[(self._limit[unfixed] <= most) | (rules.kind[unfixed] != NEW) | np.isin(unfixed, self._sites)]
        slack = np.maximum(
            most - np.where(np.isin(columns, self._sites), self._limit[unfixed].min(initial=0), self._limit[columns]), 0
        )
        if self.is_settled or (program := self._objective.program(columns, self.multiplier, slack)) is None:
            return
        before, finished = (self.best, self.total), threading.Event()
        gap = 0.99 * (self.total - self._cutoff) if self.best is not None and self._aim.enough is None else 0.0
        size = self.total if self.best is not None else np.inf

        def prove() -> tuple[list[PricedPlan], float]:
            try:
                return programs.solve(program, rules, columns, before[0], size, gap, nodes, self._clock)
            finally:
                finished.set()

        def keep_trying() -> None:
            while not (finished.wait(0.05) or self._clock.expired):
                self.offer(self._try(self._next_start(), self._random))

        own_random, self._random = self._random, self._random.spawn(1)[0]
        plans, bound = side_by_side(prove, keep_trying)[0]
        self._random = own_random
        if not self._clock.expired:
            self.best, self.total = before
        for plan in plans:
            self.offer(plan)
        # Plans with a column or a pair that was left out are no better than `most`.
        if not self.total * WIDEST_RANGE < size < np.inf or self.total == 0 or self._objective.worth:
            self.raise_bound(min(bound, most))
            # What is left of the gap is HiGHS's rounding, unless it was allowed the slack of a worse plan.
            self._is_exhausted = nodes is None and not (gap and self.total < size)
