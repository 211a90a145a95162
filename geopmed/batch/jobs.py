"""The jobs of a batch, from a TOML file or from a layer of boundaries."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from geopmed.errors import InputError, some
from geopmed.geo.area import Area, polygon_of
from geopmed.model.question import SWEPT_TERMS
from geopmed.options.keywords import DEFAULTS, OPTIONS, AccessOptions, Options, with_files_changed
from geopmed.readers.cells.numbers import parse_numbers
from geopmed.readers.cells.text import plain
from geopmed.readers.files import local_file, read_toml
from geopmed.readers.layers import read_layer
from geopmed.readers.options import Reading
from geopmed.storage.folder import slug
from geopmed.storage.ownership import plan_files

_NAME_COLUMNS = ("name", "nome", "nombre", "nm_mun", "nm_municip", "name_muni")


@dataclass(frozen=True)
class Job:
    """A fault in one job's own values is kept as `fault`, so that it fails alone."""

    name: str
    options: Options
    folder: str = ""
    fault: str | None = None

    @property
    def files(self) -> tuple[str, ...]:
        """As `plan_files`."""
        options = self.options
        with suppress(InputError):  # scenarios may name the surface
            options = options.decided()
        return plan_files(vars(options), is_access=isinstance(self.options, AccessOptions))


def _as_asked(options: Options) -> Options:
    """A job with existing sites that opens and closes none, and names no objective, asks for today's access."""
    chooses = options.objective != DEFAULTS["objective"] or any(
        getattr(options, name) is not None for name in (*SWEPT_TERMS, "sizes", "years")
    )
    return options if chooses or options.existing is None else AccessOptions(**vars(options))


def read_jobs(source: str, shared: dict[str, Any], name_column: str | None, p_column: str | None) -> list[Job]:
    """`shared` holds the options from the command line."""
    path, common = local_file(source, "jobs", folder_too=True), Options(**_with_paths_from(Path.cwd(), shared))
    if path.suffix.lower() != ".toml":
        jobs = _from_layer(path, common, name_column, p_column)
    elif name_column or p_column:
        raise InputError("--name-column and --p-column are for a layer of boundaries, not a TOML file.")
    else:
        jobs = _from_toml(path, common)

    # Namesakes are common among towns. Each gets a number, in the order given.
    counts, taken, named = Counter(slug(job.name) for job in jobs), set(), []
    for job in jobs:
        name, number = job.name, 0
        while slug(name) in taken or (not number and counts[slug(name)] > 1):
            number += 1
            name = f"{job.name[:50]} ({number})"
        taken.add(slug(name))
        named.append(replace(job, name=name, options=_as_asked(job.options), folder=slug(name)))
    return named


def _with_paths_from(folder: Path, values: dict[str, Any]) -> dict[str, Any]:
    return with_files_changed(values, lambda path: str(folder / Path(path).expanduser()))


def _from_toml(path: Path, common: Options) -> list[Job]:
    content = read_toml(path, "jobs")
    listed, defaults = content.pop("job", content.pop("jobs", None)), content.pop("defaults", {})
    if not isinstance(listed, list) or not listed or not all(isinstance(table, dict) for table in [*listed, defaults]):
        raise InputError(f"{path.name} holds no jobs. Start each with a [[job]] line.")
    known, jobs = OPTIONS.keys(), []
    for number, table in enumerate(listed, 1):
        values = {key.replace("-", "_"): value for part in (content, defaults, table) for key, value in part.items()}
        own_area = (
            values.get("place") or Path(str(values.get("boundary") or values.get("network") or f"job {number}")).stem
        )
        name = str(values.pop("name", own_area))
        if unknown := values.keys() - known:
            raise InputError(
                f"{path.name}, job {number}: unknown option(s) {some(sorted(unknown))}. Known: name, "
                f"{some(sorted(known), 99)}."
            )
        jobs.append(Job(name, replace(common, **_with_paths_from(path.parent, values))))
    return jobs


def _from_layer(path: Path, common: Options, name_column: str | None, p_column: str | None) -> list[Job]:
    if common.place is not None or common.boundary is not None:
        raise InputError(f"The areas come from {path.name}. Leave out --place and --boundary.")
    if p_column is not None and common.p is not None:
        raise InputError("Give -p or --p-column, not both.")
    _as_asked(common.changed(boundary=path, p=common.p if p_column is None else 1)).parse()
    layer = read_layer(path, "boundary", common.boundary_layer, common.part(Reading))
    frame = layer.frame
    name_column = name_column or next((name for name in frame if plain(name) in _NAME_COLUMNS), None)
    numbered = frame.index.to_series().map("area {}".format)
    names = numbered if name_column is None else layer.column(name_column).astype("string").fillna(numbered)
    counts = None if p_column is None else parse_numbers(layer.column(p_column), layer.where, common.decimal)[0]

    jobs = []
    for place, (row, name, shape) in enumerate(zip(frame.index, names, frame.geometry, strict=True)):
        try:
            if counts is not None and not float(counts[place]).is_integer():
                raise InputError(f"Row {row} of {layer.where} has no whole number in column {p_column!r}.")
            area = Area(
                polygon_of(np.array([shape]), frame.crs, f"Row {row} of {layer.where}"),
                None,
                "wkt_column" not in layer.unused,
            )
            jobs.append(Job(name, common.changed(boundary=area, p=common.p if counts is None else int(counts[place]))))
        except InputError as error:
            jobs.append(Job(name, common, fault=str(error)))
    return jobs
