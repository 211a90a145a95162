"""Ways from a line layer, such as a city's street survey."""

import re
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats, Indices, Objects
from geopmed.base.progress import MINOR, checkpoint, remark, warn
from geopmed.base.units import cost_unit_in
from geopmed.errors import InputError, some
from geopmed.geo.projection import plane_for, project
from geopmed.readers.cells.text import plain
from geopmed.readers.layers import Layer
from geopmed.readers.options import Reading
from geopmed.travel.streets.network.modes import FERRY, Mode, Passage
from geopmed.travel.streets.network.network import Facts, Passages
from geopmed.travel.streets.options import StreetOptions
from geopmed.travel.streets.readers.junctions import NEAR, join_lines, line_levels, shared_ends, vertex_heights
from geopmed.travel.streets.readers.line_columns import (
    directions,
    osm_tags,
    plain_speed_column,
    speeds,
    unused_speeds,
    without_partial_structures,
)
from geopmed.travel.streets.readers.osm import minutes_of
from geopmed.travel.streets.readers.overture import as_osm_lines, is_overture
from geopmed.travel.streets.readers.ways import Ways

_NAME = re.compile(r"nome|name|nombre|^nm_|lograd|^rua$|^calle$|^street$")


def ways_from_lines(layer: Layer, mode: Mode, options: StreetOptions, reading: Reading) -> Ways:
    as_drawn, from_wkt_column = options.as_drawn, "wkt_column" not in layer.unused
    if is_overture(layer.frame):
        layer, has_connectors = as_osm_lines(layer)
        as_drawn |= has_connectors
    frame = layer.frame
    parts, row = shapely.get_parts(frame.geometry.to_numpy(), return_index=True)
    is_line = np.isin(shapely.get_type_id(parts), (1, 2)) & (shapely.length(parts) > 0)
    if not is_line.any():
        kinds = ", ".join(frame.geom_type.dropna().unique())
        raise InputError(f"{layer.where} holds no lines to travel on, only {kinds}.")
    if others := len(frame) - np.count_nonzero(np.bincount(row[is_line])):
        warn(f"{layer.where}: {others:,} row(s) are empty or not lines, and were left out.", MINOR)

    checkpoint()
    tags = osm_tags(frame, mode)
    is_osm, names = "highway" in tags, tags.pop("name") if "name" in tags else None
    durations = tags.pop("duration").fillna("").map(minutes_of).to_numpy(float) if "duration" in tags else np.nan
    is_tagged = options.oneway_column is None and "oneway" in tags
    if not is_tagged and (oneway := directions(layer, options.oneway_column, mode)) is not None:
        tags["oneway"] = oneway
    passage = _passages(without_partial_structures(tags, frame), mode)
    speed_column, has_limits = options.speed_column, any(key.startswith("maxspeed") for key in tags)
    if speed_column is None and options.street_cost_column is None and mode.uses_maxspeed and not has_limits:
        speed_column = plain_speed_column(layer, mode)
    if speed_column is not None:
        speed = speeds(layer, speed_column, options.speed_unit, mode)
        if mode.uses_maxspeed:
            for own in passage.forward, passage.backward:
                own[:] = np.where((speed > 0) & (own > 0), speed, own)
            passage.has_limit[speed > 0] = True
        else:
            warn(f"--speed-column holds speed limits, which mode {mode.name} does not go by.")
    has_own_speeds = speed_column is not None or options.street_cost_column is not None
    lacks_speeds = mode.uses_maxspeed and not (has_own_speeds or has_limits)

    is_ferry = passage.rank == FERRY
    usable = is_line & (passage.is_open & (mode.uses_ferries | ~is_ferry))[row]
    if not usable.any():
        raise InputError(f"{layer.where} holds no street that is open to mode {mode.name}.")
    own_cost = None
    if options.street_cost_column is not None:  # the parts of a row share its cost
        share = shapely.length(parts) / np.maximum(np.bincount(row, shapely.length(parts)), 1e-300)[row]
        own_cost = (_own_costs(layer, options.street_cost_column, reading, np.unique(row[usable]))[row] * share)[usable]
    row = row[usable]

    xyz, line = shapely.get_coordinates(parts[usable], include_z=True, return_index=True)
    plane = plane_for(xyz[:, :2], frame.crs)
    xy = project(xyz[:, :2], frame.crs, plane)
    if not np.isfinite(xy).all():
        raise InputError(f"{layer.where} has coordinates that its CRS cannot hold. Check the CRS.")
    # In OpenStreetMap, ways that end at one point meet there whatever their layers.
    levels = (
        np.zeros(len(row)) if is_osm and not options.level_column else line_levels(layer, options.level_column)[row]
    )
    height = vertex_heights(layer, row, line, np.column_stack([xy, xyz[:, 2]]), levels)
    if as_drawn:
        node = shared_ends(xy, line, height)
    else:
        structures = tags.reindex(columns=["bridge", "tunnel", "layer"]).astype(object).fillna("no")
        at_grade = structures.isin(["no", "0"]).all(axis=1).to_numpy()[row] & (levels == 0)
        xy, line, node, joins = join_lines(xy, line, at_grade, height)
        if joins:
            remark(
                "Made %s joins where lines cross or end within %g m of another; --as-drawn makes none.",
                f"{joins:,}",
                NEAR,
            )
    names = _names(frame) if names is None else names.to_numpy(object, na_value=None)
    facts = Facts(
        is_osm=is_osm,
        from_wkt_column=from_wkt_column,
        n_unused_ferries=0 if mode.uses_ferries else int(is_ferry.sum()),
        has_own_speeds=has_own_speeds,
        speed_column=speed_column,
        speed_warning=unused_speeds(layer) if lacks_speeds else None,
    )
    passage = passage.take(row)
    passage = passage._replace(is_level=passage.is_level | (levels != 0), can_stop=passage.can_stop & (levels >= 0))
    minutes = np.where(is_ferry, durations, np.nan)[row]
    return Ways(plane, xy, node, line, passage, names[row], facts, minutes=minutes, own_cost=own_cost)


def _own_costs(layer: Layer, column: str, reading: Reading, used: Indices) -> Floats:
    costs = layer.amounts(column, reading.decimal)
    if len(blank := used[np.isnan(costs[used])]):
        raise InputError(
            f"{layer.where} has no {column} in row(s) {some(layer.frame.index[blank])}. Give each line its cost."
        )
    return costs * unit.size if (unit := cost_unit_in(column)) else costs


def _passages(tags: pd.DataFrame, mode: Mode) -> Passages:
    known: dict[tuple[Any, ...], Any] = {}
    rows = list(map(tuple, tags.to_numpy(object, na_value=None).tolist()))
    for values in set(rows):
        given = {key: value for key, value in zip(tags.columns, values, strict=True) if value is not None}
        known[values] = mode.passage(given) or Passage(0, 0, False)
    return Passages.of([known[values] for values in rows])


def _names(frame: pd.DataFrame) -> Objects:
    """The fullest column of text that is called something like "name"."""
    columns = [
        frame[name] for name in frame if _NAME.search(plain(name)) and not pd.api.types.is_numeric_dtype(frame[name])
    ]
    best = max(columns, key=lambda column: column.astype("string").nunique(), default=None)
    return np.full(len(frame), None) if best is None else best.astype("string").to_numpy(object, na_value=None)
