"""Branch and bound with the Lagrangian bound.

Shutting one candidate proves little when its neighbour is nearly as good. So a branch is on a ball of
candidates: either none of them opens, or at least one does. Balls are the relaxation's groups.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from geopmed.kernels import Array
from geopmed.solver.clock import Clock
from geopmed.solver.median.instance import Best
from geopmed.solver.median.relaxation import PairCache, Relaxation, ascend, bounds_if_flipped, choose

MOST_COLUMNS_WITH_BALLS = 5000
STEPS, MOST_STINTS = 30, 8


@dataclass
class Node:
    bound: float
    depth: int
    state: Relaxation


@dataclass
class Outcome:
    """What one batch of work leaves: open nodes, the least bound of what it discarded, and plans it met."""

    nodes: list[Node]
    floor: float = np.inf
    plans: list[tuple[Array, float]] = field(default_factory=list)
    deepest: Relaxation | None = None
    visited: int = 0


class Brancher:
    def __init__(self, best: Best, cache: PairCache, clock: Clock) -> None:
        self._best, self._cache, self._clock = best, cache, clock
        self._instance = instance = best.instance
        self._apart = None
        if len(cache.columns) <= MOST_COLUMNS_WITH_BALLS:
            self._apart = instance.costs.table(instance.costs.nearest_rows()[cache.columns], cache.columns)

    def work(self, nodes: list[Node], budget: int, dive: bool) -> Outcome:
        """Explore for `budget` scanned pairs. Changes nothing shared, so batches can run side by side."""
        outcome = Outcome(nodes)
        cutoff = self._best.cutoff(self._best.gap)
        while nodes and budget > 0 and not self._clock.expired:
            nodes.sort(key=(lambda node: node.depth) if dive else (lambda node: -node.bound))
            budget -= self._explore(nodes.pop(), cutoff, outcome)
            outcome.visited += 1
        return outcome

    def _explore(self, node: Node, cutoff: float, outcome: Outcome) -> int:
        p, bound, work = self._instance.p, node.bound, 0
        state = replace(node.state, direction=np.zeros(len(node.state.price)), share=np.zeros_like(node.state.share))
        state = replace(state, step=STEP0)
        target = max(self._best.total, cutoff + OVER * (cutoff - self._best.bound))
        previous = -np.inf
        for stint in range(MOST_STINTS):
            if bound >= cutoff or len(state.columns) == p:
                break
            state = ascend(state, self._cache, STEPS, target, cutoff * (1 + 1e-11), self._clock)
            bound, work = max(bound, state.bound), work + state.work
            if bound < cutoff:
                state = self._fixed(state, cutoff, outcome)
            if stint >= MINST and state.bound - previous < PROG * (cutoff - state.bound) or self._clock.expired:
                break
            previous = state.bound
        if bound >= cutoff:
            outcome.floor = min(outcome.floor, bound)
        elif len(state.columns) == p:
            outcome.plans.append((state.columns, bound))
        else:
            outcome.deepest = state
            if (state.share > 0.9).sum() == p:
                outcome.plans.append((state.likeliest(p), bound))
            state = replace(state, direction=state.direction[:0])
            outcome.nodes += [Node(bound, node.depth + 1, child) for child in self._children(state)]
        return work

    def _fixed(self, state: Relaxation, cutoff: float, outcome: Outcome) -> Relaxation:
        """Drop the columns that cannot open, and make a group of each that cannot stay shut."""
        is_chosen, flipped = bounds_if_flipped(state, self._instance.p)
        settled = flipped >= cutoff
        outcome.floor = min(outcome.floor, flipped[settled].min(initial=np.inf))
        sure = np.flatnonzero(settled & is_chosen)
        group = np.where(np.isin(state.group, state.group[sure]), -1, state.group)
        group[sure] = len(group) + np.arange(len(sure))
        return replace(state, group=_renumbered(group)).keeping(is_chosen | ~settled)

    def _children(self, state: Relaxation) -> list[Relaxation]:
        p, ball = self._instance.p, self._ball(state)
        own = state.group[ball][0]
        children = []
        if (~ball).sum() >= p:
            children.append(state.keeping(~ball))
        if own >= 0 or state.group.max() + 1 < p:
            group = np.where(state.group == own, -1, state.group)
            group[ball] = group.max() + 1
            children.append(replace(state, group=_renumbered(group)))
        return children

    def _ball(self, state: Relaxation) -> Array:
        """Part of one group (or of the ungrouped) that holds about half a site, far from the other half."""
        share, group = state.share, state.group
        undecided = (group < 0) | (np.bincount(group + 1)[group + 1] > 1)
        doubt = np.where(undecided, np.minimum(share, 1 - share), -1)
        ball = np.zeros(len(share), bool)
        centres = np.argsort(-doubt, kind="stable")[:40]
        centres = centres[doubt[centres] > 0.03]
        if not len(centres):
            chosen = choose(state.savings, group, self._instance.p)
            doubt[chosen] += undecided[chosen]
        if self._apart is None or not len(centres):
            ball[doubt.argmax()] = True
            return ball

        places = np.searchsorted(self._cache.columns, state.columns)
        support = np.flatnonzero(share > 0.01)
        apart = np.minimum(self._apart[np.ix_(places[centres], places[support])], 1e30).astype(np.float64)
        apart[centres[:, None] == support] = 0
        order = np.argsort(apart, axis=1, kind="stable")
        apart = np.take_along_axis(apart, order, axis=1)
        mass = np.cumsum(np.where(group[centres][:, None] == group[support], share[support], 0)[np.arange(len(centres))[:, None], order], axis=1)
        balance = np.minimum(mass, 1 - mass)[:, :-1]
        score = SCORE(balance, apart)
        if score.size and score.max() > 0:
            centre, last = np.unravel_index(score.argmax(), score.shape)
            radius = apart[centre, last : last + 2].mean()
            ball = (self._apart[places[centres[centre]], places] < radius) & (group == group[centres[centre]])
            ball[centres[centre]] = True
        if not ball.any() or ball.sum() == (group == group[ball][0]).sum():
            ball = np.arange(len(share)) == centres[0]
        return ball


STEP0, OVER, MINST, PROG = 0.05, 0.5, 1, 0.1


def SCORE(balance, apart):
    return balance * np.diff(apart, axis=1)


def _renumbered(group: Array) -> Array:
    return np.unique(np.append(group, -1), return_inverse=True)[1][:-1] - 1
