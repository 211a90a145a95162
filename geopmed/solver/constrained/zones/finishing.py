"""The last touches to connected zones, which move nobody to another zone."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from geopmed.base.arrays import Indices
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.capacity.borders import grown, improved
from geopmed.solver.constrained.capacity.menu import Menu, SiteSet, weighted_costs
from geopmed.solver.constrained.rules import NEW, SideConstraints
from geopmed.solver.costs import columns_near
from geopmed.solver.problem import Problem

MOST_TRIED = 60  # of the candidates in a zone: those nearest to its site
CENTRING_SECONDS = 2  # even if the time is up


def with_empty_units_tidied(menu: Menu, sites: SiteSet, random: np.random.Generator, clock: Clock) -> Indices:
    """Empty units cost nothing anywhere, so annealing scatters them. They go to the zone whose people are nearest."""
    land, zone, is_settled = menu.land(sites), sites.packed.zone, menu.has_row.copy()
    is_settled[land.home] = True
    if is_settled.all():
        return zone
    steps = np.empty(land.cost.shape)
    for site in range(len(land.home)):
        own = np.flatnonzero(is_settled & (zone == site))
        steps[:, site] = dijkstra(menu.neighbours, indices=own, unweighted=True, min_only=True)
        steps[is_settled & (zone != site), site] = np.inf
    land = land._replace(cost=steps, price=0 * land.price)
    nearest = grown(land, steps.argmin(axis=1))
    # Otherwise some of them hold a zone together.
    return nearest if (nearest == zone)[is_settled].all() else improved(land, zone, True, random, clock)


def with_sites_centred(
    problem: Problem, rules: SideConstraints, sites: Indices, zone: Indices, clock: Clock
) -> tuple[Indices, float]:
    """Each new site moves to the best candidate in its zone, which the menu may have lacked. And what that saves."""
    assert problem.zoning is not None and problem.loads is not None and problem.capacity is not None
    new, costs, clock, saved = rules.of_kind(NEW), problem.costs, clock.with_overtime(CENTRING_SECONDS), 0.0
    zone_of_row, zone_of_new = zone[problem.zoning.unit_of_row], zone[problem.zoning.unit_of_column[new]]
    for place in np.flatnonzero(rules.kind[sites] == NEW):
        rows, own = np.flatnonzero(zone_of_row == place), new[(zone_of_new == place) & (new != sites[place])]
        held = problem.loads[rows].sum()
        if not len(own := own[(problem.floors[own] <= held) & (held <= problem.capacity[own])]) or clock.expired:
            continue
        own = np.append(sites[place], columns_near(costs, sites[place], own, MOST_TRIED))
        paid = weighted_costs(problem, rows, own).sum(axis=0) + rules.opening_cost[own]
        if rules.permits(moved := np.where(sites == sites[place], own[paid.argmin()], sites)):
            sites, saved = moved, saved + float(paid[0] - paid.min())
    return sites, saved
