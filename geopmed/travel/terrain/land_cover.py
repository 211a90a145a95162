"""A friction surface from land cover: each class at its speed, barriers over that, and roads on top.

Ray and Ebener (2008), "AccessMod 3.0: computing geographic coverage and accessibility to health care services using
anisotropic movement of patients".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import ndimage

from geopmed.base.arrays import Floats, Indices, Mask, Objects
from geopmed.base.progress import checkpoint, log, remark, warn
from geopmed.errors import InputError, some
from geopmed.geo.area import Area
from geopmed.geo.projection import LONLAT, project_shapes
from geopmed.readers.cells.text import as_label, plain
from geopmed.readers.layers import Layer
from geopmed.readers.options import Reading
from geopmed.readers.osm_files import OsmSource
from geopmed.travel.inputs import Reader
from geopmed.travel.streets.network.modes import Mode
from geopmed.travel.streets.options import StreetOptions, Travel
from geopmed.travel.streets.readers.sources import line_layer
from geopmed.travel.streets.source import Streets
from geopmed.travel.terrain.options import TerrainOptions
from geopmed.travel.terrain.reader import (
    KMH_AT_A_MINUTE_A_METRE,
    RasterCells,
    check_passable,
    finished,
    in_cells,
    read_barriers,
    read_cells,
    touched_by,
)
from geopmed.travel.terrain.roads import laid
from geopmed.travel.terrain.speeds import SpeedTable, speeds_for
from geopmed.travel.terrain.surface import MODES, Making, Surface

FIRST_ROAD_CLASS = 1000  # AccessMod adds this to a road's class


class Roads(NamedTuple):
    """The arrays have an entry for each line."""

    lonlat_lines: Objects
    speed: Floats  # km/h
    mode: Indices  # a place in `MODES`
    is_osm: bool = False
    osm_file: OsmSource | None = None


def made_surface(
    options: TerrainOptions, streets: StreetOptions, travel: Travel, reading: Reading, area: Area | None, reader: Reader
) -> Surface:
    cells = read_cells(options.land_cover, "land-cover", options.land_cover_layer, reading, area)
    place, classes = pd.factorize(cells.values.ravel(), sort=True)
    table = speeds_for(classes, cells.name, options.speeds, reading)
    row = np.append(table.rows_of(classes), -1).astype(np.int32)[place].reshape(cells.grid.shape)
    is_road = np.append((table.code > FIRST_ROAD_CLASS) | (table.mode == MODES.index("drive")), False)[row]
    table = table.at_most(travel.mode, Mode(travel.mode, travel.travel_rules).default_speed)
    speed, mode = np.append(table.speed, 0)[row], np.append(table.mode, 0).astype(np.int8)[row]
    if not speed.any():
        raise InputError(f"{cells.name} has no passable cell in the area: each is no-data, or has a speed of 0.")
    check_passable(cells.name, speed > 0, area)

    roads = None
    if streets.network is not None:
        roads = _roads_by_class(streets, table, classes, reading) or _roads_by_rules(
            streets, travel, reading, area, reader
        )
    elif area is not None and (streets.download != StreetOptions.download or area.place and not is_road.any()):
        roads = _roads_by_rules(streets, travel, reading, area, reader)
    elif not is_road.any():
        warn(f"{cells.name} has no class of road, and none were given, so nobody rides. Add --network or --place.")
    barriers = np.empty(0, object)
    if travel.avoid is not None:
        barriers, is_closed = read_barriers(travel.avoid, reading, cells.grid, ~cells.is_far)
        speed[is_closed & ~is_road] = 0
    was_open = speed > 0
    is_laid = np.zeros(speed.shape, bool) if roads is None else _lay(roads, barriers, cells, speed, mode)
    speed[_closed_by_points(barriers, cells, is_laid & ~was_open | is_road & _touched_by_water(barriers, cells))] = 0

    n_roads, n_bridges = (int(np.count_nonzero(is_laid & own & (speed > 0))) for own in (True, ~was_open))
    making = Making(is_road & (speed > 0), n_roads, n_bridges, bool(roads and roads.is_osm), roads and roads.osm_file)
    if roads is not None:
        log.info("Laid roads in %s cell(s), %s of them over barriers.", f"{n_roads:,}", f"{n_bridges:,}")
    friction = KMH_AT_A_MINUTE_A_METRE / np.where(speed > 0, speed, np.nan)
    return finished(
        Surface(cells.grid, friction, cells.name, bool(options.seal_corners), making=making), mode, travel, reading
    )


def _lay(roads: Roads, barriers: Objects, cells: RasterCells, speed: Floats, mode: Indices) -> Mask:
    """Write the roads into `speed` and `mode`, the fastest last. Gives their cells."""
    checkpoint()
    lines, owner = in_cells(roads.lonlat_lines, cells.grid)
    is_used = (shapely.get_dimensions(lines) == 1) & (roads.speed[owner] > 0)
    shapes = in_cells(barriers, cells.grid)[0]
    line, row, column = laid(lines[is_used], shapes[shapely.get_dimensions(shapes) > 0], speed > 0)
    if not len(line) and roads.speed.any():
        raise InputError(f"No road passes over {cells.name}. Check the roads' place and their CRS.")
    road = owner[is_used][line]
    order = np.argsort(roads.speed[road], kind="stable")
    order = order[~cells.is_far[row[order], column[order]]]
    at, is_laid = (row[order], column[order]), np.zeros(speed.shape, bool)
    speed[at], mode[at], is_laid[at] = roads.speed[road[order]], roads.mode[road[order]], True
    return is_laid


def _touched_by_water(barriers: Objects, cells: RasterCells) -> Mask:
    return touched_by(barriers[shapely.get_dimensions(barriers) > 0], cells.grid)


def _closed_by_points(barriers: Objects, cells: RasterCells, is_bridge: Mask) -> Mask:
    """Roads pass over lines and polygons. A point closes its cell, road and all, and any bridge beside it."""
    is_marked = touched_by(barriers[shapely.get_dimensions(barriers) == 0], cells.grid)
    if not is_marked.any():
        return is_marked
    bridge = ndimage.label(is_bridge, np.ones((3, 3)))[0]
    beside = bridge[ndimage.binary_dilation(is_marked, np.ones((3, 3), bool)) & is_bridge]
    return is_marked | np.isin(bridge, beside)


def _roads_by_class(streets: StreetOptions, table: SpeedTable, of_land: Floats, reading: Reading) -> Roads | None:
    """A line layer with a column of the table's labels or classes. None where it has no such column."""
    is_spare = ~np.isin(table.code, of_land) | (table.code > FIRST_ROAD_CLASS)
    if streets.speed_column is not None or not is_spare.any() or (layer := line_layer(streets, reading)) is None:
        return None
    rows = np.flatnonzero(is_spare).tolist()
    labels = {plain(table.label[row]): row for row in rows if table.label[row]}
    codes = {as_label(table.code[row] - less): row for less in (0, FIRST_ROAD_CLASS) for row in rows}
    layer = replace(layer, frame=layer.frame[shapely.get_dimensions(layer.frame.geometry.to_numpy()) == 1])
    if (found := _class_column(layer, labels, codes)) is None:
        if (table.code > FIRST_ROAD_CLASS).any():
            warn(f"No column of {layer.where} has the classes of {table.where}, so the travel rules give its speeds.")
        return None
    name, row = found
    if (row < 0).any():
        lacking = layer.frame[name][row < 0].map(as_label, na_action="ignore").fillna("(blank)").unique()
        raise InputError(
            f"{table.where} has no speed for the class(es) {some(lacking, 20)} in column {name!r} of {layer.where}. "
            "Add each, with a speed of 0 for a road that is closed."
        )
    remark("The roads' classes are from column %r of %s.", name, layer.where)
    lines = project_shapes(layer.frame.geometry.to_numpy(), layer.frame.crs, LONLAT)
    return Roads(lines, table.speed[row], table.mode[row])


def _class_column(layer: Layer, labels: dict[str, int], codes: dict[str, int]) -> tuple[str, Indices] | None:
    """The column that names most of the lines, and each line's row of the table or -1.

    Any column of small numbers may match some codes, such as one of lanes. So codes count only in a column that is
    named for classes, and labels go first.
    """
    found = []
    for name in layer.frame.columns.drop("geometry"):
        place, values = pd.factorize(layer.frame[name].map(as_label, na_action="ignore"))
        is_of_classes = any(word in plain(name) for word in ("clas", "typ", "tipo", "code", "cod"))
        for known in (labels, codes)[: 1 + is_of_classes]:
            texts = (str(value).strip().removesuffix(".0") if known is codes else plain(value) for value in values)
            row = np.array([*(known.get(text, -1) for text in texts), -1])[place]
            found.append((float((row >= 0).sum()), known is labels, str(name), row))
    count, _, name, row = max(found, key=lambda each: each[:2], default=(0, False, "", np.empty(0, np.int64)))
    return (name, row) if count else None


def _roads_by_rules(
    streets: StreetOptions, travel: Travel, reading: Reading, area: Area | None, reader: Reader
) -> Roads:
    """The streets as `--mode` may use them, each at the faster of its two directions."""
    plain_travel = replace(travel, cost="time", traffic="none", avoid=None, elevation=None)
    network = Streets(streets, plain_travel).loaded(area, reading, reader).streets.network
    edges = np.flatnonzero(network.passage.is_open)
    speed, mode = (
        KMH_AT_A_MINUTE_A_METRE / network.rate[edges].min(axis=1),
        np.full(len(edges), MODES.index(travel.mode)),
    )
    return Roads(network.whole_lines(edges), speed, mode, network.facts.is_osm, network.facts.osm_file)
