"""Sizes beyond which input is refused at once, so that a wrong file cannot freeze the computer."""

from geopmed.errors import InputError

FILE_BYTES = 2 * 10**9  # also for what an archive unpacks to
ROWS = 10_000_000
RASTER_CELLS = 200_000_000  # in the part that covers the area
SURFACE_CELLS, PASSABLE_CELLS = 40_000_000, 4_000_000  # of a friction surface, in that part too
SURFACE_KM = 6_000  # from its middle, which is enough for Africa
DOWNLOAD_KM2 = 50_000
DOWNLOAD_PARTS = 30  # each far-flung part is a query of its own
MOST_VEHICLES = 5_000  # of a fleet


def check_bytes(size: int, what: str) -> None:
    if size > FILE_BYTES:
        raise InputError(f"{what} is larger than the limit of {FILE_BYTES / 1e9:g} GB. Cut it to the area first.")


def check_rows(count: int, what: str) -> None:
    if count > ROWS:
        raise InputError(f"{what} has {count:,} rows; the limit is {ROWS:,}. Use a part of it.")
