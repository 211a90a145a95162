"""Reading a job's inputs where the command runs.

Workers get data, never a place or a path. So downloads go one at a time however many workers there are,
a state's files are read once, and a cluster needs no shared disk.
"""

import hashlib
import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from geopmed import __version__
from geopmed.base.progress import recording, warn
from geopmed.batch.jobs import Job
from geopmed.errors import GeopmedError
from geopmed.options.keywords import FILE_OPTIONS
from geopmed.options.settings import Settings
from geopmed.points.placing import Ground, inner_points, lonlat_if_swapped, read_points
from geopmed.reading.files import is_path, local_file, read_toml
from geopmed.reading.layers import Layer, read_layer
from geopmed.reading.options import Reading
from geopmed.reading.rasters import is_raster
from geopmed.streets.area import Area, find_area
from geopmed.streets.options import AreaOptions
from geopmed.streets.projection import LONLAT, project
from geopmed.streets.sources import around, load_network

_SHAPEFILE_PARTS = (".dbf", ".prj", ".cpg", ".shx")
MOST_FILES_HELD = 6  # a network and its three point files, and room for a job that has its own


class Inputs:
    def __init__(self) -> None:
        self._held: dict[str, tuple[Any, list[str]]] = {}
        self._digests: dict[Path, str] = {}

    def fingerprint(self, job: Job) -> str:
        """Changes when the job's options, the content of its files, or geopmed's version do."""
        described = job.options.as_json()
        del described["memory"]
        for name in FILE_OPTIONS:
            source = getattr(job.options, name)
            if isinstance(source, Area):
                described[name] = source.polygon.wkb_hex
            elif is_path(source):
                described[name] = self._digest(local_file(source, name))
        return hashlib.sha256(json.dumps([__version__, job.name, described], sort_keys=True).encode()).hexdigest()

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
            if is_raster(source):
                return read_points(source, what, layer, reading, ground, as_cells=demand.spread and what == "demand")
            return source and self._part_of(source, what, layer, reading, ground)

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

    def _digest(self, path: Path) -> str:
        if path not in self._digests:
            files = sorted(path.iterdir()) if path.is_dir() else [path]
            if path.suffix.lower() == ".shp":
                files += sorted(
                    f for f in path.parent.iterdir() if f.stem == path.stem and f.suffix.lower() in _SHAPEFILE_PARTS
                )
            files += [
                journal
                for journal in [path.with_name(f"{path.name}-wal")]
                if journal.exists() and journal.stat().st_size
            ]
            self._digests[path] = "".join(map(_sha256, filter(Path.is_file, files)))
        return self._digests[path]


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
