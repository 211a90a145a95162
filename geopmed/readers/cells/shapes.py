"""Geometries written into a table's cells: WKT, WKB, GeoJSON, "latitude, longitude", or the id of a grid's cell."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
import shapely

from geopmed.base.arrays import Indices, Objects
from geopmed.base.scratch import scratch_folder
from geopmed.base.threads import ignoring_warnings
from geopmed.errors import InputError, some
from geopmed.readers.cells.text import plain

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
