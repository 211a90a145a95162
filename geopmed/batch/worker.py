"""One job: its inputs are read where the command runs, and a worker then plans it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from geopmed.api.pipeline import KeptStudy, loaded
from geopmed.base.cache import refreshing
from geopmed.base.folders import scratch_folder
from geopmed.base.progress import COUNTED, Record, recording, warn
from geopmed.errors import GeopmedError, some
from geopmed.geo.projection import LONLAT, project
from geopmed.options.keywords import Settings
from geopmed.options.repetition import repetition_of
from geopmed.points.placement import Surroundings, inner_points, is_on_earth, lonlat_if_swapped
from geopmed.readers.layers import Layer
from geopmed.storage.writer import write_plan
from geopmed.travel.inputs import Reader

# Reading a job's inputs where the command runs.
#
# Workers get data, never a place or a path. So downloads go one at a time however many workers there are,
# a state's files are read once, and a cluster needs no shared disk.


class Inputs(Reader):
    def __init__(self) -> None:
        super().__init__()
        self._renewed: set[Path] = set()

    def load(self, settings: Settings) -> Settings:
        """The same job, holding its own part of each file."""
        self.memory = settings.inputs.memory
        with refreshing(settings.area.refresh, self._renewed):
            return loaded(settings, self)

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


@dataclass
class JobOutput:
    error: str | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    colours: list[str] = field(default_factory=list)
    record: Record = field(default_factory=Record)


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, GeopmedError) else f"{type(error).__name__}: {error}"


def run_job(settings: Settings, asked: dict[str, Any], record: Record) -> JobOutput:
    """`asked` is the job as the user wrote it, and `record` has the warnings from reading its files."""
    try:
        with recording(record):
            study = KeptStudy(settings, is_asked_once=True)
        if settings.question.is_access:
            result = study.access(settings, asked, record)
        else:
            (result,) = study.results([settings], asked, record)
        if result.summary["stopped"] == "interrupted":
            raise KeyboardInterrupt
        with scratch_folder() as folder:
            write_plan(result, repetition_of([result.summary]), folder)
            files = {file.name: file.read_bytes() for file in folder.iterdir()}
            return JobOutput(None, files, result.colours, record)
    except Exception as error:  # whatever it is, the other areas go on
        return JobOutput(describe(error), record=record)
