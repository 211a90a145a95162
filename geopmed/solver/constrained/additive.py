"""Objectives in which a row's open sites add up to a level: backup cover, and a share of the market.

    backup:  a row is lost unless level >= 1, where each site within the limit adds 1 / (sites needed)
    market:  a row loses 1 / (1 + level), where each site adds its pull over that of the sites that are sure to be open

The market is in `market.py`.
"""

from abc import abstractmethod

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.base.kernels import kernel
from geopmed.solver import screen
from geopmed.solver.clock import Clock
from geopmed.solver.constrained import programs
from geopmed.solver.constrained.objectives import (
    HOTTEST,
    MOST_EXACT_PAIRS,
    WORK_A_TRY,
    Exactness,
    LocalSearch,
    Matters,
    PricedPlan,
    Relaxed,
    SearchObjective,
    fixed_sites,
)
from geopmed.solver.constrained.ruin_and_recreate import COUNTING, Rebuilder
from geopmed.solver.constrained.rules import FIXED, SideConstraints
from geopmed.solver.pairs import Pairs
from geopmed.solver.problem import Problem
from geopmed.solver.reshaped import in_batches, lost_shares, screened_savings


class AdditiveObjective(SearchObjective):
    """Its pairs hold, in place of a cost, what the column adds to the row's level."""

    _mode: int
    _work = WORK_A_TRY

    @abstractmethod
    def _lost(self, level: Floats) -> Floats:
        """The share of each row that is lost at its level."""

    def _level(self, sites: Indices) -> Floats:
        batches = in_batches(lambda some: self.pairs(self.cost_cap, some), sites)
        return sum(
            (totals(pairs.row, pairs.cost, len(self.cost_cap)) for _, pairs in batches), np.zeros(len(self.cost_cap))
        )

    def plan(self, sites: Indices) -> PricedPlan:
        return PricedPlan(float(self.cost_cap @ self._lost(self._level(sites))), sites)

    def closing_losses(self, sites: Indices) -> Floats:
        level, losses = self._level(sites), [totals(sites[:0], [])]
        for _, pairs in in_batches(lambda some: self.pairs(self.cost_cap, some), sites):
            lost = self._lost(level[pairs.row] - pairs.cost) - self._lost(level[pairs.row])
            losses.append(totals(pairs.column_of_each(), self.cost_cap[pairs.row] * lost, pairs.n_columns))
        return np.concatenate(losses)

    def local_search(
        self, columns: Indices, pairs: Pairs, cap: Floats, rules: SideConstraints, conflicts: Mask, n_sites: int
    ) -> LocalSearch:
        rebuilder = Rebuilder(self._mode, columns, pairs, self.cost_cap, rules, conflicts)

        def improve(start: Indices, random: np.random.Generator, clock: Clock) -> PricedPlan:
            return self.plan(rebuilder.improve(start, random, HOTTEST * random.random() ** 3, self._work, clock))

        return LocalSearch(improve)

    def _few_pairs(self, columns: Indices) -> Pairs | None:
        if len(columns) * len(self.cost_cap) > 50 * MOST_EXACT_PAIRS:
            return None
        return pairs if len((pairs := self.pairs(self.cost_cap, columns)).row) <= MOST_EXACT_PAIRS else None


class BackupObjective(AdditiveObjective):
    """A row is lost unless enough sites are within the limit. The relaxation credits each with its part."""

    _mode = COUNTING

    def __init__(self, problem: Problem, rules: SideConstraints) -> None:
        self.costs, self._limit = problem.costs, np.nextafter(problem.within or 0.0, np.inf)

        def in_reach(columns: Indices) -> Indices:
            return (self.costs.nearest(problem.rows, columns, problem.backup)[1] < self._limit).sum(axis=1)

        self._need = problem.backup - in_reach(fixed_sites(rules))
        can_open = in_reach(rules.allowed[rules.kind[rules.allowed] != FIXED])
        if problem.p is not None or problem.budget is not None:  # for the fewest sites, too few make no row uncoverable
            can_open = np.minimum(can_open, rules.most + rules.kept)
        self.worth = float(problem.weights[self._need <= can_open].sum())
        self.cost_cap = problem.weights * (self._need > 0) * (self._need <= can_open)
        self.granularity = float((problem.weights % 1 == 0).all() and problem.weights.sum() < 2**50)

    def _lost(self, level: Floats) -> Floats:
        return (level < 1 - 1e-9) * 1.0

    def first_multipliers(self, sites: Indices) -> Floats:
        return self.cost_cap * np.where(self._lost(self._level(sites)), 1, 0.5)

    def pairs(self, cap: Floats, columns: Indices) -> Pairs:
        pairs = self.costs.pairs(np.where(cap > 0, self._limit, 0), np.ones(len(cap)), columns)
        pairs.cost[:] = 1 / self._need[pairs.row]
        return pairs

    def relax(self, pairs: Pairs, columns: Indices, multiplier: Floats, matters: Matters) -> Relaxed:
        return weighed(pairs, multiplier), lambda share: levels_of(pairs, np.full(len(multiplier), np.inf), share)

    def savings(self, multiplier: Floats, columns: Indices, exactness: Exactness) -> Floats:
        if len(columns) < screen.MANY_COLUMNS:
            return super().savings(multiplier, columns, exactness)
        in_reach = lost_shares(self.costs, np.nextafter(self._limit, 0), None)
        radius, weights = (multiplier > 0) * 1.0, multiplier / np.maximum(self._need, 1)
        return screened_savings(in_reach, radius, weights, columns, exactness.threshold, exactness.clock)

    def program(self, columns: Indices, multiplier: Floats, slack: Floats) -> programs.Program | None:
        pairs = self._few_pairs(columns)
        return pairs and programs.counting(pairs, self.cost_cap, lambda chosen, _: self.plan(columns[chosen]))


@kernel
def weighed(pairs: Pairs, multiplier: Floats) -> Floats:
    """For each column, what it adds to its rows' levels, times their multipliers."""
    savings = np.zeros(len(pairs.start) - 1)
    for column in range(len(savings)):
        total = 0.0
        for e in range(pairs.start[column], pairs.start[column + 1]):
            total += multiplier[pairs.row[e]] * pairs.cost[e]
        savings[column] = total
    return savings


@kernel
def levels_of(pairs: Pairs, most: Floats, share: Floats) -> Floats:
    """Each row's level when each column is open by its share, and adds to it up to its `most`."""
    level = np.zeros(len(most))
    for column in range(len(share)):
        for e in range(pairs.start[column], pairs.start[column + 1] if share[column] else 0):
            level[pairs.row[e]] += share[column] * min(pairs.cost[e], most[pairs.row[e]])
    return level
