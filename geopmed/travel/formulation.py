"""What the formulations of all sources share: demand that cannot be served is left out, and listed later."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.memory import free_memory
from geopmed.errors import InputError
from geopmed.problem.formulation import Formulation, Rows
from geopmed.problem.reach import Reachability
from geopmed.questions.needs import Needs
from geopmed.solver.costs import Costs
from geopmed.solver.options import SolverOptions
from geopmed.travel.study import PlacedStudy


class PlacedFormulation(Formulation):
    """A subclass also sets `weights`, `place_of_point` and these two."""

    _reachability: Reachability
    _worst: float  # at least the dearest finite cost
    if_none_is_reached = "Check the network and the mode."

    def __init__(self, study: PlacedStudy, needs: Needs, solving: SolverOptions) -> None:
        self._needs, self.memory, self.n_points = needs, solving.memory_bytes or free_memory(), len(study.weight)
        self._time_limit = solving.seconds
        self.points = np.flatnonzero((study.demand.locations.is_placed) & (study.weight > 0))

    @abstractmethod
    def lonlat_of(self, places: Indices) -> Floats:
        """Where these places are."""

    @abstractmethod
    def _costs_of(self, places: Indices) -> Costs:
        """A row for each of these places."""

    @abstractmethod
    def _costs_between(self) -> Costs:
        """A row and a column for each column."""

    @cached_property
    def between(self) -> Costs | None:
        return self._costs_between() if self._needs.costs_between else None

    def rows(self, needs: Needs, last: Rows | None) -> Rows:
        p = needs.n_new if needs.must_serve_all else None
        if not len(places := np.flatnonzero(self._reachability.servable(self.weights, p, self._time_limit))):
            raise InputError(f"No demand can reach any candidate or existing site. {self.if_none_is_reached}")
        if last is not None and np.array_equal(places, last.places):
            return last
        return self.rows_of(places)

    def rows_of(self, places: Indices) -> Rows:
        weights, count = self.weights[places], len(places)
        return Rows(
            places, self._costs_of(places), weights, weights, np.full(count, self._worst), np.zeros(count, bool)
        )
