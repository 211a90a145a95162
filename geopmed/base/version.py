"""geopmed's version, and that of what it stores: results, batch receipts, job files and travel rules."""

from collections.abc import Mapping
from typing import Any

from geopmed.errors import InputError

__version__ = "0.3.0"
FORMAT_VERSION = 3


def format_version(content: Mapping[str, Any], where: str) -> int:
    """A file that states none is version 1. Refuses one from a later geopmed."""
    version = content.get("format_version", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"{where} is damaged: its format_version is {version!r}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{where} has format version {version}, from a newer geopmed; this one reads up to {FORMAT_VERSION}. "
            "Upgrade geopmed."
        )
    return version
