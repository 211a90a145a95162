"""Everything that is known before p is: the demand, the sites, and where the costs between them come from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import warn
from geopmed.geo.area import Area
from geopmed.points.options import DemandOptions, SiteOptions, Snapping
from geopmed.points.sites import Sites, site_amounts
from geopmed.questions.question import Question
from geopmed.reading.options import Reading
from geopmed.solver.options import SolverOptions
from geopmed.travel.streets.network.snapping import Positions
from geopmed.travel.streets.placing.demand import Demand

if TYPE_CHECKING:
    from geopmed.problem.formulation import Formulation

NEAREST, NOWHERE = -1, -2
_OURS = ("candidates", "existing")
_HELD_BY = {
    "capacity": _OURS,
    "start_cost": _OURS,
    "site_cost": _OURS[:1],
    "fixed": _OURS[1:],
    "attraction": (*_OURS, "competitors"),
}


class StudyInputs(NamedTuple):
    """The options that say who and what is in a study."""

    demand: DemandOptions
    sites: SiteOptions
    snapping: Snapping
    reading: Reading
    question: Question
    seed: int


@dataclass(frozen=True)
class Study:
    """The solver's columns are the candidates, then the existing sites, then the competitors."""

    area: Area | None
    demand: Demand
    candidates: Sites
    existing: Sites
    competitors: Sites
    amounts: dict[str, Any]  # of the question's `per_site` terms, for each column
    start_cost: Floats  # added to each trip of a column

    @property
    def all_sites(self) -> tuple[Sites, ...]:
        return self.candidates, self.existing, self.competitors

    @cached_property
    def columns(self) -> Positions:
        """Where each of the solver's columns joins the streets."""
        return Positions.joined(*(sites.positions for sites in self.all_sites))

    @cached_property
    def column_lonlat(self) -> Floats:
        return np.concatenate([sites.lonlat for sites in self.all_sites])

    @property
    def existing_columns(self) -> Indices:
        return len(self.candidates) + np.arange(len(self.existing))

    @property
    def competitor_columns(self) -> Indices:
        return len(self.candidates) + len(self.existing) + np.arange(len(self.competitors))

    @property
    def plane(self) -> Any:
        """A CRS in metres."""
        raise NotImplementedError

    def trips(self, columns: Indices, assigned: Indices | None = None) -> Trips:
        """`assigned` sends each demand point to one of these open sites, or to `NEAREST` or `NOWHERE`."""
        raise NotImplementedError

    def costs_from(self, columns: Indices) -> Iterator[Floats]:
        """For each column, every demand point's exact cost, or inf."""
        raise NotImplementedError

    def costs_between(self, columns: Indices) -> Floats:
        """Exact, from site to site."""
        raise NotImplementedError

    def formulation(self, question: Question, solving: SolverOptions, aggregation_error: float) -> Formulation:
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
        self.covered: Mask | None = None  # as the question has it, where there is a limit


def column_amounts(
    candidates: Sites, existing: Sites, competitors: Sites, area: Area | None, inputs: StudyInputs
) -> tuple[dict[str, Floats], Floats]:
    """`Study.amounts` and `Study.start_cost`."""
    groups = {"candidates": candidates, "existing": existing, "competitors": competitors}

    def of_columns(name: str, amount: float | str) -> Floats:
        values = {
            what: site_amounts(sites, what, name, amount if what in _HELD_BY[name] else 0, inputs.reading.decimal)
            for what, sites in groups.items()
            if name != "attraction" or sites.layer is not None
        }
        if "candidates" not in values and len(candidates):
            usual = float(np.median(np.concatenate(list(values.values()))))
            warn(f"New sites get the median {amount} of the others, {usual:g}. To set it, give --candidates.")
            values = {"candidates": np.full(len(candidates), usual)} | values
        return np.concatenate(list(values.values()))

    amounts = {name: of_columns(name, amount) for name, amount in inputs.question.site_amounts().items()}
    if inputs.question.terms.close is not None and area is not None and (outside := ~area.holds(existing.lonlat)).any():
        warn(f"{outside.sum():,} existing site(s) outside the area serve its people, but are fixed: they cannot close.")
        marks = np.concatenate([np.zeros(len(candidates)), outside, np.zeros(len(competitors))])
        amounts["fixed"] = np.maximum(amounts.get("fixed", 0), marks)
    return amounts, of_columns("start_cost", inputs.sites.start_amount)
