"""The computer's folders: keeping their names out of what is sent on, and temporary ones."""

import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath

_PREFIX, _LOCK, _WORK = "geopmed-", "geopmed-in-use.lock", "geopmed-work"


def file_name(path: str) -> str:
    """The last part of a path of any system, since a plan may be opened on another."""
    return re.split(r"[/\\]|^[A-Za-z]:", path.rstrip("/\\"))[-1]


def relative_path(path: str) -> str | None:
    """The path from the working folder. None if an absolute one leaves that folder, or any names the home folder."""
    if PureWindowsPath(path).anchor and not Path(path).anchor:  # it is another system's
        return None
    try:
        given, here, home = Path(path).expanduser(), Path.cwd(), Path.home()
        if given.anchor:
            given = next(each.relative_to(here) for each in (given, given.resolve()) if each.is_relative_to(here))
        names_home = home.name in given.parts[:-1] and (here / given).resolve().is_relative_to(home.resolve())
    except (StopIteration, OSError, RuntimeError, ValueError):
        return None
    return None if names_home else given.as_posix()


def without_folders(text: str, paths: Iterable[str]) -> str:
    """The text with each of these paths, and whatever lies beside it or in it, cut down to its name."""
    folders = {path.rstrip("/\\").removesuffix(file_name(path)) for path in paths}
    for folder in sorted((each for each in folders if each.strip("/\\.")), key=len, reverse=True):
        text = text.replace(folder, "").replace(repr(folder)[1:-1], "")
    return text


# --- Temporary folders. They may hold a copy of the demand, so those of a run that was killed are cleared by another.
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
