"""A study whose costs are times by public transport. They keep no triangle inequality, so they are held as a table."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from geopmed.base.arrays import ROUNDING, Floats, Indices, with_slack
from geopmed.base.threads import Memo
from geopmed.base.values import size_text
from geopmed.errors import InputError
from geopmed.routing.graph import Links
from geopmed.routing.lanes import LANES
from geopmed.routing.transit.boardings import JUST_IN_TIME
from geopmed.travel.formulation import TabulatedFormulation, TabulatedStudy
from geopmed.travel.interface.formulation import Form
from geopmed.travel.reach import Reach
from geopmed.travel.streets.network.network import Positions
from geopmed.travel.streets.study import StreetStudy
from geopmed.travel.transit.router import Table, TransitRouter
from geopmed.travel.units import Spots, UnitMap

BYTES_A_PAIR = 10  # the table, the solver's rows of it, and which of them have a trip
PAIRS_A_BAND = 50_000_000  # 200 MB


@dataclass(frozen=True)
class TransitTimes:
    """The minutes between the points of a study on foot and its columns. Copies of a study share it."""

    router: TransitRouter
    on_foot: StreetStudy

    def of_places(self, places: Positions) -> Table:
        """A function from some of these places and some columns to their minutes, in the direction of the study."""
        study, is_to_site = self.on_foot, self.on_foot.directed.direction == "to-site"
        ends = (places, study.columns) if is_to_site else (study.columns, places)
        minutes = self.router.between(*ends, off_street=study.off_street)
        added = (study.start_cost + study.network.start_up_at(study.columns)).astype(np.float32)

        def table(rows: Indices, columns: Indices) -> Floats:
            found = minutes(rows, columns) if is_to_site else np.ascontiguousarray(minutes(columns, rows).T)
            found += added[columns]
            return found

        return table

    @cached_property
    def of_demand(self) -> Table:
        riding, walks, rules = self.of_places(self.on_foot.demand.locations), self.on_foot.shortcuts, self.router.rules
        seconds = 60 * (walks.cost - self.on_foot.start_cost[walks.column])
        walks = walks.only(seconds <= rules.max_walk + JUST_IN_TIME)
        return lambda rows, columns: walks.shorten(riding(rows, columns), rows, columns)

    @cached_property
    def whole(self) -> Floats:
        return self.of_demand(np.arange(len(self.on_foot.weight)), np.arange(len(self.on_foot.column_lonlat)))

    def to_some(self, columns: Indices) -> Floats:
        """The table of all points and these columns, which must not be changed."""
        points = np.arange(len(self.on_foot.weight))
        return self._tables.get(columns.astype(np.int64).tobytes(), lambda: self.of_demand(points, columns))

    @cached_property
    def _tables(self) -> Memo:
        return Memo(2)

    @cached_property
    def among_columns(self) -> Table:
        return self.router.between(self.on_foot.columns, self.on_foot.columns, off_street=False)


@dataclass(frozen=True)
class TransitStudy(TabulatedStudy):
    """The locations of its demand and its sites are `Positions` on the streets."""

    times: TransitTimes
    factors: tuple[Floats, Floats] | None = None  # of a stress test: for each demand point, and for each column
    holds_table: bool = True  # of all its points and columns, as the solver needs

    @classmethod
    def of(cls, on_foot: StreetStudy, router: TransitRouter) -> "TransitStudy":
        placed = on_foot.demand, on_foot.candidates, on_foot.existing, on_foot.competitors
        return cls(on_foot.area, *placed, on_foot.start_cost, TransitTimes(router, on_foot))

    @property
    def plane(self) -> Any:
        return self.times.on_foot.plane

    @property
    def lines(self) -> Indices:
        """Of the times, for each point."""
        return np.arange(len(self.weight)) if self.division is None else self.division.whole

    def ground_of_points(self, spots: Spots) -> UnitMap:
        return self.times.on_foot.ground_of_points(spots)

    def costs(self, points: Indices, columns: Indices) -> Floats:
        lines = self.lines[points]
        block = self.times.whole[np.ix_(lines, columns)] if self.holds_table else self.times.to_some(columns)[lines]
        if self.factors is not None:
            block *= self.factors[0][lines, None]
            block *= self.factors[1][columns]
        return block

    def changed(self, **fields: Any) -> "TransitStudy":
        times = TransitTimes(self.times.router, self.times.on_foot.changed(**fields))
        return replace(self, times=times, holds_table=False, **fields)

    def reach(self, columns: Indices, limit: float) -> Reach:
        """The walks to the stops are found anew for each table, so a table has as many sites as fit."""
        if self.holds_table:
            _ = self.times.whole  # with all threads
            return super().reach(columns, limit)
        size = max(PAIRS_A_BAND // len(self.weight), LANES)

        def times_to(site: int) -> Floats:
            return self.times.to_some(columns[site - site % size :][:size])[:, site % size].astype(float)

        self.times.to_some(columns[:size])
        return lambda sites: Links.in_rows(map(times_to, sites), with_slack(limit))

    def costs_between(self, columns: Indices) -> Floats:
        return self.times.among_columns(columns, columns)

    def formulation(self, form: Form) -> TabulatedFormulation:
        return _TransitFormulation(self, form)

    def with_costs_disturbed(self, factors: Callable[[Floats], Floats]) -> "TransitStudy":
        of_points = np.ones(len(self.weight))
        of_points[self.demand.locations.is_placed], of_columns = self.factors_at_ends(factors)
        return replace(self, factors=(of_points, of_columns))

    def pair_costs(self) -> Callable[[Indices, Indices], Floats]:
        """Each pass over the timetable serves any number of points, so a wide table is found in tall bands."""
        table, everywhere = self.times.of_demand, np.arange(len(self.column_lonlat))
        height = max(PAIRS_A_BAND // len(everywhere), LANES)

        @lru_cache(3)
        def band(number: int) -> Floats:
            return table(np.arange(len(self.weight))[number * height :][:height], everywhere)

        def between(points: Indices, columns: Indices) -> Floats:
            if len(columns) < len(everywhere):
                return table(points, columns)
            found, (number, row) = np.empty((len(points), len(columns)), np.float32), np.divmod(points, height)
            for each in np.unique(number).tolist():
                found[number == each] = band(each)[np.ix_(row[number == each], columns)]
            return found

        return between


class _TransitFormulation(TabulatedFormulation):
    rounding = ROUNDING
    if_none_is_reached = "Check --depart, or raise --max-walk, --max-rides or --max-trip."

    def __init__(self, study: TransitStudy, form: Form) -> None:
        n_points, n_columns, router = len(study.weight), len(study.column_lonlat), study.times.router
        memory = router.memory - router.vehicles.held_bytes
        needed = n_columns * (BYTES_A_PAIR * n_points + 4 * n_columns * form.costs_between)
        if needed > memory and study.factors is None:  # a stress test must not cost the user the plan
            raise InputError(
                f"The times of {n_points:,} demand points to {n_columns:,} sites need about {size_text(needed)} of "
                f"memory, and {size_text(memory)} may be used. Give fewer --candidates, --sites-in or coarser demand, "
                "or raise --memory."
            )
        super().__init__(study, form)
        self.memory = max(memory - needed, memory / 4)
