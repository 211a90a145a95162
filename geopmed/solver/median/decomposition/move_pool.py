"""A pool of improving moves, which an integer program combines so that the number of sites stays p."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, triu

from geopmed.base.arrays import Floats, Indices
from geopmed.solver.clock import Clock
from geopmed.solver.lagrangian.incumbent import Incumbent
from geopmed.solver.median.decomposition.subproblem import ImprovingMove

MOST_TO_MATCH, NODES = 150, 200  # HiGHS matches so many of the most promising in a moment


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
