"""The geometry in a table's columns, and coordinates that a file cannot mean as written."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, Objects
from geopmed.base.folders import scratch_folder
from geopmed.base.progress import warn
from geopmed.base.threads import ignoring_warnings
from geopmed.errors import InputError, some
from geopmed.readers.cells.numbers import NO_VALUE, parse_numbers, rows_of
from geopmed.readers.cells.text import matching, pick, plain
from geopmed.readers.options import Reading

_WKT = r"(?i)^(srid=\d+;\s*)?(multi|compound|circular|curve|geometry)?"
_WKT += r"(point|polygon|linestring|string|curve|surface|collection)\s*z?m?\s*\("
_CURVED = r"(?i)curve|circular|surface"
_HEX = r"(?i)^(\\x|0x)?0[01]([0-9a-f]{2}){20,}$"
_GEOJSON = r'^\{.*"coordinates"'
_ANGLE = r"-?\d{1,3}[.,]\d+|-?\d{1,3}"
_PAIR = rf"^(?P<open>[(\[]?)\s*(?P<first>{_ANGLE})°?\s*[,; ]\s*(?P<second>{_ANGLE})°?\s*[)\]]?$"
_FINE_PAIR = r"^[(\[]?\s*-?\d{1,3}\.\d{3,}°?\s*[,; ]\s*-?\d{1,3}\.\d{3,}°?\s*[)\]]?$"
_BRACKETED_PAIR = r"^\(-?\d{1,3}\.\d+°?, ?-?\d{1,3}\.\d+°?\)$"
# Open data portals write an address, and then the pair if they found one.
_AFTER_ADDRESS = rf"(?s)^.*\s({_BRACKETED_PAIR[1:]})"
# INSPIRE's ids hold a cell's size and south-west corner. The short form leaves out the zeros that end the size.
_CELL = r"(?i)^(?:CRS(?P<code>\d{4,5})RES)?(?P<size>[1-9]\d{0,5})(?P<kilo>k?)m(?=.*N(?P<north>\d+))(?=.*E(?P<east>\d+))"
_CELL += r"(?:[NE]\d+){2}$"
EUROPEAN_GRID = 3035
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
_WKT_NAMES = {"wkt", "geometry", "geom", "geometria", "the_geom", "wkt_geom", "geom_wkt", "geometry_wkt", "shape"}
_WKT_NAMES |= {"wkb", "wkb_geometry", "geojson", "geo_shape", "st_astext", "st_asewkt", "st_asgeojson", "geog"}
_BOTH_IN_ONE = {"coordinates", "coords", "coordenadas", "latlon", "latlong", "latlng", "lat_lon", "lat_long", "lat_lng"}
_BOTH_IN_ONE |= {"lonlat", "lon_lat", "lnglat", "lng_lat", "latitude_longitude", "geo_point_2d", "geolocation"}
# Degrees, minutes and seconds, whatever stands between them, with a sign or with a hemisphere at either end.
_SEXAGESIMAL = re.compile(
    r"""(?P<before>[NSEWOL])?\s*(?P<sign>[-+−–])?\s*(?P<degrees>\d{1,3}(?:[.,]\d+)?)(?:\s*[°º˚D:]\s*|\s+|(?=[NSEWOL]?$))"""
    r"""(?:(?P<minutes>[0-5]?\d(?:[.,]\d+)?)(?:\s*['′’´M:]\s*|\s+|(?=[NSEWOL]?$))"""
    r"""(?:(?P<seconds>(?:[0-5]?\d|60)(?:[.,]\d+)?)\s*(?:["″”]|['′’´]{2})?\s*)?)?(?P<after>[NSEWOL])?"""
)
_MARKS = (0, 1, *(10**digits - 1 for digits in range(1, 10)))
FAR_DEGREES, FAR_METRES = 3, 100_000  # a town on the equator or at Greenwich has true zeros, among its other rows


# --- Geometries written into a table's cells: WKT, WKB, GeoJSON, "latitude, longitude", or the id of a grid's cell.
def looks_like_shape(cell: Any) -> bool:
    if isinstance(cell, bytes):
        return len(cell) >= 21 and cell[0] in (0, 1)
    patterns = _WKT, _HEX, _GEOJSON, _FINE_PAIR, _BRACKETED_PAIR, _AFTER_ADDRESS, _CELL
    return isinstance(cell, shapely.Geometry) or any(re.match(pattern, str(cell), re.S) for pattern in patterns)


def read_shapes(column: pd.Series, where: str) -> tuple[Objects, int | None]:
    """Each cell's geometry or None, and the EPSG code that the cells state."""
    cells = column.to_numpy(object, na_value=None)
    if all(cell is None or isinstance(cell, shapely.Geometry) for cell in cells):
        return cells, None
    if any(isinstance(cell, bytes) for cell in cells):
        geometry = _from_wkb(np.array([cell if isinstance(cell, bytes) else None for cell in cells], object))
        return geometry, _one_code(shapely.get_srid(geometry), where)
    text = column.astype("string").fillna("").str.strip()
    geometry, codes = np.full(len(text), None, object), np.zeros(len(text), np.int64)
    is_wkt, is_hex, is_json = (text.str.match(kind).to_numpy(bool) for kind in (_WKT, _HEX, f"(?s){_GEOJSON}"))
    stated = text[is_wkt].str.extract(r"(?i)^srid=(\d{1,9});", expand=False)
    geometry[is_wkt] = _from_wkt(text[is_wkt].str.replace(r"(?i)^srid=\d+;", "", regex=True))
    geometry[is_hex] = _from_wkb(text[is_hex].str.replace(r"(?i)^(\\x|0x)", "", regex=True).to_numpy(object))
    codes[is_wkt], codes[is_hex] = stated.fillna("0").astype(int), shapely.get_srid(geometry[is_hex])
    geometry[is_json] = shapely.from_geojson(text[is_json].to_numpy(object), on_invalid="ignore")
    rest = ~(is_wkt | is_hex | is_json)
    if any(re.match(_CELL, cell) for cell in text[rest].head(100)):
        geometry[rest], codes[rest] = _from_cell_ids(text[rest])
    elif (pairs := text[rest].str.extract(_AFTER_ADDRESS, expand=False)).notna().any():
        geometry[rest] = _from_pairs(pairs.fillna(text[rest]))
        geometry[rest & shapely.is_missing(geometry)] = shapely.Point()
    else:
        geometry[rest] = _from_pairs(text[rest])
    geometry[text.str.upper().str.endswith(" EMPTY").to_numpy(bool)] = shapely.Point()
    return geometry, _one_code(codes, where)


def _one_code(codes: Any, where: str) -> int | None:
    stated = np.unique(codes[codes > 0])
    if len(stated) > 1:
        raise InputError(f"{where} mixes geometries of SRID {some(stated)}. Export them all in one.")
    return int(stated[0]) if len(stated) else None


def _from_wkt(text: pd.Series) -> Objects:
    curved, geometry = text.str.contains(_CURVED).to_numpy(bool), np.full(len(text), None, object)
    geometry[~curved] = shapely.from_wkt(text[~curved].to_numpy(object), on_invalid="ignore")
    if curved.any():
        geometry[curved] = _straightened(text[curved].tolist())
    return geometry


def _from_wkb(cells: Objects) -> Objects:
    try:
        return shapely.from_wkb(cells, on_invalid="ignore")
    except NotImplementedError:
        hexes = [cell.hex() if isinstance(cell, bytes) else cell or "" for cell in cells]
        return shapely.set_srid(_straightened(hexes), max(map(_srid_of, hexes)))


def _srid_of(wkb: str) -> int:
    """PostGIS flags an SRID in the type's highest byte, and writes it next."""
    head = bytes.fromhex(wkb[:18]).ljust(9, b"\0")
    order: Any = "little" if head[0] else "big"
    return int.from_bytes(head[5:], order) if int.from_bytes(head[1:5], order) & 0x20000000 else 0


def _straightened(cells: list[str]) -> Objects:
    """Shapely has no curves. GDAL reads them, and gives short straight lines in their place."""
    with scratch_folder() as folder, ignoring_warnings():
        pd.DataFrame({"row": range(len(cells)), "WKT": cells}).to_csv(path := Path(folder, "curves.csv"), index=False)
        return pyogrio.read_dataframe(path, MAX_LINE_SIZE=-1).geometry.to_numpy()


def _from_cell_ids(text: pd.Series) -> tuple[Objects, Indices]:
    """Squares, and the EPSG code of each."""
    parts = text.astype(object).str.extract(_CELL)
    code, size, east, north = (parts[key].astype(float).to_numpy() for key in ("code", "size", "east", "north"))
    size = size * np.where(parts["kilo"].isin(["k", "K"]), 1000, 1)
    unit = np.where(np.isnan(code), 10.0 ** sum(size % 10**power == 0 for power in range(1, 7)), 1)
    squares = shapely.box(east * unit, north * unit, east * unit + size, north * unit + size)
    return squares, np.where(np.isnan(size), 0, np.nan_to_num(code, nan=EUROPEAN_GRID)).astype(np.int64)


def _from_pairs(text: pd.Series) -> Objects:
    """Latitude comes first, as web maps copy it, unless the column's name or GeoJSON's brackets say otherwise."""
    parts = text.str.extract(_PAIR)
    first, second = (
        parts[key].str.replace(",", ".").astype("Float64").to_numpy(float, na_value=np.nan)
        for key in ("first", "second")
    )
    name = plain(text.name).replace("_", "")
    says_lon_first, says_lat_first = re.search(r"(lon|lng).*lat|xy", name), re.search(r"lat.*(lon|lng)", name)
    lon_first = bool(says_lon_first) | (not says_lat_first and parts["open"].eq("[").fillna(False).to_numpy(bool))
    points: Objects = shapely.points(np.where(lon_first, first, second), np.where(lon_first, second, first))
    # "12,5" is one number with a decimal comma.
    points[np.isnan(first) | text.str.fullmatch(r"-?\d+,\d+").to_numpy(bool)] = None
    return points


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
    whole = [name for name in names if plain(name) in _WKT_NAMES] or [
        name for name in names if plain(name) in _BOTH_IN_ONE
    ]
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


# --- Coordinates that a file cannot mean as written: marks for "not located", and longitudes from 180 to 360.
def without_placeholders(geometry: Objects, crs: pyproj.CRS, rows: pd.Index, where: str) -> Objects:
    """The shapes, with None in place of a point such as 0, 0 or -999, -999 that is far from every other row."""
    x, y = shapely.get_x(geometry), shapely.get_y(geometry)
    is_suspect = np.isin(np.abs(x), _MARKS) & (x == y)
    if crs.is_geographic:
        is_suspect |= (x == 0) | (y == 0)
    elif np.ptp(x[np.isfinite(x)] if np.isfinite(x).any() else [0]) > FAR_METRES:  # 0, 0 may have been projected since
        null_x, null_y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(0, 0)
        is_suspect |= (np.abs(x - null_x) < 1) & (np.abs(y - null_y) < 1)
    if not is_suspect.any() or not len(others := geometry[~is_suspect & ~shapely.is_missing(geometry)]):
        return geometry
    if crs.is_geographic and not (shapely.bounds(others[:1000]) % 1).any():
        return geometry  # whole degrees are a made-up plane
    limit = FAR_DEGREES if crs.is_geographic else FAR_METRES
    is_mark: Mask = is_suspect.copy()
    near = shapely.STRtree(others).query_nearest(geometry[is_suspect], limit, all_matches=False)[0]
    is_mark[np.flatnonzero(is_suspect)[near]] = False
    if is_mark.any():
        first = int(np.argmax(is_mark))
        warn(
            f"{where}: row(s) {some(rows[is_mark])} have coordinates such as {x[first]:.9g}, {y[first]:.9g}, far from "
            "all others. They were read as blank."
        )
    return np.where(is_mark, np.array(None), geometry)


def within_180(geometry: Objects, crs: pyproj.CRS) -> Objects:
    """Climate and ocean data count longitudes eastwards to 360."""
    if not crs.is_geographic:
        return geometry
    west, _, east, _ = shapely.bounds(geometry).T
    # What crosses the date line stays in one piece.
    if not (is_beyond := (west > 180) & (east <= 360)).any() or west[is_beyond].min() < 181 and np.nanmin(west) > 170:
        return geometry
    geometry = geometry.copy()
    geometry[is_beyond] = shapely.transform(
        geometry[is_beyond], lambda xy: xy - [360, 0, 0][: xy.shape[1]], include_z=None
    )
    return geometry
