"""The sites that were chosen for a study, with their exact trips and their bound. It holds nothing of the solver."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.model.assignment import usable_costs
from geopmed.model.investment import Investment
from geopmed.model.parts import Outcome
from geopmed.model.question import Question
from geopmed.solver.problem import OPTIMAL_GAP, relative_gap
from geopmed.travel.interface.study import AnyStudy, BaseStudy, PlanTrips, Trips


class Order(NamedTuple):
    columns: Indices  # the new sites, as they open
    steps: list[dict[str, Any]]  # the figures after each
    is_exact: bool
    counted: list[Trips]  # the steps' common figures are of those who have a trip in all of these


@dataclass(frozen=True)
class Choice(PlanTrips[AnyStudy]):
    """The new sites are in the order of their loads, or as they open."""

    question: Question
    closed: Indices
    objective: float
    bound: float
    stopped: str = "finished"
    was_interrupted: bool = False
    baseline: Trips[AnyStudy] | None = None  # the trips of the plan for `Question.baseline`
    order: Order | None = None
    investment: Investment | None = None
    zone_of_unit: Indices | None = None  # each one's place in `trips.columns` or -1, where zones are connected

    @property
    def new_sites(self) -> Indices:
        return self.trips.columns[: self.n_new]

    @property
    def beside_baseline(self) -> dict[str, Any]:
        """The question's own figures on its plan and the baseline's, if it has one."""
        if self.baseline is None:
            return {}
        return self.question.objective.against(
            *(outcome_of(each, self.question) for each in (self.baseline, self.trips))
        )

    @property
    def gap(self) -> float:
        if self.investment is not None:
            return self.investment.gaps[self.investment.aim]
        return relative_gap(self.objective, self.bound)

    @property
    def gain_gap(self) -> float:
        """How far the gain over today may be from the greatest possible, as a share of that."""
        if self.before is None or self.question.changes_nothing or self.gap <= OPTIMAL_GAP:
            return 0.0
        if self.investment is not None:
            return self.gap
        gain = self.question.gain(*(outcome_of(each, self.question) for each in (self.before, self.trips)))
        slack = abs(self.objective - self.bound)
        return self.gap if gain is None else slack / (max(gain, 0) + slack)

    @property
    def widest_gap(self) -> float:
        return max(self.gap, self.gain_gap)


class OpenColumns:
    """The `OpenSites` of a study."""

    def __init__(self, study: BaseStudy, question: Question, columns: Indices, kept: dict[Any, Any]) -> None:
        self._study, self._question, self._within = study, question, question.within
        self.columns, self.is_new, self.kept = columns, ~np.isin(columns, study.existing_columns), kept
        self.competitors, self.amounts = study.competitor_columns, question.amounts
        self.added: Indices = 0 * columns

    def costs(self, columns: Indices) -> Iterator[Floats]:
        return usable_costs(self._study, self._question, columns, np.inf if self._within is None else self._within)

    def between(self) -> Floats:
        return self._study.costs_between(self.columns)

    def is_within(self, cost: Floats) -> Mask:
        return self._study.is_within(cost, -1 if self._within is None else self._within)

    def covered(self, outcome: Outcome) -> Mask:
        return self._question.covered(outcome)


def outcome_of(trips: Trips, question: Question) -> Outcome:
    sites = OpenColumns(trips.study, question, trips.columns, trips.kept)
    sites.added = trips.added
    return Outcome(trips.cost, trips.study.weight, sites)


def with_cover(trips: Trips[AnyStudy], question: Question) -> Trips[AnyStudy]:
    return trips if question.within is None else trips.with_cover(outcome_of(trips, question).covered)
