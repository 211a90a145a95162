"""Branch and bound on an `Instance`, with the Lagrangian bound at each node.

Shutting one candidate proves little when its neighbour is nearly as good. So a branch is on a ball B of near
candidates, of which the primal estimate y opens about half a site:

    sum of y over B = 0    or    sum of y over B >= 1

The balls that must hold a site are the relaxation's groups.

Land and Doig (1960), "An automatic method of solving discrete programming problems".
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from geopmed.base.arrays import Indices, Mask
from geopmed.base.kernels import in_threads
from geopmed.solver.clock import Clock
from geopmed.solver.lagrangian.instance import Incumbent, PairCache
from geopmed.solver.lagrangian.relaxation import Relaxation, ascend, bounds_if_flipped, choose

MOST_COLUMNS_WITH_BALLS = 6000  # their distances are held as a square table
NODES_A_ROUND = 32  # shared among the threads; more would leave the best-first order too far behind
NODE_WORK = 10_000  # a node's overhead, in scanned pairs
FIRST_STEP = 0.05  # a child's multipliers start near their best
LEAST_PROGRESS = 0.1  # a stint that closes less of the node's gap ends in a branch
NEARLY_WHOLE = 0.3  # with no primal value farther than this from 0 or 1, the rounded estimate is worth trying
MOST_CENTRES, LEAST_DOUBT, LEAST_PRIMAL = 40, 0.03, 0.01  # balls are sought around the columns most in doubt
STEPS, MOST_STINTS = 30, 8  # of the ascent at a node; columns are fixed between stints
BATCH_WORK = 100_000_000  # scanned pairs between merges of the threads' findings


@dataclass
class _Node:
    bound: float
    depth: int
    state: Relaxation


@dataclass
class _Batch:
    """One thread's open nodes, the least bound of what it discarded, and the plans it met."""

    nodes: list[_Node]
    floor: float = np.inf
    plans: list[tuple[Indices, float]] = field(default_factory=list)
    latest: Relaxation | None = None
    work: int = 0


class Tree:
    def __init__(self, best: Incumbent, cache: PairCache, top: Relaxation, clock: Clock, memory: float) -> None:
        self._best, self._cache, self._clock = best, cache, clock
        self._instance = instance = best.instance
        self._nodes = [_Node(best.bound, 0, top)]
        self._most_nodes = memory / (4 * len(top.multiplier) + 32 * len(top.columns) + 1000)
        self.latest = top
        self._apart = None
        if len(cache.columns) <= MOST_COLUMNS_WITH_BALLS:
            distances = instance.distances or instance.costs
            self._apart = distances.table(distances.nearest_rows()[cache.columns], cache.columns)

    @property
    def is_done(self) -> bool:
        return not self._nodes or self._best.is_good_enough or self._clock.expired

    def grow(self, budget: int, threads: int = 2) -> int:
        """Explore for about `budget` scanned pairs, and return how many it took.

        Batches share nothing and are merged in order, so the result does not depend on the cores.
        """
        best, spent = self._best, 0
        while spent < budget and not self.is_done:
            # Least bound first raises the bound soonest; deepest first keeps the list short.
            order = (lambda n: n.depth) if len(self._nodes) > self._most_nodes else (lambda n: -n.bound)
            self._nodes.sort(key=order)
            taken, self._nodes = self._nodes[-NODES_A_ROUND:], self._nodes[:-NODES_A_ROUND]
            each = min(BATCH_WORK, budget // threads + 1) if len(taken) >= threads else 1
            batches = [_Batch(taken[first::threads]) for first in range(threads)]
            for batch in in_threads(partial(self._work, budget=each, order=order), batches):
                for sites, at_least in batch.plans:
                    best.offer(sites, at_least)
                self._nodes += batch.nodes
                best.rule_out(batch.floor)
                self.latest, spent = batch.latest or self.latest, spent + batch.work
            best.raise_bound(min((node.bound for node in self._nodes), default=np.inf))
        return spent

    def _work(self, batch: _Batch, budget: int, order: Callable[[_Node], float]) -> _Batch:
        cutoff = self._best.cutoff(self._best.gap)
        while batch.nodes and batch.work < budget and not self._clock.expired:
            batch.nodes.sort(key=order)
            self._explore(batch.nodes.pop(), cutoff, batch)
            batch.work += NODE_WORK
        return batch

    def _explore(self, node: _Node, cutoff: float, batch: _Batch) -> None:
        bound, state = node.bound, node.state
        state = replace(
            state, direction=np.zeros(len(state.multiplier)), primal=np.zeros(len(state.primal)), step=FIRST_STEP
        )
        target = max(self._best.total, cutoff + 0.5 * (cutoff - self._best.bound))
        previous = -np.inf
        for _ in range(MOST_STINTS):
            if bound >= cutoff or self._is_settled(state):
                break
            state = ascend(state, self._cache, STEPS, target, cutoff * (1 + 1e-11), self._clock)
            bound, batch.work = max(bound, state.bound), batch.work + state.work
            if bound < cutoff:
                state = self._fixed(state, cutoff, batch)
            if state.bound - previous < LEAST_PROGRESS * (cutoff - state.bound) or self._clock.expired:
                break
            previous = state.bound
        if bound >= cutoff:
            batch.floor = min(batch.floor, bound)
        elif self._is_settled(state):
            batch.plans.append((state.columns, bound))
        else:
            batch.latest = state
            likely = state.primal > 0.5
            is_whole = np.minimum(state.primal, 1 - state.primal).max() < NEARLY_WHOLE
            if is_whole and (self._instance.opening_cost is not None or likely.sum() == self._instance.p):
                batch.plans.append((state.columns[likely], bound))
            state = replace(state, direction=np.empty(0))
            batch.nodes += [_Node(bound, node.depth + 1, child) for child in self._children(state)]

    def _is_settled(self, state: Relaxation) -> bool:
        """Whether the only plan left is to open every column."""
        needed = self._instance.p if self._instance.opening_cost is None else state.group.max(initial=-1) + 1
        return bool(len(state.columns) == needed)

    def _fixed(self, state: Relaxation, cutoff: float, batch: _Batch) -> Relaxation:
        """Drop the columns that cannot open, and make a group of each that cannot stay shut."""
        is_chosen, flipped = bounds_if_flipped(self._instance, state)
        settled = flipped >= cutoff
        if not settled.any():
            return state
        batch.floor = min(batch.floor, flipped[settled].min())
        sure = np.flatnonzero(settled & is_chosen)
        group = np.where(np.isin(state.group, state.group[sure]), -1, state.group)
        group[sure] = len(group) + np.arange(len(sure))
        return replace(state, group=_renumbered(group)).keeping(is_chosen | ~settled)

    def _children(self, state: Relaxation) -> list[Relaxation]:
        p, any_number, ball = self._instance.p, self._instance.opening_cost is not None, self._ball(state)
        own = state.group[ball][0]
        children = []
        if any_number or (~ball).sum() >= p:
            children.append(state.keeping(~ball))
        if any_number or own >= 0 or state.group.max() + 1 < p:
            group = np.where(state.group == own, -1, state.group)
            group[ball] = group.max() + 1
            children.append(replace(state, group=_renumbered(group)))
        return children

    def _ball(self, state: Relaxation) -> Mask:
        """A ball within one group (or among the ungrouped) that holds about half a site, with no other half near it."""
        primal, group = state.primal, state.group
        undecided = (group < 0) | (np.bincount(group + 1)[group + 1] > 1)
        doubt = np.where(undecided, np.minimum(primal, 1 - primal), -1)
        centres = np.argsort(-doubt, kind="stable")[:MOST_CENTRES]
        centres = centres[doubt[centres] > LEAST_DOUBT]
        if not len(centres):
            chosen = choose(self._instance, state.savings, group)
            doubt[chosen] += undecided[chosen]
        single = np.arange(len(primal)) == doubt.argmax()
        support = np.flatnonzero(primal > LEAST_PRIMAL)
        if self._apart is None or not len(centres) or len(support) < 2:
            return single

        places = np.searchsorted(self._cache.columns, state.columns)
        apart = self._apart[np.ix_(places[centres], places[support])].astype(np.float64)
        apart[centres[:, None] == support] = 0
        apart = np.minimum(apart, apart[np.isfinite(apart)].max())
        order = np.argsort(apart, axis=1, kind="stable")
        apart = np.take_along_axis(apart, order, axis=1)
        held = np.where(group[centres][:, None] == group[support], primal[support], 0)
        held = np.cumsum(np.take_along_axis(held, order, axis=1), axis=1)[:, :-1]
        score = np.minimum(held, 1 - held) * np.diff(apart, axis=1)
        which, last = np.unravel_index(score.argmax(), score.shape)
        centre = centres[which]
        kin = group == group[centre]
        ball = kin & (self._apart[places[centre], places] < apart[which, last : last + 2].mean())
        ball[centre] = True
        return ball if score[which, last] > 0 and ball.sum() < kin.sum() else single


def _renumbered(group: Indices) -> Indices:
    return np.unique(np.append(group, -1), return_inverse=True)[1][:-1] - 1
