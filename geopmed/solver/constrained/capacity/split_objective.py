"""Capacities where rows may be split, or where each site has so many that they behave almost as if they could be."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import in_threads
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.capacity.assignment import LEAST_LOAD, Filler, Tariff, WholeUnits
from geopmed.solver.constrained.capacity.objective import CapacitatedObjective
from geopmed.solver.constrained.capacity.relocation import NEAR_COLUMNS, Relocator
from geopmed.solver.constrained.objectives import LocalSearch, NearestObjective, PricedPlan
from geopmed.solver.constrained.rules import SideConstraints
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.lagrangian.instance import Instance
from geopmed.solver.pairs import Pairs
from geopmed.solver.problem import Problem

STRANDED = 1_000  # times the longest trip: what a row that must be served pays for going without
DEAREST = 1e37  # the flow needs one finite cost for each row, in a float32
BARRED = 1.001  # times that, for a site out of reach. A group's mean needs a number
BARRED_BESIDE_FLOORS = 3  # or a site would make up its least load from rows that cannot come
FEW_COSTS = 1_000_000  # among so few, the longest trip is exact
TIE_BREAK = 0.003  # of a row's weight, for the longest trip that covers it, so that near sites are preferred
MOST_ROWS_IN_MEANS, COLUMNS_AT_ONCE = 160_000, 64
MOST_MEANS, BYTES_A_MEAN = 60_000_000, 24  # of a group's cost to a column, with its copies and beside the pairs
WORK_A_SITE, WORK_A_FRESH_START = 6_000_000, 0.1  # of local search: a few kicks; and a share of that
HOTTEST = 0.01  # of one site's total


class FlowObjective(CapacitatedObjective):
    """Sites are moved among groups of rows, and the rows themselves are sent only to the sites that come of it.

    Where the problem's own rows are groups, they stay split, and a plan has no assignment.
    """

    is_dense = False

    def __init__(self, problem: Problem, instance: Instance, big_m: float = np.inf, worth: float = 0.0) -> None:
        super().__init__(problem, instance, big_m, worth)
        self._groups, self._means = problem.groups, dict[int, Floats]()
        self._is_gathered, self.has_tables = problem.is_gathered, not problem.is_in_levels
        self._most_whole_rows = min(self._most_whole_rows, 0)
        self._flowing = np.maximum(self._loads, LEAST_LOAD * (self._loads.sum() or 1))
        entries = min(MOST_MEANS, problem.memory / BYTES_A_MEAN)
        self.most_columns = min(entries / (self._group_of_row.max() + 1), entries**0.5)
        self._tariff = self._tariff_of(problem)
        if self._floors.are_set:
            times = BARRED_BESIDE_FLOORS * (STRANDED if worth else 1)  # in a cover, going without costs little
            self._tariff = self._tariff._replace(barred=min(times * float(self._tariff.unserved.max()), 3 * DEAREST))
        self._units = WholeUnits.of(self._flowing, self._capacity, self._floors.least, problem.is_split)
        self._filler = Filler(self._tariff, self._units, np.argsort(self._group_of_row, kind="stable"))

    def _tariff_of(self, problem: Problem) -> Tariff:
        rate, unserved = problem.weights / self._flowing, np.minimum(self.cost_cap / self._flowing, DEAREST)
        limit = problem.within if self.worth else problem.max_cost
        n, m = self.costs.shape
        trips = self.costs.table(problem.rows, np.arange(0, m, 1 if n * m <= FEW_COSTS else m // 4 + 1))
        longest = float(trips[np.isfinite(trips)].max(initial=0)) or 1.0
        if self.worth:
            return Tariff(self.costs, rate * TIE_BREAK / (min(limit or 0, 2 * longest) or 1), limit or 0.0, unserved)
        unserved = np.minimum(unserved, STRANDED * longest * rate.max())
        return Tariff(self.costs, rate, np.inf if limit is None else limit, unserved)

    def plan(self, sites: Indices) -> PricedPlan:
        sites = np.sort(sites)
        if not len(sites):
            return self.plan_by_nearest(sites)
        if self._is_gathered:
            return PricedPlan(self._filler.total(sites), sites)
        sent = self._filler.parts(sites) if self._is_split else (self._filler.assignment(sites), None)
        plan = self._assigned(sites, *sent)  # in a cover that can reach nobody, the flow knows no limit and passes it
        return plan if plan is not None and plan.total < np.inf else self.plan_by_nearest(sites)

    def prices(self, sites: Indices) -> Floats:
        return self._filler.prices(sites)

    def first_multipliers(self, sites: Indices) -> Floats:
        if len(sites) and not self.worth and not self._must_serve.any():  # today's sites, and a price for going without
            return np.clip(self._filler.paid(sites) * self._flowing, 0, self.cost_cap)
        multiplier = NearestObjective.first_multipliers(self, sites)
        if not len(sites) or self._loads.sum() > self._capacity[sites].sum():
            return multiplier
        paid, nearest = self._filler.paid(sites) * self._flowing, self.instance.serve(sites).first
        is_served = paid < 0.1 * self._tariff.unserved * self._flowing
        return np.minimum(multiplier + np.maximum(paid - nearest, 0) * is_served, self.cost_cap)

    def local_search(
        self, columns: Indices, pairs: Pairs, cap: Floats, rules: SideConstraints, conflicts: Mask, n_sites: int
    ) -> LocalSearch:
        unserved = self._grouped(self._tariff.unserved[self._sample, None])[0]
        self._means = self._means_of(columns)
        table = np.stack([*map(self._means.__getitem__, columns), np.full_like(unserved, np.inf), unserved])
        apart = MatrixCosts(np.ascontiguousarray(self.costs.table(self.costs.nearest_rows()[columns], columns)))
        near, _ = apart.nearest(places := np.arange(len(columns)), places, min(NEAR_COLUMNS, len(columns)))
        loads = np.zeros(table.shape[1], np.int64)
        np.add.at(loads, self._group_of_row, self._units.loads)
        units = self._units._replace(
            loads=loads, capacity=self._units.capacity[columns], floor=self._units.floor[columns]
        )
        relocator, work = Relocator(table, units, near, columns, rules, conflicts), WORK_A_SITE * max(n_sites, 1)

        def planned(places: Indices, total: float) -> PricedPlan:
            sites = np.sort(columns[places])
            return PricedPlan(total, sites) if self._is_gathered else self.plan(sites)

        def improve(start: Indices, random: np.random.Generator, clock: Clock) -> PricedPlan | None:
            start = start if self.worth else self._roomy(columns, start, rules, conflicts)
            return planned(*relocator.improve(start, random, 0.0, int(WORK_A_FRESH_START * work), clock))

        def refine(plan: PricedPlan, random: np.random.Generator, clock: Clock) -> PricedPlan | None:
            start = np.searchsorted(columns, plan.sites)
            return planned(*relocator.improve(start, random, HOTTEST * random.random(), work, clock))

        return LocalSearch(improve, refine)

    @cached_property
    def _group_of_row(self) -> Indices:
        return np.arange(len(self._loads)) if self._groups is None else self._groups.of_row

    @cached_property
    def _sample(self) -> Indices:
        """The rows over which a group's cost is averaged: all, or on a country some, with one of each group."""
        if self._groups is None:
            return self._group_of_row
        sample = np.argsort(self._group_of_row, kind="stable")[:: len(self._loads) // MOST_ROWS_IN_MEANS + 1]
        return np.union1d(sample, self._groups.anchor)

    @cached_property
    def _averaging(self) -> csr_array:
        group, loads = self._group_of_row[self._sample], self._flowing[self._sample]
        share = loads / np.bincount(group, loads)[group]
        return csr_array((share.astype(np.float32), (group, np.arange(len(group)))))

    def _grouped(self, table: Floats) -> Floats:
        """From [row of the sample, column] to [column, group]."""
        return np.ascontiguousarray((self._averaging @ table.astype(np.float32, copy=False)).T)

    def _means_of(self, columns: Indices) -> dict[int, Floats]:
        """Each column's mean cost for each group. Those of the last core are kept."""
        new = np.setdiff1d(columns, list(self._means))
        barred = (BARRED * self._tariff.unserved[self._sample, None]).astype(np.float32)
        barred[:] = self._tariff.barred if self._floors.are_set else barred

        def fetch(first: int) -> Floats:
            table = self._tariff.table(self._sample, new[first : first + COLUMNS_AT_ONCE])
            return self._grouped(np.minimum(table, barred, out=table))

        lines = (line.copy() for block in in_threads(fetch, range(0, len(new), COLUMNS_AT_ONCE)) for line in block)
        known = self._means | dict(zip(new.tolist(), lines, strict=True))
        return {column: known[column] for column in columns.tolist()}
