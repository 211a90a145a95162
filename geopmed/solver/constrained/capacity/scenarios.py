"""Capacities where the rows are of several scenarios, each of which has all of a site's room.

A column then has a knapsack for each scenario. The expected loads must fit too, so what holds for those still gives a
bound, and their local search gives sites to try. Every plan is filled scenario by scenario.
"""

from dataclasses import replace

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, runs, totals
from geopmed.solver.clock import Clock
from geopmed.solver.constrained import programs
from geopmed.solver.constrained.capacity.knapsacks import MOST_WHOLE_ROWS, Found, knapsacks
from geopmed.solver.constrained.capacity.split_objective import FlowObjective
from geopmed.solver.constrained.objectives import LocalSearch, PricedPlan
from geopmed.solver.constrained.rules import SideConstraints
from geopmed.solver.lagrangian.instance import Instance
from geopmed.solver.pairs import Pairs
from geopmed.solver.problem import LOAD_SLACK, Division, Problem


class ScenarioObjective(FlowObjective):
    def __init__(self, problem: Problem, instance: Instance, big_m: float = np.inf, worth: float = 0.0) -> None:
        super().__init__(problem, instance, big_m, worth)
        assert problem.scenarios is not None
        self._first_rows, self._own_loads = problem.scenarios.first_rows, problem.full_loads
        self._scenario = np.repeat(np.arange(len(self._first_rows) - 1), np.diff(self._first_rows))
        if not (problem.is_in_levels or problem.is_split):
            self._most_whole_rows = MOST_WHOLE_ROWS
        self._of_each = []
        for rows, own in problem.by_scenario():
            fields = {
                "costs": instance.costs.of_rows(rows),
                "weights": own.weights,
                "cost_cap": instance.cost_cap[rows],
            }
            self._of_each.append(FlowObjective(own, replace(instance, today=None, **fields), big_m, worth))  # type: ignore[arg-type]

    def plan(self, sites: Indices) -> PricedPlan:
        plans = [each.plan(sites) for each in self._of_each]
        assignment = np.concatenate([plan.assignment for plan in plans if plan.assignment is not None])
        division = None
        if any(plan.division is not None for plan in plans):
            parts = list(map(Division.of, plans))
            whole = np.concatenate([first + part.whole for first, part in zip(self._first_rows, parts, strict=False)])
            division = Division(whole, np.concatenate([part.share for part in parts]))
        return self._assigned(sites, assignment, division) or self.plan_by_nearest(sites)

    def _fits(self, sites: Indices, assignment: Indices, rows: Indices, share: Floats) -> bool:
        width = len(self._capacity) + 1
        held = totals(self._scenario[rows] * width + assignment + 1, self._own_loads[rows] * share)
        room = np.append(np.inf, self._capacity) * (1 + (LOAD_SLACK if self._is_split else 1e-12))
        return bool((held <= np.resize(room, len(held))).all())

    def _pack(self, pairs: Pairs, multiplier: Floats, columns: Indices, places: Indices, found: Found) -> None:
        count = len(self._of_each)
        start = np.repeat(pairs.start, count)[: pairs.n_columns * count + 1]
        for place in places:
            rows = pairs.row[pairs.start[place] : pairs.start[place + 1]]
            start[place * count : (place + 1) * count] += np.searchsorted(rows, self._first_rows[:-1])
        slots = runs(places * count, np.full(len(places), count))
        own = Found(np.empty(len(start)), np.empty(len(start)), found.taken)
        capacity = np.repeat(self._capacity[columns], count)
        knapsacks(pairs._replace(start=start), multiplier, self._own_loads, capacity, slots, self._most_whole_rows, own)
        found.savings[places] = own.savings[slots].reshape(-1, count).sum(axis=1)
        found.capacity_multipliers[places] = own.capacity_multipliers[slots].reshape(-1, count).sum(axis=1)

    def local_search(
        self, columns: Indices, pairs: Pairs, cap: Floats, rules: SideConstraints, conflicts: Mask, n_sites: int
    ) -> LocalSearch:
        """Sites that suit the expected loads may be too small in one scenario, whose own search then moves them."""
        arguments = columns, pairs, cap, rules, conflicts, n_sites
        expected, of_each = super().local_search(*arguments), dict[int, LocalSearch]()

        def mended(plan: PricedPlan | None, random: np.random.Generator, clock: Clock) -> PricedPlan | None:
            if plan is None or plan.assignment is None or plan.total < self.big_m or clock.expired:
                return plan
            worst = int(self._scenario[Division.of(plan).whole[np.argmax(plan.assignment < 0)]])
            search = of_each.get(worst) or of_each.setdefault(worst, self._of_each[worst].local_search(*arguments))
            moved = search.improve(np.searchsorted(columns, plan.sites), random, clock)
            return moved and min(plan, self.plan(moved.sites), key=lambda each: each.total)

        def improve(start: Indices, random: np.random.Generator, clock: Clock) -> PricedPlan | None:
            found = mended(expected.improve(start, random, clock), random, clock)
            plans = filter(None, [found, self.plan(columns[start]) if rules.permits(columns[start]) else None])
            return min(plans, key=lambda plan: plan.total + rules.opening_cost[plan.sites].sum(), default=None)

        return LocalSearch(improve, expected.refine)

    def _room(self, columns: Indices) -> programs.Room:
        return super()._room(columns)._replace(loads=self._own_loads, scenario=self._scenario)
