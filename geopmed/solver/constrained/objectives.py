"""What a side-constrained problem minimises, and how each objective is relaxed.

Each row has a multiplier. An objective says what each column saves at those multipliers, such that

    total of a plan >= sum of the multipliers - sum of the savings of its columns
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.base.kernels import kernel
from geopmed.solver import screen
from geopmed.solver.clock import Clock
from geopmed.solver.constrained import programs
from geopmed.solver.constrained.ruin_and_recreate import NEAREST, Rebuilder
from geopmed.solver.constrained.rules import FIXED, SideConstraints
from geopmed.solver.costs import Costs
from geopmed.solver.groups import Groups
from geopmed.solver.lagrangian.core import MULTIPLIER_HEADROOM
from geopmed.solver.lagrangian.instance import Instance
from geopmed.solver.lagrangian.relaxation import column_savings, first_multipliers
from geopmed.solver.lagrangian.volume import LEAST_SCALE
from geopmed.solver.pairs import Pairs
from geopmed.solver.problem import Division
from geopmed.solver.reshaped import in_batches, screened_savings
from geopmed.solver.swaps import SwapSearch, swap_reach

WORK_A_TRY = 60_000_000  # scanned pairs: about a tenth of a second
HOTTEST = 0.02  # of what one site is worth
MOST_EXACT_PAIRS = 40_000  # beyond this HiGHS seldom closes the gap within a minute
LEAST_COLUMNS_FOR_SWAPS = 600  # in the core. Swaps are far quicker than ruin and recreate, but know no rule but a count
LIMIT_SCALE = 0.01  # of what a site's rows pay together
MOST_RESCUES, RESCUE_GROWTH = 6, 4  # a try that strands rows goes on, with those weighing more
STRANDED_ROWS = 20  # a row with no site weighs on the local search as so many ordinary ones, and more each time


class PricedPlan(NamedTuple):
    total: float  # without opening costs
    sites: Indices
    assignment: Indices | None = None  # each row's column or -1, where it is not simply the nearest
    paid: Floats | None = None  # by each row, where the objective learns from that
    division: Division | None = None  # where rows are split. The assignment is then of the parts


Matters = Callable[[Floats], Mask]  # from savings to the columns that are then chosen. Others' may be overstated
# Each column's savings; and a function from how far each column is open to how often each row is then served.
Relaxed = tuple[Floats, Callable[[Floats], Floats]]


class Exactness(NamedTuple):
    """Which savings a pricing needs exactly. The others may be overstated, and so may all once the clock runs out."""

    matters: Matters
    threshold: Floats  # for each column: with less it is not chosen
    clock: Clock


class LocalSearch(NamedTuple):
    """An objective's heuristics on one core. They run in threads, and change nothing that they share."""

    improve: Callable[[Indices, np.random.Generator, Clock], PricedPlan | None]  # from places in the core
    refine: Callable[[PricedPlan, np.random.Generator, Clock], PricedPlan | None] | None = None


class SearchObjective(ABC):
    """A total to be minimised, which is a sum over rows.

    `cost_cap` is the most that each row can add. A total of `big_m` or more marks a plan that breaks a rule. Where
    weight is to be won, the total is the weight that is lost, and `worth` is all that there is to win.
    """

    costs: Costs  # the real ones, which tell near columns from far
    cost_cap: Floats
    big_m, granularity, worth = np.inf, 0.0, 0.0
    is_dense = False  # the core holds nearly all its pairs
    has_tables = False  # of every row's cost to each site, though the core is not dense
    columns_a_site = 25  # in the core
    most_columns = math.inf  # likewise, where it holds a table for them
    sees_fixed_sites = False  # otherwise they are in the cost caps

    @abstractmethod
    def plan(self, sites: Indices) -> PricedPlan:
        """These open columns, with their total."""

    def plan_by_nearest(self, sites: Indices) -> PricedPlan:
        """Likewise, if no row may pass its nearest site."""
        return self.plan(sites)

    def closing_losses(self, sites: Indices) -> Floats:
        """For each site, at most what the total would rise by without it, where no row is assigned."""
        return np.zeros(len(sites))

    def priced(self, plan: PricedPlan) -> PricedPlan | None:
        """A plan that was found for another objective, with its total for this one."""
        return self.plan(plan.sites)

    @abstractmethod
    def first_multipliers(self, sites: Indices) -> Floats:
        """Multipliers to start from, near a plan with these sites."""

    def scale(self, multiplier: Floats, n_sites: int) -> Floats:
        """How far each multiplier may have to move, by which its steps are sized."""
        return self.cost_cap if self.worth else multiplier + LEAST_SCALE * (multiplier.mean() or 1)

    def lifted(self, coarse: Self, multiplier: Floats, groups: Groups) -> Floats:
        """Multipliers for the rows, from those of the same objective on their groups."""
        whole = groups.spread(coarse.cost_cap > 0)
        share = groups.spread(multiplier / np.maximum(coarse.cost_cap, 1e-300))
        return self.cost_cap * np.minimum(np.divide(share, whole, out=np.full(len(whole), 0.5), where=whole > 0), 1)

    def reach(self, sites: Indices, multiplier: Floats) -> Floats:
        """For each row, the weighted cost up to which its pairs are worth holding."""
        return self.cost_cap

    @abstractmethod
    def pairs(self, cap: Floats, columns: Indices) -> Pairs:
        """The columns' pairs that can count at multipliers up to `cap`."""

    def below(self, pairs: Pairs, cap: Floats) -> Pairs:
        """Those of these pairs that can count at multipliers up to `cap`."""
        return pairs

    @abstractmethod
    def relax(self, pairs: Pairs, columns: Indices, multiplier: Floats, matters: Matters) -> Relaxed:
        """Solve each column's subproblem at these multipliers."""

    def savings(self, multiplier: Floats, columns: Indices, exactness: Exactness) -> Floats:
        """The savings that `relax` gives, for more columns than can be held at once."""
        batches = in_batches(lambda some: self.pairs(multiplier, some), columns)
        parts = (self.relax(pairs, some, multiplier, exactness.matters)[0] for some, pairs in batches)
        return np.concatenate([multiplier[:0], *parts])

    @abstractmethod
    def local_search(
        self, columns: Indices, pairs: Pairs, cap: Floats, rules: SideConstraints, conflicts: Mask, n_sites: int
    ) -> LocalSearch:
        """For plans of about `n_sites` among these columns."""

    @abstractmethod
    def program(self, columns: Indices, multiplier: Floats, slack: Floats) -> programs.Program | None:
        """An integer program, if it is small enough. With column k, a pair of reduced cost `slack[k]` is of no use."""

    def tighten(self, total: float) -> None:  # noqa: B027
        """Take note that a plan has this total."""

    def learn_from(self, plan: PricedPlan) -> None:  # noqa: B027
        """Adapt the next core's local search to what this one found. Only the search's own thread calls it."""


class NearestObjective(SearchObjective):
    """A row pays its weighted cost to the nearest open site, and at most its cost cap."""

    def __init__(
        self, instance: Instance, costs: Costs, big_m: float = np.inf, worth: float = 0.0, limit: float = np.inf
    ) -> None:
        """`limit` is the longest trip allowed."""
        self._limit = limit
        self.instance, self.costs, self.big_m, self.worth = instance, costs, big_m, worth
        self.cost_cap, self.granularity = instance.cost_cap, instance.granularity
        self._must_serve = instance.cost_cap >= big_m
        self._urgency = np.ones(len(self.cost_cap))
        self._least_reach = np.zeros(len(self.cost_cap))

    def plan(self, sites: Indices) -> PricedPlan:
        paid = self.instance.serve(sites).first
        return PricedPlan(float(paid.sum()), sites, paid=paid)

    def closing_losses(self, sites: Indices) -> Floats:
        served = self.instance.serve(sites)
        return totals(served.column + 1, served.second - served.first, self.costs.shape[1] + 1)[sites + 1]

    def learn_from(self, plan: PricedPlan) -> None:
        """Rows that it stranded weigh more next time, and rows that it sent far keep pairs that far."""
        if plan.paid is not None:
            stranded = plan.paid >= self.big_m
            self._urgency[stranded] *= 2
            self._least_reach = np.maximum(self._least_reach, np.where(stranded, 0, 1.1 * plan.paid))

    def _allocation(self, sites: Indices) -> Any:
        """The allocation without the big M of stranded rows, which would drown the others' costs."""
        allocation = self.instance.serve(sites)
        is_real, weights = allocation.first < self.big_m, self.instance.weights
        far = 2 * ((allocation.first / weights)[is_real].max(initial=0) or 1) * weights
        first = np.where(is_real, allocation.first, far)
        return allocation._replace(
            first=first,
            second=np.where(allocation.second < self.big_m, allocation.second, first + far),
            total=first.sum(),
        )

    def first_multipliers(self, sites: Indices) -> Floats:
        return np.minimum(
            first_multipliers(replace(self.instance, p=max(len(sites), 1)), self._allocation(sites)), self.cost_cap
        )

    def scale(self, multiplier: Floats, n_sites: int) -> Floats:
        """A row that the longest trip binds on may be worth a whole site, however light it is."""
        is_at_limit = multiplier >= self._limit * self.instance.weights
        return super().scale(multiplier, n_sites) + is_at_limit * LIMIT_SCALE * multiplier.sum() / max(n_sites, 1)

    def lifted(self, coarse: Self, multiplier: Floats, groups: Groups) -> Floats:
        """A row goes as far toward its cost cap as the groups near it. What passes the limit is the anchor's own."""
        if self.worth:
            return super().lifted(coarse, multiplier, groups)
        weights, of_groups = self.instance.weights, coarse.instance.weights
        ceiling = min(float((multiplier / of_groups).max()), self._limit)
        top = np.minimum(coarse.cost_cap / of_groups, ceiling)
        radius, whole = np.minimum(multiplier / of_groups, top), groups.spread(top)
        share = np.divide(groups.spread(radius), whole, out=np.ones(len(whole)), where=whole > 0)
        lifted = share * np.minimum(self.cost_cap, ceiling * weights)
        lifted[groups.anchor] += np.maximum(multiplier - radius * of_groups, 0)
        return np.minimum(lifted, self.cost_cap)

    def reach(self, sites: Indices, multiplier: Floats) -> Floats:
        if self.worth:
            return self.cost_cap
        near = np.maximum(swap_reach(self.instance, self._allocation(sites)), self._least_reach)
        return np.minimum(
            np.maximum(near, MULTIPLIER_HEADROOM * multiplier) * np.where(self._urgency > 1, 4, 1), self.cost_cap
        )

    def pairs(self, cap: Floats, columns: Indices) -> Pairs:
        return self.instance.pairs(cap, columns)

    def below(self, pairs: Pairs, cap: Floats) -> Pairs:
        return pairs.cut(np.arange(pairs.n_columns), cap)

    def relax(self, pairs: Pairs, columns: Indices, multiplier: Floats, matters: Matters) -> Relaxed:
        column_savings(pairs, multiplier, savings := np.empty(pairs.n_columns))
        return savings, lambda share: _served(pairs, multiplier, share)

    def savings(self, multiplier: Floats, columns: Indices, exactness: Exactness) -> Floats:
        instance, (_, threshold, clock) = self.instance, exactness
        if len(columns) < screen.MANY_COLUMNS:
            return instance.savings(multiplier, columns)
        return screened_savings(
            instance.costs, multiplier / instance.weights, instance.weights, columns, threshold, clock
        )

    def local_search(
        self, columns: Indices, pairs: Pairs, cap: Floats, rules: SideConstraints, conflicts: Mask, n_sites: int
    ) -> LocalSearch:
        stranded = (
            self._must_serve * np.minimum(self._urgency, 1e6) * STRANDED_ROWS * (cap.mean() + rules.opening_cost.max())
        )
        stake = np.minimum(1.5 * cap + stranded, self.cost_cap)
        pairs = self.below(pairs, stake)
        is_plain = len(columns) >= LEAST_COLUMNS_FOR_SWAPS and rules.is_only_a_count
        search = (
            SwapSearch(columns, pairs, stake)
            if is_plain
            else Rebuilder(NEAREST, columns, pairs, stake, rules, conflicts)
        )

        def descend(start: Indices, own: Floats, work: int, random: np.random.Generator, clock: Clock) -> PricedPlan:
            if isinstance(search, SwapSearch):
                return self.plan(np.sort(search.with_fallback(own).improve(columns[start], random, clock, work)[0]))
            return self.plan(search.with_stake(own).improve(start, random, HOTTEST * random.random() ** 3, work, clock))

        def improve(start: Indices, random: np.random.Generator, clock: Clock) -> PricedPlan:
            plan, own = descend(start, stake, WORK_A_TRY, random, clock), stake
            for _ in range(MOST_RESCUES if np.isfinite(self._limit) else 0):
                if plan.paid is None or plan.total < self.big_m or clock.expired:
                    break
                own = np.minimum(np.where(plan.paid >= self.big_m, RESCUE_GROWTH * own, own), self.cost_cap)
                plan = descend(np.searchsorted(columns, plan.sites), own, WORK_A_TRY // 3, random, clock)
            return plan

        return LocalSearch(improve)

    def program(self, columns: Indices, multiplier: Floats, slack: Floats) -> programs.Program | None:
        if (pairs := self._surviving(columns, multiplier, slack)) is None:
            return None
        unserved = np.where(self._must_serve, np.inf, self.cost_cap)
        return programs.assigning(pairs, unserved, lambda chosen, _: self.plan(columns[chosen]))

    def _surviving(self, columns: Indices, multiplier: Floats, slack: Floats) -> tuple[Indices, Indices, Floats] | None:
        """Row, place and cost of the pairs that a better plan could use."""
        cap, found, first = np.minimum(np.nextafter(multiplier + slack.max(initial=0), np.inf), self.cost_cap), [], 0
        found.append((columns[:0], columns[:0], multiplier[:0]))
        for some, pairs in in_batches(lambda some: self.pairs(cap, some), columns, 20 * MOST_EXACT_PAIRS):
            place, first = first + pairs.column_of_each(), first + len(some)
            kept = pairs.cost - multiplier[pairs.row] <= slack[place]
            found.append((pairs.row[kept].astype(np.int64), place[kept], pairs.cost[kept]))
            if sum(len(rows) for rows, _, _ in found) > MOST_EXACT_PAIRS:
                return None
        row, place, cost = (np.concatenate(values) for values in zip(*found, strict=True))
        return row, place, cost

    def tighten(self, total: float) -> None:
        """Lower the cost caps to twice this total, so that costs such as 1e30 drown no digits."""
        if not self.worth and total > 0:
            self.cost_cap = np.minimum(self.cost_cap, 2 * total)
            self.instance = replace(
                self.instance, cost_cap=np.where(self._must_serve, self.instance.cost_cap, self.cost_cap)
            )


def fixed_sites(rules: SideConstraints) -> Indices:
    return np.flatnonzero(rules.kind == FIXED)


@kernel
def _served(pairs: Pairs, multiplier: Floats, share: Floats) -> Floats:
    served = np.zeros(len(multiplier))
    for column in range(len(share)):
        for e in range(pairs.start[column], pairs.start[column + 1] if share[column] else 0):
            served[pairs.row[e]] += share[column] * (pairs.cost[e] < multiplier[pairs.row[e]])
    return served
