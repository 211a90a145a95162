"""The fewest new sites that win a share of very many rows.

A search for each number would take too long. So a few quick searches on groups of the rows bracket the number, and one
on the real rows then takes in a site or gives one up as it goes.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from geopmed.base.progress import status
from geopmed.solver.clock import Clock
from geopmed.solver.constrained import levels, setup
from geopmed.solver.constrained.incumbent import Aim
from geopmed.solver.constrained.objectives import PricedPlan, SearchObjective, fixed_sites
from geopmed.solver.constrained.rules import NEW, SideConstraints
from geopmed.solver.constrained.search import ConstrainedSearch
from geopmed.solver.problem import Answer, Problem, Stages

FIRST_COUNT, MOST_GROWTH, LEAST_GROWTH = 16, 4, 1.15
FLATTENING = 1.8  # further sites win less than the last ones did
GUESSES, ROUNDS_A_GUESS, GUESSING_SHARE = 4, 2, 0.45  # once there is a plan, so many more are tried
NEAR_ENOUGH = 0.03  # of the number of sites
STALLED = 0.6  # a round that leaves more of what was lacking calls for more sites
SUMMING = 1e-12


def fewest_for_share(problem: Problem, objective_of: levels.ObjectiveOf, clock: Clock) -> Answer | None:
    """Its objective is the weight won. None where the rules leave it without a plan, or the sites are too many."""
    counting = _Counting(problem, objective_of, clock)
    if not counting.brackets():
        return None
    counting.search()
    return counting.answer()


@dataclass(frozen=True)
class _Counted:
    count: int
    won: float
    plan: PricedPlan


class _Counting:
    def __init__(self, problem: Problem, objective_of: levels.ObjectiveOf, clock: Clock) -> None:
        assert problem.share is not None
        self._problem, self._objective_of, self._clock = problem, objective_of, clock
        self._rules, self._stages = SideConstraints.of(problem), Stages(clock)
        self._needed = problem.share * problem.total_weight
        self._short = [(0, 0.0)]  # numbers of sites that fell short, and what they won
        self._best: _Counted | None = None  # the fewest that did not
        self._least, self._most_won = 0, math.inf

    def brackets(self) -> bool:
        """Whether it has found a number of sites that is enough."""
        part, count, guesses = self._clock.part(GUESSING_SHARE), min(FIRST_COUNT, self._rules.most), 0
        if len(self._problem.existing):
            self._try_none()
        while self._best is None or (self._best.count and guesses < GUESSES and not part.expired):
            rules = self._with_room_for(count)
            problem = levels.with_groups(self._problem, count + len(self._problem.existing))
            # A guess with no time falls far short, and the next would then be far too many.
            part = self._clock.part(GUESSING_SHARE) if part.expired and self._best is None else part
            start = setup.first_sites(problem, rules, part)
            if problem.groups is None or self._needed > (objective := self._objective_of(problem, rules)).worth:
                return False
            coarse = levels.CoarseSearch(problem, self._objective_of, rules, start, part)
            coarse.run(ROUNDS_A_GUESS)
            self._take(objective, objective.plan(coarse.sites), count)
            is_full = count == self._rules.most or (rules.kind[coarse.sites] == NEW).sum() < count / 2
            if self._best is None and is_full:
                return False
            last, count, guesses = count, self._guess(), guesses + (self._best is not None)
            if self._best is not None and abs(count - last) <= NEAR_ENOUGH * count:
                break
        self._stages.record("greedy", self._best.count)
        return True

    def _try_none(self) -> None:
        """What today's sites win tells how much is left to add."""
        rules, problem = self._with_room_for(0), levels.with_groups(self._problem, len(self._problem.existing))
        objective, sites = self._objective_of(problem, self._rules), setup.first_sites(problem, rules, self._clock)
        self._take(
            objective, objective.plan(np.union1d(sites, fixed_sites(rules)) if objective.sees_fixed_sites else sites), 0
        )

    def search(self) -> None:
        """Start a little below the guess, since a longer search wins more."""
        assert self._best is not None
        problem = levels.with_groups(self._problem, len(np.union1d(self._best.plan.sites, self._problem.existing)))
        objective, count = self._objective_of(problem, self._rules), self._best.count
        if not objective.is_dense:  # whose real rows are only priced
            count = min(self._guess(), max(count - 1, 0))
        aim, rules = Aim(enough=objective.worth * (1 + SUMMING) - self._needed), self._with_room_for(count)
        search = levels.started(problem, self._objective_of, objective, rules, self._best.plan.sites, aim, self._clock)
        last = math.inf  # what the search lacked a round ago
        while True:
            self._least = max(self._least, search.least_new_sites())
            status(f"Searching: {self._best.count:,} sites, at least {self._least:,}")
            if search.best.plan is not None:
                self._take(objective, search.best.plan, count)
            self._most_won = min(objective.worth, objective.worth - search.bound_with(self._best.count))
            if self._least >= self._best.count * (1 - problem.gap) or search.is_over:
                return
            won = objective.worth - search.best.total
            lacking, fewer, wanted = self._needed - won, self._best.count - 1, count
            if count > fewer or search.best.is_good_enough:
                wanted = min(count + 1, fewer)
            elif search.best.plan is not None and lacking > STALLED * last:
                wanted = min(count + math.ceil((fewer + 1 - count) * lacking / (self._best.won - won) / 2), fewer)
            if wanted == count:
                if search.best.is_good_enough:
                    return
                search.run(1)
                last = lacking
            else:
                count, last, rules = wanted, math.inf, self._with_room_for(wanted)
                search = ConstrainedSearch(problem, objective, rules, search.sites, aim, self._clock, search.warm_start)

    def answer(self) -> Answer:
        assert self._best is not None
        count, won, plan = self._best.count, self._best.won, self._best.plan
        self._stages.record("search", count)
        found = setup.answer_of(self._problem, self._rules, plan, won, max(self._most_won, won), self._stages)
        return replace(found, least_sites=min(self._least, count))

    def _with_room_for(self, count: int) -> SideConstraints:
        return replace(self._rules, least=0 if self._rules.spacing else count, most=count)

    def _take(self, objective: SearchObjective, plan: PricedPlan, allowed: int) -> None:
        count, won = int((self._rules.kind[plan.sites] == NEW).sum()), objective.worth - plan.total
        if won + objective.worth * SUMMING < self._needed or not self._rules.permits(plan.sites):
            self._short = sorted([*self._short, (allowed, won)])
        elif self._best is None or (count, -won) < (self._best.count, -self._best.won):
            self._best = _Counted(count, won, plan)

    def _guess(self) -> int:
        """Between a number that fell short and one that did not, or beyond the former."""
        few, little = self._short[-1]
        if self._best is None:
            fewer, less = max(each for each in self._short if each[0] < few)
            more = FLATTENING * (self._needed - little) * (few - fewer) / max(little - less, 1e-9 * self._needed)
            return min(math.ceil(min(max(few + more, LEAST_GROWTH * few), MOST_GROWTH * few)), self._rules.most)
        many, much = self._best.count, self._best.won
        if few >= many or much <= little:
            return many
        return few + max(round((many - few) * (self._needed - little) / (much - little)), 1)
