"""The download cache. An entry is whole or absent, and is named as OSMnx names its own."""

import hashlib
import json
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import platformdirs
import requests

from geopmed.errors import GeopmedError


def cache_folder() -> Path:
    return Path(os.environ.get("GEOPMED_CACHE_DIR") or platformdirs.user_cache_dir("geopmed", appauthor=False))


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
    """The first of them that is there and whole, or None."""
    for path in entries:
        with using_cache():
            try:
                return json.loads(path.read_bytes())
            except FileNotFoundError:
                pass
            except ValueError:
                path.unlink(missing_ok=True)
    return None


def write(path: Path, content: bytes) -> None:
    with using_cache():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{secrets.token_hex(4)}.part")
        try:
            partial.write_bytes(content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
