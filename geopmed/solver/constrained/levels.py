"""The start of a search. Where rows are very many, it is first run on groups of them.

That gives the real search its plan, its core and its multipliers. Every bound comes from pricing the real rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.incumbent import Aim
from geopmed.solver.constrained.objectives import SearchObjective, fixed_sites
from geopmed.solver.constrained.relaxation import Ascent
from geopmed.solver.constrained.rules import NEW, Ball, SideConstraints
from geopmed.solver.constrained.search import ConstrainedSearch, WarmStart
from geopmed.solver.costs import nearest_of
from geopmed.solver.groups import Groups, farthest_of_each, remote_rows
from geopmed.solver.lagrangian.core import Pricing, rank_in_cell
from geopmed.solver.problem import Problem

MOST_SITES = 30  # with more, a branch settles too small a part of the gap
LEAST_BRANCH_PROGRESS = 0.05  # a node branches when a round closes less than this of its gap
FIRST_STEP = 0.02
LEAST_PRIMAL, LEAST_DOUBT, MOST_CENTRES = 0.01, 0.15, 200
LEAST_ROWS, LEAST_ROWS_A_GROUP = 12_000, 3  # fewer solve as quickly as they are
GROUPS_A_SITE, LEAST_GROUPS_A_SITE, FEWEST_GROUPS, MOST_GROUPS = 70, 15, 2_000, 25_000
LUMPIEST = 0.01  # of a site's load
COLUMNS_A_GROUP, COLUMNS_A_GROUP_OF_A_MARKET = 5, 3
COARSE_SHARE, COARSE_SHARE_ALONE = 0.35, 0.6  # of the time; and where no real rounds can follow
COARSE_GAP, MOST_ROUNDS = 0.002, 80
PATIENCE, LEAST_PROGRESS = 6, 0.03  # it ends when so many rounds close less of the gap
REMOTE_DRAWS, NEAR_THE_LIMIT, MOST_MISSED = 30, 0.93, 30
LIFTED_STEP = 0.02

ObjectiveOf = Callable[[Problem, SideConstraints], SearchObjective]


# Branching, for a search whose bound has levelled off because the relaxation splits sites.
#
# As for the median, a branch is on a ball B of near columns, of which the primal estimate y opens about k + 1/2:
#
#     sum of y over B <= k    or    sum of y over B >= k + 1
#
# Each round of the search then goes to the node with the least bound, which is the bound for all.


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
        has_stalled = progress < LEAST_BRANCH_PROGRESS * (self.best.total - least.bound)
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


def is_large(problem: Problem) -> bool:
    return len(problem.weights) >= LEAST_ROWS and not problem.is_gathered


def has_many_pairs(problem: Problem, least_columns: int) -> bool:
    """Whether it is large, with so many columns too. With fewer, the methods for a town still come to proofs.

    The methods for large covers know no quotas and no least load.
    """
    has_many = len(problem.candidates) >= max(least_columns, (problem.p or 0) + 1) and problem.p != 0
    return is_large(problem) and has_many and problem.districts is None and not problem.floors.any()


def with_groups(problem: Problem, n_sites: int) -> Problem:
    """The problem with groups of its rows, unless they are few enough as they are."""
    n = len(problem.weights)
    count = min(max(GROUPS_A_SITE * n_sites, FEWEST_GROUPS), MOST_GROUPS, n // LEAST_ROWS_A_GROUP)
    is_weighed = problem.weights.all() and (problem.loads is None or problem.loads.all())
    if not is_large(problem) or count < LEAST_GROUPS_A_SITE * n_sites or not is_weighed:
        return problem
    # A flow wastes about one row of each site's room, of the size that the typical unit of load is in.
    loads = None if problem.capacity is None or problem.is_split else problem.loads
    if loads is not None and np.ptp(loads) and n_sites * (loads @ loads) > LUMPIEST * loads.sum() ** 2:
        return problem
    return replace(
        problem, groups=Groups.of(problem.costs, problem.weights, count, np.random.default_rng(problem.seed))
    )


def started(
    problem: Problem,
    objective_of: ObjectiveOf,
    objective: SearchObjective,
    rules: SideConstraints,
    start: Indices,
    aim: Aim,
    clock: Clock,
) -> ConstrainedSearch:
    """A search for the `objective`, which is `objective_of` the problem."""
    if problem.groups is None:
        return BranchingSearch(problem, objective, rules, start, aim, clock)
    part = clock.part(COARSE_SHARE_ALONE if objective.is_dense else COARSE_SHARE)
    coarse = CoarseSearch(problem, objective_of, rules, start, part)
    coarse.run(MOST_ROUNDS)
    if problem.max_cost is not None and problem.capacity is not None:  # nothing later finds such a plan as well
        coarse.run_until_within_limit(clock.part(COARSE_SHARE_ALONE))
    sites, warm = coarse.sites, coarse.lifted(objective)
    del coarse  # never two cores in memory
    return BranchingSearch(problem, objective, rules, sites, aim, clock, warm)


class CoarseSearch:
    """The search on the groups. Under a longest trip, the rows that it may bind on are groups of their own."""

    def __init__(
        self, problem: Problem, objective_of: ObjectiveOf, rules: SideConstraints, start: Indices, clock: Clock
    ) -> None:
        assert problem.groups is not None
        self._problem, self._objective_of, self._groups, self._clock = problem, objective_of, problem.groups, clock
        random = np.random.default_rng(problem.seed)
        if problem.max_cost is not None:
            remote = remote_rows(problem.costs, len(start) + len(problem.existing), REMOTE_DRAWS, random)
            self._groups = self._groups.with_alone(np.setdiff1d(remote, self._groups.anchor))
        self._rules = _thinned(problem, self._groups, rules, start, random)
        self._within_limit: Indices | None = None  # the last plan that no real row is too far from
        self._begin(start, None)

    def _begin(self, start: Indices, warm: WarmStart | None) -> None:
        gathered = self._problem.gathered(self._groups)
        self._objective = objective = self._objective_of(gathered, self._rules)
        aim = Aim(lambda total: COARSE_GAP * (objective.worth - total if objective.worth else total))
        self._search = ConstrainedSearch(gathered, objective, self._rules, start, aim, self._clock, warm)

    @property
    def sites(self) -> Indices:
        return self._search.sites if self._within_limit is None else self._within_limit

    def run(self, rounds: int) -> None:
        gaps: list[float] = []
        for _ in range(rounds):
            self._search.run(1)
            best = self._search.best
            if best.plan is not None:
                gaps.append(best.total - best.bound)
            if self._problem.max_cost is not None and best.plan is not None and self._takes_in_missed_rows():
                gaps.clear()
            elif best.is_good_enough or (
                len(gaps) > PATIENCE and gaps[-1] > (1 - LEAST_PROGRESS) * gaps[-1 - PATIENCE]
            ):
                return
            if self._clock.expired:
                return

    def run_until_within_limit(self, clock: Clock) -> None:
        if self._within_limit is not None or clock.expired:
            return
        self._clock = clock
        self._begin(self.sites, self._search.warm_start)
        for _ in range(MOST_ROUNDS):
            self.run(1)
            if self._within_limit is not None or self._search.best.is_good_enough or clock.expired:
                return

    def lifted(self, objective: SearchObjective) -> WarmStart:
        """Where the search on the real rows starts."""
        ascent, core = self._search.warm_start
        multiplier = objective.lifted(self._objective, ascent.multiplier, self._groups)
        return WarmStart(replace(ascent, multiplier=multiplier, direction=0 * multiplier, step=LIFTED_STEP), core)

    def _takes_in_missed_rows(self) -> bool:
        """If the plan leaves real rows too far, each group's farthest row goes alone, where it is near the limit."""
        problem, groups, sites, limit = self._problem, self._groups, self._search.sites, self._problem.max_cost or 0
        cost = nearest_of(problem.costs, problem.rows, np.union1d(sites, fixed_sites(self._rules)))[1]
        rows = np.setdiff1d(np.flatnonzero(cost > NEAR_THE_LIMIT * limit), groups.anchor)
        if not (cost[rows] > limit).any():
            self._within_limit = sites
            return False
        if self._clock.expired:
            return False
        rows = np.union1d(
            farthest_of_each(rows, groups.of_row[rows], cost[rows]), rows[cost[rows] > limit][:MOST_MISSED]
        )
        ascent, core = self._search.warm_start
        self._groups, weights = groups.with_alone(rows), groups.total(problem.weights)
        own = np.minimum(ascent.multiplier / weights, limit)[groups.of_row[rows]] * problem.weights[rows]
        multiplier = np.append(ascent.multiplier - totals(groups.of_row[rows], own, len(groups)), own)
        ascent = replace(ascent, multiplier=np.maximum(multiplier, 0), direction=np.append(ascent.direction, 0 * own))
        self._begin(sites, WarmStart(ascent, np.union1d(core, sites)))
        return True


def _thinned(
    problem: Problem, groups: Groups, rules: SideConstraints, start: Indices, random: np.random.Generator
) -> SideConstraints:
    """The rules with a few new columns in each group: the cheapest, the largest or the most attractive."""
    if rules.spacing:  # a clique cut must know every column
        return rules
    new = random.permutation(rules.allowed[rules.kind[rules.allowed] == NEW])
    merits: list[Floats] = [-each[new] for each in (problem.attraction, problem.capacity) if each is not None]
    new = new[np.lexsort((np.arange(len(new)), *merits, rules.cost[new]))]
    each = min(COLUMNS_A_GROUP, COLUMNS_A_GROUP_OF_A_MARKET) if len(problem.competitors) else COLUMNS_A_GROUP
    dropped = new[rank_in_cell(groups.of_row[problem.costs.nearest_rows()[new]]) >= each]
    if len(new) - len(dropped) < 2 * rules.least:
        return rules
    return replace(rules, allowed=rules.allowed[~np.isin(rules.allowed, dropped[~np.isin(dropped, start)])])
