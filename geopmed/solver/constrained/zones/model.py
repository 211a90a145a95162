"""From the plan with free zones to one with connected zones.

The free plan's bound holds for these too, since the rule only takes plans away. On a few units HiGHS proves more.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.errors import GeopmedError, InputError
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.capacity.menu import Menu
from geopmed.solver.constrained.capacity.site_sets import Race
from geopmed.solver.constrained.objectives import PricedPlan
from geopmed.solver.constrained.rules import NEW, SideConstraints
from geopmed.solver.constrained.setup import answer_of
from geopmed.solver.constrained.zones import exact
from geopmed.solver.constrained.zones.finishing import with_empty_units_tidied, with_sites_centred
from geopmed.solver.constrained.zones.obstacles import no_zones
from geopmed.solver.costs import columns_near, nearest_of
from geopmed.solver.lagrangian.core import rank_in_cell
from geopmed.solver.problem import Answer, Problem, Stages
from geopmed.solver.zoning import Zoning

MENU_ENTRIES, LEAST_MENU = 300_000, 40
NEAR_COLUMNS = 12  # in the menu beside each new site, where there are too many for all
MOST_TRIED = 60  # columns, for a site that must leave its unit
BYTES_AN_ENTRY = 60  # of the menu, with its copies
PATIENCE, PATIENCE_IF_SMALL = 200, 2  # rounds


def connected(problem: Problem, rules: SideConstraints, free: Answer, clock: Clock) -> Answer:
    zoning, stages = problem.zoning, Stages(clock.part(1))
    assert zoning is not None
    answers = [each for each in (problem.known, free) if each is not None]
    starts = [_each_in_its_own_unit(problem, zoning, rules, each.open_columns(problem.existing)) for each in answers]
    menu = _menu(problem, zoning, rules, np.unique(np.concatenate(starts)))
    random, bound = np.random.default_rng(problem.seed), free.bound
    race = Race(menu, rules, np.searchsorted(menu.columns, starts[-1]), random)
    for sites, answer in zip(starts, answers, strict=True):
        race.offer(np.searchsorted(menu.columns, sites), _places_of_units(menu, zoning, answer))
    is_small, is_good_enough = exact.suits(menu, rules), partial(problem.is_near_enough, bound=bound)
    race.run(PATIENCE_IF_SMALL if is_small else PATIENCE, is_good_enough, clock)
    if is_small and not is_good_enough(race.total):
        bound = max(bound, exact.solve(menu, rules, race, problem.gap_at(race.total), clock))
    if (best := race.best) is None or best.total == math.inf:
        error = no_zones(zoning, menu, best, is_proven=bound == math.inf)
        if clock.has_cut_short and bound < math.inf:  # the sites that it names may only be the first tried
            raise GeopmedError(f"The time ran out: raise --time-limit first. {error}")
        raise error

    zone = with_empty_units_tidied(menu, best, random, clock)
    sites, saved = with_sites_centred(problem, rules, menu.columns[best.places], zone, clock)
    stages.record("zones", total := best.total - saved)
    of_unit = np.append(sites, -1)[zone]
    plan = PricedPlan(total, sites, of_unit[zoning.unit_of_row])
    answer = answer_of(problem, rules, plan, total, min(bound, total), stages)
    return replace(answer, stages=[*free.stages, *stages], zone_of_unit=of_unit)


def _each_in_its_own_unit(problem: Problem, zoning: Zoning, rules: SideConstraints, sites: Indices) -> Indices:
    """A new site that shares its unit moves to the nearest candidate in another, if the rules allow."""
    costs, home, new = problem.costs, zoning.unit_of_column, rules.of_kind(NEW)
    sites = sites[np.argsort(rules.kind[sites] == NEW, kind="stable")]
    for site in sites[(rank_in_cell(home[sites]) > 0) & (rules.kind[sites] == NEW)]:
        if len(spare := new[~np.isin(home[new], home[sites])]):
            moved = [np.where(sites == site, other, sites) for other in columns_near(costs, site, spare, MOST_TRIED)]
            sites = next(filter(rules.permits, moved), sites)
    return np.sort(sites)


def _menu(problem: Problem, zoning: Zoning, rules: SideConstraints, sites: Indices) -> Menu:
    """With all columns if they are few, or else with those beside these sites."""
    n, columns = zoning.neighbours.shape[0], rules.allowed
    if len(columns) > max(MENU_ENTRIES // n, LEAST_MENU):
        columns, new = np.union1d(sites, problem.existing), sites[rules.kind[sites] == NEW]
        if len(new) and (room := MENU_ENTRIES // n - len(columns)) > 0:
            others = np.setdiff1d(rules.of_kind(NEW), new)
            beside, apart = nearest_of(problem.costs, problem.costs.nearest_rows()[others], new)
            order = np.argsort(apart, kind="stable")
            order = order[rank_in_cell(zoning.unit_of_column[others[order]]) == 0]  # one in each unit
            rank = rank_in_cell(beside[order])
            order = order[np.argsort(rank, kind="stable")[: min(int((rank < NEAR_COLUMNS).sum()), room)]]
            columns = np.union1d(columns, others[order])
    if (needed := BYTES_AN_ENTRY * n * len(columns)) > problem.memory:
        raise InputError(
            f"Connected zones for {n:,} units and {len(columns):,} sites need about {needed / 1e6:,.0f} MB of working "
            f"memory, and {problem.memory / 1e6:,.0f} MB may be used. Raise --memory, or use larger units."
        )
    return Menu.of(problem, rules, columns, zoning.neighbours)


def _places_of_units(menu: Menu, zoning: Zoning, answer: Answer) -> Indices:
    columns = answer.zone_of_unit
    if columns is None:
        assert answer.assignment is not None
        columns = np.full(len(menu.loads), -1)
        columns[zoning.unit_of_row] = answer.assignment
    return np.where(np.isin(columns, menu.columns), np.searchsorted(menu.columns, columns), -1)
