"""What geopmed has put in the cache. The folder may hold other files too, which are neither listed nor deleted."""

import re
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import filelock
import psutil

from geopmed.base.cache import cache_folder, is_entry
from geopmed.downloads import extracts
from geopmed.downloads.cache import using_cache

_REPLY = re.compile(r"[0-9a-f]{40}\.(json|[0-9a-f]{8}\.part)")
_TILE = re.compile(
    r"GHS_POP_E(\d{4})_GLOBE_R2023A_54009_100_V1_0_(R\d+_C\d+)\.(tif|sea|damaged-[0-9a-f]{8}|geopmed-(\d+)\.(part|tif))"
)


@dataclass(frozen=True)
class CachedFile:
    path: Path
    what: str  # files that are listed together have the same
    size: int
    day: date


def cached_files() -> list[CachedFile]:
    with using_cache():
        return [
            *_in("extracts", _extract),
            *_in("population", _tile),
            *_in("http", lambda path: _REPLY.fullmatch(path.name) and "Places, streets and lists from servers"),
            *_in("prepared", lambda path: is_entry(path) and "Cuts and networks, kept for a second question"),
        ]


def clear_cache() -> tuple[list[CachedFile], list[CachedFile]]:
    """The files that were deleted, and those that were not: another run has them, or they are protected."""
    deleted, left = list[CachedFile](), list[CachedFile]()
    for file in (files := cached_files()):
        (deleted if _delete(file.path) else left).append(file)
    for folder in {file.path.parent for file in files}:
        with suppress(OSError):  # it still holds something
            folder.rmdir()
    return deleted, left


def _in(folder: str, describe: Callable[[Path], object]) -> Iterator[CachedFile]:
    for path in sorted((cache_folder() / folder).glob("*")):
        with suppress(FileNotFoundError, PermissionError):  # another run may be at work here
            if path.is_file() and not path.is_symlink() and (what := describe(path)):
                status = path.stat()
                yield CachedFile(path, str(what), status.st_size, date.fromtimestamp(status.st_mtime))


def _extract(path: Path) -> str | None:
    if whole := extracts.WHOLE_NAME.fullmatch(path.name):
        return f"Extract {whole[1]}" + (f", streets of {whole[2]}" if whole[2] != extracts.UNDATED else "")
    if partial := extracts.PARTIAL_NAME.fullmatch(path.name):
        return f"Extract {partial[1]}, unfinished"
    return "Locks" if extracts.LOCK_NAME.fullmatch(path.name) else None


def _tile(path: Path) -> str | None:
    if (tile := _TILE.fullmatch(path.name)) is None:
        return None
    return f"Population of {tile[1]}, tile {tile[2]}" + (", unfinished" if tile[4] else "")


def _delete(path: Path) -> bool:
    if (tile := _TILE.fullmatch(path.name)) and tile[4] and psutil.pid_exists(int(tile[4])):
        return False
    lock = extracts.lock_of(path.name.partition(".")[0]) if path.parent == extracts.extracts_folder() else None
    try:
        with lock.acquire(timeout=0) if lock else nullcontext():
            if path.suffix != ".lock":
                path.unlink(missing_ok=True)
        if lock:
            Path(lock.lock_file).unlink(missing_ok=True)
    except (OSError, filelock.Timeout):
        return False
    return True
