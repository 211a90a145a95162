"""What a street survey's own columns say of direction and speed, and which of them went unused."""

import re
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats
from geopmed.base.progress import recording, remark, warn
from geopmed.errors import InputError, some
from geopmed.geo.projection import LONLAT, project
from geopmed.readers.cells.numbers import BLANKS, rows_of
from geopmed.readers.cells.text import plain
from geopmed.readers.layers import Layer
from geopmed.travel.streets.network.modes import KMH_PER, Mode

DIRECTIONS = dict.fromkeys(["yes", "y", "true", "1", "f", "ft", "forward", "sim", "si", "sí", "s"], "yes")
DIRECTIONS |= dict.fromkeys(["-1", "t", "tf", "reverse", "backward"], "-1")
DIRECTIONS |= dict.fromkeys(["no", "n", "false", "0", "2", "b", "both", "não", "nao", *BLANKS], "no")
_ESRI_AND_HERE = {"ft", "tf", "f", "t", "b"}  # beside these, N means closed in both directions
_YES = {"y", "yes", "s", "sim"}  # and beside these, no
_BEYOND_DOUBT = {"", "yes", "no", "y", "n", "true", "false", "0", "1", "-1", "ft", "tf", "b", "both"}
_LIKE_DIRECTION = re.compile(
    r"one_?way|1_?way|^sentido|^sent_|^mao|dir_?trav|traf+(ic)?_?dir|^direction|^flow|^sens(_|$)"
)
_LIKE_SPEED = re.compile(r"speed|^spd|mph|km_?h|kph|^veloc|^vel(_|$)|vitesse")
_PLAIN_SPEED = re.compile(
    r"((max|avg|mean|car|posted)_?)?(speed|spd|velocidade?|vel|vitesse)?(_?(limit|lim|max|maxima|media))?(_?(km_?h|kph|mph))?"
)
LIKELY_KMH = 10, 130  # of the median street
# West, south, east and north. They hold some of the neighbours too.
_UNITED_STATES = [(-125, 24.5, -66.9, 49), (-170, 51, -141, 72), (-161, 18, -154, 23)]
_BRITAIN = [(-8.2, 49.9, 1.8, 60.9)]


def as_text(column: pd.Series) -> pd.Series:
    return column.astype("string").fillna("").str.strip().str.lower().str.replace(r"\.0$", "", regex=True)


def directions(layer: Layer, named: str | None, mode: Mode) -> pd.Series | None:
    """Each line's direction as a oneway tag. With no column named, from one that leaves no doubt, if any does."""
    if named is None:
        found = _columns_like(layer, _LIKE_DIRECTION) if mode.obeys_oneway else []
        sure = [n for n in found if plain(n) in ("oneway", "one_way") and set(as_text(layer.frame[n])) <= _BEYOND_DOUBT]
        if len(sure) != 1:
            if found:
                warn(
                    f"{layer.where}: column {some(map(repr, found))} was ignored, so every street is "
                    "two-way. To use it, give --oneway-column."
                )
            return None
        remark("Street directions are from column %r.", named := sure[0])
    column = layer.column(named)
    text, meanings = as_text(column), DIRECTIONS
    if "n" in (values := set(text)) and not values & _YES:
        if values & _ESRI_AND_HERE:
            meanings = meanings | {"n": "closed"}
            remark("N in column %r closes %s street(s) to vehicles.", column.name, f"{(text == 'n').sum():,}")
        elif values <= {"n", ""}:
            warn(f"{layer.where}: N in column {column.name!r} was read as two-way. If it means closed, write 'closed'.")
    elif "n" in values and values & {"ft", "tf"}:
        raise InputError(
            f"{layer.where}: N in --oneway-column {column.name!r} could mean two-way, as beside Y, or closed, as "
            "beside FT and TF. Write 'no' or 'closed' in its place."
        )
    if (tags := text.map(meanings | {"closed": "closed"})).hasnans:
        raise InputError(
            f"{layer.where}: column {column.name!r} holds no direction in {rows_of(column, tags.isna().to_numpy())}. "
            "Use yes or 1 (as drawn), -1 (against the drawing), no, 0 or 2 (both ways), or closed."
        )
    return tags


def speeds(layer: Layer, named: str, unit: str | None, mode: Mode) -> Floats:
    """km/h, or 0 where the column gives none. A cell's own unit wins over the column's."""
    column = layer.column(named)
    text = as_text(column)
    found = text.map({value: mode.speed_limit(value) or 0 for value in text.unique()}).to_numpy(float)
    if (wrong := (found == 0) & ~text.isin(["0", "signals", *BLANKS]).to_numpy()).any():
        raise InputError(f"{layer.where}: column {column.name!r} holds no speed in {rows_of(column, wrong)}.")
    is_bare = text.str.fullmatch(r"[\d.,;| ]+").to_numpy(bool) & (found > 0)
    if is_bare.any() and (unit or _unit_of(layer, column.name, found[is_bare])) == "mph":
        found = np.where(is_bare, found * KMH_PER["mph"], found)
    return found


def plain_speed_column(layer: Layer, mode: Mode) -> str | None:
    """The one column that is named like a speed, if it holds speeds beyond doubt."""
    if len(found := _columns_like(layer, _LIKE_SPEED)) != 1 or not _PLAIN_SPEED.fullmatch(plain(found[0])):
        return None
    try:
        with recording():
            values = speeds(layer, found[0], None, mode)
    except InputError:
        return None
    if not values.any() or not LIKELY_KMH[0] <= np.median(values[values > 0]) <= LIKELY_KMH[1]:  # or they are codes
        return None
    remark("Street speeds are from column %r.", found[0])
    return found[0]


def unused_speeds(layer: Layer) -> str | None:
    """What to tell a user who asks for drive times."""
    if not (found := _columns_like(layer, _LIKE_SPEED)):
        return None
    return f"{layer.where}: column {some(map(repr, found))} was ignored. To drive at its speeds, give --speed-column."


def _unit_of(layer: Layer, name: Any, values: Floats) -> str:
    if re.search(r"mph|miles", plain(name)):
        remark("Speeds in column %r are miles an hour.", name)
        return "mph"
    if not re.search(r"km|kph", plain(name)):
        lon, lat = project(shapely.get_coordinates(layer.frame.geometry.dropna().iloc[0])[:1], layer.frame.crs, LONLAT)[
            0
        ]

        def is_in(boxes: list[Any]) -> bool:
            return any(west <= lon <= east and south <= lat <= north for west, south, east, north in boxes)

        doubt = f"{layer.where}: column {name!r} could hold miles an hour."
        if is_in(_UNITED_STATES) and (values % 10 == 5).mean() > 0.25:
            raise InputError(f"{doubt} Give --speed-unit mph or --speed-unit km/h.")
        if is_in(_UNITED_STATES + _BRITAIN):
            warn(f"{doubt} It was read as km/h; --speed-unit says which.")
    return "km/h"


def _columns_like(layer: Layer, pattern: re.Pattern[str]) -> list[Any]:
    frame = layer.frame.drop(columns="geometry")
    return [name for name in frame if pattern.search(plain(name)) and frame[name].notna().any()]
