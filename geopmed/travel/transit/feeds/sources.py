"""Finding the feeds in a zip, a folder or a dictionary of frames. An agency's download may hold several."""

import io
import zipfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import pandas as pd

from geopmed.base import limits
from geopmed.errors import InputError, some
from geopmed.readers.archives import MOST_FILES, MOST_NESTED
from geopmed.readers.files import check_is_no_stand_in, head_of, local_file, opened_zip, unzipping

_TOP = PurePosixPath()


class Member(NamedTuple):
    size: int
    read: Callable[[], bytes]


Files = dict[str, Member]


def feeds_in(source: Any, name: str) -> Iterator[tuple[str, Files]]:
    """Each feed's name and tables, which can be read until the next feed is asked for."""
    check_is_no_stand_in(source, "GTFS")
    if isinstance(source, Mapping):
        frames = {f"{str(table).removesuffix('.txt')}.txt": frame for table, frame in source.items()}
        yield name, {file: Member(0, partial(_as_csv, file, frame)) for file, frame in frames.items()}
    elif (path := local_file(source, "GTFS", folder_too=True)).is_dir():
        found = {*islice(path.rglob("*"), MOST_FILES), *path.iterdir()}
        files = {each.relative_to(path).as_posix(): each for each in found if each.is_file()}
        members = {file: Member(each.stat().st_size, partial(_file_bytes, each)) for file, each in files.items()}
        yield from _at_least_one(members, name)
    elif not head_of(path, 2).startswith(b"PK"):
        raise InputError(f"{name} is not a zip. Give a GTFS feed's zip, or the folder that has its stop_times.txt.")
    else:
        with opened_zip(path, name) as archive:
            yield from _at_least_one(_members_of(archive, name), name)


def _at_least_one(members: Files, name: str) -> Iterator[tuple[str, Files]]:
    size, n_feeds = 0, 0
    for own_name, files in _feeds_among(members, name, 0):
        size, n_feeds = size + sum(each.size for each in files.values()), n_feeds + 1
        limits.check_bytes(size, f"{name}, unpacked,")
        yield own_name, files
    if not n_feeds:
        held = some(sorted(PurePosixPath(member).name for member in members)) or "nothing"
        raise InputError(f"{name} is not a GTFS feed: it has no stop_times.txt. It holds: {held}.")


def _feeds_among(members: Files, name: str, depth: int) -> Iterator[tuple[str, Files]]:
    """A feed is the tables beside a stop_times.txt. One at the top stands alone, and what lies below it is litter."""
    paths = {PurePosixPath(member.replace("\\", "/")): each for member, each in sorted(members.items())}
    paths = {path: each for path, each in paths.items() if "__MACOSX" not in path.parts and path.name[:2] != "._"}
    folders = [path.parent for path in paths if path.name.lower() == "stop_times.txt"]
    zips = [path for path in paths if path.suffix.lower() == ".zip"]
    zips = [path for path in zips if not any(each.is_relative_to(path.with_suffix("")) for each in folders)]  # unpacked
    if _TOP in folders:
        folders, zips = [_TOP], []
    for folder in folders:
        tables = {path.name.lower(): each for path, each in paths.items() if path.parent == folder}
        tables = {file: each for file, each in tables.items() if file.endswith(".txt")}
        yield name if len(folders) + len(zips) == 1 else f"{name}/{folder}", tables
    for path in zips if depth < MOST_NESTED else ():
        limits.check_bytes(paths[path].size, inner := f"{name}/{path}")
        with opened_zip(io.BytesIO(paths[path].read()), inner) as archive:
            yield from _feeds_among(_members_of(archive, inner), inner, depth + 1)


def _members_of(archive: zipfile.ZipFile, name: str) -> Files:
    def read(member: zipfile.ZipInfo) -> bytes:
        with unzipping(name):
            return archive.read(member)

    return {each.filename: Member(each.file_size, partial(read, each)) for each in archive.infolist()}


def _file_bytes(path: Path) -> bytes:
    return local_file(path, "GTFS").read_bytes() if path.stat().st_size else b""


def _as_csv(file: str, frame: Any) -> bytes:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The GTFS table {file} must be a DataFrame, not {type(frame).__name__}. Pass it again.")
    return frame.to_csv(index=False, float_format="%.15g", date_format="%Y%m%d").encode()
