"""Geofabrik's extracts: their list, and the download of one. In the cache it is whole, and named by its date."""

import hashlib
import json
import re
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from email.utils import parsedate_to_datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urljoin, urlsplit

import filelock
import requests
import shapely

from geopmed.base.cache import cache_folder, is_stale, note_renewed
from geopmed.base.progress import log, status
from geopmed.base.values import size_text
from geopmed.downloads import cache
from geopmed.downloads.cache import using_cache
from geopmed.downloads.service import (
    Passing,
    Refused,
    Service,
    bytes_in,
    fetch_rest,
    json_of,
    range_from,
    send,
    size_of,
)
from geopmed.errors import GeopmedError, ServiceError

GEOFABRIK = Service(
    "The extracts server",
    "GEOPMED_EXTRACTS_URL",
    "https://download.geofabrik.de",
    "To work offline, pass an extract of your own with --network.",
    waits=(2, 10),  # Geofabrik asks for no retry loops, and blocks those who run them
)
SILENT_SECONDS = 30
MOST_REDIRECTS = 5
SPARE_BYTES = 100_000_000  # on the disk, for the area's cut and the results
OTHER_RUN_SECONDS = 900  # without a byte. That run would have given up by then, unless it is suspended
UNDATED = "undated"
_GONE = 404, 410
_md5 = partial(hashlib.md5, usedforsecurity=False)
WHOLE_NAME = re.compile(rf"([a-z0-9-]+)\.(\d{{4}}-\d\d-\d\d|{UNDATED})\.([0-9a-f]{{32}})\.osm\.pbf")
PARTIAL_NAME = re.compile(r"([a-z0-9-]+)\.[0-9a-f]{32}\.geopmed\.part")
LOCK_NAME = re.compile(r"([a-z0-9-]+)\.geopmed\.lock")


@dataclass(frozen=True)
class Extract:
    id: str
    link: str
    outline: Any  # in longitude and latitude, with a margin beyond the region's border
    is_parent: bool = False

    def address(self, server: str) -> str:
        is_public = self.link.startswith(f"{GEOFABRIK.public}/")
        return server + self.link.removeprefix(GEOFABRIK.public) if is_public else self.link


def listed_extracts(*, anew: bool = False) -> list[Extract]:
    kept = None if anew else cache.read(map(_entry, GEOFABRIK.servers))
    return extracts_in(kept) or GEOFABRIK.ask(_downloaded)


def extracts_in(index: Any) -> list[Extract]:
    """Those entries that have a PBF file and an outline. Some outlines cross themselves."""
    features = index.get("features") if isinstance(index, dict) else None
    usable = []
    for each in features if isinstance(features, list) else ():
        with suppress(KeyError, TypeError, shapely.errors.GEOSException):
            outline = shapely.from_geojson(json.dumps(each["geometry"]))
            outline = shapely.make_valid(outline, method="structure", keep_collapsed=False)
            if re.match("https?://", link := (about := each["properties"])["urls"]["pbf"]) and outline.area:
                usable.append((str(about["id"]), link, outline, about.get("parent")))
    parents = {str(parent) for *_, parent in usable}
    return [Extract(name, link, outline, name in parents) for name, link, outline, _ in usable]


def _entry(server: str) -> Path:
    return cache.entry(f"{server}/index-v1.json", {})


def _downloaded(server: str) -> list[Extract]:
    status("Downloading the list of extracts")
    response = send("GET", f"{server}/index-v1.json", SILENT_SECONDS)
    if not (extracts := extracts_in(json_of(response))):
        raise Refused("sent a list that holds no extract")
    cache.write(_entry(server), response.content)
    return extracts


class ExtractMissing(ServiceError):
    """The server has no file where the list says."""


class KeptExtract(NamedTuple):
    path: Path
    name: str
    date: str | None
    md5: str


def extracts_folder() -> Path:
    return cache_folder() / "extracts"


def lock_of(name: str) -> filelock.BaseFileLock:
    """Held while that extract is downloaded. The system lets go of it if the run is killed."""
    return filelock.FileLock(extracts_folder() / f"{name}.geopmed.lock")


def fetch_extract(extract: Extract, is_intact: Callable[[Path], bool]) -> KeptExtract:
    """`is_intact` judges a file that has no checksum."""
    name = re.sub("[^a-z0-9]+", "-", extract.id.lower())[:60] or "-"
    with using_cache():
        if (kept := _kept(name)) is None or is_stale(kept.path):
            extracts_folder().mkdir(parents=True, exist_ok=True)
            before = kept and kept.path.stat().st_mtime_ns
            with _alone(name):
                if (kept := _kept(name)) is None or kept.path.stat().st_mtime_ns == before:
                    kept = GEOFABRIK.ask(partial(_download, extract, name, is_intact))
            note_renewed(kept.path)
        else:
            log.info("The extract %s%s is in the cache. --refresh fetches today's.", name, _as_of(kept.date))
    return kept


def stated_size(extract: Extract) -> int | None:
    """Its bytes, if the server tells them at once."""
    with suppress(Passing, Refused):
        return size_of(send("HEAD", extract.address(GEOFABRIK.servers[0]), SILENT_SECONDS, headers=range_from(0)))
    return None


def _as_of(date: str | None) -> str:
    return f" of {date}" if date else ""


def _files(name: str, pattern: re.Pattern[str]) -> list[Path]:
    return [path for path in extracts_folder().glob(f"{name}.*") if pattern.fullmatch(path.name)]


def _described(path: Path) -> KeptExtract:
    name, date, md5 = path.name.split(".")[:3]
    return KeptExtract(path, name, None if date == UNDATED else date, md5)


def _kept(name: str) -> KeptExtract | None:
    paths = _files(name, WHOLE_NAME)
    return _described(max(paths, key=lambda path: path.stat().st_mtime_ns)) if paths else None


@contextmanager
def _alone(name: str) -> Iterator[None]:
    lock, held, since = lock_of(name), -1, time.monotonic()
    while True:
        with suppress(filelock.Timeout):
            lock.acquire(timeout=1)
            break
        with suppress(FileNotFoundError):  # it has just been finished
            if held != (held := sum(map(bytes_in, _files(name, PARTIAL_NAME)))):
                since = time.monotonic()
        status(f"Waiting for another run, which is downloading {name}: {size_text(held)}")
        if time.monotonic() - since > OTHER_RUN_SECONDS:
            raise ServiceError(f"Another run of geopmed is downloading {name}, and has come to a stop. End it.")
    try:
        yield
    finally:
        lock.release()


def _download(extract: Extract, name: str, is_intact: Callable[[Path], bool], server: str) -> KeptExtract:
    """The file changes daily. A partial one is named by its checksum, so that no other day's bytes are added to it.

    Only the checksum beside the file that came is sure to be that file's: a mirror may be a day behind.
    """
    latest = extract.address(server)
    try:
        for _ in range(2):
            with closing(_Transfer(latest)) as transfer:
                stated = _checksum(transfer.address)
                mark = stated or _md5(transfer.address.encode()).hexdigest()
                partial_file = extracts_folder() / f"{name}.{mark}.geopmed.part"
                _delete(_files(name, PARTIAL_NAME), but=partial_file)
                fetch_rest(transfer.rest, partial_file, name)
            status(f"Checking {name}")
            with partial_file.open("rb") as file:
                found = hashlib.file_digest(file, _md5).hexdigest()
            now = stated if found == stated else _checksum(transfer.address)
            if found == now or (now is None and (found == _checksum(latest) or is_intact(partial_file))):
                return _keep(partial_file, name, transfer.date, found)
            partial_file.unlink()
            cause = "does not match its checksum" if now else "has no checksum and is damaged"
            if now == stated and not transfer.was_resumed:
                break
            log.warning("%s %s, and may have changed on the way. Starting again.", name, cause)
    except Refused as refusal:
        if refusal.code in _GONE and server == GEOFABRIK.servers[-1]:
            raise ExtractMissing(f"{GEOFABRIK.name} has no {latest}: it {refusal}. {GEOFABRIK.remedy}") from None
        raise
    raise Refused(f"sent a file for {name} that {cause}, so it was not kept. Try later")


def _checksum(address: str) -> str | None:
    with suppress(Refused):
        if found := re.search(r"\b[0-9a-f]{32}\b", send("GET", f"{address}.md5", SILENT_SECONDS).text.lower()):
            return found[0]
    return None


def _keep(partial_file: Path, name: str, date: str | None, md5: str) -> KeptExtract:
    path = partial_file.replace(extracts_folder() / f"{name}.{date or UNDATED}.{md5}.osm.pbf")
    _delete(_files(name, WHOLE_NAME), but=path)
    return _described(path)


def _delete(paths: list[Path], but: Path) -> None:
    for path in set(paths) - {but}:
        with suppress(OSError):  # on Windows, another run may have it open
            path.unlink()


class _Transfer:
    """The requests for one file. They go straight to the dated `address` that the latest one leads to."""

    def __init__(self, latest: str) -> None:
        self.address = latest
        self._version: str | None = None
        self._is_announced = self.was_resumed = False
        self._unread: requests.Response | None = self._followed(0)
        self._version = self._unread.headers.get("Last-Modified")
        self._file, self._size = urlsplit(self.address).path.rpartition("/")[2], size_of(self._unread)
        self.date = _date_of(self._file, self._version)

    def close(self) -> None:
        if self._unread is not None:
            self._unread.close()
        self._unread = None

    def rest(self, held: int) -> requests.Response:
        if not self._is_announced:
            self._announce(held)
        if self._unread is not None and not held:
            response, self._unread = self._unread, None
            return response
        self.close()
        self.was_resumed |= bool(held)
        return self._followed(held)

    def _followed(self, start: int) -> requests.Response:
        for _ in range(MOST_REDIRECTS):
            if not (response := self._asked_from(start)).is_redirect:
                return response
            self.address = urljoin(self.address, response.headers["Location"])
            response.close()
        raise Refused("redirects without end")

    def _asked_from(self, start: int) -> requests.Response:
        headers = range_from(start) | ({"If-Range": self._version} if self._version else {})
        try:
            return send("GET", self.address, SILENT_SECONDS, stream=True, headers=headers, allow_redirects=False)
        except Refused as refusal:
            if refusal.code in _GONE and self._is_announced:
                raise Passing("has replaced the file during the download") from None
            raise

    def _announce(self, held: int) -> None:
        """Before a byte of the file is read."""
        host, file, size, self._is_announced = urlsplit(self.address).hostname, self._file, self._size, True
        if (needed := (size or held) - held + SPARE_BYTES) > (free := shutil.disk_usage(extracts_folder()).free):
            raise GeopmedError(
                f"{file} needs {size_text(needed)} of disk space, and {size_text(free)} is free in {cache_folder()}. "
                "Make room, as `geopmed cache --clear` does, or set GEOPMED_CACHE_DIR to another disk."
            )
        amount = size_text(size) if size else "its size is not stated"
        here = f", of which {size_text(held)} is here already" if held else ""
        log.info("Downloading the extract %s%s from %s: %s%s.", file, _as_of(self.date), host, amount, here)


def _date_of(file: str, modified: str | None) -> str | None:
    """Geofabrik's names end with the day of their data, as in nordeste-250401.osm.pbf."""
    with suppress(ValueError):
        return datetime.strptime(file.rpartition("-")[2], "%y%m%d.osm.pbf").date().isoformat()
    with suppress(ValueError):
        return parsedate_to_datetime(modified or "").date().isoformat()
    return None
