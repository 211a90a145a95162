"""A friction surface as a source of travel costs."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from geopmed.errors import InputError
from geopmed.readers.options import Reading
from geopmed.travel.inputs import Reader, StudyInputs
from geopmed.travel.source import Source, Step
from geopmed.travel.streets.options import StreetOptions, Travel
from geopmed.travel.terrain.options import TerrainOptions

if TYPE_CHECKING:
    from geopmed.geo.area import Area
    from geopmed.travel.places import Places
    from geopmed.travel.terrain.surface import Countryside


@dataclass(frozen=True)
class Terrain(Source):
    terrain: TerrainOptions
    streets: StreetOptions
    travel: Travel

    name, default_demand, chosen_by = "terrain", "cells", ("friction", "land_cover")
    own_options = ("seal_corners",)
    loading, placing = Step("surface", "Reading the surface"), Step("points", "Placing points in their cells")

    def __post_init__(self) -> None:
        if self.terrain.land_cover is not None:
            if self.travel.mode == "transit":
                raise InputError("--mode transit does not go with --land-cover, whose roads have no timetables.")
        elif self.travel.mode != Travel.mode:
            raise InputError(f"Leave out --mode {self.travel.mode}: the surface of --friction has its own speeds.")
        elif self.streets.download != StreetOptions.download:
            raise InputError("Leave out --download: with --friction, no streets are needed.")

    @classmethod
    def defaults(cls, options: Any) -> dict[str, Any]:
        own = super().defaults(options) | {"cost": "time", "seal_corners": True}
        if options.land_cover is None:
            return own
        is_downloaded = options.place is not None and options.network is None
        return own | {"ferries": True, "population": is_downloaded and options.demand is None}

    @property
    def unit(self) -> str:
        return "min"

    def check(self, inputs: StudyInputs) -> None:
        inputs.demand.check_has_one_source()

    def loaded(self, area: "Area | None", reading: Reading, reader: Reader) -> Self:
        from geopmed.travel.terrain.land_cover import made_surface
        from geopmed.travel.terrain.reader import read_surface
        from geopmed.travel.terrain.surface import Surface

        if isinstance(self.terrain.friction, Surface):
            return self
        read = partial(read_surface, self.terrain, self.travel, reading, area)
        if self.terrain.land_cover is not None:
            read = partial(made_surface, self.terrain, self.streets, self.travel, reading, area, reader)
        surface = read() if area is not None else reader.once((self, reading), read)
        return replace(self, terrain=replace(self.terrain, friction=surface), streets=StreetOptions())

    def with_points_read(self, area: "Area | None", inputs: StudyInputs, reader: Reader) -> StudyInputs:
        from geopmed.travel.point_files import read_within

        return read_within(self._ground(area, inputs), inputs, reader)

    def places(self, area: "Area | None", inputs: StudyInputs) -> "Places":
        from geopmed.travel.terrain.places import TerrainPlaces

        return TerrainPlaces(self._ground(area, inputs), inputs)

    def _ground(self, area: "Area | None", inputs: StudyInputs) -> "Countryside":
        from geopmed.travel.terrain.surface import Countryside

        return Countryside(area, inputs.snapping, self.terrain.friction)
