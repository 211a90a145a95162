"""Rules by district: how many sites each may have, and costs that keep people to their own district's sites."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.solver.costs import Costs
from geopmed.solver.pairs import Pairs, Tally, join_pairs


class DistrictRules(NamedTuple):
    """Districts are numbered by their place in `names`; -1 is none, and has no rule."""

    names: list[Any]
    of_column: Indices
    least: int  # open sites in each, old and new
    most: float
    stays_in: Mask  # for each: whether it has demand that only its own sites may serve, and that must be served
    load: Floats  # of that demand


@dataclass(frozen=True)
class WithinDistricts:
    """The `Costs` that are infinite from a row to another district's columns. A row in no district may use any."""

    real: Costs
    of_row: Indices
    of_column: Indices

    @property
    def shape(self) -> tuple[int, int]:
        return self.real.shape

    @property
    def is_integer(self) -> bool:
        return self.real.is_integer

    def _blocks(self, columns: Indices) -> Iterator[tuple[Indices, Mask]]:
        """For each district, the places of its columns among these, and the rows that may use them."""
        district = self.of_column[columns]
        for each in np.unique(district):
            yield np.flatnonzero(district == each), may_use(self.of_row, each)

    def table(self, rows: Indices, columns: Indices) -> Floats:
        is_allowed = may_use(self.of_row[rows, None], self.of_column[columns])
        return np.where(is_allowed, self.real.table(rows, columns), np.inf)

    def of_rows(self, rows: Indices) -> "WithinDistricts":
        return WithinDistricts(self.real.of_rows(rows), self.of_row[rows], self.of_column)

    def savings(self, radius: Floats, weights: Floats, columns: Indices, exact_from: float = 0) -> Floats:
        saved = np.empty(len(columns))
        for places, rows in self._blocks(columns):
            saved[places] = self.real.savings(np.where(rows, radius, 0), weights, columns[places], exact_from)
        return saved

    def tallied(self, radius: Floats, columns: Indices, amounts: Floats, tally: Tally, together: int) -> Floats:
        figures = np.empty(len(columns))
        for places, rows in self._blocks(columns):
            own = np.where(rows, radius, 0)
            figures[places] = self.real.tallied(own, columns[places], amounts[places], tally, together)
        return figures

    def pairs(self, radius: Floats, weights: Floats, columns: Indices) -> Pairs:
        parts = [
            self.real.pairs(np.where(rows, radius, 0), weights, columns[own]) for own, rows in self._blocks(columns)
        ]
        return join_pairs(parts, np.argsort(self.of_column[columns], kind="stable"))

    def nearest(self, rows: Indices, columns: Indices, k: int) -> tuple[Indices, Floats]:
        which, cost = np.full((len(rows), k), -1, np.int64), np.full((len(rows), k), np.inf)
        district = self.of_row[rows]
        for each in np.unique(district):
            if len(places := np.flatnonzero(may_use(each, self.of_column[columns]))):
                own = np.flatnonzero(district == each)
                found, cost[own] = self.real.nearest(rows[own], columns[places], k)
                which[own] = np.append(places, -1)[found]
        return which, cost

    def nearest_rows(self) -> Indices:
        return self._to_nearest_rows[0]

    def least(self) -> Floats:
        return self._to_nearest_rows[1]

    @cached_property
    def _to_nearest_rows(self) -> tuple[Indices, Floats]:
        which, cost = self.real.nearest_rows().copy(), self.real.least().astype(float)
        strays = np.flatnonzero(~may_use(self.of_row[which], self.of_column))
        cost[strays] = np.inf
        for places, is_own in self._blocks(strays):
            if len(rows := np.flatnonzero(is_own)):
                own, columns = self.real.of_rows(rows), strays[places]
                which[columns], cost[columns] = rows[own.nearest_rows()[columns]], own.least()[columns]
        return which, cost

    def dearest(self) -> float:
        return self.real.dearest()

    def is_symmetric(self) -> bool:
        return False


def may_use(home: Any, district_of_site: Any) -> Mask:
    return (home < 0) | (home == district_of_site)
