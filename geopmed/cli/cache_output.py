"""The cache on standard output."""

from collections import defaultdict

from geopmed.base.cache import cache_folder
from geopmed.base.values import size_text
from geopmed.cli.console import printable
from geopmed.cli.terminal import print_table
from geopmed.downloads.inventory import CachedFile
from geopmed.errors import GeopmedError, some


def print_cache(files: list[CachedFile]) -> None:
    groups = defaultdict(list)
    for file in files:
        if file.size:
            groups[file.what].append(file)
    if not groups:
        print(f"Nothing is kept in {printable(cache_folder())}.")
        return
    rows = [[what, len(own), _size(own), _days(own)] for what, own in groups.items()]
    print_table(["Kept", "Files", "Size", "Written"], rows, most=len(rows))
    print(f"{_size(files)} in {printable(cache_folder())}. To delete it: geopmed cache --clear")


def print_cleared(deleted: list[CachedFile], left: list[CachedFile]) -> None:
    print(f"Deleted {_size(deleted)} from {printable(cache_folder())}.")
    if left:
        names = some(file.path.name for file in left)
        raise GeopmedError(f"{_size(left)} could not be deleted, being in use by another run or protected: {names}.")


def _size(files: list[CachedFile]) -> str:
    return size_text(sum(file.size for file in files))


def _days(files: list[CachedFile]) -> str:
    days = sorted({file.day.isoformat() for file in files})
    return days[0] if len(days) == 1 else f"{days[0]} to {days[-1]}"
