"""Opening whatever GDAL reads as a raster."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from geopmed.base.threads import ignoring_warnings
from geopmed.errors import InputError, some
from geopmed.readers.cells.text import matching, pick
from geopmed.readers.files import check_holds_data

RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".img")


@contextmanager
def opened_raster(path: Path, part: str | None = None) -> Iterator[Any]:
    """`part` is from `chosen_part`."""
    import rasterio

    check_holds_data(path)
    try:
        with ignoring_warnings(), rasterio.open(part or path) as raster:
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


def own_name(raster: Any) -> str:
    """That of a GeoPackage's table of tiles, or of a NetCDF's variable."""
    return raster.tags(1).get("NETCDF_VARNAME") or raster.tags().get("IDENTIFIER", "")


def holds_raster(path: Path, name: str | None) -> bool:
    """Whether the file has a raster of this name, as a GeoPackage may beside its layers."""
    with suppress(InputError), opened_raster(path) as raster:
        return bool(name and matching(name, _parts(raster) or [own_name(raster)]))
    return False


def chosen_part(path: Path, wanted: str | None, name: str, what: str) -> tuple[str | None, str | None]:
    """Of a file of several rasters: GDAL's name for the one that is wanted as RASTER or RASTER:BAND; and that band."""
    with opened_raster(path) as raster:
        parts = {} if raster.count else _parts(raster)
    parts = {key: part for key, part in parts.items() if _is_placed(path, part)} or parts
    if not parts:
        return None, wanted
    own, _, band = (wanted or "").partition(":")
    if len(parts) == 1 and not matching(own, parts):
        return next(iter(parts.values())), wanted
    if wanted is None:
        raise InputError(f"{name} has several rasters: {some(parts, 20)}. Choose one with --{what}-layer.")
    return parts[pick(own, parts, "raster", name)], band or None


def _parts(raster: Any) -> dict[str, str]:
    listed = (part for key, part in raster.tags(ns="SUBDATASETS").items() if key.endswith("_NAME"))
    return {part.rpartition(":")[2].strip('/"'): part for part in listed}


def _is_placed(path: Path, part: str) -> bool:
    """A NetCDF also lists the bounds of its axes."""
    with suppress(InputError), opened_raster(path, part) as raster:
        return not raster.transform.is_identity
    return False
