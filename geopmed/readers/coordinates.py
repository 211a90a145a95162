"""Finding the geometry in a table: a pair of coordinate columns, or one column that holds whole shapes."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats, Mask, Objects
from geopmed.base.progress import warn
from geopmed.errors import InputError, some
from geopmed.readers.cells.numbers import NO_VALUE, parse_numbers, rows_of
from geopmed.readers.cells.shapes import looks_like_shape, read_shapes
from geopmed.readers.cells.text import matching, pick, plain
from geopmed.readers.options import Reading

# Words for x and for y, the surest pair first. The first three pairs imply degrees.
_PAIRS = (
    ({"lon", "long", "lng", "longitude", "longitud"}, {"lat", "latitude", "latitud"}),
    ({"intptlong", "intptlon", "intptlon10", "intptlon20"}, {"intptlat", "intptlat10", "intptlat20"}),
    ({"decimallongitude"}, {"decimallatitude"}),
    ({"x", "xcoord", "coordx"}, {"y", "ycoord", "coordy"}),
    ({"easting", "east", "este", "leste", "utme"}, {"northing", "north", "norte", "utmn"}),
)
_OWN_SITES = {"site_id", "weight_served", "longitude", "latitude"}
_UTM = ({"e", "utm_e", "coord_e"}, {"n", "utm_n", "coord_n"})
_WKT = {"wkt", "geometry", "geom", "geometria", "the_geom", "wkt_geom", "geom_wkt", "geometry_wkt", "shape"}
_WKT |= {"wkb", "wkb_geometry", "geojson", "geo_shape", "st_astext", "st_asewkt", "st_asgeojson", "geog"}
_BOTH_IN_ONE = {"coordinates", "coords", "coordenadas", "latlon", "latlong", "latlng", "lat_lon", "lat_long", "lat_lng"}
_BOTH_IN_ONE |= {"lonlat", "lon_lat", "lnglat", "lng_lat", "latitude_longitude", "geo_point_2d", "geolocation"}
# Degrees, minutes and seconds, whatever stands between them, with a sign or with a hemisphere at either end.
_SEXAGESIMAL = re.compile(
    r"""(?P<before>[NSEWOL])?\s*(?P<sign>[-+−–])?\s*(?P<degrees>\d{1,3}(?:[.,]\d+)?)(?:\s*[°º˚D:]\s*|\s+|(?=[NSEWOL]?$))"""
    r"""(?:(?P<minutes>[0-5]?\d(?:[.,]\d+)?)(?:\s*['′’´M:]\s*|\s+|(?=[NSEWOL]?$))"""
    r"""(?:(?P<seconds>(?:[0-5]?\d|60)(?:[.,]\d+)?)\s*(?:["″”]|['′’´]{2})?\s*)?)?(?P<after>[NSEWOL])?"""
)


def _matches(names: list[Any], words: set[str]) -> list[Any]:
    exact = [name for name in names if plain(name) in words]
    return exact or [name for name in names if words & set(plain(name).split("_")) and len(str(name)) < 40]


def geometry_columns(names: Iterable[Any], reading: Reading) -> list[list[Any]]:
    """The columns that could be x and y, or WKT: two lists, one list, or none."""
    names = list(names)
    for named in [reading.wkt_column], [reading.x_column, reading.y_column]:
        if named[0] is not None and all(found := [matching(name, names) for name in named]):
            return found
    if set(names) >= _OWN_SITES:  # the coordinates of the inputs come through beside ours
        return [["longitude"], ["latitude"]]
    for x_words, y_words in _PAIRS:
        x, y = _matches(names, x_words), _matches(names, y_words)
        if x and y and not set(x) & set(y):
            return [x, y]
    if all(found := [[name for name in names if plain(name) in words] for words in _UTM]):
        return found
    whole = [name for name in names if plain(name) in _WKT] or [name for name in names if plain(name) in _BOTH_IN_ONE]
    return [whole] if whole else []


class TableGeometry(NamedTuple):
    shapes: Objects
    columns: list[Any]
    says_degrees: bool = False  # by the columns' names
    decimal_mark: str | None = None
    epsg: int | None = None


def unused_options(names: Iterable[Any], reading: Reading) -> list[str]:
    """The options that name a column which is not among these."""
    names, given = list(names), {key: getattr(reading, key) for key in ("x_column", "y_column", "wkt_column")}
    return [key for key, name in given.items() if name is not None and not matching(name, names)]


def table_geometry(table: pd.DataFrame, where: str, reading: Reading) -> TableGeometry:
    found = geometry_columns(table.columns, reading) or _shapes_by_content(table)
    if not found:
        for name in reading.wkt_column, reading.x_column, reading.y_column:
            if name is not None:
                pick(name, table.columns, "column", where)
        raise InputError(
            f"{where} has no coordinate columns among: {some(table.columns, 40)}. "
            "Name them with --x-column and --y-column, or --wkt-column."
        )
    repeated = [name for name in table.attrs.get("repeated_names", []) if any(name in names for names in found)]
    if any(len(names) > 1 for names in found) or repeated:
        raise InputError(
            f"{where} has several coordinate columns: {some(repeated or sum(found, []), 12)}. "
            "Choose with --x-column and --y-column, or --wkt-column."
        )
    used = [names[0] for names in found]
    columns = [table[name] for name in used]
    if len(found) == 1:
        geometry, epsg = read_shapes(columns[0], where)
        _report_unreadable(columns[0], columns[0].notna().to_numpy() & shapely.is_missing(geometry), where, "geometry")
        return TableGeometry(geometry, used, epsg=epsg)
    (x, mark), (y, _) = (_coordinate(column, where, reading.decimal) for column in columns)
    placed = np.isfinite(x) & np.isfinite(y)
    if table.attrs.get("unnamed_last") and (x[placed] % 1 == 0).all():
        raise InputError(f"{where} has rows with more cells than its header. Are decimal commas left unquoted?")
    geometry = np.full(len(table), None, object)
    geometry[placed] = shapely.points(x[placed], y[placed])
    return TableGeometry(geometry, used, any(_matches(used[:1], x_words) for x_words, _ in _PAIRS[:3]), mark)


def _coordinate(column: pd.Series, where: str, decimal: str | None) -> tuple[Floats, str | None]:
    values, unreadable, mark = parse_numbers(column, where, grouped=False)
    if np.isfinite(values).any() and np.nanmedian(abs(values)) > 180 and mark is None:
        # 184.622 is no number of degrees; it may be an easting with a thousands mark.
        values, unreadable, mark = parse_numbers(column, where, decimal)
    for place in np.flatnonzero(unreadable):
        if parts := _SEXAGESIMAL.fullmatch(str(column.iloc[place]).strip().upper()):
            units = (float((parts[name] or "0").replace(",", ".")) for name in ("degrees", "minutes", "seconds"))
            degrees = sum(value / 60**k for k, value in enumerate(units))
            is_negative = parts["sign"] not in (None, "+") or {parts["before"], parts["after"]} & {"S", "W", "O"}
            values[place], unreadable[place] = -degrees if is_negative else degrees, False
    _report_unreadable(column, unreadable, where, "coordinate")
    return values, mark


def _shapes_by_content(table: pd.DataFrame) -> list[list[Any]]:
    names = [name for name in table if any(map(looks_like_shape, table[name].dropna().head(20)))]
    return [names] if names else []


def _report_unreadable(column: pd.Series, unreadable: Mask, where: str, kind: str) -> None:
    """A few bad cells cost their rows, as blank ones do; many mean that the column was misunderstood."""
    unreadable = unreadable.copy()
    unreadable[unreadable] = [not re.match(NO_VALUE, str(cell).strip()) for cell in column[unreadable]]
    if unreadable.any():
        message = f"{where}: column {column.name!r} holds text that is no {kind} in {rows_of(column, unreadable)}."
        if unreadable.mean() > 0.02:
            raise InputError(message)
        warn(message)
