"""The share of a market: a row divides its visits among all sites, in proportion to their pulls.

Huff (1964), "Defining and estimating a trading area".
"""

from collections.abc import Callable, Iterator
from typing import Self

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import in_threads, kernel
from geopmed.solver import screen
from geopmed.solver.constrained import programs
from geopmed.solver.constrained.additive import AdditiveObjective, levels_of
from geopmed.solver.constrained.objectives import WORK_A_TRY, Exactness, LocalSearch, Matters, Relaxed, fixed_sites
from geopmed.solver.constrained.ruin_and_recreate import PULLING
from geopmed.solver.constrained.rules import FIXED, SideConstraints
from geopmed.solver.groups import Groups
from geopmed.solver.pairs import Block, Pairs
from geopmed.solver.problem import Problem
from geopmed.solver.screen import look_up

MOST_BYTES, ENTRIES_AT_ONCE, LEAST_COLUMNS_AT_ONCE = 1.5e9, 1_000_000, 8
BATCHES_AT_ONCE = 8
MOST_COARSE_BYTES = 2e8  # a level's few rounds do not repay a larger table
LEAST_ENTRIES_TO_SCREEN = 10_000_000
STRONGEST_PULL = 1e12  # against the others' 1: where there are no others, any pull wins all


class MarketObjective(AdditiveObjective):
    """The loss 1 / (1 + level) is convex, so it is above its tangent at any level t. A row's multiplier stands for t.

    Sites are whole, which allows a lifted tangent: a site that alone pulls by more than t is credited only with what it
    alone can win.
    """

    _mode, is_dense, columns_a_site, _work = PULLING, True, 10, 4 * WORK_A_TRY

    def __init__(self, problem: Problem, rules: SideConstraints) -> None:
        assert problem.decay is not None
        self.costs, self._decay, weights = problem.costs, problem.decay, problem.weights
        self._limit = np.inf if problem.within is None else np.nextafter(problem.within, np.inf)
        self._attraction = np.ones(self.costs.shape[1]) if problem.attraction is None else problem.attraction
        ours, theirs = (self._added_up(self._pulls, columns) for columns in (fixed_sites(rules), problem.competitors))
        self._others, free = ours + theirs, rules.allowed[rules.kind[rules.allowed] != FIXED]
        won = weights * np.divide(ours, self._others, out=np.zeros(len(ours)), where=self._others > 0)
        at_stake = weights * np.divide(theirs, self._others, out=np.ones(len(ours)), where=self._others > 0)
        may_open = np.intersect1d(free, rules.may_open)
        self.cost_cap = at_stake * (self._pull_at(self.costs.nearest(problem.rows, may_open, 1)[1][:, 0]) > 0)
        self.worth = float(won.sum() + self.cost_cap.sum())
        # Every column is priced in every round, so all pulls are kept if they fit; otherwise the core's.
        self._kept = free[:0]
        self._table = np.empty((0, len(weights)), np.float64 if np.prod(self.costs.shape) < 10**6 else np.float32)
        most = MOST_COARSE_BYTES if problem.is_in_levels else MOST_BYTES
        if 4 * len(free) * len(weights) <= min(problem.memory / 3, most):
            self._keep(free)

    def _pull_at(self, cost: Floats) -> Floats:
        return self._decay(cost) * (cost < self._limit)

    def _pulls(self, columns: Indices) -> Floats:
        """[column, row]."""
        return (
            self._pull_at(self.costs.table(np.arange(self.costs.shape[0]), columns).T) * self._attraction[columns, None]
        )

    def _batches(self, count: int) -> Iterator[slice]:
        size = max(ENTRIES_AT_ONCE // self.costs.shape[0], LEAST_COLUMNS_AT_ONCE)
        return (slice(first, first + size) for first in range(0, count, size))

    def _added_up(self, table_of: Callable[[Indices], Floats], columns: Indices) -> Floats:
        """For each row, the sum over these columns."""
        total, batches = np.zeros(self.costs.shape[0]), list(self._batches(len(columns)))
        for first in range(0, len(batches), BATCHES_AT_ONCE):
            own = batches[first : first + BATCHES_AT_ONCE]
            total = sum(in_threads(lambda some: table_of(columns[some]).sum(axis=0, dtype=float), own), total)
        return total

    def _level(self, sites: Indices) -> Floats:
        return self._added_up(lambda some: np.take(*self._lines(some), axis=0), sites) * (self.cost_cap > 0)

    def _against_others(self, columns: Indices) -> Floats:
        pulls = self._pulls(columns)
        pulls /= np.maximum(self._others, pulls / STRONGEST_PULL + 1e-300)
        return np.ascontiguousarray(pulls, self._table.dtype)

    def _keep(self, columns: Indices) -> None:
        if not np.isin(columns, self._kept).all():
            self._table, self._kept = self._lines(columns)[0], np.sort(columns)

    def _lines(self, columns: Indices) -> tuple[Floats, Indices]:
        """A table of pulls, and these columns' lines in it."""
        table, kept = self._table, self._kept
        if np.isin(columns, kept).all():
            return table, np.searchsorted(kept, columns)
        kept = np.sort(columns)
        table = np.empty((len(kept), table.shape[1]), table.dtype)

        def fill(some: slice) -> None:
            table[some] = self._against_others(kept[some])

        in_threads(fill, self._batches(len(kept)))
        return table, np.searchsorted(kept, columns)

    def _lost(self, level: Floats) -> Floats:
        return 1 / (1 + level)

    def _multiplier_at(self, level: Floats) -> Floats:
        return self.cost_cap * (1 - (level / (1 + level)) ** 2)

    def first_multipliers(self, sites: Indices) -> Floats:
        return self._multiplier_at(self._level(sites))

    def lifted(self, coarse: Self, multiplier: Floats, groups: Groups) -> Floats:
        """The pull at the tangent, unlike the level, changes little from one row to the next."""
        won = np.clip(coarse._tangents(multiplier), 1e-6, 1 - 1e-6)
        pull = np.exp(groups.spread(np.log(np.maximum(won / (1 - won) * coarse._others, 1e-300))))
        return self._multiplier_at(pull / np.maximum(self._others, pull / STRONGEST_PULL))

    def pairs(self, cap: Floats, columns: Indices) -> Pairs:
        table, lines = self._lines(columns)
        pulls = table[lines] * (self.cost_cap > 0)
        place, row = np.nonzero(pulls)
        return Pairs(
            np.searchsorted(place, np.arange(len(columns) + 1)), row.astype(np.uint32), pulls[place, row].astype(float)
        )

    def local_search(
        self, columns: Indices, pairs: Pairs, cap: Floats, rules: SideConstraints, conflicts: Mask, n_sites: int
    ) -> LocalSearch:
        self._keep(columns)
        return super().local_search(columns, pairs, cap, rules, conflicts, n_sites)

    def _tangents(self, multiplier: Floats) -> Floats:
        """The share that is won at each row's t."""
        return np.sqrt(np.clip(1 - multiplier / np.maximum(self.cost_cap, 1e-300), 0, 1))

    def relax(self, pairs: Pairs, columns: Indices, multiplier: Floats, matters: Matters) -> Relaxed:
        won = self._tangents(multiplier)
        level = np.maximum(won / np.maximum(1 - won, 1e-30), 1e-30)
        return _lifted(
            *self._lines(columns), self.cost_cap, won, level
        ), lambda share: levels_of(pairs, level, share) / level

    def savings(self, multiplier: Floats, columns: Indices, exactness: Exactness) -> Floats:
        won, savings = self._tangents(multiplier), np.full(len(columns), self.cost_cap.sum())  # what none can exceed
        level, size = won / np.maximum(1 - won, 1e-30), max(8 * ENTRIES_AT_ONCE // len(multiplier), 64)
        clock = exactness.clock
        if len(columns) * len(won) >= LEAST_ENTRIES_TO_SCREEN and not np.isin(columns, self._kept).all():
            return self._screened(won, level, columns, exactness)
        for first in range(0, len(columns), size):
            if not (first and clock.expired):
                savings[first : first + size] = _lifted(
                    *self._lines(columns[first : first + size]), self.cost_cap, won, level
                )
        return savings

    def _screened(self, won: Floats, level: Floats, columns: Indices, exactness: Exactness) -> Floats:
        draws, radius = screen.tabulated(self._pull_at), np.where(self.cost_cap > 0, self._limit, 0)
        others, attraction = np.maximum(self._others, 1e-300), self._attraction[columns] * (1 + 1e-7)

        def tally(block: Block, attraction: Floats) -> Floats:
            return _lifted_block(screen.keyed(block), draws, attraction, others, self.cost_cap, won, level)

        return screen.screened(self.costs, radius, columns, tally, exactness.threshold, attraction, exactness.clock)

    def program(self, columns: Indices, multiplier: Floats, slack: Floats) -> programs.Program | None:
        if (pairs := self._few_pairs(columns)) is None:
            return None
        tangents = [self._tangents(multiplier), np.zeros(len(multiplier))]
        return programs.with_tangents(pairs, self.cost_cap, tangents, lambda chosen, _: self.plan(columns[chosen]))


@kernel
def _lifted(table: Floats, lines: Indices, stake: Floats, won: Floats, level: Floats) -> Floats:
    savings, slope, less = np.empty(len(lines)), stake * (1 - won) ** 2, stake * won**2
    for column in range(len(lines)):
        pulls, total = table[lines[column]], 0.0
        for row in range(len(pulls)):
            pull = np.float64(pulls[row])
            along, alone = slope[row] * pull, stake[row] * pull / (1 + pull) - less[row]
            total += along if pull <= level[row] else alone
        savings[column] = total
    return savings


@kernel
def _lifted_block(
    keys: Block, draws: Floats, attraction: Floats, others: Floats, stake: Floats, won: Floats, level: Floats
) -> Floats:
    savings, pulls = np.zeros(len(attraction)), np.empty(len(attraction))
    for k, row in enumerate(keys.rows):
        line, own, is_near = keys.lines[k], others[row], False
        for lane in range(len(pulls)):
            pulls[lane] = look_up(draws, keys.table[line, lane]) * attraction[lane]
        slope, tangent = stake[row] * (1 - won[row]) ** 2 / own, level[row] * own
        for lane in range(len(pulls)):
            is_near |= pulls[lane] > tangent
        if is_near:
            whole, less = stake[row], stake[row] * won[row] ** 2
            for lane in range(len(pulls)):
                pull = pulls[lane]
                savings[lane] += slope * pull if pull <= tangent else whole * pull / (own + pull) - less
        else:
            for lane in range(len(pulls)):
                savings[lane] += slope * pulls[lane]
    return savings * (1 + 1e-9)
