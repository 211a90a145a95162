"""Taking the computer's folders out of what is sent on. They can name a person or a client, and help no reader."""

import re
from collections.abc import Iterable


def file_name(path: str) -> str:
    """The last part of a path of any system, since a plan may be opened on another."""
    return re.split(r"[/\\]|^[A-Za-z]:", path.rstrip("/\\"))[-1]


def without_folders(text: str, paths: Iterable[str]) -> str:
    """The text with each of these paths, and whatever lies beside it or in it, cut down to its name."""
    folders = {path.rstrip("/\\").removesuffix(file_name(path)) for path in paths}
    for folder in sorted((each for each in folders if each.strip("/\\.")), key=len, reverse=True):
        text = text.replace(folder, "").replace(repr(folder)[1:-1], "")
    return text
