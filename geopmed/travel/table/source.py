"""The user's own table as a source of travel costs."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Self

from geopmed.errors import InputError
from geopmed.points.options import is_selector
from geopmed.readers.options import Reading
from geopmed.travel.inputs import Reader, StudyInputs
from geopmed.travel.options import TripOptions
from geopmed.travel.source import Source, Step
from geopmed.travel.table.options import TableOptions

if TYPE_CHECKING:
    from geopmed.geo.area import Area
    from geopmed.travel.places import Places


@dataclass(frozen=True)
class Table(Source):
    table: TableOptions
    trip: TripOptions

    name, chosen_by, own_options = "table", ("matrix",), ("demand_id", "site_id")
    loading = placing = Step("points", "Reading costs")

    @property
    def unit(self) -> str:
        return self.trip.unit

    def check(self, inputs: StudyInputs) -> None:
        demand = inputs.demand
        if demand.demand is None:
            why = " The table has ids, and no places to count people at." if demand.population else ""
            raise InputError(f"--matrix needs --demand, with a row for each of its origins.{why}")
        if demand.population and (demand.weight is not None or is_selector(demand.demand)):
            raise InputError(
                "--population weighs the rows of a --demand file. It goes with neither --weight nor osm: demand."
            )

    def loaded(self, area: "Area | None", reading: Reading, reader: Reader) -> Self:
        from geopmed.travel.table.reader import read_own_costs

        asked = self.table, self.trip.cost, reading
        costs = reader.once(asked, partial(read_own_costs, *asked))
        return replace(self, table=replace(self.table, matrix=costs), trip=replace(self.trip, cost=costs.measure))

    def with_points_read(self, area: "Area | None", inputs: StudyInputs, reader: Reader) -> StudyInputs:
        from geopmed.travel.table.reader import read_points_for_table

        return read_points_for_table(area, inputs, reader)

    def places(self, area: "Area | None", inputs: StudyInputs) -> "Places":
        from geopmed.travel.table.study import PlacesInTable

        return PlacesInTable(area, self.table, inputs)

    def counting(self, cost: str, reading: Reading) -> Self:
        if self.trip.cost not in (None, cost):
            return super().counting(cost, reading)
        table = replace(self.table, matrix=replace(self.table.matrix, measure=cost))
        return replace(self, table=table, trip=replace(self.trip, cost=cost))
