"""Opening whatever GDAL reads as a raster."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from geopmed.base.process import ignoring_warnings
from geopmed.errors import InputError
from geopmed.reading.files import check_holds_data

RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".img")


@contextmanager
def opened_raster(path: Path) -> Iterator[Any]:
    import rasterio

    check_holds_data(path)
    try:
        with ignoring_warnings(), rasterio.open(path) as raster:
            yield raster
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path.name} cannot be read as a raster: {error}") from None


def is_raster(path: Path) -> bool:
    if path.suffix.lower() in RASTER_SUFFIXES:
        return True
    try:
        with opened_raster(path):
            return True
    except InputError:
        return False
