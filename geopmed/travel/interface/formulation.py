"""A study as the solver sees it: weighted rows, columns, and the costs between them."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.solver.costs import Costs, MatrixCosts
from geopmed.travel.interface.needs import Needs
from geopmed.travel.interface.pockets import OpenPlan, on_islands


class Rows(NamedTuple):
    """The solver's rows for one question. Each array has an entry for each row."""

    places: Indices  # of the formulation. Empty where nobody can be served, and one row only stands in
    costs: Costs
    weights: Floats
    loads: Floats
    worst: Floats  # at least its dearest finite cost
    reaches_all: Mask  # whether it is known to have no infinite cost

    @classmethod
    def standing_in(cls, n_columns: int, needs: Needs) -> "Rows":
        """The rules must still be kept, so one row stands in, for which all columns are alike."""
        cost, one = 0.0 if needs.must_serve_all else 2.0 * (needs.within or 0) + 1, np.ones(1)
        return cls(np.empty(0, np.int64), MatrixCosts(np.full((1, n_columns), cost)), one, 0 * one, cost * one, one < 0)


class Form(NamedTuple):
    """All that a formulation depends on, beside its study. The switches are those of `Needs`."""

    memory: float | None  # the bytes that it may take; None for what is free
    goes_to_nearest: bool
    costs_between: bool
    is_linear: bool = False
    exact_costs: bool = False
    aggregation_error: float = 0.0  # the share of the objective by which aggregating the demand may understate it
    n_new: int = 0  # of the plan that this share is reckoned on


class Formulation(ABC):
    """It gathers the demand `points` that count into places. The solver's rows are the places that can be served."""

    rounding = 0.0  # the share by which the solver's costs may be off
    is_aggregated, strategy = False, "matrix"
    memory: float  # the bytes that are left for the search
    n_points: int  # of the study
    points: Indices
    place_of_point: Indices  # for each of `points`, unless the demand is aggregated
    weights: Floats  # of each place

    @abstractmethod
    def rows(self, needs: Needs, time_limit: float) -> Rows:
        """For the places that can be served. Where too few sites are asked for, choosing them takes a search."""

    @property
    @abstractmethod
    def between(self) -> Costs | None:
        """The costs among the columns, if the question needs them."""

    def pockets(self, rows: Rows, plan: OpenPlan) -> Mask:
        """The rows on which this plan spends a site, though they are few."""
        return on_islands(rows.costs, plan)

    def rows_of(self, places: Indices) -> Rows:
        """The rows for just these places."""
        raise NotImplementedError

    def left_out(self, is_served: Mask) -> float:
        """The part of the objective that the solver does not see, since it is the same in every plan."""
        return 0.0

    def of_points(self, rows: Rows, of_rows: Indices, elsewhere: int) -> Indices:
        """For each demand point, the value of its row."""
        of_places, values = np.full(len(self.weights), elsewhere), np.full(self.n_points, elsewhere)
        of_places[rows.places] = of_rows[: len(rows.places)]
        values[self.points] = of_places[self.place_of_point]
        return values
