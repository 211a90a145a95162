"""What the formulations of all sources share: demand that cannot be served is left out, and listed later."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.memo import Memo
from geopmed.base.memory import free_memory
from geopmed.errors import InputError
from geopmed.solver.costs import Costs
from geopmed.travel.interface.formulation import Form, Formulation, Rows
from geopmed.travel.interface.needs import Needs
from geopmed.travel.reach import Reachability
from geopmed.travel.study import PlacedStudy

MOST_ROWS_KEPT = 2  # sets of rows, each of which may hold a table


class PlacedFormulation(Formulation):
    """A subclass also sets `weights`, `place_of_point` and these two."""

    _reachability: Reachability
    _worst: float  # at least the dearest finite cost
    if_none_is_reached = "Check the network and the mode."

    def __init__(self, study: PlacedStudy, form: Form) -> None:
        self._form, self.memory, self.n_points = form, form.memory or free_memory(), len(study.weight)
        self._rows = Memo(MOST_ROWS_KEPT)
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
        return self._costs_between() if self._form.costs_between else None

    def rows(self, needs: Needs, time_limit: float) -> Rows:
        p = needs.n_new if needs.must_serve_all else None
        if not len(places := np.flatnonzero(self._reachability.servable(self.weights, p, time_limit))):
            raise InputError(f"No demand can reach any candidate or existing site. {self.if_none_is_reached}")
        return self._rows.get(places.tobytes(), lambda: self.rows_of(places))

    def rows_of(self, places: Indices) -> Rows:
        weights, count = self.weights[places], len(places)
        return Rows(
            places, self._costs_of(places), weights, weights, np.full(count, self._worst), np.zeros(count, bool)
        )
