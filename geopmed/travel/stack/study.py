"""A study whose points are those of several studies with the same sites: one for each mode in each scenario."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices, shares_in
from geopmed.base.memory import free_memory
from geopmed.base.threads import Memo
from geopmed.errors import InputError
from geopmed.points.demand import Demand
from geopmed.routing.graph import Links
from geopmed.solver.problem import Division
from geopmed.travel.interface.formulation import Form, Formulation
from geopmed.travel.interface.needs import Needs
from geopmed.travel.interface.study import NEAREST, NOWHERE, Trips
from geopmed.travel.layers import SourceLayers
from geopmed.travel.reach import Reach
from geopmed.travel.stack.formulation import StackedPart, StackFormulation, ZonedFormulation
from geopmed.travel.stack.sets import TripSet
from geopmed.travel.study import InScenario, PlacedStudy
from geopmed.travel.units import MappedUnits

MOST_FORMULATIONS_KEPT = 3  # of one set


@dataclass(frozen=True, eq=False)
class PlacedSet:
    """One set's own study. Its weights are those of its scenario, and the stack's are these times the `chance`."""

    number: int  # among all the sets
    trips: TripSet
    study: PlacedStudy
    layers: type[SourceLayers]
    chance: float
    formulations: Memo = field(default_factory=lambda: Memo(MOST_FORMULATIONS_KEPT))

    def with_study(self, study: PlacedStudy) -> "PlacedSet":
        return PlacedSet(self.number, self.trips, study, self.layers, self.chance)


class OwnTrips(NamedTuple):
    """One set's trips, to those of the stack's open sites that it can reach."""

    trips: Trips
    points: Indices  # the stack's
    sites: Indices  # the place of each of its own among the stack's

    def as_the_stacks(self, site: Indices) -> Indices:
        return np.append(self.sites, -1)[site]


class StackTrips(Trips["StackStudy"]):
    def __init__(self, study: "StackStudy", columns: Indices, assigned: Indices | None) -> None:
        super().__init__(study, columns)
        self.of_sets: dict[int, OwnTrips] = {}
        for part in study.parts:
            points, column = study.points_of(part), study.columns_in(part)[columns]
            sites, goal = np.flatnonzero(column >= 0), None
            if assigned is not None:
                place = np.append(np.where(column >= 0, np.cumsum(column >= 0) - 1, NOWHERE), [NOWHERE, NEAREST])
                goal = place[assigned[points]]
            trips = part.study.trips(column[sites], goal)
            trips.assigned = trips.assigned if goal is None else goal
            self.of_sets[part.number] = own = OwnTrips(trips, points, sites)
            self.cost[points], self.site[points] = trips.cost, own.as_the_stacks(trips.site)


@dataclass(frozen=True)
class StackStudy(PlacedStudy):
    """Its points are `PointsInSets`, and its sites `SitesInSets`. A point that is in none of the parts has no trip."""

    parts: tuple[PlacedSet, ...]
    lead: PlacedSet  # it has the costs between sites, and the neighbours of connected zones
    memory: float = field(default_factory=free_memory)  # the sets share it, unless the question has its own

    @property
    def plane(self) -> Any:
        return self.lead.study.plane

    def points_of(self, part: PlacedSet) -> Indices:
        """Those that are the part's own points, in its order."""
        return self._points_of_sets[part.number]

    @cached_property
    def _points_of_sets(self) -> list[Indices]:
        locations = self.demand.locations
        return [np.flatnonzero(locations.set == number) for number in range(len(locations.of_sets))]

    def columns_in(self, part: PlacedSet) -> Indices:
        """For each column, the part's own; or -1 where nobody of it can go there."""
        own = [sites.locations.own[part.number] for sites in self.all_sites]
        firsts = np.cumsum([0, *map(len, part.study.all_sites)])
        return np.concatenate([np.where(each < 0, -1, first + each) for each, first in zip(own, firsts, strict=False)])

    @cached_property
    def homes(self) -> Division:
        home = self.demand.locations.home
        return Division(home, shares_in(home, self.weight))

    @cached_property
    def labels(self) -> dict[str, Any]:
        found = {}
        for name in "scenario", "mode":
            values = pd.Series([getattr(part.trips, name) for part in self.parts], dtype=object)
            is_told = values.notna().all() and (
                name == "scenario" or any(len(each.trips.shares) > 1 for each in self.parts)
            )
            if is_told or values.nunique() > 1:
                codes, names = values.factorize()
                found[name] = pd.Categorical.from_codes(codes[self.demand.locations.set], names)
        return found

    @cached_property
    def scenarios(self) -> list[InScenario]:
        found = []
        for name in filter(None, dict.fromkeys(part.trips.scenario for part in self.parts)):
            parts = [part for part in self.parts if part.trips.scenario == name]
            is_in, chance = np.isin(self.demand.locations.set, [part.number for part in parts]), parts[0].chance
            demand = replace(
                self.demand, weight=self.weight * is_in / chance, share=self.demand.shares * is_in / chance
            )
            alone = replace(self, demand=demand, parts=tuple(replace(part, chance=1.0) for part in parts))
            found.append(InScenario(name, chance, is_in, alone))
        return found

    def trips(self, columns: Indices, assigned: Indices | None = None) -> StackTrips:
        return StackTrips(self, columns, assigned)

    def costs_from(self, columns: Indices, limit: float = np.inf) -> Iterator[Floats]:
        own = [self.columns_in(part)[columns] for part in self.parts]
        searches = [part.study.costs_from(each[each >= 0], limit) for part, each in zip(self.parts, own, strict=True)]
        for place in range(len(columns)):
            cost = np.full(len(self.weight), np.inf)
            for part, column, search in zip(self.parts, own, searches, strict=True):
                if column[place] >= 0:
                    cost[self.points_of(part)] = next(search)
            yield cost

    def reach(self, columns: Indices, limit: float) -> Reach:
        of_parts = []
        for part in self.parts:
            if (has_it := (column := self.columns_in(part)[columns]) >= 0).any() and len(part.study.weight):
                place = np.where(has_it, np.cumsum(has_it) - 1, -1)
                of_parts.append((part.study.reach(column[has_it], limit), place, self.points_of(part)))

        def within(sites: Indices) -> Links:
            found: list[tuple[Indices, Indices, Floats]] = [(sites[:0], sites[:0], np.empty(0))]
            for reach, place, points in of_parts:
                if len(own := np.flatnonzero(place[sites] >= 0)):
                    links = reach(place[sites[own]])
                    found.append((own[links.source], points[links.target], links.cost))
            site, point, cost = map(np.concatenate, zip(*found, strict=True))
            order = np.argsort(site, kind="stable")
            return Links(np.searchsorted(site[order], np.arange(len(sites) + 1)), point[order], cost[order])

        return within

    def costs_between(self, columns: Indices) -> Floats:
        column, between = self.columns_in(self.lead)[columns], np.full((len(columns), len(columns)), np.inf)
        if len(known := np.flatnonzero(column >= 0)):
            between[np.ix_(known, known)] = self.lead.study.costs_between(column[known])
        return between

    @cached_property
    def mapped_units(self) -> MappedUnits:
        """A home is one unit, whatever its people travel by."""
        mapped, column = self.lead.study.mapped_units, self.columns_in(self.lead)
        column = column[: len(self.candidates) + len(self.existing)]
        for lacking in np.flatnonzero(column < 0):
            column[lacking] = np.hypot(*(self.lead.study.column_lonlat - self.column_lonlat[lacking]).T).argmin()
        units = mapped.units._replace(
            of_point=mapped.units.of_point[self.demand.locations.home],
            of_column=mapped.units.of_column[column],
            column_name=lambda own: mapped.units.column_name(int(column[own])),
        )
        return mapped._replace(units=units)

    # --- Its changes are passed on to its parts.
    def _with_each(self, change: Callable[[PlacedSet], PlacedStudy]) -> "StackStudy":
        return replace(self, parts=tuple(part.with_study(change(part)) for part in self.parts))

    def _weight_of(self, part: PlacedSet) -> Floats:
        return self.weight[self.points_of(part)] / part.chance

    def reweighed(self, weight: Floats) -> "StackStudy":
        study = replace(self, demand=replace(self.demand, weight=weight))
        return study._with_each(lambda part: part.study.with_weights(study._weight_of(part)))

    def divided(self, division: Division) -> "StackStudy":
        study = super().divided(division)

        def of_part(part: PlacedSet) -> PlacedStudy:
            whole, share = division.whole[study.points_of(part)], division.share[study.points_of(part)]
            return part.study.divided(Division(np.searchsorted(self.points_of(part), whole), share))

        return study._with_each(of_part)

    def changed(self, **fields: Any) -> "StackStudy":
        study = replace(self, **fields)

        def of_part(part: PlacedSet) -> PlacedStudy:
            own: dict[str, Any] = {}
            if "demand" in fields:
                demand, points = study.demand, study.points_of(part)
                locations = demand.locations.of_sets[part.number].take(demand.locations.home[points])
                weight = study._weight_of(part)
                own["demand"] = Demand(demand.layer, demand.row[points], weight, demand.lonlat[points], locations)
            if "start_cost" in fields:
                column, own["start_cost"] = study.columns_in(part), part.study.start_cost.copy()
                own["start_cost"][column[column >= 0]] = study.start_cost[column >= 0]
            return part.study.changed(**own)

        return study._with_each(of_part)

    def with_costs_disturbed(self, factors: Callable[[Floats], Floats]) -> "StackStudy":
        return self._with_each(lambda part: part.study.with_costs_disturbed(factors))

    def with_weights(self, weight: Floats) -> "StackStudy":
        return self.reweighed(weight)

    # --- For the solver.
    def form_for(self, needs: Needs, memory: float | None, aggregation_error: float) -> Form:
        forms = [part.study.form_for(needs, memory, aggregation_error) for part in self.parts]
        switches = {name: max(getattr(form, name) for form in forms) for name in Form._fields[1:]}
        return Form(memory, **switches)._replace(has_whole_units=needs.has_whole_units)

    def formulation(self, form: Form) -> Formulation:
        of_sets = [self._formulated(part, form) for part in self.parts]
        stacked = StackFormulation(self, form, of_sets, lambda: self._formulated(self.lead, form))
        return ZonedFormulation(self, form, stacked) if form.has_whole_units else stacked

    def _formulated(self, part: PlacedSet, form: Form) -> StackedPart:
        """A scenario on its own has the very formulations that it has in the stack."""
        needs = Needs(
            n_new=form.n_new,
            goes_to_nearest=form.goes_to_nearest,
            is_linear=form.is_linear,
            allows_aggregation=bool(form.aggregation_error),
            costs_between=form.costs_between and part.number == self.lead.number,
            exact_costs=form.exact_costs,
        )
        n_sets = len(self.demand.locations.of_sets)
        own = part.study.form_for(needs, (form.memory or self.memory) / n_sets, form.aggregation_error)
        try:
            formulation: Any = part.formulations.get(own, lambda: part.study.formulation(own))
        except InputError as error:
            raise InputError(f"For {part.trips.label}, which has 1/{n_sets} of the memory: {error}") from None
        scenario = part.trips.scenario
        return StackedPart(formulation, self.points_of(part), self.columns_in(part), part.chance, scenario)
