"""Reading a job's inputs where the command runs.

Workers get data, never a place or a path. So downloads go one at a time however many workers there are,
a state's files are read once, and a cluster needs no shared disk.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from geopmed.base.declaring import flag
from geopmed.base.progress import recording, warn
from geopmed.errors import GeopmedError, some
from geopmed.geo.area import find_area
from geopmed.geo.options import AreaOptions
from geopmed.geo.projection import LONLAT, project
from geopmed.options.settings import Settings
from geopmed.points.placing import Ground, inner_points, is_on_earth, lonlat_if_swapped
from geopmed.points.selectors import is_selector
from geopmed.points.sites import zone_of
from geopmed.points.sources import demand_layer, joined, read_points
from geopmed.reading.files import is_path, read_toml
from geopmed.reading.layers import IsRaster, Layer, read_layer
from geopmed.travel.streets.reading.sources import around, load_network
from geopmed.travel.table.joining import read_own_costs

MOST_FILES_HELD = 9  # a network, its point files and its zones, and room for a job that has its own


class Inputs:
    def __init__(self) -> None:
        self._held: dict[str, tuple[Any, list[str]]] = {}

    def load(self, settings: Settings) -> Settings:
        """The same job, holding its own part of each file."""
        streets, travel, reading = settings.streets, settings.travel, settings.reading
        if is_path(travel.travel_rules):
            travel = replace(travel, travel_rules=read_toml(travel.travel_rules, "travel rules"))
        area, demand, sites = find_area(settings.area, reading), settings.demand, settings.sites
        zones = {
            name: self._once((source, reading), partial(zone_of, source, flag(name)[2:], reading))
            for name in ("sites_in", "sites_not_in")
            if (source := getattr(sites, name)) is not None
        }
        ground, own_costs = None, settings.own_costs
        if own_costs.matrix is not None:
            own_costs = replace(
                own_costs, matrix=self._once((own_costs, reading), partial(read_own_costs, own_costs, reading))
            )
        else:
            if streets.network is None:
                network = load_network(streets, travel, reading, area)
            else:
                network = self._once((streets, travel, reading), lambda: load_network(streets, travel, reading, None))
                network = network if area is None else around(network, area)
            ground, streets = Ground(network, area, settings.snapping), replace(streets, network=network)

        def own_part(options: Any, what: str) -> Layer | None:
            source, name = getattr(options, what), getattr(options, f"{what}_layer")
            if source is None:
                return None

            def read() -> Layer:
                layer = read_layer(source, what, name, reading)
                return joined(layer, demand, reading) if what == "demand" else layer

            depends_on = source, what, name, reading, what == "demand" and (demand.join, demand.join_on)
            if ground is None:
                return self._once(depends_on, read)
            if not is_selector(source):
                with suppress(IsRaster):
                    return self._part_of(depends_on, read, ground)
            return (
                demand_layer(demand, reading, ground)
                if what == "demand"
                else read_points(source, what, name, reading, ground)
            )

        terms = settings.question.terms
        people = demand_layer(demand, reading, ground) if ground and demand.population else own_part(demand, "demand")
        return replace(
            settings,
            area=AreaOptions(boundary=area),
            streets=streets,
            travel=travel,
            own_costs=own_costs,
            question=replace(settings.question, terms=replace(terms, competitors=own_part(terms, "competitors"))),
            demand=replace(demand, demand=people, join=None, join_on=None),
            sites=replace(
                sites, candidates=own_part(sites, "candidates"), existing=own_part(sites, "existing"), **zones
            ),
        )

    def _part_of(self, depends_on: tuple[Any, ...], read: Callable[[], Layer], ground: Ground) -> Layer:
        def placed() -> tuple[Layer, Any, Any]:
            layer = read()
            native, crs = inner_points(layer.frame.geometry.to_numpy()), layer.frame.crs
            return layer, project(native, crs, LONLAT), lonlat_if_swapped(native, crs)

        layer, lonlat, if_swapped = self._once((*depends_on, "placed"), placed)
        nearby, unplaced = ground.is_nearby(lonlat), ~is_on_earth(lonlat)
        if not nearby.any():
            return layer  # the job itself reports a file that is nowhere near
        # The job must still see its unserved people, however far from a street, and rows that look swapped.
        inside = ground.holds(lonlat)
        if (inside | unplaced).all():
            return layer
        kept = nearby | inside | ground.is_nearby(if_swapped)
        if (lost := unplaced & ~kept).any():  # in a file that the areas share, each would count them again
            warn(
                f"{layer.where}: {lost.sum():,} row(s) have no usable coordinates, so no area of the batch serves or "
                f"counts them: {some(layer.frame.index[lost])}."
            )
        if (far := ~unplaced & ~kept).any():
            warn(f"{layer.where}: {far.sum():,} of {len(kept):,} rows are far from the area, and were left out.")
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
