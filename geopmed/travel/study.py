"""A study whose demand and sites have places on the map. Each source of travel has a kind of its own."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, with_slack
from geopmed.geo.area import Area
from geopmed.points.demand import Demand
from geopmed.points.districts import DistrictShapes
from geopmed.points.sites import Sites, site_amounts
from geopmed.routing.graph import Links
from geopmed.solver.problem import Division
from geopmed.travel.inputs import StudyInputs
from geopmed.travel.interface.study import BaseStudy, Districts, Trips, Units
from geopmed.travel.reach import Reach
from geopmed.travel.units import MappedUnits, Spots, UnitMap, by_nearest_ground, mapped_units


class InScenario(NamedTuple):
    name: str
    chance: float
    holds: Mask  # for each point
    study: "PlacedStudy"  # if it comes for sure. It has the same points, of which the others weigh nothing


@dataclass(frozen=True)
class PlacedStudy(BaseStudy):
    """The solver's columns are the candidates, then the existing sites, then the competitors."""

    area: Area | None
    demand: Demand
    candidates: Sites
    existing: Sites
    competitors: Sites
    start_cost: Floats  # added to each trip of a column. It is infinite for one to which nobody goes
    districts: Districts | None = field(default=None, kw_only=True)
    division: Division | None = field(default=None, kw_only=True)
    district_shapes: DistrictShapes | None = field(default=None, kw_only=True)
    min_part: float = field(default=0.0, kw_only=True)

    @property
    def weight(self) -> Floats:
        return self.demand.weight

    @property
    def n_candidates(self) -> int:
        return len(self.candidates)

    @property
    def all_sites(self) -> tuple[Sites, ...]:
        return self.candidates, self.existing, self.competitors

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
    def homes(self) -> Division | None:
        """Where several of its points are one on the map: which that is for each, and its share of it."""
        return self.division

    @property
    def labels(self) -> dict[str, Any]:
        """Each point's `scenario` and its `mode`, where it has several."""
        return {}

    @property
    def scenarios(self) -> list[InScenario]:
        return []

    def with_weights(self, weight: Floats) -> Self:
        """As `reweighed`, but it keeps the costs that it holds for the solver."""
        return replace(self, demand=replace(self.demand, weight=weight))

    def reweighed(self, weight: Floats) -> Self:
        return self.changed(demand=replace(self.demand, weight=weight))

    def divided(self, division: Division) -> Self:
        (point, share), whole = division, self.demand
        parts = whole.row[point], whole.weight[point] * share, whole.lonlat[point], whole.locations.take(point)
        demand = Demand(whole.layer, *parts, whole.group, is_spread=True, weighed_by=whole.weighed_by)
        return replace(
            self, demand=demand, districts=self.districts and self.districts.of_points(point), division=division
        )

    @property
    @abstractmethod
    def plane(self) -> Any:
        """A CRS in metres."""

    @abstractmethod
    def with_costs_disturbed(self, factors: Callable[[Floats], Floats]) -> Self:
        """For a stress test. `factors(xy)` gives a random factor for what lies at each of these places on the plane."""

    @cached_property
    def mapped_units(self) -> MappedUnits:
        return mapped_units(self.demand, self.candidates, self.existing, self.plane, self.ground_of_points)

    @property
    def units(self) -> Units:
        return self.mapped_units.units

    def ground_of_points(self, spots: Spots) -> UnitMap:
        """The units of connected zones, where the demand has no polygons."""
        return by_nearest_ground(spots)

    @cached_property
    def trips_today(self) -> Trips[Self]:
        """To the nearest existing site."""
        return self.trips(self.existing_columns)

    def changed(self, **fields: Any) -> Self:
        """The study with another `demand`, other `existing` sites or another `start_cost`."""
        return replace(self, **fields)

    def reach(self, columns: Indices, limit: float) -> Reach:
        """The limit may be infinite. A cost is that of the whole trip."""
        return lambda sites: Links.in_rows(self.costs_from(columns[sites], limit), with_slack(limit))

    def least_costs(self, columns: Indices, limit: float) -> Floats:
        """Each point's cost to the nearest of these columns, or NaN. One that is not within the limit may be NaN."""
        return self.trips(columns).cost

    def pair_costs(self) -> Callable[[Indices, Indices], Floats]:
        """For `matrix`: a function from some demand points and some columns to their table of costs."""
        table = np.column_stack(list(self.costs_from(np.arange(len(self.column_lonlat)))))
        return lambda points, columns: table[np.ix_(points, columns)]


def start_costs(candidates: Sites, existing: Sites, competitors: Sites, inputs: StudyInputs) -> Floats:
    """`PlacedStudy.start_cost`."""
    ours = (
        site_amounts(sites, what, "start_cost", inputs.sites.start_amount, inputs.reading.decimal)
        for what, sites in (("candidates", candidates), ("existing", existing))
    )
    return np.concatenate([*ours, np.zeros(len(competitors))])
