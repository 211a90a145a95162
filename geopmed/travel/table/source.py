"""The user's own table as a source of travel costs."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from geopmed.errors import InputError
from geopmed.points.selectors import is_selector
from geopmed.reading.options import Reading
from geopmed.travel.inputs import SITE_KINDS, Reader, StudyInputs
from geopmed.travel.options import TripOptions
from geopmed.travel.source import Source, Step
from geopmed.travel.table.options import TableOptions

if TYPE_CHECKING:
    from geopmed.geo.area import Area
    from geopmed.travel.layers import SourceLayers
    from geopmed.travel.study import PlacedStudy


@dataclass(frozen=True)
class Table(Source):
    table: TableOptions
    trip: TripOptions

    chosen_by, own_options = ("matrix",), ("demand_id", "site_id")
    loading = placing = Step("points", "Reading costs")

    @property
    def unit(self) -> str:
        return self.trip.unit

    def check(self, inputs: StudyInputs) -> None:
        if any(is_selector(inputs.given(what)[0]) for what in ("demand", *SITE_KINDS)):
            raise InputError("With --matrix, the demand and the sites are files with its ids, not osm: features.")

    def loaded(self, area: "Area | None", reading: Reading, reader: Reader) -> Self:
        from geopmed.travel.table.reading import read_own_costs

        costs = reader.once((self.table, reading), partial(read_own_costs, self.table, reading))
        return replace(self, table=replace(self.table, matrix=costs))

    def with_points_read(self, area: "Area | None", inputs: StudyInputs, reader: Reader) -> StudyInputs:
        from geopmed.travel.reading_ahead import file_reading

        given = {what: inputs.given(what)[0] is not None for what in ("demand", *SITE_KINDS)}
        return inputs.holding(
            {what: reader.once(*file_reading(what, inputs)) if given[what] else None for what in given}
        )

    def study(self, area: "Area | None", inputs: StudyInputs) -> "PlacedStudy":
        from geopmed.travel.table.joining import join_to_table

        return join_to_table(area, self.table, inputs)

    def layers(self, study: Any) -> "SourceLayers":
        from geopmed.travel.table.study import TableLayers

        return TableLayers(study)
