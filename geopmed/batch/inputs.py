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
from geopmed.options import FILE_OPTIONS, Options
from geopmed.points.placing import Ground, inner_points, lonlat_if_swapped
from geopmed.reading.files import is_path, local_file, read_toml
from geopmed.reading.layers import Layer, read_layer
from geopmed.reading.rasters import VALUE_COLUMN, is_raster, read_raster
from geopmed.streets.area import Area, find_area
from geopmed.streets.projection import LONLAT, project
from geopmed.streets.sources import around, load_network

_SHAPEFILE_PARTS = (".dbf", ".prj", ".cpg", ".shx")
_READING = ("crs", "x_column", "y_column", "wkt_column", "decimal", "encoding")
_ROUTING = ("network_layer", "mode", "travel_rules", "as_drawn", "oneway_column", "speed_column", "cost")
MOST_FILES_HELD = 6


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

    def load(self, options: Options) -> Options:
        """The same job, holding its own part of each file."""
        if is_path(options.travel_rules):
            options = replace(options, travel_rules=read_toml(options.travel_rules, "travel rules"))
        area = find_area(options)
        if options.network is None:
            network = load_network(options, area)
        else:
            network = self._once(options, ("network", *_ROUTING, *_READING), lambda: load_network(options, None))
            network = network if area is None else around(network, area)
        ground = Ground(network, area, options)
        loaded: dict[str, Any] = {}
        for what in "demand", "candidates", "existing":
            if is_raster(source := getattr(options, what)):
                loaded[what] = read_raster(source, what, ground.window, options)
            elif source is not None:
                loaded[what] = self._part_of(what, ground)
        weight = options.weight or (VALUE_COLUMN if is_raster(options.demand) else None)
        return replace(options, place=None, radius=None, boundary=area, network=network, weight=weight, **loaded)

    def _part_of(self, what: str, ground: Ground) -> Layer:
        options = ground.options

        def read() -> tuple[Layer, Any, Any]:
            layer = read_layer(getattr(options, what), what, options)
            native, crs = inner_points(layer.frame.geometry.to_numpy()), layer.frame.crs
            return layer, project(native, crs, LONLAT), lonlat_if_swapped(native, crs)

        layer, lonlat, if_swapped = self._once(options, (what, f"{what}_layer", *_READING), read)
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

    def _once(self, options: Options, depends_on: tuple[str, ...], read: Callable[[], Any]) -> Any:
        key = repr([getattr(options, name) for name in depends_on])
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
