"""Taking the computer's folders out of what is sent on. They can name a person or a client, and help no reader."""

import re
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath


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
