"""The study that `solve` is given: a bare matrix, whose rows and columns have no places."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.errors import InfeasibleError, some
from geopmed.solver.checks import Matrix
from geopmed.solver.costs import Costs, MatrixCosts
from geopmed.solver.problem import USUAL_MEMORY, Division
from geopmed.travel.interface.formulation import Form, Formulation, Rows
from geopmed.travel.interface.needs import Needs
from geopmed.travel.interface.study import NEAREST, BaseStudy, Districts, Trips


@dataclass(frozen=True)
class MatrixStudy(BaseStudy):
    matrix: Matrix
    weights: Floats
    loads: Floats
    existing: Indices
    competitors: Indices
    between: Floats | None
    districts: Districts | None = None
    division: Division | None = None

    reports_today: ClassVar[bool] = False

    @property
    def weight(self) -> Floats:
        return self.weights

    @property
    def n_candidates(self) -> int:
        return self.matrix.values.shape[1] - len(self.existing) - len(self.competitors)

    @property
    def existing_columns(self) -> Indices:
        return self.existing

    @property
    def competitor_columns(self) -> Indices:
        return self.competitors

    def counted(self, needs: Needs) -> Mask:
        """The rows that have a say."""
        return (self.weights > 0) | (self.loads > 0) & needs.must_serve_all

    @property
    def _lines(self) -> Indices:
        """Of the matrix, for each point."""
        return np.arange(len(self.weights)) if self.division is None else self.division.whole

    def divided(self, division: Division) -> Self:
        (rows, share), districts = division, self.districts and self.districts.of_points(division.whole)
        weights, loads = self.weights[rows] * share, self.loads[rows] * share
        return replace(self, weights=weights, loads=loads, districts=districts, division=division)

    def trips(self, columns: Indices, assigned: Indices | None = None) -> Trips[Self]:
        trips, values = Trips(self, columns), self.matrix.values
        order = np.lexsort((columns, ~np.isin(columns, self.existing)))
        site = np.append(order, -1)[MatrixCosts(values).nearest(self._lines, columns[order], 1)[0][:, 0]]
        trips.site[:] = site if assigned is None else np.where(assigned == NEAREST, site, np.maximum(assigned, -1))
        served = np.flatnonzero(trips.site >= 0)
        trips.cost[served] = values[self._lines[served], columns[trips.site[served]]]
        return trips

    def costs_from(self, columns: Indices, limit: float = np.inf) -> Iterator[Floats]:
        return (self.matrix.values[self._lines, column].astype(float) for column in columns)

    def costs_between(self, columns: Indices) -> Floats:
        assert self.between is not None
        return self.between[np.ix_(columns, columns)]

    def formulation(self, form: Form) -> Formulation:
        return _MatrixFormulation(self)

    def is_within(self, cost: Floats, limit: float) -> Mask:
        """The caller's numbers were not rounded by a router, so they are taken as they are."""
        return cost <= limit


class _MatrixFormulation(Formulation):
    memory = USUAL_MEMORY

    def __init__(self, study: MatrixStudy) -> None:
        self._study, self.weights, self.n_points = study, study.weights, len(study.weights)
        self.points = self.place_of_point = np.arange(self.n_points)

    @property
    def between(self) -> Costs | None:
        return None if self._study.between is None else MatrixCosts(self._study.between)

    def rows(self, needs: Needs, time_limit: float) -> Rows:
        matrix, loads = self._study.matrix, self._study.loads
        counted, reachable = self._study.counted(needs), matrix.worst >= 0
        if needs.must_serve_all and (counted & ~reachable).any():
            raise InfeasibleError(f"No candidate is in reach of row(s) {some(np.flatnonzero(counted & ~reachable))}.")
        if len(rows := np.flatnonzero(counted & reachable)):
            costs = MatrixCosts(matrix.values, rows, is_integer=matrix.is_integer)
            return Rows(rows, costs, self.weights[rows], loads[rows], matrix.worst[rows], matrix.reaches_all[rows])
        return Rows.standing_in(matrix.values.shape[1], needs)
