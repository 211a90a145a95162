"""Local files and archives, within the size limits."""

import bz2
import gzip
import lzma
import os
import re
import tomllib
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from geopmed.base import limits
from geopmed.base.version import format_version
from geopmed.errors import InputError
from geopmed.readers.cells.text import decode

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


def check_is_no_stand_in(source: Any, what: str) -> None:
    """A summary's options have "<GeoDataFrame>" where the run was given one."""
    if isinstance(source, str) and re.fullmatch(r"<\w+>", source):
        raise InputError(f"The {what} of that run was a {source[1:-1]}, which a summary does not hold. Pass it again.")


def local_file(source: Any, what: str, *, folder_too: bool = False, any_size: bool = False) -> Path:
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
    if is_folder and not folder_too:
        raise InputError(f"The {what} {source} is a folder. Name a file in it.")
    if not (size or is_folder):
        raise InputError(f"The {what} file {source} is empty.")
    if not any_size:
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
    return [path, *parts, *([journal] if journal.is_file() and journal.stat().st_size > 0 else [])]


def head_of(path: Path, size: int = 4096) -> bytes:
    if path.is_dir():
        return b""
    with path.open("rb") as file:
        return file.read(size)


def check_holds_data(path: Path) -> None:
    """GDAL would follow these to other files, or to a server."""
    pointers = (
        rb"<(OGRVRTDataSource|VRTDataset|OGRWFSDataSource|GDAL_WM|WCS_GDAL|GDALTileIndexDataset|TileMap|MRF_META)"
    )
    pointers += rb'|<(\w+:)?(\w+_)?Capabilities|gdal_streamed_alg|"stac_version"'
    if re.search(pointers, head_of(path, 32_768)) or ".gti" in path.suffixes:
        raise InputError(f"{path.name} only points to other data, which is not followed. Export the layer itself.")


def street_format(path: Path) -> str:
    """Either "pbf" or "osm" for OpenStreetMap's two, "graph" for GraphML, and "lines" for anything else."""
    head, suffix = head_of(path).replace(b"\0", b""), path.suffix.lower()
    if b"OSMHeader" in head[:32] or suffix == ".pbf":
        return "pbf"
    if b"<graphml" in head or suffix == ".graphml":
        return "graph"
    return "osm" if b"<osm" in head or suffix == ".osm" or (suffix == ".xml" and b"gml" not in head) else "lines"


def packer_of(path: Path) -> Any:
    """The module that unpacks this single file, if it is packed."""
    magic = head_of(path, 6)
    if magic[:3] == b"BZh" and magic[3:4].isdigit():
        return bz2
    return gzip if magic[:2] == b"\x1f\x8b" else lzma if magic == b"\xfd7zXZ\0" else None


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzip, bzip2 or xz."""
    if (packer := packer_of(path)) is None:
        return path.read_bytes()
    chunks, size = [], 0
    try:
        with packer.open(path) as packed:
            while chunk := packed.read(1 << 24):
                chunks.append(chunk)
                size += len(chunk)
                limits.check_bytes(size, f"{path.name}, unpacked,")
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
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
def unzipping(name: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(f"{name} is damaged, cut short or protected by a password: {error}.") from None


@contextmanager
def opened_zip(file: Path | BinaryIO, name: str) -> Iterator[zipfile.ZipFile]:
    with unzipping(name), zipfile.ZipFile(file) as archive:
        limits.check_bytes(sum(member.file_size for member in archive.infolist()), f"{name}, unpacked,")
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise InputError(f"{name} is protected by a password. Unpack it first.")
        yield archive
