"""The columns among which sets of sites are tried, with all their costs at hand; and one such set."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.capacity.borders import ANY, NO_HOME, Land, grown, improved
from geopmed.solver.constrained.rules import SideConstraints
from geopmed.solver.problem import LOAD_SLACK, Problem
from geopmed.solver.reshaped import Reshaped

FRESH_STARTS = 0.25  # the share of a set's turns


class Packed(NamedTuple):
    """Whole units at one set of sites."""

    misfit: float  # 0 for a plan that keeps the rules
    total: float  # with the opening costs
    zone: Indices  # each unit's position among the set's sites, or -1

    @property
    def rank(self) -> tuple[float, float]:
        return self.misfit, self.total


UNPACKED = Packed(math.inf, math.inf, np.empty(0, np.int64))


@dataclass(eq=False)
class SiteSet:
    places: Indices  # in the menu, ascending
    flow_total: float  # if units could be divided; with the opening costs
    price: Floats  # of a unit of room at each site, in that flow
    packed: Packed = UNPACKED  # the best so far
    turns: int = 0  # of packing

    @property
    def total(self) -> float:
        return math.inf if self.packed.misfit else self.packed.total


class Menu(NamedTuple):
    """A place is a position among its columns, which ascend. With free zones, each row is a unit."""

    neighbours: csr_array
    cost: Floats  # weighted, [unit, place]; inf where the unit may not go
    loads: Floats
    has_row: Mask

    columns: Indices
    home: Indices  # the unit that a place's zone must hold, or `NO_HOME` where zones are free
    capacity: Floats
    floor: Floats
    opening_cost: Floats

    @classmethod
    def of(cls, problem: Problem, rules: SideConstraints, columns: Indices, neighbours: csr_array) -> "Menu":
        assert problem.capacity is not None
        zoning, n = problem.zoning, neighbours.shape[0]
        units = problem.rows if zoning is None else zoning.unit_of_row
        home = np.full(len(columns), NO_HOME) if zoning is None else zoning.unit_of_column[columns]
        cost = np.zeros((n, len(columns)))
        cost[units] = weighted_costs(problem, problem.rows, columns)
        of_units = cost, totals(units, problem.loads, n), np.bincount(units, minlength=n) > 0
        room = problem.capacity[columns] * (1 + 1e-12), problem.floors[columns] * (1 - LOAD_SLACK)
        return cls(neighbours, *of_units, columns, home, *room, rules.opening_cost[columns])

    def land(self, sites: SiteSet) -> Land:
        places, graph = (
            sites.places,
            (self.neighbours.indptr.astype(np.int64), self.neighbours.indices.astype(np.int64)),
        )
        cost, room = np.take(self.cost, places, axis=1), (self.capacity[places], self.floor[places], sites.price)
        return Land(*graph, cost, self.loads, self.home[places], *room)

    def packed_as(self, sites: SiteSet, wanted: Indices) -> Packed:
        """`wanted` has a place or -1 for each unit. Units go there as far as their zones stay in one piece."""
        land, number = self.land(sites), np.full(len(self.columns) + 1, ANY)
        number[sites.places] = np.arange(len(sites.places))
        return self._packed(sites, land, grown(land, number[wanted]))

    def packed_again(self, sites: SiteSet, random: np.random.Generator, clock: Clock) -> Packed:
        """One turn: from the set's best packing, or afresh."""
        land, zone = self.land(sites), sites.packed.zone
        if is_fresh := sites.packed is UNPACKED or (sites.turns > 0 and random.random() < FRESH_STARTS):
            cheapest = (land.cost + np.outer(self.loads, land.price)).argmin(axis=1)
            zone = grown(land, np.where(self.has_row, cheapest, ANY))
        return self._packed(sites, land, improved(land, zone, is_fresh or not sites.turns, random, clock))

    def _packed(self, sites: SiteSet, land: Land, zone: Indices) -> Packed:
        misfit = land.misfits(zone).sum() + (zone[self.has_row] < 0).sum() * (self.loads.max() or 1)
        return Packed(float(misfit), land.total(zone) + float(self.opening_cost[sites.places].sum()), zone)


def weighted_costs(problem: Problem, rows: Indices, columns: Indices) -> Floats:
    """With inf beyond the longest trip."""
    costs = Reshaped(problem.costs, math.inf if problem.max_cost is None else problem.max_cost, np.inf)
    return costs.table(rows, columns) * problem.weights[rows, None]
