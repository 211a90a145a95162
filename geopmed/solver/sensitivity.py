"""What small changes to a plan would add to its total: closing a site, or moving it to another candidate."""

from dataclasses import replace
from typing import Any

import numpy as np

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.base.kernels import kernel
from geopmed.solver.pairs import Block
from geopmed.solver.problem import LOAD_SLACK, Division, Problem
from geopmed.solver.reshaped import Reshaped


class Sensitivity:
    """Rows go to their nearest open site. `sites` are the open columns; a site is named by its place there."""

    def __init__(self, problem: Problem, sites: Indices) -> None:
        if problem.max_cost is not None:
            problem = replace(problem, costs=Reshaped(problem.costs, problem.max_cost, np.inf))
        self._problem, self._sites = problem, sites
        which, cost = problem.costs.nearest(problem.rows, sites, 2)
        self._site, self._first, self._second = which[:, 0], cost[:, 0], cost[:, 1]

    def allowed(self, site: int, columns: Indices) -> Indices:
        """The columns that could replace the site within the budget, the spacing and the districts' quotas."""
        problem, others = self._problem, np.delete(self._sites, site)
        if problem.budget is not None and problem.site_cost is not None:
            spent = problem.site_cost[np.setdiff1d(others, problem.existing)].sum()
            columns = columns[spent + problem.site_cost[columns] <= problem.budget * (1 + 1e-12)]
        if problem.spacing and problem.between is not None and len(others) and len(columns):
            apart = np.minimum(problem.between.table(columns, others), problem.between.table(others, columns).T)
            columns = columns[apart.min(axis=1) >= problem.spacing]
        if (rules := problem.districts) is not None:
            own, district = rules.of_column[self._sites[site]], rules.of_column[columns]
            held = np.bincount(rules.of_column[others] + 1, minlength=len(rules.names) + 1)[1:]
            may_leave, has_room = own < 0 or held[own] >= rules.least, np.append(held < rules.most, True)
            columns = columns[(district == own) | may_leave & has_room[district]]
        return columns

    def closing(self) -> tuple[Floats, Floats]:
        """For each site, the total added for rows that have another, and the weight that has none."""
        weights, count = self._problem.weights, len(self._sites)
        moves, strands = np.isfinite(self._second), np.isinf(self._second) & (self._site >= 0)
        added = totals(self._site[moves], weights[moves] * (self._second[moves] - self._first[moves]), count)
        stranded: Any = np.bincount(self._site[strands], weights[strands], count)  # whole zeros where there is none
        return added, stranded

    def moving(self, site: int, columns: Indices) -> Floats:
        """The total added if each of these columns replaced the site; inf if that would strand a row."""
        costs, weights = self._problem.costs, self._problem.weights
        own, first = self._site == site, np.where(self._site >= 0, self._first, 0)
        alone = own & np.isinf(self._second)
        added = []
        # Rows with no other site get a stand-in cost. It cancels out, unless the column does not reach them.
        for stand_in in (1, 2)[: 1 + alone.any()]:
            radius = np.where(alone, stand_in * self._problem.worst, np.where(own, self._second, first))
            added.append(weights @ (radius - first) - costs.savings(radius, weights, columns))
        lightest = (weights * self._problem.worst)[alone].min(initial=np.inf)
        return np.where(added[-1] - added[0] > lightest / 2, np.inf, added[0])


class PackedSensitivity(Sensitivity):
    """Under capacities. Only the site's own rows move, so each figure is that of a plan which fits: the true
    one is no more.
    """

    def __init__(self, problem: Problem, sites: Indices, assignment: Indices, division: Division | None = None) -> None:
        if division is not None and problem.loads is not None:  # each part is then a row
            rows, share = division
            weights, loads = problem.weights[rows] * share, problem.loads[rows] * share
            problem = replace(problem, costs=problem.costs.of_rows(rows), weights=weights, loads=loads)
        assert problem.capacity is not None and problem.loads is not None
        super().__init__(problem, sites)
        self._capacity, self._loads = problem.capacity, problem.loads
        place = np.full(problem.costs.shape[1] + 1, -1)
        place[sites] = np.arange(len(sites))
        self._site = place[assignment]
        self._limit = problem.within if (assignment < 0).any() and problem.within is not None else np.inf
        self._held = totals(self._site + 1, self._loads, len(sites) + 1)[1:]

    def _costs(self, rows: Indices, sites: Indices) -> Floats:
        table = self._problem.costs.table(rows, sites).astype(float)
        return np.where(table > self._limit, np.inf, table)

    def closing(self) -> tuple[Floats, Floats]:
        """Its rows go, the largest first, to the nearest site that still has room."""
        weights, (added, stranded) = self._problem.weights, np.zeros((2, len(self._sites)))
        for site in range(len(self._sites)):
            room, rows = self._capacity[self._sites] - self._held, np.flatnonzero(self._site == site)
            room[site], rows = -1, rows[np.argsort(-self._loads[rows], kind="stable")]
            table = self._costs(rows, self._sites)
            added[site], stranded[site] = _rehoused(
                table, site, self._loads[rows], weights[rows], room, self._problem.is_split
            )
        return added, stranded

    def moving(self, site: int, columns: Indices) -> Floats:
        weights, rows = self._problem.weights, np.flatnonzero(own := self._site == site)

        def total(block: Block, amounts: Floats) -> Floats:
            return _weighted_sums(block, weights) + (np.inf if len(block.rows) < len(rows) else 0)

        moved = self._problem.costs.tallied(np.where(own, np.inf, 0), columns, np.zeros(len(columns)), total, 1)
        added = moved - weights[rows] @ self._costs(rows, self._sites[site, None])[:, 0]
        return np.where(self._capacity[columns] * (1 + LOAD_SLACK) >= self._held[site], added, np.inf)


class ScenarioSensitivity(Sensitivity):
    """Under capacities of which each scenario has all. Its figures are the sums of theirs."""

    def __init__(self, problem: Problem, sites: Indices, assignment: Indices, division: Division | None = None) -> None:
        super().__init__(problem, sites)
        (whole, share), self._of_each = division or Division.none(len(assignment)), []
        for rows, own in problem.by_scenario():
            is_own = (rows[0] <= whole) & (whole <= rows[-1])
            parts = division and Division(whole[is_own] - rows[0], share[is_own])
            self._of_each.append(PackedSensitivity(own, sites, assignment[is_own], parts))

    def closing(self) -> tuple[Floats, Floats]:
        added, stranded = np.sum([each.closing() for each in self._of_each], axis=0)
        return added, stranded

    def moving(self, site: int, columns: Indices) -> Floats:
        return np.sum([each.moving(site, columns) for each in self._of_each], axis=0)


@kernel
def _weighted_sums(block: Block, weights: Floats) -> Floats:
    table, rows, lines = block
    total = np.zeros(table.shape[1])
    for k in range(len(rows)):
        line, weight = lines[k], weights[rows[k]]
        for lane in range(len(total)):
            total[lane] += weight * table[line, lane]
    return total


@kernel
def _rehoused(
    table: Floats, site: int, loads: Floats, weights: Floats, room: Floats, may_split: bool
) -> tuple[float, float]:
    """Move the table's rows in turn. Gives the total added, and the weight that finds no room."""
    added = stranded = 0.0
    for row in range(len(table)):
        left, needed = 1.0, loads[row] * (LOAD_SLACK if may_split else 1)
        while left > LOAD_SLACK:
            other, least = -1, np.inf
            for each in range(len(room)):
                if room[each] >= needed and table[row, each] < least:
                    other, least = each, table[row, each]
            if other < 0:
                stranded += weights[row] * left
                break
            share = left if room[other] >= left * loads[row] else room[other] / loads[row]
            room[other], left = room[other] - share * loads[row], left - share
            added += weights[row] * share * (least - table[row, site])
    return added, stranded
