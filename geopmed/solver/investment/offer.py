"""What can be bought, for whom and with how much; and the plans that buy some of it.

The aims come in order: the most places; with no budget, the least money; and then the shortest trips. Places and trips
are summed over the years.

Jena, Cordeau and Gendron (2015), "Dynamic facility location with generalized modular capacities".
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.solver.costs import Costs, nearest_of
from geopmed.solver.groups import Groups
from geopmed.solver.problem import Division

MONEY_SLACK = 1e-12  # the share by which a sum of prices may be rounded past a budget
PLACES_DIGITS, MONEY_DIGITS = 10, 12  # of a share of the whole: plans that agree so far are equal in that aim


class Actions(NamedTuple):
    """An entry for each site that is built or enlarged."""

    column: Indices
    size: Indices
    year: Indices

    @classmethod
    def none(cls) -> "Actions":
        return cls(*np.empty((3, 0), np.int64))

    def only(self, kept: Indices | Mask) -> "Actions":
        return Actions(*(each[kept] for each in self))

    def joined(self, more: "Actions") -> "Actions":
        return Actions(*(np.append(own, other) for own, other in zip(self, more, strict=True)))

    @property
    def key(self) -> bytes:
        return np.array(self.only(np.argsort(self.column))).tobytes()


class OfEachAim(NamedTuple):
    """A plan's figures, or their bounds. The lower is the better plan.

    A bound holds for all plans that are as good in the aims before it.
    """

    unplaced: float
    spent: float
    trips: float


class Placement(NamedTuple):
    """Who goes where in one year: each row's column or -1, or each part's where rows are split."""

    assignment: Indices
    division: Division | None
    unplaced: float
    trips: float
    forgiven: float = 0.0  # of the unplaced: those whom packing whole rows lost within the gap asked for


class PlacedPlan(NamedTuple):
    actions: Actions
    years: list[Placement]
    spent: float

    @property
    def unplaced(self) -> float:
        return sum(year.unplaced for year in self.years)

    @property
    def trips(self) -> float:
        return sum(year.trips for year in self.years)


@dataclass(frozen=True)
class Offer:
    costs: Costs
    weights: Floats  # [year, row]
    limit: float  # the longest trip that counts as a place
    room: Floats  # of each column today, which is 0 for a candidate
    adds: Floats  # [column, size]: capacity
    price: Floats  # [column, size]; inf where that size cannot be had there
    budgets: Floats | None  # all that may have been spent by the end of each year
    is_split: bool

    @cached_property
    def existing(self) -> Indices:
        return np.flatnonzero(self.room > 0)

    @cached_property
    def candidates(self) -> Indices:
        return np.flatnonzero((self.room == 0) & np.isfinite(self.price).any(axis=1))

    @cached_property
    def capacities(self) -> Floats:
        """[column, the site as it is today and then with each size]."""
        return self.room[:, None] + np.pad(self.adds, ((0, 0), (1, 0)))

    @cached_property
    def total_weight(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def dearest(self) -> float:
        return float(self.price.max(initial=0, where=np.isfinite(self.price)))

    def tightened(self) -> "Offer":
        """The same, without what no budget buys, the rows that no site could take, and room beyond all demand."""
        most = self.weights.sum(axis=1).max() * (1 + 1e-9) or 1.0
        spendable = np.inf if self.budgets is None else self.budgets[-1] * (1 + MONEY_SLACK)
        price = np.where((self.price <= spendable) & (self.room < most)[:, None], self.price, np.inf)
        room, adds = np.minimum(self.room, most), np.where(np.isfinite(price), np.minimum(self.adds, most), 0)
        largest, rows = room + adds.max(axis=1), np.arange(self.costs.shape[0])
        usable = np.flatnonzero(largest)
        nearest = nearest_of(self.costs, rows, usable)[1] if len(usable) else np.full(len(rows), np.inf)
        fits = self.is_split | (self.weights <= largest.max() * (1 + 5e-13))
        weights = self.weights * (np.isfinite(nearest) & (nearest <= self.limit) & fits)
        return replace(self, weights=weights, room=room, adds=adds, price=price)

    def gathered(self, groups: Groups) -> "Offer":
        weights = np.array([groups.total(year) for year in self.weights])
        return replace(self, costs=self.costs.of_rows(groups.anchor), weights=weights)

    def after(self, actions: Actions) -> "Offer":
        """What is left to buy in the last year, with no budget."""
        price = self.price.copy()
        price[actions.column] = np.inf
        room = self.capacity(actions, len(self.weights) - 1)
        return replace(self, weights=self.weights[-1:], room=room, price=price, budgets=None)

    def capacity(self, actions: Actions, year: int) -> Floats:
        """Of each column."""
        capacity, (column, size, _) = self.room.copy(), actions.only(actions.year <= year)
        capacity[column] += self.adds[column, size]
        return capacity

    def loads(self, years: list[Placement]) -> Floats:
        """[year, column]."""
        parts = zip(years, self.weights, map(Division.of, years), strict=True)
        count = len(self.room) + 1
        return np.array([totals(year.assignment + 1, own[row] * share, count)[1:] for year, own, (row, share) in parts])

    def spent_by_year(self, actions: Actions) -> Floats:
        """All that has been spent by the end of each."""
        return np.bincount(actions.year, self.price[actions.column, actions.size], len(self.weights)).cumsum() * 1.0

    def rank(self, unplaced: float, spent: float, trips: float) -> OfEachAim:
        money = round(spent / (self.dearest or 1), MONEY_DIGITS) if self.budgets is None else 0.0
        return OfEachAim(round(unplaced / (self.total_weight or 1), PLACES_DIGITS), money, trips)

    def rank_of(self, plan: PlacedPlan) -> OfEachAim:
        return self.rank(plan.unplaced - sum(year.forgiven for year in plan.years), plan.spent, plan.trips)
