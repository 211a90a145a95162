"""The whole model as an integer program for HiGHS, for small problems. It is solved for one aim after another.

There is a variable for each purchase in each year; for each year, row and site in its reach; and for each year and row
that has no place.
"""

from typing import Any

import numpy as np

from geopmed.base.arrays import Floats
from geopmed.solver.clock import Clock
from geopmed.solver.highs import entries, minimise
from geopmed.solver.investment.offer import MONEY_SLACK, Actions, Offer, PlacedPlan
from geopmed.solver.investment.placing import placement_of
from geopmed.solver.problem import Division

MOST_PAIRS, MOST_ENTRIES = 40_000, 1_000_000  # over all years: in reach, and in the table
PLACES_SLACK = 1e-11  # of all weight


class WholeModel:
    def __init__(self, offer: Offer, table: Floats) -> None:
        """`table` is [row, column], with inf out of reach."""
        self._offer, (n_years, n), m = offer, offer.weights.shape, len(offer.room)
        self._buys = Actions(
            *np.nonzero(np.broadcast_to(np.isfinite(offer.price)[:, :, None], (*offer.price.shape, n_years)))
        )
        self._pairs = year, row, column = np.nonzero((offer.weights > 0)[:, :, None] & np.isfinite(table))
        n_buys, n_pairs, weights = len(self._buys.column), len(row), offer.weights.ravel()
        self._width = width = n_buys + n_pairs + len(weights)
        buy, pair, none = np.split(np.arange(width), [n_buys, n_buys + n_pairs])
        self._price = offer.price[self._buys.column, self._buys.size]
        self.aims = {
            "places": self._line(none, weights),
            "money": self._line(buy, self._price),
            "trips": self._line(pair, offer.weights[year, row] * table[row, column]),
        }
        # A purchase counts in its own year and in each that follows.
        standing, since = np.nonzero(self._buys.year[:, None] <= np.arange(n_years))
        site_year, shape = since * m + self._buys.column[standing], (n_years * m, width)
        largest = np.tile(offer.room + offer.adds.max(axis=1), n_years)
        largest[largest == 0] = 1
        adds = offer.adds[self._buys.column, self._buys.size][standing]
        load = entries(year * m + column, pair, offer.weights[year, row] / largest[year * m + column], shape)
        is_open, new = entries(site_year, standing, 1, shape).tocsr(), np.flatnonzero(offer.room[column] == 0)
        goes = entries(
            np.append(year * n + row, np.arange(len(weights))), np.append(pair, none), 1, (len(weights), width)
        )
        self._constraints: list[tuple[Any, Any, Any]] = [
            (1, goes, 1),
            (
                -np.inf,
                load - entries(site_year, standing, adds / largest[site_year], shape),
                np.tile(offer.room, n_years) / largest,
            ),
            (
                -np.inf,
                entries(np.arange(len(new)), pair[new], 1, (len(new), width)) - is_open[(year * m + column)[new]],
                0,
            ),
            (-np.inf, entries(self._buys.column, buy, 1, (m, width)), 1),
        ]
        if offer.budgets is not None:
            unit = offer.dearest or 1
            spent = entries(since, standing, self._price[standing] / unit, (n_years, width))
            self._constraints.append((-np.inf, spent, offer.budgets * (1 + MONEY_SLACK) / unit))
        self._is_whole = np.arange(width) < (n_buys if offer.is_split else n_buys + n_pairs)

    @classmethod
    def if_small(cls, offer: Offer) -> "WholeModel | None":
        (n, m), n_years, usable = offer.costs.shape, len(offer.weights), np.append(offer.existing, offer.candidates)
        if n * m * n_years > MOST_ENTRIES:
            return None
        table = np.full((n, m), np.inf)
        table[:, usable] = offer.costs.table(np.arange(n), usable)
        table[table > offer.limit] = np.inf
        return cls(offer, table) if np.isfinite(table).sum() * n_years <= MOST_PAIRS else None

    @property
    def n_pairs(self) -> int:
        return len(self._pairs[0])

    def solved(
        self, aim: str, plan: PlacedPlan, gap: float, clock: Clock
    ) -> tuple[Actions | None, PlacedPlan | None, float]:
        """Among the plans that are as good in the aims before: purchases, their plan if rows are whole, and a bound."""
        offer, constraints = self._offer, list(self._constraints)
        if aim != "places":
            mean = offer.total_weight / np.count_nonzero(offer.weights)
            most = plan.unplaced + PLACES_SLACK * offer.total_weight
            constraints.append((-np.inf, self.aims["places"][None] / mean, most / mean))
        if aim == "trips" and offer.budgets is None and offer.dearest:
            constraints.append((-np.inf, self.aims["money"][None] / offer.dearest, plan.spent / offer.dearest + 1e-10))
        start = self._values_of(plan)
        size = float(self.aims[aim] @ start)
        if aim == "places":  # the gap is a share of those who have one
            gap *= min((offer.total_weight - size) / size, 1)
        values, bound = minimise(self.aims[aim], constraints, self._is_whole, clock, start=start, gap=gap, size=size)
        bound = bound if np.isfinite(bound) else 0.0  # the plan itself is a solution, so none is a rounding error
        if values is None:
            return None, None, bound
        actions = self._buys.only(values[: len(self._price)] > 0.5)
        if offer.budgets is not None and (offer.spent_by_year(actions) > offer.budgets * (1 + MONEY_SLACK)).any():
            return None, None, bound
        return actions, None if offer.is_split else self._plan_of(actions, values), bound

    def _line(self, variables: Any, values: Floats) -> Floats:
        line = np.zeros(self._width)
        line[variables] = values
        return line

    def _values_of(self, plan: PlacedPlan) -> Floats:
        offer, (n_years, n) = self._offer, self._offer.weights.shape
        is_bought, shares = np.zeros((*offer.price.shape, n_years)), np.zeros((n_years, n, len(offer.room) + 1))
        is_bought[plan.actions] = 1
        for own, year in zip(shares, plan.years, strict=True):
            row, share = Division.of(year)
            np.add.at(own, (row, year.assignment), share)
        return np.concatenate([is_bought[self._buys], shares[self._pairs], shares[:, :, -1].ravel()])

    def _plan_of(self, actions: Actions, values: Floats) -> PlacedPlan | None:
        """None if the solver's tolerance has overfilled a site."""
        offer, is_used = self._offer, values[len(self._price) :][: self.n_pairs] > 0.5
        year, row, column = (each[is_used] for each in self._pairs)
        assignments, years = np.full(offer.weights.shape, -1), []
        assignments[year, row] = column
        for number, (weights, own) in enumerate(zip(offer.weights, assignments, strict=True)):
            if (
                np.bincount(own + 1, weights, len(offer.room) + 1)[1:] > offer.capacity(actions, number) * (1 + 1e-12)
            ).any():
                return None
            years.append(placement_of(offer, weights, own))
        return PlacedPlan(actions, years, float(offer.spent_by_year(actions)[-1]))
