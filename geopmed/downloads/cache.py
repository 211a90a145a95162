"""The download cache. An entry is whole or absent, and is named by a digest of its request."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import requests

from geopmed.base.cache import cache_folder, is_stale, note_renewed, write_whole
from geopmed.errors import GeopmedError


@contextmanager
def using_cache() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise GeopmedError(
            f"The cache folder {cache_folder()} cannot be used: {error.strerror}. Set GEOPMED_CACHE_DIR."
        ) from None


def entry(url: str, parameters: dict[str, Any]) -> Path:
    address = str(requests.Request("GET", url, params=parameters).prepare().url)
    return cache_folder() / "http" / f"{hashlib.sha1(address.encode()).hexdigest()}.json"


def read(entries: Iterable[Path]) -> Any:
    """The newest of them that is there and whole, or None. `--refresh` renews only one server's."""
    for path in sorted((path for path in entries if not is_stale(path)), key=_age):
        with using_cache(), suppress(FileNotFoundError, ValueError):
            return json.loads(path.read_bytes())
    return None


def _age(path: Path) -> float:
    with suppress(OSError):
        return -path.stat().st_mtime
    return 0


def write(path: Path, content: bytes) -> None:
    with using_cache():
        write_whole(path, content)
    note_renewed(path)
