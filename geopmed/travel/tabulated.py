"""What the sources share that hold a cost for each pair. Nothing here leans on symmetry or the triangle inequality."""

from abc import abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.geo.projection import LONLAT, project
from geopmed.solver.costs import Costs, MatrixCosts
from geopmed.travel.formulation import PlacedFormulation
from geopmed.travel.interface.formulation import Form, Rows
from geopmed.travel.interface.pockets import OpenPlan, in_table
from geopmed.travel.interface.study import Trips
from geopmed.travel.reach import Reachability
from geopmed.travel.study import PlacedStudy


class TabulatedStudy(PlacedStudy):
    @abstractmethod
    def costs(self, points: Indices, columns: Indices) -> Floats:
        """A new table for these placed demand points, with the columns' start costs in it."""

    def trips(self, columns: Indices, assigned: Indices | None = None) -> Trips:
        costs = np.full((len(self.weight), len(columns)), np.inf)
        points = np.flatnonzero(self.demand.locations.is_placed)
        costs[points] = self.costs(points, columns)
        return Trips.in_table(self, columns, costs, assigned)

    def costs_from(self, columns: Indices, limit: float = np.inf) -> Iterator[Floats]:
        return (np.nan_to_num(self.trips(column[None]).cost, nan=np.inf, posinf=np.inf) for column in columns)

    def formulation(self, form: Form) -> PlacedFormulation:
        return TabulatedFormulation(self, form)

    def factors_at_ends(self, factors: Callable[[Floats], Floats]) -> list[Floats]:
        """For the placed points, and for the columns. A trip takes the geometric mean of the factors at its ends."""
        homes = self.demand.lonlat[self.demand.locations.is_placed]
        xy = project(np.concatenate([homes, self.column_lonlat]), LONLAT, self.plane)
        return np.split(np.sqrt(factors(xy)), [len(homes)])


class TabulatedFormulation(PlacedFormulation):
    def __init__(self, study: TabulatedStudy, form: Form) -> None:
        super().__init__(study, form)
        self._study = study
        self._matrix = study.costs(self.points, np.arange(len(study.column_lonlat)))
        self.weights, self.place_of_point = study.demand.weight[self.points], np.arange(len(self.points))
        self._worst = float(self._matrix.max(initial=0, where=np.isfinite(self._matrix))) + 1
        self._reachability = Reachability.in_table(self._matrix, len(study.candidates))

    def lonlat_of(self, places: Indices) -> Floats:
        return self._study.demand.lonlat[self.points[places]]

    def pockets(self, rows: Rows, plan: OpenPlan) -> Mask:
        weights = np.zeros(len(self.weights))
        weights[rows.places] = rows.weights
        return in_table(self._matrix, weights, plan, self._study.n_candidates)[rows.places]

    def _costs_of(self, places: Indices) -> Costs:
        return MatrixCosts(self._matrix, places)

    def _costs_between(self) -> Costs:
        return MatrixCosts(self._study.costs_between(np.arange(len(self._study.column_lonlat))))
