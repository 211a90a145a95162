"""Who goes where once the purchases are known: the flow of divisible rows, and then whole rows packed near to it."""

import numpy as np

from geopmed.base.arrays import Floats, Indices, heaviest
from geopmed.solver.constrained.capacity.assignment import Filler, Tariff, WholeUnits
from geopmed.solver.costs import paired
from geopmed.solver.groups import Groups
from geopmed.solver.investment.offer import Actions, Offer, PlacedPlan, Placement
from geopmed.solver.investment.packing import Packer
from geopmed.solver.problem import Division

LONGEST_CHAIN = 200  # of sites that each pass a row on, so that one more has a place. A longer one may be missed
# What packing may lose without trying harder: a share of the gap asked for, and of those who have no place anyway.
OF_THE_GAP, OF_THE_SHORTAGE = 0.6, 0.01


class Placer:
    def __init__(self, offer: Offer, groups: Groups | None, longest: float, gap: float, seed: int) -> None:
        """`longest` is about the longest trip that could be made."""
        self._offer, self._longest, self._gap, self._seed = offer, longest, gap, seed
        self._group = np.arange(offer.costs.shape[0]) if groups is None else groups.of_row

    def plan(self, actions: Actions, effort: float = 1) -> PlacedPlan:
        years = [self.placement(actions, year, effort) for year in range(len(self._offer.weights))]
        return PlacedPlan(actions, years, float(self._offer.spent_by_year(actions)[-1]))

    def paid(self, actions: Actions, no_place: float) -> Floats:
        """[year, row]: about what a unit of each pays with the sites' prices, if having no place costs so much."""
        offer, paid = self._offer, np.zeros(self._offer.weights.shape)
        for year, weights in enumerate(offer.weights):
            capacity = offer.capacity(actions, year)
            if len(rows := np.flatnonzero(weights)):
                filler = self._filler(rows, weights, capacity, no_place)[0]
                sites = np.flatnonzero(capacity)
                paid[year, rows] = filler.paid(sites) if len(sites) else no_place
        return paid

    def no_place(self, n_sites: int) -> float:
        """A cost of having no place that puts places before trips."""
        return (min(n_sites, LONGEST_CHAIN) + 1) * self._longest

    def _filler(self, rows: Indices, weights: Floats, capacity: Floats, no_place: float) -> tuple[Filler, Tariff]:
        offer, ones = self._offer, np.ones(len(rows))
        tariff = Tariff(offer.costs.of_rows(rows), ones, offer.limit, no_place * ones)
        units = WholeUnits.of(weights[rows], capacity, is_split=offer.is_split)
        return Filler(tariff, units, np.argsort(self._group[rows], kind="stable")), tariff

    def placement(self, actions: Actions, year: int, effort: float = 1) -> Placement:
        capacity, weights = self._offer.capacity(actions, year), self._offer.weights[year]
        offer, rows, sites = self._offer, np.flatnonzero(weights), np.flatnonzero(capacity)
        if not len(rows) or not len(sites):
            return placement_of(offer, weights, np.full(len(weights), -1))
        filler, tariff = self._filler(rows, weights, capacity, self.no_place(len(sites)))
        column, (part_of, share), price = filler.priced_parts(sites)
        if offer.is_split:
            idle = np.flatnonzero(weights == 0)
            order = np.argsort(whole := np.append(rows[part_of], idle), kind="stable")
            division = Division(whole[order], np.append(share, np.ones(len(idle)))[order])
            return placement_of(offer, weights, np.append(column, np.full(len(idle), -1))[order], division)
        short = float((weights[rows][part_of] * share)[column < 0].sum())
        allowed = min(OF_THE_GAP * self._gap * (weights.sum() - short), OF_THE_SHORTAGE * short)
        assignment = np.full(len(weights), -1)
        if len(column) > len(rows):
            home = heaviest(part_of, np.where(column < 0, len(sites), np.searchsorted(sites, column)), share, len(rows))
            packer = Packer(tariff, sites, WholeUnits.of(weights[rows], capacity[sites]), price, home)
            column = np.append(sites, -1)[packer.packed(short + allowed, effort, self._seed)]
        assignment[rows] = column
        placement = placement_of(offer, weights, assignment)
        return placement._replace(forgiven=min(max(placement.unplaced - short, 0), allowed))


def placement_of(offer: Offer, weights: Floats, assignment: Indices, division: Division | None = None) -> Placement:
    row, share = division or Division.none(len(weights))
    weight, is_placed = weights[row] * share, assignment >= 0
    trips = paired(offer.costs, row[is_placed], assignment[is_placed]) @ weight[is_placed]
    return Placement(assignment, division, float(weight[~is_placed].sum()), float(trips))
