"""Everything that is known before p is: the demand, the sites, and where the costs between them come from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.values import number_or_column
from geopmed.points.demand import Demand
from geopmed.points.options import DemandOptions, SiteOptions, Snapping
from geopmed.points.sites import Sites, site_amounts
from geopmed.questions.question import Question
from geopmed.reading.options import Reading
from geopmed.solver.options import Effort
from geopmed.streets.area import Area

if TYPE_CHECKING:
    from geopmed.problem.formulation import Formulation

NEAREST, NOWHERE = -1, -2


class Wanted(NamedTuple):
    """The options that say who and what is in a study."""

    demand: DemandOptions
    sites: SiteOptions
    snapping: Snapping
    reading: Reading
    question: Question
    seed: int


@dataclass(frozen=True)
class Study:
    """The solver's columns are the candidates, then the existing sites."""

    area: Area | None
    demand: Demand
    candidates: Sites
    existing: Sites
    amounts: dict[str, Any]  # of the question's `per_site` terms, for each column
    start_cost: Floats  # added to each trip of a column

    @cached_property
    def column_lonlat(self) -> Floats:
        return np.concatenate([self.candidates.lonlat, self.existing.lonlat])

    @property
    def existing_columns(self) -> Indices:
        return len(self.candidates) + np.arange(len(self.existing))

    @property
    def plane(self) -> Any:
        """A CRS in metres."""
        raise NotImplementedError

    def trips(self, columns: Indices, assigned: Indices | None = None) -> Trips:
        """`assigned` sends each demand point to one of these open sites, or to `NEAREST` or `NOWHERE`."""
        raise NotImplementedError

    def formulation(self, question: Question, effort: Effort, knot_error: float) -> Formulation:
        raise NotImplementedError

    def with_costs_disturbed(self, factors: Any) -> Study:
        """`factors(xy)` gives a random factor for what lies at each of these places on the plane."""
        raise NotImplementedError


class Trips:
    """Each demand point's exact cost and site, or NaN and -1. Sites are numbered by their place in `columns`."""

    def __init__(self, study: Study, columns: Indices) -> None:
        self.study, self.columns = study, columns
        count = len(study.demand.weight)
        self.cost, self.site = np.full(count, np.nan), np.full(count, -1)


def column_amounts(candidates: Sites, existing: Sites, wanted: Wanted) -> tuple[dict[str, Floats], Floats]:
    """`Study.amounts` and `Study.start_cost`."""

    def of_columns(name: str, amount: float | str) -> Floats:
        groups = (candidates, "candidates"), (existing, "existing")
        return np.concatenate([site_amounts(*group, name, amount, wanted.reading.decimal) for group in groups])

    amounts = {name: of_columns(name, amount) for name, amount in wanted.question.site_amounts().items()}
    return amounts, of_columns("start_cost", number_or_column("start_cost", wanted.sites.start_cost or 0))
