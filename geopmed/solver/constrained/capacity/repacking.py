"""Annealing at scale: on groups of rows where sites have many, and region by region where sites are many."""

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.capacity.anneal import Annealer, Packing
from geopmed.solver.constrained.rules import NEW, SideConstraints
from geopmed.solver.costs import Costs

LEAST_MOVES, MOVES_A_ROW = 4_000_000, 200  # of one annealing: about a tenth of a second, or more for a large city
GROUPS_A_SITE, LEAST_ROWS_A_GROUP = 50, 4  # so many groups leave sites near where the rows themselves would put them
KICKS, MOVES_A_GROUP = 24, 400
REGIONS, SITES_A_REGION, MOVES_A_REGION = 24, (8, 18), 600_000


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
