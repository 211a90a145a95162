"""One region's subproblem: an uncapacitated facility location problem, solved by branch and bound.

    minimise over sets S of its columns:  m |S| + sum over rows i of min(u[i], weighted cost to the nearest of S)

with m the cardinality multiplier and u the linking multipliers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, triu

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel
from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.lagrangian.branch_and_bound import Tree
from geopmed.solver.lagrangian.instance import Incumbent, Instance, PairCache
from geopmed.solver.lagrangian.relaxation import Relaxation, ascend
from geopmed.solver.median.heuristics import independent_parts

FIRST_STINTS, STEPS = 2, 60  # of the ascent, which starts from tuned multipliers
# In scanned pairs: a step of the search; enough to find most moves; and enough once one is found.
STRIDE, QUICK_WORK, WORK_WITH_A_MOVE = 10**7, 5 * 10**7, 2 * 10**7
TREE_BYTES = 1e8
MOST_TABLE_ENTRIES = 30_000_000  # a region's costs are held whole while it is searched
OVERSHOOT = 1.5  # a move is made to lose, not to tie, or a slight variant of it would come next
CARDINALITY_WEIGHT = 0.1  # against a linking multiplier's. A change has every region searched again
PASSES = 300
MOST_TO_MATCH, NODES = 150, 200  # HiGHS matches so many of the most promising in a moment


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


# Multiplier adjustment: linking and cardinality multipliers at which no known move improves its subproblem.
#
# Each move gives one inequality in the linking multipliers u and the cardinality multiplier m,
#
#     sum over its rows of (max(u - new cost, 0) - max(u - old cost, 0)) - m (sites added) <= slack
#
# and each one that is violated, in turn, moves them just past it.
#
# Agmon (1954), "The relaxation method for linear inequalities".


class _Listed(NamedTuple):
    start: Indices
    rows: Indices
    new: Floats
    old: Floats
    added: Indices


class Adjustment:
    """Multipliers near the given ones at which no move gains more than `slack`, if there are any."""

    def __init__(
        self,
        by_region: list[list[ImprovingMove]],
        linking: Floats,
        limits: tuple[Floats, Floats],
        cardinality: float,
        slack: float,
    ) -> None:
        moves = [move for own in by_region for move in own]
        self._region = np.repeat(np.arange(len(by_region)), [len(own) for own in by_region])
        rows, new, old = (np.concatenate([getattr(each, name) for each in moves]) for name in ("rows", "new", "old"))
        start = np.cumsum([0] + [len(each.rows) for each in moves])
        self._listed = _Listed(start, rows, new, old, np.array([each.added for each in moves]))
        self.linking, fees, self._pushed = linking.copy(), np.array([cardinality]), np.zeros(len(moves))
        self.is_settled = _settle(self._listed, *limits, self.linking, fees, slack, self._pushed)
        self.cardinality, self._n_regions = float(fees[0]), len(by_region)

    def conflicts(self) -> Floats:
        """[region, region]: how hard their moves still pull the same multipliers in opposite ways."""
        start, rows, new, old, _ = self._listed
        move = np.repeat(np.arange(len(self._pushed)), np.diff(start))
        pull = ((self.linking[rows] > new) * 1.0 - (self.linking[rows] > old)) * self._pushed[move]
        places, shape = (self._region[move], rows), (self._n_regions, len(self.linking))
        down, up = (csr_array((np.maximum(sign * pull, 0), places), shape=shape).sqrt() for sign in (1, -1))
        conflict = (down @ up.T).toarray()
        return np.triu(conflict + conflict.T, 1)

    @property
    def most_violated(self) -> int:
        return int(self._region[self._pushed.argmax()])


@kernel
def _settle(
    moves: _Listed, low: Floats, high: Floats, linking: Floats, cardinality: Floats, slack: float, pushed: Floats
) -> bool:
    start, rows, new, old, added = moves
    for turn in range(PASSES):
        is_settled = True
        for k in range(len(added)):
            gain, free = -cardinality[0] * added[k], CARDINALITY_WEIGHT * added[k] ** 2
            for e in range(start[k], start[k + 1]):
                row = rows[e]
                gain += max(linking[row] - new[e], 0.0) - max(linking[row] - old[e], 0.0)
                free += max(new[e], low[row]) < linking[row] <= old[e] or old[e] <= linking[row] < min(
                    new[e], high[row]
                )
            if gain > slack:
                is_settled, step = False, OVERSHOOT * gain / max(free, 1.0)
                pushed[k] += step * (2 * turn >= PASSES)
                cardinality[0] += step * CARDINALITY_WEIGHT * added[k]
                for e in range(start[k], start[k + 1]):
                    row = rows[e]
                    if new[e] < linking[row] <= old[e]:  # a row that the move wins
                        linking[row] = max(linking[row] - step, max(new[e], low[row]))
                    elif old[e] <= linking[row] < new[e]:  # one that it gives up
                        linking[row] = min(linking[row] + step, min(new[e], high[row]))
        if is_settled:
            return True
    return False


# --- A pool of improving moves, which an integer program combines so that the number of sites stays p.
class _Change(NamedTuple):
    opened: Indices
    shut: Indices
    rows: Indices
    before: Floats  # the rows' costs
    cost: float  # about what it adds to the total


class MovePool:
    def __init__(self, best: Incumbent, clock: Clock) -> None:
        self._best, self._clock = best, clock
        self._known: dict[bytes, _Change] = {}

    def note(self, move: ImprovingMove, elsewhere: Floats) -> None:
        """`elsewhere` has each row's cost if the region of its site did not serve it."""
        allocation = self._best.allocation
        now, otherwise = allocation.first[move.rows], elsewhere[move.rows]
        then = np.minimum(move.new, np.where(move.old < otherwise, otherwise, now))
        is_open, moves = np.isin(move.flipped, allocation.sites), then != now
        opened, shut, cost = move.flipped[~is_open], move.flipped[is_open], float((then - now).sum())
        self._known[move.flipped.tobytes()] = _Change(opened, shut, move.rows[moves], now[moves], cost)

    def make_those_that_pay(self, cardinality: float) -> None:
        """Apply the best combinations. `cardinality` is about what a site is worth, and only ranks the moves."""
        best, total = self._best, np.inf
        while best.total < total and not self._clock.expired:
            total, allocation = best.total, best.allocation
            is_open = np.bincount(allocation.sites, minlength=best.instance.costs.shape[1]) > 0
            self._known = {
                key: each
                for key, each in self._known.items()
                if is_open[each.shut].all()
                and not is_open[each.opened].any()
                and np.array_equal(allocation.first[each.rows], each.before)
            }
            net = {
                key: each.cost + cardinality * (len(each.opened) - len(each.shut)) for key, each in self._known.items()
            }
            if min(net.values(), default=0) >= 0:
                return
            keys = sorted(net, key=net.__getitem__)[:MOST_TO_MATCH]
            if taken := self._matched(keys, np.array([net[key] for key in keys])):
                changes = [self._known.pop(key) for key in taken]  # tried once: their costs are estimates
                best.offer(np.setxor1d(allocation.sites, np.concatenate([[*c.opened, *c.shut] for c in changes])))

    def _matched(self, keys: list[bytes], net: Floats) -> list[bytes]:
        """The best set of changes that share no row or column, and that open as many sites as they shut."""
        from geopmed.solver import highs

        changes, (n, m) = [self._known[key] for key in keys], self._best.instance.costs.shape
        touched = [np.concatenate([each.rows, n + each.opened, n + each.shut]) for each in changes]
        owner = np.repeat(np.arange(len(changes)), list(map(len, touched)))
        touches = csr_array((np.ones(len(owner)), (owner, np.concatenate(touched))), shape=(len(changes), n + m))
        one, other = triu(touches @ touches.T, 1).nonzero()
        clashes = highs.entries(np.tile(np.arange(len(one)), 2), np.append(one, other), 1, (len(one), len(changes)))
        added = np.array([[len(each.opened) - len(each.shut) for each in changes]])
        rules, size = [(-np.inf, clashes, 1), (0, added, 0)], float(np.abs(net).max())
        values, _ = highs.minimise(net, rules, np.ones(len(net), bool), self._clock, nodes=NODES, size=size)
        if values is None or net @ values > -1e-9 * self._best.total:
            return []
        return [key for key, value in zip(keys, values, strict=True) if value > 0.5]
