"""Everything that is known before p is: the demand's weights, the columns, and the exact costs between them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, is_within
from geopmed.solver.problem import Division
from geopmed.travel.interface.formulation import Form, Formulation
from geopmed.travel.interface.needs import Needs

NEAREST, NOWHERE = -1, -2
AnyStudy = TypeVar("AnyStudy", bound="BaseStudy", covariant=True)


class Districts(NamedTuple):
    """Districts are numbered by their place in `names`; -1 is none."""

    names: list[Any]
    of_point: Indices
    of_column: Indices
    is_in_play: Mask  # for each district: whether the rules apply to it

    def of_points(self, points: Indices) -> "Districts":
        return self._replace(of_point=self.of_point[points])


class Units(NamedTuple):
    """What connected zones are made of. A unit holds at most one demand point, and -1 is none."""

    n_units: int
    neighbours: Indices  # [pair, 2]
    of_point: Indices
    of_column: Indices
    unit_name: Callable[[int], str]  # for messages, as is the next
    column_name: Callable[[int], str]


def trips_in_table(costs: Floats, is_existing: Mask, assigned: Indices | None = None) -> tuple[Floats, Indices]:
    """Each row's cost and column, or NaN and -1. Between equal costs, an existing site is the nearest."""
    costs = np.column_stack([costs, np.full(len(costs), np.inf)])
    order = np.argsort(np.append(~is_existing, True), kind="stable")
    site = order[costs[:, order].argmin(axis=1)]
    if assigned is not None:
        site = np.where(assigned == NEAREST, site, np.maximum(assigned, -1))
    reached = np.isfinite(cost := costs[np.arange(len(costs)), site])
    return np.where(reached, cost, np.nan), np.where(reached, site, -1)


class Trips(Generic[AnyStudy]):
    """Each demand point's exact cost and site, or NaN and -1. Sites are numbered by their place in `columns`."""

    def __init__(self, study: AnyStudy, columns: Indices) -> None:
        self.study, self.columns = study, columns
        count = len(study.weight)
        self.cost, self.site = np.full(count, np.nan), np.full(count, -1)
        self.covered: Mask | None = None  # by the question's own rule of cover; None with no --within
        self.assigned = np.full(count, NEAREST)  # as `BaseStudy.trips` takes it
        self.has_no_room: Mask = np.zeros(count, bool)  # the solver saw them, and gave them no site
        self.added: Indices = np.zeros(len(columns), np.int64)  # the new vehicles at each site, in a fleet
        self.kept: dict[Hashable, Any] = {}  # a cache of figures derived from these trips

    @classmethod
    def in_table(cls, study: Any, columns: Indices, costs: Floats, assigned: Indices | None) -> "Trips":
        """`BaseStudy.trips`, from every demand point's cost to each of these columns."""
        trips = cls(study, columns)
        trips.cost, trips.site = trips_in_table(costs, np.isin(columns, study.existing_columns), assigned)
        return trips

    def with_cover(self, covered: Mask) -> Self:
        other = copy(self)
        other.covered = covered
        return other


@dataclass(frozen=True)
class PlanTrips(Generic[AnyStudy]):
    """All that a source of travel knows of a plan. In `trips.columns` come the new sites, then the existing ones."""

    trips: Trips[AnyStudy]
    before: Trips[AnyStudy] | None  # the trips with the existing sites alone, under the same rules
    n_new: int
    goes_to_nearest: bool


class BaseStudy(ABC):
    """A column is a candidate, an existing site or a competitor."""

    districts: Districts | None = None
    division: Division | None = None  # where its points are parts of another study's
    min_part: float = 0.0  # no site is spent only to reach a smaller share of the weight
    reports_today: ClassVar[bool] = True  # a plan is compared with the existing sites alone

    @property
    @abstractmethod
    def weight(self) -> Floats:
        """The weight of each demand point."""

    @property
    @abstractmethod
    def n_candidates(self) -> int: ...

    @property
    @abstractmethod
    def existing_columns(self) -> Indices: ...

    @property
    @abstractmethod
    def competitor_columns(self) -> Indices: ...

    @abstractmethod
    def trips(self, columns: Indices, assigned: Indices | None = None) -> Trips[Self]:
        """`assigned` sends each demand point to one of these open sites, or to `NEAREST` or `NOWHERE`.

        Between equal costs, an existing site is the nearest.
        """

    @abstractmethod
    def divided(self, division: Division) -> Self:
        """The study with a point for each part. It is only for trips, and is never formulated."""

    @abstractmethod
    def reweighed(self, weight: Floats) -> Self:
        """The study with these weights at its points."""

    @abstractmethod
    def costs_from(self, columns: Indices, limit: float = np.inf) -> Iterator[Floats]:
        """For each column, every demand point's exact cost, or inf. One that is not within the limit may be inf too."""

    @abstractmethod
    def costs_between(self, columns: Indices) -> Floats:
        """The exact costs from each of these columns to each."""

    @property
    @abstractmethod
    def units(self) -> Units: ...

    @abstractmethod
    def formulation(self, form: Form) -> Formulation: ...

    def form_for(self, needs: Needs, memory: float | None, aggregation_error: float) -> Form:
        """Those of the needs that bear on this study's formulation. Questions with the same form share one."""
        return Form(memory, needs.goes_to_nearest, needs.costs_between)

    def is_within(self, cost: Floats, limit: float) -> Mask:
        return is_within(cost, limit)
