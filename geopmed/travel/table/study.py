"""A study whose costs are the user's own table."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.errors import InputError, some
from geopmed.geo.projection import LONLAT, plane_for, project
from geopmed.problem.reach import Reachability
from geopmed.problem.study import Trips
from geopmed.questions.question import Question
from geopmed.reading.cells.keys import as_keys
from geopmed.reading.costs.cost_instance import FileInstance
from geopmed.solver.costs import Costs, MatrixCosts
from geopmed.solver.options import SolverOptions
from geopmed.travel.formulation import PlacedFormulation
from geopmed.travel.layers import SourceLayers, finite_sum
from geopmed.travel.study import PlacedStudy


class TablePlaces(NamedTuple):
    """The locations of points in a table."""

    place: Indices  # a demand point's among the origins, or a site's among the destinations; -1 for none
    snap: Floats

    @property
    def is_placed(self) -> Mask:
        return self.place >= 0

    def take(self, which: Mask | Indices) -> "TablePlaces":
        return TablePlaces(self.place[which], self.snap[which])


@dataclass(frozen=True)
class TableStudy(PlacedStudy):
    table: FileInstance

    @cached_property
    def plane(self) -> Any:
        return plane_for(self.column_lonlat, LONLAT)

    @cached_property
    def _destination(self) -> Indices:
        return np.concatenate([sites.locations.place for sites in self.all_sites if len(sites)])

    def costs(self, points: Indices, columns: Indices) -> Floats:
        block = self.table.costs[np.ix_(self.demand.locations.place[points], self._destination[columns])]
        return block + self.start_cost[columns]

    def trips(self, columns: Indices, assigned: Indices | None = None) -> Trips:
        costs = np.full((len(self.weight), len(columns)), np.inf)
        points = np.flatnonzero(self.demand.locations.is_placed)
        costs[points] = self.costs(points, columns)
        return Trips.in_table(self, columns, costs, assigned)

    def costs_from(self, columns: Indices, limit: float = np.inf) -> Iterator[Floats]:
        return (np.nan_to_num(self.trips(column[None]).cost, nan=np.inf, posinf=np.inf) for column in columns)

    def costs_between(self, columns: Indices) -> Floats:
        ids = pd.Series(self.table.candidate_ids, dtype=object)[self._destination[columns]]
        ours, theirs = as_keys(ids, pd.Series(self.table.demand_ids, dtype=object))
        if ((line := pd.Index(theirs).get_indexer(ours)) < 0).any():
            raise InputError(
                "Spacing and dispersion need the costs between sites, so each site must be among the matrix's origins "
                f"too. These are not: {some(ours[line < 0])}."
            )
        return self.table.costs[np.ix_(line, self._destination[columns])]

    def formulation(self, question: Question, solving: SolverOptions, aggregation_error: float) -> PlacedFormulation:
        return _TableFormulation(self, question, solving)

    def with_costs_disturbed(self, factors: Callable[[Floats], Floats]) -> "TableStudy":
        """A trip takes the geometric mean of the factors at its two ends."""
        points = np.flatnonzero(self.demand.locations.is_placed)
        at_ends = np.sqrt(
            factors(project(np.concatenate([self.demand.lonlat[points], self.column_lonlat]), LONLAT, self.plane))
        )
        of_lines, of_columns = (np.ones(size) for size in self.table.costs.shape)
        of_lines[self.demand.locations.place[points]], of_columns[self._destination] = np.split(at_ends, [len(points)])
        return replace(self, table=replace(self.table, costs=self.table.costs * np.outer(of_lines, of_columns)))


class _TableFormulation(PlacedFormulation):
    def __init__(self, study: TableStudy, question: Question, solving: SolverOptions) -> None:
        super().__init__(study, question, solving)
        self._study = study
        self._matrix = study.costs(self.points, np.arange(len(study.column_lonlat)))
        self.weights, self.place_of_point = study.demand.weight[self.points], np.arange(len(self.points))
        self._worst = float(self._matrix[np.isfinite(self._matrix)].max(initial=0)) + 1
        self._reachability = Reachability.in_table(self._matrix, len(study.candidates))

    def lonlat_of(self, places: Indices) -> Floats:
        return self._study.demand.lonlat[self.points[places]]

    def _costs_of(self, places: Indices) -> Costs:
        return MatrixCosts(self._matrix, places)

    def _costs_between(self) -> Costs:
        return MatrixCosts(self._study.costs_between(np.arange(len(self._study.column_lonlat))))


class TableLayers(SourceLayers[TableStudy]):
    placed_on, unserved_caveat = "an origin of the matrix", "not-in-matrix"

    def checksum(self) -> float:
        return finite_sum(self._study.table.costs)
