"""The cache folder, and the arrays that are kept there so that a second run need not make them again.

An entry is named by a digest of all that went into it, so it is never stale. It starts with a digest of its name
and its content, so a damaged one is never used. Nothing in it is pickled, so reading one runs no code.
"""

import hashlib
import io
import os
import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from geopmed.base.progress import log
from geopmed.base.values import bytes_of

USUAL_LIMIT = "2GB"
_DIGEST_BYTES = 32
_ENTRY_NAME = re.compile(r"[0-9a-f]{40}\.([a-z]+|[0-9a-f]{8}\.part)")
_renewed: ContextVar[set[Path] | None] = ContextVar("renewed", default=None)


def cache_folder() -> Path:
    named = os.environ.get("GEOPMED_CACHE_DIR")
    return Path(named or platformdirs.user_cache_dir("geopmed", appauthor=False)).expanduser()


@contextmanager
def refreshing(is_on: bool, renewed: set[Path] | None = None) -> Iterator[None]:
    """Each download that is wanted meanwhile is made again, once. A batch's jobs share those that were `renewed`."""
    token = _renewed.set((set() if renewed is None else renewed) if is_on else None)
    try:
        yield
    finally:
        _renewed.reset(token)


def is_stale(download: Path) -> bool:
    return (renewed := _renewed.get()) is not None and download not in renewed


def note_renewed(download: Path) -> None:
    if (renewed := _renewed.get()) is not None:
        renewed.add(download)


def size_limit() -> float:
    """The bytes that all entries together may take. With 0, none is read or written."""
    return bytes_of("GEOPMED_CACHE_SIZE", os.environ.get("GEOPMED_CACHE_SIZE") or USUAL_LIMIT, zero=True)


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_whole(path: Path, *parts: Any) -> None:
    """Another process sees all of the file or none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{secrets.token_hex(4)}.part")
    try:
        with partial.open("wb") as file:
            file.writelines(parts)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@cache
def _code_digest(package: Path = Path(__file__).parent.parent) -> bytes:
    """Installs from git share a version number, so the code itself is part of every name."""
    files = sorted(file for pattern in ("*.py", "*.toml") for file in package.rglob(pattern) if file.is_file())
    return _digest(*(file.read_bytes() for file in files))


def _digest(*parts: Any) -> bytes:
    whole = hashlib.sha256()
    for part in parts:
        whole.update(memoryview(part).nbytes.to_bytes(8))
        whole.update(part)
    return whole.digest()


def is_entry(path: Path) -> bool:
    """Whether its name and first bytes are an entry's. The cache's folder may hold other files too."""
    if not _ENTRY_NAME.fullmatch(path.name) or path.is_symlink():
        return False
    with path.open("rb") as file:
        return file.read(_DIGEST_BYTES + 4)[_DIGEST_BYTES:] == b"PK\x03\x04"


class Entry:
    def __init__(self, kind: str, *made_from: Any) -> None:
        """`made_from` holds bytes and contiguous arrays."""
        self._limit = size_limit()
        self._path = cache_folder() / "prepared" / f"{_digest(_code_digest(), *made_from).hex()[:40]}.{kind}"

    def read(self) -> dict[str, Any] | None:
        if not self._limit:
            return None
        try:
            with self._path.open("rb") as file:
                # A piece at a time, since a copy of the whole file takes as long to make as its arrays do.
                if file.read(_DIGEST_BYTES) != hashlib.file_digest(file, self._seal).digest():
                    log.info("%s is damaged, and is made again.", self._path)
                    return None
                file.seek(_DIGEST_BYTES)
                with np.load(file, allow_pickle=False) as stored:
                    arrays = dict(stored)
        except OSError:
            return None
        with suppress(OSError):
            self._path.touch()  # the longest unused go first
        return arrays

    def _seal(self, content: Any = b"") -> Any:
        """The digest that leads the file. It covers the name too, so that a copy of another entry does not pass."""
        seal = hashlib.sha256(self._path.name.encode())
        seal.update(content)
        return seal

    def write(self, arrays: Mapping[str, Any]) -> None:
        """A cache that is full or cannot be written only costs time."""
        if sum(np.asarray(values).nbytes for values in arrays.values()) >= self._limit:
            return
        np.savez(content := io.BytesIO(), **arrays)
        try:
            write_whole(self._path, self._seal(content.getbuffer()).digest(), content.getbuffer())
            self._make_room()
        except OSError as error:
            log.info("Nothing was kept for the next run: %s cannot be written (%s).", cache_folder(), error.strerror)

    def _make_room(self) -> None:
        entries, room = [], self._limit
        for path in self._path.parent.iterdir():
            with suppress(OSError):  # another run may be clearing it too
                if is_entry(path):
                    entries.append((path == self._path, (status := path.stat()).st_mtime, status.st_size, path))
        for _, _, size, path in sorted(entries, reverse=True):
            if (room := room - size) < 0:
                with suppress(OSError):
                    path.unlink()
