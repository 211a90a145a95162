"""The capacitated objective: each row goes to a site that has room for it, and new sites may have a least load.

Relaxing the assignment leaves a knapsack for each column, whose value is its savings (see `knapsacks.py`). Plans for
rows that may be split are made in `split_objective.py`.
"""

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.base.kernels import kernel
from geopmed.solver import screen
from geopmed.solver.clock import Clock
from geopmed.solver.constrained import programs
from geopmed.solver.constrained.capacity.anneal import Annealer, Packing
from geopmed.solver.constrained.capacity.knapsacks import (
    DIVISIBLE,
    MOST_WHOLE_ROWS,
    Floors,
    Found,
    block_bounds,
    knapsacks,
    savings_bound,
)
from geopmed.solver.constrained.capacity.multipliers import balancing_multipliers
from geopmed.solver.constrained.objectives import Exactness, LocalSearch, Matters, NearestObjective, PricedPlan, Relaxed
from geopmed.solver.constrained.rules import NEW, SideConstraints
from geopmed.solver.costs import Costs, paired
from geopmed.solver.lagrangian.core import MULTIPLIER_HEADROOM
from geopmed.solver.lagrangian.instance import Instance
from geopmed.solver.pairs import Block, Pairs
from geopmed.solver.problem import LOAD_SLACK, Division, Problem
from geopmed.solver.reshaped import PAIRS_AT_ONCE, in_batches

LEAST_MOVES, MOVES_A_ROW = 4_000_000, 200  # of one annealing: about a tenth of a second, or more for a large city
GROUPS_A_SITE, LEAST_ROWS_A_GROUP = 50, 4  # with 50 groups a site, the grouped solution is close to the full one
KICKS, MOVES_A_GROUP = 24, 400
REGIONS, SITES_A_REGION, MOVES_A_REGION = 24, (8, 18), 600_000


# --- Annealing at scale: on groups of rows where sites have many, and region by region where sites are many.
def anneal(
    annealer: Annealer, places: Indices, n_rows: int, random: np.random.Generator, clock: Clock, moves: int = 0
) -> Packing | None:
    heat = random.uniform(0.05, 0.3) * min(1, 15 * len(places) / n_rows)
    moves = moves or max(LEAST_MOVES, MOVES_A_ROW * n_rows)
    return annealer.run(places, random, heat, min(100 * n_rows**2, moves), clock)


def groups_of(costs: Costs, loads: Floats, n_sites: int) -> Indices | None:
    """Each row's group of neighbours, about equal in load; None where the rows are few already."""
    count = GROUPS_A_SITE * n_sites
    if not 0 < LEAST_ROWS_A_GROUP * count <= len(loads) or not loads.any():
        return None
    rows, random = np.arange(len(loads)), np.random.default_rng(0)
    own = costs.nearest(rows, np.arange(costs.shape[1]), 1)[0][:, 0]
    cell = costs.nearest(rows, np.unique(np.maximum(random.choice(own, count, p=loads / loads.sum()), 0)), 1)[0][:, 0]
    order = np.lexsort((own, cell))  # few columns make few cells, which are then cut
    part = np.empty(len(rows), np.int64)
    before = np.cumsum(loads[order]) - loads[order]
    part[order] = (before - before[np.searchsorted(cell[order], cell[order])]) * count / (2 * loads.sum())
    return np.unique((cell + 1) * count + part, return_inverse=True)[1]


def kicked(
    rough: Annealer,
    n_groups: int,
    columns: Indices,
    start: Indices,
    rules: SideConstraints,
    conflicts: Mask,
    random: np.random.Generator,
    clock: Clock,
) -> Indices:
    """Iterated local search for the sites' places: one at a time is sent anywhere, and the plan is annealed again."""
    best, places, count = np.inf, start, int((rules.kind[columns[start]] == NEW).sum())
    for _ in range(KICKS):
        found = anneal(rough, places, n_groups, random, clock, MOVES_A_GROUP * n_groups)
        if found is not None and found.total < best:
            best, start = found.total, found.sites
        if clock.expired:
            break
        others = random.permutation(np.setdiff1d(np.arange(len(columns)), start))
        places = rules.first_of(
            columns, np.concatenate([others[:1], random.permutation(start), others[1:]]), conflicts, count
        )
        places = places if len(places) >= len(start) else start
    return start


def by_regions(
    annealer: Annealer, plan: Packing, opening_cost: Floats, random: np.random.Generator, clock: Clock
) -> Packing:
    """Anneal a few neighbouring sites and their rows at a time, and keep each region's result if it is no worse."""
    total, sites, of_row = plan.total, plan.sites.copy(), plan.of_row.copy()
    for _ in range(REGIONS * (len(sites) > 2 * SITES_A_REGION[0])):
        if clock.expired:
            break
        apart = annealer.costs(random.integers(len(of_row), size=1), sites) * random.uniform(1, 1.5, len(sites))
        order = np.argsort(apart, kind="stable")
        inside, outside = np.split(order, [random.integers(*SITES_A_REGION)])
        rows = np.flatnonzero(np.isin(of_row, sites[inside]))
        if not len(rows):
            continue
        found = anneal(
            annealer.of_region(rows, sites[outside]), sites[inside], len(rows), random, clock, MOVES_A_REGION
        )
        now = annealer.costs(rows, of_row[rows]).sum() + opening_cost[sites[inside]].sum()
        if found is not None and found.total <= now:
            total, sites[inside], of_row[rows] = total + found.total - now, found.sites, found.of_row
    return Packing(total, sites, of_row)


class CapacitatedObjective(NearestObjective):
    """Full sites push rows past their nearest, so an existing site does not cap a row's cost."""

    is_dense = sees_fixed_sites = True

    def __init__(self, problem: Problem, instance: Instance, big_m: float = np.inf, worth: float = 0.0) -> None:
        assert problem.capacity is not None and problem.loads is not None
        super().__init__(instance, problem.costs, big_m, worth)
        self._capacity, self._loads, self._memory = problem.capacity, problem.loads, problem.memory
        self._capacity_multipliers = np.zeros(len(self._capacity))  # the last that the relaxation found
        self._group: Indices | None = None
        self._floors, self._is_split = Floors(problem), problem.is_split
        self._most_whole_rows = DIVISIBLE if problem.is_split else MOST_WHOLE_ROWS
        self.granularity *= not problem.is_split

    def plan(self, sites: Indices) -> PricedPlan:
        return self.plan_by_nearest(sites)

    def plan_by_nearest(self, sites: Indices) -> PricedPlan:
        """If they do not fit, nobody goes anywhere; and that is no plan where a site must have a load."""
        allocation = self.instance.serve(sites)
        if self._fits(sites, allocation.column, *Division.none(len(self._loads))):
            return PricedPlan(allocation.total, sites, allocation.column)
        total = np.inf if self._floors.least[sites].any() else float(self.instance.cost_cap.sum())
        return PricedPlan(total, sites, np.full(len(self._loads), -1))

    def priced(self, plan: PricedPlan) -> PricedPlan | None:
        return (
            self.plan(plan.sites)
            if plan.assignment is None
            else self._assigned(plan.sites, plan.assignment, plan.division)
        )

    def _fits(self, sites: Indices, assignment: Indices, rows: Indices, share: Floats) -> bool:
        held = totals(assignment + 1, self._loads[rows] * share, len(self._capacity) + 1)[1:]
        has_room = (held <= self._capacity * (1 + (LOAD_SLACK if self._is_split else 1e-12))).all()
        return bool(has_room and (held[sites] >= self._floors.lowered[sites]).all())

    def _assigned(self, sites: Indices, assignment: Indices, division: Division | None = None) -> PricedPlan | None:
        instance, (rows, share) = self.instance, division or Division.none(len(assignment))
        if not self._fits(sites, assignment, rows, share):
            return None
        paid = paired(instance.costs, rows, assignment) * instance.weights[rows] * share
        lost = instance.cost_cap[rows] * np.where(self._must_serve[rows], 1, share)  # no part may be stranded
        return PricedPlan(float(np.where(assignment < 0, lost, paid).sum()), np.sort(sites), assignment, None, division)

    def first_multipliers(self, sites: Indices) -> Floats:
        """Multipliers are slow to rise together, so they start with the capacity multipliers of these sites added."""
        multiplier = super().first_multipliers(sites)
        table = self.instance.costs.table(np.arange(len(multiplier)), sites) * self.instance.weights[:, None]
        if self.worth or self._loads.sum() > self._capacity[sites].sum() or not np.isfinite(table).any():
            return multiplier
        charges = np.outer(self._loads, balancing_multipliers(table, self._loads, self._capacity[sites]))
        nearest = table.min(axis=1)
        added = np.subtract((table + charges).min(axis=1), nearest, out=0 * multiplier, where=np.isfinite(nearest))
        return np.minimum(multiplier + added, self.cost_cap)

    def pairs(self, cap: Floats, columns: Indices) -> Pairs:
        return super().pairs(self._floors.widened(cap), columns)

    def below(self, pairs: Pairs, cap: Floats) -> Pairs:
        return super().below(pairs, self._floors.widened(cap))

    def tighten(self, total: float) -> None:
        if not self._is_split:  # a small part of a row may pay at any rate
            super().tighten(total)

    def reach(self, sites: Indices, multiplier: Floats) -> Floats:
        self._floors.adapt(multiplier)
        if self.worth:
            return self.cost_cap
        return np.minimum(MULTIPLIER_HEADROOM * multiplier + 0.2 * np.median(multiplier), self.cost_cap)

    def relax(self, pairs: Pairs, columns: Indices, multiplier: Floats, matters: Matters) -> Relaxed:
        capacity_multipliers = self._capacity_multipliers[columns]
        binding = np.where(capacity_multipliers < 0, self._floors.lowered[columns], self._capacity[columns])
        is_exact = np.zeros(len(columns), bool)
        found = Found(
            savings_bound(pairs, multiplier, self._loads, binding, capacity_multipliers),
            capacity_multipliers,
            np.empty(len(pairs.row)),
        )
        while len(waiting := np.flatnonzero(matters(found.savings) & ~is_exact)):
            others = np.flatnonzero(~is_exact)
            waiting = np.union1d(waiting, others[np.argsort(-found.savings[others])[: is_exact.sum() // 3]])
            self._pack(pairs, multiplier, columns, waiting, found)
            is_exact[waiting] = True
        self._capacity_multipliers[columns] = capacity_multipliers
        return found.savings, lambda share: _served(pairs, found.taken, share, len(multiplier))

    def _pack(self, pairs: Pairs, multiplier: Floats, columns: Indices, places: Indices, found: Found) -> None:
        knapsacks(pairs, multiplier, self._loads, self._capacity[columns], places, self._most_whole_rows, found)
        self._floors.subsidise(pairs, multiplier, columns, places, found)

    def savings(self, multiplier: Floats, columns: Indices, exactness: Exactness) -> Floats:
        self._floors.adapt(multiplier, may_raise=False)
        # These are never less than the knapsacks' values, so the columns that are not reached may keep them.
        savings, (matters, _, clock) = self._rough_savings(multiplier, columns, exactness), exactness
        order, done = np.lexsort((-savings, ~matters(savings))), 0
        most = min(PAIRS_AT_ONCE, self._memory / 100)
        for some, pairs in in_batches(lambda some: self.pairs(multiplier, columns[some]), order, most):
            found = Found(np.empty(len(some)), np.empty(len(some)), np.empty(len(pairs.row)))
            self._pack(pairs, multiplier, columns[some], np.arange(len(some)), found)
            savings[some] = found.savings
            self._capacity_multipliers[columns[some]] = found.capacity_multipliers
            done += len(some)
            if clock.expired or not matters(savings)[order[done:]].any():
                break
        self._floors.note(self._capacity_multipliers[columns[matters(savings)]])
        return savings

    def _rough_savings(self, multiplier: Floats, columns: Indices, exactness: Exactness) -> Floats:
        if len(columns) < screen.MANY_COLUMNS:
            return self.instance.savings(multiplier, columns)
        weights, capacity = self.instance.weights, np.minimum(self._capacity[columns], self._loads.sum())

        def tally(block: Block, capacity: Floats) -> Floats:
            return block_bounds(block, multiplier, weights, self._loads, capacity)

        radius = multiplier / weights * (1 + 1e-12)
        return screen.screened(
            self.instance.costs, radius, columns, tally, exactness.threshold, capacity, exactness.clock
        )

    def local_search(
        self, columns: Indices, pairs: Pairs, cap: Floats, rules: SideConstraints, conflicts: Mask, n_sites: int
    ) -> LocalSearch:
        unserved = None if self._must_serve.any() else self.cost_cap
        annealer = Annealer(self.instance, self.costs, columns, self._room(columns), unserved, rules, conflicts)
        if self._group is None:
            self._group = groups_of(self.costs, self._loads, n_sites)
        group, named = self._group, np.append(columns, -1)
        rough = None if group is None else annealer.of_groups(group)

        def improve(start: Indices, random: np.random.Generator, clock: Clock) -> PricedPlan | None:
            places = start if unserved is not None else self._roomy(columns, start, rules, conflicts)
            if not len(places):
                return self.plan(columns[:0])
            if rough is not None and group is not None:
                places = kicked(rough, group.max() + 1, columns, places, rules, conflicts, random, clock)
            found = anneal(annealer, places, len(self._loads), random, clock)
            return found and self._assigned(columns[found.sites], named[found.of_row])

        def refine(plan: PricedPlan, random: np.random.Generator, clock: Clock) -> PricedPlan | None:
            if plan.assignment is None or rough is not None:
                return None
            of_row = np.where(plan.assignment < 0, -1, np.searchsorted(columns, plan.assignment))
            packing = Packing(plan.total, np.searchsorted(columns, plan.sites), of_row)
            found = by_regions(annealer, packing, rules.opening_cost[columns], random, clock)
            return self._assigned(columns[found.sites], named[found.of_row])

        return LocalSearch(improve, refine)

    def _roomy(self, columns: Indices, start: Indices, rules: SideConstraints, conflicts: Mask) -> Indices:
        """Add the largest columns, or trade the smallest sites for them, until the demand could fit."""
        capacity, kind = self._capacity[columns], rules.kind[columns]
        for larger in np.argsort(-capacity, kind="stable")[: 2 * len(start) + rules.most]:
            if capacity[start].sum() >= self._loads.sum():
                break
            if larger not in start:
                order = np.append(start, larger)
                order = order[np.argsort(-capacity[order], kind="stable")]
                trial = rules.first_of(columns, order, conflicts, int((kind[order] == NEW).sum()))
                start = trial if capacity[trial].sum() > capacity[start].sum() and len(trial) >= len(start) else start
        return start

    def program(self, columns: Indices, multiplier: Floats, slack: Floats) -> programs.Program | None:
        # A pair's reduced cost rules out a whole row, but never a small part of one.
        slack = slack + (np.inf if self._is_split else 0)
        if (pairs := self._surviving(columns, self._floors.widened(multiplier), slack)) is None:
            return None
        row, place, _ = pairs
        unserved = np.where(self._must_serve, np.inf, self.cost_cap)

        def read(chosen: Mask, values: Floats) -> PricedPlan | None:
            if self._is_split:
                return self.plan(columns[chosen])
            assignment, used = np.full(len(multiplier), -1), values[: len(row)] > 0.5
            assignment[row[used]] = columns[place[used]]
            return self._assigned(columns[chosen], assignment)  # HiGHS accepts a tiny overload

        def start(plan: PricedPlan) -> Floats:
            assert plan.assignment is not None
            return np.append(plan.assignment[row] == columns[place], plan.assignment[np.isfinite(unserved)] < 0) * 1.0

        program = programs.assigning(pairs, unserved, read, self._room(columns))
        program.start = None if self._is_split else start
        return program

    def _room(self, columns: Indices) -> programs.Room:
        return programs.Room(self._loads, self._capacity[columns], self._floors.lowered[columns], self._is_split)


@kernel
def _served(pairs: Pairs, taken: Floats, share: Floats, n_rows: int) -> Floats:
    served = np.zeros(n_rows)
    for column in range(len(share)):
        for e in range(pairs.start[column], pairs.start[column + 1] if share[column] else 0):
            served[pairs.row[e]] += share[column] * taken[e]
    return served
