"""The streets as a source of travel costs."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from geopmed.errors import InputError
from geopmed.readers.options import Reading
from geopmed.travel.inputs import Reader, StudyInputs
from geopmed.travel.source import Source, Step
from geopmed.travel.streets.options import StreetOptions, Travel

if TYPE_CHECKING:
    from geopmed.geo.area import Area
    from geopmed.travel.places import Places
    from geopmed.travel.streets.placement.context import SnappingContext


@dataclass(frozen=True)
class Streets(Source):
    streets: StreetOptions
    travel: Travel

    name, chosen_by = "streets", ("network", "place", "boundary")
    loading, placing = Step("streets", "Reading streets"), Step("points", "Joining points to the streets")

    def __post_init__(self) -> None:
        if self.travel.mode == "transit":
            raise InputError("--mode transit needs timetables. Give each GTFS feed with --gtfs.")
        if self.travel.elevation is not None and self.travel.mode == "drive":
            raise InputError("--elevation is for walking and cycling. Add --mode walk or --mode bike.")

    @classmethod
    def defaults(cls, options: Any) -> dict[str, Any]:
        has_no_demand = options.demand is None and options.sample is None
        people = {"population": has_no_demand and options.network is None}  # nothing else is downloaded unasked
        return people | {"cost": "distance", "max_snap": 5000, "off_street": True, "ferries": True}

    @property
    def unit(self) -> str:
        return self.travel.unit

    def check(self, inputs: StudyInputs) -> None:
        inputs.demand.check_has_one_source()

    def reaching(self, area: "Area | None", inputs: StudyInputs, reader: Reader) -> "Area | None":
        from geopmed.travel.streets.border import with_outer_sites
        from geopmed.travel.streets.network.network import Network

        if area is None or inputs.sites.existing is None or isinstance(self.streets.network, Network):
            return area
        return with_outer_sites(area, self.streets, inputs, reader)

    def loaded(self, area: "Area | None", reading: Reading, reader: Reader) -> Self:
        from geopmed.travel.streets.network.modes import read_overrides
        from geopmed.travel.streets.network.network import Network
        from geopmed.travel.streets.readers.sources import around, cut_for, load_cut, load_network

        if isinstance(self.streets.network, Network):
            return self
        load, area = partial(load_network, self.streets, self.travel, reading), area and area.ground
        if area is not None and (cut := cut_for(self.streets, area)) is not None:
            network = load_cut(cut, self.travel, reading, area)
        elif self.streets.network is None:
            network = load(area)
        else:
            network = reader.once((self, reading), partial(load, None))
            network = network if area is None else around(network, area)
        travel = replace(self.travel, travel_rules=read_overrides(self.travel.travel_rules))  # for `counting`
        return replace(self, streets=replace(self.streets, network=network), travel=travel)

    def with_points_read(self, area: "Area | None", inputs: StudyInputs, reader: Reader) -> StudyInputs:
        from geopmed.travel.point_files import read_within

        return read_within(self.context(area, inputs), inputs, reader)

    def places(self, area: "Area | None", inputs: StudyInputs) -> "Places":
        from geopmed.travel.streets.places import StreetPlaces

        return StreetPlaces(self.context(area, inputs), self.travel, inputs)

    def counting(self, cost: str, reading: Reading) -> Self:
        from geopmed.travel.streets.readers.sources import repriced

        travel = replace(self.travel, cost=cost)
        network = repriced(self.streets.network, travel, reading)
        return replace(self, streets=replace(self.streets, network=network), travel=travel)

    def context(self, area: "Area | None", inputs: StudyInputs) -> "SnappingContext":
        from geopmed.travel.streets.placement.context import SnappingContext

        return SnappingContext(area, inputs.snapping, self.streets.network)
