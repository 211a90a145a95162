"""Reading a job's inputs where the command runs.

Workers get data, never a place or a path. So downloads go one at a time however many workers there are,
a state's files are read once, and a cluster needs no shared disk.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from geopmed.base.cache import refreshing
from geopmed.base.declaring import flag
from geopmed.base.progress import COUNTED, recording, warn
from geopmed.errors import GeopmedError, some
from geopmed.geo.finding import find_area
from geopmed.geo.options import AreaOptions
from geopmed.geo.projection import LONLAT, project
from geopmed.options.settings import Settings
from geopmed.points.districts import DistrictShapes
from geopmed.points.placing import Surroundings, inner_points, is_on_earth, lonlat_if_swapped
from geopmed.points.sites import zone_of
from geopmed.reading.layers import Layer
from geopmed.travel.inputs import Reader

MOST_FILES_HELD = 10  # a network, its point files, its zones and its districts, and room for a job that has its own


class Inputs(Reader):
    def __init__(self) -> None:
        super().__init__()
        self._held: dict[str, tuple[Any, dict[str, float]]] = {}
        self._renewed: set[Path] = set()

    def load(self, settings: Settings) -> Settings:
        """The same job, holding its own part of each file."""
        self.memory = settings.inputs.memory
        with refreshing(settings.area.refresh, self._renewed):
            return self._loaded(settings)

    def _loaded(self, settings: Settings) -> Settings:
        inputs, reading = settings.inputs, settings.inputs.reading
        area = settings.source.reaching(find_area(settings.area, reading), inputs, self)
        zones = {
            name: self.once((zone, reading), partial(zone_of, zone, flag(name)[2:], reading))
            for name in ("sites_in", "sites_not_in")
            if (zone := getattr(inputs.sites, name)) is not None
        }
        if inputs.districts.districts is not None:
            shapes = self.once((inputs.districts, reading), partial(DistrictShapes.read, inputs.districts, reading))
            inputs = replace(inputs, districts=replace(inputs.districts, districts=shapes))
        source = settings.source.loaded(area, reading, self)
        inputs = source.with_points_read(area, replace(inputs, sites=replace(inputs.sites, **zones)), self)
        return replace(settings, area=AreaOptions(boundary=area), source=source, inputs=inputs)

    def part(self, depends_on: tuple[Any, ...], read: Callable[[], Layer], surroundings: Surroundings) -> Layer:
        def placed() -> tuple[Layer, Any, Any]:
            layer = read()
            native, crs = inner_points(layer.frame.geometry.to_numpy()), layer.frame.crs
            return layer, project(native, crs, LONLAT), lonlat_if_swapped(native, crs)

        layer, lonlat, if_swapped = self.once((*depends_on, "placed"), placed)
        nearby, unplaced = surroundings.is_nearby(lonlat), ~is_on_earth(lonlat)
        if not nearby.any():
            return layer  # the job itself reports a file that is nowhere near
        # The job must still see its unserved people, however far from a street, and rows that look swapped.
        inside = surroundings.holds(lonlat)
        if (inside | unplaced).all():
            return layer
        kept = nearby | inside | surroundings.is_nearby(if_swapped)
        if (lost := unplaced & ~kept).any():  # in a file that the areas share, each would count them again
            warn(
                f"{layer.where}: {lost.sum():,} row(s) have no usable coordinates, so no area of the batch serves or "
                f"counts them: {some(layer.frame.index[lost])}.",
                lost.mean(),
            )
        if (far := ~unplaced & ~kept).any():
            warn(
                f"{layer.where}: {far.sum():,} of {len(kept):,} rows are far from the area, and were left out.", COUNTED
            )
        return layer.only(~lost, "unplaced").only(kept[~lost], "outside")

    def once(self, depends_on: tuple[Any, ...], read: Callable[[], Any]) -> Any:
        key = repr(depends_on)
        if key not in self._held:
            with recording() as record:
                try:
                    self._held[key] = read(), record.warnings
                except GeopmedError as error:
                    self._held[key] = error, {}
        value, warnings = self._held[key] = self._held.pop(key)
        while len(self._held) > MOST_FILES_HELD:
            del self._held[next(iter(self._held))]
        if isinstance(value, GeopmedError):
            raise value
        for message, weight in warnings.items():
            warn(message, weight)
        return value
