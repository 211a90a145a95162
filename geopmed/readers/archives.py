"""The one data set in an archive or a folder, among its parts, read-me files and licences."""

import re
import shutil
import tarfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from geopmed.base import limits
from geopmed.base.folders import scratch_folder
from geopmed.base.progress import remark
from geopmed.errors import InputError, some
from geopmed.readers.cells.text import matching, pick, plain
from geopmed.readers.files import PARTS, SIDECARS, head_of, opened_zip, packer_of, read_bytes
from geopmed.readers.tables import TABLE_SUFFIXES

MOST_NESTED = 4  # a zip of zips of gzipped files is the deepest that portals go
MOST_FILES = 10_000  # a folder with more was named by mistake
_NO_DATA = {".pdf", ".doc", ".docx", ".odt", ".rtf", ".md", ".htm", ".html", ".qml", ".qmd", ".qgz", ".qgs", ".sld"}
_NO_DATA |= {".lyr", ".lyrx", ".qix", ".qpj", ".sbn", ".sbx", ".cst", ".fix", ".ovr", ".rrd", ".aux", ".png", ".jpg"}
_NO_DATA |= {".jpeg", ".gif", ".log", ".ini", ".db", ".lock", ".url", ".xsd", ".xsl", ".atx", ".idm", ".ind", ".clr"}
_ABOUT = re.compile(r"read_?me|leia_?me|leeme|licen[cs]|metada|dicionario|dictionary|copyright|manifest|datapackage")
_PACKED = (".gz", ".bz2", ".xz")
_ZIPPED_FORMATS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


@contextmanager
def dataset_in(
    path: Path, option: str, layer: str | None, suits: Callable[[Path], bool], depth: int = 0
) -> Iterator[tuple[Path, str | None]]:
    """The file to read, and the layer if choosing the file has not used it up. A plain file is itself.

    `option` is how the user chooses a layer, and `suits` tells the wanted tables from others.
    """
    if not _is_container(path):
        yield path, layer
        return
    if depth == MOST_NESTED:
        raise InputError(f"{path.name} is packed too many times over. Unpack it first.")
    with scratch_folder() as scratch:
        root = path if path.is_dir() else _unpack(path, scratch)
        member, layer = _choose(root, path.name, option, layer, suits)
        with dataset_in(member, option, layer, suits, depth + 1) as found:
            yield found


def _is_container(path: Path) -> bool:
    if path.is_dir():
        return not _is_dataset_folder(path)
    head = head_of(path, 512)
    if head.startswith(b"PK") and (b"[Content_Types].xml" in head or b"opendocument" in head):
        return False
    is_zip = head.startswith(b"PK\x03\x04") or path.suffix.lower() in (".zip", ".kmz")
    if path.suffix.lower() in (".7z", ".rar"):
        raise InputError(f"{path.name} is a kind of archive that is not read. Unpack it first.")
    return (is_zip and path.suffix.lower() not in _ZIPPED_FORMATS) or head[257:262] == b"ustar" or bool(packer_of(path))


def _is_dataset_folder(path: Path) -> bool:
    """A file geodatabase, or an ArcInfo grid."""
    return path.suffix.lower() == ".gdb" or (path / "hdr.adf").exists()


def _unpack(path: Path, folder: Path) -> Path:
    if packer_of(path):
        name = path.stem if path.suffix.lower() in _PACKED else path.name
        (folder / name).write_bytes(read_bytes(path))
        for suffix in SIDECARS:  # such as the .prj beside a gzipped grid
            if (sidecar := path.with_name(Path(name).stem + suffix)).is_file():
                shutil.copy(sidecar, folder)
    elif head_of(path, 512)[257:262] == b"ustar":
        _untar(path, folder)
    else:
        with opened_zip(path, path.name) as archive:
            archive.extractall(folder)
        if (folder / "gdb").exists():  # a geodatabase that was zipped from inside
            files, inner = list(folder.iterdir()), folder / "layers.gdb"
            inner.mkdir()
            for file in files:
                file.rename(inner / file.name)
    return folder


def _untar(path: Path, folder: Path) -> None:
    try:
        with tarfile.open(path) as archive:
            files = [member for member in archive if member.isfile()]
            limits.check_bytes(sum(member.size for member in files), f"{path.name}, unpacked,")
            archive.extractall(folder, files, filter="data")
    except (tarfile.TarError, EOFError, zlib.error) as error:
        raise InputError(f"{path.name} is damaged or cut short: {error}.") from None


def _members(folder: Path) -> Iterator[Path]:
    for each in sorted(folder.iterdir()):
        if not each.name.startswith((".", "__MACOSX", "~$")) and not each.is_symlink():
            yield from _members(each) if each.is_dir() and not _is_dataset_folder(each) else [each]


def _choose(
    root: Path, name: str, option: str, layer: str | None, suits: Callable[[Path], bool]
) -> tuple[Path, str | None]:
    members = list(islice(_members(root), MOST_FILES + 1))
    if len(members) > MOST_FILES:
        raise InputError(f"{name} holds over {MOST_FILES:,} files. Name the one to read.")
    found = _datasets(members)
    if not found:
        raise InputError(f"{name} holds no layer or table, only: {some(file.name for file in members) or 'folders'}.")
    if layer is not None:
        for spelling in (lambda file: file.relative_to(root).as_posix()), (lambda file: file.name), _stem:
            named = [file for file in found if matching(layer, [spelling(file)])]
            if len(named) == 1:
                # A GeoPackage is often named after one of its layers.
                return named[0], layer if len(found) == 1 and named[0].suffix.lower() in (".gpkg", ".gdb") else None
    about = [file for file in found if _ABOUT.search(plain(file.stem))]
    geodata = [file for file in found if file.suffix.lower() not in TABLE_SUFFIXES and file not in about]
    likely = geodata or [file for file in found if file not in about] or found
    if len(likely) > 1:
        likely = [file for file in likely if suits(file)] or likely
    if len(likely) > 1:
        if layer is not None:
            pick(layer, map(_stem, likely), "layer", name)
        listed = some((file.relative_to(root).as_posix() for file in likely), 30)
        raise InputError(f"{name} holds several layers: {listed}. Choose with {option}, or unpack it.")
    if len(found) > len(about) + 1:
        remark("Reading %s from %s.", likely[0].name, name)
    return likely[0], layer


def _stem(file: Path) -> str:
    return file.name.split(".")[0]


def _datasets(members: list[Path]) -> list[Path]:
    """The files that are data sets, without those that are parts of others or hold no data."""
    parts = {
        (file.parent, file.stem.lower() + suffix) for file in members for suffix in PARTS.get(file.suffix.lower(), ())
    }

    def holds_data(file: Path) -> bool:
        suffix = file.suffix.lower()
        if suffix in (".xml", ""):
            return (
                file.is_dir()
                or len(members) == 1
                or bool(re.search(rb"<osm|<graphml|<kml|gml", head_of(file)[:600]))
                and "." not in file.stem
            )
        return suffix not in _NO_DATA and suffix not in SIDECARS and (file.parent, file.name.lower()) not in parts

    return list(filter(holds_data, members))
