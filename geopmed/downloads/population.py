"""The tiles of GHS-POP R2023A, the European Commission's grid of people, at 100 m in World Mollweide."""

import os
import shutil
import zipfile
import zlib
from pathlib import Path

import psutil

from geopmed.base import limits
from geopmed.base.cache import cache_folder, is_stale, note_renewed
from geopmed.base.progress import status
from geopmed.downloads.cache import using_cache
from geopmed.downloads.service import Passing, Refused, Service, fetch_rest, range_from, send

GHSL = Service(
    "The population server",
    "GEOPMED_POPULATION_URL",
    "https://jeodpp.jrc.ec.europa.eu/ftp/jrc-opendata/GHSL",
    "Give a file of people with --demand, or plan for the intersections with --no-population.",
)
CRS, TILE_METRES, WEST, NORTH, COLUMNS = "ESRI:54009", 1_000_000, -18_041_000, 9_000_000, 36
SILENT_SECONDS = 60


def tile_at(x: float, y: float) -> tuple[int, int]:
    """The row and column of the tile that holds this point."""
    return int((NORTH - y) // TILE_METRES) + 1, min(int((x - WEST) // TILE_METRES) + 1, COLUMNS)


def _path(year: int, row: int, column: int) -> Path:
    return cache_folder() / "population" / f"GHS_POP_E{year}_GLOBE_R2023A_54009_100_V1_0_R{row}_C{column}.tif"


def fetch_tiles(year: int, places: list[tuple[int, int]]) -> list[Path]:
    """The tiles that exist. One that is all sea does not."""
    paths = [_path(year, *place) for place in places]
    with using_cache():
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        found = [path for path in paths if (path.exists() if _is_known(path) else _download(path))]
        # Only beside a tile that came: a server that has moved says 404 to everything.
        for path in set(paths) - set(found) if found else ():
            path.with_suffix(".sea").touch()
    for path in paths if found else ():
        note_renewed(path)
    return found


def _is_known(tile: Path) -> bool:
    return not is_stale(tile) and (tile.exists() or tile.with_suffix(".sea").exists())


def _download(tile: Path) -> bool:
    series = tile.stem.partition("_V1_0_")[0]
    partial = _claimed(tile)
    status("Downloading the population grid")

    def attempt(server: str) -> bool:
        address = f"{server}/GHS_POP_GLOBE_R2023A/{series}/V1-0/tiles/{tile.stem}.zip"
        try:
            fetch_rest(
                lambda held: send("GET", address, SILENT_SECONDS, stream=True, headers=range_from(held)),
                partial,
                "the population grid",
                lambda size: limits.check_bytes(size, "The population tile"),
            )
        except Refused as refusal:
            if refusal.code == 404 and server == GHSL.servers[-1]:
                return False
            raise
        _unpack(partial, tile)
        return True

    return GHSL.ask(attempt)


def _claimed(tile: Path) -> Path:
    """This process's file for the download, holding what a run that has ended left of it."""
    own = tile.with_suffix(f".geopmed-{os.getpid()}.part")
    for other in tile.parent.glob(f"{tile.stem}.geopmed-*.part"):
        if (owner := other.stem.rpartition("-")[2]).isdigit() and not psutil.pid_exists(int(owner)):
            other.replace(own)
    return own


def _unpack(partial: Path, tile: Path) -> None:
    """The zip's own checksum shows that the tile is whole."""
    unpacked = partial.with_suffix(".tif")
    try:
        with zipfile.ZipFile(partial) as archive:
            member = next((each for each in archive.infolist() if Path(each.filename).name == tile.name), None)
            if member is None:
                raise Refused(f"sent a zip without {tile.name}")
            limits.check_bytes(member.file_size, tile.name)
            with archive.open(member) as packed, unpacked.open("wb") as file:
                shutil.copyfileobj(packed, file)
        unpacked.replace(tile)
    except (zipfile.BadZipFile, zlib.error, EOFError):
        raise Passing("sent a zip that is damaged or cut short") from None
    finally:
        partial.unlink(missing_ok=True)
        unpacked.unlink(missing_ok=True)
