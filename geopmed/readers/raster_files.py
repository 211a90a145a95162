"""Opening whatever GDAL reads as a raster, and the units that it or a band's name states for its values."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import geopandas as gpd
import shapely

from geopmed.base.arrays import Floats, Objects
from geopmed.base.progress import GRAVE, ROUTINE, warn
from geopmed.base.threads import ignoring_warnings
from geopmed.base.units import words_in
from geopmed.errors import InputError, some
from geopmed.readers.cells.text import matching, pick, plain
from geopmed.readers.files import check_holds_data

RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".img")
_METRES_IN = {
    r"m|met(re|er|ro)s?( .*)?|m ?a\.?s\.?l\.?": 1.0,
    r"us.*(foot|feet|ft)|(foot|feet|ft).*us\)?": 1200 / 3937,
    r"(international )?(foot|feet|ft|p[eé]s|pies)( .*)?": 0.3048,
    r"dm|decimet\w+": 0.1,
    r"cm|cent[ií]met\w+": 0.01,
    r"mm|mill?[ií]met\w+": 0.001,
    r"km|kilomet\w+": 1000.0,
}
_SQUARE_METRES_IN = {r"km|kilomet\w+": 1e6, r"ha|hect\w+": 1e4, r"mi|miles?": 2_589_988.11, r"acres?": 4046.856}
_SQUARE_METRES_IN |= {r"m|met(re|er|ro)s?": 1.0}
_PER = r"(?:/|\bp[eo]r\b) *(?:sq(?:uare)? ?)?(?:{0})\b"
_TO_MINUS_TWO = r"\b(?:{0})\^?-2"
_AREA = r"\b(?:sq(?:uare)? ?(?:{0})|(?:{0})(?: 2|(?<=ha)))$"
_AFTER_PEOPLE = r"\b(?:hab|pop|people|persons) " + _AREA
_HEIGHTS_IN_NAMES = "foot|feet|ft", "dm", "cm"
_MINUTES, _SECONDS, _HOURS, _METRES, _KM = r"min\w*", "s|sec|seconds?", "h|hr|hours?", r"m|met\w+", r"km|kilomet\w+"
_SPEEDS = {
    f"kmh|kph|({_KM}) ({_HOURS})": ("km/h", 1.0),
    f"mph|(mi|miles?) ({_HOURS})": ("km/h", 1.609344),
    f"({_METRES}) ({_SECONDS})": ("km/h", 3.6),
    f"({_MINUTES}) ({_METRES})": ("min/m", 1.0),
    f"({_MINUTES}) ({_KM})": ("min/m", 0.001),
    f"({_SECONDS}) ({_METRES})": ("min/m", 1 / 60),
    f"({_SECONDS}) ({_KM})": ("min/m", 1 / 60_000),
    f"({_HOURS}) ({_METRES})": ("min/m", 60.0),
    f"({_HOURS}) ({_KM})": ("min/m", 0.06),
}
_DENSITY = r"densi|(^|_)(dens|pd|per_?(sq_?)?(km2?|ha|mi)|hab_?km2?)(_|$)"
EQUAL_AREA = 6933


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


def metres_in(unit: str, name: str) -> float:
    """The metres in a unit of height."""
    for pattern, metres in _METRES_IN.items():
        if re.fullmatch(pattern, unit.strip().lower()):
            return metres
    if re.match(r"(?i)deg|grau|rad|percent|%|°", unit):
        raise InputError(
            f"{name} holds values in {unit!r}, which are slopes and not heights. Give a raster of heights."
        )
    warn(f"{name} gives its heights in {unit!r}, a unit that is not known. They were taken as metres.")
    return 1.0


def square_metres_in(name: object) -> float | None:
    """The area that a density is for, if a unit or a name states one: persons/km2, pop_per_ha, hab_km2."""
    text = " ".join(part if part == "/" else " ".join(words_in(part)) for part in re.split("(/)", str(name)))
    for pattern, square_metres in _SQUARE_METRES_IN.items():
        if re.search(_PER.format(pattern), text) or re.search(_TO_MINUS_TWO.format(pattern), str(name).lower()):
            return square_metres
        if (
            re.search(_AFTER_PEOPLE.format(pattern), text)
            or is_named_a_density(name)
            and re.search(_AREA.format(pattern), text)
        ):
            return square_metres
    return None


def areas_of(shapes: Objects, crs: Any) -> Floats:
    """In square metres; NaN for a missing shape."""
    valid = shapely.make_valid(shapes, method="structure")
    return gpd.GeoSeries(valid, crs=crs).to_crs(EQUAL_AREA).area.to_numpy()


def counts_in_cells(densities: Floats, cells: gpd.GeoSeries, unit: str, name: str) -> Floats | None:
    """Densities as counts for each cell, or None if the unit is not one of density."""
    if (square_metres := square_metres_in(unit)) is None:
        return None
    warn(f"{name} holds densities, in {unit!r}. Each was multiplied by the area of its cell.", ROUTINE)
    return densities * areas_of(cells.to_numpy(), cells.crs) / square_metres


def is_named_a_density(name: object) -> bool:
    return bool(re.search(_DENSITY, plain(name)))


def warn_if_named_a_density(name: object, what: str) -> None:
    if is_named_a_density(name) or square_metres_in(name):
        warn(f"By its name, {what} holds densities. They were added up as if they were counts of people.", GRAVE)


def unit_in_band_name(name: str) -> str | None:
    """The part of a band's name that states a unit of density, of height or of speed."""
    if square_metres_in(name) or speed_unit_in(name):
        return name
    return next(
        (word for word in words_in(name)[1:] if any(re.fullmatch(each, word) for each in _HEIGHTS_IN_NAMES)), None
    )


def speed_unit_in(text: str) -> tuple[str, float] | None:
    """For a unit of speed or of pace: "km/h" or "min/m", and the factor that brings values to that."""
    words = " ".join(word for word in words_in(text) if word not in ("per", "por", "a", "an"))
    return next((unit for pattern, unit in _SPEEDS.items() if re.search(rf"\b({pattern})\b", words)), None)
