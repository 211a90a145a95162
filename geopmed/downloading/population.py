"""The tiles of GHS-POP R2023A, the European Commission's grid of people, at 100 m in World Mollweide."""

import os
import re
import shutil
import zipfile
import zlib
from pathlib import Path

import psutil
import requests

from geopmed.base import limits
from geopmed.base.cache import cache_folder
from geopmed.base.progress import status
from geopmed.downloading.cache import using_cache
from geopmed.downloading.service import Passing, Refused, Service, failure_from, send

GHSL = Service(
    "The population server",
    "GEOPMED_POPULATION_URL",
    "https://jeodpp.jrc.ec.europa.eu/ftp/jrc-opendata/GHSL",
    "To work offline, give a file of people with --demand.",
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
        found = [path for path in paths if path.exists() or not path.with_suffix(".sea").exists() and _download(path)]
        # Only beside a tile that came: a server that has moved says 404 to everything.
        for path in set(paths) - set(found) if found else ():
            path.with_suffix(".sea").touch()
    return found


def _download(tile: Path) -> bool:
    series = tile.stem.partition("_V1_0_")[0]
    partial = _claimed(tile)
    status("Downloading the population grid")

    def attempt(server: str) -> bool:
        try:
            _fetch_rest(f"{server}/GHS_POP_GLOBE_R2023A/{series}/V1-0/tiles/{tile.stem}.zip", partial)
        except Refused as refusal:
            if refusal.code == 404 and server == GHSL.servers[-1]:
                return False
            if refusal.code != 416:  # which says that there is no rest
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


def _fetch_rest(url: str, partial: Path) -> None:
    """Goes on for as long as each connection brings more."""
    while True:
        held = partial.stat().st_size if partial.exists() else 0
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={held}-"} if held else {})
        with send("GET", url, SILENT_SECONDS, stream=True, headers=headers) as response:
            resumed = re.match(r"bytes (\d+)-", response.headers.get("Content-Range", ""))
            start = int(resumed[1]) if resumed and response.status_code == 206 else 0
            size = start + int(response.headers.get("Content-Length", 0))
            try:
                with partial.open("r+b" if start else "wb") as file:
                    file.seek(start)
                    for chunk in response.iter_content(1 << 14):
                        file.write(chunk)
                        limits.check_bytes(file.tell(), "The population tile")
                        if file.tell() >> 20 != (file.tell() - len(chunk)) >> 20:
                            status(f"Downloading the population grid: {file.tell() / 1e6:.0f} of {size / 1e6:.0f} MB")
                return
            except requests.RequestException as error:
                if not start or partial.stat().st_size <= held:
                    raise failure_from(error) from None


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
