"""Finding the geometry in a table: a pair of coordinate columns, or WKT."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats, Mask, Objects
from geopmed.base.progress import warn
from geopmed.errors import InputError, some
from geopmed.reading.numbers import parse_numbers, rows_of
from geopmed.reading.options import Reading
from geopmed.reading.text import matching, pick, plain

# Words for x and for y, the surest pair first. Only the first pair implies degrees.
_PAIRS = (
    ({"lon", "long", "lng", "longitude", "longitud"}, {"lat", "latitude", "latitud"}),
    ({"x", "xcoord", "coordx"}, {"y", "ycoord", "coordy"}),
    ({"easting", "east", "este", "leste", "utme"}, {"northing", "north", "norte", "utmn"}),
)
_UTM = ({"e", "utm_e", "coord_e"}, {"n", "utm_n", "coord_n"})
_WKT = {"wkt", "geometry", "geom", "geometria", "the_geom", "wkt_geom", "geom_wkt", "geometry_wkt", "shape"}
_SEXAGESIMAL = re.compile(
    r"""(-)?(\d+(?:[.,]\d+)?)\s*[°º]?\s*(?:(\d+(?:[.,]\d+)?)\s*['′’]\s*(?:(\d+(?:[.,]\d+)?)\s*(?:["″”]|'')\s*)?)?([NSEWOL])?"""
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
    for x_words, y_words in _PAIRS:
        x, y = _matches(names, x_words), _matches(names, y_words)
        if x and y and not set(x) & set(y):
            return [x, y]
    if all(found := [[name for name in names if plain(name) in words] for words in _UTM]):
        return found
    wkt = [name for name in names if plain(name) in _WKT]
    return [wkt] if wkt else []


def table_geometry(table: pd.DataFrame, where: str, reading: Reading) -> tuple[Objects, bool, str | None]:
    """Each row's geometry or None; whether the columns' names say degrees; and the decimal mark seen."""
    found = geometry_columns(table.columns, reading) or _wkt_by_content(table)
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
    if len(found) == 1:
        return _from_wkt(table[found[0][0]], where), False, None
    columns = [table[names[0]] for names in found]
    (x, mark), (y, _) = (_coordinate(column, where, reading.decimal) for column in columns)
    placed = np.isfinite(x) & np.isfinite(y)
    if table.attrs.get("unnamed_last") and (x[placed] % 1 == 0).all():
        raise InputError(f"{where} has rows with more cells than its header. Are decimal commas left unquoted?")
    geometry = np.full(len(table), None, object)
    geometry[placed] = shapely.points(x[placed], y[placed])
    return geometry, bool(_matches([columns[0].name], _PAIRS[0][0])), mark


def _coordinate(column: pd.Series, where: str, decimal: str | None) -> tuple[Floats, str | None]:
    values, unreadable, mark = parse_numbers(column, where, grouped=False)
    if np.isfinite(values).any() and np.nanmedian(abs(values)) > 180 and mark is None:
        # 184.622 is no number of degrees; it may be an easting with a thousands mark.
        values, unreadable, mark = parse_numbers(column, where, decimal)
    for place in np.flatnonzero(unreadable):
        if parts := _SEXAGESIMAL.fullmatch(str(column.iloc[place]).upper()):
            degrees = sum(float((parts[2 + k] or "0").replace(",", ".")) / 60**k for k in range(3))
            values[place], unreadable[place] = (-degrees if parts[1] or parts[5] in ("S", "W", "O") else degrees, False)
    _report_unreadable(column, unreadable, where, "coordinate")
    return values, mark


def _from_wkt(column: pd.Series, where: str) -> Objects:
    cells = column.to_numpy(object, na_value=None)
    if all(cell is None or isinstance(cell, shapely.Geometry) for cell in cells):
        return cells
    text = column.astype("string").str.replace(r"(?i)^srid=\d+;", "", regex=True).to_numpy(object, na_value=None)
    geometry = shapely.from_wkt(text, on_invalid="ignore")
    _report_unreadable(column, column.notna().to_numpy() & shapely.is_missing(geometry), where, "WKT geometry")
    return geometry


def _wkt_by_content(table: pd.DataFrame) -> list[list[Any]]:
    first_cells = {name: table[name].dropna().head(1).astype(str) for name in table}
    names = [
        name for name, cell in first_cells.items() if cell.str.match(r"(?i)(multi)?(point|polygon|linestring)\b").any()
    ]
    return [names] if names else []


def _report_unreadable(column: pd.Series, unreadable: Mask, where: str, kind: str) -> None:
    """A few bad cells cost their rows, as blank ones do; many mean that the column was misunderstood."""
    if unreadable.any():
        message = f"{where}: column {column.name!r} holds text that is no {kind} in {rows_of(column, unreadable)}."
        if unreadable.mean() > 0.02:
            raise InputError(message)
        warn(message)
