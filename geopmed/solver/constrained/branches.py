"""Branching, for a search whose bound has levelled off because the relaxation splits sites.

As for the median, a branch is on a ball B of near columns, of which the primal estimate y opens about k + 1/2:

    sum of y over B <= k    or    sum of y over B >= k + 1

Each round of the search then goes to the node with the least bound, which is the bound for all.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.solver.constrained.relaxation import Ascent
from geopmed.solver.constrained.rules import NEW, Ball
from geopmed.solver.constrained.search import ConstrainedSearch
from geopmed.solver.lagrangian.core import Pricing

MOST_SITES = 30  # with more, a branch settles too small a part of the gap
LEAST_PROGRESS = 0.05  # a node branches when a round closes less than this of its gap
FIRST_STEP = 0.02
LEAST_PRIMAL, LEAST_DOUBT, MOST_CENTRES = 0.01, 0.15, 200


@dataclass(eq=False)
class _Branch:
    bound: float
    balls: tuple[Ball, ...]  # the inner ones first
    state: Ascent
    core: Indices
    own_bounds: list[float] = field(default_factory=list)  # at each pricing. They may begin below the parent's


class BranchingSearch(ConstrainedSearch):
    _branches: tuple[_Branch, ...] = ()  # the first is in hand

    def _at_standstill(self, is_small: bool) -> bool:
        if self._branches or super()._at_standstill(is_small):
            return True
        rules = self._rules
        if self.best.seeks_optimum and np.isinf(rules.budget) and (rules.kind[self.sites] == NEW).sum() <= MOST_SITES:
            self._branches = (_Branch(self.best.bound, (), self.state, self._columns, [self.best.bound] * 2),)
            self._take_up_least()
        return True

    def _price(self) -> Pricing:
        pricing = super()._price()
        if not self._branches:
            return pricing
        branch = self._branches[0]
        branch.own_bounds.append(pricing.bound)
        branch.bound = max(branch.bound, pricing.bound)
        self._rank_within(branch.balls)
        # What a column would cost in one branch says nothing of the others, so none is fixed.
        return Pricing(
            min(each.bound for each in self._branches), pricing.bound_if_open, np.ones(len(self.unfixed), bool)
        )

    def _rank_within(self, balls: tuple[Ball, ...]) -> None:
        """Shift each ball's net savings to the margin, or the core would fill with columns that the branch bars."""
        columns = self.unfixed[self._rules.kind[self.unfixed] == NEW]
        net, is_chosen = self._net[columns], self._relaxation.rules.select(columns, self._net[columns]).share > 0
        is_outside = ~np.any([ball.members[columns] for ball in balls], axis=0)
        margin = net[is_outside & ~is_chosen].max(initial=0)
        for members, least, most in balls:
            ranked = -np.sort(-net[inside := members[columns]])
            net[inside] -= np.maximum(ranked[most : most + 1] - margin, 0).sum()
            net[inside] += np.maximum(margin - ranked[:least][-1:], 0).sum()
        self._net[columns], self._bound_if_open[columns] = net, -net

    def _set_core(self, columns: Indices) -> None:
        if not self._branches:
            return super()._set_core(columns)
        self._branches[0].state, self._branches[0].core, self._idle = self.state, columns, 0
        return self._take_up_least()

    def _take_up_least(self) -> None:
        least, *others = sorted(self._branches, key=lambda branch: branch.bound)
        progress = np.ptp(least.own_bounds[-2:]) if len(least.own_bounds) > 1 else np.inf
        has_stalled = progress < LEAST_PROGRESS * (self.best.total - least.bound)
        self._branches = (*(self._children(least) if has_stalled else [least]), *others)
        self.state, balls = self._branches[0].state, self._branches[0].balls
        self._relaxation = replace(self._relaxation, rules=replace(self._rules, balls=balls))
        super()._set_core(self._branches[0].core)

    def _children(self, branch: _Branch) -> list[_Branch]:
        """The branch itself, if it splits no site."""
        rules, costs, primal = self._rules, self._objective.costs, branch.state.primal
        # A ball keeps within one region, so that no two sets partly overlap.
        region = np.zeros(len(primal), np.int64) if rules.quotas is None else -rules.quotas.district
        for number, members in enumerate(
            [*(part for part, _ in rules.parts), *(ball.members for ball in branch.balls[::-1])]
        ):
            region[members] = number + 1
        support = np.flatnonzero((primal > LEAST_PRIMAL) & (rules.kind == NEW))
        if len(centres := support[np.argsort(-primal[support], kind="stable")[:MOST_CENTRES]]) < 2:
            return [branch]
        apart = costs.table(costs.nearest_rows()[centres], support).astype(float)
        apart = np.minimum(apart, 2 * apart[np.isfinite(apart)].max(initial=0) + 1)
        order = np.argsort(apart, axis=1, kind="stable")
        apart = np.take_along_axis(apart, order, axis=1)
        held = np.where(region[centres, None] == region[support], primal[support], 0)
        held = np.cumsum(np.take_along_axis(held, order, axis=1), axis=1)[:, :-1]
        doubt = np.abs(held - np.rint(held))
        score = np.where(doubt > LEAST_DOUBT, doubt * np.diff(apart, axis=1), 0)
        which, last = np.unravel_index(score.argmax(), score.shape)
        if not score[which, last]:
            return [branch]
        members = np.zeros(len(primal), bool)
        cost = costs.table(costs.nearest_rows()[centres[which]][None], self.unfixed)[0]
        members[self.unfixed] = cost < apart[which, last : last + 2].mean()
        members &= region == region[centres[which]]
        count, state = (
            int(held[which, last]),
            replace(branch.state, direction=0 * branch.state.direction, step=FIRST_STEP),
        )
        balls = Ball(members, 0, count), Ball(members, count + 1, len(members))
        return [_Branch(branch.bound, (ball, *branch.balls), state, branch.core) for ball in balls]
