"""OpenStreetMap data to read streets and places from: a whole file, or an area's cut of larger ones."""

import hashlib
import io
import os
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from geopmed.base import limits
from geopmed.base.cache import Entry
from geopmed.errors import InputError
from geopmed.readers.archives import dataset_in
from geopmed.readers.cells.text import xml_as_utf8
from geopmed.readers.files import street_format
from geopmed.readers.osm_versions import current_map
from geopmed.readers.pbf.cutter import Cutter

STAMPED_BYTES = 1 << 16  # at each end of a file


class OsmFile(NamedTuple):
    path: Path
    member: str | None  # if it is an archive

    @property
    def name(self) -> str:
        return self.path.name

    def read(self) -> tuple[bytes, str]:
        """Its content, and "pbf" or "osm"."""
        with dataset_in(self.path, "--network-layer", self.member, lambda _: True) as (file, _):
            content, kind = xml_as_utf8(file.read_bytes(), self.name), street_format(file)
        return current_map(content, kind, self.name), kind


@dataclass(frozen=True)
class Cut:
    """What some PBF files hold of a polygon. It is cached, so that a second question does not read them."""

    files: dict[str, Path]  # by their names in messages, the newest first
    polygon: Any
    checksums: tuple[str, ...] = ()  # of downloads
    date: str | None = None  # for files that state none

    @property
    def name(self) -> str:
        return " with ".join(self.files)

    def identity(self) -> bytes:
        """Changes when the content may have."""
        return repr(self.checksums or [_stamp(path) for path in self.files.values()]).encode() + self.polygon.wkb

    def read(self) -> tuple[bytes, str]:
        try:
            return self._content(), "pbf"
        except OSError as error:
            raise InputError(f"{self.name} cannot be opened: {error.strerror}.") from None
        except InputError as error:
            raise InputError(f"{error}{' To download it again, add --refresh.' * bool(self.checksums)}") from None

    def _content(self) -> bytes:
        if (kept := (entry := Entry("cut", before := self.identity())).read()) is not None:
            return kept["pbf"].tobytes()
        with ExitStack() as stack:
            files = [(name, stack.enter_context(path.open("rb"))) for name, path in self.files.items()]
            content = Cutter(files).area(self.polygon)
        limits.check_bytes(len(content), f"The area's part of {self.name}")
        if self.identity() == before:
            entry.write({"pbf": np.frombuffer(content, np.uint8)})
        return content


OsmSource = OsmFile | Cut


def _stamp(path: Path) -> tuple[Any, ...]:
    """Stands for a digest of the whole file, which would read gigabytes for every question."""
    with path.open("rb") as file:
        status, ends = os.fstat(file.fileno()), hashlib.sha256(file.read(STAMPED_BYTES))
        file.seek(-min(STAMPED_BYTES, status.st_size), io.SEEK_END)
        ends.update(file.read())
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns, ends.hexdigest()
