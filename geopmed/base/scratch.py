"""Temporary folders. They may hold a copy of the demand, so those of a run that was killed are cleared by another."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX, _LOCK, _WORK = "geopmed-", "geopmed-in-use.lock", "geopmed-work"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """The system holds its lock for as long as this process lives."""
    import filelock  # only here, so that --help does not wait for it

    clear_abandoned()
    with (
        tempfile.TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True) as name,
        filelock.FileLock(Path(name, _LOCK)),
    ):
        (folder := Path(name, _WORK)).mkdir()
        yield folder


def clear_abandoned() -> None:
    import filelock

    with suppress(OSError):
        for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
            with suppress(OSError, filelock.Timeout):  # another user's, or in use
                if (folder / _WORK).is_dir() and not folder.is_symlink():
                    filelock.FileLock(folder / _LOCK).acquire(timeout=0).lock.release()
                    shutil.rmtree(folder, ignore_errors=True)
