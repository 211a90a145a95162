"""A few candidates of many sizes, with rows that go whole: the race of `site_sets.py`, packed by `borders.py`."""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from geopmed.base.arrays import Indices
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.capacity.menu import Menu
from geopmed.solver.constrained.capacity.objective import CapacitatedObjective
from geopmed.solver.constrained.capacity.site_sets import Race
from geopmed.solver.constrained.objectives import PricedPlan, SearchObjective
from geopmed.solver.constrained.rules import FIXED, SideConstraints
from geopmed.solver.problem import Problem
from geopmed.solver.zoning import neighbours_of

LEAST_ENTRIES, MOST_ENTRIES, MOST_COLUMNS = 1_000, 300_000, 200  # HiGHS solves fewer at once
NEIGHBOURS = 12  # of a row: those whose costs are most like its own
PATIENCE, ENTRIES_FOR_PATIENCE = 40, 10_000  # rounds. A smaller table gets far fewer, since HiGHS soon proves it


def suits(problem: Problem, objective: SearchObjective, rules: SideConstraints) -> bool:
    if type(objective) is not CapacitatedObjective or problem.capacity is None:
        return False
    columns = rules.allowed
    sizes = np.unique(problem.capacity[columns[rules.kind[columns] != FIXED]])
    is_few = LEAST_ENTRIES < len(problem.weights) * len(columns) <= MOST_ENTRIES and len(columns) <= MOST_COLUMNS
    return is_few and len(sizes) > 1


def raced(
    problem: Problem, objective: SearchObjective, rules: SideConstraints, start: Indices, bound: float, clock: Clock
) -> PricedPlan | None:
    """The best plan among the sets of sites around `start`."""
    table, rows = problem.costs.table(problem.rows, rules.allowed), problem.rows
    table = np.minimum(table, 2 * table.max(initial=1, where=np.isfinite(table)))
    alike = KDTree(table).query(table, min(NEIGHBOURS + 1, len(rows)))[1].reshape(len(rows), -1)
    neighbours = neighbours_of(np.column_stack([rows.repeat(alike.shape[1]), alike.ravel()]), len(rows))
    menu = Menu.of(problem, rules, rules.allowed, neighbours)
    race = Race(menu, rules, np.searchsorted(menu.columns, start), np.random.default_rng(problem.seed))
    patience = 2 + int(PATIENCE * min(table.size / ENTRIES_FOR_PATIENCE, 1) ** 2)
    race.run(patience, partial(problem.is_near_enough, bound=bound), clock)
    if (best := race.best) is None or best.total == np.inf:
        return None
    sites = menu.columns[best.places]
    return objective.priced(PricedPlan(np.inf, sites, sites[best.packed.zone]))
