"""Local files and archives, within the size limits."""

import bz2
import gzip
import os
import tempfile
import tomllib
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from geopmed.base import limits
from geopmed.base.formats import format_version
from geopmed.errors import InputError
from geopmed.reading.text import decode

# The other files of a format that has several, and those that may go with any format.
PARTS = {
    ".shp": (".dbf", ".shx", ".cpg"),
    ".dbf": (".cpg",),
    ".tab": (".dat", ".map", ".id", ".ind", ".dbf"),
    ".mif": (".mid",),
    ".gml": (".xsd", ".gfs"),
    ".rst": (".rdc", ".ref"),
    ".sdat": (".sgrd",),
    ".gri": (".grd",),
}
SIDECARS = (".prj", ".hdr", ".tfw", ".tifw", ".wld", ".pgw", ".jgw", ".j2w", ".csvt")


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def local_file(source: Any, what: str) -> Path:
    """An absolute path, which GDAL cannot take for a URL or a connection string."""
    if not is_path(source):
        raise InputError(f"The {what} must be a file or a GeoDataFrame, not {type(source).__name__}.")
    path = Path(source).expanduser().absolute()
    try:
        is_folder, size = path.is_dir(), path.stat().st_size
        if not is_folder:
            path.open("rb").close()
    except FileNotFoundError:
        raise InputError(f"The {what} file {source} does not exist.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"The {what} file {source} cannot be opened: {error}.") from None
    if is_folder and path.suffix.lower() != ".gdb":
        raise InputError(f"The {what} {source} is a folder. Name a file in it.")
    if not (size or is_folder):
        raise InputError(f"The {what} file {source} is empty.")
    limits.check_bytes(size, path.name)
    return path


def companions(path: Path) -> list[Path]:
    """Every file that a reader of this one may open: itself, its parts and its journal; or all in a folder."""
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file() and not file.name.endswith(".lock"))
    stem, name = path.stem.lower(), path.name.lower()
    wanted = {stem + suffix for suffix in PARTS.get(path.suffix.lower(), ()) + SIDECARS} | {f"{name}.aux.xml"}
    parts = sorted(file for file in path.parent.iterdir() if file.name.lower() in wanted - {name} and file.is_file())
    journal = path.with_name(f"{path.name}-wal")
    return [path, *parts, *[journal] * (journal.is_file() and journal.stat().st_size > 0)]


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzip or bzip2."""
    with path.open("rb") as file:
        magic = file.read(4)
    is_bzip = magic[:3] == b"BZh" and magic[3:].isdigit()
    if not is_bzip and magic[:2] != b"\x1f\x8b":
        return path.read_bytes()
    chunks, size = [], 0
    try:
        with bz2.open(path) if is_bzip else gzip.open(path) as packed:
            while chunk := packed.read(1 << 24):
                chunks.append(chunk)
                size += len(chunk)
                limits.check_bytes(size, f"{path.name}, unpacked,")
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path.name} is damaged or cut short: {error}.") from None
    return b"".join(chunks)


def read_toml(source: Any, what: str) -> dict[str, Any]:
    path = local_file(source, what)
    try:
        content = tomllib.loads(decode(path.read_bytes(), path.name))
    except tomllib.TOMLDecodeError as error:
        hint = " Write Windows paths in single quotes." if "\\" in str(error) or "hex" in str(error) else ""
        raise InputError(f"{path.name} is not valid TOML: {error}.{hint}") from None
    format_version(content, path.name)
    return {key: value for key, value in content.items() if key != "format_version"}


@contextmanager
def opened_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            limits.check_bytes(sum(member.file_size for member in archive.infolist()), f"{path.name}, unpacked,")
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(f"{path.name} is damaged, cut short or protected by a password: {error}.") from None


@contextmanager
def unzipped(path: Path) -> Iterator[list[Path]]:
    """The archive's files in a temporary folder, less the litter that macOS adds."""
    with tempfile.TemporaryDirectory(prefix="geopmed-", ignore_cleanup_errors=True) as folder:
        with opened_zip(path) as archive:
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise InputError(f"{path.name} is protected by a password. Unpack it first.")
            archive.extractall(folder)
        yield sorted(file for file in Path(folder).rglob("*") if file.is_file() and not file.name.startswith("."))
