"""One region's subproblem: an uncapacitated facility location problem, solved by branch and bound.

    minimise over sets S of its columns:  m |S| + sum over rows i of min(u[i], weighted cost to the nearest of S)

with m the cardinality multiplier and u the linking multipliers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.lagrangian.branch_and_bound import Tree
from geopmed.solver.lagrangian.incumbent import Incumbent
from geopmed.solver.lagrangian.instance import Instance
from geopmed.solver.lagrangian.pair_cache import PairCache
from geopmed.solver.lagrangian.relaxation import Relaxation, ascend
from geopmed.solver.median.crossover import independent_parts

FIRST_STINTS, STEPS = 2, 60  # of the ascent, which starts from tuned multipliers
# In scanned pairs: a step of the search; enough to find most moves; and enough once one is found.
STRIDE, QUICK_WORK, WORK_WITH_A_MOVE = 10**7, 5 * 10**7, 2 * 10**7
TREE_BYTES = 1e8
MOST_TABLE_ENTRIES = 30_000_000  # a region's costs are held whole while it is searched


class ImprovingMove(NamedTuple):
    """A change to a region's sites that lowered its subproblem's total. It has no independent parts."""

    flipped: Indices  # the columns that it opens or shuts
    added: int  # to the number of sites
    rows: Indices
    new: Floats  # the rows' costs to the region's nearest site, with the change
    old: Floats  # and without


@dataclass(frozen=True)
class Duals:
    """The multipliers that the subproblems are solved at. The arrays have an entry for each row of the whole."""

    cardinality: float
    linking: Floats
    highest: Floats  # that each linking multiplier may be
    first: Floats  # the best plan's costs
    cap: Floats  # up to which pairs are fetched at first


class _RegionalIncumbent(Incumbent):
    """A region's share of the whole's gap is an amount, not a share of its own total."""

    def __init__(self, instance: Instance, sites: Indices, slack: float) -> None:
        super().__init__(instance, sites, 0)
        self._slack = slack

    def cutoff(self, gap: float) -> float:
        return self.total - self._slack


class Subproblem:
    def __init__(self, whole: Instance, columns: Indices, far: Floats, multiplier: Floats, cardinality: float) -> None:
        """No linking multiplier will be above `far`. At the assignment `multiplier`, sites save about `cardinality`."""
        self._whole, self.columns = whole, columns
        nearest = whole.costs.nearest(np.arange(len(far)), columns, 1)[1][:, 0] * whole.weights
        self.rows = np.flatnonzero(nearest < far)
        self.nearest = nearest[self.rows]
        self.sites: Indices = columns[:0]  # the best plan's
        self.held: Floats = np.full(len(self.rows), np.inf)  # the rows' costs to those
        self.found = self.sites  # the best at the last duals
        self.moves: list[ImprovingMove] = []
        self.patience = 2 * QUICK_WORK
        self._tuned = multiplier[self.rows], cardinality
        self._proven: tuple[float, Floats, float] | None = None  # a bound on what it saves, at these multipliers

    @property
    def fits(self) -> bool:
        return len(self.rows) * len(self.columns) <= MOST_TABLE_ENTRIES

    def hold(self, sites: Indices) -> None:
        """Take its part of the best plan."""
        if not np.array_equal(sites := self.columns[np.isin(self.columns, sites)], self.sites):
            self.sites, self.found, self.moves, self.held = sites, sites, [], self._served_by(sites)[1]

    def most_saved(self, duals: Duals) -> float:
        """A bound on what any choice of its columns saves on the linking multipliers, net of opening costs."""
        if self._proven is None:
            return np.inf
        saved, linking, cardinality = self._proven
        risen = np.maximum(duals.linking[self.rows] - np.maximum(linking, self.nearest), 0).sum()
        return float(saved + risen + max(cardinality - duals.cardinality, 0) * len(self.columns))

    def excess(self, duals: Duals) -> float:
        """Its part of the gap: how much more `most_saved` is than what the best plan's sites save."""
        own = np.maximum(duals.linking[self.rows] - self.held, 0).sum() - duals.cardinality * len(self.sites)
        return self.most_saved(duals) - float(own)

    def search(self, duals: Duals, slack: float, clock: Clock, *, is_thorough: bool) -> int:
        """Look for improving moves or, with none, for a proof within `slack`. Gives the pairs scanned."""
        whole, linking = self._whole, duals.linking[self.rows]
        own = np.flatnonzero(self.nearest < linking)
        if not len(rows := self.rows[own]):
            self._proven, self.found = (0.0, linking, duals.cardinality), self.sites[:0]
            self._note_moves(duals)
            return 0
        costs = MatrixCosts(whole.costs.table(rows, self.columns))
        part = Instance(costs, whole.weights[rows], linking[own], len(self.sites), opening_cost=duals.cardinality)
        best = _RegionalIncumbent(part, np.searchsorted(self.columns, self.sites), slack)
        to_beat = best.total - slack
        cache = PairCache(part, np.arange(len(self.columns)), np.minimum(part.cost_cap, duals.cap[rows]))

        multiplier, cardinality = self._tuned
        first = np.minimum(duals.first[self.rows], multiplier)
        # So that each site saves about the new opening cost.
        multiplier = first + (multiplier - first) * duals.cardinality / cardinality
        state, spent = Relaxation.at(np.minimum(multiplier[own], part.cost_cap), cache.columns), 0
        for _ in range(FIRST_STINTS):
            if state.bound < to_beat:
                state = ascend(state, cache, STEPS, best.total, to_beat, clock)
                spent += state.work
        multiplier[own] = state.multiplier
        self._tuned = multiplier, duals.cardinality
        best.raise_bound(state.bound)

        if not best.is_good_enough:
            tree, searched = Tree(best, cache, state, clock, TREE_BYTES), 0
            limit = self.patience if is_thorough else QUICK_WORK
            while not tree.is_done and searched < (limit if best.total > to_beat else WORK_WITH_A_MOVE):
                searched += tree.grow(STRIDE, threads=1)
            self.patience *= 2 if searched >= self.patience else 1
            spent += searched
        self._proven = float(part.cost_cap.sum()) - best.bound, linking, duals.cardinality
        self.found = self.columns[best.allocation.sites] if best.total <= to_beat else self.sites
        self._note_moves(duals)
        return spent + len(rows) * len(self.columns)

    def _served_by(self, sites: Indices) -> tuple[Indices, Floats]:
        which, cost = self._whole.costs.nearest(self.rows, sites, 1)
        return np.append(sites, -1)[which[:, 0]], cost[:, 0] * self._whole.weights[self.rows]

    def _note_moves(self, duals: Duals) -> None:
        """Split the difference between the sites that were found and the plan's into moves that share no row."""
        if not len(flipped := np.setxor1d(self.sites, self.found)):
            return
        (old_site, old), (new_site, new) = self._served_by(self.sites), self._served_by(self.found)
        highest, sign = duals.highest[self.rows], np.where(np.isin(flipped, self.found), 1, -1)
        move, of_row = independent_parts(
            flipped, np.where(old < highest, old_site, -1), np.where(new < highest, new_site, -1)
        )
        for each in range(move.max() + 1):
            own, mine = of_row == each, move == each
            self.moves.append(ImprovingMove(flipped[mine], int(sign[mine].sum()), self.rows[own], new[own], old[own]))
