"""The units that a raster states for its values."""

import re

import geopandas as gpd

from geopmed.base.arrays import Floats
from geopmed.base.progress import GRAVE, MINOR, warn
from geopmed.errors import InputError
from geopmed.reading.cells.text import plain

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
_PER = r"(?:/|\bp[eo]r\b)\s*(?:sq(?:uare)?\.?\s*)?(?:{0})(?![a-z])|\b(?:{0})\^?-2"
_DENSITY = r"densi|(^|_)(dens|pd|per_?(sq_?)?(km2?|ha|mi)|hab_?km2?)(_|$)"
EQUAL_AREA = 6933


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


def counts_in_cells(densities: Floats, cells: gpd.GeoSeries, unit: str, name: str) -> Floats | None:
    """Densities as counts for each cell, or None if the unit is not one of density."""
    for pattern, square_metres in _SQUARE_METRES_IN.items():
        if re.search(_PER.format(pattern), unit.lower().replace("²", "2").replace("_", " ")):
            warn(f"{name} holds densities, in {unit!r}. Each was multiplied by the area of its cell.", MINOR)
            counts: Floats = densities * cells.to_crs(EQUAL_AREA).area.to_numpy() / square_metres
            return counts
    return None


def warn_if_named_a_density(name: str, what: str) -> None:
    if re.search(_DENSITY, plain(name)):
        warn(f"By its name, {what} holds densities. They were added up as if they were counts of people.", GRAVE)
