"""A note in the cache of what was written to each folder, by which a file that was edited since is known."""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from geopmed.base.cache import cache_folder, file_digest, write_whole


def record(folder: Path, names: Iterable[str]) -> None:
    """A cache that cannot be written only means that less is known."""
    with suppress(OSError):
        digests = _read(folder) | {name: file_digest(folder / name) for name in names}
        write_whole(_page(folder), json.dumps(digests).encode())


def is_as_written(path: Path) -> bool | None:
    """Whether a file is as geopmed wrote it. None where there is no note, as for one from another computer."""
    digest = _read(path.parent).get(path.name)
    return None if digest is None else digest == file_digest(path)


def _page(folder: Path) -> Path:
    return cache_folder() / "written" / f"{hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()}.digests"


def _read(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads(_page(folder).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
