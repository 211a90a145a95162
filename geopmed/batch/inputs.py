"""Reading a job's inputs where the command runs.

Workers get data, never a place or a path. So downloads go one at a time however many workers there are,
a state's files are read once, and a cluster needs no shared disk.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from geopmed.base.progress import recording, warn
from geopmed.errors import GeopmedError
from geopmed.options.settings import Settings
from geopmed.points.placing import Ground, inner_points, lonlat_if_swapped, read_points
from geopmed.reading.files import is_path, read_toml
from geopmed.reading.layers import IsRaster, Layer, read_layer
from geopmed.reading.options import Reading
from geopmed.streets.area import find_area
from geopmed.streets.options import AreaOptions
from geopmed.streets.projection import LONLAT, project
from geopmed.streets.sources import around, load_network

MOST_FILES_HELD = 6  # a network and its three point files, and room for a job that has its own


class Inputs:
    def __init__(self) -> None:
        self._held: dict[str, tuple[Any, list[str]]] = {}

    def load(self, settings: Settings) -> Settings:
        """The same job, holding its own part of each file."""
        streets, travel, reading = settings.streets, settings.travel, settings.reading
        if is_path(travel.travel_rules):
            travel = replace(travel, travel_rules=read_toml(travel.travel_rules, "travel rules"))
        area = find_area(settings.area, reading)
        if streets.network is None:
            network = load_network(streets, travel, reading, area)
        else:
            network = self._once((streets, travel, reading), lambda: load_network(streets, travel, reading, None))
            network = network if area is None else around(network, area)
        ground, demand, sites = Ground(network, area, settings.snapping), settings.demand, settings.sites

        def own_part(source: Any, what: str, layer: str | None) -> Layer | None:
            try:
                return source and self._part_of(source, what, layer, reading, ground)
            except IsRaster:
                return read_points(source, what, layer, reading, ground, as_cells=demand.spread and what == "demand")

        return replace(
            settings,
            area=AreaOptions(boundary=area),
            streets=replace(streets, network=network),
            travel=travel,
            demand=replace(demand, demand=own_part(demand.demand, "demand", demand.demand_layer)),
            sites=replace(
                sites,
                candidates=own_part(sites.candidates, "candidates", sites.candidates_layer),
                existing=own_part(sites.existing, "existing", sites.existing_layer),
            ),
        )

    def _part_of(self, source: Any, what: str, name: str | None, reading: Reading, ground: Ground) -> Layer:
        def read() -> tuple[Layer, Any, Any]:
            layer = read_layer(source, what, name, reading)
            native, crs = inner_points(layer.frame.geometry.to_numpy()), layer.frame.crs
            return layer, project(native, crs, LONLAT), lonlat_if_swapped(native, crs)

        layer, lonlat, if_swapped = self._once((source, what, name, reading), read)
        nearby, unplaced = ground.is_nearby(lonlat), np.isnan(lonlat[:, 0])
        # The job must still see its unserved people, however far from a street, and rows that look swapped.
        kept = nearby | ground.holds(lonlat) | ground.is_nearby(if_swapped)
        if (kept | unplaced).all() or not nearby.any():
            return layer  # the job itself reports a file that is nowhere near
        warn(
            f"{layer.where}: {(~kept).sum():,} of {len(kept):,} rows are far from the area or have no coordinates, "
            "and were left out."
        )
        return layer.only(kept)

    def _once(self, depends_on: tuple[Any, ...], read: Callable[[], Any]) -> Any:
        key = repr(depends_on)
        if key not in self._held:
            with recording() as record:
                try:
                    self._held[key] = read(), record.warnings
                except GeopmedError as error:
                    self._held[key] = error, []
        value, warnings = self._held[key] = self._held.pop(key)
        while len(self._held) > MOST_FILES_HELD:
            del self._held[next(iter(self._held))]
        if isinstance(value, GeopmedError):
            raise value
        for message in warnings:
            warn(message)
        return value
