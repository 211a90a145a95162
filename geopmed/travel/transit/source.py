"""Timetables as a source of travel costs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from geopmed.base.declarations import listed
from geopmed.base.folders import file_name
from geopmed.errors import InputError
from geopmed.points.options import USUAL_PART
from geopmed.readers.options import Reading
from geopmed.travel.inputs import Reader, StudyInputs
from geopmed.travel.source import Source, Step
from geopmed.travel.streets.options import StreetOptions, Travel
from geopmed.travel.streets.source import Streets
from geopmed.travel.transit.options import TransitOptions

if TYPE_CHECKING:
    from geopmed.geo.area import Area
    from geopmed.travel.places import Places


@dataclass(frozen=True)
class Transit(Source):
    streets: StreetOptions
    travel: Travel
    transit: TransitOptions

    name, chosen_by = "transit", ("gtfs",)
    loading, placing = Step("streets", "Reading timetables and streets"), Streets.placing

    def __post_init__(self) -> None:
        if self.travel.mode != "transit":
            raise InputError("--gtfs needs --mode transit.")

    @classmethod
    def defaults(cls, options: Any) -> dict[str, Any]:
        return Streets.defaults(options) | {"cost": "time"}

    @property
    def unit(self) -> str:
        return self.travel.unit

    @property
    def _on_foot(self) -> Streets:
        return Streets(self.streets, replace(self.travel, mode="walk", cost="time"))

    def check(self, inputs: StudyInputs) -> None:
        self._on_foot.check(inputs)

    def reaching(self, area: "Area | None", inputs: StudyInputs, reader: Reader) -> "Area | None":
        return self._on_foot.reaching(area, inputs, reader)

    def loaded(self, area: "Area | None", reading: Reading, reader: Reader) -> Self:
        from geopmed.base.memory import free_memory
        from geopmed.travel.transit.feeds.feed import read_feeds
        from geopmed.travel.transit.service import FeedSet

        if isinstance(self.transit.gtfs, FeedSet):
            return self
        if area is None and self.streets.network is None:
            raise InputError("--gtfs needs streets to walk on: give --place, --boundary or --network.")
        # Before the streets, which may be a long download.
        named = _by_name(listed(self.transit.gtfs))
        read = partial(read_feeds, named.items(), reading.encoding, reader.memory or free_memory())
        feeds = FeedSet(tuple(reader.once((named, reading.encoding, reader.memory), read)))
        streets = self._on_foot.loaded(area, reading, reader).streets
        return replace(self, streets=streets, transit=replace(self.transit, gtfs=feeds))

    def with_points_read(self, area: "Area | None", inputs: StudyInputs, reader: Reader) -> StudyInputs:
        return self._on_foot.with_points_read(area, inputs, reader)

    def places(self, area: "Area | None", inputs: StudyInputs) -> "Places":
        from geopmed.travel.transit.places import TransitPlaces

        # --min-part 0 asks to reach everyone on the town's streets, and does not make each scrap of path a town.
        snapping = replace(inputs.snapping, min_part=inputs.snapping.min_part or USUAL_PART)
        context = self._on_foot.context(area, replace(inputs, snapping=snapping))
        return TransitPlaces(context, self._on_foot.travel, self.transit, inputs)


def _by_name(sources: list[Any]) -> dict[str, Any]:
    """Many agencies call their file gtfs.zip, so namesakes are numbered. One that is given twice counts once."""
    named: dict[str, Any] = {}
    for source in sources:
        if isinstance(source, Mapping) or not any(str(source) == str(other) for other in named.values()):
            name = "The feed" if isinstance(source, Mapping) else file_name(str(source))
            named[name if name not in named else f"({len(named) + 1}) {name}"] = source
    return named
