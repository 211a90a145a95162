"""Ways from a line layer, such as a city's street survey."""

import re
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats, Objects
from geopmed.base.progress import log, warn
from geopmed.errors import InputError
from geopmed.reading.layers import Layer
from geopmed.reading.numbers import BLANKS, rows_of
from geopmed.reading.text import plain
from geopmed.streets.modes import Mode
from geopmed.streets.network import Passages, Ways
from geopmed.streets.noding import NEAR, join_lines, shared_ends
from geopmed.streets.options import StreetOptions
from geopmed.streets.projection import plane_for, project

_DIRECTIONS = dict.fromkeys(["yes", "y", "true", "1", "f", "ft", "forward", "sim", "si", "sí", "s"], "yes")
_DIRECTIONS |= dict.fromkeys(["-1", "t", "tf", "reverse", "backward"], "-1")
_DIRECTIONS |= dict.fromkeys(["no", "n", "false", "0", "2", "b", "both", "não", "nao", *BLANKS], "no")
_NAME = re.compile(r"nome|name|nombre|^nm_|lograd|^rua$|^calle$|^street$")


def ways_from_lines(layer: Layer, mode: Mode, options: StreetOptions) -> Ways:
    frame = layer.frame
    parts, row = shapely.get_parts(frame.geometry.to_numpy(), return_index=True)
    is_line = np.isin(shapely.get_type_id(parts), (1, 2)) & (shapely.length(parts) > 0)
    if not is_line.any():
        kinds = ", ".join(frame.geom_type.dropna().unique())
        raise InputError(f"{layer.where} holds no lines to travel on, only {kinds}.")
    if others := len(frame) - len(np.unique(row[is_line])):
        warn(f"{layer.where}: {others:,} row(s) are empty or not lines, and were left out.")

    tags = _osm_tags(layer, mode)
    if options.oneway_column is not None:
        tags["oneway"] = _directions(layer.column(options.oneway_column), layer.where)
    passage = _passages(tags, mode)
    if options.speed_column is not None:
        speed = _speeds(layer.column(options.speed_column), layer.where, mode)
        if mode.uses_maxspeed:
            for own in passage.forward, passage.backward:
                own[:] = np.where((speed > 0) & (own > 0), speed, own)
        else:
            warn(f"--speed-column holds speed limits, which mode {mode.name} does not go by.")
    usable = is_line & passage.is_open[row]
    if not usable.any():
        raise InputError(f"{layer.where} holds no street that is open to mode {mode.name}.")
    row = row[usable]

    xy, line = shapely.get_coordinates(parts[usable], return_index=True)
    plane = plane_for(xy, frame.crs)
    xy = project(xy, frame.crs, plane)
    if not np.isfinite(xy).all():
        raise InputError(f"{layer.where} has coordinates that its CRS cannot hold. Check the CRS.")
    if options.as_drawn:
        node = shared_ends(xy, line)
    else:
        at_grade = tags.reindex(columns=["bridge", "tunnel"]).astype(object).fillna("no").eq("no").all(axis=1)
        xy, line, node, joins = join_lines(xy, line, at_grade.to_numpy()[row])
        if joins:
            log.info(
                "Made %s joins where lines cross or end within %g m of another; --as-drawn makes none.",
                f"{joins:,}",
                NEAR,
            )
    return Ways(plane, xy, node, line, passage.take(row), _names(frame)[row], is_osm="highway" in tags)


def _text(column: pd.Series) -> pd.Series:
    return column.astype("string").fillna("").str.strip().str.lower().str.replace(r"\.0$", "", regex=True)


def _osm_tags(layer: Layer, mode: Mode) -> pd.DataFrame:
    """A layer exported from OpenStreetMap has its tags as columns. Any other has none."""
    columns = {str(name).lower(): layer.frame[name] for name in layer.frame}
    kind = columns.get("highway", columns.get("fclass"))
    if kind is None or not kind.isin(Mode("walk").classes).any():
        return pd.DataFrame(index=layer.frame.index)
    tags = pd.DataFrame({key: _text(columns[key]) for key in mode.tags & columns.keys() - {"name", "ref"}})
    tags = tags.reindex(columns=sorted(tags), index=layer.frame.index).assign(highway=_text(kind).replace("", "none"))
    tags["highway"] = tags["highway"].str.replace(r"^\W*(\w+).*", r"\1", regex=True)
    for key in tags.columns.intersection(["bridge", "tunnel"]):
        tags[key] = tags[key].replace({"f": "no", "0": "no", "false": "no"})
    if "oneway" in tags:
        tags["oneway"] = tags["oneway"].map(lambda value: value and _DIRECTIONS.get(value, value))
    return tags.mask(tags == "")


def _passages(tags: pd.DataFrame, mode: Mode) -> Passages:
    known: dict[tuple[Any, ...], Any] = {}
    rows = list(map(tuple, tags.to_numpy(object, na_value=None).tolist()))
    for values in set(rows):
        given = {key: value for key, value in zip(tags.columns, values, strict=True) if value is not None}
        known[values] = mode.passage(given) or (0, 0, False)
    return Passages.of([known[values] for values in rows])


def _directions(column: pd.Series, where: str) -> pd.Series:
    directions = _text(column).map(_DIRECTIONS)
    if directions.hasnans:
        raise InputError(
            f"{where}: column {column.name!r} holds no direction in "
            f"{rows_of(column, directions.isna().to_numpy())}. "
            "Use yes or 1 (as drawn), -1 (against the drawing), and no, 0 or 2 (both ways)."
        )
    return directions


def _speeds(column: pd.Series, where: str, mode: Mode) -> Floats:
    """km/h, or 0 where the column gives none."""
    text = _text(column)
    speeds = text.map({value: mode.speed_limit(value) or 0 for value in text.unique()}).to_numpy(float)
    if (wrong := (speeds == 0) & ~text.isin(["0", "signals", *BLANKS]).to_numpy()).any():
        raise InputError(f"{where}: column {column.name!r} holds no speed in {rows_of(column, wrong)}.")
    return speeds


def _names(frame: pd.DataFrame) -> Objects:
    """The fullest column of text that is called something like "name"."""
    columns = [
        frame[name] for name in frame if _NAME.search(plain(name)) and not pd.api.types.is_numeric_dtype(frame[name])
    ]
    best = max(columns, key=lambda column: column.astype("string").nunique(), default=None)
    return np.full(len(frame), None) if best is None else best.astype("string").to_numpy(object, na_value=None)
